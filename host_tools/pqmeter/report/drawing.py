"""The look of the plots, their time axis, and their way into the page."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pqmeter.report.survey import Survey, column

COLOURS = ("#0b5fa5", "#d9730d", "#1b8a5a")  # apart for the colour-blind too
LIMIT_COLOUR = "#b3261e"
NEUTRAL_COLOUR = "#6b7480"
_WIDE_IN, _NARROW_IN = 7.1, 3.6
_MOST_STEPS = 700
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlepad": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#6b7480",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7eb",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.parse_math": False,
}
_TIME_UNITS = ((3 * 86400, 86400, "days"), (3 * 3600, 3600, "h"), (600, 60, "min"), (0, 1, "s"))


@contextmanager
def report_style(narrow: bool = False) -> Iterator[None]:
    """Also sets aside the user's matplotlibrc. A narrow plot is drawn anew, so that a phone can read it."""
    # The salt keeps the two forms' clip paths apart: one inside a hidden plot would not work.
    form = {"figure.figsize": (_NARROW_IN if narrow else _WIDE_IN, 1), "svg.hashsalt": f"pqmeter{narrow}"}
    with matplotlib.style.context(["default", _STYLE, form]):
        yield


def is_narrow() -> bool:
    return matplotlib.rcParams["figure.figsize"][0] < _WIDE_IN


def panels(
    rows: int, row_height_in: float, columns: int = 1, sharex: bool | Literal["col"] = True
) -> tuple[Figure, list[Axes]]:
    size_in = matplotlib.rcParams["figure.figsize"][0], rows * row_height_in + 0.45 + 0.2 * is_narrow()
    figure = Figure(figsize=size_in, layout="constrained")
    return figure, list(figure.subplots(rows, columns, sharex=sharex, squeeze=False).flat)


def legend(axes: Axes) -> None:
    """Above the plot, where it hides nothing. In a narrow one it goes under the title."""
    labels = axes.get_legend_handles_labels()[1]
    if not labels:
        return
    style: dict = {"handlelength": 1.4, "columnspacing": 1.2, "borderaxespad": 0, "borderpad": 0.1}
    if not is_narrow():
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(labels), **style)
        return
    rows = 1 + (sum(len(label) + 7 for label in labels) > 54)
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=-(-len(labels) // rows), labelspacing=0.2, **style
    )
    axes.set_title(axes.get_title("left"), pad=5 + 10 * rows)


def styled(series: Mapping[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each of a plot's series with its colour, and with its label unless it is alone."""
    for colour, (label, each) in zip((*COLOURS, NEUTRAL_COLOUR), series.items(), strict=False):
        yield each, {"color": colour, "label": label if len(series) > 1 else None}


def limit_line(axes: Axes, level: float, label: str | None = None) -> None:
    axes.axhline(level, color=LIMIT_COLOUR, linestyle=(0, (4, 3)), linewidth=0.8, label=label)


def span_at_least(axes: Axes, span: float) -> None:
    """Keeps the noise on a steady value from filling the plot."""
    low, high = axes.get_ylim()
    extra = max(span - (high - low), 0) / 2
    axes.set_ylim(low - extra, high + extra)


def as_svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    # Inside HTML, SVG needs no prologue and no namespaces, and its groups' numbers would repeat.
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])
    return re.sub(r"(\d\.\d\d)\d{3,}(?=[ \n])", r"\1", re.sub(r" *\n *", "\n", svg))


class TimeAxis:
    """Dates where the survey has them, and otherwise the time since its start."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        starts_s = column(survey.trend, "t_s")
        self._span_s = starts_s.min(), (starts_s + column(survey.trend, "duration_s")).max()
        self._zero = 0.0
        self._unit_s, self._unit = next(unit[1:] for unit in _TIME_UNITS if self._span_s[1] >= unit[0])
        if survey.origin:
            self._zero, self._unit_s = float(dates.date2num(survey.origin)), 86400

    def __call__(self, t_s: np.ndarray) -> np.ndarray:
        return self._zero + t_s / self._unit_s

    def steps(self, table: pd.DataFrame, *names: str) -> list[np.ndarray]:
        """x, then each column, drawn level over its row's time. The line breaks at a gap."""
        starts_s, lengths_s = column(table, "t_s"), column(table, "duration_s")
        ends_s = starts_s + lengths_s
        gaps = np.flatnonzero(starts_s[1:] - ends_s[:-1] > 0.1 * lengths_s[:-1]) + 1
        # Where the rows are narrower than the line, one point for each looks the same.
        edges_s = [starts_s + lengths_s / 2] if len(table) > _MOST_STEPS else [starts_s, ends_s]
        lines = (
            self(np.column_stack(edges_s).ravel()),
            *(column(table, name).repeat(len(edges_s)) for name in names),
        )
        return [np.insert(y, len(edges_s) * gaps, np.nan) for y in lines]

    def finish(self, stack: list[Axes]) -> None:
        """Label the lowest plot, and mark the flagged and the undated time in all."""
        start, end = self(np.array(self._span_s))
        for axes in stack:
            self._shade(axes, self._flagged_spans_s(), (end - start) / 500, color="#f3d9a4", alpha=0.55)
            self._shade(axes, self._survey.undated_spans_s, 0, color="#c9ced6", alpha=0.4)
        lowest = stack[-1]
        lowest.set_xlim(start, max(end, start + 1e-3 / self._unit_s))
        zone = self._survey.particulars.zone
        if self._survey.origin:
            locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=7 if is_narrow() else 10)
            lowest.xaxis.set_major_locator(locator)
            lowest.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        lowest.set_xlabel(self._survey.time_zone if self._survey.origin else f"Time ({self._unit})")

    def _flagged_spans_s(self) -> list[tuple[float, float]]:
        trend = self._survey.trend
        starts_s = column(trend, "t_s")
        ends_s = starts_s + column(trend, "duration_s")
        edges = np.flatnonzero(np.diff(column(trend, "flagged") > 0, prepend=False, append=False))
        return list(zip(starts_s[edges[::2]], ends_s[edges[1::2] - 1], strict=True))

    def _shade(self, axes: Axes, spans_s: list, least_width: float, **style: Any) -> None:
        edges = self(np.array(spans_s, float).reshape(-1, 2))
        bars = [(left, max(right - left, least_width)) for left, right in edges]
        limits = axes.get_ylim()
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), linewidth=0, zorder=0, **style)
        axes.set_ylim(limits)
