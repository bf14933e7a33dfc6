"""Mains frequency, and the resampler's stride that follows it."""

import math
from itertools import pairwise

from pqfirmware.config import RATE_HZ, Config
from pqmeter.reference.arithmetic import Precision, Real
from pqmeter.reference.cycles import HALVES, HISTORY, POINTS, Cycles
from pqmeter.reference.phasors import Factors
from pqmeter.reference.resampler import ONE_FRAME

STRIDE_AT_1_HZ = RATE_HZ * ONE_FRAME // POINTS
_SLOWEST_STRIDE, _FASTEST_STRIDE = STRIDE_AT_1_HZ // 41, STRIDE_AT_1_HZ // 71
_MIDDLE_STRIDE = STRIDE_AT_1_HZ // 56


def period_s(stride: int, p: Precision) -> Real:
    return p.real(3 * stride) / (3 * RATE_HZ * ONE_FRAME // POINTS)


class Tracker:
    """It works in scalars: for a dozen cycles at a time, they are faster than arrays."""

    def __init__(self, config: Config, factors: Factors, p: Precision) -> None:
        self._p = p
        phases = range(config.phase_count)
        self._factors = [(p.real(factors.half_re[k]), p.real(factors.half_im[k])) for k in phases]
        self._faintest_v2 = p.real(config.nominal_v) * p.real(config.nominal_v) / 400
        start_hz = p.real(config.start_hz or config.mains_hz)
        stride = int(p.real(STRIDE_AT_1_HZ // 4) / start_hz * 4)
        self.stride = min(max(stride, _FASTEST_STRIDE), _SLOWEST_STRIDE)
        self.locked = False
        self.slip = p.real(0)  # turns of the mains in a cycle of the resampler, less one
        self._last_slip = p.real(0)  # locked or not
        self.frequency_hz: Real | None = None

    def update(self, cycles: Cycles) -> None:
        p = self._p
        last_slip, self._last_slip, self.slip, self.frequency_hz = self._last_slip, p.real(0), p.real(0), None
        voltages = self._cycle_phasors(cycles)
        turns = self._turns_between_cycles(voltages) if cycles.count > 1 else None
        if turns is None:
            return
        # The slip passes over phase jumps and glitches; the frequency counts every turn.
        slip, spread = self._robust_mean(turns, cycles)
        self._last_slip = slip
        self.locked = bool(abs(slip) * 256 < 1)
        spans = cycles.count - cycles.fresh
        summed = p.real(0)
        for turn in turns:  # sum() would compensate for rounding, from Python 3.12 on
            summed += turn
        if not cycles.fresh:
            # The turns run between the middles of cycles, half a cycle earlier than the window.
            summed += (slip - last_slip) / 2
        frequency_hz = (summed + spans) / (period_s(self.stride, p) * spans)
        if self.locked:
            self.slip = slip
            # A slow pull keeps the half cycles on u1's zero crossings: sin(2 angle) / 20000.
            last_re, last_im = voltages[0][-1]
            slip -= last_re * last_im / (last_re * last_re + last_im * last_im + self._faintest_v2) / 10000
        self.stride -= math.floor(slip / (1 + slip) * self.stride + 0.5)
        if _FASTEST_STRIDE <= self.stride <= _SLOWEST_STRIDE:
            # Turns that scatter by an eighth are those of noise.
            self.frequency_hz = frequency_hz if spread * 8 < 1 else None
        else:
            # From the middle, any mains frequency is less than half a turn a cycle away.
            self.stride, self.locked = _MIDDLE_STRIDE, False

    def _robust_mean(self, turns: list[Real], cycles: Cycles) -> tuple[Real, Real]:
        """And the quartiles' distance, to which it clips. The median alone jitters under flicker."""
        ordered = sorted(turns[1:])
        quartile = len(ordered) // 4
        median, spread = ordered[len(ordered) // 2], ordered[-1 - quartile] - ordered[quartile]
        # The first turn began at the previous window's stride.
        stretch = self._p.real(self.stride - cycles.strides[HISTORY - 1]) / (2 * self.stride)
        summed, low, high = self._p.real(0), median - spread, median + spread
        for turn in (median if cycles.fresh else turns[0] + stretch, *turns[1:]):
            summed += low if turn < low else high if turn > high else turn
        return summed / cycles.count, spread

    def _cycle_phasors(self, cycles: Cycles) -> list[list[tuple[Real, Real]]]:
        """[phase][cycle]: each voltage's `cycle_re` and `cycle_im`, as `phasors_of` finds them."""
        p, phases = self._p, len(self._factors)
        tables = p.scalars(cycles.table[:phases, HISTORY - 1 :, HALVES].astype(p.dtype, copy=False))
        return [
            [
                (
                    ((a_re * re - a_im * im) + (b_re * re - b_im * im)) * 0.5,
                    ((a_re * im + a_im * re) + (b_re * im + b_im * re)) * 0.5,
                )
                for a_re, a_im, _, b_re, b_im, _ in halves
            ]
            for (re, im), halves in zip(self._factors, tables, strict=True)
        ]

    def _turns_between_cycles(self, voltages: list[list[tuple[Real, Real]]]) -> list[Real] | None:
        sqrt, zero, scale = self._p.sqrt, self._p.real(0), 2 / (self._p.pi * 105)
        turns = []
        for phases in zip(*map(pairwise, voltages), strict=True):
            along = across = zero
            for (old_re, old_im), (re, im) in phases:
                along += re * old_re + im * old_im
                across += im * old_re - re * old_im
            size = sqrt(along * along + across * across)
            along += size
            if size < self._faintest_v2 or along <= 0.0:
                return None
            # Halve the angle twice, so that four terms of the arctangent's series are enough.
            tangent = across / along
            tangent /= sqrt(tangent * tangent + 1.0) + 1.0
            square = tangent * tangent
            series = ((square * -15.0 + 21.0) * square - 35.0) * square + 105.0
            turns.append(series * tangent * scale)
        return turns
