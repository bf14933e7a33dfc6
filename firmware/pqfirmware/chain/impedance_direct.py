"""`direct` evidence: the model fitted as it stands, on the harmonics of one window.

A clean source has no harmonics, so U = -(Rs + j h Xs) I for every order h above 1.
"""

from math import log

from ulab import numpy as np

from ..arrays.routine import Routines
from ..config import Config
from .arithmetic import elements, inner
from .cycles import HISTORY, CycleGatherer
from .phasors import IM, RE
from .spectrum import KEPT_ORDERS, Spectrum
from .tracker import STRIDE_AT_1_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_XS, _FOUND = 1, 8  # in what the fit finds, and its length


def _mixed(lines: list, mix: np.ndarray) -> np.ndarray:
    return lines[0] if len(lines) == 1 else lines[0] * mix[0] + lines[1] * mix[1] + lines[2] * mix[2]


def _fit(
    xp: "Any",
    table: np.ndarray,
    mix: np.ndarray,
    found: np.ndarray,
    voltages: np.ndarray,
    *lines: np.ndarray,
) -> None:
    orders, logs, lows = table[0], table[1], table[2]
    phases = 3 if len(lines) == 6 else 1
    u, i = _mixed(list(lines)[:phases], mix), _mixed(list(lines)[phases:], mix)
    u_re, u_im, i_re, i_im = u[RE, 1:], u[IM, 1:], i[RE, 1:], i[IM, 1:]
    # Weights of 1/h: real supplies and real front ends follow the model less as the order rises.
    toward_r = xp.total(inner(u_re, u_im, i_re, i_im) / orders)
    toward_x = xp.total(u_im * i_re - u_re * i_im)
    currents = inner(i_re, i_im, i_re, i_im)
    rr, xx = xp.total(currents / orders), xp.dot(currents, orders)
    r, x = xp.ratio(-toward_r, rr), xp.ratio(-toward_x, xx)
    voltages[:] = inner(u_re, u_im, u_re, u_im) / orders
    whole = xp.total(voltages)
    # The source's own harmonics are what is left, and whatever Rs and Ls change with the order.
    left_re, left_im = u_re + i_re * r - i_im * orders * x, u_im + i_im * r + i_re * orders * x
    residual = xp.total(inner(left_re, left_im, left_re, left_im) / orders) + whole / (1 << 22)
    # R and X/h against log h, through the lowest orders that carry current, and back to order 1.
    weight = xp.dot(currents, lows)
    centre = xp.ratio(xp.dot(currents * logs, lows), weight)
    levers = (logs - centre) * lows
    spread = xp.dot((logs - centre) * levers, currents) + weight * 16
    trends = [
        xp.ratio(xp.dot(miss, lows), weight) - xp.ratio(xp.dot(miss, levers) * centre, spread)
        for miss in (inner(left_re, left_im, i_re, i_im), (left_im * i_re - left_re * i_im) / orders)
    ]
    found[:] = xp.vector((r, x, rr, xx, whole, residual, trends[0], trends[1]))


class DirectFit:
    def __init__(
        self, config: Config, gatherer: CycleGatherer, spectrum: Spectrum, routines: Routines
    ) -> None:
        self._strides, self._nominal_stride = gatherer.strides, STRIDE_AT_1_HZ // config.mains_hz
        mix, self._found, self._voltages = np.ones(3), np.zeros(_FOUND), np.zeros(KEPT_ORDERS - 1)
        self._mix, self._four_wire = elements(mix), config.phase_count == 3
        lines = tuple(spectrum.lines(channel) for channel in range(len(config.channels)))
        # Whole numbers, which are the same on every machine.
        table = np.array([(h, round(log(h) * 1024), 13**8 // h**8) for h in range(2, KEPT_ORDERS + 1)])
        self._fit = routines.make(_fit, (table.transpose().copy(), mix, self._found, self._voltages) + lines)

    def run(self, conductor: int) -> "list | None":
        """The fit, if the source is clean: see findings.direct_evidence.

        On four wires, a phase less the other two has no neutral in it, and conductor 3 is their sum.
        """
        if self._four_wire:
            for phase in range(3):
                self._mix[phase] = 1 if conductor == 3 else 2 if conductor == phase else -1
        self._fit.run()
        found = self._found.tolist()
        r, x, rr, _, whole, residual, _, _ = found
        if not (rr > 0 and r > 0 and x > 0) or residual * 2500 > whole:
            return None
        # A fit through few lines could hide the source's harmonics.
        ranked = np.sort(self._voltages)
        if residual >= max(ranked[-3] / 50, ranked[-2] / 10000):
            return None
        found[_XS] = x / (float(self._nominal_stride) / self._strides[HISTORY])
        return found
