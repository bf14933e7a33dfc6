"""From signals to a Recording: checks that they are usable mains, and names what is wrong with them."""

import math

import numpy as np

from pqfirmware.config import LAYOUTS, ORDERS, RATE_HZ, Config
from pqmeter.errors import InputError
from pqmeter.readers.table import Progress

from . import corrections
from .coding import choose_coding
from .frames import PASSBAND, Frames
from .model import ChannelSource, Description, Recording
from .options import Options
from .scan import Scan
from .signals import Signals
from .supply import recognise_mains

_LINE_TO_LINE_V = (208, 400, 480)


def layout_for(voltages: int, currents: int) -> str:
    if voltages == 1 and currents <= 3:
        return "1u1i" if currents <= 1 else "1u3i"
    if voltages == 3 and currents in (0, 3):
        return "3u3i"
    raise InputError(
        f"{voltages} voltage and {currents} current channels fit no layout: give one voltage with up to "
        "three currents, or three voltages with three currents or none"
    )


def build_recording(
    signals: Signals,
    options: Options,
    rate_source: str,
    notes: list[str],
    warnings: list[str],
    progress: Progress,
) -> Recording:
    channels = signals.channels
    load_count = len(channels) - signals.voltage_count
    layout = layout_for(signals.voltage_count, load_count)
    scan = Scan(signals, progress)
    warnings, notes = warnings + scan.warnings, list(notes)
    mains_hz, start_hz, nominal_v, opening_hz = recognise_mains(scan, options, warnings)
    codings = [choose_coding(scan, number, start_hz, warnings, notes) for number in range(len(channels))]
    warnings += reversed_currents(scan)

    frames = Frames(signals, scan.segments, codings, len(LAYOUTS[layout]), start_hz)
    scales = [channel.scale / coding.gain for channel, coding in zip(channels, codings, strict=True)]
    try:
        config = Config(
            layout,
            mains_hz,
            nominal_v,
            scales + [Config().scales[1]] * (len(LAYOUTS[layout]) - len(scales)),
            corrections.with_skews(options.calibration or {}, signals, start_hz),
            impedance=None if options.impedance is None else [float(part) for part in options.impedance],
            start_hz=start_hz,
            lamp_v=options.lamp,
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"the calibration cannot be used: {error}") from error

    corrections.note_calibration(options.calibration or {}, signals, warnings, notes)
    corrections.note_impedance(config, scan, options, notes)
    if layout == "3u3i" and load_count and nominal_v in _LINE_TO_LINE_V and not options.nominal:
        warnings.append(
            f"{nominal_v:g} V is usually the voltage between lines; power and impedance need the voltages "
            "to neutral (if these are, say so with --nominal)"
        )

    highest_order = min(ORDERS, math.floor(PASSBAND * signals.resolved_hz / 2 / start_hz + 0.01))
    if highest_order < ORDERS:
        is_own = signals.resolved_hz == signals.file_rate_hz
        cause = f"a rate of {signals.file_rate_hz:.6g} S/s" if is_own else "the longer of the time steps"
        warnings.append(
            f"{cause} cannot show harmonics above order {highest_order}; "
            "THD and harmonic powers leave them out"
        )
    description = describe(signals, config, rate_source, frames.frame_count, notes)
    return Recording(
        config,
        frames,
        frames.frame_count,
        load_count,
        description,
        warnings,
        signals.start_time,
        highest_order,
        corrections.skews_s(signals),
        options.signalling,
        opening_hz,
    )


def describe(
    signals: Signals, config: Config, rate_source: str, frames: int, notes: list[str]
) -> Description:
    tables = [channel.table for channel in signals.channels]
    return Description(
        files=list(dict.fromkeys(table.source for table in tables if table.format_name != "arrays")),
        format=" and ".join(dict.fromkeys(table.format_name for table in tables)),
        rate_hz=signals.file_rate_hz,
        rate_source=rate_source,
        duration_s=frames / RATE_HZ,
        channels=[ChannelSource(x.name, x.column.name, x.column.number, x.scale) for x in signals.channels],
        layout=config.layout,
        mains_hz=config.mains_hz,
        nominal_v=config.nominal_v,
        notes=notes,
    )


def reversed_currents(scan: Scan) -> list[str]:
    signals = scan.signals
    scales = np.array([channel.scale for channel in signals.channels])
    products = scan.covariance() * np.outer(scales, scales)
    negative = []
    for number in range(signals.voltage_count, len(scales)):
        phase = number - 3 if signals.voltage_count == 3 else 0
        apparent_va = math.sqrt(max(0, products[phase, phase] * products[number, number]))
        if products[phase, number] < -0.1 * apparent_va < 0:
            negative.append(signals.channels[number])
    if not negative:
        return []
    titles = ", ".join(channel.title for channel in negative)
    elsewhere = ", but first check that it is of its voltage's phase" if signals.voltage_count == 3 else ""
    return [
        f"{negative[0].table.source}: the power is negative with {titles}: "
        f"the current is reversed, or the site exports; a negative --i-scale turns it round{elsewhere}"
    ]
