"""Runs a recording through an engine and gathers its records into one typed result."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from pqfirmware.config import ORDERS, RATE_HZ
from pqfirmware.quality import flags
from pqfirmware.quality.intervals import SETTLING_FRAMES, SLACK_FRAMES, TEN_MINUTE_FRAMES
from pqfirmware.quality.severity import PLT_PERIODS, long_term
from pqmeter import engines, results
from pqmeter.analysis import short_circuit
from pqmeter.analysis.faults import without_faults
from pqmeter.analysis.harmonic_changes import HarmonicChanges
from pqmeter.analysis.harmonic_impedance import HarmonicImpedance
from pqmeter.analysis.interharmonics import Interharmonics
from pqmeter.analysis.totals import Totals
from pqmeter.errors import InputError
from pqmeter.progress import following
from pqmeter.recording import Recording, from_arrays

NO_CURRENT = "the recording has no current"
_NOTABLE_GLITCHES = 3
_LOCKING_CYCLES = 3.5
_BAR_FROM_S = 5  # a shorter recording is measured sooner than the bar's library loads
_IMPEDANCE_SLACK = 1.25  # a given impedance may be off by this factor without a warning

_Result = TypeVar("_Result")


def analyze(
    u: ArrayLike,
    i: ArrayLike | None,
    rate: float,
    *,
    mains: int | None = None,
    nominal: float | None = None,
    impedance: tuple[float, float] | None = None,
    calibration: dict | None = None,
    lamp: int | None = None,
    signalling: float | None = None,
    engine: str = "reference",
    image: str | Path | None = None,
) -> results.Analysis:
    """Measure voltages `u` in volts and currents `i` in amperes, sampled `rate` times a second.

    `u` is one channel or three, and `i` is None or up to three. The longer axis is time, and NaN marks a gap.
    `mains` (50 or 60) and `nominal` (volts) are detected unless given. `impedance` is (ohm, henry), to use
    for the flicker share and the events' sources in place of the estimate. `lamp` (120 or 230) follows the
    nominal voltage and `signalling` (hertz) is detected, unless given.
    Raises InputError if the input cannot be used.
    """
    recording = from_arrays(
        u,
        i,
        rate,
        mains=mains,
        nominal=nominal,
        impedance=impedance,
        calibration=calibration,
        lamp=lamp,
        signalling=signalling,
    )
    return analyze_recording(recording, engine=engine, image=image)


def analyze_recording(
    recording: Recording,
    *,
    engine: str = "reference",
    precision: str = "float64",
    image: str | Path | None = None,
    on_record: Callable[[dict], None] | None = None,
    progress: bool = False,
) -> results.Analysis:
    """`on_record` sees each of the engine's records. `progress` draws a bar on stderr if it is a terminal."""

    def measure(part: Recording, on_record: Callable[[dict], None] | None = None) -> results.Analysis:
        changes = HarmonicChanges(part.config)
        blocks = changes.watch(part.blocks()) if part.has_current else part.blocks()
        between = Interharmonics(part)
        run = partial(engines.run, config=part.config, on_points=between.add)
        if engine != "reference" and engine in engines.NAMES:  # the firmware keeps its points to itself
            for _ in run("reference", blocks=part.blocks()):
                pass
        records = run(engine, blocks=blocks, precision=precision, image=image, brief=not on_record)
        if progress and part.duration_s >= _BAR_FROM_S and sys.stderr.isatty():
            records = following("Measuring", records, part.frame_count)
        collector = _Collector(part, changes, between)
        for record in records:
            collector.add(record)
            if on_record:
                on_record(record)
        return collector.analysis(engine)

    return without_faults(measure(recording, on_record), recording, measure)


def _build(kind: type[_Result], values: dict, **others: Any) -> _Result:
    """A result from those of `values` that are its fields."""
    names = {field.name for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(**{key: value for key, value in values.items() if key in names} | others)


def _interval_index(record: dict, length_frames: int) -> int:
    # An interval's first window may begin just before the tick.
    return (record["start_frame"] + RATE_HZ // 8) // length_frames


class _Collector:
    def __init__(self, recording: Recording, changes: HarmonicChanges, between: Interharmonics) -> None:
        self._recording = recording
        self._changes = changes
        self._between = between
        self._config = recording.config
        self._totals = Totals(recording.config)
        self._events: list[results.Event] = []
        self._intervals: list[results.Interval] = []
        # By the interval's number: one that a gap swallows has no record, but keeps its place in the lists.
        self._frequencies: dict[int, tuple[float | None, bool]] = {}
        self._psts: dict[int, tuple[list[float | None], bool]] = {}
        self._end: dict = {}

    def add(self, record: dict) -> None:
        match record["type"]:
            case "window":
                self._totals.add(record)
            case "event":
                start_s, names = record["start_frame"] / RATE_HZ, flags.names(record["flags"])
                self._events.append(_build(results.Event, record, start_s=start_s, flags=names))
            case "ten_seconds" if not record["partial"]:
                index = _interval_index(record, 10 * RATE_HZ)
                self._frequencies[index] = record["frequency_hz"], bool(record["flags"])
            case "ten_minutes":
                self._add_minutes(record)
            case "end":
                self._end = record

    def _add_minutes(self, record: dict) -> None:
        phases = record["phases"]
        loads = [load for phase in phases for load in phase["loads"]][: self._recording.load_count]
        interval = _build(
            results.Interval,
            self._of_recorded_currents(record),
            start_s=record["start_frame"] / RATE_HZ,
            flags=flags.names(record["flags"]),
            urms_v=[phase["urms_v"] for phase in phases],
            thd_u_pct=[phase["thd_u_pct"] for phase in phases],
            p_w=[load["p_w"] for load in loads],
            irms_max_a=[load["irms_max_a"] for load in loads],
        )
        self._intervals.append(interval)
        psts = [phase["pst"] for phase in phases]
        if None not in psts:
            self._psts[_interval_index(record, TEN_MINUTE_FRAMES)] = psts, record["pst_flagged"]

    def _of_recorded_currents(self, values: dict) -> dict:
        """The layout's currents that a recording lacks are zeros, which must not count as an unbalance."""
        if self._recording.load_count >= self._config.phase_count:
            return values
        return values | dict.fromkeys(("current_unbalance_pct", "current_zero_unbalance_pct", "neutral_a"))

    def analysis(self, engine: str) -> results.Analysis:
        recording, config, totals = self._recording, self._config, self._totals
        if not totals.windows:
            raise InputError("the recording holds no whole mains cycles; three in a row are the least")
        values = totals.finish(recording.opening_hz)
        count = (self._end["frame"] + RATE_HZ // 10) // (10 * RATE_HZ)
        frequencies = [self._frequencies.get(index, (None, True)) for index in range(count)]
        return _build(
            results.Analysis,
            self._of_recorded_currents(values),
            signalling=self._between.finish(),
            phases=[self._phase(index, phase) for index, phase in enumerate(values["phases"])],
            events=sorted(self._events, key=lambda event: event.start_s),
            frequency_10s_hz=[frequency_hz for frequency_hz, _ in frequencies],
            frequency_10s_flagged=[flagged for _, flagged in frequencies],
            ten_minutes=self._intervals,
            duration_s=self._end["frame"] / RATE_HZ,
            start_time=recording.start_time.isoformat() if recording.start_time else None,
            layout=config.layout,
            mains_hz=config.mains_hz,
            nominal_v=float(config.nominal_v),
            engine=engine,
            window_count=totals.windows,
            flagged_windows=totals.flagged_windows(),
            glitches=totals.glitches,
            lost_frames=self._end["lost_frames"],
            input=recording.description.as_dict(),
            warnings=[*recording.warnings, *self._warnings(), *self._doubts_on_given_impedance()],
        )

    def _phase(self, index: int, values: dict) -> results.Phase:
        numbered = zip(self._config.loads_of(index), values["loads"], strict=True)
        recorded = [(number, load) for number, load in numbered if number < self._recording.load_count]
        impedance = self._impedance(index) if recorded else results.Impedance("waiting", NO_CURRENT)
        harmonic = HarmonicImpedance(self._recording, self._changes, index, impedance)
        loads = [
            self._load(number, load | {"harmonic_shares": harmonic.shares(number)})
            for number, load in recorded
        ]
        count = (self._end["frame"] + SLACK_FRAMES - SETTLING_FRAMES) // TEN_MINUTE_FRAMES
        periods = [self._psts.get(period, ([None] * 3, True)) for period in range(count)]
        pst, flagged = [psts[index] for psts, _ in periods], [flag for _, flag in periods]
        blocks = [slice(end - PLT_PERIODS, end) for end in range(PLT_PERIODS, count + 1, PLT_PERIODS)]
        return _build(
            results.Phase,
            values | self._totals.extremes(index),
            pst=pst,
            pst_flagged=flagged,
            plt=[long_term(pst[block], float) for block in blocks],
            plt_flagged=[any(flagged[block]) for block in blocks],
            impedance=dataclasses.replace(impedance, orders=harmonic.orders()),
            loads=loads,
            harmonics_v=self._harmonics(values["harmonics_v"]),
            interharmonics_v=self._between.subgroups_v(index),
        )

    def _impedance(self, index: int) -> results.Impedance:
        found, config = _build(results.Impedance, self._end["impedance"][index]), self._config
        if kind := short_circuit.event_at_end(self._events, self._end["frame"] / RATE_HZ, index + 1):
            return short_circuit.at_nominal_voltage(found, kind, config.nominal_v, config.mains_hz)
        return found

    def _load(self, number: int, values: dict) -> results.Load:
        flicker = self._end["flicker"][number]
        sampled_s = (self._end["frame"] - self._end["lost_frames"]) / RATE_HZ
        found = flicker["flicker_methods"]
        methods = results.FlickerMethods(
            correlation=_build(results.CorrelationMethod, found["correlation"]),
            slope=_build(results.SlopeMethod, found["slope"]),
            interharmonic=_build(results.InterharmonicMethod, found["interharmonic"]),
            flicker_power=_build(results.FlickerPowerMethod, found["flicker_power"]),
        )
        return _build(
            results.Load,
            values | flicker | self._totals.energy(number, sampled_s),
            flicker_methods=methods,
            harmonics_a=self._harmonics(values["harmonics_a"]),
        )

    def _harmonics(self, values: Sequence[float] | None) -> list[float | None] | None:
        """Orders that the recording's sample rate cannot show are unknown, not zero."""
        known = self._recording.highest_order
        return None if values is None else [*values[:known], *[None] * (ORDERS - known)]

    def _doubts_on_given_impedance(self) -> Iterator[str]:
        config = self._config
        if not config.impedance:
            return
        omega = 2 * math.pi * config.mains_hz
        given_ohm = math.hypot(config.impedance[0], omega * config.impedance[1])
        doubt = "larger than a supply's" if given_ohm > config.max_supply_ohm else None
        for index in range(config.phase_count):
            if magnitude := short_circuit.magnitude_ohm(self._impedance(index), config.mains_hz):
                z_ohm, least_ohm, greatest_ohm = magnitude
                agrees = least_ohm / _IMPEDANCE_SLACK < given_ohm < greatest_ohm * _IMPEDANCE_SLACK
                doubt = None if agrees else f"but {z_ohm:.3g} ohm was measured"
                if doubt:
                    break
        if doubt:
            yield (
                f"the given impedance is {given_ohm:.3g} ohm, {doubt}; the flicker's source and share "
                "rest on it, so check that it is in ohms and henries"
            )

    def _warnings(self) -> Iterator[str]:
        """What the flags of the windows mean for the totals."""
        totals = self._totals
        counts = totals.flagged_windows()

        def share(flag: str) -> str:
            return f"{counts[flag]} of {totals.windows} windows"

        if "clipped" in counts:
            names = [
                name for bit, name in enumerate(self._config.channels) if totals.clipped_channels >> bit & 1
            ]
            yield (
                f"{', '.join(names)} clipped in {share('clipped')}: "
                "RMS values and powers read low there, and harmonics high"
            )
        if "dead_voltage" in counts:
            yield f"a voltage was dead in {share('dead_voltage')}; RMS values and P include that time"
        cycles = self._recording.duration_s * self._config.mains_hz
        if "unlocked" in counts and cycles < _LOCKING_CYCLES:
            yield (
                f"the recording is too short: {1e3 * self._recording.duration_s:.3g} ms are {cycles:.2g} "
                "cycles, and frequency, harmonics, Q, Pw, Pr, Pa and unbalance need more than 3"
            )
        elif "unlocked" in counts:
            yield (
                f"the meter was not locked to the mains in {share('unlocked')}; "
                "harmonics, Q, Pw, Pr, Pa and unbalance leave those out"
            )
        yield from self._between.warnings()
        if totals.glitches >= _NOTABLE_GLITCHES:
            yield (
                f"{totals.glitches} cycles have a lone spike in the voltage, from a recorder's glitches or "
                "from switching; the impedance and the flicker's source leave them out, but Pinst does not"
            )
        if totals.events_in_pinst:
            yield "the flicker values include a dip, a swell or an interruption"
        if 2 * totals.reversed_windows > totals.windows:
            yield "the phases rotate backwards (u1, u3, u2); the unbalance is given for that rotation"
