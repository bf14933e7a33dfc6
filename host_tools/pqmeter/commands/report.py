"""`pqmeter report`: a recording or a downloaded log as one HTML file."""

import argparse
import difflib
import json
import re
import zoneinfo
from dataclasses import fields
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path

from dateutil.tz import tzlocal

from pqmeter import meterlog
from pqmeter.commands import input_options, sensor_option
from pqmeter.errors import InputError
from pqmeter.formats import output_file
from pqmeter.readers.table import printable
from pqmeter.recording.options import Options
from pqmeter.report.as_json import summary
from pqmeter.report.from_log import survey_log
from pqmeter.report.from_recording import survey_recording
from pqmeter.report.page import render
from pqmeter.report.survey import Particulars, Survey

EXAMPLES = """examples:
  pqmeter report recording.csv
  pqmeter report scope.csv --u CH1 --i CH2 --u-scale 100 --i-scale 10 -o site.html
  pqmeter report week.csv --since 2026-03-02 --until 2026-03-09
  pqmeter report week.csv --site "12 Mill Lane" --author "A. Installer" --timezone Europe/Warsaw
  pqmeter report week.csv --json"""
_LONGEST_TEXT = 200


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    input_options.add(parser)
    output = "the file to write (default: beside the input, as .html)"
    parser.add_argument("-o", "--output", type=Path, metavar="HTML", help=output)
    verdicts = "print the findings and verdicts; a page is then written only with -o"
    parser.add_argument("--json", action="store_true", help=verdicts)
    sensor_option.add(parser)

    heading = parser.add_argument_group("for the heading").add_argument
    heading("--site", type=_text, help="where it was measured (default: the meter's site_name)")
    heading("--author", type=_text, help="who measured it")
    heading("--instrument", type=_text, help="the recorder or the sensors, with their serial numbers")
    zone = "for all times, such as Europe/Warsaw, UTC or +01:00 (default: this computer's)"
    heading("--timezone", type=_zone, metavar="ZONE", help=zone)

    period = parser.add_argument_group("for a log from `pqmeter log`").add_argument
    since = "such as 2026-03-02T08:00; UTC unless it has a zone or --timezone is given"
    period("--since", type=_moment, metavar="TIME", help=since)
    period("--until", type=_moment, metavar="TIME", help="the end of the period to report")


def _text(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        raise argparse.ArgumentTypeError(f"it has {len(text)} characters, and may have {_LONGEST_TEXT}")
    return text.strip()


def _zone(text: str) -> tzinfo:
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.IGNORECASE):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    names = {name.lower(): name for name in sorted(zoneinfo.available_timezones())}
    if text.lower() in names:
        return zoneinfo.ZoneInfo(names[text.lower()])
    names |= {name.rpartition("/")[2]: names[name] for name in names}
    nearest = [names[name] for name in difflib.get_close_matches(text.lower()[:64], names, 1, 0.75)]
    raise argparse.ArgumentTypeError(
        f"{text[:64]!r} is not a time zone such as {(*nearest, 'Europe/Warsaw')[0]}, UTC or +01:00"
    )


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 2026-03-02T08:00") from None


def run(args: argparse.Namespace) -> int:
    if args.files[-1].suffix.lower() == ".html":
        raise InputError(f"{args.files[-1]} is not an input: name the report's file with -o")
    if not args.files[0].is_file():
        raise InputError(f"{args.files[0]}: {'not a' if args.files[0].exists() else 'no such'} file")
    path = args.output or (None if args.json else args.files[0].with_suffix(".html"))
    if path:
        check_output(path, args.files)
    survey = _survey(args)
    if path:
        output_file.write_whole(path, render(survey))
    print(json.dumps(summary(survey), allow_nan=False) if args.json else printable(str(path), 2000))
    return 0


def check_output(path: Path, inputs: list[Path]) -> None:
    """Before the analysis, which may take minutes."""
    output_file.check_writable(path)
    if not output_file.holds_data(path):
        return
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"the report would overwrite its input {path}: name another file with -o")
    if not _is_report(path):
        raise InputError(
            f"{path} exists and is not a pqmeter report: remove it, or name another file with -o"
        )


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return b'<meta name="generator" content="pqmeter ' in file.read(512)


def _survey(args: argparse.Namespace) -> Survey:
    zone = args.timezone or tzlocal()
    particulars = Particulars(args.site, args.author, args.instrument, zone, args.sensor_class)
    if not any(map(meterlog.is_log, args.files)):
        if args.since or args.until:
            raise InputError("--since and --until apply to a log, and this is a recording")
        return survey_recording(input_options.open(args), progress=True, particulars=particulars)
    if len(args.files) > 1:
        raise InputError("a log is reported on its own: give one file")
    for field in fields(Options):
        if field.name != "encoding" and getattr(args, field.name) != field.default:
            flag = "--" + field.name.replace("_", "-")
            raise InputError(f"{flag} applies to a recording, and {args.files[0]} is a log")
    since, until = (
        x and x.replace(tzinfo=x.tzinfo or args.timezone or UTC) for x in (args.since, args.until)
    )
    return survey_log(args.files[0], since, until, particulars, Options(encoding=args.encoding).encoding)
