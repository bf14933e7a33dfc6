"""Aggregation of windows over time (IEC 61000-4-30): the root of the mean square, and the mean of powers."""

import math
from array import array

from ..config import Config
from ..window import UNLOCKED, Window
from .arrays import square_roots

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Places in the list of sums. Each sum is of value * seconds; the *_TIME places hold the seconds.
_TIME = 0
_LOCKED_TIME = 1
_FREQUENCY_TIME = 2
_FREQUENCY = 3
_UNBALANCE_TIME = 4
_UNBALANCE = 5
_ZERO_UNBALANCE = 6
_SPECTRA = 7  # locked windows, a short one counting for less
_SQUARES = 8  # one for each channel, and then the powers of each load
_LOCKED_POWERS = ("q_var", "pw_w", "pr_w", "pa_w")
_POWERS_PER_LOAD = 1 + len(_LOCKED_POWERS)


class Aggregate:
    """Windows weighted by their duration. An unlocked window adds to the RMS values and P only."""

    def __init__(self, config: Config, real: "Any") -> None:
        self._config = config
        self._real = real
        self._first_power = _SQUARES + len(config.channels)
        self._harmonics: list[Any] = [None] * len(config.channels)
        self.clear()

    def clear(self) -> None:
        self.start_frame: int | None = None
        self.flags = 0
        self._sums = [self._real(0)] * (self._first_power + _POWERS_PER_LOAD * self._config.load_count)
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
        channel, place = 0, self._first_power
        # Spectra are weighted by cycles, which spares a whole window a product of arrays.
        cycles = self._config.cycles_per_window
        weight = 1 if window.cycles == cycles else self._real(window.cycles) / cycles
        for phase in window.phases:
            sums[_SQUARES + channel] += phase.urms_v * phase.urms_v * seconds
            if locked:
                self._add_spectrum(channel, phase.harmonic_squares, weight, phase.thd_u_pct is not None)
            channel += 1
        for load in window.loads:
            sums[_SQUARES + channel] += load.irms_a * load.irms_a * seconds
            sums[place] += load.p_w * seconds
            if locked:
                self._add_spectrum(channel, load.harmonic_squares, weight, load.thd_i_pct is not None)
                sums[place + 1] += load.q_var * seconds
                sums[place + 2] += load.pw_w * seconds
                sums[place + 3] += load.pr_w * seconds
                sums[place + 4] += load.pa_w * seconds
            channel += 1
            place += _POWERS_PER_LOAD
        if not locked:
            return
        sums[_LOCKED_TIME] += seconds
        sums[_SPECTRA] += weight
        if window.frequency_hz is not None:
            sums[_FREQUENCY_TIME] += seconds
            # The small deviation keeps its digits in a float32 sum; the frequency itself would not.
            sums[_FREQUENCY] += (window.frequency_hz - self._config.mains_hz) * seconds
        negative, zero = window.unbalance_pct, window.zero_unbalance_pct
        if negative is not None and zero is not None:
            sums[_UNBALANCE_TIME] += seconds
            sums[_UNBALANCE] += negative * negative * seconds
            sums[_ZERO_UNBALANCE] += zero * zero * seconds

    def merge(self, other: "Aggregate") -> None:
        """Add a shorter interval. Summing in stages keeps float32's rounding small."""
        self.note(other.start_frame, other.flags)
        for place, value in enumerate(other._sums):
            self._sums[place] += value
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
        frequency_s, unbalance_s = sums[_FREQUENCY_TIME], sums[_UNBALANCE_TIME]
        phases = []
        for index in range(config.phase_count):
            phase = self._channel(index, "urms_v", "thd_u_pct", "harmonics_v")
            phase["loads"] = [self._load(load, phase["urms_v"]) for load in config.loads_of(index)]
            phases.append(phase)
        return {
            "frequency_hz": float(sums[_FREQUENCY] / frequency_s + config.mains_hz) if frequency_s else None,
            "unbalance_pct": self._root(sums[_UNBALANCE], unbalance_s),
            "zero_unbalance_pct": self._root(sums[_ZERO_UNBALANCE], unbalance_s),
            "phases": phases,
        }

    def _root(self, square: "Any", divisor: "Any") -> "float | None":
        return float(self._real(math.sqrt(square / divisor))) if divisor else None

    def _channel(self, channel: int, rms_key: str, thd_key: str, harmonics_key: str) -> dict:
        squares, spectra, real = self._harmonics[channel], self._sums[_SPECTRA], self._real
        thd_pct = None
        if self._thd_known >> channel & 1:
            distortion = real(0)
            for square in squares[1:].tolist():
                distortion += square
            thd_pct = self._root(distortion * 10000, real(squares[0]))
        return {
            rms_key: self._root(self._sums[_SQUARES + channel], self._sums[_TIME]),
            thd_key: thd_pct,
            harmonics_key: roots(squares / spectra) if spectra else None,
        }

    def _load(self, index: int, urms_v: "float | None") -> dict:
        sums, place = self._sums, self._first_power + _POWERS_PER_LOAD * index
        load = self._channel(self._config.phase_count + index, "irms_a", "thd_i_pct", "harmonics_a")
        load["p_w"] = float(sums[place] / sums[_TIME]) if sums[_TIME] else None
        load["s_va"], load["pf"] = apparent_power(urms_v, load["irms_a"], load["p_w"], self._real)
        for key in _LOCKED_POWERS:
            place += 1
            load[key] = float(sums[place] / sums[_LOCKED_TIME]) if sums[_LOCKED_TIME] else None
        return load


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
