"""CSV and other delimited text, as oscilloscopes, LabVIEW and spreadsheets save it."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from pqmeter.errors import InputError

from . import cells
from .labels import COUNTER, TIME, label_of
from .lines import Block, read_blocks
from .over_range import Rails
from .spool import Spool
from .table import Column, Progress, Table, preview_rows, printable
from .text_header import read_header
from .text_layout import BLANK, COMMENTS, Layout, find_layout

_HEAD_ROWS = 512


def read(path: Path, source: str, encoding: str | None = None) -> list[Table]:
    with closing(read_blocks(path, encoding)) as blocks:
        lines = next(blocks, Block(1, [], 1.0)).lines
    start = "".join(lines[:200])[:2000]
    if len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > 0.02 * len(start):
        raise InputError(f"{source}: this is not a table of text, nor any other format that pqmeter reads")
    layout, first = find_layout(source, lines)
    header = read_header(source, layout, lines[:first], lines[first : first + 30])
    format_name = "LabVIEW text" if header.is_labview else "text"
    table = TextTable(path, source, format_name, layout, header.columns, Block(first + 1, lines[first:], 0.0))
    table.encoding, table.stated_rows = encoding, header.stated_rows
    table.known_text = None if header.is_labview else {line.strip() for line in lines[:first]}
    table.rate_hz, table.first_row_s = header.rate_hz, header.first_row_s
    table.time_zero = header.time_zero or table.time_zero
    table.warnings, table.rate_warning = header.warnings, header.rate_warning
    return [table]


class TextTable(Table):
    """Parses the chosen columns once, into spools. `head` starts at the first line of samples."""

    def __init__(
        self,
        path: Path,
        source: str,
        format_name: str,
        layout: Layout,
        columns: dict[int, Column],
        head: Block,
    ) -> None:
        super().__init__(source, format_name, list(columns.values()), 0)
        self.known_text: set[str] | None = None  # lines that may recur among the samples; None is any
        self.stated_rows = 0
        self.encoding: str | None = None
        self._path = path
        self._layout = layout
        self._cells = list(columns)
        self._clocks: dict[int, cells.Clock] = {}
        self._spools: dict[int, Spool] = {}
        self._rails: dict[int, Rails] = {}
        self._head = Block(head.first_line, head.lines[:_HEAD_ROWS], 0.0)
        self.time_zero = self._find_time_zero()
        self._skipped: list[int] = []  # the first line that held no samples, and how many there were
        # For each block its first row, and its first line or else where _line_spool lists its lines.
        self._block_rows: list[int] = []
        self._block_lines: list[tuple[int, bool]] = []
        self._line_spool = Spool(np.int64)
        self._lines_spooled = 0

    def _find_time_zero(self) -> datetime | None:
        kinds = self._layout.kinds
        if cells.STAMP not in kinds:
            return None
        row, clock = self._layout.split(self._head.lines[0]), cells.Clock()
        with suppress(ValueError):
            clock.seconds(row[kinds.index(cells.STAMP)])
        day = cells.parse_date(cells.clean(row[kinds.index(cells.DATE)])) if cells.DATE in kinds else None
        return clock.time_zero or (datetime(day.year, day.month, day.day) if day else None)

    def head(self, index: int) -> np.ndarray:
        values = self._parse(self._head, self._start_parsing([index]))[0][:, 0]
        self._skipped = []
        return values

    def preview(self, indexes: Sequence[int]) -> np.ndarray:
        wanted, warnings, left = self._start_parsing(indexes), list(self.warnings), preview_rows(len(indexes))
        parts = [np.zeros((0, len(indexes)))]
        for block in self._blocks():
            parts.append(self._parse(block, wanted)[0][:left])
            if not (left := left - len(parts[-1])):
                break
        self._skipped, self.warnings = [], warnings
        return np.concatenate(parts).T

    def _start_parsing(self, indexes: Sequence[int]) -> list[int]:
        wanted = [self._cells[index] for index in indexes]
        self._clocks = {cell: cells.Clock() for cell in wanted if self._layout.kinds[cell] == cells.STAMP}
        return wanted

    def load(self, indexes: Sequence[int], progress: Progress) -> None:
        wanted = self._start_parsing(indexes)
        for index in indexes:
            precise = index == 0 or label_of(self.columns[index]).quantity in (TIME, COUNTER, None)
            self._spools[index], self._rails[index] = Spool(np.float64 if precise else np.float32), Rails()
        for block in self._blocks():
            values, lines = self._parse(block, wanted)
            for index, column in zip(indexes, values.T, strict=True):
                self._spools[index].append(column)
                self._rails[index].add(column)
            self._note_lines(block, lines)
            progress(block.done)
        self.over_range = {index: rails.signs() for index, rails in self._rails.items()}
        if self._skipped:
            first, count = self._skipped
            more = f", nor do {count - 1} more lines" if count > 1 else ""
            self.warnings.append(f"{self.source}, line {first} holds no samples{more}; left out")
        if self.rows < self.stated_rows:
            self.warnings.append(
                f"{self.source} is cut off: it has {self.rows} of {self.stated_rows} samples"
            )

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        values = self._spools[index].read(start, stop)
        return self._rails[index].clip(values) if self.over_range[index] else values

    def locate(self, row: int) -> str:
        block = bisect_right(self._block_rows, row) - 1
        first, listed = self._block_lines[block]
        at = first + row - self._block_rows[block]
        return f"line {self._line_spool.read(at, at + 1)[0] if listed else at}"

    def _blocks(self) -> Iterator[Block]:
        recent: list[str] = []
        for block in read_blocks(self._path, self.encoding):
            number = block.first_line
            skip = max(0, self._head.first_line - number)
            if block.unfinished and self._is_cut(block.lines[0], recent):
                self.warnings.append(f"{self.source} is cut off in line {number}, which is left out")
            elif recent := block.lines[skip:]:
                yield Block(number + skip, recent, block.done)

    def _is_cut(self, line: str, before: list[str]) -> bool:
        """Whether a last line with no line end stops short of what the lines before it have."""
        row, last = self._layout.split(line), self._layout.value_cells[-1]
        if not line.strip(BLANK) or (cells.kind_of(row[0]) == cells.TEXT and not row[0].strip()[0].isdigit()):
            return False
        if len(row) != last + 1:
            return len(row) <= last
        rows = [self._layout.split(each) for each in before[-300:]]
        shortest = min((_tail_length(each[last]) for each in rows if len(each) > last), default=0)
        is_short = _tail_length(row[last]) < shortest - (shortest > 9) * 3
        return is_short or cells.kind_of(row[last]) != cells.NUMBER

    def _note_lines(self, block: Block, lines: Sequence[int]) -> None:
        listed = len(lines) < len(block.lines)
        self._block_rows.append(self.rows)
        self._block_lines.append((self._lines_spooled if listed else block.first_line, listed))
        if listed:
            self._line_spool.append(np.array(lines))
            self._lines_spooled += len(lines)
        self.rows += len(lines)

    def _parse(self, block: Block, wanted: list[int]) -> tuple[np.ndarray, Sequence[int]]:
        """The wanted cells of the lines that hold samples, and those lines' numbers."""
        lines = block.lines
        numbers: Sequence[int] = range(block.first_line, block.first_line + len(lines))
        values = self._parse_regular(lines, wanted)
        if values is None:
            numbers = [number for number, line in zip(numbers, lines, strict=True) if line.strip(BLANK)]
            lines = [lines[number - block.first_line] for number in numbers]
            if len(self._layout.kinds) == 1 and numbers and numbers[-1] - numbers[0] >= len(numbers):
                # With one column, an empty line may be a missing value.
                gaps = np.flatnonzero(np.diff(numbers) > 1)
                self._skip(numbers[gaps[0]] + 1, len(gaps))
            values = self._parse_regular(lines, wanted) if len(lines) < len(block.lines) else None
        if values is None:
            numbered = zip(numbers, lines, strict=True)
            parsed = [(number, self._parse_line(line, number, wanted)) for number, line in numbered]
            numbers = [number for number, row in parsed if row]
            values = np.array([row for _, row in parsed if row]).reshape(-1, len(wanted))
        return values, numbers

    def _parse_regular(self, lines: list[str], wanted: list[int]) -> np.ndarray | None:
        """NumPy's fast parser, for lines that are all alike. None if they are not."""
        layout, text = self._layout, "\n".join(lines)
        count = text.count(layout.delimiter) + len(lines) if layout.delimiter else len(text.split())
        if count != len(lines) * len(layout.kinds) or layout.grouped or not text.strip():
            return None
        if layout.kinds[0] == cells.EMPTY and layout.value_cells[0] == 1 and re.search(r"(?m)^\w", text):
            return None
        if layout.delimiter != "," and "," in layout.marks.values():
            if not layout.has_points and "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        if "∞" in text:
            lines = [line.replace("∞", "inf") for line in lines]
        try:
            values = np.loadtxt(
                lines,
                delimiter=layout.delimiter,
                comments=None,
                quotechar='"',
                usecols=wanted,
                converters={cell: clock.seconds for cell, clock in self._clocks.items()},
                ndmin=2,
            )
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def _parse_line(self, line: str, number: int, wanted: list[int]) -> list[float] | None:
        layout = self._layout
        row = layout.split(line)
        if not layout.is_data(row) and not self._is_damaged(row):
            known = self.known_text is None or line.strip() in self.known_text
            if not known and not line.lstrip().startswith(COMMENTS):
                self._skip(number, 1)
            return None
        if any(cells.kind_of(cell) == cells.NUMBER for cell in row[len(layout.kinds) :]):
            raise InputError(
                f"{self.source}, line {number}: {len(row)} cells, where the others have {len(layout.kinds)}"
            )
        if len(row) <= layout.value_cells[-1]:
            # Any of its cells may be the one that was dropped, so only the first is sure to be in place.
            row = row[: len(layout.value_cells) > 1]
        values = []
        for cell in wanted:
            text = row[cell] if cell < len(row) else ""
            try:
                clock, mark = self._clocks.get(cell), layout.marks.get(cell, ".")
                values.append(clock.seconds(text) if clock else cells.parse_number(text, mark))
            except ValueError:
                what = "time stamp" if cell in self._clocks else "number"
                raise InputError(
                    f'{self.source}, line {number}: "{printable(text.strip(), 30)}" in column {cell + 1} '
                    f"is not a {what}"
                ) from None
        return values

    def _is_damaged(self, row: list[str]) -> bool:
        """Whether a row that starts with no proper value still is one of samples."""
        first, *others = self._layout.value_cells
        if len(row) != len(self._layout.kinds) or first:
            return False
        starts_as_number = bool(re.match(r"[-+.]?\d", cells.clean(row[first])))
        return starts_as_number and all(cells.kind_of(row[cell]) != cells.TEXT for cell in others)

    def _skip(self, number: int, count: int) -> None:
        first, before = self._skipped or (number, 0)
        self._skipped = [first, before + count]


def _tail_length(cell: str) -> float:
    """How many characters a number has from its decimal mark on."""
    found = re.search("[.,].*", cells.clean(cell))
    return len(found[0]) if found else 0 if cells.clean(cell) else math.inf
