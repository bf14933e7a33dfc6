"""Compares two runs' records by bit pattern, with no tolerance."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from pqfirmware.config import RATE_HZ

_DIFFERENCES_KEPT = 10
_ABSENT = object()
_bits = struct.Struct(">d").pack  # widening a float32 keeps every bit of it


class Difference(NamedTuple):
    where: str
    expected: str
    actual: str

    def __str__(self) -> str:
        return f"{self.where}: expected {self.expected}, got {self.actual}"


@dataclass
class Comparison:
    values_compared: int = 0
    mismatches: int = 0
    first: list[Difference] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        counts = {"values_compared": self.values_compared, "mismatches": self.mismatches}
        return counts | {"first_mismatches": [difference._asdict() for difference in self.first]}

    def _add(self, expected: Any, actual: Any, where: str) -> None:
        expected, actual = _plain(expected), _plain(actual)
        if isinstance(expected, dict) and isinstance(actual, dict):
            for key in expected | actual:
                self._add(expected.get(key, _ABSENT), actual.get(key, _ABSENT), f"{where}.{key}")
        elif isinstance(expected, list) and isinstance(actual, list):
            for index, pair in enumerate(zip_longest(expected, actual, fillvalue=_ABSENT)):
                self._add(*pair, f"{where}[{index}]")
        else:
            self.values_compared += 1
            if not _identical(expected, actual):
                self.mismatches += 1
                if len(self.first) < _DIFFERENCES_KEPT:
                    self.first.append(Difference(where, _describe(expected), _describe(actual)))


def compare(expected: Iterable[dict], actual: Iterable[dict]) -> Comparison:
    """Walk both streams in step. A record, key or item that only one side has is a mismatch."""
    comparison = Comparison()
    for index, (left, right) in enumerate(zip_longest(expected, actual, fillvalue=_ABSENT)):
        comparison._add(left, right, _name(index, left if isinstance(left, dict) else right))
    return comparison


def _name(index: int, record: Any) -> str:
    frame = record.get("start_frame", record.get("frame"))
    when = "" if frame is None else f" at {frame / RATE_HZ:.2f} s"
    return f"record {index + 1}{when}: {record.get('type', '')}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def _identical(expected: Any, actual: Any) -> bool:
    if type(expected) is not type(actual):
        return False
    return _bits(expected) == _bits(actual) if isinstance(expected, float) else expected == actual


def _describe(value: Any) -> str:
    if value is _ABSENT:
        return "nothing"
    if isinstance(value, dict | list):
        return f"a {type(value).__name__} of {len(value)}"
    return f"{value!r} (0x{_bits(value).hex()})" if isinstance(value, float) else repr(value)
