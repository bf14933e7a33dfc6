"""Lists the estimators' state for `pqmeter verify`, under the same names as the reference model."""

from ..findings.supply import SupplyEstimator
from ..kernels.layout import JOB_OFFSETS
from ..window import INTERVAL, LIVE, SIDEBAND_SQUARES
from .cycles import CycleGatherer
from .impedance_fit import NOISE, ChangeFit
from .rls import Estimate
from .tracker import Tracker


def _flat(*parts: object) -> list:
    values: list = []
    for part in parts:
        values.extend(part.flatten() if hasattr(part, "flatten") else part)  # type: ignore[arg-type]
    return values


def _numbers(fit: "Estimate | None") -> list:
    return [fit.rs_ohm, fit.xs_ohm, fit.j_rr, fit.j_rx, fit.j_xx, fit.feedback, fit.bias_ohm] if fit else []


def _of_supply(supply: SupplyEstimator) -> dict:
    state = {}
    for name, conductor in zip(("phase0", "phase1", "phase2", "neutral"), supply.conductors):
        found = [_numbers(each.estimate) + [each.steps, each.votes] for each in conductor.candidates]
        state[name + ".settled"], state[name + ".rival"] = _flat(*found[:1]), _flat(*found[1:])
        state[name + ".recent"] = _numbers(conductor.recent)
        state[name + ".dispersion"] = [conductor.dispersion]
        state[name + ".result"] = list(conductor.result or ())
    return state


def of_chain(
    gatherer: CycleGatherer,
    tracker: Tracker,
    flickermeters: list,
    fit: ChangeFit,
    supply: SupplyEstimator,
    directions: list,
) -> dict:
    state = {
        "tracker": [tracker.stride, int(tracker.locked), tracker.slip],
        "offsets": list(gatherer.job[JOB_OFFSETS:]),
    }
    state.update(_of_supply(supply))
    for phase, (lamp, direction) in enumerate(zip(flickermeters, directions)):
        parts = {
            "source": _flat(supply.source_v(phase), [supply.sources[phase].wander_v]),
            "terminal": _flat(supply.sources[phase].terminal),
            "flickermeter": _flat(lamp.states, [lamp.level_v]),
            "variances": _flat(fit.voltages[phase, NOISE:]),
            "weighting": _flat(direction.states),
            "scatter": _flat(direction.scatter.sums),
        }
        for index, side in enumerate(direction.sides):
            sums = (
                side.sums_over(LIVE),
                side.sums_over(INTERVAL, SIDEBAND_SQUARES),
                side.energy,
                side.trend.sums,
            )
            parts["load%d" % index] = _flat(*sums)
        for name, values in parts.items():
            state["phase%d.%s" % (phase, name)] = values
    return state
