"""Urms(1/2) and Irms(1/2): one cycle from a zero crossing of the phase's own voltage, every half cycle."""

from bisect import bisect_left

import numpy as np

from pqfirmware.config import Config
from pqfirmware.window import Window
from pqmeter.reference.arithmetic import Array, Precision, Real
from pqmeter.reference.cycles import POINTS
from pqmeter.reference.phasors import Factors

HALF = POINTS // 2
_SHORTEST_HALF = 60
_HOLD = 8  # a second crossing this near a slot's end waits for the next slot, so that jitter loses no value
_JITTER = 4  # points, or six degrees


class _Crossings:
    """One phase's. Each half of the resampler's cycle is a slot, and gets the last whole cycle."""

    def __init__(self, near_zero: int, channels: int) -> None:
        self._near_zero = near_zero
        self._tail = np.empty((channels, 0), np.int16)
        self._ends = [0, 0, 0]  # of the last three half cycles, in the tail
        self._known_at = 0  # the points that had passed when the last was settled

    def slots(self, points: Array) -> tuple[Array, Array, Array]:
        """`points` is [voltage, then its currents][point]. Gives each slot's sums, length and lag."""
        first = self._tail.shape[1]
        points = np.concatenate([self._tail, points], axis=1)
        ends, known_at = self._follow(points[0], first)
        squares = np.zeros((len(points), ends[-1] + 1), np.int32)  # reduceat must be able to index each end
        np.square(points[:, : ends[-1]], out=squares[:, :-1], dtype=np.int32)
        squares += 128
        squares >>= 8
        edges = np.array(ends)
        halves = np.add.reduceat(squares, edges, axis=1, dtype=np.int32)
        slot_ends = np.arange(first + HALF, points.shape[1] + 1, HALF)
        last = np.searchsorted(known_at, slot_ends, "right") + 1
        cut = ends[-3]
        self._tail, self._known_at = points[:, cut:], known_at[-1] - cut
        self._ends = [end - cut for end in ends[-3:]]
        sums = halves[:, last - 2] + halves[:, last - 1]
        return sums, edges[last] - edges[last - 2], slot_ends - edges[last]

    def _follow(self, voltage: Array, first: int) -> tuple[list[int], list[int]]:
        """A half cycle ends after HALF points if near zero there, else at the nearest crossing."""
        ends, known_at, near_zero = self._ends, [self._known_at], self._near_zero
        end, known, values, count = ends[-1], known_at[0], voltage.data, len(voltage)
        crossings: list[int] = []
        while end + HALF <= count:
            if regular := end + HALF > known and -near_zero <= values[end + HALF - 1] <= near_zero:
                end = due = end + HALF
            else:
                if not crossings:
                    crossings = [*(np.flatnonzero(voltage[1:] ^ voltage[:-1] < 0) + 1).tolist(), 2 * count]
                index, length = bisect_left(crossings, max(known, end + _SHORTEST_HALF)), 0
                while crossings[index] - end + length < POINTS:
                    index, length = index + 1, crossings[index] - end
                due = end + (max(length + 1, POINTS - length) if length else POINTS)
                end += length or POINTS
            left = (first - due) % HALF
            if left < _HOLD and known > due + left - HALF:
                due += left + 1
            if due > count:
                break
            # As long as the voltage stays near zero every HALF points, the same happens again.
            ahead = voltage[end + HALF - 1 : count - due + end : HALF]
            span = HALF * int(np.append(abs(ahead) > near_zero, True).argmax()) if regular else 0
            ends += range(end, end + span + 1, HALF)
            known_at += range(due, due + span + 1, HALF)
            end, known = end + span, due + span
        return ends, known_at


class HalfCycleRms:
    def __init__(self, config: Config, factors: Factors, p: Precision) -> None:
        self._config, self._p = config, p
        self._scales = factors.gain_squared[:, None, None] * 256 / POINTS
        self._crossings: list[_Crossings] = []
        self._last_v: list[Real | None] = []

    def update(self, points: Array, fresh: bool, slips: list[Real], windows: list[Window]) -> None:
        """Fill in the windows. `points` is [channel][window][cycle][point]."""
        p, phases = self._p, self._config.phase_count
        if fresh:
            self._start(points[:, 0, 0])
        rms = np.empty((len(points), len(windows), 2 * points.shape[2]), p.dtype)
        speeds = 1 + p.array(slips)[:, None]
        for phase, crossings in enumerate(self._crossings):
            own = points[phase::phases]
            sums, lengths, lags = crossings.slots(own.reshape(len(own), -1))
            # The sum is taken for a whole cycle's. Near a crossing, a point more or less adds nothing to it.
            sums = sums.astype(p.dtype).reshape(len(own), len(windows), -1)
            values = np.sqrt(sums * (self._scales[phase::phases] * speeds)).reshape(len(own), -1)
            self._bridge(values, lengths, self._last_v[phase])
            self._last_v[phase] = p.real(values[0, -1])
            rms[phase::phases] = values.reshape(sums.shape)
            for window, rms_v, lag in zip(windows, rms[phase], lags.reshape(len(windows), -1), strict=True):
                window.phases[phase].half_cycle_rms_v, window.phases[phase].half_cycle_lags = rms_v, lag
        for index, rows in enumerate(rms[phases:]):
            for window, rms_a, highest_a in zip(windows, rows, p.scalars(rows.max(axis=1)), strict=True):
                window.loads[index].half_cycle_rms_a, window.loads[index].irms_max_a = rms_a, highest_a

    def _start(self, first_cycle: Array) -> None:
        """As if the first cycle had come twice before."""
        config, real, phases = self._config, self._p.real, self._config.phase_count
        self._crossings, self._last_v = [], [None] * phases
        for phase in range(phases):
            near_zero = int(min(real(config.nominal_v) / abs(real(config.scales[phase])) / 22, 1024))
            own = first_cycle[phase::phases]
            self._crossings.append(_Crossings(near_zero, len(own)))
            self._crossings[phase].slots(np.tile(own, 2))

    def _bridge(self, rms: Array, lengths: Array, last_v: Real | None) -> None:
        """A phase jump adds or skips a piece of the wave, whose share of the sum depends on where it fell.

        Of the amplitudes that fit, a voltage takes the one nearest to its last, so a jump alone is no event.
        """
        p = self._p
        for at in np.flatnonzero(abs(lengths - POINTS) > _JITTER).tolist():
            length, last = lengths.item(at), rms[0, at - 1] if at else last_v
            # At least 240 / (2 pi) times the sine of the piece's angle.
            doubt = 0 if last is None else min(length % HALF, -length % HALF, 38) + 1
            low, high = (rms[0, at] * p.sqrt(p.real(POINTS) / (length + side)) for side in (doubt, -doubt))
            rms[0, at] = min(max(last or 0, low), high)
            rms[1:, at] *= p.sqrt(p.real(POINTS) / length)
