"""Interruptions, the meter's own outages, dips and swells."""

from collections import Counter

from pqmeter.figures import fixed
from pqmeter.report import event_classes
from pqmeter.report.findings.finding import NOTE, WARNING, Finding
from pqmeter.report.survey import EVENT_NAMES, Restart, Survey, VoltageEvent
from pqmeter.report.wording import counted, hours_and_minutes, known, listed, sentence

SOURCES = {"upstream": "in the network", "downstream": "in this installation", "undetermined": "undetermined"}
_LONGEST_DIP_S = 60


def length(event: VoltageEvent) -> str:
    return "at least " * event.cut + hours_and_minutes(event.duration_s)


def time_off(restart: Restart) -> str:
    if restart.least_s is None or restart.most_s is None:
        return "an unknown time"
    least, most = map(hours_and_minutes, (restart.least_s, restart.most_s))
    return most if least == most else f"{least} to {most}" if restart.least_s else f"up to {most}"


def event_counts(survey: Survey, kinds: tuple[str, ...] = tuple(EVENT_NAMES)) -> str:
    counts = Counter(event.kind for event in survey.events)
    found = [counted(counts[kind], EVENT_NAMES[kind]) for kind in kinds if counts[kind]]
    if survey.unlisted_events:
        found.append(f"{survey.unlisted_events} more that came too fast for the meter to store")
    return listed(found) if found else ""


def _is_lost_phase(event: VoltageEvent, survey: Survey) -> bool:
    is_dead = event_classes.level_pct(event, survey.config.nominal_v) < survey.config.interruption_pct
    return len(survey.phases) == 3 and event.kind == "dip" and is_dead and event.duration_s > _LONGEST_DIP_S


def interruptions(survey: Survey) -> Finding | None:
    """A log always has this finding."""
    classes = event_classes.interruptions(survey.events)
    statements = []
    if found := [event for events in classes.values() for event in events]:
        longest = max(found, key=lambda event: event.duration_s)
        counts = [counted(len(events), f"{name} interruption") for name, events in classes.items() if events]
        which = "the longest lasted" if len(found) > 1 else "it lasted"
        statements.append(f"{listed(counts)}; {which} {length(longest)}, from {longest.when}.")
    if lost := [x for x in survey.events if _is_lost_phase(x, survey)]:
        longest = max(lost, key=lambda event: event.duration_s)
        times = "once" if len(lost) == 1 else f"{len(lost)} times, the longest"
        statements.append(
            f"A phase was lost {times} for {length(longest)}, from {longest.when} (a dip on "
            f"{longest.phases}). The standard calls it an interruption only when all three are lost."
        )
    outages = [restart for restart in survey.restarts if restart.power_lost]
    if outages:
        worst = max(outages, key=lambda restart: restart.most_s or 0)
        times = "once," if len(outages) == 1 else f"{len(outages)} times, the longest"
        if len(outages) > 1 and worst.most_s is not None and any(x.most_s is None for x in outages):
            times += " that it could time"
        statements.append(
            f"The meter lost its power {times} for {time_off(worst)}, until {worst.when}. "
            "Unless it was unplugged, the supply was interrupted."
        )
    if others := len(survey.restarts) - len(outages):
        also = " also" * bool(outages)
        statements.append(
            f"The meter{also} had {counted(others, 'restart')}, and measured nothing meanwhile."
        )
    severity = WARNING if statements else NOTE
    if survey.kind == "log" and not survey.restarts:
        statements.append(
            "The meter did not restart." if found or lost else "None, and the meter did not restart."
        )
    elif survey.restarts and not (found or lost or outages):
        statements.insert(0, "None was recorded.")
    if not statements:
        return None
    return Finding("Interruptions", [" ".join(statements)], [], severity, "interruptions")


def dips_and_swells(survey: Survey) -> Finding | None:
    nominal_v, counts = survey.config.nominal_v, event_counts(survey, ("dip", "swell", "rvc"))
    if not counts:
        return Finding("Dips and swells", ["None."], key="events") if survey.kind == "log" else None
    parts = [sentence(counts)]
    events = [event for event in survey.events if event.kind in ("dip", "swell")]
    outside = sum(event_classes.outside_itic(event, nominal_v) for event in events)
    if outside:
        parts.append(f"Outside the ITIC curve, where equipment may stop or be harmed: {outside}.")
    if events:
        worst = event_classes.worst_first(events, nominal_v)[0]
        level = fixed(known(event_classes.level_pct(worst, nominal_v)), 0, "%")
        parts.append(f"The worst was a {worst.kind} to {level} for {length(worst)}, at {worst.when}.")
    for kind in ("dip", "swell", "rvc"):
        sources = Counter(event.source for event in survey.events if event.kind == kind)
        named = [f"{sources[source]} {words}" for source, words in SOURCES.items() if sources[source]]
        if named and survey.load_count:
            parts.append(f"Source of the {EVENT_NAMES[kind]}s: {listed(named)}.")
    details = ["EN 50160 counts dips, swells and interruptions, but sets no limit for them."]
    return Finding("Dips and swells", [" ".join(parts)], details, WARNING if outside else NOTE, "events")
