"""The supply's impedance at orders 3, 5 and 7, and from it each load's share of those harmonics.

For each phase and order, ΔU = −Zloop ΔI − Zneutral ΔI(other phases) is fitted to the site's own changes.
"""

import math
from typing import Literal

import numpy as np

from pqmeter.analysis.harmonic_changes import HARMONICS, HarmonicChanges
from pqmeter.analysis.harmonic_fit import Fit, fit_spans
from pqmeter.recording import Recording
from pqmeter.results import HarmonicShare, Impedance, OrderImpedance

WIDEST = 0.1  # an impedance that is known less well than this part of itself is left out
WIDEST_SHARE = 0.15
FLOOR = 0.01  # of the impedance: errors that repeat, which no scatter shows
LEAST_HARMONIC = 2e-4  # of the nominal voltage: a smaller harmonic has no shares
# Each path as multiples of the loop's impedance and the neutral's, the most useful first.
PATHS: dict[Literal["loop", "phase", "zero_sequence"], tuple[int, int]] = {
    "loop": (1, 0),
    "phase": (1, -1),
    "zero_sequence": (1, 2),
}
NEUTRAL = (0, 1)


class HarmonicImpedance:
    """One phase. `fundamental` is the meter's result: while that waits, or doubts, so does this."""

    def __init__(
        self, recording: Recording, changes: HarmonicChanges, phase: int, fundamental: Impedance
    ) -> None:
        self._config, self._changes, self._phase = recording.config, changes, phase
        self._fundamental = fundamental
        self._fits: dict[int, Fit] = {}
        for k, order in enumerate(HARMONICS):
            if fundamental.status == "ok" and order <= recording.highest_order:
                fit = self._from_changes(k) or self._from_clean_source(k)
                if fit:
                    self._fits[k] = fit

    def orders(self) -> list[OrderImpedance]:
        """Each order on the fundamental's path if it can be, so that they compare."""
        found, paths = [], sorted(PATHS, key=lambda path: path != self._fundamental.path)
        for k, fit in self._fits.items():
            for path in paths:
                ohm, uncertainty_ohm = fit.of(PATHS[path])
                if uncertainty_ohm < WIDEST * abs(ohm):
                    neutral_ohm, neutral_uncertainty_ohm = fit.of(NEUTRAL)
                    is_seen = neutral_uncertainty_ohm < WIDEST * abs(ohm)
                    neutral = (neutral_ohm.real, neutral_ohm.imag, neutral_uncertainty_ohm) if is_seen else ()
                    figures = ohm.real, ohm.imag, uncertainty_ohm
                    found.append(OrderImpedance(HARMONICS[k], *figures, path, *neutral))
                    break
        return found

    def shares(self, load: int) -> list[HarmonicShare]:
        """The drop that a load causes, resolved along the voltage's harmonic, over that harmonic."""
        config, found = self._config, []
        least_v2 = self._changes.phasor_count * (LEAST_HARMONIC * config.nominal_v) ** 2
        known = {each.order for each in self.orders()}
        for k, fit in self._fits.items():
            with_voltage = self._changes.moments[k, self._phase]
            if HARMONICS[k] in known and (square_v2 := with_voltage[self._phase].real) > least_v2:
                siemens = with_voltage[config.phase_count :] / square_v2
                others_s = siemens.sum() - siemens[load] if config.phase_count == 3 else 0
                drop, uncertainty = fit.of((siemens[load], others_s))
                if uncertainty < WIDEST_SHARE:
                    found.append(HarmonicShare(HARMONICS[k], -drop.real, uncertainty))
        return found

    def _series_ohm(self, order: int) -> tuple[complex, complex]:
        """What the meter's Rs and Ls alone would give at an order, and their uncertainties."""
        found, rad_per_s = self._fundamental, 2 * math.pi * self._config.mains_hz * order
        return (
            complex(found.rs_ohm or 0, rad_per_s * (found.ls_h or 0)),
            complex(found.rs_uncertainty_ohm or 0, rad_per_s * (found.ls_uncertainty_h or 0)),
        )

    def _from_changes(self, k: int) -> Fit | None:
        ohm, uncertainty_ohm = self._series_ohm(1)
        greatest_ohm = abs(ohm) + abs(uncertainty_ohm)
        spans = self._changes.spans[self._phase][k]
        # Larger ratios are the loads' answer to a change outside. No resonance magnifies more than tenfold.
        is_ours = spans["fundamental_ohm"] < 3 * greatest_ohm
        is_ours &= spans["ohm"] < 10 * HARMONICS[k] * greatest_ohm
        return fit_spans(spans["products"][is_ours], max(FLOOR, uncertainty_ohm.real / abs(ohm)))

    def _from_clean_source(self, k: int) -> Fit | None:
        """The meter has found that the source has no harmonics, so the steady ones tell the impedance."""
        config, moments = self._config, self._changes.moments[k]
        own = [config.phase_count + load for load in config.loads_of(self._phase)]
        square_a2 = moments[np.ix_(own, own)].sum().real
        if self._fundamental.method != "direct" or not square_a2 > 0:
            return None
        ohm = -moments[own, self._phase].sum() / square_a2
        series_ohm, uncertainty_ohm = self._series_ohm(HARMONICS[k])
        errors_ohm = np.diag([abs(ohm - series_ohm) + abs(uncertainty_ohm), 0])
        return Fit(np.array([ohm, 0]), errors_ohm, FLOOR, np.zeros(2))
