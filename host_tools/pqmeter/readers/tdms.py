"""National Instruments' TDMS, through npTDMS."""

import io
import logging
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from pqmeter.errors import InputError

from .labels import COUNTER, TIME, label_of
from .spool import Spool
from .table import (
    CHUNK_ROWS,
    HEAD_ROWS,
    Column,
    Progress,
    Table,
    check_column_count,
    damage_named,
    preview_rows,
)

MAX_CHUNK_BYTES = 1 << 30
_TIMING = ("wf_increment", "wf_start_offset", "wf_start_time")
_EARLIEST, _LATEST = np.datetime64("1905"), np.datetime64("9000")


class _LimitedFile(io.BufferedReader):
    """npTDMS reads what was written in one go as one piece, however large."""

    def readinto(self, buffer: Any) -> int:
        if memoryview(buffer).nbytes > MAX_CHUNK_BYTES:
            raise InputError(
                f"{self.name}: a channel was written in one piece of more than the limit of "
                f"{MAX_CHUNK_BYTES >> 20} MB; write it in several segments"
            )
        return super().readinto(buffer)


def read(path: Path, source: str) -> list[Table]:
    # It would print its own warning about a cut-off file.
    log_manager.set_level(logging.CRITICAL)
    with ExitStack() as unless_opened:
        stream = unless_opened.enter_context(_LimitedFile(io.FileIO(path)))
        file = TdmsFile.open(stream)
        weakref.finalize(file, unless_opened.pop_all().close)
    channels = [each for group in file.groups() for each in group.channels()]
    channels = [each for each in channels if len(each) and each.dtype.kind in "iufM"]
    if not channels:
        raise InputError(f"{source}: holds no channel of numbers")
    check_column_count(source, len(channels))
    names = [channel.name for channel in channels]
    alike: dict[tuple, list[tuple[Column, Any]]] = {}
    for number, channel in enumerate(channels, 1):
        name = channel.name if names.count(channel.name) == 1 else f"{channel.group_name}/{channel.name}"
        unit = channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription", "")
        column = Column(name, number, "s" if channel.dtype.kind == "M" else str(unit))
        timing = [str(channel.properties.get(key)) for key in _TIMING]
        alike.setdefault((channel.group_name, len(channel), *timing), []).append((column, channel))
    tables: list[Table] = [_Channels(source, file, members) for members in alike.values()]
    if file.file_status.incomplete_final_segment:
        for table in tables:
            table.warnings.append(f"{source} is cut off in its last segment")
    return tables


class _Channels(Table):
    def __init__(self, source: str, file: TdmsFile, members: list[tuple[Column, Any]]) -> None:
        self._file = file
        self._channels = [channel for _, channel in members]
        self._spools: dict[int, Spool] = {}
        super().__init__(source, "TDMS", [column for column, _ in members], len(self._channels[0]))
        properties = self._channels[0].properties
        # LabVIEW writes an increment of 1 when it has none.
        if 0 < float(properties.get("wf_increment", 1)) < 1:
            self.rate_hz = 1 / float(properties["wf_increment"])
            self.first_row_s = float(properties.get("wf_start_offset", 0))
        stamps = [channel for channel in self._channels if channel.dtype.kind == "M"]
        self._zero = stamps[0][0] if stamps else properties.get("wf_start_time")
        if isinstance(self._zero, np.datetime64) and _EARLIEST < self._zero < _LATEST:
            self.time_zero = self._zero.astype("M8[us]").item().replace(tzinfo=UTC)

    def head(self, index: int) -> np.ndarray:
        with damage_named(self.source):
            return self._numbers(self._channels[index].read_data(0, HEAD_ROWS)).copy()

    def preview(self, indexes: Sequence[int]) -> np.ndarray:
        rows = preview_rows(len(indexes))
        with damage_named(self.source):
            return np.array([self._numbers(self._channels[at].read_data(0, rows)) for at in indexes], float)

    def load(self, indexes: Sequence[int], progress: Progress) -> None:
        done = 0
        for index in indexes:
            precise = label_of(self.columns[index]).quantity in (TIME, COUNTER, None)
            spool = self._spools[index] = Spool(np.float64 if precise else np.float32)
            with damage_named(self.source):
                for chunk in self._channels[index].data_chunks():
                    values = chunk[:]
                    for start in range(0, len(values), CHUNK_ROWS):
                        spool.append(self._numbers(values[start : start + CHUNK_ROWS]))
                    done += len(values)
                    progress(done / (self.rows * len(indexes)))
                    del chunk, values

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        return self._spools[index].read(start, stop)

    def _numbers(self, values: np.ndarray) -> np.ndarray:
        return (values - self._zero) / np.timedelta64(1, "s") if values.dtype.kind == "M" else values
