"""The calibration file, and its way onto a meter.

A calibration maps a channel's name to {"gain_ppm": [...], "phase_urad": [...]}, as `Config.calibration` does.
"""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from pqfirmware.config import LAYOUTS, ORDERS
from pqmeter.errors import InputError, PqmeterError
from pqmeter.link.client import Client, after_restart
from pqmeter.recording.options import Calibration

FORMAT = "pqmeter-calibration"
VERSION = 1
LARGEST_FILE_BYTES = 1 << 20
LIMITS = {"gain_ppm": 900_000, "phase_urad": 3_141_593}


def from_responses(responses: dict[str, np.ndarray]) -> Calibration:
    """From each channel's complex ratio of measured to true, at orders 1 to 40."""
    return {
        name: {
            "gain_ppm": np.rint(1e6 * (np.abs(response) - 1)).astype(int).tolist(),
            "phase_urad": np.rint(1e6 * np.angle(response)).astype(int).tolist(),
        }
        for name, response in responses.items()
    }


def save(path: str | Path, calibration: Calibration, origin: dict[str, Any] | None = None) -> None:
    """Write a new file. `origin` tells people where the values came from, and is not read back."""
    content = {"format": FORMAT, "version": VERSION, "origin": origin or {}, "channels": calibration}
    text = json.dumps(content, indent=1) + "\n"
    try:
        file = open(path, "x", encoding="utf-8")  # noqa: SIM115
    except FileExistsError:
        raise InputError(f"{path} exists already: remove it, or choose another name") from None
    try:
        with file:
            file.write(text)
    except BaseException:
        Path(path).unlink()
        raise


def load(path: str | Path) -> Calibration:
    """Raises InputError if the file is not a calibration that this version can use."""
    try:
        with open(path, "rb") as file:
            content = json.loads(file.read(LARGEST_FILE_BYTES))
    except OSError as error:
        raise InputError(f"cannot read the calibration {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a calibration file; `pqmeter calibrate` makes one")
    version, channels = content.get("version"), content.get("channels")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{path} has version {version}, and this pqmeter reads up to {VERSION}: update pqmeter"
        )
    if version != VERSION or not isinstance(channels, dict) or not channels:
        raise InputError(f"{path} is damaged: it lacks its version or its channels")
    return {name: _checked(path, name, errors) for name, errors in channels.items()}


def _checked(path: str | Path, name: str, errors: object) -> dict[str, list[int]]:
    if name not in LAYOUTS["3u3i"]:
        raise InputError(f"{path} names the channel {name[:20]!r}; the channels are u1 to u3 and i1 to i3")
    checked = {}
    for key, limit in LIMITS.items():
        values = errors.get(key) if isinstance(errors, dict) else None
        if not (
            isinstance(values, list)
            and len(values) == ORDERS
            and all(type(value) is int and abs(value) <= limit for value in values)
        ):
            raise InputError(f"{path}: {key} of {name} must be {ORDERS} whole numbers within ±{limit}")
        checked[key] = values
    return checked


def install(port: str, calibration: Calibration) -> None:
    """Store a calibration in the settings of the meter on `port`. Its other channels keep theirs."""
    with ExitStack() as connection:
        meter = connection.enter_context(Client(port, timeout_s=30))
        had_time = meter.info()["time_s"] is not None
        for name, errors in calibration.items():
            setting = f"cal_{name} " + ",".join(map(str, errors["gain_ppm"] + errors["phase_urad"]))
            reply = meter.command("set " + setting)
            if setting not in reply:
                raise PqmeterError(f"the meter did not confirm the calibration of {name}: install it again")
            # A board that is short of memory restarts to apply a setting, and loses its clock.
            if any("restarts" in line for line in reply):
                connection.close()
                meter = connection.enter_context(after_restart(port))
                if had_time:
                    meter.set_clock()
