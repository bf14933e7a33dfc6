"""COMTRADE (IEEE C37.111) of 1991, 1999 and 2013.

The `comtrade` package reads the configuration. It would hold all the samples in memory, so NumPy reads those.
"""

import math
import re
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
from comtrade import AnalogChannel, Cfg

from pqmeter.errors import InputError

from . import cells, sibling
from .comtrade_config import read_configuration
from .encodings import encoding_of
from .labels import parse_unit
from .lines import Block, read_blocks
from .table import Column, Progress, Stretch, Table, printable, source_name
from .text import TextTable
from .text_layout import BLANK, Layout

_MAX_CONFIGURATION_BYTES = 1 << 21
_PIECE_BYTES = 1 << 23
_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_SECTION = r"(?im)^[^\w\n]{{0,8}}--.?file.type[: ]{{1,4}}{}[^\n]*\n"
# A row starts with its number and its time stamp.
_STAMP, _FIRST_ANALOG = 1, 2
_NO_STAMP = 0xFFFFFFFF
_PADDING = b"\x1a\0"


def read(path: Path, source: str, encoding: str | None = None) -> list[Table]:
    combined = path.suffix.lower() == ".cff"
    cfg_path = path if combined or path.suffix.lower() == ".cfg" else sibling(path, ".cfg")
    dat_path = path if combined or path.suffix.lower() == ".dat" else sibling(path, ".dat")
    if not cfg_path or not dat_path:
        raise InputError(f"{source}: the samples' file {source_name(path.with_suffix('.dat'))} is missing")
    with cfg_path.open("rb") as file:
        head = file.read(_MAX_CONFIGURATION_BYTES)
    data = re.search(_SECTION.format("DAT").encode(), head) if combined else None
    head = head[: data.end()] if data else head
    text = re.sub("\r\n?", "\n", head.decode(encoding_of(head, encoding), "replace"))
    lines_before = 0
    if combined:
        cfg_title, dat_title = (re.search(_SECTION.format(name), text) for name in ("CFG", "DAT"))
        if not cfg_title or not dat_title:
            raise InputError(f"{source}: the file is cut off or damaged: it needs a CFG and a DAT section")
        lines_before = text.count("\n", 0, dat_title.end())
        text = re.split(_SECTION.format(""), text[cfg_title.end() :])[0]
    cfg = read_configuration(source_name(cfg_path), text)
    kind = cfg.ft.upper()
    if kind == "ASCII":
        rows: Table = _text_rows(dat_path, cfg, lines_before)
    elif kind in _BINARY_TYPES:
        rows = _BinaryRows(dat_path, cfg, data.end() if data else 0)
    else:
        raise InputError(
            f'{source}: the data type "{printable(cfg.ft)}" is none of ASCII, {", ".join(_BINARY_TYPES)}'
        )
    return [_Record(cfg, rows)]


def _text_rows(path: Path, cfg: Cfg, lines_before: int) -> Table:
    source = source_name(path)
    head = Block(1, [], 0.0)
    with closing(read_blocks(path)) as blocks:
        for block in blocks:
            numbered = enumerate(block.lines, block.first_line)
            if first := next((at for at, line in numbered if at > lines_before and line.strip(BLANK)), 0):
                head = Block(first, block.lines[first - block.first_line :], 0.0)
                break
    row = head.lines[0].split(",") if head.lines else []
    width = _FIRST_ANALOG + cfg.analog_count
    if len(row) < width:
        raise InputError(
            f"{source}, line {head.first_line}: {len(row)} values, where {width} or more are configured"
        )
    kinds = [cells.NUMBER] * width + [cells.kind_of(cell) for cell in row[width:]]
    columns = {at: Column("", at + 1) for at in range(width)}
    return TextTable(path, source, "", Layout(",", tuple(kinds), {}), columns, head)


class _BinaryRows(Table):
    def __init__(self, path: Path, cfg: Cfg, offset: int) -> None:
        fields = [("", "<u4")] * _FIRST_ANALOG + [("", _BINARY_TYPES[cfg.ft.upper()])] * cfg.analog_count
        self._row = np.dtype(fields + [("", "<u2")] * math.ceil(cfg.status_count / 16))
        self._path, self._offset = path, offset
        rows, rest = divmod(path.stat().st_size - offset, self._row.itemsize)
        super().__init__(source_name(path), "", [], rows)
        # A transfer or a file system may fill the last block. A line end may follow the rows too.
        with path.open("rb") as file:
            file.seek(max(offset, path.stat().st_size - _PIECE_BYTES))
            tail = file.read()
        padding = len(tail) - len(tail.rstrip(_PADDING))
        self.rows -= max(0, padding - rest) // self._row.itemsize
        if rest > padding + 2 and rows >= cfg.sample_rates[-1][1] and not offset:
            self.warnings.append(f"{self.source}: its size does not fit the configured channels")

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        size, piece = self._row.itemsize, _PIECE_BYTES // self._row.itemsize
        values = np.empty(stop - start, self._row[index])
        for at in range(start, stop, piece):
            rows = np.fromfile(self._path, self._row, min(piece, stop - at), offset=self._offset + at * size)
            values[at - start : at - start + piece] = rows[f"f{index}"]
        return values


class _Record(Table):
    """Column 0 is the time stamp or, if the rate is stated, the row's number. The channels follow."""

    def __init__(self, cfg: Cfg, rows: Table) -> None:
        self._cfg, self._rows = cfg, rows
        rates_hz = [rate_hz for rate_hz, _ in cfg.sample_rates]
        stamped = cfg.timestamp_critical or not min(rates_hz) > 0
        self._has_stretches = len(rates_hz) > 1 and not stamped
        self._stamp_s = cfg.time_base * (cfg.timemult if 0 < cfg.timemult < 1e12 else 1)
        self._clock = (_STAMP, self._stamp_s) if stamped else (0, 1.0)
        columns = [Column("time", 0, "s") if stamped else Column("sample", 0)] + [
            _column(channel, number) for number, channel in enumerate(cfg.analog_channels, 1)
        ]
        super().__init__(rows.source, f"COMTRADE {cfg.rev_year} {cfg.ft.upper()}", columns, 0)
        self.rate_hz = None if stamped else max(rates_hz)
        self.time_zero, self.first_row_s = _start_time(cfg.start_timestamp), 0.0
        if skewed := [printable(each.name) for each in columns[1:] if each.skew_s != columns[1].skew_s]:
            self.notes.append(f"the stated skew of {', '.join(skewed[:6])} is corrected")

    def head(self, index: int) -> np.ndarray:
        return self._scaled(index, self._rows.head(self._cell(index)))

    def preview(self, indexes: Sequence[int]) -> np.ndarray:
        stored = self._rows.preview([self._cell(index) for index in indexes])
        return np.array([self._scaled(index, row) for index, row in zip(indexes, stored, strict=True)])

    def load(self, indexes: Sequence[int], progress: Progress) -> None:
        self._rows.load([self._cell(index) for index in indexes] + [_STAMP] * self._has_stretches, progress)
        self.rows, stated = self._rows.rows, self._cfg.sample_rates[-1][1]
        self.warnings += self._rows.warnings
        if self._has_stretches:
            self.stretches = self._find_stretches()
            stated = sum(self._stated_counts())
        if self.rows < stated:
            self.warnings.append(f"{self.source} is cut off: it has {self.rows} of {stated} samples")
        # Some devices count their samples from 0.
        elif self.rows > stated + 1 > 1:
            self.warnings.append(
                f"{self.source} has {self.rows} samples, where {stated} are configured; all are used"
            )

    def _stated_counts(self) -> list[int]:
        """The standard asks for each rate's last sample. Some devices give its number of samples."""
        ends = [end for _, end in self._cfg.sample_rates]
        if ends != sorted(ends) or ends[-1] < self.rows == sum(ends):
            return ends
        return [end - start for start, end in pairwise([0, *ends])]

    def _find_stretches(self) -> list[Stretch]:
        """Each follows the one before, unless stamps that agree with the rates show a pause or a break."""
        stretches: list[Stretch] = []
        row, end_s, stamped_end_s = 0, 0.0, math.nan
        counts = self._stated_counts()
        counts[-1] += max(0, self.rows - sum(counts))
        for (rate_hz, _), stated in zip(self._cfg.sample_rates, counts, strict=True):
            if (count := min(stated, self.rows - row)) <= 0:
                continue
            first_s, last_s = self._stamp_at(row), self._stamp_at(row + count - 1)
            if not abs((last_s - first_s) * rate_hz - (count - 1)) < 0.02 * count:
                first_s = last_s = math.nan
            # Devices differ on which of two rates spaces the samples where they meet.
            pause_s = first_s - stamped_end_s
            start_s = end_s + (pause_s if abs(pause_s) * rate_hz > 0.05 else 0)
            stretches.append(Stretch(row, count, rate_hz, start_s))
            row, end_s, stamped_end_s = row + count, start_s + count / rate_hz, last_s + 1 / rate_hz
        return stretches

    def _stamp_at(self, row: int) -> float:
        stamp = float(self._rows.read(_STAMP, row, row + 1)[0])
        return math.nan if stamp == _NO_STAMP else stamp * self._stamp_s

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        return self._scaled(index, self._rows.read(self._cell(index), start, stop))

    def locate(self, row: int) -> str:
        return self._rows.locate(row)

    def _cell(self, index: int) -> int:
        return _FIRST_ANALOG + index - 1 if index else self._clock[0]

    def _scaled(self, index: int, stored: np.ndarray) -> np.ndarray:
        if not index:
            return stored * self._clock[1]
        channel = self._cfg.analog_channels[index - 1]
        with np.errstate(all="ignore"):
            values = stored.astype(float) * channel.a + channel.b
        if stored.dtype.kind == "i":
            # Some recorders use the code for "missing" as their lowest value, and configure it so.
            missing = np.iinfo(stored.dtype).min
            is_missing = channel.cmin > missing or not _is_approached(stored, missing)
            values[(stored == missing) & is_missing] = np.nan
        elif self._cfg.ft.upper() == "ASCII":
            missing = 999999 if self._cfg.rev_year == "1991" else 99999
            values[(stored == missing) & (channel.cmax <= missing)] = np.nan
        return values


def _is_approached(stored: np.ndarray, code: int) -> bool:
    """Whether the waveform comes near this code wherever it takes it."""
    edges = np.flatnonzero(np.diff(stored == code))
    return bool((np.maximum(stored[edges], stored[edges + 1]) < 0.8 * code).all())


def _column(channel: AnalogChannel, number: int) -> Column:
    stores_secondary = channel.pors.lower() == "s"
    unit, primary, ratios = channel.uu, channel.primary, None
    # "V/kV" gives the secondary's unit, then the primary's.
    units = [parse_unit(part) for part in unit.split("/")]
    if len(units) == 2 and units[0] and units[1] and units[0][0] == units[1][0]:
        unit, primary = unit.split("/")[not stores_secondary], primary * units[1][1] / units[0][1]
    if primary > 0 and channel.secondary > 0 and 1e-9 < (ratio := primary / channel.secondary) < 1e9:
        ratios = (ratio, 1.0) if stores_secondary else (1.0, 1 / ratio)
    return Column(
        channel.name,
        number,
        unit,
        channel.ph,
        ratios,
        channel.skew * 1e-6,
        circuit=channel.ccbm,
        rating=primary if ratios and primary != channel.secondary else 0.0,
        full_scale=abs(channel.a * (channel.cmax - channel.cmin) / 2),
    )


def _start_time(stamp: datetime) -> datetime | None:
    if stamp.date() == datetime.min.date():
        return None
    # The 1991 edition has years of two digits.
    return stamp.replace(year=stamp.year + (1900 if stamp.year > 69 else 2000)) if stamp.year < 100 else stamp
