"""Joins the stretches of a record that was written at several rates, or with pauses."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pqmeter.errors import InputError
from pqmeter.readers.table import Stretch, Table

from . import mains
from .timebase import MAX_GAPS, Run, Timebase
from .uneven import EvenTable

_STRETCHES_NAMED = 3


def join_stretches(
    table: Table, indexes: Sequence[int], voltage: int, warnings: list[str]
) -> tuple[Table, Timebase]:
    """`voltage` is the column that shows which stretches hold waveforms."""
    fastest_hz = max(each.rate_hz for each in table.stretches)
    kept = [
        each for each in table.stretches if each.rate_hz > 0.9 * fastest_hz or _is_wave(table, voltage, each)
    ]
    groups = _in_order(kept)
    if len(groups) > MAX_GAPS:
        raise InputError(f"{table.source}: its sample rates leave more than the limit of {MAX_GAPS} gaps")
    spans = [(group[0].row, group[-1].row + group[-1].count) for group in groups]
    if len(kept) < len(table.stretches):
        used = " and ".join(f"{start + 1} to {stop}" for start, stop in spans[:_STRETCHES_NAMED])
        slow_hz = max(each.rate_hz for each in set(table.stretches) - set(kept))
        warnings.append(
            f"{table.source} holds no waveform where it was written at {slow_hz:.7g} S/s; only samples {used}"
            f"{' and the like' * (len(spans) > _STRETCHES_NAMED)} are used"
        )
    first_s = kept[0].start_s
    if all(each.rate_hz == fastest_hz for each in kept):
        runs = [
            Run(start, stop - start, round((group[0].start_s - first_s) * fastest_hz))
            for group, (start, stop) in zip(groups, spans, strict=True)
        ]
        return table, Timebase(fastest_hz, runs, first_s)

    placed = np.array([(each.row, each.start_s, each.rate_hz) for group in groups for each in group])

    def stamps(start: int, stop: int) -> np.ndarray:
        rows = np.arange(start, stop)
        first_rows, starts_s, rates_hz = placed[np.searchsorted(placed[:, 0], rows, "right") - 1].T
        return starts_s + (rows - first_rows) / rates_hz

    even = EvenTable(table, indexes, stamps, spans)
    return even, even.timebase


def _is_wave(table: Table, voltage: int, stretch: Stretch) -> bool:
    """Between faults, a recorder writes one RMS value a cycle or so. A dead voltage counts as a waveform."""
    if stretch.rate_hz < mains.LOWEST_RATE_HZ:
        return False
    rows = min(stretch.count, round(mains.EXCERPT_S * stretch.rate_hz), 1 << 16)
    values = table.read(voltage, stretch.row, stretch.row + rows).astype(float)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    if rows < stretch.rate_hz * mains.SHORTEST_S:
        return True
    tone = mains.strongest_tone(values, stretch.rate_hz)
    is_slow_tone = tone.purity > 0.9 and tone.frequency_hz < 0.5 * mains.LOWEST_HZ
    is_dead = np.abs(values).max() <= 0.02 * table.columns[voltage].full_scale
    return is_dead or not (is_slow_tone or mains.is_steady(values))


def _in_order(stretches: list[Stretch]) -> list[list[Stretch]]:
    """Groups with no break in them. One whose stamps go back in time is put after the one before it."""
    groups, delay_s = [[stretches[0]]], 0.0
    for before, stretch in pairwise(stretches):
        pause_s = stretch.start_s - before.start_s - before.count / before.rate_hz
        # Devices differ on which of two rates spaces the samples where they meet.
        slack_s = 0.5 / max(stretch.rate_hz, before.rate_hz) + abs(1 / stretch.rate_hz - 1 / before.rate_hz)
        is_joined = abs(pause_s) < slack_s and pause_s > -1 / before.rate_hz
        if not is_joined and pause_s < 0:
            delay_s -= pause_s
        if not is_joined or stretch.row != before.row + before.count:
            groups.append([])
        groups[-1].append(replace(stretch, start_s=stretch.start_s + delay_s))
    return groups
