"""Dips, swells and interruptions from Urms(1/2) (IEC 61000-4-30, 5.4 and 5.5)."""

from ..config import RATE_HZ, Config
from ..findings import event_source
from ..window import CLIPPED, UNLOCKED, Window
from .flags import numbers
from .half_cycles import Episode, HalfCycles
from .rapid_changes import HISTORY_WINDOWS, RapidChanges

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_LEVELS_PER_PCT = 10000
# A sine must have an RMS of 23170 codes to clip. This leaves room for offset and distortion.
_CLIPPING_RMS_CODES = 20000
# Urms(1/2) passes through a dip on its way into an interruption and out again, for up to a cycle and a half.
_EDGE_HALF_CYCLES = 6
_SOURCES_A_WINDOW = 3  # each takes a board about 10 ms


class _Threshold:
    """Watches for one kind of event. `decide` picks the level that counts from those of the phases."""

    def __init__(self, kind: str, begin: int, end: int, report: "Callable[[Episode, int], None]") -> None:
        self._kind = kind
        self._sign = -1 if kind == "swell" else 1  # turns "above" into "below"
        self._decide: Any = min if kind == "dip" else max
        self.begin = begin
        self._end = end
        self._report = report
        self.episode: Episode | None = None

    def scan(self, halves: HalfCycles, ceiling: "int | None" = None, interrupted: int = 0) -> int:
        """Return the half cycles that lie in such an event, as bits. A `ceiling` lowers the thresholds."""
        sign, decide, begin, end = self._sign, self._decide, self.begin, self._end
        if ceiling is not None:
            begin, end = min(begin, ceiling), min(end, ceiling)
        worst, best = (halves.lows, halves.highs) if sign > 0 else (halves.highs, halves.lows)
        if not self.episode and sign * (decide(worst) - begin) >= 0:
            return 0
        inside = first = 0
        if not self.episode or sign * (decide(best) - end) >= 0:
            levels = [halves.levels(phase) for phase in range(len(worst))]
            half = 0
            for level in map(decide, *levels) if len(levels) > 1 else levels[0]:
                episode = self.episode
                if episode and sign * (level - end) >= 0:
                    inside |= self._follow(episode, halves, first, half, begin, interrupted)
                    self.episode = None
                    self._report(
                        episode, max(self._passed_at(halves, half, end, episode), episode.start_frame + 1)
                    )
                elif not episode and sign * (level - begin) < 0:
                    cut, first = halves.fresh and half == 0, half
                    start_frame = halves.start_frame if cut else self._passed_at(halves, half, begin, None)
                    self.episode = Episode(self._kind, start_frame, level, cut)
                half += 1  # noqa: SIM113 (enumerate allocates)
        if self.episode:
            inside |= self._follow(self.episode, halves, first, halves.count, begin, interrupted)
        return inside

    def _passed_at(self, halves: HalfCycles, half: int, threshold: int, ending: "Episode | None") -> int:
        """Each phase has its own crossings. The first to pass a threshold counts, or the last if all must."""
        frames = []
        for phase in range(len(halves.lows)):
            levels = halves.levels(phase)
            inside = self._sign * (levels[half] - threshold) < 0
            if half:
                moved = inside != (self._sign * (levels[half - 1] - threshold) < 0)
            else:
                moved = ending.phases >> phase & 1 == 1 if ending else inside
            if moved and inside == (ending is None):
                frames.append(halves.crossing_frame(half, phase))
        needs_all = (ending is None) == (self._kind == "interruption")
        return (max if needs_all else min)(frames or [halves.end_frame(half)])

    def _follow(
        self, episode: Episode, halves: HalfCycles, first: int, end: int, begin: int, interrupted: int
    ) -> int:
        if first == end:
            return 0
        sign, inside = self._sign, (1 << end) - (1 << first)
        episode.flags |= halves.flags
        episode.half_cycles += end - first
        if interrupted:
            episode.interrupted_half_cycles += bin(interrupted & inside).count("1")
        for phase in range(len(halves.lows)):
            level = halves.extremes(phase, first, end)[0 if sign > 0 else 1]
            if sign * (level - begin) < 0:
                episode.phases |= 1 << phase
            if sign * (level - episode.extreme) < 0:
                episode.extreme = level
        return inside


def _stands_alone(episode: Episode) -> bool:
    """False for a dip that is nothing but the edges of an interruption."""
    inside = episode.interrupted_half_cycles
    return not inside or episode.half_cycles - inside > _EDGE_HALF_CYCLES


class VoltageEvents:
    """Calls `report(record)` when an event ends. The `chain` gives the phasors that tell its source."""

    def __init__(
        self, config: Config, real: "Any", report: "Callable[[dict], None]", chain: "Any" = None
    ) -> None:
        def level(pct: float) -> int:
            return int(real(pct) * _LEVELS_PER_PCT)

        self._real = real
        self._report = report
        self._config, self._chain = config, chain
        self._clipped_currents = 0  # a bit for the last window, and one for the window before
        self._sources_left = 0
        self._duration_s = self._last_duration_s = real(0)  # of the last window, and of the one before
        self._levels_per_v = real(100 * _LEVELS_PER_PCT) / real(config.nominal_v)
        self._clipping_levels = [
            int(abs(real(scale)) * _CLIPPING_RMS_CODES * self._levels_per_v)
            for scale in config.scales[: config.phase_count]
        ]
        dip, swell, interruption = map(level, (config.dip_pct, config.swell_pct, config.interruption_pct))
        hysteresis = level(config.hysteresis_pct)
        self._dip = _Threshold("dip", dip, dip + hysteresis, self._end)
        self._swell = _Threshold("swell", swell, swell - hysteresis, self._end)
        self._interruption = _Threshold("interruption", interruption, interruption + hysteresis, self._end)
        self._rapid = RapidChanges(config.mains_hz, level(config.rvc_pct), self._end)
        self._watchers: tuple[Any, ...] = (self._dip, self._interruption, self._swell, self._rapid)
        self._calm_low = max(dip, interruption)
        self._spare = [
            HalfCycles(config.phase_count, 2 * config.cycles_per_window) for _ in range(HISTORY_WINDOWS)
        ]
        self._history: list[HalfCycles] = []
        self.halves = self._spare[0]  # of the last window
        self.interrupted = False  # at some time in the last window

    def volts(self, level: "int | None") -> "float | None":
        return None if level is None else float(self._real(level) / self._levels_per_v)

    def add(self, window: Window, frames: int) -> bool:
        """Take a window that is `frames` long. Return whether a dip, swell or interruption touches it."""
        halves = self.halves = self._spare.pop() if self._spare else self._history.pop(0)
        halves.start_frame, halves.frames, halves.count = window.start_frame, frames, 2 * window.cycles
        halves.flags, halves.fresh = window.flags & UNLOCKED, not self._history
        halves.phases, self._sources_left = window.phases, _SOURCES_A_WINDOW
        self._last_duration_s, self._duration_s = self._duration_s, window.duration_s
        self._history.append(halves)
        clipped = window.clipped_channels >> len(window.phases) != 0
        self._clipped_currents = (self._clipped_currents << 1 | clipped) & 3
        ceiling = None
        for phase in range(len(window.phases)):
            halves.load(phase, window.phases[phase].half_cycle_rms_v * self._levels_per_v)
            if window.clipped_channels >> phase & 1:
                # A clipped input reads low, so a level near the input's full scale is no proof of a dip.
                halves.flags |= CLIPPED
                ceiling = self._clipping_levels[phase]
        disturbed = interrupted = 0
        if self._dip.episode or self._interruption.episode or min(halves.lows) < self._calm_low:
            interrupted = self._interruption.scan(halves)
            disturbed = interrupted | self._dip.scan(halves, ceiling, interrupted)
        if self._swell.episode or max(halves.highs) > self._swell.begin:
            disturbed |= self._swell.scan(halves)
        self._rapid.add(self._history, disturbed)
        for watcher in self._watchers:
            if watcher.episode:
                self._find_source(watcher.episode)
        self.interrupted = interrupted != 0
        return disturbed != 0

    def _find_source(self, episode: Episode) -> None:
        """At its start, and again a window later if the cycle after its start had not come."""
        if episode.source_final:
            return
        halves, dip = self.halves, self._dip.episode
        if episode.kind == "interruption" and dip and dip.start_frame <= episode.start_frame:
            # It is the dip that tells a short circuit from a loss of supply.
            self._find_source(dip)
            episode.source, episode.source_final = dip.source, dip.source_final
        elif episode.cut_start or not hasattr(self._chain, "phasor"):
            episode.source, episode.source_final = event_source.UNSEEN, True
        elif not self._sources_left:
            episode.source, episode.source_final = episode.source or event_source.CROWDED, True
        else:
            self._sources_left -= 1
            last = halves.count // 2 - 1
            cycle = min((episode.start_frame - halves.start_frame) * (last + 1) // halves.frames, last)
            clipped = self._clipped_currents & (3 if cycle < 3 else 1) != 0
            whole_s = self._duration_s * self._config.cycles_per_window / (last + 1)
            stretch = 0 if halves.fresh else whole_s / self._last_duration_s - 1
            try:
                episode.source = event_source.judge(self._chain, self._config, cycle, last, stretch, clipped)
            except MemoryError:  # the event itself matters more
                episode.source = episode.source or event_source.CROWDED
            episode.source_final = cycle < last

    def cut(self, disown_last_window: bool = False) -> None:
        """The samples stop here: report what is under way.

        `disown_last_window` is for an ADC that failed in the last window. What began there was its failure.
        """
        halves = self.halves
        for watcher in self._watchers:
            episode, watcher.episode = watcher.episode, None
            if episode and not (disown_last_window and episode.half_cycles <= halves.count):
                end_frame = halves.start_frame + halves.frames
                if watcher is self._rapid:
                    end_frame = watcher.earliest_end(self._history, episode.start_frame)
                self._end(episode, end_frame, True)
        self._spare += self._history
        self._history.clear()
        self.interrupted = False

    def under_way(self) -> "list[dict]":
        now = self.halves.start_frame + self.halves.frames
        episodes = [watcher.episode for watcher in self._watchers if watcher.episode]
        return [self._record(episode, now, True) for episode in episodes if _stands_alone(episode)]

    def _end(self, episode: Episode, end_frame: int, cut_end: bool = False) -> None:
        if _stands_alone(episode):
            if not cut_end:
                self._find_source(episode)
            self._report(self._record(episode, end_frame, cut_end))

    def _seconds(self, frames: int) -> float:
        whole, rest = divmod(frames, RATE_HZ)  # ports round a long integer to a float in different ways
        return float(self._real(rest) / RATE_HZ + self._real(whole))

    def _record(self, episode: Episode, end_frame: int, cut_end: bool) -> dict:
        source, reason = episode.source or event_source.UNSEEN
        return {
            "type": "event",
            "kind": episode.kind,
            "start_frame": episode.start_frame,
            "start_s": self._seconds(episode.start_frame),
            "duration_s": self._seconds(end_frame - episode.start_frame),
            "extreme_v": self.volts(episode.extreme),
            "phases": numbers(episode.phases),
            "cut_start": episode.cut_start,
            "cut_end": cut_end,
            "flags": episode.flags,
            "du_max_v": self.volts(episode.du_max),
            "du_ss_v": self.volts(episode.du_ss),
            "source": source,
            "source_reason": reason,
        }
