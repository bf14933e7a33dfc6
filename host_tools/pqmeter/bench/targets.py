"""Where a bench script runs: on the emulated Pico, or on a board at a serial port."""

import json
import re
import struct
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from pqfirmware.config import RATE_HZ
from pqfirmware.device import wire
from pqfirmware.modbus.framing import READ_HOLDING
from pqfirmware.modbus.portable_crc import crc16
from pqfirmware.modbus.sunspec import SunSpecMap
from pqmeter import grid
from pqmeter.emulator import EmulatorError, Pico, start_script
from pqmeter.emulator.script import has_ended
from pqmeter.errors import PqmeterError
from pqmeter.link import repl

_ONBOARD = Path(__file__).with_name("onboard")
_REPORT = re.compile(rb"@bench (.*)\r\n")
_SUNSPEC_BASE = 40000
_MOST_REGISTERS = 125
_ADC_RANGE_V = 5
_STEP_S = 0.02
_DIP = grid.Dip(7.5, 0.1, 0.6)  # within the shortest timed part, and after the profile
_LIMIT_S = 60  # on top of the run's own length


def modbus_requests() -> list[bytes]:
    """Reads of the whole SunSpec map."""
    holds = SunSpecMap("", "").holds
    size = next(size for size in count(1) if not holds(_SUNSPEC_BASE, size + 1))
    requests = [
        struct.pack(">BBHH", 1, READ_HOLDING, _SUNSPEC_BASE + first, min(_MOST_REGISTERS, size - first))
        for first in range(0, size, _MOST_REGISTERS)
    ]
    return [request + struct.pack("<H", crc16(request, len(request))) for request in requests]


def signal(layout: str, mains_hz: int) -> grid.Grid:
    """A load step on every phase about every 0.7 s, a rectifier, flicker from upstream, and one dip."""
    workshop = grid.scenario("workshop", layout, 230, mains_hz)
    supply = replace(workshop.supply, flicker=(grid.Sine(8.8, 0.002),), events=(_DIP,))
    return replace(workshop, supply=supply)


def _reports(output: bytes | bytearray) -> list[dict]:
    return [json.loads(text) for text in _REPORT.findall(output)]


def _last_report(output: bytes | bytearray) -> dict:
    """With the count of whole readings that were streamed in the timed part."""
    timed = output.partition(b'{"measuring": true}')[2].partition(b'\r\n@bench {"measuring": false}')[0]
    readings = [wire.parse_json(bytes(line)) for line in timed.splitlines()]
    return _reports(output)[-1] | {"readings": sum(bool(each and each["phases"]) for each in readings)}


class Script(NamedTuple):
    modules: list[Path]  # their names all go into one namespace
    call: str


def _baseline_script(*arguments: int) -> Script:
    return Script([_ONBOARD / "baseline.py"], f"main{arguments}")


def _load_script(arguments: tuple, stages: list, inner_master: bool) -> Script:
    """Sends only the modules that are needed, since they take from the heap that is being measured."""
    names = ["load"] + ["master"] * inner_master + ["profiler"] * bool(stages)
    modbus = f"Master({modbus_requests()})" if inner_master else None
    profiler = f"lambda: Profiler({stages})" if stages else None
    settings, warm_up_s, seconds, clock_hz = arguments
    compiled = "" if inner_master else "'load', 'probe'"  # the emulator has them as files
    call = (
        f"board = make_board({settings}, {clock_hz}, {modbus})\n"
        f"if hasattr(board, 'load_firmware'): board.load_firmware({compiled})\n"
        f"main(board, {warm_up_s}, {seconds}, {profiler})"
    )
    return Script([_ONBOARD / f"{name}.py" for name in names], call)


class Emulator:
    def __init__(
        self, image: str | Path | None, advance: Callable[[float], None], clock_hz: int = 0, **options: Any
    ) -> None:
        self._clock_hz = clock_hz
        self._image, self._advance, self._options = image, advance, options

    def _start(self, script: Script) -> Pico:
        source = "".join(f"from {path.stem} import *\n" for path in script.modules) + script.call
        return start_script(source, self._image, modules=script.modules, **self._options)

    def baseline(self, *arguments: int) -> dict:
        with self._start(_baseline_script(*arguments)) as pico:
            pico.run_until(lambda: has_ended(pico), _LIMIT_S)
            return _reports(pico.usb.received)[-1]

    def plain_chain_cycles(
        self, layout: str, mains_hz: int, warm_up_s: int, seconds: int, stages: list
    ) -> list:
        """Cycles a frame for each stage."""
        source = signal(layout, mains_hz)
        frames = seconds * RATE_HZ
        call = f"main{source.config().as_dict(), warm_up_s * RATE_HZ, frames, stages}"
        with self._start(Script([_ONBOARD / "profiler.py", _ONBOARD / "plain_chain.py"], call)) as pico:
            pico.probe.write(source.frames(warm_up_s + seconds).astype("<i2").tobytes())
            pico.run_until(lambda: has_ended(pico), _LIMIT_S)
            return [
                us * pico.status["cpu_hz"] / 1e6 / frames
                for us in _reports(pico.usb.received)[-1]["stages_us"]
            ]

    def load(self, layout: str, mains_hz: int, warm_up_s: int, seconds: int, stages: list) -> dict:
        source = signal(layout, mains_hz)
        config = source.config()
        settings = {"layout": layout, "mains_hz": str(mains_hz)} | {
            f"{name}_ratio": f"{scale * 32768 / _ADC_RANGE_V:.4f}"
            for name, scale in zip(config.channels, config.scales, strict=True)
        }
        arguments = settings, warm_up_s, seconds, self._clock_hz
        with self._start(_load_script(arguments, stages, inner_master=False)) as pico:
            start, end = self._drive(pico, source, warm_up_s + seconds + _LIMIT_S)
            if end["breaches"]:
                raise EmulatorError(f"the driver has broken the timing: {'; '.join(end['breaches'])}")
            counted = ("time_ns", "sleep_ns", "cache_wait_cycles", "erases")
            return _last_report(pico.usb.received) | {key: end[key] - start[key] for key in counted}

    def _drive(self, pico: Pico, source: grid.Grid, limit_s: float) -> list[dict]:
        """Be the mains and the Modbus master. Returns the status before and after the timed part."""
        blocks, requests = source.blocks(), modbus_requests()
        unasked: list[bytes] = []
        marks: list[dict] = []
        polled_s = awaited_bytes = 0
        while not has_ended(pico):
            if pico.time_s > limit_s:
                raise EmulatorError(f"the bench did not end within {limit_s:g} s on the emulated Pico")
            if pico.frames_waiting < 2 * _STEP_S * RATE_HZ:
                pico.feed_adc(next(blocks))
            if int(pico.time_s) > polled_s and not unasked:
                unasked, polled_s = list(requests), int(pico.time_s)
            if unasked and (len(pico.modbus.received) >= awaited_bytes or pico.time_s > polled_s + 2):
                pico.modbus.read()
                pico.modbus.write(unasked[0])
                awaited_bytes = 5 + 2 * unasked.pop(0)[5]
            pico.run(_STEP_S)
            self._advance(_STEP_S)
            if pico.usb.received.count(b'{"measuring"') > len(marks):
                marks.append(pico.status)
        return marks


class RealBoard:
    """Measures whatever is on the ADC's inputs, with the installed firmware."""

    def __init__(self, port: str, advance: Callable[[float], None]) -> None:
        self._port, self._advance = port, advance

    def _run(self, script: Script, seconds: int = 0) -> dict:
        with repl.raw_repl(self._port) as board:
            if board.exec_raw("import os\nos.stat('lib/pqboard')")[1]:
                raise PqmeterError(f"pqmeter is not installed on {self._port}: run `pqmeter deploy` first")
            for path in script.modules:
                board.exec(path.read_text())
            output, trace = board.exec_raw(script.call, timeout=seconds + _LIMIT_S)
        if trace:
            cause = trace.decode(errors="replace").strip().splitlines()[-1]
            raise PqmeterError(f"the bench failed on {self._port}: {repl.printable(cause)}")
        return _last_report(output)

    def baseline(self, *arguments: int) -> dict:
        return self._run(_baseline_script(*arguments))

    def load(self, layout: str, mains_hz: int, warm_up_s: int, seconds: int, stages: list) -> dict:
        settings = {"layout": layout, "mains_hz": str(mains_hz)}
        result = self._run(
            _load_script((settings, warm_up_s, seconds, 0), stages, inner_master=True), seconds
        )
        self._advance(warm_up_s + seconds)
        return result

    def restart(self) -> None:
        with repl.raw_repl(self._port) as board:
            repl.restart(board)
