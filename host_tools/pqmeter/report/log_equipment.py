"""What a log tells of the meter that made it. The download's own row knows most, and the notes the rest."""

from dataclasses import dataclass

import pandas as pd

from pqfirmware.config import Config
from pqmeter.report.survey import column
from pqmeter.report.wording import by_channel, counted, duration, known, listed

_UNKNOWN = "not in this log"


@dataclass(frozen=True)
class Equipment:
    site: str | None
    generating: bool
    is_simulator: bool
    calibrated: dict[str, bool]  # as `analysis.sensors` takes it
    rows: dict[str, str]  # for the report's heading


def equipment(all_rows: pd.DataFrame, rows: pd.DataFrame, config: Config) -> Equipment:
    """As it stood at the end of `rows`, which are among `all_rows` under the same index."""
    notes = all_rows[all_rows["record"] == "note"]
    earlier, later = notes[notes.index <= rows.index.max()], notes[notes.index > rows.index.max()]
    downloads = notes[notes["kind"] == "download"]
    download = downloads.iloc[-1] if len(downloads) else pd.Series(dtype=object)
    settings = _settings(earlier)
    changed_since = _settings(later)
    at_download = _download_settings(download, config)
    settings |= {key: value for key, value in at_download.items() if key not in changed_since}
    calibrated = {
        name: settings[f"cal_{name}"].partition(",")[0] != "0"
        for name in config.channels
        if settings.get(f"cal_{name}", "none") != "none"
    }
    for name in calibrated:
        noted = _settings(earlier).get(f"cal_{name}", "none")
        calibrated[name] |= noted.partition(",")[0] not in ("0", "none")
    calibration = "none" if all(f"cal_{name}" in settings for name in config.channels) else _UNKNOWN
    heading = {
        "Meter": _meter(download, earlier),
        "Ratios": _ratios(settings, config),
        "Calibration": f"of {listed(calibrated)}" if calibrated else calibration,
        "Clock": _clock(all_rows[all_rows["boot"].isin(rows["boot"])]),
    }
    generating = _text(download, "generating") in ("1", "yes") or settings.get("generating") == "yes"
    site = _text(download, "site_name") or None
    heading = {label: text for label, text in heading.items() if text}
    return Equipment(site, generating, _text(download, "board") == "simulator", calibrated, heading)


def _text(row: pd.Series, name: str) -> str:
    value = row.get(name)
    return value if isinstance(value, str) else "" if known(value) is None else f"{value:g}"


def _settings(notes: pd.DataFrame) -> dict[str, str]:
    settings: dict[str, str] = {}
    for text in notes.loc[notes["kind"] == "setting", "text"]:
        if "using the defaults" in text:
            settings.clear()
        key, _, value = text.partition(" ")
        settings[key] = value
    return settings


def _download_settings(download: pd.Series, config: Config) -> dict[str, str]:
    settings = {key: text for name in config.channels if (text := _text(download, key := f"{name}_ratio"))}
    if settings:
        marks = _text(download, "calibrated").split()
        # Stands for the list's first number: the gain's error, which is 0 unless it was measured.
        for name in config.channels:
            settings[f"cal_{name}"] = "1" if f"{name}+gain" in marks else "0" if name in marks else "none"
    return settings


def _meter(download: pd.Series, notes: pd.DataFrame) -> str:
    versions = notes.loc[notes["kind"] == "start", "text"].str.extract(r"version ([\w.+-]+)")[0].dropna()
    version = versions.iloc[-1] if len(versions) else _text(download, "version")
    board, serial = _text(download, "board"), _text(download, "serial_number")
    name = f"pqmeter {version or f'(version {_UNKNOWN})'}" + f" on {board}" * bool(board)
    return f"{name}, serial number {serial or _UNKNOWN}"


def _ratios(settings: dict[str, str], config: Config) -> str:
    texts = {}
    for name in config.channels:
        ratio = settings.get(f"{name}_ratio")
        texts[name] = f"{ratio} {'V' if name[0] == 'u' else 'A'}/V" if ratio else _UNKNOWN
        texts[name] += ", reversed" * (settings.get(f"{name}_polarity") == "reversed")
    return _UNKNOWN if set(texts.values()) == {_UNKNOWN} else by_channel(texts)


def _clock(rows: pd.DataFrame) -> str:
    checks = rows[(rows["kind"] == "clock") & (column(rows, "duration_s") > 0)]
    checks = checks[pd.notna(column(checks, "drift_s"))]
    if checks.empty:
        return ""
    worst = checks.loc[checks["drift_s"].abs().idxmax()]
    drift_s, since_s = worst["drift_s"], worst["duration_s"]
    found = f"{abs(drift_s):.3g} s {'fast' if drift_s > 0 else 'slow'}" if drift_s else "right"
    # The clock is set to about a second, so a short time says nothing of its crystal.
    rate = f" ({1e6 * drift_s / since_s:+.0f} ppm)" * bool(since_s >= 86400 and drift_s)
    which = f", the most in {counted(len(checks), 'check')}" * (len(checks) > 1)
    return f"found {found} after {duration(since_s)}{rate}{which}"
