"""Gives each chosen column its rate and its gaps, and lines up columns that have different clocks."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise

import numpy as np

from pqfirmware.config import RATE_HZ
from pqmeter.errors import InputError
from pqmeter.readers.labels import COUNTER
from pqmeter.readers.table import CHUNK_ROWS, Table

from . import mains
from .entries import Entry
from .options import Options
from .stretches import join_stretches
from .timebase import BrokenClock, Run, Stamps, Timebase, fit_timebase
from .uneven import LONGEST_STEP_S, EvenTable, stamps_fit_better, unbroken_spans

MAX_GAP_DAYS = 31
_GAPS_NAMED = 3
_LARGEST_STAMP = 1e20
_STATED = "stated in the file"
_UNIX_TIME_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_SPREADSHEET_TIME_ZERO = datetime(1899, 12, 30)


@dataclass
class Track:
    """A table's rows on the time base of one of its columns, or of none."""

    table: Table
    timebase: Timebase
    rate_source: str
    time_zero: datetime | None
    skew_s: float = 0.0


def make_track(
    entries: list[Entry],
    clock: Entry | None,
    options: Options,
    sibling_rate_hz: float | None,
    warnings: list[str],
) -> Track:
    """`entries` are chosen columns of one table, with the voltage first if it has that."""
    table = entries[0].table
    source = table.source
    if table.rows < 2:
        raise InputError(f"{source}: too short: it has {table.rows} samples")
    rate_hz = options.rate or table.rate_hz or sibling_rate_hz
    rate_source = "given" if options.rate else _STATED if table.rate_hz else "as the other column's"
    unbroken = Timebase(0.0, [Run(0, table.rows, 0)], table.first_row_s)
    track = Track(table, unbroken, rate_source, table.time_zero)
    file_rate_hz = table.rate_hz
    if table.stretches and not options.rate:
        indexes = [entry.index for entry in entries]
        track.table, track.timebase = join_stretches(table, indexes, indexes[0], warnings)
        rate_hz = track.timebase.rate_hz
        if track.table is not table:
            track.rate_source = "made even from the rates stated in the file"
    elif clock and _follow_clock(track, entries, clock, rate_hz is not None, warnings):
        file_rate_hz = track.timebase.rate_hz
        if track.table is not table:
            rate_hz, track.rate_source = file_rate_hz, "made even from the time stamps"
            if options.rate:
                warnings.append(f"{source}: the samples follow its uneven time stamps, so --rate is not used")
        elif not options.rate:
            rate_hz, track.rate_source = file_rate_hz, "from the time stamps"
    if table.rate_warning and track.rate_source == _STATED:
        warnings.append(table.rate_warning)
    if not rate_hz:
        is_level = mains.is_steady(table.head(entries[0].index).astype(float))
        doubt = "its voltage keeps near one value, as a log of RMS values does. If it is a waveform, "
        raise InputError(
            f"{source}: {doubt * is_level}it has no time column and states no sample rate; give --rate"
        )
    if track.rate_source == "given" and file_rate_hz and abs(rate_hz / file_rate_hz - 1) > 1e-3:
        warnings.append(f"{source} gives {file_rate_hz:.7g} S/s, but --rate {rate_hz:.7g} is taken")
        track.timebase, track.time_zero = replace(track.timebase, first_row_s=None, wander_s=0.0), None
    if rate_hz < mains.LOWEST_RATE_HZ:
        raise InputError(f"{source}: {_why_slow(entries[0], None if options.rate else clock, rate_hz)}")
    rate_hz = float(RATE_HZ if abs(rate_hz / RATE_HZ - 1) <= 1e-6 else rate_hz)
    track.timebase = replace(track.timebase, rate_hz=rate_hz)
    warnings += _faults(track.table, track.timebase)
    return track


def _follow_clock(
    track: Track, entries: list[Entry], clock: Entry, has_rate: bool, warnings: list[str]
) -> bool:
    """Give the track the gaps that its clock shows. Returns whether the clock also gave it a rate."""
    table = track.table
    factor, zero = time_unit(clock)

    def stamps(start: int, stop: int) -> np.ndarray:
        values = table.read(clock.index, start, stop).astype(float)
        return np.where(np.abs(values) < _LARGEST_STAMP, values, np.nan) * factor

    try:
        fitted = fit_timebase(stamps, table.rows, lambda row: f"{table.source}, {table.locate(row)}")
    except InputError as error:
        if clock.label.quantity == COUNTER or not _make_even(track, entries, stamps, None):
            if not has_rate:
                raise InputError(f"{error}; if the samples are evenly spaced, give --rate") from error
            warnings.append(f"{error}; taken as evenly spaced")
            return False
    else:
        if clock.label.quantity == COUNTER or (fitted.rate_hz == 1 and not clock.label.unit and not zero):
            track.timebase = replace(track.timebase, runs=fitted.runs)
            return False
        is_even = len(fitted.runs) == 1 and not fitted.wander_s and fitted.rounding_s * fitted.rate_hz < 0.05
        if is_even or not _make_even(track, entries, stamps, fitted):
            track.timebase = fitted
    track.time_zero = zero or track.time_zero
    return True


def _make_even(track: Track, entries: list[Entry], stamps: Stamps, fitted: Timebase | None) -> bool:
    """Resample by the stamps, unless the voltage shows that its samples were taken evenly after all."""
    table = track.table
    if fitted and fitted.rate_hz < mains.LOWEST_RATE_HZ:
        return False
    fit_better = stamps_fit_better(stamps, partial(table.read, entries[0].index), table.rows, bool(fitted))
    if fit_better is None:
        # With nothing against them, the stamps are believed.
        steps_s = np.diff(stamps(0, min(table.rows, CHUNK_ROWS)))
        runs_on = 0 < np.median(steps_s) < LONGEST_STEP_S
        fit_better = bool(runs_on and (not fitted or (fitted.wander_s and len(fitted.runs) == 1)))
    if not fit_better:
        return False
    try:
        even = EvenTable(table, [entry.index for entry in entries], stamps, unbroken_spans(stamps, table))
    except BrokenClock:
        return False
    track.table, track.timebase = even, even.timebase
    return True


def _why_slow(voltage: Entry, clock: Entry | None, rate_hz: float) -> str:
    if mains.is_steady(voltage.table.head(voltage.index).astype(float)):
        return mains.rms_log(rate_hz)
    in_doubt = clock and not clock.label.unit and clock.label.quantity != COUNTER and not time_unit(clock)[1]
    advice = f"; if the time is in ms, give --rate {1000 * rate_hz:.7g}" if in_doubt and rate_hz < 100 else ""
    return mains.too_slow(rate_hz) + advice


def time_unit(clock: Entry) -> tuple[float, datetime | None]:
    """Seconds for one unit of a time column, and the date at its 0 if its size shows one."""
    head = clock.table.head(clock.index).astype(float)
    head = head[np.isfinite(head)]
    if len(head) < 2:
        return clock.label.factor, None
    for factor in (clock.label.factor,) if clock.label.unit else (1.0, 1e-3, 1e-6, 1e-9):
        if 1e9 < head[0] * factor < 4e9:
            return factor, _UNIX_TIME_ZERO
    if not clock.label.unit and 3e4 < head[0] < 7e4 and np.ptp(head) < 1e-8 * len(head):
        return 86400.0, _SPREADSHEET_TIME_ZERO
    return clock.label.factor, None


def _faults(table: Table, timebase: Timebase) -> list[str]:
    runs, rate_hz = timebase.runs, timebase.rate_hz
    for before, run in pairwise(runs):
        if (gap_s := (run.position - before.position - before.count) / rate_hz) > MAX_GAP_DAYS * 86400:
            raise InputError(
                f"{table.source}, {table.locate(run.row)}: the time jumps by {gap_s:.3g} s, more than the "
                f"limit of {MAX_GAP_DAYS} days for a gap"
            )
    warnings = []
    for before, run in pairwise(runs[: _GAPS_NAMED + 1]):
        end = before.position + before.count
        lost = run.position - end
        place = f"{table.source}, {table.locate((before.row + before.count + run.row) // 2)}"
        if run.position - before.position > run.row - before.row:
            warnings.append(
                f"{place}: gap in time at {end / rate_hz:.6g} s; {lost / rate_hz:.4g} s "
                f"({lost} sample{'s' * (lost != 1)}) counted as lost"
            )
        else:
            warnings.append(f"{place}: the time repeats at {end / rate_hz:.6g} s; taken as a gap")
    if len(runs) > _GAPS_NAMED + 1:
        warnings.append(f"{table.source}: {len(runs) - 1} gaps in time in all")
    if timebase.wander_s:
        warnings.append(
            f"{table.source}: the time stamps stray {timebase.wander_s:.3g} s from an even clock, as from a "
            "drifting rate or a small gap; their mean rate is taken"
        )
    return warnings


def align(tracks: list[Track], warnings: list[str], notes: list[str]) -> datetime | None:
    """Put the tracks' runs on the first one's axis. Returns the date and time of the first shared sample."""
    first, rate_hz = tracks[0], tracks[0].timebase.rate_hz
    for track in tracks[1:]:
        pair = " and ".join(dict.fromkeys((first.table.source, track.table.source)))
        # To the very end, the clocks must agree within a fraction of a sample or the stamps' rounding.
        slack = 0.1 + rate_hz * max(first.timebase.rounding_s, track.timebase.rounding_s)
        if abs(track.timebase.rate_hz / rate_hz - 1) * min(first.table.rows, track.table.rows) > slack:
            raise InputError(
                f"{pair}: the channels have different sample rates, "
                f"{rate_hz:.9g} and {track.timebase.rate_hz:.9g} S/s"
            )
        offset_s = _offset_s(first, track)
        if offset_s is None:
            notes.append(f"{pair}: the channels are taken to start at the same instant")
            continue
        shift = round(offset_s * rate_hz)
        shifted = [replace(run, position=run.position + shift) for run in track.timebase.runs]
        track.timebase = replace(track.timebase, runs=shifted)
        skew_s = offset_s - shift / rate_hz
        if abs(skew_s) > max(1e-7, first.timebase.rounding_s / 2, track.timebase.rounding_s / 2):
            track.skew_s = skew_s
            notes.append(f"{pair}: a skew of {skew_s * 1e6:.3g} µs between the time stamps is corrected")

    ends = [(track.timebase.runs[0], track.timebase.runs[-1]) for track in tracks]
    spans = {(earliest.position, latest.position + latest.count) for earliest, latest in ends}
    start, stop = max(span[0] for span in spans), min(span[1] for span in spans)
    if len(spans) > 1:
        sources = " and ".join(dict.fromkeys(track.table.source for track in tracks))
        extents = " and ".join(f"{a / rate_hz:.6g} to {b / rate_hz:.6g} s" for a, b in sorted(spans))
        if stop <= start:
            raise InputError(f"{sources}: the channels do not overlap in time: they cover {extents}")
        warnings.append(
            f"{sources}: the channels differ in length or start ({extents}); only what they share is used"
        )
    if not first.time_zero:
        return None
    try:
        return first.time_zero + timedelta(seconds=(first.timebase.first_row_s or 0) + start / rate_hz)
    except OverflowError:
        return None


def _offset_s(first: Track, other: Track) -> float | None:
    """How much later the other track starts, if the files say."""
    starts_s = first.timebase.first_row_s, other.timebase.first_row_s
    if starts_s[0] is None or starts_s[1] is None or bool(first.time_zero) != bool(other.time_zero):
        return None
    offset_s = starts_s[1] - starts_s[0]
    if first.time_zero and other.time_zero:
        if bool(first.time_zero.tzinfo) != bool(other.time_zero.tzinfo):
            return None
        offset_s += (other.time_zero - first.time_zero).total_seconds()
    return offset_s
