"""Finds files in the memory-mapped flash, to use them in place. littlefs does not move their data."""

import os

import vfs
from micropython import const
from rp2 import Flash
from uctypes import addressof, bytearray_at, bytes_at

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BLOCK_BYTES = 4096
_FOLDER = "/pqmeter-names"
_FLASH = const(0x10000000)
_SMALLEST_FLASH_BYTES = const(0x200000)
_SPARE_BLOCKS = const(4)  # settings and log come first
_WORTH_A_BLOCK_BYTES = const(800)
_SAMPLE_BYTES = const(16)


class MappedFiles:
    """The flash as a block device that only reads, and remembers where. OSError if the image uses FAT."""

    def __init__(self) -> None:
        flash = Flash()
        self._read, self.ioctl = flash.readblocks, flash.ioctl
        # The file system fills the end of the chip.
        files_bytes, chip_bytes = flash.ioctl(4, 0) * BLOCK_BYTES, _SMALLEST_FLASH_BYTES
        while chip_bytes <= files_bytes:
            chip_bytes *= 2
        self._start = _FLASH + chip_bytes - files_bytes
        self._block = 0
        self._mount()

    def _mount(self) -> None:
        self._files: Any = None  # first, since the new one may need its room
        self._files = vfs.VfsLfs2(self, readsize=256, progsize=256)

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self._block = block
        self._read(block, buffer, offset)

    def locate(self, path: str, most_bytes: int = BLOCK_BYTES) -> "tuple[bytes, int]":
        """A file's first block, which alone holds nothing but data, and its address.

        That is 0 for a small file, since those share a block that does move.
        """
        size = min(self._files.stat(path)[6], most_bytes)  # `read` takes all the room that it is offered
        with self._files.open(path, "rb") as file:
            content = file.read(size)
        address = self._start + self._block * BLOCK_BYTES
        return content, address if bytes_at(address, len(content)) == content else 0

    def _address_if_equal(self, path: str, data: bytearray) -> int:
        """Compared in place, since a used heap has no room for a copy."""
        address = self.locate(path, _SAMPLE_BYTES)[1]
        return address if address and bytearray_at(address, len(data)) == data else 0

    def store(self, name: str, data: bytearray) -> int:
        """The address of a file that begins with this content, or 0. It is written only if it differs."""
        path = _FOLDER + "/" + name
        try:
            address = self._address_if_equal(path, data)
            if address:
                return address
        except OSError:
            if _FOLDER[1:] not in os.listdir("/"):
                os.mkdir(_FOLDER)
        if os.statvfs("/")[3] <= _SPARE_BLOCKS:
            return 0
        with open(path, "wb") as file:
            file.write(data)
        self._mount()
        return self._address_if_equal(path, data)


def shelve(name: str, values: "Any") -> int:
    """The address of a copy in flash, or 0 for what is small or cannot be stored."""
    try:
        size = len(values) * len(bytes(memoryview(values)[:1]))
        if size < _WORTH_A_BLOCK_BYTES:
            return 0
        return MappedFiles().store(name, bytearray_at(addressof(values), size))
    except (OSError, MemoryError):
        return 0
