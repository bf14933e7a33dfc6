"""EN 50160:2010 for low voltage on an interconnected grid, clause by clause.

A clause passes only on a whole week. It fails as soon as no further measurement could save that week. The
frequency's narrow band, for which the standard asks a year, is judged over the period measured.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pqfirmware.quality.severity import PLT_PERIODS, long_term
from pqmeter.report.survey import Survey, column, has_flag
from pqmeter.report.wording import counted, duration, known, listed

EDITION = "EN 50160:2010"
PASS, FAIL, TOO_SHORT, NOT_MEASURED = "pass", "fail", "too short to judge", "not measured"
TOO_FEW = "too few values"
WORST_FIRST = (FAIL, TOO_FEW, TOO_SHORT, PASS, NOT_MEASURED)

THD_LIMIT_PCT = 8
UNBALANCE_LIMIT_PCT = 2
# The three columns of the standard's Table 1.
_ODD_LIMITS_PCT = {5: 6, 7: 5, 11: 3.5, 13: 3, 17: 2, 19: 1.5, 23: 1.5, 25: 1.5}
_TRIPLEN_LIMITS_PCT = {3: 5, 9: 1.5, 15: 0.5, 21: 0.5}
_EVEN_LIMITS_PCT = {2: 2, 4: 1} | dict.fromkeys(range(6, 25, 2), 0.5)
HARMONIC_LIMITS_PCT = dict(sorted((_ODD_LIMITS_PCT | _TRIPLEN_LIMITS_PCT | _EVEN_LIMITS_PCT).items()))

# Later editions are said to allow these. That is unconfirmed, so it only earns a remark.
_RAISED_LIMITS_PCT = {15: 1.0, 21: 0.75}

_INTERVAL_S = 600
_WEEK_S = 7 * 86400
_UNFLAGGED = "unflagged value"
# The standard names neither figure.
LEAST_COVERAGE_PCT = 80  # of a week, measured without a fault
LEAST_UNFLAGGED_PCT = 25  # of a week's values: 21 of Plt, so that one may be outside


@dataclass(frozen=True)
class Clause:
    name: str
    limit: str
    measured: str
    verdict: str
    exceeded: bool = False  # by some value, whether or not often enough to fail
    remark: str = ""  # why there is no verdict, or what limits it
    values: int = 0  # that were judged, on the worst phase
    outside: int = 0


class _Judgement(NamedTuple):
    verdict: str
    cause: str = ""


@dataclass(frozen=True)
class _Series:
    """Rows in time order, each with a count of values and of those outside the limit."""

    t_s: np.ndarray
    counts: np.ndarray
    outside: np.ndarray
    value_s: int


def sound_intervals(intervals: pd.DataFrame) -> np.ndarray:
    """Whole intervals with no interruption and no fault of the measurement."""
    faulty = has_flag(intervals, "partial", "interrupted", "dead_voltage", "no_adc", "overrun")
    # Only a clipped voltage flags the Pst. A clipped current does the voltage's values no harm.
    return ~(faulty | has_flag(intervals, "clipped") & has_flag(intervals, "pst_flagged"))


def unflagged_intervals(intervals: pd.DataFrame) -> np.ndarray:
    return sound_intervals(intervals) & ~has_flag(intervals, "event", "flagged")


def long_term_flicker(intervals: pd.DataFrame, phase: int) -> pd.DataFrame:
    """The Plt of each two hours that have twelve unflagged Pst values."""
    block_s = PLT_PERIODS * _INTERVAL_S
    psts = column(intervals, f"u{phase}_pst")
    usable = np.isfinite(psts) & ~has_flag(intervals, "pst_flagged", "interrupted")
    # An interval's first window may begin just before the tick.
    blocks = (column(intervals, "t_s")[usable] + 2) // block_s
    rows = [
        (block * block_s, block_s, long_term(values.tolist(), float))
        for block, values in pd.Series(psts[usable]).groupby(blocks)
        if len(values) == PLT_PERIODS
    ]
    return pd.DataFrame(rows, columns=["t_s", "duration_s", "plt"], dtype=float)


def _names(survey: Survey, key: str) -> list[str]:
    if key in ("frequency_hz", "unbalance_pct"):
        return [key]
    return [f"u{phase}_{key}" for phase in survey.phases]


def judged_values(survey: Survey, key: str) -> np.ndarray:
    """A row for each phase, with NaN for the intervals that do not count."""
    # A lasting overvoltage is one long swell to the detector. Without flagged intervals it could not fail.
    counts = (sound_intervals if key == "rms_v" else unflagged_intervals)(survey.intervals)
    return np.where(counts, [column(survey.intervals, name) for name in _names(survey, key)], np.nan)


def assess(survey: Survey) -> list[Clause]:
    assessment = _Assessment(survey)
    return [*assessment.frequency(), *assessment.voltage(), assessment.flicker(), *assessment.distortion()]


def _worst(judgements: list[_Judgement]) -> _Judgement:
    return min(judgements, key=lambda judgement: WORST_FIRST.index(judgement.verdict))


def _worst_phase(series: list[_Series]) -> int:
    return max(range(len(series)), key=lambda k: (series[k].outside.sum(), -series[k].counts.sum()))


def _clause(
    name: str, limit: str, level: str, series: list[_Series], judgement: _Judgement, noun: str
) -> Clause:
    phase = _worst_phase(series)
    values, outside = int(series[phase].counts.sum()), int(series[phase].outside.sum())
    if values:
        level += f"; {outside or 'none'} of {counted(values, noun)} outside"
    if outside:
        level += f" ({100 * outside / values:.3g} %)" + f" on L{phase + 1}" * (len(series) > 1)
    return Clause(name, limit, level, judgement.verdict, outside > 0, judgement.cause, values, outside)


class _Assessment:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._intervals = intervals = survey.intervals
        self._t_s = t_s = column(intervals, "t_s")
        seconds = column(intervals, "duration_s")
        self._span_s = float((t_s + seconds).max() - t_s.min())
        # These three hold a value for the week that starts with each interval.
        self._whole = t_s + _WEEK_S <= (t_s + seconds).max() + 5
        self._measured_pct = 100 * self._weekly(t_s, seconds) / _WEEK_S
        self._sound_pct = 100 * self._weekly(t_s, seconds * sound_intervals(intervals)) / _WEEK_S

    def _weekly(self, t_s: np.ndarray, values: np.ndarray) -> np.ndarray:
        # Intervals begin within a window of their ticks, so the week's edges keep clear of those.
        firsts, ends = (np.searchsorted(t_s, self._t_s + offset_s - 5) for offset_s in (0, _WEEK_S))
        sums = np.concatenate(([0], np.cumsum(values)))
        return sums[ends] - sums[firsts]

    def _judge(self, series: _Series, allowed_pct: float) -> _Judgement:
        """Every week is tried that starts with one of the intervals."""
        counts, outside = (self._weekly(series.t_s, values) for values in (series.counts, series.outside))
        full_count = _WEEK_S // series.value_s
        covered = self._whole & (self._sound_pct >= LEAST_COVERAGE_PCT)
        judged = covered & (100 * counts >= LEAST_UNFLAGGED_PCT * full_count)
        if np.any(100 * outside > allowed_pct * np.where(judged, counts, full_count)):
            return _Judgement(FAIL)
        if judged.any():
            return _Judgement(PASS)
        if covered.any():
            most = int(counts[covered].max())
            return _Judgement(TOO_FEW, f"flags leave only {most} of a week's {full_count} values")
        return self._why_no_week()

    def _why_no_week(self) -> _Judgement:
        if not self._whole.any():
            missing = f"and {duration(_WEEK_S - self._span_s)} more would complete it"
            return _Judgement(TOO_SHORT, "it needs a week" + f", {missing}" * (2 * self._span_s > _WEEK_S))
        needed = f"of a week, and {LEAST_COVERAGE_PCT} % are needed"
        if (measured_pct := self._measured_pct[self._whole].max()) < LEAST_COVERAGE_PCT:
            return _Judgement(TOO_SHORT, f"gaps in the log leave {int(measured_pct)} % {needed}")
        sound_pct = int(self._sound_pct[self._whole].max())
        return _Judgement(TOO_FEW, f"interruptions or faults of the measurement leave {sound_pct} % {needed}")

    def frequency(self) -> list[Clause]:
        table, mains = self._intervals, f"10 s: {self._survey.config.mains_hz} Hz"
        counts = np.nan_to_num(column(table, "frequency_count"))
        narrow, wide = (
            _Series(self._t_s, counts, np.nan_to_num(column(table, key)), 10)
            for key in ("frequency_outside_1pct", "frequency_outside_wide")
        )
        level = self._overall("frequency_hz", "{:.3f} Hz")
        low_hz = np.nanmin(column(table, "frequency_min_hz"), initial=np.inf)
        high_hz = np.nanmax(column(table, "frequency_max_hz"), initial=0)
        if counts.any() and low_hz <= high_hz:
            level = f"{low_hz:.3f} to {high_hz:.3f} Hz"
        failed = 100 * narrow.outside.sum() > 0.5 * counts.sum()
        verdict, cause = _Judgement(FAIL) if failed else self._judge(narrow, allowed_pct=100)
        period = f"judged over the {duration(self._span_s)} measured; the standard asks for a year"
        over_period = _Judgement(verdict, cause or period)
        always = self._judge(wide, 0)
        return [
            _clause("Frequency", f"{mains} ±1 % for 99.5 % of a year", level, [narrow], over_period, "value"),
            _clause("Frequency extremes", f"{mains} +4 % / −6 % always", level, [wide], always, "value"),
        ]

    def voltage(self) -> list[Clause]:
        values, nominal_v = judged_values(self._survey, "rms_v"), self._survey.config.nominal_v
        level = self._overall("rms_v", "{:.1f} V")
        if np.isfinite(values).any():
            level = f"{np.nanmin(values):.1f} to {np.nanmax(values):.1f} V"
        clauses = []
        for name, limit, low_pct, allowed_pct in (
            ("Voltage", "±10 % for 95 % of a week", 90, 5),
            ("Voltage extremes", "+10 % / −15 % always", 85, 0),
        ):
            high_v, low_v = nominal_v * 110 / 100, nominal_v * low_pct / 100
            series = [self._series(x, high_v, low_v) for x in values]
            judgement = _worst([self._judge(one, allowed_pct) for one in series])
            clause = _clause(name, f"10 min: {nominal_v:g} V {limit}", level, series, judgement, "value")
            clauses.append(self._or_by_means(clause, "rms_v", high_v, low_v))
        return clauses

    def flicker(self) -> Clause:
        tables = [long_term_flicker(self._intervals, phase) for phase in self._survey.phases]
        plts = [column(table, "plt") for table in tables]
        series = [
            _Series(column(table, "t_s"), np.ones(len(plt)), plt > 1, PLT_PERIODS * _INTERVAL_S)
            for table, plt in zip(tables, plts, strict=True)
        ]
        level = _high_values(plts, "{:.2f}") if any(map(len, plts)) else "no usable 2 h value"
        judgement = _worst([self._judge(one, 5) for one in series])
        return _clause("Flicker", "2 h: Plt ≤ 1 for 95 % of a week", level, series, judgement, _UNFLAGGED)

    def distortion(self) -> list[Clause]:
        unbalance = self._at_most("Unbalance", "unbalance_pct", UNBALANCE_LIMIT_PCT)
        if len(self._survey.phases) == 1:
            unbalance = Clause(unbalance.name, unbalance.limit, "needs three voltages", NOT_MEASURED)
        return [unbalance, self._at_most("THD", "thd_pct", THD_LIMIT_PCT), self._harmonics()]

    def _at_most(self, name: str, key: str, limit_pct: float) -> Clause:
        values = judged_values(self._survey, key)
        series = [self._series(x, limit_pct) for x in values]
        level = self._overall(key, "{:.2f} %")
        if np.isfinite(values).any():
            level = _high_values(list(values), "{:.2f} %")
        judgement = _worst([self._judge(one, 5) for one in series])
        limit = f"10 min: ≤ {limit_pct} % for 95 % of a week"
        return self._or_by_means(_clause(name, limit, level, series, judgement, _UNFLAGGED), key, limit_pct)

    def _harmonics(self) -> Clause:
        survey, limits_pct = self._survey, HARMONIC_LIMITS_PCT
        series = {
            order: [self._series(x, limit_pct) for x in judged_values(survey, f"h{order}_pct")]
            for order, limit_pct in limits_pct.items()
        }
        judgements = {k: _worst([self._judge(one, 5) for one in series[k]]) for k in series}
        levels = {
            k: np.fmax.reduce([harmonic_level(survey, phase, k) for phase in survey.phases]) for k in series
        }
        levels = {order: level for order, level in levels.items() if np.isfinite(level)}
        limit = "10 min: orders 2 to 25 within their limits for 95 % of a week"
        judgement = _worst(list(judgements.values()))
        if not levels:
            return Clause("Harmonics", limit, "no spectrum", judgement.verdict, remark=judgement.cause)
        above = [k for k in levels if judgements[k].verdict == FAIL or levels[k] > limits_pct[k]]
        worst = max(above or levels, key=lambda order: levels[order] / limits_pct[order])
        level = f"worst: order {worst}, {levels[worst]:.2f} % against {limits_pct[worst]} %"
        clause = _clause("Harmonics", limit, level, series[worst], judgement, _UNFLAGGED)
        parts, remarks = [clause.measured], [clause.remark]
        if others := [order for order in above if order != worst]:
            parts.append(f"also outside: {listed(others)}")
        if max(levels) < max(limits_pct):
            parts.append(f"measured to order {max(levels)} only")
        if not clause.values:
            parts.append("no usable 10 min value")
        remarks += [
            f"later editions are said to allow {raised_pct} % at order {order} (unconfirmed)"
            for order, raised_pct in _RAISED_LIMITS_PCT.items()
            if order in above
        ]
        remark = "; ".join(filter(None, remarks))
        return replace(clause, measured="; ".join(parts), remark=remark, exceeded=bool(above))

    def _series(self, values: np.ndarray, high: float, low: float = -np.inf) -> _Series:
        return _Series(self._t_s, np.isfinite(values), (values > high) | (values < low), _INTERVAL_S)

    def _or_by_means(self, clause: Clause, key: str, high: float, low: float = -np.inf) -> Clause:
        """With no 10-minute value, the mean over the survey still tells whether the limit was passed."""
        if clause.values:
            return clause
        means = np.array([self._survey.means.get(name, np.nan) for name in _names(self._survey, key)])
        return replace(clause, exceeded=bool(np.any((means > high) | (means < low))))

    def _overall(self, key: str, layout: str) -> str:
        """What can be said when there is no value of the kind that the standard asks for."""
        means = [known(self._survey.means.get(name)) for name in _names(self._survey, key)]
        shown = ["unknown" if mean is None else layout.format(mean) for mean in means]
        missing = f"no usable {'10 s' if key == 'frequency_hz' else '10 min'} value"
        return missing if set(shown) == {"unknown"} else f"{', '.join(shown)} overall; {missing}"


def _percentile_95(values: np.ndarray) -> float:
    """The lowest value that 95 % do not exceed."""
    values = values[np.isfinite(values)]
    return float(np.percentile(values, 95, method="inverted_cdf")) if len(values) else np.nan


def _high_values(phases: list[np.ndarray], layout: str) -> str:
    level = np.fmax.reduce([_percentile_95(values) for values in phases])
    return f"95 % up to {layout.format(level)}"


def harmonic_level(survey: Survey, phase: int, order: int) -> float:
    """The 95 % level of the unflagged 10-minute values, or failing those the value over the whole survey."""
    name = f"u{phase}_h{order}_pct"
    unflagged = unflagged_intervals(survey.intervals)
    if unflagged.any():
        return _percentile_95(column(survey.intervals, name)[unflagged])
    return survey.means.get(name, np.nan)
