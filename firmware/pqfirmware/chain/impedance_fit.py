"""`step` evidence: fits Rs and Xs to the fundamental's changes from cycle to cycle.

E = U + Rs I + Xs D, where D is the transform of di/dt over omega. With the right Rs and Xs, the site's
changes leave no trace in E. So the rows are E's change of amplitude, and the change of its turn, since the
mains frequency turns E all the time. Robust weights pass over the rows in which a neighbour moved it.
"""

from math import ldexp, pi

from ulab import numpy as np

from ..arrays.routine import Routines
from ..config import Config
from ..kernels.layout import CUBIC, FIELDS, HALF_FIELDS, LINEAR, QUADRATIC
from .arithmetic import ROOT2, elements, inner, size, summed, times
from .cycles import HALF_CYCLE_GAIN, HISTORY, CycleGatherer
from .phasors import IM, RE, Factors
from .tracker import STRIDE_AT_1_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_AMPLITUDE, _TURN = 0, 1  # the two kinds of row
_CURRENT_ROWS = 4  # I and D, real and imaginary

# What the fit is given.
_START_R, _START_X, _START_ERROR = 0, 1, 2
_OTHER_R, _OTHER_X, _OTHER_ERROR = 3, 4, 5  # of the other conductor in the loop
_WANDER = 6
_KINK = 7  # what the tracker's change of stride did to the turn
_SPEED = 8  # the frequency over its nominal value
_LOWEST_V = 9
_MAX_OHM = 10
_ONSET = 11  # 1 if the current has just begun to move
_GIVEN = 12
# What it knows of a voltage.
_FACTOR_RE, _FACTOR_IM, _LEAST_NOISE = 0, 1, 2
NOISE = 3  # the variance of each kind of row
_VOLTAGE_FIELDS = 5
_FOUND = 16  # see findings.change_evidence
_FIRST_BOUND = 4  # among the fit's buffers
_PASSES = 3


def _falls(values: np.ndarray) -> np.ndarray:
    return values[:, :-1] - values[:, 1:]


def _pairs(values: np.ndarray) -> np.ndarray:
    return values[:, :-1] + values[:, 1:]


def _blur(rows: np.ndarray) -> None:
    """Each row but the first and last becomes the mean of three."""
    rows[:, 1:-1] = (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 3


def _splined(xp: "Any", table: "Any", with_rate: bool) -> tuple:
    """Phasors under a cubic B-spline of four cycles, which keeps out harmonics and ripple control."""
    fields = xp.floats(table).reshape((len(table) // FIELDS, FIELDS)).transpose()
    plain, linear = fields[:2] + fields[HALF_FIELDS : HALF_FIELDS + 2], fields[LINEAR : LINEAR + 2]
    even, odd = fields[QUADRATIC : QUADRATIC + 2] / 6, fields[CUBIC : CUBIC + 2] / 6
    phasors = _pairs(plain[:, 1:-1] + _falls(_falls(even))) + _falls(linear[:, 1:-1] + _falls(_falls(odd)))
    if not with_rate:
        return phasors[RE], phasors[IM]
    # By parts, the transform of di/dt is j omega I less the current under the spline's slope.
    slope = _falls(plain[:, 1:-1] + _falls(_falls(plain / 12 + even)) + _pairs(_falls(linear)) * 0.25) / -pi
    return phasors[RE], phasors[IM], slope[RE] - phasors[IM], slope[IM] + phasors[RE]


def _smooth_currents(
    xp: "Any", given: np.ndarray, factors: np.ndarray, out: np.ndarray, *tables: "Any"
) -> None:
    loads = []
    for load, table in enumerate(tables):
        i_re, i_im, d_re, d_im = _splined(xp, table, True)
        re, im, speed = factors[RE, load], factors[IM, load], given[_SPEED]
        parts = times(i_re, i_im, re, im) + times(d_re, d_im, re * speed, im * speed)
        loads.append(xp.concatenate(parts).reshape((_CURRENT_ROWS, len(i_re))))
    out[-_CURRENT_ROWS:] = summed(loads)
    for phase in range(len(out) // _CURRENT_ROWS - 1):
        out[_CURRENT_ROWS * phase : _CURRENT_ROWS * (phase + 1)] = loads[phase]


def _rows(xp: "Any", amplitudes: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """A second difference is mostly noise at its fastest, so the turn's rows are blurred."""
    rows = xp.concatenate((amplitudes[2:-1] - amplitudes[1:-2], bends * 0.5)).reshape((2, len(bends)))
    _blur(rows[1:])
    return rows


def _regressors(xp: "Any", current: np.ndarray, cosine: np.ndarray, sine: np.ndarray) -> list:
    """The rows that an ohm of resistance adds, and those that an ohm of reactance adds."""
    both = []
    for re, im in ((current[0], current[1]), (current[2], current[3])):
        ahead = im * cosine - re * sine
        turns = ahead[1:] - ahead[:-1]
        both.append(_rows(xp, inner(re, im, cosine, sine), turns[2:] - turns[:-2]))
    return both


def _take_out_pulse(
    xp: "Any", given: np.ndarray, rows: np.ndarray, current: np.ndarray, columns: list
) -> list:
    """Takes a pulse at the moment of switching out of each column. Returns how much that was.

    A network that is no pure R and L leaves one, as do a contact's spike and a recording without L di/dt.
    """
    pulse = size(xp, current[2] + current[IM] * given[_SPEED], current[3] - current[RE] * given[_SPEED])
    rises = pulse[1:] - pulse[:-1]
    shape = _rows(xp, pulse, rises[2:] - rises[:-2]) * rows
    least_a = given[_LOWEST_V] / given[_MAX_OHM] / 4096
    power, amounts = xp.total(shape * shape) + least_a * least_a, []
    for index, column in enumerate(columns):
        amount = xp.total(column * shape) / power * given[_ONSET]
        amounts.append(amount)
        columns[index] = column - shape * amount[:].reshape((2, 1))
    return amounts


def _whole(xp: "Any", values: np.ndarray) -> float:
    return xp.total(xp.total(values))


def _solved(xp: "Any", rr: float, rx: float, xx: float, toward_r: float, toward_x: float) -> tuple:
    determinant = rr * xx - rx * rx
    return xp.ratio(xx * toward_r - rx * toward_x, determinant), xp.ratio(
        rr * toward_x - rx * toward_r, determinant
    )


def _fit(
    xp: "Any",
    given: np.ndarray,
    kink_taps: np.ndarray,
    rows: np.ndarray,
    found: np.ndarray,
    voltage: np.ndarray,
    table: "Any",
    current: np.ndarray,
    *others: np.ndarray,
) -> None:
    rs, xs = given[_START_R], given[_START_X]
    u = times(*(_splined(xp, table, False) + (voltage[_FACTOR_RE], voltage[_FACTOR_IM])))
    source = xp.concatenate(u).reshape((2, len(u[RE]))) + current[:2] * rs + current[2:] * xs
    for other in others:
        source = source + other[:2] * given[_OTHER_R] + other[2:] * given[_OTHER_X]
    amplitudes = xp.maximum(size(xp, source[RE], source[IM]), given[_LOWEST_V])
    cosine, sine = source[RE] / amplitudes, source[IM] / amplitudes
    turns = sine[1:] * cosine[:-1] - cosine[1:] * sine[:-1]
    moved = _rows(xp, amplitudes, (turns[2:] - turns[:-2] + kink_taps * given[_KINK]) * amplitudes[2:-1])
    columns = _regressors(xp, current, cosine, sine) + [moved]
    pulses = _take_out_pulse(xp, given, rows, current, columns)
    per_r, per_x, moved = columns
    leverage = inner(per_r, per_x, per_r, per_x)
    expected = noise = voltage[NOISE:].reshape((2, 1))
    for other in others:
        other_r, other_x = _regressors(xp, other, cosine, sine)
        expected = (
            inner(other_r, other_x, other_r, other_x) * (given[_OTHER_ERROR] * given[_OTHER_ERROR]) + noise
        )

    # Cauchy weights. No row is trusted to better than 0.05 % of its own drop.
    one, least_ohm = given[_MAX_OHM] / given[_MAX_OHM], given[_MAX_OHM] / 4096
    model = (inner(rs, xs, rs, xs) + least_ohm * least_ohm) / 4000000
    prior, squares = one / (given[_START_ERROR] * given[_START_ERROR]), moved * moved
    for attempt in range(_PASSES):
        _blur(squares)  # a neighbour's step spoils several rows, also one in which it crosses zero
        weights = rows / (leverage * model + expected + squares)
        weighted_r, weighted_x = weights * per_r, weights * per_x
        rr, rx, xx = (
            _whole(xp, part) for part in (weighted_r * per_r, weighted_r * per_x, weighted_x * per_x)
        )
        toward_r, toward_x = -_whole(xp, weighted_r * moved), -_whole(xp, weighted_x * moved)
        dr, dx = _solved(xp, rr + prior, rx, xx + prior, toward_r, toward_x)
        model = (inner(rs + dr, xs + dx, rs + dr, xs + dx) + least_ohm * least_ohm) / 4000000
        left = moved + per_r * dr + per_x * dx
        if attempt == 1:
            # A drifting frequency adds a constant to the turn's rows, which is no noise.
            drift = xp.ratio(xp.dot(weights[_TURN], left[_TURN]), xp.total(weights[_TURN]))
            left[_TURN], moved[_TURN] = left[_TURN] - drift, moved[_TURN] - drift
        squares = left * left

    # The rows without a drop tell the noise. A third is the mean of this bounded square for a normal one.
    quiet = rows * noise / (leverage * model + expected)
    ratio = (xp.total(quiet * squares / (squares + noise)) * 3 + 1) / (xp.total(quiet) + 1)
    voltage[NOISE:] = xp.maximum(voltage[NOISE:] * ratio * xp.sqrt(ratio), voltage[_LEAST_NOISE])
    coupling = 0.0  # how much of an error in the other conductor's impedance comes through
    for _ in others:
        along = _whole(xp, inner(weighted_r, weighted_x, other_r, other_x))
        across = _whole(xp, weighted_r * other_x - weighted_x * other_r)
        coupling = xp.ratio(size(xp, along, across), rr + xx)

    # The mean of the turn's rows is left out. The amplitude's mean is a ramp's evidence, and counts as
    # far as the source's own wander allows.
    weight, sum_r, sum_x, sum_moved = (
        xp.total(part) for part in (weights, weighted_r, weighted_x, weights * moved)
    )
    mean_r, mean_x = sum_r / weight, sum_x / weight
    spread = weight[_AMPLITUDE] * given[_WANDER] + 2
    ramp_r, ramp_x = mean_r[_AMPLITUDE] / spread, mean_x[_AMPLITUDE] / spread
    first_r, first_x, first_moved = sum_r[_AMPLITUDE], sum_x[_AMPLITUDE], sum_moved[_AMPLITUDE]
    prior = one / (given[_MAX_OHM] * given[_MAX_OHM] * 256)
    rr = rr - xp.dot(mean_r, sum_r) + ramp_r * first_r + rr / 65536 + prior
    rx = rx - xp.dot(mean_r, sum_x) + ramp_r * first_x
    xx = xx - xp.dot(mean_x, sum_x) + ramp_x * first_x + xx / 65536 + prior
    toward_r = toward_r + xp.dot(mean_r, sum_moved) - ramp_r * first_moved
    toward_x = toward_x + xp.dot(mean_x, sum_moved) - ramp_x * first_moved
    dr, dx = _solved(xp, rr, rx, xx, toward_r, toward_x)
    active, reactive = xp.dot(per_r[_AMPLITUDE], rows), xp.dot(per_x[_AMPLITUDE], rows)
    net = inner(active, reactive, active, reactive)
    sudden = xp.dot(leverage[_AMPLITUDE], rows) - net / xp.total(rows)
    ramp = ramp_r * first_r, ramp_r * first_x, ramp_r * (first_r * rs + first_x * xs - first_moved)
    pulse = pulses[2] + pulses[0] * dr + pulses[1] * dx
    found[:] = xp.vector(
        (rs + dr, xs + dx, rr, rx, xx, _whole(xp, weights * squares), coupling, sudden, net, active)
        + ramp
        + (amplitudes[0],)
        + times(pulse[0], pulse[1], active, reactive)
    )


class ChangeFit:
    def __init__(
        self, config: Config, factors: Factors, gatherer: CycleGatherer, rows: np.ndarray, routines: Routines
    ) -> None:
        phases, count = config.phase_count, config.cycles_per_window
        self._gatherer, self._nominal_stride = gatherer, STRIDE_AT_1_HZ // config.mains_hz
        given, self._found = np.zeros(_GIVEN), np.zeros(_FOUND)
        given[_LOWEST_V], given[_MAX_OHM] = config.nominal_v / 2, config.max_supply_ohm
        self._given = elements(given)
        gains = np.array((factors.re[:, 0], factors.im[:, 0])) / (ROOT2 * HALF_CYCLE_GAIN) / 4
        self.voltages = np.zeros((phases, _VOLTAGE_FIELDS))
        for phase in range(phases):
            # No less than the ADC's last bit leaves in a row, and a ten-thousandth of the voltage at first.
            least, first = float(config.scales[phase]) / 40, float(config.nominal_v) / 10000
            known = gains[RE, phase], gains[IM, phase], least * least, first * first, first * first
            self.voltages[phase] = np.array(known)
        currents = gatherer.lend(_CURRENT_ROWS * (4 if phases == 3 else 1), count + 7)
        tables = tuple(gatherer.rows(channel, 0, HISTORY + count) for channel in range(len(config.channels)))
        buffers: tuple = given, gains[:, phases:].copy(), currents
        self._smooth = routines.make(_smooth_currents, buffers + tables[phases:])
        kink_taps = np.zeros(len(rows))
        kink_taps[4:10] = np.array((1, 27, 92, 92, 27, 1))  # the spline's share of each cycle, in 120ths
        # Views, made once: each phase's, and each conductor's.
        self._phases = [(self.voltages[phase], tables[phase]) for phase in range(phases)]
        self._currents = [currents[at : at + _CURRENT_ROWS] for at in range(0, len(currents), _CURRENT_ROWS)]
        buffers = (given, kink_taps, rows, self._found) + self._phases[0] + tuple(self._currents[::3])
        self._fit = routines.make(_fit, buffers)

    def prepare(self) -> None:
        """Once in each window that is fitted."""
        before, now = self._gatherer.strides[HISTORY - 1 : HISTORY + 1]
        self._given[_KINK] = float(before - now) / now * (pi * ldexp(1, -2)) / 15
        self._given[_SPEED] = float(self._nominal_stride) / now
        self._smooth.run()

    def run(
        self, phase: int, conductor: int, start: tuple, other: tuple, wander_v2: float, onset: bool
    ) -> list:
        """Fit one conductor to a phase's voltage. `start` and `other` are Rs, Xs and their error."""
        given, bind = self._given, self._fit.bind
        given[_START_R], given[_START_X], given[_START_ERROR] = start
        given[_OTHER_R], given[_OTHER_X], given[_OTHER_ERROR] = other
        given[_WANDER], given[_ONSET] = wander_v2, 1 if onset else 0
        if len(self._phases) > 1:
            voltage, table = self._phases[phase]
            bind(_FIRST_BOUND, voltage)
            bind(_FIRST_BOUND + 1, table)
            bind(_FIRST_BOUND + 2, self._currents[conductor])
            bind(_FIRST_BOUND + 3, self._currents[3 if conductor == phase else phase])
        self._fit.run()
        return self._found.tolist()
