"""Małyszko's Lyapunov-sum method, with each exponent taken from the transient of switching an RL load.

Over several loads, R + λL against λ is the line -(Rs + λLs). The paper fits it with equal weights; here each
load counts by its own error. The voltage's transient gives R + λL a second time, and that check stands in
for the paper's gate on the correlation of U and I, which loads of different angles do not meet.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pqfirmware.config import RATE_HZ
from pqmeter.papers.spectrum import fundamental_hz
from pqmeter.papers.steps import Step, largest_steps
from pqmeter.recording import Recording

STEPS_TRIED = 60
FILTER_SETTLING_FRAMES = 13  # 1 ms, for the anti-alias filter's own transient
FITTED_ORDERS = 25
EXPONENT_RANGE_PER_S = (10.0, 4000.0)
WORST_TRANSIENT = 0.01  # its error in ohm, as a fraction of the load's impedance
WORST_UNCERTAINTY = 0.15  # of the supply's impedance


@dataclass(frozen=True)
class Transient:
    """A series RL load (eq. 8), and the exponent with which the current settled when it was switched on."""

    time_s: float
    r_ohm: float
    l_h: float
    exponent_per_s: float


@dataclass(frozen=True)
class Lyapunov:
    """With the status "waiting", `reason` says why there is no impedance. Uncertainties are for 95 %."""

    status: str
    reason: str | None = None
    rs_ohm: float | None = None
    ls_h: float | None = None
    rs_uncertainty_ohm: float | None = None
    ls_uncertainty_h: float | None = None
    transients: tuple[Transient, ...] = ()


@dataclass(frozen=True)
class _Fit:
    """Eq. 10 says that R + λL = -(Rs + λLs). These are the random and the systematic error of its left."""

    transient: Transient
    noise_ohm: float
    mismatch_ohm: float

    @property
    def error_ohm(self) -> float:
        return float(np.hypot(self.noise_ohm, self.mismatch_ohm))


def measure_lyapunov(recording: Recording) -> list[Lyapunov]:
    """The result for each phase. It needs RL loads of different R/L, switched on one at a time."""
    config = recording.config
    if not recording.has_current:
        return [Lyapunov("waiting", "the recording has no current")] * config.phase_count
    results = []
    for phase in range(config.phase_count):
        steps = largest_steps(recording, phase, STEPS_TRIED)
        fits = [_fit(step, config.start_hz or config.mains_hz) for step in steps]
        results.append(_solve([fit for fit in fits if fit], len(fits), config.mains_hz))
    return results


def _solve(fits: list[_Fit], step_count: int, mains_hz: int) -> Lyapunov:
    transients = tuple(fit.transient for fit in fits)
    if len(fits) < 2:
        reason = (
            f"{len(fits)} of {step_count} load steps show the transient of a lone series RL load, "
            "and the method needs two such loads of different R/L"
        )
        return Lyapunov("waiting", reason, transients=transients)
    r_ohm, l_h, exponents = np.array([(t.r_ohm, t.l_h, t.exponent_per_s) for t in transients]).T
    if exponents.min() / exponents.max() < 1.1:
        return Lyapunov("waiting", "the loads' R/L differ by less than 10 %", transients=transients)

    # Eq. 12 is the least-squares line through R + λL against λ. Here each load counts by its own error,
    # because one that closes near its current's natural zero leaves only a faint transient.
    errors_ohm = np.array([fit.error_ohm for fit in fits])
    weights = -np.linalg.pinv(np.stack([1 / errors_ohm, exponents / errors_ohm], axis=1)) / errors_ohm
    rs_ohm, ls_h = weights @ (r_ohm + exponents * l_h)
    noise = np.linalg.norm(weights * [fit.noise_ohm for fit in fits], axis=1)
    rs_uncertainty_ohm, ls_uncertainty_h = 2 * noise + np.abs(weights @ [fit.mismatch_ohm for fit in fits])
    rad_per_s = 2 * np.pi * mains_hz
    z_ohm = np.hypot(rs_ohm, rad_per_s * ls_h)
    uncertainty = np.hypot(rs_uncertainty_ohm, rad_per_s * ls_uncertainty_h) / z_ohm
    if uncertainty > WORST_UNCERTAINTY or rs_ohm <= 0 or ls_h <= 0:
        reason = (
            "the transients do not determine the impedance: "
            "use larger loads, with no other load beside them, and calibrate the channels"
        )
        return Lyapunov("waiting", reason, transients=transients)
    return Lyapunov(
        "ok", None, float(rs_ohm), float(ls_h), float(rs_uncertainty_ohm), float(ls_uncertainty_h), transients
    )


def _fit(step: Step, near_hz: float) -> _Fit | None:
    """None unless the step leaves one series RL load, whose current settles along one exponential."""
    settled = len(step.u_v) - step.steady
    hz = fundamental_hz(step.u_v[settled:], near_hz)
    u_v, i_a = step.spectra(hz, settled)
    if abs(i_a[0]) < 0.1 * np.abs(step.i_a).max():
        return None
    # Eq. 8 on the fundamental: on whole RMS values it would count distortion as reactance.
    load_ohm = u_v[0] / i_a[0]
    if min(load_ohm.real, load_ohm.imag) <= 0:
        return None
    l_h = load_ohm.imag / (2 * np.pi * hz)

    start = _last_jolt(step, load_ohm.real, l_h) + FILTER_SETTLING_FRAMES
    span = slice(start, start + step.steady)
    t_s = np.arange(len(step.u_v[span])) / RATE_HZ
    free_part = _without_steady_state(t_s, hz)
    free_a, free_v = free_part(step.i_a[span]), free_part(step.u_v[span] / abs(step.responses[0, 0]))

    def misfit(log_rate: float) -> float:
        decay = free_part(np.exp(-np.exp(log_rate) * t_s))
        return float(np.sum((free_a - decay * (decay @ free_a) / (decay @ decay)) ** 2))

    from scipy.optimize import minimize_scalar  # slow to import, and every `analyze` loads this module

    best = minimize_scalar(misfit, bounds=np.log(EXPONENT_RANGE_PER_S), options={"xatol": 1e-7})
    if best.fun > 0.05 * (free_a @ free_a):
        return None
    exponent = -np.exp(best.x)
    decay, change = (free_part(t_s**power * np.exp(exponent * t_s)) for power in (0, 1))
    size_a, size_v = (decay @ free / (decay @ decay) for free in (free_a, free_v))
    change -= decay * (decay @ change) / (decay @ decay)
    exponent_noise = np.sqrt(best.fun / len(t_s) / (change @ change)) / abs(size_a)
    voltage_noise_ohm = np.std(free_v - size_v * decay) / np.linalg.norm(decay) / abs(size_a)
    fit = _Fit(
        Transient((step.first_frame + start) / RATE_HZ, float(load_ohm.real), float(l_h), float(exponent)),
        float(np.hypot(l_h * exponent_noise, voltage_noise_ohm)),
        # The voltage's own transient over the current's is R + λL too, if the load is what eq. 9 assumes.
        float(load_ohm.real + exponent * l_h - size_v / size_a),
    )
    return fit if fit.error_ohm < WORST_TRANSIENT * abs(load_ohm) else None


def _last_jolt(step: Step, r_ohm: float, l_h: float) -> int:
    """The last frame before the settled ones at which the load's equation u = R i + L di/dt does not hold."""
    settled = len(step.u_v) - step.steady
    error_v = np.abs(step.u_v - r_ohm * step.i_a - l_h * RATE_HZ * np.gradient(step.i_a))
    limit_v = max(2 * error_v[settled:-1].max(), 0.01 * np.abs(step.u_v).max())
    return int(np.flatnonzero(error_v[:settled] > limit_v).max(initial=step.steady))


def _without_steady_state(t_s: np.ndarray, hz: float) -> Callable[[np.ndarray], np.ndarray]:
    """A function that takes out the harmonics, their slow drift, and an offset that may creep."""
    angles_rad = 2 * np.pi * hz * np.outer(np.arange(1, FITTED_ORDERS + 1), t_s)
    waves = np.vstack([np.sin(angles_rad), np.cos(angles_rad)])
    low_orders = waves[[k + half for half in (0, FITTED_ORDERS) for k in (0, 2, 4, 6)]]
    ramp = np.linspace(-1, 1, len(t_s))
    basis = np.vstack([waves, ramp * low_orders, ramp ** np.arange(3)[:, None]])
    # einsum and not BLAS, whose threads make this ten times slower on a busy machine.
    inverse = np.linalg.inv(np.einsum("an,bn->ab", basis, basis))
    return lambda samples: (
        samples - np.einsum("a,an->n", inverse @ np.einsum("an,n->a", basis, samples), basis)
    )
