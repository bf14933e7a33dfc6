"""How far the site's own export lifted its voltage: the exported current times the supply's impedance."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pqmeter.report import en50160
from pqmeter.report.survey import Survey, column, has_flag, text_column

_LARGEST_NEUTRAL = 1.5  # times the phase's impedance, where it is unknown: a neutral of reduced section


@dataclass(frozen=True)
class OwnExport:
    """Each array has a row for each phase and a column for each interval. NaN where that does not count."""

    voltage_v: np.ndarray
    rise_v: np.ndarray
    uncertainty_v: np.ndarray
    clipped: np.ndarray  # for each interval: a current was cut off, so the rise may be larger

    @property
    def without_v(self) -> np.ndarray:
        return self.voltage_v - self.rise_v


def exports(survey: Survey) -> bool:
    return bool((_powers(survey, "p_w")[:, en50160.sound_intervals(survey.intervals)] < 0).any())


def own_export(survey: Survey) -> OwnExport | None:
    """Against no current at all on the phases that export. None without an export or an impedance."""
    estimates = [_estimates(survey, phase) for phase in survey.phases]
    voltage_v = en50160.judged_values(survey, "rms_v")
    if not exports(survey) or None in survey.supplies or not np.isfinite(voltage_v).any():
        return None
    if any(table.empty for table in estimates):
        return None
    p_w, q_var = _powers(survey, "p_w"), np.nan_to_num(_powers(survey, "q_var"))
    live_v = np.where(voltage_v > 0, voltage_v, np.nan)
    # Each against its own voltage.
    currents_a = np.where(p_w >= 0, 0, (p_w - 1j * q_var) * (1 / live_v))
    rises = [_rise(survey, phase, table, live_v, currents_a) for phase, table in enumerate(estimates)]
    rises_v, uncertainties_v = zip(*rises, strict=True)
    clipped = has_flag(survey.intervals, "clipped")
    return OwnExport(voltage_v, np.array(rises_v), np.array(uncertainties_v), clipped)


def _powers(survey: Survey, key: str) -> np.ndarray:
    table, nothing = survey.intervals, np.zeros(len(survey.intervals))
    by_phase = [[column(table, f"i{load}_{key}") for load in survey.loads_of(k)] for k in survey.phases]
    return np.array([sum(loads, nothing) for loads in by_phase])


def _estimates(survey: Survey, phase: int) -> pd.DataFrame:
    """For each interval the estimate that held then. The next one stands in for one that is unconfirmed."""
    table = survey.intervals.filter(regex=f"^u{phase}_").reset_index(drop=True)
    table.columns = table.columns.str.removeprefix(f"u{phase}_")
    found = np.isfinite(column(table, "rs_ohm")) & np.isfinite(column(table, "ls_h"))
    confirmed = found & (column(table, "confirmed") != 0)
    rows = np.flatnonzero(confirmed if confirmed.any() else found)
    if not len(rows):
        return table.iloc[:0]
    return table.iloc[rows[np.searchsorted(rows, np.arange(len(table))).clip(max=len(rows) - 1)]]


def _rise(
    survey: Survey, phase: int, estimates: pd.DataFrame, voltage_v: np.ndarray, currents_a: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The middle and the half-width of what the estimate, its path and either rotation allow."""
    omega, own_a, sensors = 2 * math.pi * survey.config.mains_hz, currents_a[phase], survey.sensors

    def impedance(prefix: str) -> np.ndarray:
        return column(estimates, f"{prefix}rs_ohm") + 1j * omega * column(estimates, f"{prefix}ls_h")

    def doubt_v(prefix: str, current_a: np.ndarray) -> np.ndarray:
        r_ohm, l_h = (column(estimates, prefix + key) for key in ("rs_uncertainty_ohm", "ls_uncertainty_h"))
        return np.nan_to_num(r_ohm * abs(current_a.real) + omega * l_h * abs(current_a.imag))

    rises_v, doubts_v = [], []
    for rotation in (1, -1):
        turns = np.exp(-2j * math.pi / 3 * rotation * (np.arange(len(currents_a)) - phase))
        neutral_a = turns @ currents_a
        for phase_ohm, neutral_ohm in _splits(survey, estimates, *map(impedance, ("", "phase_", "neutral_"))):
            drop_v = phase_ohm * own_a + neutral_ohm * neutral_a
            rises_v.append(voltage_v[phase] - abs(voltage_v[phase] + drop_v))
            by_sensors_v = sensors.gain * abs(drop_v.real) + sensors.angle_rad * abs(drop_v.imag)
            doubts_v.append(by_sensors_v + doubt_v("", own_a) + doubt_v("neutral_", neutral_a - own_a))
    low_v, high_v = np.min(np.subtract(rises_v, doubts_v), axis=0), np.max(np.add(rises_v, doubts_v), axis=0)
    return (low_v + high_v) / 2, (high_v - low_v) / 2


def _splits(
    survey: Survey, estimates: pd.DataFrame, z_ohm: np.ndarray, phase_ohm: np.ndarray, neutral_ohm: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The extremes of how the impedance may divide into phase and neutral."""
    if len(survey.phases) == 1:
        return [(z_ohm, 0 * z_ohm)]
    path, split = text_column(estimates, "path"), np.isfinite(phase_ohm) & np.isfinite(neutral_ohm)
    within = _LARGEST_NEUTRAL / (1 + _LARGEST_NEUTRAL) * z_ohm * (path != "phase")
    beyond = _LARGEST_NEUTRAL * z_ohm * (path != "loop")
    return [
        (np.where(split, phase_ohm, in_phase), np.where(split, neutral_ohm, in_neutral))
        for in_phase, in_neutral in ((z_ohm, 0), (z_ohm - within, within), (z_ohm, beyond))
    ]
