"""Whether a conductor's resistance has risen above its baseline, as it does at a loose terminal.

The estimator is slow to give up a value, and gives none while two loads disagree. So the alarm also weighs
each change of load by itself, and adds up those that show more resistance and the same reactance.
"""

from array import array
from math import pi, sqrt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..config import Config

# What can be watched: the three phases and the neutral of four wires, and the loop of two.
WATCHED = 5
NEUTRAL = 3
LOOP = 4
# The rows of `ohms`, after the baselines. Those before _PROOF are kept in a file.
DOUBT = WATCHED  # the baseline's uncertainty
_ALARM = 2 * WATCHED  # the resistance at which an alarm stands
_REACTANCE = 3 * WATCHED  # that goes with the baseline
_IN_STEP = 4 * WATCHED  # the higher resistance that a load shows when a neighbour switches with it
_IN_STEP_REACTANCE = 5 * WATCHED
_PROOF = 6 * WATCHED  # of a rise that is not yet an alarm. One clear change of load gives 1
_RISE = 7 * WATCHED  # the size of that rise
_ROWS = 8
_ENOUGH_PROOF = 4
_LEAST_STEPS = 5  # behind an estimate that is proof by itself
_CLEARING_S = 600  # a bad contact comes and goes, and each change of the alarm is a write to flash
_NEVER_S = 1 << 29
_WATCH_LASTS_S = 3600  # after the last usable change of load


def title(index: int) -> str:
    return "neutral" if index == NEUTRAL else "L1 loop" if index == LOOP else "L%d phase" % (index + 1)


class ResistanceAlarm:
    """`note(kind, text)` hears of each alarm that is raised or cleared."""

    def __init__(self, note: "Callable[[str, str], None]") -> None:
        self._note = note
        self.rise_pct = 0.0  # 0 is off
        self.unsaved = False
        self.problem: str | None = None  # with its file
        self.locked = False  # the file is a newer firmware's, and is neither used nor overwritten
        self.ohms = array("f", bytes(4 * _ROWS * WATCHED))  # one array, to spare a small heap. 0 is none
        # Until when each counts as watched; then since when a standing alarm's resistance has been back.
        self.times_s = array("i", bytes(8 * WATCHED))
        self.indices: tuple = (LOOP,)  # of the estimator's conductors
        self._now_s = self._turn = 0

    def bits(self) -> int:
        """Bits 0 to 2 are L1 to L3, and bit 3 is the neutral."""
        bits = 0
        for index in range(WATCHED):
            if self.ohms[_ALARM + index]:
                bits |= 1 << index % LOOP
        return bits

    def standing(self, only: "int | None" = None) -> "list[dict]":
        alarms = []
        for index in range(WATCHED):
            rs_ohm = self.ohms[_ALARM + index]
            if rs_ohm and (only is None or index == only):
                name, baseline_ohm = title(index), self.ohms[index]
                text = "%s resistance rose from %.4g to %.4g ohm" % (name, baseline_ohm, rs_ohm)
                if rs_ohm < 100 * baseline_ohm:
                    text += ", by %.0f %%" % (100 * rs_ohm / baseline_ohm - 100)
                alarms.append(
                    {
                        "conductor": "N" if index == NEUTRAL else name[:2],
                        "path": name.split()[-1],
                        "baseline_ohm": baseline_ohm,
                        "rs_ohm": rs_ohm,
                        "text": text,
                    }
                )
        return alarms

    def unwatched(self) -> "list[str]":
        """Where a rise would have gone unseen: there is no baseline, or nothing recent to set beside it."""
        return [title(index) for index in self.indices if self.times_s[index] <= self._now_s]

    def clear(self, why: str, only: "int | None" = None) -> None:
        for index in range(WATCHED):
            if only is None or index == only:
                self.ohms[_PROOF + index] = self.times_s[index] = self.times_s[WATCHED + index] = 0
                if self.ohms[_ALARM + index]:
                    self.ohms[_ALARM + index] = 0
                    self.unsaved = True
                    self._note("alarm", "cleared: %s resistance: %s" % (title(index), why))

    def take(self, conductor: int, change: "Any", known: "Any") -> None:
        """The estimator's evidence from one change of load, and the `Conductor` that it went into."""
        ohms, index = self.ohms, self.indices[conductor]
        if not self.rise_pct or self.locked:
            return
        if known.in_doubt and not ohms[_IN_STEP + index]:
            self._learn_in_step(index, known)
        # Most changes are below the lowest setting, and have nothing to undo or to renew.
        if (
            self.times_s[index] > self._now_s + _WATCH_LASTS_S - 60
            and self.times_s[WATCHED + index] != _NEVER_S
            and not ohms[_PROOF + index]
            and change.rs_ohm * 10 < ohms[index] * 11
        ):
            return
        doubt_ohm = ohms[DOUBT + index]
        if not doubt_ohm:
            return
        rise_ohm, moved_ohm = change.rs_ohm - ohms[index], abs(change.xs_ohm - ohms[_REACTANCE + index])
        variance_r, _, variance_x = change.covariance()
        x_error = 3 * sqrt(variance_x)
        if ohms[_IN_STEP + index]:
            in_step_moved_ohm = abs(change.xs_ohm - ohms[_IN_STEP_REACTANCE + index])
            if in_step_moved_ohm < moved_ohm + x_error:  # if it could be either, the higher is no rise
                rise_ohm, moved_ohm = change.rs_ohm - ohms[_IN_STEP + index], in_step_moved_ohm
        if moved_ohm > x_error + doubt_ohm + change.bias_ohm + abs(rise_ohm) / 10:
            return  # a neighbour switched too: unlike a contact, the network has reactance
        allowed_ohm, variance_r = self._allowed_ohm(index), variance_r + change.bias_ohm**2
        if variance_r < allowed_ohm**2:
            self.times_s[index] = self._now_s + _WATCH_LASTS_S
        # Like a log-likelihood ratio. No one change proves much, but a good one may undo it all.
        gain = (rise_ohm - allowed_ohm - doubt_ohm) * allowed_ohm / (2 * variance_r + allowed_ohm**2 / 4)
        gain = min(gain, 1)
        proof = ohms[_PROOF + index] = max(ohms[_PROOF + index] + gain, 0)
        # An estimate from before the rise must not end the alarm, until a change of load bears it out.
        if proof >= _ENOUGH_PROOF:
            self.times_s[WATCHED + index] = _NEVER_S
        elif gain < 0 and self.times_s[WATCHED + index] == _NEVER_S:
            self.times_s[WATCHED + index] = 0
        if gain > 0:
            # The mean, but no wild value may lift it far above the others.
            mean_ohm = ohms[_RISE + index] if gain < proof else rise_ohm
            most_ohm = min(mean_ohm, rise_ohm) + allowed_ohm / 2
            mean_ohm = min(mean_ohm, most_ohm)
            ohms[_RISE + index] = mean_ohm + (min(rise_ohm, most_ohm) - mean_ohm) * gain / proof

    def watch(self, chain: "Any", config: "Config", now_s: int) -> None:
        """Call once a second. Half the calls look at a phase: describing one takes a Pico milliseconds."""
        chain.supply.listener = self
        self._now_s, self.indices = now_s, (0, 1, 2, NEUTRAL) if config.phase_count == 3 else (LOOP,)
        if not self.rise_pct or self.locked:
            return
        phase = self._turn = (self._turn + 1) % (2 * config.phase_count)
        if phase < config.phase_count:
            impedance = chain.impedance(phase)
            if impedance.get("confirmed") and impedance["status"] == "ok":
                if config.phase_count == 1:
                    self._look(LOOP, impedance, "", config.mains_hz)
                else:
                    self._look(phase, impedance, "phase_", config.mains_hz)
                    self._look(NEUTRAL, impedance, "neutral_", config.mains_hz)
        for index in self.indices:
            if self.ohms[_PROOF + index] >= _ENOUGH_PROOF:
                self.ohms[_PROOF + index], rs_ohm = 0, self.ohms[index] + self.ohms[_RISE + index]
                if rs_ohm > self.ohms[_ALARM + index] * 1.25:  # a fault that grows is said again
                    self.ohms[_ALARM + index], self.unsaved = rs_ohm, True
                    self._note("alarm", "raised: " + self.standing(index)[0]["text"])

    def _allowed_ohm(self, index: int) -> float:
        ohms = self.ohms
        # A part of a neutral of almost nothing would be noise.
        least_ohm = max(ohms[0], ohms[1], ohms[2]) / 10 if index == NEUTRAL else 0
        return max(ohms[index], least_ohm) * self.rise_pct / 100

    def _look(self, index: int, impedance: dict, prefix: str, mains_hz: int) -> None:
        ohms, rs_ohm = self.ohms, impedance.get(prefix + "rs_ohm")
        if rs_ohm is None:
            return
        uncertainty_ohm, doubt_ohm = impedance[prefix + "rs_uncertainty_ohm"], ohms[DOUBT + index]
        rise_ohm, allowed_ohm = rs_ohm - ohms[index], self._allowed_ohm(index)
        is_direct = impedance["method"] == "direct"
        is_settled = is_direct or impedance["steps"] >= _LEAST_STEPS
        if is_direct and not impedance["age_s"]:
            self.times_s[index] = self._now_s + _WATCH_LASTS_S
        xs_ohm = impedance[prefix + "ls_h"] * 2 * pi * mains_hz
        new_ohm = uncertainty_ohm if is_settled else 2 * uncertainty_ohm
        # A baseline yields only to a surer one that agrees. To raise its upper bound, that must be twice
        # as sure, so it cannot creep with a fault.
        if not doubt_ohm or (
            50 * doubt_ohm > ohms[index]
            and abs(rise_ohm) <= doubt_ohm + new_ohm
            and new_ohm * (1.25 if rise_ohm + new_ohm <= doubt_ohm else 2) < doubt_ohm
        ):
            self._learn(index, rs_ohm, new_ohm, xs_ohm)
            return
        if abs(rise_ohm) < doubt_ohm and is_settled:  # ramps and the first file format leave it unknown
            ohms[_REACTANCE + index] = xs_ohm
        doubt_ohm = sqrt(uncertainty_ohm**2 + (doubt_ohm * (1 + self.rise_pct / 100)) ** 2)
        unexplained_ohm = rs_ohm - max(ohms[index], ohms[_IN_STEP + index])
        # A 95 % bound is passed by chance many times a week, so the rise itself must be twice as sure.
        if unexplained_ohm > max(allowed_ohm + doubt_ohm, 2 * doubt_ohm):
            if is_settled:
                ohms[_PROOF + index] += 1.5 if is_direct else _ENOUGH_PROOF
                ohms[_RISE + index] = unexplained_ohm
        elif is_direct:
            ohms[_PROOF + index] = 0
        if not ohms[_ALARM + index]:
            return
        if rise_ohm + uncertainty_ohm > allowed_ohm / 2:
            self.times_s[WATCHED + index] = 0
        elif not self.times_s[WATCHED + index]:
            self.times_s[WATCHED + index] = self._now_s
        elif self._now_s >= self.times_s[WATCHED + index] + _CLEARING_S:
            self.clear("back at %.4g ohm" % rs_ohm, index)

    def _learn(self, index: int, rs_ohm: float, uncertainty_ohm: float, xs_ohm: float) -> None:
        self.ohms[index], self.ohms[_REACTANCE + index], self.unsaved = rs_ohm, xs_ohm, True
        self.ohms[DOUBT + index] = max(uncertainty_ohm, (1 + rs_ohm) / 100000)  # 0 would mean none
        self.times_s[index] = self._now_s + _WATCH_LASTS_S

    def _learn_in_step(self, index: int, known: "Any") -> None:
        """Of two values that take turns, the lower is the supply's own, if their reactances differ too."""
        ohms, first, second = self.ohms, known.candidates[0], known.candidates[1]
        if not (first.contested and second.contested) or min(first.ballots, second.ballots) < 3:
            return
        low, high = first.estimate, second.estimate
        if high.rs_ohm < low.rs_ohm:
            low, high = high, low
        # A neighbour adds reactance much as the supply has it. A contact that comes and goes adds none.
        least_ohm = min(max(low.xs_ohm / 3, low.rs_ohm / 32), low.rs_ohm / 8)
        if (high.xs_ohm - low.xs_ohm) * low.rs_ohm > (high.rs_ohm - low.rs_ohm) * least_ohm:
            ohms[_IN_STEP + index], ohms[_IN_STEP_REACTANCE + index] = high.rs_ohm, high.xs_ohm
            self.unsaved = True
            if not ohms[DOUBT + index] or ohms[index] > low.rs_ohm + ohms[DOUBT + index]:
                doubt_ohm = 3 * sqrt(low.covariance()[0]) + low.bias_ohm + low.size_ohm() / 100
                self._learn(index, low.rs_ohm, doubt_ohm, low.xs_ohm)
