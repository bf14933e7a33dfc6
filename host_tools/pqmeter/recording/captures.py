"""A Recording from a meter's own capture, whose codes reach the engine as the meter read them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pqfirmware.config import RATE_HZ
from pqfirmware.device.units import check_supply
from pqmeter.errors import InputError
from pqmeter.formats.capture_file import Capture, config_from, read_capture
from pqmeter.readers.spool import Spool
from pqmeter.readers.table import Column, Progress, Table, source_name

from . import corrections, mains
from .build import describe, reversed_currents
from .coding import CLIPPED_CODE
from .model import Recording
from .options import Options
from .scan import Scan
from .signals import Channel, Signals
from .supply import Mains, recognise_mains
from .timebase import Run

_NEAR_NOMINAL = 0.25


class _Codes(Table):
    def __init__(self, source: str, capture: Capture) -> None:
        names = capture.config.channels
        super().__init__(
            source, "pqmeter capture", [Column(name, at + 1) for at, name in enumerate(names)], 0
        )
        self._spools = [Spool(np.int16) for _ in names]
        self.runs = [Run(0, 0, 0)]
        for block in capture.blocks():
            last = self.runs[-1]
            if isinstance(block, int):
                self.runs.append(Run(self.rows, 0, last.position + last.count + block))
                continue
            for spool, codes in zip(self._spools, block.T, strict=True):
                spool.append(codes)
            self.runs[-1] = replace(last, count=last.count + len(block))
            self.rows += len(block)

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        return self._spools[index].read(start, stop)


def _nominal_v(stored_v: float, factor: float, scan: Scan) -> float:
    """A scale that corrects the meter's ratio leaves the nominal voltage. A transformer's ratio moves it."""
    levels = scan.levels()[1][0]
    if factor == 1 or not len(levels):
        return stored_v * factor
    scaled_v = mains.sustained_high(levels) * abs(scan.signals.channels[0].scale)
    return stored_v if abs(scaled_v / stored_v - 1) < _NEAR_NOMINAL else stored_v * factor


def open_capture(path: Path, options: Options, progress: Progress) -> Recording:
    source = source_name(path)
    if options.u is not None or options.i is not None or options.rate not in (None, RATE_HZ):
        raise InputError(
            f"{source}: a capture fixes its channels and its rate; leave out --u, --i and --rate"
        )
    capture = read_capture(path)
    stored = capture.config
    table = _Codes(source, capture)
    factors = options.scale_each("u", stored.phase_count) + options.scale_each("i", stored.load_count)
    channels = [
        Channel(name, table, at, name, stored.scales[at] * factors[at])
        for at, name in enumerate(stored.channels)
    ]
    scan = Scan(Signals(channels, RATE_HZ, [table.runs] * len(channels)), progress)

    warnings = [f"{source}: {warning}" for warning in capture.warnings]
    mains_hz = options.mains or stored.mains_hz
    nominal_v = options.nominal or _nominal_v(stored.nominal_v, abs(factors[0]), scan)
    try:
        found = recognise_mains(scan, replace(options, mains=mains_hz, nominal=nominal_v), warnings)
    except InputError as error:
        # A capture is often made to look into a fault of the wiring, so it is measured all the same.
        warnings.append(str(error).removesuffix("; check --u and --rate"))
        found = Mains(mains_hz, mains_hz, nominal_v)
    for channel, low, high in zip(channels, scan.lows, scan.highs, strict=True):
        if max(low.value, high.value) >= CLIPPED_CODE:
            warnings.append(f"{source}: {channel.name} is clipped at the ADC's full scale")
    warnings += reversed_currents(scan)

    settings = stored.as_dict() | {"mains_hz": mains_hz, "nominal_v": nominal_v, "start_hz": found.start_hz}
    settings["scales"] = [channel.scale for channel in channels]
    if nominal_v != stored.nominal_v:
        settings |= {"lamp_v": None, "max_supply_ohm": None}
    if options.lamp:
        settings["lamp_v"] = options.lamp
    if options.impedance is not None:
        settings["impedance"] = [float(part) for part in options.impedance]
    elif stored.impedance:
        try:
            check_supply(list(stored.impedance), stored.mains_hz, stored.nominal_v, stored.max_supply_ohm)
        except ValueError as error:
            warnings.append(f"{source}: the meter's `impedance` setting is not used: {error}")
            settings["impedance"] = None
    if options.calibration is not None:
        settings["calibration"] = options.calibration
    try:
        config = config_from(settings)
    except ValueError as error:
        raise InputError(f"the calibration cannot be used: {error}") from error

    notes: list[str] = []
    corrections.note_calibration(config.calibration, scan.signals, warnings, notes)
    corrections.note_impedance(config, scan, options, notes)

    frame_count = capture.frame_count + capture.lost_frames
    return Recording(
        config,
        capture.blocks,
        frame_count,
        config.load_count,
        describe(scan.signals, config, "the meter's own", frame_count, notes),
        warnings,
        capture.start_time,
        signalling_hz=options.signalling,
        opening_hz=found.opening_hz,
    )
