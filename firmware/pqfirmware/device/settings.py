"""The installation's settings: their file, and the Config that they stand for.

Values are kept as text, so that they read back the same on a float32 board. Units are taken out first.
"""

import gc

from ..config import LAYOUTS, Config
from . import files, wire
from .setting_rules import allowed_for, is_key, parse, rule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

FORMAT_VERSION = 1
_FILES = ("settings.json", "settings.bak")
_MAX_FILE_BYTES = 8192
_SAVE_TRIES = 10


class Settings:
    """`problem` says what is wrong with the files, and is None when both are sound."""

    def __init__(
        self, folder: str, defaults: "dict[str, str] | None" = None, layouts: "tuple[str, ...] | None" = None
    ) -> None:
        self._folder = folder
        self._defaults = defaults or {}
        self._layouts = layouts or tuple(LAYOUTS)
        self._texts: dict[str, str] = {}
        self._from_newer_firmware = False
        self.problem: str | None = None
        self.short_of_memory = False  # the last save failed for that, and a later one may not
        self._load()

    def default(self, key: str) -> str:
        return self._defaults.get(key, rule(key)[0])

    def text(self, key: str) -> str:
        return self._texts[key] if key in self._texts and is_key(key) else self.default(key)

    def __getitem__(self, key: str) -> "Any":
        return parse(key, self.text(key))

    def set(self, key: str, text: str) -> bool:
        """Returns whether there is anything to save. A ValueError names what is allowed."""
        if self._from_newer_firmware:
            raise ValueError(self.problem)
        text = self.default(key) if text == "default" else self._without_units(key, text)
        before = self._texts
        self._texts = dict(before)
        self._texts[key] = text
        try:
            self._check(key)
            # Not a part of `_check`: an earlier release took such a value, and its file must still open.
            if key == "impedance":
                self._checked_impedance()
        except (ValueError, MemoryError):
            self._texts = before
            raise
        return self._texts != before or self.problem is not None

    def _checked_impedance(self) -> "list[float] | None":
        impedance = self["impedance"]
        if impedance:
            files.preload("device.units")
            from .units import check_supply

            check_supply(impedance, self["mains_hz"], self["nominal_v"], self["max_supply_ohm"] or 0)
        return impedance

    def _without_units(self, key: str, text: str) -> str:
        if is_key(key) and (key == "impedance" or key.endswith("_ratio")):
            try:
                parse(key, text)
            except ValueError:
                files.preload("device.units")
                from . import units

                if key == "impedance":
                    return units.impedance(text, self["mains_hz"])
                return units.ratio(text, "a" if key[0] == "i" else "v")
        return text.rstrip("% ") if key.endswith("_pct") else text

    def _check(self, key: str) -> None:
        allowed = allowed_for(key)
        try:
            value = self[key]
        except ValueError:
            raise ValueError("%s must be %s" % (key, allowed))
        if key == "layout" and value not in self._layouts:
            raise ValueError("layout must be one of %s on this board" % ", ".join(self._layouts))
        if key in ("dip_pct", "swell_pct", "hysteresis_pct"):
            room_pct = min(100 - self["dip_pct"], self["swell_pct"] - 100)
            if self["hysteresis_pct"] > room_pct:
                raise ValueError("dip_pct and swell_pct must lie at least hysteresis_pct away from 100")

    def config(self) -> Config:
        channels = LAYOUTS[self["layout"]]
        volts_per_code = self["adc_range_v"] / 32768
        signs = {"normal": volts_per_code, "reversed": -volts_per_code}
        same_name = "layout mains_hz nominal_v max_supply_ohm"
        same_name += " dip_pct swell_pct interruption_pct hysteresis_pct rvc_pct"
        try:
            impedance = self._checked_impedance()
        except ValueError:  # it would put all flicker and every dip down to the site
            impedance = []
        return Config(
            impedance=impedance,
            scales=[self[name + "_ratio"] * signs[self[name + "_polarity"]] for name in channels],
            calibration={
                name: self["cal_" + name] for name in channels if self.text("cal_" + name) != "none"
            },
            lamp_v=None if self["lamp_v"] == "auto" else self["lamp_v"],
            **{key: self[key] for key in same_name.split()},
        )

    def save(self) -> "Iterator[None]":
        """A file job (see files.py). A failure is left in `problem`."""
        self.short_of_memory = False
        try:
            for _ in range(_SAVE_TRIES):
                try:
                    yield from self._write()
                    self.problem = None
                    return
                except MemoryError:  # a busy heap may have room in one piece a turn later
                    gc.collect()
                    yield
            self.short_of_memory = True
            self.problem = "the settings are in use but not yet saved: out of memory; the meter tries again"
        except OSError as error:
            self.problem = "the settings are in use but not safely saved: " + files.cause_of(error)

    def _write(self) -> "Iterator[None]":
        data = yield from wire.json_bytes({"version": FORMAT_VERSION, "settings": self._texts})
        files.names_in(self._folder)
        for name in _FILES:
            yield from files.replace(self._folder + "/" + name, data)

    def _load(self) -> None:
        try:
            present = files.names_in(self._folder)
        except OSError as error:
            self.problem = "cannot read the settings (%s); using the defaults" % files.cause_of(error)
            return
        if _FILES[0] not in present and _FILES[1] not in present:
            return
        main, backup = _FILES
        if self._read(main):
            if backup in present and not self.problem and self._stored(backup) is None:
                self.problem = "the backup of the settings is damaged; any `set` writes it anew"
        elif not self._read(backup):
            self._texts = {}
            self.problem = "the settings file and its backup are damaged; using the defaults"
        elif not self.problem:
            self.problem = "the settings file is damaged; using the last good settings from its backup"

    def _stored(self, name: str) -> "dict | None":
        path = self._folder + "/" + name
        try:
            return wire.parse_json(files.read(path, 0, min(files.size_of(path), _MAX_FILE_BYTES)))
        except OSError:
            return None

    def _read(self, name: str) -> bool:
        stored = self._stored(name)
        if stored is None:
            return False
        try:
            if stored["version"] > FORMAT_VERSION:
                self._from_newer_firmware = True
                self._texts = {}
                self.problem = (
                    "the settings are from a newer firmware (format %d); using the defaults. "
                    "Update the firmware, or delete %s/settings.*" % (stored["version"], self._folder)
                )
                return True
            # Keys that a later release added stay in the file.
            self._texts = dict(stored["settings"])
            for key in self._texts:
                if is_key(key):
                    self._check(key)
        except (ValueError, KeyError, TypeError, AttributeError):
            return False
        return True
