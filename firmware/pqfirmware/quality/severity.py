"""Flicker severity: Pst and Plt from Pinst (IEC 61000-4-15, block 5)."""

import math
from array import array

from .arrays import HAS_KERNELS, least

if HAS_KERNELS:
    from ..kernels.thumb_window import classify

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PLT_PERIODS = 12

# Classes are cut from a float's exponent and mantissa, so they need no logarithm. Each octave of Pinst from
# 2^-12 to 2^14 has 32 steps of equal width. A class is one step where Pst is about 0.2 to 10, and four steps
# elsewhere, to save a board's memory. The first and the last class are open-ended.
_PER_OCTAVE = 32
_OCTAVES_BELOW_ONE = 12
_FIRST_FINE_STEP = 256  # Pinst = 2^-4
_FIRST_FINE_CLASS = 64
_FINE_CLASSES = 384  # up to 2^8
_CLASSES = 496
_FINE_FROM_ONE = _FIRST_FINE_STEP - _OCTAVES_BELOW_ONE * _PER_OCTAVE
SINGLES_CLASSES = array(
    "H", [127 * _PER_OCTAVE + _FINE_FROM_ONE, _FINE_CLASSES, _FIRST_FINE_CLASS, _CLASSES - 1]
)
_EMPTY = array("H", [0] * 16)
_MOST_VALUES = 65535  # ten minutes at 69 Hz give 41400

# Pst^2 is the sum of weight * mean(levels exceeded for these shares of the time).
# Weights are in 1/10000 and shares in 1/1000.
_TERMS = (
    (314, (1,)),
    (525, (7, 10, 15)),
    (657, (22, 30, 40)),
    (2800, (60, 80, 100, 130, 170)),
    (800, (300, 500, 800)),
)


def _classify(counts: "array[int]", pinst: "Any") -> None:
    # The exponent and five bits of the mantissa, read in place: math.frexp would allocate for each value.
    raw, size, last = pinst.tobytes(), pinst.itemsize, _CLASSES - 1
    shift, exponent_of_one = (10, 127) if size == 4 else (7, 1023)
    bias = exponent_of_one * _PER_OCTAVE + _FINE_FROM_ONE
    for top in range(size - 1, len(raw), size):
        index = (((raw[top] & 127) << 16 | raw[top - 1] << 8 | raw[top - 2]) >> shift) - bias
        if index < 0:
            index >>= 2
        elif index > _FINE_CLASSES:
            index = _FINE_CLASSES + ((index - _FINE_CLASSES) >> 2)
        index += _FIRST_FINE_CLASS
        counts[0 if index < 0 else index if index < last else last] += 1


class Classifier:
    """The distribution of one phase's Pinst over one interval, in fixed memory."""

    def __init__(self, real: "Any") -> None:
        self._real = real
        self._counts = array("H", (0 for _ in range(_CLASSES)))
        self.clear()

    def clear(self) -> None:
        for first in range(0, _CLASSES, len(_EMPTY)):
            self._counts[first : first + len(_EMPTY)] = _EMPTY
        self._total = 0
        self._lowest = 0.0
        self.highest: float | None = None

    def add(self, pinst: "Any", peak: "Any") -> None:
        """Take an array of values, and the highest that Pinst reached among or between them."""
        total = self._total + len(pinst)
        if total > _MOST_VALUES:
            return
        lowest = least(pinst)
        if not self._total or lowest < self._lowest:
            self._lowest = lowest
        if self.highest is None or peak > self.highest:
            self.highest = float(peak)
        self._total = total
        if HAS_KERNELS:
            classify(self._counts, pinst, len(pinst), SINGLES_CLASSES)
        else:
            _classify(self._counts, pinst)

    def short_term(self) -> "float | None":
        """Pst of the values added since `clear`."""
        if not self._total:
            return None
        real, counts = self._real, self._counts
        index, above = _CLASSES - 1, 0
        square = real(0)
        for weight, shares in _TERMS:
            levels = real(0)
            for share in shares:
                wanted = share * self._total
                while not counts[index] or (above + counts[index]) * 1000 < wanted:
                    above += counts[index]
                    index -= 1
                bottom, top = self._edge(index), self._edge(index + 1)
                levels += top - (top - bottom) * (real(wanted - above * 1000) / real(counts[index] * 1000))
            square += levels * weight / (10000 * len(shares))
        return float(real(math.sqrt(square))) if square > 0 else 0.0

    def _edge(self, index: int) -> "Any":
        """The lower edge of a class, drawn in to the values seen. That makes a steady Pinst exact."""
        real = self._real
        if index in (0, _CLASSES):
            return real(self.highest if index else self._lowest)
        index -= _FIRST_FINE_CLASS
        fine = min(max(index, 0), _FINE_CLASSES)
        octave, step = divmod(_FIRST_FINE_STEP + fine + 4 * (index - fine), _PER_OCTAVE)
        edge = real(_PER_OCTAVE + step) * (1 << octave) / (_PER_OCTAVE << _OCTAVES_BELOW_ONE)
        return min(max(edge, real(self._lowest)), real(self.highest))


def long_term(psts: "list[Any]", real: "Any") -> "float | None":
    """Plt: the cube root of the mean cube of twelve Pst values. None unless all twelve are known."""
    if len(psts) != PLT_PERIODS or None in psts:
        return None
    largest = real(max(psts))
    if not largest > 0:
        return 0.0
    mean = real(0)
    for pst in psts:
        ratio = real(pst) / largest
        if ratio * 1024 > 1:  # smaller cubes add nothing, and could be subnormal
            mean += ratio * ratio * ratio / PLT_PERIODS
    # Newton's method, because pow differs between C libraries. The root lies between 0.43 and 1.
    root = real(1)
    for _ in range(8):
        root = (root * 2 + mean / (root * root)) / 3
    return float(root * largest)
