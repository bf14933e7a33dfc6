"""`pqmeter new-site`: start a meter afresh."""

import argparse
from contextlib import suppress

from pqmeter.commands import port_option
from pqmeter.errors import InputError
from pqmeter.link.client import printable


def configure(parser: argparse.ArgumentParser) -> None:
    port_option.add(parser)
    parser.add_argument("--yes", action="store_true", help="do not ask")


def run(args: argparse.Namespace) -> int:
    with port_option.connect(args.port) as meter:
        if not args.yes:
            info = meter.info()
            # The last line tells a user of the console what to type.
            print(*map(printable, meter.command("new-site")[:-1]), sep="\n")
            answer, site = "", printable(info.get("site_name") or info["serial_number"])
            with suppress(EOFError):
                answer = input(f"Start {site} afresh? [y/N] ")
            if answer.strip().lower() not in ("y", "yes"):
                raise InputError("nothing was erased: answer yes, or give --yes")
        port_option.print_reply(meter, "new-site confirm")
    return 0
