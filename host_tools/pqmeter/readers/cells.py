"""One cell of a text file: a number in any common spelling, a time stamp, or a missing value."""

import math
import re
from datetime import date, datetime, timedelta, timezone

NUMBER, STAMP, DATE, MISSING, EMPTY, TEXT = "number", "stamp", "date", "missing", "empty", "text"

_OVER_RANGE = ("∞", "inf", "infinity", "1.#inf")
_NO_VALUE = ("nan", "na", "n/a", "#n/a", "#nv", "null", "none", "?", "", "1.#qnan")
_MISSING = {*_NO_VALUE, *_OVER_RANGE}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?", re.ASCII),
}
_DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
_STAMP = re.compile(
    rf"(?:(?P<date>{_DATE}),?[Tt _]\s*)?(?:(?P<hour>\d{{1,2}}):)?(?P<minute>\d{{1,2}}):"
    r"(?P<second>\d{1,2}(?:[.,]\d+)?)\s*(?P<half>[AaPp][Mm])?\s*(?P<zone>[Zz]|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
)
_DAY_S = 86400


def clean(cell: str) -> str:
    return cell.translate(_SPELLINGS).strip(" \t\"'\0\x1a\ufeff")


def kind_of(cell: str) -> str:
    cell = clean(cell)
    if not cell:
        return EMPTY
    if _PLAIN.fullmatch(cell) or is_grouped(cell):
        return NUMBER
    if cell.lower().lstrip("+-") in _MISSING:
        return MISSING
    if _STAMP.fullmatch(cell):
        return STAMP
    return DATE if re.fullmatch(_DATE, cell) else TEXT


def is_grouped(cell: str) -> bool:
    """Whether the number can only be read with a thousands separator."""
    return not _PLAIN.fullmatch(cell) and any(pattern.fullmatch(cell) for pattern in _GROUPED.values())


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this number proves. 1,234 and 1.234 prove none."""
    marks = re.findall("[.,]", cell)
    if not marks or _GROUPED["," if marks[-1] == "." else "."].fullmatch(cell):
        return None
    return marks[-1]


def parse_number(cell: str, mark: str) -> float:
    """NaN for a missing value, and infinite for one over range. Raises ValueError for any other text."""
    cell = clean(cell)
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub("[. ']" if mark == "," else "[, ']", "", cell)
    if _PLAIN.fullmatch(cell):
        return float(cell.replace(",", "."))
    if cell.lower().lstrip("+-") in _OVER_RANGE:
        return -math.inf if cell.startswith("-") else math.inf
    if cell.lower().lstrip("+-") in _MISSING:
        return math.nan
    raise ValueError(cell)


def parse_date(text: str) -> date | None:
    """None unless the text can be only one date: 01/02/2024 is two."""
    from dateutil import parser

    try:
        if re.match(r"\d{4}", text):
            return parser.parse(text, yearfirst=True).date()
        day_first = parser.parse(text, dayfirst=True).date()
        return day_first if "." in text or day_first == parser.parse(text).date() else None
    except (ValueError, OverflowError):
        return None


class Clock:
    """Turns a column's time stamps, in order, into seconds from the first one's midnight."""

    def __init__(self) -> None:
        self.time_zero: datetime | None = None
        self._minutes_s: dict[tuple, float] = {}
        self._first: tuple[date | None, int] | None = None

    def seconds(self, cell: str) -> float:
        found = _STAMP.fullmatch(cell) or _STAMP.fullmatch(clean(cell))
        if not found:
            if kind_of(cell) not in (EMPTY, MISSING):
                raise ValueError(cell)
            return parse_number(cell, ".")
        key = found.group("date", "hour", "minute", "half", "zone")
        if key not in self._minutes_s:
            self._minutes_s[key] = self._minute_s(*key)
        return self._minutes_s[key] + float(found["second"].replace(",", "."))

    def _minute_s(
        self, day: str | None, hour: str | None, minute: str, half: str | None, zone: str | None
    ) -> float:
        hours = int(hour or 0)
        if half:
            hours = hours % 12 + 12 * (half.lower() == "pm")
        today, zone_s = parse_date(day) if day else None, _zone_s(zone)
        if self._first is None:
            self._first = today, zone_s
            if today:
                offset = timezone(timedelta(seconds=zone_s)) if zone else None
                self.time_zero = datetime(today.year, today.month, today.day, tzinfo=offset)
        first_day, first_zone_s = self._first
        seconds = 3600 * hours + 60 * int(minute) - (zone_s - first_zone_s)
        if today and first_day:
            return seconds + _DAY_S * (today - first_day).days
        # With no date to go by, a clock that falls back by most of its dial has wrapped.
        latest_s = next(reversed(self._minutes_s.values()), seconds)
        dial_s = _DAY_S if hour else 3600
        return seconds + dial_s * max(0, round((latest_s - seconds) / dial_s))


def _zone_s(zone: str | None) -> int:
    if not zone or zone[0] not in "+-":
        return 0
    digits = zone[1:].replace(":", "")
    return int(zone[0] + "1") * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))
