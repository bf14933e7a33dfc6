"""`pqmeter publish`: a meter's readings, intervals, events and alarms, to an MQTT broker."""

import argparse
import codecs
import os
import re
import signal
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from threading import Event

import platformdirs

from pqmeter.commands import port_option
from pqmeter.errors import InputError
from pqmeter.link.client import printable
from pqmeter.publish.bridge import Bridge
from pqmeter.publish.broker import PASSWORD_VARIABLE, broker_at
from pqmeter.publish.meter_topics import MeterTopics

_PERIODS_S = (0.2, 3600)
_MOST_PASSWORD_BYTES = 65535  # MQTT's limit


def configure(parser: argparse.ArgumentParser) -> None:
    port_option.add(parser)
    add = parser.add_argument
    add("--mqtt", required=True, metavar="URL", help="mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS")
    add(
        "--password-file",
        type=Path,
        metavar="FILE",
        help=f"holds the password (default: ${PASSWORD_VARIABLE})",
    )
    add("--ca-file", type=Path, metavar="FILE", help="trust these certificates in place of the system's")
    add(
        "--cert-file", type=Path, metavar="FILE", help="this client's certificate, if the broker asks for one"
    )
    add("--key-file", type=Path, metavar="FILE", help="its key, if that is not in the same file")
    add("--every", type=float, default=5.0, metavar="S", help="seconds between readings (default: 5)")
    add("--discovery-prefix", default="homeassistant", metavar="TOPIC", help="default: %(default)s")
    add("--no-discovery", action="store_true", help="send nothing for Home Assistant")
    add("--state-dir", type=Path, metavar="DIR", help="where to remember what was sent (default: the user's)")
    add("--keep-clock", action="store_true", help="do not set the meter's clock")
    add("--wait", action="store_true", help="wait for a meter or a broker that is not there yet")
    parser.epilog = f"""Topics lie under pqmeter/SERIAL/.
What the broker has missed is sent later, from the meter's log.

examples:
  pqmeter publish /dev/ttyACM0 --mqtt mqtt://localhost
  {PASSWORD_VARIABLE}=... pqmeter publish --mqtt mqtts://meter@broker.example.org"""


def run(args: argparse.Namespace) -> int:
    if not _PERIODS_S[0] <= args.every <= _PERIODS_S[1]:
        raise InputError(f"--every must be from {_PERIODS_S[0]} to {_PERIODS_S[1]} s, not {args.every:g}")
    if not re.fullmatch(r"[\w-]+(/[\w-]+)*", args.discovery_prefix):
        raise InputError("--discovery-prefix must be a topic of letters, digits, _, - and /")
    password = read_password(args.password_file) if args.password_file else os.getenv(PASSWORD_VARIABLE)
    broker = broker_at(args.mqtt, password or None, args.ca_file, args.cert_file, args.key_file)
    if password and not broker.tls:
        _notify("warning: the password travels unencrypted; use mqtts:// beyond a network that you trust")
    state_dir = args.state_dir or platformdirs.user_state_path("pqmeter")
    state_dir.mkdir(parents=True, exist_ok=True)
    prefix = None if args.no_discovery else args.discovery_prefix
    open_topics = partial(
        MeterTopics, broker=broker, state_dir=state_dir, discovery_prefix=prefix, notify=_notify
    )
    bridge = Bridge(partial(port_option.connect, args.port), open_topics, _notify, args.keep_clock)
    stop = Event()
    with closing(bridge), ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        bridge.run(stop, args.every, args.wait)
    return 0


def read_password(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(_MOST_PASSWORD_BYTES + 1)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes files
    try:
        password = content.decode("utf-16" if wide else "utf-8-sig").strip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not text in UTF-8") from None
    if not password or re.search("[\r\n\0]", password) or len(content) > _MOST_PASSWORD_BYTES:
        raise InputError(f"{path} must hold the password alone, on one line")
    return password


def _notify(text: str) -> None:
    print("pqmeter:", printable(text), file=sys.stderr, flush=True)
