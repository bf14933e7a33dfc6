"""What EN 50160 makes of the supply, and the voltage's own story: when it was outside, and whose doing."""

from collections.abc import Iterator

import numpy as np

from pqmeter.report import en50160
from pqmeter.report.breaches import Breach, voltage_breach
from pqmeter.report.findings.finding import FAILURE, NOTE, WARNING, Finding
from pqmeter.report.own_export import OwnExport, exports, own_export
from pqmeter.report.survey import Survey, column, has_flag
from pqmeter.report.wording import counted, hours_and_minutes, listed, sentence

_NOTABLE_RISE = 0.002  # of the nominal voltage
_DAY_MIN = 1440
_CLIPPED = "The current was too large for its input at times, so the site's part may be larger than this."


def standard(survey: Survey, clauses: list[en50160.Clause]) -> Finding:
    open_ = [x for x in clauses if x.verdict in (en50160.TOO_SHORT, en50160.TOO_FEW)]
    failed = [x.name for x in clauses if x.verdict == en50160.FAIL]
    passed = [x.name for x in clauses if x.verdict == en50160.PASS]
    passed = [name + " (over the period measured)" * (name == "Frequency") for name in passed]
    if not survey.is_european_low_voltage:
        statement = (
            f"Its limits for 230 V, 50 Hz low voltage do not apply to this supply ({survey.supply_name}). "
            "The table uses them for comparison only."
        )
        return Finding(en50160.EDITION, [statement], key="en50160")
    statements = []
    if for_certain := [name for name in failed if name != "Frequency"]:
        statements.append(f"The supply fails {counted(len(for_certain), 'clause')}: {listed(for_certain)}.")
    if "Frequency" in failed:
        statements.append(
            "The clause Frequency fails over the period measured; the standard asks for a year."
        )
    if passed:
        opening = "It passes" if failed else "No clause fails. The supply passes"
        statements.append(f"{opening} {listed(passed)}.")
    causes: dict[str, list[en50160.Clause]] = {}
    for clause in open_:
        causes.setdefault(clause.remark.partition(";")[0], []).append(clause)
    for cause, which in causes.items():
        names = " the others" * bool(failed)
        if passed or len(causes) > 1:
            names = f" ({listed(x.name for x in which)})"
        verdict = "too short to judge" if which[0].verdict == en50160.TOO_SHORT else "too few values to judge"
        statements.append(sentence(f"{verdict}{names}: {cause}"))
    if outside := [x.name for x in open_ if x.exceeded]:
        statements.append(f"Outside the limit, but over too short a time to fail: {listed(outside)}.")
    severity = FAILURE if failed else WARNING if outside else NOTE
    return Finding(en50160.EDITION, [" ".join(statements)], [], severity, "en50160")


def voltage(survey: Survey, clauses: list[en50160.Clause]) -> Finding | None:
    """None without a whole 10-minute value."""
    values_v, nominal_v = en50160.judged_values(survey, "rms_v"), survey.config.nominal_v
    if not np.isfinite(values_v).any():
        return None
    over, under = voltage_breach(survey, 110), voltage_breach(survey, 90)
    found = [breach for breach in (over, under) if breach.spells]
    failed = survey.is_european_low_voltage and any(
        clause.verdict == en50160.FAIL for clause in clauses if clause.name.startswith("Voltage")
    )
    statements = [_story(survey, breach, values_v) for breach in found]
    if failed:
        statements[0] += " That fails EN 50160."
    if not found:
        low_v, high_v = np.nanmin(values_v), np.nanmax(values_v)
        statements = [
            f"Within ±10 % of {nominal_v:g} V: the 10-minute values lie from {low_v:.1f} to {high_v:.1f} V."
        ]
    export = own_export(survey)
    rise = list(_own_rise(survey, export, over))
    statements += [" ".join(rise)] * bool(rise)
    statements += _within_sensor_error(survey, found)
    details = list(_flagged(survey, found, values_v))
    if export and rise:
        details.append(
            "The site's own rise is its exported current times the measured impedance, against no current on "
            "the exporting phases. Only what passes the current sensors counts, so generation that the site "
            "uses itself, and the neighbours' export, are part of the network's voltage."
        )
    title = "Voltage" if len(found) != 1 else "Overvoltage" if over.spells else "Undervoltage"
    return Finding(title, statements, details, FAILURE if failed else WARNING if found else NOTE, "voltage")


def _outside(breach: Breach, values_v: np.ndarray) -> np.ndarray:
    outside = values_v > breach.bound if breach.side == "above" else values_v < breach.bound
    return np.asarray(outside.any(axis=0))


def _story(survey: Survey, breach: Breach, values_v: np.ndarray) -> str:
    starts_s = column(survey.intervals, "t_s")
    moments = [survey.moment(t_s + 2) for t_s in starts_s[_outside(breach, values_v)]]
    text = f"{breach.side.capitalize()} {breach.bound:g} V for {hours_and_minutes(breach.duration_s)}"
    dated = [moment for moment in moments if moment]
    if len(dated) == len(moments) and len(days := {moment.date() for moment in dated}) > 1:
        text += f" on {len(days)} days{_hours_of_day([60 * x.hour + x.minute for x in dated])}"
    highest = breach.side == "above"
    phase, row = divmod(int((np.nanargmax if highest else np.nanargmin)(values_v)), len(starts_s))
    where = f" on L{phase + 1}" * (len(values_v) > 1)
    worst = f"{'highest' if highest else 'lowest'} 10-minute value was {values_v[phase, row]:.1f} V"
    return f"{text}. The {worst}{where} ({survey.when(starts_s[row])})."


def _hours_of_day(minutes: list[int]) -> str:
    """The shortest stretch of the clock that holds them all, if that is at most half a day."""
    ordered = np.unique(minutes)
    gaps = np.diff(ordered, append=ordered[0] + _DAY_MIN)
    if gaps.max() < _DAY_MIN / 2:
        return ""
    first, last = ordered[(gaps.argmax() + 1) % len(ordered)], (ordered[gaps.argmax()] + 10) % _DAY_MIN
    return f", always between {first // 60:02}:{first % 60:02} and {last // 60:02}:{last % 60:02}"


def _own_rise(survey: Survey, export: OwnExport | None, over: Breach) -> Iterator[str]:
    if export is None:
        if over.spells and exports(survey):
            yield "The site exports at times. How much of the rise is its own needs the supply's impedance."
        elif over.spells and survey.load_count:
            yield "The site exported in no ten-minute interval."
        return
    if not np.isfinite(export.rise_v).any():
        return
    if not over.spells:
        worst = np.unravel_index(np.nanargmax(export.rise_v), export.rise_v.shape)
        if export.rise_v[worst] >= _NOTABLE_RISE * survey.config.nominal_v:
            yield f"The site's own export raised it by up to {_rise(export, worst)}."
            if export.clipped[(export.rise_v > 0).any(axis=0)].any():
                yield _CLIPPED
        return
    peak = np.unravel_index(np.nanargmax(export.voltage_v), export.voltage_v.shape)
    if export.rise_v[peak] == 0:
        yield "The site was not exporting then."
    elif np.isfinite(export.rise_v[peak]):
        without = f"{export.without_v[peak]:.1f} V"
        yield f"The site's own export added {_rise(export, peak)} to that; without it, {without}."
    seconds = column(survey.intervals, "duration_s")
    lowest_v = np.where(export.clipped, np.nan, export.without_v - export.uncertainty_v)
    # Where the site's part is unknown, it may be none.
    highest_v = np.where(np.isnan(export.rise_v), export.voltage_v, export.without_v + export.uncertainty_v)
    least_s, most_s = (seconds[_outside(over, values_v)].sum() for values_v in (lowest_v, highest_v))
    if export.clipped[_outside(over, export.voltage_v)].any():
        yield _CLIPPED
    if not most_s:
        yield f"With no export, the voltage would not have passed {np.nanmax(highest_v):.1f} V."
    else:
        times = " to ".join(dict.fromkeys(map(hours_and_minutes, (least_s, most_s))))
        verb = f"would still have been above {over.bound:g} V for {times}"
        if not least_s:
            verb = f"might still have been above {over.bound:g} V for up to {hours_and_minutes(most_s)}"
        yield f"With no export, the voltage {verb}."


def _rise(export: OwnExport, index: tuple) -> str:
    return f"{export.rise_v[index]:.1f} ± {np.ceil(10 * export.uncertainty_v[index]) / 10:.1f} V"


def _within_sensor_error(survey: Survey, found: list[Breach]) -> Iterator[str]:
    for breach in found:
        error_v = breach.bound * survey.sensors.voltage_pct / 100
        if abs(breach.worst.worst - breach.bound) <= error_v:
            yield (
                f"The voltage sensor's error of up to {error_v:.1f} V could explain this: "
                "check it against a reference meter."
            )
            return


def _flagged(survey: Survey, found: list[Breach], values_v: np.ndarray) -> Iterator[str]:
    outside = np.any([_outside(breach, values_v) for breach in found], axis=0)
    if found and (flagged := np.sum(outside & has_flag(survey.intervals, "event", "flagged"))):
        yield (
            f"The meter flagged {flagged} of the {counted(int(outside.sum()), 'interval')} outside ±10 % "
            "for a dip or a swell. They count, because a lasting over- or undervoltage flags itself."
        )
