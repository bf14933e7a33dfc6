"""Decides whether a clean source's harmonics are evidence, and how sure it is. The chain does the fit."""

from .network import NEUTRAL, Network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_RR = 2  # in what the fit finds: the sum of the current's squared harmonics, each over its order
_PAUSE_WINDOWS = 3


class DirectEvidence:
    def __init__(self, network: Network, fit: "Any", estimate: "Any") -> None:
        self._network, self._direct_fit, self._estimate, self._zero = network, fit, estimate, network.real(0)
        self._runs: list = [None] * len(network.conductors)  # the mean of the windows that agree
        self._pause = 0

    def take(self, frame: int, clean: bool) -> None:
        """`clean` is whether every phase has a voltage, no input clips, and a current flows."""
        if self._pause:
            self._pause -= 1
            return
        conductors = self._network.conductors
        fits: list = []
        for conductor in range(len(conductors)):
            found = self._direct_fit.run(conductor) if clean else None
            fit = found and self._of_direct(found, conductor)
            # On four wires, the three mixes agree only if the phases are alike.
            if not (found and fit) or (0 < conductor < NEUTRAL and fit.distance(fits[0][0], 0) > 4):
                fits = fits if conductor == NEUTRAL else []
                break
            fits.append((fit, found[_RR]))
        if not fits and not any(self._runs):
            # Few sources are clean, so a meter that has an estimate looks less often.
            self._pause = _PAUSE_WINDOWS if conductors[0].result else 0
            return
        for conductor, run in enumerate(self._runs):
            fit = None
            if conductor == NEUTRAL < len(fits):
                fit = self._neutral_of(fits[NEUTRAL][0], fits[0][0])
            # A phase that carries no harmonics itself has shown nothing.
            elif conductor < len(fits) and fits[conductor][1] * 2 > max([each[1] for each in fits[:3]]):
                fit = fits[conductor][0]
            if fit and run and run.distance(fit, 0) <= 4:
                fit = run.updated(0.75, fit, 0.25)
                conductors[conductor].add_direct(fit, frame)
            self._runs[conductor] = fit

    def _of_direct(self, found: list, conductor: int) -> "Any":
        rs_ohm, xs_ohm, rr, xx, _, residual, r_trend_ohm, x_trend_ohm = found
        size_ohm = self._network.size_ohm(rs_ohm, xs_ohm) / (3 if conductor == NEUTRAL else 1)
        # A reversed resistor fits perfectly, with E = 0.
        if size_ohm > self._network.max_ohm or size_ohm * self._network.admittance_s(conductor) * 2 > 1:
            return None
        # The residual may be the source's harmonics. Or eddy currents raise R and lower L with the order.
        r_trend_ohm, x_trend_ohm = max(r_trend_ohm, 0), min(x_trend_ohm, 0)
        j_rr = 1 / max(residual / rr, r_trend_ohm * r_trend_ohm / 4)
        j_xx = 1 / max(residual / xx, x_trend_ohm * x_trend_ohm / 4)
        return self._estimate(rs_ohm, xs_ohm, j_rr, self._zero, j_xx, self._zero, self._zero)

    def _neutral_of(self, common: "Any", phase: "Any") -> "Any":
        """A current that is common to the three phases meets Zp + 3 Zn."""
        j_rr, j_xx = 4 / (1 / common.j_rr + 1 / phase.j_rr), 4 / (1 / common.j_xx + 1 / phase.j_xx)
        rs_ohm, xs_ohm = (common.rs_ohm - phase.rs_ohm) / 3, (common.xs_ohm - phase.xs_ohm) / 3
        return self._estimate(rs_ohm, xs_ohm, j_rr, phase.j_rx, j_xx, phase.feedback, phase.bias_ohm)
