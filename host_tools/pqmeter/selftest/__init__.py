"""Runs a simulated signal through the firmware that is installed on a board, beside the reference model."""

import ast
import base64
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport

from pqfirmware import VERSION
from pqfirmware.config import Config
from pqmeter import engines, grid
from pqmeter.engines.comparison import Comparison, compare
from pqmeter.engines.guest import wire
from pqmeter.errors import PqmeterError
from pqmeter.link.client import printable

# Layout: nominal voltage and mains frequency. Together they cover both lamps and both window lengths.
SITES = {"1u1i": (230, 50), "1u3i": (120, 60), "3u3i": (230, 50)}

_PIECE_CODES = 360  # whole frames of any layout, and 960 characters of base64
_SILENCE_S = 120  # the board says nothing while it loads the chain and traces its routines
_IDENTIFY = """
import pqfirmware, pqfirmware.kernels, sys
single = 1 + 1 / (1 << 29) == 1
print(repr((pqfirmware.VERSION, sys.implementation._machine, pqfirmware.kernels.NAME, single)))
"""


@dataclass(frozen=True)
class Installation:
    machine: str
    kernels: str
    precision: str


def identify(board: SerialTransport) -> Installation:
    output, trace = board.exec_raw(_IDENTIFY)
    if b"no module named 'pqfirmware'" in trace:
        raise PqmeterError(f"pqmeter is not installed on {board.device_name}: run `pqmeter deploy` first")
    if trace:
        raise TransportExecError(1, trace.decode(errors="replace"))
    version, machine, kernels, single = ast.literal_eval(output.decode())
    if version != VERSION:
        raise PqmeterError(f"the board has pqmeter {printable(version)}, not {VERSION}: run `pqmeter deploy`")
    return Installation(printable(machine), printable(kernels), "float32" if single else "float64")


def check(
    board: SerialTransport, precision: str, layout: str, seconds: int, advance: Callable[[float], None]
) -> Comparison:
    """`board` must be freshly reset, so that the whole heap is free. `advance` hears of seconds of signal."""
    site = grid.scenario("workshop", layout, *SITES[layout])
    config = site.config()
    piece_frames = _PIECE_CODES // len(config.channels)
    frames = site.frames(seconds)
    frames = frames[: len(frames) // piece_frames * piece_frames]
    pieces = frames.reshape(-1, _PIECE_CODES)
    actual = _records(board, config, precision, pieces, lambda: advance(seconds / len(pieces)))
    return compare(engines.run("reference", config, [frames], precision=precision, state=True), actual)


def _records(
    board: SerialTransport, config: Config, precision: str, pieces: np.ndarray, on_piece: Callable[[], None]
) -> Iterator[dict]:
    for path in (Path(wire.__file__), Path(__file__).with_name("onboard.py")):
        board.exec(path.read_bytes())
    settings = io.BytesIO()
    wire.dump(config.as_dict(), settings.write, single=precision == "float32")
    board.serial.timeout = _SILENCE_S
    board.exec_raw_no_follow(f"serve({settings.getvalue()!r}, {_PIECE_CODES}, {len(pieces)})")
    unsent, received = iter(pieces), io.BytesIO()
    while (line := _line(board)) != b"-":
        if line:
            received.write(base64.b64decode(line))
        else:
            board.serial.write(base64.b64encode(next(unsent).astype("<i2").tobytes()))
            on_piece()
    board.follow(_SILENCE_S)
    size = received.tell()
    received.seek(0)
    while received.tell() < size:
        yield wire.load(received.read)


def _line(board: SerialTransport) -> bytes:
    line = board.serial.readline()
    if line.startswith(b"\x04"):
        trace = line[1:] + board.read_until(1, b"\x04").removesuffix(b"\x04")
        raise TransportExecError(1, trace.decode(errors="replace"))
    if not line.endswith(b"\n"):
        raise TransportError("the board has stopped answering")
    return line.strip()
