"""The commands that concern the site as a whole: `baseline` and `new-site`."""

from ..findings.resistance_alarm import DOUBT, WATCHED, title

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .instrument import Instrument

# The others describe the meter's own sensors and wiring, or must be checked against them.
_SITE_SETTINGS = ("site_name", "generating", "impedance")


def baseline(instrument: "Instrument", word: "str | None") -> "Iterator[str | None]":
    alarm = instrument.alarm
    if word:
        if word != "accept":
            raise ValueError("usage: baseline [accept]")
        instrument.new_baseline("a new baseline was accepted")
        for _ in range(2 * instrument.config.phase_count):
            instrument.watch_resistance()
        while instrument.writing():
            yield None
        if alarm.problem:
            raise ValueError(alarm.problem)
    ohms = alarm.ohms
    for index in range(WATCHED):
        if ohms[DOUBT + index]:
            yield "%s %.4f +-%.4f ohm" % (title(index), ohms[index], ohms[DOUBT + index])
    if not alarm.rise_pct:
        yield "nothing is watched: alarm_rise_pct is off"
    elif not any(ohms):
        yield alarm.problem or "no baseline yet: it is the first impedance that is confirmed"
    for standing in alarm.standing():
        yield "alarm: " + standing["text"]


def new_site(instrument: "Instrument", word: "str | None") -> "Iterator[str | None]":
    log = instrument.log
    if word != "confirm":
        if word:
            raise ValueError("usage: new-site [confirm]")
        yield "this erases the log (%d bytes), the energy counters and the baseline," % log.used_bytes()
        yield "and resets %s; `pqmeter log` saves the log first" % ", ".join(_SITE_SETTINGS)
        yield "nothing has changed yet: to go on, type `new-site confirm`"
        return
    while instrument.writing():
        yield None
    for key in _SITE_SETTINGS:
        if instrument.settings.text(key) != instrument.settings.default(key):
            instrument.change(key, "default")
    instrument.new_baseline("a new site")
    instrument.measurement.discard()
    for _ in log.erase():  # in one go, since nothing is measured now
        instrument.board.feed_watchdog()
    problem = log.used_bytes() and "the log is not erased: %s" % log.problem
    instrument.note("setting", "started afresh at a new site")
    while instrument.writing() or instrument.measurement.start_at_s == 0:
        yield None
    if problem or instrument.settings_problem() or instrument.alarm.problem:
        raise ValueError(problem or instrument.settings_problem() or instrument.alarm.problem)
    yield "started afresh; the ratios, the calibration and the other settings are kept"
    yield from instrument.restart_if_unbuilt()
