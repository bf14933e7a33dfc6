"""Checks that the chosen voltage is mains, and finds its frequency and its nominal value."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from pqmeter.errors import InputError
from pqmeter.readers.labels import label_of

from . import mains
from .nominal import find_nominal, ratings_of
from .opening import find_opening
from .options import Options
from .scan import Scan
from .signals import Channel

_EXCERPTS_TRIED = 16
_LOWEST_MAINS_V = 20
# A probe's output may be as small as hum, but is a clean sine.
_CLEAN_PURITY = 0.95


class Mains(NamedTuple):
    mains_hz: int
    start_hz: float
    nominal_v: float
    opening_hz: float | None = None


def recognise_mains(scan: Scan, options: Options, warnings: list[str]) -> Mains:
    signals = scan.signals
    voltages = signals.channels[: signals.voltage_count]
    source = voltages[0].table.source
    longest_s = max((segment.count for segment in scan.segments), default=0) / signals.rate_hz
    if longest_s < mains.SHORTEST_S * 0.999:
        rows, rate_hz = voltages[0].table.rows, signals.file_rate_hz
        if rows / rate_hz < mains.SHORTEST_S:
            raise InputError(f"{source}: {mains.too_short(rows, rate_hz)}")
        raise InputError(
            f"{source}: too short to show the mains: its longest stretch with no gap is {longest_s:.3g} s, "
            f"and {mains.SHORTEST_S} s is needed"
        )
    positions, levels = scan.levels()
    levels_v = levels * np.abs([[channel.scale] for channel in voltages])
    highs_v = np.array([mains.sustained_high(row) for row in levels_v])
    high_v, strongest = float(highs_v.max()), voltages[int(highs_v.argmax())]
    subject = f"{source}: {strongest.title}"
    if options.mains and options.nominal and high_v < 0.05 * options.nominal:
        warnings.append(f"{subject} is dead or lacks its --u-scale: at most {high_v:.3g} V RMS")
        tone = _first_tone(scan, positions, levels_v) if high_v else None
        start_hz = tone.frequency_hz if tone and tone.is_mains else options.mains
        return Mains(options.mains, _in_range(start_hz), float(options.nominal))

    tone = _first_tone(scan, positions, levels_v) if high_v else mains.Tone(0, 0)
    if high_v and not options.scales("u") and _is_hum(strongest, high_v, scan, tone):
        raise InputError(
            f"{subject} is dead: it holds at most {high_v:.3g} V RMS of noise and hum, and no mains voltage; "
            "if that is a probe's output, give its ratio with --u-scale"
        )
    if not tone.is_mains:
        if not tone.frequency_hz and not tone.purity:
            found = "it is constant, as a dead voltage or DC is"
        elif _is_level(scan, int(highs_v.argmax())):
            found = "it keeps near one value, as DC or a log of RMS values does"
        elif tone.purity < 0.5:
            found = f"it has no steady tone ({high_v:.3g} V RMS of noise or of another signal)"
        else:
            found = f"its frequency is {tone.frequency_hz:.4g} Hz at {signals.file_rate_hz:.9g} S/s"
        raise InputError(
            f"{subject} is not a mains voltage of {mains.LOWEST_HZ} to {mains.HIGHEST_HZ:g} Hz: {found}; "
            "check --u and --rate"
        )
    likely_hz = 50 if tone.frequency_hz < 55 else 60
    mains_hz = options.mains or likely_hz
    if abs(tone.frequency_hz / mains_hz - 1) > (0.151 if options.mains else 0.05):
        cure = "--mains and --rate" if options.mains else "the sample rate"
        warnings.append(f"{subject} is at {tone.frequency_hz:.2f} Hz, far from {mains_hz} Hz; check {cure}")

    # A phase may fall to earth a few cycles into the record, and stay there.
    peaks_v = levels_v.max(axis=1)
    live = peaks_v > 0.1 * high_v
    start_hz = _in_range(tone.frequency_hz)
    opening = find_opening(scan, start_hz, live, 0.3 * high_v)
    ratings_v = [] if options.scales("u") else ratings_of(strongest.column, options.side)
    nominal_v, doubtful = find_nominal(levels_v[live], opening.level_v, mains_hz, ratings_v)
    if dead := [each.title for each, each_v in zip(voltages, peaks_v, strict=True) if each_v < 0.01 * high_v]:
        warnings.append(
            f"{source}: {' and '.join(dead)} never has a voltage, which counts as a dip; if that input "
            "is not connected, name one that is with --u"
        )
    if high_v < _LOWEST_MAINS_V and not options.scales("u"):
        warnings.append(
            f"{subject} is only {high_v:.3g} V RMS, so volts, watts and ohms are not the mains' own; "
            "give the probe's ratio with --u-scale and the current's with --i-scale"
        )
    elif options.nominal and not 0.5 < high_v / options.nominal < 1.5:
        warnings.append(f"{subject} is about {high_v:.4g} V RMS, far from --nominal {options.nominal:g}")
    elif doubtful and not options.nominal:
        warnings.append(f"the nominal voltage of {nominal_v:g} V is a guess; give it with --nominal")
    return Mains(mains_hz, start_hz, float(options.nominal or nominal_v), opening.frequency_hz)


def _is_hum(channel: Channel, level_v: float, scan: Scan, tone: mains.Tone) -> bool:
    column = channel.column
    if mains.is_hum(column, level_v / abs(channel.scale), label_of(column).factor):
        return True
    # In primary values with no stated ratio, hum is many volts.
    is_small = level_v < mains.HUM_V or mains.is_faint(column, level_v / abs(channel.scale))
    if not tone.is_mains or not is_small:
        return False
    # The edges of a dip spoil a long excerpt too, but not all of these short ones.
    signals, segment = scan.signals, max(scan.segments, key=lambda each: each.count)
    rows, number = round(3 * signals.rate_hz / tone.frequency_hz), signals.channels.index(channel)
    starts = np.linspace(0, max(0, segment.count - rows), _EXCERPTS_TRIED).astype(int).tolist()
    excerpts = (signals.read_channel(signals.part(segment, start, start + rows), number) for start in starts)
    return tone.purity < _CLEAN_PURITY and all(
        mains.strongest_tone(each, signals.rate_hz).purity < _CLEAN_PURITY for each in excerpts
    )


def _is_level(scan: Scan, number: int) -> bool:
    signals = scan.signals
    return mains.is_steady(signals.read_channel(signals.part(scan.segments[0], 0, 1 << 16), number))


def _in_range(frequency_hz: float) -> float:
    return round(min(mains.HIGHEST_HZ, max(mains.LOWEST_HZ, float(frequency_hz))), 4)


def _first_tone(scan: Scan, positions: np.ndarray, levels_v: np.ndarray) -> mains.Tone:
    """The tone where the voltage first is mains; failing that, the clearest one found."""
    signals = scan.signals
    strongest_v = levels_v.max(axis=0)
    live = np.flatnonzero(strongest_v >= 0.3 * mains.sustained_high(strongest_v))
    spread = np.linspace(0, len(live) - 1, _EXCERPTS_TRIED).astype(int)
    starts = [segment.position for segment in scan.segments]
    best = mains.Tone(0, 0)
    for block in live[sorted({*spread.tolist(), min(1, len(live) - 1)})]:
        segment = scan.segments[bisect_right(starts, positions[block]) - 1]
        start = int(positions[block]) - segment.position
        excerpt = signals.part(segment, start, start + round(mains.EXCERPT_S * signals.rate_hz))
        phase = int(levels_v[:, block].argmax())
        tone = mains.strongest_tone(signals.read_channel(excerpt, phase), signals.rate_hz)
        if tone.is_mains:
            return tone
        best = max(best, tone, key=lambda each: each.purity)
    return best
