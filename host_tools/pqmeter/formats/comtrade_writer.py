"""Writes COMTRADE (IEEE C37.111-1999): a .cfg file, and a binary .dat file beside it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pqmeter.formats.output_file import drafts

MISSING = -32768
LARGEST_CODE = 32767


@dataclass(frozen=True)
class Heading:
    station: str
    device: str
    scales: dict[str, float]  # volts or amperes for each code, by channel: u1 to i3
    mains_hz: float
    start: datetime
    trigger: datetime
    rate_hz: float  # 0 if the samples are not evenly spaced
    tick_us: int = 1  # the unit of the time stamps, which have 32 bits


def write(path: Path, heading: Heading, blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
    """`path` is the .cfg file. A block is seconds from the start, and a row of int16 codes for each."""
    row_type = np.dtype([("number", "<u4"), ("ticks", "<u4"), ("codes", "<i2", (len(heading.scales),))])
    with drafts(path.parent, path) as folder:
        count = 0
        with (folder / "dat").open("wb") as file:
            for times_s, codes in blocks:
                rows = np.empty(len(codes), row_type)
                rows["number"] = np.arange(count, count + len(codes)) + 1
                rows["ticks"], rows["codes"] = np.rint(times_s * 1e6 / heading.tick_us), codes
                file.write(rows.tobytes())
                count += len(codes)
        (folder / "cfg").write_bytes("".join(f"{line}\r\n" for line in _lines(heading, count)).encode())
        (folder / "dat").replace(path.with_suffix(".dat"))
        (folder / "cfg").replace(path)


def _lines(heading: Heading, count: int) -> Iterable[str]:
    yield f"{_field(heading.station)},{_field(heading.device)},1999"
    yield f"{len(heading.scales)},{len(heading.scales)}A,0D"
    three_phases = "u3" in heading.scales
    for number, (name, scale) in enumerate(heading.scales.items(), 1):
        phase = "ABC"[int(name[1]) - 1] if three_phases else "A"
        unit = "V" if name[0] == "u" else "A"
        yield f"{number},{name},{phase},,{unit},{scale:.9g},0,0,{-LARGEST_CODE},{LARGEST_CODE},1,1,P"
    yield f"{heading.mains_hz:g}"
    yield "1" if heading.rate_hz else "0"
    yield f"{heading.rate_hz:.9g},{count}"
    for time in (heading.start, heading.trigger):
        yield f"{time.astimezone(UTC):%d/%m/%Y,%H:%M:%S.%f}"
    yield "BINARY"
    yield str(heading.tick_us)


def _field(text: str) -> str:
    """The format has no quoting, and takes 64 characters of ASCII."""
    return re.sub(r"[^ -~]|,", " ", text)[:64]
