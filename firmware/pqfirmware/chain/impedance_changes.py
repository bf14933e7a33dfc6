"""Picks the rows that a window's fit takes, and measures how far each conductor's current moves in them.

Row r spans cycles r to r + 6 of the table, and has a trace of its neighbours. Two windows share OVERLAP rows,
and part where the current is quietest, so that a step is fitted whole.
"""

from ulab import numpy as np

from ..arrays.routine import Routines
from ..config import Config
from .arithmetic import elements, size, summed
from .cycles import HISTORY, CycleGatherer
from .phasors import IM, RE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

OVERLAP = 4
_ROW_CYCLES = 7


def _choose(
    xp: "Any",
    clean: np.ndarray,
    taken: np.ndarray,
    rows: np.ndarray,
    moves: np.ndarray,
    swings: np.ndarray,
    *loads: np.ndarray,
) -> None:
    """`taken` is 1 for the shared rows that the earlier of two windows takes."""
    count, total = len(rows) - OVERLAP, summed(loads)
    moves[:, :HISTORY] = moves[:, count:]
    for conductor, current in enumerate(loads + (total,) if len(moves) > 1 else (total,)):
        change = current[:, 1:] - current[:, :-1]
        moves[conductor, HISTORY:] = size(xp, change[RE], change[IM])
    late = summed([moves[phase, count + 1 :] for phase in range(min(len(moves), 3))])
    unrest = late[2:7] * 2 + late[1:6] + late[3:8] + late[:5] * 0.25
    rows[:OVERLAP], rows[OVERLAP:count] = taken * -1 + 1, 1.0
    taken[:] = (unrest[:OVERLAP] > xp.lowest(unrest)) * 1.0
    for row in range(1, OVERLAP):
        taken[row] = taken[row] * taken[row - 1]
    rows[count:] = taken
    rows[:] = rows * clean
    swings[:] = xp.dot(moves[:, 3 : count + 7], rows)


class Changes:
    def __init__(self, config: Config, loads: list, routines: Routines) -> None:
        """`loads` are the currents' Phasors."""
        count, conductors = config.cycles_per_window, 4 if config.phase_count == 3 else 1
        self.rows, clean = np.zeros(count + OVERLAP), np.zeros(count + OVERLAP)
        self._clean, self.spoiled = elements(clean), True
        moves_a, self._swings_a = np.zeros((conductors, HISTORY + count)), np.zeros(conductors)
        buffers = clean, np.ones(OVERLAP), self.rows, moves_a, self._swings_a
        self._choose = routines.make(_choose, buffers + tuple(load.cycles for load in loads))

    def update(self, gatherer: CycleGatherer) -> list:
        """Returns the length of each conductor's path through the rows, in amperes."""
        spoiled = gatherer.spoiled
        is_spoiled = any(spoiled)
        if is_spoiled or self.spoiled:
            for row in range(len(self._clean)):
                self._clean[row] = 0 if any(spoiled[max(row - 1, 0) : row + _ROW_CYCLES + 1]) else 1
        self.spoiled = is_spoiled
        self._choose.run()
        return self._swings_a.tolist()
