"""Measures a voltage that is given as a function of time, as a board that starts at the nominal frequency."""

from collections.abc import Callable, Iterator

import numpy as np

from pqfirmware.config import RATE_HZ, Config
from pqmeter.analysis import analyze_recording
from pqmeter.recording import Description, Recording
from pqmeter.results import Analysis

# Takes seconds. Gives one phase or three, in units of the nominal peak.
Signal = Callable[[np.ndarray], np.ndarray]
_FULL_SCALE = 1.75


def sampled(config: Config, blocks: Callable[[], Iterator], seconds: float, load_count: int = 0) -> Recording:
    """A recording of an ADC's own codes, which reach the engine as they are."""
    site = config.layout, config.mains_hz, config.nominal_v
    description = Description([], "test signal", RATE_HZ, "fixed", seconds, [], *site)
    return Recording(config, blocks, round(seconds * RATE_HZ), load_count, description, [])


def measure_signal(
    signal: Signal, seconds: float, engine: str, nominal_v: int = 230, mains_hz: int = 50
) -> Analysis:
    phases, frame_count = len(np.atleast_2d(signal(np.zeros(1)))), round(seconds * RATE_HZ)
    layout, volts_per_code = "3u3i" if phases == 3 else "1u1i", _FULL_SCALE * 2**0.5 * nominal_v / 32768
    config = Config(layout, mains_hz, float(nominal_v), [volts_per_code] * phases + [1e-3] * phases)

    def blocks() -> Iterator[np.ndarray]:
        for first in range(0, frame_count, 5 * RATE_HZ):
            t = np.arange(first, min(first + 5 * RATE_HZ, frame_count)) / RATE_HZ
            block = np.zeros((len(t), 2 * phases), np.int16)
            block[:, :phases] = np.rint(np.atleast_2d(signal(t)).T * (32768 / _FULL_SCALE))
            yield block

    return analyze_recording(sampled(config, blocks, seconds), engine=engine)


def sine(turns: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * turns)
