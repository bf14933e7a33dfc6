"""Tables from named arrays, as .npy, .npz and .mat files hold them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pqmeter.errors import InputError

from .labels import label_of
from .table import Column, Table, check_column_count, damage_named

_RATE_NAME = re.compile(r"(fs|sr|rate|sampl(e|ing)(rate|frequency|freq))(hz)?")
_INTERVAL_NAME = re.compile(r"dt|ts|tinterval|sampl(e|ing)(time|interval|period)|timestep")

Read = Callable[[int, int], np.ndarray]


@dataclass(frozen=True)
class Series:
    name: str
    rows: int
    read: Read
    unit: str = ""


class SeriesTable(Table):
    def __init__(self, source: str, format_name: str, numbered: Sequence[tuple[int, Series]]) -> None:
        columns = [Column(series.name, number, series.unit) for number, series in numbered]
        super().__init__(source, format_name, columns, numbered[0][1].rows)
        self._series = [series for _, series in numbered]

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        with damage_named(self.source):
            return self._series[index].read(start, stop)


def split_array(
    source: str, name: str, shape: tuple[int, ...], read: Callable[[tuple[int | slice, ...]], np.ndarray]
) -> list[Series]:
    """A series for each channel of an array whose longer axis is time. `read` takes an index into it."""
    long_axes = sorted((axis for axis, size in enumerate(shape) if size > 1), key=lambda axis: -shape[axis])
    if not 1 <= len(long_axes) <= 2 or 0 in shape:
        return []
    count = shape[long_axes[1]] if len(long_axes) == 2 else 1
    check_column_count(source, count)

    def reader(channel: int) -> Read:
        return lambda start, stop: read(
            tuple(
                slice(start, stop) if axis == long_axes[0] else channel if size > 1 else 0
                for axis, size in enumerate(shape)
            )
        )

    # The columns of `u` are u1, u2, u3. Those of an array called `data` say no more than no name does.
    telling = label_of(Column(name, 0)).quantity is not None
    numbered = [f"{name}{k + 1}" if telling else f"{name}({k + 1})" for k in range(count)]
    names = [name] if count == 1 else numbered
    return [Series(each if name else "", shape[long_axes[0]], reader(k)) for k, each in enumerate(names)]


def tables_of(source: str, format_name: str, series: list[Series], scalars: dict[str, float]) -> list[Table]:
    """One table for each length. A scalar such as `fs` or `dt` gives the rate."""
    if not series:
        raise InputError(f"{source}: holds no array of real numbers with one or two axes")
    check_column_count(source, len(series))
    by_length: dict[int, list[tuple[int, Series]]] = {}
    for number, each in enumerate(series, 1):
        by_length.setdefault(each.rows, []).append((number, each))
    tables: list[Table] = [SeriesTable(source, format_name, numbered) for numbered in by_length.values()]
    for name, value in scalars.items():
        key = re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())
        is_rate = _RATE_NAME.fullmatch(key)
        if 0 < value < np.inf and (is_rate or _INTERVAL_NAME.fullmatch(key)):
            for table in tables:
                table.rate_hz = value if is_rate else table.rate_hz or 1 / value
    return tables
