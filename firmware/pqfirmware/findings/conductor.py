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
_MOST_FORGOTTEN = ldexp(1, -6)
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


def _information(estimate: "Any") -> "Any":
    return estimate.j_rr + estimate.j_xx


def _counted(steps: int, known: "Any", new: "Any", apart: bool) -> int:
    """Only changes that bring like information confirm each other."""
    return 1 if new > known * 8 else steps + int(apart and new * (8 * min(max(steps, 1), 64)) > known)


class Conductor:
    """A phase conductor or the neutral on four wires, and the whole loop on two."""

    def __init__(self, real: "Any") -> None:
        self._real = real
        self.candidates: list[Candidate] = []  # the one with the most votes leads
        self.recent: Any = None  # the leader's estimate with a short memory
        # How much more the evidence scatters than its own residuals promise. It starts pessimistic.
        self.dispersion = real(2)
        # What no chance explains in evidence that is too near for a rival: two loads may disagree a little.
        self.discord_ohm = real(0)
        self._compared = 0
        self.vote_frame = -RATE_HZ
        # Rs, Xs and their 95 % half-widths. While `in_doubt`, that is only one side's view.
        self.result: tuple | None = None
        self.in_doubt = False
        self.rested = False  # the current has been seen to start moving

    def add(self, evidence: "Any", size_ohm: "Any", frame: int, change_a2: "Any" = 0) -> "Any":
        """Returns the estimate that the evidence went into.

        `size_ohm` is the scale of the loop. `change_a2` is a step's size squared, and 0 for other changes.
        """
        scale, candidates = max(self.dispersion, 1), self.candidates
        apart = frame - self.vote_frame > _SAME_CHANGE_FRAMES or change_a2 > 0
        votes = apart and max(evidence.j_rr, evidence.j_xx) * size_ohm * size_ohm > 25
        surprises = [self._surprise(each.estimate, evidence, size_ohm, scale) for each in candidates]
        fitting = [index for index, surprise in enumerate(surprises) if surprise < _GATE]
        # Evidence that suits the leader and a rival alike decides nothing, unless that rival is on a run.
        if len(fitting) > 1 and fitting[0] == 0:
            if candidates[fitting[1]].run > 1 and surprises[fitting[1]] + 4 < surprises[0]:
                fitting.pop(0)
            else:
                votes = False
        if fitting:
            chosen = candidates[fitting[0]]
            old = chosen.estimate
            chosen.steps = _counted(chosen.steps, _information(old), _information(evidence), apart)
            chosen.x_steps = _counted(chosen.x_steps, old.j_xx, evidence.j_xx, apart)
            self._merge(chosen, evidence, size_ohm)
        else:
            chosen = Candidate(evidence)
            chosen.steps, chosen.votes = 1, 0 if votes else _VOTE // 2
            if len(candidates) == _MOST_CANDIDATES:
                candidates.pop(1 if _claim(candidates[1]) < _claim(candidates[2]) else 2)
            candidates.append(chosen)
        chosen.frame = frame
        if apart:
            self.vote_frame = frame
        if votes:
            self._note_load(chosen, change_a2, frame)
            self._vote(chosen)
        self._rank(chosen)
        self._conclude(size_ohm)
        return chosen.estimate

    def _surprise(self, estimate: "Any", evidence: "Any", size_ohm: "Any", scale: "Any") -> "Any":
        """Two sound fits can differ by a percent, since a network is no pure R and L."""
        model_ohm, bias_ohm = size_ohm / 100, (estimate.bias_ohm + evidence.bias_ohm) / 4
        return estimate.distance(evidence, (model_ohm * model_ohm + bias_ohm * bias_ohm) / scale) / scale

    def _merge(self, candidate: Candidate, evidence: "Any", size_ohm: "Any") -> None:
        old, leads, scale = candidate.estimate, candidate is self.candidates[0], max(self.dispersion, 1)
        distance = old.distance(evidence, 0)
        weight = 1 / (distance / scale / 4 + 1)
        if leads or candidate.ballots > 2:
            self._compared = min(self._compared + 1, 30)
            scatter = min(distance, self._real(scale) * 8) / 2
            self.dispersion += (scatter - self.dispersion) / (self._compared + 2)
            if min(evidence.j_rr, evidence.j_xx) * size_ohm * size_ohm > 100:
                miss_ohm = max(abs(evidence.rs_ohm - old.rs_ohm), abs(evidence.xs_ohm - old.xs_ohm))
                miss_ohm *= 1 - self._real(sqrt(9 / max(distance, 9)))
                self.discord_ohm += (miss_ohm + size_ohm / 65536 - self.discord_ohm) / (self._compared + 2)
        # Forget no more than the evidence brings, so that J neither winds up nor fades.
        share = min(evidence.j_rr / old.j_rr, evidence.j_xx / old.j_xx)
        candidate.estimate = old.updated(1 - min(share * weight, _MOST_FORGOTTEN), evidence, weight)
        if _information(evidence) * 4 > _information(old):
            candidate.direct = False
        if leads:
            # A change that is too small for a rival shows against the short memory.
            self.recent = (self.recent or old).updated(0.75, evidence, weight)
            if self._surprise(candidate.estimate, self.recent, size_ohm, scale) > _GATE:
                # It may be passing, so the jump stays in the uncertainty until more evidence has come.
                new = self.recent
                jump_ohm = max(abs(new.rs_ohm - old.rs_ohm), abs(new.xs_ohm - old.xs_ohm))
                information = new.j_rr, new.j_rx, new.j_xx, new.feedback
                candidate.estimate = type(new)(
                    new.rs_ohm, new.xs_ohm, *(information + (old.bias_ohm + jump_ohm,))
                )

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
            if self._surprise(leader.estimate, estimate, size_ohm, max(self.dispersion, 1)) < _GATE:
                variance_r, _, variance_x = estimate.covariance()
                if self._real(sqrt(variance_r + variance_x)) * 3 > self.result[2] + self.result[3]:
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
        real, leader = self._real, self.candidates[0]
        estimate = leader.estimate.bounded()
        rs_ohm, xs_ohm, variance_r = estimate.rs_ohm, estimate.xs_ohm, estimate.covariance()[0]
        variance_x = leader.estimate.covariance()[2]
        scale = 1 if leader.direct else max(self.dispersion, 0.75)
        r_error = real(sqrt(variance_r * scale)) * 2 + variance_r * estimate.feedback + estimate.bias_ohm
        x_error = real(sqrt(variance_x * scale)) * 2 + variance_x * estimate.feedback + estimate.bias_ohm
        x_error += abs(xs_ohm - leader.estimate.xs_ohm)
        if not leader.direct:
            # A change spans 15 Hz to either side of the mains frequency, and a network's impedance bends.
            r_error, x_error = r_error + estimate.size_ohm() / 200, x_error + estimate.size_ohm() / 100
            r_error, x_error = r_error + self.discord_ohm * 3, x_error + self.discord_ohm * 3
            if leader.x_steps < 2 < leader.ballots:  # one sudden change among ramps may be a neighbour's
                x_error += estimate.size_ohm() / 2
        self.in_doubt = False
        for rival in self.candidates[1:]:
            if _is_credible(rival, leader):
                dr, dx = abs(rival.estimate.rs_ohm - rs_ohm), abs(rival.estimate.xs_ohm - xs_ohm)
                rival_r, _, rival_x = rival.estimate.covariance()
                self.in_doubt |= (
                    max(dr - real(sqrt(rival_r)) * 2, dx - real(sqrt(rival_x)) * 2) * 10 > size_ohm
                )
                r_error += dr * min(variance_r * 64 / rival_r, 1)
                x_error += dx * min(variance_x * 64 / rival_x, 1)
        self.result = rs_ohm, xs_ohm, r_error, x_error


def _claim(candidate: Candidate) -> tuple:
    """To one of the few places."""
    return candidate.returned or candidate.votes > 2 * _VOTE, bool(candidate.own_a2), candidate.votes


def _is_credible(rival: Candidate, leader: Candidate) -> bool:
    """Two neighbours' steps can agree by chance, but rarely three, or two in a row."""
    repeated = rival.ballots > 2 or rival.run > 1 or rival.votes * 4 > leader.votes
    return rival.returned or (repeated and rival.votes * 5 > 6 * _VOTE) or rival.votes * 2 > leader.votes
