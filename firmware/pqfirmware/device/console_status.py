"""The `status` command: the meter's state, for people."""

from .. import VERSION
from . import files, readings
from .dates import format_duration, format_utc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .instrument import Instrument


def show(value: "float | None", pattern: str, scale: int = 1) -> str:
    return "-" if value is None else pattern % (value * scale)


def status(instrument: "Instrument") -> "Iterator[str]":
    config, log, clock = instrument.config, instrument.log, instrument.clock
    yield "pqmeter %s on %s, serial %s" % (VERSION, instrument.board.name, instrument.board.serial_number)
    if instrument.site_name:
        yield "site " + instrument.site_name
    yield "layout %s, nominal %g V, %d Hz" % (config.layout, config.nominal_v, config.mains_hz)
    yield "time %s, uptime %s" % (format_utc(clock.unix_s()), format_duration(clock.uptime_s))
    yield "last restart: %s (start number %d)" % (instrument.restart_cause, log.boot)
    yield from files.load(readings.METHODS_MODULE)
    reading = readings.reading(instrument, False)
    if reading["phases"]:
        yield from _reading(reading)
    else:
        yield (
            "no reading" if instrument.measurement.fault() else "no reading yet: waiting for the first cycles"
        )
    yield "overruns %d, lost frames %d" % (instrument.overruns, instrument.lost_frames)
    yield "log %d bytes" % log.used_bytes()
    if instrument.modbus:
        yield "modbus unit %d, %d requests" % (instrument.modbus.unit, instrument.modbus.requests)
    watch, unwatched = instrument.alarm, reading["unwatched"]
    if len(unwatched) < len(watch.indices):
        yield "resistance watched for a rise of %g %% above its `baseline`" % watch.rise_pct
    if unwatched and watch.rise_pct and not watch.locked:
        yield "resistance not watched in %s: no baseline, or no usable load change lately" % ", ".join(
            unwatched
        )
    for alarm in reading["alarms"]:
        yield "alarm: " + alarm["text"]
    if not reading["faults"]:
        yield "no faults"
    for text in reading["faults"]:
        yield "fault: " + text
    for text in reading["hints"]:
        yield "hint: " + text


def _reading(reading: dict) -> "Iterator[str]":
    line = "frequency " + show(reading["frequency_hz"], "%.3f Hz")
    if len(reading["phases"]) == 3:
        line += ", unbalance " + show(reading["unbalance_pct"], "%.2f %%")
    yield line + (", flags: " + " ".join(reading["flags"]) if reading["flags"] else "")
    load_number = 0
    for number, phase in enumerate(reading["phases"]):
        yield "u%d %s, THD %s, Pinst %s, Pst %s" % (
            number + 1,
            show(phase["urms_v"], "%.2f V"),
            show(phase["thd_u_pct"], "%.2f %%"),
            show(phase["pinst"], "%.2f"),
            show(phase["pst"][-1] if phase["pst"] else None, "%.2f"),
        )
        yield from _impedance(phase["impedance"])
        for load in phase["loads"]:
            load_number += 1
            yield from _load(load_number, load)
    yield "energy %d Wh imported, %d Wh exported" % (reading["imported_wh"], reading["exported_wh"])
    events = reading["events"]
    yield "events %d" % reading["event_count"] + (", last: " + event_text(events[-1]) if events else "")


def _impedance(impedance: dict) -> "Iterator[str]":
    if impedance["status"] != "ok":
        yield "  impedance waiting: %s" % impedance["reason"]
        return
    is_confirmed = impedance.get("confirmed", (impedance["method"], impedance.get("steps")) != ("step", 1))
    remark = impedance["method"] if is_confirmed else "one step, not yet confirmed"
    if impedance.get("path") == "phase":
        remark += "; the phase alone"
    yield "  impedance %s (%s)" % (_rs_and_ls(impedance, ""), remark)
    if impedance["reason"]:
        yield "    " + impedance["reason"]
    if impedance.get("neutral_rs_ohm") is not None:
        for part in ("phase", "neutral"):
            yield "    %s %s" % (part, _rs_and_ls(impedance, part + "_"))
    line = "  source %s, short-circuit current %s" % (
        show(impedance["e1_v"], "%.2f V"),
        show(impedance["short_circuit_a"], "%.0f A"),
    )
    for key, pattern in (("uncertainty_a", " +-%.0f A"), ("three_phase_a", ", across three phases %.0f A")):
        value = impedance.get("short_circuit_" + key)
        line += "" if value is None else pattern % value
    yield line


def _rs_and_ls(impedance: dict, prefix: str) -> str:
    return "Rs %s +-%s ohm, Ls %s +-%s mH" % (
        show(impedance[prefix + "rs_ohm"], "%.4f"),
        show(impedance[prefix + "rs_uncertainty_ohm"], "%.4f"),
        show(impedance[prefix + "ls_h"], "%.4f", 1000),
        show(impedance[prefix + "ls_uncertainty_h"], "%.4f", 1000),
    )


def _load(number: int, load: dict) -> "Iterator[str]":
    yield "  i%d %s, P %s, Q %s, PF %s, THD %s" % (
        number,
        show(load["irms_a"], "%.3f A"),
        show(load["p_w"], "%.1f W"),
        show(load["q_var"], "%.1f var"),
        show(load["pf"], "%.3f"),
        show(load["thd_i_pct"], "%.1f %%"),
    )
    line = "    flicker source %s, share %s" % (load["flicker_source"], show(load["flicker_share"], "%.2f"))
    yield line + (": %s" % load["flicker_reason"] if load["flicker_reason"] else "")


def event_text(event: dict) -> str:
    phases = " ".join(["L%d" % number for number in event["phases"]])
    extreme = show(event["extreme_v"], "%.1f V")
    return "%s on %s, %s, %.2f s" % (event["kind"], phases, extreme, event["duration_s"])
