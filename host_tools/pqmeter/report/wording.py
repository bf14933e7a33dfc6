"""Numbers and lists as the report's sentences give them."""

import math
from collections.abc import Iterable
from datetime import datetime

from pqmeter import figures

_TIME_UNITS = ((2 * 86400, 86400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"), (1, 1, "s"))


def known(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def uncertain(value: float | None, half_width: float | None, unit: str, scale: float = 1) -> str:
    """With no more than three digits: the sensors' errors leave no more."""
    if not value or not half_width:
        return figures.uncertain(value, half_width, unit, scale)
    places = min(figures.decimals(value * scale, 3), figures.decimals(half_width * scale, 2))
    shown = math.ceil(half_width * scale * 10**places - 1e-9) / 10**places
    return f"{value * scale:.{places}f} ± {shown:.{places}f} {unit}"


def prefixed(value: float, unit: str, digits: int = 3) -> str:
    """With k or M before the unit where that shortens it."""
    size, prefix = next(((s, p) for s, p in ((1e6, "M"), (1e3, "k")) if abs(value) >= s), (1, ""))
    return figures.figure(value / size, prefix + unit, digits)


def duration(seconds: float) -> str:
    for least_s, unit_s, unit in _TIME_UNITS:
        if seconds >= least_s:
            return f"{seconds / unit_s:.3g} {unit}"
    return f"{seconds * 1000:.0f} ms"


def hours_and_minutes(seconds: float) -> str:
    """For a time that someone may want to check against a clock."""
    if seconds < 600:
        return duration(seconds)
    hours, minutes = divmod(round(seconds / 60), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))


def utc_offset(moment: datetime) -> str:
    offset = f"{moment:%z}"
    return f"UTC{offset[:3]}:{offset[3:5]}".removesuffix("+00:00")


def zone_name(*moments: datetime) -> str:
    """Such as "CET (UTC+01:00)". Both names, if the clocks changed between the moments."""
    names = []
    for moment in moments:
        name, utc = moment.tzname() or "", utc_offset(moment)
        names.append(f"{name} ({utc})" if name[:1].isalpha() and not name.startswith("UTC") else utc)
    return " then ".join(dict.fromkeys(names))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def alike(texts: dict[str, str]) -> dict[str, list[str]]:
    """For each text, the names that have it."""
    return {text: [name for name in texts if texts[name] == text] for text in texts.values()}


def by_channel(texts: dict[str, str]) -> str:
    return "; ".join(f"{', '.join(names)}: {text}" for text, names in alike(texts).items())


def listed(items: Iterable[object]) -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last
