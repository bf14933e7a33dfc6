"""The rough look that evidence.py takes at each block of frames."""

from array import array


def look(sums: "array[int]", frames: "array[int]", job: "array[int]") -> None:
    """Sums each voltage's squares, over 512. `job` is the phases; the step, start and end in codes.

    `sums` gets whether any sum has changed by more than 1/64, and then each phase's sum and the one before.
    """
    phases, step, start, end = job
    sums[0] = 0
    for phase in range(phases):
        before, now = sums[2 * phase + 1], 0
        for at in range(start + phase, end, step):
            now += frames[at] * frames[at] >> 9
        sums[2 * phase + 1], sums[2 * phase + 2] = now, before
        if abs(now - before) > before >> 6:
            sums[0] = 1
