"""Urms(1/2) as the event detectors take it.

Voltages become integer levels, in millionths of the nominal voltage, which compare and add exactly. Going
through a window value by value is slow on a board, so the detectors first try its extremes.
"""

from .arrays import new_row, truncated

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class HalfCycles:
    """The levels of one window, for each phase."""

    def __init__(self, phase_count: int, count: int) -> None:
        self.lows = [0] * phase_count
        self.highs = [0] * phase_count
        self._levels: list[Any] = [new_row(count) for _ in range(phase_count)]
        self.phases: Any = None  # the Window's, which hold until the next
        self.start_frame = self.frames = self.count = self.flags = 0
        self.fresh = False  # the first window after a start or a gap

    def load(self, phase: int, levels: "Any") -> None:
        """Take an array of floats."""
        levels = levels if len(levels) == self.count else levels[: self.count]
        row = self._levels[phase] = truncated(levels, self._levels[phase])
        if self.fresh:
            row[0] = row[1]  # the first value is made up in part
        self.lows[phase], self.highs[phase] = min(row), max(row)

    def levels(self, phase: int) -> "list[int]":
        return self._levels[phase]

    def extremes(self, phase: int, first: int, end: int) -> "tuple[int, int]":
        if end - first == self.count:
            return self.lows[phase], self.highs[phase]
        levels = self.levels(phase)[first:end]
        return min(levels), max(levels)

    def end_frame(self, half: int) -> int:
        return self.start_frame + self.frames * (half + 1) // self.count

    def crossing_frame(self, half: int, phase: int) -> int:
        """The end of the cycle that a level of the last window spans."""
        lags = self.phases[phase].half_cycle_lags
        lag = 0 if lags is None else int(lags[half]) * self.frames // (120 * self.count)
        return max(self.end_frame(half) - lag, self.start_frame if self.fresh else 0)


class Episode:
    """A voltage event that is under way."""

    def __init__(self, kind: str, start_frame: int, extreme: int, cut_start: bool) -> None:
        self.kind = kind
        self.start_frame = start_frame
        self.extreme = extreme
        self.cut_start = cut_start
        self.phases = 0  # bit mask
        self.flags = 0
        self.half_cycles = 0
        self.interrupted_half_cycles = 0
        self.du_max: int | None = None
        self.du_ss: int | None = None
        self.source: tuple | None = None  # and the reason for none
        self.source_final = False
