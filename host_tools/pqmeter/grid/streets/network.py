"""The linear network behind the meter.

source ── feeder ──┬── service cable ── meter
               neighbours
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

# Eddy currents bypass a part of the feeder's inductance above each corner: (corner in Hz, its share).
# Shares that halve over two octaves make the added resistance rise as the root of the frequency.
SKIN_SECTIONS = ((200.0, 4 / 7), (800.0, 2 / 7), (3200.0, 1 / 7))


@dataclass(frozen=True)
class Feeder:
    """A two-wire circuit, or one symmetrical component of four wires.

    skin             the part of feeder_h that has resistors across it
    capacitor_f      the neighbours' capacitors, in series with capacitor_ohm
    neighbours_s     the conductance of the neighbours' steady load
    """

    feeder_ohm: float
    feeder_h: float
    service_ohm: float
    service_h: float
    skin: float = 0.0
    capacitor_f: float = 1e-6
    capacitor_ohm: float = 0.05
    neighbours_s: float = 0.05

    def shared_polynomials(self) -> tuple[Polynomial, Polynomial]:
        """Numerator and denominator, in s, of the impedance at the neighbours' node."""
        s = Polynomial([0, 1])
        feeder, feeder_below = self.feeder_ohm + s * self.feeder_h * (1 - self.skin), Polynomial([1])
        for corner_hz, share in SKIN_SECTIONS:
            lag = 1 + s / (2 * np.pi * corner_hz)
            feeder = feeder * lag + s * self.feeder_h * self.skin * share * feeder_below
            feeder_below = feeder_below * lag
        shunt_below = 1 + s * self.capacitor_f * self.capacitor_ohm
        shunt = self.neighbours_s * shunt_below + s * self.capacitor_f
        return feeder * shunt_below, feeder_below * shunt_below + feeder * shunt

    def shared_ohm(self, hz: ArrayLike) -> np.ndarray:
        """The drop at the meter for each ampere that a neighbour draws."""
        s = 2j * np.pi * np.asarray(hz)
        above, below = self.shared_polynomials()
        return np.asarray(above(s) / below(s))

    def ohm(self, hz: ArrayLike) -> np.ndarray:
        """The driving-point impedance at the meter."""
        return self.shared_ohm(hz) + self.service_ohm + 2j * np.pi * np.asarray(hz) * self.service_h

    def gain(self, hz: ArrayLike) -> np.ndarray:
        """The meter's voltage over the source's, with no load at the site."""
        s = 2j * np.pi * np.asarray(hz)
        shunt_s = self.neighbours_s + s * self.capacitor_f / (1 + s * self.capacitor_f * self.capacitor_ohm)
        return 1 - shunt_s * self.shared_ohm(hz)


@dataclass(frozen=True)
class Distribution:
    """`line` is the whole loop of a two-wire network, and one phase conductor of a four-wire network.

    The neutral's resistance and inductance are given as parts of the phase conductor's.
    """

    line: Feeder
    neutral_r: float = 0.0
    neutral_l: float = 0.0

    @property
    def zero_sequence(self) -> Feeder:
        """What a current meets that is the same in all three phases: the neutral carries it three times."""
        line, more_r, more_l = self.line, 1 + 3 * self.neutral_r, 1 + 3 * self.neutral_l
        return replace(
            line,
            feeder_ohm=line.feeder_ohm * more_r,
            feeder_h=line.feeder_h * more_l,
            service_ohm=line.service_ohm * more_r,
            service_h=line.service_h * more_l,
        )

    def ohm(self, hz: float, path: str = "loop") -> complex:
        """Zp for "phase", Zn for "neutral", Zp + Zn for "loop" and Zp + 3 Zn for "zero_sequence"."""
        phase_ohm = complex(self.line.ohm(hz))
        neutral_ohm = (complex(self.zero_sequence.ohm(hz)) - phase_ohm) / 3
        phases, neutrals = {"phase": (1, 0), "neutral": (0, 1), "loop": (1, 1), "zero_sequence": (1, 3)}[path]
        return phases * phase_ohm + neutrals * neutral_ohm
