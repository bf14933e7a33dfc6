"""The linear circuit that holds between two switchings, solved exactly in its modes."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from pqmeter.grid.loads import Passive, Rectifier
from pqmeter.grid.supply import Supply

OPEN, BLOCKING, CONDUCTING = range(3)  # a branch's position; only a rectifier can be BLOCKING
HORIZON = 640  # steps that are worked out at once, before looking for a switching among them
# Gives the terminal voltage an equation when only coils hang on it. Its current is left out of the result.
LEAKAGE_S = 1e-6


class Topology:
    """The supply and its branches, with each switch and diode in one position.

    State 0 is the supply's current. State 1 + k is the coil current or the capacitor voltage of branch k;
    a rectifier's is signed like the half wave that charges it. The inputs are the source voltage and the
    current that converters draw, both linear between steps. Output 0 is the terminal voltage, and output
    1 + k the current of branch k.
    """

    def __init__(
        self,
        supply: Supply,
        impedance: tuple[float, float],
        branches: Sequence[Passive | Rectifier],
        positions: Sequence[int],
        step_s: float,
    ) -> None:
        slopes, outputs = _equations(supply, impedance, branches, positions)
        self.states = np.flatnonzero(slopes.any(axis=1))
        rates, vectors = np.linalg.eig(slopes[np.ix_(self.states, self.states)])
        self.from_modes = vectors
        self.to_modes = np.linalg.inv(vectors)
        self.modes_to_outputs = outputs[:, self.states] @ vectors
        self._inputs_to_outputs = outputs[:, -2:]
        self._inputs_to_modes = self.to_modes @ slopes[self.states, -2:]
        exponents = rates * step_s
        self._poles = np.exp(exponents)
        mean_growth = np.expm1(exponents) / exponents
        self._weights = np.stack([mean_growth - 1, self._poles - mean_growth], axis=1) / rates[:, None]
        # The floor keeps subnormal numbers, which are slow, out of the table.
        decays = np.outer(exponents, np.arange(1, HORIZON + 1))
        self.decays = np.where(decays.real > -60, np.exp(decays), 0)

    def forced(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The modes and outputs of one solution. Any other differs from it by `decays`."""
        drives = np.einsum("mi,in->mn", self._inputs_to_modes, inputs)
        parts = zip(self._weights, self._poles, drives, strict=True)
        modes = np.array([lfilter(weights, [1, -pole], drive) for weights, pole, drive in parts])
        outputs = np.einsum("oi,in->on", self._inputs_to_outputs, inputs)
        outputs += np.einsum("om,mn->on", self.modes_to_outputs, modes).real
        return modes, outputs


def _equations(
    supply: Supply,
    impedance: tuple[float, float],
    branches: Sequence[Passive | Rectifier],
    positions: Sequence[int],
) -> tuple[np.ndarray, np.ndarray]:
    """The states' derivatives and the outputs, as rows of coefficients of the states and the two inputs."""
    supply_a, *own, source_v, converter_a = np.eye(len(branches) + 3)
    rad_per_s = 2 * np.pi * supply.mains_hz
    nominal_v = supply.nominal_v
    ohms = [
        complex(x.series_ohm) if isinstance(x, Rectifier) else x.impedance_ohm(nominal_v) for x in branches
    ]
    # Each branch draws siemens * u + rest.
    siemens = np.zeros(len(branches))
    rest_a = np.zeros((len(branches), len(supply_a)))
    for k, ohm in enumerate(ohms):
        if positions[k] != CONDUCTING:
            continue
        if ohm.imag > 0:
            rest_a[k] = own[k]
            continue
        siemens[k] = 1 / ohm.real
        if ohm.imag < 0 or isinstance(branches[k], Rectifier):
            rest_a[k] = -own[k] / ohm.real
    terminal_v = (supply_a - converter_a - rest_a.sum(axis=0)) / (LEAKAGE_S + siemens.sum())
    currents_a = np.outer(siemens, terminal_v) + rest_a

    rs_ohm, ls_h = impedance
    slopes = np.zeros((len(branches) + 1, len(supply_a)))
    slopes[0] = (source_v - rs_ohm * supply_a - terminal_v) / ls_h
    for k, (branch, ohm) in enumerate(zip(branches, ohms, strict=True)):
        if positions[k] == OPEN:
            continue
        if isinstance(branch, Rectifier):
            slopes[1 + k] = (currents_a[k] - own[k] / branch.dc_ohm) / branch.farad
        elif ohm.imag > 0:
            slopes[1 + k] = (terminal_v - ohm.real * own[k]) * rad_per_s / ohm.imag
        elif ohm.imag < 0:
            slopes[1 + k] = currents_a[k] * rad_per_s * -ohm.imag
    return slopes, np.vstack([terminal_v, currents_a])
