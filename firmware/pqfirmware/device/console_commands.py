"""The console's commands. Each gives its reply as an iterator, as console.py describes.

They import what they need when they run, to keep it out of RAM otherwise.
"""

from .. import VERSION
from . import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from typing import Any

    from .console import Console
    from .instrument import Instrument

PROTOCOL = 1

# Usage, fewest and most arguments, help. As text the table can stay in a board's flash.
_COMMANDS = """
help [KEY]        | 0  1 | this list, or what a setting or a command means; also ?
status            | 0  0 | readings, alarms, faults and hints
get [KEY]         | 0  1 | show all settings, or one
set KEY VALUE     | 2 20 | change a setting and save it; VALUE may be `default`
stream on|off     | 1  1 | one reading a second, as JSON
read              | 0  0 | one reading, as JSON
log               | 0  3 | the latest records in flash
events            | 0  0 | the latest dips, swells, interruptions and rapid changes
time [UTC]        | 0  3 | show or set the clock, as 2026-01-31 12:00 in UTC, or with a zone: +01:00
baseline [accept] | 0  1 | show the resistance alarm's baseline, or take today's and end the alarm
new-site          | 0  1 | erase the log, the energy and the baseline, after a confirmation
capture SECONDS   | 1  1 | raw samples, for `pqmeter capture`; Ctrl-X ends it
info              | 0  0 | which meter this is, as JSON
restart           | 0  0 | save the log and restart the board
repl              | 0  0 | stop measuring and go to MicroPython's prompt
"""


def _names() -> "Iterator[str]":
    at = 1
    while at < len(_COMMANDS):
        yield _COMMANDS[at : _COMMANDS.find(" ", at)]
        at = _COMMANDS.find("\n", at) + 1


def _command(name: str) -> "list[str]":
    """The cells of its row, or none."""
    at = _COMMANDS.find("\n%s " % name) + 1
    return _COMMANDS[at : _COMMANDS.find("\n", at)].split(" | ") if at else []


def _suggestion(typed: str, keys: "Iterable[str]") -> str:
    if len(typed) < 2 or not typed[0].isalpha() or "?" in typed:  # noise
        return ""
    files.preload("device.spelling")
    from .spelling import suggestion

    return suggestion(typed, list(_names()) + list(keys))


class Commands:
    def __init__(self, instrument: "Instrument", console: "Console") -> None:
        self.instrument = instrument
        self.console = console

    def answer(self, line: str) -> "Iterable[Any]":
        words = line.lower().split()
        if not words:
            return ()
        name = "help" if words[0] == "?" else words[0]
        command = _command(name)
        if not command:
            raise ValueError("unknown command '%s'; %s" % (name[:24], _suggestion(name, []) or "try `help`"))
        fewest, most = command[1].split()
        if not int(fewest) < len(words) <= int(most) + 1:
            raise ValueError("usage: " + command[0].strip())
        if words[:2] == ["set", "site_name"] and words[2:] not in (["default"], ["none"]):
            words[2:] = [line.split(None, 2)[2].strip().strip('"')]  # as it was typed
        return getattr(self, "do_" + name.replace("-", "_"))(*words[1:])

    def do_help(self, word: "str | None" = None) -> "Iterator[str]":
        for name in _names():
            if word in (None, name):
                usage, _, meaning = _command(name)
                yield usage + "  " + meaning
        if word is None or (_command(word) and word not in ("get", "set")):
            return
        from .setting_rules import describe, is_key, keys

        if is_key(word):
            yield describe(word)
        elif word in ("get", "set"):
            for key in keys():
                if "2" not in key and "3" not in key:
                    yield "  " + describe(key)
            yield "  channels 2 and 3 have the settings of channel 1"
        else:
            raise ValueError(
                "no setting '%s', nor such a command; %s"
                % (word[:24], _suggestion(word, keys()) or "try `help`")
            )

    def do_status(self) -> "Iterator[str]":
        from .console_status import status

        return status(self.instrument)

    def do_read(self) -> "Iterator[bytes]":
        from .readings import line

        return line(self.instrument, True)

    def do_get(self, key: "str | None" = None) -> "Iterator[str]":
        from .setting_rules import keys

        for name in [key] if key else keys():
            yield "%s %s" % (name, self.instrument.settings.text(name))

    def do_set(self, key: str, *words: str) -> "Iterator[str | None]":
        instrument, text = self.instrument, " ".join(words)
        restarted = instrument.change(key, text)
        while instrument.writing() or instrument.measurement.start_at_s == 0:
            yield None
        if instrument.settings.problem:
            raise ValueError(instrument.settings.problem)
        yield from self.do_get(key)
        if key.endswith("_ratio") and ("/" in text or ":" in text):
            yield "taken as %s for so many volts at the ADC, not as a transformer's own ratio" % (
                "amperes" if key[0] == "i" else "mains volts"
            )
        if restarted:
            yield from instrument.restart_if_unbuilt()

    def do_stream(self, switch: str) -> "Iterable[str]":
        if switch not in ("on", "off"):
            raise ValueError("usage: stream on|off")
        self.console.streaming = switch == "on"
        return ()

    def do_time(self, *words: str) -> "Iterator[str]":
        from .dates import format_utc, parse_utc

        if words:
            self.instrument.set_clock(parse_utc(" ".join(words)))
        yield "time " + format_utc(self.instrument.clock.unix_s())

    def do_info(self) -> "Iterator[bytes]":
        from .wire import json_line

        instrument = self.instrument
        return json_line(
            {
                "product": "pqmeter",
                "protocol": PROTOCOL,
                "version": VERSION,
                "board": instrument.board.name,
                "serial_number": instrument.board.serial_number,
                "site_name": instrument.site_name,
                "layout": instrument.config.layout,
                "boot": instrument.log.boot,
                "uptime_s": instrument.clock.uptime_s,
                "time_s": instrument.clock.unix_s(),
                "log_bytes": instrument.log.used_bytes(),
            }
        )

    def do_restart(self) -> "Iterable[str]":
        self.instrument.restarting = True
        return ()

    def do_repl(self) -> "Iterable[str]":
        self.instrument.leaving = True
        return ("the measurement stops until the board is restarted",)

    def do_log(self, *words: str) -> "Iterator[Any]":
        from .console_log import answer

        return answer(self.instrument.log, self.instrument.writing, self.console, words)

    def do_events(self) -> "Iterator[Any]":
        return self.do_log("events")

    def do_baseline(self, word: "str | None" = None) -> "Iterator[str | None]":
        yield from files.load("device.console_site")
        from .console_site import baseline

        yield from baseline(self.instrument, word)

    def do_new_site(self, word: "str | None" = None) -> "Iterator[str | None]":
        yield from files.load("device.console_site")
        from .console_site import new_site

        yield from new_site(self.instrument, word)

    def do_capture(self, seconds: str) -> "Iterator[Any]":
        yield from files.load("device.console_capture")
        from .console_capture import answer

        yield from answer(self.instrument.measurement, self.instrument.clock.unix_s(), self.console, seconds)
