"""The flickermeter's performance tests of IEC 61000-4-15, edition 2, beyond its modulated sines."""

from functools import partial

import numpy as np

from pqmeter.validation import iec
from pqmeter.validation.checks import Check, Job, at_most, within
from pqmeter.validation.signals import Signal, measure_signal, sine

NOTE = (
    "Only the signals of Tables 9 and 10 were seen in a source. The other signals, Table 10's values "
    "and all the limits are unconfirmed, and Table 11's depth is derived. So a pass here is no claim of "
    "compliance."
)

# By (lamp, mains).
TABLE_6_V = {(230, 50): 228.812, (120, 60): 119.266, (230, 60): 228.805, (120, 50): 119.270}
TABLE_10_PST = {  # for jumps of 30 and of 45 degrees
    (230, 50): (0.913, 1.060),
    (120, 60): (0.587, 0.681),
    (230, 60): (0.760, 0.882),
    (120, 50): (0.706, 0.819),
}
TABLE_11_PCT = {(230, 50): 1.235, (120, 60): 1.906, (230, 60): 1.385, (120, 50): 1.710}
TABLE_7_ORDERS = (3, 5, 7, 9, 11, 13, 17, 19, 23, 25, 29, 31)
TABLE_7_PCT = dict(zip(TABLE_7_ORDERS, (5, 6, 5, 1.5, 3.5, 3, 2, 1.76, 1.41, 1.27, 1.06, 0.97), strict=True))
TABLE_9_PCT = {230: 3.611, 120: 4.126}
TABLE_9_ORDERS = (3, 4, 5, 6, 7, 8, 9, 15, 25, 40)

LampAndMains = tuple[int, int]
_PINST_S, _PST_S = iec.SECONDS["pinst_max"], iec.SECONDS["pst"]


def jobs() -> list[Job]:
    found = []
    for site in TABLE_6_V:
        found += [
            Job(partial(frequency_changes, site), site[1] // 5 * _PINST_S),
            Job(partial(distortion, site), _PINST_S),
            Job(partial(bandwidth, site), len(TABLE_9_ORDERS) * _PINST_S),
            *(Job(partial(phase_jumps, site, degrees), _PST_S) for degrees in (30, -30, 45, -45)),
            Job(partial(duty_cycle, site), _PINST_S),
            Job(partial(frequency_ramp, site), _PINST_S),
        ]
    # The range of Pst: a point of Table 5, times k.
    ends = [iec.Point(230, 50, "rectangular", 1620, 0.407 * k, "pst", k, 5) for k in (0.2, 10)]
    return found + iec.jobs(ends)


def _case(site: LampAndMains, text: str) -> str:
    return f"{site[0]} V {site[1]} Hz, {text}"


def _peak(site: LampAndMains, signal: Signal, engine: str) -> float | None:
    return measure_signal(signal, _PINST_S, engine, *site).phases[0].pinst_max


def _unit_peak(site: LampAndMains, text: str, signal: Signal, engine: str) -> Check:
    return within(_case(site, text), "pinst_max", 1, _peak(site, signal, engine), 8)


def frequency_changes(site: LampAndMains, engine: str) -> list[Check]:
    """With the changes in each cycle of the window in turn."""
    lamp_v, mains_hz = site

    def signal(late_cycles: int, t: np.ndarray) -> np.ndarray:
        t = (t - late_cycles / mains_hz) % 8
        turns = mains_hz * t + (abs(t - 4) - 4) / 4
        return sine(turns) * np.where(t < 4, 1, TABLE_6_V[site] / lamp_v)

    return [
        _unit_peak(site, f"Table 6, {late} cycles late", partial(signal, late), engine)
        for late in range(mains_hz // 5)
    ]


def distortion(site: LampAndMains, engine: str) -> list[Check]:
    def signal(t: np.ndarray) -> np.ndarray:
        wave = sine(site[1] * t) - sum(pct / 100 * sine(h * site[1] * t) for h, pct in TABLE_7_PCT.items())
        return wave * (1 + iec.CALIBRATION_PCT[site[0]] / 200 * sine(8.8 * t))

    return [_unit_peak(site, "Tables 7 and 8, harmonics", signal, engine)]


def bandwidth(site: LampAndMains, engine: str) -> list[Check]:
    def signal(hz: int, t: np.ndarray) -> np.ndarray:
        return sine(site[1] * t) + TABLE_9_PCT[site[0]] / 100 * (sine(hz * t) + sine((hz - 10) * t))

    frequencies = [order * site[1] for order in TABLE_9_ORDERS]
    return [_unit_peak(site, f"Table 9, {hz} Hz", partial(signal, hz), engine) for hz in frequencies]


def phase_jumps(site: LampAndMains, degrees: int, engine: str) -> list[Check]:
    def signal(t: np.ndarray) -> np.ndarray:
        turns = site[1] * t
        for minute in (1, 3, 5, 7, 9):
            # Each falls on a rising zero crossing of the wave that the earlier ones have left.
            jump_s = 20 + 60 * minute - minute // 2 * degrees / 360 / site[1]
            turns = turns + (t >= jump_s) * degrees / 360
        return sine(turns)

    pst = measure_signal(signal, _PST_S, engine, *site).phases[0].pst[0]
    expected = TABLE_10_PST[site][abs(degrees) == 45]
    case = _case(site, f"Table 10, {degrees:+} degrees")
    return [Check(case, "pst", expected, pst, max(expected / 20, 0.05))]


def duty_cycle(site: LampAndMains, engine: str) -> list[Check]:
    def signal(t: np.ndarray) -> np.ndarray:
        return sine(site[1] * t) * (1 + TABLE_11_PCT[site] / 200 * np.where(28 * t % 1 < 0.2, 1, -1))

    return [_unit_peak(site, "Table 11, 28 Hz for a fifth", signal, engine)]


def frequency_ramp(site: LampAndMains, engine: str) -> list[Check]:
    """The analog filters give less than 0.002. The meter calls less than 0.02 no flicker."""

    def signal(t: np.ndarray) -> np.ndarray:
        rising, falling = (np.maximum(t - start_s, 0) ** 2 for start_s in (21, 23))
        return sine(site[1] * t + rising - 2 * falling + np.maximum(t - 25, 0) ** 2)

    case = _case(site, "a steady voltage, 2 Hz/s up and down")
    return [at_most(case, "pinst_max", 0.01, _peak(site, signal, engine))]
