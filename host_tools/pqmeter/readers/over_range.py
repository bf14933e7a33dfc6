"""PicoScope writes an infinity for a sample beyond its range. Such a sample is clipped, not lost."""

import numpy as np

# The samples beside a clipped peak lie at least this near the rail. Beside a glitch they may lie anywhere.
_APPROACH = 0.6


class Rails:
    """Follows a column's largest finite values, and how near they come where it goes over range."""

    def __init__(self) -> None:
        self._rails = {1: -np.inf, -1: -np.inf}
        self._sums = {1: 0.0, -1: 0.0}
        self._counts = {1: 0, -1: 0}

    def add(self, column: np.ndarray) -> None:
        for sign in self._rails:
            values = sign * column
            finite = np.abs(values) < np.finfo(np.float32).max
            self._rails[sign] = max(self._rails[sign], float(values.max(where=finite, initial=-np.inf)))
            over = values == np.inf
            beside = np.r_[values[:-1][over[1:] & finite[:-1]], values[1:][over[:-1] & finite[1:]]]
            self._sums[sign] += float(beside.sum())
            self._counts[sign] += len(beside)

    def signs(self) -> set[int]:
        """The sides on which the column is clipped."""
        live = {sign: rail for sign, rail in self._rails.items() if rail > 0}
        return {
            sign for sign, rail in live.items() if self._sums[sign] > _APPROACH * rail * self._counts[sign]
        }

    def clip(self, values: np.ndarray) -> np.ndarray:
        for sign in self.signs():
            values = np.where(values == sign * np.inf, sign * self._rails[sign], values)
        return values
