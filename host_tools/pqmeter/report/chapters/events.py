"""The chapters on dips, swells, interruptions and the meter's own outages."""

from pqmeter.figures import fixed
from pqmeter.report import event_classes, event_plots
from pqmeter.report.chapters.blocks import Chapter, PageTable, Part, plotted
from pqmeter.report.findings.disturbances import SOURCES, event_counts, length, time_off
from pqmeter.report.survey import EVENT_NAMES, Survey, VoltageEvent
from pqmeter.report.wording import hours_and_minutes, known, sentence

_MOST_ROWS = 30


def events(survey: Survey, details: list[str]) -> Chapter:
    counts, nominal_v = event_counts(survey), survey.config.nominal_v
    if not counts:
        return Chapter("Events", ["No dip, swell, interruption or rapid voltage change was recorded."])
    caption = (
        f"{sentence(counts)} Between the lines of the ITIC curve, electronic equipment should keep working. "
        "The curve is a guide, and no limit for the network."
    )
    dips = (
        "Dips by the voltage left and by length, as EN 50160 counts them. A brief total loss counts here too."
    )
    if any(event.cut for event in survey.events):
        caption += " An event that was only partly recorded is placed and counted by that part."
    blocks: list[Part] = [*plotted(event_plots.itic, survey, caption=caption), *details]
    for title, found, text in (
        ("Dips", event_classes.dip_table(survey.events, nominal_v), dips),
        ("Swells", event_classes.swell_table(survey.events, nominal_v), "Swells by height and length."),
    ):
        if any(map(any, found.counts)):
            rows = [[name, *map(str, cells)] for name, cells in zip(found.rows, found.counts, strict=True)]
            blocks.append(PageTable([title, *found.columns], rows, text))
    return Chapter("Events", [*blocks, *_interruptions(survey), *_listed(survey)])


def _interruptions(survey: Survey) -> list[PageTable]:
    classes = event_classes.interruptions(survey.events)
    rows = [
        [name.capitalize(), str(len(found)), hours_and_minutes(sum(event.duration_s for event in found))]
        for name, found in classes.items()
        if found
    ]
    caption = "An interruption is long if it lasts over 3 minutes."
    if survey.restarts:
        caption += " Those that cut the meter's own power are under “Outages and restarts”."
    return [PageTable(["Interruptions", "Number", "In all"], rows, caption)] if rows else []


def _listed(survey: Survey) -> list[PageTable]:
    nominal_v = survey.config.nominal_v
    worst = event_classes.worst_first(survey.events, nominal_v)[:_MOST_ROWS]
    has_sources = any(event.source for event in worst)
    head = ["Start", "Kind", "Phases", "Duration", "Extreme", *["Source"] * has_sources]
    rows = []
    for event in sorted(worst, key=lambda event: event.t_s):
        kind, source = EVENT_NAMES.get(event.kind, event.kind), [event.source or ""] * has_sources
        rows.append([event.when, kind, event.phases, length(event), _extreme(survey, event), *source])
    caption = f"The {_MOST_ROWS} worst events." if len(survey.events) > _MOST_ROWS else "Each event."
    if has_sources:
        caption += " Its source is downstream if the site's own change of current explains it."
    return [PageTable(head, rows, caption, stacks=True)] if rows else []


def _extreme(survey: Survey, event: VoltageEvent) -> str:
    level_pct = known(event_classes.level_pct(event, survey.config.nominal_v))
    return f"{fixed(known(event.extreme_v), 1, 'V')} ({fixed(level_pct, 1, '%')})"


def worst_events(survey: Survey) -> Chapter | None:
    blocks: list[Part] = []
    for shown in survey.waveforms:
        if event := shown.event:
            caption = f"{event.when}: {event.kind} to {_extreme(survey, event)} for {length(event)}."
            caption += f" Source: {SOURCES[event.source]}." if event.source in SOURCES else ""
            blocks += plotted(event_plots.trace, survey, shown, caption=caption)
    return Chapter("The worst events", blocks) if blocks else None


def restarts(survey: Survey) -> Chapter | None:
    if not survey.restarts:
        return None
    kept = sorted(survey.restarts, key=lambda restart: (not restart.power_lost, -(restart.most_s or 0)))
    shown = [restart for restart in survey.restarts if restart in kept[:_MOST_ROWS]]
    rows = [[f"until {restart.when}", time_off(restart), restart.cause] for restart in shown]
    caption = (
        "The meter measures nothing while it is off, so an interruption that cuts its own power is here, and "
        "not among the events. It can time one only if its clock keeps running."
    )
    if len(shown) < len(survey.restarts):
        caption += f" These are the {len(shown)} longest of {len(survey.restarts)}."
    return Chapter("Outages and restarts", [PageTable(["Off", "For", "Cause"], rows, caption, stacks=True)])
