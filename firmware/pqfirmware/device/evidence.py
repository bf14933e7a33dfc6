"""Gathers the evidence of dips, swells and interruptions: half-cycle RMS, and the waveform at the start.

A clip holds the window in which an event begins or ends, and the windows on either side. The ADC's ring is
the only store of past samples, and has moved on by the end of a window. So each block gets a rough look as
it arrives, and a waveform is taken on suspicion.
"""

from array import array
from math import sqrt

from .. import kernels
from ..config import RATE_HZ, Config
from ..quality.arrays import greatest, least, new_row, truncated, zeros
from ..quality.flags import EVENT
from ..window import Window
from . import log_format

if kernels.NAME == "thumb":
    from .thumb_look import look
else:
    from .portable_look import look

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .log_format import Stamp

_DIP, _SWELL, _INTERRUPTION = 1, 2, 4
_LOOKS = 64  # the fewest samples of a cycle that the rough look takes
_SQUARE_SHIFT = 9  # as in `look`
_MOST_WINDOWS = 6  # with the waveform, they fill one block of flash
_MOST_PARTS = 120  # beyond these, a clip takes no more copies of events
_MOST_STRIDE = 5
_PIECE_CODES = 48  # a busy heap has few larger gaps, and the measurement needs those
_MOST_WAVES = 2  # in a clip
# A waveform: the rough look has seen a change; it has seen a threshold passed; an event has begun.
_SUSPECTED, _LIKELY, _WANTED = 0, 1, 2
_FLAGS = 3  # of a window


class EvidenceGatherer:
    """Calls `keep(parts, severity, begins)` for each clip. `peek` is the board's, or None."""

    def __init__(
        self,
        config: Config,
        peek: "Any",
        stamp: "Callable[[int], Stamp]",
        keep: "Callable[[list, int, bool], None]",
    ) -> None:
        self._config, self._peek, self._stamp, self._keep = config, peek, stamp, keep
        channels = len(config.channels)
        self._cycle_frames = cycle = RATE_HZ // config.mains_hz
        step = cycle // _LOOKS
        looks = cycle // step
        self._job = array("i", [config.phase_count, step * channels, 0, 0])
        self._channels, self._look_codes = channels, looks * step * channels
        self._sums = array("i", [-1] * (1 + 2 * config.phase_count))  # see `look`; -1 is not known
        # The same sums at each phase's thresholds.
        self._limits = array("i")
        for scale in config.scales[: config.phase_count]:
            for pct in (config.dip_pct, config.swell_pct, config.interruption_pct):
                codes = min(32768, int(abs(config.nominal_v * pct / 100 / scale)))
                self._limits.append(codes * codes * looks >> _SQUARE_SHIFT)
        self._stride = min(channels, _MOST_STRIDE)
        self._unbroken_from = 0  # the frame after the last gap
        self._wave: list[bytes] | None = None
        self._wave_frame = self._wave_filled = 0
        self._wave_state = _SUSPECTED
        self._new: list[tuple] = []  # windows: first frame, seconds, half cycles, flags, each channel's RMS
        self._before: tuple | None = None  # the last window, unless a clip has it
        # Used again and again, since new ones would cut up a board's heap.
        count = 2 * config.cycles_per_window
        self._spare_rows = [[zeros(count) for _ in range(channels)] for _ in range(2 if zeros else 0)]
        self._piece = memoryview(array("h", [0] * _PIECE_CODES))
        self._under_way = 0
        self._parts: list = []
        self._windows = self._waves = self._severity = 0
        self._begins = False

    def watch(self, frames: "array[int]", count: int, end_frame: int) -> None:
        """Call with each block before the meter has it. `end_frame` is the number of the next frame."""
        try:
            if self._new:
                self._take_windows(end_frame - count)
            if self._peek:
                self._look(frames, count - self._cycle_frames, end_frame - count)
            if self._wave is not None:
                self._fill_wave(self._wave, end_frame)
        except MemoryError:
            pass  # the measurement comes first

    def _look(self, frames: "array[int]", last: int, block_frame: int) -> None:
        """At each cycle of a block. The last may overlap the one before by half."""
        job, sums, cycle, first = self._job, self._sums, self._cycle_frames, 0
        channels, codes = self._channels, self._look_codes
        while last >= 0 and first <= last + cycle // 2:
            first = first if first < last else last
            job[2] = start = first * channels
            job[3] = start + codes
            look(sums, frames, job)
            if sums[0]:
                self._suspect(block_frame + first)
            first += cycle

    def _kind_at(self, phase: int, square: int) -> int:
        if square >= self._limits[3 * phase]:
            return _SWELL if square > self._limits[3 * phase + 1] else 0
        return _DIP if square >= self._limits[3 * phase + 2] else _DIP | _INTERRUPTION

    def _suspect(self, frame: int) -> None:
        for phase in range(self._config.phase_count):
            now, before = self._sums[2 * phase + 1], self._sums[2 * phase + 2]
            if before < 0:
                return
            was = self._kind_at(phase, before)
            if self._kind_at(phase, now) & ~was:
                # A mere suspicion gives way, unless it was of this same edge.
                is_old = frame - self._wave_frame > 3 * self._cycle_frames
                if self._wave is None or (self._wave_state == _SUSPECTED and is_old):
                    self._start_wave(frame)
                self._wave_state = self._wave_state or _LIKELY
            elif self._wave is None and not was and self._kind_at(phase, 3 * now - 2 * before):
                self._start_wave(frame)  # a short event that two blocks share shows only in part

    def _kinds(self, lowest_v: float, highest_v: float, under_way: int) -> int:
        config, kinds = self._config, 0
        lowest_pct, highest_pct = 100 * lowest_v / config.nominal_v, 100 * highest_v / config.nominal_v
        for kind, margin_pct in (
            (_DIP, lowest_pct - config.dip_pct),
            (_SWELL, config.swell_pct - highest_pct),
            (_INTERRUPTION, lowest_pct - config.interruption_pct),
        ):
            if margin_pct < (config.hysteresis_pct if under_way & kind else 0):
                kinds |= kind
        return kinds

    def _start_wave(self, frame: int) -> None:
        """Three and a half cycles, from one and a quarter before `frame`."""
        self._wave, self._wave_filled, self._wave_state = [], 0, _SUSPECTED
        self._wave_frame = max(frame - 5 * self._cycle_frames // 4, self._unbroken_from)

    def _fill_wave(self, wave: "list[bytes]", end_frame: int) -> None:
        length = 7 * self._cycle_frames // 2 // self._stride
        while self._wave_filled < length:
            back = end_frame - self._wave_frame - self._wave_filled * self._stride
            if back <= 0:
                return
            count = min(
                length - self._wave_filled, (back - 1) // self._stride + 1, _PIECE_CODES // self._channels
            )
            piece = self._piece[: count * self._channels]
            if not self._peek(piece, back, self._stride):
                self._wave = None
                return
            wave.append(bytes(piece))
            self._wave_filled += count
        if self._wave_state == _WANTED:
            self._add_wave()

    def add_window(self, window: Window, flags: int) -> None:
        """It is looked at with the next block, because the turn that ends a window is the meter's longest."""
        values = [phase.half_cycle_rms_v for phase in window.phases]
        values += [load.half_cycle_rms_a for load in window.loads if load.half_cycle_rms_a is not None]
        rows = self._spare_rows.pop() if self._spare_rows else None
        if rows and len(rows) == len(values) and len(rows[0]) == len(values[0]):
            for row, source in zip(rows, values):
                memoryview(row)[:] = memoryview(source)  # ulab's own copy makes temporaries
        else:
            rows = [source.copy() for source in values]
        self._new.append((window.start_frame, float(window.duration_s), 2 * window.cycles, flags, rows))

    def _take_windows(self, frame: int) -> None:
        while self._new:
            self._take(self._new.pop(0), frame)

    def _take(self, window: tuple, frame: int) -> None:
        at_edge = bool(window[_FLAGS] & EVENT or self._under_way) and self._follow(window, frame)
        if self._wave_state != _WANTED and frame > self._wave_frame + 6 * self._cycle_frames:
            self._wave = None  # nothing came of it
        before, self._before = self._before, None  # first, so that no failure leaves its rows in two places
        if at_edge or self._windows:
            if before:
                self._add_trace(*before)
            self._add_trace(*window)
            if not at_edge or (
                self._windows >= _MOST_WINDOWS and not (self._wave and self._wave_state == _WANTED)
            ):
                self._flush()
        else:
            if before:
                self._spare_rows.append(before[-1])
            self._before = window

    def _follow(self, window: tuple, frame: int) -> bool:
        """Whether an event begins or ends in this window."""
        _, duration_s, count, flags, rows = window
        before, seen, self._under_way = self._under_way, 0, 0
        if flags & EVENT:
            for row in rows[: self._config.phase_count]:
                lowest_v, highest_v = float(least(row[:count])), float(greatest(row[:count]))
                kinds = self._kinds(lowest_v, highest_v, before)
                seen |= kinds
                self._under_way |= self._kinds(row[count - 1], row[count - 1], before | kinds)
                if kinds & before & self._under_way and self._windows:  # it has filled this window
                    self._rate(lowest_v if kinds & _DIP else highest_v, duration_s)
        if seen & ~before:
            self._begins = True
            if self._peek and self._wave is None and not self._waves:
                self._start_wave(frame)  # it came slowly, so the waveform is much the same now
            self._wave_state = _WANTED
        return not before == seen == self._under_way

    def add_event(self, data: bytes, record: dict) -> None:
        """An event that has ended. Its evidence keeps a copy, which may outlast the ring of events."""
        if len(self._parts) < _MOST_PARTS:
            self._parts.append(data)
        self._rate(record["extreme_v"], record["duration_s"])

    def _rate(self, extreme_v: float, duration_s: float) -> None:
        depth = abs(extreme_v / self._config.nominal_v - 1)
        self._severity = max(self._severity, int(1000 * depth * sqrt(min(duration_s, 1))))

    def _add_trace(self, frame: int, duration_s: float, count: int, flags: int, rows: list) -> None:
        scales = [abs(scale) for scale in self._config.scales[: len(rows)]]
        columns = [truncated(row[:count] / scale + 0.5, new_row(count)) for row, scale in zip(rows, scales)]
        self._spare_rows.append(rows)
        piece, pieces, at = self._piece, [], 0
        for half in range(count):
            for column in columns:
                piece[at] = column[half] if column[half] < 32767 else 32767
                at += 1
            if half + 1 == count or at + len(rows) > _PIECE_CODES:
                pieces.append(bytes(piece[:at]))
                at = 0
        stamp = self._stamp(frame + int(duration_s * RATE_HZ) // count)  # the first value's end
        phases = self._config.phase_count
        self._parts += log_format.pack_trace(
            log_format.RMS_TRACE, stamp, flags, duration_s, phases, scales, pieces
        )
        self._windows += 1

    def _add_wave(self) -> None:
        wave, config, self._wave = self._wave, self._config, None
        if wave and self._waves < _MOST_WAVES:
            stamp, duration_s = self._stamp(self._wave_frame), self._wave_filled * self._stride / RATE_HZ
            self._parts += log_format.pack_trace(
                log_format.WAVEFORM, stamp, 0, duration_s, config.phase_count, config.scales, wave
            )
            self._waves += 1

    def _flush(self) -> None:
        if self._windows:
            self._keep(self._parts, self._severity, self._begins)
        self._parts = []
        self._windows = self._waves = self._severity = 0
        self._begins = False

    def cut(self, frame: int) -> None:
        """The samples stop, and may go on at `frame`."""
        self._take_windows(frame)
        if self._wave_state == _WANTED:
            self._add_wave()
        self._flush()
        self._wave = None
        if self._before:
            self._spare_rows.append(self._before[-1])
        self._unbroken_from, self._under_way, self._before = frame, 0, None
        for index in range(len(self._sums)):
            self._sums[index] = -1
