"""From ADC frames to integer sums over whole mains cycles. The kernels do the work on each sample."""

from array import array

from ulab import numpy as np

from .. import kernels
from ..config import Config
from ..kernels.layout import (
    FIELDS,
    HALF_FIELDS,
    JOB_CHANNELS,
    JOB_CYCLE,
    JOB_FIRST,
    JOB_FLANKED,
    JOB_LAST,
    JOB_OFFSETS,
    JOB_PAIRS,
    JOB_PHASES,
    JOB_POSITION,
    JOB_STRIDE,
    JOB_WINDOW_CYCLE,
    LINES,
    NEAR_ZERO,
    POINTS,
    SLOTS,
    SQUARE_FIELDS,
    STATE_FIELDS,
    TABLE_CYCLES,
    WINDOW_CYCLES,
)
from ..window import PHASOR_GAIN
from .tables import integers

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

HISTORY = TABLE_CYCLES - WINDOW_CYCLES
ALL_CHANNELS = 63
HALF_CYCLE_GAIN = 15360  # what a phasor of amplitude 1 gives in the table

_SEEK_FRAMES = 170  # more than half a cycle of the slowest mains
_STAGE_CODES = 6 * 544  # two cycles of six channels at 48 Hz, and the interpolator's reach
_REACH_FRAMES = 8  # of the interpolator; no more stay on the stage after a cycle
_OFFSET_WINDOWS = 10
_FRACTION = (1 << 20) - 1  # positions and strides are in Q20 frames


def reserve(lasting: "Callable[[str, str, int], array]") -> None:
    """Takes the largest buffers as three phases need them: a later layout would find no such gaps."""
    lasting("scratch", "i", (6 + 3) * POINTS)
    lasting("table", "i", 6 * TABLE_CYCLES * FIELDS)


class CycleGatherer:
    """Gathers one window. `table`, `strides` and `spoiled` start with HISTORY earlier cycles."""

    def __init__(
        self, config: Config, flanked: int, constants: list, lasting: "Callable[[str, str, int], array]"
    ) -> None:
        """The first `flanked` channels get the lines on either side of each harmonic too.

        `constants` are the kernels' sines, basis, taps and turns, or their addresses.
        """
        channels, phases = len(config.channels), config.phase_count
        self._channels = channels
        # Each channel with itself gives a mean square, then each load with its voltage a power.
        self._pairs = array("i", [channel for channel in range(channels) for _ in range(2)])
        for load in range(config.load_count):
            self._pairs.extend(array("i", [load % phases, phases + load]))
        if config.load_count == 3:  # and the currents with each other, for their sum
            self._pairs.extend(array("i", [phases + load for load in (0, 1, 1, 2, 0, 2)]))
        self.job = integers("i", JOB_OFFSETS + channels)
        self.job[JOB_CHANNELS] = channels
        self.job[JOB_PHASES] = phases
        self.job[JOB_PAIRS] = len(self._pairs) // 2
        self.job[JOB_FLANKED] = flanked
        self._flank_job = array("i", [2 * flanked])
        self._whole_count = config.cycles_per_window
        self._sines, self._basis, self._taps, self._turns = constants
        self._stage = lasting("stage", "h", _STAGE_CODES)
        self._stage_view = memoryview(self._stage)
        self._most_cycles = min(12 // channels, self._whole_count // 2)  # that the stage takes at once
        self._lent_bytes = 2 * _REACH_FRAMES * channels
        self._limits = integers("h", 2 * channels)
        self.table = lasting("table", "i", channels * TABLE_CYCLES * FIELDS)
        self._table_view = memoryview(self.table)[: channels * TABLE_CYCLES * FIELDS]
        self.slices = lasting("slices", "i", phases * WINDOW_CYCLES * 8 * SQUARE_FIELDS)
        self.half_cycle_rows = integers("i", channels * (STATE_FIELDS + SLOTS))
        self.spans = integers("h", 2 * channels * SLOTS)
        for channel in range(channels):
            # A 31st of the nominal peak: a little more than the voltage moves from one point to the next.
            codes = float(config.nominal_v) / abs(config.scales[channel % phases]) / 22
            self.half_cycle_rows[channel * (STATE_FIELDS + SLOTS) + NEAR_ZERO] = int(min(codes, 1024))
        if kernels.NAME == "thumb":
            # Assembly sees only addresses, and a cycle's points are done with when the lines are made.
            self._points = self._lines = lasting("points", "i", POINTS * channels // 2)
        else:
            self._points, self._lines = integers("h", POINTS * channels), integers("i", 2 * channels * LINES)
        self.lines = memoryview(self._lines)[: 2 * channels * LINES]
        self.flank_count = 4 * flanked * LINES
        self.fold_words = max((channels + flanked) * POINTS, 2 * flanked * POINTS + self.flank_count)
        self.products, self._no_products = (integers("q", len(self._pairs) // 2) for _ in range(2))
        self.strides = [0] * TABLE_CYCLES
        self.spoiled = [0] * TABLE_CYCLES  # bit k: channel k cannot be trusted in that cycle
        self.count = 0
        self.start_frame = 0
        self.fresh = True  # nothing usable came before: the history repeats the first cycle
        self.stuck = True
        self._offset_waits = [_OFFSET_WINDOWS] * channels
        self._first_frame = 0
        self._staged = 0
        self._position = -1

    def lend(self, rows: int, columns: int) -> np.ndarray:
        """A matrix that holds only from `close_window` to `open_window`, while the stage is nearly empty."""
        first = self._lent_bytes
        end = first + rows * columns * np.zeros(1).itemsize
        if end > 2 * len(self._stage):
            return np.zeros((rows, columns))
        self._lent_bytes = end
        return np.frombuffer(self._stage, count=rows * columns, offset=first).reshape((rows, columns))

    def fold_into(self, folded: array) -> None:
        self._folded = folded
        # Past their own input, where the first, small routines of a window do not reach.
        first = 2 * self.job[JOB_FLANKED] * POINTS
        self.flanks = memoryview(folded)[first : first + self.flank_count]
        steps: Any = (
            (kernels.resample, self._points, self._stage, self._taps),
            (kernels.describe, self.table, self._points, self._basis),
            (kernels.fold, folded, self._points, None),
            (kernels.products, self.products, self._points, self._pairs),
            (kernels.squares, self.slices, self._points, None),
            (kernels.fold_flanks, folded, self._points, self._turns),
            (kernels.half_cycles, self.half_cycle_rows, self._points, self.spans),
        )
        self._steps = [step[:1] + tuple(map(kernels.argument, step[1:])) for step in steps]
        kernels.clear(folded, self.fold_words)

    def room(self, stride: int) -> memoryview:
        """Where the next frames go. They complete a few cycles, and none of the next window."""
        end, cycles, channels = _SEEK_FRAMES, self._whole_count - self.count, self._channels
        cycles = cycles if cycles < self._most_cycles else self._most_cycles
        while self._position >= 0:
            last = cycles * POINTS - 1  # times the stride in two halves, which stay small integers
            end = (
                (self._position + last * (stride & 1023) >> 10) + last * (stride >> 10) >> 10
            ) + _REACH_FRAMES
            if end * channels <= _STAGE_CODES:
                break
            cycles -= 1
        return self._stage_view[self._staged * channels : end * channels]

    def take(self, count: int, stride: int) -> None:
        """So many frames have been put into the `room`."""
        job, position, staged, first = self.job, self._position, self._staged + count, 0
        if position < 0:
            if staged < _SEEK_FRAMES:
                self._staged = staged
                return
            position = self._first_crossing() + stride // 2
        job[JOB_STRIDE], job[JOB_FIRST], job[JOB_LAST], cycle = stride, 0, staged, self.count
        touches_rail = kernels.extremes(self._limits, self._stage, job) >= 32767
        while True:
            first, position = first + (position >> 20), position & _FRACTION
            end = first + (position + (POINTS - 1) * stride >> 20) + _REACH_FRAMES
            if end > staged:
                break
            job[JOB_POSITION] = (first << 20) + position
            job[JOB_CYCLE], job[JOB_WINDOW_CYCLE] = HISTORY + cycle, cycle
            for kernel, result, source, more in self._steps:
                if more is None:
                    kernel(result, source, job)
                else:
                    kernel(result, source, more, job)
            if not cycle:
                self._begin_window()
            self.spoiled[HISTORY + cycle] = self._check_range(first, end) if touches_rail or self.stuck else 0
            self.strides[HISTORY + cycle] = stride
            cycle, position = cycle + 1, position + POINTS * stride
        view, channels = self._stage_view, self._channels
        # Through a view of its own, or MicroPython would move all that follows it too, byte by byte.
        view[: (staged - first) * channels][:] = view[first * channels : staged * channels]
        self.count, self._position, self._staged = cycle, position, staged - first
        self._first_frame += first

    def restart(self, lost_frames: int) -> None:
        self._first_frame += self._staged + lost_frames
        self._staged, self._position, self.fresh = 0, -1, True

    def _first_crossing(self) -> int:
        """How far the first zero crossing of u1 lies past frame 3, which is as early as a point can."""
        for frame in range(3, _SEEK_FRAMES - 1):
            before, after = self._stage[frame * self._channels], self._stage[(frame + 1) * self._channels]
            if (before < 0) != (after < 0):
                return (frame - 3 << 20) + (abs(before) << 20) // (abs(before) + abs(after))
        return 0

    def _begin_window(self) -> None:
        """After its first cycle. With nothing before that, the crossings start as if it had come twice."""
        self.start_frame, self.stuck = self._first_frame + 3, True
        if self.fresh:
            for row in range(0, len(self.half_cycle_rows), STATE_FIELDS + SLOTS):
                for field in range(NEAR_ZERO):
                    self.half_cycle_rows[row + field] = 0
            for _ in range(3):
                kernels.half_cycles(self.half_cycle_rows, self._points, self.spans, self.job)

    def _check_range(self, first: int, end: int) -> int:
        """Returns the channels that touch a rail, and notes whether any channel moves at all."""
        self.job[JOB_FIRST], self.job[JOB_LAST], clipped = first, end, 0
        kernels.extremes(self._limits, self._stage, self.job)
        for channel in range(self._channels):
            low, high = self._limits[2 * channel], self._limits[2 * channel + 1]
            self.stuck = self.stuck and low == high
            clipped |= (low <= -32767 or high == 32767) << channel
        return clipped

    def close_window(self) -> None:
        kernels.spectrum(self._lines, self._folded, self._sines, self.job)
        if self.count == self._whole_count:
            kernels.turn_flanks(self._folded, self._turns, self.job)
            kernels.spectrum(self.flanks, self._folded, self._sines, self._flank_job)
        for cycle in range(HISTORY if self.fresh else 0):
            for channel in range(self._channels):
                self.rows(channel, cycle, 1)[:] = self.rows(channel, HISTORY, 1)
            self.strides[cycle], self.spoiled[cycle] = self.strides[HISTORY], ALL_CHANNELS

    def open_window(self) -> None:
        # The last rows become the history. What slides in from the next channel lies where new rows go.
        count, view = self.count, self._table_view
        view[: len(view) - count * FIELDS] = view[count * FIELDS :]
        self.strides[:HISTORY] = self.strides[count : count + HISTORY]
        self.spoiled[:HISTORY] = self.spoiled[count : count + HISTORY]
        self.count, self.fresh = 0, False
        self.products[:] = self._no_products
        kernels.clear(self._folded, self.fold_words)

    def rows(self, channel: int, first: int, count: int) -> memoryview:
        at = (channel * TABLE_CYCLES + first) * FIELDS
        return self._table_view[at : at + count * FIELDS]

    def phasor(self, channel: int, cycle: int) -> "tuple[int, int]":
        at = (channel * TABLE_CYCLES + HISTORY + cycle) * FIELDS
        second, table, divisor = at + HALF_FIELDS, self.table, 2 * HALF_CYCLE_GAIN // PHASOR_GAIN
        return (table[at] + table[second]) // divisor, (table[at + 1] + table[second + 1]) // divisor

    def follow_offsets(self) -> None:
        """Move the offsets toward the window's mean: slowly, since a dip or an inrush has a mean too.

        A channel's first steady window sets its offset at once, or the last that it waits for.
        """
        for channel in range(self._channels):
            mean_q4 = self.lines[channel * LINES] // (POINTS * self.count)
            waits = self._offset_waits[channel]
            at_once = waits == 1 or (waits > 1 and self._is_steady(channel))
            self._offset_waits[channel] = 0 if at_once else max(waits - 1, 0)
            change = mean_q4 + 8 >> 4 if at_once else min(max(mean_q4 + 32 >> 6, -16), 16)
            self.job[JOB_OFFSETS + channel] += change

    def _is_steady(self, channel: int) -> bool:
        """Whether no half cycle's phasor differs from the last cycle's by an eighth, and by 16 codes."""
        rows, size, moved = self.rows(channel, HISTORY, self.count), 0, 0
        for field in (0, 1, HALF_FIELDS, HALF_FIELDS + 1):
            for at in range(field + FIELDS, len(rows), FIELDS):
                size, moved = max(size, abs(rows[at])), max(moved, abs(rows[at] - rows[at - FIELDS]))
        return moved <= size // 8 + 16 * HALF_CYCLE_GAIN
