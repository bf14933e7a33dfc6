"""NumPy's .npy and .npz. They are read piece by piece, and never unpickled."""

import math
import weakref
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from pqmeter.errors import InputError

from .table import MAX_COLUMNS, Table, check_column_count, printable
from .variables import Series, split_array, tables_of

_PIECE_BYTES = 1 << 23


def read_npy(path: Path, source: str) -> list[Table]:
    array = _StoredArray(source, lambda: path.open("rb"), path.stat().st_size)
    if array.dtype.hasobject:
        raise InputError(
            f"{source}: holds pickled Python objects, which are not safe to load; save plain arrays"
        )
    tables = tables_of(source, "NumPy array", array.series(""), {})
    tables[0].warnings += array.warnings
    return tables


def read_npz(path: Path, source: str) -> list[Table]:
    archive = zipfile.ZipFile(path)
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members or len(members) > MAX_COLUMNS:
        archive.close()
        check_column_count(source, len(members))
        raise InputError(f"{source}: an archive or a workbook cannot be read; unpack it, or save it as CSV")
    series, scalars = [], {}
    for member in members:
        name = member.filename.removesuffix(".npy")
        array = _StoredArray(source, lambda member=member: archive.open(member), member.file_size)  # type: ignore[misc]
        if math.prod(array.shape) == 1 and array.dtype.kind in "iuf":
            scalars[name] = float(array.read((slice(0, 1),), (1,))[0])
        else:
            series += array.series(name)
    return tables_of(source, "NumPy archive", series, scalars)


class _StoredArray:
    """Reads, where a memory map would count the whole file as the process's memory."""

    def __init__(self, source: str, open_stream: Callable[[], IO[bytes]], size: int) -> None:
        self._source, self._open_stream = source, open_stream
        # A compressed stream seeks back by starting again, so each channel keeps its own.
        self._streams: dict[object, IO[bytes]] = {}
        self._opened = ExitStack()
        weakref.finalize(self, self._opened.close)
        with open_stream() as stream:
            major = npy.read_magic(stream)[0]
            read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            self.shape, self._fortran, self.dtype = read_header(stream)
            self._offset = stream.tell()
        self.warnings: list[str] = []
        stored, promised = (size - self._offset) // max(1, self.dtype.itemsize), math.prod(self.shape)
        if stored < promised and not self.dtype.hasobject:
            slowest = -1 if self._fortran else 0
            rows = stored // (promised // self.shape[slowest])
            message = f"{source} is cut off: it has {stored} of {promised} values"
            if self.shape[slowest] < max(self.shape) or rows <= promised // self.shape[slowest]:
                raise InputError(message)
            self.shape = (*self.shape[:-1], rows) if self._fortran else (rows, *self.shape[1:])
            self.warnings.append(message)

    def series(self, name: str) -> list[Series]:
        if self.dtype.hasobject:
            return []
        if not self.dtype.names:
            return self._split(name, self.dtype, None)
        fields = [field for field in self.dtype.names if not self.dtype[field].shape]
        return [each for field in fields for each in self._split(printable(field), self.dtype[field], field)]

    def _split(self, name: str, dtype: np.dtype, field: str | None) -> list[Series]:
        if dtype.kind in "iuf":
            return split_array(
                self._source, name, self.shape, lambda index: self.read(index, self.shape, field)
            )
        if dtype.kind in "mM" and len(self.shape) == 1:
            first = self.read((slice(0, 1),), self.shape, field)

            def seconds(start: int, stop: int) -> np.ndarray:
                return (self.read((slice(start, stop),), self.shape, field) - first) / np.timedelta64(1, "s")

            return [Series(name, self.shape[0], seconds, "s")]
        return []

    def read(
        self, index: tuple[int | slice, ...], shape: tuple[int, ...], field: str | None = None
    ) -> np.ndarray:
        strides = [
            math.prod(shape[:axis] if self._fortran else shape[axis + 1 :]) for axis in range(len(shape))
        ]
        axes = list(zip(index, strides, strict=True))
        rows, stride = next((at, stride) for at, stride in axes if isinstance(at, slice))
        first = sum(at * stride for at, stride in axes if isinstance(at, int))
        if (first, field) not in self._streams:
            self._streams[first, field] = self._opened.enter_context(self._open_stream())
        stream, size = self._streams[first, field], self.dtype.itemsize
        values = np.empty(rows.stop - rows.start, self.dtype[field] if field else self.dtype)
        piece = max(1, _PIECE_BYTES // (stride * size))
        for start in range(0, len(values), piece):
            count = min(piece, len(values) - start)
            stream.seek(self._offset + (first + (rows.start + start) * stride) * size)
            items = np.frombuffer(stream.read(((count - 1) * stride + 1) * size), self.dtype)[::stride]
            values[start : start + count] = items[field] if field else items
        return values
