"""The `log` command: the latest records for people, and the files for `pqmeter log`."""

from ..quality import flags
from . import files, log_format, log_reader, wire
from .console_status import event_text, show
from .dates import format_duration, format_utc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from .console import Console
    from .logbook import Logbook

_LATEST = (("intervals", 6), ("events", 8), ("changes", 4), ("notes", 6))
_EVENTS = _LATEST[1:3]
_LINE_BYTES = 768


def answer(
    log: "Logbook", writing: "Callable[[], bool]", console: "Console", words: "tuple[str, ...]"
) -> "Iterator[Any]":
    offset = words[2] if len(words) == 3 else "0"
    if len(words) > 1 and words[0] == "dump" and offset.isdigit() and len(offset) < 9:
        yield from _dump(log, console, words[1], int(offset))
        return
    if words not in ((), ("files",), ("events",)):
        raise ValueError("usage: log, log files, or log dump NAME [OFFSET]")
    log.flush()
    while writing():
        yield None
    if words == ("files",):
        listing = [{"name": name, "bytes": size} for name, size in log.listing()]
        yield from wire.json_line({"files": listing, "problem": log.problem})
    else:
        yield from _latest(log, _EVENTS if words else _LATEST)


def _dump(log: "Logbook", console: "Console", name: str, offset: int) -> "Iterator[bytes | None]":
    if not any(name == file_name for file_name, _ in log.listing()):
        raise ValueError("no such log file")
    line_bytes = _LINE_BYTES
    try:
        while True:
            console.check_cancelled()
            try:
                data = memoryview(
                    (yield from files.patiently(files.read, log.path(name), offset, 2 * line_bytes))
                )
                for at in range(0, len(data), line_bytes):
                    yield from wire.data_line(offset, data[at : at + line_bytes])
                    offset += min(line_bytes, len(data) - at)
            except MemoryError:
                if line_bytes * 4 <= _LINE_BYTES:
                    raise
                line_bytes //= 2  # slower, but it fits a busy heap's gaps
                continue
            if len(data) < 2 * line_bytes:
                return
            yield None
    except OSError as error:
        raise ValueError(files.cause_of(error))


def _latest(log: "Logbook", counts: "tuple[tuple[str, int], ...]") -> "Iterator[str | None]":
    yield "log: %d bytes; `pqmeter log PORT` downloads all of it" % log.used_bytes()
    if log.problem:
        yield "fault: the log cannot be written: " + log.problem
    for name, count in counts:
        found: list[bytes] = []
        yield from log_reader.latest(log.rings[name], count, found)
        yield ("latest %s:" if found else "no %s yet") % name
        for data in found:
            yield from files.load("device.log_version_%d" % data[4])
            record = log_reader.unpack(data)
            if record["unix_s"] is None:
                when = "start %d +%s (clock not set)" % (record["boot"], format_duration(record["uptime_s"]))
            else:
                when = format_utc(record["unix_s"])
            yield "  %s %s" % (when, _record(record))
            yield None


def _record(record: dict) -> str:
    if record["type"] == log_format.NOTE:
        return "%s: %s" % (record["kind"], record["text"])
    if record["type"] == log_format.EVENT:
        return event_text(record)
    parts = ["%.0f s" % record["duration_s"], show(record["frequency_hz"], "%.2f Hz")]
    for phase in record["phases"]:
        parts.append("%s Pst %s" % (show(phase["urms_v"], "%.1f V"), show(phase["pst"], "%.2f")))
    return ", ".join(parts + flags.names(record["flags"]))
