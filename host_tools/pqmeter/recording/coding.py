"""How each channel's values map to the ADC's codes."""

import math
from dataclasses import dataclass

import numpy as np

from pqfirmware.config import RATE_HZ

from .clipping import is_clipped
from .scan import Extreme, Scan

CLIPPED_CODE = 32767
_PEAK_CODE = 30000
# A band-limited square wave overshoots, and peaks lie between the samples.
_RESAMPLED_PEAK_CODE = 24000
# Volts or amperes. A channel that holds next to nothing is not blown up to full scale.
_LEAST_PEAK = 1e-3
# A peak this far above the RMS leaves the other samples few codes. Inrush is a current's right.
_LARGEST_CREST = {"V": 30, "A": 200}


@dataclass(frozen=True)
class Coding:
    """code = (value - offset) * gain, up to +-limit."""

    gain: float
    offset: float = 0.0
    limit: int = CLIPPED_CODE - 1


def choose_coding(scan: Scan, number: int, mains_hz: float, warnings: list[str], notes: list[str]) -> Coding:
    """Fill the ADC's range. A rail at which the recorder clipped becomes the ADC's own."""
    signals = scan.signals
    channel = signals.channels[number]
    unit = "V" if number < signals.voltage_count else "A"
    subject = f"{channel.table.source}: {channel.title}"
    low, high = -scan.lows[number].value, scan.highs[number].value
    peak_code = _PEAK_CODE if signals.rate_hz == RATE_HZ else _RESAMPLED_PEAK_CODE

    def is_cut(sign: int, extreme: Extreme) -> bool:
        if sign in channel.table.over_range.get(channel.index, ()):
            return True
        if extreme.piece is None or extreme.hits < 3:
            return False
        return is_clipped(sign * signals.read_channel(extreme.piece, number, average=False), signals.rate_hz)

    below, above = is_cut(-1, scan.lows[number]), is_cut(1, scan.highs[number])
    if (below or above) and high > low:
        rails = [f"{rail * channel.scale:.5g} {unit}" for rail, cut in ((low, below), (high, above)) if cut]
        warnings.append(
            f"{subject} is clipped at {' and '.join(rails)}; its RMS, harmonics and power are wrong there"
        )
        return _railed(low, high, below, above, peak_code)

    rms = math.sqrt(max(0, scan.covariance()[number, number]))
    if (high - low) > _LARGEST_CREST[unit] * rms > 0:
        peak = max(low, high, key=abs) * channel.scale
        warnings.append(f"{subject} reaches {peak:.4g} {unit}, which coarsens its other samples")
    dc = _dc_at_start(scan, number, mains_hz)
    if abs(dc) > 0.1 * rms and abs(dc * channel.scale) > _LEAST_PEAK:
        notes.append(
            f"{channel.title} has {dc * channel.scale:.3g} {unit} of DC, which RMS and power leave out"
        )
    # The meter needs a window to learn an offset, and would report a large one as a swell until then.
    offset = dc if unit == "V" and abs(dc) > 0.005 * rms else 0.0
    return Coding(peak_code / max(offset - low, high - offset, _LEAST_PEAK / abs(channel.scale)), offset)


def _dc_at_start(scan: Scan, number: int, mains_hz: float) -> float:
    """The median of the first cycles' means, which a dip's edge or an inrush does not move."""
    signals = scan.signals
    period = signals.rate_hz / mains_hz
    segment = next((each for each in scan.segments if each.count > period), None)
    if not segment:
        return 0.0
    values = signals.read_channel(signals.part(segment, 0, math.ceil(9 * period)), number)
    sums = np.concatenate(([0], np.cumsum(values, dtype=float)))
    at_cycles = np.interp(np.arange(0, len(sums) - 1, period), np.arange(len(sums)), sums)
    return float(np.median(np.diff(at_cycles))) / period


def _railed(low: float, high: float, below: bool, above: bool, peak_code: int) -> Coding:
    """The offset is 0 unless the other side would not fit. The meter takes it out again."""
    high_code = CLIPPED_CODE + 2.0
    low_code = -high_code
    if not below:
        low_code = max(-peak_code, high_code * low / high) if high > 0 else -peak_code
    if not above:
        high_code = min(peak_code, low_code * high / low) if low < 0 else peak_code
    gain = (high_code - low_code) / (high - low)
    return Coding(gain, high - high_code / gain, CLIPPED_CODE)
