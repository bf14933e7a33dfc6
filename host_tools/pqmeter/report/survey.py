"""All that a report tells, whether it came from a recording or from a log.

The tables use the column names of the log's CSV (`u1_rms_v`, `i2_p_w`), and `t_s` for the start of a row.
Unknown is NaN.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from pqfirmware.config import Config
from pqmeter.analysis.sensors import SensorClass, Sensors, sensors
from pqmeter.analysis.supply_figures import PART_KEYS, SupplyFigures, supply_figures
from pqmeter.report.wording import utc_offset
from pqmeter.results import Analysis, Impedance

IMPEDANCE_KEYS = PART_KEYS
PATH_KEYS = tuple(f"{part}_{key}" for part in ("phase", "neutral") for key in PART_KEYS)
EVENT_NAMES = {"dip": "dip", "swell": "swell", "interruption": "interruption", "rvc": "rapid voltage change"}
MOST_TRACES = 3


@dataclass(frozen=True)
class Particulars:
    """What only the report's author can know."""

    site: str | None = None
    author: str | None = None
    instrument: str | None = None
    zone: tzinfo = UTC
    sensor_class: SensorClass | None = None
    simulated: str | None = None  # how, if nothing was really measured


@dataclass(frozen=True)
class LoadFlicker:
    source: str
    share: float | None = None
    reason: str | None = None
    share_uncertainty: float = 0.0


@dataclass(frozen=True)
class VoltageEvent:
    kind: str
    t_s: float
    when: str
    duration_s: float
    extreme_v: float
    phases: str
    cut: bool  # its start or its end was not seen
    source: str | None = None


@dataclass(frozen=True)
class Restart:
    """The meter was off for between `least_s` and `most_s`. Both are None if its clock cannot tell."""

    when: str  # of its return
    cause: str
    power_lost: bool
    least_s: float | None = None
    most_s: float | None = None


@dataclass(frozen=True)
class Alarms:
    """Of a resistance that has risen."""

    history: list[tuple[str, str]] = field(default_factory=list)  # when, and the meter's words
    standing: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Waveform:
    title: str
    t_s: float
    samples: np.ndarray  # (frames, channels), in volts and amperes
    times_s: np.ndarray  # of the frames, from the event's start or else from `t_s`
    event: VoltageEvent | None = None
    rms: pd.DataFrame | None = None  # around the event: `t_s` from its start, and `u1` to `i3`


@dataclass(frozen=True)
class Survey:
    """What was measured at one point.

    origin     the UTC time of t_s = 0, if the plots are to show dates
    intervals  the 10-minute values
    trend      the values to plot: those intervals, or windows merged to a few hundred rows
    estimates  impedance and flicker direction as the meter held them at `t_s`
    means      one value for each column, over the whole survey
    equipment  what it was measured with, as labels and their texts
    energy_wh  imported and exported, for the site and each load
    analysis   of a recording, which shows more than a log holds
    """

    kind: str  # "recording" or "log"
    files: list[str]
    period: str
    config: Config
    load_count: int
    intervals: pd.DataFrame
    trend: pd.DataFrame
    estimates: pd.DataFrame
    means: dict[str, float]
    impedances: list[Impedance]
    flicker: list[LoadFlicker]
    flicker_basis: str
    events: list[VoltageEvent]
    warnings: list[str]
    provenance: list[str]
    origin: datetime | None = None
    unlisted_events: int = 0
    waveforms: list[Waveform] = field(default_factory=list)
    flicker_methods: list[dict[str, str]] = field(default_factory=list)  # for each load: method -> verdict
    undated_spans_s: list[tuple[float, float]] = field(default_factory=list)
    particulars: Particulars = field(default_factory=Particulars)
    sensors: Sensors = field(default_factory=sensors)
    equipment: dict[str, str] = field(default_factory=dict)
    span_s: float | None = None  # of the period, gaps included; None if the clock cannot tell
    restarts: list[Restart] = field(default_factory=list)
    alarms: Alarms = field(default_factory=Alarms)
    energy_wh: dict[str, tuple[float, float]] = field(default_factory=dict)
    flicker_sampled: bool = False  # the verdicts describe only the end of each interval
    analysis: Analysis | None = None

    def moment(self, t_s: float) -> datetime | None:
        """In the report's time zone. A recorder's time that names no zone stays as it is."""
        zero = self.origin
        if self.analysis and self.analysis.start_time:
            zero = datetime.fromisoformat(self.analysis.start_time)
        if zero is None or any(start_s <= t_s < end_s for start_s, end_s in self.undated_spans_s):
            return None
        moment = zero + timedelta(seconds=t_s)
        return moment.astimezone(self.particulars.zone) if moment.tzinfo else moment

    def when(self, t_s: float) -> str:
        """The start of an interval, whose first window may begin just before the tick."""
        if moment := self.moment(t_s + 2):
            return f"{moment:%a %Y-%m-%d %H:%M}"
        return "undated" if self.origin else f"{timedelta(seconds=round(t_s))} from the start"

    @property
    def time_zone(self) -> str:
        """In figures alone, since no word from outside is drawn in a plot."""
        ends = filter(None, (self.moment(t_s) for t_s in column(self.intervals, "t_s")[[0, -1]]))
        return " then ".join(dict.fromkeys(utc_offset(moment) for moment in ends if moment.tzinfo))

    @property
    def supplies(self) -> list[SupplyFigures | None]:
        config = self.config
        return [
            supply_figures(found, self.sensors, config.mains_hz, config.nominal_v, config.phase_count)
            for found in self.impedances
        ]

    @property
    def phases(self) -> range:
        return range(1, self.config.phase_count + 1)

    @property
    def loads(self) -> range:
        return range(1, self.load_count + 1)

    def loads_of(self, phase: int) -> list[int]:
        return [load + 1 for load in self.config.loads_of(phase - 1) if load < self.load_count]

    def load_name(self, load: int) -> str:
        return f"L{load}" if self.config.phase_count == 3 else f"Load {load}"

    @property
    def is_european_low_voltage(self) -> bool:
        return self.config.mains_hz == 50 and 220 <= self.config.nominal_v <= 240

    @property
    def supply_name(self) -> str:
        return f"{self.config.nominal_v:g} V, {self.config.mains_hz} Hz"


def column(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats. One that the table lacks is unknown throughout."""
    return table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)


def text_column(table: pd.DataFrame, name: str) -> np.ndarray:
    return table[name].fillna("").to_numpy(str) if name in table else np.full(len(table), "")


def has_flag(table: pd.DataFrame, *names: str) -> np.ndarray:
    codes, kinds = pd.factorize(table["flags"])
    return np.array([not set(names).isdisjoint(flags.split()) for flags in kinds], bool)[codes]
