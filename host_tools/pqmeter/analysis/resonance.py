"""Whether the impedance at orders 3, 5 and 7 points to a resonance with capacitors in the network."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

from pqmeter.results import Impedance

MARGIN = 0.05  # beyond the uncertainties, for the sensors' errors
TELLING_MAGNIFICATION = 1.2  # a smaller one is no evidence to show a reader


@dataclass(frozen=True)
class Resonance:
    """`magnification` is |Z| at `order` over what Rs and Ls alone would give there."""

    order: int
    where: Literal["near", "above"]
    magnification: float

    def describe(self) -> str:
        if self.magnification < TELLING_MAGNIFICATION:
            if self.where == "above":
                return f"The network seems to resonate above order {self.order}, as its inductance rises."
            return "The network seems to resonate below order 7, as its impedance falls or turns capacitive."
        return (
            f"The network seems to resonate {self.where} order {self.order}, where its impedance is "
            f"{self.magnification:.1f} times what its resistance and inductance alone would give."
        )


class _Point(NamedTuple):
    order: int
    ohm: complex
    slack_ohm: float


def find_resonance(impedance: Impedance, mains_hz: int) -> Resonance | None:
    """None means that these orders show none. One far above them may still be there.

    In any network of resistors and coils, skin effect included, the inductance can only fall with frequency
    and the resistance only rise. Capacitors raise the inductance below their resonance, and then both fall.
    """
    path = impedance.path or "loop"
    points = [
        _Point(each.order, ohm := complex(each.r_ohm, each.x_ohm), each.uncertainty_ohm + MARGIN * abs(ohm))
        for each in impedance.orders
        if each.path == path
    ]
    if not points or impedance.rs_ohm is None or impedance.ls_h is None:
        return None
    rad_per_s = 2 * math.pi * mains_hz
    base_ohm = complex(impedance.rs_ohm, rad_per_s * impedance.ls_h)
    base = _Point(1, base_ohm, rad_per_s * (impedance.ls_uncertainty_h or 0))
    rises = any(
        (high.ohm.imag - high.slack_ohm) / high.order > (low.ohm.imag + low.slack_ohm) / low.order
        for low, high in combinations([base, *points], 2)
    )
    falls = any(
        max((low.ohm - high.ohm).real, (low.ohm - high.ohm).imag) > low.slack_ohm + high.slack_ohm
        for low, high in combinations(points, 2)
    )
    falls |= any(point.ohm.imag < -point.slack_ohm for point in points)
    if not rises and not falls:
        return None

    def magnification(point: _Point) -> float:
        return abs(point.ohm) / abs(complex(base.ohm.real, point.order * base.ohm.imag))

    peak = max(points, key=magnification) if falls else points[-1]
    return Resonance(peak.order, "near" if falls else "above", magnification(peak))
