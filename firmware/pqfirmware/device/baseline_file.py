"""Keeps the resistance alarm's baselines and standing alarms across restarts."""

from binascii import crc32

from ..findings.resistance_alarm import LOOP, WATCHED
from . import files, wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..config import Config
    from ..findings.resistance_alarm import ResistanceAlarm

FORMAT_VERSION = 2
_NAME = "baseline.json"
_MAX_BYTES = 1024
_ROWS = ("baseline_ohm", "uncertainty_ohm", "alarm_ohm", "xs_ohm", "in_step_rs_ohm", "in_step_xs_ohm")


def sensors_mark(config: "Config") -> str:
    """Stands for all that scales a resistance. Nothing tells a new sensor from a corrected ratio."""
    crc = crc32(config.layout.encode())
    for name, scale in zip(config.channels, config.scales):
        crc = crc32(("%.4e" % scale).encode(), crc)
        errors = config.calibration.get(name)
        for number in errors["gain_ppm"] + errors["phase_urad"] if errors else ():
            crc = crc32(("%d," % number).encode(), crc)
    return "%08x" % crc


def load(alarm: "ResistanceAlarm", folder: str, config: "Config") -> "str | None":
    """Returns why the baseline starts anew, if there was one."""
    try:
        if _NAME not in files.names_in(folder):
            return None
        stored = wire.parse_json(files.read(folder + "/" + _NAME, 0, _MAX_BYTES)) or {}
        if stored["version"] > FORMAT_VERSION:
            alarm.problem = (
                "no resistance alarm: its baseline is from a newer firmware; `baseline accept` replaces it"
            )
            alarm.locked = True
            return None
        if stored["sensors"] != sensors_mark(config):
            return "it was taken with other ratios"
        rows = _ROWS[:3] if stored["version"] == 1 else _ROWS
        ohms = [float(stored[row][index]) for row in rows for index in range(WATCHED)]
    except OSError:
        return "its file cannot be read"
    except (KeyError, IndexError, TypeError, ValueError):
        return "its file is damaged"
    for index, ohm in enumerate(ohms):
        if config.phase_count == 1 or index % WATCHED != LOOP:  # version 1 had loops on four wires too
            alarm.ohms[index] = ohm
    return None


def start_anew(alarm: "ResistanceAlarm", why: str) -> None:
    """The next estimates become the baseline."""
    alarm.clear(why)
    alarm.unsaved |= any(alarm.ohms) or alarm.locked
    alarm.locked = False
    for index in range(len(alarm.ohms)):
        alarm.ohms[index] = 0


def _fields(alarm: "ResistanceAlarm", config: "Config") -> dict:
    fields: dict = {"version": FORMAT_VERSION, "sensors": sensors_mark(config)}
    for number, row in enumerate(_ROWS):
        fields[row] = list(alarm.ohms[number * WATCHED : (number + 1) * WATCHED])
    return fields


def save(alarm: "ResistanceAlarm", folder: str, config: "Config") -> "Iterator[None]":
    """A file job (see files.py). A failure is left in the alarm's `problem`."""
    try:
        data = yield from wire.json_bytes(_fields(alarm, config))
        yield from files.replace(folder + "/" + _NAME, data)
        alarm.problem = None
    except MemoryError:
        alarm.unsaved = True
    except OSError as error:
        alarm.problem = "the resistance baseline is not saved: " + files.cause_of(error)
