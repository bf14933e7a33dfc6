"""The SunSpec register map, filled from the Meter only when a client reads it."""

from .. import VERSION
from ..meter import flicker_verdict
from ..window import NO_ADC
from . import meter_model, vendor_model
from .registers import PAD, UINT16, put

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BASE = 40000
_COMMON = 2
_OPTIONS = _COMMON + 34
_UNIT = _COMMON + 66
_METER = _COMMON + 68
_VENDOR = _METER + meter_model.SIZE
_END = _VENDOR + vendor_model.SIZE
_SIZE = _END + 2

_PHASES = tuple(_VENDOR + vendor_model.PHASES + k * vendor_model.PHASE_SIZE for k in range(3))
_LOADS = tuple(_VENDOR + vendor_model.LOADS + k * vendor_model.LOAD_SIZE for k in range(3))

_OF_VOLTAGE = ("urms_v", "thd_u_pct", "u1_re_v", "pinst")
_OF_CURRENT = ("irms_a", "thd_i_pct")
_OF_BOTH = ("p_w", "q_var", "s_va", "pw_w", "pr_w", "pa_w")


class SunSpecMap:
    def __init__(self, board_name: str, serial_number: str) -> None:
        self._registers = registers = memoryview(bytearray(2 * _SIZE))
        _put_text(registers, 0, 2, "SunS")
        put(registers, _COMMON, UINT16, (1, 66))
        _put_text(registers, _COMMON + 2, 16, "pqmeter")
        _put_text(registers, _COMMON + 18, 16, board_name)
        _put_text(registers, _COMMON + 42, 8, VERSION)
        _put_text(registers, _COMMON + 50, 16, serial_number)
        put(registers, _END, UINT16, (0xFFFF, 0))
        self._blank_groups()
        self._counts = (0, 0)  # of the phases and loads that hold values
        self._phase_count = 1
        self._reading_due = True
        self._estimates_due = 0  # bits 0 to 2: the phases; 3 to 5: the loads

    def holds(self, address: int, count: int) -> bool:
        return address >= _BASE and address + count <= _BASE + _SIZE

    def expire(self) -> None:
        """Have the next reads take new values from the meter."""
        self._reading_due = True
        self._estimates_due = 0x3F

    def read(self, address: int, count: int, unit: int, meter: "Any", live: bool) -> memoryview:
        """`meter` may be None. Unless it is `live`, only its layout is used."""
        registers = self._registers
        start = address - _BASE
        end = start + count
        if start < _METER:
            put(registers, _UNIT, UINT16, (unit, PAD))
            _put_text(registers, _OPTIONS, 8, meter.config.layout if meter else "")
        if end > _METER and self._reading_due:
            self._reading_due = False
            self._write_reading(meter, live)
        if end > _PHASES[0] and self._estimates_due:
            self._write_estimates(start, end, meter if live and not meter.flags & NO_ADC else None)
        return registers[2 * start : 2 * end]

    def _write_reading(self, meter: "Any", live: bool) -> None:
        registers = self._registers
        layout, flags = None, 0
        if meter:
            layout, flags = meter.config.layout, meter.flags
            self._phase_count = meter.config.phase_count
        reading = meter.reading(harmonics=False, estimates=False) if live else {}
        meter_model.write_blank(registers, _METER, self._phase_count)
        if reading:
            _drop_clipped(reading)
            meter_model.write_reading(registers, _METER, reading)
        vendor_model.write_site(registers, _VENDOR, layout, flags, reading)
        phases = reading.get("phases", ())
        loads = [load for phase in phases for load in phase["loads"]]
        if self._counts != (len(phases), len(loads)):
            self._counts = len(phases), len(loads)
            self._blank_groups()
        for k, phase in enumerate(phases):
            vendor_model.write_phase(registers, _PHASES[k], phase)
        for k, load in enumerate(loads):
            vendor_model.write_load(registers, _LOADS[k], load)

    def _blank_groups(self) -> None:
        for k in range(3):
            vendor_model.write_phase(self._registers, _PHASES[k], {})
            vendor_model.write_impedance(self._registers, _PHASES[k], {})
            vendor_model.write_load(self._registers, _LOADS[k], {})
            vendor_model.write_flicker(self._registers, _LOADS[k], {})

    def _write_estimates(self, start: int, end: int, meter: "Any") -> None:
        """The estimates cost the most, so only those that the read touches are worked out."""
        phase_count, load_count = self._counts
        for k in range(phase_count):
            if self._take_due(1 << k, start - _PHASES[k], end - _PHASES[k], vendor_model.PHASE_SIZE):
                impedance = meter.chain.impedance(k) if meter and k < meter.config.phase_count else {}
                vendor_model.write_impedance(self._registers, _PHASES[k], impedance)
        for k in range(load_count):
            if self._take_due(8 << k, start - _LOADS[k], end - _LOADS[k], vendor_model.LOAD_SIZE):
                flicker = flicker_verdict(meter.chain, k) if meter and k < meter.config.load_count else {}
                vendor_model.write_flicker(self._registers, _LOADS[k], flicker)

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
        voltage = "u%d" % phase_number in clipped
        if voltage:
            _drop(phase, _OF_VOLTAGE)
            _drop(reading, ("unbalance_pct", "zero_unbalance_pct"))
        for load in phase["loads"]:
            load_number += 1
            if "i%d" % load_number in clipped:
                _drop(load, _OF_CURRENT + _OF_BOTH)
            elif voltage:
                _drop(load, _OF_BOTH)


def _drop(values: dict, keys: tuple) -> None:
    for key in keys:
        values[key] = None
