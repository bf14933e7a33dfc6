"""`direct` evidence: the model fitted as it stands, on the harmonics of one window.

A clean source has no harmonics, so U = -(Rs + j h Xs) I for every order h above 1.
"""

import numpy as np

from pqfirmware.config import Config
from pqmeter.reference.arithmetic import Array, Precision, Real, total
from pqmeter.reference.cycles import Cycles
from pqmeter.reference.tracker import STRIDE_AT_1_HZ

HIGHEST_ORDER = 13


class DirectFit:
    def __init__(self, config: Config, p: Precision) -> None:
        self._p, self._phases = p, config.phase_count
        self._nominal_stride = STRIDE_AT_1_HZ // config.mains_hz
        self._orders = p.array(range(2, HIGHEST_ORDER + 1))
        self._logs = p.array(np.rint(np.log(range(2, HIGHEST_ORDER + 1)) * 1024))
        self._lows = p.array([13**8 // order**8 for order in range(2, HIGHEST_ORDER + 1)])
        self._batch: list[Cycles] = []
        self._fits: dict[int, list[list[Real] | None]] = {}

    def select(self, batch: list[Cycles], index: int, spectra: Array) -> None:
        """The window that is fitted next. `spectra` is [real, imaginary][window][channel][order - 1]."""
        if batch is not self._batch:
            self._batch, self._spectra, self._fits = batch, spectra, {}
        self._index = index

    def run(self, conductor: int) -> list[Real] | None:
        """The fit, if the source is clean: see findings.direct_evidence."""
        if conductor not in self._fits:
            lines = self._spectra[..., 1:HIGHEST_ORDER]
            voltages, currents = lines[:, :, : self._phases], lines[:, :, self._phases :]
            self._fits[conductor] = self._fit(
                self._mixed(voltages, conductor), self._mixed(currents, conductor)
            )
        return self._fits[conductor][self._index]

    def _mixed(self, lines: Array, conductor: int) -> Array:
        """On four wires, a phase less the other two has no neutral in it, and conductor 3 is their sum."""
        if lines.shape[2] == 1:
            return lines[:, :, 0]
        mix = [1 if conductor == 3 else 2 if conductor == phase else -1 for phase in range(3)]
        if self._phases == 1:
            mix = [1, 1, 1]
        return lines[:, :, 0] * mix[0] + lines[:, :, 1] * mix[1] + lines[:, :, 2] * mix[2]

    def _fit(self, voltage: Array, current: Array) -> list[list[Real] | None]:
        p, orders = self._p, self._orders
        (u_re, u_im), (i_re, i_im) = voltage, current
        # Weights of 1/h: real supplies and real front ends follow the model less as the order rises.
        currents, voltages = i_re * i_re + i_im * i_im, (u_re * u_re + u_im * u_im) / orders
        active, reactive = (u_re * i_re + u_im * i_im) / orders, u_im * i_re - u_re * i_im
        sums = total(np.array([currents / orders, currents * orders, active, reactive, voltages]))
        rr, xx, toward_r, toward_x, whole = sums
        # Windows with no current give NaN, and fail the tests below.
        with np.errstate(all="ignore"):
            r, x = (-toward_r / rr)[:, None], (-toward_x / xx)[:, None]
            # The source's own harmonics are what is left, and whatever Rs and Ls change with the order.
            left_re, left_im = u_re + i_re * r - i_im * orders * x, u_im + i_im * r + i_re * orders * x
            residual = total((left_re * left_re + left_im * left_im) / orders) + whole / (1 << 22)
            # A fit through few lines could hide the source's harmonics.
            ranked = np.sort(voltages)
            fits = (rr > 0) & (toward_r < 0) & (toward_x < 0) & (residual * 2500 <= whole)
            fits &= residual < np.maximum(ranked[:, -3] / 50, ranked[:, -2] / 10000)
            if not fits.any():
                return [None] * len(fits)
            misses = left_re * i_re + left_im * i_im, (left_im * i_re - left_re * i_im) / orders
            trends = self._at_order_1(np.array(misses), currents)
            speeds = p.array([p.real(self._nominal_stride) / cycles.strides[-1] for cycles in self._batch])
            found = np.array([r[:, 0], x[:, 0] / speeds, rr, xx, whole, residual, *trends]).T
        return [p.scalars(values) if fit else None for fit, values in zip(fits, found, strict=True)]

    def _at_order_1(self, misses: Array, currents: Array) -> Array:
        """R and X/h against log h, through the lowest orders that carry current, and back to order 1."""
        logs, lows = self._logs, self._lows
        weight = total(currents * lows)
        centre = total(currents * logs * lows) / weight
        levers = (logs - centre[:, None]) * lows
        spread = total((logs - centre[:, None]) * levers * currents) + weight * 16
        return total(misses * lows) / weight - total(misses * levers) * centre / spread
