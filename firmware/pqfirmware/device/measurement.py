"""Runs the Meter on the board's frames, restarts it for new settings, and remembers what went wrong."""

import gc
from array import array

from ..config import RATE_HZ, Config
from ..meter import Listener, Meter
from ..window import CLIPPED, NO_ADC, Window
from . import log_format
from .clock import Clock
from .evidence import EvidenceGatherer
from .logbook import Logbook

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..board import Peripherals

_BLOCK_FRAMES = 256  # each feed has a fixed cost, so wait for 20 ms of frames at least
_BLOCK_LATE_MS = 30
_LEAST_RING_CODES = 6144
_ENDING_FRAMES = 1350  # the longest that a small board takes to end a window
_STALE_S = 3
_RETRY_S = 60
_RESET_ADC_EVERY_S = 5


class Measurement(Listener):
    wanted = ("ten_minutes", "event")

    def __init__(
        self, board: "Peripherals", make_chain: "Callable[..., Any]", clock: Clock, log: Logbook
    ) -> None:
        self._board = board
        self._make_chain = make_chain
        self._clock = clock
        self._log = log
        self._frames: Any = ()
        self._room: Any = None  # the chain's, if the board can fill it
        self.block_frames = _BLOCK_FRAMES
        self._evidence: Any = None
        self._channels = self._ring_frames = 0
        self._next_end_frame = -1  # of a window, if it is as long as the last
        self._lost = 0  # frames; told to the meter when frames come again
        self._paused = 0  # frames that the meter has missed for a capture
        self._energy_mj = log.energy_mj
        self._started_ms = 0
        self._read_at_ms = 0
        self._window_at_s = 0
        self._silent = False
        self._reset_adc_from_s = 0
        self.meter: Meter | None = None
        self.start_at_s: int | None = 0  # when to try next; None while it runs
        self.problem: str | None = None
        self.capture: Any = None  # console_capture's, while it takes frames
        # These three span changes of settings.
        self.lost_frames = self.overruns = self.overrun_at_s = 0
        self.clipped_at_s: dict[str, int] = {}

    def start(self, config: Config) -> None:
        """A failure is left in `problem`, so that the console stays up and the settings can be put right."""
        self.stop()
        gc.collect()
        self._board.feed_watchdog()
        try:
            meter = Meter(config, self._make_chain, self)
            peek = getattr(self._board, "peek", None)
            self._evidence = EvidenceGatherer(config, peek, self._stamp, self._log.add_evidence)
            self._channels = channels = len(config.channels)
            self._board.start(channels)
            self._ring_frames = self._board.ring_frames
            # The chain's blocks are longer, and need a ring to match.
            fits = peek and self._ring_frames * channels >= _LEAST_RING_CODES
            self._room = fits and getattr(meter.chain, "room", None)
            if not self._room and len(self._frames) != channels * _BLOCK_FRAMES:
                self._frames, self.block_frames = (
                    array("h", bytes(2 * channels * _BLOCK_FRAMES)),
                    _BLOCK_FRAMES,
                )
        except (MemoryError, OSError, ValueError) as error:
            self._board.stop()
            cause = "out of memory" if isinstance(error, MemoryError) else str(error)
            self.wait("cannot start with these settings (%s)" % cause)
            return
        meter.energy.restore(self._energy_mj)
        meter.defers = True  # or the window that closes ten minutes would take most of the ring's time
        self._lost = self._paused = 0
        self._clock.advance(self._board.ticks_ms())
        self._started_ms = self._clock.uptime_ms()
        self._read_at_ms = self._clock.ticks_ms
        self._window_at_s = self._clock.uptime_s
        self.meter, self.start_at_s, self.problem, self._silent = meter, None, None, False
        self._next_end_frame = -1
        self._find_room()
        self.clipped_at_s.clear()
        self.follow_clock()

    def wait(self, why: str) -> None:
        self.problem = why
        self.start_at_s = self._clock.uptime_s + _RETRY_S

    def stop(self, finish: bool = True) -> None:
        """`finish` logs the partial interval and the events under way."""
        if self.capture:
            self.capture.failure = "the measurement was restarted"
            self.capture = None
        if self.meter:
            self._board.stop()
            if finish:
                self.meter.finish()
                self._evidence.cut(self.meter.frames)
            self._energy_mj = self.energy_mj()
            self.meter = self._evidence = None
        if self._room:
            self._room, self._frames = None, ()

    def energy_mj(self) -> "list[int]":
        return self.meter.energy.save() if self.meter else self._energy_mj

    def discard(self) -> None:
        """Stops, drops the open interval and the energy counters, and has a new start made."""
        self.stop(finish=False)
        self._energy_mj = [0] * len(self._energy_mj)
        self.start_at_s = 0

    def follow_clock(self) -> None:
        unix_ms = self._clock.unix_ms()
        if self.meter and unix_ms is not None and not self._silent:
            self._lost += self._board.take_lost()
            behind_ms = (self._lost + self._paused + self._board.backlog()) * 1000 // RATE_HZ
            self.meter.set_clock(*divmod(unix_ms - behind_ms, 1000))

    def step(self, backlog: int) -> int:
        """Feeds one block, if one is waiting. Returns its frames."""
        meter, board, clock, capture = self.meter, self._board, self._clock, self.capture
        block_frames = self.block_frames
        if not meter or (
            backlog < block_frames
            and clock.ms_since(self._read_at_ms) < block_frames * 1000 // RATE_HZ + _BLOCK_LATE_MS
        ):
            return 0
        pausing = capture and capture.pauses_meter and capture.wants_frames()
        most_frames = capture.room_frames(backlog, self._ring_frames) if pausing else block_frames
        if most_frames < (1 if self._room else block_frames):
            return 0
        self._read_at_ms = clock.ticks_ms
        self._lost += board.take_lost()
        # A gap is told before the read, since the chain's room does not outlast that.
        if backlog and (self._lost or self._silent or (self._paused and not pausing)):
            self._skip(meter, backlog, pausing)
        frames = self._frames
        if pausing and self._room:
            frames = frames[: most_frames * self._channels]
        count = board.read_into(frames) if backlog else 0
        if not count:
            if board.adc_fault() or clock.uptime_s - self._window_at_s >= _STALE_S:
                self._silent = True
            return 0
        if capture and capture.wants_frames():
            capture.add(frames, count)
        if pausing:
            self._paused += count
            self._window_at_s = clock.uptime_s
            return count
        self._evidence.watch(frames, count, meter.frames + count)
        meter.feed(frames, count)
        self._find_room()
        if meter.flags & NO_ADC and clock.uptime_s >= self._reset_adc_from_s:
            self._reset_adc()
        return count

    def can_spare(self, frames: int, backlog: int) -> bool:
        """Whether the ring stays under half full after so long a task, and after the window's end."""
        meter, half = self.meter, self._ring_frames // 2
        if backlog >= self.block_frames and backlog + 2 * frames > half:
            return False
        if (
            half > backlog + frames + _ENDING_FRAMES
            or not (meter and self._room)
            or self._silent
            or self._paused
        ):
            return True
        to_end = self._next_end_frame - meter.frames
        return not 0 <= to_end < backlog + frames + _ENDING_FRAMES - half

    def _find_room(self) -> None:
        if self._room:
            self._frames = self._room()
            self.block_frames = len(self._frames) // self._channels

    def _reset_adc(self) -> None:
        """An AD7606 can latch up, and give one code until RESET with all its signals as usual."""
        self._reset_adc_from_s = self._clock.uptime_s + _RESET_ADC_EVERY_S
        if hasattr(self._board, "reset_adc"):
            self._board.reset_adc()
            self._silent = True  # so that the gap is not taken for an overrun

    def _skip(self, meter: Meter, backlog: int, pausing: bool) -> None:
        lost, self._lost = self._lost, 0
        if self._silent:  # the ADC is back, and the board may not have counted the time without it
            due = (self._clock.uptime_ms() - self._started_ms) * RATE_HZ // 1000
            lost = max(lost, due - meter.frames - self._paused - backlog)
        self.lost_frames += lost
        self._log.count_lost_frames(lost)
        if self.capture:
            self.capture.skip(lost)
        self._paused += lost
        if not pausing:
            meter.skip(self._paused)
            self._paused = 0
            self._evidence.cut(meter.frames)
            self._find_room()
        if self._silent:
            self._silent = False
            self._window_at_s = self._clock.uptime_s
            self.follow_clock()
        elif lost:
            self.overruns += 1
            self.overrun_at_s = self._clock.uptime_s

    def fault(self) -> "str | None":
        """Why there is no reading, if that is for a fault."""
        if not self.meter:
            return "not measuring: %s" % self.problem
        cause = self._board.adc_fault()
        if not cause and self._silent:
            cause = "it delivers no frames"
        if not cause and self.meter.flags & NO_ADC:
            cause = "every channel is stuck at one code"
        return cause and "missing ADC: %s" % cause

    def on_window(self, window: Window, flags: int) -> None:
        self._window_at_s = self._clock.uptime_s
        if not self.meter:
            return
        self._next_end_frame = 2 * self.meter.window_end_frame - window.start_frame
        if flags & NO_ADC:
            return
        try:
            self._evidence.add_window(window, flags)
        except MemoryError:
            pass  # the measurement comes first
        if flags & CLIPPED:
            for bit, name in enumerate(self.meter.config.channels):
                if window.clipped_channels >> bit & 1:
                    self.clipped_at_s[name] = self._window_at_s

    def _stamp(self, frame: int) -> "log_format.Stamp":
        unix_ms = self.meter.unix_ms(frame) if self.meter else None
        return self._log.boot, self._started_ms + frame * 1000 // RATE_HZ, unix_ms

    def on_record(self, record: dict) -> None:
        meter = self.meter
        if not meter:
            return
        stamp = self._stamp(record["start_frame"])
        uptime_ms = stamp[1]
        if record["type"] == "event":
            self._log.add_event(meter.config, uptime_ms, record)
            if record["kind"] != "rvc":
                self._evidence.add_event(log_format.pack_event(stamp, meter.config.nominal_v, record), record)
            return
        unix_s, now_s = record["unix_s"], meter.unix_s()
        if now_s is not None and record["partial"]:  # it may have begun after its 10-minute tick
            unix_s = max(unix_s, now_s - (meter.frames - record["start_frame"]) // RATE_HZ)
        self._log.add_interval(meter.config, uptime_ms, None if unix_s is None else unix_s * 1000, record)
