"""The conductors between the source and the meter, and what is known of them so far."""

from ..config import Config
from .conductor import Conductor, square_root

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

NEUTRAL = 3  # after the three phases; two wires have the one loop alone


class Network:
    def __init__(self, config: Config, real: "Any") -> None:
        self.real, self.max_ohm, self._nominal_v = real, real(config.max_supply_ohm), real(config.nominal_v)
        self.conductors = [Conductor(real) for _ in range(4 if config.phase_count == 3 else 1)]
        self.sqrt = square_root(real)
        self.currents_a = [real(0)] * config.phase_count
        self.listener: Any = None  # its `take` hears of each change of load
        # Crosstalk and the transformers' own quirks are as large as the drop of a smaller change.
        self.least_a = self._nominal_v / self.max_ohm / 100

    def size_ohm(self, rs_ohm: "Any", xs_ohm: "Any") -> "Any":
        return self.sqrt(rs_ohm * rs_ohm + xs_ohm * xs_ohm)

    def largest_ohm(self) -> "Any":
        """The largest impedance known so far: the scale for those that are not."""
        largest_ohm = 0
        for each in self.conductors:
            if each.size_ohm > largest_ohm:
                largest_ohm = each.size_ohm
        return largest_ohm

    def guess(self, conductor: int) -> tuple:
        """Rs, Xs and a standard deviation, however little is known."""
        return self.conductors[conductor].guess or (
            self.real(0),
            self.real(0),
            self.largest_ohm() or self.max_ohm / 4,
        )

    def admittance_s(self, conductor: int) -> "Any":
        """Of the load."""
        return (
            max(self.currents_a) if conductor == NEUTRAL else self.currents_a[conductor]
        ) / self._nominal_v
