"""Puts a street together: the voltage without the site, the site's currents, and the drop that they cause."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import signal, special

from pqfirmware.config import RATE_HZ, Config
from pqmeter.grid.loads import Load
from pqmeter.grid.simulator import KNOT_STEPS, Grid, waveform
from pqmeter.grid.streets.neighbours import Neighbourhood, RippleControl
from pqmeter.grid.streets.network import Distribution, Feeder
from pqmeter.grid.streets.site import site_currents
from pqmeter.grid.streets.slices import RUN_UP_FRAMES, SLICE_FRAMES

DURATION_S = 60.0
LONGEST_S = 900.0  # a street is solved in one piece, in memory
TAPS = 4096  # the sharpest resonance has died away in this many frames
AHEAD_TAPS = 64
MARGIN_FRAMES = 2 * SLICE_FRAMES  # solved before time 0, for the filters to settle

Response = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Street(Grid):
    """A site on a real network. `network` is the truth; `supply` gives the voltage without the site.

    balanced   loads that hang on all three phases alike, with no neutral. Their powers are per phase
    """

    network: Distribution = field(default_factory=lambda: Distribution(Feeder(0.3, 0.7e-3, 0.1, 0.1e-3)))
    neighbourhood: Neighbourhood = field(default_factory=Neighbourhood)
    ripple: RippleControl | None = None
    balanced: tuple[Load, ...] = ()

    def ohm(self, path: str = "loop", order: int = 1) -> complex:
        """The true impedance of a path of `Distribution.ohm`, at a multiple of the nominal frequency."""
        return self.network.ohm(order * self.supply.mains_hz, path)

    def analog_blocks(self, seconds: float | None = None) -> Iterator[np.ndarray]:
        """What reaches the ADC, in one block. With no `seconds` a street lasts a minute."""
        seconds = DURATION_S if seconds is None else seconds
        if not 0 < seconds <= LONGEST_S:
            raise ValueError(f"a street lasts from 0 to {LONGEST_S:g} s, not {seconds:g} s")
        count = round(seconds * RATE_HZ)
        slice_count = -(-(MARGIN_FRAMES + count + AHEAD_TAPS) // SLICE_FRAMES)
        first_frame = -MARGIN_FRAMES - RUN_UP_FRAMES
        open_v = self._open_voltages(first_frame, RUN_UP_FRAMES + slice_count * SLICE_FRAMES)
        currents_a = self._currents(first_frame, open_v)
        phases_a = currents_a if len(open_v) == 3 else currents_a.sum(axis=0, keepdims=True)

        # The voltage is formed anew from the currents, so that the network's impedance holds exactly,
        # whatever error the solver's steps have left in them.
        terminal_v = _filtered(open_v[:, RUN_UP_FRAMES:], self._anti_alias)
        terminal_v -= self._drop(phases_a, lambda line, hz: line.ohm(hz) * self._anti_alias(hz))
        sensed_a = _filtered(currents_a, self._current_sensor)
        if self.front_end.ct_phase_deg:
            corner = np.tan(np.radians(self.front_end.ct_phase_deg)) * np.pi * self.supply.mains_hz / RATE_HZ
            sensed_a = signal.lfilter([1, -1], [1 + corner, corner - 1], sensed_a)
        channels = np.vstack([terminal_v, sensed_a])
        yield channels[:, MARGIN_FRAMES : MARGIN_FRAMES + count].T

    def _open_voltages(self, first_frame: int, count: int) -> np.ndarray:
        supply = self.supply
        knots_s = np.arange(first_frame, first_frame + count + 1, KNOT_STEPS) / RATE_HZ
        angle_rad = supply.angle_at(knots_s)
        within_rad = np.diff(angle_rad)[:, None] * (np.arange(KNOT_STEPS) / KNOT_STEPS)
        frames_rad = (angle_rad[:-1, None] % (2 * np.pi) + within_rad).astype(np.float32).ravel()
        carrier = np.cos(frames_rad) + 1j * np.sin(frames_rad)
        sources_v, neighbours_a = [], []
        for phase in range(Config(self.layout).phase_count):
            turn = np.exp(-2j * np.pi / 3 * phase)
            phasors_v, orders = supply.phasors_at(knots_s, phase), supply.orders
            if self.ripple:
                phasors_v = np.c_[phasors_v, supply.nominal_v * turn * self.ripple.envelope(knots_s)]
                orders = np.append(orders, self.ripple.order)
            sources_v.append(waveform(phasors_v, orders, angle_rad).astype(np.float32))
            own_carrier = carrier * np.complex64(turn)
            neighbours_a.append(self.neighbourhood.current_a(phase, first_frame, own_carrier))
        return np.array(sources_v) - self._drop(np.array(neighbours_a), Feeder.shared_ohm)

    def _currents(self, first_frame: int, open_v: np.ndarray) -> np.ndarray:
        """A row for each current channel."""
        if self.balanced and self.layout != "3u3i":
            raise ValueError(f"a balanced load needs the layout 3u3i, not {self.layout}")
        legs = [replace(load, channel=phase) for load in self.balanced for phase in range(3)]
        loads_a = site_currents(self.supply, self.network, [*self.loads, *legs], first_frame, open_v)
        channels_a = np.zeros((Config(self.layout).load_count, loads_a.shape[1]), np.float32)
        if legs:
            legs_a = loads_a[len(self.loads) :].reshape(len(self.balanced), 3, -1).sum(axis=0)
            channels_a += legs_a - legs_a.mean(axis=0)
        for load, load_a in zip(self.loads, loads_a, strict=False):
            channels_a[load.channel] += load_a
        return channels_a

    def _drop(self, currents_a: np.ndarray, ohm: Callable[[Feeder, np.ndarray], np.ndarray]) -> np.ndarray:
        line, zero_sequence = self.network.line, self.network.zero_sequence
        drop_v = _filtered(currents_a, lambda hz: ohm(line, hz))
        if len(currents_a) == 3:
            neutral_a = currents_a.sum(axis=0, keepdims=True)
            drop_v += _filtered(neutral_a, lambda hz: (ohm(zero_sequence, hz) - ohm(line, hz)) / 3)
        return drop_v

    def _anti_alias(self, hz: np.ndarray) -> np.ndarray:
        order, corner_hz = self.front_end.anti_alias_order, self.front_end.anti_alias_hz
        return signal.freqs_zpk(*signal.butter(order, corner_hz, analog=True, output="zpk"), hz)[1]

    def _current_sensor(self, hz: np.ndarray) -> np.ndarray:
        front_end = self.front_end
        return self._anti_alias(hz) * front_end.current_gain * np.exp(2j * np.pi * hz * front_end.skew_s)


def _filtered(rows: np.ndarray, response: Response) -> np.ndarray:
    hz = np.fft.rfftfreq(TAPS, 1 / RATE_HZ)
    # Gone by half the frame rate, and 1 up to order 50: an edge there would ring for ever.
    roll_off = special.erfc((hz - 5000) / 400) / 2
    taps = np.roll(np.fft.irfft(response(hz) * roll_off), AHEAD_TAPS).astype(np.float32)
    return np.asarray(signal.oaconvolve(rows, taps[None], axes=1)[:, AHEAD_TAPS : AHEAD_TAPS + rows.shape[1]])
