"""When, and for how long, each of EN 50160's limits was passed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pqmeter.report import en50160
from pqmeter.report.survey import Survey, column


@dataclass(frozen=True)
class Spell:
    """Intervals in a row in which at least one phase was outside."""

    t_s: float
    duration_s: float
    phases: list[int]  # empty for a quantity that has none
    worst: float


@dataclass(frozen=True)
class Breach:
    quantity: str
    side: str  # "above" or "below"
    bound: float
    unit: str
    spells: list[Spell]

    @property
    def name(self) -> str:
        return f"{self.quantity} {self.side} {self.bound:g} {self.unit}".rstrip()

    @property
    def duration_s(self) -> float:
        return sum(spell.duration_s for spell in self.spells)

    @property
    def worst(self) -> Spell:
        return (max if self.side == "above" else min)(self.spells, key=lambda spell: spell.worst)

    def shown(self, value: float) -> str:
        return f"{value:.{1 if self.unit == 'V' else 2}f} {self.unit}".rstrip()


def breaches(survey: Survey) -> list[Breach]:
    return [breach for breach in _all(survey) if breach.spells]


def voltage_breach(survey: Survey, limit_pct: int) -> Breach:
    side, bound_v = "above" if limit_pct > 100 else "below", survey.config.nominal_v * limit_pct / 100
    values = en50160.judged_values(survey, "rms_v")
    return _breach("Voltage", side, bound_v, "V", survey.intervals, values)


def _all(survey: Survey) -> Iterator[Breach]:
    yield from (voltage_breach(survey, limit_pct) for limit_pct in (110, 90, 85))
    yield from _frequency(survey)
    tables = [en50160.long_term_flicker(survey.intervals, k).set_index("t_s")["plt"] for k in survey.phases]
    plts = pd.concat(tables, axis=1).sort_index()
    blocks = pd.DataFrame({"t_s": plts.index, "duration_s": 7200.0})
    yield _breach("Flicker Plt", "above", 1, "", blocks, plts.to_numpy(float).T)
    limits_pct = {
        ("Unbalance", "unbalance_pct"): en50160.UNBALANCE_LIMIT_PCT,
        ("THD", "thd_pct"): en50160.THD_LIMIT_PCT,
        **{(f"Harmonic {k}", f"h{k}_pct"): limit for k, limit in en50160.HARMONIC_LIMITS_PCT.items()},
    }
    for (quantity, key), limit_pct in limits_pct.items():
        yield _breach(quantity, "above", limit_pct, "%", survey.intervals, en50160.judged_values(survey, key))


def _frequency(survey: Survey) -> Iterator[Breach]:
    """An interval tells only how many of its 10 s values were outside, on either side."""
    table, mains_hz = survey.intervals, survey.config.mains_hz
    for key, above_pct, below_pct in (
        ("frequency_outside_1pct", 101, 99),
        ("frequency_outside_wide", 104, 94),
    ):
        outside_s = 10 * np.nan_to_num(column(table, key))
        highs, lows = (column(table, f"frequency_{end}_hz") for end in ("max", "min"))
        high_hz, low_hz = mains_hz * above_pct / 100, mains_hz * below_pct / 100
        is_high = highs - high_hz > low_hz - lows
        for side, bound_hz, values, chosen in (
            ("above", high_hz, highs, is_high),
            ("below", low_hz, lows, ~is_high),
        ):
            outside = (chosen & (outside_s > 0))[None]
            spells = _spells(table, values[None], outside, side, outside_s)
            yield Breach("Frequency", side, bound_hz, "Hz", spells)


def _breach(
    quantity: str, side: str, bound: float, unit: str, table: pd.DataFrame, values: np.ndarray
) -> Breach:
    outside = values > bound if side == "above" else values < bound
    spells = _spells(table, values, outside, side, column(table, "duration_s"))
    return Breach(quantity, side, bound, unit, spells)


def _spells(
    table: pd.DataFrame, values: np.ndarray, outside: np.ndarray, side: str, outside_s: np.ndarray
) -> list[Spell]:
    """`values` and `outside` have a row for each phase, and a column for each row of `table`."""
    rows = np.flatnonzero(outside.any(axis=0))
    if not len(rows):
        return []
    starts_s = column(table, "t_s")
    ends_s = starts_s + column(table, "duration_s")
    spells = []
    for run in np.split(rows, np.flatnonzero(starts_s[rows[1:]] - ends_s[rows[:-1]] > 5) + 1):
        phases = (np.flatnonzero(outside[:, run].any(axis=1)) + 1).tolist() if len(values) > 1 else []
        worst = (np.nanmax if side == "above" else np.nanmin)(values[:, run])
        spells.append(Spell(float(starts_s[run[0]]), float(outside_s[run].sum()), phases, float(worst)))
    return spells
