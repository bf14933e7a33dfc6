"""Kłosiński and Antoniewicz, Table 1: working, reflected and additional power of three lamps."""

from functools import partial

import numpy as np

from pqfirmware.config import RATE_HZ
from pqmeter import calibration
from pqmeter.analysis import analyze
from pqmeter.papers.channel_errors import from_resistive_load
from pqmeter.recording import from_arrays
from pqmeter.validation.checks import Check, Job

# P, Pw, Pr and Pa in watts.
TABLE_1 = {
    "60 W bulb": (57.08, 57.03, 0.0017, 0.049),
    "15 W fluorescent": (16.63, 16.36, 0.10, 0.38),
    "5 W LED": (6.22, 6.11, 0.039, 0.16),
}
ORDERS = np.array([1, 3, 5, 7, 9, 11, 13])
VOLTAGE_V = np.array([230, 3.2, 6.9, 4.1, 1.2, 1.6, 0.9]) * np.exp(
    1j * np.array([0, 0.6, 2.9, 1.1, 4.0, 5.2, 2.2])
)
# The paper prints no spectra, so these spread each component over the orders.
ADDITIONAL_SHARES = np.array([0, 0, 0.6, 0.3, 0, 0.1, 0])
REFLECTED_SHARES = np.array([0, 0.7, 0, 0, 0.2, 0, 0.1])
TAN_PHI = np.array([-0.3, 0.8, -0.7, 0.9, -1.2, 1.0, -0.6])
MAINS_HZ = 49.97
SECONDS = 2
SKEW_S = 5e-6  # from each channel to the next, as on the paper's bench
CT_LEAD_RAD = np.radians(0.8)


def jobs() -> list[Job]:
    return [Job(partial(_lamps, is_ideal), SECONDS) for is_ideal in (True, False)]


def _lamps(is_ideal: bool, engine: str) -> list[Check]:
    _, working_w, reflected_w, additional_w = np.array(list(TABLE_1.values())).T[:, :, None]
    powers_w = working_w * (ORDERS == 1) + additional_w * ADDITIONAL_SHARES - reflected_w * REFLECTED_SHARES
    currents_a = np.conj(powers_w * (1 + 1j * TAN_PHI) / VOLTAGE_V)
    responses, correction = np.ones_like(currents_a), None
    if not is_ideal:
        skews_rad = 2 * np.pi * MAINS_HZ * SKEW_S * np.outer([1, 2, 3], ORDERS)
        responses = 0.985 * np.exp(1j * skews_rad) / (1 - 1j * np.tan(CT_LEAD_RAD) / ORDERS)
        resistor = from_arrays(_waveform(VOLTAGE_V), _waveform(responses * VOLTAGE_V / 500), RATE_HZ)
        errors = from_resistive_load(resistor, load_ohm=500)
        correction = calibration.from_responses({name: error.response for name, error in errors.items()})
    u_v, i_a = _waveform(VOLTAGE_V), _waveform(responses * currents_a)
    analysis = analyze(u_v, i_a, RATE_HZ, calibration=correction, engine=engine)
    checks = []
    for (lamp, printed_w), load in zip(TABLE_1.items(), analysis.phases[0].loads, strict=True):
        case = lamp if is_ideal else lamp + ", skew and CT calibrated out"
        measured_w = (load.p_w, load.pw_w, load.pr_w, load.pa_w)
        for name, expected, measured in zip(("P", "Pw", "Pr", "Pa"), printed_w, measured_w, strict=True):
            tolerance_w = max(0.005 * expected, 1e-4 * printed_w[0])
            checks.append(Check(case, f"{name} [W]", expected, measured, tolerance_w))
    return checks


def _waveform(phasors: np.ndarray) -> np.ndarray:
    angles_rad = 2 * np.pi * MAINS_HZ / RATE_HZ * np.outer(ORDERS, np.arange(SECONDS * RATE_HZ))
    return np.sqrt(2) * (phasors @ np.exp(1j * angles_rad)).imag
