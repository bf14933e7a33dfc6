"""Which of a conductor's pieces of evidence belong together, and how far their estimate can be trusted.

A neighbour who switches in the same cycle as the site gives a clean fit and a wrong value. So evidence that
disagrees starts a rival estimate, and each change of load is a vote. A rival that gets every vote for a while
is a changed supply. One that keeps getting some, or that has a load all to itself, means that one load is in
step with a neighbour.
"""

from math import ldexp, sqrt

from ..config import RATE_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_GATE = 16  # chi-squared with two degrees of freedom: passed by chance 3 times in 10000
_VOTE = 256  # every vote fades by a sixteenth at each later one
_SAME_CHANGE_FRAMES = RATE_HZ // 2
_ADOPTING_RUN = 5
_CONTESTED_RUN = 16
_MOST_CANDIDATES = 3
_LEAST_KEPT = ldexp(63, -6)
_OWN_LOAD_FRAMES = 1800 * RATE_HZ  # how long a rival is kept for its load to switch again
_STEPS_OUTRANK_FRAMES = 60 * RATE_HZ


class Candidate:
    def __init__(self, estimate: "Any") -> None:
        self.estimate = estimate
        self.steps = self.votes = self.frame = 0
        self.x_steps = 1  # as `steps`, for Xs alone
        self.ballots = 0  # its votes, unfaded. Two make it established
        self.run = 0  # its votes since another established candidate had one
        self.contested = False  # another established candidate has broken its run
        self.own_a2: Any = 0  # the squared size of a change that has gone to this candidate and to no other
        self.returned = False  # such a change has come again, after others had gone elsewhere
        self.direct = False  # it rests on the waveforms of a clean source
        # The mean pulse that its steps leave: two parts in ohms, and the information behind them.
        self.pulse: tuple = 0, 0, 0


def square_root(real: "Any") -> "Any":
    return sqrt if real is float else lambda value: real(sqrt(value))


def _counted(steps: int, known: "Any", new: "Any", apart: bool) -> int:
    """Only changes that bring like information confirm each other."""
    if new > known * 8:
        return 1
    return steps + 1 if apart and new * (8 * min(steps or 1, 64)) > known else steps


class Conductor:
    """A phase conductor or the neutral on four wires, and the whole loop on two."""

    def __init__(self, real: "Any") -> None:
        self._sqrt = square_root(real)
        self.candidates: list[Candidate] = []  # the one with the most votes leads
        self.recent: Any = None  # the leader's estimate with a short memory
        # How much more the evidence scatters than its own residuals promise. It starts pessimistic.
        self.dispersion = real(2)
        self._scale = real(2)  # the same, but at least 1
        # What no chance explains in evidence that is too near for a rival: two loads may disagree a little.
        self.discord_ohm = self._miss_ohm = real(0)
        self._compared = 2  # the first guess counts as two
        self.vote_frame = -RATE_HZ
        # Rs, Xs and their 95 % half-widths. While `in_doubt`, that is only one side's view.
        self.result: tuple | None = None
        self.size_ohm = real(0)
        self.guess: tuple = ()  # Rs, Xs and a standard deviation, for the next fit to start from
        self.in_doubt = False
        self.rested = False  # the current has been seen to start moving

    def add(self, evidence: "Any", size_ohm: "Any", frame: int, step: tuple = ()) -> "Any":
        """Returns the estimate that the evidence went into.

        `size_ohm` is the scale of the loop. A `step` is its size squared, and its pulse's two parts in volts.
        """
        candidates, least_j = self.candidates, 25 / (size_ohm * size_ohm)
        apart = step != () or frame - self.vote_frame > _SAME_CHANGE_FRAMES
        votes = apart and (evidence.j_rr > least_j or evidence.j_xx > least_j)
        chosen, chosen_surprise = None, 0
        for each in candidates:
            surprise = self._surprise(each.estimate, evidence, size_ohm)
            if surprise < _GATE and not chosen:
                chosen, chosen_surprise = each, surprise
            elif surprise < _GATE:
                # Evidence that suits the leader and a rival alike decides nothing, unless that is on a run.
                if chosen is candidates[0] and each.run > 1 and surprise + 4 < chosen_surprise:
                    chosen = each
                elif chosen is candidates[0]:
                    votes = False
                break
        if chosen:
            old = chosen.estimate
            known, new = old.j_rr + old.j_xx, evidence.j_rr + evidence.j_xx
            chosen.steps = _counted(chosen.steps, known, new, apart)
            chosen.x_steps = _counted(chosen.x_steps, old.j_xx, evidence.j_xx, apart)
            chosen.direct = chosen.direct and not new * 4 > known
            self._merge(chosen, evidence, size_ohm)
        else:
            chosen = Candidate(evidence)
            chosen.steps, chosen.votes = 1, 0 if votes else _VOTE // 2
            if len(candidates) == _MOST_CANDIDATES:
                candidates.pop(1 if _claim(candidates[1]) < _claim(candidates[2]) else 2)
            candidates.append(chosen)
        chosen.frame = frame
        if step:
            self._note_pulse(chosen, evidence, step)
        if apart:
            self.vote_frame = frame
        if votes:
            self._note_load(chosen, step[0] if step else 0, frame)
            self._vote(chosen)
        if len(candidates) > 1:
            self._rank(chosen)
        self._conclude(size_ohm)
        return chosen.estimate

    def _surprise(self, estimate: "Any", evidence: "Any", size_ohm: "Any") -> "Any":
        """Two sound fits can differ by a percent, since a network is no pure R and L."""
        dr, dx = estimate.rs_ohm - evidence.rs_ohm, estimate.xs_ohm - evidence.xs_ohm
        model_ohm2 = size_ohm * size_ohm / 10000
        if dr * dr + dx * dx < model_ohm2 * 4:  # the usual case, and far inside the gate
            return 0
        bias_ohm = (estimate.bias_ohm + evidence.bias_ohm) / 4
        return estimate.distance(evidence, (model_ohm2 + bias_ohm * bias_ohm) / self._scale) / self._scale

    def _merge(self, candidate: Candidate, evidence: "Any", size_ohm: "Any") -> None:
        old, leads, scale = candidate.estimate, candidate is self.candidates[0], self._scale * 4
        distance = old.distance(evidence, 0)
        weight = scale / (distance + scale)
        if leads or candidate.ballots > 2:
            self._compared += self._compared < 32
            self.dispersion += (min(distance / 2, scale) - self.dispersion) / self._compared
            self._scale = self.dispersion if self.dispersion > 1 else 1
            if min(evidence.j_rr, evidence.j_xx) * size_ohm * size_ohm > 100:
                self._note_miss(old, evidence, distance, size_ohm)
        # Forget no more than the evidence brings, so that J neither winds up nor fades.
        kept = 1 - min(evidence.j_rr / old.j_rr, evidence.j_xx / old.j_xx) * weight
        candidate.estimate = old.updated(kept if kept > _LEAST_KEPT else _LEAST_KEPT, evidence, weight)
        if leads:
            # A change that is too small for a rival shows against the short memory.
            self.recent = (self.recent or old).updated(0.75, evidence, weight)
            if self._surprise(candidate.estimate, self.recent, size_ohm) > _GATE:
                # It may be passing, so the jump stays in the uncertainty until more evidence has come.
                new = self.recent
                jump_ohm = max(abs(new.rs_ohm - old.rs_ohm), abs(new.xs_ohm - old.xs_ohm))
                information = new.j_rr, new.j_rx, new.j_xx, new.feedback
                candidate.estimate = type(new)(
                    new.rs_ohm, new.xs_ohm, *(information + (old.bias_ohm + jump_ohm,))
                )

    def _note_miss(self, old: "Any", evidence: "Any", distance: "Any", size_ohm: "Any") -> None:
        """Three times the mean miss beyond three standard deviations; and one that recurs counts whole."""
        excess_ohm = size_ohm / 32768
        if distance > 9:
            (old_r, _, old_x), (new_r, _, new_x) = old.covariance(), evidence.covariance()
            dr, dx = evidence.rs_ohm - old.rs_ohm, evidence.xs_ohm - old.xs_ohm
            distance, miss_ohm = max((dr * dr / (old_r + new_r), dr), (dx * dx / (old_x + new_x), dx))
            distance /= min(self._scale, 2)  # more dispersion than that may be the discord's own
            if distance > 9:
                excess_ohm = abs(miss_ohm) * (3 - 9 / self._sqrt(distance))
                if abs(miss_ohm - self._miss_ohm) * 2 < abs(miss_ohm):
                    self.discord_ohm = max(abs(miss_ohm + self._miss_ohm) * 0.75, self.discord_ohm)
                self._miss_ohm = miss_ohm
        self.discord_ohm += (excess_ohm - self.discord_ohm) / self._compared

    def _note_pulse(self, chosen: Candidate, evidence: "Any", step: tuple) -> None:
        (along_ohm, ahead_ohm, known), (variance_r, _, variance_x) = chosen.pulse, evidence.covariance()
        kept, new = known * _LEAST_KEPT, 1 / (variance_r + variance_x)
        known = kept + new
        kept, new = kept / known, new / known / self._sqrt(step[0])
        chosen.pulse = along_ohm * kept + step[1] * new, ahead_ohm * kept + step[2] * new, known

    def _note_load(self, chosen: Candidate, change_a2: "Any", frame: int) -> None:
        """A load is known by the size of its change. One that seldom switches has few votes, yet counts."""
        for each in self.candidates:
            alike = abs(each.own_a2 - change_a2) * 8 < change_a2
            if each is chosen:
                each.returned = each is not self.candidates[0] and (each.returned or (alike and not each.run))
                # A motor's start differs from one time to the next, and its smaller stop does not.
                each.own_a2 = min(each.own_a2 or change_a2, change_a2 or each.own_a2)
            elif (alike and chosen.ballots) or frame - each.frame > _OWN_LOAD_FRAMES:
                each.own_a2, each.returned = 0, False

    def _vote(self, chosen: Candidate) -> None:
        chosen.ballots += 1
        for each in self.candidates:
            each.votes -= each.votes >> 4
            if each is not chosen and chosen.ballots > 1:
                each.contested = each.contested or (each.ballots > 1 and each.run > 0 and chosen.ballots > 2)
                each.run = 0
        chosen.votes += _VOTE
        chosen.run += 1

    def _rank(self, chosen: Candidate) -> None:
        candidates = self.candidates
        leader = candidates[0]
        while chosen is not candidates[0] and chosen.votes > candidates[candidates.index(chosen) - 1].votes:
            at = candidates.index(chosen)
            candidates[at - 1], candidates[at] = chosen, candidates[at - 1]
        if chosen.run == (_CONTESTED_RUN if chosen.contested else _ADOPTING_RUN):
            # The others are done with, unless they may be a load's that has yet to switch again.
            candidates[:] = [chosen] + [each for each in candidates if each is not chosen and each.own_a2]
            for each in candidates[1:]:
                each.ballots, each.votes = 1, min(each.votes, _VOTE // 2)
        if len(candidates) > 1 and candidates[-1].votes * 3 < _VOTE and not candidates[-1].own_a2:
            candidates.pop()
        candidates[0].contested &= len(candidates) > 1
        if candidates[0] is not leader:
            self.recent, candidates[0].returned = None, False

    def add_direct(self, estimate: "Any", frame: int) -> None:
        """What is left of a source's harmonics does not average out, so this replaces and never adds up."""
        leader = self.candidates[0] if self.candidates else None
        size_ohm = estimate.size_ohm()
        if leader and self.result and not leader.direct:
            if self._surprise(leader.estimate, estimate, size_ohm) < _GATE:
                variance_r, _, variance_x = estimate.covariance()
                if self._sqrt(variance_r + variance_x) * 3 > self.result[2] + self.result[3]:
                    return
            elif leader.steps > 1 and frame - leader.frame < _STEPS_OUTRANK_FRAMES:
                return  # the harmonics need not tell the impedance at the mains frequency
            else:
                leader = None
        if leader is None:
            leader = Candidate(estimate)
            self.candidates = [leader]
        leader.estimate, leader.direct, leader.frame, self.recent = estimate, True, frame, None
        leader.votes = max(leader.votes, 3 * _VOTE)
        self._conclude(size_ohm)

    def _conclude(self, size_ohm: "Any") -> None:
        root, leader = self._sqrt, self.candidates[0]
        estimate, (variance_r, _, variance_x) = leader.estimate.bounded(), leader.estimate.covariance()
        rs_ohm, xs_ohm, common_ohm = estimate.rs_ohm, estimate.xs_ohm, estimate.bias_ohm
        scale = 4 if leader.direct else self.dispersion * 4 if self.dispersion > 0.75 else 3
        if self._compared == 2 and not leader.direct:
            variance_x *= 2  # the turn's rows share their noise, which only a second change can show
        own_ohm, x_error = estimate.size_ohm(), root(variance_x * scale) + variance_x * estimate.feedback
        if estimate is not leader.estimate:
            variance_r, x_error = estimate.covariance()[0], x_error + abs(xs_ohm - leader.estimate.xs_ohm)
        if not leader.direct:
            common_ohm += self._bend_ohm(leader, size_ohm) + self.discord_ohm
            # One sudden change among ramps may be a neighbour's, and so may the best of a few small ones.
            if leader.ballots > 2 and leader.x_steps < 2:
                x_error += own_ohm / 2
            elif leader.ballots > 2 and x_error * 32 > own_ohm:
                x_error += min(x_error, own_ohm / 8)
        r_error = root(variance_r * scale) + variance_r * estimate.feedback + common_ohm
        x_error += common_ohm
        self.in_doubt = False
        for rival in self.candidates[1:]:
            if _is_credible(rival, leader):
                dr, dx = abs(rival.estimate.rs_ohm - rs_ohm), abs(rival.estimate.xs_ohm - xs_ohm)
                rival_r, _, rival_x = rival.estimate.covariance()
                self.in_doubt |= max(dr - root(rival_r) * 2, dx - root(rival_x) * 2) * 10 > size_ohm
                r_error += dr * min(variance_r * 64 / rival_r, 1)
                x_error += dx * min(variance_x * 64 / rival_x, 1)
        self.result, self.size_ohm = (rs_ohm, xs_ohm, r_error, x_error), own_ohm
        doubt_ohm = own_ohm if self.in_doubt else max(r_error, min(x_error, own_ohm * 2))
        self.guess = rs_ohm, xs_ohm, doubt_ohm / 2

    def _bend_ohm(self, leader: Candidate, size_ohm: "Any") -> "Any":
        """A change spans 15 Hz to either side of the mains frequency, over which a network's impedance bends.

        Its slope there, less that of a pure R and L, is the pulse that steps leave. Eddy currents and
        resonances cause an error of up to a 45th of that. The pulse's own noise makes this wider.
        """
        along_ohm, ahead_ohm, known = leader.pulse
        if not known:
            return size_ohm / 200
        pulse_ohm2 = along_ohm * along_ohm + ahead_ohm * ahead_ohm
        return min(self._sqrt(pulse_ohm2 + size_ohm * size_ohm / 1024) / 32, size_ohm / 100)


def _claim(candidate: Candidate) -> tuple:
    """To one of the few places."""
    return candidate.returned or candidate.votes > 2 * _VOTE, bool(candidate.own_a2), candidate.votes


def _is_credible(rival: Candidate, leader: Candidate) -> bool:
    """Two neighbours' steps can agree by chance, but rarely three, or two in a row."""
    repeated = rival.ballots > 2 or rival.run > 1 or rival.votes * 4 > leader.votes
    return rival.returned or (repeated and rival.votes * 5 > 6 * _VOTE) or rival.votes * 2 > leader.votes
