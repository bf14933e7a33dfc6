"""A street solved for its fundamental alone, at a small part of the cost, so that a week can be run.

It keeps the network's true impedance, the neighbours, ripple control, the drift of the frequency, the loads'
answer to the voltage and the ADC's noise. It has no harmonics and no ringing, and is sampled in step with the
mains, so it needs no resampler or tracker. From the cycles' sums on, it is the meter's own estimator.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import signal

from pqfirmware.config import ORDERS, RATE_HZ, Config
from pqfirmware.findings import impedance
from pqfirmware.findings.supply import SupplyEstimator
from pqmeter.grid.loads import Controlled, Load, Motor, Passive, Rectifier
from pqmeter.grid.streets import Feeder, Street
from pqmeter.grid.streets.branches import Welder
from pqmeter.grid.streets.neighbours import MURMUR_S, START_S
from pqmeter.grid.streets.slices import between_knots
from pqmeter.grid.timing import Schedule, is_on, toggle_times_s
from pqmeter.reference.arithmetic import Precision
from pqmeter.reference.cycles import HISTORY, POINTS, TABLE_BASIS, Cycles
from pqmeter.reference.impedance_changes import Changes
from pqmeter.reference.impedance_direct import DirectFit
from pqmeter.reference.impedance_fit import ChangeFit
from pqmeter.reference.phasors import Factors, phasors_of
from pqmeter.reference.rls import Estimate, Source
from pqmeter.reference.tracker import STRIDE_AT_1_HZ

SAMPLES = 16  # a cycle
KNOTS = 4  # a cycle: the phasors are solved there, and are linear in between
TAPS = 64  # of a line's impedance
MARGIN_CYCLES = 4  # at each end, for those taps
WINDOWS_A_SECOND = 5
PASSES = 2  # of the loads' answer to their own drop, which is a few percent
RECTIFIER_CREST = 1.9  # its power is this times that of its DC resistor on the AC voltage


def cycle_table(street: Street, seconds: int) -> np.ndarray:
    """`Cycles.table` of a whole run."""
    supply, config = street.supply, street.config()
    cycles = HISTORY + seconds * supply.mains_hz + 2 * MARGIN_CYCLES
    t_s = (np.arange(cycles * KNOTS + 1) / KNOTS - HISTORY - MARGIN_CYCLES) / supply.mains_hz
    turns = np.exp(-2j * np.pi / 3 * np.arange(config.phase_count))[:, None]
    source_v = supply.nominal_v * (turns + supply.unbalance / turns) * np.ones(len(t_s))
    neighbours_a = turns * _neighbours_a(street, config.phase_count, t_s)
    line, zero_sequence = street.network.line, street.network.zero_sequence
    shared_ohm, own_ohm = (
        [complex(ohm(each, supply.mains_hz)) for each in (line, zero_sequence)]
        for ohm in (Feeder.shared_ohm, Feeder.ohm)
    )
    site_a = _site_a(street, source_v - _drop_v(neighbours_a, *shared_ohm), own_ohm, t_s)

    # The tracker takes out the frequency's offset. Its drift is left in.
    cycle_s = t_s[::KNOTS]
    drift_rad = supply.angle_at(cycle_s) - 2 * np.pi * (supply.mains_hz + supply.offset_hz) * cycle_s
    one_cycle = np.sqrt(2) * np.exp(2j * np.pi * np.arange(SAMPLES) / SAMPLES).astype(np.complex64)
    carrier = between_knots(np.exp(1j * drift_rad), SAMPLES) * np.tile(one_cycle, cycles).astype(np.complex64)

    def sampled(phasors: np.ndarray) -> np.ndarray:
        return np.array([(between_knots(row, SAMPLES // KNOTS) * carrier).real for row in phasors])

    currents_a = sampled(site_a)
    voltages_v = sampled(source_v - _drop_v(neighbours_a, *shared_ohm)) - _true_drop_v(street, currents_a)
    if street.ripple:
        ripple_v = supply.nominal_v * turns * street.ripple.envelope(t_s)
        beat_rad = 2 * np.pi * (street.ripple.order - 1) / SAMPLES * np.arange(len(carrier))
        carrier = carrier * np.exp(1j * beat_rad).astype(np.complex64)
        voltages_v += sampled(ripple_v)
    codes = np.vstack([voltages_v, currents_a]) / np.array(config.scales)[:, None]
    # Fewer samples with less noise in each leave as much in a cycle's sums. Rounding adds a twelfth.
    noise_lsb = np.sqrt((street.front_end.noise_lsb**2 + 1 / 12) * SAMPLES * supply.mains_hz / RATE_HZ)
    codes += noise_lsb * np.random.default_rng([street.front_end.seed, 3]).standard_normal(codes.shape)
    apart = POINTS // SAMPLES
    table = codes.reshape(len(codes), -1, SAMPLES) @ (TABLE_BASIS[apart // 2 :: apart] * apart)
    return np.floor(table[:, MARGIN_CYCLES:-MARGIN_CYCLES])


def _is_on(schedule: Schedule, t_s: np.ndarray) -> np.ndarray:
    """As `is_on`, without a hash for every moment."""
    edges = np.searchsorted(t_s, toggle_times_s(schedule, t_s[0], t_s[-1]))
    states = (np.arange(len(edges) + 1) + is_on(schedule, t_s[0])) % 2 == 1
    return np.repeat(states, np.diff([0, *edges, len(t_s)]))


def _neighbours_a(street: Street, phase_count: int, t_s: np.ndarray) -> np.ndarray:
    """[phase][knot], each against its own phase's voltage."""
    neighbourhood, knot_s = street.neighbourhood, t_s[1] - t_s[0]
    kicks = np.random.default_rng([neighbourhood.seed, 5]).standard_normal((phase_count, len(t_s), 2))
    memory = np.exp(-knot_s / MURMUR_S)
    murmur_a = signal.lfilter([neighbourhood.murmur_a * np.sqrt(1 - memory**2)], [1, -memory], kicks, axis=1)
    currents_a, starts_a = murmur_a @ [1, 0.5j], np.zeros((phase_count, len(t_s)))
    for appliance in neighbourhood.appliances:
        on, running_a = _is_on(appliance.schedule, t_s), appliance.currents_a[0]
        currents_a[appliance.phase] += running_a * on
        starts_a[appliance.phase, 1:] += appliance.inrush * abs(running_a) * (on[1:] > on[:-1])
    return currents_a + signal.lfilter([1], [1, -np.exp(-knot_s / START_S)], starts_a) * (0.5 - 0.866j)


def _demand_va(load: Load, nominal_v: float, t_s: np.ndarray) -> np.ndarray:
    """At the nominal voltage."""
    if isinstance(load, Controlled):
        return load.demand_va(t_s)
    on = _is_on(load.schedule, t_s)
    if isinstance(load, Rectifier):
        return RECTIFIER_CREST * nominal_v**2 / load.dc_ohm * on
    assert isinstance(load, Passive)
    demand_va = complex(load.power_w, load.reactive_var) * on
    if isinstance(load, Welder):
        firing_rad = np.radians(load.firing_deg)
        return demand_va * (1 - (firing_rad - np.sin(2 * firing_rad) / 2) / np.pi)
    return demand_va + load.starting_va(t_s) if isinstance(load, Motor) else demand_va


def _site_a(street: Street, open_v: np.ndarray, own_ohm: list[complex], t_s: np.ndarray) -> np.ndarray:
    """[phase][knot], given the voltages that the site would have without its loads."""
    nominal_v = street.supply.nominal_v
    singles, balanced = (
        [(load, np.conj(_demand_va(load, nominal_v, t_s)) / nominal_v**2) for load in loads]
        for loads in (street.loads, street.balanced)
    )
    currents_a = np.zeros_like(open_v)
    for _ in range(PASSES):
        terminal_v, currents_a = open_v - _drop_v(currents_a, *own_ohm), np.zeros_like(open_v)
        for load, siemens in singles:
            voltage_v = terminal_v[load.channel]
            answer = (
                (abs(voltage_v) / nominal_v) ** (load.exponent - 2) if isinstance(load, Controlled) else 1
            )
            currents_a[load.channel] += siemens * voltage_v * answer
        for _, siemens in balanced:
            currents_a += siemens * (terminal_v - terminal_v.mean(axis=0))
    return currents_a


def _drop_v(currents_a: np.ndarray, line_ohm: complex, zero_sequence_ohm: complex) -> np.ndarray:
    """On two wires the two impedances are the same."""
    return currents_a * line_ohm + currents_a.mean(axis=0) * (zero_sequence_ohm - line_ohm)


def _true_drop_v(street: Street, currents_a: np.ndarray) -> np.ndarray:
    """Of sampled currents, by the network's impedance at each frequency."""
    mains_hz, network = street.supply.mains_hz, street.network
    hz = np.fft.rfftfreq(TAPS, 1 / (SAMPLES * mains_hz))
    roll_off = np.sin(np.pi / 2 * np.clip(2 - 2 * hz / hz[-1], 0, 1)) ** 2

    def drop_v(rows_a: np.ndarray, ohm: np.ndarray) -> np.ndarray:
        taps = np.roll(np.fft.irfft(ohm * roll_off), TAPS // 2)
        return np.array([np.convolve(row, taps)[TAPS // 2 :][: len(row)] for row in rows_a])

    phases_v = drop_v(currents_a, network.line.ohm(hz))
    if len(currents_a) == 1:
        return phases_v
    return phases_v + drop_v(
        currents_a.mean(axis=0)[None], network.zero_sequence.ohm(hz) - network.line.ohm(hz)
    )


class QuickMeter:
    """The supply's estimator alone, from one start of the meter, in the Pico's single precision."""

    def __init__(self, config: Config) -> None:
        p = self._p = Precision("float32")
        self._config, self._factors, self._frame = config, Factors(config, p), 0
        self._changes = Changes(config, p)
        self._fit, self._direct = ChangeFit(config, self._factors, p), DirectFit(config, p)
        sources = [Source(p.real(config.nominal_v), p) for _ in range(config.phase_count)]
        self.supply = SupplyEstimator(config, p.real, self._fit, self._direct, Estimate, sources)

    def impedance(self, phase: int) -> dict:
        return impedance.describe(self.supply, phase, self._p.real, self._config.mains_hz, self._frame)

    def run(self, table: np.ndarray) -> Iterator[None]:
        """Takes a `cycle_table` that follows a gap, and yields after each second of it."""
        count, p = self._config.cycles_per_window, self._p
        strides = [STRIDE_AT_1_HZ // self._config.mains_hz] * (HISTORY + count)
        nothing, sound = np.empty(0), [0] * (HISTORY + count)
        batch = [
            Cycles(
                count,
                0,
                False,
                strides,
                [],
                False,
                nothing,
                table[:, at : at + HISTORY + count],
                [],
                [],
                nothing,
                sound,
            )
            for at in range(0, table.shape[1] - HISTORY, count)
        ]
        batch[0] = replace(batch[0], fresh=True, spoiled=[1] * HISTORY + [0] * count)
        phasors = phasors_of(batch, self._factors, p)
        rows, swings_a = self._changes.follow(batch, phasors)
        spectra = p.zeros(2, len(batch), len(table), ORDERS)
        spectra[..., 0] = phasors.half_re.mean(axis=-1), phasors.half_im.mean(axis=-1)
        fundamentals = spectra[..., 0].transpose(1, 2, 0).reshape(len(batch), -1)
        for index, found in enumerate(zip(p.scalars(fundamentals), p.scalars(swings_a), strict=True)):
            self._fit.select(batch, index, rows[index])
            self._direct.select(batch, index, spectra)
            self.supply.take_window(self._frame, True, 0, *found, index == 0)
            self._frame += RATE_HZ // WINDOWS_A_SECOND
            if (index + 1) % WINDOWS_A_SECOND == 0:
                yield
