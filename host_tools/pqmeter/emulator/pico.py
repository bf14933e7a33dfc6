"""An emulated Pico with an AD7606 on its pins. It runs only inside `run`, so it is the same on every host."""

import contextlib
import json
import subprocess
import tempfile
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pqmeter import node
from pqmeter.closable import Closable
from pqmeter.emulator import images
from pqmeter.errors import PqmeterError

ADC_INPUTS = 8

_DEFAULT_OPTIONS = {
    "adc": "AD7606",  # or "AD7606B", or None for no ADC
    "oversampling": 4,
    "erase_ms": 45,  # of a 4 KiB sector
    "flash_cache": False,  # True makes the CPU wait at each miss; they are counted either way
    "usb": "awake",  # or "asleep", or "unplugged"
    "usb_reading": True,  # False is a host that has stalled
    "ds3231": False,  # True fits a new one, which has yet to be set
    "ds3231_ppm": 0,  # how much faster it runs than the Pico's crystal
    "grounded": [],  # GPIO numbers, read at each reset
}


class EmulatorError(PqmeterError):
    """The emulated Pico, or the code on it, has failed."""


class Line:
    """The host's end of a link. Bytes move during `Pico.run`."""

    def __init__(self) -> None:
        self.received = bytearray()
        self.unsent = bytearray()
        self.in_transit = 0

    @property
    def waiting(self) -> int:
        """Bytes that the chip has yet to take."""
        return len(self.unsent) + self.in_transit

    def write(self, data: bytes) -> None:
        self.unsent += data

    def read(self, size: int | None = None) -> bytes:
        data = bytes(self.received[:size])
        del self.received[:size]
        return data


class Pico(Closable):
    """`files` maps paths in the flash to their contents. For the options see `_DEFAULT_OPTIONS`.

    `status` has the totals since the start: time_ns, sleep_ns, stall_ns (flash writes), cycles,
    cache_wait_cycles, erases, conversions and resets. It also has cpu_hz, core_mv, usb_connected,
    uart_formats, exit_status (see probe.leave) and breaches: the timing rules of the ADC and of the
    RS-485 bus that the firmware has broken.
    """

    def __init__(self, files: Mapping[str, bytes], image: str | Path | None = None, **options: Any) -> None:
        flash = images.lay_out_flash(images.read_image(image), files)
        rom = images.read_bootrom()
        command = [node.NODE, Path(__file__).with_name("main.mjs"), node.package_dir(node.RP2040JS)]
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors
        )
        self._lines = {name: Line() for name in ("usb", "uart", "modbus", "probe", "adc")}
        self.usb, self.uart, self.modbus, self.probe, self._adc = self._lines.values()
        self.status: dict[str, Any] = {}
        self._ask("load", rom=b64encode(rom).decode(), flash=b64encode(flash).decode())
        self.set(**_DEFAULT_OPTIONS | options)
        self.power_cycle()

    def close(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError):
            self._process.communicate()
        self._errors.close()

    def _ask(self, action: str, **request: Any) -> dict:
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):
            self._process.stdin.write(json.dumps({"do": action, **request}).encode() + b"\n")
            self._process.stdin.flush()
        line = self._process.stdout.readline()
        if not line:
            self._errors.seek(0)
            raise EmulatorError(
                f"the emulator has stopped: {self._errors.read(2000).decode(errors='replace')}"
            )
        reply = json.loads(line)
        if "fault" in reply:
            raise EmulatorError(f"the emulated Pico has crashed: {reply['fault']}")
        return reply

    @property
    def time_s(self) -> float:
        return self.status["time_ns"] / 1e9

    @property
    def frames_waiting(self) -> int:
        return self._adc.waiting // (2 * ADC_INPUTS)

    def set(self, **options: Any) -> None:
        if unknown := options.keys() - _DEFAULT_OPTIONS.keys():
            raise TypeError(f"unknown options {sorted(unknown)}")
        self._ask("options", options=options)

    def power_cycle(self, off_s: float = 0) -> None:
        self._ask("power", off_ns=off_s * 1e9)
        self.run(0)

    def feed_adc(self, frames: np.ndarray) -> None:
        """Queue codes of shape (count, channels) for inputs V1 and up. Each conversion takes one frame."""
        inputs = np.zeros((len(frames), ADC_INPUTS), "<i2")
        inputs[:, : frames.shape[1]] = frames
        self._adc.write(inputs.tobytes())

    def slip_adc(self) -> None:
        """Put the ADC's read-out out of step until its next RESET."""
        self._ask("upset", how="slip")

    def stick_adc(self) -> None:
        """Have the ADC give zeros until its next RESET, with BUSY and FRSTDATA as usual."""
        self._ask("upset", how="stick")

    def spike_sclk(self) -> None:
        """Add a clock pulse to the next read-out, after its first word."""
        self._ask("upset", how="spike")

    def run(self, seconds: float) -> None:
        """Let emulated time pass. It ends early if the board leaves, or waits for bytes on the probe."""
        unsent = {name: b64encode(line.unsent).decode() for name, line in self._lines.items() if line.unsent}
        reply = self._ask("run", ns=seconds * 1e9, input=unsent)
        for name, line in self._lines.items():
            line.unsent.clear()
            line.received += b64decode(reply["output"][name])
            line.in_transit = reply["waiting"][name]
        self.status = reply["status"]

    def run_until(self, done: Callable[[], object], limit_s: float, step_s: float = 0.02) -> None:
        end_s = self.time_s + limit_s
        while not done():
            if self.time_s >= end_s:
                said = self.usb.received[-400:].decode(errors="replace").strip() or "nothing"
                raise EmulatorError(f"the emulated Pico did not finish in {limit_s:g} s; it said: {said}")
            self.run(step_s)

    def files(self) -> dict[str, bytes]:
        return images.files_in_flash(b64decode(self._ask("flash")["flash"]))
