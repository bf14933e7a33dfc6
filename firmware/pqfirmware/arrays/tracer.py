"""Turns a routine into instructions for a `replay`. The functions here mirror eager.py's.

An instruction is four pairs of 16-bit words. The first is operation + 256 * rows, and columns. The others are
the result, left and right operands: buffer * REACH + offset, and row stride + 256 * column stride. A stride
of 0 broadcasts an input, and makes a result accumulate. Offsets and strides count floats of the port's width,
except that FROM_INT's inputs count 32-bit integers.
"""

import gc
from array import array

from ulab import numpy as np

from . import FIRST_BUFFER, REACH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

ADD, SUBTRACT, MULTIPLY, DIVIDE, SQRT, FROM_INT, COPY = 0, 1, 2, 3, 4, 5, 6
MULTIPLY_ADD, SECTION, ABS, MAX, MIN, ABOVE, END = 7, 8, 9, 10, 11, 12, 13
_BUFFERS = 32


class Traced:
    """A scalar, vector or matrix in a buffer, or in temporary `-buffer` when that is negative."""

    def __init__(
        self, tracer: "Tracer", buffer: int, offset: int, shape: tuple, strides: "Any" = None
    ) -> None:
        self.tracer, self.buffer, self.offset, self.shape = tracer, buffer, offset, shape
        self.strides = _dense(shape) if strides is None else strides
        self.rows, self.columns = shape[0] if len(shape) == 2 else 1, shape[-1] if shape else 1

    def _view(self, offset: int, shape: tuple, strides: "Any" = None) -> "Traced":
        return Traced(self.tracer, self.buffer, self.offset + offset, shape, strides)

    def __getitem__(self, key: "Any") -> "Traced":
        keys = key if isinstance(key, tuple) else (key,)
        offset, shape, strides = 0, [], []
        for axis, (length, stride) in enumerate(zip(self.shape, self.strides)):
            picked = range(length)[keys[axis]] if axis < len(keys) else range(length)
            if isinstance(picked, int):
                offset += picked * stride
            else:
                offset += picked.start * stride
                shape.append(len(picked))
                strides.append(picked.step * stride)
        return self._view(offset, tuple(shape), tuple(strides))

    def __setitem__(self, key: "Any", value: "Any") -> None:
        self.tracer.emit(COPY, self[key], value)

    def __len__(self) -> int:
        return self.shape[0]

    def reshape(self, shape: tuple) -> "Traced":
        return (self if self.strides == _dense(self.shape) else self.flatten())._view(0, shape)

    def flatten(self) -> "Traced":
        return self.tracer.apply(COPY, self)._view(0, (_size(self.shape),))

    def transpose(self) -> "Traced":
        return self._view(0, tuple(reversed(self.shape)), tuple(reversed(self.strides)))

    def __add__(self, other: "Any") -> "Traced":
        return self.tracer.apply(ADD, self, other)

    def __sub__(self, other: "Any") -> "Traced":
        return self.tracer.apply(SUBTRACT, self, other)

    def __mul__(self, other: "Any") -> "Traced":
        return self.tracer.apply(MULTIPLY, self, other)

    def __truediv__(self, other: "Any") -> "Traced":
        return self.tracer.apply(DIVIDE, self, other)

    def __gt__(self, other: "Any") -> "Traced":
        return self.tracer.apply(ABOVE, self, other)

    def __neg__(self) -> "Traced":
        return self * -1

    def __abs__(self) -> "Traced":
        return self.tracer.apply(ABS, self)


def _dense(shape: tuple) -> tuple:
    return (shape[1], 1) if len(shape) == 2 else (1,) * len(shape)


def _size(shape: tuple) -> int:
    return shape[0] * shape[1] if len(shape) == 2 else shape[0] if shape else 1


class _Words:
    """A list of 16-bit words, in some sixteenths of a workspace if there is one."""

    def __init__(self, workspace: "Any", first: int, end: int) -> None:
        part = len(workspace or ()) // 16
        self.words, self.count = workspace[first * part : end * part] if part else array("h"), 0

    def append(self, *words: int) -> None:
        for word in words:
            if self.count == len(self.words):
                self.words.append(0)
            self.words[self.count] = word
            self.count += 1


class Tracer:
    def __init__(self, workspace: "Any" = None) -> None:
        self.code, self.constants = (
            _Words(workspace, 0, 10),
            array("f" if np.zeros(1).itemsize == 4 else "d", [0]),
        )
        self._owners = _Words(workspace, 10, 14)  # of each operand: its buffer
        self._sizes, self._last_uses = (
            _Words(workspace, 14, 15),
            _Words(workspace, 15, 16),
        )  # of each temporary
        self._temporary(())  # no number is minus 0

    def _traced(self, value: "Any") -> Traced:
        if isinstance(value, Traced):
            return value
        known = list(self.constants)
        if value not in known:
            self.constants.append(value)
        return Traced(self, FIRST_BUFFER - 1, (known + [value]).index(value), ())

    def _temporary(self, shape: tuple) -> Traced:
        self._sizes.append(_size(shape))
        self._last_uses.append(0)
        return Traced(self, 1 - self._sizes.count, 0, shape)

    def emit(self, operation: int, result: Traced, left: "Any", right: "Traced | None" = None) -> None:
        operands = result, self._traced(left), result if right is None else right
        rows = max(result.rows, operands[1].rows, operands[2].rows)
        columns = max(result.columns, operands[1].columns, operands[2].columns)
        self.code.append(operation + 256 * rows, columns)
        for operand in operands:
            if operand.rows not in (1, rows) or operand.columns not in (1, columns):
                raise ValueError("shapes do not broadcast: %r" % (operand.shape,))
            row_stride = operand.strides[0] if operand.rows > 1 else 0
            self.code.append(
                operand.offset, row_stride + (256 * operand.strides[-1] if operand.columns > 1 else 0)
            )
            if operand.buffer < 0:
                self._last_uses.words[-operand.buffer] = self._owners.count // 3
            self._owners.append(operand.buffer)

    def apply(self, operation: int, left: Traced, right: "Any" = None) -> Traced:
        right = left if right is None else self._traced(right)
        shape = max(left.rows, right.rows), max(left.columns, right.columns)
        result = self._temporary(shape[2 - max(len(left.shape), len(right.shape)) :])
        self.emit(operation, result, left, right)
        return result

    def _filled(self, shape: tuple, value: "Any") -> Traced:
        result = self._temporary(shape)
        self.emit(COPY, result, value)
        return result

    def _reduced(self, operation: int, values: Traced, start: "Any", other: "Any" = None) -> Traced:
        result = self._filled(values.shape[:-1], start)
        column = result.reshape((_size(result.shape), 1))
        self.emit(operation, column, column if other is None else other, values)
        return result

    def sqrt(self, values: Traced) -> Traced:
        return self.apply(SQRT, values)

    def floats(self, integers: Traced) -> Traced:
        return self.apply(FROM_INT, integers)

    def ratio(self, above: Traced, below: Traced) -> Traced:
        return above / below

    def minimum(self, left: Traced, right: "Any") -> Traced:
        return self.apply(MIN, left, right)

    def maximum(self, left: Traced, right: "Any") -> Traced:
        return self.apply(MAX, left, right)

    def lowest(self, values: Traced) -> Traced:
        return self._reduced(MIN, values, values[0])

    def highest(self, values: Traced) -> Traced:
        return self._reduced(MAX, values, values[0])

    def total(self, values: Traced) -> Traced:
        return self._reduced(ADD, values, 0)

    def dot(self, left: Traced, right: Traced) -> Traced:
        if len(right.shape) == 1:
            return self._reduced(MULTIPLY_ADD, left, 0, right)
        rows, inner = left.shape
        result = self._filled((rows, right.shape[1]), 0)
        # Either way each sum runs in index order. Take the one with fewer instructions.
        for index in range(min(rows, inner)):
            if inner < rows:
                self.emit(MULTIPLY_ADD, result, left[:, index : index + 1], right[index])
            else:
                self.emit(MULTIPLY_ADD, result[index], left[index : index + 1].transpose(), right)
        return result

    def vector(self, scalars: tuple) -> Traced:
        return self.concatenate(tuple(self._traced(scalar).reshape((1,)) for scalar in scalars))

    def concatenate(self, parts: tuple, axis: int = 0) -> Traced:
        shape = list(parts[0].shape)
        shape[axis] = sum(part.shape[axis] for part in parts)
        result, start = self._temporary(tuple(shape)), 0
        for part in parts:
            self.emit(COPY, result._view(start * result.strides[axis], part.shape, result.strides), part)
            start += part.shape[axis]
        return result

    def filtered(self, sections: Traced, signal: Traced, states: Traced) -> Traced:
        result = self.apply(COPY, signal)
        for index in range(len(sections)):
            self.emit(SECTION, result, sections[index, 0], states[index, 0])
        return result

    def link(self) -> int:
        """Give each temporary the first gap that is free for its whole life. Returns the floats needed."""
        places: dict = {}
        sizes, last_uses, needed = self._sizes.words, self._last_uses.words, 0
        for operand in range(self._owners.count):
            instruction, owner = operand // 3, self._owners.words[operand]
            if owner < 0 and -owner not in places:
                places = {key: at for key, at in places.items() if last_uses[key] >= instruction}
                place = 0
                for at, key in sorted((at, key) for key, at in places.items()):
                    if at - place >= sizes[-owner]:
                        break
                    place = at + sizes[key]
                places[-owner] = place
                needed = max(needed, place + sizes[-owner])
            word = 8 * instruction + 2 + 2 * (operand % 3)
            self.code.words[word] += places[-owner] if owner < 0 else owner * REACH
        self.code.append(END)
        return needed


def trace(function: "Callable", settings: tuple, buffers: tuple, workspace: "Any" = None) -> tuple:
    """Returns the instructions, their constants, and the floats of scratch space that they need.

    The instructions lie in the `workspace`, a view of 16-bit words, if one is given.
    """
    # A board collects often while it builds the meter, to pack its heap. Tracing would then take seconds.
    # With no threshold at all, garbage would leave the growing code no room in one piece.
    threshold = gc.threshold()  # type: ignore[attr-defined]
    gc.threshold(gc.mem_free() // 2)  # type: ignore[attr-defined]
    try:
        tracer = Tracer(workspace)
        shapes = [getattr(buffer, "shape", None) or (len(buffer),) for buffer in buffers]
        function(
            tracer, *settings, *(Traced(tracer, FIRST_BUFFER + k, 0, shape) for k, shape in enumerate(shapes))
        )
        scratch_floats = tracer.link()
    finally:
        gc.threshold(threshold)  # type: ignore[attr-defined]
    if FIRST_BUFFER + len(shapes) > _BUFFERS or max(map(_size, shapes)) > REACH or scratch_floats > 2 * REACH:
        raise ValueError("the routine is too large for its instructions")
    gc.collect()
    return memoryview(tracer.code.words)[: tracer.code.count], tracer.constants, scratch_floats
