"""What the rest of the street does: the neighbours' currents, and the operator's ripple control."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from pqfirmware.config import RATE_HZ
from pqmeter.grid.streets.slices import between_knots
from pqmeter.grid.timing import Schedule, is_on, toggle_times_s, uniform

ORDERS = (1, 3, 5, 7)
START_S = 0.15  # a motor's inrush dies away in this time
MURMUR_S = 0.5  # the memory of the many small loads' sum
MURMUR_FRAMES = 128
RIPPLE_RISE_S = 0.02


@dataclass(frozen=True)
class Neighbour:
    """An appliance next door. It draws a set current, so the network's impedance stays what it is.

    currents_a   RMS phasors at ORDERS, against its own phase's voltage
    inrush       a motor starts with this many times its current on top
    """

    currents_a: tuple[complex, ...]
    schedule: Schedule
    phase: int = 0
    inrush: float = 0.0


@dataclass(frozen=True)
class Neighbourhood:
    """`murmur_a` is the RMS of the random change in the current of all loads too small to list."""

    appliances: tuple[Neighbour, ...] = ()
    murmur_a: float = 0.0
    seed: int = 0

    def current_a(self, phase: int, first_frame: int, carrier: np.ndarray) -> np.ndarray:
        """The current drawn from one phase. `carrier` is exp(j angle) of that phase at each frame."""
        count = len(carrier)
        start_s = first_frame / RATE_HZ
        edges, changes_a = [0], [np.zeros(len(ORDERS), complex)]
        fundamental_a = self._murmur(phase, count)
        surge = np.exp(-np.arange(round(8 * START_S * RATE_HZ)) / (START_S * RATE_HZ))
        for appliance in (each for each in self.appliances if each.phase == phase):
            phasors_a = np.zeros(len(ORDERS), complex)
            phasors_a[: len(appliance.currents_a)] = appliance.currents_a
            running = bool(is_on(appliance.schedule, start_s))
            changes_a[0] += phasors_a * running
            for t_s in toggle_times_s(appliance.schedule, start_s, start_s + (count - 1) / RATE_HZ):
                running = not running
                edge = round((t_s - start_s) * RATE_HZ)
                if not running:  # a contact opens at its current's next zero
                    edge += int(np.abs((phasors_a[0] * carrier[edge : edge + RATE_HZ // 100]).imag).argmin())
                edges.append(edge)
                changes_a.append(phasors_a if running else -phasors_a)
                if running and appliance.inrush:
                    starting_a = fundamental_a[edges[-1] :][: len(surge)]
                    locked_rotor_a = appliance.inrush * abs(phasors_a[0]) * (0.5 - 0.866j)
                    starting_a += locked_rotor_a * surge[: len(starting_a)]
        in_time = np.argsort(edges, kind="stable")
        levels_a = np.cumsum(np.array(changes_a)[in_time], axis=0).astype(np.complex64)
        lengths = np.diff([*np.array(edges)[in_time], count])
        # Horner's rule over the odd orders.
        total_a, twice = np.zeros(count, np.complex64), carrier * carrier
        for column in reversed(range(len(ORDERS))):
            total_a *= twice
            total_a += np.repeat(levels_a[:, column], lengths)
        return np.float32(np.sqrt(2)) * ((total_a + fundamental_a) * carrier).imag

    def _murmur(self, phase: int, count: int) -> np.ndarray:
        memory = np.exp(-MURMUR_FRAMES / (MURMUR_S * RATE_HZ))
        random = np.random.default_rng([self.seed, 5, phase])
        kicks = random.standard_normal((count // MURMUR_FRAMES + 2, 2)) @ [1, 0.5j]
        knots_a = lfilter([self.murmur_a * np.sqrt(1 - memory**2)], [1, -memory], kicks)
        return between_knots(knots_a, MURMUR_FRAMES)[:count]


@dataclass(frozen=True)
class RippleControl:
    """A telegram: a tone at `order` times the mains frequency, on or off at random in each `bit_s`."""

    order: float
    level: float
    start_s: float
    duration_s: float
    bit_s: float
    seed: int = 0

    def envelope(self, t_s: np.ndarray) -> np.ndarray:
        """The tone's size at evenly spaced times, as a part of the nominal voltage."""
        since_s = t_s - self.start_s
        sending = (since_s >= 0) & (since_s < self.duration_s)
        keyed = sending & (uniform(self.seed, since_s // self.bit_s) < 0.5)
        memory = np.exp(-(t_s[1] - t_s[0]) / RIPPLE_RISE_S)
        return np.asarray(lfilter([self.level * (1 - memory)], [1, -memory], keyed.astype(float)))
