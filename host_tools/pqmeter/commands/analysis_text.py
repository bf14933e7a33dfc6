"""The text that `pqmeter analyze` prints."""

import math
import textwrap
from collections.abc import Iterator, Sequence

from pqmeter.analysis.resonance import find_resonance
from pqmeter.analysis.sensors import Sensors
from pqmeter.analysis.supply_figures import (
    NEUTRAL_UNSEEN,
    ONE_PHASE_LIMIT,
    PATH_NAMES,
    PathFigures,
    ShortCircuit,
    order_figures,
    supply_figures,
)
from pqmeter.analysis.tones import interharmonic_words, largest_interharmonic, signalling_words
from pqmeter.figures import UNKNOWN, decimals, figure, fixed, percent, uncertain
from pqmeter.papers import citations
from pqmeter.results import Analysis, Event, Impedance, Load, Phase

_LABEL_WIDTH = 22
_WIDTH = 100
_MOST_EVENTS = 50
_MOST_VALUES = 12
_LARGEST_HARMONICS = 5
_VERDICTS = {
    "upstream": "upstream (the network)",
    "downstream": "downstream (this installation)",
    "none": "none (too little flicker to matter)",
    "undetermined": "undetermined",
}


def render(analysis: Analysis, input_lines: Sequence[str] = (), sensors: Sensors | None = None) -> str:
    """`input_lines` say what was read, as `Recording.description.lines()` does.

    With `sensors`, the uncertainties of the impedance include their errors.
    """
    sections = [list(input_lines), list(_summary(analysis))]
    load_number = 0
    for number, phase in enumerate(analysis.phases, 1):
        supply = _impedance(phase.impedance, analysis, sensors)
        sections.append([f"Voltage u{number}", *_voltage(phase), *supply])
        for load in phase.loads:
            load_number += 1
            sections.append([f"Load i{load_number}", *_load(load), *_flicker(load, len(analysis.phases))])
    sections.append(list(_events(analysis)))
    wrap = textwrap.TextWrapper(_WIDTH, initial_indent="  - ", subsequent_indent="    ")
    wrap.break_long_words = wrap.break_on_hyphens = False  # they hold file names and options
    for title, lines in (("Notes", list(_notes(analysis, sensors))), ("Warnings", analysis.warnings)):
        sections.append([title, *map(wrap.fill, lines)] if lines else [])
    return "\n\n".join("\n".join(section) for section in sections if section)


def _row(label: str, text: str) -> str:
    head = f"  {label}".ljust(_LABEL_WIDTH)
    return textwrap.fill(text, _WIDTH, initial_indent=head, subsequent_indent=" " * _LABEL_WIDTH)


def _prefix(size: float) -> tuple[str, float]:
    return ("M", 1e6) if size >= 1e7 else ("k", 1e3) if size >= 1e4 else ("", 1)


def _summary(analysis: Analysis) -> Iterator[str]:
    yield "Recording"
    start = f", from {analysis.start_time}" if analysis.start_time else ""
    yield _row("Length", f"{figure(analysis.duration_s, 's')}{start}")
    nominal = f"{analysis.nominal_v:g} V, {analysis.mains_hz} Hz"
    yield _row("Measured as", f"{analysis.layout}, nominal {nominal}, by the {analysis.engine} engine")
    frequency = fixed(analysis.frequency_hz, 3, "Hz")
    known = [value for value in analysis.frequency_10s_hz if value is not None]
    if len(known) > 1:
        frequency += f" (10 s values from {min(known):.3f} to {max(known):.3f})"
    yield _row("Frequency", frequency)
    if len(analysis.phases) == 3:
        negative, zero = fixed(analysis.unbalance_pct, 2, "%"), fixed(analysis.zero_unbalance_pct, 2, "%")
        yield _row("Unbalance", f"{negative} (zero sequence {zero})")
        if all(phase.loads for phase in analysis.phases):
            yield _row("  Of the currents", fixed(analysis.current_unbalance_pct, 1, "%"))
            yield _row("Neutral current", f"{figure(analysis.neutral_a, 'A', 3)}, as the sum of the phases'")
    if words := signalling_words(analysis):
        yield _row("Signalling", words)


def _distortion(thd_pct: float | None, harmonics: list[float | None] | None) -> str:
    text = fixed(thd_pct, 2, "%")
    if thd_pct is None or not harmonics or not harmonics[0]:
        return text
    shares = [(100 * rms / harmonics[0], order) for order, rms in enumerate(harmonics[1:], 2) if rms]
    largest = [(pct, order) for pct, order in sorted(shares)[::-1][:_LARGEST_HARMONICS] if pct >= 0.05]
    listed = ", ".join(f"h{order} {pct:.2f} %" for pct, order in largest)
    return f"{text} ({listed})" if listed else text


def _severities(values: list[float | None], flagged: list[bool]) -> str:
    shown = [fixed(value, 2) + "*" * flag for value, flag in zip(values, flagged, strict=True)]
    text = " ".join(shown)
    known = [index for index, value in enumerate(values) if value is not None]
    if len(values) > _MOST_VALUES and known:
        text = f"at most {shown[max(known, key=lambda index: values[index] or 0)]} in {len(values)} values"
    return text + (" (* flagged: an event, a gap or clipping)" if "*" in text else "")


def _voltage(phase: Phase) -> Iterator[str]:
    places = decimals(phase.urms_v, 5)
    lowest, highest = fixed(phase.urms_min_v, places), fixed(phase.urms_max_v, places, "V")
    yield _row("RMS", f"{fixed(phase.urms_v, places, 'V')} (single cycles from {lowest} to {highest})")
    yield _row("THD", _distortion(phase.thd_u_pct, phase.harmonics_v))
    if largest := largest_interharmonic(phase):
        yield _row("Interharmonics", f"at most {interharmonic_words(*largest)}")
    settling = f"{UNKNOWN}: the flickermeter needs 20 s to settle"
    yield _row("Pinst, highest", settling if phase.pinst_max is None else fixed(phase.pinst_max, 3))
    yield _row("Pst", _severities(phase.pst, phase.pst_flagged) or f"{UNKNOWN}: it needs 620 s")
    if phase.plt:
        yield _row("Plt", _severities(phase.plt, phase.plt_flagged))


def _impedance(found: Impedance, analysis: Analysis, sensors: Sensors | None) -> Iterator[str]:
    supply = supply_figures(found, sensors, analysis.mains_hz, analysis.nominal_v, len(analysis.phases))
    if supply is None:
        yield _row("Supply impedance", f"waiting: {found.reason}")
        return
    evidence = "the waveforms (direct)" if found.method == "direct" else f"{found.steps} load changes"
    evidence = evidence if supply.confirmed else "one load change, not yet confirmed"
    yield _row("Supply impedance", f"of {PATH_NAMES[supply.path]}, from {evidence}")
    main, *parts = supply.paths.items()
    resistance, inductance = _parts(main[1], analysis.mains_hz)
    yield _row("  Rs", resistance)
    yield _row("  Ls", inductance)
    for path, part in parts:
        yield _row(f"  {path.capitalize()} alone", ", ".join(_parts(part, analysis.mains_hz)))
    yield _row("  Source E1", figure(found.e1_v, "V", 5))
    unknown = f"to neutral {UNKNOWN}: {NEUTRAL_UNSEEN}"
    to_neutral = f"{_fault(supply.to_neutral)}, to neutral" if supply.to_neutral else unknown
    yield _row("  Short circuit", to_neutral)
    if supply.three_phase:
        yield _row("", f"{_fault(supply.three_phase)}, across three phases")
    for each in found.orders:
        yield _row(f"  At order {each.order}", f"{order_figures(each, sensors)}, of {PATH_NAMES[each.path]}")
    if resonance := find_resonance(found, analysis.mains_hz):
        yield _row("  Resonance", resonance.describe())
    if found.reason:
        yield _row("  Note", found.reason)


def _parts(part: PathFigures, mains_hz: int) -> tuple[str, str]:
    remark = f"{figure(2 * math.pi * mains_hz * part.ls_h, 'Ω', 3)} at {mains_hz} Hz"
    if abs(part.ls_h) <= part.ls_uncertainty_h:
        remark = "too uncertain to tell from zero"
    inductance = uncertain(part.ls_h, part.ls_uncertainty_h, "mH", 1e3)
    return uncertain(part.rs_ohm, part.rs_uncertainty_ohm, "Ω"), f"{inductance} ({remark})"


def _fault(fault: ShortCircuit) -> str:
    current, least = figure(fault.current_a / 1e3, "kA", 3), figure(fault.least_a / 1e3, "kA", 3)
    if fault.greatest_a is None:
        return f"at least {least}"
    spread = f"{least} to {figure(fault.greatest_a / 1e3, 'kA', 3)}"
    if fault.vague:
        return f"only roughly {current} ({spread})"
    prefix, scale = _prefix(fault.power_va)
    return f"{current} ({spread}), {figure(fault.power_va / scale, prefix + 'VA', 3)}"


def _notes(analysis: Analysis, sensors: Sensors | None) -> Iterator[str]:
    if any(phase.impedance.status == "ok" for phase in analysis.phases):
        errors = f"and the sensors' errors: {sensors}" if sensors else "but not the sensors' errors"
        yield f"An impedance's ± holds the estimate's 95 % uncertainty, {errors}."
        if len(analysis.phases) == 1:
            yield ONE_PHASE_LIMIT
    if any(_methods_tell_more(load) for phase in analysis.phases for load in phase.loads):
        yield (
            "Lines I to IV are four simpler tests of where flicker starts, for comparison; each alone can be "
            f"misled. They are from {citations.HANZELKA}."
        )


def _methods_tell_more(load: Load) -> bool:
    sources = {method.source for method in vars(load.flicker_methods).values()} | {load.flicker_source}
    return sources not in ({"none"}, {"undetermined"})


def _load(load: Load) -> Iterator[str]:
    prefix, scale = _prefix(load.s_va)
    places = decimals(load.s_va / scale, 5)

    def power(value: float | None, unit: str = "W", more_places: int = 0) -> str:
        return fixed(None if value is None else value / scale, places + more_places, prefix + unit)

    highest = "" if load.irms_max_a is None else f" (single cycles up to {figure(load.irms_max_a, 'A')})"
    yield _row("RMS", figure(load.irms_a, "A") + highest)
    yield _row("THD", _distortion(load.thd_i_pct, load.harmonics_a))
    if shares := [f"{percent(x.share, x.uncertainty)} of h{x.order}" for x in load.harmonic_shares]:
        yield _row("  In the voltage", f"it causes {', '.join(shares)}")
    powers = f"P {power(load.p_w)}, Q {power(load.q_var, 'var')}, S {power(load.s_va, 'VA')}"
    yield _row("Power", f"{powers}, power factor {fixed(load.pf, 3)}")
    yield _row("  Fundamental", f"Pw {power(load.pw_w)}")
    returned, absorbed = power(load.pr_w, more_places=1), power(load.pa_w, more_places=1)
    yield _row("  Harmonics", f"Pr {returned} returned to the network, Pa {absorbed} absorbed")
    wh_prefix, wh_scale = _prefix(load.imported_wh + load.exported_wh)
    energies = load.imported_wh / wh_scale, load.exported_wh / wh_scale
    imported, exported = (fixed(value, decimals(sum(energies), 4), f"{wh_prefix}Wh") for value in energies)
    yield _row("Energy", f"{imported} imported, {exported} exported")


def _flicker(load: Load, phase_count: int) -> Iterator[str]:
    reason = f": {load.flicker_reason}" if load.flicker_reason else ""
    yield _row("Flicker source", (load.flicker_source if reason else _VERDICTS[load.flicker_source]) + reason)
    if load.flicker_share is not None:
        # Loads on the other phases act on this one through the neutral.
        whose = "The site's" if phase_count == 3 else "This load's"
        yield _row(f"  {whose} share", percent(load.flicker_share, load.flicker_share_uncertainty))
    methods = load.flicker_methods
    one, two, three, four = methods.correlation, methods.slope, methods.interharmonic, methods.flicker_power
    if not _methods_tell_more(load):
        return
    rho_p, rho_q, rho_i = (fixed(rho, 2) for rho in (one.rho_p, one.rho_q, one.rho_i))
    yield _row("  I   correlation", f"{one.source}: of the voltage with P {rho_p}, Q {rho_q}, I {rho_i}")
    yield _row("  II  U-I slope", f"{two.source}: {figure(two.slope_ohm, 'Ω', 3)}")
    line = f"{figure(three.power_w, 'W', 3)} at {fixed(three.frequency_hz, 1, 'Hz')}"
    yield _row("  III sidebands", f"{three.source}: {UNKNOWN if three.power_w is None else line}")
    figures = f"power {figure(four.power, digits=3)}, energy {figure(four.energy, digits=3)}"
    yield _row("  IV  flicker power", f"{four.source}: {figures}")


def _event(event: Event, analysis: Analysis) -> str:
    at_least = "≥" if event.cut_start or event.cut_end else ""
    duration = f"{at_least}{event.duration_s:.3f} s"
    level = f"{figure(event.extreme_v, 'V')} ({100 * event.extreme_v / analysis.nominal_v:.1f} %)"
    notes = [", ".join(f"u{phase}" for phase in event.phases)] if len(analysis.phases) > 1 else []
    if any(phase.loads for phase in analysis.phases):
        notes.append(f"source {event.source}" + f" ({event.source_reason})" * bool(event.source_reason))
    if event.kind == "rvc":
        notes.append(f"ΔUmax {figure(event.du_max_v, 'V', 3)}, ΔUss {figure(event.du_ss_v, 'V', 3)}")
    notes += ["start not recorded"] * event.cut_start + ["end not recorded"] * event.cut_end
    notes += ["voltage clipped"] * ("clipped" in event.flags)
    notes += ["meter not locked to the mains"] * ("unlocked" in event.flags)
    return f"  {event.start_s:10.3f} s  {event.kind:<12} {duration:>11}  {level}  {'; '.join(notes)}".rstrip()


def _events(analysis: Analysis) -> Iterator[str]:
    events = analysis.events
    yield f"Events: {len(events) or 'none'}"
    if events:
        yield f"  {'start':>12}  {'kind':<12} {'duration':>11}  extreme"
    yield from (_event(event, analysis) for event in events[:_MOST_EVENTS])
    if len(events) > _MOST_EVENTS:
        yield f"  and {len(events) - _MOST_EVENTS} more; --json lists them all"
