"""Readings and log rows as flat JSON objects, with the names of the log's CSV columns."""

import math
from datetime import UTC, datetime

from pqmeter.link.reading import best_neutral, is_confirmed
from pqmeter.publish.progress import Progress

_PHASE = {"rms_v": "urms_v", "thd_pct": "thd_u_pct", "pinst": "pinst"}
_LOAD = {"rms_a": "irms_a", "thd_pct": "thd_i_pct"} | {
    name: name for name in ("p_w", "q_var", "pf", "flicker_source", "flicker_share")
}
_ESTIMATES = ("rs_ohm", "rs_uncertainty_ohm", "ls_h", "ls_uncertainty_h")
_ENERGY = {"import_wh": "imported_wh", "export_wh": "exported_wh"}


def state(reading: dict, layout: str, progress: Progress) -> dict:
    """Has the same keys whatever the meter knows, because a dashboard's template fails on a missing one."""
    phase_count, load_count = int(layout[0]), int(layout[2])
    phases = reading["phases"] or [{}] * phase_count
    loads = [load for phase in phases for load in phase.get("loads", ())] or [{}] * load_count
    powers_w = [load.get("p_w") for load in loads]
    alarms = [alarm["text"] for alarm in reading.get("alarms", ())]
    values = {name: reading.get(name) for name in ("time_s", "frequency_hz", "event_count")}
    values |= {"p_w": None if None in powers_w else round(sum(powers_w), 3)}
    values |= {"flags": " ".join(reading.get("flags", ()))}
    values |= {"fault_count": len(reading["faults"]), "faults": "; ".join(reading["faults"])}
    # A meter that watches nothing, or whose firmware has no alarm, must not seem to say that all is well.
    unwatched = reading.get("unwatched", ())
    watches = "alarms" in reading and len(unwatched) < (4 if phase_count == 3 else 1)
    values |= {"alarm_count": len(alarms) if alarms or watches else None, "alarms": "; ".join(alarms)}
    values |= {"unwatched": "; ".join(unwatched)}
    values |= _energy("", reading, progress)
    for number, phase in enumerate(phases, 1):
        values |= {f"u{number}_{name}": phase.get(key) for name, key in _PHASE.items()}
        values[f"u{number}_pst"] = phase["pst"][-1] if phase.get("pst") else None
    for number, load in enumerate(loads, 1):
        values |= {f"i{number}_{name}": load.get(key) for name, key in _LOAD.items()}
        values |= _energy(f"i{number}_", load, progress)
    if phase_count == 3:
        values["unbalance_pct"] = reading["unbalance_pct"]
    # A chart shows a number without its caveats, so it gets none that rests on one change of load.
    impedances = [phase.get("impedance", {}) for phase in phases]
    return values | _supply([impedance if is_confirmed(impedance) else {} for impedance in impedances])


def _energy(prefix: str, counters: dict, progress: Progress) -> dict:
    return {
        prefix + name: progress.rising_wh(prefix + name, counters[key]) if key in counters else None
        for name, key in _ENERGY.items()
    }


def _supply(impedances: list[dict]) -> dict:
    values: dict = {}
    for number, impedance in enumerate(impedances, 1):
        loop = {} if impedance.get("path") == "phase" else impedance
        values |= {f"u{number}_{name}": loop.get(name) for name in (*_ESTIMATES, "short_circuit_a")}
        values[f"u{number}_impedance_limit"] = impedance.get("reason")
        if len(impedances) == 3:
            values |= {f"u{number}_phase_{name}": impedance.get(f"phase_{name}") for name in _ESTIMATES}
    if len(impedances) == 3:
        best = best_neutral(impedances)
        values |= {f"neutral_{name}": best.get(f"neutral_{name}") for name in _ESTIMATES}
    return values


def record(row: dict) -> dict:
    """A row of the log, without its empty cells."""
    values: dict = {name: _rounded(name, value) for name, value in row.items() if _is_known(value)}
    if "time_utc" in values:
        values["time_s"] = values["time_utc"]
        moment = datetime.fromtimestamp(values["time_s"], UTC)
        values["time_utc"] = moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return values


def _is_known(value: object) -> bool:
    return math.isfinite(value) if isinstance(value, float) else value is not None


def _rounded(name: str, value: object) -> object:
    if not isinstance(value, float):
        return value
    # Times and energies are exact. The rest were float32 in flash.
    return (
        round(value, 3) if name in ("time_utc", "uptime_s") or name.endswith("_wh") else float(f"{value:.7g}")
    )
