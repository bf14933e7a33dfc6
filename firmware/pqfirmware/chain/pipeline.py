"""Runs the stages on each window."""

from .. import kernels
from .. import window as flags
from ..arrays.routine import Routines
from ..config import Config
from ..findings import flicker, impedance
from ..findings.supply import SupplyEstimator
from ..window import INTERVAL, LIVE, Window
from . import flicker_sidebands, tables
from .cycles import ALL_CHANNELS, HISTORY, CycleGatherer, reserve
from .flicker_direction import Direction
from .flickermeter import Flickermeter, LampFilters
from .glitches import Glitches
from .half_cycles import HalfCycleRms
from .impedance_changes import Changes
from .impedance_direct import DirectFit
from .impedance_fit import ChangeFit
from .phasors import Factors, Phasors
from .rls import Estimate, Source
from .spectrum import Spectrum
from .tracker import Tracker, period_s

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def _tables(config: Config, routines: Routines) -> tuple:
    """The sidebands' table, and the kernels' constants, which machine code can read from the shelf."""
    sines = tables.sines_q24()
    sidebands = routines.shelved_floats("sidebands", flicker_sidebands.table(config, sines))
    turns = tables.window_turns(config.cycles_per_window)
    constants = [sines, tables.half_cycle_basis(sines), tables.lagrange_taps(), turns]
    if kernels.NAME == "thumb":
        constants = list(map(routines.shelved, ("sines", "basis", "taps", "turns"), constants))
    return sidebands, constants


class Chain:
    """Takes interleaved int16 frames at 12.8 kS/s, and calls `on_window` for every 10 or 12 cycles."""

    real = float

    def __init__(
        self,
        config: Config,
        on_window: "Callable[[Window], None]",
        shelve: "Any" = None,
        traces: bool = True,
        current_subgroups: bool = True,
        workspace: "Any" = None,
    ) -> None:
        """Without `current_subgroups`, currents get single lines. For the other options see Routines."""
        self._config, self._on_window = config, on_window
        window = self._window = Window(config)
        self.current_subgroups = current_subgroups
        flanked = len(config.channels) if current_subgroups else config.phase_count
        routines = Routines(shelve, traces, (config.layout, config.mains_hz, flanked), workspace)
        if workspace and traces:  # the tracer can then spare the room
            reserve(routines.lasting)
        table, constants = routines.once("tables", lambda: _tables(config, routines))
        gatherer = self._gatherer = CycleGatherer(config, flanked, constants, routines.lasting)
        factors, phases = Factors(config), range(config.phase_count)
        factors.shelve(routines)
        phasors = self._phasors = [
            Phasors(config, k, factors, gatherer, routines) for k in range(len(config.channels))
        ]
        self._tracker = Tracker(config, phasors[: config.phase_count], routines)
        spectrum = self._spectrum = Spectrum(config, factors, gatherer, window, routines)
        self._half_cycles = HalfCycleRms(config, factors, gatherer, window, routines)
        lamp = self._lamp = LampFilters(config)
        self._flickermeters = [
            Flickermeter(config, k, factors, lamp, gatherer, window, routines) for k in phases
        ]
        self._edges = flicker.Edges()
        self._glitches = Glitches(config, gatherer)
        changes = self._changes = Changes(config, phasors[config.phase_count :], routines)
        fit = self._fit = ChangeFit(config, factors, gatherer, changes.rows, routines)
        direct = DirectFit(config, gatherer, spectrum, routines)
        sources = [Source(float(config.nominal_v)) for _ in phases]
        self.supply = SupplyEstimator(config, float, fit, direct, Estimate, sources)
        self._directions = [Direction(config, k, phasors, table, window, routines) for k in phases]
        # The routines run only between close_window and open_window, when the fold is not in use.
        gatherer.fold_into(routines.finish(gatherer.fold_words))
        spectrum.take_flanks_from(gatherer)
        self._dead_v = float(config.nominal_v) / 20
        self._overrun = False
        self._room: Any = None

    def room(self) -> memoryview:
        """Frames that are put here need no copying by the next `feed`. There is room for one at least."""
        self._room = self._gatherer.room(self._tracker.stride)
        return self._room

    def feed(self, frames: "Any", count: int) -> None:
        if frames is self._room:
            self._take(count)
            return
        channels = len(self._config.channels)
        codes = memoryview(frames)[: count * channels]
        while len(codes):
            room = self.room()[: len(codes)]
            room[:], codes = codes[: len(room)], codes[len(room) :]
            self._take(len(room) // channels)

    def _take(self, count: int) -> None:
        gatherer, self._room = self._gatherer, None
        gatherer.take(count, self._tracker.stride)
        if gatherer.count == self._config.cycles_per_window:
            self._measure()

    def skip(self, lost_frames: int) -> None:
        self.finish()
        self._gatherer.restart(lost_frames)
        self._overrun = True

    def finish(self) -> None:
        self._room = None
        try:
            if self._gatherer.count:
                self._measure()
        except MemoryError:  # a short window runs on ulab. Without room for that, it becomes part of the gap
            self._gatherer.open_window()
        self._gatherer.restart(0)

    def _measure(self) -> None:
        gatherer, window, tracker = self._gatherer, self._window, self._tracker
        gatherer.close_window()
        window.start_frame, window.cycles = gatherer.start_frame, gatherer.count
        window.duration_s = period_s(tracker.stride) * gatherer.count
        window.glitches = self._glitches.mend()
        for phasors in self._phasors:
            phasors.update(gatherer)
        tracker.update(gatherer)
        window.frequency_hz = tracker.frequency_hz
        self._spectrum.update(gatherer, tracker.slip)
        self._flag()
        self._lamp.follow(gatherer)
        self._half_cycles.update(gatherer, tracker.slip)
        for flickermeter in self._flickermeters:
            flickermeter.update(gatherer)
        if not window.flags & flags.UNLOCKED:
            gatherer.follow_offsets()
        if not tracker.locked or self._half_cycles.saw_fault():
            gatherer.spoiled[HISTORY : HISTORY + gatherer.count] = [ALL_CHANNELS] * gatherer.count
        if gatherer.count == self._config.cycles_per_window:
            self._estimate()
        try:
            self._on_window(window)
        finally:
            gatherer.open_window()

    def _estimate(self) -> None:
        window, locked, fresh = self._window, self._tracker.locked, self._gatherer.fresh
        swings_a, phasors = self._changes.update(self._gatherer), self._spectrum.fundamentals
        self.supply.take_window(
            window.start_frame, locked, window.clipped_channels, phasors, swings_a, self._changes.spoiled
        )
        # A fault on one phase moves the others too.
        edges = [direction.sees_edge(fresh) for direction in self._directions]
        self._edges.add(any(edges))
        for direction in self._directions:
            direction.update(locked and not any(edges))

    def _flag(self) -> None:
        gatherer, window = self._gatherer, self._window
        clipped = dead = 0
        for cycle in range(HISTORY, HISTORY + gatherer.count):
            clipped |= gatherer.spoiled[cycle]
        for index, phase in enumerate(window.phases):
            dead |= (phase.urms_v < self._dead_v) << index
        window.clipped_channels, window.dead_phases = clipped, dead
        window.flags = (
            flags.OVERRUN * self._overrun
            | flags.CLIPPED * bool(clipped)
            | flags.NO_ADC * gatherer.stuck
            | flags.DEAD * bool(dead)
            | flags.UNLOCKED * (not self._tracker.locked and dead + 1 != 1 << len(window.phases))
        )
        self._overrun = False

    def phasor(self, channel: int, cycle: int) -> "tuple[int, int]":
        """See window.EARLIER_CYCLES."""
        return self._gatherer.phasor(channel, cycle)

    def impedance(self, phase: int) -> dict:
        found = impedance.describe(self.supply, phase, float, self._config.mains_hz, self._window.start_frame)
        return impedance.add_correlation(found, self._directions[phase].scatter, float)

    def flicker_verdict(self, load: int, span: int = LIVE) -> dict:
        sides = self._directions[load % self._config.phase_count].sides
        return flicker.verdict(sides, load, span, self._edges, self.supply, self._config, float)

    def flicker(self, load: int, span: int = LIVE) -> dict:
        """The verdict with its "flicker_methods", which a board that only measures has no room for."""
        from ..findings.flicker_methods import add_methods

        index, phase = divmod(load, self._config.phase_count)
        side = self._directions[phase].sides[index]
        return add_methods(self.flicker_verdict(load, span), side, span, self._config.mains_hz, float)

    def close_interval(self) -> list:
        """Each load's flicker verdict since the last call."""
        verdicts = [self.flicker_verdict(load, INTERVAL) for load in range(self._config.load_count)]
        for direction in self._directions:
            for side in direction.sides:
                side.close_interval()
        self._edges.close_interval()
        return verdicts

    def state(self) -> dict:
        """What one window hands to the next, for `pqmeter verify`."""
        # Imported on use: a board that only measures has no room for it.
        from .state import of_chain

        stages = self._gatherer, self._tracker, self._flickermeters, self._fit
        return of_chain(*stages, supply=self.supply, directions=self._directions)
