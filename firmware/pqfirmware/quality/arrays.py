"""What is needed of an array, ulab's or NumPy's, each by its quickest way. Both give the same bits."""

from array import array

from .. import kernels

SINGLE_PRECISION = float((1 << 24) + 1) == float(1 << 24)
HAS_KERNELS = SINGLE_PRECISION and kernels.NAME == "thumb"
if HAS_KERNELS:
    from ..kernels.thumb_window import truncate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

try:
    from ulab import numpy as np

    least, greatest, square_roots = np.min, np.max, np.sqrt
    zeros: "Any" = np.zeros  # for a board to make what lasts at the start, or it would cut up the heap
except ImportError:
    zeros = None

    def least(values: "Any") -> float:
        return values.item(values.argmin())

    def greatest(values: "Any") -> float:
        return values.item(values.argmax())

    def square_roots(values: "Any") -> "Any":
        return values**0.5  # NumPy does this one power with its square root


def new_row(count: int) -> "Any":
    """For `truncated`."""
    return array("i", [0] * count) if HAS_KERNELS else [0] * count


def truncated(values: "Any", row: "Any") -> "Any":
    """As integers. In `row` if it suits: what is made anew and kept for a second cuts up a board's heap."""
    if HAS_KERNELS:
        count = len(values)
        row = row if len(row) == count and type(row) is array else new_row(count)
        if not truncate(row, values, count):
            return row
        row = []
    row[:] = list(map(int, values.tolist()))
    return row
