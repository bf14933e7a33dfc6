"""The .pqc file: a meter's ADC codes as read, its settings and gaps (docs/reference/formats.md)."""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pqfirmware.config import RATE_HZ, Config
from pqmeter.closable import Closable
from pqmeter.errors import InputError
from pqmeter.readers.table import printable

MAGIC = b"pqmeter-capture "
SUFFIX = ".pqc"
_VERSION = 1
_HEADER_LIMIT = 65536
_CHUNK = struct.Struct("<II")  # number of its first frame, frames in it
_CHUNK_FRAMES = RATE_HZ


class CaptureWriter(Closable):
    def __init__(self, file: BinaryIO, config: Config, start_time: datetime, meter: dict) -> None:
        header = {
            "rate_hz": RATE_HZ,
            "start_time": start_time.isoformat(),
            "meter": meter,
            "config": config.as_dict(),
        }
        self._file = file
        self._frame_bytes = 2 * len(config.channels)
        self._pending = bytearray()
        self._first_pending = 0
        self._write_checked(MAGIC + f"{_VERSION}\n{json.dumps(header)}\n".encode())

    def add(self, block: np.ndarray | int) -> None:
        """Append int16 frames, or that many lost frames."""
        if isinstance(block, int):
            self._flush(least_frames=1)
            self._first_pending += block
        else:
            self._pending += block.astype("<i2", casting="equiv").tobytes()
            self._flush(least_frames=_CHUNK_FRAMES)

    def close(self) -> None:
        self._flush(least_frames=1)
        self._write_checked(_CHUNK.pack(self._first_pending, 0))

    def _flush(self, least_frames: int) -> None:
        while (frames := min(len(self._pending) // self._frame_bytes, _CHUNK_FRAMES)) >= least_frames:
            size = frames * self._frame_bytes
            self._write_checked(_CHUNK.pack(self._first_pending, frames) + self._pending[:size])
            del self._pending[:size]
            self._first_pending += frames

    def _write_checked(self, content: bytes) -> None:
        self._file.write(content + _checksum(content))


@dataclass
class Capture:
    path: Path
    config: Config
    start_time: datetime
    meter: dict
    warnings: list[str]
    data_offset: int
    frame_count: int = 0
    lost_frames: int = 0

    def blocks(self) -> Iterator[np.ndarray | int]:
        """int16 arrays of shape (frames, channels); an int is that many lost frames."""
        try:
            yield from _blocks(self)
        except EOFError:
            return  # read_capture has put it among the warnings


def read_capture(path: str | Path) -> Capture:
    """Check the whole file, and return its header and the means to stream its frames."""
    capture = _read_header(Path(path))
    gaps = 0
    try:
        for block in _blocks(capture):
            if isinstance(block, int):
                gaps += 1
                capture.lost_frames += block
            else:
                capture.frame_count += len(block)
    except EOFError:
        end_s = (capture.frame_count + capture.lost_frames) / RATE_HZ
        capture.warnings.append(f"the capture is cut off after {end_s:.2f} s")
    if not capture.frame_count:
        raise InputError(f"{path}: the capture holds no samples")
    if gaps:
        capture.warnings.append(
            f"the capture has {gaps} gap{'s' * (gaps > 1)}, {capture.lost_frames / RATE_HZ:.3f} s in all"
        )
    return capture


def config_from(settings: dict) -> Config:
    """A Config from a file or a meter. Raises ValueError unless every number in it is usable."""
    try:
        config = Config(**settings)
        numbers = [*config.scales, *(config.impedance or ()), config.start_hz or 0, config.max_supply_ohm]
        numbers += [config.nominal_v, config.dip_pct, config.swell_pct, config.interruption_pct]
        numbers += [config.hysteresis_pct, config.rvc_pct]
        for errors in config.calibration.values():
            numbers += errors["gain_ppm"] + errors["phase_urad"]
        if not all(map(math.isfinite, numbers)):
            raise ValueError("a setting is not a finite number")
    except (TypeError, KeyError, AttributeError, OverflowError) as error:
        raise ValueError(f"the settings are malformed: {error}") from None
    return config


def _read_header(path: Path) -> Capture:
    with path.open("rb") as file:
        title = file.readline(len(MAGIC) + 10)
        version = title.removeprefix(MAGIC).strip()
        if not (title.startswith(MAGIC) and version.isdigit()):
            raise InputError(f"{path} is not a pqmeter capture")
        if int(version) > _VERSION:
            raise InputError(
                f"{path} is a capture of version {int(version)}, and this pqmeter reads up to {_VERSION}: "
                "update pqmeter"
            )
        line = file.readline(_HEADER_LIMIT)
        if file.read(4) != _checksum(title + line):
            raise InputError(f"{path}: the capture's header is damaged or cut off")
        try:
            header = json.loads(line)
            if header["rate_hz"] != RATE_HZ:
                raise ValueError(f"the rate must be {RATE_HZ}, not {header['rate_hz']!r}")
            start_time = datetime.fromisoformat(header["start_time"])
            return Capture(path, config_from(header["config"]), start_time, header["meter"], [], file.tell())
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise InputError(
                f"{path}: the capture's header cannot be used: {printable(str(error), 200)}"
            ) from None


def _blocks(capture: Capture) -> Iterator[np.ndarray | int]:
    """Raises EOFError if the file stops before its closing chunk."""
    channels = len(capture.config.channels)
    expected = 0
    with capture.path.open("rb") as file:
        file.seek(capture.data_offset)
        while True:
            head = _read(file, _CHUNK.size)
            first, frames = _CHUNK.unpack(head)
            intact = first >= expected and frames <= _CHUNK_FRAMES
            if intact:
                codes = _read(file, 2 * channels * frames)
                intact = _read(file, 4) == _checksum(head + codes)
            if not intact:
                raise InputError(f"{capture.path}: the capture is damaged after {expected / RATE_HZ:.2f} s")
            if first > expected:
                yield first - expected
            if not frames:
                return
            yield np.frombuffer(codes, "<i2").astype(np.int16).reshape(frames, channels)
            expected = first + frames


def _read(file: BinaryIO, size: int) -> bytes:
    content = file.read(size)
    if len(content) < size:
        raise EOFError
    return content


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
