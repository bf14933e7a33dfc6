"""The meter with its settings, clock and log: what a command may see and change. app.py keeps it running."""

from .. import VERSION
from ..findings.resistance_alarm import ResistanceAlarm
from .clock import Clock
from .logbook import Logbook
from .measurement import Measurement

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from ..board import Peripherals
    from ..modbus import ModbusServer
    from .settings import Settings

_MOST_FILE_STEPS = 200  # far more than all queues take, unless a write finds no memory again and again
_KEEP_LOADED_S = 3  # after a command, in case another follows
_SAVE_AGAIN_S = 60
# Frequent small corrections of the clock would crowd the other notes out of the log.
_CLOCK_STEP_S = 2
_CLOCK_NOTE_EVERY_S = 6 * 3600


class Instrument:
    def __init__(self, board: "Peripherals", make_chain: "Callable[..., Any]") -> None:
        self.board = board
        self.leaving = self.restarting = False
        self.clock = clock = Clock(board.ticks_ms(), getattr(board, "timekeeper", None))
        down_s = clock.resume()
        self._clock_noted_at_s: int | None = None
        self._settings: Settings | None = None
        self._settings_unsaved = False
        self._unload_at_s: int | None = None
        self._job: Iterator[Any] | None = None
        self._job_computes = True  # in its next step, as every job does in its first
        self.config = self.settings.config()
        self.log = log = Logbook(board.data_dir, board.data_bytes, clock)
        self.restart_cause = board.reset_cause()
        if log.last_ending:
            self.restart_cause += ", after " + log.last_ending
        self.measurement = Measurement(board, make_chain, clock, log)
        self.note("start", "%s; version %s" % (board.reset_cause(), VERSION))
        if down_s is not None and board.reset_cause() != "reset":
            self.note("outage", board.reset_cause(), down_s)
        if self.settings.problem:
            self.note("setting", self.settings.problem)
        self.modbus: ModbusServer | None = None
        self._open_modbus()
        self.alarm = ResistanceAlarm(self.note)
        self._take_site_settings()
        from .baseline_file import load

        why = load(self.alarm, board.data_dir, self.config)
        if why:
            self.alarm.unsaved = True
            self.note("setting", "the baseline starts anew: " + why)

    def _take_site_settings(self) -> None:
        """These are needed each second, so they stay when the settings are unloaded."""
        settings = self.settings
        self.site_name: str | None = settings["site_name"]
        self.generating = settings["generating"] == "yes"
        self.alarm.rise_pct = settings["alarm_rise_pct"] or 0

    def each_second(self) -> None:
        try:
            if self.clock.keep():
                self.measurement.follow_clock()
            self.watch_resistance()
        except MemoryError:
            pass  # the next look may find room
        if self.clock.uptime_s % _SAVE_AGAIN_S == 0:
            self._settings_unsaved |= bool(self._settings and self._settings.short_of_memory)
            self.alarm.unsaved |= bool(self.alarm.problem) and not self.alarm.locked

    def watch_resistance(self) -> None:
        # While a start is due, the meter that runs has the former ratios.
        if self.meter and self.measurement.start_at_s is None:
            self.alarm.watch(self.meter.chain, self.config, self.clock.uptime_s)
            if self.alarm.unsaved:
                self._show_alarms()

    def new_baseline(self, why: str) -> None:
        from .baseline_file import start_anew

        if any(self.alarm.ohms):
            self.note("setting", "the baseline starts anew: " + why)
        start_anew(self.alarm, why)
        self._show_alarms()

    def _show_alarms(self) -> None:
        """The intervals and Modbus take them from the meter."""
        if self.meter:
            self.meter.alarms = self.alarm.bits()

    def _keep_loaded(self) -> None:
        self._unload_at_s = self.clock.uptime_s + _KEEP_LOADED_S

    @property
    def settings(self) -> "Settings":
        if self._settings is None:
            from .settings import Settings

            board = self.board
            defaults, layouts = getattr(board, "default_settings", None), getattr(board, "layouts", None)
            self._settings = Settings(board.data_dir, defaults, layouts)
            self._keep_loaded()
        return self._settings

    def settings_problem(self) -> "str | None":
        return self._settings.problem if self._settings else None

    @property
    def meter(self) -> "Any":
        return self.measurement.meter

    @property
    def lost_frames(self) -> int:
        return self.measurement.lost_frames

    @property
    def overruns(self) -> int:
        return self.measurement.overruns

    def _write_flash(self) -> None:
        """One file operation."""
        if self._job is None:
            try:
                self._job = self._next_job()
            except MemoryError:
                return
        job, self._job = self._job, None
        for computes in job:
            self._job, self._job_computes = job, computes
            return
        self._job_computes = True

    def _next_job(self) -> "Iterator[Any]":
        job: Iterator[Any]
        if self._settings_unsaved:
            job, self._settings_unsaved = self.settings.save(), False
        elif self.log.due:
            job = self.log.write()
        else:
            self._keep_loaded()
            from .baseline_file import save

            job, self.alarm.unsaved = save(self.alarm, self.board.data_dir, self.config), False
        return job

    def _write_all(self) -> None:
        for _ in range(_MOST_FILE_STEPS):
            if not self.writing():
                return
            self.board.feed_watchdog()
            self._write_flash()

    def writing(self) -> bool:
        return bool(self._job or self._settings_unsaved or self.log.due or self.alarm.unsaved)

    def note(
        self, kind: str, text: str, duration_s: "float | None" = None, drift_s: "float | None" = None
    ) -> None:
        self.log.add_note(kind, text, self.measurement.energy_mj(), duration_s, drift_s)

    def _start(self) -> None:
        if self.modbus:
            self.modbus.meter = None  # or the old meter would hold its memory while the new one is built
        # A build takes seconds. What waits for the flash would cut up its room, and be lost if it failed.
        self.measurement.stop()
        self._write_all()
        self.measurement.start(self.config)
        self._show_alarms()
        if self.modbus:
            self.modbus.meter = self.meter

    def _open_modbus(self) -> None:
        board, baud = self.board, self.settings["modbus_baud"]
        port = board.open_modbus(baud, self.settings["modbus_parity"])
        if port is not None:
            from ..modbus import ModbusServer

            unit = self.settings["modbus_address"]
            self.modbus = ModbusServer(port, self.meter, unit, baud, board.name, board.serial_number)

    def change(self, key: str, text: str) -> bool:
        """Checks a setting, applies it and has it saved. Returns whether the measurement starts anew."""
        if not self.settings.set(key, text):
            return False
        self._settings_unsaved = True
        self.note("setting", "%s %s" % (key, self.settings.text(key)[:40]))
        if key.startswith("modbus_"):
            self._open_modbus()
            return False
        self._take_site_settings()
        if key == "alarm_rise_pct":  # one that is still due comes back
            self.alarm.clear("alarm_rise_pct was changed")
            self._show_alarms()
        config = self.settings.config()
        if config.as_dict() == self.config.as_dict():
            return False
        from .baseline_file import sensors_mark

        if sensors_mark(config) != sensors_mark(self.config):
            self.new_baseline(key + " was changed")
        self.config = config
        # Left to the main loop: building a meter from inside a command would overflow a Pico's stack.
        self.measurement.start_at_s = 0
        return True

    def restart_if_unbuilt(self) -> "tuple[str, ...]":
        """What does not fit in a used heap may fit after a restart. Returns what to say."""
        self.restarting |= not self.meter
        return () if self.meter else ("the board restarts to apply this; then check `status`",)

    def set_clock(self, unix_s: int) -> None:
        clock = self.clock
        before_ms, set_at_s = clock.unix_ms(), clock.set_at_s
        clock.set(unix_s)
        self.measurement.follow_clock()
        if before_ms is None:
            self.note("clock", "set")
            return
        drift_s = (before_ms - unix_s * 1000) / 1000
        since_s = unix_s - set_at_s if set_at_s and unix_s > set_at_s else None
        if abs(drift_s) > _CLOCK_STEP_S:
            self.note("clock", "moved by %d s" % round(-drift_s), since_s, drift_s)
        elif self._clock_noted_at_s is None or clock.uptime_s - self._clock_noted_at_s >= _CLOCK_NOTE_EVERY_S:
            self._clock_noted_at_s = clock.uptime_s
            self.note("clock", "corrected by %+.2f s" % -drift_s, since_s, drift_s)

    def close(self, kind: str = "stop", text: str = "shut down") -> None:
        """Stops the ADC and writes all that is pending. After a crash the meter is not trusted to finish."""
        self.measurement.stop(finish=kind == "stop")
        if self.modbus:
            self.modbus.meter = None
        self.note(kind, text)
        self.log.flush()
        self._settings_unsaved |= bool(self._settings and self._settings.short_of_memory)
        self._write_all()
