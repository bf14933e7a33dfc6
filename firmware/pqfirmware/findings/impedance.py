"""What may be said about the supply, given what the evidence has shown."""

from math import pi, sqrt

from ..config import RATE_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Why there is no estimate.
STARTING, NO_VOLTAGE, NO_CURRENT, CLIPPED, STEADY = 0, 1, 2, 3, 4
UPSTREAM, REVERSED, DISTURBED, DISAGREE, VAGUE, TOO_LARGE = 5, 6, 7, 8, 9, 10
REASONS = (
    "too little signal so far",
    "no steady mains voltage",
    "no load current",
    "an input is clipped",
    "the load is steady, and its harmonics do not stand out from the supply's own: switch a load",
    "the current only follows changes of the voltage: switch a load",
    "the voltage rises with the current: the current transformer may be reversed",
    "the load changes so far were too small or too disturbed: switch a larger load",
    "load changes disagree: a neighbour may switch in step with one load, or the supply has changed",
    "the load changes so far are too small or too slow beside the supply's own fluctuation",
    "the impedance is above max_supply_ohm: a bad connection, or a current that reads too small",
)
# What limits an estimate that there is.
_NO_NEUTRAL = "the neutral's impedance is unknown: switch a load on one phase"
_FALSE_NEUTRAL = (
    "the currents do not add up to the neutral's: a current transformer may be reversed or missing"
)
_BROKEN_NEUTRAL = "the neutral's impedance is above max_supply_ohm: the neutral may be broken"
_NO_REACTANCE = "slow changes do not show Ls, and Rs takes the reactance to be under 2.5 Rs: switch a load"
_RESTLESS = "the current never rests, so a supply that flickered in step with it would pass for impedance"

_OF_WHOLE = "rs_ohm", "ls_h", "rs_uncertainty_ohm", "ls_uncertainty_h"
_OF_PHASE = "phase_rs_ohm", "phase_ls_h", "phase_rs_uncertainty_ohm", "phase_ls_uncertainty_h"
_OF_NEUTRAL = "neutral_rs_ohm", "neutral_ls_h", "neutral_rs_uncertainty_ohm", "neutral_ls_uncertainty_h"


def usable(conductor: "Any") -> "tuple | None":
    """Rs, Xs and their half-widths, if one part is known to within two thirds of its value."""
    if conductor.result and not conductor.in_doubt:
        r, x, r_error, x_error = conductor.result
        if 3 * r_error <= 2 * r or (3 * max(r_error, x_error) <= 2 * x and r > -r_error):
            return conductor.result
    return None


def neutral_fault(supply: "Any") -> "str | None":
    """What shows, on four wires, that the sum of the currents does not tell the drop in the neutral."""
    refusals = supply.refusals
    if REVERSED in refusals:
        for refusal, conductor in zip(refusals, supply.conductors):
            # A large motor that answers the supply looks reversed too, but its own starts give an estimate.
            if refusal == REVERSED and (conductor is supply.conductors[-1] or not usable(conductor)):
                return _FALSE_NEUTRAL
    return _BROKEN_NEUTRAL if refusals[-1] == TOO_LARGE else None


def describe(supply: "Any", phase: int, real: "Any", mains_hz: int, now_frame: int) -> dict:
    conductor = supply.conductors[phase]
    leader = conductor.candidates[0] if conductor.candidates else None
    # One display, since a dict that grows is copied each time.
    found: dict = {
        "status": "waiting",
        "reason": None,
        "steps": leader.steps if leader else 0,
        "method": None,
        "confirmed": False,
        "path": None,
        "e1c_v": None,
        "e1s_v": None,
        "e1_v": None,
        "rs_ohm": None,
        "ls_h": None,
        "rs_uncertainty_ohm": None,
        "ls_uncertainty_h": None,
        "phase_rs_ohm": None,
        "phase_ls_h": None,
        "phase_rs_uncertainty_ohm": None,
        "phase_ls_uncertainty_h": None,
        "neutral_rs_ohm": None,
        "neutral_ls_h": None,
        "neutral_rs_uncertainty_ohm": None,
        "neutral_ls_uncertainty_h": None,
        "age_s": None,
        "short_circuit_a": None,
        "short_circuit_va": None,
        "short_circuit_uncertainty_a": None,
        "short_circuit_three_phase_a": None,
        "z_si_ohm": None,
        "z_su_ohm": None,
        "rho": None,
        "rho_gate": False,
    }
    own = usable(conductor)
    if not (leader and own):
        found["reason"] = REASONS[supply.reason(phase)]
        return found
    omega, confirmed = real(pi) * (2 * mains_hz), leader.direct or leader.steps > 1
    whole, neutral, fault = own, supply.conductors[-1], neutral_fault(supply)
    is_loop = neutral is conductor
    if not is_loop:
        _put(found, _OF_PHASE, own, omega, supply.max_ohm)
        if neutral.result and not (neutral.in_doubt or fault):
            r, x, r_error, x_error = neutral.result
            r, x = r + own[0], x + own[1]
            # It must be known well enough beside the whole loop. Itself it may be next to nothing.
            if r_error * 4 <= abs(r) + abs(x):
                _put(found, _OF_NEUTRAL, neutral.result, omega, supply.max_ohm)
                whole, is_loop = (r, x, r_error + own[2], x_error + own[3]), True
                other = neutral.candidates[0]
                confirmed = confirmed and (other.direct or other.steps > 1)
    _put(found, _OF_WHOLE, whole, omega, supply.max_ohm)
    found["status"], found["method"] = "ok", "direct" if leader.direct else "step"
    found["path"], found["confirmed"] = "loop" if is_loop else "phase", confirmed
    found["age_s"] = (now_frame - leader.frame) // RATE_HZ
    if not is_loop:
        found["reason"] = fault or _NO_NEUTRAL
    elif own[3] > abs(own[0]) + abs(own[1]):
        found["reason"] = _NO_REACTANCE
    elif not (leader.direct or conductor.rested):
        found["reason"] = _RESTLESS
    # With no voltage, the last that was seen is of the window in which it fell.
    if supply.live[phase]:
        found["e1c_v"], found["e1s_v"] = e1c_v, e1s_v = supply.source_v(phase)
        source_v = found["e1_v"] = supply.sqrt((e1c_v * e1c_v + e1s_v * e1s_v) / 2)
        if neutral is not conductor:
            found["short_circuit_three_phase_a"] = source_v / _size_ohm(supply, own[0], own[1])
        if is_loop:
            _put_short_circuit(found, supply, source_v, whole)
    return found


def _put_short_circuit(found: dict, supply: "Any", source_v: "Any", loop: tuple) -> None:
    r, x, r_error, x_error = loop
    size_ohm = max(_size_ohm(supply, r, x), r_error)
    current_a = found["short_circuit_a"] = source_v / size_ohm
    found["short_circuit_va"] = current_a * source_v
    most_a = source_v / max(_size_ohm(supply, r - r_error, x - x_error), size_ohm / 16)
    least_a = source_v / supply.size_ohm(abs(r) + r_error, abs(x) + x_error)
    found["short_circuit_uncertainty_a"] = max(most_a - current_a, current_a - least_a)


def _put(found: dict, keys: tuple, result: tuple, omega: "Any", max_ohm: "Any") -> None:
    r, x, r_error, x_error = result
    # A part below zero is given as zero, with an uncertainty that still reaches it.
    if r <= 0:
        r, r_error = omega * 0, r_error - r
    if x <= 0:
        x, x_error = omega * 0, x_error - x
    found[keys[0]], found[keys[1]] = r, x / omega
    found[keys[2]], found[keys[3]] = r_error, min(x_error, max_ohm) / omega


def _size_ohm(supply: "Any", r: "Any", x: "Any") -> "Any":
    return supply.size_ohm(r if r > 0 else 0, x if x > 0 else 0)


def add_correlation(found: dict, scatter: "Any", real: "Any") -> dict:
    """Małyszko's eqs. 6 and 7, signed so that a supply's impedance is positive. The gate is rho <= -0.95."""
    uu, ui, ii = scatter.moments
    if uu > 0 and ii > scatter.least_a2 * scatter.windows:
        found["rho"] = ui / real(sqrt(uu)) / real(sqrt(ii))
        found["rho_gate"] = bool(found["rho"] * 20 <= -19)
        if found["rho_gate"]:
            found["z_si_ohm"] = -ui / ii
            found["z_su_ohm"] = -uu / ui
    return found
