"""The intervals of IEC 61000-4-30: 150/180 cycles, 10 s, ten minutes with Pst, and two hours with Plt.

Times are whole frames on the meter's clock. A window belongs to the interval that holds its middle.
"""

from array import array

from ..config import RATE_HZ, Config
from ..window import CLIPPED, NO_ADC, OVERRUN, Window
from .aggregate import Aggregate
from .arrays import SINGLE_PRECISION
from .events import VoltageEvents
from .flags import EVENT
from .frequency import TenSeconds
from .severity import PLT_PERIODS, Classifier, long_term

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

SETTLING_FRAMES = 20 * RATE_HZ  # the flickermeter's filters, after a start or a gap
TEN_MINUTE_FRAMES = 600 * RATE_HZ
SLACK_FRAMES = RATE_HZ // 2  # windows do not end on the tick, so a whole interval can be this much short

_SHORT_WINDOWS = 15
_LARGEST_CORRECTION_FRAMES = 2 * RATE_HZ


class Intervals:
    """Calls `listener.on_record` for the types that it wants. `complete` adds to each 10-minute record."""

    def __init__(
        self,
        config: Config,
        real: "Any",
        events: VoltageEvents,
        listener: "Any",
        complete: "Callable[[dict], None]",
    ) -> None:
        self._real = real
        self._events = events
        self._listener = listener
        self._complete = complete
        self._short_cycles = _SHORT_WINDOWS * config.cycles_per_window
        self._voltage_channels = (1 << config.phase_count) - 1
        self.offset: int | None = None  # UTC in frames, less the frame count; None until the clock is set
        self._now = 0
        self._index: int | None = None  # of the open ten minutes
        self._half_way = False
        self._hours_index = 0
        self._short, self._minutes = Aggregate(config, real, True), Aggregate(config, real, True)
        self._hours = Aggregate(config, real)
        self._cycles = 0
        self._lows: list[int] = []
        self._highs: list[int] = []
        self._interrupted = False
        self._waiting: tuple[dict, int] | None = None  # a 10-minute record and its index, until Pst is known
        self._flicker_frames = 0
        self._flicker_flagged = self._plt_flagged = False
        self._hours_open = False
        self.periods = 0  # the Pst values of these two hours that are known so far
        self.frequency = TenSeconds(config.mains_hz, real, self._emit)
        self.classifiers = [Classifier(real) for _ in range(config.phase_count)]
        # The last twelve. As floats of their own, they would cut up a board's heap for two hours.
        self.psts: list[Any] = [array("f") if SINGLE_PRECISION else [] for _ in range(config.phase_count)]
        self.plts: list[float | None] = [None] * config.phase_count

    def set_offset(self, offset: int) -> None:
        if self.offset is None or abs(offset - self.offset) > _LARGEST_CORRECTION_FRAMES:
            self.close()
        self.offset = offset

    def add(self, window: Window, flags: int, frames: int, settled: bool, in_steps: bool = False) -> bool:
        """Returns whether it stopped half way, as it may `in_steps`. It must then get the window again."""
        start = window.start_frame + (self.offset or 0)
        middle, self._now = start + frames // 2, start + frames
        missing, index = flags & NO_ADC, middle // TEN_MINUTE_FRAMES
        if not self._half_way:
            frequency_hz = None if missing else window.frequency_hz
            self.frequency.add(window.start_frame, start, frames, frequency_hz, flags)
            self._release(middle)
            if self._index is not None and index > self._index:
                self._close_minutes()
                if in_steps:
                    self._half_way = True
                    return True
        if self._index is None:
            self._release(middle)
            self._index, self._half_way = index, False
        if missing:
            self._close_short()
            self._minutes.note(window.start_frame, flags)
            self._flicker_flagged = True
            return False
        self._short.add(window, flags)
        self._cycles += window.cycles
        if self._cycles >= self._short_cycles:
            self._close_short()
        self._add_half_cycles()
        if settled:
            self._flicker_frames += frames
            if flags & EVENT or (flags & CLIPPED and window.clipped_channels & self._voltage_channels):
                self._flicker_flagged = True
            for number in range(len(window.phases)):
                phase = window.phases[number]
                pinst = phase.pinst if len(phase.pinst) == window.cycles else phase.pinst[: window.cycles]
                self.classifiers[number].add(pinst, phase.pinst_max)
        elif middle >= self._pst_lag():
            self._flicker_flagged = True
        return False

    def _add_half_cycles(self) -> None:
        lows, highs = self._events.halves.lows, self._events.halves.highs
        if not self._lows:
            self._lows, self._highs = list(lows), list(highs)
        for phase in range(len(lows)):
            if lows[phase] < self._lows[phase]:
                self._lows[phase] = lows[phase]
            if highs[phase] > self._highs[phase]:
                self._highs[phase] = highs[phase]
        self._interrupted = self._interrupted or self._events.interrupted

    def mark_gap(self) -> None:
        self._close_short()
        self.frequency.mark_gap()
        if self._index is not None:
            self._minutes.flags |= OVERRUN
            if self._now >= self._pst_lag():
                self._flicker_flagged = True

    def close(self) -> None:
        """End every interval now."""
        self.frequency.close()
        self._release(None)
        self._close_minutes()
        self._release(None)
        self._close_hours()

    def _pst_lag(self) -> int:
        """With no clock to keep to, Pst starts once the filters have settled."""
        return SETTLING_FRAMES if self.offset is None else 0

    def _emit(self, record: dict, time: int) -> None:
        if record["type"] in self._listener.wanted:
            record["unix_s"] = None if self.offset is None else time // RATE_HZ
            self._listener.on_record(record)

    def _record(self, kind: str, aggregate: Aggregate, partial: bool) -> dict:
        record = aggregate.values()
        record["type"], record["partial"], record["flags"] = kind, partial, aggregate.flags
        record["start_frame"], record["duration_s"] = aggregate.start_frame, aggregate.duration_s
        return record

    def _close_short(self) -> None:
        short = self._short
        if short.start_frame is None:
            return
        if "three_seconds" in self._listener.wanted:
            record = self._record("three_seconds", short, self._cycles < self._short_cycles)
            self._emit(record, short.start_frame + (self.offset or 0))
        self._minutes.merge(short)
        short.clear()
        self._cycles = 0

    def _close_minutes(self) -> None:
        index, minutes = self._index, self._minutes
        if index is None:
            return
        self._close_short()
        whole = minutes.duration_s >= (TEN_MINUTE_FRAMES - SLACK_FRAMES) / RATE_HZ
        record = self._record("ten_minutes", minutes, not whole)
        record.update(self.frequency.take_tally())
        record["interrupted"] = self._interrupted
        for number, phase in enumerate(record["phases"]):
            phase["urms_min_v"] = self._events.volts(self._lows[number] if self._lows else None)
            phase["urms_max_v"] = self._events.volts(self._highs[number] if self._highs else None)
        self._complete(record)
        if index // PLT_PERIODS != self._hours_index:
            self._close_hours()
        self._hours_index, self._hours_open = index // PLT_PERIODS, True
        if "two_hours" in self._listener.wanted:
            self._hours.merge(minutes)
        minutes.clear()
        self._lows, self._highs, self._interrupted = [], [], False
        self._index, self._waiting = None, (record, index)

    def _release(self, time: "int | None") -> None:
        """Send the waiting record if its Pst interval is over at `time`. None sends it in any case."""
        if not self._waiting:
            return
        record, index = self._waiting
        end = (index + 1) * TEN_MINUTE_FRAMES + self._pst_lag()
        if time is not None and time < end:
            return
        self._waiting = None
        # A tenth may be missing, as after an overrun. The value is then flagged.
        known = self._now + SLACK_FRAMES >= end and 10 * self._flicker_frames >= 9 * TEN_MINUTE_FRAMES
        flagged = self._flicker_flagged or self._flicker_frames < TEN_MINUTE_FRAMES - SLACK_FRAMES
        for phase, classifier, psts in zip(record["phases"], self.classifiers, self.psts):
            phase["pst"] = classifier.short_term() if known else None
            phase["pinst_max"] = classifier.highest
            classifier.clear()
            if phase["pst"] is not None:
                psts[:] = psts[1 - PLT_PERIODS :]
                psts.append(phase["pst"])
        record["pst_flagged"] = flagged
        self._plt_flagged = self._plt_flagged or flagged
        self.periods += 1 if known else 0
        self._flicker_frames, self._flicker_flagged = 0, False
        self._emit(record, index * TEN_MINUTE_FRAMES)
        if (index + 1) % PLT_PERIODS == 0:
            self._close_hours()

    def _close_hours(self) -> None:
        if not self._hours_open:
            return
        whole = self.periods == PLT_PERIODS
        self.plts = [long_term(list(psts), self._real) if whole else None for psts in self.psts]
        hours = self._hours
        if hours.start_frame is not None:
            frames = PLT_PERIODS * TEN_MINUTE_FRAMES
            record = self._record("two_hours", hours, hours.duration_s < (frames - SLACK_FRAMES) / RATE_HZ)
            record["plt_flagged"] = self._plt_flagged or not whole
            for phase, plt in zip(record["phases"], self.plts):
                phase["plt"] = plt
            hours.clear()
            self._emit(record, self._hours_index * frames)
        self._hours_open, self.periods, self._plt_flagged = False, 0, False
