"""Picks the voltages and the currents that belong together, or says which options would."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

from pqmeter.errors import InputError
from pqmeter.readers.labels import CURRENT, LINE_TO_LINE, NEUTRAL, VOLTAGE, fold
from pqmeter.readers.table import printable

from .diagnosis import why_unusable
from .entries import Entry, ambiguous
from .phase_sets import PHASES, PhaseSet, Three, find_sets, place_of
from .waves import Waves

_BAYS_LISTED = 24
# An input that is not connected picks up less than this of its live neighbours' voltage.
_CROSSTALK = 0.01

_Item = TypeVar("_Item")


class Bays:
    def __init__(self, entries: list[Entry], taken: list[Entry], waves: Waves) -> None:
        self._entries, self._waves = entries, waves
        self._channels = [entry for entry in entries if not entry.is_time]
        self._taken = taken
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def voltages(self, currents: list[Entry]) -> list[Entry]:
        """`currents` are those that the options name, if any."""
        marked = self._marked(VOLTAGE)
        if own := _with_own_names(marked, "u"):
            return own
        sets = self._candidates(VOLTAGE)
        if currents and len(sets) > 1:
            sets = _nearest(sets, tuple(currents))
        if len(sets) > 1:
            problem = f"{len(sets)} sets of three phases could be the voltage"
            raise self._several(problem, sets, bool(currents))
        if sets:
            return list(sets[0].members) if len(currents) == 3 else self._connected(sets[0].members)
        unnamed = [each for each in self._sets if not each.quantity]
        found = self._single_voltages(marked)
        if len(found) == 1 and not unnamed and self._is_residual(found[0]):
            problem = (
                f"its only voltage, {found[0].title}, is the neutral's or the residual one, and no phase's; "
                f"--u {found[0].column.number} takes it all the same"
            )
        elif len(found) == 1 and not (unnamed and found[0].label.phase == NEUTRAL):
            return found
        elif not found or unnamed:
            problem = "cannot tell which column is the voltage; name it with --u, and the current with --i"
            if unnamed:
                largest, *others = sorted(unnamed, key=lambda each: -self._input_level(each.members[0]))
                options = f"--u {largest.numbers}" + (f" --i {others[0].numbers}" if len(others) == 1 else "")
                problem += f" (by their angles and sizes, try {options})"
        elif all(entry.label.phase == LINE_TO_LINE for entry in found):
            numbers = ",".join(str(entry.column.number) for entry in found[: 3 if len(found) == 3 else 1])
            problem = (
                f"ambiguous: {len(found)} columns could be the voltage (these are line to line), and power "
                f"needs it to neutral; measure the voltage alone with --u {numbers} --i none"
            )
        else:
            problem = (
                f"ambiguous: {len(found)} columns could be the voltage; "
                "choose with --u, and the current with --i"
            )
        raise ambiguous(self._entries, why_unusable(self._channels, self._waves) or problem)

    def currents(self, voltages: list[Entry]) -> list[Entry]:
        self._taken = self._taken + voltages
        marked = self._marked(CURRENT)
        own = _with_own_names(marked, "i")
        voltage_set = next((each for each in self._sets if set(voltages) <= set(each.members)), None)
        sets = [] if own else self._candidates(CURRENT)
        if len(sets) > 1:
            nearest = _nearest(sets, voltage_set.members if voltage_set else tuple(voltages))
            if len(nearest) > 1:
                chosen = [PhaseSet(tuple(voltages), VOLTAGE)]
                raise self._several(f"{len(sets)} sets of three phases could be the current", chosen, False)
            others = "; ".join(f"--i {each.numbers}" for each in sets[:_BAYS_LISTED] if each != nearest[0])
            self.notes.append(f"took the currents that are named like the voltages; the others: {others}")
            sets = nearest
        currents = list(sets[0].members) if sets else own or self._single_currents(marked)
        if voltage_set and len(currents) == 3:
            return [currents[voltage_set.members.index(entry)] for entry in voltages]
        return self._of_phases(voltages, currents)

    def _connected(self, phases: Three) -> list[Entry]:
        """On a single phase, a recorder's two idle inputs would make a dip that hides the real ones."""
        levels = [self._waves.level(entry) or 0 for entry in phases]
        dead = [each for each, level in zip(phases, levels, strict=True) if level < _CROSSTALK * max(levels)]
        if len(dead) != 2 or not all(self._waves.preview(entry.table).is_whole for entry in dead):
            return list(phases)
        self.warnings.append(
            f"{dead[0].table.source}: {dead[0].title} and {dead[1].title} never have a voltage, so one phase "
            f"is measured; if they were lost, give --u {PhaseSet(phases, VOLTAGE).numbers}"
        )
        return [entry for entry in phases if entry not in dead]

    @cached_property
    def _sets(self) -> list[PhaseSet]:
        return find_sets(self._channels, self._waves)

    def _marked(self, quantity: str) -> list[Entry]:
        free = [each for each in self._channels if each not in self._taken]
        return [each for each in free if each.label.quantity == quantity]

    def _candidates(self, quantity: str) -> list[PhaseSet]:
        """The sets that are live, less those that a relay derives from them or gets from elsewhere."""
        sets = [each for each in self._sets if each.quantity == quantity]
        sets = [each for each in sets if not set(each.members) & set(self._taken)]
        sets = _preferring(sets, lambda each: each.is_named)
        if len(sets) > 1:
            levels = {each: max(map(self._input_level, each.members)) for each in sets}
            least = _CROSSTALK * max(levels.values()) if quantity == VOLTAGE else 0
            sets = _preferring(sets, lambda each: levels[each] > least)
        sets = _preferring(sets, lambda each: "diff" not in each.place)
        sets = _preferring(sets, lambda each: each.members[0].label.phase_is_stated)
        # Ua beside `Ua remote`, but not beside Ua2.
        if all(len(each.members[0].label.stem) != 3 for each in sets):
            sets = _preferring(sets, lambda each: len(each.members[0].label.stem) == 2)
        return sets

    def _input_level(self, entry: Entry) -> float:
        return (self._waves.level(entry) or 0) * entry.label.factor * entry.column.ratio("secondary")

    def _single_voltages(self, marked: list[Entry]) -> list[Entry]:
        # Alone, Vg and Vo are the grid's and the output's. Beside other voltages they are the neutral's.
        found = _preferring(marked, lambda entry: entry.label.phase != NEUTRAL)
        found = _preferring(found, lambda entry: self._waves.level(entry) != 0)
        return _plainest(found, "u")

    def _is_residual(self, voltage: Entry) -> bool:
        label = voltage.label
        if label.phase != NEUTRAL:
            return False
        has_phases = any(not each.members[0].label.phase_is_number for each in self._candidates(CURRENT))
        return label.phase_is_stated or has_phases or bool(re.search("3[uv][0o]", fold(label.stem)))

    def _single_currents(self, marked: list[Entry]) -> list[Entry]:
        found = _plainest(_preferring(marked, lambda entry: entry.label.phase != NEUTRAL), "i")
        if len(found) <= 1 or sorted(str(entry.label.phase) for entry in found) == ["1", "2"]:
            return sorted(found, key=lambda entry: str(entry.label.phase))
        raise ambiguous(
            self._entries,
            f"ambiguous: {len(found)} columns could be the current; choose with --i, or give --i none",
        )

    def _of_phases(self, voltages: list[Entry], currents: list[Entry]) -> list[Entry]:
        """Those of the currents that belong to the voltages."""
        by_phase = {entry.label.phase: entry for entry in currents}
        phases = [entry.label.phase for entry in voltages]
        if len(voltages) == 3:
            if list(by_phase) == [NEUTRAL]:
                return []
            if len(currents) in (1, 2):
                raise ambiguous(
                    self._entries,
                    "three voltages need three currents; choose with --u and --i, or give --i none",
                )
            return [by_phase[phase] for phase in phases] if set(phases) == set(by_phase) else currents
        if len(voltages) > 1 or len(currents) < 2 or phases[0] not in by_phase:
            return currents
        if sum(each.label.quantity == VOLTAGE and each.label.phase in PHASES for each in self._entries) > 1:
            return [by_phase[phases[0]]]
        if all(entry.label.phase_is_number for entry in currents):
            return currents
        raise ambiguous(
            self._entries,
            "ambiguous: the currents seem to be of other phases than the voltage; choose with --i",
        )

    def _several(self, problem: str, voltages: list[PhaseSet], has_currents: bool) -> InputError:
        """Each current goes with the voltage that is named most like it. Their names are given to check."""
        if cause := why_unusable(self._channels, self._waves):
            return ambiguous(self._entries, cause)
        options = {}
        for current in [] if has_currents else self._candidates(CURRENT):
            shared = {each: len(each.place & current.place) for each in voltages}
            most = max(shared.values())
            likest = [each for each in voltages if shared[each] == most]
            first = current.members[0].column.number
            before = [each for each in likest if each.members[0].column.number < first]
            voltage = before[-1] if before and most else likest[0]
            options[f"--u {voltage.numbers} --i {current.numbers}"] = (voltage, current)
        paired = [pair[0] for pair in options.values()]
        alone = "" if has_currents else " --i none"
        lines = {option: " with ".join(map(_title, pair)) for option, pair in options.items()}
        lines |= {f"--u {each.numbers}{alone}": _title(each) for each in voltages if each not in paired}
        listed = "; ".join(f"{option} ({names})" for option, names in list(lines.items())[:_BAYS_LISTED])
        more = f"; and {len(lines) - _BAYS_LISTED} more" if len(lines) > _BAYS_LISTED else ""
        return InputError(
            f"{voltages[0].members[0].table.source}: ambiguous: {problem}; choose: {listed}{more}"
        )


def _title(phases: PhaseSet) -> str:
    return f'"{printable(" ".join(phases.members[0].column.name.split()), 40)}"'


def _preferring(items: list[_Item], is_better: Callable[[_Item], object]) -> list[_Item]:
    return [item for item in items if is_better(item)] or items if len(items) > 1 else items


def _with_own_names(marked: list[Entry], letter: str) -> list[Entry]:
    """The columns that have pqmeter's own names. In capitals, U1 and U2 may be sequence components."""
    own = [each for each in marked if re.fullmatch(f"{letter}[123]?", each.label.stem)]
    own.sort(key=lambda each: each.label.stem)
    allowed = [[letter], [f"{letter}1"], [f"{letter}{phase}" for phase in PHASES], ["i1", "i2"]]
    return own if [each.label.stem for each in own] in allowed else []


def _plainest(found: list[Entry], letter: str) -> list[Entry]:
    found = _preferring(found, lambda entry: re.fullmatch(f"{letter}[123]?", fold(entry.label.stem)))
    found = _preferring(found, lambda entry: entry.label.phase_is_stated and entry.label.phase in PHASES)
    found = _preferring(found, lambda entry: entry.label.by_name)
    return _preferring(found, lambda entry: entry.label.phase != LINE_TO_LINE)


def _nearest(sets: Sequence[PhaseSet], others: Three) -> list[PhaseSet]:
    """The sets whose names share most with those columns'. A number alone may count anything."""
    place = place_of(others)
    shared = {each: each.place & place for each in sets}
    scores = {each: len(words) * any(not word.isdigit() for word in words) for each, words in shared.items()}
    return [each for each in sets if scores[each] == max(scores.values())]
