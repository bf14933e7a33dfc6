"""Plots against the survey's time. Each returns None when it has nothing to show."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pqmeter.report import en50160
from pqmeter.report.drawing import COLOURS, TimeAxis, legend, limit_line, panels, span_at_least, styled
from pqmeter.report.findings.supply import REFERENCES_OHM
from pqmeter.report.survey import Survey, column, has_flag, text_column

_MOST_ESTIMATES = 1200
_Lines = dict[str, str]  # label -> column


def _of_phases(survey: Survey, key: str) -> _Lines:
    return {f"L{phase}": f"u{phase}_{key}" for phase in survey.phases}


def _of_loads(survey: Survey, key: str) -> _Lines:
    return {survey.load_name(load): f"i{load}_{key}" for load in survey.loads}


def _has_values(table: pd.DataFrame, lines: _Lines) -> bool:
    return any(np.isfinite(column(table, name)).any() for name in lines.values())


def _draw(axes: Axes, time: TimeAxis, table: pd.DataFrame, lines: _Lines, scale: float = 1) -> None:
    for name, style in styled(lines):
        x, y = time.steps(table, name)
        axes.plot(x, y * scale, linewidth=0.9, **style)


def supply_trends(survey: Survey) -> Figure:
    time, trend, config = TimeAxis(survey), survey.trend, survey.config
    wanted = [
        ("Frequency (Hz)", trend, {"": "frequency_hz"}, None),
        ("Voltage THD (%)", trend, _of_phases(survey, "thd_pct"), en50160.THD_LIMIT_PCT),
        ("Unbalance (%)", trend, {"": "unbalance_pct"}, en50160.UNBALANCE_LIMIT_PCT),
        ("Flicker sensation Pinst, peaks", trend, _of_phases(survey, "pinst"), None),
        ("Flicker severity Pst", survey.intervals, _of_phases(survey, "pst"), None),
    ]
    wanted = [panel for panel in wanted if _has_values(panel[1], panel[2])]
    plts = [en50160.long_term_flicker(survey.intervals, phase) for phase in survey.phases]
    figure, stack = panels(1 + len(wanted) + any(map(len, plts)), 1.15)
    _voltage(stack[0], time, survey)
    for axes, (title, table, lines, limit) in zip(stack[1:], wanted, strict=False):
        axes.set_title(title)
        _draw(axes, time, table, lines)
        if limit:
            limit_line(axes, limit)
        if "frequency_hz" in lines.values():
            _band(axes, time, trend, "frequency_min_hz", "frequency_max_hz", COLOURS[0])
            span_at_least(axes, config.mains_hz / 500)
        else:
            axes.set_ylim(0, 1.1 * max(_usual_peak(table, lines), limit or 1))
    if any(map(len, plts)):
        stack[-1].set_title("Long-term flicker Plt, unflagged")
        for colour, table in zip(COLOURS, plts, strict=False):
            stack[-1].plot(*time.steps(table, "plt"), color=colour)
        limit_line(stack[-1], 1)
        stack[-1].set_ylim(0, 1.08 * stack[-1].get_ylim()[1])
    time.finish(stack)
    return figure


def _band(axes: Axes, time: TimeAxis, table: pd.DataFrame, low: str, high: str, colour: str) -> None:
    x, lows, highs = time.steps(table, low, high)
    axes.fill_between(x, lows, highs, color=colour, alpha=0.22, linewidth=0)


def _voltage(axes: Axes, time: TimeAxis, survey: Survey) -> None:
    nominal_v, trend, lines = survey.config.nominal_v, survey.trend, _of_phases(survey, "rms_v")
    axes.set_title("Voltage (V)")
    _draw(axes, time, trend, lines)
    for colour, phase in zip(COLOURS, survey.phases, strict=False):
        _band(axes, time, trend, f"u{phase}_min_v", f"u{phase}_max_v", colour)
    span_at_least(axes, nominal_v / 100)
    shown_v = axes.get_ylim()
    if survey.kind == "log":
        sound = survey.intervals[en50160.sound_intervals(survey.intervals)]
        means_v = [value for name in lines.values() for value in column(sound, name)]
        low_v, high_v = np.nanmin([0.88 * nominal_v, *means_v]), np.nanmax([1.1 * nominal_v, *means_v])
        shown_v = 0.98 * low_v, 1.02 * high_v
    limit_line(axes, 0.9 * nominal_v)
    limit_line(axes, 1.1 * nominal_v)
    axes.set_ylim(shown_v)
    axes.locator_params(axis="y", nbins=5)
    legend(axes)


def _usual_peak(table: pd.DataFrame, lines: _Lines) -> float:
    """The highest unflagged value. One interruption would otherwise flatten all the rest."""
    flagged = has_flag(table, "pst_flagged") if "flagged" not in table else column(table, "flagged") > 0
    usual = table[~flagged] if flagged.mean() < 0.5 and _has_values(table[~flagged], lines) else table
    return np.nanmax([column(usual, name) for name in lines.values()])


def load_trends(survey: Survey) -> Figure | None:
    if not survey.load_count:
        return None
    time = TimeAxis(survey)
    figure, stack = panels(2, 1.15)
    wanted = ("Current (A)", "rms_a", 1), ("Active power (kW)", "p_w", 1e-3)
    for axes, (title, key, scale) in zip(stack, wanted, strict=True):
        axes.set_title(title)
        _draw(axes, time, survey.trend, _of_loads(survey, key), scale)
        axes.axhline(0, color="#6b7480", linewidth=0.6)
    if len(survey.phases) == 3 and _has_values(survey.trend, {"": "neutral_a"}):
        stack[0].plot(*time.steps(survey.trend, "neutral_a"), color="black", linewidth=0.6, label="Neutral")
    legend(stack[0])
    time.finish(stack)
    return figure


def _estimates(survey: Survey) -> pd.DataFrame:
    """No more rows than a plot can show, ending with the last."""
    return survey.estimates[:: -math.ceil(len(survey.estimates) / _MOST_ESTIMATES)][::-1]


def impedance(survey: Survey) -> Figure | None:
    table = _estimates(survey)
    if not survey.load_count or not _has_values(table, _of_phases(survey, "rs_ohm")):
        return None
    time = TimeAxis(survey)
    figure, stack = panels(2, 1.35)
    # A line that went from the phase's value to the loop's would look like a change of the supply.
    paths = [supply.path if supply else None for supply in survey.supplies]
    reference_ohm = REFERENCES_OHM.get(paths[0] or "") if len(set(paths)) == 1 else None
    for axes, title, keys, scale in (
        (stack[0], "Resistance Rs (Ω)", ("rs_ohm", "rs_uncertainty_ohm"), 1),
        (stack[1], "Inductance Ls (mH)", ("ls_h", "ls_uncertainty_h"), 1e3),
    ):
        axes.set_title(title)
        lines = {}
        for phase, path in zip(survey.phases, paths, strict=True):
            shown = np.isin(text_column(table, f"u{phase}_path"), ["", path or ""]) | (path is None)
            lines[f"L{phase}"] = [
                np.where(shown, scale * column(table, f"u{phase}_{key}"), np.nan) for key in keys
            ]
        if _has_values(table, {"": f"u1_neutral_{keys[0]}"}):
            lines["Neutral alone"] = [scale * column(table, f"u1_neutral_{key}") for key in keys]
        _uncertain_lines(axes, time(column(table, "t_s")), lines)
        if reference_ohm and survey.is_european_low_voltage:
            level = reference_ohm.real if scale == 1 else scale * reference_ohm.imag / (100 * math.pi)
            _reference(axes, level)
        legend(axes)
    time.finish(stack)
    return figure


def _uncertain_lines(axes: Axes, x: np.ndarray, lines: dict[str, list[np.ndarray]]) -> None:
    for (y, error), style in styled(lines):
        if np.isfinite(y).sum() < 10:
            axes.errorbar(x, y, error, fmt="o-", markersize=2.5, clip_on=False, **style)
        else:
            axes.plot(x, y, **style)
            axes.fill_between(x, y - error, y + error, color=style["color"], alpha=0.22, linewidth=0)
    span_at_least(axes, axes.get_ylim()[1] / 50)


def _reference(axes: Axes, level: float) -> None:
    low, high = axes.get_ylim()
    if 2 * low - high < level < 2 * high - low:
        limit_line(axes, level, "IEC 60725")
        axes.set_ylim(min(low, level - (high - low) / 10), max(high, level + (high - low) / 10))


def flicker_energy(survey: Survey) -> Figure | None:
    table, time = _estimates(survey), TimeAxis(survey)
    wanted = [
        ("Flicker energy (V·A·s)", _of_loads(survey, "flicker_energy"), 1),
        ("Share of the flicker (%)", _of_loads(survey, "flicker_share"), 100),
    ]
    wanted = [panel for panel in wanted if _has_values(table, panel[1])]
    if not wanted:
        return None
    figure, stack = panels(len(wanted), 1.35)
    for axes, (title, lines, scale) in zip(stack, wanted, strict=True):
        axes.set_title(title)
        for name, style in styled(lines):
            y = scale * column(table, name)
            marker = "o" if np.isfinite(y).sum() < 10 else None
            axes.plot(time(column(table, "t_s")), y, marker=marker, markersize=2.5, **style)
        axes.axhline(0, color="#6b7480", linewidth=0.6)
        if scale == 100:
            axes.set_ylim(min(axes.get_ylim()[0], -5), max(axes.get_ylim()[1], 105))
    legend(stack[0])
    time.finish(stack)
    return figure
