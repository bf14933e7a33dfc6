"""`pqmeter selftest`: whether a board computes the same bits as the reference model."""

import argparse
import contextlib
import io
import json
from dataclasses import asdict

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from pqmeter import selftest
from pqmeter.errors import InputError
from pqmeter.link import repl
from pqmeter.link.client import printable
from pqmeter.progress import advancing

_SECONDS = range(1, 61)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("port", nargs="?", help="the board's USB port (default: the one board plugged in)")
    parser.add_argument("--layout", choices=selftest.SITES, help="test one layout (default: all three)")
    parser.add_argument("--seconds", type=int, default=5, help="length of each signal (default: 5)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.epilog = """The ADC is not used. The meter pauses for the test; its settings and log are kept.
The exit status is 1 if any bit differs.

examples:
  pqmeter selftest
  pqmeter selftest /dev/ttyACM0 --layout 3u3i"""


def run(args: argparse.Namespace) -> int:
    if args.seconds not in _SECONDS:
        raise InputError(f"--seconds must be from {_SECONDS[0]} to {_SECONDS[-1]}, not {args.seconds}")
    port = args.port or repl.find_port()
    layouts = [args.layout] if args.layout else list(selftest.SITES)
    results = {}
    bar = advancing("Comparing", len(layouts) * args.seconds)
    with repl.raw_repl(port) as board, bar as advance, contextlib.ExitStack() as after:
        after.callback(_restart, board)
        installation = selftest.identify(board)
        for layout in layouts:
            board.enter_raw_repl()
            results[layout] = selftest.check(board, installation.precision, layout, args.seconds, advance)
    mismatches = sum(result.mismatches for result in results.values())
    if args.json:
        compared = sum(result.values_compared for result in results.values())
        totals = {"values_compared": compared, "mismatches": mismatches}
        layouts_found = {layout: result.as_dict() for layout, result in results.items()}
        print(json.dumps(totals | asdict(installation) | {"layouts": layouts_found}))
        return 1 if mismatches else 0
    print(f"{installation.machine}: {installation.precision}, {installation.kernels} kernels")
    for layout, result in results.items():
        print(f"{layout}: {result.values_compared} values compared, {result.mismatches} differ")
        for difference in result.first:
            print(" ", printable(difference))
    if mismatches:
        print(
            "FAILED. Run `pqmeter deploy` and try again; if bits still differ, this image rounds differently."
        )
        return 1
    print("Passed: the board's bits are the reference model's.")
    return 0


def _restart(board: SerialTransport) -> None:
    """Start the meter again, even if the test was cut short."""
    with contextlib.suppress(TransportError, OSError), contextlib.redirect_stdout(io.StringIO()):
        board.enter_raw_repl()
        repl.restart(board)
