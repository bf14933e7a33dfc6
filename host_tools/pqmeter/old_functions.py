"""Released functions that nothing here calls any more, in terms of what replaced them. See old_names.py."""

from pqfirmware.modbus import registers as bank
from pqfirmware.modbus import vendor_model as model
from pqmeter.errors import InputError
from pqmeter.recording import mains
from pqmeter.recording.options import Options
from pqmeter.reference.arithmetic import Real
from pqmeter.reference.rls import Estimate

REFERENCE_R_OHM, REFERENCE_X_OHM = 0.4, 0.25
# The parts of a log record of version 1.
HEAD, ENERGY, SITE, EVENT_FIELDS, HARMONICS = "<2sHBBIIIHHf", "<8Q", "<BB3B6I", "<BB", "<24H"
UINT64 = (">Q", 8, 0xFFFFFFFFFFFFFFFF)
# From the start of model 64950.
VENDOR_PHASES, VENDOR_LOADS = model.FIRST_PHASE - model.START, model.FIRST_LOAD - model.START
VENDOR_SIZE = model.SECOND - model.START


def check_rate(rate_hz: float, options: Options, subject: str, advice: str = "") -> None:
    if rate_hz < mains.LOWEST_RATE_HZ:
        raise InputError(f"{subject}: {mains.too_slow(rate_hz)}{advice}")


def merged(old: Estimate, keep: Real, new: Estimate) -> Estimate:
    return old.updated(keep, new, 1)


def distance(a: Estimate, b: Estimate) -> Real:
    return a.distance(b, 0)


def _write(registers: memoryview, points: tuple, shift: int, values: dict) -> None:
    """The points of model 64950 alone."""
    for at in range(0, len(points), 3):
        if points[at + 1] < model.SECOND:
            model.write(registers, points[at : at + 3], shift - model.START, values)


def write_site(registers: memoryview, start: int, layout: str | None, flags: int, reading: dict) -> None:
    whole = memoryview(bytearray(2 * model.END))
    model.write_heads(whole, layout, flags if reading else None)
    model.write_pads(whole)
    registers[2 * start : 2 * start + 12] = whole[2 * model.START : 2 * model.START + 12]
    _write(registers, model.SITE, start, reading)


def write_impedance(registers: memoryview, start: int, impedance: dict) -> None:
    known = impedance if impedance.get("status") == "ok" else {"status": impedance.get("status")}
    _write(registers, model.IMPEDANCE, start - VENDOR_PHASES, known)


def write_phase(registers: memoryview, start: int, phase: dict) -> None:
    pst = phase["pst"][-1] if phase.get("pst") else None
    _write(registers, model.PHASE, start - VENDOR_PHASES, phase | {"pst": pst})


def write_flicker(registers: memoryview, start: int, flicker: dict) -> None:
    bank.put(registers, start + 1, bank.UINT16, (bank.PAD,))
    _write(registers, model.FLICKER, start - VENDOR_LOADS, flicker)


def write_load(registers: memoryview, start: int, load: dict) -> None:
    _write(registers, model.LOAD, start - VENDOR_LOADS, load)
