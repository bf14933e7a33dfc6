"""The flickermeter's test points of IEC 61000-4-15, edition 2."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path

import numpy as np

from pqfirmware.config import RATE_HZ, Config
from pqmeter.analysis import analyze_recording
from pqmeter.errors import InputError
from pqmeter.formats import saved_table
from pqmeter.validation.checks import Check, Job, within
from pqmeter.validation.signals import sampled

# The meter leaves out the first 20 s. Ten more hold five periods of the slowest point of Tables 1 and 2.
SECONDS = {"pinst_max": 30, "pst": 621}
SHAPES = ("sine", "rectangular")
MOST_POINTS = 2000
LARGEST_FILE_BYTES = 1 << 20

CALIBRATION_PCT = {230: 0.250, 120: 0.321}  # at 8.8 Hz, by lamp
TABLE_5_CHANGES_PER_MIN = (1, 2, 7, 39, 110, 1620)  # and 80 times the mains frequency
TABLE_5_PCT = {
    (230, 50): (2.715, 2.191, 1.450, 0.894, 0.722, 0.407, 2.343),
    (230, 60): (2.719, 2.194, 1.450, 0.895, 0.723, 0.409, 3.263),
    (120, 50): (3.178, 2.561, 1.694, 1.045, 0.844, 0.545, 3.426),
    (120, 60): (3.181, 2.564, 1.694, 1.040, 0.844, 0.548, 4.837),
}


@dataclass(frozen=True)
class Point:
    """`dv_percent` is the amplitude's change from peak to peak. The fields are the columns of a table."""

    lamp_v: int
    mains_hz: int
    shape: str
    changes_per_min: float
    dv_percent: float
    quantity: str
    expected: float
    tolerance_percent: float


def built_in_points() -> list[Point]:
    points = []
    for (lamp_v, mains_hz), row in TABLE_5_PCT.items():
        points.append(Point(lamp_v, mains_hz, "sine", 1056, CALIBRATION_PCT[lamp_v], "pinst_max", 1, 8))
        for changes_per_min, dv_percent in zip((*TABLE_5_CHANGES_PER_MIN, 80 * mains_hz), row, strict=True):
            points.append(Point(lamp_v, mains_hz, "rectangular", changes_per_min, dv_percent, "pst", 1, 5))
    return points


def read_points(path: Path) -> list[Point]:
    rows = saved_table.read_columns(path, [field.name for field in fields(Point)], LARGEST_FILE_BYTES)
    if not 0 < len(rows) <= MOST_POINTS:
        raise InputError(f"{path} must hold 1 to {MOST_POINTS} points")
    return [_parse(row, f"{path}, line {line}") for line, row in rows.items()]


def _parse(row: dict[str, str], where: str) -> Point:
    try:
        point = Point(*(field.type(row[field.name]) for field in fields(Point)))  # type: ignore[operator]
    except (ValueError, KeyError):
        raise InputError(f"{where}: a number is missing or cannot be read") from None
    sizes = (point.changes_per_min, point.dv_percent, point.expected, point.tolerance_percent)
    if (
        (point.lamp_v, point.mains_hz) not in TABLE_5_PCT
        or point.shape not in SHAPES
        or point.quantity not in SECONDS
        or not all(0 < size < math.inf for size in sizes)
        or point.dv_percent > 20
        or not 0.2 <= point.changes_per_min <= 7200
    ):
        raise InputError(
            f"{where}: a point has a lamp of 120 or 230 V, 50 or 60 Hz, the shape sine or rectangular, "
            "the quantity pinst_max or pst, 0.2 to 7200 changes a minute of at most 20 %, and figures above 0"
        )
    return point


def jobs(points: list[Point]) -> list[Job]:
    return [Job(partial(_point, point), _seconds(point)) for point in points]


def _seconds(point: Point) -> int:
    """Long enough for a whole period after the settling time."""
    return max(SECONDS[point.quantity], 21 + math.ceil(120 / point.changes_per_min))


def _point(point: Point, engine: str) -> list[Check]:
    config = Config("1u1i", point.mains_hz, float(point.lamp_v), [1.6 * point.lamp_v / 32768, 1e-3])
    recording = sampled(config, partial(_blocks, point, config), _seconds(point))
    (phase,) = analyze_recording(recording, engine=engine).phases
    measured = next(iter(phase.pst), None) if point.quantity == "pst" else phase.pinst_max
    case = (
        f"{point.lamp_v} V {point.mains_hz} Hz, {point.shape}, "
        f"{point.changes_per_min:g} changes/min, {point.dv_percent:g} %"
    )
    return [within(case, point.quantity, point.expected, measured, point.tolerance_percent)]


def _blocks(point: Point, config: Config) -> Iterator[np.ndarray]:
    frame = np.arange(RATE_HZ)
    carrier = (
        math.sqrt(2) * point.lamp_v / config.scales[0] * np.sin(2 * np.pi * point.mains_hz / RATE_HZ * frame)
    )
    for second in range(_seconds(point)):
        changes = (second * RATE_HZ + frame) * point.changes_per_min / (60 * RATE_HZ)
        shape = np.sin(np.pi * changes) if point.shape == "sine" else 1 - 2 * (changes.astype(int) & 1)
        block = np.zeros((RATE_HZ, 2), np.int16)
        block[:, 0] = np.rint(carrier * (1 + point.dv_percent / 200 * shape))
        yield block
