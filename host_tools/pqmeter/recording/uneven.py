"""Brings rows that are not evenly spaced onto an even clock, by their times."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from pqfirmware.config import RATE_HZ
from pqmeter.errors import InputError
from pqmeter.readers.spool import Spool
from pqmeter.readers.table import CHUNK_ROWS, Table

from .signals import LARGEST_VALUE
from .timebase import MAX_GAPS, Run, Stamps, Timebase, check_order

# Eight steps a cycle. A longer one is a gap.
LONGEST_STEP_S = 0.0025
_FINEST_RATE_HZ = 16 * RATE_HZ
_PIECE_ROWS = 8192
_FEWEST_ROWS = 3
# The windowed sinc reaches this many rows to either side, and passes 0.45 of the rate.
_REACH = 32
_KAISER_BETA = 7.0
_FRACTIONS = 4096
_EVEN_WITHIN = 0.02

Span = tuple[int, int]


def stamps_fit_better(stamps: Stamps, voltage: Stamps, rows: int, has_gaps: bool) -> bool | None:
    """Whether the stamps' unevenness shows in the voltage, or is only their rounding or a logger's delay.

    A sample that was taken early or late lies off the middle of its neighbours by as much as the stamps
    predict. None if that cannot be told: the steps change too little, or the voltage rings where they do.
    """
    predicted, found = [], []
    for start in range(0, rows, CHUNK_ROWS * math.ceil(rows / CHUNK_ROWS / 16)):
        stop = min(rows, start + CHUNK_ROWS)
        if stop - start < 3:
            continue
        steps_s, values = np.diff(stamps(start, stop)), voltage(start, stop).astype(float)
        values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
        before_s, after_s = steps_s[:-1], steps_s[1:]
        longest_s = 1.5 * float(np.median(steps_s)) if has_gaps else LONGEST_STEP_S
        usable = (np.maximum(before_s, after_s) < longest_s) & (before_s + after_s > 0)
        usable &= np.abs(before_s - after_s) > _EVEN_WITHIN * (before_s + after_s)
        usable &= np.isfinite(values[:-2] + values[1:-1] + values[2:])
        lateness = before_s[usable] / (before_s + after_s)[usable] - 0.5
        predicted.append((values[2:] - values[:-2])[usable] * lateness)
        found.append((values[1:-1] - (values[2:] + values[:-2]) / 2)[usable])
    expected, seen = np.concatenate([[], *predicted]), np.concatenate([[], *found])
    shown = expected != 0
    if np.count_nonzero(shown) < 3:
        return None
    # Votes, because a simulator puts its shortest steps where the voltage jumps.
    telling = np.abs(expected) >= np.median(np.abs(expected[shown]))
    expected, seen = expected[telling], seen[telling]
    if np.mean(np.abs(seen - expected) < np.abs(seen)) > 0.6:
        return True
    return False if np.mean(np.abs(seen) < 0.3 * np.abs(expected)) > 0.35 else None


def unbroken_spans(stamps: Stamps, table: Table) -> list[Span]:
    """Rows with no long step among them. A few rows between two long steps show nothing."""
    spans, first, source = [], 0, table.source
    for start in range(0, table.rows - 1, CHUNK_ROWS):
        stamps_s = stamps(start, min(table.rows, start + CHUNK_ROWS + 1))
        check_order(stamps_s, start, lambda row: f"{source}, {table.locate(row)}")
        cuts = [first, *(start + 1 + np.flatnonzero(np.diff(stamps_s) > LONGEST_STEP_S)).tolist()]
        spans += [span for span in pairwise(cuts) if span[1] - span[0] > _FEWEST_ROWS]
        first = cuts[-1]
        if len(spans) > MAX_GAPS:
            raise InputError(
                f"{source}: the time steps are uneven, and more than {MAX_GAPS} are over "
                f"{1e3 * LONGEST_STEP_S:g} ms; export it with a shorter longest step"
            )
    return [*spans, (first, table.rows)]


class EvenTable(Table):
    """Some columns of a table, in even steps.

    Where the rows' rate changes slowly or seldom, as a relay's does, they are samples of a band-limited
    signal, and a windowed sinc joins them. A simulator's rows are points of a curve that may have corners.
    A cubic that does not ring joins those, and its mean over each new step keeps switching from aliasing.
    """

    def __init__(self, table: Table, indexes: Sequence[int], stamps: Stamps, spans: list[Span]) -> None:
        super().__init__(table.source, table.format_name, table.columns, 0)
        self.over_range = table.over_range
        self._table, self._stamps = table, stamps
        self._spools = {index: Spool(np.float32) for index in indexes}
        self._places = Spool(np.int64)
        spans = [(start, stop) for start, stop in spans if stop - start > _FEWEST_ROWS]
        spans = [(start, stop) for start, stop in spans if self._time_s(stop - 1) > self._time_s(start)]
        if not spans:
            raise InputError(f"{table.source}: the time steps are uneven, and too long to follow the mains")
        self._is_smooth, self._rate_hz, resolved_hz = self._choose_rate(spans)
        self._zero_s = self._time_s(spans[0][0])
        self.timebase = Timebase(self._rate_hz, [], self._zero_s, resolved_hz=resolved_hz)
        if not (self._time_s(spans[-1][1] - 1) - self._zero_s) * self._rate_hz < 1e14:
            raise InputError(f"{table.source}: the time stamps jump too far to be of one recording")
        for span in spans:
            self._add(span)

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        return self._spools[index].read(start, stop)

    def locate(self, row: int) -> str:
        return self._table.locate(int(self._places.read(row, row + 1)[0]))

    def _time_s(self, row: int) -> float:
        return float(self._stamps(row, row + 1)[0])

    def _choose_rate(self, spans: list[Span]) -> tuple[bool, float, float]:
        """Whether the steps change smoothly, the new rate, and the even rate that the rows are worth."""
        count = jumps = 0
        total_s = squares = longest_s = 0.0
        shortest_s = math.inf
        for start, stop in (piece for span in spans for piece in _pieces(span)):
            steps_s = np.diff(self._stamps(start, stop))
            count += len(steps_s)
            total_s += steps_s.sum()
            squares += steps_s @ steps_s
            jumps += int((np.abs(np.diff(steps_s)) >= _EVEN_WITHIN * steps_s[1:]).sum())
            shortest_s, longest_s = min(shortest_s, steps_s.min()), max(longest_s, steps_s.max())
        mean_hz = count / total_s
        if jumps < 0.005 * count and shortest_s * mean_hz > 1 / 32:
            is_one_rate = longest_s < 1.1 * shortest_s
            return True, float(f"{mean_hz if is_one_rate else 1 / shortest_s:.7g}"), 1 / longest_s
        doublings = math.ceil(math.log2(max(1, 8 * mean_hz / RATE_HZ)))
        # The cubic follows half as many harmonics as the sinc, and the long steps take most of the time.
        return False, min(_FINEST_RATE_HZ, RATE_HZ << doublings), 0.5 * total_s / squares

    def _add(self, span: Span) -> None:
        # New sample n lies at position n. For means, its step reaches from n - 0.5 to n + 0.5.
        shift = 0.0 if self._is_smooth else 0.5
        first = math.ceil((self._time_s(span[0]) - self._zero_s) * self._rate_hz - 1e-6)
        end = math.floor((self._time_s(span[1] - 1) - self._zero_s) * self._rate_hz + 1e-6) + 1
        done, row = first, self.rows
        for start, stop in _pieces(span):
            last = math.floor((self._time_s(stop - 1) - self._zero_s) * self._rate_hz - shift)
            goal = end if stop == span[1] else last + 1
            if goal <= done:
                continue
            # Back to the row in which the first new sample's step begins.
            low, high = max(span[0], start - 2 * _REACH), min(span[1], stop + 2 * _REACH)
            while low > span[0] and (self._time_s(low) - self._zero_s) * self._rate_hz > done - shift:
                low = max(span[0], low - _PIECE_ROWS)
                if start - low > 16 * CHUNK_ROWS:
                    raise InputError(f"{self.source}, {self._table.locate(start)}: the time stands still")
            positions = (self._stamps(low, high) - self._zero_s) * self._rate_hz
            for at in range(done, goal, CHUNK_ROWS // 4):
                self._append(positions, low, np.arange(at, min(goal, at + CHUNK_ROWS // 4), dtype=float))
            done = goal
        if self.rows > row:
            self.timebase.runs.append(Run(row, self.rows - row, first))

    def _append(self, positions: np.ndarray, first_row: int, wanted: np.ndarray) -> None:
        for index, spool in self._spools.items():
            values = self._table.read(index, first_row, first_row + len(positions)).astype(float)
            values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
            spool.append((_by_sinc if self._is_smooth else _by_means)(positions, values, wanted))
        self._places.append(first_row + _interval_of(positions, wanted)[0])
        self.rows += len(wanted)


def _pieces(span: Span) -> Iterator[Span]:
    """Each starts at the last row of the one before."""
    return ((at, min(span[1], at + _PIECE_ROWS + 1)) for at in range(span[0], span[1] - 1, _PIECE_ROWS))


def _interval_of(positions: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row before each wanted position, and how far that lies towards the next row."""
    rows = (np.searchsorted(positions, wanted, "right") - 1).clip(0, len(positions) - 2)
    steps = np.maximum(positions[rows + 1] - positions[rows], 1e-12)
    return rows, ((wanted - positions[rows]) / steps).clip(0, 1)


def _cubics(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each step, the coefficients of 1, x, x² and x³, with x from 0 to 1.

    The slopes are a parabola's through three rows, limited so that a corner does not ring.
    """
    steps, rises = np.maximum(np.diff(positions), 1e-12), np.diff(values)
    secants = rises / steps
    inner = (secants[:-1] * steps[1:] + secants[1:] * steps[:-1]) / (steps[:-1] + steps[1:])
    limit = 3 * np.minimum(np.abs(secants[:-1]), np.abs(secants[1:]))
    # A smooth peak has one flat side too, but bends alike in the steps around it.
    bends = np.pad(np.diff(secants) / (steps[:-1] + steps[1:]), 1, mode="edge")
    unlike = np.fmin(np.abs(bends[:-2] - bends[1:-1]), np.abs(bends[2:] - bends[1:-1]))
    is_round = unlike < np.abs(bends[1:-1]) / 2
    inner = np.where(is_round, inner, inner.clip(-limit, limit))
    left, right = np.r_[0, inner] * steps, np.r_[inner, 0] * steps
    # A step that is next to nothing marks a jump or a corner, so the curve beside it has a free end.
    free_left = np.r_[True, steps[1:] > 100 * steps[:-1]]
    free_right = np.r_[steps[:-1] > 100 * steps[1:], True]
    left = np.where(free_left, np.where(free_right, rises, 2 * rises - right), left)
    right = np.where(free_right, 2 * rises - left, right)
    return np.array([values[:-1], left, 3 * rises - 2 * left - right, left + right - 2 * rises])


def _by_means(positions: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    integrals = _cubics(positions, values) / np.arange(1, 5)[:, None] * np.diff(positions)
    missing = np.isnan(integrals).any(axis=0)
    integrals[:, missing] = 0
    edges = np.r_[wanted - 0.5, wanted[-1] + 0.5].clip(positions[0], positions[-1])
    rows, x = _interval_of(positions, edges)
    areas = np.r_[0, np.cumsum(integrals.sum(axis=0))][rows] + x * np.polyval(integrals[::-1, rows], x)
    missed = np.r_[0, np.cumsum(missing)]
    means = np.diff(areas) / np.maximum(np.diff(edges), 1e-12)
    return np.where(missed[rows[1:] + 1] > missed[rows[:-1]], np.nan, means)


def _by_sinc(positions: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Near an end, a change of rate or a missing value, where the sinc does not fit, the cubic stands in."""
    rows, x = _interval_of(positions, wanted)
    result = np.polyval(_cubics(positions, values)[::-1, rows], x)
    steps = np.diff(positions)
    breaks = np.r_[True, np.abs(np.diff(steps)) >= _EVEN_WITHIN * steps[1:], True] | np.isnan(values)
    counts = np.r_[0, np.cumsum(breaks)]
    fits = counts[(rows + _REACH + 1).clip(max=len(values))] == counts[(rows - _REACH + 1).clip(0)]
    if fits.any():
        near = np.lib.stride_tricks.sliding_window_view(values, 2 * _REACH)[rows[fits] - _REACH + 1]
        result[fits] = np.einsum("nk,nk->n", near, _sinc_weights()[np.rint(x[fits] * _FRACTIONS).astype(int)])
    return result


@cache
def _sinc_weights() -> np.ndarray:
    offsets = np.arange(1 - _REACH, _REACH + 1) - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    weights = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / _REACH) ** 2))
    return weights / weights.sum(axis=1, keepdims=True)
