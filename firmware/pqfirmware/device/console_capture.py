"""The `capture` command: raw frames, queued for a console that may be slower than the ADC."""

from array import array

from .. import kernels
from ..config import RATE_HZ
from . import files, wire

if kernels.NAME == "thumb":
    from .thumb_base64 import encode
else:
    encode = None

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from .console import Console
    from .measurement import Measurement

# A slot makes a line. Long ones take less time, but a busy heap may have no gaps for them.
_SLOT_SAMPLES = (504, 336, 168)  # whole frames of any layout, and no padding in base64
_LINE_FRAME_BYTES = 32
_QUEUE_SAMPLES = 6144
_SAMPLES_BESIDE_THE_RING = 3000  # see room_frames
_FEWEST_SLOTS = 3
_MAX_SECONDS = 3600


class Capture:
    def __init__(self, channel_count: int, frame_count: int) -> None:
        self._channel_count = channel_count
        self._frame_count = frame_count
        self._offset = 0  # of the next frame from the ADC
        # A microcontroller has neither the time nor the RAM to measure and send more than two channels.
        self.pauses_meter = channel_count > 2
        self._line: Any = None
        self._full: list[list] = []  # first frame, slot, samples. The last may not be full yet
        self._free: list[Any] = []
        self._take_memory(_SAMPLES_BESIDE_THE_RING if self.pauses_meter else _QUEUE_SAMPLES)
        self._filling: list | None = None
        self._draining = False
        self.failure: str | None = None

    def _take_memory(self, wanted: int) -> None:
        for samples in _SLOT_SAMPLES:
            try:
                self._line = self._line or memoryview(bytearray(samples * 8 // 3 + _LINE_FRAME_BYTES))
                while wanted > 0:
                    self._free.append(memoryview(array("h", range(samples))))
                    wanted -= samples
                return
            except MemoryError:
                continue
        del self._free[-2:]  # for the lines' own small needs
        if len(self._free) < _FEWEST_SLOTS:
            raise MemoryError

    def add(self, frames: "Any", count: int) -> None:
        count, channels = min(count, self._frame_count - self._offset), self._channel_count
        samples, start, total = memoryview(frames), 0, count * channels
        # After an overflow, wait until all is sent: long pieces are worth more than many short ones.
        self._draining = self._draining and bool(self._full)
        while start < total and not self._draining:
            if self._filling is None:
                if not self._free:
                    self._draining = True
                    break
                self._filling = [self._offset + start // channels, self._free.pop(), 0]
                self._full.append(self._filling)
            _, slot, at = self._filling
            end = self._filling[2] = min(at + total - start, len(slot))
            slot[at:end][:] = samples[start : start + end - at]
            start += end - at
            if end == len(slot):
                self._filling = None
        self._offset += count

    def skip(self, lost_frames: int) -> None:
        self._offset = min(self._frame_count, self._offset + lost_frames)
        self._filling = None

    def room_frames(self, backlog: int, ring_frames: int) -> int:
        """How many to read now. The others wait in the ADC's ring, which a paused meter does not need."""
        if 4 * backlog >= 3 * ring_frames:
            return backlog
        return sum(map(len, self._free)) // self._channel_count

    def wants_frames(self) -> bool:
        return self._offset < self._frame_count

    def done(self) -> bool:
        return not (self.wants_frames() or self._full)

    def next_line(self) -> "memoryview | None":
        """It holds until the next is asked for."""
        full = self._full
        if not full and self.failure:
            raise ValueError(self.failure)
        if not full or (full[0] is self._filling and self.wants_frames() and not self.failure):
            return None
        if full[0] is self._filling:
            self._filling = None
        offset, slot, length = full.pop(0)
        self._free.append(slot)
        return self._line[: wire.put_data_line(self._line, offset, slot[:length], 2, encode)]


def answer(
    measurement: "Measurement", time_s: "int | None", console: "Console", seconds: str
) -> "Iterator[bytes | memoryview | None]":
    try:
        duration_s = float(seconds)
    except ValueError:
        duration_s = 0
    if not 1 <= duration_s * 100 <= _MAX_SECONDS * 100:
        raise ValueError("SECONDS must be a number from 0.01 to %d" % _MAX_SECONDS)
    frame_count = round(duration_s * RATE_HZ)
    fault = measurement.fault()
    if fault or not measurement.meter:
        raise ValueError(fault)
    config = measurement.meter.config
    head = {"capture": 1, "rate_hz": RATE_HZ, "frames": frame_count, "time_s": time_s}
    yield from wire.json_line(dict(head, config=config.as_dict()))
    capture = yield from files.patiently(Capture, len(config.channels), frame_count)
    if measurement.capture or not measurement.meter or config is not measurement.meter.config:
        raise ValueError("the other console is capturing, or has changed the settings")
    measurement.capture, console.hurried = capture, True
    try:
        while not capture.done():
            line = capture.next_line()
            yield line
            console.check_cancelled()
            if line is None:
                capture.failure = capture.failure or measurement.fault()
    finally:
        console.hurried = False
        if measurement.capture is capture:
            measurement.capture = None
