"""The nominal voltage of a recording, from levels that a fault may have moved."""

import math

import numpy as np

from pqmeter.readers.table import Column

from .mains import sustained_high

# Nominal voltage, the measured values that are taken for it, and the mains that it exists on. The first fits.
_STANDARD_VOLTAGES = (
    (208, 187, 214, (60,)),
    (240, 236, 260, (60,)),
    (230, 207, 253, (50, 60)),
    (120, 108, 132, (50, 60)),
    (100, 92, 108, (50, 60)),
    (133, 132, 136, (50, 60)),
    (277, 260, 305, (60,)),
    (347, 312, 370, (60,)),
    (400, 360, 440, (50, 60)),
    (480, 440, 528, (60,)),
)
# A supply in this range is a 230 V one out of tolerance, which its own value as nominal would hide.
_NEAR_230_V = (180, 280)
# A level this far below the highest one is a dip, however long it lasts, unless the recording starts at it.
_USUAL_SWELL = 1.35
# An earth fault or a lost neutral can nearly double a voltage.
_LARGEST_SWELL = 2.05
_USUAL_V = {50: (230,), 60: (120, 230)}
# Three phases within this of each other are not in a fault, unless it is of all three.
_BALANCED = 0.9
# A level this far from the one at the start is a disturbance, and no longer the supply's drift.
_DISTURBED = 0.06
# A network runs up to this far from its transformers' rating.
_NEAR_RATING = 0.05


def find_nominal(
    levels_v: np.ndarray, opening_v: float | None, mains_hz: int, ratings_v: list[float]
) -> tuple[float, bool]:
    """The nominal voltage, and whether there is reason to doubt it.

    `levels_v` has a series of RMS values for each live phase. `opening_v` is the level of the first cycles,
    if they are steady and balanced, and `ratings_v` are what the file's header allows.
    """
    balanced = levels_v.min(axis=0) >= _BALANCED * levels_v.max(axis=0)
    balanced &= levels_v.max(axis=0) > 0.1 * levels_v.max()
    typical_v = np.median(levels_v[:, balanced] if balanced.any() else levels_v, axis=0)
    if opening_v and not balanced.any():  # an earth fault raises the sound phases
        typical_v = np.array([opening_v])
    elif not typical_v.any():
        typical_v = levels_v.max(axis=0)
    if opening_v and _is_before_a_fault(opening_v, levels_v, typical_v):
        nominal_v, doubtful = _nominal_near_top(np.array([opening_v]), opening_v, mains_hz)
        if not _standard(nominal_v, mains_hz):
            nominal_v = float(f"{opening_v:.4g}")
    else:
        series_v = np.r_[[opening_v] * 2 if opening_v else [], typical_v]
        nominal_v, doubtful = nominal_voltage(series_v, mains_hz)
    if _standard(nominal_v, mains_hz) == nominal_v and not ratings_v:
        return nominal_v, doubtful
    # A transformer for 400 V also serves 230 V, and a relay's 110 V is no 120 V supply.
    level_v = opening_v if opening_v and abs(opening_v / nominal_v - 1) < 0.11 else nominal_v
    rating_v = min(ratings_v, key=lambda each: abs(math.log(each / level_v)), default=0)
    if rating_v and abs(level_v / rating_v - 1) < _NEAR_RATING and abs(rating_v / nominal_v - 1) > 0.005:
        return float(f"{rating_v:.4g}"), False
    has_support = balanced.any() or opening_v or _standard(nominal_v, mains_hz)
    return nominal_v, doubtful or not has_support


def ratings_of(column: Column, side: str | None) -> list[float]:
    """The voltages to neutral that a transformer's rating can mean. Devices give it in V or kV at will."""
    rating = column.rating * column.ratio(side) / column.ratio("primary")
    return [rating * unit / root for unit in (1, 1000) for root in (1, math.sqrt(3))] if rating else []


def _is_before_a_fault(opening_v: float, levels_v: np.ndarray, typical_v: np.ndarray) -> bool:
    """Whether a phase falls from the opening level, and the voltage never stays well above it."""
    falls = levels_v.min() < (1 - _DISTURBED) * opening_v
    return bool(falls and sustained_high(typical_v) < (1 + _DISTURBED) * opening_v)


def nominal_voltage(levels_v: np.ndarray, mains_hz: int) -> tuple[float, bool]:
    """The nominal voltage for a series of RMS levels, and whether there is reason to doubt it."""
    high_v = sustained_high(levels_v)
    start_v, end_v = float(np.median(levels_v[:3])), float(np.median(levels_v[-3:]))
    if _USUAL_SWELL * start_v < high_v <= _LARGEST_SWELL * start_v:
        returns = abs(start_v - end_v) <= 0.05 * start_v
        if returns or _standard(start_v, mains_hz) in _USUAL_V[mains_hz]:
            return float(_standard(start_v, mains_hz) or _rounded(start_v)), not returns
    nominal_v, doubtful = _nominal_near_top(levels_v, high_v, mains_hz)
    # A weak 120 V supply under load is far more common than a 100 V one that swells.
    if (nominal_v, mains_hz) == (100, 60) and _standard(high_v, mains_hz) == 120 and high_v > 110:
        return 120.0, True
    return nominal_v, doubtful


def _nominal_near_top(levels_v: np.ndarray, high_v: float, mains_hz: int) -> tuple[float, bool]:
    live_v = levels_v[levels_v >= high_v / _USUAL_SWELL]
    first_v, typical_v, last_v = (float(np.median(part)) for part in (live_v[:3], live_v, live_v[-3:]))
    if max(first_v, typical_v, last_v) <= 1.08 * min(first_v, typical_v, last_v):
        candidates_v, doubtful = [typical_v], False
    elif abs(first_v - last_v) <= 0.05 * first_v and _standard(first_v, mains_hz):
        candidates_v, doubtful = [first_v], False
    else:
        candidates_v, doubtful = [first_v, typical_v, last_v], True
    # Dips are far more common than swells, so of several levels the highest is the normal one.
    standards_v = {standard for level_v in candidates_v if (standard := _standard(level_v, mains_hz))}
    if standards_v:
        return float(max(standards_v)), len(standards_v) > 1
    level_v = max(candidates_v)
    if _NEAR_230_V[0] <= level_v <= _NEAR_230_V[1]:
        return float(_standard(high_v, mains_hz) or 230), True
    return _rounded(level_v), doubtful


def _rounded(level_v: float) -> float:
    return round(level_v, 2 - math.floor(math.log10(level_v)))


def _standard(level_v: float, mains_hz: int) -> int | None:
    # Rounded, so that a test signal at the very edge of a band is in it.
    level_v = round(level_v, 1)
    for nominal_v, lowest_v, highest_v, frequencies_hz in _STANDARD_VOLTAGES:
        if lowest_v <= level_v <= highest_v and mains_hz in frequencies_hz:
            return nominal_v
    return None
