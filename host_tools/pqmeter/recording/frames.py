"""Turns a recording's values into what the meter's ADC would have delivered: int16 frames at 12.8 kS/s."""

import math
from collections.abc import Iterator

import numpy as np

from pqfirmware.config import RATE_HZ

from .coding import Coding
from .signals import Segment, Signals

# Of the lower rate's Nyquist frequency, the part that the resampler passes within 0.01 dB.
PASSBAND = 0.9
_FRACTION_BITS = 14
_BLOCK_FRAMES = 10 * RATE_HZ  # as much as the reference takes in one batch
# The filter's reach to either side, in samples of the lower rate.
_FILTER_REACH = 128


class Frames:
    """Calling it streams blocks of frames, and ints for the frames that are lost between them."""

    def __init__(
        self, signals: Signals, segments: list[Segment], codings: list[Coding], width: int, mains_hz: float
    ) -> None:
        self._signals = signals
        self._codings = codings
        self._width = width
        self._ratio = RATE_HZ / signals.rate_hz
        self._period = signals.rate_hz / mains_hz
        # Less than a cycle between two gaps shows nothing, and cannot be continued for the filter.
        self._segments = [each for each in segments if self._ratio == 1 or each.count > self._period + 4]
        self.frame_count = self._extent(self._segments[-1])[1] if self._segments else 0

    def __call__(self) -> Iterator[np.ndarray | int]:
        done = None
        for segment in self._segments:
            start, stop = self._extent(segment)
            if start > (done or 0):
                yield start - (done or 0)
            elif done is not None:
                # Time stamps that repeat leave no room for a gap, but the meter must know of the break.
                yield 1
                start += 1
            remainders = [1 << _FRACTION_BITS - 1] * len(self._codings)
            pieces = self._pieces(segment) if self._ratio == 1 else self._resampled(segment)
            for values in pieces:
                if count := min(values.shape[1], stop - start):
                    yield self._encode(values[:, :count], remainders)
                    start += count
            done = start

    def _extent(self, segment: Segment) -> tuple[int, int]:
        start = round(segment.position * self._ratio)
        return start, start + math.floor(segment.count * self._ratio + 1e-6)

    def _pieces(self, segment: Segment) -> Iterator[np.ndarray]:
        rows = _BLOCK_FRAMES // math.ceil(self._ratio)
        for start in range(0, segment.count, rows):
            yield self._signals.read(self._signals.part(segment, start, start + rows))

    def _resampled(self, segment: Segment) -> Iterator[np.ndarray]:
        import soxr

        signals = self._signals
        # The lead-in lasts a whole number of frames, or as nearly as can be, so that time 0 stays in place.
        least = math.ceil(_FILTER_REACH / min(1, self._ratio))
        leads = np.arange(least, least + 2000)
        lead = int(leads[np.abs(leads * self._ratio - np.rint(leads * self._ratio)).round(6).argmin()])
        rows = min(segment.count, math.ceil(self._period) + 8)
        before = _continuation(signals.read(signals.part(segment, 0, rows)), self._period, lead)
        last = signals.read(signals.part(segment, segment.count - rows, segment.count))
        after = _continuation(last[:, ::-1], self._period, least)[:, ::-1]

        stream = soxr.ResampleStream(signals.rate_hz, RATE_HZ, len(self._codings), "float32", "HQ")
        unwanted = round(lead * self._ratio)
        for pieces in ([before], self._pieces(segment), [after]):
            for values in pieces:
                frames = stream.resample_chunk(np.ascontiguousarray(values.T), last=values is after)
                yield frames[unwanted:].T
                unwanted = max(0, unwanted - len(frames))

    def _encode(self, values: np.ndarray, remainders: list[int]) -> np.ndarray:
        """Round with the error carried to the next sample, which moves it from the low harmonics to above.

        Plain rounding of a noise-free periodic signal makes the same error in every cycle: false harmonics.
        """
        frames = np.zeros((values.shape[1], self._width), np.int16)
        for number, (row, coding) in enumerate(zip(values, self._codings, strict=True)):
            centred = row - np.float32(coding.offset) if coding.offset else row
            scaled = centred * np.float32(coding.gain * (1 << _FRACTION_BITS))
            limit = coding.limit << _FRACTION_BITS
            fixed = scaled.clip(-limit, limit, out=scaled).astype(np.int32)
            fixed[0] += remainders[number]
            # The sum may wrap: only its low bits are used.
            carried = np.cumsum(fixed, dtype=np.int32)
            carried &= (1 << _FRACTION_BITS) - 1
            fixed[1:] += carried[:-1]
            fixed >>= _FRACTION_BITS
            frames[:, number] = fixed
            remainders[number] = int(carried[-1])
        return frames


def _continuation(values: np.ndarray, period: float, count: int) -> np.ndarray:
    """The `count` samples before `values`, had their first cycle been repeating.

    Zeros in their place would make the filter ring, and the recording start with a dip.
    """
    steps = np.arange(-count, 1)
    at = (steps - 1) % period + 1
    whole = np.minimum(at.astype(int), values.shape[1] - 3)
    x = at - whole
    cubic = (
        -x * (x - 1) * (x - 2) / 6,
        (x * x - 1) * (x - 2) / 2,
        -x * (x + 1) * (x - 2) / 2,
        x * (x * x - 1) / 6,
    )
    repeated = np.sum([weight * values[:, whole + tap] for tap, weight in enumerate(cubic, -1)], axis=0)
    # What does not repeat would be a jump at the joint, so it fades in.
    repeated += (values[:, :1] - repeated[:, -1:]) * np.exp(steps / (period / 4))
    return repeated[:, :-1].astype(np.float32)
