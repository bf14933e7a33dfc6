"""The running sums behind the flicker share, the four methods, and Małyszko's ratios."""

from collections.abc import Iterator

import numpy as np

from pqfirmware.config import Config
from pqfirmware.lamp import SIDEBANDS
from pqfirmware.window import FLICKER_POWER, FLICKER_SUMS, INTERVAL, LIVE, VV, LoadValues, Window
from pqmeter.reference import filters
from pqmeter.reference.arithmetic import Array, Precision, Real, cascade, flushed, summed, total
from pqmeter.reference.cycles import POINTS, sines_q24
from pqmeter.reference.phasors import Phasors

_MEMORY_WINDOWS = 256
_MEAN_WINDOWS = 64
_TREND_SECONDS = 600
# Rows of (v, p, d, m, all loads' p and d, the neutral's p and d) whose products are VV to FLICKER_POWER.
_LEFT, _RIGHT = np.array([[0, 0, 0, 1, 1, 2, 0, 0, 0], [0, 1, 2, 4, 5, 5, 6, 7, 3]])


def _remember(old: Real, new: Real) -> Real:
    return old * (1 - 1 / _MEMORY_WINDOWS) + new + 2.0**-40 - 2.0**-40  # as `flushed`


class Scatter:
    """Moments of each cycle's U and I about their slow means, for method II and Małyszko's ratios."""

    def __init__(self, p: Precision, current_step_a: Real) -> None:
        self._p = p
        # A current varies if it moves by more than the ADC's step.
        self.least_a2 = current_step_a * current_step_a
        self.moments = [p.real(0)] * 3
        self.means = [p.real(0)] * 2
        self.windows = 0

    def follow(self, voltage_current: Array) -> tuple[Array, Iterator[None]]:
        """Each window's own moments from [window][U, I][cycle], and an iterator that takes them in."""
        p, count = self._p, voltage_current.shape[2]
        (mean_u, mean_i), windows, means = self.means, self.windows, []
        for u, i in p.scalars(total(voltage_current) / count):
            windows = min(windows + 1, _MEAN_WINDOWS)
            mean_u = flushed(mean_u + (u - mean_u) / windows, 20)
            mean_i = flushed(mean_i + (i - mean_i) / windows, 20)
            means.append([mean_u, mean_i])
        deviations = voltage_current - p.array(means)[..., None]
        moments = total(deviations.take([0, 0, 1], 1) * deviations.take([0, 1, 1], 1)) / count
        return moments, self._take_in(means, p.scalars(moments))

    def _take_in(self, means: list[list[Real]], moments: list[list[Real]]) -> Iterator[None]:
        for mean, new in zip(means, moments, strict=True):
            self.means = mean
            self.windows = min(self.windows + 1, _MEAN_WINDOWS)
            self.moments = list(map(_remember, self.moments, new))
            yield


class LevelCorrelation:
    """Method I: each second's flicker level against its P, Q and I."""

    def __init__(self, p: Precision) -> None:
        self._p = p
        self._sums = [p.real(0)] * 4
        self._windows = self.seconds = 0
        self.mean, self.variance, self.covariance = ([p.real(0)] * 4 for _ in range(3))

    def update(self, flicker_v2: Real, load: LoadValues) -> None:
        v2, p_w, q_var, irms_a = self._sums
        self._sums = [v2 + flicker_v2, p_w + load.p_w, q_var + load.q_var, irms_a + load.irms_a]
        self._windows += 1
        if self._windows < 5:
            return
        second = [value / 5 for value in self._sums]
        second[0] = self._p.sqrt(second[0])
        self._sums, self._windows = [self._p.real(0)] * 4, 0
        self.seconds = min(self.seconds + 1, _TREND_SECONDS)
        gain = 1 / self._p.real(self.seconds)
        changes = [value - mean for value, mean in zip(second, self.mean, strict=True)]
        for k, change in enumerate(changes):
            self.mean[k] = flushed(self.mean[k] + change * gain, 20)
            self.variance[k] = flushed((self.variance[k] + change * change * gain) * (1 - gain), 40)
            self.covariance[k] = flushed((self.covariance[k] + change * changes[0] * gain) * (1 - gain), 40)


class Side:
    """What is known of one load's part in the flicker."""

    def __init__(self, p: Precision, phase: int, load: int, current_step_a: Real) -> None:
        self._p, self._phase, self._load = p, phase, load
        self._sums = p.zeros(2, FLICKER_SUMS)  # in one array, which halves the work of a window
        (self._live, self._interval), self._earlier = self._sums, p.zeros(FLICKER_SUMS)
        self._keeping = p.array([[1 - 1 / _MEMORY_WINDOWS], [1]]).repeat(FLICKER_SUMS, 1)
        self._small = np.full_like(self._sums, 2.0**-40)
        self.energy = [p.real(0), p.real(0)]  # a sum and what rounding took from it
        self.trend = LevelCorrelation(p)
        self.scatter = Scatter(p, current_step_a)

    def sums_over(self, span: int, count: int = FLICKER_SUMS) -> list[Real]:
        if span == LIVE:
            return self._p.scalars(self._live[:count])
        sums = self._interval if span == INTERVAL else self._interval + self._earlier
        return self._p.scalars(sums[:count])

    def close_interval(self) -> None:
        self._earlier += self._interval
        self._interval[:] = 0

    def follow(
        self, rows: Array, squares: Array, powers: Array, cycle_sizes: Array, windows: list[Window]
    ) -> Iterator[None]:
        """Take in [window][row][half cycle], the sidebands and the cycles' U and I. Yield after each."""
        p = self._p
        means = flushed(total(rows.take(_LEFT, 1) * rows.take(_RIGHT, 1)) / rows.shape[2], 40)
        loads = [window.loads[self._load] for window in windows]
        urms_v = p.array([window.phases[self._phase].urms_v for window in windows])
        irms_a, p_w, q_var = p.array([(load.irms_a, load.p_w, load.q_var) for load in loads]).T
        per_w = means[:, VV] / (urms_v * urms_v)
        levels = np.stack([urms_v, irms_a, np.ones_like(urms_v), per_w * p_w, per_w * q_var], axis=1)
        spreads, updates = self.scatter.follow(cycle_sizes)
        news = np.concatenate([means, levels, squares, powers, spreads], axis=1)[:, None].repeat(2, 1)
        for window, mean, new, _ in zip(windows, p.scalars(means), news, updates, strict=True):
            self._sums *= self._keeping
            self._sums += new
            self._sums += self._small  # as `flushed`, in place
            self._sums -= self._small
            self._add_flicker_energy(mean[FLICKER_POWER], window.duration_s)
            self.trend.update(mean[VV], window.loads[self._load])
            yield

    def _add_flicker_energy(self, power_w: Real, duration_s: Real) -> None:
        added = power_w * duration_s + self.energy[1]
        energy = self.energy[0] + added
        self.energy = [energy, added - (energy - self.energy[0])]


class Direction:
    """One phase's voltage against each of its loads."""

    def __init__(self, config: Config, phase: int, current_steps_a: list[Real], p: Precision) -> None:
        self._p = p
        loads = config.loads_of(phase)
        self._channels = [phase, *(config.phase_count + load for load in loads)]
        self._channel_bits = sum(1 << channel for channel in self._channels)
        self._four_wire = config.phase_count == 3
        self._lowest_v = p.real(config.nominal_v) / 2
        self._sections = filters.half_cycle_sections(config, p)
        halves = 2 * config.cycles_per_window
        angles = np.outer(np.arange(1, SIDEBANDS + 1), np.arange(halves)) * (2 * POINTS // halves)
        self._basis = p.array(sines_q24(np.concatenate([angles + POINTS // 2, angles])) + 0) / (halves << 24)
        self._crossing = p.array([*range(-1, -SIDEBANDS - 1, -1), *range(1, SIDEBANDS + 1)]) / halves
        self._keeping = self._crossing * self._crossing * -2 + 1
        self.states = p.zeros(2, 1 + 3 * len(loads) + 2 * self._four_wire, 2)
        self._running = False
        self._last_v = p.real(0)
        self.sides = [Side(p, phase, load, current_steps_a[load]) for load in loads]
        single = len(self.sides) == 1
        self.scatter = self.sides[0].scatter if single else Scatter(p, current_steps_a[0])

    def edges(self, fresh: bool, phasors: Phasors) -> Array:
        """The windows with the edge of a dip or a swell, which would outweigh minutes of flicker."""
        re, im = phasors.half_re[:, self._channels[0]], phasors.half_im[:, self._channels[0]]
        sizes = np.sqrt(re * re + im * im)
        before = np.append(sizes[0, 0] if fresh else self._last_v, sizes[:-1, -1]).astype(sizes.dtype)
        lowest, highest = np.minimum(sizes.min(1), before), np.maximum(sizes.max(1), before)
        self._running &= not fresh
        self._last_v, self._live = sizes[-1, -1], lowest >= self._lowest_v
        return (highest >= self._lowest_v) & (lowest * 10 < highest * 9)

    def follow(self, phasors: Phasors, windows: list[Window], steady: Array) -> Iterator[None]:
        """After `edges`. Take in the usable windows, and yield after each window of all."""
        restarts = {}  # the windows that count, and whether the filters must start afresh in each
        for index, (window, calm) in enumerate(zip(windows, (steady & self._live).tolist(), strict=True)):
            usable = calm and not window.clipped_channels & self._channel_bits
            if usable:
                restarts[index] = not self._running
            self._running = usable
        chosen = list(restarts)
        phasors = Phasors(*(values.take(chosen, 0) for values in phasors))
        updates = self._take_in(phasors, [windows[index] for index in chosen], list(restarts.values()))
        for index in range(len(windows)):
            if index in restarts:
                next(updates)
            yield

    def _series(self, phasors: Phasors) -> Array:
        """The voltage's amplitude; each load's p, d and m (see pqfirmware.window); the neutral's p, d."""
        re, im, boundary = (
            np.concatenate([part.take(self._channels, 1), summed(part[:, 3:])[:, None]], axis=1)
            if self._four_wire
            else part
            for part in (phasors.half_re, phasors.half_im, phasors.boundary)
        )
        sizes = np.sqrt(re * re + im * im)
        cosine, sine = re[:, :1] / sizes[:, :1], im[:, :1] / sizes[:, :1]
        active = re[:, 1:] * cosine + im[:, 1:] * sine
        rate = (boundary[:, 1:] - im[:, 1:]) * cosine + re[:, 1:] * sine
        currents = np.stack([active, rate, sizes[:, 1:]], axis=2).reshape(len(re), -1, re.shape[2])
        return np.concatenate([sizes[:, :1], currents[:, : self.states.shape[1] - 1]], axis=1)

    def _take_in(self, phasors: Phasors, windows: list[Window], restarts: list[bool]) -> Iterator[None]:
        weighted, states = self._weigh(self._series(phasors), restarts)
        # Channel 0 is now the voltage, and the others are its loads.
        own = Phasors(*(values.take(self._channels, 1) for values in phasors))
        products = self._sideband_products(own.half_re, own.half_im)
        re, im = own.cycle_re[..., 1:], own.cycle_im[..., 1:]
        cycle_sizes = np.sqrt(re * re + im * im)

        count = len(self.sides)
        parts: list[Iterator[object]] = []
        site = np.stack([summed(weighted[:, first : 3 * count : 3]) for first in (1, 2)], 1)
        neutral = weighted[:, -2:] if self._four_wire else np.zeros_like(site)
        for index, side in enumerate(self.sides, 1):
            load = weighted[:, 3 * index - 2 : 3 * index + 1]
            rows = np.concatenate([weighted[:, :1], load, site, neutral], 1)
            sizes = cycle_sizes.take([0, index], 1)
            parts.append(side.follow(rows, products[:, 0], products[:, index], sizes, windows))
        if count > 1:
            re, im = summed(re[:, 1:]), summed(im[:, 1:])
            sizes = np.stack([cycle_sizes[:, 0], np.sqrt(re * re + im * im)], 1)
            parts.append(self.scatter.follow(sizes)[1])
        for after in zip(states, *parts, strict=True):
            self.states = after[0]
            yield

    def _weigh(self, series: Array, restarts: list[bool]) -> tuple[Array, list[Array]]:
        """The lamp's weighting, and the states after each window. They are flushed there, hence the loop."""
        states, history = self.states, []
        for index, restart in enumerate(restarts):
            states = states.copy()  # the history keeps the old ones
            if restart:
                states[0] = series[index, :, :1] * -self._sections[0][0][0]
                states[1] = 0
            series[index] = cascade(self._sections, series[index], states)
            states = flushed(states, 20)
            history.append(states)
        return series, history

    def _sideband_products(self, re: Array, im: Array) -> Array:
        """[window][channel][line]: the voltage's sidebands times each channel's."""
        lines = total(np.array([re, im])[..., None, :] * self._basis)
        # A half cycle lets each sideband's image into the other. With x = f / (2 f0), this takes it out.
        crossed = np.concatenate([lines[..., SIDEBANDS:], lines[..., :SIDEBANDS]], -1) * self._crossing
        re, im = lines[0] + crossed[1], lines[1] * self._keeping + crossed[0]
        return re[:, :1] * re + im[:, :1] * im
