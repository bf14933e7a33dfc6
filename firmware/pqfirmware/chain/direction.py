"""Sets one phase's lamp-weighted voltage against each of its loads' currents."""

from ulab import numpy as np

from ..arrays.routine import Routines
from ..config import Config
from ..findings.flicker import VM, VV
from ..window import Window
from . import arithmetic, filters, sidebands
from .arithmetic import SMALL, SMALL_SQUARED, elements, flushed, inner, size
from .moments import ENERGY, LATEST, MEANS, SECOND, Scatter, Side, remember, scatter_moments
from .phasors import Phasors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MEAN_WINDOWS = 64


def _amplitudes(xp: "Any", halves: np.ndarray, sizes: np.ndarray, extremes: np.ndarray) -> None:
    sizes[:] = size(xp, halves[0], halves[1])
    extremes[0], extremes[1] = xp.lowest(sizes), xp.highest(sizes)


def _series(xp: "Any", sizes: np.ndarray, voltage: np.ndarray, currents: "Any") -> list:
    """The voltage's amplitude, then the loads' active currents, rates of change, and magnitudes."""
    cosine, sine = voltage[0] / sizes, voltage[1] / sizes
    series = [sizes] + [inner(current[0], current[1], cosine, sine) for current in currents]
    series += [inner(current[2] - current[1], current[0], cosine, sine) for current in currents]
    return series + [size(xp, current[0], current[1]) for current in currents]


def _settle(
    xp: "Any", sections: np.ndarray, states: np.ndarray, sizes: np.ndarray, *halves: np.ndarray
) -> None:
    """Start the filters as if the first half cycle had always been there."""
    firsts = [values[:, :1] for values in halves]
    states[1::2] = 0.0
    for index, first in enumerate(_series(xp, sizes[:1], firsts[0], firsts[1:])):
        states[2 * index] = first[0] * -sections[0, 0]


def _add_window(
    xp: "Any",
    sections: np.ndarray,
    table: np.ndarray,
    states: np.ndarray,
    given: np.ndarray,
    sizes: np.ndarray,
    halves: np.ndarray,
    cycles: np.ndarray,
    summed: np.ndarray,
    scatter: np.ndarray,
    *loads: np.ndarray,
) -> None:
    """`given` is Urms, the duration, and the windows in the means. Each load has halves, cycles and sums."""
    series = _series(xp, sizes, halves, list(loads)[0::3])
    weighted = [xp.filtered(sections, values, states[2 * k : 2 * k + 2]) for k, values in enumerate(series)]
    count = len(loads) // 3
    v, ps, ds, ms = weighted[0], weighted[1 : 1 + count], weighted[1 + count : -count], weighted[-count:]
    lines_re, lines_im = sidebands.lines(xp, table, halves)
    squares = inner(lines_re, lines_im, lines_re, lines_im)
    cycle_v = size(xp, cycles[0, 1:], cycles[1, 1:])
    site_p, site_d = arithmetic.summed(ps), arithmetic.summed(ds)
    for index in range(count):
        current, current_cycles, sums = loads[3 * index : 3 * index + 3]
        p, d, m = ps[index], ds[index], ms[index]
        pairs = (v, v), (v, p), (v, d), (v, m), (p, site_p), (p, site_d), (d, site_d)
        means = flushed(
            xp.vector(tuple(xp.dot(left, right) for left, right in pairs)) / len(v), SMALL_SQUARED
        )
        powers = inner(lines_re, lines_im, *sidebands.lines(xp, table, current))
        cycle_a = size(xp, current_cycles[0, 1:], current_cycles[1, 1:])
        spread = scatter_moments(xp, sums[MEANS:ENERGY], given[2], cycle_v, cycle_a)
        levels = xp.vector((given[0], sums[LATEST + 3], 1))
        remember(sums[:MEANS], xp.concatenate((means, levels, squares, powers, spread)))
        added = means[VM] * given[1] + sums[ENERGY + 1]
        energy = sums[ENERGY] + added
        sums[ENERGY + 1] = added - (energy - sums[ENERGY])
        sums[ENERGY], sums[LATEST] = energy, means[VV]
        sums[SECOND:] = sums[SECOND:] + sums[LATEST:SECOND]
    if count > 1:
        cycle_a = size(xp, summed[0, 1:], summed[1, 1:])
        remember(scatter[:3], scatter_moments(xp, scatter[3:], given[2], cycle_v, cycle_a))
    states[:] = flushed(states, SMALL)


class Direction:
    def __init__(
        self,
        config: Config,
        phase: int,
        phasors: "list[Phasors]",
        summed: np.ndarray,
        table: np.ndarray,
        window: Window,
        routines: Routines,
    ) -> None:
        self._window, self._voltage_values = window, window.phases[phase]
        self._load_values = [window.loads[load] for load in config.loads_of(phase)]
        self._lowest_v = float(config.nominal_v) / 2
        channels = [config.phase_count + load for load in config.loads_of(phase)]
        steps_a = [abs(float(config.scales[channel])) for channel in channels]
        self.sides = [Side(step_a, routines) for step_a in steps_a]
        self.scatter = self.sides[0].scatter if len(steps_a) == 1 else Scatter(np.zeros(5), steps_a[0])
        # Two rows for each of the series.
        self.states = np.zeros((2 + 6 * len(steps_a), 2))
        sizes = np.zeros(2 * config.cycles_per_window)
        extremes, given = routines.shared("extremes", 2), routines.shared("given", 3)
        self._sizes, self._extremes, self._given = elements(sizes), elements(extremes), elements(given)
        sections = routines.shared("weighting", (2, 6))
        sections[:] = np.array(filters.half_cycle_weighting(config))
        self._running = False
        voltage = phasors[phase]
        self._amplitudes = routines.make(_amplitudes, (voltage.halves, sizes, extremes))
        buffers: tuple = (sections, table, self.states, given)
        buffers += (sizes, voltage.halves, voltage.cycles, summed, self.scatter.sums)
        for channel, side in zip(channels, self.sides):
            buffers += (phasors[channel].halves, phasors[channel].cycles, side.sums)
        self._add_window = routines.make(_add_window, buffers)
        halves = tuple(phasors[channel].halves for channel in [phase] + channels)
        self._settle = routines.make(_settle, (sections, self.states, sizes) + halves)

    def interrupt(self) -> None:
        self._running = False

    def update(self) -> None:
        last_v = self._sizes[-1]
        self._amplitudes.run()
        lowest, highest = self._extremes
        if self._running:
            lowest, highest = min(lowest, last_v), max(highest, last_v)
        # The edge of a dip or a swell is an event, not flicker, and would outweigh minutes of it.
        if lowest < self._lowest_v or lowest * 10 < highest * 9:
            self.interrupt()
            return
        windows = self.scatter.windows = min(self.scatter.windows + 1, _MEAN_WINDOWS)
        given = self._given
        given[0], given[1], given[2] = self._voltage_values.urms_v, self._window.duration_s, windows
        for side, load in zip(self.sides, self._load_values):
            sums = elements(side.sums)
            sums[LATEST + 1], sums[LATEST + 2], sums[LATEST + 3] = load.p_w, load.q_var, load.irms_a
            side.scatter.windows = windows
        if not self._running:
            self._settle.run()
        self._add_window.run()
        self._running = True
        for side in self.sides:
            side.trend.count_window()
