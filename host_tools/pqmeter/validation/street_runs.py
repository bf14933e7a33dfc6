"""Runs the meter on one simulated street, and sets each figure that it gives beside the truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pqmeter import grid
from pqmeter.analysis import analyze_recording
from pqmeter.grid import streets
from pqmeter.results import Impedance
from pqmeter.validation.signals import sampled

SECONDS = 60
PLAIN_KINDS = {"plain": 0.0, "restless": 0.0005}  # and how far the source jumps, about once a cycle


@dataclass(frozen=True)
class Figure:
    """`error` and `uncertainty` are parts of the true value. The meter may state no uncertainty."""

    error: float
    uncertainty: float | None


@dataclass(frozen=True)
class Outcome:
    """One phase of one street. A figure that the meter did not give is absent.

    The figures are "Rs" and "Ls"; on four wires also "loop Z" and "phase Z" (the larger of the errors in
    Rs and in the complex impedance), "phase Rs" and so on; "short-circuit current"; and "order 3" to 7.
    """

    kind: str
    seed: int
    figures: dict[str, Figure]

    @property
    def street(self) -> str:
        return f"{self.kind} {self.seed}"


def real_street(kind: str, seed: int, engine: str) -> list[Outcome]:
    street = streets.street(kind, seed)
    return [Outcome(kind, seed, dict(figures(street, found))) for found in _impedances(street, engine)]


def plain_street(kind: str, seed: int, engine: str) -> list[Outcome]:
    """A series R and L, as the meter's own model has it."""
    nominal_v, mains_hz = ((230, 50), (120, 60))[seed % 2]
    site = grid.street(1000 + seed, nominal_v=nominal_v, mains_hz=mains_hz)
    jumps = (grid.RandomSteps(0.02, PLAIN_KINDS[kind], seed),) if PLAIN_KINDS[kind] else ()
    (found,) = _impedances(replace(site, supply=replace(site.supply, flicker=jumps)), engine)
    return [Outcome(kind, seed, dict(_series(found, "", site.supply.rs_ohm, site.supply.ls_h)))]


def _impedances(site: grid.Grid, engine: str) -> list[Impedance]:
    """From the ADC's own codes, and in the reference engine with the Pico's single precision."""
    config, frames = site.config(), site.frames(SECONDS)
    recording = sampled(config, lambda: iter([frames]), SECONDS, config.load_count)
    result = analyze_recording(recording, engine=engine, precision="float32")
    return [phase.impedance for phase in result.phases]


def figures(street: streets.Street, found: Impedance) -> Iterator[tuple[str, Figure]]:
    if found.status != "ok":
        return
    rad_per_s = 2 * math.pi * street.supply.mains_hz
    path = found.path or "loop"
    parts = {"": path} | ({"phase": "phase", "neutral": "neutral"} if street.layout == "3u3i" else {})
    for part, part_path in parts.items():
        true_ohm = street.ohm(part_path)
        series = dict(_series(found, part, true_ohm.real, true_ohm.imag / rad_per_s))
        yield from series.items()
        if series and street.layout == "3u3i":
            rs, ls = series.values()
            complex_error = math.hypot(rs.error * true_ohm.real, ls.error * true_ohm.imag) / abs(true_ohm)
            yield f"{part_path} Z", Figure(max(rs.error, complex_error), None)
    if found.short_circuit_a is not None and found.e1_v:
        true_a = found.e1_v / abs(street.ohm("loop"))
        yield (
            "short-circuit current",
            _figure(found.short_circuit_a, found.short_circuit_uncertainty_a, true_a),
        )
    for each in found.orders:
        measured_ohm, true_ohm = complex(each.r_ohm, each.x_ohm), street.ohm(each.path, each.order)
        yield f"order {each.order}", _figure(measured_ohm, each.uncertainty_ohm, true_ohm)


def _series(found: Impedance, part: str, rs_ohm: float, ls_h: float) -> Iterator[tuple[str, Figure]]:
    prefix = f"{part}_" if part else ""
    for name, unit, true in (("Rs", "ohm", rs_ohm), ("Ls", "h", ls_h)):
        value = getattr(found, f"{prefix}{name.lower()}_{unit}")
        if found.status == "ok" and value is not None:
            uncertainty = getattr(found, f"{prefix}{name.lower()}_uncertainty_{unit}")
            yield f"{part} {name}".strip(), _figure(value, uncertainty, true)


def _figure(value: complex, uncertainty: float | None, true: complex) -> Figure:
    return Figure(abs(value - true) / abs(true), None if uncertainty is None else uncertainty / abs(true))
