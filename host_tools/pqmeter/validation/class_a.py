"""Tests in the style of IEC 62586-2, of the methods of IEC 61000-4-30 and 61000-4-7."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from pqmeter.results import Analysis
from pqmeter.validation.checks import Check, Job, at_most, within
from pqmeter.validation.signals import Signal, measure_signal, sine

NOTE = (
    "The points and most limits are unconfirmed: they were not seen in the standards' own text. The expected "
    "values are derived from the signals. So a pass here is no claim of compliance, or of a class."
)

NOMINAL_V = 230
LEVELS_PCT = (20, 60, 85, 120, 150)
CYCLES = (1, 1.5, 2.5, 10, 30)
_LAGS = np.arange(3)[:, None] / 3  # of each phase, in turns


def jobs() -> list[Job]:
    return [
        *(Job(partial(dips_and_swells, *site), 26) for site in product((50, 60), range(3))),
        Job(phase_jumps, 120),
        Job(rapid_changes, 20),
        Job(steady_frequencies, 130),
        Job(moving_frequencies, 100),
        Job(unbalance, 2),
        Job(subgroups, 15),
        Job(signalling, 20),
    ]


def _between(t: np.ndarray, start_s: float, duration_s: float) -> np.ndarray:
    return (t >= start_s) & (t < start_s + duration_s)


def _pct(volts: float | None) -> float | None:
    return None if volts is None else 100 * volts / NOMINAL_V


def _kinds(result: Analysis) -> str:
    return " ".join(event.kind for event in result.events) or "none"


def dips_and_swells(mains_hz: int, phase: int, engine: str) -> list[Check]:
    """One a second, on one phase from its own zero crossing. Each check is of the worst of five lengths."""
    points = list(product(LEVELS_PCT, CYCLES))
    starts_s = [second + (second + phase / 3) / mains_hz for second in range(1, len(points) + 1)]

    def signal(t: np.ndarray) -> np.ndarray:
        waves = sine(mains_hz * t - _LAGS)
        for (level_pct, cycles), start_s in zip(points, starts_s, strict=True):
            waves[phase, _between(t, start_s, cycles / mains_hz)] *= level_pct / 100
        return waves

    events = measure_signal(signal, len(points) + 2, engine, NOMINAL_V, mains_hz).events
    site = f"{mains_hz} Hz, L{phase + 1}"
    checks = [Check(site, "events", len(points), len(events))]
    if len(events) != len(points):
        return checks
    errors = []
    for (level_pct, cycles), start_s, event in zip(points, starts_s, events, strict=True):
        # The values that span half of a change are beyond the threshold too, unless it is a small one.
        half_pct = math.hypot(level_pct, 100) / 2**0.5
        early, late = not 90 <= half_pct <= 110, not 92 <= half_pct <= 108
        start = (event.start_s - start_s) * mains_hz - (1 - early / 2)
        duration = event.duration_s * mains_hz - (cycles + (early + late - 1) / 2)
        errors.append((100 * event.extreme_v / NOMINAL_V - level_pct, start, duration))
    worst = np.abs(errors).reshape(len(LEVELS_PCT), len(CYCLES), 3).max(axis=1).tolist()
    for level_pct, (level, start, duration) in zip(LEVELS_PCT, worst, strict=True):
        case = f"{site} at {level_pct} % for 1 to 30 cycles"
        checks += [
            at_most(case, "level's error [%]", 0.2, level),
            at_most(case, "start's error [cycles]", 1, start),
            at_most(case, "duration's error [cycles]", 1, duration),
        ]
    return checks


def phase_jumps(engine: str) -> list[Check]:
    """Each at twelve points on the wave."""

    def at_each_point(signal: Callable[[float, np.ndarray], np.ndarray]) -> list[Analysis]:
        return [measure_signal(partial(signal, 0.4 + k / 1200), 1, engine) for k in range(12)]

    def sag(degrees: int, start_s: float, t: np.ndarray) -> np.ndarray:
        during = _between(t, start_s, 0.2)
        return sine(50 * t - _LAGS + during * degrees / 360) * np.where(during, 0.93, 1)

    def dip_after(degrees: int, jump_s: float, t: np.ndarray) -> np.ndarray:
        turns = 50 * t - _LAGS + (t >= jump_s) * degrees / 360
        first = math.ceil(50 * jump_s + degrees / 360) + 2
        return sine(turns) * np.where(_between(turns, first, 1) & (t >= jump_s) & (_LAGS == 1 / 3), 0.2, 1)

    checks = []
    for degrees in (-30, 30):
        results = at_each_point(partial(sag, degrees))
        case = f"three phases sag to 93 % and jump by {degrees:+} degrees"
        lowest_v = min(phase.urms_min_v or 0 for result in results for phase in result.phases)
        checks += [
            Check(case, "dips", 0, sum(event.kind == "dip" for result in results for event in result.events)),
            Check(case, "lowest [%]", 93, _pct(lowest_v), 0.2),
        ]
    for degrees in (-30, 75, 180):
        results = at_each_point(partial(dip_after, degrees))
        case = f"a jump of {degrees:+} degrees, and soon one cycle at 20 % on L2"
        highest_v = max(result.phases[1].urms_min_v or 0 for result in results)
        checks += [
            Check(case, "events", "dip", " or ".join(sorted({_kinds(result) for result in results}))),
            Check(case, "level [%]", 20, _pct(highest_v), 0.2),
        ]
    return checks


def rapid_changes(engine: str) -> list[Check]:
    def measure(level: Signal) -> Analysis:
        return measure_signal(lambda t: sine(50 * t - _LAGS) * level(t), 5, engine)

    step = measure(lambda t: 1 - 0.06 * (t >= 2))
    first = next(iter(step.events), None)
    ramp = measure(lambda t: 1 - 0.02 * (t - 1.5).clip(0, 3))
    into_dip = measure(lambda t: 1 - 0.06 * _between(t, 2, 0.5) - 0.2 * _between(t, 2.3, 0.2))
    return [
        Check("a step of 2.8 %", "events", "none", _kinds(measure(lambda t: 1 - 0.028 * (t >= 2)))),
        Check("a ramp of 2 %/s", "events", "none", _kinds(ramp)),
        Check("a step of 6 %", "events", "rvc", _kinds(step)),
        Check("a step of 6 %", "dUmax [%]", 6, _pct(first.du_max_v if first else None), 0.2),
        Check("a step of 6 %", "dUss [%]", 6, _pct(first.du_ss_v if first else None), 0.2),
        Check("a step of 6 % that runs into a dip", "events", "dip", _kinds(into_dip)),
    ]


def _frequency_checks(case: str, signal: Signal, expected_hz: list[float], engine: str) -> list[Check]:
    values = measure_signal(signal, 10 * len(expected_hz) + 0.3, engine).frequency_10s_hz
    return [
        Check(case, f"frequency from {10 * index} s [Hz]", hz, measured, 0.01)
        for index, (hz, measured) in enumerate(zip(expected_hz, values, strict=True))
    ]


def steady_frequencies(engine: str) -> list[Check]:
    def signal(hz: float, lines: dict[float, float], t: np.ndarray) -> np.ndarray:
        return np.sum([size * sine(order * hz * t) for order, size in lines.items()], axis=0)

    waves: dict[str, dict[float, float]] = {
        "a sine": {1: 1},
        "a sine at 10 %": {1: 0.1},
        "with harmonics": {1: 1, 3: 0.1, 5: 0.05, 29: 0.05},
        "with interharmonics": {1: 1, 1.8: 0.01, 7.5: 0.01},
    }
    return [
        check
        for hz, (name, lines) in product((42.5, 50.05, 57.5), waves.items())
        for check in _frequency_checks(f"{hz} Hz, {name}", partial(signal, hz, lines), [hz], engine)
    ]


def moving_frequencies(engine: str) -> list[Check]:
    # Each is the frequency at its corners: (seconds, hertz).
    courses: dict[str, list[tuple[float, float]]] = {
        "a fall to 45 Hz at 1 Hz/s": [(0, 50), (7, 50), (12, 45), (31, 45)],
        "a step of 0.5 Hz": [(0, 50), (13.33, 50), (13.3301, 50.5), (31, 50.5)],
        "a triangle from 42.5 to 57.5 Hz in 10 s": [(5 * k - 2, (42.5, 57.5)[k % 2]) for k in range(8)],
    }
    grid_s, checks = np.arange(310_000) / 10_000, []
    for case, corners in courses.items():
        times_s, frequencies_hz = np.transpose(corners)
        turns = np.cumsum(np.interp(grid_s, times_s, frequencies_hz)) / 10_000
        expected_hz = (np.diff(turns[::100_000]) / 10).tolist()
        checks += _frequency_checks(case, partial(_along, grid_s, turns), expected_hz, engine)
    return checks


def _along(grid_s: np.ndarray, turns: np.ndarray, t: np.ndarray) -> np.ndarray:
    return sine(np.interp(t, grid_s, turns))


def unbalance(engine: str) -> list[Check]:
    def signal(levels_pct: tuple[int, ...], t: np.ndarray) -> np.ndarray:
        return sine(50 * t - _LAGS) * np.array(levels_pct)[:, None] / 100

    checks = []
    for levels, expected in (((73, 80, 87), 5.05), ((152, 140, 128), 4.95)):
        measured = measure_signal(partial(signal, levels), 1, engine).unbalance_pct
        checks.append(Check(f"phases at {levels} %", "unbalance [%]", expected, measured, 0.15))
    return checks


def subgroups(engine: str) -> list[Check]:
    """Annex C's signals, in volts on the mains. They repeat with the window, which starts half a cycle in."""

    def measure(hz: float, volts: Signal) -> Analysis:
        return measure_signal(
            lambda t: sine(50 * t) + sine(hz * t) * volts((t - 0.01) % 0.2) / NOMINAL_V, 2.02, engine
        )

    harmonics: list[tuple[str, int, Signal, float]] = [
        ("order 5 falls after 85 ms", 5, lambda t: np.where(t < 0.085, 3.536, 0.7071), 2.276),
        ("order 5, modulated by 20 % at 5 Hz", 5, lambda t: 10 + 2 * sine(5 * t), 10.10),
        ("order 3 for half of the window", 3, lambda t: 10.0 * (t < 0.1), 6.73),
        ("order 5 in bursts of 9.5 %", 5, lambda t: 21.85 * (t < 0.1), 0.0639 * NOMINAL_V),
    ]
    checks = []
    for case, order, volts, expected_v in harmonics:
        subgroups_v = measure(50 * order, volts).phases[0].harmonics_v or [None] * 5
        checks.append(within(case, "subgroup [V]", expected_v, subgroups_v[order - 1], 1))
    for hz, tone_v in ((175, 20.7), (178, 23), (287, 9.8)):
        # A rectangular window spreads a tone over its lines as a sinc does.
        lines = np.arange(2, 9) + hz // 50 * 10
        expected_v = tone_v * float(np.linalg.norm(np.sinc(lines - hz / 5)))
        phase = measure(hz, partial(np.full_like, fill_value=tone_v)).phases[0]
        between_v = phase.interharmonics_v[hz // 50] if phase.interharmonics_v else None
        checks.append(within(f"{tone_v} V at {hz} Hz", "centred subgroup [V]", expected_v, between_v, 5))
    return checks


def signalling(engine: str) -> list[Check]:
    def signal(hz: float, pct: float, t: np.ndarray) -> np.ndarray:
        return sine(50.02 * t) + 0.04 * sine(250.1 * t) + pct / 100 * sine(hz * t)

    checks = []
    for hz, pct in ((175, 9), (216.67, 2), (316.67, 1), (1060, 5), (2975, 5)):
        found = measure_signal(partial(signal, hz, pct), 4, engine).signalling
        case = f"signalling of {pct} % at {hz} Hz"
        found_hz, found_v = (found.frequency_hz, found.max_3s_v[0]) if found else (None, None)
        checks.append(Check(case, "frequency [Hz]", hz, found_hz, 0.5))
        checks.append(Check(case, "3 s value [%]", pct, _pct(found_v), max(pct / 20, 0.15)))
    return checks
