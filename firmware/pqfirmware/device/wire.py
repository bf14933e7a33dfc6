"""Checksummed lines, for the console and the settings file. The host reads them with this module too."""

import io
import json
from binascii import a2b_base64, b2a_base64, crc32

from .files import COMPUTES, patiently

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterator
    from typing import Any

    Dump = Callable[[Any, Any], None]

_JSON_END = ',"crc":"%08x"}'
_JSON_END_BYTES = 18
_PIECE_BYTES = 508
_ENOUGH_BYTES = 300
_VALUES_A_LOOK = 8  # at how many bytes there are
_BUFFER_BYTES = 700  # enough, and a spectrum after it
_WAITS_FOR_BUFFERS = 60
_PLAIN = {str, int, bool}


def _dump(value: object, out: "Any") -> None:
    json.dump(value, out, separators=(",", ":"))


def _write_object(fields: dict, out: "Any", dump: "Dump", dump_float: "Dump") -> "Iterator[None]":
    """Writes all but the closing brace, and yields now and then.

    A `map` stands for a list of objects that are made as their turn comes.
    """
    write, before, kind_of, number, left = out.write, '"', type, float, 0  # locals are found the fastest
    write("{")
    for key in fields:
        if left <= 0:
            left = _VALUES_A_LOOK
            yield
        value = fields[key]
        write(before)
        write(key)
        write('":')
        before, kind = ',"', kind_of(value)
        left -= 1
        if kind is number:
            dump_float(value, out)
        elif value is None:
            write("null")
        elif kind in _PLAIN:
            json.dump(value, out)
        elif kind is dict:
            yield from _write_object(value, out, dump, dump_float)
            write("}")
        elif kind is map or (kind is list and value and kind_of(value[0]) in (dict, str)):
            opening = "["
            for item in value:
                write(opening)
                opening = ","
                if kind_of(item) is dict:
                    yield from _write_object(item, out, dump, dump_float)
                    write("}")
                else:
                    dump(item, out)
                    yield
            write("[]" if opening == "[" else "]")
        else:
            if out.tell() > _ENOUGH_BYTES:
                yield
            dump(value, out)
            left = 0 if out.tell() > _ENOUGH_BYTES else left


def _new_buffers() -> tuple:
    out = io.StringIO()
    out.seek(_BUFFER_BYTES)
    out.write(" ")
    out.seek(0)
    return out, hasattr(out, "readinto") and memoryview(bytearray(_PIECE_BYTES))


_spare_buffers = [_new_buffers()]


def _take_buffers() -> "Generator[bytes, None, tuple]":
    """A busy heap may have no room for a second pair. The other console's will then soon be free."""
    try:
        return _spare_or_new_buffers()
    except MemoryError:
        for _ in range(_WAITS_FOR_BUFFERS):
            if not _spare_buffers:
                yield b""
    return (yield from patiently(_spare_or_new_buffers, pause=b""))


def _spare_or_new_buffers() -> tuple:
    return _spare_buffers.pop() if _spare_buffers else _new_buffers()


def json_line(fields: dict, dump: "Dump" = _dump) -> "Iterator[bytes]":
    """A JSON object whose last key is the CRC-32 of all that stands before it, in pieces."""
    return map(bytes, json_pieces(fields, dump, dump))


def json_bytes(fields: dict) -> "Generator[Any, None, bytes]":
    """The whole line, for a file job. The main loop must turn while that waits for the buffers."""
    pieces = []
    for piece in json_line(fields):
        if piece:
            pieces.append(piece)
        else:
            yield COMPUTES
    return b"".join(pieces)


def json_pieces(fields: dict, dump: "Dump", dump_float: "Dump") -> "Iterator[Any]":
    """The same, but a piece holds only until the next: on a board an allocation costs more than a number."""
    out, view = buffers = yield from _take_buffers()
    try:
        crc, writer, more = 0, _write_object(fields, out, dump, dump_float), True
        while more:
            more = False
            for _ in writer:
                more = out.tell() > _ENOUGH_BYTES
                if more:
                    break
            end = out.tell()
            for at in range(out.seek(0), end, _PIECE_BYTES):
                size = min(end - at, _PIECE_BYTES)
                piece = view[: out.readinto(view, size)] if view else out.read(size).encode()
                crc = crc32(piece, crc)
                yield piece
            out.seek(0)
        yield (_JSON_END % crc + "\r\n").encode()
    finally:
        out.seek(0)
        _spare_buffers[:] = [buffers]


def parse_json(line: bytes) -> "dict | None":
    """The object in a json_line, or None if the line is damaged or of another kind."""
    line = line.strip()
    body = line[:-_JSON_END_BYTES]
    if body[:1] != b"{" or line[-_JSON_END_BYTES:] != (_JSON_END % crc32(body)).encode():
        return None
    try:
        return json.loads(body + b"}")
    except ValueError:
        return None


def data_line(offset: int, data: "bytes | memoryview") -> "Iterator[bytes]":
    """`d OFFSET BASE64 CRC`, in pieces."""
    head = ("d %d " % offset).encode()
    body = b2a_base64(data, newline=False)
    end = (" %08x\r\n" % crc32(body, crc32(head))).encode()
    yield head
    yield body
    yield end


def put_data_line(
    line: memoryview, offset: int, items: memoryview, item_bytes: int, encode: "Any" = None
) -> int:
    """Writes a data_line, and returns its length. `encode(text, data, triples)` may spare the temporary."""
    end, size = _put(line, 0, b"d %d " % offset), len(items) * item_bytes
    if encode and not size % 3:
        encode(line[end:], items, size // 3)
        end += size // 3 * 4
    else:
        end = _put(line, end, b2a_base64(items, newline=False))
    return _put(line, end, b" %08x\r\n" % crc32(line[:end]))


def _put(line: memoryview, at: int, piece: bytes) -> int:
    end = at + len(piece)
    line[at:end][:] = piece  # or MicroPython would move the rest of the line too
    return end


def parse_data(line: bytes) -> "tuple[int, bytes] | None":
    """The offset and the bytes in a data_line, or None if the line is damaged or of another kind."""
    line = line.strip()
    body = line[:-9]
    if body[:2] != b"d " or line[-9:] != (" %08x" % crc32(body)).encode():
        return None
    try:
        _, offset, data = body.split(b" ")
        return int(offset), a2b_base64(data)
    except ValueError:
        return None
