"""Runs the installed meter under its full load, and times it. Results are lines `@bench JSON`."""

import gc
import json
import os
import sys
from time import ticks_diff, ticks_us  # type: ignore[attr-defined]

import machine
import pqboard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_TICK_S = 1_800_000_000  # the end of two hours
_EARLIER_PERIODS = 11
_SETTLING_FRAMES = 20 * 12800
_EARLIER_FRAMES = 580 * 12800
_LOG_BYTES = 4000  # the next record makes littlefs copy this block and begin another: two erases


def report(**values: "Any") -> None:
    print("\n@bench", json.dumps(values))


def _remove(folder: str) -> None:
    try:
        names = os.listdir(folder)
    except OSError:
        return
    for name in names:
        os.remove(folder + "/" + name)
    os.rmdir(folder)


def _begin_log(folder: str) -> None:
    _remove(folder)
    os.mkdir(folder)
    with open(folder + "/intervals-1.log", "wb") as file:
        file.write(bytes(_LOG_BYTES))


def _fill_interval(meter: "Any") -> None:
    """Let the last window stand for the rest of the ten minutes too, so that they get their Pst and Plt."""
    # On a board the meter's private names are shortened.
    intervals = [part for part in meter.__dict__.values() if hasattr(part, "classifiers")][0]  # noqa: RUF015
    meter.catch_up()
    intervals.periods = _EARLIER_PERIODS
    for psts in intervals.psts:
        for period in range(_EARLIER_PERIODS):
            psts.append(1 + period / 100)
    meter.window.start_frame -= _EARLIER_FRAMES
    intervals.add(meter.window, 0, _EARLIER_FRAMES, True)
    meter.window.start_frame += _EARLIER_FRAMES


def _turn(app: "Any", ms: int) -> dict:
    """`closing_free` is the free heap while a 10-minute record waits to be written."""
    board, due = app.board, app.log.due
    idle_us = worst_us = peak_frames = 0
    closing_free = None
    began_us = start = ticks_us()
    while ticks_diff(start, began_us) < 1000 * ms:
        busy = app.step()
        end = ticks_us()
        took_us = ticks_diff(end, start)
        if 4 * took_us > worst_us:  # asking at every turn would add to the load
            peak_frames = max(peak_frames, board.backlog())
        if took_us > worst_us:
            worst_us = took_us
        if closing_free is None and "intervals" in due:
            gc.collect()
            closing_free = gc.mem_free()  # type: ignore[attr-defined]
            end = ticks_us()
        start = end
        if not busy:
            board.idle()
            start = ticks_us()
            idle_us += ticks_diff(start, end)
    elapsed_us = ticks_diff(start, began_us)
    timing = {"elapsed_us": elapsed_us, "idle_us": idle_us, "worst_us": worst_us, "peak_frames": peak_frames}
    return dict(timing, closing_free=closing_free)


def _catch_up(app: "Any") -> None:
    """Before the bench takes time of its own."""
    while app.step() and not app.lost_frames:
        pass


def _sample_heap(app: "Any") -> list:
    """Free bytes and the collection's time. Over a second, to meet the console and Modbus at work."""
    samples = []
    for _ in range(5):
        _turn(app, 230)
        _catch_up(app)
        start = ticks_us()
        gc.collect()
        took_us = ticks_diff(ticks_us(), start)
        samples.append((gc.mem_free(), took_us))  # type: ignore[attr-defined]
    return samples


def _measure(app: "Any", warm_up_s: int, seconds: int, profiler: "Any") -> None:
    meter = app.meter
    if not meter:
        raise RuntimeError(app.measurement.fault())
    # So that a short run holds all the work of a long one: the flicker classifier need not wait its 20 s,
    # and a 10-minute record falls due on the way. The profile is of the steady work alone.
    meter.chain.skip(_SETTLING_FRAMES)
    meter.frames += _SETTLING_FRAMES
    app.set_clock(_TICK_S - warm_up_s - (300 if profiler else 3))
    app.consoles[0].streaming = True
    _turn(app, 1000 * warm_up_s)
    if app.measurement.fault():
        raise RuntimeError(app.measurement.fault())
    if not profiler:
        _catch_up(app)
        _fill_interval(meter)
    heap_before = [] if profiler else _sample_heap(app)

    frames, requests, log_bytes = meter.frames, app.modbus.requests, app.log.used_bytes()
    if profiler:
        profiler.clear()
    report(measuring=True)
    timing = _turn(app, 1000 * seconds)
    report(measuring=False)
    frames, requests = meter.frames - frames, app.modbus.requests - requests
    stages_us = profiler and profiler.net_us()
    heap_after = [] if profiler else _sample_heap(app)
    clock_hz = machine.freq()
    report(
        board=app.board.name,
        micropython=sys.implementation.version[:3],
        cpu_hz=clock_hz if isinstance(clock_hz, int) else clock_hz[0],
        frames=frames,
        lost_frames=app.lost_frames,
        ring_frames=app.board.ring_frames,
        heap_before=heap_before,
        heap_after=heap_after,
        modbus_requests=requests,
        log_bytes=app.log.used_bytes() - log_bytes,
        flicker_settled=meter.flicker_settled,
        has_plt=meter.severity(0)[1] is not None,
        evidence_bytes=sum([size for name, size in app.log.listing() if name.startswith("evidence")]),
        flags=meter.flags,
        stages_us=stages_us,
        **timing,
    )


def make_board(settings: dict, clock_hz: int, modbus: "Any") -> "Any":
    """`clock_hz` 0 is the board's own. `modbus` may take the place of the board's port."""
    if clock_hz:
        pqboard.Board.clock_hz = clock_hz
    board = pqboard.Board()
    # The meter's own settings, log and battery clock stay as they are.
    board.data_dir += "-bench"
    board.timekeeper = None
    board.default_settings = settings
    if modbus:
        board.open_modbus = lambda baud, parity: modbus
    return board


def main(board: "Any", warm_up_s: int, seconds: int, make_profiler: "Callable | None") -> None:
    _begin_log(board.data_dir)
    try:
        from pqfirmware.app import App

        profiler = make_profiler and make_profiler()
        order: dict = getattr(board, "marking_order", dict)()  # as the Pico's main.py does
        arguments = App(board), warm_up_s, seconds, profiler
        eval("run(*arguments)", {"run": _measure, "arguments": arguments}, order)
    finally:
        board.stop()
        _remove(board.data_dir)
