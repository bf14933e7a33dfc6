"""`pqmeter validate`: rerun the evidence, and print expected, measured, and pass or fail."""

import argparse
import json
import os
import textwrap
from dataclasses import asdict
from pathlib import Path

from pqmeter.errors import InputError
from pqmeter.grid.streets import KINDS
from pqmeter.papers import citations
from pqmeter.progress import advancing
from pqmeter.validation import flicker_sites, iec, runner
from pqmeter.validation.alarm_scores import LEAST_MINUTES, MOST_MINUTES, SAMPLE_MINUTES, WEEK_MINUTES
from pqmeter.validation.checks import Check
from pqmeter.validation.street_scores import ALL_STREETS, MOST_STREETS, SAMPLE_STREETS

SIGNAL_S_PER_PROCESS = 200  # less than this does not repay a process's start
MOST_PROCESSES = 32
_HEAD = ["case", "quantity", "expected", "within", "measured", "result"]

EXAMPLES = """
The exit status is 1 if a check fails.

examples:
  pqmeter validate
  pqmeter validate streets plain --streets 1000
  pqmeter validate alarm --minutes 10080
  pqmeter validate 000 004 --engine micropython
  pqmeter validate iec --points all_points.csv --json"""


def configure(parser: argparse.ArgumentParser) -> None:
    listing = "".join(f"  {name:10}{group.title}\n" for name, group in runner.groups().items())
    papers = "".join(_indented(text, "    ") + "\n" for text in citations.ALL)
    parser.epilog = f"groups:\n{listing}\nthe papers of groups 000 to 004:\n{papers}{EXAMPLES}"
    add = parser.add_argument
    add("groups", nargs="*", metavar="GROUP", help="the groups to run (default: all)")
    add("--points", type=Path, metavar="CSV", help="flicker points to use in place of the 32 built in")
    streets = f"how many streets to run (default: {SAMPLE_STREETS}, of the full set's {ALL_STREETS})"
    add("--streets", type=int, metavar="N", help=streets)
    minutes = f"of unchanged streets for the alarm (default: {SAMPLE_MINUTES}, of a week's {WEEK_MINUTES})"
    add("--minutes", type=int, metavar="N", help=minutes)
    which = "the NumPy model (default), or the firmware on MicroPython"
    add("--engine", choices=("reference", "micropython"), default="reference", help=which)
    add("--processes", type=int, metavar="N", help="how many run at once (default: one a core)")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if args.streets is not None and not len(KINDS) <= args.streets <= MOST_STREETS:
        raise InputError(f"--streets must be from {len(KINDS)} to {MOST_STREETS}, not {args.streets}")
    if args.minutes is not None and not LEAST_MINUTES <= args.minutes <= MOST_MINUTES:
        raise InputError(f"--minutes must be from {LEAST_MINUTES} to {MOST_MINUTES}, not {args.minutes}")
    points = iec.read_points(args.points) if args.points else None
    groups = runner.groups(points, args.streets or SAMPLE_STREETS, args.minutes or SAMPLE_MINUTES)
    for name in args.groups:
        if name not in groups:
            raise InputError(f"there is no group {name!r}: choose from {', '.join(groups)}")
    if args.processes is not None and not 1 <= args.processes <= MOST_PROCESSES:
        raise InputError(f"--processes must be from 1 to {MOST_PROCESSES}, not {args.processes}")
    chosen = {name: groups[name] for name in args.groups or groups}
    if args.points and "iec" not in chosen:
        raise InputError("--points is for the group iec, which was not chosen")
    if args.streets and not {"streets", "plain", "alarm"} & set(chosen):
        raise InputError("--streets is for the groups streets, plain and alarm, which were not chosen")
    if args.minutes and "alarm" not in chosen:
        raise InputError("--minutes is for the group alarm, which was not chosen")
    signal_s = sum(job.signal_s for group in chosen.values() for job in group.jobs)
    worthwhile = 1 + int(signal_s / SIGNAL_S_PER_PROCESS)
    processes = args.processes or min(os.cpu_count() or 1, MOST_PROCESSES, worthwhile)

    with advancing("Validating", signal_s) as advance:
        results = runner.run(chosen, args.engine, processes, lambda job: advance(job.signal_s))

    outcomes = [_outcome(check) for checks in results.values() for check in checks]
    passed, failed = outcomes.count("pass"), outcomes.count("fail")
    if args.json:
        rows = [
            {"group": name, **asdict(check), "result": _outcome(check)}
            for name, checks in results.items()
            for check in checks
        ]
        notes = {name: group.note for name, group in chosen.items() if group.note}
        counts = {"engine": args.engine, "passed": passed, "failed": failed}
        print(json.dumps(counts | {"notes": notes, "checks": rows}))
    else:
        for name, checks in results.items():
            print(f"{name}: {chosen[name].title}")
            _print_table([_HEAD, *map(_row, checks)])
            if name == "sites":
                _print_table(flicker_sites.tally(checks))
            if chosen[name].note:
                print(_indented(chosen[name].note, "  "), end="\n\n")
        if shown := len(outcomes) - passed - failed:
            print(f"{shown} results in brackets are for comparison: nobody claims that they hold")
        print(f"{passed} passed, {failed} failed")
    return 1 if failed else 0


def _indented(text: str, later_lines: str) -> str:
    return textwrap.fill(text, 100, initial_indent="  ", subsequent_indent=later_lines)


def _outcome(check: Check) -> str:
    if check.required:
        return "fail" if check.failed else "pass"
    return "agrees" if check.agrees else "differs"


def _row(check: Check) -> list[str]:
    def text(value: float | str | None, digits: int = 6) -> str:
        return "-" if value is None else value if isinstance(value, str) else f"{value:.{digits}g}"

    outcome = "FAIL" if check.failed else "pass" if check.required else f"({_outcome(check)})"
    expected = f"{check.bound} {text(check.expected, 3)}" if check.bound else text(check.expected)
    measured = text(check.measured, 4 if check.bound else 6)
    return [check.case, check.quantity, expected, text(check.tolerance, 2), measured, outcome]


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    print()
