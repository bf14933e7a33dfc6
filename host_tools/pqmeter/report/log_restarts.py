"""The meter's restarts and outages, from whatever each run left in the log."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import pandas as pd

from pqmeter.report.survey import Restart
from pqmeter.report.wording import counted, known

_OPEN_INTERVAL_S = 600  # is lost with the power, so the meter may have run this long after its last record
_CAUSES = {"power-on": "the meter lost its power", "watchdog": "its watchdog restarted the meter"}


def restarts(all_rows: pd.DataFrame, rows: pd.DataFrame, when: Callable[[pd.Series], str]) -> list[Restart]:
    """Those that lie within the reported `rows`, or lead up to them. Both are in the order of boots."""
    runs = [run for _, run in all_rows.groupby("boot")]
    # What came before the first run is lost or never was, but its notes may still tell how it began.
    began_by_fault = (runs[0]["kind"] == "outage") | runs[0]["text"].str.startswith("watchdog;")
    runs = [runs[0].iloc[:0], *runs] if began_by_fault.any() else runs
    found = []
    for before, after in pairwise(runs):
        first, boot = after.iloc[0], after["boot"].iloc[0]
        if rows["boot"].min() < boot <= rows["boot"].max() or first.name in rows.index:
            found.append(_between(before, after, when))
    return found


def _between(before: pd.DataFrame, after: pd.DataFrame, when: Callable[[pd.Series], str]) -> Restart:
    starts = after[after["kind"].isin(["start", "outage"])]
    first = (starts if len(starts) else after).iloc[0].copy()
    first["time_utc"] -= pd.Timedelta(seconds=first["uptime_s"])
    first["uptime_s"] = 0.0
    reset = first["text"].partition(";")[0] if len(starts) else ""
    endings = before[before["kind"].isin(["stop", "crash"])]
    cause = _CAUSES.get(reset, "the meter was reset" if reset else "the meter restarted")
    if len(endings):
        ending = endings.iloc[-1]
        verb = "crashed" if ending["kind"] == "crash" else "was stopped"
        cause = f"the meter {verb} ({ending['text'][:80]})"
    if len(before) and (silent := int(after["boot"].iloc[0] - before["boot"].iloc[0] - 1)):
        cause += f", and started {counted(silent, 'more time')} without leaving a record"
    restart = Restart(when(first), cause, reset == "power-on" and not len(endings))
    return _with_length(restart, before, after, first["time_utc"], ended=bool(len(endings)))


def _with_length(
    restart: Restart, before: pd.DataFrame, after: pd.DataFrame, back: datetime, ended: bool
) -> Restart:
    measured = after.loc[after["kind"] == "outage", "duration_s"]
    if len(measured) and known(measured.iloc[0]) is not None:
        return replace(restart, least_s=float(measured.iloc[0]), most_s=float(measured.iloc[0]))
    if before.empty:
        return restart
    seconds = before["duration_s"].where(before["record"] != "note").fillna(0)
    ends = before["time_utc"] + pd.to_timedelta(seconds, unit="s")
    last_seen = ends.loc[(before["uptime_s"] + seconds).idxmax()]
    if pd.isna(back) or pd.isna(last_seen) or back < last_seen - pd.Timedelta(seconds=5):
        return restart
    gap_s = max((back - last_seen).total_seconds(), 0)
    return replace(restart, least_s=gap_s if ended else max(gap_s - _OPEN_INTERVAL_S, 0), most_s=gap_s)
