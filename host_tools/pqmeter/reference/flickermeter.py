"""Blocks 1 to 4 of the IEC 61000-4-15 flickermeter."""

from collections.abc import Callable
from functools import partial
from itertools import groupby

import numpy as np

from pqfirmware.config import Config
from pqfirmware.lamp import PINST_SCALE
from pqfirmware.window import Window
from pqmeter.reference import filters
from pqmeter.reference.arithmetic import Array, Precision, Real, Section, Trace, cascade, state_after, total
from pqmeter.reference.cycles import Cycles, slices_of
from pqmeter.reference.phasors import Factors
from pqmeter.reference.tracker import period_s

_ADAPTOR_WINDOWS = 137  # 27.3 s
_SETTLING_RUNS = 5

# Gives a phase's filter states and level at the end of a window. Few callers want them, so they wait.
State = Callable[[int], list[Real]]


def _state(traces: list[Trace], samples: int, levels_v: list[Real], phase: int) -> list[Real]:
    weighting = [value for trace in traces[:-1] for value in state_after(trace, phase, samples)]
    return [*weighting, *state_after(traces[-1], phase, samples // 2), levels_v[phase]]


class Flickermeter:
    def __init__(self, config: Config, factors: Factors, p: Precision) -> None:
        self._config, self._p = config, p
        phases = config.phase_count
        # A slice sums the squares of 30 points, each divided by 256.
        self._volts_squared = factors.gain_squared[:phases, None] * 256
        # A trace of ripple keeps the filters of a dead phase away from subnormal numbers.
        self._ripple = p.array([1, 0, -1, 0] * 24)
        self._wanted_stride = self._designed_stride = 0
        self._sections: list[Section] = []
        self._states = p.zeros(7, phases, 2)
        self._levels_v = [p.real(config.nominal_v)] * phases
        self._levels_averaged = [0] * phases
        self._last_rising = p.zeros(phases, 1)

    def first_state(self, phase: int) -> list[Real]:
        return [self._p.real(0)] * self._states[:, phase].size + [self._p.real(self._config.nominal_v)]

    def update(self, batch: list[Cycles], points: Array, windows: list[Window]) -> list[State]:
        """Fill in the windows. Those that share a design of the filters go through them together."""
        states: list[State] = []
        slices = slices_of(points[: self._config.phase_count]).astype(self._p.dtype)
        for stride, run in groupby([self._stride_to_design_for(cycles.strides[-1]) for cycles in batch]):
            if stride != self._designed_stride:
                self._designed_stride = stride
                rate_hz = 8 / period_s(stride, self._p)
                self._sections = filters.flickermeter_sections(self._config, rate_hz, self._p)
                self._sections.append(filters.smoothing_section(rate_hz, self._p))
            part = slice(len(states), len(states) + len(list(run)))
            states += self._run(batch[part], slices[:, part], windows[part])
        return states

    def _stride_to_design_for(self, stride: int) -> int:
        if abs(stride - self._wanted_stride) > stride >> 10:
            self._wanted_stride = stride
        return self._wanted_stride

    def _run(self, batch: list[Cycles], slices: Array, windows: list[Window]) -> list[State]:
        p, samples = self._p, 8 * batch[0].count
        by_window = self._config.phase_count, len(batch), -1
        slices = slices.reshape(len(slices), -1, 2)
        plain, falling = slices[..., 0], slices[..., 1]
        rising = plain * 30 - falling
        if batch[0].fresh:
            self._last_rising = rising[:, 7:8]
        # A triangle over two slices keeps what lies near 400 Hz from folding into the flicker band.
        squares = np.concatenate([self._last_rising, rising[:, :-1]], axis=1) + falling
        squares = (squares.reshape(by_window) + self._ripple[:samples]).reshape(squares.shape)
        self._last_rising = rising[:, -1:]

        if batch[0].fresh:
            self._settle(squares[:, :8])
        levels_v = [self._adapt(window) for window in windows]
        levels = p.array(levels_v).T
        gains = self._volts_squared * p.sqrt(PINST_SCALE) / 900 / (levels * levels)
        traces: list[Trace] = []
        # Little is left above the low-pass's cutoff, so block 4 takes every second sample.
        weighted = cascade(self._sections[:-1], squares, self._states, traces)[:, 1::2]
        weighted = weighted * gains.repeat(samples // 2, axis=1)
        pinst = cascade(self._sections[-1:], weighted * weighted, self._states[-1:], traces)
        pinst = pinst.reshape(by_window)
        for index, peaks in enumerate(p.scalars(pinst.max(axis=2))):
            for window, at_cycle_ends, peak in zip(windows, pinst[index, :, 3::4], peaks, strict=True):
                window.phases[index].pinst, window.phases[index].pinst_max = at_cycle_ends, peak
        return [partial(_state, traces, samples * count, levels) for count, levels in enumerate(levels_v, 1)]

    def _settle(self, first_cycle: Array) -> None:
        """Start the filters as if the first cycle had always been there, so that a start is no flicker."""
        self._states[:-1] = 0
        self._states[0] = (total(first_cycle) / -8)[:, None]
        for _ in range(_SETTLING_RUNS):
            cascade(self._sections[:-1], np.tile(first_cycle, 10), self._states)

    def _adapt(self, window: Window) -> list[Real]:
        """Block 1. It is a plain mean until 27.3 s have passed, and it waits while a phase is dead."""
        for index, phase in enumerate(window.phases):
            if not window.dead_phases >> index & 1:
                count = self._levels_averaged[index] = min(self._levels_averaged[index] + 1, _ADAPTOR_WINDOWS)
                self._levels_v[index] += (phase.urms_v - self._levels_v[index]) / count
        return self._levels_v.copy()
