"""The real App on a board whose time, ports and faults a test controls, with ready-made windows in place of
the numerical chain. It runs on MicroPython, and on CPython for the tests that need littlefs."""

# ruff: noqa: B905, UP031
import gc
import math
import os

try:
    from ulab import numpy as np
except ImportError:
    import numpy as np

from pqfirmware.app import App, run
from pqfirmware.config import RATE_HZ
from pqfirmware.window import OVERRUN, Window

TICKS_PERIOD = 1 << 30


class Port:
    def __init__(self):
        self.incoming = b""
        self.outgoing = []
        self.room = 1 << 20  # for each write

    def read_into(self, buffer):
        count = min(len(buffer), len(self.incoming))
        buffer[:count] = self.incoming[:count]
        self.incoming = self.incoming[count:]
        return count

    def write(self, data):
        data = bytes(data)[: self.room]
        if data:
            self.outgoing.append(data)
        return len(data)

    def take(self):
        data, self.outgoing = b"".join(self.outgoing), []
        return data


class Board:
    name = "rig"
    serial_number = "0001"
    ring_frames = 2048

    def __init__(self, data_dir="/tmp/meter", data_bytes=1 << 20, ticks_ms=0, **default_settings):
        self.data_dir, self.data_bytes, self.default_settings = data_dir, data_bytes, default_settings
        self.consoles = [Port(), Port()]
        self.modbus = Port()
        self.calls = []
        self.fault = None
        self.leaping = False  # one read covers all the time that has passed, without samples
        self.ramp = False  # sample k of the run has the code k % 30000
        self.ms = 0
        self._first_ticks_ms = ticks_ms
        self.running = False
        self._channels = self._started_ms = self._taken = 0

    def _waiting(self):
        waiting = (self.ms - self._started_ms) * RATE_HZ // 1000 - self._taken
        if self.fault or not self.running:
            self._taken += waiting
            return 0
        return waiting

    def start(self, channels):
        self.calls.append("start")
        self.running = True
        self._channels, self._started_ms, self._taken = channels, self.ms, 0

    def stop(self):
        self.running = False

    def backlog(self):
        return self._waiting() if self.leaping else min(self.ring_frames, self._waiting())

    def take_lost(self):
        lost = self._waiting() - self.backlog()
        self._taken += lost
        return lost

    def read_into(self, buffer):
        count = self.backlog() if self.leaping else min(self.backlog(), len(buffer) // self._channels)
        if self.ramp:
            for index in range(count * self._channels):
                buffer[index] = (self._taken * self._channels + index) % 30000
        self._taken += count
        return count

    def adc_fault(self):
        return self.fault

    def idle(self):
        self.ms += 2

    def ticks_ms(self):
        return (self._first_ticks_ms + self.ms) % TICKS_PERIOD

    def open_modbus(self, baud, parity):
        self.modbus_format = [baud, parity]
        return self.modbus

    def start_watchdog(self):
        self.calls.append("watchdog")

    def feed_watchdog(self):
        self.fed_ms = self.ms

    def reset_cause(self):
        return "power-on"

    def reset(self):
        self.calls.append("reset")

    def leave_to_repl(self):
        self.calls.append("repl")


class Mains:
    """What the windows show. `halves` is a queue of Urms(1/2) lists, one for each coming window."""

    def __init__(self):
        self.window_s = 0.2
        self.u_v, self.i_a, self.hz, self.h5_pct, self.pinst = 230.0, 10.0, 50.0, 3.0, 1.0
        self.lags_deg = [20, 20, 20]
        self.flags = self.clipped = self.dead = 0
        self.reversed_rotation = False
        self.halves = []
        self.impedance_known = True
        self.impedances = [{}, {}, {}]  # what each phase's differs in from the usual
        self.error = None
        self.changed = True

    def connect(self, config, on_window):
        if self.error is MemoryError and config.layout == "3u3i":
            raise MemoryError
        return _Chain(self, config, on_window)


class _Supply:
    listener = None


class _Chain:
    real = float

    def __init__(self, mains, config, on_window):
        self._mains, self._on_window, self._window = mains, on_window, Window(config)
        self._cycles, self.supply = config.cycles_per_window, _Supply()
        self._frames = self._start = self._gap = 0
        mains.changed = True

    def feed(self, frames, count):
        mains, window = self._mains, self._window
        if mains.error and mains.error is not MemoryError:
            raise mains.error
        self._frames += count
        length = round(mains.window_s * RATE_HZ)
        while self._frames - self._start >= length:
            if mains.changed or mains.halves:
                self._fill(mains, window)
            window.start_frame, window.flags = self._start, mains.flags | self._gap
            self._start, self._gap = self._start + length, 0
            self._on_window(window)

    def _fill(self, mains, window):
        mains.changed = bool(mains.halves)
        halves = mains.halves.pop(0) if mains.halves else [mains.u_v] * (2 * self._cycles)
        window.cycles, window.duration_s, window.frequency_hz = self._cycles, mains.window_s, mains.hz
        window.clipped_channels, window.dead_phases = mains.clipped, mains.dead
        window.reversed_rotation = mains.reversed_rotation
        if len(window.phases) == 3:
            window.unbalance_pct, window.zero_unbalance_pct = 1.25, 0.5
        for phase in window.phases:
            phase.urms_v = phase.u1_re_v = mains.u_v
            phase.thd_u_pct, phase.pinst_max = mains.h5_pct, mains.pinst
            squares = [mains.u_v**2, 0, 0, 0, (mains.u_v * mains.h5_pct / 100) ** 2] + [0.0] * 35
            phase.harmonic_squares = np.array(squares) * 1.0
            phase.half_cycle_rms_v = np.array(halves) * 1.0
            phase.pinst = np.array([mains.pinst] * self._cycles)
        for load, lag_deg in zip(window.loads, mains.lags_deg):
            load.irms_a, load.thd_i_pct = mains.i_a, 0.0
            load.harmonic_squares = np.array([mains.i_a**2] + [0.0] * 39)
            load.p_w = load.pw_w = mains.u_v * mains.i_a * math.cos(math.radians(lag_deg))
            load.q_var = mains.u_v * mains.i_a * math.sin(math.radians(lag_deg))

    def skip(self, lost_frames):
        self._frames += lost_frames
        self._start, self._gap = self._frames, OVERRUN

    def finish(self):
        pass

    def impedance(self, phase):
        values = {"rs_ohm": 0.4, "ls_h": 0.0008, "rs_uncertainty_ohm": 0.002, "ls_uncertainty_h": 0.00001}
        values.update(e1_v=232.0, short_circuit_a=491.0, method="step")
        if self._mains.impedance_known:
            return dict(values, status="ok", reason=None) | self._mains.impedances[phase]
        return dict(dict.fromkeys(values), status="waiting", reason="the load is steady")

    def flicker(self, load):
        return {
            "flicker_power": -0.5,
            "flicker_source": "downstream",
            "flicker_share": 0.75,
            "flicker_reason": None,
        }


class Rig:
    def __init__(self, **board_options):
        self.board, self.mains = Board(**board_options), Mains()
        self.app = App(self.board, self.mains.connect)
        self.port = self.board.consoles[0]
        self.run(0.01)
        self.settle()
        self.port.take()

    def settle(self):
        while self.app.step() or self.app.writing():
            self.board.ms += 1

    def show(self, **values):
        for name, value in values.items():
            setattr(self.mains, name, value)
        self.mains.changed = True

    def run(self, seconds, step_ms=10):
        for _ in range(round(seconds * 1000 / step_ms)):
            self.board.ms += step_ms
            self.app.step()

    def leap(self, seconds, window_s=10):
        """Passes time in long windows, which makes hours affordable."""
        self.show(window_s=window_s)
        self.board.leaping = True
        target_ms = self.board.ms
        for _ in range(round(seconds / window_s)):
            self.board.ms = target_ms = target_ms + round(window_s * 1000)
            self.settle()
        self.board.leaping = False

    def type(self, data, seconds=0.5):
        self.port.incoming += data
        self.run(seconds)
        return self.port.take()

    def ask(self, command):
        """The lines of the reply, with the last one but without the echo."""
        text = self.type(command.encode() + b"\r", 0.01)
        for _ in range(5000):
            lines = text.decode().split("\r\n")
            if len(lines) > 2 and (lines[-2] == "ok" or lines[-2].startswith("error: ")):
                return lines[1:-1]
            text += self.type(b"", 0.01)
        raise AssertionError("no end to the reply %r" % text)

    def files(self):
        self.settle()
        return contents_of(self.board.data_dir)


def contents_of(folder):
    contents = {}
    for name in os.listdir(folder):
        with open(folder + "/" + name, "rb") as file:
            contents[name] = file.read()
    return contents


rig = None


def start(files=None, **options):
    """Power comes on. Whatever the last rig had not written is lost."""
    global rig
    if files is not None:
        if "meter" not in os.listdir("/tmp"):
            os.mkdir("/tmp/meter")
        for name in os.listdir("/tmp/meter"):
            os.remove("/tmp/meter/" + name)
        for name, content in files.items():
            with open("/tmp/meter/" + name, "wb") as file:
                file.write(content)
    rig = Rig(**options)


def call(method, *args, **options):
    return getattr(rig, method)(*args, **options)


def run_until_it_ends(typed=b"", error=None):
    """The real run(), which ends by a command or by `error` a second after the start."""
    board, mains = Board(), Mains()

    def idle():
        board.ms += 2
        if board.ms == 1000:
            board.consoles[0].incoming, mains.error = typed, error
        assert board.ms < 70000, "run() did not end"

    board.idle = idle
    run(board, mains.connect)
    return {"calls": board.calls, "said": board.consoles[0].take(), "ms": board.ms}


def swallow(data):
    """Types as fast as the console takes it, and returns all that it said."""
    rig.port.incoming = data + b"\r\ninfo\r"
    said = []
    while not (said and said[-1].endswith(b"ok\r\n") and b'"product"' in b"".join(said[-2:])):
        rig.board.ms += 1
        rig.app.step()
        said.append(rig.port.take())
    return b"".join(said)


def live(days, window_s, hour_s=3600):
    """Yields the live heap after each day, with stream, Modbus, commands, events and the log at work."""
    rig.ask("time 2027-01-01T00:00:00")
    rig.board.consoles[1].incoming = b"stream on\r"
    for day in range(days):
        for hour in range(24):
            rig.board.consoles[1].room = 0 if hour else 256  # a reader who is mostly away
            rig.mains.halves = [[230] * 4 + [(0, 150, 260)[hour % 3]] * 8 + [230] * 8]
            rig.leap(hour_s, window_s)
            rig.board.modbus.incoming = b"\x01\x03\x9c\x40\x00\x02\xeb\x8f"
            if hour == 0:
                assert rig.ask(("status", "log", "nonsense")[day % 3])
            rig.run(0.07)
            assert b"SunS" in rig.board.modbus.take()
            rig.board.consoles[1].take()
            yield
        rig.ask("set modbus_baud %d" % (9600, 19200)[day % 2])
        # A reading that is half sent takes memory, so each day ends with none.
        rig.board.consoles[1].room, rig.app.consoles[1].streaming = 256, False
        rig.run(5, 20)
        rig.board.consoles[1].take()
        rig.app.consoles[1].streaming = True
        gc.collect()
        yield
        yield gc.mem_alloc()
