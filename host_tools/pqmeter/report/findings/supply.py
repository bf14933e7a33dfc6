"""How stiff the supply is, what a short circuit would draw, and whether a connection is failing."""

import math
from dataclasses import replace

from pqmeter.analysis.supply_figures import (
    NEUTRAL_UNSEEN,
    ONE_PHASE_LIMIT,
    PATH_NAMES,
    PathFigures,
    ShortCircuit,
    SupplyFigures,
)
from pqmeter.figures import figure
from pqmeter.report.findings.finding import ALARM, NOTE, WARNING, Finding, by_phase, grouped
from pqmeter.report.survey import Survey
from pqmeter.report.wording import counted, duration, prefixed, sentence, uncertain
from pqmeter.results import Impedance

# IEC 60725, at 50 Hz.
REFERENCES_OHM = {"loop": 0.4 + 0.25j, "phase": 0.24 + 0.15j, "neutral": 0.16 + 0.1j}
_OLD_EVIDENCE_S = 600
_UNCONFIRMED = " From one load change, not yet confirmed."
_MOST_ALARM_NOTES = 10


def size(part: PathFigures) -> str:
    if part.vague:
        return f"{part.z_least_ohm:.2g} to {part.z_greatest_ohm:.2g} Ω"
    return uncertain(part.z_ohm, max(part.z_greatest_ohm - part.z_ohm, part.z_ohm - part.z_least_ohm), "Ω")


def side_of_reference(part: PathFigures, path: str) -> str | None:
    """Only if the whole range lies on one side. An unknown path may be either the phase or the loop."""
    least, greatest = (abs(REFERENCES_OHM.get(path, REFERENCES_OHM[end])) for end in ("phase", "loop"))
    return "lower" if part.z_greatest_ohm < least else "higher" if part.z_least_ohm > greatest else None


def impedance(survey: Survey) -> Finding:
    statements, parts, weak = [], [], False
    for found, supply in zip(survey.impedances, survey.supplies, strict=True):
        if supply is None:
            statements.append(f"Not determined (waiting): {found.reason}.")
            parts.append("")
            continue
        # A recording's reason names what limits its estimate. A log's only says when that was made.
        limit = sentence(found.reason) if found.reason and survey.analysis and supply.path == "loop" else ""
        statements.append(f"{_beside_reference(survey, supply)} {limit}".rstrip())
        parts.append(_parts(replace(found, reason=None) if limit else found, supply, survey.config.mains_hz))
        weak |= side_of_reference(supply.paths[supply.path], supply.path) == "higher"
    details = grouped(parts)
    if any(parts):
        details.append(_reference(survey))
        details.append(f"± holds the estimate's 95 % uncertainty and the sensors' errors ({survey.sensors}).")
        details += [ONE_PHASE_LIMIT] * (len(survey.phases) == 1)
    severity = WARNING if weak and survey.is_european_low_voltage else NOTE
    return Finding("Supply impedance", by_phase(statements), details, severity, "impedance")


def _beside_reference(survey: Survey, supply: SupplyFigures) -> str:
    part, path = supply.paths[supply.path], supply.path
    side, comparison = side_of_reference(part, path), ""
    reference = "the IEC 60725 reference" + " for a phase" * (path == "phase")
    if survey.is_european_low_voltage and side:
        comparison = f", {side} than {reference}"
        if path != "unknown" and not part.vague:
            comparison += f", at {100 * part.z_ohm / abs(REFERENCES_OHM[path]):.0f} % of it"
    elif survey.is_european_low_voltage:
        comparison = f", which cannot be told apart from {reference}"
    return f"{size(part)} for {PATH_NAMES[path]}{comparison}." + _UNCONFIRMED * (not supply.confirmed)


def _reference(survey: Survey) -> str:
    loop, phase = (f"{z.real} + j{z.imag} Ω" for z in (REFERENCES_OHM["loop"], REFERENCES_OHM["phase"]))
    text = f"The IEC 60725 reference is {loop} for phase and neutral"
    if not survey.is_european_low_voltage:
        return f"{text}, at 230 V and 50 Hz. It does not apply to this supply ({survey.supply_name})."
    text += f", of which {phase} is the phase" * (len(survey.phases) == 3)
    return f"{text}. It is the supply that appliances are tested on, not a limit for the network."


def inductance(part: PathFigures) -> str:
    text = uncertain(part.ls_h, part.ls_uncertainty_h, "mH", 1e3)
    return text + " (too uncertain to tell from zero)" * (part.ls_h <= part.ls_uncertainty_h)


def _parts(found: Impedance, supply: SupplyFigures, mains_hz: int) -> str:
    part = supply.paths[supply.path]
    reactance = ""
    if part.ls_h > part.ls_uncertainty_h:
        reactance = f" (X = {figure(2 * math.pi * mains_hz * part.ls_h, 'Ω', 3)})"
    evidence = {"direct": ", from the waveforms", "step": f", from {counted(found.steps, 'load change')}"}
    note = f"; {found.reason}" if found.reason else ""
    if found.age_s and found.age_s >= _OLD_EVIDENCE_S:
        note += f"; the last evidence is from {duration(found.age_s)} before the end"
    resistance = uncertain(part.rs_ohm, part.rs_uncertainty_ohm, "Ω")
    return (
        f"Rs = {resistance}, Ls = {inductance(part)}{reactance}{evidence.get(found.method or '', '')}{note}."
    )


def _current(fault: ShortCircuit) -> str:
    least = prefixed(fault.least_a, "A")
    if fault.greatest_a is None:
        return f"at least {least}"
    spread = f"{least} to {prefixed(fault.greatest_a, 'A')}"
    return spread if fault.vague else f"{prefixed(fault.current_a, 'A')} ({spread})"


def _faults(supply: SupplyFigures | None) -> str:
    if supply is None:
        return "Not determined: it needs the impedance."
    if supply.to_neutral:
        text = sentence(f"{_current(supply.to_neutral)} to neutral")
    elif supply.path == "unknown":
        text = "Not determined: it is not known how much of the neutral is in the impedance."
    else:
        text = f"Not determined to neutral: {NEUTRAL_UNSEEN}."
    if supply.three_phase:
        text += f" Across three phases, {_current(supply.three_phase)}."
    return text + _UNCONFIRMED * (not supply.confirmed)


def short_circuit(survey: Survey) -> Finding:
    supplies, details = survey.supplies, []
    if faults := [(x.source_v, x.to_neutral) for x in supplies if x and (x.to_neutral or x.three_phase)]:
        which = "nominal" if math.isclose(faults[0][0], survey.config.nominal_v) else "source"
        details.append(
            f"The short-circuit current is prospective: the {which} voltage over the impedance found at load "
            "currents. It has no allowance for heating, arcs or motors. To check a fuse, take the low end."
        )
    powers = [
        f"The short-circuit power to neutral is {prefixed(x.to_neutral.power_va, 'VA')}."
        if x and x.to_neutral and not x.to_neutral.vague
        else ""
        for x in supplies
    ]
    statements = by_phase([_faults(supply) for supply in supplies])
    return Finding("Short-circuit current", statements, details + grouped(powers), key="short_circuit")


def alarm(survey: Survey) -> Finding | None:
    history, standing = survey.alarms.history, survey.alarms.standing
    raised = [(when, text) for when, text in history if text.startswith(("raised", "standing"))]
    if not raised and not standing:
        return None
    statements = [sentence(text) for text in standing]
    if raised:
        when, text = raised[0]
        first = f"The alarm stood from {when}." if standing else f"At {when}: {text.partition(': ')[2]}."
        statements.append(first + " It no longer stands." * (not standing))
    statements.append(
        "A rising resistance can be a loose terminal or neutral, which can start a fire. "
        "Unless the network was switched at that time, have it inspected."
    )
    details = [f"Resistance alarm, {when}, {text}." for when, text in history[-_MOST_ALARM_NOTES:]]
    return Finding(
        "Rising resistance", statements, details, ALARM if standing else WARNING, "resistance_alarm"
    )
