"""Runs the firmware's stages, on many windows at once where it can.

Only the tracker and the offsets act on the next window's samples, so they alone go window by window. The
other stages take a batch, which saves most of NumPy's overhead. Those that keep estimates are generators:
they do the array work for the whole batch, then take in one window and yield, so that `on_window` finds
every estimate as it stood at that window.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pqfirmware import window as flags
from pqfirmware.config import Config
from pqfirmware.findings import flicker, impedance
from pqfirmware.findings.flicker_methods import add_methods
from pqfirmware.findings.supply import SupplyEstimator
from pqfirmware.window import INTERVAL, LIVE, SIDEBAND_SQUARES, Window
from pqmeter.reference.arithmetic import Array, Precision, Real
from pqmeter.reference.cycles import HALF_CYCLE_GAIN, HISTORY, CycleGatherer, Cycles, points_of, whole_cycle
from pqmeter.reference.flicker_direction import Direction
from pqmeter.reference.flickermeter import Flickermeter
from pqmeter.reference.glitches import Glitches
from pqmeter.reference.half_cycles import HalfCycleRms
from pqmeter.reference.impedance_changes import Changes
from pqmeter.reference.impedance_direct import DirectFit
from pqmeter.reference.impedance_fit import ChangeFit
from pqmeter.reference.phasors import Factors, Phasors, phasors_of
from pqmeter.reference.rls import Estimate, Source
from pqmeter.reference.spectrum import Spectrum
from pqmeter.reference.tracker import Tracker, period_s

_BATCH_WINDOWS = 64
_ALL_CHANNELS = 63

# Takes a batch's windows, their slips, and its points as [channel][window][cycle][point].
OnPoints = Callable[[list[Window], list[Real], Array], None]


class _Loop(NamedTuple):
    """The tracker and the offsets, as a window leaves them."""

    stride: int
    locked: bool
    slip: Real
    offsets: list[int]


_Tracked = list[tuple[Cycles, Window, _Loop]]


class Chain:
    """Takes int16 frames at 12.8 kS/s, and calls `on_window` for every 10 or 12 cycles."""

    def __init__(
        self,
        config: Config,
        on_window: Callable[[Window], None],
        precision: str = "float64",
        current_subgroups: bool = True,
        on_points: OnPoints | None = None,
    ) -> None:
        p = self._p = Precision(precision)
        self.real = p.real
        self._config, self._on_window, self._on_points = config, on_window, on_points
        self._gatherer = CycleGatherer(config)
        self._factors = Factors(config, p)
        self._tracker = Tracker(config, self._factors, p)
        self.current_subgroups = current_subgroups
        flanked = len(config.channels) if current_subgroups else config.phase_count
        self._spectrum = Spectrum(config, self._factors, p, flanked)
        self._half_cycles = HalfCycleRms(config, self._factors, p)
        self._flickermeter = Flickermeter(config, self._factors, p)
        current_steps_a = [abs(p.real(scale)) for scale in config.scales[config.phase_count :]]
        phases = range(config.phase_count)
        self._edges = flicker.Edges()
        self._glitches, self._changes = Glitches(config, p), Changes(config, p)
        self._fit, self._direct = ChangeFit(config, self._factors, p), DirectFit(config, p)
        sources = [Source(p.real(config.nominal_v), p) for _ in phases]
        self.supply = SupplyEstimator(config, p.real, self._fit, self._direct, Estimate, sources)
        self._directions = [Direction(config, phase, current_steps_a, p) for phase in phases]
        self._dead_v = p.real(config.nominal_v) / 20
        self._overrun = False
        self._spoiled: list[int] = []
        # As of the last window that was handed on.
        self._window, self._loop = Window(config), self._loop_now()
        self._flicker_state = self._flickermeter.first_state
        self._table = np.empty(0)

    def feed(self, frames: Array, count: int) -> None:
        self._gatherer.append(np.asarray(frames).reshape(-1, len(self._config.channels))[:count])
        wanted, tracked = self._config.cycles_per_window, []
        while self._gatherer.cycles_ready(self._tracker.stride) >= wanted:
            tracked.append(self._track(wanted))
            if len(tracked) == _BATCH_WINDOWS:
                self._measure(tracked)
                tracked = []
        if tracked:
            self._measure(tracked)

    def skip(self, lost_frames: int) -> None:
        self.finish()
        self._gatherer.restart(lost_frames)
        self._overrun = True

    def finish(self) -> None:
        if count := self._gatherer.cycles_ready(self._tracker.stride):
            self._measure([self._track(count)])
        self._gatherer.restart(0)

    def _track(self, count: int) -> tuple[Cycles, Window, _Loop]:
        tracker, window = self._tracker, Window(self._config)
        cycles = self._gatherer.take(count, tracker.stride)
        window.start_frame, window.cycles = cycles.start_frame, count
        window.duration_s = period_s(tracker.stride, self._p) * count
        window.glitches = self._glitches.mend(cycles)
        tracker.update(cycles)
        window.frequency_hz = tracker.frequency_hz
        if not tracker.locked:
            # Dead voltages need no lock for their offsets, so this window's RMS values cannot wait.
            self._spectrum.update([cycles], points_of([cycles]), [tracker.slip], [window])
        if tracker.locked or all(self._dead(window)):
            self._gatherer.follow_offsets(cycles)
        return cycles, window, self._loop_now()

    def _loop_now(self) -> _Loop:
        return _Loop(self._tracker.stride, self._tracker.locked, self._tracker.slip, self._gatherer.offsets)

    def _measure(self, tracked: _Tracked) -> None:
        """The windows follow each other without a gap, and have the same number of cycles."""
        batch, windows, loops = map(list, zip(*tracked, strict=True))
        slips = [loop.slip for loop in loops]
        points = points_of(batch)
        spectra = self._spectrum.update(batch, points, slips, windows)
        self._half_cycles.update(points, batch[0].fresh, slips, windows)
        for cycles, window, loop in tracked:
            self._flag(cycles, window, loop.locked)
        if self._on_points:
            self._on_points(windows, slips, points)
        flicker_states = self._flickermeter.update(batch, points, windows)
        for cycles, window, loop in tracked:
            self._mark_spoiled(cycles, window, loop.locked)

        estimators = self._estimators(tracked, batch, spectra)
        for (cycles, window, loop), flicker_state, *_ in zip(
            tracked, flicker_states, *estimators, strict=True
        ):
            self._table = cycles.table
            self._window, self._loop, self._flicker_state = window, loop, flicker_state
            self._on_window(window)

    def _estimators(self, tracked: _Tracked, batch: list[Cycles], spectra: Array) -> list[Iterator[None]]:
        """The supply's impedance and the flicker's direction, which take whole windows only."""
        if batch[0].count != self._config.cycles_per_window:
            return []
        phasors, windows = phasors_of(batch, self._factors, self._p), [window for _, window, _ in tracked]
        # A fault on one phase moves the others too.
        edges = np.any([direction.edges(batch[0].fresh, phasors) for direction in self._directions], axis=0)
        steady = ~edges & [loop.locked for _, _, loop in tracked]
        directions = [direction.follow(phasors, windows, steady) for direction in self._directions]
        supply = self._follow_supply(tracked, batch, phasors, spectra)
        return [supply, map(self._edges.add, edges.tolist()), *directions]

    def _follow_supply(
        self, tracked: _Tracked, batch: list[Cycles], phasors: Phasors, spectra: Array
    ) -> Iterator[None]:
        rows, swings_a = self._changes.follow(batch, phasors)
        fundamentals = spectra[..., 0].transpose(1, 2, 0).reshape(len(batch), -1)
        lines, swings = self._p.scalars(fundamentals), self._p.scalars(swings_a)
        for index, (cycles, window, loop) in enumerate(tracked):
            self._fit.select(batch, index, rows[index])
            self._direct.select(batch, index, spectra)
            found = lines[index], swings[index]
            self.supply.take_window(
                window.start_frame, loop.locked, window.clipped_channels, *found, any(cycles.spoiled)
            )
            yield

    def _dead(self, window: Window) -> list[bool]:
        return [phase.urms_v < self._dead_v for phase in window.phases]

    def _flag(self, cycles: Cycles, window: Window, locked: bool) -> None:
        for bits in cycles.clipped:
            window.clipped_channels |= bits
        dead = self._dead(window)
        window.dead_phases = sum(1 << index for index, is_dead in enumerate(dead) if is_dead)
        window.flags = (
            flags.OVERRUN * self._overrun
            | flags.CLIPPED * bool(window.clipped_channels)
            | flags.NO_ADC * cycles.stuck
            | flags.DEAD * any(dead)
            | flags.UNLOCKED * (not locked and not all(dead))
        )
        self._overrun = False

    def _mark_spoiled(self, cycles: Cycles, window: Window, locked: bool) -> None:
        spoiled = cycles.clipped
        # A voltage that moves by a quarter within a window is a fault, which moves every phase's current.
        levels = (self._p.scalars(phase.half_cycle_rms_v) for phase in window.phases)
        if not locked or any(min(level) * 4 < max(level) * 3 for level in levels):
            spoiled = [_ALL_CHANNELS] * cycles.count
        earlier = [_ALL_CHANNELS] * HISTORY if cycles.fresh else self._spoiled[-HISTORY:]
        cycles.spoiled = self._spoiled = earlier + spoiled

    def phasor(self, channel: int, cycle: int) -> tuple[int, int]:
        """See window.EARLIER_CYCLES."""
        re, im = whole_cycle(self._table[channel, HISTORY + cycle]) // (
            2 * HALF_CYCLE_GAIN // flags.PHASOR_GAIN
        )
        return int(re), int(im)

    def impedance(self, phase: int) -> dict[str, Any]:
        found = impedance.describe(
            self.supply, phase, self.real, self._config.mains_hz, self._window.start_frame
        )
        return impedance.add_correlation(found, self._directions[phase].scatter, self.real)

    def flicker_verdict(self, load: int, span: int = LIVE) -> dict[str, Any]:
        sides = self._directions[load % self._config.phase_count].sides
        return flicker.verdict(sides, load, span, self._edges, self.supply, self._config, self.real)

    def flicker(self, load: int, span: int = LIVE) -> dict[str, Any]:
        """The verdict with its "flicker_methods"."""
        index, phase = divmod(load, self._config.phase_count)
        side = self._directions[phase].sides[index]
        return add_methods(self.flicker_verdict(load, span), side, span, self._config.mains_hz, self.real)

    def close_interval(self) -> list[dict[str, Any]]:
        """Each load's flicker verdict since the last call."""
        verdicts = [self.flicker_verdict(load, INTERVAL) for load in range(self._config.load_count)]
        for direction in self._directions:
            for side in direction.sides:
                side.close_interval()
        self._edges.close_interval()
        return verdicts

    def state(self) -> dict[str, list[Any]]:
        """Everything that one window hands to the next, under the firmware's names."""
        state: dict[str, Any] = {
            "tracker": [self._loop.stride, int(self._loop.locked), self._loop.slip],
            "offsets": list(self._loop.offsets),
        }
        names = "phase0", "phase1", "phase2", "neutral"
        for name, conductor in zip(names, self.supply.conductors, strict=False):
            found = [[*each.estimate, each.steps, each.votes] for each in conductor.candidates]
            state[f"{name}.settled"] = found[0] if found else []
            state[f"{name}.rival"] = [value for rival in found[1:] for value in rival]
            state[f"{name}.recent"] = list(conductor.recent or ())
            state[f"{name}.dispersion"] = [conductor.dispersion]
            state[f"{name}.result"] = list(conductor.result or ())
        for phase, direction in enumerate(self._directions):
            source = self.supply.sources[phase]
            parts: dict[str, Iterable[Any]] = {
                "source": [*self.supply.source_v(phase), source.wander_v],
                "terminal": source.terminal,
                "flickermeter": self._flicker_state(phase),
                "variances": self._fit.noise[phase],
                "weighting": direction.states.transpose(1, 0, 2).flat,
                "scatter": [*direction.scatter.moments, *direction.scatter.means],
            }
            for index, side in enumerate(direction.sides):
                sums, trend = side.sums_over(LIVE) + side.sums_over(INTERVAL, SIDEBAND_SQUARES), side.trend
                parts[f"load{index}"] = sums + side.energy + trend.mean + trend.variance + trend.covariance
            state |= {f"phase{phase}.{name}": list(values) for name, values in parts.items()}
        return state
