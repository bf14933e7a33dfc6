"""Names, units and the sample rate, from what a text file says above or beside its samples."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from pqmeter.errors import InputError

from . import cells
from .labels import CURRENT, TIME, VOLTAGE, fold, label_of, parse_unit
from .table import Column
from .text_layout import COMMENTS, Layout

_NAME_KEYS = ("source", "tracename", "channeldata", "channelname", "label")
_UNIT_KEYS = ("verticalunits", "verticalunit", "yunitlabel", "vunit", "unit", "units")
_LENGTH_KEYS = ("recordlength", "numberofdatapoints", "samples", "blocksize", "memorylength")
_VALUE = (
    r"\s*(?:[(\[](?P<before>[\w/]+)[)\]])?[\s:=,;]*(?P<value>\d[\d.,]*(?:e[-+]?\d+)?)[\s,;]*(?P<after>[\w/]*)"
)
_RATE = re.compile(r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|abtastrate|fs|rate)(?:_hz)?" + _VALUE)
_INTERVAL = re.compile(
    r"\b(?:(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step)|delta[ _]?[xt]|dt|hresolution)" + _VALUE
)
# Data loggers and sound cards divide these down.
_USUAL_RATES_HZ = sorted(
    {clock / 2**shift for clock in (204800, 131072, 192000, 176400, 122880, 1e5) for shift in range(8)}
)


@dataclass
class Header:
    columns: dict[int, Column] = field(default_factory=dict)  # by cell
    rate_hz: float | None = None
    rate_warning: str = ""
    first_row_s: float | None = None
    time_zero: datetime | None = None
    stated_rows: int = 0
    is_labview: bool = False
    warnings: list[str] = field(default_factory=list)


def read_header(source: str, layout: Layout, above: list[str], first_lines: list[str]) -> Header:
    lines = [
        line.lstrip("".join(COMMENTS) + " ") if line.lstrip().startswith(COMMENTS) else line for line in above
    ]
    rows = [[cell.strip(" \t\"'\ufeff") for cell in _split_titles(line, layout)] for line in lines[-200:]]
    rows = [row for row in rows if any(row)]
    beside = [[cells.clean(cell) for cell in layout.split(line)] for line in first_lines]
    settings = {_key(row[0]): row for row in rows}

    header = Header(is_labview=bool(rows) and fold(rows[0][0]).startswith("labview measurement"))
    if header.is_labview:
        names, units = rows[-1], []
    elif "tracename" in settings:
        # Yokogawa has a row for each setting, with its title above the time column.
        names, units = ["", *settings["tracename"][1:]], settings.get("hunit", [])[1:2]
    else:
        names, units = _names_and_units(source, layout, rows)
    side_rows = [row[: layout.value_cells[0]] for row in beside]
    named_units = _units_by_name(rows + side_rows)
    for at in range(len(layout.kinds)):
        name = _cell(names, at)
        if not header.is_labview and (not name or names.count(name) > 1):
            name = _setting(settings, beside, layout, _NAME_KEYS, at) or name
        unit = named_units.get(name) or _cell(units, at) or _setting(settings, beside, layout, _UNIT_KEYS, at)
        unit = unit or label_of(Column(_cell(names, at), 0)).unit
        unit = "" if fold(unit) == "value" else unit
        if header.is_labview and fold(name) == "x_value":
            unit = "s"
        column = Column(name, at + 1, "s" if layout.kinds[at] == cells.STAMP else unit)
        # A named channel stays even if it holds no numbers here, so that its faults are reported.
        label = label_of(column)
        is_channel = label.by_name and label.quantity in (VOLTAGE, CURRENT) and len(label.stem) < 12
        if at in layout.value_cells or is_channel:
            header.columns[at] = column

    if names and names in rows[-2:-1] and _is_spoilt(rows[-1], layout):
        header.warnings.append(f"{source}, line {len(above)} holds no samples; left out")

    if not any(label_of(column).quantity == TIME for column in header.columns.values()):
        _read_rate(header, source, rows + side_rows, names, units)
    for row in rows + side_rows:
        if len(row) > 1 and _key(row[0]) in _LENGTH_KEYS and cells.kind_of(row[1]) == cells.NUMBER:
            header.stated_rows = int(min(max(0, _number(row[1])), 1e18))
    if header.is_labview:
        _read_labview_start(header, settings)
    return header


def _number(cell: str) -> float:
    """Of a cell that holds one, with either decimal mark."""
    cell = cells.clean(cell)
    try:
        return cells.parse_number(cell, cells.decimal_mark(cell) or ".")
    except ValueError:
        return cells.parse_number(cell, ",")


def _split_titles(line: str, layout: Layout) -> list[str]:
    if layout.delimiter is None and '"' not in line:
        # A unit in brackets belongs to the name before it, and wide gaps separate names that hold blanks.
        for titles in (
            re.findall(r"\S+(?: [(\[][^)\]]{0,20}[)\]])?", line),
            re.split(r"\s{2,}", line.strip()),
        ):
            if len(titles) == len(layout.kinds):
                return titles
    return layout.split(line)


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", fold(cell))


def _cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def _units_by_name(rows: list[list[str]]) -> dict[str, str]:
    """Siglent's `Vertical Units,CH1:V,CH2:A`. Its row of units says "Volt" or "Value" whatever the probe."""
    lines = [" ".join(row) for row in rows if row and _key(row[0]) in _UNIT_KEYS]
    return dict(re.findall(r"\b(\w{1,20}): ?(\w+)", " ".join(lines)))


def _setting(
    settings: dict[str, list[str]], beside: list[list[str]], layout: Layout, keys: tuple[str, ...], at: int
) -> str:
    """A channel's entry in a row of settings above the samples, or in Tektronix's columns beside them."""
    for row in beside:
        if at >= 4 and at - 1 in layout.value_cells and _key(_cell(row, at - 4)) in keys:
            return _cell(row, at - 3)
    return next((_cell(settings[key], at) for key in keys if at and key in settings), "")


def _is_setting(key: str) -> bool:
    prefixes = ("horizontal", "vertical", "sampleinterval", "samplerate")
    return key in _UNIT_KEYS + _LENGTH_KEYS or key.startswith(prefixes)


def _is_spoilt(row: list[str], layout: Layout) -> bool:
    """Whether what passed for the header's last row is a row of samples with a bad first cell."""
    others = layout.value_cells[1:]
    return bool(others) and all(cells.kind_of(_cell(row, at)) == cells.NUMBER for at in others)


def _is_unit(cell: str) -> bool:
    return bool(parse_unit(cell) or re.fullmatch(r"[(\[].*[)\]]|sequence|value|-", fold(cell)))


def _are_units(row: list[str], above: list[str]) -> bool:
    others = [cell for cell in row if not _is_unit(cell)]
    if any(label_of(Column(cell, 0)).by_name for cell in others):
        return False
    # The time's unit may be any word, if the row above has the names.
    if others and others[0] == row[0]:
        return len(others) == 1 < len(row) and any(label_of(Column(cell, 0)).by_name for cell in above)
    return 2 * len(others) <= len(row)


def _names_and_units(source: str, layout: Layout, rows: list[list[str]]) -> tuple[list[str], list[str]]:
    used = layout.value_cells
    names: list[str] = []
    units: list[str] = []
    best = -1
    for at_row in range(len(rows))[::-1][:8]:
        row = _aligned(source, layout, rows[at_row])
        filled = [cell for at in used if (cell := _cell(row, at))]
        # Siglent's settings stand to the left of its names, with an empty column between.
        is_setting = used[0] < 3 and _is_setting(_key(row[0]))
        if len(row) <= used[-1] or not filled or is_setting:
            continue
        if not units and _are_units(filled, rows[at_row - 1] if at_row else []):
            units = row
        elif len(filled) >= len(used) - 1 and cells.kind_of(filled[0]) == cells.TEXT:
            known = sum(label_of(Column(cell, 0)).quantity is not None for cell in filled)
            # A number among them speaks for a setting, as in "Voltage range,400,V".
            score = known - sum(cells.kind_of(cell) == cells.NUMBER for cell in filled)
            if not names or score > best:
                names, best = row, score
    if not names:
        return units, units
    # As in "t,V,A".
    if not units and len(used) > 2 and all(parse_unit(_cell(names, at)) for at in used[1:]):
        units = names
    return names, units


def _aligned(source: str, layout: Layout, row: list[str]) -> list[str]:
    """A header that is shorter than the rows, made to fit them where the reason is known."""
    width = layout.value_cells[-1] + 1
    named = [label_of(Column(cell, 0)).quantity for cell in row]
    if len(row) >= width or VOLTAGE not in named or not all(named):
        return row
    if layout.delimiter == "," and not layout.has_points and width > len(row) + 1:
        raise InputError(
            f"{source}: {len(row)} names stand above {width} columns, so commas seem to be both "
            "separator and decimal mark; save it with semicolons or with decimal points"
        )
    # R gives its row numbers no name, and one name may cover a date and a time.
    if len(row) == width - 1 and (layout.kinds[0] == cells.DATE or layout.numbered):
        return ["", *row]
    return row + [""] * (width - len(row))


def _read_rate(
    header: Header, source: str, rows: list[list[str]], names: list[str], units: list[str]
) -> None:
    # Rigol gives the start and the step under titles of their own.
    under = {fold(name): value for name, value in zip(names, units, strict=False)}
    if cells.kind_of(under.get("increment", "")) == cells.NUMBER:
        rows = [["dt", under["increment"]]]
        if cells.kind_of(under.get("start", "")) == cells.NUMBER:
            header.first_row_s = _number(under["start"])
    lines = [fold(" ; ".join(row)) for row in rows]
    for found in filter(None, [pattern.search(line) for pattern in (_RATE, _INTERVAL) for line in lines]):
        text = found["value"].rstrip(".,")
        if cells.kind_of(text) != cells.NUMBER:
            continue
        unit = found["before"] or found["after"]
        mark = cells.decimal_mark(text) or ("." if found.re is _RATE or "." in text else ",")
        if not 0 < (value := cells.parse_number(text, mark)) < 1e15:
            continue
        if found.re is _RATE:
            prefix = re.fullmatch(r"([kmg])(hz|sa?/s|sps)", unit)
            header.rate_hz = value * ({"k": 1e3, "m": 1e6, "g": 1e9}[prefix[1]] if prefix else 1)
            return
        quantity, factor = parse_unit(unit) or (TIME, 1.0)
        if quantity == TIME:
            header.rate_hz = _rate_of_interval(header, source, text, value, factor)
            return


def _rate_of_interval(header: Header, source: str, text: str, value: float, factor: float) -> float:
    """LabVIEW and others round the interval: 0.000078 s is meant to be 12800 S/s, not 12820.5."""
    rate_hz = 1 / (value * factor)
    if abs(rate_hz - round(rate_hz)) < 1e-7 * rate_hz and round(rate_hz):
        return float(round(rate_hz))
    digits, _, exponent = text.replace(",", ".").partition("e")
    last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    usual_hz = min(_USUAL_RATES_HZ, key=lambda each: abs(each - rate_hz))
    if abs(1 / (usual_hz * factor) - value) <= 0.501 * last_place:
        rate_hz = usual_hz
    if last_place > 2e-4 * value:
        header.rate_warning = (
            f"{source}: the sample interval {text} has too few digits to fix the rate; "
            f"took {rate_hz:.7g} S/s, which --rate overrides"
        )
    return rate_hz


def _read_labview_start(header: Header, settings: dict[str, list[str]]) -> None:
    day = cells.parse_date(_cell(settings.get("date", []), 1))
    stamp, x0 = _cell(settings.get("time", []), 1), _cell(settings.get("x0", []), 1)
    if day and cells.kind_of(stamp) == cells.STAMP:
        midnight = datetime(day.year, day.month, day.day)
        header.time_zero = midnight + timedelta(seconds=cells.Clock().seconds(stamp))
    if cells.kind_of(x0) == cells.NUMBER:
        header.first_row_s = _number(x0)
