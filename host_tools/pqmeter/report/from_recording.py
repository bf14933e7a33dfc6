"""The Survey of a recording, gathered from the engine's records in bounded memory."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from pqfirmware import VERSION
from pqfirmware.config import RATE_HZ
from pqfirmware.quality import flags
from pqmeter.analysis import analyze_recording
from pqmeter.analysis.faults import dips_by_load
from pqmeter.analysis.sensors import calibrated_channels, recording_sensors
from pqmeter.recording import Recording
from pqmeter.report.excerpts import waveforms
from pqmeter.report.long_flicker import flicker_over, usable_intervals
from pqmeter.report.survey import IMPEDANCE_KEYS, PATH_KEYS, LoadFlicker, Particulars, Survey, VoltageEvent
from pqmeter.report.trend import Trend
from pqmeter.report.wording import by_channel, duration, listed, zone_name
from pqmeter.results import Analysis, Event

_TREND_ROWS = 600
_SITE_KEYS = ("frequency_", "unbalance_", "current_unbalance_", "neutral_")
_LOAD_KEYS = ("thd_i_pct", "p_w", "q_var", "pw_w", "pr_w", "pa_w", "flicker_source", "flicker_share")
_WAVEFORM_SEARCH_FRAMES = 60 * RATE_HZ  # the recording is read again as far as the waveform


def survey_recording(
    recording: Recording, progress: bool = False, particulars: Particulars | None = None
) -> Survey:
    particulars = particulars or Particulars()
    gathered = _Gatherer(recording)
    analysis = analyze_recording(recording, on_record=gathered.add, progress=progress)
    start = recording.start_time
    if start and start.tzinfo:
        start = start.astimezone(particulars.zone)
    intervals = pd.DataFrame(gathered.intervals)
    loads = [load for phase in analysis.phases for load in phase.loads]
    flicker, basis = _flicker(analysis, intervals, recording)
    events = [_event(event, start) for event in analysis.events]
    return Survey(
        kind="recording",
        files=_without_folders(recording.description.files, recording),
        period=_period(analysis, start),
        config=recording.config,
        load_count=recording.load_count,
        intervals=intervals,
        trend=gathered.trend.table(),
        estimates=pd.DataFrame(gathered.estimates),
        means=_columns(analysis.as_dict(), recording),
        impedances=[phase.impedance for phase in analysis.phases],
        flicker=flicker,
        flicker_basis=basis,
        flicker_methods=[
            {method: found["source"] for method, found in asdict(load.flicker_methods).items()}
            for load in loads
        ],
        events=events,
        warnings=_without_folders(analysis.warnings, recording),
        provenance=_without_folders(recording.description.lines(), recording),
        waveforms=waveforms(recording, gathered.waveform_frame, events),
        particulars=particulars,
        sensors=recording_sensors(recording, particulars.sensor_class),
        equipment=dict(_equipment(recording)),
        span_s=analysis.duration_s,
        energy_wh={f"i{k}": (load.imported_wh, load.exported_wh) for k, load in enumerate(loads, 1)},
        analysis=analysis,
    )


def _period(analysis: Analysis, start: datetime | None) -> str:
    if not start:
        return f"{duration(analysis.duration_s)}, date unknown"
    zone = zone_name(start) if start.tzinfo else "by the recorder's clock"
    return f"{duration(analysis.duration_s)} from {start:%Y-%m-%d %H:%M:%S} {zone}"


def _equipment(recording: Recording) -> Iterator[tuple[str, str]]:
    found = recording.description
    yield "Analysis", f"pqmeter {VERSION}, from {found.format} at {found.rate_hz:.6g} S/s"
    units = {"u": "V", "i": "A"}
    ratios = {x.channel: f"{x.scale:.6g} {units[x.channel[0]]} for 1 in the file" for x in found.channels}
    yield "Ratios", by_channel(ratios)
    calibrated = calibrated_channels(recording)
    yield "Calibration", f"of {listed(calibrated)}" if calibrated else "none"


def _flicker(
    analysis: Analysis, intervals: pd.DataFrame, recording: Recording
) -> tuple[list[LoadFlicker], str]:
    """The verdict on the whole recording, unless it is long enough to leave out its dips and swells."""
    has_events = any(event.kind != "rvc" for event in analysis.events)
    if has_events and not dips_by_load(analysis) and len(usable_intervals(intervals)) >= 2:
        return flicker_over(intervals, recording.config, recording.load_count)
    found = [
        LoadFlicker(x.flicker_source, x.flicker_share, x.flicker_reason, x.flicker_share_uncertainty or 0)
        for phase in analysis.phases
        for x in phase.loads
    ]
    basis = "the verdict on the whole recording, in which stronger flicker weighs more"
    if has_events:
        basis += ". Dips and swells are left out, unless they are many or this installation repeats them"
    return found, basis


def _without_folders(lines: list[str], recording: Recording) -> list[str]:
    """The report is for others, who have no business with its author's folders."""
    for path in recording.description.files:
        lines = [line.replace(path, Path(path).name) for line in lines]
    return lines


def _columns(values: dict, recording: Recording) -> dict:
    """A 10-minute record, or a whole analysis, under the names of the log's columns."""
    row = {key: value for key, value in values.items() if key.startswith(_SITE_KEYS)}
    loads = [load for phase in values["phases"] for load in phase["loads"]][: recording.load_count]
    for number, phase in enumerate(values["phases"], 1):
        row |= {f"u{number}_rms_v": phase["urms_v"], f"u{number}_thd_pct": phase["thd_u_pct"]}
        row[f"u{number}_pst"] = phase["pst"]
        row[f"u{number}_pinst_max"] = phase["pinst_max"]
        if (found := phase["impedance"])["status"] == "ok":
            keys = (*IMPEDANCE_KEYS, *PATH_KEYS, "confirmed")
            row |= {f"u{number}_{key}": None if found[key] is None else float(found[key]) for key in keys}
            row[f"u{number}_path"] = found["path"]
        harmonics_v = (phase["harmonics_v"] or [])[: recording.highest_order]
        if phase["thd_u_pct"] is not None:
            row |= {f"u{number}_h{k}_pct": 100 * v / harmonics_v[0] for k, v in enumerate(harmonics_v[1:], 2)}
    for number, load in enumerate(loads, 1):
        row |= {f"i{number}_rms_a": load["irms_a"], f"i{number}_max_a": load["irms_max_a"]}
        row |= {f"i{number}_{key.replace('thd_i', 'thd')}": load[key] for key in _LOAD_KEYS}
        harmonics_a = (load["harmonics_a"] or [])[: recording.highest_order]
        row |= {f"i{number}_h{k}_a": amperes for k, amperes in enumerate(harmonics_a[1:], 2)}
    return {
        key: math.nan if value is None else value for key, value in row.items() if type(value) is not list
    }


class _Gatherer:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.trend = Trend(recording.duration_s / _TREND_ROWS)
        self.intervals: list[dict] = []
        self.estimates: list[dict] = []
        self.waveform_frame = 0
        self._waveform_rank = (False, 0.0)
        self._next_estimate_frame = 0.0

    def add(self, record: dict) -> None:
        if record["type"] == "window":
            self._add_window(record)
        elif record["type"] == "ten_minutes":
            self._add_minutes(record)
        elif record["type"] == "end" or (
            record["type"] == "estimates" and record["frame"] >= self._next_estimate_frame
        ):
            self._add_estimates(record)

    def _add_window(self, window: dict) -> None:
        start_s = window["start_frame"] / RATE_HZ
        values: dict = {"flagged": float(window["flags"] != 0)}
        values |= {key: window[key] for key in ("frequency_hz", "unbalance_pct", "neutral_a")}
        for number, phase in enumerate(window["phases"], 1):
            # The first value may span only half a cycle; the last of the window before covers it.
            halves_v = phase["half_cycle_rms_v"][1:]
            values |= {f"u{number}_min_v": min(halves_v), f"u{number}_max_v": max(halves_v)}
            values |= {f"u{number}_rms_v": phase["urms_v"], f"u{number}_thd_pct": phase["thd_u_pct"]}
            values[f"u{number}_pinst"] = phase["pinst_max"] if window["flicker_settled"] else None
        loads = window["loads"][: self._recording.load_count]
        for number, load in enumerate(loads, 1):
            values |= {f"i{number}_rms_a": load["irms_a"], f"i{number}_p_w": load["p_w"]}
        self.trend.add(start_s, window["duration_s"], values)
        rank = (not window["flags"], sum(load["irms_a"] for load in loads))
        if window["start_frame"] < _WAVEFORM_SEARCH_FRAMES and rank > self._waveform_rank:
            self.waveform_frame, self._waveform_rank = window["start_frame"], rank

    def _add_minutes(self, record: dict) -> None:
        row = _columns(record, self._recording)
        row["frequency_outside_1pct"] = row.pop("frequency_outside_narrow")
        marks = [mark for mark in ("interrupted", "partial", "pst_flagged") if record[mark]]
        row["flags"] = " ".join(flags.names(record["flags"]) + marks)
        row["t_s"], row["duration_s"] = record["start_frame"] / RATE_HZ, record["duration_s"]
        self.intervals.append(row)

    def _add_estimates(self, record: dict) -> None:
        self._next_estimate_frame = record["frame"] + self._recording.frame_count / _TREND_ROWS
        row = {"t_s": record["frame"] / RATE_HZ}
        for number, found in enumerate(record["impedance"], 1):
            if found["status"] == "ok":
                row |= {f"u{number}_{key}": found[key] for key in (*IMPEDANCE_KEYS, *PATH_KEYS, "path")}
        for number, found in enumerate(record["flicker"][: self._recording.load_count], 1):
            keys = ("flicker_source", "flicker_share", "flicker_energy")
            row |= {f"i{number}_{key}": found[key] for key in keys}
        self.estimates.append(row)


def _event(event: Event, start: datetime | None) -> VoltageEvent:
    when = f"{event.start_s:.3f} s"
    if start:
        when = f"{start + timedelta(seconds=event.start_s):%Y-%m-%d %H:%M:%S.%f}"[:-3]
    phases = " ".join(f"L{phase}" for phase in event.phases)
    cut, source = event.cut_start or event.cut_end, event.source
    return VoltageEvent(
        event.kind, event.start_s, when, event.duration_s, event.extreme_v, phases, cut, source
    )
