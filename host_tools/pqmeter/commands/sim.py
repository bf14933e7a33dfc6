"""`pqmeter sim`: the real firmware against a simulated grid, on pseudo-terminals."""

import argparse
import math
import os
import shlex
import signal
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from threading import Event

from pqfirmware.config import LAYOUTS
from pqmeter import grid, node
from pqmeter.errors import InputError, PqmeterError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", nargs="?", default=grid.DEFAULT_SCENARIO, metavar="SCENARIO", help="default: %(default)s")
    add("--link", type=Path, required=True, metavar="PATH", help="where the console's port appears")
    add("--modbus-link", type=Path, metavar="PATH", help="where the Modbus port appears; open it as 8N1")
    kept = "keep settings and log here; without it they end with the run"
    add("--flash", type=Path, metavar="DIR", help=kept)
    add("--layout", choices=LAYOUTS, default="1u1i", help="until the meter's own setting says otherwise")
    add("--mains", type=int, choices=(50, 60), default=50, help="the grid's frequency (default: 50)")
    add("--nominal", type=float, default=230.0, metavar="V", help="the grid's voltage (default: 230)")
    add("--seed", type=int, default=0, metavar="N", help="another run of the same scenario")
    add("--speed", type=float, default=1.0, metavar="X", help="times real time, as far as the computer can")
    width = max(map(len, grid.SCENARIOS))
    scenarios = "\n".join(f"  {name:{width}}  {each.summary}" for name, each in grid.SCENARIOS.items())
    parser.epilog = f"""scenarios:
{scenarios}

examples:
  pqmeter sim --link /tmp/meter &
  pqmeter monitor /tmp/meter
  pqmeter sim --layout 3u3i --link /tmp/meter --modbus-link /tmp/rs485 --flash meter-flash --speed 10"""


def run(args: argparse.Namespace) -> int:
    _check(args)
    # Imported late, because these need modules that Windows lacks.
    from pqmeter.link.terminal import Terminal
    from pqmeter.virtual_meter.flash import Flash
    from pqmeter.virtual_meter.frame_source import FrameSource
    from pqmeter.virtual_meter.runner import Runner

    build = partial(grid.scenario, args.scenario, nominal_v=args.nominal, mains_hz=args.mains, seed=args.seed)
    front_end = FrameSource(build, args.layout)
    # Before the signals are taken over, so that Ctrl-C can end a download.
    node.package_dir(node.MICROPYTHON)
    stop = Event()
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
                stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        flash = stack.enter_context(Flash(args.flash))
        # The links wait for the first reading: a script that finds them takes the meter for ready.
        modbus = stack.enter_context(Terminal(args.modbus_link, publish=False)) if args.modbus_link else None
        console = stack.enter_context(Terminal(args.link, publish=False))

        def open_ports() -> None:
            if modbus:
                modbus.publish()
            console.publish()
            _announce(args)

        Runner(front_end, flash, console, modbus, args.speed).run(stop, open_ports)
    return 0


def _announce(args: argparse.Namespace) -> None:
    print(f"{args.scenario}: {grid.SCENARIOS[args.scenario].summary}")
    if args.modbus_link:
        print(f"Modbus RTU is on {args.modbus_link}; a pseudo-terminal has no parity, so open it as 8N1")
    print(f"The console is on {args.link}; try: pqmeter monitor {shlex.quote(str(args.link))}")
    print("Ctrl-C stops the meter.", flush=True)


def _check(args: argparse.Namespace) -> None:
    if os.name == "nt":
        raise PqmeterError("sim needs pseudo-terminals, which Windows lacks: run it under WSL")
    if not (0 < args.speed < math.inf):
        raise InputError(f"--speed must be above 0, not {args.speed:g}")
    if not 50 <= args.nominal <= 1000:
        raise InputError(f"--nominal must be from 50 to 1000 V, not {args.nominal:g}")
    if args.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {args.seed}")
    if args.modbus_link and os.path.abspath(args.modbus_link) == os.path.abspath(args.link):
        raise InputError("--link and --modbus-link must be two different paths")
