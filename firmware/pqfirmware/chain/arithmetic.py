"""Helpers for routines (see pqfirmware.arrays)."""

from math import ldexp, sqrt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# mpy-cross folds `math.pi` and constant fractions in double precision, so the chain writes neither.
ROOT2 = sqrt(2)
SMALL = ldexp(1, -20)
SMALL_SQUARED = ldexp(1, -40)

# A flat view of an array, for single values: ulab's own indexing makes a temporary array each time.
# It does not keep a part of a larger array alive.
elements: "Any" = memoryview


def times(a_re: "Any", a_im: "Any", b_re: "Any", b_im: "Any") -> tuple:
    return a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re


def inner(a_re: "Any", a_im: "Any", b_re: "Any", b_im: "Any") -> "Any":
    """The real part of a times the conjugate of b."""
    return a_re * b_re + a_im * b_im


def size(xp: "Any", re: "Any", im: "Any") -> "Any":
    return xp.sqrt(inner(re, im, re, im))


def summed(parts: "Any") -> "Any":
    """Of the one load or the three loads on a phase."""
    return parts[0] if len(parts) == 1 else parts[0] + parts[1] + parts[2]


def flushed(values: "Any", small: float) -> "Any":
    """Rounds what is negligible beside `small` to zero. The Pico has no subnormal numbers to decay into."""
    return values + small - small
