"""The main loop. Frames come first; Modbus, the consoles and the flash get the time that is left."""

import gc
import io
import sys

from . import VERSION, device
from .device.console import Console
from .device.instrument import Instrument

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator
    from typing import Any

    from .board import Board, Peripherals

_POLL_MS = 50  # for a quiet console
# How long a small board takes, in frames.
_TALKING_FRAMES, _ERASING_FRAMES, _READING_FRAMES = 500, 800, 1100
# Work that waits for a quiet moment is done all the same after this long.
_CONSOLE_WAIT_MS = 250
_FLASH_WAIT_MS = 2000
_MODBUS_REPLY_MS = 200  # a flash write turns interrupts off, which would tear a reply apart
_READING_WAIT_MS, _READING_LATEST_MS = 500, 800
_GOODBYE_MS = 1000
_DRAIN_MS = 100  # for what a port has taken, and not yet sent
_CRASH_LOOP = 3


class App(Instrument):
    def __init__(self, board: "Peripherals", make_chain: "Callable[..., Any] | None" = None) -> None:
        if make_chain is None:
            from .chain import Chain

            def make_chain(config: "Any", on_window: "Any") -> Chain:
                shelve, traces = getattr(board, "shelve", None), getattr(board, "traces_routines", True)
                # With three phases, a board has room for the voltages' subgroups only.
                return Chain(
                    config,
                    on_window,
                    shelve,
                    traces,
                    config.phase_count == 1,
                    getattr(board, "workspace", None),
                )

        super().__init__(board, make_chain)
        clock, log = self.clock, self.log
        self._tend_heap = getattr(board, "tend_heap", None)
        if hasattr(
            board, "mark_from"
        ):  # from an object in the meter's middle, the collector's way is too deep
            board.mark_from(self)
        greeting = "pqmeter %s; type help" % VERSION
        self.consoles = [
            Console(port, clock, self._answer, self.reading_line, greeting) for port in board.consoles
        ]
        self._talking = True
        self._console_at_ms = clock.ticks_ms
        self._flash_due_ms: int | None = None
        self._modbus_at_ms = clock.ticks_ms - _MODBUS_REPLY_MS
        self._unload()
        if log.early_crashes < _CRASH_LOOP:
            self._start()
        else:
            # Keeps the console reachable, and a fault that comes back at once from wearing the flash out.
            self.measurement.wait(
                "it crashed %d times in a row; next try within a minute" % log.early_crashes
            )

    def step(self) -> bool:
        """One bounded turn of the loop. Returns False when there was nothing to do."""
        if self._tend_heap:  # before a frame as large as the turn's is taken from the heap
            self._tend_heap()
        return self._turn()

    def _turn(self) -> bool:
        board, clock, measurement = self.board, self.clock, self.measurement
        board.feed_watchdog()
        if clock.advance(board.ticks_ms()):
            self._begin_second()
        if measurement.start_at_s is not None and clock.uptime_s >= measurement.start_at_s:
            self._start()
        meter, backlog, busy = measurement.meter, 0, False
        if meter:
            backlog, deferred = board.backlog(), meter.deferred_frames
            backlog -= measurement.step(backlog)
            if deferred or meter.deferred_frames:  # around a window's end, a step takes time
                backlog = board.backlog()
                if backlog < measurement.block_frames and meter.catch_up(in_steps=True):
                    backlog = board.backlog()
            busy = backlog >= measurement.block_frames or meter.deferred_frames > 0
        # Frames come first. A board that stays behind must still answer.
        if (
            measurement.can_spare(_TALKING_FRAMES, backlog)
            or measurement.capture
            or clock.ms_since(self._console_at_ms) > _CONSOLE_WAIT_MS
        ):
            busy |= self._serve_ports()
        if self.writing():
            busy |= self._serve_flash()
        return busy

    def _begin_second(self) -> None:
        self.log.spend_credit()
        self.each_second()
        if not self.writing():
            self._flash_due_ms = None
            if self._unload_at_s is not None and self.clock.uptime_s >= self._unload_at_s:
                self._unload()

    def _serve_ports(self) -> bool:
        now_ms, modbus, busy = self.clock.ticks_ms, self.modbus, False
        quiet_ms = self.clock.ms_since(self._console_at_ms)
        answered = modbus and modbus.requests
        if modbus and modbus.step(self.board.ticks_ms()):
            self._modbus_at_ms = now_ms
            if modbus.requests != answered and quiet_ms <= _CONSOLE_WAIT_MS:
                return self._talking  # an answer is enough for one turn
        # A look at the consoles costs an RP2040 a third of a millisecond.
        if self._talking or quiet_ms >= _POLL_MS:
            self._console_at_ms, talking = now_ms, self._unload_at_s is not None
            for console in self.consoles:
                if console.step():
                    talking = True
                    busy |= not console.trickling
            self._talking = talking
        return busy

    def _serve_flash(self) -> bool:
        clock, measurement = self.clock, self.measurement
        if self._flash_due_ms is None:
            self._flash_due_ms = clock.ticks_ms
        waited_ms = clock.ms_since(self._flash_due_ms)
        replying = waited_ms < _MODBUS_REPLY_MS and clock.ms_since(self._modbus_at_ms) < _MODBUS_REPLY_MS
        if replying and not self._job_computes:
            return False
        # What waits for the flash takes heap, so a busy board must not put it off for long.
        frames = _TALKING_FRAMES if self._job_computes else _ERASING_FRAMES
        backlog = self.board.backlog() if measurement.meter else 0
        if waited_ms <= _FLASH_WAIT_MS and not measurement.can_spare(frames, backlog):
            return False
        self._flash_due_ms = None
        self._write_flash()
        return True

    def reading(self, harmonics: bool = True) -> dict:
        from .device.readings import reading

        return reading(self, harmonics)

    def reading_line(self, whole: bool = False) -> "Iterator[bytes]":
        from .device.readings import line

        # A small heap has little room for a reading beside a record, an event's evidence or a window's end.
        clock, began_ms = self.clock, self.clock.ticks_ms
        while self.writing() and clock.ms_since(began_ms) < _READING_WAIT_MS:
            yield b""
        while (
            not self.measurement.can_spare(_READING_FRAMES, 0)
            and clock.ms_since(began_ms) < _READING_LATEST_MS
        ):
            yield b""
        yield from line(self, whole)

    def _answer(self, console: Console, line: str) -> "Iterable[Any]":
        if self._unload_at_s is None:
            gc.collect()  # so that the code fills the heap's holes, and does not cut up its free end
        self._keep_loaded()
        from .device.console_commands import Commands

        return Commands(self, console).answer(line)

    def _unload(self) -> None:
        self._unload_at_s = None
        if not self.settings_problem():  # then flash has them
            self._settings = None
        resident = getattr(self.board, "resident", ())
        device.unload(device.VISITING, resident)
        if not any(console.streaming for console in self.consoles):
            device.unload(device.STREAMING, resident)


def _finish_replies(app: App, board: "Board") -> None:
    clock = app.clock
    started_ms = busy_at_ms = clock.ticks_ms
    while clock.ms_since(busy_at_ms) <= _DRAIN_MS and clock.ms_since(started_ms) <= _GOODBYE_MS:
        if any(console.busy() for console in app.consoles):
            busy_at_ms = clock.ticks_ms
        if not app.step():
            board.idle()


def _describe(error: BaseException) -> str:
    """An exception and where it arose, in one line."""
    text = io.StringIO()
    if hasattr(sys, "print_exception"):
        sys.print_exception(error, text)
    places = [line.strip() for line in text.getvalue().split("\n") if line.startswith("  File ")]
    place = " (%s)" % places[-1].split("/")[-1].replace('"', "") if places else ""
    return ("%s: %s" % (type(error).__name__, error))[:90] + place


def run(board: "Board", make_chain: "Callable[..., Any] | None" = None) -> None:
    """Measures until the REPL is asked for. An exception is put in the log, and restarts the board."""
    app = None
    try:
        app = App(board, make_chain)
        board.start_watchdog()
        while not (app.leaving or app.restarting):
            if not app.step():
                board.idle()
        _finish_replies(app, board)
        app.close("stop", "the `%s` command" % ("repl" if app.leaving else "restart"))
    except KeyboardInterrupt:
        try:
            if app:
                app.close("stop", "Ctrl-C")
        finally:
            board.leave_to_repl()
        return
    except Exception as error:
        if not app:
            raise  # there is no log to put it in; the board's main.py takes over
        try:
            app.measurement.stop(finish=False)  # first, because it frees memory
            app.close("crash", _describe(error))
        finally:
            board.reset()
        return
    if app.leaving:
        board.leave_to_repl()
    else:
        board.reset()
