"""`pqmeter deploy`: from a board with MicroPython + ulab to a running meter."""

import argparse
from contextlib import suppress

from pqfirmware import VERSION
from pqmeter import bundle
from pqmeter.deploy import Installer
from pqmeter.errors import PqmeterError
from pqmeter.link import repl
from pqmeter.link.client import Client, CommandRefused, LinkError, after_restart, printable
from pqmeter.progress import progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("port", nargs="?", metavar="PORT", help="the board's USB port (default: look for it)")
    add("--port", dest="named_port", help=argparse.SUPPRESS)
    add("--board", choices=bundle.boards(), help="the driver to install (default: ask the board)")
    shorten = "delete the oldest intervals if the firmware needs their room"
    add(
        "--shorten-log",
        action="store_true",
        help=shorten,
    )
    parser.epilog = f"""examples:
  pqmeter deploy
  pqmeter deploy /dev/ttyACM0

The board needs a MicroPython + ulab image: {bundle.IMAGE_SOURCE}
Settings and log are kept. If a deploy is cut off, run it again."""


def run(args: argparse.Namespace) -> int:
    port = args.port or args.named_port or repl.find_port()
    with repl.raw_repl(port) as transport:
        try:
            installer = Installer(transport, args.board)
            print(f"{installer.board.title} on {port}, with MicroPython {installer.micropython} and ulab")
            written = _install(installer, args.shorten_log)
        except PqmeterError:
            repl.restart(transport)  # whatever ran before goes on
            raise
        repl.restart(transport)
    if installer.kept_main:
        print(f"The board's own main.py is kept as {installer.kept_main}")
    print(f"pqmeter {VERSION}: " + (f"{written} files written" if written else "installed already"))

    with _connect(port) as meter:
        with suppress(CommandRefused):  # this computer's clock may be unset; `status` then says so
            meter.set_clock()
        status = [printable(line) for line in meter.command("status")]
    print(*status, sep="\n")
    for line in status:
        if line.startswith("fault: not measuring"):
            raise PqmeterError(f"the firmware is installed, but it is {line.removeprefix('fault: ')}")
    print(f"The meter is running, and starts by itself at power-up. Next: pqmeter monitor {port}")
    return 0


def _install(installer: Installer, shorten_log: bool) -> int:
    with progress_bar() as bar:
        task = bar.add_task("Installing", total=None)
        return installer.install(
            lambda done, total: bar.update(task, completed=done, total=total), shorten_log
        )


def _connect(port: str) -> Client:
    try:
        return after_restart(port)
    except LinkError as error:
        raise LinkError(f"the firmware is installed, but {error}") from None
