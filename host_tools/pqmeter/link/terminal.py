"""A pseudo-terminal that stands in for one of the meter's serial ports."""

import contextlib
import os
import select
import termios
import time
import tty
from pathlib import Path

from pqmeter.closable import Closable
from pqmeter.errors import InputError

_BUFFER_BYTES = 65536
_PATIENCE_S = 2.0
_TERMINAL_PREFIXES = ("/dev/pts/", "/dev/ttys")
_SPEEDS = slice(4, 6)  # in the list of tcgetattr


class Terminal(Closable):
    """Never blocks. As on a wire, what is sent while no client has the port open is gone."""

    def __init__(self, link: Path, publish: bool = True) -> None:
        self.link = link
        self.connected = False
        self._unsent = bytearray()
        self._taken_at_s = 0.0
        _free(link)
        self._master, slave = os.openpty()
        self._device = os.ttyname(slave)
        tty.setraw(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        if publish:
            try:
                self.publish()
            except InputError:
                self.close()
                raise

    def publish(self) -> None:
        """Make the link, by which clients find the port."""
        try:
            self.link.symlink_to(self._device)
        except OSError as error:
            raise InputError(f"cannot make the link {self.link}: {error.strerror}") from None

    def fileno(self) -> int:
        return self._master

    @property
    def room(self) -> int:
        return _BUFFER_BYTES - len(self._unsent)

    @property
    def congested(self) -> bool:
        """Whether a client that is still reading has fallen behind."""
        return bool(self._unsent) and time.monotonic() - self._taken_at_s < _PATIENCE_S

    def read(self, limit: int) -> bytes:
        if not limit:
            self._notice_departure()
            return b""
        self._forget_speed()
        try:
            received = os.read(self._master, limit)
        except BlockingIOError:
            self.connected = True
            return b""
        except OSError:  # Linux's way to say that no client has it open
            received = b""
        if received:
            self.connected = True
        else:
            self._disconnect()
        return received

    def write(self, content: bytes) -> None:
        if self.connected:
            self._unsent += content
        if self._unsent:
            with contextlib.suppress(OSError):
                del self._unsent[: os.write(self._master, self._unsent)]
                self._taken_at_s = time.monotonic()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if os.readlink(self.link) == self._device:
                self.link.unlink()
        os.close(self._master)

    def _notice_departure(self) -> None:
        poller = select.poll()
        poller.register(self._master, select.POLLHUP)
        if poller.poll(0):
            self._disconnect()

    def _disconnect(self) -> None:
        if not self.connected:
            return
        self.connected = False
        self._unsent.clear()
        with contextlib.suppress(OSError):
            slave = os.open(self._device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            termios.tcflush(slave, termios.TCIFLUSH)
            os.close(slave)

    def _forget_speed(self) -> None:
        # A pseudo-terminal has no parity, and glibc refuses a request for it that changes nothing else.
        # With an odd speed in place, a Modbus client's 19200 8E1 is a change every time it connects.
        with contextlib.suppress(termios.error):
            attributes = termios.tcgetattr(self._master)
            if attributes[_SPEEDS] != [termios.B50] * 2:
                attributes[_SPEEDS] = [termios.B50] * 2
                termios.tcsetattr(self._master, termios.TCSANOW, attributes)


def _free(link: Path) -> None:
    """Remove the link of a simulator that was killed: its terminal is gone, or the number reused."""
    to_terminal = link.is_symlink() and os.readlink(link).startswith(_TERMINAL_PREFIXES)
    if to_terminal and (not link.exists() or link.stat().st_ctime_ns > link.lstat().st_ctime_ns):
        link.unlink()
    if os.path.lexists(link):
        raise InputError(f"{link} exists already: remove it, or choose another path")
