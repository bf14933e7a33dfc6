"""The evidence of an event: the log's trace records as CSV cells, and those as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pqfirmware.config import LAYOUTS
from pqmeter.errors import InputError

COLUMNS = {channel: f"{channel}_trace" for channel in LAYOUTS["3u3i"]}
_MARGIN_S = 0.25  # a window on either side
_WAVEFORM_REACH_S = 0.45  # an event that came slowly has its waveform from the end of its window


@dataclass(frozen=True)
class Evidence:
    """Each table has `t_s`, counted from the event's start, and its channels in volts and amperes."""

    rms: pd.DataFrame  # one row of NaN stands for a part of a long event that is left out
    waveform: pd.DataFrame  # raw samples, without calibration. May be empty


def cells(record: dict) -> dict[str, str]:
    scales, phase_count = record["scales"], record["phase_count"]
    names = [f"u{k + 1}" if k < phase_count else f"i{k + 1 - phase_count}" for k in range(len(scales))]
    values = np.frombuffer(record["codes"], "<i2").reshape(-1, len(scales)) * np.array(scales)
    return {
        COLUMNS[name]: " ".join(f"{value:.6g}" for value in column)
        for name, column in zip(names, values.T, strict=True)
    }


def evidence_of(event: pd.Series, traces: pd.DataFrame) -> Evidence | None:
    traces = traces[traces["boot"] == event["boot"]]
    starts_s = traces["uptime_s"] - event["uptime_s"]
    ends_s = starts_s + traces["duration_s"]

    def near(kind: str, from_s: float, to_s: float) -> pd.Index:
        return traces.index[(traces["kind"] == kind) & (ends_s > from_s) & (starts_s < to_s)]

    length_s = event["duration_s"]
    if event["kind"] == "rvc" or not any(len(near("rms", at_s, at_s + 0.02)) for at_s in (0, length_s)):
        return None
    parts: list[pd.DataFrame] = []
    reached_s = np.inf
    for index in near("rms", -_MARGIN_S, length_s + _MARGIN_S):
        if starts_s[index] > reached_s + 0.005:
            parts.append(pd.DataFrame({"t_s": [reached_s]}))
        parts.append(_table(traces.loc[index], starts_s[index]))
        reached_s = ends_s[index]
    rms = pd.concat(parts, ignore_index=True)
    waveforms = near("waveform", -0.03, _WAVEFORM_REACH_S)
    if waveforms.empty:
        return Evidence(rms, rms.iloc[:0])
    return Evidence(rms, _table(traces.loc[waveforms[0]], starts_s[waveforms[0]]))


def _table(trace: pd.Series, start_s: float) -> pd.DataFrame:
    try:
        values = {name: np.array(trace[cell].split(), float) for name, cell in COLUMNS.items() if trace[cell]}
        table = pd.DataFrame(values)
        if table.empty or not np.isfinite(table.to_numpy()).all():
            raise ValueError
    except ValueError:
        raise InputError(
            f"the log's trace at {trace['uptime_s']:.3f} s of run {trace['boot']:.0f} is cut off or damaged"
        ) from None
    table.insert(0, "t_s", start_s + np.arange(len(table)) * trace["duration_s"] / len(table))
    return table
