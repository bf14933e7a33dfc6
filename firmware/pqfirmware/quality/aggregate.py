"""Aggregation of windows over time (IEC 61000-4-30): the root of the mean square, and the mean of powers."""

import math
from array import array

from ..config import ORDERS, Config
from ..quantities import HIGHEST, LOAD_RULES, LOCKED, MEAN, OPTIONAL, OWN, PHASE_RULES, RMS, SITE_RULES
from ..window import UNLOCKED, Window
from .arrays import SINGLE_PRECISION, square_roots, zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Places in the list of sums. Each sum is of value * seconds; the *_TIME places hold the seconds.
_TIME = 0
_LOCKED_TIME = 1
_FREQUENCY_TIME = 2
_FREQUENCY = 3
_SPECTRA = 4  # locked windows, a short one counting for less
_QUANTITIES = 5  # the site's, each phase's and each load's. An optional one is followed by its own seconds


class Aggregate:
    """Windows weighted by their duration, by the rules in quantities.py."""

    def __init__(self, config: Config, real: "Any", in_use: bool = False) -> None:
        self._config = config
        self._real = real
        # The rule of each place.
        self._rules = bytearray(_QUANTITIES)
        for _, rule in SITE_RULES + PHASE_RULES * config.phase_count + LOAD_RULES * config.load_count:
            if not rule & OWN:
                self._rules.extend(bytes([rule, 0] if rule & OPTIONAL else [rule]))
        self._harmonics: list[Any] = [zeros(ORDERS) if zeros and in_use else None for _ in config.channels]
        self._sums: Any = array("f") if SINGLE_PRECISION else []  # an array takes a fifth of the room
        self.clear()

    def clear(self) -> None:
        self.start_frame: int | None = None
        self.flags = 0
        sums = [self._real(0)] * len(self._rules)
        self._sums[:] = array("f", sums) if SINGLE_PRECISION else sums
        self._thd_known = 0  # bit k: channel k had enough of a fundamental in some window
        for squares in self._harmonics:
            if squares is not None:
                squares *= 0

    @property
    def duration_s(self) -> float:
        return float(self._sums[_TIME])

    def note(self, start_frame: "int | None", flags: int) -> None:
        """Take the time and the flags of a window, but none of its values."""
        if self.start_frame is None:
            self.start_frame = start_frame
        self.flags |= flags

    def add(self, window: Window, flags: int) -> None:
        self.note(window.start_frame, flags)
        sums, seconds, locked = self._sums, window.duration_s, not flags & UNLOCKED
        sums[_TIME] += seconds
        # Spectra are weighted by cycles, which spares a whole window a product of arrays.
        # A short window has single lines and no subgroups, so it counts only until there is a whole one.
        cycles = self._config.cycles_per_window
        weight = (
            1 if window.cycles == cycles else self._real(window.cycles) / cycles if sums[_SPECTRA] < 1 else 0
        )
        self._add_values(window, seconds, 0 if locked else LOCKED)
        if not locked:
            return
        channel = 0
        for phase in window.phases:
            self._add_spectrum(channel, phase.harmonic_squares, weight, phase.thd_u_pct is not None)
            channel += 1
        for load in window.loads:
            self._add_spectrum(channel, load.harmonic_squares, weight, load.thd_i_pct is not None)
            channel += 1
        sums[_LOCKED_TIME] += seconds
        sums[_SPECTRA] += weight
        if window.frequency_hz is not None:
            sums[_FREQUENCY_TIME] += seconds
            # The small deviation keeps its digits in a float32 sum; the frequency itself would not.
            sums[_FREQUENCY] += (window.frequency_hz - self._config.mains_hz) * seconds

    def _add_values(self, window: Window, seconds: "Any", unusable: int) -> None:
        # In one call: on a board, each call of a function with this many locals searches the heap.
        sums, place, rules, get = self._sums, _QUANTITIES, SITE_RULES, getattr
        values: Any
        for values in [window] + window.phases + window.loads:
            for key, rule in rules:
                if rule & OWN:
                    continue
                value = None if rule & unusable else get(values, key)
                if value is not None:
                    if rule & MEAN:
                        sums[place] += value * seconds
                    elif rule & RMS:
                        sums[place] += value * value * seconds
                    elif value > sums[place]:
                        sums[place] = value
                    if rule & OPTIONAL:
                        sums[place + 1] += seconds
                place += 2 if rule & OPTIONAL else 1
            if values is window or values is window.phases[-1]:
                rules = PHASE_RULES if values is window else LOAD_RULES

    def merge(self, other: "Aggregate") -> None:
        """Add a shorter interval. Summing in stages keeps float32's rounding small."""
        self.note(other.start_frame, other.flags)
        for place, value in enumerate(other._sums):
            mine = self._sums[place]
            self._sums[place] = max(mine, value) if self._rules[place] & HIGHEST else mine + value
        for channel, squares in enumerate(other._harmonics):
            if squares is not None:
                self._add_spectrum(channel, squares, 1, other._thd_known >> channel & 1)

    def _add_spectrum(self, channel: int, squares: "Any", weight: "Any", thd_known: int) -> None:
        if weight != 1:
            squares = squares * weight
        if self._harmonics[channel] is None:
            self._harmonics[channel] = squares.copy()
        else:
            self._harmonics[channel] += squares
        if thd_known:
            self._thd_known |= 1 << channel

    def values(self) -> dict:
        """In the shape of `analyze --json`, with harmonics as arrays. What no window could tell is None."""
        sums, config = self._sums, self._config
        frequency_s = sums[_FREQUENCY_TIME]
        site: dict = {
            "frequency_hz": float(sums[_FREQUENCY] / frequency_s + config.mains_hz) if frequency_s else None
        }
        place = self._fill(site, _QUANTITIES, SITE_RULES)
        site["phases"] = phases = []
        for index in range(config.phase_count):
            phases.append(self._spectrum(index, "thd_u_pct", "harmonics_v"))
            phases[index]["loads"] = []
            place = self._fill(phases[index], place, PHASE_RULES)
        for index in range(config.load_count):
            phase = phases[index % config.phase_count]
            load = self._spectrum(config.phase_count + index, "thd_i_pct", "harmonics_a")
            place = self._fill(load, place, LOAD_RULES)
            load["s_va"], load["pf"] = apparent_power(
                phase["urms_v"], load["irms_a"], load["p_w"], self._real
            )
            phase["loads"].append(load)
        return site

    def _fill(self, values: dict, place: int, rules: tuple) -> int:
        """Returns the place after theirs."""
        sums = self._sums
        for key, rule in rules:
            if rule & OWN:
                continue
            total = sums[place]
            seconds = sums[place + 1 if rule & OPTIONAL else _LOCKED_TIME if rule & LOCKED else _TIME]
            if rule & RMS:
                values[key] = self._root(total, seconds)
            else:
                values[key] = float(total / seconds if rule & MEAN else total) if seconds else None
            place += 2 if rule & OPTIONAL else 1
        return place

    def _root(self, square: "Any", divisor: "Any") -> "float | None":
        return float(self._real(math.sqrt(square / divisor))) if divisor else None

    def _spectrum(self, channel: int, thd_key: str, harmonics_key: str) -> dict:
        squares, spectra, real = self._harmonics[channel], self._sums[_SPECTRA], self._real
        thd_pct = None
        if self._thd_known >> channel & 1:
            distortion = real(0)
            for square in squares[1:].tolist():
                distortion += square
            thd_pct = self._root(distortion * 10000, real(squares[0]))
        return {thd_key: thd_pct, harmonics_key: roots(squares / spectra) if spectra else None}


def roots(squares: "Any") -> "array[float]":
    """Square roots, rounded to the width of `squares`. On a board a list would take five times the room."""
    return array("f" if squares.itemsize == 4 else "d", square_roots(squares).tobytes())


def apparent_power(
    urms_v: "Any", irms_a: "Any", p_w: "Any", real: "Any"
) -> "tuple[float | None, float | None]":
    """S and the power factor, which has the sign of P."""
    if p_w is None:
        return None, None
    s_va = real(urms_v) * irms_a
    return float(s_va), max(-1.0, min(1.0, float(p_w / s_va))) if s_va else None  # rounding can pass 1
