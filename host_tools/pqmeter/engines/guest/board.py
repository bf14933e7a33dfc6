"""The board of `pqmeter sim`: the same five things as a real one, filled and emptied by the host."""

import os
from array import array

import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BACKING = "/store"
_PAST_FRAMES = 2048


class Port:
    def __init__(self) -> None:
        self.received = b""
        self.sent = bytearray()
        self.room = 0

    def read_into(self, buffer: "bytearray | memoryview") -> int:
        count = min(len(buffer), len(self.received))
        buffer[:count] = self.received[:count]
        self.received = self.received[count:]
        return count

    def write(self, data: "bytes | bytearray | memoryview") -> int:
        count = min(len(data), self.room - len(self.sent))
        self.sent.extend(data[:count])
        return count


class WatchedFiles:
    """A file system in memory that knows which of its files have changed."""

    def __init__(self, files: "dict[str, bytes]") -> None:
        os.mkdir(_BACKING)
        self._files = vfs.VfsPosix(_BACKING)
        self._touched: dict[str, Any] = {}  # path -> the file, if it was opened for writing
        for name, content in files.items():
            with self._files.open("/" + name, "wb") as file:
                file.write(content)

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._files, name)

    def open(self, path: str, mode: str) -> "Any":
        file = self._files.open(path, mode)
        if mode not in ("r", "rb"):
            self._touched[path] = file
        return file

    def rename(self, old: str, new: str) -> None:
        self._files.rename(old, new)
        self._touched[old] = self._touched[new] = None

    def remove(self, path: str) -> None:
        self._files.remove(path)
        self._touched[path] = None

    def take_changes(self) -> "dict[str, bytes | None]":
        """As on littlefs, what is written counts once its file is closed."""
        changes: dict[str, bytes | None] = {}
        for path in [path for path, file in self._touched.items() if not _is_open(file)]:
            del self._touched[path]
            try:
                with self._files.open(path, "rb") as file:
                    changes[path.lstrip("/")] = file.read()
            except OSError:
                changes[path.lstrip("/")] = None
        return changes


def _is_open(file: "Any") -> bool:
    try:
        return file is not None and file.tell() >= 0
    except ValueError:
        return False


class Timekeeper:
    """The host carries the time over a restart."""

    def __init__(self, unix_ms: "int | None", set_at_s: "int | None") -> None:
        self._kept = None if unix_ms is None else (unix_ms, None, set_at_s)

    def recall(self) -> "tuple[int, None, int | None] | None":
        return self._kept

    def keep(self, unix_ms: int) -> None:
        """The host asks for the time after each turn."""

    set = keep

    def battery_s(self) -> None:
        return None


class Board:
    name = "simulator"
    serial_number = "SIM-0001"
    ring_frames = 8192
    data_dir = "/flash"
    timekeeper: "Timekeeper | None" = None

    def __init__(self, files: "dict[str, bytes]", data_bytes: int, defaults: dict, reset_cause: str) -> None:
        self.files = WatchedFiles(files)
        vfs.mount(self.files, self.data_dir)
        self.data_bytes = data_bytes
        self.default_settings = defaults
        self.consoles = [Port()]
        self.modbus = Port()
        self.channels = 0
        self.now_ms = 0
        self._reset_cause = reset_cause
        self._ring = self._past = array("h")

    def convert(self, frames: array) -> None:
        """Time waits for the firmware, so this ring never overruns."""
        self._ring.extend(frames)

    def start(self, channels: int) -> None:
        self.channels = channels
        self._ring, self._past = array("h"), array("h")

    def stop(self) -> None:
        self.start(0)

    def backlog(self) -> int:
        return len(self._ring) // self.channels if self.channels else 0

    def read_into(self, buffer: array) -> int:
        frames = min(self.backlog(), len(buffer) // max(self.channels, 1))
        size = frames * self.channels
        buffer[:size] = self._ring[:size]
        self._past = (self._past + self._ring[:size])[-_PAST_FRAMES * self.channels :]
        self._ring = self._ring[size:]
        return frames

    def peek(self, buffer: memoryview, back: int, stride: int) -> bool:
        channels = self.channels
        first = len(self._past) - back * channels
        for index in range(len(buffer) if first >= 0 else 0):
            buffer[index] = self._past[first + index // channels * stride * channels + index % channels]
        return first >= 0

    def take_lost(self) -> int:
        return 0

    def adc_fault(self) -> None:
        return None

    def ticks_ms(self) -> int:
        return self.now_ms & 0x3FFFFFFF

    def open_modbus(self, baud: int, parity: str) -> Port:
        return self.modbus

    def reset_cause(self) -> str:
        return self._reset_cause

    def feed_watchdog(self) -> None:
        """The host is the watchdog: it restarts a meter whose turn does not end."""


if TYPE_CHECKING:
    from pqfirmware import board

    _checked: board.Peripherals = Board({}, 0, {}, "")
