"""What the drivers of different boards have in common."""

from array import array

# What mpremote sends to enter the raw REPL; before 1.25 it doubled the Ctrl-C.
KNOCKS = (b"\r\x03\r\x01", b"\x03\x03\r\x01")
_UNSEEN_FRAMES = 64  # that DMA may have written since a driver last looked


def frames_in(time_us: int) -> int:
    return (time_us * 8 + 312) // 625


class FrameRing:
    """The reading side of a DMA ring. A board's backlog() asks the hardware and calls arrived()."""

    def __init__(self, ring: memoryview) -> None:
        """`ring` holds 16-bit codes, and whole frames of 2, 4 or 6 channels."""
        self.ring = ring
        self.channels = self.ring_frames = self.waiting = self.lost = self.tail = 0
        self.block_frames = 0  # what the last read had room for

    def backlog(self) -> int:
        raise NotImplementedError

    def set_channels(self, channels: int) -> None:
        if channels not in (2, 4, 6):
            raise ValueError("channels must be 2, 4 or 6, not %r" % (channels,))
        self.channels = channels
        self.ring_frames = len(self.ring) // channels
        self.waiting = self.lost = self.tail = 0

    def arrived(self, frames: int) -> None:
        self.waiting += frames
        # Two frames are being written or held back.
        if self.waiting > self.ring_frames - 2:
            # Keep little: the windows on either side of a gap take longer, and need the ring's time.
            dropped = self.waiting - self.ring_frames // 32
            self.lost += dropped
            self._take(dropped)

    def _take(self, frames: int) -> None:
        self.waiting -= frames
        self.tail = (self.tail + frames) % self.ring_frames

    def take_lost(self) -> int:
        lost = self.lost
        self.lost = 0
        return lost

    def peek(self, buffer: memoryview, back: int, stride: int) -> bool:
        """Copies every `stride`-th frame, from `back` before the next read. False if they are gone."""
        ring, channels = self.ring, self.channels
        size = self.ring_frames * channels
        at = (self.tail - back) * channels
        for first in range(0, len(buffer), channels):
            at %= size
            for channel in range(channels):
                buffer[first + channel] = ring[at + channel]
            at += stride * channels
        return self.backlog() + back + _UNSEEN_FRAMES < self.ring_frames and not self.lost

    def read_into(self, buffer: "array[int] | memoryview") -> int:
        ring, channels = self.ring, self.channels
        frames = self.block_frames = len(buffer) // (channels or 1)
        if self.waiting < frames:
            frames = min(frames, self.backlog())
        if self.lost or not frames:
            return 0
        first, size = self.tail * channels, frames * channels
        codes, target = ring[first : first + size], memoryview(buffer)[:size]
        before_end = len(codes)
        if before_end < size:
            target[before_end:] = ring[: size - before_end]
            target = target[:before_end]
        target[:] = codes
        # DMA may have overtaken the copy, or have done so before it.
        self.backlog()
        if self.lost:
            return 0
        self._take(frames)
        return frames
