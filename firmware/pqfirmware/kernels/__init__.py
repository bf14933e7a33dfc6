"""The integer kernels. portable.py defines them; the fastest twin that this interpreter can run is loaded."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _fastest() -> str:
    # Bits 10 to 13 of _mpy name the core's machine code: 4 to 8 are ARMv6-M to ARMv7E-M.
    if 4 <= getattr(sys.implementation, "_mpy", 0) >> 10 & 15 <= 8:
        return "thumb"
    past_single = 1 << 29
    if sys.implementation.name == "micropython" and int(float(past_single + 1)) > past_single:
        return "wide"
    return "portable"


NAME = _fastest()


def argument(buffer: "Any") -> "Any":
    """In the form that a kernel takes the fastest. The caller keeps the buffer alive."""
    if NAME != "thumb" or buffer is None or isinstance(buffer, int):
        return buffer
    return __import__("uctypes").addressof(buffer)


# No fallback on an error: a board that ran the portable kernels would lose most of its frames.
if NAME == "thumb":
    from .thumb_cycle import describe, squares
    from .thumb_frames import extremes, resample
    from .thumb_halves import half_cycles
    from .thumb_window import clear, fold, fold_flanks, products, spectrum, turn_flanks
elif NAME == "wide":
    from .wide import (
        clear,
        describe,
        extremes,
        fold,
        fold_flanks,
        half_cycles,
        products,
        resample,
        spectrum,
        squares,
        turn_flanks,
    )
else:
    from .portable import (
        clear,
        describe,
        extremes,
        fold,
        fold_flanks,
        half_cycles,
        products,
        resample,
        spectrum,
        squares,
        turn_flanks,
    )

__all__ = [
    "argument",
    "clear",
    "describe",
    "extremes",
    "fold",
    "fold_flanks",
    "half_cycles",
    "products",
    "resample",
    "spectrum",
    "squares",
    "turn_flanks",
]
