"""Seeded streets: a network and its neighbours drawn at random, and a site of a given kind."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pqfirmware.config import Config
from pqmeter.grid.front_end import FrontEnd
from pqmeter.grid.loads import Controlled, Load, Motor, Passive, Rectifier
from pqmeter.grid.scenarios import STREET_SPECTRUM
from pqmeter.grid.streets.branches import Welder
from pqmeter.grid.streets.modulations import Pulsation, Ramps
from pqmeter.grid.streets.neighbours import Neighbour, Neighbourhood, RippleControl
from pqmeter.grid.streets.network import Distribution, Feeder
from pqmeter.grid.streets.simulator import LONGEST_S, Street
from pqmeter.grid.supply import Supply
from pqmeter.grid.timing import At, RandomSteps, Switching

REFERENCE_OHM = 0.47  # IEC 60725's loop, for which the loads below are sized
RIPPLE_ORDERS = (3.34, 3.5, 3.667, 3.88, 4.333, 5.667, 6.333, 9.84)  # 167 to 492 Hz on 50 Hz mains
NEIGHBOUR_COUNT = 12  # each switches every 6 s or so
SENSOR_RANGES_A = (20, 40, 60, 80, 120, 160, 240, 320, 480, 640)


@dataclass
class _Draw:
    """The dice, and the site as it is drawn. `size` scales the loads' powers."""

    random: np.random.Generator
    nominal_v: float
    size: float
    loads: list[Load] = field(default_factory=list)
    balanced: list[Load] = field(default_factory=list)
    neighbours: list[Neighbour] = field(default_factory=list)

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def spread(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def seed(self) -> int:
        return int(self.random.integers(2**31))

    def watts(self, low: float, high: float) -> float:
        return self.size * self.between(low, high)

    def switching(self, low_s: float = 3.0, high_s: float = 7.0) -> Switching:
        return Switching(self.between(low_s, high_s), self.seed(), 0.9, self.chance(0.5))

    def heater(self) -> Passive:
        return Passive(self.watts(1000, 2400), schedule=self.switching())

    def motor(self) -> Motor:
        power_w = self.watts(450, 900)
        return Motor(power_w, power_w * self.between(0.6, 1.0), schedule=self.switching())

    def rectifier(self) -> Rectifier:
        dc_ohm = 1.9 * self.nominal_v**2 / self.watts(200, 700)
        farad, series_ohm = self.between(0.04, 0.2) / dc_ohm, dc_ohm * self.spread(0.003, 0.012)
        return Rectifier(dc_ohm, farad, series_ohm, schedule=self.switching())

    def standby(self) -> Passive:
        return Passive(self.watts(100, 500))


def _switched(draw: _Draw) -> None:
    draw.loads += [draw.heater(), draw.motor(), draw.rectifier()]


def _rectifiers(draw: _Draw) -> None:
    draw.loads += [draw.rectifier() for _ in range(2 + draw.chance(0.5))]


def _welder(draw: _Draw) -> None:
    """A spot welder's short bursts, or an arc that is struck for seconds and never burns evenly."""
    is_spot = draw.chance(0.6)
    shortest_s, longest_s = ([0.3, 0.1], [1.5, 0.4]) if is_spot else ([1.0, 1.5], [4.0, 6.0])
    rests_and_welds_s = draw.random.uniform(shortest_s, longest_s, (round(LONGEST_S / sum(shortest_s)), 2))
    schedule = At(tuple(np.cumsum(rests_and_welds_s).tolist()))
    power_w = draw.watts(1500, 3000)
    reactive_var = power_w * draw.between(1.0, 1.7)
    if is_spot:
        welder: Load = Welder(power_w, reactive_var, draw.between(65, 110), schedule=schedule)
    else:
        arc = RandomSteps(draw.between(0.03, 0.1), draw.between(0.1, 0.3), draw.seed())
        welder = Controlled(power_w, reactive_var, 2.0, arc, schedule=schedule)
    draw.loads += [welder, draw.standby()]


def _compressor(draw: _Draw) -> None:
    """A motor's power follows its torque, and most of its reactive power does not."""
    power_w = draw.watts(1200, 2500)
    torque = Pulsation(draw.spread(2, 12), draw.between(0.15, 0.4), draw.between(0.05, 0.2))
    draw.loads += [Controlled(power_w, 0.25 * power_w, 0.0, torque), Passive(0.1 * power_w, 0.5 * power_w)]


def _charger(draw: _Draw) -> None:
    ramps = Ramps(draw.between(3, 7), draw.between(0.7, 1.4), 0.0, draw.seed())
    draw.loads += [Controlled(draw.watts(2300, 3700), 0.0, 1.0, ramps), draw.standby()]


def _solar(draw: _Draw) -> None:
    clouds = Ramps(draw.between(3, 7), draw.between(1.5, 4), 0.2, draw.seed(), rounded=True)
    draw.loads += [Controlled(-draw.watts(3000, 5000), 0.0, 0.0, clouds), draw.standby()]


def _in_step(draw: _Draw) -> None:
    heater = draw.heater()
    neighbour_a = heater.power_w / draw.nominal_v * draw.between(0.4, 1.5)
    draw.neighbours.append(Neighbour((neighbour_a,), heater.schedule))
    draw.loads.append(heater)


def _time_switch(draw: _Draw) -> None:
    _in_step(draw)
    draw.loads.append(draw.heater() if draw.chance(0.5) else draw.motor())


def _single_phase_loads(draw: _Draw) -> None:
    for phase in range(3):
        draw.loads += [replace(load, channel=phase) for load in (draw.heater(), draw.rectifier())]
    draw.loads.append(replace(draw.motor(), channel=int(draw.random.integers(3))))


def _balanced_loads(draw: _Draw) -> None:
    draw.balanced += [draw.heater(), draw.motor()]


def _mixed_loads(draw: _Draw) -> None:
    """A balanced load, with a heater, a motor and a rectifier that may leave a phase to it alone."""
    draw.balanced.append(draw.heater() if draw.chance(0.5) else draw.motor())
    for load in (draw.heater(), draw.motor(), draw.rectifier()):
        draw.loads.append(replace(load, channel=int(draw.random.integers(3))))


@dataclass(frozen=True)
class Kind:
    summary: str
    build: Callable[[_Draw], None]
    layout: str = "1u1i"


KINDS = {
    "switched": Kind("a heater, a motor and a rectifier", _switched),
    "rectifiers": Kind("rectifiers alone", _rectifiers),
    "welder": Kind("a spot or arc welder", _welder),
    "compressor": Kind("a compressor that never rests", _compressor),
    "charger": Kind("a car charger's ramps", _charger),
    "solar": Kind("solar under clouds", _solar),
    "time-switch": Kind("two loads, one in step with a neighbour", _time_switch),
    "single-phase": Kind("single-phase loads on four wires", _single_phase_loads, "3u3i"),
    "mixed": Kind("a balanced load among single-phase ones", _mixed_loads, "3u3i"),
    "balanced": Kind("balanced loads alone, which hide the neutral", _balanced_loads, "3u3i"),
}
# From the terminals, this is a weaker supply and nothing else.
UNKNOWABLE = {"in-step": Kind("a neighbour in step with every load", _in_step)}


def street(kind: str, seed: int = 0, layout: str | None = None) -> Street:
    """Street number `seed` of a kind. The layout 1u3i gives the loads of one phase a channel each."""
    kinds = KINDS | UNKNOWABLE
    if kind not in kinds:
        raise ValueError(f"there is no street {kind!r}: choose from {', '.join(kinds)}")
    layout = layout or kinds[kind].layout
    phase_count = Config(layout).phase_count
    if phase_count != Config(kinds[kind].layout).phase_count:
        raise ValueError(f"the street {kind!r} does not fit the layout {layout}")
    random = np.random.default_rng([seed, *kind.encode()])
    nominal_v, mains_hz = ((230.0, 50), (120.0, 60), (230.0, 50), (230.0, 60), (120.0, 50))[seed % 5]
    draw = _Draw(random, nominal_v, 1.0)
    loop_ohm = draw.spread(0.08, 1.2)
    # Stiffer supplies feed larger sites. At 120 V the currents are the same, and the drops the same part.
    draw.size = np.sqrt(REFERENCE_OHM / loop_ohm) * nominal_v / 230
    network = _network(draw, loop_ohm * nominal_v / 230, mains_hz, phase_count)
    supply = _supply(draw, network, mains_hz, phase_count)
    draw.neighbours += [_neighbour(draw, phase_count) for _ in range(NEIGHBOUR_COUNT)]
    murmur_a = draw.spread(10, 40) * draw.size / nominal_v
    ripple = _ripple(draw) if draw.chance(0.5) else None
    kinds[kind].build(draw)
    if layout == "1u3i":
        draw.loads = [replace(load, channel=k % 3) for k, load in enumerate(draw.loads)]
    front_end = FrontEnd(
        full_scale_a=_sensor_range_a(draw), noise_lsb=draw.between(0.7, 2), offset_lsb=15, seed=seed
    )
    neighbours = Neighbourhood(tuple(draw.neighbours), murmur_a, draw.seed())
    loads, balanced = tuple(draw.loads), tuple(draw.balanced)
    return Street(supply, loads, layout, front_end, network, neighbours, ripple, balanced)


def _network(draw: _Draw, loop_ohm: float, mains_hz: int, phase_count: int) -> Distribution:
    rad_per_s = 2 * np.pi * mains_hz
    angle_rad = np.arctan(draw.spread(0.2, 2.5))
    neutral_r, neutral_l = (draw.between(0.5, 1.2), draw.between(0.3, 0.9)) if phase_count == 3 else (0, 0)
    ohm = loop_ohm * np.cos(angle_rad) / (1 + neutral_r)
    henry = loop_ohm * np.sin(angle_rad) / (1 + neutral_l) / rad_per_s
    service_r, service_l = draw.between(0.15, 0.6), draw.between(0.08, 0.3)
    feeder_h, skin = henry * (1 - service_l), draw.between(0.1, 0.45)
    orders = ((4.5, 9), (9, 20), (20, 60))[draw.random.choice(3, p=[0.15, 0.6, 0.25])]
    resonance_rad_per_s = draw.spread(*orders) * rad_per_s
    surge_ohm = resonance_rad_per_s * feeder_h * (1 - skin / 2)
    line = Feeder(
        ohm * (1 - service_r),
        feeder_h,
        ohm * service_r,
        henry * service_l,
        skin,
        capacitor_f=1 / (resonance_rad_per_s * surge_ohm),
        capacitor_ohm=surge_ohm * draw.spread(0.02, 0.1),
        neighbours_s=draw.spread(0.005, 0.04) / loop_ohm,
    )
    if Distribution(line, neutral_r, neutral_l).ohm(mains_hz).imag <= 0:
        # A low resonance on a very resistive feeder takes more capacitance than a street has.
        line = replace(line, capacitor_f=line.capacitor_f / 4)
    return Distribution(line, neutral_r, neutral_l)


def _supply(draw: _Draw, network: Distribution, mains_hz: int, phase_count: int) -> Supply:
    """The voltage without the site. Its harmonics have come through the resonance."""
    sizes = []
    for order, size in STREET_SPECTRUM.items():
        line = network.line if order % 3 else network.zero_sequence
        sizes.append(size * draw.between(0.5, 1.5) * abs(line.gain(order * mains_hz)))
    fractions = np.array(sizes) * draw.between(0.015, 0.05) / np.linalg.norm(sizes)
    angles_rad = draw.random.uniform(0, 2 * np.pi, len(sizes))
    loop_ohm = network.ohm(mains_hz)
    return Supply(
        draw.nominal_v,
        mains_hz,
        loop_ohm.real,
        loop_ohm.imag / (2 * np.pi * mains_hz),
        offset_hz=draw.between(-0.07, 0.07),
        drift_hz=0.03,
        harmonics=tuple(zip(STREET_SPECTRUM, fractions.tolist(), angles_rad.tolist(), strict=True)),
        wander=0.15,
        unbalance=draw.between(0, 0.015) if phase_count == 3 else 0.0,
        seed=draw.seed(),
    )


def _neighbour(draw: _Draw, phase_count: int) -> Neighbour:
    """A heater, a motor or a rectifier, on any phase."""
    amperes = draw.spread(100, 2500) * draw.size / draw.nominal_v
    sort = draw.random.choice(["heater", "motor", "rectifier"], p=[0.5, 0.25, 0.25])
    currents_a = np.array([amperes + 0j])
    if sort == "motor":
        currents_a *= 0.4 * np.exp(-1j * draw.between(0.5, 0.9))
    elif sort == "rectifier":
        lag = np.exp(-1j * draw.between(-0.1, 0.25) * np.array([1, 3, 5, 7]))
        currents_a = 0.3 * amperes * np.array([1, -0.85, 0.6, -0.35]) * lag
    phase = int(draw.random.integers(3))
    if phase and phase_count == 1:
        # From another phase, only the neutral's part of the drop reaches this one.
        currents_a *= 0.4 * np.exp(-2j * np.pi / 3 * phase * (2 * np.arange(len(currents_a)) + 1))
    inrush = 3.0 if sort == "motor" else 0.0
    return Neighbour(tuple(currents_a.tolist()), draw.switching(3.5, 9.5), phase % phase_count, inrush)


def _ripple(draw: _Draw) -> RippleControl:
    order = float(draw.random.choice(RIPPLE_ORDERS))
    start_s, duration_s, bit_s = draw.between(0, 30), draw.between(10, 40), draw.spread(0.15, 0.6)
    return RippleControl(order, draw.between(0.01, 0.025), start_s, duration_s, bit_s, draw.seed())


def _sensor_range_a(draw: _Draw) -> float:
    """The smallest sensor that no inrush clips."""
    crests_a = np.zeros(3)
    for load in (*draw.loads, *draw.balanced):
        if isinstance(load, Rectifier):
            crest_a = 22 * draw.nominal_v / load.dc_ohm
        else:
            assert isinstance(load, Passive | Controlled)
            surge = load.inrush if isinstance(load, Motor) else 1.5 if load.reactive_var else 1.1
            crest_a = surge * np.sqrt(2) * np.hypot(load.power_w, load.reactive_var) / draw.nominal_v
        crests_a[slice(None) if load in draw.balanced else load.channel] += crest_a
    return float(next(range_a for range_a in SENSOR_RANGES_A if range_a > 1.1 * crests_a.max()))
