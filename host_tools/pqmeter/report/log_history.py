"""What changes of the settings and of the clock mean for a log's rows.

The tables here are in the order of boot and uptime, which no setting of the clock disturbs.
"""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from pqmeter.report.survey import column, has_flag

SUPPLY_SETTINGS = ["layout", "mains_hz", "nominal_v"]
_SENSOR_SETTINGS = "ratio|polarity|adc_range|cal_|using the defaults"
_STAMP_SLACK_S = 1.5  # an interval's start is rounded to the second
_BLOCK_S = 7200  # Plt keeps to these ticks of the clock


def under_last_settings(rows: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """One set of limits cannot judge intervals that were measured for another supply. Also their count."""
    settings = rows.loc[rows["record"] == "interval", SUPPLY_SETTINGS].fillna(0)
    differs = (settings != settings.iloc[-1]).any(axis=1)
    # A row goes with the interval in which it began, unless its own nominal voltage shows otherwise.
    left_out = differs.astype(float).reindex(rows.index).ffill().bfill() > 0
    left_out |= rows["nominal_v"].notna() & (rows["nominal_v"] != settings["nominal_v"].iloc[-1])
    return rows[~left_out], int(differs.sum())


def sensor_changes(rows: pd.DataFrame) -> pd.DataFrame:
    """The notes of settings that change what the ADC's codes stand for."""
    return rows[(rows["kind"] == "setting") & rows["text"].str.contains(_SENSOR_SETTINGS)]


def made_after(rows: pd.DataFrame, note: pd.Series) -> pd.Series:
    """Which rows come from the measurement that a setting's note began, or from a later one."""
    ends_s = rows["uptime_s"] + rows["duration_s"] - _STAMP_SLACK_S
    times_s = ends_s.where(rows["record"] == "interval", rows["uptime_s"])
    return (rows["boot"] > note["boot"]) | ((rows["boot"] == note["boot"]) & (times_s >= note["uptime_s"]))


def after_commissioning(rows: pd.DataFrame, changes: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Leaves out, and counts, what was measured before the sensors were set for the first whole interval."""
    whole = rows[(rows["record"] == "interval") & ~has_flag(rows, "partial")]
    early = [note for _, note in changes.iterrows() if made_after(whole, note).all()]
    if whole.empty or not early:
        return rows, 0
    kept = made_after(rows, early[-1]) | (rows["record"] == "note")
    return rows[kept], int((~kept).sum())


def states(rows: pd.DataFrame) -> pd.DataFrame:
    """The intervals, then the estimates at the download if they are later and of the same inputs."""
    intervals = rows[rows["record"] == "interval"]
    later = rows.loc[intervals.index[-1] :]
    downloads = later[(later["kind"] == "download") & (later["layout"] == intervals["layout"].iloc[-1])]
    return pd.concat([intervals, downloads.assign(duration_s=0.0)])


def largest_clock_error_s(rows: pd.DataFrame, all_rows: pd.DataFrame) -> float:
    """The most by which the clock was found to be off after it had dated one of `rows`."""
    moves = all_rows[all_rows["kind"] == "clock"]
    moved_s = moves["text"].str.extract(r"^moved by (-?\d+) s")[0].astype(float)
    moved_s = moved_s.fillna(pd.Series(column(moves, "drift_s"), moves.index)).fillna(0)
    dated = rows[(rows["record"] != "note") & rows["time_utc"].notna()]
    first_s = moves["boot"].map(dated.groupby("boot")["uptime_s"].min())
    return float(max(moved_s[moves["uptime_s"] > first_s + _STAMP_SLACK_S].abs(), default=0))


def place_in_time(rows: pd.DataFrame) -> tuple[np.ndarray, datetime | None]:
    """A run whose clock was never set follows the run before it directly, or precedes the first dated one."""
    unix_s = (rows["time_utc"] - pd.Timestamp(0, tz=UTC)).dt.total_seconds()
    t_s = unix_s.to_numpy(float, copy=True, na_value=np.nan)
    uptime_s = column(rows, "uptime_s")
    length_s = np.where(rows["record"] == "note", 0, np.nan_to_num(column(rows, "duration_s")))
    boots, dated = column(rows, "boot"), np.isfinite(t_s)
    first_dated = int(dated.argmax()) if dated.any() else len(rows)
    end_s = 0.0
    for boot in np.unique(boots):
        run = boots == boot
        if (undated := run & ~dated).any():
            # In whole intervals, to keep each run's own ticks.
            t_s[undated] = uptime_s[undated] + 600 * math.ceil((end_s - uptime_s[undated].min() - 1) / 600)
        end_s = (t_s + length_s)[run].max()
    if first_dated == len(rows):
        return t_s, None
    if first_dated:
        lead_end_s = (t_s + length_s)[:first_dated].max()
        t_s[:first_dated] += 600 * math.floor((t_s[first_dated] - lead_end_s + 1) / 600)
    origin_s = t_s.min() // _BLOCK_S * _BLOCK_S
    return t_s - origin_s, datetime.fromtimestamp(0, UTC) + timedelta(seconds=origin_s)
