"""The chapters on the voltage, the impedance, flicker and harmonics."""

from pqmeter.analysis.supply_figures import PATH_NAMES, order_figures
from pqmeter.figures import percent
from pqmeter.papers import citations
from pqmeter.report import en50160, summary_plots, time_plots
from pqmeter.report.breaches import Breach, breaches
from pqmeter.report.chapters.blocks import Chapter, PageTable, Part, plotted
from pqmeter.report.findings import supply
from pqmeter.report.survey import Survey
from pqmeter.report.wording import duration, hours_and_minutes, uncertain

_MOST_SPELLS = 40  # in the whole table
_METHODS = ("I correlation", "II U-I slope", "III sidebands", "IV flicker power")


def limits_passed(survey: Survey) -> Chapter | None:
    found = breaches(survey)
    if not found:
        return None
    totals = [
        [x.name, str(len(x.spells)), hours_and_minutes(x.duration_s), x.shown(x.worst.worst)] for x in found
    ]
    most = max(3, _MOST_SPELLS // len(found))
    caption = "Each spell is a run of whole intervals in which at least one phase was outside."
    if any(len(breach.spells) > most for breach in found):
        caption += f" Only the {most} longest of each limit are listed; the report's JSON form has them all."
    if any(breach.quantity == "Frequency" for breach in found):
        caption += (
            " The frequency's time is the sum of its 10 s values outside, somewhere in those intervals."
        )
    rows = [row for breach in found for row in _spell_rows(survey, breach, most)]
    blocks: list[Part] = [
        PageTable(["Limit passed", "How often", "In all", "Worst"], totals),
        PageTable(["Limit passed", "From", "For", "Worst"], rows, caption, stacks=True),
    ]
    return Chapter("When limits were passed", blocks)


def _spell_rows(survey: Survey, breach: Breach, most: int) -> list[list[str]]:
    longest = sorted(breach.spells, key=lambda spell: (spell != breach.worst, -round(spell.duration_s, -1)))
    rows = []
    for spell in sorted(longest[:most], key=lambda spell: spell.t_s):
        name = breach.name + " on" * bool(spell.phases) + ",".join(f" L{phase}" for phase in spell.phases)
        length = hours_and_minutes(spell.duration_s)
        rows.append([name, survey.when(spell.t_s), length, breach.shown(spell.worst)])
    return rows


def time_of_day(survey: Survey, details: list[str]) -> Chapter | None:
    caption = (
        "All days laid over each other. A line is the median of the 10-minute values, its band spans the "
        "lowest to the highest, and dashed lines are limits."
    )
    plots = plotted(summary_plots.daily_voltage, survey, caption=caption)
    if not plots and not details:
        return None
    return Chapter("Voltage by time of day" if plots else "Voltage", [*plots, *details])


def trends(survey: Survey) -> Chapter:
    step_s = float(survey.trend["duration_s"].median())
    step = duration(max(step_s, 600) if survey.kind == "log" else step_s)
    text = (
        f"Values over {step}. The band around the voltage spans its single cycles. Dashed lines are limits."
    )
    if survey.trend["flagged"].any():
        text += " Flagged time (an event, or a fault of the measurement) is yellow, and may be off the scale."
    if survey.undated_spans_s:
        text += " Time shaded grey is undated, and may have been later or earlier than shown."
    return Chapter("Trends of the supply", [*plotted(time_plots.supply_trends, survey, caption=text)])


def impedance(survey: Survey, details: list[str]) -> Chapter:
    caption = (
        "When a load switches, the step in the voltage over the step in the current is the supply's "
        "impedance. This is the meter's estimate over time, with its 95 % uncertainty but without the "
        "sensors' errors, which stay the same. Where there is no line, the meter was waiting."
    )
    plots = plotted(time_plots.impedance, survey, caption=caption)
    parts = {
        # The neutral is the same for all phases, and comes last.
        "The neutral alone" if path == "neutral" else f"L{phase}, {PATH_NAMES[path]}": (path, part)
        for wanted in ("loop", "phase", "neutral")
        for phase, found in enumerate(survey.supplies, 1)
        if found and len(found.paths) > 1
        for path, part in found.paths.items()
        if path == wanted
    }
    rows = []
    for name, (path, part) in parts.items():
        resistance = uncertain(part.rs_ohm, part.rs_uncertainty_ohm, "Ω")
        reference = _against_reference(survey, path, supply.side_of_reference(part, path))
        rows.append([name, resistance, supply.inductance(part), supply.size(part), reference])
    tables = [PageTable(["Path", "Rs", "Ls", "|Z|", "IEC 60725"], rows, stacks=True)] if rows else []
    plots = plots or ["There was no estimate at any time."]
    return Chapter("Impedance estimate", [*plots, *tables, *details])


def _against_reference(survey: Survey, path: str, side: str | None) -> str:
    if not survey.is_european_low_voltage:
        return "does not apply"
    return f"{side + ' than' if side else 'may equal'} {abs(supply.REFERENCES_OHM[path]):.3f} Ω"


def flicker(survey: Survey, details: list[str]) -> Chapter:
    caption = (
        "Flicker is downstream as far as the site's own current, across the supply's impedance, explains it. "
        "Flicker energy falls when the voltage sags as the current rises, which also points downstream. Its "
        "sign misleads for constant-power, exporting and strongly capacitive loads, so the finding does "
        "not rest on it."
    )
    blocks: list[Part] = [*details, *plotted(time_plots.flicker_energy, survey, caption=caption)]
    if rows := [[survey.load_name(k), *found.values()] for k, found in enumerate(survey.flicker_methods, 1)]:
        caption = f"For comparison, the four methods of {citations.HANZELKA}. Each alone can be misled."
        blocks.append(PageTable(["Method", *_METHODS], rows, caption, stacks=True))
    return Chapter("Flicker", blocks)


def harmonics(survey: Survey, details: list[str]) -> Chapter:
    caption = f"RMS over the whole {survey.kind}. The limits are for 10-minute values over a week."
    if en50160.unflagged_intervals(survey.intervals).any():
        caption = "The voltages are the levels that 95 % of the unflagged 10-minute values do not exceed."
    plots = plotted(summary_plots.harmonics, survey, caption=caption)
    return Chapter("Harmonics", [*(plots or ["No spectrum could be measured."]), *_shares(survey), *details])


def _shares(survey: Survey) -> list[Part]:
    if survey.analysis is None:
        return ["Whose harmonics they are, and what lies between them, takes a recording or a capture."]
    rows = []
    for number, phase in enumerate(survey.analysis.phases, 1):
        for found in phase.impedance.orders:
            shares = [
                f"{survey.load_name(load)} " * (len(phase.loads) > 1) + percent(x.share, x.uncertainty)
                for load, values in zip(survey.loads_of(number), phase.loads, strict=True)
                for x in values.harmonic_shares
                if x.order == found.order
            ]
            name = f"Order {found.order}" + f" on L{number}" * (len(survey.phases) > 1)
            ohms = order_figures(found, survey.sensors)
            rows.append([name, ohms, PATH_NAMES[found.path], ", ".join(shares) or "unknown"])
    if not rows:
        return ["Whose harmonics they are is not known: that takes a distorting load that switches."]
    caption = (
        "The site's share of a harmonic in the voltage is its own current at that order, times the supply's "
        "impedance there. A share below zero means that the site lessens the harmonic."
    )
    return [PageTable(["Harmonic", "Impedance", "Of", "Site's share"], rows, caption, stacks=True)]
