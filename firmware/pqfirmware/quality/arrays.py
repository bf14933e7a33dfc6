"""What is needed of an array, ulab's or NumPy's, each by its quickest way. Both give the same bits."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

try:
    from ulab import numpy as np

    least, greatest, square_roots = np.min, np.max, np.sqrt
except ImportError:

    def least(values: "Any") -> float:
        return values.item(values.argmin())

    def greatest(values: "Any") -> float:
        return values.item(values.argmax())

    def square_roots(values: "Any") -> "Any":
        return values**0.5  # NumPy does this one power with its square root
