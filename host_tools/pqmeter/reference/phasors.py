"""Calibration, and the fundamental's phasor in every half cycle."""

from typing import NamedTuple

import numpy as np

from pqfirmware.config import ORDERS, Config
from pqmeter.reference.arithmetic import Array, Precision, times
from pqmeter.reference.cycles import HALF_CYCLE_GAIN, HALVES, HISTORY, Cycles


class Factors:
    """Complex volts or amperes per code, [channel][order - 1], with the calibration in them."""

    def __init__(self, config: Config, p: Precision) -> None:
        correction = np.full((len(config.channels), ORDERS), 2.0**22, complex)
        for channel, name in enumerate(config.channels):
            if errors := config.calibration.get(name):
                gain = 1 + np.array(errors["gain_ppm"]) / 1e6
                correction[channel] *= np.exp(-1e-6j * np.array(errors["phase_urad"])) / gain
        scales = p.array(config.scales)[:, None] / 2**22
        self.re = p.array(np.rint(correction.real) + 0) * scales
        self.im = p.array(np.rint(correction.imag) + 0) * scales
        self.gain_squared = self.re[:, 0] * self.re[:, 0] + self.im[:, 0] * self.im[:, 0]
        # From a half cycle's sums to the fundamental's RMS phasor, [channel].
        divisor = p.root2 * HALF_CYCLE_GAIN
        self.half_re, self.half_im = self.re[:, 0] / divisor, self.im[:, 0] / divisor


class Phasors(NamedTuple):
    """RMS phasors, [window][channel][time]. The whole cycles start with the one before the window."""

    half_re: Array
    half_im: Array
    cycle_re: Array
    cycle_im: Array
    # While a current changes, the transform of di/dt over omega is j I plus this real term.
    boundary: Array


_EDGE_SIGNS = np.tile(np.array([-1, 1], np.int8), 12)


def phasors_of(batch: list[Cycles], factors: Factors, p: Precision) -> Phasors:
    halves = p.array([cycles.table[:, HISTORY - 1 :, HALVES] for cycles in batch])
    halves = halves.reshape(len(batch), len(factors.re), -1, 3)
    sums_re, sums_im, edges = np.moveaxis(halves, -1, 0)
    re, im = times(sums_re, sums_im, factors.half_re[:, None], factors.half_im[:, None])
    edges = (edges[..., 1:-1] + edges[..., 2:]) * _EDGE_SIGNS[: 2 * batch[0].count]
    return Phasors(
        half_re=re[..., 2:],
        half_im=im[..., 2:],
        cycle_re=(re[..., ::2] + re[..., 1::2]) * 0.5,
        cycle_im=(im[..., ::2] + im[..., 1::2]) * 0.5,
        boundary=edges * (factors.re[:, :1] / (p.root2 * p.pi)),
    )
