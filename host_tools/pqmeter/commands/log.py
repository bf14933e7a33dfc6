"""`pqmeter log`: set a meter's clock, and download its log to CSV."""

import argparse
import sys
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from pqmeter import meterlog
from pqmeter.commands import port_option
from pqmeter.errors import InputError
from pqmeter.formats import output_file
from pqmeter.link import log_files
from pqmeter.link.client import Client, CommandRefused, ask_json, printable
from pqmeter.progress import advancing


def configure(parser: argparse.ArgumentParser) -> None:
    port_option.add(parser)
    output_file.add_arguments(parser, "the CSV file, or - for stdout (default: pqmeter-log-DATE-TIME.csv)")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    parser.add_argument("--keep-clock", action="store_true", help="do not set the meter's clock")
    parser.epilog = """examples:
  pqmeter log /dev/ttyACM0 -o week.csv
  pqmeter report week.csv

The meter goes on measuring, and keeps its log. Setting its clock also dates
the records that it has made since it last started."""


def run(args: argparse.Namespace) -> int:
    port, file = port_option.port_and_file(args, ".csv")
    path = file or Path(f"pqmeter-log-{datetime.now(UTC):%Y%m%d-%H%M%S}.csv")
    to_stdout = path == Path("-")
    messages = sys.stderr if to_stdout else sys.stdout
    if not to_stdout:
        output_file.check_writable(path)
        if output_file.holds_data(path) and not args.force:
            raise InputError(f"{path} exists: give another name, or --force")
    with port_option.connect(port, timeout_s=30) as meter:
        info = meter.info()
        if not args.keep_clock:
            print(_set_clock(meter, info["time_s"]), file=messages)
        contents = download(meter)
        reading = ask_json(meter, "read")
        settings = dict(line.partition(" ")[::2] for line in meter.command("get"))
    rows, damaged_bytes = meterlog.decode(contents)
    note = meterlog.download_note(info, reading, settings)
    # A reading has whole seconds, and this row must stay the last.
    uptimes_s = [row["uptime_s"] for row in rows if row["boot"] == note["boot"]]
    note["uptime_s"] = max([note["uptime_s"], *uptimes_s])
    rows.append(note)
    if to_stdout:
        sys.stdout.buffer.write(meterlog.as_csv(rows).encode())
        sys.stdout.flush()
    else:
        meterlog.write_csv(path, rows)
    counts = Counter(row["record"] for row in rows)
    summary = f"{counts['interval']} intervals, {counts['event']} events, {counts['note']} notes"
    if counts["trace"]:
        summary += ", and evidence for `pqmeter report` and `pqmeter comtrade`"
    print(summary if to_stdout else f"{printable(path)}: {summary}", file=messages)
    if damaged_bytes:
        _warn(f"{damaged_bytes} bytes of the log are damaged, and their records are left out")
    if undated := sum(row["clock"] == "unset" for row in rows if row["record"] != "trace"):
        _warn(f"{undated} records have no date: the clock was not set in their run")
    return 0


def _warn(text: str) -> None:
    print(f"pqmeter: warning: {printable(text)}", file=sys.stderr)


def _set_clock(meter: Client, meter_s: int | None) -> str:
    before = "had not been set" if meter_s is None else f"was {meter_s - int(time.time()):+d} s off"
    try:
        meter.set_clock()
    except CommandRefused as error:
        return f"left the meter's clock as it is, because this computer's is wrong ({error})"
    return f"set the meter's clock, which {before}"


def download(meter: Client) -> list[bytes]:
    """The contents of the meter's log files."""
    listing = ask_json(meter, "log files")
    if listing["problem"]:
        _warn(f"the meter cannot write its log: {listing['problem']}")
    contents = []
    with advancing("downloading", sum(file["bytes"] for file in listing["files"])) as advance:
        for file in listing["files"]:
            try:
                contents.append(log_files.fetch(meter, file, 0, advance))
            except log_files.Incomplete as error:
                _warn(str(error))
                contents.append(error.content)
    return contents
