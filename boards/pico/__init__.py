"""Raspberry Pi Pico with an AD7606 or AD7606B."""

import os
import sys
import time

import machine
from micropython import const

from . import flash_clock, flash_files, heap, pins, timekeeper
from .adc import FEWEST_RING_WORDS, Adc
from .ports import LONGEST_IDLE_MS, SHORT_IDLES, Rs485Port, UartPort, UsbPort

_WATCHDOG_MS = const(8000)
_DEAF_MS = const(55)
_SHORT_IDLE_MS = const(42)  # the UART console's queue lasts for 44
COMPILED = __file__.endswith(".mpy")  # by `deploy`; mip installs source
# For the firmware, the files that it makes at its first start, and an upgrade.
_PROGRAM_BLOCKS = 138
_FIRMWARE = ("chain", "meter", "modbus", "device.measurement", "app")
_USUAL_COMMANDS = ("console_commands", "console_status", "dates", "log_reader", "console_log")
_SETTINGS = ("settings", "setting_rules", "baseline_file")

# The RP2040 is rated for 133 MHz, and for 200 MHz with its core at 1.15 V. machine.freq() leaves that alone.
_RATED_AT_DEFAULT_VOLTAGE_HZ = const(133_000_000)
_REGULATOR = 0x40064000
_ENABLED_AT_1_15_V = const(0xC1)

_WATCHDOG_CONTROL_CLEAR = 0x4005B000
_WATCHDOG_ENABLE = 1 << 30
_WATCHDOG_REASON = 0x40058008
_WATCHDOG_SCRATCH4 = 0x4005801C
_ARMED_BY_PROGRAM = (
    0x6AB73121  # the SDK's mark; the boot ROM also restarts by watchdog, after a UF2 is copied
)


def wants_repl() -> bool:
    jumper = machine.Pin(pins.STAY_IN_REPL, machine.Pin.IN, machine.Pin.PULL_UP)
    time.sleep_ms(1)  # type: ignore[attr-defined]
    if jumper():
        return False
    timekeeper.forget()
    return True


def _set_clock(clock_hz: int) -> None:
    if clock_hz > _RATED_AT_DEFAULT_VOLTAGE_HZ:
        machine.mem32[_REGULATOR] = _ENABLED_AT_1_15_V
        time.sleep_us(1000)  # type: ignore[attr-defined]
    machine.freq(clock_hz)
    flash_clock.keep_fast()


def _reset_cause() -> str:
    reason = machine.mem32[_WATCHDOG_REASON]
    if not reason:
        return "power-on"
    return "watchdog" if reason & 1 and machine.mem32[_WATCHDOG_SCRATCH4] == _ARMED_BY_PROGRAM else "reset"


class Board:
    name = "pico"
    data_dir = "/pqmeter"
    clock_hz = 200_000_000
    traces_routines = True
    resident: "tuple[str, ...]" = ()
    faults: "tuple[str, ...]" = ()

    def __init__(self) -> None:
        _set_clock(self.clock_hz)  # first, since PIO's dividers depend on it
        # The PIO assembler has done its work, and takes 2 KB. MicroPython's own start-up imports it too.
        sys.modules.pop("rp2", None)
        __import__("__main__").__dict__.pop("rp2", None)
        heap.pack()
        self._reset_cause = _reset_cause()
        self._adc = adc = Adc()
        self._timekeeper = timekeeper.Timekeeper(_WATCHDOG_MS if self._reset_cause == "watchdog" else 0)
        self.timekeeper: board.Timekeeper | None = self._timekeeper
        self.read_into = adc.read_into
        self.peek = adc.peek
        self.take_lost = adc.take_lost
        self.backlog = adc.backlog
        self.adc_fault = adc.fault
        self.reset_adc = adc.begin_again
        self.ticks_ms = time.ticks_ms  # type: ignore[attr-defined]
        self.open_modbus: Callable[..., Rs485Port | None] = Rs485Port
        self.tend_heap = heap.tend
        self._roots: list = []
        self.mark_from = self._roots.append
        self._usb = UsbPort()
        self._uart = UartPort(0, pins.CONSOLE_TX, pins.CONSOLE_RX, 512, 1024, baudrate=115200)
        self.consoles: list[board.Port] = [self._usb, self._uart]
        self.serial_number = machine.unique_id().hex().upper()
        block_bytes, _, blocks = os.statvfs("/")[:3]
        self.data_bytes = block_bytes * (blocks - _PROGRAM_BLOCKS)
        self._watchdog: machine.WDT | None = None

    def load_firmware(self, *more: str) -> None:
        """Import the firmware so that its bytecode stays in flash. Without this, three phases do not fit.

        `more` are other modules to treat so. None of their functions may be running.
        """
        from pqfirmware import device

        from . import flash_code

        advice = ": free some flash, or use MicroPython 1.24 to 1.28"
        if flash_code.works():
            # Loaded later, their code would lie in the heap, take three times the room, and cut up the rest.
            self.resident = device.STREAMING + _USUAL_COMMANDS + _SETTINGS
            names = _FIRMWARE + tuple(["device." + name for name in self.resident])
            left = " and ".join(flash_code.load(more + tuple(["pqfirmware." + name for name in names])))
            if left:
                self.faults = (left + " cannot be kept in flash, so a layout may not fit" + advice,)
        else:
            self.faults = ("bytecode cannot be kept in flash, so only 1u1i fits, without Modbus" + advice,)
            self.traces_routines = False
            self.open_modbus = lambda baud, parity: None
            self._adc.resize_ring(0)  # moving the names takes room for a moment
            flash_code.load(tuple(["pqfirmware." + name for name in _FIRMWARE if name != "modbus"]))
            self._adc.resize_ring(FEWEST_RING_WORDS)
        for name in ("flash_code", "flash_names"):
            del sys.modules[__name__ + "." + name], globals()[name]

    def marking_order(self) -> dict:
        return heap.marking_order(self._roots)

    def shelve(self, name: str, values: "Any") -> int:
        self.feed_watchdog()  # building a meter can outlast it
        return flash_files.shelve(name, values)

    def start(self, channels: int) -> None:
        heap.keep_end_clear()
        self._adc.start(channels)

    def stop(self) -> None:
        self._adc.stop()
        heap.pack()

    @property
    def ring_frames(self) -> int:
        return self._adc.ring_frames

    @property
    def workspace(self) -> memoryview:
        return self._adc.ring  # the ADC stands still while a meter is built

    def idle(self) -> None:
        # A pass of the main loop takes most of a millisecond, so it gets a whole block each time.
        most_ms = LONGEST_IDLE_MS[0]
        if SHORT_IDLES[0]:
            most_ms, SHORT_IDLES[0] = min(most_ms, _SHORT_IDLE_MS), SHORT_IDLES[0] - 1
        left_ms = self._adc.ms_to_next_block(most_ms)
        if left_ms > _DEAF_MS:  # or a `time` command would set the clock late by the whole sleep
            time.sleep_ms(_DEAF_MS)  # type: ignore[attr-defined]
            left_ms = 0 if self._usb.readable() or self._uart.readable() else left_ms - _DEAF_MS
        time.sleep_ms(left_ms)  # type: ignore[attr-defined]

    def start_watchdog(self) -> None:
        self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)
        self.feed_watchdog()

    def feed_watchdog(self) -> None:
        flash_clock.keep_fast()  # this is called after every write
        if self._watchdog:
            self._watchdog.feed()
            timekeeper.expect_reset(_WATCHDOG_MS)

    def reset(self) -> None:
        timekeeper.expect_reset(0)
        machine.reset()

    def reset_cause(self) -> str:
        return self._reset_cause

    def leave_to_repl(self) -> None:
        self._adc.stop()
        # machine.WDT has no way to stop, but the RP2040 has.
        machine.mem32[_WATCHDOG_CONTROL_CLEAR] = _WATCHDOG_ENABLE
        self._timekeeper.stop()
        self._usb.release()


TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from pqfirmware import board

    _checked: board.SmallHeapBoard = Board()
