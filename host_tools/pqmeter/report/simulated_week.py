"""A week at a house with solar panels on a weak rural feeder, for `pqmeter demo --report`.

A week of waveforms would take too long. The ten-minute values are calculated from the circuit, and the
meter's model measures only the impedance, once a day, and the dips.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd

from pqfirmware import VERSION
from pqfirmware.config import RATE_HZ
from pqmeter import grid, meterlog
from pqmeter.analysis import analyze_recording
from pqmeter.formats import traces
from pqmeter.grid import streets
from pqmeter.recording import Recording, from_arrays
from pqmeter.report.from_log import survey_log
from pqmeter.report.from_recording import survey_recording
from pqmeter.report.survey import Particulars, Survey

START = datetime(2026, 6, 1, tzinfo=timezone(timedelta(hours=2), "CEST"))
NETWORK = streets.Distribution(streets.Feeder(0.26, 0.45e-3, 0.07, 0.06e-3, neighbours_s=0.01), 0.65, 0.6)
_PARTICULARS = Particulars(
    site="A simulated house with 9 kW of solar panels",
    author="pqmeter demo",
    zone=START.tzinfo or UTC,
    simulated="The ten-minute values are calculated from a model of a street. The impedance and the dips "
    "were measured by the meter's own methods, on simulated waveforms.",
)
_DAYS, _PER_DAY, _INTERVAL_S = 7, 144, 600
_SUNSHINE = (0.95, 1.0, 0.45, 0.9, 0.7, 1.0, 0.98)
_OUTAGE = range(4 * _PER_DAY + 20, 4 * _PER_DAY + 23)  # intervals
_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]
_SPECTRUM_PCT = {3: 0.9, 5: 2.6, 7: 1.5, 9: 0.35, 11: 0.6, 13: 0.35}
_COMPRESSOR_VA = 1300 + 850j
_PST_1_STEP = 0.0145  # IEC 61000-4-15, at seven changes a minute
# Hours into the week, and faults in the network: seconds, level, phases.
_DIPS = (
    (31.71, 0.12, 0.62, (1,)),
    (64.37, 0.08, 0.84, (0, 1, 2)),
    (65.04, 0.42, 0.35, (0, 2)),
    (65.06, 0.9, 0.0, (0, 1, 2)),
    (139.52, 0.26, 0.76, (2,)),
)
_DIP_AT_S = 1.0


def survey_week() -> Survey:
    rows = _intervals()
    rows += _swells(rows)
    for dip in _DIPS:
        rows += _events(rows, 3600 * dip[0], survey_recording(_recording(_street(0, dip), 2.5)))
    rows = [row for index, row in enumerate(rows) if index not in _OUTAGE]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        meterlog.write_csv(path, [*rows, *_notes()])
        survey = survey_log(path, particulars=_PARTICULARS)
    return replace(survey, equipment={"Meter": "none"}, files=[], provenance=[])


def _street(seed: int, dip: tuple | None = None) -> streets.Street:
    street = streets.street("single-phase", 5 * seed)  # every fifth is at 230 V and 50 Hz
    supply = replace(street.supply, nominal_v=238.0, events=(grid.Dip(_DIP_AT_S, *dip[1:]),) if dip else ())
    loads = tuple(
        grid.Passive(1500, channel=phase, schedule=grid.Switching(2.0, 3 * seed + phase, 0.8))
        for phase in range(3)
    )
    steady = tuple(grid.Passive(900, 200, channel=phase) for phase in range(3))
    front_end = grid.FrontEnd(noise_lsb=1.0)
    return streets.Street(supply, steady if dip else steady + loads, "3u3i", front_end, NETWORK)


def _recording(street: streets.Street, seconds: float) -> Recording:
    return from_arrays(*street.waveforms(seconds), RATE_HZ, mains=50, nominal=230)


def _stamp(t_s: float) -> dict:
    back_s = _OUTAGE.stop * _INTERVAL_S
    boot, uptime_s = (1, t_s) if t_s < back_s else (2, t_s - back_s)
    return {"clock": "set", "boot": boot, "uptime_s": uptime_s, "time_utc": START.timestamp() + t_s}


def _intervals() -> list[dict]:
    columns = _columns(np.random.default_rng(1))
    fixed = {"record": "interval", "record_version": 2, "duration_s": float(_INTERVAL_S), "flags": ""}
    fixed |= {"layout": "3u3i", "mains_hz": 50, "nominal_v": 230.0, "events_dropped": 0}
    fixed |= {"frequency_count": 60, "frequency_outside_1pct": 0, "frequency_outside_wide": 0}
    estimates = [dict(_estimates(day)) for day in range(_DAYS)]
    rows = [{key: x[k].item() for key, x in columns.items()} for k in range(_DAYS * _PER_DAY)]
    return [fixed | _stamp(k * _INTERVAL_S) | estimates[k // _PER_DAY] | row for k, row in enumerate(rows)]


def _estimates(day: int) -> Iterator[tuple[str, object]]:
    analysis = analyze_recording(_recording(_street(day), 10))
    for number, phase in enumerate(analysis.phases, 1):
        for key, value in asdict(phase.impedance).items():
            yield f"u{number}_{key}", int(value) if isinstance(value, bool) else value


def _columns(random: np.random.Generator) -> dict[str, np.ndarray]:
    """Each has a value for each interval."""
    count = _DAYS * _PER_DAY
    day, hour = np.divmod((np.arange(count) + 0.5) * _INTERVAL_S / 3600, 24)

    def wander(size: float, rows: int = 1) -> np.ndarray:
        noise = random.normal(0, size / np.sqrt(6), (rows, count + 5))
        return np.lib.stride_tricks.sliding_window_view(noise, 6, axis=1).sum(axis=2)

    clear = np.take(_SUNSHINE, day.astype(int))
    height = np.clip(np.cos((hour - 12.8) / 15 * np.pi), 0, 1)
    sun = height**2 * np.clip(clear + wander(1) * (1.05 - clear) / 2, 0, 1)
    evening = np.exp(-(((hour - 19.5) / 2.2) ** 2)) + 0.4 * np.exp(-(((hour - 7) / 1.2) ** 2))
    working = (day < 5) & (hour > 8) & (hour < 9.3)
    power_va = (180 + 700 * evening) * np.exp(wander(0.35, 3)) * (1 + 0.25j) - 3000 * sun
    power_va[0] += working * _COMPRESSOR_VA / 2
    power_va[1] += 3700 * ((hour > 1) & (hour < 5) & (day % 2 == 1))  # a car charges
    source_v = (238 + 14 * sun - 9 * evening + wander(0.5) + wander(0.5, 3)) * _TURNS
    voltage_v = source_v
    for _ in range(6):
        current_a = np.conj(power_va / voltage_v)
        drop_v = NETWORK.ohm(50, "phase") * current_a + NETWORK.ohm(50, "neutral") * current_a.sum(axis=0)
        voltage_v = source_v - drop_v
    frequency_hz = 50 + wander(0.02)[0]
    columns = {"frequency_hz": frequency_hz, "neutral_a": abs(current_a.sum(axis=0))}
    columns |= {"frequency_min_hz": frequency_hz - 0.02, "frequency_max_hz": frequency_hz + 0.02}
    for key, phasors in (("unbalance_pct", voltage_v), ("current_unbalance_pct", current_a)):
        columns[key] = 100 * abs((phasors * _TURNS).sum(axis=0) / (phasors / _TURNS).sum(axis=0))
    harmonics_pct = {
        order: _SPECTRUM_PCT.get(order, 0.1 if order % 2 else 0.04) * (1 + 0.4 * evening + wander(0.06, 3))
        for order in range(2, 26)
    }
    step = working * (NETWORK.ohm(50) * np.conj(_COMPRESSOR_VA)).real / abs(voltage_v) ** 2 * [[1], [0], [0]]
    own_pst, others_pst = step / _PST_1_STEP, 0.1 + 0.08 * evening + abs(wander(0.03, 3))
    share = own_pst**2 / (own_pst**2 + others_pst**2)
    by_phase = {
        "u{}_rms_v": abs(voltage_v),
        "u{}_min_v": abs(voltage_v) * (0.996 - step / 2),
        "u{}_max_v": abs(voltage_v) * (1.002 + step / 2),
        "u{}_pst": np.hypot(own_pst, others_pst),
        "u{}_thd_pct": np.sqrt(sum(pct**2 for pct in harmonics_pct.values())),
        **{f"u{{}}_h{order}_pct": pct for order, pct in harmonics_pct.items()},
        "i{}_rms_a": abs(current_a),
        "i{}_max_a": abs(current_a) + 3 + 25 * (step > 0),  # the compressor's start
        "i{}_p_w": power_va.real,
        "i{}_q_var": power_va.imag,
        "i{}_flicker_share": share,
        "i{}_flicker_source": np.where(share > 0.5, "downstream", "upstream"),
    }
    return columns | {key.format(k + 1): values[k] for key, values in by_phase.items() for k in range(3)}


def _swells(rows: list[dict]) -> list[dict]:
    """As the meter has them: from above 110 % until all phases are below 108 %. Flags their intervals."""
    swells: list[dict] = []
    swell: dict | None = None
    for index, row in enumerate(rows):
        highest_v = max(row[f"u{k}_max_v"] for k in "123")
        if swell is None and highest_v > 253:
            swell = {"record": "event", "kind": "swell", "phases": "L1 L2 L3"} | _stamp(index * _INTERVAL_S)
            swells.append(swell)
        if swell is not None and highest_v < 248.4:
            swell = None
        if swell is not None:
            swell["duration_s"] = swell.get("duration_s", 0.0) + _INTERVAL_S
            swell["extreme_v"] = max(swell.get("extreme_v", 0), highest_v)
            row["flags"] = "flagged pst_flagged"
    return swells


def _events(rows: list[dict], start_s: float, measured: Survey) -> Iterator[dict]:
    """With their evidence. Also flags the interval in which they lie."""
    row = rows[int(start_s) // _INTERVAL_S]
    for event in measured.events:
        row["flags"] = "flagged pst_flagged" + " interrupted" * (event.kind == "interruption")
        for name in event.phases.split():
            row[f"u{name[1]}_min_v"] = min(row[f"u{name[1]}_min_v"], event.extreme_v)
        yield asdict(event) | {"record": "event"} | _stamp(start_s + event.t_s)
    shown = measured.waveforms[1]
    assert shown.event and shown.rms is not None
    waveform = pd.DataFrame(shown.samples, columns=list(measured.config.channels)).assign(t_s=shown.times_s)
    for kind, table in (("rms", shown.rms.dropna()), ("waveform", waveform)):
        times_s = table["t_s"].to_numpy()
        trace = {"record": "trace", "kind": kind, "duration_s": len(times_s) * (times_s[1] - times_s[0])}
        trace |= {cell: " ".join(f"{x:.5g}" for x in table[name]) for name, cell in traces.COLUMNS.items()}
        yield trace | _stamp(start_s + shown.event.t_s + times_s[0])


def _notes() -> Iterator[dict]:
    for t_s in (0, _OUTAGE.stop * _INTERVAL_S):
        yield {"record": "note", "kind": "start", "text": f"power-on; version {VERSION}"} | _stamp(t_s)
    outage = {"kind": "outage", "text": "power-on", "duration_s": len(_OUTAGE) * _INTERVAL_S - 214.0}
    yield {"record": "note", **outage} | _stamp(_OUTAGE.stop * _INTERVAL_S)
