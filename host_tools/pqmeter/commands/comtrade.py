"""`pqmeter comtrade`: a capture, or the evidence in a downloaded log, as COMTRADE files."""

import argparse
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from pqfirmware.config import RATE_HZ
from pqmeter import meterlog
from pqmeter.errors import InputError
from pqmeter.formats import comtrade_writer, output_file
from pqmeter.formats.capture_file import MAGIC, Capture, read_capture
from pqmeter.formats.comtrade_writer import LARGEST_CODE, MISSING, Heading
from pqmeter.link.client import printable

_MOST_TICKS = 4e9
_LONGEST_CAPTURE_S = 4000  # of time stamps in microseconds; a meter captures an hour at most
_UNDATED = datetime(1970, 1, 1, tzinfo=UTC)

_Record = tuple[str, Heading, Iterator[tuple[np.ndarray, np.ndarray]]]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="from `pqmeter capture` or `pqmeter log`")
    parser.add_argument("-o", "--output", metavar="FOLDER", type=Path, help="default: beside FILE")
    parser.add_argument("--force", action="store_true", help="replace files that exist")
    parser.epilog = """examples:
  pqmeter comtrade site.pqc
  pqmeter comtrade week.csv -o events

Each event that has evidence gives two records: its half-cycle RMS, and its waveform.
Times are UTC. Waveforms are the ADC's samples, scaled but not calibrated."""


def run(args: argparse.Namespace) -> int:
    with args.file.open("rb") as file:
        is_capture = file.read(len(MAGIC)) == MAGIC
    if is_capture:
        records = [_of_capture(read_capture(args.file))]
    elif meterlog.is_log(args.file):
        records = list(_of_log(meterlog.read_csv(args.file)))
    else:
        raise InputError(f"{args.file} is from neither `pqmeter capture` nor `pqmeter log`")
    if not records:
        raise InputError(f"{args.file} holds no evidence of a dip, swell or interruption")
    folder = args.output or args.file.parent
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{args.file.stem}{suffix}.cfg" for suffix, _, _ in records]
    for path in paths + [each.with_suffix(".dat") for each in paths]:
        output_file.check_writable(path)
        if output_file.holds_data(path) and (not args.force or path.samefile(args.file)):
            raise InputError(f"{path} exists: give another folder, or --force")
    for path, (_, heading, blocks) in zip(paths, records, strict=True):
        comtrade_writer.write(path, heading, blocks)
        print(printable(path))
    return 0


def _of_capture(capture: Capture) -> _Record:
    config, start = capture.config, capture.start_time
    if capture.frame_count + capture.lost_frames > _LONGEST_CAPTURE_S * RATE_HZ:
        raise InputError(f"{capture.path} is longer than {_LONGEST_CAPTURE_S} s")

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        first = 0
        for block in capture.blocks():
            if isinstance(block, int):
                lengths = [min(RATE_HZ, block - at) for at in range(0, block, RATE_HZ)]
                pieces = (np.full((length, len(config.channels)), MISSING) for length in lengths)
            else:
                pieces = (np.maximum(piece, -LARGEST_CODE) for piece in [block])
            for codes in pieces:
                yield np.arange(first, first + len(codes)) / RATE_HZ, codes
                first += len(codes)

    scales = dict(zip(config.channels, config.scales, strict=True))
    device = f"pqmeter {capture.meter.get('serial_number', '')}".strip()
    return "", Heading("", device, scales, config.mains_hz, start, start, RATE_HZ), blocks()


def _of_log(log: meterlog.MeterLog) -> Iterator[_Record]:
    download = log.notes[log.notes["kind"] == "download"]
    station, serial_number = ("".join(download[name][-1:]) for name in ("site_name", "serial_number"))
    device = f"pqmeter {serial_number}".strip()
    for number, (_, event) in enumerate(log.events.iterrows(), 1):
        if not (evidence := log.evidence(event)):
            continue
        dated = pd.notna(event["time_utc"])
        if dated:
            trigger = event["time_utc"].to_pydatetime()
        else:
            trigger = _UNDATED + timedelta(seconds=event["uptime_s"] + 1)
        name = f"-{number}-{trigger:%Y%m%d-%H%M%S}" if dated else f"-{number}-undated"
        kind = "".join(filter(str.isalpha, event["kind"]))
        # Half cycles are 10 ms or 8.3 ms apart.
        mains_hz = 50 if evidence.rms["t_s"].diff().median() > 0.0091 else 60
        for what, table in (("rms", evidence.rms), ("waveform", evidence.waveform)):
            if len(table) > 1:
                times_s, values = table["t_s"].to_numpy(), table.drop(columns="t_s")
                scales = (values.abs().max() / LARGEST_CODE).replace(0, 1)
                start, times_s = trigger + timedelta(seconds=times_s[0]), times_s - times_s[0]
                rate_hz = round(1 / times_s[1], 2) if what == "waveform" else 0
                tick_us = math.ceil(times_s[-1] * 1e6 / _MOST_TICKS)
                heading = Heading(
                    station, device, scales.to_dict(), mains_hz, start, trigger, rate_hz, tick_us
                )
                codes = (values / scales).round().fillna(MISSING).to_numpy()
                yield f"{name}-{kind}-{what}", heading, iter([(times_s, codes)])
