"""The host's end of the meter's console."""

import math
import os
import time
from collections.abc import Iterator
from datetime import timedelta

import serial

from pqfirmware.device.wire import parse_json
from pqmeter.closable import Closable
from pqmeter.errors import InputError, PqmeterError

PROTOCOL = 1
ATTEMPTS = 5  # in a row that bring nothing but damaged lines
_CANCEL = b"\x18"
_LINE_LIMIT = 65536
_POLL_S = 0.1
_FAREWELL_S = 1.0
_START_S = 90
_CLOCK_TOLERANCE_S = 5


class LinkError(PqmeterError):
    """The port is absent, has failed or stays silent. Trying again may help."""


class CommandRefused(PqmeterError):
    """The meter answered `error:`."""


class Client(Closable):
    """Opens a device path or a pyserial URL, and leaves the console quiet and ready for a command."""

    def __init__(self, port: str, timeout_s: float = 10.0) -> None:
        self.port = port
        self.timeout_s = timeout_s
        self._received = bytearray()
        self._serial = open_port(port, timeout_s)
        try:
            self._greet()
        except BaseException:
            self._serial.close()
            raise

    def command(self, text: str) -> list[str]:
        """Send a command, and return the lines of its reply before `ok`."""
        return list(self.lines(text))

    def lines(self, text: str) -> Iterator[str]:
        """Send a command, and yield the lines of its reply as they come."""
        self._send(text)
        while (line := self.read_line()) != "ok":
            if line.startswith("error:"):
                raise CommandRefused(f"the meter refused `{text[:40]}`: {printable(line[6:].strip())}")
            yield line

    def info(self) -> dict:
        """Who the meter is. Refuses one whose protocol is newer than this program."""
        for line in self.command("info"):
            if info := parse_json(line.encode()):
                if info["protocol"] > PROTOCOL:
                    raise PqmeterError(
                        f"the meter speaks protocol {info['protocol']}, and this pqmeter knows up to "
                        f"{PROTOCOL}: update pqmeter"
                    )
                return info
        raise LinkError(f"the reply to `info` from {self.port} is damaged")

    def set_clock(self) -> None:
        """To this computer's time. The command takes whole seconds, so this waits for the next one."""
        now_s = time.time()
        time.sleep(math.ceil(now_s) - now_s)
        self.command(f"time {math.ceil(now_s)}")

    def read_line(self, deadline: float | None = None) -> str:
        """The next line, without its ending. `deadline` is on the clock of time.monotonic()."""
        deadline = deadline or time.monotonic() + self.timeout_s
        while (end := self._received.find(b"\n")) < 0:
            if len(self._received) > _LINE_LIMIT:
                del self._received[:_LINE_LIMIT]
            self._received += self._read(deadline)
        line = self._received[:end].strip(b"\r").decode("ascii", "replace")
        del self._received[: end + 1]
        return line

    def close(self) -> None:
        # The reply is awaited, or the next program on the port would take it for its own.
        self.timeout_s = min(self.timeout_s, _FAREWELL_S)
        try:
            self._quieten()
        except PqmeterError:
            pass
        finally:
            self._serial.close()

    def _quieten(self) -> None:
        self._write(_CANCEL)
        self.command("stream off")

    def _greet(self) -> None:
        # A board that is still starting drops what it is sent, so ask more than once.
        patience_s, attempts = self.timeout_s, 4
        self.timeout_s = patience_s / attempts
        try:
            for attempts_left in reversed(range(attempts)):
                try:
                    self._quieten()
                    return
                except (_Silence, CommandRefused):
                    if not attempts_left:
                        raise LinkError(
                            f"no meter answers on {self.port}; if the board is at the REPL, restart it"
                        ) from None
        finally:
            self.timeout_s = patience_s

    def _send(self, text: str) -> None:
        if not (text.isascii() and text.isprintable()):
            raise InputError(f"a command must be one line of ASCII, not {text!r}")
        self._write(text.encode() + b"\r")
        # The echo marks where the reply starts. Before it come stream lines and the rest of older replies.
        deadline = time.monotonic() + self.timeout_s
        while not self.read_line(deadline).endswith(text):
            pass

    def _read(self, deadline: float) -> bytes:
        if time.monotonic() > deadline:
            raise _Silence(f"the meter on {self.port} has stopped answering")
        try:
            return self._serial.read(self._serial.in_waiting or 1)
        except OSError as error:
            raise LinkError(f"lost the connection to {self.port}") from error

    def _write(self, content: bytes) -> None:
        try:
            self._serial.write(content)
        except OSError as error:
            raise LinkError(f"lost the connection to {self.port}") from error


class _Silence(LinkError):
    pass


def ask_json(meter: Client, command: str) -> dict:
    for _ in range(ATTEMPTS):
        for line in meter.command(command):
            if reply := parse_json(line.encode()):
                return reply
    raise LinkError(f"the replies from {meter.port} keep arriving damaged")


def clock_error_s(meter_s: int | None) -> float | None:
    """How far ahead a meter is that has just told this whole second, to within half a second."""
    return None if meter_s is None else meter_s + 0.5 - time.time()


def clock_remark(meter_s: int | None) -> str:
    """Empty unless the meter's clock is set and disagrees with this computer's."""
    error_s = clock_error_s(meter_s)
    if error_s is None or abs(error_s) < _CLOCK_TOLERANCE_S:
        return ""
    span = timedelta(seconds=round(abs(error_s)))
    side = "ahead of" if error_s > 0 else "behind"
    return f"the meter's clock is {span} {side} this computer's; `pqmeter set time now` sets it"


def after_restart(port: str) -> Client:
    """Connects to a meter that is about to restart. On USB its port goes away for a moment."""
    deadline = time.monotonic() + _START_S
    time.sleep(1)  # the meter takes up to this long to finish its replies
    while True:
        time.sleep(1)
        try:
            return Client(port, timeout_s=20)
        except LinkError as error:
            if time.monotonic() > deadline:
                raise LinkError(f"the meter has not started: {error}") from None


def printable(text: object) -> str:
    """Text from a meter, with no character that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in str(text))


def open_port(port: str, timeout_s: float) -> serial.Serial:
    if os.path.isfile(port) or os.path.isdir(port):
        raise InputError(f"{port} is not a serial port")
    try:
        # Exclusive, because two programs on one port would each get half of the bytes.
        return serial.serial_for_url(port, 115200, timeout=_POLL_S, write_timeout=timeout_s, exclusive=True)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"{port} is not a serial port: {error}") from None
    except OSError as error:
        if "exclusively lock" in str(error):
            raise LinkError(f"{port} is in use by another program") from None
        raise LinkError(f"cannot open {port}: {os.strerror(error.errno) if error.errno else error}") from None
