"""`pqmeter capture`: a meter's raw samples, into a file that analyze, verify and report read."""

import argparse
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pqfirmware.config import RATE_HZ
from pqfirmware.device.wire import parse_data, parse_json
from pqmeter.commands import port_option
from pqmeter.errors import InputError, PqmeterError
from pqmeter.formats import output_file
from pqmeter.formats.capture_file import SUFFIX, CaptureWriter, config_from, read_capture
from pqmeter.link.client import Client, LinkError, printable
from pqmeter.progress import advancing

_LONGEST_S = 3600
_IDENTITY = ("board", "serial_number", "version")


def configure(parser: argparse.ArgumentParser) -> None:
    port_option.add(parser)
    output_file.add_arguments(parser, f"a new file (default: capture-DATE-TIME{SUFFIX})")
    parser.add_argument("--seconds", type=float, default=10.0, metavar="S", help="how long (default: 10)")
    parser.epilog = """Only USB is fast enough for every frame.
Ctrl-C ends a capture early and keeps what has come.

examples:
  pqmeter capture /dev/ttyACM0 --seconds 60 -o site.pqc
  pqmeter analyze site.pqc"""


def run(args: argparse.Namespace) -> int:
    if not 0.01 <= args.seconds <= _LONGEST_S:
        raise InputError(f"--seconds must be from 0.01 to {_LONGEST_S}, not {args.seconds:g}")
    port, name = port_option.port_and_file(args, SUFFIX)
    path = name or Path(f"capture-{datetime.now():%Y%m%d-%H%M%S}{SUFFIX}")
    if path == Path("-"):
        raise InputError("a capture cannot go to stdout: name a file")
    output_file.check_writable(path)
    if output_file.holds_data(path):
        raise InputError(f"{path} exists already: remove it, or choose another name")
    was_there = path.exists()
    failure: BaseException | None = None
    try:
        with path.open("wb") as file, port_option.connect(port) as meter:
            _capture(meter, args.seconds, file)
    except (PqmeterError, KeyboardInterrupt) as error:
        failure = error
    try:
        capture = read_capture(path)
    except InputError:
        if was_there:
            path.write_bytes(b"")
        else:
            path.unlink()
        raise failure or PqmeterError("the meter sent no samples; see its `status`") from None
    summary = f"{capture.frame_count / RATE_HZ:.2f} s of {', '.join(capture.config.channels)}"
    if isinstance(failure, PqmeterError):
        raise PqmeterError(f"{failure}; {path} keeps the first {summary}")
    print(f"{printable(path)}: {summary}")
    if path.suffix.lower() not in ("", SUFFIX):
        capture.warnings.append(f"whatever its name, the file is in pqmeter's own {SUFFIX} format")
    for warning in capture.warnings:
        print("pqmeter: warning:", warning, file=sys.stderr)
    return 130 if failure else 0


def _capture(meter: Client, seconds: float, file: BinaryIO) -> None:
    info = meter.info()
    lines = meter.lines(f"capture {seconds:g}")
    header = parse_json(next(lines, "").encode())
    if not header:
        raise LinkError(f"the capture's header from {meter.port} is damaged")
    try:
        config = config_from(header["config"])
    except ValueError as error:
        raise PqmeterError(f"the meter's settings cannot be used: {error}") from None
    start = datetime.now(UTC) if header["time_s"] is None else datetime.fromtimestamp(header["time_s"], UTC)
    writer = CaptureWriter(file, config, start, {key: info[key] for key in _IDENTITY})
    with writer, advancing("Capturing", header["frames"]) as advance:
        for block in _blocks(lines, len(config.channels), header["frames"]):
            writer.add(block)
            advance(block if isinstance(block, int) else len(block))


def _blocks(lines: Iterator[str], channels: int, total_frames: int) -> Iterator[np.ndarray | int]:
    """A line that fails its checksum becomes a gap, like the frames that the meter could not send."""
    expected = 0
    for line in lines:
        data = parse_data(line.encode())
        if data is None or data[0] < expected:
            continue
        first, codes = data
        if first > expected:
            yield first - expected
        block = np.frombuffer(codes, "<i2").reshape(-1, channels)
        yield block
        expected = first + len(block)
    if expected < total_frames:
        yield total_frames - expected
