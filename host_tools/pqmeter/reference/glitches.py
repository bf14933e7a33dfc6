"""Takes a recorder's dropouts and other lone spikes out of the cycle table.

A spike moves its cycle's phasor as flicker would, so the cycle before stands in for it. One that comes
with a rising current or a changed voltage is a contact's, and stays. RMS values, harmonics and Pinst keep
every sample.
"""

import numpy as np

from pqfirmware.config import Config
from pqmeter.reference.arithmetic import Precision
from pqmeter.reference.cycles import HALF_CYCLE_GAIN, HISTORY, Cycles, whole_cycle


class Glitches:
    def __init__(self, config: Config, p: Precision) -> None:
        phases = config.phase_count
        codes = [p.real(config.nominal_v) / abs(p.real(scale)) for scale in config.scales]
        self._least_spikes = [int(min(nominal / 16, 1 << 17)) for nominal in codes[:phases]]
        # A current may jitter by the least change that the impedance's fit would take.
        jitters = [int(min(each / p.real(config.max_supply_ohm) / 100, 8192)) for each in codes[phases:]]
        self._jitters = np.array([0] * phases + jitters) * (2 * HALF_CYCLE_GAIN)

    def mend(self, cycles: Cycles) -> int:
        """Returns the number of cycles replaced in this window."""
        roughness, table, mended = cycles.roughness, cycles.table, 0
        spiked = {
            cycle
            for row, least in zip(roughness, self._least_spikes, strict=True)
            if max(row) > least
            for cycle, bend in enumerate(row[2:])
            # Notches that come in every cycle are a load's.
            if bend > least and (bend > 4 * row[cycle] or bend > 4 * row[cycle + 1])
        }
        for cycle in sorted(cycle + HISTORY for cycle in spiked):
            before, now = whole_cycle(table[:, cycle - 1]), whole_cycle(table[:, cycle])
            size, phases = abs(now).sum(axis=1), len(roughness)
            changes = size - abs(before).sum(axis=1)
            changes[:phases] = abs(now - before)[:phases].sum(axis=1)
            if (changes <= size // 32 + self._jitters).all():
                table[:, cycle] = table[:, cycle - 1]
                mended += 1
        return mended
