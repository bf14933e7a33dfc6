"""The meter: frames in; readings, records and events out. It knows no pin, port or file."""

from .config import RATE_HZ, Config
from .quality.aggregate import apparent_power, roots
from .quality.energy import Energy
from .quality.events import VoltageEvents
from .quality.flags import EVENT, names, numbers
from .quality.intervals import SETTLING_FRAMES, Intervals
from .quantities import LOAD_RULES, LOCKED, PHASE_RULES, SITE_RULES
from .window import NO_ADC, UNLOCKED, Window

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_RECENT_EVENTS = 4
_VERDICT_WINDOWS = 5
_SHORTEST_WINDOW_FRAMES = 1700  # a little under ten cycles of the fastest mains


class Listener:
    """Hears from a Meter, inside its `feed`, `skip`, `finish` and `set_clock`."""

    # Any of "three_seconds", "ten_seconds", "ten_minutes", "two_hours" and "event". Records cost time.
    wanted: "tuple[str, ...]" = ()

    def on_window(self, window: Window, flags: int) -> None:
        pass

    def on_record(self, record: dict) -> None:
        pass


class Meter:
    """`make_chain(config, on_window)` builds the numerical chain.

    With `has_adc`, channels that are all stuck at one code mean that the ADC has failed. Without it, as in a
    recording, they are silence: an interruption.
    """

    def __init__(
        self, config: Config, make_chain: "Callable[..., Any]", listener: Listener, has_adc: bool = True
    ) -> None:
        self.config = config
        self.chain = make_chain(config, self._on_window)
        self.energy = Energy()
        self.frames = 0  # lost ones included
        self.lost_frames = self.overruns = self.windows = self.event_count = 0
        self.window: Window | None = None
        self.window_end_frame = 0
        self.flags = 0  # of that window
        self.flicker_settled = False
        self.alarms = 0  # of a rising resistance: bits 0 to 2 are the phases, and bit 3 is the neutral
        self.defers = False  # True leaves a window's work on the intervals for `catch_up`, while it can wait
        self.deferred_frames = 0  # of the window that waits for that
        self._listener = listener
        self._has_adc = has_adc
        self._adc_failed = False
        self._settled_frame = SETTLING_FRAMES
        self._recent_events: list[dict] = []
        self._verdicts: list[Any] = [None] * config.load_count
        self._verdicts_until = [0] * config.load_count  # in windows
        self._events = VoltageEvents(config, self.chain.real, self._on_event, self.chain)
        self._intervals = Intervals(config, self.chain.real, self._events, listener, self._complete_minutes)

    def feed(self, frames: "Any", count: int) -> None:
        self.frames += count
        if self.deferred_frames and self._window_may_end():
            self.catch_up()
        self.chain.feed(frames, count)

    def _window_may_end(self) -> bool:
        return self.frames - self.window_end_frame >= _SHORTEST_WINDOW_FRAMES

    def catch_up(self, in_steps: bool = False) -> bool:
        """Adds the last window to the intervals, if that is still to do. Returns whether it was.

        `in_steps` ends the call after closing ten minutes, which takes long, and leaves the rest to do.
        """
        frames, self.deferred_frames = self.deferred_frames, 0
        window = self.window
        if (
            frames
            and window
            and self._intervals.add(window, self.flags, frames, self.flicker_settled, in_steps)
        ):
            self.deferred_frames = frames
        return frames > 0

    def skip(self, lost_frames: int) -> None:
        """Frames were lost just before the next `feed`."""
        if lost_frames <= 0:
            return
        self.catch_up()
        self.chain.skip(lost_frames)
        self.catch_up()
        self.frames += lost_frames
        self.lost_frames += lost_frames
        self.overruns += 1
        self._settled_frame = self.frames + SETTLING_FRAMES
        self._events.cut()
        self._intervals.mark_gap()

    def finish(self) -> None:
        """No more frames will come. Report the events under way and the partial intervals."""
        self.catch_up()
        self.chain.finish()
        self.catch_up()
        self._events.cut()
        self._intervals.close()

    def set_clock(self, unix_s: int, ms: int = 0) -> None:
        """Give the time of the next frame. A step of more than 2 s ends the open intervals."""
        self.catch_up()
        self._intervals.set_offset(unix_s * RATE_HZ + ms * RATE_HZ // 1000 - self.frames)

    def unix_s(self) -> "int | None":
        offset = self._intervals.offset
        return None if offset is None else (self.frames + offset) // RATE_HZ

    def unix_ms(self, frame: int) -> "int | None":
        offset = self._intervals.offset
        return None if offset is None else (frame + offset) * 1000 // RATE_HZ

    def severity(self, phase: int) -> "tuple[float | None, float | None]":
        """The latest Pst and Plt."""
        psts = self._intervals.psts[phase]
        return psts[-1] if psts else None, self._intervals.plts[phase]

    def _on_window(self, window: Window) -> None:
        frames = (int(window.duration_s * (2 * RATE_HZ)) + 1) // 2
        self.window_end_frame = window.start_frame + frames
        flags = window.flags & ~NO_ADC
        adc_failed = self._has_adc and window.flags & NO_ADC != 0
        if adc_failed or self._adc_failed:  # the ADC comes back at some point within a window
            flags |= NO_ADC
            self._events.cut(disown_last_window=True)
            self._settled_frame = self.window_end_frame + SETTLING_FRAMES
        else:
            if self._events.add(window, frames):
                flags |= EVENT
            self.energy.add(window)
        self._adc_failed = adc_failed
        self.window, self.flags = window, flags
        self.windows += 1
        self.flicker_settled = window.start_frame + frames // 2 >= self._settled_frame
        self.deferred_frames = frames
        if not self.defers or self._window_may_end():
            self.catch_up()
        self._listener.on_window(window, flags)

    def _dated(self, event: dict) -> dict:
        event["unix_ms"] = self.unix_ms(event["start_frame"])
        return event

    def _on_event(self, event: dict) -> None:
        self.event_count += 1
        self._recent_events = self._recent_events[1 - _RECENT_EVENTS :] + [self._dated(event)]
        if "event" in self._listener.wanted:
            self._listener.on_record(event)

    def _complete_minutes(self, record: dict) -> None:
        record["energy_mj"], record["alarms"] = self.energy.save(), self.alarms
        # A chain that keeps no sums for an interval gives its live verdict.
        verdicts = self.chain.close_interval() if hasattr(self.chain, "close_interval") else None
        for index, phase in enumerate(record["phases"]):
            phase["impedance"] = self.chain.impedance(index)
            for number, load in zip(self.config.loads_of(index), phase["loads"]):
                flicker = verdicts[number] if verdicts else flicker_verdict(self.chain, number)
                for key in ("flicker_power", "flicker_source", "flicker_share", "flicker_share_uncertainty"):
                    load[key] = flicker.get(key)

    def reading(self, harmonics: bool = True, estimates: bool = True, brief: bool = False) -> "dict | None":
        """The last window in the shape of `analyze --json`, or None before the first.

        `harmonics` adds each channel's 40 orders, and `estimates` the impedance and the flicker direction.
        `brief` saves a board's time and memory: the orders come as arrays, and "flicker_methods" is left out.
        """
        window, config = self.window, self.config
        if window is None:
            return None
        unusable = -1 if self.flags & NO_ADC else LOCKED if self.flags & UNLOCKED else 0  # of the rules
        energy = self.energy.watt_hours(0)
        under_way = [self._dated(event) for event in self._events.under_way()]
        clipped = window.clipped_channels
        phases = [self._phase(window, index, unusable) for index in range(config.phase_count)]
        if harmonics:
            self._add_harmonics(phases, window, not unusable, brief)
        for index, phase in enumerate(phases if estimates else ()):
            self.add_estimates(phase, index, brief)
        reading = {
            "frequency_10s_hz": self._intervals.frequency.latest_hz,
            "phases": phases,
            "events": [dict(event, flags=names(event["flags"])) for event in self._recent_events + under_way],
            "events_under_way": len(under_way),  # they come last
            "event_count": self.event_count,
            "imported_wh": energy["imported_wh"],
            "exported_wh": energy["exported_wh"],
            "frame": self.frames,
            "uptime_s": self.frames // RATE_HZ,
            "unix_s": self.unix_s(),
            "flags": names(self.flags),
            "clipped_channels": [name for bit, name in enumerate(config.channels) if clipped >> bit & 1],
            "dead_phases": numbers(window.dead_phases),
            "reversed_rotation": bool(window.reversed_rotation),
            "current_subgroups": getattr(self.chain, "current_subgroups", True),
            "lost_frames": self.lost_frames,
            "overruns": self.overruns,
        }
        return _add_known(reading, window, SITE_RULES, unusable)

    def _phase(self, window: Window, index: int, unusable: int) -> dict:
        values, intervals = window.phases[index], self._intervals
        loads = []
        for number in self.config.loads_of(index):
            currents = window.loads[number]
            load = _add_known(self.energy.watt_hours(number + 1), currents, LOAD_RULES, unusable)
            load["s_va"], load["pf"] = apparent_power(
                values.urms_v, currents.irms_a, load["p_w"], self.chain.real
            )
            loads.append(load)
        phase = {
            "pinst": float(values.pinst_max) if self.flicker_settled else None,
            "pinst_max": intervals.classifiers[index].highest,
            "pst": list(intervals.psts[index]),
            "plt": intervals.plts[index],
            "loads": loads,
        }
        return _add_known(phase, values, PHASE_RULES, unusable)

    def _add_harmonics(self, phases: list, window: Window, locked: bool, brief: bool) -> None:
        for index, phase in enumerate(phases):
            phase["harmonics_v"] = _orders(window.phases[index], brief) if locked else None
            for number, load in zip(self.config.loads_of(index), phase["loads"]):
                load["harmonics_a"] = _orders(window.loads[number], brief) if locked else None

    def add_estimates(self, phase: dict, index: int, brief: bool) -> None:
        """To one phase of a reading."""
        phase["impedance"] = self.chain.impedance(index)
        for number, load in zip(self.config.loads_of(index), phase["loads"]):
            load.update(self.recent_verdict(number) if brief else self.chain.flicker(number))
            if brief:
                load.pop("flicker_methods", None)

    def recent_verdict(self, load: int) -> dict:
        """Up to a second old, of sums that span a minute. It takes a board 3 ms, so its readers share it."""
        if self.windows >= self._verdicts_until[load]:
            self._verdicts[load] = flicker_verdict(self.chain, load)
            self._verdicts_until[load] = self.windows + _VERDICT_WINDOWS
        return self._verdicts[load]


def flicker_verdict(chain: "Any", load: int) -> dict:
    """The quick way where the chain has one. The result may lack "flicker_methods"."""
    return (getattr(chain, "flicker_verdict", None) or chain.flicker)(load)


def _orders(values: "Any", brief: bool) -> "Any":
    orders = roots(values.harmonic_squares)
    return orders if brief else list(orders)


def _add_known(found: dict, values: "Any", rules: tuple, unusable: int) -> dict:
    index = len(rules)
    while index:  # a `for` would need a frame from the heap
        index -= 1
        value = None if rules[index][1] & unusable else getattr(values, rules[index][0])
        found[rules[index][0]] = None if value is None else float(value)
    return found
