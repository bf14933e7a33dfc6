"""The resistance alarm on simulated streets: with a contact that comes loose, and with none."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from pqfirmware.config import RATE_HZ, Config
from pqfirmware.findings.resistance_alarm import ResistanceAlarm
from pqmeter.grid import streets
from pqmeter.grid.loads import Controlled, Passive
from pqmeter.grid.streets import Street
from pqmeter.grid.streets.modulations import Ramps
from pqmeter.grid.timing import Switching, toggle_times_s
from pqmeter.reference import Chain
from pqmeter.validation.quick_street import QuickMeter, cycle_table

RISE = 0.5
# Before the rise and after it. Ramps tell little each, so their baseline takes longer too.
STEPS_S, RAMPS_S = (60, 30), (180, 120)
RUN_MINUTES = 3  # then come a gap, and new dice
SPELL_MINUTES = 18
SPELLS = ("busy", "idle", "busy", "one load", "restart", "one load", "busy", "idle", "busy")
STREET_MINUTES = SPELL_MINUTES * (len(SPELLS) - 1)
STANDBY_W = 200


class Watch:
    """A meter's alarm at its default setting. It outlasts the meter's restarts."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.now_s = 0
        self.raised: list[tuple[int, str]] = []  # the second and the text of each
        self.watched_s = 0  # with every conductor watched
        self.alarm = ResistanceAlarm(self._note)
        self.alarm.rise_pct = 25

    def _note(self, _kind: str, text: str) -> None:
        if text.startswith("raised"):
            self.raised.append((self.now_s, text))

    def follow(self, meter: Chain | QuickMeter, seconds: Iterable[None]) -> None:
        """`seconds` feeds the meter. The rest is as the firmware does it."""
        for _ in seconds:
            self.now_s += 1
            self.alarm.watch(meter, self._config, self.now_s)
            self.watched_s += not self.alarm.unwatched()


def fed(chain: Chain, frames: np.ndarray) -> Iterator[None]:
    for first in range(0, len(frames), RATE_HZ):
        block = frames[first : first + RATE_HZ]
        chain.feed(block, len(block))
        yield


def at_another_time(street: Street, number: int) -> Street:
    """The same network and loads, with other dice for every switching, cloud and noise."""

    def reseeded(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(reseeded, part))
        if not is_dataclass(part) or isinstance(part, type):
            return part
        values = {field.name: reseeded(getattr(part, field.name)) for field in fields(part) if field.init}
        if "seed" in values:
            values["seed"] += 1000 * number
        return replace(part, **values)

    return reseeded(street)


def with_loose_contact(street: Street, frames: np.ndarray, path: str, part: float, at_s: float) -> np.ndarray:
    """From `at_s` on, the resistance of the "loop", L1's "phase" or the "neutral" is higher by `part`."""
    config = street.config()
    phases = config.phase_count
    currents_a = frames[round(at_s * RATE_HZ) :, phases:] * np.array(config.scales[phases:])
    current_a = currents_a[:, 0] if path == "phase" else currents_a.sum(axis=1)
    drop_codes = np.rint(part * street.ohm(path).real * current_a / config.scales[0]).astype(np.int16)
    changed = frames.copy()
    changed[round(at_s * RATE_HZ) :, : phases if path == "neutral" else 1] -= drop_codes[:, None]
    return changed


def paths_of(street: Street) -> list[str]:
    """Those that the street's loads show."""
    return ["loop"] if street.layout != "3u3i" else ["phase", "neutral"] if street.loads else ["phase"]


def _ramps_of(street: Street) -> Ramps | None:
    modulations = (load.modulation for load in street.loads if isinstance(load, Controlled))
    return next((each for each in modulations if isinstance(each, Ramps)), None)


def load_changes(street: Street, path: str, start_s: float, end_s: float) -> int:
    """How often a load whose current takes that path was switched, or began a ramp."""
    loads = [load for load in street.loads if path != "phase" or load.channel == 0]
    loads += street.balanced if path == "phase" else ()
    schedules = [load.schedule for load in loads]
    if ramps := _ramps_of(street):
        schedules.append(Switching(ramps.mean_s, ramps.seed))
    return sum(len(toggle_times_s(schedule, start_s, end_s)) for schedule in schedules)


@dataclass(frozen=True)
class Rise:
    """What became of a loose contact. `seconds`, `changes` and `error` are None if it was not found."""

    kind: str
    seed: int
    path: str
    seconds: int | None
    changes: int | None
    error: float | None  # of the resistance that the alarm gives, as a part of the true one
    wrong_alarms: int  # before the rise, or of another conductor
    # Just before the rise: the quick street's uncertainty of Rs over the full one's, if both give one.
    quick_ratio: float | None


def rises(kind: str, seed: int) -> list[Rise]:
    """From the ADC's frames, through the whole chain."""
    street = streets.street(kind, seed)
    config, (before_s, after_s) = street.config(), RAMPS_S if _ramps_of(street) else STEPS_S
    frames, quick, outcomes = street.frames(before_s + after_s), QuickMeter(config), []
    list(quick.run(cycle_table(street, before_s)))
    for path in paths_of(street):
        changed = with_loose_contact(street, frames, path, RISE, before_s)
        watch, chain = Watch(config), Chain(config, lambda window: None, "float32")
        watch.follow(chain, fed(chain, changed[: before_s * RATE_HZ]))
        quick_ohm, full_ohm = (each.impedance(0)["rs_uncertainty_ohm"] for each in (quick, chain))
        watch.follow(chain, fed(chain, changed[before_s * RATE_HZ :]))
        start = "raised: neutral" if path == "neutral" else f"raised: L1 {path}"
        right_s = [at_s for at_s, text in watch.raised if at_s > before_s and text.startswith(start)]
        seconds = changes = error = None
        if right_s:
            seconds, changes = right_s[0] - before_s, load_changes(street, path, before_s, right_s[0])
            shown_ohm = next(each["rs_ohm"] for each in watch.alarm.standing() if each["path"] == path)
            error = abs(shown_ohm / ((1 + RISE) * street.ohm(path).real) - 1)
        ratio = float(quick_ohm / full_ohm) if quick_ohm and full_ohm else None
        wrong = len(watch.raised) - len(right_s)
        outcomes.append(Rise(kind, seed, path, seconds, changes, error, wrong, ratio))
    return outcomes


@dataclass(frozen=True)
class Unchanged:
    kind: str
    seed: int
    minutes: int
    watched_minutes: float
    changes: int
    alarms: list[tuple[int, str]]


def _during(spell: str, street: Street) -> Street:
    if spell == "idle":
        return replace(street, loads=(Passive(STANDBY_W),), balanced=())
    if spell == "one load":  # of a time switch's two, this is the one in step with a neighbour
        return replace(street, loads=street.loads[:1], balanced=() if street.loads else street.balanced[:1])
    return street


def unchanged(kind: str, seed: int, minutes: int = STREET_MINUTES) -> Unchanged:
    """A street through all the SPELLS, by the quick way. In fewer minutes, each spell is shorter."""
    street = streets.street(kind, seed)
    config, spell_s = street.config(), 60 * minutes // (len(SPELLS) - 1)
    watch, meter, changes = Watch(config), QuickMeter(config), 0
    for spell in SPELLS:
        if spell == "restart":
            meter = QuickMeter(config)
            continue
        for start_s in range(0, spell_s, 60 * RUN_MINUTES):
            now = at_another_time(_during(spell, street), watch.now_s)
            run_s = min(60 * RUN_MINUTES, spell_s - start_s)
            watch.follow(meter, meter.run(cycle_table(now, run_s)))
            changes += load_changes(now, "neutral" if now.loads else "phase", 0, run_s)
    return Unchanged(kind, seed, watch.now_s // 60, watch.watched_s / 60, changes, watch.raised)
