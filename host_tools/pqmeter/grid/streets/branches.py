"""A site's loads in the solver. At each step a load draws `siemens` times its voltage, plus `rest_a`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pqfirmware.config import RATE_HZ
from pqmeter.grid.converters import LOWEST_VOLTAGE
from pqmeter.grid.loads import Controlled, Load, Motor, Passive, Rectifier
from pqmeter.grid.streets.slices import SLICE_FRAMES, SLOPE, between_knots, sliced
from pqmeter.grid.supply import Supply
from pqmeter.grid.timing import is_on, toggle_times_s

DEMAND_FRAMES = 32  # a converter's demand is worked out this many frames apart
CHOKE_S = 0.5e-3  # a rectifier's input choke over its series resistance
PRECHARGE = 0.95  # of the nominal crest
GATE_PULSE_DEG = 30.0


@dataclass(frozen=True)
class Welder(Passive):
    """A transformer behind thyristors, which are fired this long after each zero of the source."""

    firing_deg: float = 90.0


class _Branches:
    serves: tuple[type, ...]

    def __init__(self, supply: Supply, loads: Sequence[Load], phase_count: int, frames: range) -> None:
        self._supply, self._frames = supply, frames
        self.rows = [row for row, load in enumerate(loads) if isinstance(load, self.serves)]
        self._loads: list[Any] = [loads[row] for row in self.rows]
        self.phases = np.array([load.channel % phase_count for load in self._loads])
        self.to_phases = np.eye(phase_count)[:, self.phases]
        self.siemens = self.rest_a = self._filled([0.0] * len(self.rows))
        self._last_a = self._before_a = self.rest_a

    def _filled(self, values: Sequence[float]) -> np.ndarray:
        return np.outer(values, np.ones(len(self._frames) // SLICE_FRAMES))

    def _switched_on(self, load: Load) -> np.ndarray:
        start_s, end_s = self._frames[0] / RATE_HZ, self._frames[-1] / RATE_HZ
        edges = np.rint((toggle_times_s(load.schedule, start_s, end_s) - start_s) * RATE_HZ).astype(int)
        states = (np.arange(len(edges) + 1) + is_on(load.schedule, start_s)) % 2 == 1
        return np.repeat(states, np.diff([0, *edges, len(self._frames)]))

    def _knots_s(self) -> np.ndarray:
        return np.arange(self._frames.start, self._frames.stop + 1, DEMAND_FRAMES) / RATE_HZ

    def prepare(self, step: int) -> None:
        raise NotImplementedError

    def advance(self, terminal_v: np.ndarray) -> np.ndarray:
        self._before_a, self._last_a = self._last_a, self.siemens * terminal_v + self.rest_a
        return self._last_a


class Contacts(_Branches):
    """Resistors and coils. A contact or thyristor closes at once, and opens at its current's next zero."""

    serves = (Passive,)

    def __init__(self, supply: Supply, loads: Sequence[Load], phase_count: int, frames: range) -> None:
        super().__init__(supply, loads, phase_count, frames)
        if any(load.reactive_var < 0 or load.chop for load in self._loads):
            raise ValueError("a street's passive loads are resistors and coils that open at a current zero")
        ohms = np.array([load.impedance_ohm(supply.nominal_v) for load in self._loads])
        henries = ohms.imag / (2 * np.pi * supply.mains_hz)
        self._closed_s = self._filled(1 / (ohms.real + SLOPE[0] * henries))
        self._last_ohm, self._before_ohm = (self._filled(-slope * henries) for slope in SLOPE[1:])
        gates = [self._gate(load, phase) for load, phase in zip(self._loads, self.phases, strict=True)]
        self._gates = sliced(np.array(gates))

    def _gate(self, load: Passive, phase: int) -> np.ndarray:
        gate = self._switched_on(load)
        if isinstance(load, Welder):
            knots_s = self._knots_s()
            frames = self._frames.start + np.flatnonzero(gate)
            degrees = np.interp(frames, knots_s * RATE_HZ, np.degrees(self._supply.angle_at(knots_s)))
            gate[gate] = (degrees - 120 * phase - load.firing_deg) % 180 < GATE_PULSE_DEG
        return gate

    def prepare(self, step: int) -> None:
        last_a, before_a = self._last_a, self._before_a
        # The current flows on unless it is about to pass through zero, or just has.
        flows = ((last_a + last_a - before_a) * last_a > 0) & (last_a * before_a >= 0)
        closed = self._gates[step] | flows
        self.siemens = self._closed_s * closed
        self.rest_a = self.siemens * (self._last_ohm * last_a + self._before_ohm * before_a)


class Bridges(_Branches):
    """Rectifiers: a choke, ideal diodes, and a capacitor with a resistor across it."""

    serves = (Rectifier,)

    def __init__(self, supply: Supply, loads: Sequence[Load], phase_count: int, frames: range) -> None:
        super().__init__(supply, loads, phase_count, frames)
        ohms, dc_ohms, farads = np.array([(k.series_ohm, k.dc_ohm, k.farad) for k in self._loads]).T
        self._conducting_s = self._filled(1 / (ohms + SLOPE[0] * CHOKE_S * ohms))
        self._last_ohm, self._before_ohm = (self._filled(-slope * CHOKE_S * ohms) for slope in SLOPE[1:])
        self._charging_ohm = self._filled(1 / (farads * RATE_HZ))
        self._sag = self._filled(np.exp(-1 / (dc_ohms * farads * RATE_HZ)))
        self._precharge_v = PRECHARGE * np.sqrt(2) * supply.nominal_v
        self._dc_v = self._filled([self._precharge_v] * len(ohms))
        self._gates = sliced(np.array([self._switched_on(load) for load in self._loads]))
        self._polarity = self._choke_v = self.rest_a
        self._connected = self._gates[0]

    def prepare(self, step: int) -> None:
        self._connected = self._gates[step] | (self._last_a != 0)
        self._dc_v = np.where(self._connected, self._dc_v, self._precharge_v)
        self._choke_v = self._last_ohm * self._last_a + self._before_ohm * self._before_a
        self.rest_a = self.siemens * (self._choke_v - self._polarity * self._dc_v)

    def commutate(self, terminal_v: np.ndarray) -> None:
        """Set the diodes by the voltage that there would be if they stayed as they are."""
        drive_v = terminal_v + self._choke_v
        self._polarity = np.sign(drive_v)
        self.siemens = self._conducting_s * (self._connected & (np.abs(drive_v) > self._dc_v))
        self.rest_a = self.siemens * (self._choke_v - self._polarity * self._dc_v)

    def advance(self, terminal_v: np.ndarray) -> np.ndarray:
        current_a = super().advance(terminal_v)
        self._dc_v = self._sag * self._dc_v + self._charging_ohm * np.abs(current_a)
        return current_a


class Regulators(_Branches):
    """Converters, and motors while they start. Each follows the fundamental through a resonant filter."""

    serves = (Controlled, Motor)

    def __init__(self, supply: Supply, loads: Sequence[Load], phase_count: int, frames: range) -> None:
        super().__init__(supply, loads, phase_count, frames)
        knots_s = self._knots_s()
        demands_va = [
            load.starting_va(knots_s) if isinstance(load, Motor) else load.demand_va(knots_s)
            for load in self._loads
        ]
        demands_s = [between_knots(np.conj(va) / supply.nominal_v**2, DEMAND_FRAMES) for va in demands_va]
        self._demands_s = sliced(np.array(demands_s))
        self._powers = [
            (row, 2 - load.exponent) for row, load in enumerate(self._loads) if isinstance(load, Controlled)
        ]
        self._crest_v = np.sqrt(2) * supply.nominal_v
        self._step_rad = 2 * np.pi * supply.mains_hz / RATE_HZ
        self._turn = np.exp(1j * self._step_rad)
        self._sensed_v = self.rest_a + 0j

    def prepare(self, step: int) -> None:
        self.rest_a = (self._demands_s[step] * self._sensed_v).real
        if self._powers:
            lack = self._crest_v / np.maximum(np.abs(self._sensed_v), LOWEST_VOLTAGE * self._crest_v)
            for row, power in self._powers:
                self.rest_a[row] *= lack[row] ** power

    def advance(self, terminal_v: np.ndarray) -> np.ndarray:
        self._sensed_v = self._turn * (self._sensed_v + self._step_rad * (terminal_v - self._sensed_v.real))
        return self.rest_a
