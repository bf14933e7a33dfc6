"""`step` evidence: fits Rs and Xs to the fundamental's changes from cycle to cycle.

E = U + Rs I + Xs D, where D is the transform of di/dt over omega. With the right Rs and Xs, the site's
changes leave no trace in E. So the rows are E's change of amplitude, and the change of its turn, since the
mains frequency turns E all the time. Robust weights pass over the rows in which a neighbour moved it.
"""

import numpy as np

from pqfirmware.config import Config
from pqmeter.reference.arithmetic import Array, Precision, Real, times, total
from pqmeter.reference.cycles import EVEN, FIRST_HALF, HISTORY, LINEAR, ODD, SECOND_HALF, Cycles
from pqmeter.reference.impedance_changes import OVERLAP, conductor_currents
from pqmeter.reference.phasors import Factors
from pqmeter.reference.rls import solve
from pqmeter.reference.tracker import STRIDE_AT_1_HZ

_NEUTRAL = 3
_TURN = 1  # the second of the two kinds of row
_PASSES = 3
# The equations whose weighted products are rr, rx, xx, and what moves Rs and Xs.
_LEFT, _RIGHT = np.array([[0, 0, 1, 0, 1], [0, 1, 1, -1, -1]])
Guess = tuple[Real, Real, Real]  # Rs, Xs and their error


def _falls(values: Array) -> Array:
    return values[..., :-1] - values[..., 1:]


def _pairs(values: Array) -> Array:
    return values[..., :-1] + values[..., 1:]


def _rises(values: Array) -> Array:
    return values[..., 1:] - values[..., :-1]


def _bends(turns: Array) -> Array:
    return turns[..., 2:] - turns[..., :-2]


def _blur(rows: Array) -> None:
    """Each row but the first and last becomes the mean of three."""
    rows[..., 1:-1] = (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 3


def _rows(along: Array, bends: Array) -> Array:
    """[...][amplitude, turn][row]. A second difference is mostly noise at its fastest, so it is blurred."""
    turn_rows = bends * 0.5
    _blur(turn_rows)
    return np.concatenate([_rises(along[..., 1:-1]), turn_rows], -1).reshape(*along.shape[:-1], 2, -1)


def _splined(batch: list[Cycles], p: Precision) -> tuple[Array, Array, Array, Array]:
    """Phasors, and those of d/dt over omega, under a cubic B-spline of four cycles: real and imaginary parts.

    The spline keeps out harmonics and ripple control. Each is [window][channel][cycle], in codes.
    """
    fields = p.array([cycles.table for cycles in batch]).transpose(3, 0, 1, 2)
    plain, linear = fields[FIRST_HALF] + fields[SECOND_HALF], fields[LINEAR]
    even, odd = fields[EVEN] / 6, fields[ODD] / 6
    re, im = _pairs(plain[..., 1:-1] + _falls(_falls(even))) + _falls(linear[..., 1:-1] + _falls(_falls(odd)))
    # By parts, the transform of di/dt is j omega I less the current under the spline's slope.
    slope = plain[..., 1:-1] + _falls(_falls(plain / 12 + even)) + _pairs(_falls(linear)) * 0.25
    slope_re, slope_im = _falls(slope) / -p.pi
    return re, im, slope_re - im, slope_im + re


class ChangeFit:
    def __init__(self, config: Config, factors: Factors, p: Precision) -> None:
        self._p, self._phases = p, config.phase_count
        self._nominal_stride = STRIDE_AT_1_HZ // config.mains_hz
        self._gain_re, self._gain_im = factors.half_re[:, None] / 4, factors.half_im[:, None] / 4
        self._lowest_v, self._max_ohm = p.real(config.nominal_v) / 2, p.real(config.max_supply_ohm)
        # The variance of each kind of row: no less than the ADC's last bit leaves, and at first that of a
        # ten-thousandth of the voltage.
        self._least_noise = np.square(p.array(config.scales[: self._phases]) / 40)
        self.noise = np.square(np.full((self._phases, 2), config.nominal_v, p.dtype) / 10000)
        self._kink_taps = p.zeros(config.cycles_per_window + OVERLAP)
        self._kink_taps[4:10] = 1, 27, 92, 92, 27, 1
        self._batch: list[Cycles] = []
        self._smoothed: tuple[Array, Array] | None = None

    def select(self, batch: list[Cycles], index: int, rows: Array) -> None:
        """The window that is fitted next, and the rows that it takes."""
        if batch is not self._batch:
            self._batch, self._smoothed = batch, None
        self._index, self._rows = index, rows

    def prepare(self) -> None:
        if self._smoothed is None:
            self._smoothed = self._smooth()
        before, now = self._batch[self._index].strides[HISTORY - 1 : HISTORY + 1]
        self._speed = self._p.real(self._nominal_stride) / now
        # What the tracker's change of stride did to the turn.
        self._kink = self._kink_taps * (self._p.real(before - now) / now * (self._p.pi / 4) / 15)

    def _smooth(self) -> tuple[Array, Array]:
        """[window][phase][real, imaginary][cycle], and [window][conductor][I, D][real, imaginary][cycle]."""
        p, phases = self._p, self._phases
        re, im, rate_re, rate_im = _splined(self._batch, p)
        speeds = p.array([p.real(self._nominal_stride) / cycles.strides[-1] for cycles in self._batch])
        phasors = np.stack(times(re, im, self._gain_re, self._gain_im), axis=2)
        gains = self._gain_re * speeds[:, None, None], self._gain_im * speeds[:, None, None]
        rates = np.stack(times(rate_re, rate_im, *gains), axis=2)
        loads = np.stack([phasors[:, phases:], rates[:, phases:]], axis=2)
        return phasors[:, :phases], conductor_currents(loads, phases)

    def _equations(
        self, phase: int, conductor: int, start: Guess, other: Guess, onset: bool
    ) -> tuple[Array, Array, Real]:
        """[per ohm of Rs, of Xs, those of the other conductor; E's own][amplitude, turn][row].

        Also how much of the pulse has been taken out of each, and |E|.
        """
        assert self._smoothed
        voltages, currents = self._smoothed[0][self._index], self._smoothed[1][self._index]
        if self._phases == 3:
            currents = currents.take([conductor, _NEUTRAL if conductor == phase else phase], 0)
        parts = currents.reshape(-1, *voltages.shape[1:])
        source = voltages[phase]
        for index, ohm in enumerate((start[:2] + other[:2])[: len(parts)]):
            source = source + parts[index] * ohm
        squares = source * source
        amplitudes = np.maximum(np.sqrt(squares[0] + squares[1]), self._lowest_v)
        cosine, sine = source[0] / amplitudes, source[1] / amplitudes
        # Each part, and then E itself: its length along E, and its turn from cycle to cycle.
        by_cosine, by_sine = parts * cosine, parts * sine
        along = np.concatenate([by_cosine[:, 0] + by_sine[:, 1], amplitudes[None]])
        own_turns = sine[1:] * cosine[:-1] - cosine[1:] * sine[:-1]
        bends = _bends(np.concatenate([_rises(by_cosine[:, 1] - by_sine[:, 0]), own_turns[None]]))
        bends[-1] = (bends[-1] + self._kink) * amplitudes[2:-1]
        equations, pulses = _rows(along, bends), self._p.zeros(len(along), 2)
        if onset:
            equations, pulses = self._without_pulse(equations, parts[0], parts[1])
        return equations, pulses, self._p.real(amplitudes[0])

    def _without_pulse(self, equations: Array, current: Array, rate: Array) -> tuple[Array, Array]:
        """Takes out of every column what has the shape of a pulse at the moment of switching.

        A network that is no pure R and L leaves one, as do a contact's spike and a recording without L di/dt.
        """
        re, im = rate[0] + current[1] * self._speed, rate[1] - current[0] * self._speed
        pulse = np.sqrt(re * re + im * im)
        shape = _rows(pulse, _bends(_rises(pulse))) * self._rows
        least_a = self._lowest_v / self._max_ohm / 4096
        amounts = total(equations * shape) / (total(shape * shape) + least_a * least_a)
        amounts[2:-1] = 0  # the other conductor's columns only weigh the rows
        return equations - shape * amounts[..., None], amounts

    def run(
        self, phase: int, conductor: int, start: Guess, other: Guess, wander_v2: Real, onset: bool
    ) -> list[Real]:
        """Fit one conductor to a phase's voltage. See findings.change_evidence for the result."""
        p, (rs, xs, start_error) = self._p, start
        equations, pulses, source_v = self._equations(phase, conductor, start, other, onset)
        per_r, per_x, moved, others = equations[0], equations[1], equations[-1], equations[2:-1]
        squared = equations * equations
        leverage, squares = squared[0] + squared[1], squared[-1]
        # Arrays of one shape take NumPy half as long as those that it must broadcast.
        rows = self._rows[None].repeat(2, 0)
        expected = noise = self.noise[phase, :, None].repeat(rows.shape[1], 1)
        if len(others):
            expected = (squared[2] + squared[3]) * (other[2] * other[2]) + noise

        # Cauchy weights. No row is trusted to better than 0.05 % of its own drop.
        least_ohm, prior = self._max_ohm / 4096, 1 / (start_error * start_error)
        model = (rs * rs + xs * xs + least_ohm * least_ohm) / 4000000
        lefts, rights = equations.take(_LEFT, 0), equations.take(_RIGHT, 0)
        for attempt in range(_PASSES):
            _blur(squares)  # a neighbour's step spoils several rows, also one in which it crosses zero
            weights = rows / (leverage * model + expected + squares)
            weighted = weights * lefts
            rr, rx, xx, toward_r, toward_x = [a + b for a, b in p.scalars(total(weighted * rights))]
            toward_r, toward_x = -toward_r, -toward_x
            dr, dx = solve(rr + prior, rx, xx + prior, toward_r, toward_x)
            model = ((rs + dr) * (rs + dr) + (xs + dx) * (xs + dx) + least_ohm * least_ohm) / 4000000
            left = moved + per_r * dr + per_x * dx
            if attempt == 1:
                # A drifting frequency adds a constant to the turn's rows, which is no noise.
                drift = total(weights[_TURN] * left[_TURN]) / total(weights[_TURN])
                left[_TURN] -= drift
                moved[_TURN] -= drift
                rights = equations.take(_RIGHT, 0)
            squares = left * left

        weighted_r, weighted_x = weighted[0], weighted[2]
        quiet = rows * noise / (leverage * model + expected)
        terms = [weights, weighted_r, weighted_x, weights * moved, weights * squares]
        terms += [
            quiet,
            quiet * squares / (squares + noise),
            per_r * rows,
            per_x * rows,
            leverage * rows,
            rows,
        ]
        if len(others):
            other_r, other_x = others[0], others[1]
            terms += [
                weighted_r * other_r + weighted_x * other_x,
                weighted_r * other_x - weighted_x * other_r,
            ]
        weight, sum_r, sum_x, sum_moved, misfit, calm, scatter, *rest = p.scalars(total(np.array(terms)))
        (active, _), (reactive, _), (power, _), (count, _), *coupled = rest
        for kind in range(2):
            # The rows without a drop tell the noise. A third is this bounded square's mean for a normal one.
            ratio = (scatter[kind] * 3 + 1) / (calm[kind] + 1)
            self.noise[phase, kind] = max(noise[kind, 0] * ratio * p.sqrt(ratio), self._least_noise[phase])
        coupling = p.real(0)  # how much of an error in the other conductor's impedance comes through
        if coupled and rr + xx:
            along, across = (first + second for first, second in coupled)
            coupling = p.sqrt(along * along + across * across) / (rr + xx)

        # The mean of the turn's rows is left out. The amplitude's mean is a ramp's evidence, and counts as
        # far as the source's own wander allows.
        mean_r, mean_x = ([part[0] / weight[0], part[1] / weight[1]] for part in (sum_r, sum_x))
        spread = weight[0] * wander_v2 + 2
        ramp_r, ramp_x = mean_r[0] / spread, mean_x[0] / spread
        prior = 1 / (self._max_ohm * self._max_ohm * 256)
        rr = rr - _dot(mean_r, sum_r) + ramp_r * sum_r[0] + rr / 65536 + prior
        rx = rx - _dot(mean_r, sum_x) + ramp_r * sum_x[0]
        xx = xx - _dot(mean_x, sum_x) + ramp_x * sum_x[0] + xx / 65536 + prior
        toward_r = toward_r + _dot(mean_r, sum_moved) - ramp_r * sum_moved[0]
        toward_x = toward_x + _dot(mean_x, sum_moved) - ramp_x * sum_moved[0]
        dr, dx = solve(rr, rx, xx, toward_r, toward_x)
        net = active * active + reactive * reactive
        ramp = ramp_r * sum_r[0], ramp_r * sum_x[0], ramp_r * (sum_r[0] * rs + sum_x[0] * xs - sum_moved[0])
        fit = rs + dr, xs + dx, rr, rx, xx, misfit[0] + misfit[1], coupling
        along, ahead = p.scalars(pulses[-1] + pulses[0] * dr + pulses[1] * dx)
        pulse = times(along, ahead, active, reactive)
        return [*fit, power - net / count, net, active, *ramp, source_v, *pulse]


def _dot(left: list[Real], right: list[Real]) -> Real:
    return left[0] * right[0] + 0.0 + left[1] * right[1]
