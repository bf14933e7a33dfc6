"""The log's records as bytes. docs/reference/formats.md describes them, and log_reader.py reads them."""

import struct
from binascii import crc32
from math import frexp, isfinite, ldexp

from .. import quantities
from ..quantities import CHOICE, HALF, SIGNED_STEPS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from ..config import Config

    # The boot number, and the start in milliseconds of uptime and of UTC.
    Stamp = tuple[int, int, int | None]

VERSION = 2
INTERVAL, EVENT, NOTE, RMS_TRACE, WAVEFORM = 1, 2, 3, 4, 5
LAST_ORDER = 25
COUNTS = ("dips", "swells", "interruptions", "rvcs", "events_dropped", "lost_frames")
INTERRUPTED, PARTIAL, PST_FLAGGED = 256, 512, 1024  # beside the meter's own flags
CUT_START, CUT_END = 2048, 4096

# The magic, the length of the whole record, the version and the closing CRC-32 stay in every version.
MAGIC = b"\xa5\x51"
FRAME_BYTES = 5
HARMONIC_STEPS = 10000  # of the fundamental
UNKNOWN_HALF = 0x7E00
_COUNTER_BYTES = 5  # at least, so that an old meter keeps as many days as a new one
_MAX_TEXT = 160
_NAN = float("nan")


def _put_counts(data: bytearray, counts: "Iterable[int]", least_bytes: int = 1) -> None:
    """Seven bits to a byte, lowest first, so that a small number is short and a large one still fits."""
    for count in counts:
        last = len(data) + least_bytes - 1
        while count > 127 or len(data) < last:
            data.append(count & 127 | 128)
            count >>= 7
        data.append(count)


def _half(value: float) -> int:
    """IEEE 754 half precision, or unknown beyond its range. Older MicroPythons round struct's "e" wrongly."""
    size = abs(value)
    exponent = max(frexp(size)[1], -13) if size else -13
    # A mantissa that rounds up carries into the exponent.
    code = (exponent + 13 << 10) + round(ldexp(size, 11 - exponent))
    return code | (value < 0) << 15 if code < 0x7C00 else UNKNOWN_HALF


def _put_values(data: bytearray, table: "Iterator[quantities.Quantity]", values: dict, origins: dict) -> None:
    for quantity in table:
        if not quantity.log:
            continue
        value, coding = values.get(quantity.key), quantity.log[0]
        if coding == CHOICE:
            data.append(quantity.choices.index(value) + 1 if value in quantity.choices else 0)
        elif value is None or not isfinite(value):
            data.extend(struct.pack("<H", UNKNOWN_HALF) if coding == HALF else b"\0")
        elif coding == HALF:
            data.extend(struct.pack("<H", _half(value * quantity.log[1])))
        else:
            steps = round((value - origins.get(quantity.log[-1], 0)) * quantity.log[1])
            if coding == SIGNED_STEPS:
                steps = 2 * steps if steps >= 0 else -2 * steps - 1
            _put_counts(data, (max(0, steps + 1),))


def _put_harmonics(data: bytearray, harmonics_v: "list[float] | None") -> None:
    if harmonics_v and harmonics_v[0] > 0:
        scale = HARMONIC_STEPS / harmonics_v[0]
        _put_counts(data, [round(volts * scale) + 1 for volts in harmonics_v[1:LAST_ORDER]])
    else:
        data.extend(bytes(LAST_ORDER - 1))


def _begin(kind: int, stamp: "Stamp", flags: int, duration_s: "float | None") -> bytearray:
    data = bytearray(MAGIC + bytes([0, 0, VERSION, kind]))
    _put_counts(data, (stamp[0], stamp[2] or 0))
    _put_counts(data, (max(0, stamp[1]),), _COUNTER_BYTES)
    data.extend(struct.pack("<Hf", flags, _NAN if duration_s is None else duration_s))
    return data


def _seal(data: bytearray) -> bytes:
    struct.pack_into("<H", data, 2, len(data) + 4)
    data.extend(struct.pack("<I", crc32(data)))
    return bytes(data)


def pack_interval(stamp: "Stamp", config: "Config", record: dict, counts: "list[int]") -> bytes:
    """`record` is the meter's "ten_minutes" record; `counts` are in the order of COUNTS."""
    return b"".join(packing_interval(stamp, config, record, counts))


def packing_interval(
    stamp: "Stamp", config: "Config", record: dict, counts: "list[int]"
) -> "Iterator[bytes]":
    """The same in short steps, which yield nothing until the last."""
    flags = record["flags"] | INTERRUPTED * record["interrupted"] | PARTIAL * record["partial"]
    data = _begin(INTERVAL, stamp, flags | PST_FLAGGED * record["pst_flagged"], record["duration_s"])
    _put_counts(data, [energy_mj // 3600 for energy_mj in record["energy_mj"]], _COUNTER_BYTES)
    _put_counts(data, counts)
    data.extend(
        struct.pack("<BBf", config.phase_count << 4 | config.load_count, config.mains_hz, config.nominal_v)
    )
    origins = {"nominal_v": config.nominal_v, "mains_hz": config.mains_hz}
    _put_values(data, quantities.of_site(), record, origins)
    neutral_before = None
    for phase in record["phases"]:
        yield b""
        impedance = phase["impedance"] if phase["impedance"]["status"] == "ok" else {}
        _put_values(data, quantities.of_phase(), phase, origins)
        _put_values(data, quantities.of_impedance(), impedance, origins)
        neutral = bytearray(b"\1")
        _put_values(neutral, quantities.of_neutral(), impedance, origins)
        data.extend(b"\0" if neutral == neutral_before else neutral)
        neutral_before = neutral
        _put_harmonics(data, phase["harmonics_v"])
        for load in phase["loads"]:
            _put_values(data, quantities.of_load(), load, origins)
            _put_values(data, quantities.of_flicker(), load, origins)
    yield _seal(data)


def pack_event(stamp: "Stamp", nominal_v: float, record: dict) -> bytes:
    flags = record["flags"] | CUT_START * record["cut_start"] | CUT_END * record["cut_end"]
    data = _begin(EVENT, stamp, flags, record["duration_s"])
    data.extend(struct.pack("<Bf", sum([1 << number - 1 for number in record["phases"]]), nominal_v))
    _put_values(data, quantities.of_event(), record, {"nominal_v": nominal_v})
    return _seal(data)


def pack_note(
    stamp: "Stamp",
    kind: str,
    text: str,
    energy_mj: "list[int]",
    duration_s: "float | None" = None,
    drift_s: "float | None" = None,
) -> bytes:
    data = _begin(NOTE, stamp, 0, duration_s)
    data.extend(struct.pack("<8Q", *energy_mj))
    _put_values(data, quantities.of_note(), {"kind": kind, "drift_s": drift_s}, {})
    data.extend(bytes([byte if 32 <= byte < 127 else 32 for byte in text[:_MAX_TEXT].encode()[:_MAX_TEXT]]))
    return _seal(data)


def pack_trace(
    kind: int,
    stamp: "Stamp",
    flags: int,
    duration_s: float,
    phases: int,
    scales: "list[float]",
    pieces: "list[bytes]",
) -> "list[bytes]":
    """`pieces` hold frames of one int16 for each scale. The record comes in pieces too, for a small heap."""
    head = _begin(kind, stamp, flags, duration_s)
    head.extend(struct.pack("<B%df" % len(scales), phases << 4 | len(scales) - phases, *scales))
    struct.pack_into("<H", head, 2, len(head) + sum(map(len, pieces)) + 4)
    crc = crc32(head)
    for piece in pieces:
        crc = crc32(piece, crc)
    return [bytes(head)] + pieces + [struct.pack("<I", crc)]
