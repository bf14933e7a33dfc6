"""pqmeter's own SunSpec models: 64950, and 64951 with what came later.

host_tools/pqmeter/sunspec/ defines them for clients. Points never move or change their meaning.
"""

from struct import calcsize, pack_into

from .. import quantities
from ..config import LAYOUTS
from .registers import FLOAT32, PAD, UINT16, put

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

# Offsets from the map's base. The site's points, then three phases and three loads, whatever the layout.
START = 196
FIRST_PHASE = START + 28
PHASE_SIZE = 24
FIRST_LOAD = FIRST_PHASE + 3 * PHASE_SIZE
LOAD_SIZE = 30
SECOND = FIRST_LOAD + 3 * LOAD_SIZE
SECOND_PHASES = SECOND + 10
END = SECOND_PHASES + 3 * PHASE_SIZE

MODEL_ID = 64950
_VERSION = 1
_NOT_MEASURING = 1 << 14  # SunSpec keeps a bitfield's top bit clear
_ALL_ONES = b"\xff" * 8


def _points(*tables: "Iterator[quantities.Quantity]") -> tuple:
    """Key, offset, and its format or its choices, in one flat tuple: that takes the least heap."""
    points: list = []
    for table in tables:
        for quantity in table:
            if quantity.register:
                points += (quantity.key, quantity.register % 10000, quantity.choices or quantity.packing)
    return tuple(points)


SITE, PHASE = _points(quantities.of_site()), _points(quantities.of_phase())
IMPEDANCE = _points(quantities.of_impedance(), quantities.of_neutral())
LOAD, FLICKER = _points(quantities.of_load()), _points(quantities.of_flicker())


def write(registers: memoryview, points: tuple, shift: int, values: dict) -> None:
    """`shift` leads from the first phase or load to this one. What `values` lacks is "not implemented"."""
    get = values.get
    for index in range(0, len(points), 3):
        value, at, form = get(points[index]), 2 * (points[index + 1] + shift), points[index + 2]
        if form == ">f":
            pack_into(form, registers, at, FLOAT32[2] if value is None else value)
        elif type(form) is tuple:
            pack_into(">H", registers, at, form.index(value) if value in form else 0xFFFF)
        elif value is None:
            registers[at : at + calcsize(form)] = _ALL_ONES[: calcsize(form)]
        else:
            pack_into(form, registers, at, value)


def write_heads(registers: memoryview, layout: "str | None", flags: "int | None") -> None:
    code = sorted(LAYOUTS).index(layout) if layout else None
    flags = _NOT_MEASURING if flags is None else flags
    put(registers, START, UINT16, (MODEL_ID, SECOND - START - 2, _VERSION, code, flags))
    put(registers, SECOND + 2, UINT16, (_VERSION,))


def write_pads(registers: memoryview) -> None:
    put(registers, START + 5, UINT16, (PAD,))
    for k in range(3):
        put(registers, FIRST_LOAD + k * LOAD_SIZE + 1, UINT16, (PAD,))
        put(registers, SECOND_PHASES + (k + 1) * PHASE_SIZE - 2, UINT16, (PAD, PAD))


def inner_registers() -> "Iterator[int]":
    """The offsets of those that are not the first of their value."""
    for points, size in ((SITE, 0), (PHASE + IMPEDANCE, PHASE_SIZE), (LOAD + FLICKER, LOAD_SIZE)):
        for index in range(0, len(points), 3):
            form = points[index + 2]
            for word in range(1, 1 if type(form) is tuple else calcsize(form) // 2):
                for k in range(3):
                    yield points[index + 1] + word + k * size
