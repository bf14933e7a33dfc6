"""The options that every command which reads a recording shares."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

from pqmeter.errors import InputError
from pqmeter.progress import progress_bar
from pqmeter.readers.table import Progress, printable, source_name
from pqmeter.recording import Recording, open_recording
from pqmeter.recording.options import Options

_BAR_FROM_BYTES = 5_000_000


def add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="CSV or text, WAV, FLAC, .npy, .npz, .mat, TDMS, COMTRADE or a capture; "
        "voltage and current may be in separate files",
    )
    option = parser.add_argument_group("input").add_argument
    option("--u", metavar="COLS", help="one voltage column or three, by name or by number from 1")
    option("--i", metavar="COLS", help="up to three current columns, or none")
    option("--rate", type=_number, metavar="HZ", help="samples a second, if the file does not say")
    option("--u-scale", type=_numbers, metavar="K", help="multiplies the voltages; K,K,K for one each")
    option("--i-scale", type=_numbers, metavar="K", help="multiplies the currents; negative reverses them")
    option("--mains", type=int, choices=(50, 60), help="nominal frequency (default: detected)")
    option("--nominal", type=_number, metavar="V", help="nominal voltage to neutral (default: detected)")
    option("--impedance", type=_numbers, metavar="OHM,HENRY", help="the supply's, for the flicker share")
    option("--calibration", type=Path, metavar="FILE", help="corrections from `pqmeter calibrate`")
    option(
        "--side",
        choices=("primary", "secondary"),
        help="of a COMTRADE record's transformers (default: primary)",
    )
    option("--encoding", metavar="NAME", help="of the names in a file, as cp1251 or gbk (default: detected)")
    option(
        "--lamp", type=int, choices=(120, 230), help="the flickermeter's (default: by the nominal voltage)"
    )
    option("--signalling", type=_number, metavar="HZ", help="mains signalling frequency (default: detected)")
    option("--allow-low-rate", action="store_true", help=argparse.SUPPRESS)


def open(args: argparse.Namespace) -> Recording:
    """Read the recording that the options name, and print its warnings on stderr."""
    options = {field.name: getattr(args, field.name) for field in fields(Options)}
    if args.calibration:
        from pqmeter.calibration import load

        options["calibration"] = load(args.calibration)
    with _reading_bar(args.files) as progress, _log_named(args.files):
        recording = open_recording(args.files, progress=progress, **options)
    for warning in recording.warnings:
        print("pqmeter: warning:", printable(warning, 2000), file=sys.stderr)
    return recording


def _number(text: str) -> float:
    """A number, or a transformer's ratio such as 400/5."""
    try:
        top, slash, bottom = text.partition("/")
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _numbers(text: str) -> list[float]:
    return [_number(part) for part in text.split(",")]


@contextmanager
def _log_named(files: list[Path]) -> Iterator[None]:
    """Looks for a meter's log only after a refusal, because the import of pandas is slow."""
    try:
        yield
    except InputError as error:
        from pqmeter.meterlog import is_log

        for path in files:
            if os.access(path, os.R_OK) and is_log(path):
                raise InputError(
                    f"{source_name(path)} is a meter's log, with no samples: give it to `pqmeter report`"
                ) from error
        raise


@contextmanager
def _reading_bar(files: list[Path]) -> Iterator[Progress | None]:
    small = all(
        not path.is_file() or (path.stat().st_size < _BAR_FROM_BYTES and path.suffix.lower() != ".cfg")
        for path in files
    )
    if small or not sys.stderr.isatty():
        yield None
        return

    with progress_bar() as bar:
        task = bar.add_task("Reading", total=1)
        yield lambda done: bar.update(task, completed=done)
