"""Binds a routine to its buffers, and picks how it runs."""

import gc
import sys
from array import array

from ulab import numpy as np

from ..kernels import NAME
from . import FIRST_BUFFER, REACH, eager

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_ARMV6_M = 4  # in bits 10 to 13 of _mpy

# Whether this core has floats that machine code can use: in an FPU or, on the smallest cores, in a boot ROM.
replays = False
if getattr(sys.implementation, "_mpy", 0) >> 10 & 15 == _ARMV6_M:
    from .rp2040 import FRAME, HAS_FLOAT_ROM, replay

    replays = HAS_FLOAT_ROM
elif NAME == "thumb":
    from .cortex_m import FRAME, HAS_FPU, replay

    replays = HAS_FPU
if replays:
    from uctypes import addressof

_FUNCTION, _USUAL_SETTINGS, _CODE, _CONSTANTS = 0, 1, 2, 3  # a program; the last two only if it was traced
_PIECE_WORDS = 2040  # whole instructions that fit on the shelf
_LEAST_WORKSPACE_WORDS = 12000

_kept: tuple = ()  # of the last chain on a shelf: its kind, programs, and what was made `once`
_large: dict = {}  # and its large buffers


class Routine:
    def __init__(self, program: tuple, buffers: list) -> None:
        self._program, self._buffers = program, buffers
        self.addresses = None
        if len(program) > _CODE:
            self.addresses = array(
                "i", [0, 0] + [addressof(part) for part in [program[_CONSTANTS]] + buffers]
            )

    def bind(self, index: int, buffer: "Any") -> None:
        """Put another buffer of the same shape in place of one."""
        self._buffers[index] = buffer
        if self.addresses:
            self.addresses[FIRST_BUFFER + index] = addressof(buffer)

    def run(self, *settings: int) -> None:
        """Settings other than the usual ones are for the odd window, and go through ulab."""
        program, addresses = self._program, self.addresses
        if addresses and (not settings or settings == program[_USUAL_SETTINGS]):
            for piece in program[_CODE]:
                replay(piece, addresses, FRAME)
        else:
            self._run_eagerly(settings)

    def _run_eagerly(self, settings: tuple) -> None:
        self._program[_FUNCTION](eager, *(settings or self._program[_USUAL_SETTINGS]), *self._buffers)


class Routines:
    """Makes a chain's routines. They share their programs and one scratch space.

    `shelve(name, values)` may move a constant array of up to 4 KiB out of the heap. It returns the copy's
    address, which holds until the name is used again, or 0. Without `traces`, as in a heap that has no room
    for the tracer, ulab runs every routine.

    A used heap has few large gaps. So a chain on a shelf takes over the large buffers of the last one, and
    its programs too if that was of the same `kind`. It must be its successor. The tracer keeps its large
    lists in the `workspace`, if there is one: a view of 16-bit words.
    """

    def __init__(
        self,
        shelve: "Callable[[str, Any], int] | None" = None,
        traces: bool = True,
        kind: tuple = (),
        workspace: "Any" = None,
    ) -> None:
        global _kept
        self._shelve, self._traces = shelve, traces and replays
        self._workspace = workspace if len(workspace or ()) >= _LEAST_WORKSPACE_WORDS else None
        self._kind = kind if shelve and self._traces else ()
        if shelve and _kept and _kept[0] != self._kind:
            _kept = ()
        self._inherits = bool(self._kind and _kept)
        self._programs, self._once = _kept[1:] if self._inherits else ({}, {})
        self._large = _large if self._kind else {}
        self._forms: dict = {}  # of each function: its settings and its buffers' shapes
        self._buffers: dict = {}
        self._made: list = []
        self._scratch_floats = 0

    def shared(self, name: str, shape: "Any") -> np.ndarray:
        """A buffer that each phase uses in turn, since nothing in it outlasts the turn."""
        if name not in self._buffers:
            self._buffers[name] = np.zeros(shape)
        return self._buffers[name]

    def once(self, name: str, make: "Callable[[], Any]") -> "Any":
        """What is the same for every chain of a kind."""
        if name not in self._once:
            self._once[name] = make()
        return self._once[name]

    def lasting(self, name: str, typecode: str, count: int) -> array:
        """So many zeros or more: too many for the gaps of a used heap."""
        if name not in self._large or len(self._large[name]) < count:
            self._large.pop(name, None)  # first, since the new one may need its room
            self._large[name] = array(typecode, range(count))
        values = self._large[name]
        for index in range(len(values)):
            values[index] = 0
        return values

    def make(self, function: "Callable", buffers: tuple, *usual: int) -> Routine:
        """Every use of one function must have the same settings and shapes, which its trace has built in."""
        shapes = [getattr(buffer, "shape", None) or (len(buffer),) for buffer in buffers]
        first = self._forms.setdefault(function, (usual, shapes))
        if first != (usual, shapes):
            raise ValueError("%s was made for %r, not %r" % (function.__name__, first, (usual, shapes)))
        if function not in self._programs:
            self._programs[function] = function, usual
            if self._traces:
                from .tracer import trace

                instructions, constants, floats = trace(function, usual, buffers, self._workspace)
                pieces = self._pieces(instructions)
                del instructions
                gc.collect()
                # Copies, which land in the packed part of the heap and keep no spare room.
                pieces = [piece if isinstance(piece, int) else piece[:] for piece in pieces]
                self._programs[function] += pieces[:], constants[:]
                self._scratch_floats = max(self._scratch_floats, floats)
        self._made.append(Routine(self._programs[function], list(buffers)))
        return self._made[-1]

    def _pieces(self, instructions: memoryview) -> list:
        """Each ends as the program does."""
        pieces: list = []
        for first in range(0, len(instructions) - 1, _PIECE_WORDS):
            piece = instructions[first : first + _PIECE_WORDS + 1]
            following, piece[-1] = piece[-1], instructions[-1]
            address = self._shelve and self._shelve(
                "routine%d.%d" % (len(self._programs), len(pieces)), piece
            )
            pieces.append(address or array("h", bytes(piece)))
            piece[-1] = following
        return pieces

    def shelved(self, name: str, values: "Any") -> "Any":
        """For machine code, which takes an address as it takes an array."""
        return (self._shelve and self._shelve(name, values)) or values

    def shelved_floats(self, name: str, values: np.ndarray) -> np.ndarray:
        """The same matrix, which may now only be read."""
        address = self._traces and self._shelve and self._shelve(name, memoryview(values))
        if not address:
            return values
        from uctypes import bytearray_at

        return np.frombuffer(bytearray_at(address, values.size * values.itemsize)).reshape(values.shape)

    def _shelve_the_rest(self) -> None:
        """Code that is too short for a place of its own shares one."""
        words, count, places = self._workspace or memoryview(array("h", range(_PIECE_WORDS))), 0, []
        for program in self._programs.values():
            for index, piece in enumerate(program[_CODE]):
                if not isinstance(piece, int) and count + len(piece) <= _PIECE_WORDS:
                    places.append((program[_CODE], index, 2 * count))
                    words[count : count + len(piece)][:] = piece
                    count += len(piece)
        address = self.shelved("routines", words[:count])
        for pieces, index, offset in places if isinstance(address, int) else ():
            pieces[index] = address + offset

    def finish(self, least_words: int) -> array:
        """Returns the scratch space. The caller keeps it alive, and may use it between routines."""
        global _kept
        # The tracer has done its work, and three phases need its room.
        if sys.modules.pop("pqfirmware.arrays.tracer", None):
            delattr(sys.modules["pqfirmware.arrays"], "tracer")
            gc.collect()
        if self._kind and not self._inherits:
            self._shelve_the_rest()
            gc.collect()
        scratch = self.lasting(
            "scratch", "i", max(least_words, self._scratch_floats * np.zeros(1).itemsize // 4)
        )
        if self._kind:
            _kept = self._kind, self._programs, self._once
        for routine in self._made if self._traces else ():
            routine.addresses[0] = addressof(scratch)
            routine.addresses[1] = routine.addresses[0] + np.zeros(1).itemsize * REACH
        return scratch
