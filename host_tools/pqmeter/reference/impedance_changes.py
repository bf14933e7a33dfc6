"""Picks the rows that a window's fit takes, and measures how far each conductor's current moves in them.

Row r spans cycles r to r + 6 of the table, and has a trace of its neighbours. Two windows share OVERLAP rows,
and part where the current is quietest, so that a step is fitted whole.
"""

import numpy as np

from pqfirmware.config import Config
from pqmeter.reference.arithmetic import Array, Precision, summed, total
from pqmeter.reference.cycles import HISTORY, Cycles
from pqmeter.reference.phasors import Phasors

OVERLAP = 4
_ROW_CYCLES = 7


def conductor_currents(loads: Array, phase_count: int) -> Array:
    """[window][conductor][...] from [window][load][...]: three phases and the neutral, or the one loop."""
    site = summed(loads)[:, None]
    return np.concatenate([loads, site], axis=1) if phase_count == 3 else site


class Changes:
    def __init__(self, config: Config, p: Precision) -> None:
        self._p, self._phases = p, config.phase_count
        self._moves_a = p.zeros(4 if config.phase_count == 3 else 1, HISTORY)
        self._taken = np.ones(OVERLAP, bool)  # the shared rows that the last window took

    def follow(self, batch: list[Cycles], phasors: Phasors) -> tuple[Array, Array]:
        """For each window, 1 in the rows that it takes, and each conductor's moves summed over them."""
        count, phases = batch[0].count, self._phases
        re, im = (
            np.diff(conductor_currents(part[:, phases:], phases))
            for part in (phasors.cycle_re, phasors.cycle_im)
        )
        moves = np.sqrt(re * re + im * im)
        moves = np.concatenate([np.concatenate([self._moves_a[None], moves[:-1, :, -HISTORY:]]), moves], -1)
        self._moves_a = moves[-1, :, -HISTORY:]

        late = summed(moves[:, :phases, count + 1 :])
        unrest = late[:, 2:7] * 2 + late[:, 1:6] + late[:, 3:8] + late[:, :5] * 0.25
        taken = np.arange(OVERLAP) < unrest.argmin(axis=1)[:, None]
        rows = np.ones((len(batch), count + OVERLAP), bool)
        rows[0, :OVERLAP], rows[1:, :OVERLAP], rows[:, count:] = ~self._taken, ~taken[:-1], taken
        self._taken = taken[-1]
        for chosen, cycles in zip(rows, batch, strict=True):
            if any(cycles.spoiled):
                chosen &= np.convolve([0, *cycles.spoiled, 0], np.ones(_ROW_CYCLES + 2, int), "valid") == 0
        weights = self._p.array(rows)
        return weights, total(moves[..., 3 : count + 7] * weights[:, None])
