"""File operations cut into steps.

The CPU stands still while flash is erased, and the ADC's ring covers only a few typical erases. So whatever
writes is a generator that yields before each operation, and the main loop resumes it when the ring is
nearly empty. It yields COMPUTES before a step that leaves the flash alone, and need not wait so long.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterator
    from typing import Any

COMPUTES = True
_READ_TRIES = 50
_STEP_BYTES = 2048  # of small parts, which then need one erase at most
NOT_FOUND = 2
NO_SPACE = 28
_CAUSES = {NOT_FOUND: "no such file", 5: "input/output error", NO_SPACE: "the file system is full"}
_OPEN_FILE_BYTES = 1152  # on littlefs

_room: "bytearray | None" = bytearray(_OPEN_FILE_BYTES)


def _keep_room() -> None:
    """A busy heap has no gap for an open file, unless one is held from each file's end to the next."""
    global _room
    try:
        _room = _room or bytearray(_OPEN_FILE_BYTES)
    except MemoryError:
        return


def _open(path: str, mode: str) -> "Any":
    global _room
    _room = None
    return open(path, mode)


def preload(module: str) -> None:
    """Of pqfirmware's. An import opens a file too, so it is lent that gap."""
    global _room
    module = "pqfirmware." + module
    if module not in sys.modules:
        _room = None
        try:
            __import__(module)
        finally:
            _keep_room()


def load(module: str, pause: "Any" = None) -> "Iterator[Any]":
    """For a reply that needs a module which may not be in RAM."""
    return patiently(preload, module, pause=pause)


def cause_of(error: OSError) -> str:
    return _CAUSES.get(error.errno or 0, "file system error %s" % error.errno)


def names_in(folder: str) -> "list[str]":
    """A folder's file names. Makes the folder if it is missing."""
    try:
        return os.listdir(folder)
    except OSError:
        os.mkdir(folder)
        return []


def size_of(path: str) -> int:
    return os.stat(path)[6]


def read(path: str, offset: int, count: int) -> bytes:
    try:
        with _open(path, "rb") as file:
            file.seek(offset)
            return file.read(count)
    finally:
        file = None
        _keep_room()


def patiently(
    function: "Callable[..., Any]", *arguments: "Any", pause: "Any" = None
) -> "Generator[Any, None, Any]":
    """For a read. A busy heap may have no room in one piece now, and have it a turn later: yields `pause`."""
    for _ in range(_READ_TRIES):
        try:
            return function(*arguments)
        except MemoryError:
            yield pause
    return function(*arguments)


def write(path: str, mode: str, data: bytes, *more: bytes) -> "Iterator[None]":
    yield
    try:
        with _open(path, mode) as file:
            # The first byte makes littlefs copy the file's last block to a newly erased one, and the rest may
            # need another block: two steps at least.
            step_bytes = _STEP_BYTES
            for index, part in enumerate((data[:1], data[1:]) + more):
                step_bytes += len(part)
                if index < 2 or step_bytes > _STEP_BYTES:
                    step_bytes = len(part)
                    yield
                if file.write(part) != len(part):
                    raise OSError(NO_SPACE, "short write")  # how FAT reports it
            yield
    finally:
        file = None
        _keep_room()


def replace(path: str, data: bytes) -> "Iterator[None]":
    """Whenever the power fails, the file is the old one or the new one."""
    yield from write(path + ".new", "wb", data)
    yield from rename(path + ".new", path)


def rename(old: str, new: str) -> "Iterator[None]":
    yield
    os.rename(old, new)


def remove(path: str) -> "Iterator[None]":
    yield
    try:
        os.remove(path)
    except OSError:
        if path.rsplit("/", 1)[1] in names_in(path.rsplit("/", 1)[0]):
            raise
