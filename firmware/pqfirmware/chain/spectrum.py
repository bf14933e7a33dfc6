"""RMS values, harmonic subgroups, the power components of Kłosiński and Antoniewicz, and unbalance."""

from array import array
from math import sqrt

from ulab import numpy as np

from ..arrays import eager
from ..arrays.routine import Routines
from ..config import ORDERS, Config
from ..kernels.layout import LINES, POINTS
from ..window import Window
from . import tables
from .arithmetic import ROOT2, elements, inner, times
from .cycles import CycleGatherer
from .phasors import Factors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

KEPT_ORDERS = 13  # for `direct` evidence
# Rows of the sums, which have a column for each pair of channels.
_WHOLE = 0
_FIRST = 1  # order 1's product
_HIGHER = 2  # the sum of the higher orders' products
_MAGNITUDES = 3  # and of their magnitudes
# And of what follows from them, in the column of its channel or its pair.
_RMS = 4
_THD = 5
_REACTIVE = 6
_ABSORBED = 7
_RETURNED = 8
_SUMMED_RMS = 9  # of the three currents
_POSITIVE = 10  # nine times the sequence's square, of the voltages and then of the currents
_NEGATIVE = 11
_ZERO = 12
_ROWS = 13
# What the routines are given.
_POINT_COUNT = 0
_SLIP = 1
_FLANK_SCALE = 2


def leakage(orders: np.ndarray) -> np.ndarray:
    """What the fundamental's real part, and its imaginary part, adds to each order, per unit of slip."""
    re = [2 / (1 - order * order) for order in orders[1:]]
    return np.array(([0.5] + re, [-0.5] + [part * orders[k + 1] for k, part in enumerate(re)]))


def _products(xp: "Any", phases: int, re: np.ndarray, im: np.ndarray) -> np.ndarray:
    """Each channel with itself, then each load with its voltage, then three currents with each other."""
    parts = [inner(re, im, re, im), inner(re[:phases], im[:phases], re[phases:], im[phases:])]
    if len(re) > 2:
        parts.append(inner(re[-3:-1], im[-3:-1], re[-2:], im[-2:]))
        parts.append(inner(re[-3:-2], im[-3:-2], re[-1:], im[-1:]))
    return xp.concatenate(tuple(parts))


def _analyse(
    xp: "Any",
    phases: int,
    flanked: int,
    words: "Any",
    integers: "Any",
    given: np.ndarray,
    leak: np.ndarray,
    factor_re: np.ndarray,
    factor_im: np.ndarray,
    pair_gain: np.ndarray,
    lines: np.ndarray,
    squares: np.ndarray,
    sums: np.ndarray,
) -> None:
    channels, points, slip = len(squares), given[_POINT_COUNT], given[_SLIP]
    raw = xp.floats(integers).reshape((2 * channels, LINES))
    mean = raw[:channels, 0] / (points * 16)
    raw = raw[:, 1:] / (points * 8 * ROOT2)
    re, im = raw[:channels], raw[channels:]
    # What the 40 lines do not hold is kept as it is, but for the fundamental's calibration.
    means = [mean * mean, mean[:phases] * mean[phases:]]
    if channels > 2:
        means += [mean[-3:-1] * mean[-2:], mean[-3:-2] * mean[-1:]]
    halves = xp.floats(words)  # of the 64-bit sums of products. The low one has come as if it had a sign.
    low, high = halves[0::2], halves[1::2]
    rest = ((high + (low * -1 > 0)) * 65536 * 65536 + low) / points - xp.concatenate(tuple(means))
    rest = rest - xp.total(_products(xp, phases, re, im))
    re, im = times(re - re[:, :1] * slip * leak[0], im - im[:, :1] * slip * leak[1], factor_re, factor_im)
    lines[0::2], lines[1::2] = re[:, :KEPT_ORDERS], im[:, :KEPT_ORDERS]
    products = _products(xp, phases, re, im)
    sums[_FIRST], sums[_HIGHER] = products[:, 0], xp.total(products[:, 1:])
    sums[_WHOLE] = rest * pair_gain + sums[_FIRST] + sums[_HIGHER]
    powers_end = 2 * channels - phases
    sums[_MAGNITUDES, channels:powers_end] = xp.total(abs(products[channels:powers_end, 1:]))
    gain_squared = inner(factor_re[:flanked], factor_im[:flanked], factor_re[:flanked], factor_im[:flanked])
    products[:flanked] = products[:flanked] + squares[:flanked] * given[_FLANK_SCALE] * gain_squared
    squares[:] = products[:channels]
    sums[_FIRST, :flanked], sums[_HIGHER, :flanked] = products[:flanked, 0], xp.total(products[:flanked, 1:])


def _derive(xp: "Any", phases: int, lines: np.ndarray, faint: np.ndarray, sums: np.ndarray) -> None:
    """Here and not one by one in Python, where each result would allocate."""
    channels, re, im = len(faint), lines[0::2, 0], lines[1::2, 0]
    whole, higher, magnitudes = sums[_WHOLE], sums[_HIGHER], sums[_MAGNITUDES]
    sums[_RMS, :channels] = xp.sqrt(xp.maximum(whole[:channels], 0.0))
    sums[_THD, :channels] = xp.sqrt(higher[:channels] / xp.maximum(sums[_FIRST, :channels], faint)) * 100
    sums[_REACTIVE, phases:channels] = im[:phases] * re[phases:] - re[:phases] * im[phases:]
    sums[_ABSORBED], sums[_RETURNED] = (magnitudes + higher) / 2, (magnitudes - higher) / 2
    if channels > 2:
        summed = whole[phases : phases + 1] + whole[phases + 1] + whole[phases + 2] + xp.total(whole[-3:]) * 2
        sums[_SUMMED_RMS, :1] = xp.sqrt(xp.maximum(summed, 0.0))
    if phases == 3:
        sine = sqrt(3) / 2
        even_re, even_im = re[0::3] - (re[1::3] + re[2::3]) / 2, im[0::3] - (im[1::3] + im[2::3]) / 2
        odd_re, odd_im = (im[2::3] - im[1::3]) * sine, (re[1::3] - re[2::3]) * sine
        for row, x, y in (
            (_POSITIVE, even_re + odd_re, even_im + odd_im),
            (_NEGATIVE, even_re - odd_re, even_im - odd_im),
            (_ZERO, re[0::3] + re[1::3] + re[2::3], im[0::3] + im[1::3] + im[2::3]),
        ):
            sums[row, :2] = inner(x, y, x, y)


def _square_flanks(
    xp: "Any", flanks: "Any", integers: "Any", given: np.ndarray, leak: np.ndarray, squares: np.ndarray
) -> None:
    """The squares of the two lines beside each harmonic, which make it a subgroup (IEC 61000-4-7), in codes.

    They sum to twice the squares of the transforms with the window's cosine and with its sine.
    """
    count, parts = len(flanks) // (4 * LINES), []
    for part in range(2):
        first, size = part * len(squares) * LINES + 1, 2 * count * LINES
        raw = xp.floats(flanks[part * size : (part + 1) * size]).reshape((2 * count, LINES))
        places = range(first, first + count * LINES, LINES)
        fundamentals = xp.concatenate(tuple([xp.floats(integers[at : at + 1]) for at in places]))
        # A slip leaks into the flanks as into the line between them.
        cosine = raw[:count, 1:] - fundamentals.reshape((count, 1)) * given[_SLIP] * leak[part]
        parts.append(inner(cosine, raw[count:, 1:], cosine, raw[count:, 1:]))
    squares[:count] = parts[0] + parts[1]


class Spectrum:
    def __init__(
        self, config: Config, factors: Factors, gatherer: CycleGatherer, window: Window, routines: Routines
    ) -> None:
        self._window = window
        self._phases, self._pairs = config.phase_count, len(gatherer.products)
        phases, channels = config.phase_count, len(config.channels)
        flanked = gatherer.flank_count // (4 * LINES)
        faint = factors.gain_squared * 4
        self._faint = faint.tolist()
        self._lines = np.zeros((2 * channels, KEPT_ORDERS))
        self.fundamentals: list = []  # each channel's real and imaginary part
        given, sums = np.zeros(_FLANK_SCALE + 1), np.zeros((_ROWS, self._pairs))
        self._given, self._values = elements(given), elements(sums)
        self._words = tables.integers("i", 2 * self._pairs)
        squares = np.zeros((channels, ORDERS))
        for channel, values in enumerate(window.phases + window.loads):
            values.harmonic_squares = squares[channel]
        leak = leakage(np.array(range(1, ORDERS + 1)))
        pair_gain = _products(eager, phases, factors.re[:, :1], factors.im[:, :1]).flatten()
        inputs = self._words, gatherer.lines, given, leak, factors.re, factors.im, pair_gain
        self._analyse = routines.make(_analyse, inputs + (self._lines, squares, sums), phases, flanked)
        self._derive = routines.make(_derive, (self._lines, faint, sums), phases)
        stand_in = memoryview(gatherer.table)[: gatherer.flank_count]  # only its length counts
        self._square_flanks = routines.make(_square_flanks, (stand_in, gatherer.lines, given, leak, squares))
        self._whole_count = config.cycles_per_window

    def take_flanks_from(self, gatherer: CycleGatherer) -> None:
        """Once it has the scratch space, in which they lie."""
        self._square_flanks.bind(0, gatherer.flanks)

    def lines(self, channel: int) -> np.ndarray:
        """A view of the RMS phasors of the first KEPT_ORDERS orders: real parts, then imaginary parts."""
        return self._lines[2 * channel : 2 * channel + 2]

    def update(self, gatherer: CycleGatherer, slip: float) -> None:
        given = self._given
        given[_POINT_COUNT], given[_SLIP] = POINTS * gatherer.count, slip
        given[_FLANK_SCALE] = 0  # a short window has none
        if gatherer.count == self._whole_count:
            given[_FLANK_SCALE] = 1 / (given[_POINT_COUNT] * given[_POINT_COUNT] * 64)
            self._square_flanks.run()
        self._words[:] = array("i", bytes(gatherer.products))  # each long integer read would allocate
        self._analyse.run()
        self._derive.run()
        self.fundamentals = self._lines[:, 0].tolist()
        self._fill(self._window)

    def _fill(self, window: Window) -> None:
        values, row, faint, fundamentals = self._values, self._pairs, self._faint, self.fundamentals
        phases, loads = window.phases, window.loads
        for at in range(self._phases):
            phase = phases[at]
            phase.urms_v = values[_RMS * row + at]
            phase.thd_u_pct = values[_THD * row + at] if values[_FIRST * row + at] > faint[at] else None
            phase.u1_re_v, phase.u1_im_v = fundamentals[2 * at], fundamentals[2 * at + 1]
        at, load_count = self._phases, len(loads)
        for load in loads:
            pair = at + load_count
            load.irms_a, load.q_var = values[_RMS * row + at], values[_REACTIVE * row + at]
            load.thd_i_pct = values[_THD * row + at] if values[_FIRST * row + at] > faint[at] else None
            load.p_w, load.pw_w = values[_WHOLE * row + pair], values[_FIRST * row + pair]
            load.pa_w, load.pr_w = values[_ABSORBED * row + pair], values[_RETURNED * row + pair]
            at += 1
        if self._phases == 3:
            self._unbalance(window)
        if load_count == 3:
            window.neutral_a = values[_SUMMED_RMS * row]

    def _value(self, row: int, column: int) -> float:
        return self._values[row * self._pairs + column]

    def _unbalance(self, window: Window) -> None:
        positive, negative = self._value(_POSITIVE, 0), self._value(_NEGATIVE, 0)
        larger = max(positive, negative)
        audible = larger > self._faint[0] * 1024
        window.reversed_rotation = audible and negative > positive * 2
        window.unbalance_pct = _percent(min(positive, negative), larger, audible)
        window.zero_unbalance_pct = _percent(self._value(_ZERO, 0), larger, audible)
        positive, negative = self._value(_POSITIVE, 1), self._value(_NEGATIVE, 1)
        if window.reversed_rotation:
            positive, negative = negative, positive
        audible = positive > self._faint[3] * 1024
        window.current_unbalance_pct = _percent(negative, positive, audible)
        window.current_zero_unbalance_pct = _percent(self._value(_ZERO, 1), positive, audible)


def _percent(square: float, whole_square: float, audible: bool) -> "float | None":
    return sqrt(square / whole_square) * 100 if audible else None
