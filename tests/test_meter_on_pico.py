"""The installed meter on the emulated Pico, three phases, with the flash cache's misses, as a visitor uses it."""

from emulated import each_image, needs_emulator
from pqfirmware.device import wire
from pqmeter import bundle, grid
from pqmeter.emulator import Pico

pytestmark = needs_emulator

_START_S = 14


class Visit:
    def __init__(self, image, layout):
        board = bundle.boards()["pico"]
        settings = b"".join(wire.json_line({"version": 1, "settings": {"layout": layout, "mains_hz": "60"}}))
        files = bundle.library(board) | {
            "main.py": board.main.read_bytes(),
            "pqmeter/settings.json": settings,
        }
        self.pico = Pico(files, image, flash_cache=True)
        self._blocks = grid.scenario("workshop", "3u3i", 230, 60).blocks()

    def wait(self, seconds):
        for _ in range(round(seconds / 0.05)):
            while self.pico.frames_waiting < 1400:
                self.pico.feed_adc(next(self._blocks))
            self.pico.run(0.05)

    def ask(self, command):
        line = self.pico.uart
        line.read()
        line.write(command.encode() + b"\r")
        for _ in range(400):
            self.wait(0.05)
            if line.received.endswith(b"ok\r\n"):
                return line.read().decode()
        raise AssertionError(line.read())


@each_image
def test_commands_beside_the_stream_lose_no_frame(image):
    visit = Visit(image, "3u3i")
    with visit.pico:
        visit.wait(_START_S)
        visit.pico.usb.write(b"stream on\r")
        for command in ("time 1799999997", "read", "log", "get", "help", "info", "log", "log files"):
            visit.ask(command)
        assert "overruns 0," in visit.ask("status")
        visit.pico.usb.write(b"stream off\r")
        visit.wait(4)
        assert "\r\nd 0 " in visit.ask("capture 0.05")


@each_image
def test_a_new_layout_is_kept_and_trips_no_watchdog(image):
    visit = Visit(image, "1u1i")
    with visit.pico:
        visit.wait(_START_S)
        visit.ask("set layout 3u3i")
        visit.wait(_START_S)  # past the watchdog's time, or a restart for want of room
        status = visit.ask("status")
        assert "\r\nu3 " in status and "watchdog" not in status
