"""Reads the user's two files, the MicroPython image and the boot ROM, and lays out the flash."""

import os
import re
import struct
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from littlefs import LittleFS, UserContext

from pqmeter.bundle import IMAGE_SOURCE
from pqmeter.errors import InputError

IMAGE_VARIABLE = "PQMETER_IMAGE"
BOOTROM_VARIABLE = "PQMETER_BOOTROM"


_FLASH_ADDRESS = 0x10000000
_FLASH_BYTES = 2 << 20
_FILE_SYSTEM_OFFSET = 0xA0000
_BLOCK_BYTES = 4096
_ROM_BYTES = 16 << 10
_ROM_MAGIC = b"Mu\x01"  # at 0x10; the RP2350's ends in 2
_MAX_FILE_BYTES = 16 << 20

_UF2_BLOCK = struct.Struct("<8sIII8xI476s4x")
_UF2_MAGIC = b"UF2\nWQ]\x9e"
_UF2_NOT_FLASH = 0x1
_UF2_HAS_FAMILY = 0x2000
_UF2_RP2040 = 0xE48BFF56


def _read(path: str | Path, what: str) -> bytes:
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from error
    if len(data) > _MAX_FILE_BYTES:
        raise InputError(f"{path} is too large for a {what}")
    return data


def read_image(path: str | Path | None = None) -> bytes:
    """The part of the flash below the file system, from a UF2 file."""
    path = path or os.environ.get(IMAGE_VARIABLE)
    if not path:
        raise InputError(
            f"the emulated Pico needs a MicroPython + ulab UF2: name it with --image or {IMAGE_VARIABLE} "
            f"(ready ones: {IMAGE_SOURCE})"
        )
    data = _read(path, "image")
    if not data.startswith(_UF2_MAGIC):
        raise InputError(f"{path} is not a UF2 file")
    if len(data) % _UF2_BLOCK.size or len(data) // _UF2_BLOCK.size < int.from_bytes(data[24:28], "little"):
        raise InputError(f"{path} is cut short")
    program = bytearray(b"\xff" * _FILE_SYSTEM_OFFSET)
    for magic, flags, address, size, family, payload in _UF2_BLOCK.iter_unpack(data):
        if magic != _UF2_MAGIC or size > len(payload):
            raise InputError(f"{path} is damaged")
        if flags & _UF2_NOT_FLASH:
            continue
        if flags & _UF2_HAS_FAMILY and family != _UF2_RP2040:
            raise InputError(f"{path} is not an image for the RP2040")
        offset = address - _FLASH_ADDRESS
        if not 0 <= offset <= len(program) - size:
            raise InputError(f"{path} is not for a plain Pico: it reaches outside the first 640 KiB of flash")
        program[offset : offset + size] = payload[:size]
    if b"ulab" not in program:
        raise InputError(f"{path} is not MicroPython with ulab (ready images: {IMAGE_SOURCE})")
    return bytes(program)


def read_bootrom() -> bytes:
    """The ROM from a raw dump, an ELF file, or the array in rp2040js's demo/bootrom.ts."""
    path = os.environ.get(BOOTROM_VARIABLE)
    if not path:
        raise InputError(
            f"the emulated Pico needs the RP2040's boot ROM: name it with {BOOTROM_VARIABLE} "
            "(a .bin or .elf of it, or demo/bootrom.ts from https://github.com/wokwi/rp2040js)"
        )
    rom = _read(path, "boot ROM")
    if rom.startswith(b"\x7fELF"):
        rom = _rom_in_elf(rom)
    elif rom[0x10:0x13] != _ROM_MAGIC:
        words = re.findall(rb"\b0x([0-9a-fA-F]{1,8})\b", rom.partition(b"[")[2])
        rom = b"".join(int(word, 16).to_bytes(4, "little") for word in words)
    if rom[0x10:0x13] != _ROM_MAGIC or not _ROM_BYTES // 2 < len(rom) <= _ROM_BYTES:
        raise InputError(f"{path} ({BOOTROM_VARIABLE}) is not a whole RP2040 boot ROM")
    return rom.ljust(_ROM_BYTES, b"\0")


def _rom_in_elf(elf: bytes) -> bytes:
    rom = bytearray()
    try:
        table, entry_bytes, entries = struct.unpack_from("<I10xHH", elf, 28)
        for entry in range(entries):
            kind, offset, address, size = struct.unpack_from("<II4xII", elf, table + entry * entry_bytes)
            if kind == 1 and size and address + size <= _ROM_BYTES:
                rom = rom.ljust(address + size, b"\0")
                rom[address : address + size] = elf[offset : offset + size]
    except struct.error:
        return b""
    return bytes(rom)


def _file_system(contents: bytearray) -> LittleFS:
    """The rp2 port's littlefs on `contents`. A blank one is formatted."""
    context = UserContext(0)
    context.buffer = contents
    blocks = len(contents) // _BLOCK_BYTES
    return LittleFS(
        context, block_size=_BLOCK_BYTES, block_count=blocks, read_size=32, prog_size=256, cache_size=1024
    )


def lay_out_flash(program: bytes, files: Mapping[str, bytes]) -> bytes:
    contents = bytearray(b"\xff" * (_FLASH_BYTES - _FILE_SYSTEM_OFFSET))
    file_system = _file_system(contents)
    for name, data in files.items():
        path = PurePosixPath("/", name)
        file_system.makedirs(str(path.parent), exist_ok=True)
        with file_system.open(str(path), "wb") as file:
            file.write(data)
    return program + contents


def files_in_flash(flash: bytes) -> dict[str, bytes]:
    file_system = _file_system(bytearray(flash[_FILE_SYSTEM_OFFSET:]))
    files = {}
    for folder, _, names in file_system.walk("/"):
        for name in names:
            path = str(PurePosixPath(folder, name))
            with file_system.open(path, "rb") as file:
                files[path.lstrip("/")] = file.read()
    return files
