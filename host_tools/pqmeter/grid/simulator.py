"""Puts supply, loads and front end together, and streams the ADC's frames."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from pqfirmware.config import LAYOUTS, RATE_HZ, Config
from pqmeter.grid.circuit import Circuit
from pqmeter.grid.converters import Converters
from pqmeter.grid.front_end import LEAD_STEPS, OVERSAMPLING, STEP_S, Adc, CurrentSensor, FrontEnd, Sampler
from pqmeter.grid.loads import Load, Passive, Rectifier
from pqmeter.grid.supply import Supply

BLOCK_FRAMES = 2560
BLOCK_STEPS = BLOCK_FRAMES * OVERSAMPLING
KNOT_STEPS = 32  # phasors are worked out this many steps apart, and are linear in between
SETTLING_BLOCKS = 3  # run before time 0, with the source faded in during the first


@dataclass(frozen=True)
class Grid:
    """A site on a supply, and the meter's front end. Every call simulates it afresh from time 0."""

    supply: Supply = field(default_factory=Supply)
    loads: tuple[Load, ...] = ()
    layout: str = "1u1i"
    front_end: FrontEnd = field(default_factory=FrontEnd)

    def __post_init__(self) -> None:
        channels = Config(self.layout).load_count
        if any(not 0 <= load.channel < channels for load in self.loads):
            raise ValueError(f"the loads' channels must be 0 to {channels - 1} in the layout {self.layout}")
        if not np.all(np.array([(0, self.supply.rs_ohm, self.supply.ls_h), *self.supply.changes])[:, 1:] > 0):
            raise ValueError("the supply's rs_ohm and ls_h must be above 0")

    def config(self, **overrides: Any) -> Config:
        """The settings of a meter that is installed here."""
        full_scale_v = self.front_end.full_scale_v or 400 * self.supply.nominal_v / 230
        full_scales = {"u": full_scale_v, "i": self.front_end.full_scale_a}
        settings: dict[str, Any] = {
            "layout": self.layout,
            "mains_hz": self.supply.mains_hz,
            "nominal_v": float(self.supply.nominal_v),
            "scales": [full_scales[name[0]] / 32768 for name in LAYOUTS[self.layout]],
            "start_hz": float(self.supply.frequency_at(0.0)),
        }
        return Config(**settings | overrides)

    def analog_blocks(self, seconds: float | None = None) -> Iterator[np.ndarray]:
        """What reaches the ADC, in volts and amperes: arrays of (frames, channels)."""
        config = Config(self.layout)
        phases = [_Phase(self, phase, config.loads_of(phase)) for phase in range(config.phase_count)]
        frame_count = np.inf if seconds is None else round(seconds * RATE_HZ)
        for block in count(-SETTLING_BLOCKS):
            if block * BLOCK_FRAMES >= frame_count:
                return
            voltages, currents = zip(*(phase.run(block) for phase in phases), strict=True)
            if block >= 0:
                frames = np.vstack([*voltages, *currents]).T
                yield frames[: int(min(BLOCK_FRAMES, frame_count - block * BLOCK_FRAMES))]

    def blocks(self, seconds: float | None = None) -> Iterator[np.ndarray]:
        """The ADC's codes, as int16 arrays of (frames, channels). With no `seconds` they never end."""
        adc = Adc(self.front_end, self.config().scales)
        return (np.ascontiguousarray(adc(block)) for block in self.analog_blocks(seconds))

    def frames(self, seconds: float) -> np.ndarray:
        return np.concatenate(list(self.blocks(seconds)))

    def waveforms(self, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """The frames in volts, (phases, samples), and amperes, (loads, samples)."""
        config = self.config()
        values = (self.frames(seconds) * config.scales).T
        return values[: config.phase_count], values[config.phase_count :]


class _Phase:
    def __init__(self, grid: Grid, phase: int, channels: range) -> None:
        self._supply = grid.supply
        self._phase = phase
        self._channels = channels
        loads = [load for load in grid.loads if load.channel in channels]
        self._branches = [load for load in loads if isinstance(load, Passive | Rectifier)]
        self._circuit = Circuit(grid.supply, self._branches, STEP_S)
        self._converters = Converters(grid.supply, loads, KNOT_STEPS * STEP_S)
        self._voltage_sampler = Sampler(grid.front_end.taps())
        self._slope_sampler = Sampler(grid.front_end.taps(derivative=True))
        self._sensors = [CurrentSensor(grid.front_end, grid.supply.mains_hz) for _ in channels]

    def run(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        """One block of the voltage, and of each current channel."""
        first_step = block * BLOCK_STEPS + LEAD_STEPS
        t_s = (first_step + np.arange(0, BLOCK_STEPS + 1, KNOT_STEPS)) * STEP_S
        angle_rad = self._supply.angle_at(t_s)
        phasors_v = self._supply.phasors_at(t_s, self._phase)
        if block == -SETTLING_BLOCKS:
            phasors_v *= np.sin(np.linspace(0, np.pi / 2, len(t_s)))[:, None] ** 2
        source_v = waveform(phasors_v, self._supply.orders, angle_rad)

        currents_a = np.zeros((len(self._channels), BLOCK_STEPS))
        if self._converters.members:
            phasors_a = self._converters.phasors(t_s, phasors_v[:, 0])
            for load, phasor_a in zip(self._converters.members, phasors_a, strict=True):
                row = load.channel - self._channels.start
                currents_a[row] += waveform(phasor_a[:, None], self._supply.orders[:1], angle_rad)
        if self._branches:
            branches_a = self._circuit.run(first_step, source_v, currents_a.sum(axis=0))
            for branch, branch_a in zip(self._branches, branches_a, strict=True):
                currents_a[branch.channel - self._channels.start] += branch_a

        # The voltage is formed from the filtered current and its exact derivative, so that
        # u = e - Rs i - Ls di/dt holds whatever error the steps have left in the current.
        total_a = currents_a.sum(axis=0)
        rs_ohm, ls_h = np.array(self._supply.rs_ohm), np.array(self._supply.ls_h)
        if self._supply.changes:
            rs_ohm, _ = self._supply.impedance_at((first_step + np.arange(BLOCK_STEPS)) * STEP_S)
            _, ls_h = self._supply.impedance_at((block * BLOCK_FRAMES + np.arange(BLOCK_FRAMES)) / RATE_HZ)
        terminal_v = self._voltage_sampler(source_v - rs_ohm * total_a) - ls_h * self._slope_sampler(total_a)
        return terminal_v, np.array([sense(a) for sense, a in zip(self._sensors, currents_a, strict=True)])


def waveform(phasors: np.ndarray, orders: np.ndarray, angle_rad: np.ndarray) -> np.ndarray:
    """√2 Σ Im(phasor exp(j order angle)) at each step, from the phasors and angles at the knots."""
    knot_rad = (angle_rad[-1] - angle_rad[0]) / (len(angle_rad) - 1)
    turned = np.sqrt(2) * phasors * np.exp(1j * np.outer(angle_rad, orders))
    fraction = np.arange(KNOT_STEPS) / KNOT_STEPS
    fading = (1 - fraction) * np.exp(1j * knot_rad * np.outer(orders, fraction))
    rising = fraction * np.exp(1j * knot_rad * np.outer(orders, fraction - 1))
    ends, shapes = np.hstack([turned[:-1], turned[1:]]), np.vstack([fading, rising])
    # einsum and not BLAS, whose threads cost more than they gain on arrays this small.
    parts = np.hstack([ends.real, ends.imag]), np.vstack([shapes.imag, shapes.real])
    return np.einsum("kc,cs->ks", *parts).ravel()
