"""On which side of the meter the flicker starts, and by what share."""

import math
from collections.abc import Iterator

import numpy as np

from pqmeter.analysis.faults import dips_by_load
from pqmeter.report import en50160
from pqmeter.report.findings.finding import FAILURE, NOTE, WARNING, Finding, by_phase
from pqmeter.report.long_flicker import ABOUT_EQUAL, SHARE_TOLERANCE, flicker_over, usable_intervals
from pqmeter.report.survey import LoadFlicker, Survey, column, has_flag
from pqmeter.report.wording import counted, hours_and_minutes, known, listed

_SIDES = ("upstream", "downstream")
_NOTABLE_TIME = 0.1  # of the survey, for a verdict other than the last


def source(survey: Survey, clauses: list[en50160.Clause]) -> Finding:
    statements = by_phase([_flicker_side(survey, survey.loads_of(phase)) for phase in survey.phases])
    level, annoying = _flicker_level(survey)
    has_share = any(load.share is not None for load in survey.flicker)
    unconfirmed = any(supply and not supply.confirmed for supply in survey.supplies)
    if survey.analysis and has_share and unconfirmed and not survey.config.impedance:
        statements.append("The share rests on an impedance that is not yet confirmed.")
    if survey.flicker_sampled and any(load.source in _SIDES for load in survey.flicker):
        statements.append(
            "This holds for steady flicker only. The meter's old firmware logged the source at the end of "
            "each ten minutes, so flicker that comes and goes may have the other source."
        )
    own_dips = sum(event.kind == "dip" and event.source == "downstream" for event in survey.events)
    if own_dips and "unflagged" in survey.flicker_basis:
        statements.append(f"This leaves out {counted(own_dips, 'dip')} that this installation caused.")
    if dips := survey.analysis and dips_by_load(survey.analysis):
        statements.append(f"This installation's load caused {len(dips)} dips, which count as flicker.")
    statements += [" ".join([level, *_while_annoying(survey)])] * annoying
    # The meter's running verdict does not weigh those dips.
    details = [*[level] * (not annoying), *(() if dips else _changing_verdicts(survey))]
    if survey.load_count:
        others = ", such as a load on another phase," * (len(survey.phases) == 1)
        details.append(
            f"The finding is {survey.flicker_basis}. "
            f"Whatever does not pass the current sensors{others} counts as upstream."
        )
    if any(load.share is not None and load.share < -SHARE_TOLERANCE for load in survey.flicker):
        details.append("A share below zero means that the load's current works against the flicker.")
    failed = any(x.name == "Flicker" and x.verdict == en50160.FAIL for x in clauses)
    severity = FAILURE if failed and survey.is_european_low_voltage else WARNING if annoying else NOTE
    return Finding("Source of flicker", statements, details, severity, "flicker")


def _percent(share: float) -> str:
    if -SHARE_TOLERANCE <= share <= 1 + SHARE_TOLERANCE:
        share = min(max(share, 0), 1)
    return f"{100 * share:z.0f} %"


def _flicker_side(survey: Survey, numbers: list[int]) -> str:
    if not numbers:
        return "Not determined: it needs a current, and none was recorded."
    loads = [survey.flicker[number - 1] for number in numbers]
    site = loads[0] if len(loads) == 1 else _together(loads)
    if site.source == "none":
        if survey.flicker_methods and any(
            _time_shares(survey, load)[side] >= _NOTABLE_TIME for load in numbers for side in _SIDES
        ):
            return "None over the recording as a whole, though the meter saw flicker earlier in it."
        return "None: there is too little flicker to matter."
    if site.share is None:
        if site.source == "undetermined":
            return f"Undetermined: {site.reason}."
        named = [f"load {k}" for k in numbers if survey.flicker[k - 1].source == "downstream"]
        where = listed(named) if len(loads) > 1 and named else "this installation"
        side = "Upstream, in the network." if site.source == "upstream" else f"Downstream, in {where}."
        needs = "" if any(survey.supplies) else " without the supply's impedance"
        return f"{side} Its share is not known{needs}."
    each = listed(f"load {k} {_percent(survey.flicker[k - 1].share or 0)}" for k in numbers)
    doubt = f" ± {math.ceil(100 * site.share_uncertainty)} %" if site.share_uncertainty >= 0.01 else ""
    ours = f"This installation causes {_percent(site.share)}{doubt}" + f" ({each})" * (len(loads) > 1)
    side = f"Undetermined, as {site.reason}" if site.source == "undetermined" else site.source.capitalize()
    return f"{side}. {ours}, the network {_percent(1 - site.share)}."


def _together(loads: list[LoadFlicker]) -> LoadFlicker:
    """Several loads on one voltage. None of them alone need outweigh the network, yet their sum may."""
    sources = {load.source for load in loads}
    shares = [load.share for load in loads if load.share is not None]
    if len(shares) == len(loads):
        share, doubt = sum(shares), sum(load.share_uncertainty for load in loads)
        if abs(share - 0.5) <= max(doubt, SHARE_TOLERANCE):
            return LoadFlicker("undetermined", share, ABOUT_EQUAL, doubt)
        return LoadFlicker("downstream" if share > 0.5 else "upstream", share, share_uncertainty=doubt)
    if "downstream" in sources:
        return LoadFlicker("downstream")
    if "undetermined" in sources:
        return next(LoadFlicker(x.source, reason=x.reason) for x in loads if x.source == "undetermined")
    return LoadFlicker("upstream" if "upstream" in sources else "none")


def _flicker_level(survey: Survey) -> tuple[str, bool]:
    """In words, and whether people would mind."""
    unflagged = ~has_flag(survey.intervals, "pst_flagged")
    psts = [column(survey.intervals, f"u{phase}_pst")[unflagged] for phase in survey.phases]
    if np.isfinite(psts).any():
        highest = float(np.nanmax(psts))
        return f"The highest unflagged Pst is {highest:.2f}; most people are annoyed above 1.", highest > 1
    peaks = [known(survey.means.get(f"u{k}_pinst_max")) for k in survey.phases]
    if pinsts := [peak for peak in peaks if peak is not None]:
        text = f"The highest Pinst is {max(pinsts):.2f}; 1 is just visible. Pst needs ten unflagged minutes."
        return text, False
    needs = "ten unflagged minutes" if survey.kind == "log" else "20 s to settle"
    return f"How strong the flicker is cannot be said: the flickermeter needs {needs}.", False


def _while_annoying(survey: Survey) -> Iterator[str]:
    """Days of faint flicker from one side can outweigh the hours in which the other side is a nuisance."""
    usable = usable_intervals(survey.intervals)
    for phase in survey.phases:
        strong, loads = usable[column(usable, f"u{phase}_pst") > 1], survey.loads_of(phase)
        if loads and 0 < len(strong) < len(usable):
            found, _ = flicker_over(strong, survey.config, survey.load_count)
            shares = [found[load - 1].share for load in loads]
            if None not in shares:
                where = f" on L{phase}" * (len(survey.phases) > 1)
                time, share = hours_and_minutes(strong["duration_s"].sum()), sum(filter(None, shares))
                yield f"In the {time} above 1{where}, this installation caused {_percent(share)}."


def _time_shares(survey: Survey, load: int) -> dict[str, float]:
    """For what part of the time the verdict was on each side."""
    seconds = np.diff(column(survey.estimates, "t_s"), prepend=0).clip(max=600)
    sources = survey.estimates[f"i{load}_flicker_source"].to_numpy(str)
    return {side: seconds[sources == side].sum() / max(seconds.sum(), 1e-3) for side in _SIDES}


def _changing_verdicts(survey: Survey) -> Iterator[str]:
    """One verdict would mislead where the source moved, or stopped before the end."""
    for load, found in zip(survey.loads, survey.flicker, strict=True):
        parts = _time_shares(survey, load)
        if any(part >= _NOTABLE_TIME for side, part in parts.items() if side != found.source):
            times = listed(f"{side} for {100 * part:.0f} %" for side, part in parts.items() if part >= 0.005)
            yield f"{survey.load_name(load)}: the verdict changed. It was {times} of the time."
