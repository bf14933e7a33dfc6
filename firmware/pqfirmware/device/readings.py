"""A reading as the console gives it: the meter's values, with the time, the faults and the hints."""

import json
from array import array

from .. import kernels
from ..config import ORDERS
from . import files, wire
from .hints import hints

if kernels.NAME == "thumb":
    from .thumb_numbers import dump_float, dump_spectrum
else:
    from .portable_numbers import dump_float, dump_spectrum

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from .instrument import Instrument

METHODS_MODULE = "findings.flicker_methods"  # a streamed reading does without it
_RECENT_S = 600  # how long an overrun or a clipped input stays among the faults


def reading(instrument: "Instrument", harmonics: bool, brief: bool = False) -> dict:
    """A `brief` one has its spectra as arrays, and lacks the estimates."""
    measurement, now_s, time_s = instrument.measurement, instrument.clock.uptime_s, instrument.clock.unix_s()
    fault = measurement.fault()
    values = None if fault else instrument.meter.reading(harmonics, not brief, brief)
    advice = hints(instrument.config, values, instrument.generating) if values else []
    values = values or {"frequency_hz": None, "unbalance_pct": None, "phases": [], "events": []}
    faults = [text for text in (fault, instrument.settings_problem(), instrument.alarm.problem) if text]
    faults.extend(getattr(instrument.board, "faults", ()))
    for number in values.get("dead_phases", ()):
        faults.append("dead voltage on u%d" % number)
    for name, at_s in sorted(measurement.clipped_at_s.items()):
        if now_s - at_s < _RECENT_S:
            faults.append("%s clipped %d s ago" % (name, now_s - at_s))
            advice.append("against clipping, make %s smaller at the ADC, and raise %s_ratio" % (name, name))
    if instrument.overruns and now_s - measurement.overrun_at_s < _RECENT_S:
        faults.append("overrun: frames were lost %d s ago" % (now_s - measurement.overrun_at_s))
    if instrument.log.problem:
        faults.append("the log cannot be written: " + instrument.log.problem)
    if instrument.log.lost_records:
        faults.append("%d log records could not be stored" % instrument.log.lost_records)
    alarms = instrument.alarm.standing()
    if alarms:
        advice.append(
            "a loose terminal can start a fire: have it inspected, or `baseline accept` a new supply"
        )
    if time_s is None:
        advice.append("the clock is not set: use `time`, or run `pqmeter log` before the power goes off")
    values.update(
        uptime_s=now_s, time_s=time_s, lost_frames=instrument.lost_frames, overruns=instrument.overruns
    )
    values.update(alarms=alarms, unwatched=instrument.alarm.unwatched(), faults=faults, hints=advice)
    values.pop("unix_s", None)
    return values


def line(instrument: "Instrument", asked: bool) -> "Iterator[bytes]":
    if asked:
        yield from files.load(METHODS_MODULE, b"")
    values = reading(instrument, True, True)
    phases = values["phases"]
    if not (asked or phases or instrument.measurement.fault()):
        return  # the first window is a moment away
    # One phase at a time, since a small heap has no room for all the estimates beside a record.
    count = len(phases)
    values["phases"] = map(_completed, [instrument] * count, [phases] * count, range(count), [asked] * count)
    yield from wire.json_pieces(values, dump_short, dump_float)


def _completed(instrument: "Instrument", phases: list, index: int, asked: bool) -> dict:
    phase, phases[index], meter = phases[index], None, instrument.meter
    if meter and index < meter.config.phase_count:  # a new setting may have come meanwhile
        meter.add_estimates(phase, index, not asked)
    return phase


def dump_short(value: "Any", out: "Any") -> None:
    """As json.dump, but with short floats. Few locals: a larger frame would come from the heap."""
    kind = type(value)
    if kind is float:
        dump_float(value, out)
    elif (kind is list or kind is array) and value:
        (dump_spectrum if len(value) == ORDERS else _dump_list)(value, out)
    else:
        json.dump(value, out)


def _dump_list(items: list, out: "Any") -> None:
    before = "["
    for item in items:
        out.write(before)
        before = ","
        dump_short(item, out)
    out.write("]")
