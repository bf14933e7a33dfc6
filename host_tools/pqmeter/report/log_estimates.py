"""What a log says of the supply's impedance: its last estimate, and the alarms for a rising resistance."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pqmeter import meterlog
from pqmeter.report import log_history
from pqmeter.report.survey import IMPEDANCE_KEYS, PATH_KEYS, Alarms, text_column
from pqmeter.report.wording import duration, known
from pqmeter.results import Impedance


def impedance(states: pd.DataFrame, changes: pd.DataFrame, phase: int) -> Impedance:
    found = states.dropna(subset=[f"u{phase}_{key}" for key in IMPEDANCE_KEYS])
    if found.empty:
        return Impedance("waiting", "no load change in the log determined it; the meter's `status` says why")
    if len(changes):
        found = found[log_history.made_after(found, changes.iloc[-1])]
    if found.empty:
        return Impedance(
            "waiting", "no load change has determined it since a ratio, polarity or calibration was set"
        )
    last, paths = found.iloc[-1], text_column(found, f"u{phase}_path")
    note = "the last estimate in the log"
    if waiting_s := states["duration_s"][states.index > last.name].sum():
        note += f", after which the meter was waiting for {duration(waiting_s)}"
    alike = found[paths == paths[-1]]
    low_ohm, high_ohm = alike[f"u{phase}_rs_ohm"].quantile([0.05, 0.95])
    if high_ohm - low_ohm > max(4 * alike[f"u{phase}_rs_uncertainty_ohm"].median(), 0.05 * high_ohm):
        note += f". It has changed: Rs was between {low_ohm:.3g} and {high_ohm:.3g} Ω for 90 % of the time"
    values: dict[str, Any] = {key: known(last.get(f"u{phase}_{key}")) for key in IMPEDANCE_KEYS + PATH_KEYS}
    confirmed = known(last.get(f"u{phase}_confirmed"))
    values["confirmed"] = None if confirmed is None else bool(confirmed)
    if meterlog.ONE_STEP.format(phase) in last["text"]:
        values["confirmed"] = False
    values["path"] = str(paths[-1]) if paths[-1] in ("loop", "phase") else None
    return Impedance("ok", note, **values)


def alarms(rows: pd.DataFrame, when: Callable[[pd.Series], str]) -> Alarms:
    notes = rows[rows["kind"] == "alarm"]
    history = [(when(note), note["text"]) for _, note in notes.iterrows()]
    intervals = rows[rows["record"] == "interval"]
    marks = text_column(intervals, "alarms")
    if not any(text.startswith("raised") for _, text in history) and any(marks):
        first = intervals[marks != ""].iloc[0]
        history.insert(0, (when(first), f"standing already: {first['alarms']}"))
    downloads = rows.loc[intervals.index[-1] :].query("kind == 'download'")
    if len(downloads):
        remarks = downloads["text"].iloc[-1].split("; ")
        texts = [text.removeprefix("alarm: ") for text in remarks if text.startswith("alarm: ")]
        return Alarms(history, texts)
    standing = {name: f"the resistance of {name} has risen" for name in marks[-1].split()}
    for note in notes.itertuples():
        verb, _, text = note.text.partition(": ")
        name = "N" if text.startswith("neutral") else text[:2]
        is_later = note.Index > intervals.index[-1]
        if verb == "raised" and (is_later or name in standing):
            standing[name] = text
        elif is_later:
            standing.pop(name, None)
    return Alarms(history, list(standing.values()))
