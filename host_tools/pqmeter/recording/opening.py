"""The first cycles of a recording. In a fault record they are the part before the fault."""

from dataclasses import dataclass

import numpy as np

from . import mains
from .scan import Scan

_LONGEST_S = 1.0
# How far a cycle's phasors may lie from the first one's in size, and turn from the one before.
_STEADY_SIZE = 0.02
_STEADY_TURN_RAD = 0.01
_BALANCED = 0.9


@dataclass(frozen=True)
class Opening:
    level_v: float | None = None  # if the live phases are alike
    frequency_hz: float | None = None  # if it lasts for three cycles


def find_opening(scan: Scan, start_hz: float, live: np.ndarray, least_v: float) -> Opening:
    """`live` marks the phases that have a voltage at some time. One below `least_v` is not the mains'."""
    signals, segment = scan.signals, scan.segments[0]
    scales = np.abs([[channel.scale] for channel in signals.channels[: signals.voltage_count]])
    excerpt = signals.part(segment, 0, round(_LONGEST_S * signals.rate_hz))
    values_v = (signals.read(excerpt)[: signals.voltage_count] * scales)[live]
    period = signals.rate_hz / start_hz
    # One-cycle values, every half cycle.
    edges = np.arange(0, excerpt.count + 1e-6, period / 2)
    if len(edges) < 4:
        return Opening()
    values_v -= _cycle_means(values_v, edges)[:, :1]
    carrier = np.exp(-2j * np.pi * np.arange(excerpt.count) / period)
    phasors_v = np.sqrt(2) * _cycle_means(values_v * carrier, edges)
    sizes_v = np.abs(phasors_v)
    turns_rad = np.angle((phasors_v[:, 1:] * phasors_v[:, :-1].conj()).sum(axis=0))
    steady = (np.abs(sizes_v - sizes_v[:, :1]) <= _STEADY_SIZE * sizes_v[:, 0].max()).all(axis=0)
    steady[1:] &= np.abs(turns_rad - turns_rad[0]) < _STEADY_TURN_RAD
    count = int(np.r_[steady, False].argmin())
    if count < 2 or sizes_v[:, 0].max() < least_v:
        return Opening()
    # The last steady cycle may hold the first of the fault.
    count -= count < len(steady)
    levels_v = np.median(np.sqrt(_cycle_means(values_v**2, edges)[:, :count]), axis=1)
    level_v = float(np.median(levels_v)) if levels_v.min() >= _BALANCED * levels_v.max() else None
    if count < 4:
        return Opening(level_v)
    tone = mains.strongest_tone(values_v[levels_v.argmax(), : round(edges[count + 1])], signals.rate_hz)
    return Opening(level_v, tone.frequency_hz if tone.is_mains else None)


def _cycle_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    sums = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
    at_edges = np.array([np.interp(edges, np.arange(len(row)), row) for row in sums])
    return (at_edges[:, 2:] - at_edges[:, :-2]) / (edges[2] - edges[0])
