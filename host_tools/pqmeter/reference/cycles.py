"""From ADC frames to integer sums over whole mains cycles.

Nothing here rounds a float. Sums of whole numbers below 2**53 are exact in any order, so BLAS may do them.
"""

import functools
from dataclasses import dataclass, field

import numpy as np

from pqfirmware.config import ORDERS, Config
from pqmeter.reference.arithmetic import Array
from pqmeter.reference.resampler import ONE_FRAME, TAPS, resample

POINTS = 240  # a cycle
HISTORY = 10  # cycles kept from before the window
SEEK_FRAMES = 170  # more than half a cycle of the slowest mains
HALF_CYCLE_GAIN = 15360  # what a phasor of amplitude 1 gives in a half cycle
# A cycle's fields in the table: each half's phasor, both halves with their ends, and the weighted phasors.
FIRST_HALF, SECOND_HALF, HALVES = slice(0, 2), slice(3, 5), slice(0, 6)
LINEAR, EVEN, ODD = slice(6, 8), slice(8, 10), slice(10, 12)
_RAIL = 32767
_OFFSET_WINDOWS = 10


def sines_q24(index: Array) -> Array:
    return np.rint(np.sin(np.pi / POINTS * (index % (2 * POINTS))) * 2**24)


def _cos_minus_sin(orders: Array, points: int) -> Array:
    """[point][cos, -sin][order]"""
    angles = np.outer(2 * np.arange(points) + 1, orders)
    return np.stack([sines_q24(angles + POINTS // 2), -sines_q24(angles)], axis=1)


def _table_basis() -> Array:
    """[point][field]: for each half, cos, -sin and twice the value at its end; then cos and -sin over the
    cycle, weighted with v, (1 + 3 v^2) / 4 and (3 v + v^3) / 4, where the time v runs from -1 to 1.
    """
    half, v = POINTS // 2, (2 * np.arange(POINTS) + 1) / POINTS - 1
    weights = np.stack([np.ones(POINTS), v, (1 + 3 * v**2) / 4, (3 * v + v**3) / 4], axis=1)
    waves = (weights[:, :, None] * _cos_minus_sin(np.array([1]), POINTS).swapaxes(1, 2)).reshape(POINTS, -1)
    waves = np.sign(waves) * np.floor(np.abs(waves) / 2**15 + 0.5) / 2
    basis = np.zeros((POINTS, 12))
    basis[:half, FIRST_HALF], basis[half:, SECOND_HALF] = waves[:half, :2], waves[half:, :2]
    basis[:, LINEAR], basis[:, EVEN], basis[:, ODD] = np.hsplit(waves[:, 2:], 3)
    basis[half - 2 : half, 2] = basis[-2:, 5] = -1, 3
    return basis


_LINES = _cos_minus_sin(np.arange(ORDERS + 1), POINTS).reshape(POINTS, -1)
TABLE_BASIS = _table_basis()
_SLICE_WEIGHTS = np.stack([np.ones(30), np.arange(30.0, 0, -1)], axis=1)
_INSIDE_CYCLES = np.array([cycle * POINTS + at for cycle in range(3 * 12) for at in (0, POINTS - 2)])


@dataclass(slots=True)
class Cycles:
    """One window's integer results. `table`, `strides` and `spoiled` start with HISTORY earlier cycles."""

    count: int
    start_frame: int
    fresh: bool  # nothing usable came before: the history repeats the first cycle
    strides: list[int]
    clipped: list[int]  # bit k: channel k touches a rail in that cycle
    stuck: bool
    points: Array  # [channel][point]
    table: Array  # [channel][cycle][field of _table_basis]
    roughness: list[list[int]]  # [phase][two cycles before, then each cycle]: the largest second difference
    sums: list[int]  # [channel]
    products: Array  # [channel][channel]
    spoiled: list[int] = field(default_factory=list)  # bit k: channel k cannot be trusted in that cycle


def whole_cycle(fields: Array) -> Array:
    """[...][real, imaginary] from the table's [...][field]."""
    return fields[..., FIRST_HALF] + fields[..., SECOND_HALF]


def points_of(batch: list[Cycles]) -> Array:
    """[channel][window][cycle][point]"""
    points = np.concatenate([cycles.points for cycles in batch], axis=1)
    return points.reshape(len(points), len(batch), -1, POINTS)


def folded_of(points: Array) -> Array:
    """[window][channel][point], summed over the cycles."""
    return np.add.reduce(points, 2, np.int32).swapaxes(0, 1).astype(np.float64, order="C")


def slices_of(voltages: Array) -> Array:
    """[phase][window][eighth of a cycle][plain, ramp]: sums of the squares, each divided by 256."""
    slices = []
    for points in voltages:
        squares = points.astype(np.int32)
        squares *= squares
        squares += 128
        squares >>= 8
        slices.append(squares.astype(np.float64).reshape(len(points), -1, 30) @ _SLICE_WEIGHTS)
    return np.array(slices)


def lines_of(folded: Array) -> Array:
    """[cos, -sin][window][channel][order from 0] in Q4, from [window][channel][point]."""
    # Several small products: a single large one would wake BLAS's threads, which then spin.
    rows = folded.reshape(-1, POINTS)
    sums = np.concatenate([rows[first : first + 12] @ _LINES for first in range(0, len(rows), 12)])
    lines = sums.astype(np.int64) + (1 << 19) >> 20
    return lines.reshape(len(folded), -1, 2, ORDERS + 1).transpose(2, 0, 1, 3)


@functools.cache
def _window_turns(cycles: int) -> tuple[Array, Array]:
    """[cos, sin] in Q14 of one turn in a window: at each cycle's middle, and from there to each point."""
    turns = (np.arange(cycles) + 0.5) / cycles, (np.arange(POINTS) + 0.5 - POINTS / 2) / (POINTS * cycles)
    at_cycles, at_points = (
        np.rint([np.cos(2 * np.pi * t) * 2**14, np.sin(2 * np.pi * t) * 2**14]) for t in turns
    )
    return at_cycles.astype(np.int32), at_points.astype(np.int32)


def flanks_of(points: Array) -> Array:
    """As `lines_of`, for the channels times that cosine, and then for the channels times that sine."""
    at_cycles, (cosine, sine) = _window_turns(points.shape[2])
    sums = np.zeros((2, *points[:, :, 0].shape), np.int32)
    for cycle, weights in enumerate(at_cycles.T):
        # The firmware keeps these sums in 16 bits, so it rounds each term to eight codes.
        terms = weights[:, None, None, None] * points[:, :, cycle].astype(np.int32)
        terms += 65536
        terms >>= 17
        sums += terms
    turned = np.concatenate([sums[0] * cosine - sums[1] * sine, sums[1] * cosine + sums[0] * sine])
    turned = (turned + 1024) >> 11
    return lines_of(turned.swapaxes(0, 1).astype(np.float64, order="C"))


def _roughness(voltages: Array) -> list[list[int]]:
    """[phase][cycle]: the largest second difference inside the cycle."""
    points = voltages.reshape(-1)
    slopes = points[1:] - points[:-1]
    bends = np.abs(slopes[1:] - slopes[:-1])
    # Every second span is the two differences that reach into the next cycle.
    peaks = np.maximum.reduceat(bends, _INSIDE_CYCLES[: 2 * len(points) // POINTS - 1])
    return peaks[::2].reshape(len(voltages), -1).tolist()


def _is_steady(rows: Array) -> bool:
    """Whether no half cycle's phasor differs from the last cycle's by an eighth, and by 16 codes."""
    phasors = np.hstack([rows[:, FIRST_HALF], rows[:, SECOND_HALF]])
    size, moved = abs(phasors[1:]).max(initial=0), abs(np.diff(phasors, axis=0)).max(initial=0)
    return bool(moved <= size // 8 + 16 * HALF_CYCLE_GAIN)


class CycleGatherer:
    def __init__(self, config: Config) -> None:
        self._phases = config.phase_count
        self._frames = np.empty((len(config.channels), 0), np.int16)
        self._first_frame = 0  # the number of the first of these
        self._used = 0  # how many of them are done with
        self._railed = False  # whether any of them may touch a rail
        self.offsets = [0] * len(config.channels)
        self._offset_waits = [_OFFSET_WINDOWS] * len(config.channels)
        self._position: int | None = None
        self._last: Cycles | None = None

    def append(self, frames: Array) -> None:
        kept = self._frames[:, self._used :]
        self._frames = np.empty((len(kept), kept.shape[1] + len(frames)), np.int16)
        np.concatenate([kept, frames.T], axis=1, out=self._frames)
        self._first_frame, self._used = self._first_frame + self._used, 0
        self._railed = self._frames.min(initial=0) <= -_RAIL or self._frames.max(initial=0) >= _RAIL

    def restart(self, lost_frames: int) -> None:
        self._used = self._frames.shape[1]
        self._first_frame += lost_frames
        self._position = self._last = None

    def cycles_ready(self, stride: int) -> int:
        if self._position is None:
            if self._frames.shape[1] - self._used < SEEK_FRAMES:
                return 0
            whole, self._position = divmod(self._seek_crossing() + stride // 2, ONE_FRAME)
            self._used += whole
        room = (self._frames.shape[1] - self._used - (TAPS - 1)) * ONE_FRAME - 1 - self._position
        return (room // stride + 1) // POINTS

    def _seek_crossing(self) -> int:
        """How far the first zero crossing of u1 lies past frame 3, which is as early as a point can."""
        voltage = self._frames[0, self._used + 3 : self._used + SEEK_FRAMES]
        crossings = np.flatnonzero(np.diff(voltage < 0))
        if not crossings.size:
            return 0
        before, after = map(abs, voltage[crossings[0] :][:2].tolist())
        return int(crossings[0]) * ONE_FRAME + before * ONE_FRAME // (before + after)

    def take(self, count: int, stride: int) -> Cycles:
        assert self._position is not None
        end = self._position + count * POINTS * stride
        positions = np.arange(self._position, end, stride, dtype=np.int64)
        codes = resample(self._frames[:, self._used :], positions, self.offsets)
        clipped, stuck = self._check_range(positions)
        points = codes.astype(np.float64)
        # Adding 0 clears the sign of a zero.
        table = (np.floor(points.reshape(-1, POINTS) @ TABLE_BASIS) + 0.0).reshape(len(points), count, -1)
        roughness = _roughness(codes[: self._phases])

        last = self._last
        if last is None:
            earlier_table, earlier_roughness = table[:, [0] * HISTORY], [row[:1] * 2 for row in roughness]
        else:
            earlier_table, earlier_roughness = last.table[:, -HISTORY:], last.roughness
        earlier_strides = last.strides[-HISTORY:] if last else [stride] * HISTORY
        self._last = Cycles(
            count=count,
            start_frame=self._first_frame + self._used + 3,
            fresh=last is None,
            strides=earlier_strides + [stride] * count,
            clipped=clipped,
            stuck=stuck,
            points=codes.astype(np.int16),  # small, so that a batch stays in the cache
            table=np.concatenate([earlier_table, table], axis=1),
            roughness=[old[-2:] + new for old, new in zip(earlier_roughness, roughness, strict=True)],
            sums=np.add.reduce(codes, 1, np.int32).tolist(),
            products=np.vecdot(points[:, None], points),
        )
        consumed, self._position = divmod(end, ONE_FRAME)
        self._used += consumed
        return self._last

    def _check_range(self, positions: Array) -> tuple[list[int], bool]:
        """Which channels touch a rail in each cycle, and whether no channel moves at all."""
        frames = self._frames[:, self._used : self._used + (positions.item(-1) >> 20) + TAPS]
        stuck = frames.item(0, 0) == frames.item(0, 60) and bool((frames == frames[:, :1]).all())
        if not self._railed or not (railed := (frames <= -_RAIL) | (frames >= _RAIL)).any():
            return [0] * (len(positions) // POINTS), stuck
        bits = 1 << np.arange(len(frames))
        starts = (positions[::POINTS] >> 20).tolist()
        ends = ((positions[POINTS - 1 :: POINTS] >> 20) + TAPS).tolist()
        return [int(railed[:, a:b].any(axis=1) @ bits) for a, b in zip(starts, ends, strict=True)], stuck

    def follow_offsets(self, cycles: Cycles) -> None:
        """Move the offsets toward the window's mean: slowly, since a dip or an inrush has a mean too.

        A channel's first steady window sets its offset at once, or the last that it waits for.
        """
        offsets = []
        for channel, summed in enumerate(cycles.sums):
            offset, waits = self.offsets[channel], self._offset_waits[channel]
            at_once = waits == 1 or (waits > 1 and _is_steady(cycles.table[channel, HISTORY:]))
            self._offset_waits[channel] = 0 if at_once else max(waits - 1, 0)
            mean_q4 = 16 * summed // (POINTS * cycles.count)
            offsets.append(offset + (mean_q4 + 8 >> 4 if at_once else min(max(mean_q4 + 32 >> 6, -16), 16)))
        self.offsets = offsets
