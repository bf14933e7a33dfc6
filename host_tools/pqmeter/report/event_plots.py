"""The events against the ITIC curve, and the traces of one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from pqmeter.report import event_classes
from pqmeter.report.drawing import COLOURS, LIMIT_COLOUR, is_narrow, legend, limit_line, panels, styled
from pqmeter.report.summary_plots import channels, draw_waveform
from pqmeter.report.survey import Survey, Waveform, column
from pqmeter.report.wording import duration

_MARKS = {
    "dip": ("v", COLOURS[0], "dip"),
    "swell": ("^", COLOURS[1], "swell"),
    "interruption": ("X", "black", "interruption"),
    "rvc": (".", COLOURS[2], "rapid change"),
}
_MOST_MARKS = 2000
_TICKS_S = (0.01, 0.1, 1, 10, 180, 7200)


def itic(survey: Survey) -> Figure | None:
    if not survey.events:
        return None
    nominal_v = survey.config.nominal_v
    figure, (axes,) = panels(1, 2.0)
    axes.set_title("Voltage (% of nominal)")
    ranked = event_classes.worst_first(survey.events, nominal_v)
    for kind, (marker, colour, label) in _MARKS.items():
        if found := [event for event in ranked if event.kind == kind][:_MOST_MARKS]:
            seconds = [max(event.duration_s, 0.008) for event in found]
            levels_pct = [event_classes.level_pct(event, nominal_v) for event in found]
            axes.plot(seconds, levels_pct, marker, color=colour, label=label, ms=5, alpha=0.8, clip_on=False)
    end_s = 2 * max(30, *(event.duration_s for event in survey.events))
    top_pct = max(135, 1.05 * axes.get_ylim()[1])
    for corners, edge_pct, name in (
        (event_classes.ITIC_LOWER, 0, "ITIC"),
        (event_classes.ITIC_UPPER, top_pct, None),
    ):
        x, y = np.array([*corners, (end_s, corners[-1][1])]).T
        axes.plot(x, y, color=LIMIT_COLOUR, linewidth=0.9, label=name)
        axes.fill_between(x, y, edge_pct, color=LIMIT_COLOUR, alpha=0.06, linewidth=0)
    axes.set(xscale="log", xlim=(0.006, end_s), ylim=(0, top_pct), xlabel="Duration")
    axes.set_xticks([tick_s for tick_s in _TICKS_S if tick_s < end_s])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: duration(seconds)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    legend(axes)
    return figure


def trace(survey: Survey, shown: Waveform) -> Figure:
    """The RMS values around the event, and beside them, or below, the waveforms at its start."""
    rows, parts = len(channels(survey)), 1 + bool(len(shown.samples))
    if is_narrow():
        figure, stack = panels(parts * rows, 1.15, sharex=False)
        rms_axes, waveform_axes = stack[:rows], stack[rows:]
    else:
        figure, stack = panels(rows, 0.95, parts, sharex="col")
        rms_axes, waveform_axes = stack[::parts], stack[1::2] if parts == 2 else []
    _draw_rms(rms_axes, survey, shown)
    if waveform_axes:
        draw_waveform(waveform_axes, survey, shown)
        waveform_axes[0].set_xlim(waveform_axes[-1].get_xlim())
        waveform_axes[-1].set_xlabel("From its start (ms)")
    legend(rms_axes[0])
    if survey.config.layout == "1u3i":
        legend(rms_axes[-1])
    return figure


def _draw_rms(stack: list[Axes], survey: Survey, shown: Waveform) -> None:
    assert shown.rms is not None
    t_s = column(shown.rms, "t_s")
    for axes, title, names in zip(stack, ("RMS (V)", "RMS (A)"), channels(survey), strict=False):
        axes.set_title(title)
        for name, style in styled(names):
            axes.plot(t_s, column(shown.rms, name), **style)
        axes.set_xlim(np.nanmin(t_s), np.nanmax(t_s))
    is_swell = shown.event and shown.event.kind == "swell"
    limit_line(stack[0], survey.config.nominal_v * (1.1 if is_swell else 0.9))
    stack[-1].set_xlabel("From its start (s)")
