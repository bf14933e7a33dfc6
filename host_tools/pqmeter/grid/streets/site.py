"""The currents of a site's loads, solved frame by frame together with the network that feeds them."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from pqfirmware.config import RATE_HZ
from pqmeter.grid.loads import Load
from pqmeter.grid.streets.branches import Bridges, Contacts, Regulators
from pqmeter.grid.streets.network import Distribution, Feeder
from pqmeter.grid.streets.slices import RUN_UP_FRAMES, SLICE_FRAMES, SLOPE, sliced
from pqmeter.grid.supply import Supply


def site_currents(
    supply: Supply, network: Distribution, loads: Sequence[Load], first_frame: int, open_v: np.ndarray
) -> np.ndarray:
    """Each load's current, a row a load, given the voltages that the site would have without its loads.

    `open_v` holds RUN_UP_FRAMES and then whole slices. The result leaves those first frames out.
    """
    phase_count, count = open_v.shape
    slice_count = (count - RUN_UP_FRAMES) // SLICE_FRAMES
    frames = range(first_frame, first_frame + count)
    groups = [
        kind(supply, loads, phase_count, frames)
        for kind in (Contacts, Bridges, Regulators)
        if any(isinstance(load, kind.serves) for load in loads)
    ]
    bridges = [group for group in groups if isinstance(group, Bridges)]
    wires = _Wires(network, phase_count, slice_count)
    steps = RUN_UP_FRAMES + SLICE_FRAMES
    currents_a = [np.empty((steps, len(group.rows), slice_count), np.float32) for group in groups]
    nothing = np.zeros((phase_count, slice_count))

    def terminal_voltage(source_v: np.ndarray) -> np.ndarray:
        siemens = rest_a = nothing
        for group in groups:
            siemens = siemens + group.to_phases.dot(group.siemens)
            rest_a = rest_a + group.to_phases.dot(group.rest_a)
        return wires.terminal_voltage(source_v, siemens, rest_a)

    for step, step_v in enumerate(sliced(open_v)):
        source_v = step_v - wires.remembered_drop_v()
        for group in groups:
            group.prepare(step)
        terminal_v = terminal_voltage(source_v)
        for group in bridges:
            group.commutate(terminal_v.take(group.phases, axis=0))
            terminal_v = terminal_voltage(source_v)
        total_a = nothing
        for group, kept_a in zip(groups, currents_a, strict=True):
            kept_a[step] = current_a = group.advance(terminal_v.take(group.phases, axis=0))
            total_a = total_a + group.to_phases.dot(current_a)
        wires.advance(total_a)
    joined_a = np.zeros((len(loads), count - RUN_UP_FRAMES), np.float32)
    for group, kept_a in zip(groups, currents_a, strict=True):
        joined_a[group.rows] += kept_a[RUN_UP_FRAMES:].transpose(1, 2, 0).reshape(len(group.rows), -1)
    return joined_a


class _LineFilter:
    """A line's drop as `ohm` times the present current, plus what it remembers."""

    def __init__(self, line: Feeder, columns: int) -> None:
        above, below = (each.coef[::-1] for each in line.shared_polynomials())
        digital = signal.bilinear_zpk(np.roots(above), np.roots(below), above[0] / below[0], RATE_HZ)
        numerator, denominator = signal.zpk2tf(*digital)
        service = line.service_h * SLOPE + [line.service_ohm, 0, 0]
        numerator = np.pad(numerator, (0, 2)) + np.convolve(denominator, service)
        denominator = np.pad(denominator, (0, 2))
        self.ohm = numerator[0]
        # The transposed direct form, with the current as a last state.
        order = len(denominator) - 1
        self._update = np.eye(order + 1, k=1)
        self._update[:order, 0] -= denominator[1:]
        self._update[:order, -1] = numerator[1:] - self.ohm * denominator[1:]
        self.state = np.zeros((order + 1, columns))

    def advance(self, current_a: np.ndarray) -> None:
        self.state[-1] = current_a
        self.state = self._update.dot(self.state)


class _Wires:
    """u = source − Zp i − Zn Σi, one step at a time."""

    def __init__(self, network: Distribution, phase_count: int, slice_count: int) -> None:
        self._shape = (phase_count, slice_count)
        self._phase = _LineFilter(network.line, phase_count * slice_count)
        self._zero = _LineFilter(network.zero_sequence, slice_count) if phase_count == 3 else None
        self._mean = np.full(3, 1 / 3)

    def remembered_drop_v(self) -> np.ndarray:
        drop_v = self._phase.state[0].reshape(self._shape)
        return drop_v + self._zero.state[0] if self._zero else drop_v

    def terminal_voltage(self, source_v: np.ndarray, siemens: np.ndarray, rest_a: np.ndarray) -> np.ndarray:
        """For loads that draw siemens * u + rest_a."""
        divider = 1 + self._phase.ohm * siemens
        terminal_v = (source_v - self._phase.ohm * rest_a) / divider
        if self._zero:
            common_ohm = self._zero.ohm - self._phase.ohm
            mean_a = self._mean.dot(siemens * terminal_v + rest_a)
            terminal_v -= mean_a / (1 / common_ohm + self._mean.dot(siemens / divider)) / divider
        return terminal_v

    def advance(self, current_a: np.ndarray) -> None:
        if self._zero:
            mean_a = self._mean.dot(current_a)
            self._zero.advance(mean_a)
            current_a = current_a - mean_a
        self._phase.advance(current_a.ravel())
