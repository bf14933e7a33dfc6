"""What may be said about the supply, given what the two kinds of evidence have shown."""

from math import pi, sqrt

from ..config import RATE_HZ

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Why there is no estimate. The chain reports the code of the last thing that it saw.
STARTING, NO_VOLTAGE, NO_CURRENT, CLIPPED, STEADY, UPSTREAM, REVERSED, DISTURBED, DISAGREE, VAGUE = range(10)
RESTLESS = 10
REASONS = (
    "too little signal so far",
    "no steady mains voltage",
    "no load current",
    "an input is clipped",
    "the load is steady, and its harmonics do not stand out from the supply's own: switch a load",
    "the current only follows changes of the voltage, or the supply is above max_supply_ohm: switch a load",
    "the voltage rises with the current: the current transformer may be reversed",
    "the load changes so far were too small or too disturbed: switch a larger load",
    "load changes disagree: the supply may have changed",
    "the load changes so far are too small beside the supply's own fluctuation",
    "the current never rests, so its changes cannot be told from the supply's: switch a larger load",
)


def best(supply: "Any") -> "tuple | None":
    """The better usable result, as (method, r_ohm, x_ohm, r_uncertainty_ohm, x_uncertainty_ohm, frame)."""
    chosen = None
    for result in supply.results():
        _, r, x, r_error, x_error, _ = result
        # One part must be known to within two thirds of its value, and the resistance must not swamp it.
        if not (3 * r_error <= 2 * r or (3 * max(r_error, x_error) <= 2 * x and r > -r_error)):
            continue
        if chosen is None or r_error + x_error < chosen[3] + chosen[4]:
            chosen = result
    return chosen


def describe(supply: "Any", real: "Any", mains_hz: int, now_frame: int) -> dict:
    # One display, since a dict that grows is copied each time.
    found: dict = {
        "status": "waiting",
        "reason": None,
        "steps": supply.steps_taken(),
        "method": None,
        "e1c_v": None,
        "e1s_v": None,
        "e1_v": None,
        "rs_ohm": None,
        "ls_h": None,
        "rs_uncertainty_ohm": None,
        "ls_uncertainty_h": None,
        "age_s": None,
        "short_circuit_a": None,
        "short_circuit_va": None,
    }
    result = best(supply)
    if result is None:
        found["reason"] = REASONS[VAGUE if supply.results() else supply.reason()]
        return found
    method, r, x, r_error, x_error, frame = result
    # A part that lies below zero by less than its uncertainty is, physically, about zero.
    r, x = max(r, real(0)), max(x, real(0))
    omega = real(pi) * (2 * mains_hz)
    found["status"], found["method"] = "ok", method
    found["rs_ohm"], found["rs_uncertainty_ohm"] = r, r_error
    found["ls_h"], found["ls_uncertainty_h"] = x / omega, x_error / omega
    found["age_s"] = (now_frame - frame) // RATE_HZ
    # With no voltage, the last that was seen is of the window in which it fell.
    if not supply.has_voltage():
        return found
    # E = U + Z I, with the terminal voltage as the sine that the phases refer to.
    voltage, active, lagging = supply.terminal
    in_phase = voltage + r * active + x * lagging
    quadrature = x * active - r * lagging
    source_v = real(sqrt(in_phase * in_phase + quadrature * quadrature))
    short_circuit_a = source_v / real(sqrt(r * r + x * x))
    found["e1c_v"] = in_phase * real(sqrt(2))
    found["e1s_v"] = quadrature * real(sqrt(2))
    found["e1_v"] = source_v
    found["short_circuit_a"] = short_circuit_a
    found["short_circuit_va"] = short_circuit_a * source_v
    return found


def add_correlation(found: dict, scatter: "Any", real: "Any") -> dict:
    """Paper 003, eqs. 6 and 7, signed so that a supply's impedance is positive. The gate is rho <= -0.95."""
    uu, ui, ii = scatter.moments
    found["z_si_ohm"] = found["z_su_ohm"] = found["rho"] = None
    found["rho_gate"] = False
    if scatter.varies():
        found["rho"] = ui / real(sqrt(uu)) / real(sqrt(ii))
        found["rho_gate"] = bool(found["rho"] * 20 <= -19)
        if found["rho_gate"]:
            found["z_si_ohm"] = -ui / ii
            found["z_su_ohm"] = -uu / ui
    return found
