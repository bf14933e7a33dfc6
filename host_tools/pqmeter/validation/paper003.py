"""Małyszko's methods on known circuits: Z_SI, Z_SU and their gate, Lyapunov sums, short-circuit power."""

import math

from pqfirmware.config import RATE_HZ
from pqmeter.analysis import analyze_recording
from pqmeter.grid import At, Grid, Passive, RandomSteps, Supply, Switching
from pqmeter.papers import measure_lyapunov
from pqmeter.recording import from_arrays
from pqmeter.validation.checks import Check, Job, impedance_checks, measure, within

SECONDS = 20
COIL_SECONDS = 5
COILS_VA = (2000 + 1000j, 1500 + 1500j, 1000 + 2000j, 2200 + 1400j, 600 + 2200j)


def jobs() -> list[Job]:
    return [Job(_random_loads, SECONDS), Job(_restless_source, SECONDS), Job(_coils, COIL_SECONDS)]


def coil_bench() -> Grid:
    """Five RL loads on 0.4 Ω and 0.8 mH, each on alone for half a second."""
    times_s = [0.5 + 0.9 * k for k in range(len(COILS_VA))]
    schedules = [At((on_s, on_s + 0.5)) for on_s in times_s]
    coils = zip(COILS_VA, schedules, strict=True)
    return Grid(loads=tuple(Passive(va.real, va.imag, schedule=schedule) for va, schedule in coils))


def _resistors(supply: Supply) -> Grid:
    return Grid(supply, tuple(Passive(500 * k, schedule=Switching(0.7 + 0.3 * k, seed=k)) for k in (1, 2, 3)))


def _random_loads(engine: str) -> list[Check]:
    # The paper holds eq. 6 good for a circuit that is purely resistive.
    found = measure(_resistors(Supply(rs_ohm=0.4, ls_h=1e-5)), SECONDS, engine).phases[0].impedance
    case = "random resistors on 0.4 ohm"
    return [
        within(case, "Z_SI [ohm]", 0.4, found.z_si_ohm, 1),
        within(case, "Z_SU [ohm]", 0.4, found.z_su_ohm, 1),
        within(case, "rho", -1, found.rho, 1),
        Check(case, "gate", "open", "open" if found.rho_gate else "shut"),
    ]


def _restless_source(engine: str) -> list[Check]:
    supply = Supply(rs_ohm=0.4, ls_h=1e-5, flicker=(RandomSteps(0.5, 0.02),))
    found = measure(_resistors(supply), SECONDS, engine).phases[0].impedance
    return [Check("the same, source moving by 2 %", "gate", "shut", "open" if found.rho_gate else "shut")]


def _coils(engine: str) -> list[Check]:
    site = coil_bench()
    recording = from_arrays(*site.waveforms(COIL_SECONDS), RATE_HZ)
    (found,) = measure_lyapunov(recording)
    checks = []
    for k, power_va in enumerate(COILS_VA):
        load_ohm = 230**2 / power_va.conjugate()
        loop_h = site.supply.ls_h + load_ohm.imag / (100 * math.pi)
        exponent = -(site.supply.rs_ohm + load_ohm.real) / loop_h
        measured = found.transients[k].exponent_per_s if len(found.transients) == len(COILS_VA) else None
        checks.append(within(f"RL load {k + 1}", "exponent [1/s]", exponent, measured, 0.1))
    meter = analyze_recording(recording, engine=engine).phases[0].impedance
    short_circuit_a = 230 / math.hypot(site.supply.rs_ohm, 100 * math.pi * site.supply.ls_h)
    return [
        *checks,
        *impedance_checks("five RL loads, Lyapunov sums", site, found.rs_ohm, found.ls_h),
        within("five RL loads, meter", "short circuit [A]", short_circuit_a, meter.short_circuit_a, 1),
        within(
            "five RL loads, meter", "short circuit [VA]", 230 * short_circuit_a, meter.short_circuit_va, 1
        ),
    ]
