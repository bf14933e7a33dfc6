"""The per-sample integer kernels in plain Python. They define the results; thumb.py must give the same bits.

A kernel takes at most four arguments, as inline assembly allows, so sizes and offsets travel in `job`,
an array('i'). Every sum fits the integer type that stores it, whatever the ADC delivers.
"""

from array import array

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


def clear(words: array, count: int) -> None:
    """Zero the first `count` of an array('i')."""
    for at in range(count):
        words[at] = 0


def extremes(limits: array, frames: array, job: array) -> int:
    """Store each channel's lowest and highest code in frames JOB_FIRST to JOB_LAST - 1, as pairs.

    Returns how far the furthest lies from zero.
    """
    channels = job[JOB_CHANNELS]
    for channel in range(channels):
        low, high = 32767, -32768
        for index in range(job[JOB_FIRST] * channels + channel, job[JOB_LAST] * channels, channels):
            code = frames[index]
            if code < low:
                low = code
            if code > high:
                high = code
        limits[2 * channel] = low
        limits[2 * channel + 1] = high
    return max(max(limits[at + 1], -limits[at], 0) for at in range(0, 2 * channels, 2))


def resample(points: array, frames: array, taps: array, job: array) -> None:
    """Interpolate one cycle of interleaved frames into POINTS values a channel, less the channel's offset.

    Point n lies at JOB_POSITION + n * JOB_STRIDE (frames, Q20), counted from frame 3. `taps` holds 65 rows of
    eight Q14 weights, for the fractions 0/64 to 64/64. Weight 3 takes up the others' rounding, so that the
    gain at DC is exactly 1 wherever the point falls.
    """
    channels = job[JOB_CHANNELS]
    position, stride = job[JOB_POSITION], job[JOB_STRIDE]
    for point in range(POINTS):
        row = (position >> 14 & 63) * 8
        blend = position & 16383
        w0, w1, w2, _, w4, w5, w6, w7 = [
            taps[tap] + ((taps[tap + 8] - taps[tap]) * blend + 8192 >> 14) for tap in range(row, row + 8)
        ]
        w3 = 16384 - w0 - w1 - w2 - w4 - w5 - w6 - w7
        first = (position >> 20) * channels
        for channel in range(channels):
            at = first + channel
            total = (
                w0 * frames[at]
                + w1 * frames[at + channels]
                + w2 * frames[at + 2 * channels]
                + w3 * frames[at + 3 * channels]
                + w4 * frames[at + 4 * channels]
                + w5 * frames[at + 5 * channels]
                + w6 * frames[at + 6 * channels]
                + w7 * frames[at + 7 * channels]
            )
            value = (total + 8192 >> 14) - job[JOB_OFFSETS + channel]
            points[channel * POINTS + point] = (
                value if -32767 <= value <= 32767 else 32767 * (1, -1)[value < 0]
            )
        position += stride


def describe(table: array, points: array, basis: array, job: array) -> None:
    """Fill row JOB_CYCLE of each channel in `table`, which is [channel][TABLE_CYCLES][FIELDS].

    `basis` is [BASIS_ROWS][HALF] in Q9, for a cycle's first half: cos and -sin under four weights.
    """
    for channel in range(job[JOB_CHANNELS]):
        row = (channel * TABLE_CYCLES + job[JOB_CYCLE]) * FIELDS
        values = points[channel * POINTS : (channel + 1) * POINTS]
        for half in range(2):
            at, first = row + half * HALF_FIELDS, half * HALF
            for line in range(2):
                total = 0
                for point in range(HALF):
                    total += values[first + point] * basis[line * HALF + point]
                table[at + line] = (-total if half else total) >> 1
            table[at + EDGE] = 3 * values[first + HALF - 1] - values[first + HALF - 2]
        for line in range(2, BASIS_ROWS):
            # About the cycle's middle, cos and the quadratic weight are even, and the other factors odd.
            mirror, total = -1 if line in (2, 5, 6) else 1, 0
            for point in range(HALF):
                total += (values[point] + mirror * values[POINTS - 1 - point]) * basis[line * HALF + point]
            table[row + LINEAR + line - 2] = total >> 1
        if channel < job[JOB_PHASES]:
            roughness = 0
            for at in range(1, POINTS - 1):
                bend = abs(values[at - 1] - 2 * values[at] + values[at + 1])
                if bend > roughness:
                    roughness = bend
            table[row + ROUGHNESS] = roughness


def fold(folded: array, points: array, job: array) -> None:
    """Add the cycle to the window's sum of cycles, point by point."""
    for at in range(job[JOB_CHANNELS] * POINTS):
        folded[at] += points[at]


def products(sums: array, points: array, pairs: array, job: array) -> None:
    """For each of JOB_PAIRS pairs of channels, add the cycle's sum of products to an array('q')."""
    for pair in range(job[JOB_PAIRS]):
        left, right = pairs[2 * pair] * POINTS, pairs[2 * pair + 1] * POINTS
        # Two words, since a sum past 30 bits would take a heap block at every step.
        high = low = 0
        for point in range(POINTS):
            product = points[left + point] * points[right + point]
            high += product >> 15
            low += product & 32767
        sums[pair] += (high << 15) + low


def squares(slices: array, points: array, job: array) -> None:
    """Sum each voltage's squares over the cycle's eight slices, plainly and weighted by a falling ramp.

    `slices` is [phase][WINDOW_CYCLES][8][SQUARE_FIELDS]. The row is JOB_CYCLE less the table's history.
    """
    cycle = job[JOB_CYCLE] - (TABLE_CYCLES - WINDOW_CYCLES)
    for phase in range(job[JOB_PHASES]):
        out = (phase * WINDOW_CYCLES + cycle) * 8 * SQUARE_FIELDS
        for first in range(phase * POINTS, (phase + 1) * POINTS, SLICE):
            plain = ramp = 0
            for at in range(first, first + SLICE):
                plain += points[at] * points[at] + 128 >> 8
                ramp += plain
            slices[out] = plain
            slices[out + 1] = ramp
            out += SQUARE_FIELDS


def spectrum(lines: array, folded: array, sines: array, job: array) -> None:
    """Transform each channel's folded window into `lines`, which is [cos, -sin][channel][LINES].

    `sines` is sin(pi k / POINTS) in Q24 for 2 * POINTS values of k. Point n lies at k = 2n + 1. Each sum is
    exact until it is rounded to Q4.
    """
    channels = job[JOB_CHANNELS]
    for channel in range(channels):
        start = channel * POINTS
        for order in range(LINES):
            # Each quarter of the cycle mirrors the first, with signs that depend on the order's parity.
            parity = 1 - 2 * (order & 1)
            cosine_sum = sine_sum = 0
            for point in range(POINTS // 4):
                first, last = folded[start + point], folded[start + POINTS - 1 - point]
                before, after = folded[start + HALF - 1 - point], folded[start + HALF + point]
                angle = order * (2 * point + 1)
                cosine_sum += (first + last + parity * (after + before)) * sines[
                    (angle + HALF) % (2 * POINTS)
                ]
                sine_sum -= (first - last + parity * (after - before)) * sines[angle % (2 * POINTS)]
            lines[channel * LINES + order] = cosine_sum + (1 << 19) >> 20
            lines[(channels + channel) * LINES + order] = sine_sum + (1 << 19) >> 20


def fold_flanks(folded: array, points: array, turns: array, job: array) -> None:
    """Add the cycle, times a cosine and a sine that turn once in a window, to the rows after the plain fold.

    Their transforms give the two lines that flank each harmonic. Both sums are in eighths and share a word,
    the sine's above. `turns` holds (cos, sin) in Q14: for the middle of each cycle, then for each point's
    distance from that middle.
    """
    cosine, sine = turns[2 * job[JOB_WINDOW_CYCLE]], turns[2 * job[JOB_WINDOW_CYCLE] + 1]
    first = job[JOB_CHANNELS] * POINTS
    for at in range(job[JOB_FLANKED] * POINTS):
        point = points[at]
        folded[first + at] += (point * cosine + 65536 >> 17) + (point * sine + 65536 >> 17 << 16)


def turn_flanks(folded: array, turns: array, job: array) -> None:
    """Turn each point of those sums by its angle. The cosines' rows, then the sines', replace the fold."""
    first, count = job[JOB_CHANNELS] * POINTS, job[JOB_FLANKED] * POINTS
    for at in range(count):
        high = folded[first + at] + 32768 >> 16
        low = folded[first + at] - (high << 16)
        place = 2 * (WINDOW_CYCLES + at % POINTS)
        cosine, sine = turns[place], turns[place + 1]
        folded[at] = low * cosine - high * sine + 1024 >> 11
        folded[count + at] = high * cosine + low * sine + 1024 >> 11


def half_cycles(rows: array, points: array, spans: array, job: array) -> None:
    """Sum each channel's squares, over 256, between the zero crossings of its own phase's voltage.

    A half cycle ends after HALF points if the voltage is near zero there, which carries the rhythm through an
    interruption. If not, it ends at the nearest change of sign. Each half of the resampler's cycle is a slot,
    and gets the last whole cycle: its sum in `rows`, and in `spans`, which is [channel][2][SLOTS], its length
    and the points since its end.
    """
    for channel in range(job[JOB_CHANNELS]):
        state = memoryview(rows)[channel * (STATE_FIELDS + SLOTS) :]
        for half in range(2):
            own = channel * POINTS + half * HALF
            voltage = channel % job[JOB_PHASES] * POINTS + half * HALF
            _follow_crossings(state, points[own : own + HALF], points[voltage : voltage + HALF])
            slot = 2 * job[JOB_WINDOW_CYCLE] + half
            state[STATE_FIELDS + slot] = state[CYCLE_SUM]
            spans[2 * channel * SLOTS + slot] = state[CYCLE_LENGTH]
            spans[(2 * channel + 1) * SLOTS + slot] = state[OPEN_LENGTH]


def _follow_crossings(state: memoryview, values: array, voltages: array) -> None:
    total, length, held_from = state[OPEN_SUM], state[OPEN_LENGTH], HALF
    for at, voltage in enumerate(voltages):
        if voltage ^ state[LAST_POINT] < 0 and SHORTEST_HALF <= length < POINTS - state[MARK_LENGTH]:
            state[MARK_SUM], state[MARK_LENGTH] = total, length
        state[LAST_POINT] = voltage
        total += values[at] * values[at] + 128 >> 8
        length += 1
        on_time = length == HALF and abs(voltage) <= state[NEAR_ZERO]
        if on_time or (length == POINTS and not state[MARK_LENGTH]):
            state[MARK_SUM], state[MARK_LENGTH] = total, length
        if state[MARK_LENGTH] and length >= POINTS - state[MARK_LENGTH] and at < held_from:
            total, length, held_from = total - state[MARK_SUM], length - state[MARK_LENGTH], HALF - HOLD
            state[CYCLE_SUM], state[HALF_SUM] = state[HALF_SUM] + state[MARK_SUM], state[MARK_SUM]
            state[CYCLE_LENGTH] = state[HALF_LENGTH] + state[MARK_LENGTH]
            state[HALF_LENGTH], state[MARK_LENGTH] = state[MARK_LENGTH], 0
    state[OPEN_SUM], state[OPEN_LENGTH] = total, length
