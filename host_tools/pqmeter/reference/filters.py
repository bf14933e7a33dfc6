"""The lamp-eye filters of IEC 61000-4-15 as second-order sections, by the bilinear transform.

The analog variable s is in hertz, so s = warp * (1 - 1/z) / (1 + 1/z) with warp = rate / pi.
"""

from pqfirmware.config import Config
from pqfirmware.lamp import CUTOFF_HZ, HALF_CYCLE_FIT, LAMPS
from pqmeter.reference.arithmetic import Precision, Real, Section

Triple = tuple[Real, Real, Real]


def _quadratic(a: Real, b: Real, c: Real) -> Triple:
    """a (1 - 1/z)^2 + b (1 - 1/z^2) + c (1 + 1/z)^2"""
    return a + b + c, (c - a) * 2, a - b + c


def _linear(ratio: Real, first: Real, second: Real) -> Triple:
    """(ratio (1 - 1/z) + 1 + 1/z) (first + second / z)"""
    return (1 + ratio) * first, (1 + ratio) * second + (1 - ratio) * first, (1 - ratio) * second


def _section(numerator: Triple, denominator: Triple, p: Precision) -> Section:
    return p.array(numerator) / denominator[0], p.array(denominator) / denominator[0]


def _constants(config: Config, p: Precision) -> list[Real]:
    return [p.real(value) / 1000000 for value in LAMPS[config.lamp_v]]


def _resonance(gain: Real, damping: Real, centre: Real, warp: Real, p: Precision) -> Section:
    poles = _quadratic(warp * warp, damping * 2 * warp, centre * centre)
    return _section(_quadratic(0, gain * centre * warp, 0), poles, p)


def flickermeter_sections(config: Config, rate_hz: Real, p: Precision) -> list[Section]:
    """Block 3, for eight samples a cycle. The first section has a zero at DC."""
    k, damping, w1, w2, w3, w4 = _constants(config, p)
    warp = rate_hz / p.pi
    high_pass = 1 / p.real(20)
    # This zero makes up for the decimator's droop and the bilinear transform's squeeze.
    lift = p.real(7) / 20
    (gain, _, _), poles = _resonance(k, damping, w1, warp, p)
    band_poles = _quadratic(warp * warp, (high_pass + w4) * warp, high_pass * w4)
    sections = [
        # This section's state holds the mean square times its gain, so every design keeps that at 1.
        (p.array([1, 0, -1]), poles),
        _section(_quadratic(0, warp * w4 * gain, 0), band_poles, p),
        _section(_linear(warp / w2, 1 + lift, -lift), _linear(warp / w3, 1, 0), p),
    ]
    angle = CUTOFF_HZ[config.mains_hz] / warp
    square = angle * angle
    tangent = angle * (15 - square) / (15 - square * 6)
    for butterworth in ((p.sqrt(6) - p.root2) / 2, p.root2, (p.sqrt(6) + p.root2) / 2):
        square = tangent * tangent
        sections.append(_section(_quadratic(0, 0, square), _quadratic(1, butterworth * tangent, square), p))
    return sections


def smoothing_section(rate_hz: Real, p: Precision) -> Section:
    """Block 4's first-order low-pass of 300 ms, which runs at half of this rate."""
    return _section(_linear(0, 1, 0), _linear(rate_hz * 3 / 10, 1, 0), p)


def half_cycle_sections(config: Config, p: Precision) -> list[Section]:
    """The same weighting for two samples a cycle. The first section has a zero at DC."""
    k, damping, w1, w2, w3, _ = _constants(config, p)
    gain, zero, pole, stretch = (p.real(n) / 1000 for n in HALF_CYCLE_FIT[config.lamp_v, config.mains_hz])
    warp = stretch * (2 * config.mains_hz) / p.pi
    return [
        _resonance(k * gain, damping, w1, warp, p),
        _section(_linear(warp / w2, 1, zero), _linear(warp / w3, 1, -pole), p),
    ]
