"""Ready-made grids. Loads are sized for 230 V and keep their impedance at another nominal voltage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pqfirmware.config import Config
from pqmeter.errors import InputError
from pqmeter.grid.front_end import FrontEnd
from pqmeter.grid.loads import Controlled, Load, Motor, Passive, Rectifier
from pqmeter.grid.simulator import Grid
from pqmeter.grid.supply import Dip, PhaseJump, Supply
from pqmeter.grid.timing import Modulation, RandomSteps, Sine, Square, Switching

# Relative sizes of the harmonics on a residential street.
STREET_SPECTRUM = {3: 0.4, 5: 1.0, 7: 0.6, 9: 0.15, 11: 0.25, 13: 0.15}
# Steady power and fluctuating power of each kind of site, in VA at 230 V.
SITES = {
    "resistive": (3000, 700),
    "inductive": (2400 + 1800j, 500 + 500j),
    "capacitive": (1500 - 2500j, 100 - 900j),
    "constant_power": (3000, 700),
    "exporting": (-3000, -700),
}
UPSTREAM_DEPTH = 0.005


def street(
    seed: int = 0,
    rs_ohm: float | None = None,
    ls_h: float | None = None,
    *,
    nominal_v: float = 230,
    mains_hz: int = 50,
    layout: str = "1u1i",
    loads: tuple[Load, ...] | None = None,
) -> Grid:
    """A house on a distorted, drifting supply with neighbours, measured by a noisy ADC with offsets.

    Unless `loads` are given, a heater, a motor and a rectifier switch every few seconds on each phase.
    An impedance that is not given is drawn from 0.1 to 1.2 Ω and 0.2 to 3 mH.
    """
    random = np.random.default_rng([seed, 0])
    drawn_ohm, drawn_h = np.exp(random.uniform(np.log([0.1, 0.2e-3]), np.log([1.2, 3e-3]))).tolist()
    sizes = np.array(list(STREET_SPECTRUM.values())) * random.uniform(0.6, 1.4, len(STREET_SPECTRUM))
    sizes *= random.uniform(0.032, 0.038) / np.linalg.norm(sizes)
    angles_rad = random.uniform(0, 2 * np.pi, len(sizes))
    supply = Supply(
        nominal_v,
        mains_hz,
        drawn_ohm if rs_ohm is None else rs_ohm,
        drawn_h if ls_h is None else ls_h,
        offset_hz=random.uniform(-0.07, 0.07),
        drift_hz=0.03,
        harmonics=tuple(zip(STREET_SPECTRUM, sizes.tolist(), angles_rad.tolist(), strict=True)),
        wander=0.15,
        neighbour_step=0.005,
        unbalance=0.008 if layout == "3u3i" else 0.0,
        seed=seed,
    )
    if loads is None:
        config = Config(layout)
        channels = map(config.loads_of, range(config.phase_count))
        loads = tuple(load for own in channels for load in _appliances(random, _power_scale(nominal_v), own))
    front_end = FrontEnd(full_scale_a=80 * nominal_v / 230, noise_lsb=1.0, offset_lsb=15, seed=seed)
    return Grid(supply, loads, layout, front_end)


def _appliances(random: np.random.Generator, scale: float, channels: range) -> list[Load]:
    motor_w = random.uniform(450, 800) * scale
    appliances = [
        Passive(random.uniform(1200, 2200) * scale),
        Motor(motor_w, 0.75 * motor_w),
        Rectifier(dc_ohm=random.uniform(200, 500), farad=470e-6, series_ohm=1.0),
    ]
    return [
        replace(
            appliance,
            channel=channels[k % len(channels)],
            schedule=Switching(random.uniform(3, 6), int(random.integers(2**31)), 0.8, random.random() < 0.5),
        )
        for k, appliance in enumerate(appliances)
    ]


def flicker_site(
    site: str,
    side: str,
    hz: float = 8.8,
    shape: str = "sine",
    *,
    seed: int = 0,
    clean: bool = False,
    nominal_v: float = 230,
    mains_hz: int = 50,
    layout: str = "1u1i",
) -> Grid:
    """One of SITES behind 0.4 Ω and 0.8 mH, with one source of flicker "upstream" or "downstream".

    `shape` is "sine", "square" or "random". The supply is the street's without the neighbours' steps,
    which would be a second source, or a pure sine if `clean`.
    """
    if site not in SITES or side not in ("upstream", "downstream"):
        raise ValueError(f"the site is one of {', '.join(SITES)}, and the side is upstream or downstream")
    steady_va, varying_va = (complex(power_va * _power_scale(nominal_v)) for power_va in SITES[site])
    is_passive = site in ("resistive", "inductive", "capacitive")
    loads: list[Load] = [(Passive if is_passive else Controlled)(steady_va.real, steady_va.imag)]
    if side == "downstream" and is_passive and shape != "sine":
        switching = Switching(1 / (2 * hz), seed, jitter=0.95 if shape == "random" else 0.0)
        loads.append(Passive(2 * varying_va.real, 2 * varying_va.imag, schedule=switching))
    elif side == "downstream":
        modulation = _modulation(shape, hz, 1.0, seed)
        loads.append(Controlled(varying_va.real, varying_va.imag, 2 if is_passive else 0, modulation))
    grid = street(seed, 0.4, 0.8e-3, nominal_v=nominal_v, mains_hz=mains_hz, layout=layout, loads=())
    supply = Supply(nominal_v, mains_hz) if clean else replace(grid.supply, neighbour_step=0.0)
    if side == "upstream":
        supply = replace(supply, flicker=(_modulation(shape, hz, UPSTREAM_DEPTH, seed),))
    return replace(grid, supply=supply, loads=_on_each_phase(loads, layout))


def several_sources(
    seed: int = 0, layout: str = "1u3i", *, nominal_v: float = 230, mains_hz: int = 50
) -> Grid:
    """Flicker from upstream and from a load on every channel, at random rates and of like size."""
    random = np.random.default_rng([seed, 4])
    grid = street(seed, 0.4, 0.8e-3, nominal_v=nominal_v, mains_hz=mains_hz, layout=layout, loads=())
    scale = _power_scale(nominal_v)

    def any_modulation(depth: float) -> Modulation:
        shape = str(random.choice(["sine", "square", "random"]))
        return _modulation(shape, random.uniform(3, 15), depth, int(random.integers(2**31)))

    loads: list[Load] = []
    for channel in range(Config(layout).load_count):
        power_w, reactive_var = random.uniform([600, 0], [1400, 700]) * scale
        loads.append(Passive(800 * scale, channel=channel))
        loads.append(Controlled(power_w, reactive_var, channel, any_modulation(0.5), channel=channel))
    supply = replace(grid.supply, flicker=(any_modulation(random.uniform(0.002, 0.006)),))
    return replace(grid, supply=supply, loads=tuple(loads))


def rectifier_rig(
    rs_ohm: float = 0.543,
    ls_h: float = 1.134e-3,
    *,
    nominal_v: float = 230,
    mains_hz: int = 50,
    layout: str = "1u1i",
) -> Grid:
    """The rectifier paper's rig: a pure sine feeds a bridge through 0.1 Ω, loaded by 680 µF and 500 Ω."""
    supply = Supply(nominal_v, mains_hz, rs_ohm, ls_h)
    return Grid(supply, _on_each_phase([Rectifier()], layout), layout, FrontEnd(full_scale_a=40))


def _power_scale(nominal_v: float) -> float:
    return (nominal_v / 230) ** 2


def _on_each_phase(loads: list[Load], layout: str) -> tuple[Load, ...]:
    phases = range(Config(layout).phase_count)
    return tuple(replace(load, channel=phase) for phase in phases for load in loads)


def _modulation(shape: str, hz: float, depth: float, seed: int) -> Modulation:
    if shape == "random":
        return RandomSteps(1 / (2 * hz), depth, seed)
    if shape not in ("sine", "square"):
        raise ValueError(f"the shape is sine, square or random, not {shape!r}")
    return Sine(hz, depth) if shape == "sine" else Square(hz, depth)


@dataclass(frozen=True)
class Scenario:
    """`build` takes the keywords seed, layout, nominal_v and mains_hz."""

    summary: str
    build: Callable[..., Grid]


def _workshop(seed: int, layout: str, nominal_v: float, mains_hz: int) -> Grid:
    scale = _power_scale(nominal_v)
    loads: list[Load] = [
        Passive(1800 * scale, 600 * scale, schedule=Switching(0.7, seed + 1, jitter=0.3)),
        Passive(600 * scale),
        Rectifier(dc_ohm=400, farad=470e-6, series_ohm=1.0),
    ]
    if layout == "1u3i":
        placed = tuple(replace(load, channel=channel) for channel, load in enumerate(loads))
    else:
        placed = _on_each_phase(loads, layout)
    grid = street(seed, 0.4, 0.8e-3, nominal_v=nominal_v, mains_hz=mains_hz, layout=layout, loads=placed)
    return replace(grid, supply=replace(grid.supply, neighbour_step=0.001))


def _steady(layout: str, nominal_v: float, **site: Any) -> Grid:
    loads = _on_each_phase([Passive(2000 * _power_scale(nominal_v))], layout)
    return street(layout=layout, nominal_v=nominal_v, loads=loads, **site)


def _events(**site: Any) -> Grid:
    grid = _workshop(**site)
    events = (Dip(3, 0.2, 0.7), Dip(6, 0.5, 1.13), Dip(9, 1.0, 0.0), PhaseJump(13, 20), Dip(16, 4, 0.95))
    return replace(grid, supply=replace(grid.supply, events=events))


def _weakening(**site: Any) -> Grid:
    grid = _workshop(**site)
    change = (30.0, 1.3 * grid.supply.rs_ohm, 1.3 * grid.supply.ls_h)
    return replace(grid, supply=replace(grid.supply, changes=(change,)))


DEFAULT_SCENARIO = "workshop"
SCENARIOS = {
    "workshop": Scenario("a machine that switches often and causes flicker; 0.4 Ω, 0.8 mH", _workshop),
    "street": Scenario(
        "a heater, a motor and a rectifier that switch every few seconds; 0.4 Ω, 0.8 mH",
        partial(street, rs_ohm=0.4, ls_h=0.8e-3),
    ),
    "rig": Scenario(
        "a rectifier on a pure sine; 0.543 Ω, 1.134 mH", lambda seed, **site: rectifier_rig(**site)
    ),
    "upstream": Scenario("8.8 Hz flicker from the network", partial(flicker_site, "inductive", "upstream")),
    "downstream": Scenario("8.8 Hz flicker from the site", partial(flicker_site, "inductive", "downstream")),
    "mixed": Scenario("flicker from the network and from every load at once", several_sources),
    "solar": Scenario(
        "an exporting site under flicker from the network", partial(flicker_site, "exporting", "upstream")
    ),
    "steady": Scenario("a steady heater, from which the impedance cannot be told", _steady),
    "no-load": Scenario("no current at all", partial(street, loads=())),
    "events": Scenario("a dip, a swell, an interruption, a phase jump and a rapid change in 20 s", _events),
    "weakening": Scenario("the workshop, whose supply's impedance rises by 30 % at 30 s", _weakening),
}


def scenario(
    name: str = DEFAULT_SCENARIO,
    layout: str = "1u1i",
    nominal_v: float = 230,
    mains_hz: int = 50,
    seed: int = 0,
) -> Grid:
    if name not in SCENARIOS:
        raise InputError(f"there is no scenario {name!r}: choose from {', '.join(SCENARIOS)}")
    return SCENARIOS[name].build(seed=seed, layout=layout, nominal_v=nominal_v, mains_hz=mains_hz)
