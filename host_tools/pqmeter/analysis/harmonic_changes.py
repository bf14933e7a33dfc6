"""Watches a recording go by, and keeps the moments at which the site changed its own harmonic currents.

The network's own harmonics are steady, or drift slowly. So in the differences between one phasor and the
next, less their mean over a third of a second, ΔU = −Z ΔI is all that is left of a change at the site.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqfirmware.config import ORDERS, RATE_HZ, Config
from pqmeter.engines import Blocks

HARMONICS = (3, 5, 7)
# Eight cycles of Blackman-Harris shut out a ripple-control tone that is half an order away.
HOP_CYCLES, WINDOW_HOPS = 2, 4
BLACKMAN_HARRIS = np.array([0.35875, -0.48829, 0.14128, -0.01168])
SPAN_HOPS = 8
BATCH_FRAMES = 10 * RATE_HZ
KEPT_SPANS = 300
LEAST_COHERENCE = 0.9
# The columns of a span's products. A slope is the current's rate of change, which meets dZ/dω.
OWN, OTHERS, OWN_SLOPE, OTHERS_SLOPE, VOLTAGE = range(5)
SPAN = np.dtype([("products", complex, (5, 5)), ("fundamental_ohm", float), ("ohm", float)])


def channel_responses(config: Config) -> np.ndarray:
    """Measured over true, by the calibration in `config`: an array of (channels, orders)."""
    responses = np.ones((len(config.channels), ORDERS), complex)
    for row, name in enumerate(config.channels):
        if name in config.calibration:
            errors = config.calibration[name]
            gain, phase_rad = 1 + np.array(errors["gain_ppm"]) / 1e6, np.array(errors["phase_urad"]) / 1e6
            responses[row] = gain * np.exp(1j * phase_rad)
    return responses


class HarmonicChanges:
    """
    spans[phase][k]  the latest spans in which the site changed the current of HARMONICS[k], oldest first
    moments[k]       the sum of conj(channel) * channel at that order, for each pair of channels
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._orders = np.array([1, *HARMONICS])
        centre_hz = config.start_hz or config.mains_hz
        self._hop = round(HOP_CYCLES * RATE_HZ / centre_hz)
        self._kernel = _kernel(self._hop, self._orders * centre_hz)
        responses = channel_responses(config)[:, self._orders - 1]
        self._gains = np.array(config.scales)[:, None] / responses
        self._pending: list[np.ndarray] = []
        self._pending_frames = 0
        self.spans = [[np.empty(0, SPAN) for _ in HARMONICS] for _ in range(config.phase_count)]
        self.moments = np.zeros((len(HARMONICS), len(config.channels), len(config.channels)), complex)
        self.phasor_count = 0

    def watch(self, blocks: Blocks) -> Iterator[np.ndarray | int]:
        """Hand the blocks on as they are."""
        for block in blocks:
            yield block
            if isinstance(block, np.ndarray):
                for first in range(0, len(block), BATCH_FRAMES):
                    self._add(block[first : first + BATCH_FRAMES])
            elif block:
                self._break()
        self._break()

    def _add(self, frames: np.ndarray) -> None:
        self._pending.append(frames.copy())
        self._pending_frames += len(frames)
        if self._pending_frames >= BATCH_FRAMES:
            self._take()

    def _break(self) -> None:
        self._take()
        self._pending, self._pending_frames = [], 0

    def _take(self) -> None:
        span_count = (self._pending_frames // self._hop - WINDOW_HOPS) // SPAN_HOPS
        if span_count < 1:
            return
        frames = np.concatenate(self._pending)
        self._pending = [frames[span_count * SPAN_HOPS * self._hop :]]
        self._pending_frames = len(self._pending[0])
        hop_count = span_count * SPAN_HOPS + WINDOW_HOPS
        frames = frames[: hop_count * self._hop]
        hops = frames.T.astype(np.float32, order="C").reshape(-1, hop_count, self._hop)
        codes = frames.reshape(hop_count, -1)
        is_clipped = (codes.max(axis=1) >= 32767) | (codes.min(axis=1) <= -32767)
        spoiled = sliding_window_view(is_clipped, SPAN_HOPS + WINDOW_HOPS)[::SPAN_HOPS].any(axis=1)

        # A stack of small products: a single large one would wake BLAS's threads, which then spin.
        parts = hops.reshape(-1, WINDOW_HOPS, self._hop) @ self._kernel
        parts = parts.view(np.complex64).reshape(len(hops), hop_count, WINDOW_HOPS, 2, -1)
        count = hop_count - WINDOW_HOPS + 1
        phasors = sum(parts[:, part : part + count, part].astype(complex) for part in range(WINDOW_HOPS))
        phasors = phasors * self._gains[:, None, None]
        # (channels, spans, value or slope, orders, phasors)
        spans = sliding_window_view(phasors, SPAN_HOPS + 1, axis=1)[:, ::SPAN_HOPS][:, ~spoiled]
        steady = spans[:, :, 0, 1:, :-1]
        self.moments += np.einsum("ashn,bshn->hab", steady.conj(), steady)
        self.phasor_count += steady.shape[1] * SPAN_HOPS
        self._keep(self._changes(spans))

    def _changes(self, spans: np.ndarray) -> np.ndarray:
        """One frequency holds for a span: a phase that followed the voltage would swallow the drop."""
        fundamentals_v = spans[: self._config.phase_count, :, 0, 0]
        turn_rad = np.angle(np.sum(fundamentals_v[..., 1:] * fundamentals_v[..., :-1].conj(), axis=(0, 2)))
        angles_rad = turn_rad[:, None, None, None] * np.outer(self._orders, np.arange(SPAN_HOPS + 1))
        changes = np.diff(spans * np.exp(-1j * angles_rad))
        return np.asarray(changes - changes.mean(axis=-1, keepdims=True))

    def _keep(self, changes: np.ndarray) -> None:
        phase_count = self._config.phase_count
        voltages, currents = changes[:phase_count, :, 0], changes[phase_count:]
        total = currents.sum(axis=0, keepdims=True)
        own = currents if phase_count == 3 else total
        others = total - own
        columns = np.stack([own[:, :, 0], others[:, :, 0], own[:, :, 1], others[:, :, 1], voltages], axis=-1)
        products = columns.conj().swapaxes(-1, -2) @ columns  # (phases, spans, orders, 5, 5)
        squares = np.einsum("...cc->...c", products).real
        with np.errstate(divide="ignore", invalid="ignore"):
            ohm = np.sqrt(squares[..., VOLTAGE].sum(axis=0) / squares[..., OWN].sum(axis=0))
            # The network only takes power in. A change that sends power into the site came from outside.
            is_ours = products[..., OWN, VOLTAGE].real.sum(axis=0) < 0
            is_ours &= ohm[:, :1] < self._config.max_supply_ohm
            is_telling = is_ours & (unexplained(products) < 1 - LEAST_COHERENCE)
        for phase, kept in enumerate(self.spans):
            for k in range(len(HARMONICS)):
                if (chosen := is_telling[phase, :, 1 + k]).any():
                    new = np.empty(chosen.sum(), SPAN)
                    new["products"] = products[phase, chosen, 1 + k]
                    new["fundamental_ohm"], new["ohm"] = ohm[chosen, 0], ohm[chosen, 1 + k]
                    kept[k] = np.concatenate([kept[k], new])[-KEPT_SPANS:]


def unexplained(products: np.ndarray) -> np.ndarray:
    """The part of the voltage's change that no multiple of one current's change accounts for."""
    squares = np.einsum("...cc->...c", products).real
    currents = [OWN, OTHERS]
    explained = np.abs(products[..., currents, VOLTAGE]) ** 2 / np.maximum(squares[..., currents], 1e-30)
    return np.asarray(1 - explained.max(axis=-1) / squares[..., VOLTAGE])


def _kernel(hop: int, centres_hz: np.ndarray) -> np.ndarray:
    """Takes one hop's frames to its parts of the RMS phasors, and of their slopes over the centre's ω."""
    length = WINDOW_HOPS * hop
    frames = np.arange(length) + 0.5
    rad_per_frame = 2 * np.pi / length * np.arange(len(BLACKMAN_HARRIS))
    window = np.cos(np.outer(frames, rad_per_frame)) @ BLACKMAN_HARRIS
    slope = np.sin(np.outer(frames, rad_per_frame)) @ (rad_per_frame * BLACKMAN_HARRIS)
    centres_rad = 2 * np.pi * centres_hz / RATE_HZ
    carriers = np.exp(-1j * np.outer(frames, centres_rad)) * np.sqrt(2) / window.sum()
    kernel = np.stack([window[:, None] * carriers, slope[:, None] * carriers / centres_rad], axis=1)
    by_part = kernel.reshape(WINDOW_HOPS, hop, -1).transpose(1, 0, 2).reshape(hop, -1)
    return by_part.astype(np.complex64).view(np.float32)
