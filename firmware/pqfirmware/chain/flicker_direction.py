"""Sets one phase's lamp-weighted voltage against each of its loads' currents."""

from ulab import numpy as np

from ..arrays.routine import Routines
from ..config import Config
from ..window import FLICKER_SUMS, VV, Window
from . import filters, flicker_sidebands
from .arithmetic import SMALL, SMALL_SQUARED, elements, flushed, inner, size, summed
from .flicker_power import add_flicker_energy, flicker_power_w
from .flicker_sums import (
    ENERGY,
    LATEST,
    MEANS,
    OPEN_INTERVAL,
    SECOND,
    Scatter,
    Side,
    remember,
    scatter_moments,
)
from .phasors import BOUNDARY, IM, RE, Phasors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MEAN_WINDOWS = 64
_URMS_V, _DURATION_S, _WINDOWS = 0, 1, 2  # what a window's routine is given; the last counts for the means


def _amplitudes(xp: "Any", halves: np.ndarray, sizes: np.ndarray, extremes: np.ndarray) -> None:
    sizes[:] = size(xp, halves[RE], halves[IM])
    extremes[0], extremes[1] = xp.lowest(sizes), xp.highest(sizes)


def _series(xp: "Any", sizes: np.ndarray, voltage: np.ndarray, loads: list, all_phases: list) -> list:
    """The voltage's amplitude; each load's p, d and m (see pqfirmware.window); and the neutral's p and d."""
    cosine, sine = voltage[RE] / sizes, voltage[IM] / sizes
    series = [sizes]
    for index, current in enumerate(loads + ([summed(all_phases)] if all_phases else [])):
        series.append(inner(current[RE], current[IM], cosine, sine))
        series.append(inner(current[BOUNDARY] - current[IM], current[RE], cosine, sine))
        if index < len(loads):
            series.append(size(xp, current[RE], current[IM]))
    return series


def _settle(
    xp: "Any", loads: int, sections: np.ndarray, states: np.ndarray, sizes: np.ndarray, *halves: np.ndarray
) -> None:
    """Start the filters as if the first half cycle had always been there."""
    firsts = [values[:, :1] for values in halves]
    states[1::2] = 0.0
    for index, first in enumerate(
        _series(xp, sizes[:1], firsts[0], firsts[1 : 1 + loads], firsts[1 + loads :])
    ):
        states[2 * index] = first[0] * -sections[0, 0]


def _add_window(
    xp: "Any",
    loads: int,
    sections: np.ndarray,
    table: np.ndarray,
    states: np.ndarray,
    given: np.ndarray,
    sizes: np.ndarray,
    halves: np.ndarray,
    cycles: np.ndarray,
    scatter: np.ndarray,
    *currents: np.ndarray,
) -> None:
    """`currents` has each load's halves, cycles and sums; then, on four wires, every phase's halves."""
    own, urms_v, windows = list(currents)[: 3 * loads], given[_URMS_V], given[_WINDOWS]
    series = _series(xp, sizes, halves, own[0::3], list(currents)[3 * loads :])
    weighted = [xp.filtered(sections, values, states[2 * k : 2 * k + 2]) for k, values in enumerate(series)]
    v, ps, ds = weighted[0], weighted[1 : 3 * loads : 3], weighted[2 : 3 * loads : 3]
    neutral = tuple(xp.dot(v, part) for part in weighted[1 + 3 * loads :]) or (0, 0)
    lines_re, lines_im = flicker_sidebands.lines(xp, table, halves)
    squares = inner(lines_re, lines_im, lines_re, lines_im)
    cycle_v = size(xp, cycles[RE, 1:], cycles[IM, 1:])
    site_p, site_d = summed(ps), summed(ds)
    for index in range(loads):
        current, current_cycles, sums = own[3 * index : 3 * index + 3]
        p, d, m = weighted[1 + 3 * index : 4 + 3 * index]
        pairs = (v, v), (v, p), (v, d), (p, site_p), (p, site_d), (d, site_d)
        means = xp.vector(tuple(xp.dot(left, right) for left, right in pairs) + neutral) / len(v)
        means, power_w = flushed(means, SMALL_SQUARED), flushed(flicker_power_w(xp, v, m), SMALL_SQUARED)
        p_w, q_var, irms_a = sums[LATEST + 1], sums[LATEST + 2], sums[LATEST + 3]
        per_w = means[VV] / (urms_v * urms_v)
        levels = xp.vector((power_w, urms_v, irms_a, 1, per_w * p_w, per_w * q_var))
        powers = inner(lines_re, lines_im, *flicker_sidebands.lines(xp, table, current))
        cycle_a = size(xp, current_cycles[RE, 1:], current_cycles[IM, 1:])
        spread = scatter_moments(xp, sums[MEANS:ENERGY], windows, cycle_v, cycle_a)
        new, interval = xp.concatenate((means, levels, squares, powers, spread)), sums[OPEN_INTERVAL:]
        remember(sums[:FLICKER_SUMS], new)
        interval[:FLICKER_SUMS] = flushed(interval[:FLICKER_SUMS] + new, SMALL_SQUARED)
        add_flicker_energy(sums[ENERGY:LATEST], power_w, given[_DURATION_S])
        sums[LATEST] = means[VV]
        sums[SECOND:OPEN_INTERVAL] = sums[SECOND:OPEN_INTERVAL] + sums[LATEST:SECOND]
    if loads > 1:
        site = summed(own[1::3])
        cycle_a = size(xp, site[RE, 1:], site[IM, 1:])
        remember(scatter[:3], scatter_moments(xp, scatter[3:], windows, cycle_v, cycle_a))
    states[:] = flushed(states, SMALL)


class Direction:
    def __init__(
        self,
        config: Config,
        phase: int,
        phasors: "list[Phasors]",
        table: np.ndarray,
        window: Window,
        routines: Routines,
    ) -> None:
        self._window, self._voltage_values = window, window.phases[phase]
        self._load_values = [window.loads[load] for load in config.loads_of(phase)]
        self._lowest_v = float(config.nominal_v) / 2
        channels = [config.phase_count + load for load in config.loads_of(phase)]
        self._channel_bits = sum(1 << channel for channel in [phase] + channels)
        steps_a = [abs(float(config.scales[channel])) for channel in channels]
        self.sides = [Side(step_a, routines) for step_a in steps_a]
        self.scatter = self.sides[0].scatter if len(steps_a) == 1 else Scatter(np.zeros(5), steps_a[0])
        all_phases = tuple(each.halves for each in phasors[3:]) if config.phase_count == 3 else ()
        # Two rows for each of the series.
        self.states = np.zeros((2 + 6 * len(steps_a) + (4 if all_phases else 0), 2))
        sizes = np.zeros(2 * config.cycles_per_window)
        extremes, given = routines.shared("extremes", 2), routines.shared("given", 3)
        self._sizes, self._extremes, self._given = elements(sizes), elements(extremes), elements(given)
        sections = routines.shared("weighting", (2, 6))
        sections[:] = np.array(filters.half_cycle_weighting(config))
        self._running = self._live = False
        voltage = phasors[phase]
        self._amplitudes = routines.make(_amplitudes, (voltage.halves, sizes, extremes))
        buffers: tuple = (sections, table, self.states, given)
        buffers += (sizes, voltage.halves, voltage.cycles, self.scatter.sums)
        for channel, side in zip(channels, self.sides):
            buffers += (phasors[channel].halves, phasors[channel].cycles, side.sums)
        self._add_window = routines.make(_add_window, buffers + all_phases, len(channels))
        halves = tuple(phasors[channel].halves for channel in [phase] + channels) + all_phases
        self._settle = routines.make(_settle, (sections, self.states, sizes) + halves, len(channels))

    def sees_edge(self, fresh: bool) -> bool:
        """The edge of a dip or a swell is an event, not flicker, and would outweigh minutes of it."""
        last_v = self._sizes[-1]
        self._amplitudes.run()
        lowest, highest = self._extremes
        if fresh:
            self._running = False
        else:
            lowest, highest = min(lowest, last_v), max(highest, last_v)
        self._live = lowest >= self._lowest_v
        return highest >= self._lowest_v and lowest * 10 < highest * 9

    def update(self, steady: bool) -> None:
        """After `sees_edge`. `steady` is false if the tracker is unlocked, or any phase saw an edge."""
        running = self._running
        self._running = steady and self._live and not self._window.clipped_channels & self._channel_bits
        if not self._running:
            return
        windows = self.scatter.windows = min(self.scatter.windows + 1, _MEAN_WINDOWS)
        given = self._given
        given[_URMS_V], given[_DURATION_S] = self._voltage_values.urms_v, self._window.duration_s
        given[_WINDOWS] = windows
        for side, load in zip(self.sides, self._load_values):
            sums = elements(side.sums)
            sums[LATEST + 1], sums[LATEST + 2], sums[LATEST + 3] = load.p_w, load.q_var, load.irms_a
        if not running:
            self._settle.run()
        self._add_window.run()
        for side in self.sides:
            side.trend.count_window()
