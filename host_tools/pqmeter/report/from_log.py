"""The Survey of a log that `pqmeter log` has downloaded."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from pqfirmware.config import Config
from pqmeter import meterlog
from pqmeter.errors import InputError
from pqmeter.report import log_history
from pqmeter.report.long_flicker import flicker_over
from pqmeter.report.survey import IMPEDANCE_KEYS, Survey, VoltageEvent, column, has_flag
from pqmeter.report.trend import Trend
from pqmeter.report.wording import counted, duration, known, listed
from pqmeter.results import Impedance

_LONGEST_S = 2**32
_MOST_NOTES = 12
_TREND_ROWS = 2200  # two weeks are drawn interval by interval
_FAULTS = {
    "no_adc": "the ADC did not answer",
    "clipped": "an input clipped",
    "overrun": "frames were lost",
    "dead_voltage": "a voltage was dead",
    "flagged": "a dip, a swell or an interruption occurred",
}


def survey_log(path: Path, since: datetime | None = None, until: datetime | None = None) -> Survey:
    log = meterlog.read_csv(path)
    rows = pd.concat([log.intervals, log.events, log.notes]).drop_duplicates()
    rows = all_rows = rows.sort_values(["boot", "uptime_s"], kind="stable").reset_index(drop=True)
    _check_times(path, rows)
    if since:
        rows = rows[rows["time_utc"] >= since]
    if until:
        rows = rows[rows["time_utc"] < until]
    if not (rows["record"] == "interval").any():
        raise InputError(
            f"{path} holds no 10-minute record{' dated in that period' if since or until else ' yet'}"
        )
    changes = log_history.sensor_changes(rows)
    rows, other_intervals = log_history.under_last_settings(rows)
    rows, trial_records = log_history.after_commissioning(rows, changes)
    states = log_history.states(rows)
    t_s, origin = log_history.place_in_time(rows)
    rows = rows.assign(t_s=t_s).sort_values("t_s", kind="stable")
    intervals, events, notes = (rows[rows["record"] == kind] for kind in ("interval", "event", "note"))
    config = _config(path, intervals)
    loads = range(1, config.load_count + 1)
    flicker, flicker_basis = flicker_over(states, config, config.load_count)
    warnings = list(_warnings(intervals, changes))
    if error_s := log_history.largest_clock_error_s(rows, all_rows):
        warnings.append(
            f"the meter's clock was later found to be {duration(error_s)} off: "
            "times from before it was put right may be off by as much"
        )
    provenance = [f"{path.name}: a meter's log of {counted(len(intervals), 'interval')}"]
    if trial_records:
        provenance.append(
            f"left out: {counted(trial_records, 'record')} from before the ratios, polarities and "
            "calibration were set"
        )
    if other_intervals:
        warnings.append(
            f"the log has {counted(other_intervals, 'earlier interval')} with another layout or nominal "
            "voltage or frequency, which this report leaves out; --until ends it before the change"
        )
    return Survey(
        kind="log",
        files=[path.name],
        period=_period(intervals),
        config=config,
        load_count=config.load_count,
        intervals=intervals,
        trend=_trend(intervals),
        estimates=_estimates(intervals, loads),
        means=_means(intervals),
        impedances=[_impedance(states, changes, phase) for phase in range(1, config.phase_count + 1)],
        flicker=flicker,
        flicker_basis=flicker_basis,
        events=[_event(row) for _, row in events.iterrows()],
        unlisted_events=int(intervals["events_dropped"].sum()),
        warnings=warnings,
        provenance=[*provenance, *_notes(notes)],
        origin=origin,
        undated_spans_s=[] if origin is None else _undated_spans(intervals),
    )


def _check_times(path: Path, rows: pd.DataFrame) -> None:
    timed = rows[rows["record"] != "note"]
    for name, values in (
        ("boot", rows["boot"]),
        ("uptime_s", rows["uptime_s"]),
        ("duration_s", timed["duration_s"]),
    ):
        if not values.between(0, _LONGEST_S).all():
            raise InputError(f"{path} has a record whose {name} is missing or out of range")
    if not rows["time_utc"].dropna().dt.year.between(1970, 2200).all():
        raise InputError(f"{path} has a record whose time_utc is not between 1970 and 2200")


def _config(path: Path, intervals: pd.DataFrame) -> Config:
    try:
        return Config(*intervals[log_history.SUPPLY_SETTINGS].iloc[-1].tolist())
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _undated_spans(intervals: pd.DataFrame) -> list[tuple[float, float]]:
    runs = intervals[intervals["time_utc"].isna()].groupby("boot")
    return [(run["t_s"].min(), (run["t_s"] + run["duration_s"]).max()) for _, run in runs]


def _period(intervals: pd.DataFrame) -> str:
    measured = duration(intervals["duration_s"].sum())
    dated = intervals[intervals["time_utc"].notna()]
    if dated.empty:
        return f"{measured}, date unknown"
    end = dated["time_utc"].iloc[-1] + timedelta(seconds=round(dated["duration_s"].iloc[-1]) + 1)
    start = dated["time_utc"].iloc[0] + timedelta(seconds=1)  # a window may begin just before the tick
    partly = "" if len(dated) == len(intervals) else " and undated time"
    return f"{measured}, {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC{partly}"


def _when(row: pd.Series) -> str:
    if pd.isna(row["time_utc"]):
        return f"{timedelta(seconds=round(row['uptime_s']))} into run {row['boot']:.0f}"
    if row["clock"] == "estimated":
        return f"about {row['time_utc']:%Y-%m-%d %H:%M:%S}"
    return f"{row['time_utc']:%Y-%m-%d %H:%M:%S.%f}"[:-3]


def _event(row: pd.Series) -> VoltageEvent:
    cut = "cut_" in row["flags"]
    return VoltageEvent(
        row["kind"], row["t_s"], _when(row), row["duration_s"], row["extreme_v"], row["phases"], cut
    )


def _trend(intervals: pd.DataFrame) -> pd.DataFrame:
    trend = Trend(max(1, intervals["duration_s"].sum() / _TREND_ROWS))
    plotted = intervals.filter(regex=r"^frequency_.*hz|^unbalance|_(rms|min|max|thd|p)_[a-z]+$")
    rows = plotted.assign(flagged=has_flag(intervals, *_FAULTS)).to_dict("records")
    for t_s, duration_s, values in zip(intervals["t_s"], intervals["duration_s"], rows, strict=True):
        trend.add(t_s, duration_s, values)
    return trend.table()


def _estimates(intervals: pd.DataFrame, loads: range) -> pd.DataFrame:
    """The log holds the flicker power at each interval's end. Its running sum stands in for the energy."""
    seconds = intervals["duration_s"]
    energies = {f"i{k}_flicker_energy": (intervals[f"i{k}_flicker_power"] * seconds).cumsum() for k in loads}
    return intervals.assign(t_s=intervals["t_s"] + seconds, **energies)


def _means(intervals: pd.DataFrame) -> dict[str, float]:
    values = intervals.select_dtypes("number")
    seconds = intervals["duration_s"]
    linear = values.columns.str.endswith(("_w", "_var", "_hz"))
    terms = values ** np.where(linear, 1, 2)
    means = terms.mul(seconds, axis=0).sum() / values.notna().mul(seconds, axis=0).sum()
    return (means ** np.where(linear, 1, 0.5)).to_dict()


def _impedance(states: pd.DataFrame, changes: pd.DataFrame, phase: int) -> Impedance:
    found = states.dropna(subset=[f"u{phase}_{key}" for key in IMPEDANCE_KEYS])
    if found.empty:
        return Impedance("waiting", "no load change in the log determined it; the meter's `status` says why")
    if len(changes):
        found = found[log_history.made_after(found, changes.iloc[-1])]
    if found.empty:
        return Impedance(
            "waiting", "no load change has determined it since a ratio, polarity or calibration was set"
        )
    last = found.iloc[-1]
    rs_ohm, ls_h, rs_error_ohm, ls_error_h = (known(last[f"u{phase}_{key}"]) for key in IMPEDANCE_KEYS)
    note = "the last estimate in the log"
    if waiting_s := states["duration_s"][states.index > last.name].sum():
        note += f", after which the meter was waiting for {duration(waiting_s)}"
    resistances, errors = found[f"u{phase}_rs_ohm"], found[f"u{phase}_rs_uncertainty_ohm"]
    low_ohm, high_ohm = resistances.quantile([0.05, 0.95])
    if high_ohm - low_ohm > max(4 * errors.median(), 0.05 * high_ohm):
        note += f". It has changed: Rs was between {low_ohm:.3g} and {high_ohm:.3g} Ω for 90 % of the time"
    impedance = Impedance(
        "ok", note, rs_ohm=rs_ohm, ls_h=ls_h, rs_uncertainty_ohm=rs_error_ohm, ls_uncertainty_h=ls_error_h
    )
    return (
        replace(impedance, method="step", steps=1)
        if meterlog.ONE_STEP.format(phase) in last["text"]
        else impedance
    )


def _warnings(intervals: pd.DataFrame, changes: pd.DataFrame) -> Iterator[str]:
    total = counted(len(intervals), "interval")
    if undated := intervals["time_utc"].isna().sum():
        yield (
            f"the meter's clock was not set for {undated} of {total}: their dates are unknown, and they are "
            "plotted and judged as if the meter had never been off between its runs"
        )
    if estimated := (intervals["clock"] == "estimated").sum():
        yield f"the clock was set only after {estimated} of {total}: those dates are counted back"
    starts_s = column(intervals, "t_s")
    pauses_s = starts_s[1:] - (starts_s + column(intervals, "duration_s"))[:-1]
    dated = intervals["time_utc"].notna().to_numpy()
    missing_s = pauses_s[(pauses_s > 5) & dated[1:] & dated[:-1]].sum()
    restarts = intervals["boot"].nunique() - 1
    if missing_s or restarts:
        causes = [f"the meter had {counted(restarts, 'restart')}"] * bool(restarts)
        causes += [f"{duration(missing_s)} are missing from the log"] * bool(missing_s)
        yield f"{listed(causes)}: an interruption that also cut the meter's own power is not among the events"
    counts = {cause: has_flag(intervals, flag).sum() for flag, cause in _FAULTS.items()}
    if any(counts.values()):
        yield f"of {total}, {listed(f'{cause} in {count}' for cause, count in counts.items() if count)}"
    for load in "123":
        powers_w = intervals[f"i{load}_p_w"].dropna()
        if len(powers_w) and (powers_w < 0).all():
            yield f"the power of i{load} is negative throughout: unless it generates, its sensor is reversed"
    if len(changes) and not log_history.made_after(intervals, changes.iloc[-1]).all():
        yield (
            "a ratio, polarity or calibration was changed during the log (see the end of this report); "
            "values from before that may be wrong, and --since leaves them out"
        )


def _notes(notes: pd.DataFrame) -> Iterator[str]:
    if len(notes) > _MOST_NOTES:
        yield f"the last {_MOST_NOTES} of its {len(notes)} notes:"
    for _, note in notes.tail(_MOST_NOTES).iterrows():
        yield f"{_when(note)}: {note['kind']} {note['text'][:200]}"
