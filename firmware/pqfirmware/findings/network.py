"""The conductors between the source and the meter, and what is known of them so far."""

from math import sqrt

from ..config import Config
from .conductor import Conductor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

NEUTRAL = 3  # after the three phases; two wires have the one loop alone


class Network:
    def __init__(self, config: Config, real: "Any") -> None:
        self.real, self.max_ohm, self._nominal_v = real, real(config.max_supply_ohm), real(config.nominal_v)
        self.conductors = [Conductor(real) for _ in range(4 if config.phase_count == 3 else 1)]
        self.currents_a = [real(0)] * config.phase_count
        self.listener: Any = None  # its `take` hears of each change of load
        # Crosstalk and the transformers' own quirks are as large as the drop of a smaller change.
        self.least_a = self._nominal_v / self.max_ohm / 100

    def size_ohm(self, rs_ohm: "Any", xs_ohm: "Any") -> "Any":
        return self.real(sqrt(rs_ohm * rs_ohm + xs_ohm * xs_ohm))

    def largest_ohm(self) -> "Any":
        """The largest impedance known so far: the scale for those that are not."""
        return max([self.size_ohm(*each.result[:2]) if each.result else 0 for each in self.conductors])

    def guess(self, conductor: int) -> tuple:
        """Rs, Xs and a standard deviation, however little is known."""
        known = self.conductors[conductor]
        if not known.result:
            return self.real(0), self.real(0), self.largest_ohm() or self.max_ohm / 4
        rs_ohm, xs_ohm, r_error, x_error = known.result
        size_ohm = self.size_ohm(rs_ohm, xs_ohm)
        error_ohm = size_ohm / 2 if known.in_doubt else max(r_error, min(x_error, size_ohm * 2)) / 2
        return rs_ohm, xs_ohm, error_ohm

    def admittance_s(self, conductor: int) -> "Any":
        """Of the load."""
        return (
            max(self.currents_a) if conductor == NEUTRAL else self.currents_a[conductor]
        ) / self._nominal_v
