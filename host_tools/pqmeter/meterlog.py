"""The meter's log on the host: its records as rows of a CSV file, and that file as tables."""

import csv
import io
import math
import os
import struct
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from pqfirmware import quantities
from pqfirmware.config import LAYOUTS
from pqfirmware.device import log_format, log_reader, log_version_1
from pqfirmware.quality import flags
from pqmeter.errors import InputError
from pqmeter.formats import output_file, saved_table, traces
from pqmeter.formats.traces import Evidence, evidence_of
from pqmeter.link.reading import is_confirmed

FORMAT_VERSION = 2
ONE_STEP = "the impedance of u{} is from one load change"  # in the download row's text
_FORMAT_PREFIX = "pqmeter-log-"
_MAX_FILE_BYTES = 200_000_000
_MAX_RECORD_BYTES = 4096
_LATEST_S = 1 << 34

_RECORDS = {log_format.INTERVAL: "interval", log_format.EVENT: "event", log_format.NOTE: "note"}
_RECORDS |= {log_format.RMS_TRACE: "trace", log_format.WAVEFORM: "trace"}
_FLAGS = {1 << bit: name for bit, name in enumerate(flags.NAMES)} | {
    flags.EVENT: "flagged",
    log_format.INTERRUPTED: "interrupted",
    log_format.PARTIAL: "partial",
    log_format.PST_FLAGGED: "pst_flagged",
    log_format.CUT_START: "cut_start",
    log_format.CUT_END: "cut_end",
}
_CONDUCTORS = ("L1", "L2", "L3", "N")


def _logged(*tables: Iterable[quantities.Quantity]) -> dict[str, quantities.Quantity]:
    """By their columns, or the part of those after the channel's name."""
    return {quantity.column: quantity for table in tables for quantity in table if quantity.log}


_SITE = _logged(quantities.of_event(), quantities.of_note(), quantities.of_site())
_ESTIMATE = _logged(quantities.of_impedance(), quantities.of_neutral())
_PHASE = _logged(quantities.of_phase()) | _ESTIMATE
_FLICKER = _logged(quantities.of_flicker())
_LOAD = _logged(quantities.of_load()) | _FLICKER
_QUANTITIES = (
    _SITE
    | {f"u{number}_{column}": quantity for number in "123" for column, quantity in _PHASE.items()}
    | {f"i{number}_{column}": quantity for number in "123" for column, quantity in _LOAD.items()}
)
_SUPPLY = ("layout", "mains_hz", "nominal_v")
_PLAIN = ("boot", "duration_s", "record_version", "text", *_SUPPLY, *log_format.COUNTS)
_ENERGY = [f"{meter}{way}_wh" for meter in ("", "i1_", "i2_", "i3_") for way in ("import", "export")]
_ORDERS = range(2, log_format.LAST_ORDER + 1)
_IDENTITY = ("serial_number", "version", "board")
_RATIOS = tuple(f"{channel}_ratio" for channel in LAYOUTS["3u3i"])
_METER = ("site_name", *_IDENTITY, "generating", *_RATIOS, "calibrated")  # in the download row

_FIRST = ("format", "record", "time_utc", "clock", "boot", "uptime_s", "duration_s", "flags")
_HARMONICS = tuple(f"u{number}_h{order}_pct" for number in "123" for order in _ORDERS)
# The version that brought each column, if it was not the first.
_SINCE = dict.fromkeys(("record_version", *_METER, *traces.COLUMNS.values()), 2) | {
    column: quantity.since
    for column, quantity in _QUANTITIES.items()
    if quantity.key not in log_version_1.KEYS
}
_ALL = (
    *_FIRST,
    *("kind", "text", "phases", "extreme_v", "du_max_v", "du_ss_v", *_SUPPLY),
    *_SITE,
    *_PLAIN,
    *_QUANTITIES,
    *_ENERGY,
    *_HARMONICS,
    *_METER,
    *traces.COLUMNS.values(),
)
# Later columns follow the earlier, which a spreadsheet may know by their places.
COLUMNS = tuple(sorted(dict.fromkeys(_ALL), key=lambda column: _SINCE.get(column, 1)))
_TEXT_COLUMNS = {
    *("format", "record", "clock", "flags", "text", "phases", "layout", "alarms", "site_name", "calibrated"),
    *_IDENTITY,
    *traces.COLUMNS.values(),
    *(column for column, quantity in _QUANTITIES.items() if str in map(type, quantity.choices)),
}


@dataclass(frozen=True)
class MeterLog:
    """Each table has all of COLUMNS, and its rows in the order in which they began."""

    intervals: pd.DataFrame
    events: pd.DataFrame
    notes: pd.DataFrame
    traces: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(COLUMNS)))
    warnings: list[str] = field(default_factory=list)

    def evidence(self, event: pd.Series) -> Evidence | None:
        """What the meter has kept of a row of `events`."""
        return evidence_of(event, self.traces)


def decode(contents: Iterable[bytes]) -> tuple[list[dict], int]:
    """The rows for the contents of a meter's log files, and the number of bytes that are damaged."""
    found, with_evidence = [], []
    damaged_bytes = 0
    for content in contents:
        unpacked = list(_unpacked(content))
        damaged_bytes += len(content) - sum(len(data) for data, _ in unpacked)
        if any("codes" in record for _, record in unpacked):
            with_evidence += unpacked
        else:
            found += unpacked
    # Evidence holds a copy of its event.
    known = {data for data, _ in found}
    found += [(data, record) for data, record in with_evidence if data not in known]
    records = [record for _, record in found]
    records.sort(key=lambda record: (record["boot"], record["uptime_ms"]))
    # The first setting of the clock dates what went before it in the same run. Its note tells it best.
    boot_times_ms: dict[int, int] = {}
    for record in sorted(records, key=lambda record: record.get("text") != "set"):
        if record["unix_s"] is not None:
            time_ms = 1000 * record["unix_s"] + record["ms"]
            boot_times_ms.setdefault(record["boot"], time_ms - record["uptime_ms"])
    return [_row(record, boot_times_ms.get(record["boot"])) for record in records], damaged_bytes


def _unpacked(content: bytes) -> Iterator[tuple[bytes, dict]]:
    scanned = log_reader.scan(lambda at, count: content[at : at + count], 0, _MAX_RECORD_BYTES)
    for data in filter(None, scanned):
        try:
            record = log_reader.unpack(data)
            # A checksum can be right by chance.
            latest_s = max(abs(record["unix_s"] or 0), record["uptime_ms"] / 1000)
            if record["type"] in _RECORDS and latest_s < _LATEST_S:
                yield data, record | {"cells": traces.cells(record) if "codes" in record else {}}
        except log_reader.NewerFormat as error:
            raise InputError(f"{error}: update pqmeter") from None
        except (struct.error, LookupError, ValueError):
            continue


def _values(prefix: str, columns: dict[str, quantities.Quantity], values: dict) -> dict:
    return {prefix + column: values.get(quantity.key) for column, quantity in columns.items()}


def _row(record: dict, boot_time_ms: int | None) -> dict:
    row = {name: record.get(name) for name in _PLAIN} | _values("", _SITE, record) | record["cells"]
    if record["unix_s"] is not None:
        row.update(clock="set", time_utc=record["unix_s"] + record["ms"] / 1000)
    elif boot_time_ms is not None:
        row.update(clock="estimated", time_utc=(boot_time_ms + record["uptime_ms"]) / 1000)
    else:
        row.update(clock="unset", time_utc=None)
    row.update(record=_RECORDS[record["type"]], uptime_s=record["uptime_ms"] / 1000, phases=None)
    row["flags"] = " ".join(name for bit, name in _FLAGS.items() if record["flags"] & bit)
    row["alarms"] = " ".join(name for bit, name in enumerate(_CONDUCTORS) if (row["alarms"] or 0) >> bit & 1)
    if record["type"] == log_format.EVENT:
        row["phases"] = " ".join(f"L{number}" for number in record["phases"])
    elif record["type"] == log_format.INTERVAL:
        loads = [load for phase in record["phases"] for load in phase["loads"]]
        for number, phase in enumerate(record["phases"], 1):
            row |= _values(f"u{number}_", _PHASE, phase)
            for order, share_pct in zip(_ORDERS, phase["harmonics_pct"], strict=True):
                row[f"u{number}_h{order}_pct"] = share_pct
        for number, load in enumerate(loads, 1):
            row |= _values(f"i{number}_", _LOAD, load)
        for column, energy_mj in zip(_ENERGY[: 2 + 2 * len(loads)], record["energy_mj"], strict=False):
            row[column] = energy_mj / 3_600_000
    elif record["cells"]:
        row["kind"] = "rms" if record["type"] == log_format.RMS_TRACE else "waveform"
    return row


def download_note(info: dict, reading: dict, settings: Mapping[str, str] | None = None) -> dict:
    """A row that says which meter this is, with its present estimates, which its last interval may lag."""
    row = {"record": "note", "kind": "download", "boot": info["boot"], "layout": info["layout"]}
    row.update(uptime_s=reading["uptime_s"], time_utc=reading["time_s"])
    row |= {key: info.get(key) for key in _IDENTITY}
    if settings:
        row |= _of_settings(settings, LAYOUTS[info["layout"]])
    remarks = list(reading["faults"]) + [f"alarm: {alarm['text']}" for alarm in reading.get("alarms", ())]
    row["clock"] = "unset" if reading["time_s"] is None else "set"
    for number, phase in enumerate(reading["phases"], 1):
        impedance = phase["impedance"]
        if impedance["status"] == "ok":
            row |= _values(f"u{number}_", _ESTIMATE, impedance)
            if not is_confirmed(impedance):
                remarks.append(ONE_STEP.format(number))
    row["text"] = "; ".join(remarks)
    for number, load in enumerate((load for phase in reading["phases"] for load in phase["loads"]), 1):
        row |= _values(f"i{number}_", _FLICKER, load)
    return row


def _of_settings(settings: Mapping[str, str], channels: tuple[str, ...]) -> dict:
    row: dict = {f"{name}_ratio": settings.get(f"{name}_ratio") for name in channels}
    row["site_name"] = None if settings.get("site_name") == "none" else settings.get("site_name")
    row["generating"] = settings.get("generating") == "yes"
    # A calibration starts with the gain of the fundamental, which only a reference instrument can give.
    gains = {name: settings.get(f"cal_{name}", "none").partition(",")[0] for name in channels}
    marks = [name + "+gain" * (gain != "0") for name, gain in gains.items() if gain != "none"]
    row["calibrated"] = " ".join(marks)
    return row


def _cell(column: str, value: Any) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if column == "time_utc":
        return datetime.fromtimestamp(round(value, 3), UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
    if column in _TEXT_COLUMNS:
        # A spreadsheet would take these for the start of a formula or a number.
        return value if value[:1].isalpha() or not value or column == "layout" else "'" + value
    if column == "uptime_s" or column in _ENERGY:
        return f"{value:.3f}"
    if isinstance(value, bool):
        return str(int(value))
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def as_csv(rows: Iterable[Mapping[str, Any]]) -> str:
    """Rows have keys from COLUMNS, with `time_utc` in Unix seconds."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        cells = [_cell(column, row.get(column)) for column in COLUMNS[1:]]
        writer.writerow([f"{_FORMAT_PREFIX}{FORMAT_VERSION}", *cells])
    return text.getvalue()


def write_csv(path: str | os.PathLike[str], rows: Iterable[Mapping[str, Any]]) -> None:
    output_file.write_whole(path, as_csv(rows))


def is_log(path: str | os.PathLike[str]) -> bool:
    """Whether the file has the first columns of a file from `pqmeter log`."""
    return os.path.isfile(path) and saved_table.separator_of(path, COLUMNS[:3]) is not None


def read_csv(path: str | os.PathLike[str], encoding: str | None = None) -> MeterLog:
    """`encoding` is for a file that a spreadsheet has saved in a code page; by default it is guessed."""
    separator = saved_table.separator_of(path, COLUMNS[:3])
    if separator is None:
        raise InputError(f"{path} is not a log from `pqmeter log`")
    if os.path.getsize(path) > _MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the {_MAX_FILE_BYTES // 10**6} MB that a log may have")
    cells = _read_cells(path, separator, encoding)
    columns = {name: _parse_column(path, name, cells[name], separator) for name in COLUMNS}
    for name, allowed in (("record", _RECORDS.values()), ("clock", ("set", "estimated", "unset", ""))):
        _refuse(path, name, cells[name], ~cells[name].isin(list(allowed)))
    table = pd.DataFrame(columns).sort_values(["boot", "uptime_s"], kind="stable")
    intervals, events, notes, trace_rows = (
        table[table.record == name].reset_index(drop=True) for name in dict.fromkeys(_RECORDS.values())
    )
    return MeterLog(intervals, events, notes, trace_rows, saved_table.doubts_on_text(path, encoding))


def _read_cells(path: str | os.PathLike[str], separator: str, encoding: str | None) -> pd.DataFrame:
    """The file as text, indexed by line number."""
    header, rows = saved_table.read(path, separator, COLUMNS[:3], encoding)
    format_column = header.index(COLUMNS[0])
    marks = [f"{_FORMAT_PREFIX}{version}" for version in range(1, FORMAT_VERSION + 1)]
    for line, row in rows.items():
        mark = row[format_column] if format_column < len(row) else ""
        version = mark.removeprefix(_FORMAT_PREFIX)
        if version.isdecimal() and version != mark and float(version) > FORMAT_VERSION:
            raise InputError(
                f"{path} has log format {version[:9]}, and this release reads format {FORMAT_VERSION}: "
                "update pqmeter"
            )
        if mark not in marks or len(row) != len(header):
            raise InputError(f"{path}, line {line}: the row is cut off or damaged")
    newest = max((marks.index(row[format_column]) + 1 for row in rows.values()), default=1)
    absent = [name for name, since in _SINCE.items() if since > newest and name not in header]
    if wrong := [name for name in COLUMNS if header.count(name) != 1 and name not in absent]:
        raise InputError(f"{path} must have the column {wrong[0]} once")
    padded = [row + [""] * len(absent) for row in rows.values()]
    return pd.DataFrame(padded, list(rows), header + absent, dtype=str)


def _parse_column(path: str | os.PathLike[str], name: str, cells: pd.Series, separator: str) -> pd.Series:
    if name in _TEXT_COLUMNS:
        return cells.str.removeprefix("'")
    if name == "time_utc":
        values = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        _refuse(path, name, cells, values.isna() & (cells != ""))
        return values
    numbers = cells if separator == "," else cells.str.replace(",", ".")
    values = pd.to_numeric(numbers, errors="coerce").astype(float)
    _refuse(path, name, cells, ~np.isfinite(values) & (cells != ""))
    return values


def _refuse(path: str | os.PathLike[str], name: str, cells: pd.Series, wrong: pd.Series) -> None:
    if wrong.any():
        line = wrong.idxmax()
        raise InputError(f"{path}, line {line}: {cells[line][:40]!r} is not a value of {name}")
