"""Waveforms, harmonics, the power balance and the voltage by time of day.

Each returns None when it has nothing to show.
"""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from pqfirmware.config import ORDERS
from pqmeter.report import en50160
from pqmeter.report.drawing import COLOURS, LIMIT_COLOUR, is_narrow, legend, limit_line, panels, styled
from pqmeter.report.own_export import own_export
from pqmeter.report.survey import Survey, Waveform, column

_LEAST_HOURS = 12  # of the day, for a plot against its time


def channels(survey: Survey) -> list[dict[str, str]]:
    """The labels and names of the voltages, and then those of the currents if there are any."""
    voltages = {f"L{phase}": f"u{phase}" for phase in survey.phases}
    currents = {survey.load_name(load): f"i{load}" for load in survey.loads}
    return [voltages, currents] if currents else [voltages]


def draw_waveform(stack: list[Axes], survey: Survey, shown: Waveform) -> None:
    for axes, title, names in zip(stack, ("Voltage (V)", "Current (A)"), channels(survey), strict=False):
        axes.set_title(title)
        for name, style in styled(names):
            axes.plot(1e3 * shown.times_s, shown.samples[:, survey.config.channels.index(name)], **style)
    stack[-1].set_xlim(1e3 * shown.times_s[[0, -1]])


def waveform(survey: Survey, shown: Waveform) -> Figure:
    figure, stack = panels(len(channels(survey)), 1.2)
    draw_waveform(stack, survey, shown)
    for axes in stack:
        legend(axes)
    stack[-1].set_xlabel(f"Time after {shown.t_s:.3f} s (ms)")
    return figure


def daily_voltage(survey: Survey) -> Figure | None:
    moments = [survey.moment(t_s + 2) for t_s in column(survey.intervals, "t_s")]
    hours = np.array([x.hour + (x.minute // 10 + 0.5) / 6 if x else np.nan for x in moments])
    values_v, nominal_v = en50160.judged_values(survey, "rms_v"), survey.config.nominal_v
    if len({int(hour) for hour in hours[np.isfinite(hours + values_v[0])]}) < _LEAST_HOURS:
        return None

    def by_hour(values: np.ndarray, merge: str) -> pd.Series:
        merged = pd.Series(values).groupby(np.floor(6 * hours)).agg(merge).reindex(range(144))
        return merged.set_axis((merged.index + 0.5) / 6)

    figure, (axes,) = panels(1, 2.2)
    axes.set_title("Voltage (V)")
    for phase, (colour, volts) in enumerate(zip(COLOURS, values_v, strict=False), 1):
        low, middle, high = (by_hour(volts, merge) for merge in ("min", "median", "max"))
        axes.fill_between(low.index, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(middle, color=colour, label=f"L{phase}" if len(values_v) > 1 else "Median")
    if export := own_export(survey):
        highest = by_hour(np.fmax.reduce(export.without_v), "max")
        axes.plot(highest, ":", color="black", linewidth=1.2, label="Highest, without own export")
    low_v, high_v = axes.get_ylim()
    limit_line(axes, 1.1 * nominal_v)
    limit_line(axes, 0.9 * nominal_v)
    axes.set_ylim(min(low_v, 0.98 * nominal_v), max(high_v, 1.02 * nominal_v))
    axes.set(xlim=(0, 24), xlabel=f"Time of day, {survey.time_zone}".rstrip(", "))
    ticks = range(0, 25, 6 if is_narrow() else 3)
    axes.set_xticks(ticks, [f"{hour:02}:00" for hour in ticks])
    legend(axes)
    return figure


def _bars(axes: Axes, x: np.ndarray, groups: dict[str, list[float]]) -> None:
    width = 0.8 / len(groups)
    for index, (heights, style) in enumerate(styled(groups)):
        axes.bar(x + (index - (len(groups) - 1) / 2) * width, heights, width, **style)
    axes.grid(False, axis="x")


def harmonics(survey: Survey) -> Figure | None:
    orders = np.arange(2, (ORDERS if survey.kind == "recording" else 25) + 1)
    voltages = {
        f"L{k}": [en50160.harmonic_level(survey, k, order) for order in orders.tolist()]
        for k in survey.phases
    }
    currents = {
        survey.load_name(load): [survey.means.get(f"i{load}_h{order}_a", math.nan) for order in orders]
        for load in survey.loads
    }
    if not np.isfinite(list(voltages.values())).any():
        return None
    # Each further panel: its title, its bars, and how far beside the orders they stand.
    others = [
        ("Between the orders (% of nominal)", _interharmonics(survey, orders), -0.5),
        ("Current (A)", currents, 0),
    ]
    others = [panel for panel in others if np.isfinite(list(panel[1].values())).any()]
    figure, stack = panels(1 + len(others), 1.7 if len(others) < 2 else 1.3)
    stack[0].set_title("Voltage (% of the fundamental)")
    _bars(stack[0], orders, voltages)
    limited, limits_pct = np.array(list(en50160.HARMONIC_LIMITS_PCT.items())).T
    stack[0].hlines(limits_pct, limited - 0.45, limited + 0.45, LIMIT_COLOUR, label="EN 50160 limit", lw=1.3)
    for axes, (title, groups, shift) in zip(stack[1:], others, strict=True):
        axes.set_title(title)
        _bars(axes, orders + shift, groups)
        if shift:
            axes.set_ylim(0, max(0.5, axes.get_ylim()[1]))
    for axes in stack:
        legend(axes)
    ticks = orders[1 :: 4 if is_narrow() and len(orders) > 25 else 2]
    stack[-1].set(xlim=(1, orders[-1] + 0.7), xticks=ticks, xlabel="Order")
    return figure


def _interharmonics(survey: Survey, orders: np.ndarray) -> dict[str, list[float]]:
    """For each order, what lies just below it."""
    phases, nominal_v = survey.analysis.phases if survey.analysis else [], survey.config.nominal_v
    return {
        f"L{number}": list(100 * np.array(phase.interharmonics_v, float)[orders - 1] / nominal_v)
        for number, phase in enumerate(phases, 1)
        if phase.interharmonics_v
    }


def power_balance(survey: Survey) -> Figure | None:
    pw_w, pr_w, pa_w = (
        np.array([survey.means.get(f"i{load}_{key}", math.nan) for load in survey.loads])
        for key in ("pw_w", "pr_w", "pa_w")
    )
    if not np.isfinite(pw_w).any():
        return None
    rows = 2 if is_narrow() else 1
    figure, (working, harmonic) = panels(rows, 0.45 + 0.27 * survey.load_count, 2 // rows, sharex=False)
    names = [survey.load_name(load) for load in survey.loads]
    working.set_title("Fundamental Pw (W)")
    working.xaxis.set_major_formatter(EngFormatter())
    working.barh(names, pw_w, 0.6, color=COLOURS[0])
    harmonic.set_title("Harmonics (W)")
    harmonic.barh(names, -pr_w, 0.6, color=COLOURS[1], label="−Pr")
    harmonic.barh(names, pa_w, 0.6, color=COLOURS[2], label="Pa")
    largest_w = 1.1 * max(np.nan_to_num([*pr_w, *pa_w, *abs(pw_w) / 1e4, 1e-3]))
    harmonic.set_xlim(-largest_w, largest_w)
    legend(harmonic)
    for axes in (working, harmonic):
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.axvline(0, color="#6b7480", linewidth=0.6)
        axes.grid(False, axis="y")
        axes.locator_params(axis="x", nbins=5)
    return figure
