"""What makes the measurement an instrument: console, settings, clock and flash log.

Loaded code takes RAM, so what only a visitor needs is imported where it is used, and dropped afterwards.
"""

import sys

VISITING = (
    "console_commands",
    "console_status",
    "console_log",
    "log_reader",
    "log_version_1",
    "log_version_2",
    "console_capture",
    "thumb_base64",
    "console_site",
    "baseline_file",
    "settings",
    "setting_rules",
    "spelling",
    "units",
    "dates",
)
STREAMING = ("readings", "hints", "wire")


def unload(names: "tuple[str, ...]", resident: "tuple[str, ...]" = ()) -> None:
    """Forgets these modules of this package, but for the resident. Whatever still uses one keeps it alive."""
    for name in names:
        if name not in resident and sys.modules.pop(__name__ + "." + name, None) is not None:
            globals().pop(name, None)
