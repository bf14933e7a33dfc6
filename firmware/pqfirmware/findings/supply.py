"""Hands each window to the supply's estimator, and keeps the reason why it may have learnt nothing."""

from ..config import Config
from . import impedance as reasons
from .change_evidence import ChangeEvidence
from .direct_evidence import DirectEvidence
from .network import Network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HAS_TERMINAL = reasons.STEADY, reasons.NO_CURRENT
_UNKNOWN = 0, 0, 0


class SupplyEstimator(Network):
    """`changes` and `direct` are the chain's two fits. `estimate` and `sources` are from its `rls`."""

    def __init__(
        self, config: Config, real: "Any", changes: "Any", direct: "Any", estimate: "Any", sources: list
    ) -> None:
        super().__init__(config, real)
        self.sources = sources
        self._changes = ChangeEvidence(config, self, changes, estimate, sources)
        self.refusals = self._changes.reasons  # why each conductor's last change gave nothing
        self._direct = DirectEvidence(self, direct, estimate)
        self._window_reasons = [reasons.STARTING] * config.phase_count
        self.live = [True] * config.phase_count  # whether each phase has a voltage
        self._idle_a = self.least_a / 40

    def take_window(
        self, frame: int, locked: bool, clipped: int, phasors: list, swings_a: list, spoiled: bool
    ) -> None:
        """`phasors` has each channel's real and imaginary part. For the last two see ChangeEvidence."""
        phases, clean, loaded = len(self.sources), True, False
        site_re, site_im = phasors[2 * phases], phasors[2 * phases + 1]
        for at in range(2 * phases + 2, len(phasors), 2):
            site_re, site_im = site_re + phasors[at], site_im + phasors[at + 1]
        for phase in range(phases):
            reason, at = reasons.NO_VOLTAGE, 2 * phase
            if locked and (clipped >> phase & 1 or clipped >> phases):
                reason = reasons.CLIPPED
            elif locked:
                i_re, i_im, n_re, n_im = site_re, site_im, 0, 0
                if phases == 3:
                    i_re, i_im, n_re, n_im = phasors[at + 6], phasors[at + 7], site_re, site_im
                take, loop = self.sources[phase].take, self._loop(phase)
                current_a = take(phasors[at], phasors[at + 1], i_re, i_im, n_re, n_im, loop)
                if current_a is not None:
                    self.currents_a[phase] = current_a
                    reason = reasons.NO_CURRENT if current_a < self._idle_a else reasons.STEADY
            self._window_reasons[phase], self.live[phase] = reason, reason != reasons.NO_VOLTAGE
            clean, loaded = clean and reason in _HAS_TERMINAL, loaded or reason == reasons.STEADY
        self._changes.take(frame, swings_a, spoiled, self.live)
        self._direct.take(frame, clean and loaded)

    def _loop(self, phase: int) -> tuple:
        own, last = self.conductors[phase], self.conductors[-1]
        rs_ohm, xs_ohm, _ = own.guess or _UNKNOWN
        rn_ohm, xn_ohm, _ = (last is not own and last.guess) or _UNKNOWN
        return rs_ohm, xs_ohm, rn_ohm, xn_ohm

    def source_v(self, phase: int) -> tuple:
        """E1c and E1s."""
        return self.sources[phase].solve(self._loop(phase))

    def reason(self, phase: int) -> int:
        """Why this phase may have no estimate."""
        reason, conductor = self._window_reasons[phase], self.conductors[phase]
        if conductor.in_doubt:
            return reasons.DISAGREE
        if self.refusals[phase] == reasons.REVERSED and reason in _HAS_TERMINAL:
            return reasons.REVERSED
        if conductor.result:
            return reasons.VAGUE
        return self.refusals[phase] or reason if reason in _HAS_TERMINAL else reason
