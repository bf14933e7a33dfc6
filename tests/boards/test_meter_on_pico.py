"""A visitor at a three-phase meter on the emulated Pico, with the flash cache's misses."""

import pytest

from emulated import each_image, needs_emulator
from pqfirmware.device import wire
from pqmeter import bundle, grid
from pqmeter.emulator import Pico

pytestmark = needs_emulator

_START_S = 19


class Visit:
    def __init__(self, image, layout):
        board = bundle.boards()["pico"]
        settings = b"".join(wire.json_line({"version": 1, "settings": {"layout": layout, "mains_hz": "60"}}))
        files = bundle.library(board) | {
            "main.py": board.main.read_bytes(),
            "pqmeter/settings.json": settings,
        }
        self.pico = Pico(files, image, flash_cache=True)
        self.site = grid.scenario("workshop", "3u3i", 230, 60)
        self._blocks = self.site.blocks()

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
        for command in (
            "time 1799999997",
            "read",
            "log",
            "get",
            "help",
            "info",
            "baseline",
            "log files",
            "read",
        ):
            visit.ask(command)
        assert "overruns 0," in visit.ask("status")


@each_image
@pytest.mark.parametrize("stall_s", [0, 2])
def test_a_capture_of_six_channels_is_whole_unless_the_computer_stalls(image, stall_s):
    visit = Visit(image, "3u3i")
    with visit.pico as pico:
        visit.wait(_START_S)
        pico.usb.write(b"capture 3\r")
        visit.wait(0.5)
        pico.set(usb_reading=False)
        visit.wait(stall_s)
        pico.set(usb_reading=True)
        visit.wait(3.5 - stall_s)
        *lines, end = pico.usb.read().partition(b'"}\r\n')[2].splitlines()
        pieces = [wire.parse_data(line) for line in lines]
        assert end == b"ok" and all(pieces) and pico.status["resets"] == 0
    truth = visit.site.frames(_START_S + 4).astype("<i2").tobytes()
    start = truth.index(pieces[0][1])
    assert all(truth.startswith(data, start + 12 * offset) for offset, data in pieces)
    assert (sum(len(data) for _, data in pieces) == 3 * 12800 * 12) == (stall_s == 0)


@each_image
def test_no_setting_restarts_the_board(image):
    visit = Visit(image, "1u1i")
    with visit.pico:
        visit.wait(_START_S)
        visit.pico.usb.write(b"stream on\r")
        for command in ("log", "set layout 3u3i", "read", "set impedance 0.4,0.8mH", "set mains_hz 50"):
            assert "restarts" not in visit.ask(command)
            visit.wait(1.1)
        status = visit.ask("status")
        assert "\r\nu3 " in status and "(start number 1)" in status and visit.pico.status["resets"] == 0
