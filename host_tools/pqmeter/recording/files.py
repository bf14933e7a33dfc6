"""A Recording from one file or several."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pqmeter import readers
from pqmeter.errors import InputError
from pqmeter.formats import capture_file
from pqmeter.readers.labels import CURRENT, LINE_TO_LINE, VOLTAGE, parse_unit
from pqmeter.readers.table import Progress, Table, printable

from . import mains
from .build import build_recording, layout_for
from .captures import open_capture
from .columns import Choice, choose_columns
from .entries import Entry, ambiguous, listing
from .model import Recording
from .options import Calibration, Columns, Options
from .signals import Channel, Signals
from .tracks import Track, align, make_track

MAX_FILES = 6
# Parsing is most of the work for text; other formats skip straight past it.
_LOAD_SHARE = 0.9

FilePath = str | os.PathLike[str]


def open_recording(
    paths: FilePath | Sequence[FilePath],
    *,
    u: Columns = None,
    i: Columns = None,
    rate: float | None = None,
    u_scale: float | Sequence[float] | None = None,
    i_scale: float | Sequence[float] | None = None,
    mains: int | None = None,
    nominal: float | None = None,
    impedance: Sequence[float] | None = None,
    calibration: Calibration | None = None,
    side: str | None = None,
    allow_low_rate: bool = False,
    encoding: str | None = None,
    lamp: int | None = None,
    signalling: float | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Read and check a recording. The keywords are the command line's options (docs/input.md).

    `progress` hears what part of the reading is done, from 0 to 1.
    """
    options = Options(
        *(u, i, rate, u_scale, i_scale, mains, nominal, impedance, calibration, side, allow_low_rate),
        encoding=encoding,
        lamp=lamp,
        signalling=signalling,
    )
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    if not 1 <= len(files) <= MAX_FILES:
        raise InputError(f"give from 1 to {MAX_FILES} files, not {len(files)}")
    report = progress or (lambda _: None)
    if any(readers.read_head(path).startswith(capture_file.MAGIC) for path in files):
        if len(files) > 1:
            raise InputError("a capture holds all of its channels; give it alone")
        return open_capture(files[0], options, report)
    return _open_tables(files, options, report)


def _open_tables(files: list[Path], options: Options, progress: Progress) -> Recording:
    # A shell's `record.*` names both halves of a COMTRADE record.
    halves = {path.with_suffix("") for path in files if path.suffix.lower() == ".cfg"}
    others = {
        x for x in files if x.suffix.lower() in (".dat", ".hdr", ".inf") and x.with_suffix("") in halves
    }
    files = [path for path in files if path not in others]
    choice = choose_columns([readers.read_tables(path, options.encoding) for path in files], options)
    try:
        layout_for(len(choice.voltages), len(choice.currents))
    except InputError as error:
        raise ambiguous(choice.entries, f"{error} (--u, --i)") from None

    chosen = choice.voltages + choice.currents
    clocks = [choice.clock_of(entry) for entry in chosen]
    tables = list(dict.fromkeys(entry.table for entry in chosen))
    loaded = _load(tables, [*chosen, *filter(None, clocks)], progress)
    warnings = choice.warnings + [warning for table in tables for warning in table.warnings]
    notes = choice.notes + [note for table in tables for note in table.notes]

    tracks: dict[tuple[Table, Entry | None], Track] = {}
    keys = [(entry.table, clock) for entry, clock in zip(chosen, clocks, strict=True)]
    # Those that know their rate come first, and lend it to the others.
    for table, clock in sorted(dict.fromkeys(keys), key=lambda key: not (key[1] or key[0].rate_hz)):
        known_hz = next((track.timebase.rate_hz for track in tracks.values()), None)
        own = [entry for entry, key in zip(chosen, keys, strict=True) if key == (table, clock)]
        tracks[table, clock] = make_track(own, clock, options, known_hz, warnings)
    start_time = align(list(tracks.values()), warnings, notes)
    track_of = {entry: tracks[key] for entry, key in zip(chosen, keys, strict=True)}
    first = next(iter(tracks.values()))

    def signals_of(voltages: list[Entry], currents: list[Entry]) -> Signals:
        channels = _channels("u", voltages, track_of, options) + _channels("i", currents, track_of, options)
        runs = [track_of[entry].timebase.runs for entry in voltages + currents]
        return Signals(channels, first.timebase.rate_hz, runs, start_time, first.timebase.resolved_hz)

    signals = signals_of(choice.voltages, choice.currents)
    if choice.by_position:
        swapped = _looks_swapped(signals, options)
        signals = signals_of(choice.currents, choice.voltages) if swapped else signals
        voltage, current = signals.channels
        (warnings if swapped else notes).append(
            f"the columns have no names: took {voltage.title} as the voltage and {current.title} as the "
            f"current, by their {'waveforms' if swapped else 'order'}; --u and --i choose otherwise"
        )
    _remark(choice, options, warnings, notes)
    notes, warnings = list(dict.fromkeys(notes)), list(dict.fromkeys(warnings))
    return build_recording(
        signals,
        options,
        first.rate_source,
        notes,
        warnings,
        lambda done: progress(loaded + (1 - loaded) * done),
    )


def _load(tables: list[Table], entries: list[Entry], progress: Progress) -> float:
    """Returns the part of the work that this was."""
    reached = 0.0
    for number, table in enumerate(tables):

        def report(done: float, number: int = number) -> None:
            nonlocal reached
            progress(reached := _LOAD_SHARE * (number + done) / len(tables))

        table.load(sorted({entry.index for entry in entries if entry.table is table}), report)
    return reached


def _channels(kind: str, entries: list[Entry], tracks: dict[Entry, Track], options: Options) -> list[Channel]:
    scales = options.scale_each(kind, len(entries))
    channels = []
    for at, entry in enumerate(entries):
        scale = scales[at] * entry.label.factor * entry.column.ratio(options.side)
        skew_s = entry.column.skew_s + tracks[entry].skew_s
        name = f"{kind}{at + 1}"
        channels.append(Channel(name, tracks[entry].table, entry.index, entry.title, float(scale), skew_s))
    return channels


def _looks_swapped(signals: Signals, options: Options) -> bool:
    """Whether the second of two nameless columns is clearly the voltage, by its size or its shape."""
    segment = max(signals.segments, key=lambda each: each.count, default=None)
    if not segment or segment.count < signals.rate_hz / 25:
        return False
    excerpt = signals.part(segment, 0, round(mains.EXCERPT_S * signals.rate_hz))
    values = np.nan_to_num(signals.read(excerpt), posinf=0, neginf=0)
    first, second = (mains.strongest_tone(row, signals.rate_hz) for row in values)
    first_rms, second_rms = values.std(axis=1, dtype=float)
    if not second.is_mains or second.purity < 0.97:
        return False
    if not options.scales("u") and 90 < second_rms < 530 and first_rms < 50:
        return True
    # A voltage in a dip is no clean sine either, but it is larger than its current.
    return first.purity < 0.9 and first_rms < 50 and second_rms > first_rms


def _remark(choice: Choice, options: Options, warnings: list[str], notes: list[str]) -> None:
    source = choice.voltages[0].table.source
    if choice.unused:
        notes.append(f"not used: {listing(choice.unused, 8)}")
    if not choice.currents and options.i is None and (choice.unused or options.scales("i")):
        unused = [each for each in choice.unused if each.label.quantity != VOLTAGE or not each.label.phase]
        if unused or options.scales("i"):
            among = f" among {listing(unused, 8)}" if unused else ""
            warnings.append(
                f"{source}: no current is recognised{among}, so only the voltage is measured; --i names one"
            )
    if choice.currents and any(entry.label.phase == LINE_TO_LINE for entry in choice.voltages):
        warnings.append(
            f"{source}: a voltage seems to be line to line; power and impedance need it to neutral"
        )
    for kind, quantity, entries in (("u", VOLTAGE, choice.voltages), ("i", CURRENT, choice.currents)):
        for entry in entries:
            label, scales = entry.label, options.scales(kind)
            subject = f"{entry.table.source}: {entry.title}"
            if label.unit and not scales and (parse_unit(label.unit) or [quantity])[0] != quantity:
                warnings.append(
                    f"{subject} is in {label.unit} but taken as the {quantity}; give --{kind}-scale"
                )
            if entry.column.unit.strip("-[]() ") and not label.unit and not scales:
                unit = printable(entry.column.unit, 20)
                warnings.append(f'{subject} has the unknown unit "{unit}"; give --{kind}-scale')
            if label.factor != 1 and label.factor in map(abs, scales):
                warnings.append(
                    f"{subject} is converted from {label.unit} already; --{kind}-scale comes on top"
                )
    ratios = [entry.column for entry in choice.voltages + choice.currents if entry.column.ratios]
    if any(column.ratio("primary") != column.ratio("secondary") for column in ratios):
        other = "primary" if options.side == "secondary" else "secondary"
        notes.append(f"{options.side or 'primary'} values; --side {other} gives the transformers' other side")
