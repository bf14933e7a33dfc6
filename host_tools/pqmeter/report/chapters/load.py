"""The chapters on what the site draws: current, energy, the power balance and the waveforms."""

import numpy as np
import pandas as pd

from pqmeter.figures import decimals, figure, fixed
from pqmeter.papers import citations
from pqmeter.report import en50160, summary_plots, time_plots
from pqmeter.report.chapters.blocks import Chapter, PageTable, plotted
from pqmeter.report.survey import Survey, column
from pqmeter.report.wording import known, listed


def trends(survey: Survey) -> Chapter | None:
    if not survey.load_count:
        return None
    plots = plotted(time_plots.load_trends, survey, caption="Power is positive into the load.")
    return Chapter("Trends of the load", [*plots, _currents(survey)])


def _currents(survey: Survey) -> PageTable:
    table = survey.intervals
    whole = table[en50160.sound_intervals(table)]
    rows = []
    for k in survey.loads:
        rms = _mean_and_highest(survey, whole, f"i{k}_rms_a", "A")
        rows.append([survey.load_name(k), *rms, _highest(table, f"i{k}_max_a", "A")])
    caption = ""
    if survey.load_count == len(survey.phases) == 3:
        # The unbalance of next to no current can be anything.
        largest_a = np.fmax.reduce([column(whole, f"i{load}_rms_a") for load in survey.loads])
        loaded = whole[2 * largest_a >= np.fmax.reduce(largest_a, initial=0)]
        rows.append(["Neutral", *_mean_and_highest(survey, whole, "neutral_a", "A"), ""])
        rows.append(["Unbalance", *_mean_and_highest(survey, loaded, "current_unbalance_pct", "%"), ""])
        caption = "The neutral's current is computed as the sum of the phases'." * bool(rows[-2][1])
        if rows[-1][2]:
            caption += " The highest unbalance is of the times with at least half the highest current."
    head = ["Current", "RMS", "Highest 10 min", "Highest cycle"]
    filled = [k for k in range(len(head)) if any(row[k] for row in rows)]
    cells = [[row[k] for k in filled] for row in rows if any(row[1:])]
    return PageTable([head[k] for k in filled], cells, caption)


def _mean_and_highest(survey: Survey, table: pd.DataFrame, name: str, unit: str) -> tuple[str, str]:
    mean = known(survey.means.get(name))
    return "" if mean is None else figure(mean, unit, 3), _highest(table, name, unit)


def _highest(table: pd.DataFrame, name: str, unit: str) -> str:
    values = column(table, name)
    return figure(float(np.nanmax(values)), unit, 3) if np.isfinite(values).any() else ""


def energy(survey: Survey) -> Chapter | None:
    names = {f"i{load}": survey.load_name(load) for load in survey.loads}
    names |= {"": "Site"} if survey.load_count > 1 else {}
    found = {name: survey.energy_wh[key] for key, name in names.items() if key in survey.energy_wh}
    largest_wh = max(map(max, found.values()), default=0)
    unit, size = ("kWh", 1e3) if largest_wh >= 1e3 else ("Wh", 1)
    places = decimals(largest_wh / size, 4)
    rows = [
        [name, *(fixed(value / size, places, unit) for value in values)] for name, values in found.items()
    ]
    caption = "Over the time measured; not for billing."
    if len(rows) > survey.load_count:
        caption += " For the site, what one input exports is first set against what the others draw."
    return Chapter("Energy", [PageTable(["", "Imported", "Exported"], rows, caption)]) if rows else None


def power_balance(survey: Survey) -> Chapter | None:
    rows, returning = [], []
    for load in survey.loads:
        keys = ("rms_a", "thd_pct", "q_var", "p_w", "pw_w", "pr_w", "pa_w")
        current_a, thd_pct, *powers, pr_w, pa_w = (known(survey.means.get(f"i{load}_{key}")) for key in keys)
        apparent_va = (current_a or 0) * survey.config.nominal_v
        places = decimals(apparent_va, 5)
        cells = [fixed(thd_pct, 1), *(fixed(power, places) for power in powers)]
        rows.append([survey.load_name(load), *cells, fixed(pr_w, places + 1), fixed(pa_w, places + 1)])
        # Below 0.01 % of the load, the difference is within the measurement's error.
        if (pr_w or 0) - (pa_w or 0) > max(apparent_va / 1e4, 0.01):
            returning.append(survey.load_name(load))
    caption = (
        "A distorting load sends some of its power back as harmonics. Its power P is the fundamental's (Pw), "
        "less the harmonic power that it returns (Pr), plus the harmonic power that it absorbs (Pa), "
        f"after {citations.KLOSINSKI}."
    )
    if returning:
        caption += f" On balance, harmonic power flows back from {listed(returning)}."
    plots = plotted(summary_plots.power_balance, survey, caption=caption)
    head = ["Mean", "THD (%)", "Q (var)", "P (W)", "Pw (W)", "Pr (W)", "Pa (W)"]
    return Chapter("Power balance", [*plots, PageTable(head, rows, stacks=True)]) if plots else None


def waveforms(survey: Survey) -> Chapter | None:
    if not survey.waveforms or survey.waveforms[0].event:
        return None
    caption = "Four cycles from the moment of the highest load in the first minute."
    caption = caption if survey.load_count else "Four cycles. The recording has no current."
    return Chapter("Waveforms", plotted(summary_plots.waveform, survey, survey.waveforms[0], caption=caption))
