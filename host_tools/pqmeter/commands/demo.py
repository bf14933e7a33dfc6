"""`pqmeter demo`: the firmware on a simulated street, beside the truth."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pqfirmware.config import RATE_HZ
from pqmeter import engines, grid
from pqmeter.errors import InputError
from pqmeter.formats import output_file
from pqmeter.readers.table import printable

STREET_SECONDS = 20
FLICKER_SECONDS = 6
REPORT_PATH = Path("simulated-week.html")
SHOWN_AT_S = (1, 2, 4, 8, 14)
ENGINES = {
    "micropython": "The meter's firmware, on real MicroPython with ulab",
    "rp2040": "The meter's firmware, on an emulated Raspberry Pi Pico",
    "reference": "The meter's NumPy model",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """examples:
  pqmeter demo
  pqmeter demo --engine reference
  pqmeter demo --report"""
    add = parser.add_argument
    week = "write the report on a simulated week, in place of the demonstration"
    add(
        "--report",
        action="store_true",
        help=week,
    )
    add("-o", "--output", type=Path, metavar="HTML", help=f"its file (default: {REPORT_PATH})")
    which = "the firmware on MicroPython (default), the firmware on an emulated Pico, or the NumPy model"
    add("--engine", choices=engines.NAMES, default="micropython", help=which)
    add("--image", metavar="UF2", help="image for --engine rp2040 (default: $PQMETER_IMAGE)")


def run(args: argparse.Namespace) -> int:
    if args.report:
        return _write_report(args.output or REPORT_PATH)
    if args.output:
        raise InputError("-o names the file of --report, which was not asked for")
    workshop = grid.scenario("workshop")
    _say(
        f"{ENGINES[args.engine]}, measures a workshop on a simulated street:",
        "230 V with 3 to 4 % distortion, a drifting frequency, neighbours and ADC noise.",
        "It sees only the voltage and the current.",
        "",
        "1. How stiff is the supply?",
        _row("", "Rs [ohm]", "Ls [mH]"),
    )
    marks_s = list(SHOWN_AT_S)
    for machine in _estimates(workshop, STREET_SECONDS, args):
        if marks_s and machine["frame"] >= marks_s[0] * RATE_HZ:
            _say(_impedance_row(f"after {marks_s.pop(0)} s", machine["impedance"][0]))
    _say(
        _impedance_row(f"after {STREET_SECONDS} s", machine["impedance"][0]),
        _row("truth", f"{workshop.supply.rs_ohm:.4f}", f"{1e3 * workshop.supply.ls_h:.4f}"),
        "",
        "2. Who makes the lights flicker?",
        _row("", "source", "the workshop's share"),
        "   A machine in the workshop switches on and off:",
        *_flicker_rows(machine["flicker"][0], grid.flicker_shares(workshop, STREET_SECONDS)[0]),
        "   A neighbour's welder shakes the network, while the workshop exports solar power:",
    )
    supply = replace(workshop.supply, flicker=(grid.Square(4, 0.005),))
    solar = replace(workshop, supply=supply, loads=(grid.Controlled(-3000),))
    *_, welder = _estimates(solar, FLICKER_SECONDS, args)
    _say(
        *_flicker_rows(welder["flicker"][0], grid.flicker_shares(solar, FLICKER_SECONDS)[0]),
        "",
        "Next: `pqmeter demo --report` writes a week's report, `pqmeter analyze FILE` measures your own",
        "recording, and `pqmeter sim` runs a live meter.",
    )
    return 0


def _write_report(path: Path) -> int:
    # The plots' libraries take seconds to load, and the plain demonstration needs none.
    from pqmeter.commands.report import check_output
    from pqmeter.report.page import render
    from pqmeter.report.simulated_week import survey_week

    check_output(path, [])
    _say("Simulating a week at a house with solar panels. Nothing here is a real measurement.")
    output_file.write_whole(path, render(survey_week()))
    _say(f"Open {printable(str(path), 2000)} in a browser.")
    return 0


def _estimates(site: grid.Grid, seconds: int, args: argparse.Namespace) -> Iterator[dict]:
    records = engines.run(args.engine, site.config(start_hz=None), site.blocks(seconds), image=args.image)
    return (record for record in records if record["type"] in ("estimates", "end"))


def _impedance_row(label: str, found: dict) -> str:
    if found["status"] != "ok":
        return _row(label, f"waiting: {found['reason']}", "")
    resistance = f"{found['rs_ohm']:.4f} +- {found['rs_uncertainty_ohm']:.4f}"
    return _row(label, resistance, f"{1e3 * found['ls_h']:.4f} +- {1e3 * found['ls_uncertainty_h']:.4f}")


def _flicker_rows(found: dict, true_share: float) -> list[str]:
    share = found["flicker_share"]
    told = "unknown: a steady load does not show the impedance" if share is None else f"{share:z.2f}"
    return [
        _row("meter", found["flicker_source"], told),
        _row("truth", "downstream" if true_share > 0.5 else "upstream", f"{true_share:z.2f}"),
    ]


def _row(label: str, first: str, second: str) -> str:
    return f"     {label:13}{first:20}{second}".rstrip()


def _say(*lines: str) -> None:
    print(*lines, sep="\n", flush=True)
