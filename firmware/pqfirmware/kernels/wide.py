"""The kernels of portable.py as ulab array operations, for builds whose floats are doubles.

Every product and sum here is an integer below 2**53, so a double holds it exactly, in any order of adding.
"""

from array import array

from ulab import numpy as np
from ulab import utils

from .layout import (
    BASIS_ROWS,
    CYCLE_LENGTH,
    CYCLE_SUM,
    EDGE,
    FIELDS,
    HALF,
    HALF_FIELDS,
    HALF_LENGTH,
    HALF_SUM,
    HOLD,
    JOB_CHANNELS,
    JOB_CYCLE,
    JOB_FIRST,
    JOB_FLANKED,
    JOB_LAST,
    JOB_OFFSETS,
    JOB_PAIRS,
    JOB_PHASES,
    JOB_POSITION,
    JOB_STRIDE,
    JOB_WINDOW_CYCLE,
    LAST_POINT,
    LINEAR,
    LINES,
    MARK_LENGTH,
    MARK_SUM,
    NEAR_ZERO,
    OPEN_LENGTH,
    OPEN_SUM,
    POINTS,
    ROUGHNESS,
    SHORTEST_HALF,
    SLICE,
    SLOTS,
    SQUARE_FIELDS,
    STATE_FIELDS,
    TABLE_CYCLES,
    WINDOW_CYCLES,
)

_QUARTER = POINTS // 4
_COUNT = np.array(range(POINTS))
_ONES = np.ones(HALF)
_PLAIN_AND_RAMP = np.array([(1, SLICE - point) for point in range(SLICE)])


def _angles(parity: int, shift: int) -> array:
    """Indices into `sines` for the even or odd orders, as [order][point of the first quarter]."""
    orders = range(parity, LINES, 2)
    return array(
        "H", ((order * (2 * n + 1) + shift) % (2 * POINTS) for order in orders for n in range(_QUARTER))
    )


_COSINE_ANGLES = _angles(0, HALF), _angles(1, HALF)
_SINE_ANGLES = _angles(0, 0), _angles(1, 0)


def _matrix(codes: array, rows: int, columns: int) -> np.ndarray:
    """A view of the start of an array('h')."""
    return np.frombuffer(codes, dtype=np.int16, count=rows * columns).reshape((rows, columns))


def _shift(values: np.ndarray, bits: int, bias: int = 0) -> np.ndarray:
    """values + bias >> bits, in place."""
    if bias:
        values += bias
    values /= 1 << bits
    return np.floor(values, out=values)


def clear(words: array, count: int) -> None:
    np.frombuffer(words, dtype=np.int16, count=2 * count)[:] = 0


def extremes(limits: array, frames: array, job: array) -> int:
    channels, first, last, furthest = job[JOB_CHANNELS], job[JOB_FIRST], job[JOB_LAST], 0
    codes = np.frombuffer(frames, dtype=np.int16)
    for channel in range(channels):
        low, high = 32767, -32768
        if first < last:
            column = codes[first * channels + channel : last * channels : channels]
            low, high = np.min(column), np.max(column)
        limits[2 * channel] = low
        limits[2 * channel + 1] = high
        furthest = max(furthest, high, -low)
    return furthest


def _weights(taps: array, fraction: np.ndarray) -> np.ndarray:
    """The eight weights of each point, as [tap][point], from its fraction of a frame in Q20."""
    row = np.floor(fraction / 16384)
    blend = fraction - row * 16384
    rows = list(np.array(row, dtype=np.uint8))
    table = _matrix(taps, 65, 8)
    before = np.take(table, rows, axis=0).transpose()
    after = np.take(table[1:], rows, axis=0).transpose()
    weights = (after - before) * blend
    _shift(weights, 14, 8192)
    weights += before
    rest = weights[3]
    rest -= np.dot(np.ones(8), weights)
    rest += 16384
    return weights


def resample(points: array, frames: array, taps: array, job: array) -> None:
    channels = job[JOB_CHANNELS]
    position = _COUNT * job[JOB_STRIDE] + job[JOB_POSITION]
    frame = np.floor(position / (1 << 20))
    weights = _weights(taps, position - frame * (1 << 20))
    firsts = list(np.array(frame, dtype=np.uint16))
    codes = _matrix(frames, len(frames) // channels, channels)
    total = np.zeros((channels, POINTS))
    for tap in range(8):
        total += np.take(codes[tap:], firsts, axis=0).transpose() * weights[tap]
    _shift(total, 14, 8192)
    total -= np.array(job[JOB_OFFSETS : JOB_OFFSETS + channels]).reshape((channels, 1))
    if np.max(total) > 32767 or np.min(total) < -32767:
        total = np.minimum(np.maximum(total, -32767.0), 32767.0)
    _matrix(points, channels, POINTS)[:] = total


def describe(table: array, points: array, basis: array, job: array) -> None:
    channels, waves = job[JOB_CHANNELS], _matrix(basis, BASIS_ROWS, HALF)
    sums = np.dot(_matrix(points, 2 * channels, HALF), waves[:2].transpose())
    values = np.array(_matrix(points, channels, POINTS), dtype=np.float)
    first, mirrored = (np.dot(part[:, :HALF], waves[2:].transpose()) for part in (values, values[:, ::-1]))
    weighted = np.floor((first + mirrored * np.array((-1, 1, 1, -1, -1, 1))) / 2)
    slopes = values[:, 1:] - values[:, :-1]
    bends = abs(slopes[:, 1:] - slopes[:, :-1])
    for channel in range(channels):
        row = (channel * TABLE_CYCLES + job[JOB_CYCLE]) * FIELDS
        halves = np.floor(sums[2 * channel] / 2), np.floor(sums[2 * channel + 1] / -2)
        for half in range(2):
            at, last = row + half * HALF_FIELDS, channel * POINTS + (half + 1) * HALF - 1
            table[at] = int(halves[half][0])
            table[at + 1] = int(halves[half][1])
            table[at + EDGE] = 3 * points[last] - points[last - 1]
        for field, value in enumerate(weighted[channel], row + LINEAR):
            table[field] = int(value)
        if channel < job[JOB_PHASES]:
            table[row + ROUGHNESS] = int(np.max(bends[channel]))


def _store(words: array, first: int, values: np.ndarray) -> None:
    """ulab has no int32, so each value goes in as two halves."""
    high = np.floor(values / 65536)
    values -= high * 65536
    np.frombuffer(words, dtype=np.uint16, count=2 * len(values), offset=4 * first)[0::2] = values
    np.frombuffer(words, dtype=np.int16, count=2 * len(values), offset=4 * first)[1::2] = high


def fold(folded: array, points: array, job: array) -> None:
    count = job[JOB_CHANNELS] * POINTS
    total = utils.from_int32_buffer(folded, count=count)
    total += np.frombuffer(points, dtype=np.int16, count=count)
    _store(folded, 0, total)


def products(sums: array, points: array, pairs: array, job: array) -> None:
    values = _matrix(points, job[JOB_CHANNELS], POINTS)
    for pair in range(job[JOB_PAIRS]):
        sums[pair] += int(np.dot(values[pairs[2 * pair]], values[pairs[2 * pair + 1]]))


def squares(slices: array, points: array, job: array) -> None:
    cycle = job[JOB_CYCLE] - (TABLE_CYCLES - WINDOW_CYCLES)
    values = np.array(_matrix(points, job[JOB_PHASES] * 8, SLICE), dtype=np.float)
    values *= values
    sums = np.dot(_shift(values, 8, 128), _PLAIN_AND_RAMP).reshape((job[JOB_PHASES], 8 * SQUARE_FIELDS))
    for phase in range(job[JOB_PHASES]):
        out = (phase * WINDOW_CYCLES + cycle) * 8 * SQUARE_FIELDS
        for at, value in enumerate(sums[phase], out):
            slices[at] = int(value)


def spectrum(lines: array, folded: array, sines: array, job: array) -> None:
    channels = job[JOB_CHANNELS]
    cycle = utils.from_int32_buffer(folded, count=channels * POINTS).reshape((channels, POINTS))
    mirror = cycle[:, ::-1]
    first, after = cycle[:, :_QUARTER], cycle[:, HALF : HALF + _QUARTER]
    last, before = mirror[:, :_QUARTER], mirror[:, HALF : HALF + _QUARTER]
    table = utils.from_int32_buffer(sines)
    for parity in range(2):
        sign = 1 - 2 * parity
        for part, values, angles in (
            (0, first + last + (after + before) * sign, _COSINE_ANGLES[parity]),
            (1, last - first + (before - after) * sign, _SINE_ANGLES[parity]),
        ):
            waves = np.take(table, angles).reshape((len(angles) // _QUARTER, _QUARTER))
            sums = _shift(np.dot(values, waves.transpose()), 20, 1 << 19)
            for channel in range(channels):
                at = (part * channels + channel) * LINES + parity
                for value in sums[channel]:
                    lines[at] = int(value)
                    at += 2


def fold_flanks(folded: array, points: array, turns: array, job: array) -> None:
    first, count = job[JOB_CHANNELS] * POINTS, job[JOB_FLANKED] * POINTS
    values = np.array(np.frombuffer(points, dtype=np.int16, count=count), dtype=np.float)
    total = utils.from_int32_buffer(memoryview(folded)[first:], count=count)
    total += _shift(values * turns[2 * job[JOB_WINDOW_CYCLE]], 17, 65536)
    total += _shift(values * turns[2 * job[JOB_WINDOW_CYCLE] + 1], 17, 65536) * 65536
    _store(folded, first, total)


def turn_flanks(folded: array, turns: array, job: array) -> None:
    first, count = job[JOB_CHANNELS] * POINTS, job[JOB_FLANKED] * POINTS
    low = utils.from_int32_buffer(memoryview(folded)[first:], count=count).reshape((count // POINTS, POINTS))
    high = _shift(low.copy(), 16, 32768)
    low -= high * 65536
    angles = _matrix(turns, WINDOW_CYCLES + POINTS, 2)[WINDOW_CYCLES:]
    cosine, sine = angles[:, 0], angles[:, 1]
    _store(folded, 0, _shift(low * cosine - high * sine, 11, 1024).flatten())
    _store(folded, count, _shift(high * cosine + low * sine, 11, 1024).flatten())


def half_cycles(rows: array, points: array, spans: array, job: array) -> None:
    channels, phases = job[JOB_CHANNELS], job[JOB_PHASES]
    values = np.array(_matrix(points, 2 * channels, HALF), dtype=np.float)
    negative = np.array(values[: 2 * phases] < 0, dtype=np.uint8)
    changes = [list(np.nonzero(signs[1:] != signs[:-1])[0] + 1) + [HALF] for signs in negative]
    squared = _shift(values * values, 8, 128)
    for channel in range(channels):
        state = memoryview(rows)[channel * (STATE_FIELDS + SLOTS) :]
        for half in range(2):
            guide, slot = 2 * (channel % phases) + half, 2 * job[JOB_WINDOW_CYCLE] + half
            _follow_crossings(state, squared[2 * channel + half], points[guide * HALF :], changes[guide])
            at = 2 * channel * SLOTS + slot
            state[STATE_FIELDS + slot] = state[CYCLE_SUM]
            spans[at], spans[at + SLOTS] = state[CYCLE_LENGTH], state[OPEN_LENGTH]


def _follow_crossings(state: memoryview, squared: np.ndarray, voltages: array, changes: list) -> None:
    """In runs of points within which nothing can happen: up to a change of sign, or until an end is due."""
    at, held_from = 0, HALF
    for change in changes:
        while at < change:
            length, mark = state[OPEN_LENGTH], state[MARK_LENGTH]
            if voltages[at] ^ state[LAST_POINT] < 0 and SHORTEST_HALF <= length < POINTS - mark:
                state[MARK_SUM], mark = state[OPEN_SUM], length
            run = min(change - at, max(HALF - length, 1))
            state[OPEN_SUM] += int(np.dot(squared[at : at + run], _ONES[:run]))
            at, length = at + run, length + run
            last = state[LAST_POINT] = voltages[at - 1]
            if (length == HALF and abs(last) <= state[NEAR_ZERO]) or (length == POINTS and not mark):
                state[MARK_SUM], mark = state[OPEN_SUM], length
            if mark and length >= POINTS - mark and at <= held_from:
                state[OPEN_SUM] -= state[MARK_SUM]
                state[CYCLE_SUM], state[CYCLE_LENGTH] = (
                    state[HALF_SUM] + state[MARK_SUM],
                    state[HALF_LENGTH] + mark,
                )
                state[HALF_SUM], state[HALF_LENGTH] = state[MARK_SUM], mark
                length, mark, held_from = length - mark, 0, HALF - HOLD
            state[OPEN_LENGTH], state[MARK_LENGTH] = length, mark
