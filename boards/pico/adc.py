"""An AD7606 or AD7606B, read by PIO and DMA into a ring without the CPU, even during a flash write."""

import gc
from array import array
from time import sleep_us, ticks_diff, ticks_us  # type: ignore[attr-defined]

from machine import Pin, mem32
from micropython import const
from rp2 import DMA, PIO, StateMachine
from uctypes import addressof

from pqfirmware.board_parts import FrameRing, frames_in

from . import pins, programs

FEWEST_RING_WORDS = const(6144)  # for when the firmware's bytecode has to stay in the heap
_USUAL_RING_WORDS = const(16384)
_USUAL_HEAP_BYTES = const(233_600)  # of MicroPython 1.24
_FRESH_US = const(2000)
_IDLE_WITHOUT_FRAMES_MS = const(20)
_RETRY_US = const(100_000)
_USB_RESET_US = const(2500)
_CLOCK_SLACK_FRAMES = const(128)
_SPARE_FRAMES = const(4)  # blocks differ a little, and the newest frames do not count yet

_PIO0_RX0 = 0x50200020
_PIO0_FLAGS = 0x50200030
_CHIP_ID = 0x40000000
_DREQ_PIO0_RX0 = const(4)
_DMA_BASE = 0x50000000
_WRITE_ADDRESS_AND_TRIGGER = const(0x2C)

_FAULTS = (
    (programs.NOT_STARTED, "no ADC: BUSY does not rise (check power, CONVST and BUSY)"),
    (programs.STILL_BUSY, "the ADC stays busy (check BUSY; oversampling must be 8 or less)"),
    (programs.SLIPPED, "the ADC's frames slip (check SCLK, CS, FRSTDATA and PAR/SER)"),
)


def _words_of_ring() -> int:
    """Whole frames of 2, 4 or 6 channels. The ring gets a third of what a heap has above the usual."""
    extra_bytes = gc.mem_free() + gc.mem_alloc() - _USUAL_HEAP_BYTES  # type: ignore[attr-defined]
    words = _USUAL_RING_WORDS + extra_bytes // 6
    return max(words - words % 12, FEWEST_RING_WORDS)


def _flagged_fault() -> "str | None":
    flags = mem32[_PIO0_FLAGS]
    if flags:
        for flag, text in _FAULTS:
            if flags >> flag & 1:
                return text
    return None


def _has_failed() -> bool:
    # At each USB reset on an RP2040 before revision B2, the SDK forces the input of GP15 high for 1 ms
    # (erratum E5). That looks like a stuck BUSY, but passes, and the frames are sound.
    if mem32[_PIO0_FLAGS] == 1 << programs.STILL_BUSY and mem32[_CHIP_ID] >> 28 < 2:
        sleep_us(_USB_RESET_US)
        mem32[_PIO0_FLAGS] = 1 << programs.STILL_BUSY
        sleep_us(200)
    return mem32[_PIO0_FLAGS] != 0


class Adc(FrameRing):
    """Hands over only frames that passed the sampler's tests. All others count as lost."""

    def __init__(self) -> None:
        # A range has a length, so the ring is allocated once and with no temporary.
        super().__init__(memoryview(array("h", range(_words_of_ring()))))
        self._ring_address = array("I", [addressof(self.ring)])
        self._reset = Pin(pins.ADC_RESET, Pin.OUT, value=1)
        self._sampler = StateMachine(0)
        self._writer = DMA()
        self._rewinder = DMA()
        self._program: list | None = None
        self._fault: str | None = None
        self._seen_us = 0

    def resize_ring(self, words: int) -> None:
        """Only before the first start."""
        self.ring = memoryview(b"")
        self._ring_address[0] = 0  # or the collector takes it for a pointer
        gc.collect()
        self.ring = memoryview(array("h", range(words)))
        self._ring_address[0] = addressof(self.ring)

    def start(self, channels: int) -> None:
        self.stop()
        self.set_channels(channels)
        self._ring_words = len(self.ring)
        self._program = programs.SAMPLERS[channels]
        self._begin()

    def stop(self) -> None:
        self._halt()
        if self._program:
            PIO(0).remove_program(self._program)
        self._program = self._fault = None
        self.channels = self.waiting = self.lost = 0

    def _halt(self) -> None:
        self._sampler.active(0)
        self._reset(1)
        # Disabled before the abort, or one channel may start the other.
        # Before 1.27, DMA.close() does neither.
        for channel in (self._rewinder, self._writer):
            channel.ctrl = channel.pack_ctrl(enable=False)
            channel.active(0)

    def _begin(self) -> None:
        """With the ADC held in reset: set up, start, and test the first frames."""
        self._sampler.init(
            self._program,
            programs.SAMPLER_HZ,
            in_base=Pin(pins.ADC_DOUT, Pin.IN, Pin.PULL_DOWN),
            jmp_pin=Pin(pins.ADC_BUSY, Pin.IN, Pin.PULL_DOWN),
            set_base=Pin(pins.ADC_CONVST),
            sideset_base=Pin(pins.ADC_SCLK),
        )
        Pin(pins.ADC_FRSTDATA, Pin.IN, Pin.PULL_UP)
        while self._sampler.rx_fifo():
            self._sampler.get()
        mem32[_PIO0_FLAGS] = 0xFF

        # At the ring's end the writer starts the rewinder, which starts the writer at the ring's beginning.
        # Unlike DMA's own ring mode, this needs neither alignment nor a power of two.
        writer, rewinder = self._writer, self._rewinder
        rewinder.config(
            read=self._ring_address,
            write=_DMA_BASE + 0x40 * writer.channel + _WRITE_ADDRESS_AND_TRIGGER,
            count=1,
            ctrl=rewinder.pack_ctrl(inc_read=False, inc_write=False),
        )
        control = writer.pack_ctrl(size=1, inc_read=False, treq_sel=_DREQ_PIO0_RX0, chain_to=rewinder.channel)
        writer.config(read=_PIO0_RX0, write=self.ring, count=len(self.ring), ctrl=control, trigger=True)

        # The AD7606B needs a pulse of 3 µs and then 253 µs to wake; the AD7606 needs less.
        sleep_us(5)
        self._reset(0)
        sleep_us(300)
        self._sampler.active(1)
        self._seen_us = ticks_us()
        self._head = self.tail = self.waiting = 0
        sleep_us(300)
        self._fault = _flagged_fault()
        if self._fault:
            self._halt()

    def begin_again(self) -> None:
        """Resets the ADC. The frames that wait, and those of the time that it takes, count as lost."""
        self.lost += self.waiting
        seen_us = self._seen_us
        self._halt()
        self._begin()
        self.lost += max(1, frames_in(ticks_diff(self._seen_us, seen_us)))

    def backlog(self) -> int:
        # Few locals, here and below: MicroPython takes a larger frame from the heap, at up to 80 000 cycles.
        since_us = ticks_diff(ticks_us(), self._seen_us)
        if self._fault:
            if not 0 <= since_us < _RETRY_US:
                self.begin_again()
        # One pass of the main loop asks several times. With a ring under half full, an answer keeps.
        elif self.channels and (not 0 <= since_us < _FRESH_US or 2 * self.waiting > self.ring_frames):
            self._look(ticks_us())
        return self.waiting

    def _look(self, now_us: int) -> None:
        # A slip shows only at the start of the next frame, so a frame counts once that one has begun.
        head = (-1 - self._writer.count) % self._ring_words // self.channels
        new = self._frames_up_to(head, now_us)
        if new < 0 or (mem32[_PIO0_FLAGS] and _has_failed()):
            self.begin_again()
        elif new:
            self._head = head
            self._seen_us = now_us
            self.arrived(new)

    def ms_to_next_block(self, most_ms: int) -> int:
        """Until as many frames wait as the last read had room for."""
        if self._fault or not self.channels:
            return _IDLE_WITHOUT_FRAMES_MS
        due_us = (self.block_frames + _SPARE_FRAMES - self.waiting) * 625 // 8
        due_ms = (due_us - ticks_diff(ticks_us(), self._seen_us)) // 1000 + 1
        return most_ms if due_ms > most_ms else due_ms if due_ms > 0 else 1

    def _frames_up_to(self, head: int, now_us: int) -> int:
        """The ring cannot show whole laps, but the timer runs from the same crystal. -1 if they disagree."""
        most = frames_in(ticks_diff(now_us, self._seen_us)) + _CLOCK_SLACK_FRAMES
        excess = (most - head + self._head) % self.ring_frames
        return most - excess if excess < 2 * _CLOCK_SLACK_FRAMES else -1

    def fault(self) -> "str | None":
        return self._fault
