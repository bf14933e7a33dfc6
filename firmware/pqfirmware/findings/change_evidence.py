"""Decides what a window's changes of load are evidence of. The chain does the fits.

On four wires, u = e - Zp i - Zn (i1 + i2 + i3) on each phase. The neutral is fitted first, on the phases
whose own current is still. Each phase is then fitted with the neutral's drop taken out.
"""

from ..config import Config
from . import impedance as reasons
from .network import NEUTRAL, Network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# What a fit of changes finds.
_RS, _XS, _J_RR, _J_RX, _J_XX = 0, 1, 2, 3, 4
_MISFIT = 5  # the weighted sum of the squared residuals
_COUPLING = 6  # how much of an error in the other conductor's impedance comes through
_SUDDEN_A2 = 7  # the squared changes of the current, less their mean
_NET_A2, _NET_ACTIVE_A = 8, 9  # its change over the whole window
_RAMP_RR, _RAMP_RX, _RAMP_TOWARD = 10, 11, 12  # the mean change as one equation: rr Rs + rx Xs = toward
_SOURCE_V = 13
_PULSE = 14  # two parts: what the fit leaves at the moment of switching, times the net change

_RAMP_WINDOWS = 10
_UNKNOWN = 0.0, 0.0, 0.0


class Ramp:
    """Adds up the windows of a slow change, each of which says next to nothing."""

    def __init__(self, found: list, bias_ohm: "Any") -> None:
        self.rr, self.rx, self.toward = found[_RAMP_RR:_SOURCE_V]
        self.bias, self.net_a, self.windows = bias_ohm * self.rr, found[_NET_ACTIVE_A], 1

    def add(self, later: "Ramp") -> None:
        self.rr, self.rx, self.toward = self.rr + later.rr, self.rx + later.rx, self.toward + later.toward
        self.bias, self.net_a, self.windows = (
            self.bias + later.bias,
            self.net_a + later.net_a,
            self.windows + 1,
        )


class ChangeEvidence:
    def __init__(self, config: Config, network: Network, fit: "Any", estimate: "Any", sources: list) -> None:
        self._network, self._change_fit, self._estimate, self._sources = network, fit, estimate, sources
        self._real, self._sqrt = network.real, network.sqrt
        self._cycles, phases = config.cycles_per_window, config.phase_count
        code_a = max([abs(self._real(scale)) for scale in config.scales[phases:]])
        self._still_a = network.least_a / 10 + code_a * 32
        self._ramps: list[Ramp | None] = [None] * (2 * phases)  # each phase's own, then the neutral's on it
        self._swings_a = self._earlier_swings_a = [0] * len(network.conductors)
        self._usual_j_rr: list = [0] * len(network.conductors)
        self._frame, self._spoiled = 0, True
        self._step: tuple = ()  # if the latest evidence was a step: see Conductor.add
        self._sudden_a2 = network.least_a * network.least_a / 2
        self._windows_to_learn = 4 * phases  # the supply's noise, if the current moves from the start
        self.reasons = [reasons.STARTING] * len(network.conductors)  # why the last change gave nothing

    def take(self, frame: int, swings_a: list, spoiled: bool, live: list) -> None:
        """`swings_a` is how far each current moved, in the cycles that are not `spoiled`. `live` is whether
        each phase has a voltage.
        """
        self._frame, phases = frame, len(live)
        still_a = self._still_a + max(self._network.currents_a) / 400
        self._earlier_swings_a = [0] * len(swings_a) if self._spoiled else self._swings_a
        if spoiled and not self._spoiled and live[0]:  # a fault, which moves the voltage too far
            self.reasons[:] = [reason or reasons.DISTURBED for reason in self.reasons]
        self._swings_a, self._spoiled = swings_a, spoiled
        if max(swings_a) > still_a:
            self._change_fit.prepare()
            for at, conductor in enumerate(self._network.conductors):
                conductor.rested = conductor.rested or 0 < self._earlier_swings_a[at] * 4 < swings_a[at]
        elif not any(self._ramps):
            return
        neutral = self._take_neutral(swings_a, swings_a[NEUTRAL] > still_a, live) if phases == 3 else _UNKNOWN
        for phase in range(phases):
            found = self._fit(phase, phase, neutral) if swings_a[phase] > still_a and live[phase] else None
            if found or self._ramps[phase]:
                self._offer(phase, self._evidence(phase, phase, found, neutral[2], swings_a[phase]))

    def _take_neutral(self, swings_a: list, moving: bool, live: list) -> tuple:
        """Returns the neutral as the phases' fits of this window should take it."""
        swing_a, most_a, least_a = swings_a[NEUTRAL], max(swings_a[:3]), min(swings_a[:3])
        moving = moving and swing_a * 8 > most_a  # less could be the current transformers' mismatch
        merged = None
        for phase in range(3):
            found, own = None, _UNKNOWN
            if moving and live[phase] and (swings_a[phase] * 2 < swing_a or least_a * 8 > swing_a):
                rs_ohm, xs_ohm, error_ohm = self._network.guess(phase)
                own = rs_ohm, xs_ohm, error_ohm + self._network.conductors[phase].size_ohm / 10
                found = self._fit(phase, NEUTRAL, own)
                # The poles of a balanced load open a third of a cycle apart, which is too brief to count.
                if swing_a * 5 < most_a * 4 and found[_NET_A2] * 4 < swing_a * swing_a:
                    found, moving = None, False
            evidence = self._evidence(phase, NEUTRAL, found, own[2], swing_a)
            if merged and evidence:
                weight = 1 / (merged.distance(evidence, 0) / 8 + 1)
                evidence = merged.updated(weight, evidence, weight)
            merged = evidence or merged
        joined = self._offer(NEUTRAL, merged)
        if joined is None or joined is self._network.conductors[NEUTRAL].candidates[0].estimate:
            return self._network.guess(NEUTRAL)
        # The neutral may have changed, and then the phases have not.
        variance_r, _, variance_x = joined.covariance()
        error_ohm = self._sqrt(max(variance_r, variance_x)) + joined.bias_ohm / 2
        return joined.rs_ohm, joined.xs_ohm, min(error_ohm, self._network.max_ohm)

    def _fit(self, phase: int, conductor: int, other: tuple) -> list:
        network, run = self._network, self._change_fit.run
        rs_ohm, xs_ohm, error_ohm = network.guess(conductor)
        size_ohm = network.largest_ohm() if conductor == NEUTRAL else network.conductors[conductor].size_ohm
        # The lower quartile is a third of the deviation, and a drift lasts for more than one window.
        wander_v = self._sources[phase].wander_v / self._cycles
        given = other, wander_v * wander_v * 10, not self._is_restless(conductor)
        found = run(phase, conductor, (rs_ohm, xs_ohm, error_ohm * 2 + size_ohm / 3), *given)
        # The fit is linear about its start, so one that lands far away is made again from there.
        if (
            found[_SUDDEN_A2] > self._sudden_a2
            and network.size_ohm(found[_RS] - rs_ohm, found[_XS] - xs_ohm) * 4 > size_ohm
        ):
            found_ohm = network.size_ohm(found[_RS], found[_XS])
            if found_ohm < network.max_ohm:
                reach_ohm = max(found_ohm, size_ohm, network.max_ohm / 256) / 8
                found = run(phase, conductor, (found[_RS], found[_XS], reach_ohm), *given)
        return found

    def _is_restless(self, conductor: int) -> bool:
        """A window can take twice the rows of the one before, so it must move more than that."""
        return self._earlier_swings_a[conductor] * 3 > self._swings_a[conductor]

    def _evidence(
        self, phase: int, conductor: int, found: "list | None", other_error_ohm: "Any", swing_a: "Any"
    ) -> "Any":
        """That of a sudden change, or of a ramp that has ended, or None."""
        at = phase + 3 * (conductor == NEUTRAL)
        earlier, later = self._ramps[at], None
        if found:
            bias_ohm = found[_COUPLING] * other_error_ohm * 2
            if found[_SUDDEN_A2] > self._sudden_a2:
                self._ramps[at] = None
                return self._of_sudden(found, conductor, bias_ohm)
            if abs(found[_NET_ACTIVE_A]) * 4 > swing_a:
                later = Ramp(found, bias_ohm)
            elif not self.reasons[conductor]:
                self.reasons[conductor] = reasons.DISTURBED
        if earlier and later and earlier.net_a * later.net_a > 0 and earlier.windows < _RAMP_WINDOWS:
            earlier.add(later)
            return None
        self._ramps[at] = later
        return (
            self._of_ramp(earlier, conductor)
            if earlier and abs(earlier.net_a) > self._network.least_a
            else None
        )

    def _of_sudden(self, found: list, conductor: int, bias_ohm: "Any") -> "Any":
        j_rr, j_rx, j_xx, sudden_a2 = found[_J_RR], found[_J_RX], found[_J_XX], found[_SUDDEN_A2]
        last_a, known = self._earlier_swings_a[conductor], self._network.conductors[conductor]
        opens, restless = False, self._is_restless(conductor)
        if not last_a:
            # A recording may start just before a step. That has most of the window's movement at one moment.
            swing_a2 = self._swings_a[conductor] * self._swings_a[conductor]
            opens = sudden_a2 * 8 > swing_a2
            known.rested = known.rested or (not self._spoiled and sudden_a2 * 5 > swing_a2)
        feedback = found[_MISFIT] * self._network.admittance_s(conductor) * 2
        self._step = ()
        if not restless and found[_NET_A2] > sudden_a2:
            self._step = found[_NET_A2], found[_PULSE], found[_PULSE + 1]
        # Ripple control leaves up to this much in the rows, and a load may beat in time with it.
        bias_ohm += found[_SOURCE_V] / 400000 / self._sqrt(sudden_a2)
        usual, self._usual_j_rr[conductor] = self._usual_j_rr[conductor], j_rr
        if usual and restless:
            # The current does not rest. A supply that flickers at nearly its rate repeats its error, and
            # leaves no residual while the two are in step. So no window may be much surer than the median.
            trust = min(usual * 2 / j_rr, self._real(1))
            bias_ohm += 1 / self._sqrt(j_rr * trust * 8)
            bias_ohm += known.size_ohm / 200  # for the network's bend, which such a window does not show
            self._usual_j_rr[conductor] = usual * 9 / 8 if j_rr > usual else usual / 1.25
            trust = trust / 4 if known.rested else trust  # so that many such do not outweigh a few steps
            j_rr, j_rx, j_xx, feedback = j_rr * trust, j_rx * trust, j_xx * trust, feedback * trust
        if self._windows_to_learn and not (known.rested or opens) and (restless or not last_a):
            self._windows_to_learn -= 1
            return None
        return self._estimate(found[_RS], found[_XS], j_rr, j_rx, j_xx, feedback, bias_ohm)

    def _of_ramp(self, ramp: Ramp, conductor: int) -> "Any":
        """A ramp shows the drop along the voltage alone: the mains frequency's own drift hides the turn."""
        prior, self._step = 1 / (self._network.max_ohm * self._network.max_ohm * 256), ()
        if ramp.rr <= prior:
            return None
        slope, apparent_ohm = ramp.rx / ramp.rr, ramp.toward / ramp.rr
        size_ohm, known = abs(apparent_ohm), self._network.conductors[conductor].result
        rs_ohm, xs_ohm, _, x_error = known or (size_ohm, size_ohm, 0, self._network.max_ohm)
        # No single ramp counts for more than 6 %: a neighbour's motor may have been running up meanwhile.
        trust = 1 / (ramp.rr * size_ohm * size_ohm / 256 + 1)
        j_rr, missing_ohm = ramp.rr * trust, apparent_ohm - rs_ohm - slope * xs_ohm
        # Xs turns the voltage, which shortens it too. What is unknown of that does not average out.
        admittance_s = self._network.admittance_s(conductor)
        turn_error = min(x_error, max(size_ohm, abs(xs_ohm)))
        bias_ohm = ramp.bias / ramp.rr + admittance_s * turn_error * (abs(xs_ohm) + turn_error / 2)
        # Ramps at one power factor say nothing of Xs, though their slopes differ a little. The neutral is
        # another matter, since the other two phases see its current from opposite sides.
        if conductor != NEUTRAL or abs(slope) * 4 < 1:
            # A leading current's drop across Xs hides some of that across Rs, and may hide it all.
            most_ohm = size_ohm * 1.5 / (max(slope * 2.5 + 1, self._real(1) / 16) if slope < 0 else 1)
            reactive = max(abs(slope) - admittance_s * abs(xs_ohm) * 3, 0)
            bias_ohm, slope = bias_ohm + reactive * min(x_error, most_ohm), self._real(0)
        missing_ohm /= slope * slope + 1
        prior += j_rr * slope * slope / 16384
        information = j_rr + prior, j_rr * slope, j_rr * slope * slope + prior
        values = (rs_ohm + missing_ohm, xs_ohm + missing_ohm * slope) + information
        return self._estimate(*(values + (admittance_s * ramp.windows * trust, bias_ohm)))

    def _offer(self, conductor: int, evidence: "Any") -> "Any":
        """Returns the estimate that the evidence went into, if it can be a supply's."""
        if evidence is None:
            return None
        known, bounded = self._network.conductors[conductor], evidence.bounded()
        size_ohm = known.size_ohm or bounded.size_ohm()
        if conductor == NEUTRAL:
            size_ohm = max(size_ohm, self._network.largest_ohm() or self._network.max_ohm / 32)
        refusal = self._refusal(bounded, size_ohm, conductor)
        if refusal:
            # The user must hear of a reversed transformer or a bad connection, whatever comes after.
            if self.reasons[conductor] not in (reasons.REVERSED, reasons.TOO_LARGE):
                self.reasons[conductor] = refusal
            return None
        if bounded.rs_ohm > 0:
            self.reasons[conductor] = reasons.STARTING
        joined = known.add(evidence, size_ohm, self._frame, self._step)
        if self._network.listener and known.vote_frame == self._frame:  # not the tail of the change before
            self._network.listener.take(conductor, bounded, known)
        return joined

    def _refusal(self, evidence: "Any", size_ohm: "Any", conductor: int) -> int:
        """A load that answers the supply shows its own impedance: too large, or negative."""
        rs_ohm, xs_ohm, (variance_r, _, variance_x) = evidence.rs_ohm, evidence.xs_ohm, evidence.covariance()
        r_error, found_ohm = self._sqrt(variance_r), evidence.size_ohm()
        if found_ohm * self._network.admittance_s(conductor) * 2 > 1:
            return reasons.UPSTREAM
        if found_ohm > self._network.max_ohm:
            return reasons.TOO_LARGE if rs_ohm > r_error * 4 else reasons.UPSTREAM
        # The neighbours' loads can take a neutral's reactance below zero.
        if (rs_ohm < 0 and rs_ohm + r_error * 4 + size_ohm / 8 < 0) or (
            xs_ohm < 0 and conductor != NEUTRAL and xs_ohm + self._sqrt(variance_x) * 4 + size_ohm / 4 < 0
        ):
            backwards = rs_ohm + xs_ohm < 0 and found_ohm * 2 < self._network.max_ohm
            return reasons.REVERSED if backwards else reasons.UPSTREAM
        return reasons.DISTURBED if r_error * 2 > size_ohm else 0
