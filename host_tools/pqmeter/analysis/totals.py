"""Sums an engine's window records over a whole recording, in float64 and in fixed memory."""

import math
from collections import Counter, deque
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from pqfirmware.config import RATE_HZ, Config
from pqfirmware.quality import flags
from pqfirmware.quality.aggregate import Aggregate
from pqfirmware.window import OVERRUN, UNLOCKED

_PINST_MEMORY_FRAMES = 5 * RATE_HZ  # how long a deep dip takes to fade from Pinst
_FEW_WINDOWS = 10
_PHASE_JUMP_HZ = 0.05  # 3.6 degrees in one window; no grid's frequency goes so far and back so fast


class _Turning(NamedTuple):
    frequency_hz: float | None = None
    duration_s: float = 0.0
    disturbed: bool = False  # by an event or a phase jump


class _MeanFrequency:
    """The mean over the windows in which the phase did not jump. Each is judged between its neighbours."""

    def __init__(self) -> None:
        self._turns = self._seconds = 0.0
        self._near = deque([_Turning()] * 5, maxlen=5)
        self._lowest_hz, self._highest_hz = math.inf, -math.inf

    @property
    def spread_hz(self) -> float:
        return self._highest_hz - self._lowest_hz

    def add(self, window: _Turning) -> None:
        near = self._near
        near.append(window)
        if window.frequency_hz is not None:
            self._lowest_hz = min(self._lowest_hz, window.frequency_hz)
            self._highest_hz = max(self._highest_hz, window.frequency_hz)
        if (judged_hz := near[2].frequency_hz) is not None:
            known_hz = sorted([each.frequency_hz for each in near if each.frequency_hz is not None])
            usual_hz = (known_hz[len(known_hz) // 2] + known_hz[(len(known_hz) - 1) // 2]) / 2
            if abs(judged_hz - usual_hz) > _PHASE_JUMP_HZ:
                near[2] = near[2]._replace(disturbed=True)
        # A part of a disturbance may lie in the window before it, or in the one after.
        before, middle, after, _, _ = near
        if middle.frequency_hz is not None and not (before.disturbed or middle.disturbed or after.disturbed):
            self._turns += middle.frequency_hz * middle.duration_s
            self._seconds += middle.duration_s

    def finish(self) -> tuple[float | None, float]:
        """The mean, and the time that it covers."""
        for _ in range(3):
            self.add(_Turning())
        return self._turns / self._seconds if self._seconds else None, self._seconds


class Totals:
    def __init__(self, config: Config) -> None:
        self._aggregate = Aggregate(config, float)
        self._frequency = _MeanFrequency()
        self._event_fades_frame = 0
        self._flag_counts: Counter[int] = Counter()
        self._lowest_v = [math.inf] * config.phase_count
        self._highest_v = [-math.inf] * config.phase_count
        self._pinst_max = [-math.inf] * config.phase_count
        self._imported_j = [0.0] * config.load_count
        self._exported_j = [0.0] * config.load_count
        self.windows = 0
        self.clipped_channels = 0  # bit mask
        self.reversed_windows = self.glitches = 0
        self.events_in_pinst = False

    def add(self, record: dict) -> None:
        window, bits = record.get("window") or _window_of(record), record["flags"]
        settled = record["flicker_settled"]
        self._aggregate.add(window, bits)
        # Turns are counted without a lock too, but those of a recording's first window may be very few.
        frequency_hz = None if bits & UNLOCKED and not self.windows else window.frequency_hz
        self._frequency.add(_Turning(frequency_hz, window.duration_s, bool(bits & flags.EVENT)))
        # After a start or a gap, the first value is made up in part, and is no Urms(1/2).
        first = 1 if bits & OVERRUN or not self.windows else 0
        for index, phase in enumerate(window.phases):
            levels_v = phase.half_cycle_rms_v.tolist()[first:]
            self._lowest_v[index] = min(self._lowest_v[index], *levels_v)
            self._highest_v[index] = max(self._highest_v[index], *levels_v)
            if settled:
                self._pinst_max[index] = max(self._pinst_max[index], phase.pinst_max)
        for index, load in enumerate(window.loads):
            counters = self._imported_j if load.p_w >= 0 else self._exported_j
            counters[index] += abs(load.p_w) * window.duration_s
        self.windows += 1
        self._flag_counts[bits] += 1
        self.clipped_channels |= window.clipped_channels
        self.reversed_windows += window.reversed_rotation
        self.glitches += window.glitches
        if bits & flags.EVENT:
            self._event_fades_frame = window.start_frame + _PINST_MEMORY_FRAMES
        if settled and window.start_frame < self._event_fades_frame:
            self.events_in_pinst = True

    def finish(self, opening_hz: float | None = None) -> dict:
        """The totals, in the shape of `analyze --json`. `opening_hz` is of the recording's first cycles."""
        values = self._aggregate.values()
        return values | {"frequency_hz": self._undisturbed_hz(values["frequency_hz"], opening_hz)}

    def _undisturbed_hz(self, overall_hz: float | None, opening_hz: float | None) -> float | None:
        """A fault turns the phase, and motors that run down after a trip have a frequency of their own."""
        calm_hz, calm_s = self._frequency.finish()
        if calm_s > self._aggregate.duration_s / 10:
            return calm_hz
        in_events = sum(windows for bits, windows in self._flag_counts.items() if bits & flags.EVENT)
        is_locked = not any(bits & UNLOCKED for bits in self._flag_counts)
        is_steady = is_locked and self._frequency.spread_hz < _PHASE_JUMP_HZ
        # With no event, a frequency that never rests is the supply's. So is a steady one in one long event.
        is_long = self.windows > _FEW_WINDOWS
        is_one_event = in_events == self.windows
        if (not in_events and (is_steady or is_long)) or (is_one_event and is_steady and is_long):
            return overall_hz
        return calm_hz or opening_hz

    def extremes(self, phase: int) -> dict[str, float | None]:
        found = {
            "urms_min_v": self._lowest_v[phase],
            "urms_max_v": self._highest_v[phase],
            "pinst_max": self._pinst_max[phase],
        }
        return {key: value if math.isfinite(value) else None for key, value in found.items()}

    def energy(self, load: int, sampled_s: float) -> dict[str, float]:
        """The parts of a cycle at the ends of the samples lie in no window, and count at the mean power."""
        wh_per_j = sampled_s / self._aggregate.duration_s / 3600
        return {
            "imported_wh": self._imported_j[load] * wh_per_j,
            "exported_wh": self._exported_j[load] * wh_per_j,
        }

    def flagged_windows(self) -> dict[str, int]:
        """How many windows carry each flag."""
        counts: Counter[str] = Counter()
        for bits, windows in self._flag_counts.items():
            counts.update(dict.fromkeys(flags.names(bits), windows))
        return dict(counts)


def _window_of(record: dict) -> Any:
    """As much of the Window as a full record tells."""
    window = SimpleNamespace(**{"glitches": 0} | record)
    window.phases = [SimpleNamespace(**phase) for phase in record["phases"]]
    window.loads = [SimpleNamespace(**load) for load in record["loads"]]
    for channel in window.phases + window.loads:
        channel.harmonic_squares = np.array(channel.harmonic_squares)
    for phase in window.phases:
        phase.half_cycle_rms_v = np.array(phase.half_cycle_rms_v)
    return window
