"""The SunSpec register map, filled from the Meter only when a client reads it.

It lies at two of SunSpec's base addresses. At 40000 it ends after model 64950, as it always has, and at
50000 it goes on with model 64951.
"""

from .. import VERSION, quantities
from ..window import NO_ADC
from . import meter_model
from . import vendor_model as vendor
from .registers import PAD, UINT16, put

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BASE, _WHOLE_BASE = 40000, 50000
_COMMON = 2
_OPTIONS = _COMMON + 34
_UNIT = _COMMON + 66
_METER = _COMMON + 68
_END_MODEL = (0xFFFF, 0)
_SECOND_HEAD = (vendor.MODEL_ID + 1, vendor.END - vendor.SECOND - 2)


class SunSpecMap:
    def __init__(self, board_name: str, serial_number: str) -> None:
        self._registers = registers = memoryview(bytearray(2 * (vendor.END + 2)))
        _put_text(registers, 0, 2, "SunS")
        put(registers, _COMMON, UINT16, (1, 66))
        _put_text(registers, _COMMON + 2, 16, "pqmeter")
        _put_text(registers, _COMMON + 18, 16, board_name)
        _put_text(registers, _COMMON + 42, 8, VERSION)
        _put_text(registers, _COMMON + 50, 16, serial_number)
        put(registers, vendor.END, UINT16, _END_MODEL)
        vendor.write_pads(registers)
        self._blank_groups()
        self._inner = bytearray(vendor.END // 8 + 2)  # a bit for each register
        for offsets in (range(_METER + 3, vendor.START, 2), vendor.inner_registers()):
            for offset in offsets:
                self._inner[offset >> 3] |= 1 << (offset & 7)
        self._counts = (0, 0)  # of the phases and loads that hold values
        self._phase_count = 1
        self._reading_due = True
        self._estimates_due = 0  # bits 0 to 2: the phases; 3 to 5: the loads

    def holds(self, address: int, count: int) -> bool:
        if address >= _WHOLE_BASE:
            return address + count <= _WHOLE_BASE + vendor.END + 2
        return address >= _BASE and address + count <= _BASE + vendor.SECOND + 2

    def splits_value(self, address: int) -> bool:
        """Whether this register and the one before it hold parts of one value."""
        offset = address % 10000
        return self._inner[offset >> 3] >> (offset & 7) & 1 == 1

    def expire(self) -> None:
        """Have the next reads take new values from the meter."""
        self._reading_due = True
        self._estimates_due = 0x3F

    def read(self, address: int, count: int, unit: int, meter: "Any", live: bool) -> memoryview:
        """`meter` may be None. Unless it is `live`, only its layout is used."""
        registers = self._registers
        start = address % 10000
        end = start + count
        if start < _METER:
            put(registers, _UNIT, UINT16, (unit, PAD))
            _put_text(registers, _OPTIONS, 8, meter.config.layout if meter else "")
        if end > vendor.SECOND:
            put(registers, vendor.SECOND, UINT16, _END_MODEL if address < _WHOLE_BASE else _SECOND_HEAD)
        if end > _METER and self._reading_due:
            self._reading_due = False
            self._write_reading(meter, live)
        if end > vendor.FIRST_PHASE and self._estimates_due:
            self._write_estimates(start, end, meter if live and not meter.flags & NO_ADC else None)
        return registers[2 * start : 2 * end]

    def _write_reading(self, meter: "Any", live: bool) -> None:
        registers = self._registers
        if meter:
            self._phase_count = meter.config.phase_count
        reading = meter.reading(harmonics=False, estimates=False) if live else {}
        meter_model.write_blank(registers, _METER, self._phase_count)
        if reading:
            reading["alarms"] = meter.alarms
            _drop_clipped(reading)
            meter_model.write_reading(registers, _METER, reading)
        vendor.write_heads(registers, meter and meter.config.layout, meter.flags if reading else None)
        vendor.write(registers, vendor.SITE, 0, reading)
        phases = reading.get("phases", ())
        loads = [load for phase in phases for load in phase["loads"]]
        if self._counts != (len(phases), len(loads)):
            self._counts = len(phases), len(loads)
            self._blank_groups()
        for k, phase in enumerate(phases):
            phase["pst"] = phase["pst"][-1] if phase["pst"] else None
            vendor.write(registers, vendor.PHASE, k * vendor.PHASE_SIZE, phase)
        for k, load in enumerate(loads):
            vendor.write(registers, vendor.LOAD, k * vendor.LOAD_SIZE, load)

    def _blank_groups(self) -> None:
        for k in range(3):
            vendor.write(self._registers, vendor.PHASE + vendor.IMPEDANCE, k * vendor.PHASE_SIZE, {})
            vendor.write(self._registers, vendor.LOAD + vendor.FLICKER, k * vendor.LOAD_SIZE, {})

    def _write_estimates(self, start: int, end: int, meter: "Any") -> None:
        """The estimates cost the most, so only those that the read touches are worked out."""
        phase_count, load_count = self._counts
        for k in range(phase_count):
            shift = k * vendor.PHASE_SIZE
            for first in (vendor.FIRST_PHASE + shift, vendor.SECOND_PHASES + shift):
                if self._take_due(1 << k, start - first, end - first, vendor.PHASE_SIZE):
                    impedance = meter.chain.impedance(k) if meter and k < meter.config.phase_count else {}
                    if impedance.get("status") != "ok":
                        impedance = {"status": impedance.get("status")}
                    vendor.write(self._registers, vendor.IMPEDANCE, shift, impedance)
        for k in range(load_count):
            shift = k * vendor.LOAD_SIZE
            if self._take_due(
                8 << k, start - vendor.FIRST_LOAD - shift, end - vendor.FIRST_LOAD - shift, vendor.LOAD_SIZE
            ):
                flicker = meter.recent_verdict(k) if meter and k < meter.config.load_count else {}
                vendor.write(self._registers, vendor.FLICKER, shift, flicker)

    def _take_due(self, bit: int, start: int, end: int, size: int) -> bool:
        if not (self._estimates_due & bit and start < size and end > 0):
            return False
        self._estimates_due ^= bit
        return True


def _put_text(registers: memoryview, offset: int, size: int, text: str) -> None:
    registers[2 * offset : 2 * (offset + size)] = (text.encode() + bytes(2 * size))[: 2 * size]


def _drop_clipped(reading: dict) -> None:
    """A clipped channel reads too low, and few Modbus clients look at the flags."""
    clipped = reading["clipped_channels"]
    if not clipped:
        return
    load_number = 0
    for phase_number, phase in enumerate(reading["phases"], 1):
        voltage = quantities.OF_U * ("u%d" % phase_number in clipped)
        _drop(phase, quantities.PHASE_RULES, voltage)
        if voltage:
            phase["pinst"] = None
        for load in phase["loads"]:
            load_number += 1
            inputs = voltage | quantities.OF_I * ("i%d" % load_number in clipped)
            _drop(load, quantities.LOAD_RULES, inputs)
            _drop(reading, quantities.SITE_RULES, inputs)
            if inputs:
                load["s_va"] = None


def _drop(values: dict, rules: tuple, inputs: int) -> None:
    for key, rule in rules:
        if rule & inputs:
            values[key] = None
