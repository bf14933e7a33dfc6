"""Dips, swells and rapid changes whose side is known, because a circuit with a source and loads made them.

The circuit is solved in phasors for each millisecond. Its currents follow through the supply's inductance, so
they carry a decaying offset, and the voltage is the source's less their drop in the time domain.
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from pqfirmware.config import RATE_HZ, Config
from pqmeter.analysis import analyze_recording
from pqmeter.recording import Recording
from pqmeter.validation.checks import Check, Job, at_most
from pqmeter.validation.signals import sampled

CASES = 200
SECONDS = 1.4
UPSTREAM = ("fault on the feeder", "fault on one phase", "swell", "tap change", "neighbour's motor")
DOWNSTREAM = ("motor start", "short circuit", "load on one phase", "load shed", "capacitor", "soft start")
KINDS = UPSTREAM + DOWNSTREAM
_CASES_A_JOB = 20
_ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]


class Attribution(NamedTuple):
    kind: str
    impedance_known: bool
    source: str  # or "no event"


@dataclass
class Site:
    """Per unit of the nominal voltage, with the supply's phase conductor as the unit of impedance.

    So a current is the share of the short-circuit current. The arrays are [phase][millisecond].
    """

    phase: complex
    neutral: complex
    source: np.ndarray
    admittance: np.ndarray
    power: complex  # that converters draw whatever the voltage, up to 2.5 times their current
    motor: float  # the admittance behind which running motors feed back


def _site(kind: str, random: np.random.Generator, phases: int, since_s: np.ndarray) -> Site:
    """`since_s` is the time since the event began."""
    uniform, supply = random.uniform, np.exp(1j * np.radians(random.uniform(10, 80)))
    load = uniform(0.002, 0.06)
    passive, converters, motors = load * random.dirichlet([0.6] * 3)
    power = converters - (uniform(0, 0.05) if random.random() < 0.25 else 0)  # less a solar inverter's
    admittance = np.full(
        (phases, len(since_s)), passive * np.exp(-1j * uniform(-0.2, 0.6)) + motors * (0.8 - 0.6j)
    )
    source = np.full(admittance.shape, 1 + load / 2, complex) * _ROTATION[:phases]
    after, during = since_s >= 0, (since_s >= 0) & (since_s < uniform(0.03, 0.5))
    one = random.integers(phases)

    # What turns an admittance of this angle into one that lowers the voltage by about its size.
    def dropping(size: float, degrees: float) -> complex:
        unit = np.exp(-1j * np.radians(degrees))
        return complex(size * unit / max((supply * unit).real, 0.4))

    match kind:
        case "fault on the feeder":
            source[:, during] *= uniform(0.15, 0.86) * np.exp(1j * np.radians(uniform(-40, 15)))
        case "fault on one phase":
            source[one, during] *= uniform(0.1, 0.85) * np.exp(1j * np.radians(uniform(-40, 15)))
        case "swell":
            source[one, during] *= uniform(1.16, 1.35)
        case "tap change":
            source[:, after] *= 1 + random.choice([-1, 1]) * uniform(0.04, 0.07)
        case "neighbour's motor":
            source *= 1 - after * uniform(0.05, 0.2) * np.exp(1j * uniform(-0.7, 0.3) - (since_s / 0.4) ** 4)
        case "motor start":
            inrush = dropping(uniform(0.05, 0.25), uniform(60, 75))
            admittance += after * inrush * np.exp(-((since_s / 0.4) ** 4))
        case "short circuit":
            admittance[one, during] += dropping(uniform(0.2, 8), uniform(0, 60))
        case "load on one phase":
            admittance[one, after] += dropping(uniform(0.05, 0.08), uniform(0, 35))
        case "load shed":
            admittance[:, ~after] += dropping(uniform(0.05, 0.09), uniform(10, 40))
            source *= 1.06
        case "capacitor":
            supply = np.exp(1j * np.radians(uniform(45, 80)))
            admittance[:, after] += 1j * uniform(0.05, 0.08)
        case "soft start":
            ramp = (since_s / uniform(0.1, 0.6)).clip(0, 1)
            admittance += ramp * dropping(uniform(0.06, 0.15), uniform(40, 70))
    neutral = supply * uniform(0, 1) if phases == 3 else 0
    return Site(supply, neutral, source, admittance, power, motors * uniform(4, 7))


def _currents(site: Site, fading: float) -> np.ndarray:
    """The circuit's phasors. The motors' own voltage follows the terminals' by `fading` each millisecond."""
    phases = len(site.source)
    impedance = site.phase * np.eye(phases) + site.neutral
    voltage, motor = site.source, -1j * site.motor * np.exp(0.2j)
    admittance = site.admittance + motor
    inverse = np.linalg.inv(np.eye(phases) + impedance * admittance.T[:, None])
    for _ in range(12):
        behind = lfilter([0, fading], [1, fading - 1], voltage, zi=voltage[:, :1])[0]
        level = np.maximum(abs(voltage), 0.4)
        forced = site.power * voltage / level / level - motor * behind
        voltage = np.einsum("tkl,lt->kt", inverse, site.source - impedance @ forced)
    return np.asarray(admittance * voltage + forced)


def recording(seed: int) -> tuple[str, Recording]:
    """The kind of case, and what a board would sample. Half of the cases are told the impedance, roughly."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    phases, (nominal_v, mains_hz) = random.choice([1, 3]), [(230, 50), (120, 60)][random.integers(2)]
    omega, steps_s = 2 * np.pi * (mains_hz + random.uniform(-0.1, 0.1)), np.arange(1000 * SECONDS) / 1000
    site = _site(kind, random, phases, steps_s - random.uniform(0.6, 0.8))
    t = np.arange(round(SECONDS * RATE_HZ)) / RATE_HZ
    at, turning = (t * 1000).astype(int), np.exp(1j * (omega * t + random.uniform(0, 7)))
    settled = (_currents(site, 1 / random.uniform(20, 80))[:, at] * turning).real
    # An inductance lets no current jump: what is missing at each change decays with the loop's L / R.
    phasors = _currents(site, 0.02)[:, at]
    keeps = np.exp(-omega / np.tan(np.angle(site.phase) * 0.9) / RATE_HZ)
    jumps = (np.diff(phasors, prepend=phasors[:, :1]) * turning).real
    i = settled - lfilter([1], [1, -keeps], jumps)
    u = (site.source[:, at] * turning).real + 0.03 * (turning**5 * _ROTATION[:phases] ** 5).real
    for impedance, current in ((site.phase, i), (site.neutral, i.sum(axis=0))):
        u -= impedance.real * current + impedance.imag / omega * np.gradient(current, 1 / RATE_HZ, axis=-1)

    ohm = random.uniform(0.05, 0.9) * nominal_v / 230
    full_scales = np.repeat([1.6, random.uniform(0.3, 1.5)], phases)[:, None]  # a short circuit clips
    codes = np.concatenate([u, i]) / full_scales * 32768 + random.normal(0, 2, (2 * phases, len(t)))
    scales = full_scales[:, 0] * np.repeat([1, 1 / ohm], phases) * 2**0.5 * nominal_v / 32768
    loop = (site.phase + site.neutral) * ohm * random.uniform(0.8, 1.2)
    given = (float(loop.real), float(loop.imag / omega)) if seed // len(KINDS) % 2 else None
    layout = "3u3i" if phases == 3 else "1u1i"
    start_hz = omega / 2 / np.pi + 0.01
    config = Config(layout, mains_hz, float(nominal_v), scales.tolist(), impedance=given, start_hz=start_hz)
    frames = np.rint(codes.T).clip(-32768, 32767).astype(np.int16, order="C")
    return kind, sampled(config, lambda: iter([frames]), SECONDS, int(phases))


def outcomes(seeds: range, engine: str) -> list[Attribution]:
    """A case is as good as the worst of its events."""
    found = []
    for seed in seeds:
        kind, case = recording(seed)
        sources = {event.source for event in analyze_recording(case, engine=engine).events}
        wrong, right = ("downstream", "upstream") if kind in UPSTREAM else ("upstream", "downstream")
        worst = next((source for source in (wrong, "undetermined", right) if source in sources), "no event")
        found.append(Attribution(kind, case.config.impedance is not None, worst))
    return found


def jobs() -> list[Job]:
    firsts = range(0, CASES, _CASES_A_JOB)
    return [
        Job(partial(outcomes, range(first, first + _CASES_A_JOB)), _CASES_A_JOB * SECONDS) for first in firsts
    ]


def score(found: list[Attribution]) -> list[Check]:
    checks = []
    for kind in KINDS:
        sources = Counter(outcome.source for outcome in found if outcome.kind == kind)
        wrong = sources["downstream" if kind in UPSTREAM else "upstream"]
        checks.append(Check(f"{kind}, {sources.total()} cases", "wrong side", 0, wrong))
    for known, case in ((True, "with the impedance given to 20 %"), (False, "with no impedance given")):
        sources = Counter(outcome.source for outcome in found if outcome.impedance_known == known)
        unanswered = sources["undetermined"] + sources["no event"]
        count = sources.total()
        checks.append(at_most(f"{count} cases {case}", "undetermined or unseen", count // 10, unanswered))
    return checks
