"""Keeps a fault out of the flicker verdicts: one dip outweighs minutes of the flicker that is asked about.

Dips that the site's own load causes again and again are no fault. They are the flicker.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, replace

import numpy as np

from pqfirmware.config import RATE_HZ
from pqmeter import results
from pqmeter.errors import InputError
from pqmeter.recording import Recording

# More of a kind are a load's doing, and so a part of its flicker.
_MOST_FAULTS = 5
# An event is dated up to a cycle late, and the voltage takes a while to settle after it.
_BEFORE_S, _AFTER_S = 0.1, 0.5
_ENOUGH_S = 5
# A longer event is the supply's state, as a weak one's low voltage is. Only its edges disturb.
_LASTING_S = 10
# Of the nominal voltage. A motor's start or a welder leaves more, and a short circuit less.
_LEAST_UNDER_LOAD = 0.7
# The meter's own verdict passes over a step of the voltage to less than this.
_UNWEIGHED_STEP = 0.9
# Such dips, this often, give a Pst of well over 1 by themselves.
_OUTWEIGHING_PERIOD_S = 120
_FLICKER_FIELDS = [field.name for field in fields(results.Load) if field.name.startswith("flicker_")]

_Frames = tuple[int, int]


def dips_by_load(analysis: results.Analysis) -> list[results.Event]:
    """Those that the site's load caused, if it did so more than once."""
    downstream = [event for event in analysis.events if (event.kind, event.source) == ("dip", "downstream")]
    dips = [dip for dip in downstream if dip.extreme_v >= _LEAST_UNDER_LOAD * analysis.nominal_v]
    return dips if len(dips) > 1 else []


def without_faults(
    analysis: results.Analysis, recording: Recording, measure: Callable[[Recording], results.Analysis]
) -> results.Analysis:
    """The analysis, with flicker verdicts that leave out the faults and count the load's own dips."""
    own = dips_by_load(analysis)
    starts_s = {dip.start_s for dip in own}
    faults = [event for event in analysis.events if event.kind != "rvc" and event.start_s not in starts_s]
    analysis = _of_undisturbed_part(analysis, faults, recording, measure)
    phases = [
        _counting_dips(phase, [dip for dip in own if number in dip.phases], analysis.duration_s)
        for number, phase in enumerate(analysis.phases, 1)
    ]
    return replace(analysis, phases=phases)


def _counting_dips(phase: results.Phase, dips: list[results.Event], duration_s: float) -> results.Phase:
    count = sum(dip.extreme_v < _UNWEIGHED_STEP * (phase.urms_max_v or 0) for dip in dips)
    if count < 2 or not phase.loads:
        return phase
    load = max(phase.loads, key=lambda each: (each.irms_max_a or 0) - each.irms_a)
    if load.flicker_source == "downstream":
        return phase
    source, reason = "downstream", f"this load's changes cause {count} dips"
    if load.flicker_source == "upstream" and count * _OUTWEIGHING_PERIOD_S < duration_s:
        source, reason = "undetermined", f"{reason}, and the flicker between them comes from upstream"
    blamed = _without_figures(load, source, reason)
    return replace(phase, loads=[blamed if each is load else each for each in phase.loads])


def _of_undisturbed_part(
    analysis: results.Analysis,
    events: list[results.Event],
    recording: Recording,
    measure: Callable[[Recording], results.Analysis],
) -> results.Analysis:
    counts = Counter(event.kind for event in events)
    spans = _disturbed_frames(events, recording.frame_count)
    if not recording.has_current or not spans or max(counts.values()) > _MOST_FAULTS:
        return analysis
    calm_frames = recording.frame_count - analysis.lost_frames - sum(stop - start for start, stop in spans)
    calm = None
    if calm_frames >= _ENOUGH_S * RATE_HZ:
        with suppress(InputError):  # it lies in pieces that are too short
            calm = measure(replace(recording, blocks=lambda: _with_gaps(recording.blocks(), spans)))
    phases = []
    for number, phase in enumerate(analysis.phases):
        if calm:
            loads = [
                replace(load, **{name: getattr(other, name) for name in _FLICKER_FIELDS})
                for load, other in zip(phase.loads, calm.phases[number].loads, strict=True)
            ]
        else:
            reason = (
                f"the {events[0].kind} is left out, "
                f"and less than {_ENOUGH_S} s of the recording is undisturbed"
            )
            loads = [_without_figures(load, "undetermined", reason) for load in phase.loads]
        phases.append(replace(phase, loads=loads))
    return replace(analysis, phases=phases)


def _disturbed_frames(events: list[results.Event], frame_count: int) -> list[_Frames]:
    times_s = []
    for event in events:
        start_s, end_s = event.start_s, event.start_s + event.duration_s
        if event.duration_s < _LASTING_S and not (event.cut_start and event.cut_end):
            times_s.append((start_s, end_s))
        else:
            times_s += [(start_s, start_s)] * (not event.cut_start) + [(end_s, end_s)] * (not event.cut_end)
    spans: list[_Frames] = []
    for start_s, end_s in sorted(times_s):
        start = max(0, round((start_s - _BEFORE_S) * RATE_HZ))
        stop = min(frame_count, round((end_s + _AFTER_S) * RATE_HZ))
        if spans and start <= spans[-1][1]:
            start, before = spans.pop()
            stop = max(stop, before)
        spans.append((start, stop))
    return spans


def _with_gaps(blocks: Iterator[np.ndarray | int], spans: list[_Frames]) -> Iterator[np.ndarray | int]:
    edges = np.ravel(spans)
    done = lost = 0
    for block in blocks:
        if isinstance(block, int):
            done, lost = done + block, lost + block
            continue
        for piece in np.split(block, edges[(edges > done) & (edges < done + len(block))] - done):
            if np.searchsorted(edges, done, "right") % 2:
                lost += len(piece)
            else:
                yield from (lost, piece) if lost else (piece,)
                lost = 0
            done += len(piece)


def _without_figures(load: results.Load, source: str, reason: str) -> results.Load:
    methods = results.FlickerMethods(
        results.CorrelationMethod(None, None, None, "undetermined"),
        results.SlopeMethod(None, "undetermined"),
        results.InterharmonicMethod(None, None, "undetermined"),
        results.FlickerPowerMethod(None, None, "undetermined"),
    )
    verdict = {"flicker_source": source, "flicker_reason": reason, "flicker_methods": methods}
    return replace(load, **dict.fromkeys(_FLICKER_FIELDS) | verdict)  # type: ignore[arg-type]
