"""The Survey of a log that `pqmeter log` has downloaded."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pqfirmware.config import Config
from pqmeter import meterlog
from pqmeter.analysis.sensors import sensors
from pqmeter.errors import InputError
from pqmeter.report import log_estimates, log_history
from pqmeter.report.event_classes import worst_first
from pqmeter.report.log_equipment import equipment
from pqmeter.report.log_restarts import restarts
from pqmeter.report.long_flicker import flicker_over
from pqmeter.report.survey import MOST_TRACES, Particulars, Survey, VoltageEvent, Waveform, column, has_flag
from pqmeter.report.trend import Trend
from pqmeter.report.wording import counted, duration, zone_name

_LONGEST_S = 2**32
_MOST_NOTES = 12
_NOTABLE_CLOCK_ERROR_S = 10
_TREND_ROWS = 2200  # two weeks are drawn interval by interval
_FAULTS = {
    "no_adc": "the ADC did not answer",
    "clipped": "an input clipped",
    "overrun": "frames were lost",
    "dead_voltage": "a voltage was dead",
}


def survey_log(
    path: Path,
    since: datetime | None = None,
    until: datetime | None = None,
    particulars: Particulars | None = None,
    encoding: str | None = None,
) -> Survey:
    particulars = particulars or Particulars()
    log = meterlog.read_csv(path, encoding)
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
    when = partial(_when, zone=particulars.zone)
    in_period = rows
    changes = log_history.sensor_changes(rows)
    rows, other_intervals = log_history.under_last_settings(rows)
    rows, trial_records = log_history.after_commissioning(rows, changes)
    states = log_history.states(rows)
    t_s, origin = log_history.place_in_time(rows)
    rows = rows.assign(t_s=t_s).sort_values("t_s", kind="stable")
    intervals, events, notes = (rows[rows["record"] == kind] for kind in ("interval", "event", "note"))
    config = _config(path, intervals)
    meter = equipment(all_rows, rows, config)
    if meter.is_simulator:
        particulars = replace(particulars, simulated="This log is from `pqmeter sim`.")
    loads = range(1, config.load_count + 1)
    flicker, flicker_basis = flicker_over(states, config, config.load_count)
    warnings = [*log.warnings, *_warnings(intervals, changes, meter.generating)]
    if (error_s := log_history.largest_clock_error_s(rows, all_rows)) >= _NOTABLE_CLOCK_ERROR_S:
        warnings.append(
            f"the meter's clock was later found to be {duration(error_s)} off: "
            "times from before it was put right may be off by as much"
        )
    listed_events = [_event(row, when(row)) for row in events.to_dict("records")]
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
        period=_period(intervals, particulars.zone),
        config=config,
        load_count=config.load_count,
        intervals=intervals,
        trend=_trend(intervals),
        estimates=_estimates(intervals, loads),
        means=_means(intervals),
        impedances=[log_estimates.impedance(states, changes, k + 1) for k in range(config.phase_count)],
        flicker=flicker,
        flicker_basis=flicker_basis,
        events=listed_events,
        unlisted_events=int(intervals["events_dropped"].sum()),
        warnings=warnings,
        provenance=[*provenance, *_notes(notes, particulars.zone)],
        origin=origin,
        undated_spans_s=[] if origin is None else _undated_spans(intervals),
        waveforms=_traces(log, events, listed_events, config),
        particulars=replace(particulars, site=particulars.site or meter.site),
        sensors=sensors(particulars.sensor_class, config.channels, meter.calibrated),
        equipment=meter.rows,
        span_s=_span_s(intervals, since, until),
        restarts=restarts(all_rows, in_period, when),
        alarms=log_estimates.alarms(in_period, when),
        energy_wh=_energy(intervals, all_rows, config),
        flicker_sampled=bool(np.mean(column(intervals, "record_version") >= 2) < 0.5),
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


def _period(intervals: pd.DataFrame, zone: tzinfo) -> str:
    measured = duration(intervals["duration_s"].sum())
    dated = intervals[intervals["time_utc"].notna()]
    if dated.empty:
        return f"{measured}, date unknown"
    end = dated["time_utc"].iloc[-1] + timedelta(seconds=round(dated["duration_s"].iloc[-1]) + 1)
    start = dated["time_utc"].iloc[0] + timedelta(seconds=1)  # a window may begin just before the tick
    start, end = (moment.to_pydatetime(warn=False).astimezone(zone) for moment in (start, end))
    partly = "" if len(dated) == len(intervals) else ", and undated time"
    span = f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} {zone_name(start, end)}"
    return f"{measured} measured, {span}{partly}"


def _span_s(intervals: pd.DataFrame, since: datetime | None, until: datetime | None) -> float | None:
    if intervals["time_utc"].isna().any() and intervals["boot"].nunique() > 1:
        return None
    ends_s = intervals["t_s"] + intervals["duration_s"]
    span_s = float(ends_s.max() - intervals["t_s"].min())
    return max(span_s, until.timestamp() - since.timestamp()) if since and until else span_s


def _when(row: pd.Series | dict, zone: tzinfo) -> str:
    if pd.isna(row["time_utc"]):
        return f"{timedelta(seconds=round(row['uptime_s']))} into run {row['boot']:.0f}"
    moment = row["time_utc"].to_pydatetime(warn=False).astimezone(zone)
    if row["clock"] == "estimated":
        return f"about {moment:%Y-%m-%d %H:%M:%S}"
    return f"{moment:%Y-%m-%d %H:%M:%S.%f}"[: -3 if row["record"] == "event" else -7]


def _event(row: dict, when: str) -> VoltageEvent:
    sizes = row["duration_s"], row["extreme_v"]
    cut = "cut_" in row["flags"]
    return VoltageEvent(row["kind"], row["t_s"], when, *sizes, row["phases"], cut, row.get("source") or None)


def _traces(
    log: meterlog.MeterLog, rows: pd.DataFrame, events: list[VoltageEvent], config: Config
) -> list[Waveform]:
    """Of the worst events for which the meter kept any."""
    by_event = dict(zip(events, rows.index, strict=True))
    found: list[Waveform] = []
    for event in worst_first(events, config.nominal_v) if len(log.traces) else ():
        if len(found) == MOST_TRACES or event.kind == "rvc":
            break
        if evidence := log.evidence(rows.loc[by_event[event]]):
            samples = evidence.waveform.reindex(columns=list(config.channels)).to_numpy(float)
            times_s = column(evidence.waveform, "t_s")
            found.append(Waveform(event.kind, event.t_s, samples, times_s, event, evidence.rms))
    return found


def _energy(
    intervals: pd.DataFrame, all_rows: pd.DataFrame, config: Config
) -> dict[str, tuple[float, float]]:
    """From the meter's counters. An interval that follows no other has only its mean power."""
    every = all_rows[all_rows["record"] == "interval"]
    ends_s = every["uptime_s"] + every["duration_s"]
    follows = (every["boot"].diff() == 0) & (every["uptime_s"] - ends_s.shift() < 300)
    powers_w = {f"i{k}_": every[f"i{k}_p_w"] for k in range(1, config.load_count + 1)}
    powers_w = {"": pd.DataFrame(powers_w).sum(axis=1, min_count=1)} | powers_w

    def total_wh(prefix: str, way: str, sign: int) -> float:
        counted_wh = every[f"{prefix}{way}_wh"].diff()
        by_power_wh = (sign * powers_w[prefix]).clip(lower=0) * every["duration_s"] / 3600
        return float(counted_wh.where(follows & (counted_wh >= 0), by_power_wh)[intervals.index].sum())

    return {
        prefix[:2]: (total_wh(prefix, "import", 1), total_wh(prefix, "export", -1)) for prefix in powers_w
    }


def _trend(intervals: pd.DataFrame) -> pd.DataFrame:
    trend = Trend(max(1, intervals["duration_s"].sum() / _TREND_ROWS))
    plotted = intervals.filter(regex=r"^frequency_.*hz|^unbalance|^neutral_a|_(rms|min|max|thd|p)_[a-z]+$")
    rows = plotted.assign(flagged=has_flag(intervals, "flagged", *_FAULTS)).to_dict("records")
    for t_s, duration_s, values in zip(intervals["t_s"], intervals["duration_s"], rows, strict=True):
        trend.add(t_s, duration_s, values)
    return trend.table()


def _estimates(intervals: pd.DataFrame, loads: range) -> pd.DataFrame:
    """The log holds one flicker power for each interval. Its running sum stands in for the energy."""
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


def _warnings(intervals: pd.DataFrame, changes: pd.DataFrame, generating: bool) -> Iterator[str]:
    total = counted(len(intervals), "interval")
    if undated := intervals["time_utc"].isna().sum():
        yield (
            f"the meter's clock was not set for {undated} of {total}: their dates are unknown, and they are "
            "plotted and judged as if the meter had never been off between its runs"
        )
    if estimated := (intervals["clock"] == "estimated").sum():
        yield f"the clock was set late, so the dates of {estimated} of the {total} are counted back from then"
    starts_s = column(intervals, "t_s")
    pauses_s = starts_s[1:] - (starts_s + column(intervals, "duration_s"))[:-1]
    dated = intervals["time_utc"].notna().to_numpy()
    same_run = np.diff(column(intervals, "boot")) == 0
    if missing_s := pauses_s[(pauses_s > 5) & dated[1:] & dated[:-1] & same_run].sum():
        yield f"the log lacks {duration(missing_s)} during which the meter was running"
    for flag, fault in _FAULTS.items():
        if count := has_flag(intervals, flag).sum():
            which = f"{count} of the {total}" if len(intervals) > 1 else "1 interval, the only one"
            yield f"{fault} in {which}, so values from that time may be wrong"
    for load in "123":
        powers_w = intervals[f"i{load}_p_w"].dropna()
        if len(powers_w) and (powers_w < 0).all() and not generating:
            yield f"the power of i{load} is negative throughout: unless it generates, its sensor is reversed"
    if len(changes) and not log_history.made_after(intervals, changes.iloc[-1]).all():
        yield (
            "a ratio, polarity or calibration was changed during the log (see the end of this report); "
            "values from before that may be wrong, and --since leaves them out"
        )


def _notes(notes: pd.DataFrame, zone: tzinfo) -> Iterator[str]:
    if len(notes) > _MOST_NOTES:
        yield f"the last {_MOST_NOTES} of its {len(notes)} notes:"
    for _, note in notes.tail(_MOST_NOTES).iterrows():
        yield f"{_when(note, zone)}: {note['kind']} {note['text'][:200]}"
