"""On which side flicker starts: the four methods of paper 002, the share, and the combined verdict."""

from math import pi, sqrt

from ..config import Config
from ..lamp import PINST_SCALE, SIDEBANDS
from .impedance import best

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

UPSTREAM, DOWNSTREAM, NONE, UNDETERMINED = "upstream", "downstream", "none", "undetermined"

# Indices of a load's moments: running sums of products of the lamp-weighted fluctuations of the voltage (v),
# the active current (p), the current's rate of change over omega (d) and the current's magnitude (m).
# In PP, PD and DD the second factor is of all loads on the voltage, so that the loads' moments add up.
VV, VP, VD, VM, PP, PD, DD, VOLTAGE, CURRENT, WEIGHT = range(10)
MOMENTS = 10

_ENOUGH_WINDOWS = 9
_ENOUGH_SECONDS = 10  # for method I


def _side(figure: "Any") -> str:
    return UPSTREAM if figure > 0 else DOWNSTREAM if figure < 0 else UNDETERMINED


def _best_fit(m: list, sign: int) -> tuple:
    """Fit v = -sign * (r p + x d) with r, x >= 0. Returns the explained part of v, r^2 + x^2, r and x."""
    vp, vd = -sign * m[VP], -sign * m[VD]
    fits = [(0, 0, 0, 0)]
    for covariance, variance, resistive in ((vp, m[PP], 1), (vd, m[DD], 0)):
        if covariance > 0 and variance > 0:
            ohm = covariance / variance
            fits.append((ohm * covariance / m[VV], ohm * ohm, ohm * resistive, ohm * (1 - resistive)))
    if m[PP] > 0 and m[DD] > 0:
        p_on_d, d_on_p = m[PD] / m[DD], m[PD] / m[PP]
        independence = 1 - p_on_d * d_on_p
        if independence * 1000 > 1:
            r = (vp - p_on_d * vd) / m[PP] / independence
            x = (vd - d_on_p * vp) / m[DD] / independence
            if r > 0 and x > 0:
                fits.append(((r * vp + x * vd) / m[VV], r * r + x * x, r, x))
    return max(fits)


def _without_impedance(m: list, max_ohm: "Any", real: "Any") -> tuple:
    """The site's verdict from the size of dU/dI: a supply's impedance is far below any load's.

    Also the fit, if a supply could have that impedance: (r, x, the part left, the drop over the voltage).
    """
    load_ohm = m[VOLTAGE] / m[CURRENT] if m[CURRENT] > 0 else max_ohm * 1000
    # Squared ohms past which the ratio is the load's own: a quarter of (U / I)^2.
    load_limit = load_ohm * load_ohm / 4
    supply_limit = min(load_limit, max_ohm * max_ohm)
    explained, size, r, x = _best_fit(m, 1)
    if explained * 20 > 1 and size <= supply_limit:
        return None, None, (r, x, max(1 - explained, real(0)), real(sqrt(size)) / load_ohm)
    # A close fit at a ratio far below the load's is what a current that reads too small gives.
    too_close = explained * 5 > 4 and size * 16 <= load_limit
    if too_close or (explained * 5 > 2 and size <= min(load_limit, supply_limit * 4)):
        reason = "dU/dI is too large for this supply and too small for the load"
        return UNDETERMINED, reason + ": check the current's scale, and max_supply_ohm", None
    explained, size, _, _ = _best_fit(m, -1)
    if explained * 5 > 2 and size * 4 <= supply_limit:
        reason = "the voltage rises with the current: the current transformer may be reversed"
        return UNDETERMINED, reason, None
    return UPSTREAM, "the current's changes are too small, or too unrelated, to cause the flicker", None


def _with_fit(m: list, site: list, fit: tuple, real: "Any") -> tuple:
    """The share and its uncertainty, taking the network's flicker to be independent of the site's current."""
    r, x, left, drop = fit
    vp, vd = m[VP] / m[VV], m[VD] / m[VV]
    # The share's variance is left * leverage / samples, at four independent samples a window.
    least = (site[PP] + site[DD]) / 1000
    pp, pd, dd = ((site[PP] + least) / m[VV], site[PD] / m[VV], (site[DD] + least) / m[VV])
    leverage = abs(vp * vp * dd - 2 * vp * vd * pd + vd * vd * pp) / (pp * dd - pd * pd)
    # A load that answers the network's flicker biases the fit by its drop.
    error = real(sqrt(left * leverage / m[WEIGHT])) + left * drop + real(1) / 100
    return -(r * vp + x * vd), error


def _with_impedance(m: list, impedance: tuple, terminal: list) -> tuple:
    """The share cov(v, v_k) / var(v) and how far the impedance's uncertainty can move it."""
    r, x, r_error, x_error = impedance
    # The currents are resolved along the terminal voltage, which the load turns away from the source's.
    voltage, active, lagging = terminal
    turn = (x * active - r * lagging) / voltage if voltage else 0
    share = -((r + x * turn) * m[VP] + (x - r * turn) * m[VD]) / m[VV]
    return share, (r_error * abs(m[VP]) + x_error * abs(m[VD])) / m[VV]


def _correlation(trend: "Any", real: "Any") -> dict:
    """Method I. It can speak only when the flicker's level itself varies, by a fifth or more."""
    found: dict = {"rho_p": None, "rho_q": None, "rho_i": None, "source": UNDETERMINED}
    level, variances, covariances = trend.mean[0], trend.variance, trend.covariance
    if trend.seconds < _ENOUGH_SECONDS or variances[0] * 25 <= level * level:
        return found
    strongest = real(0)
    for index, key in enumerate(("rho_p", "rho_q", "rho_i"), 1):
        if variances[index] > 0:
            spread = real(sqrt(variances[0])) * real(sqrt(variances[index]))
            found[key] = covariances[index] / spread
            strongest = max(strongest, abs(found[key]))
    found["source"] = DOWNSTREAM if strongest * 10 >= 7 else UPSTREAM if strongest * 5 <= 2 else UNDETERMINED
    return found


def _interharmonic(side: "Any", weight: "Any", mains_hz: int) -> dict:
    """Method III: the summed power of the pair of sidebands that is strongest in the voltage."""
    squares, powers = side.sideband_squares, side.sideband_powers
    pair = max(range(SIDEBANDS), key=lambda k: (squares[k] + squares[SIDEBANDS + k], -k))
    power_w = 0
    # A modulation that lies between two lines spreads over its neighbours.
    for k in range(max(pair - 1, 0), min(pair + 2, SIDEBANDS)):
        # Makes up for the half cycle's droop: 1 / sinc(x)^2 is about 1 + 3.6 x^2.
        rate_squared = 4 * mains_hz * mains_hz
        power = (powers[k] + powers[SIDEBANDS + k]) * (rate_squared + 90 * (k + 1) * (k + 1))
        power_w += power * 2 / rate_squared / weight
    return {"power_w": power_w, "frequency_hz": mains_hz + 5 * (pair + 1), "source": _side(power_w)}


def describe(sides: list, index: int, supply: "Any", config: Config, real: "Any") -> dict:
    """The verdict on load `index` among the loads on one voltage, and what each method says."""
    found, side = verdict(sides, index, supply, config, real), sides[index]
    power, scatter = found["flicker_power"], side.scatter
    methods = found["flicker_methods"] = {
        "correlation": {"rho_p": None, "rho_q": None, "rho_i": None, "source": UNDETERMINED},
        "slope": {"slope_ohm": None, "source": UNDETERMINED},
        "interharmonic": {"power_w": None, "frequency_hz": None, "source": UNDETERMINED},
        "flicker_power": {"power": None, "energy": None, "source": UNDETERMINED},
    }
    if power is None:
        return found
    methods["correlation"] = _correlation(side.trend, real)
    if scatter.varies():
        slope_ohm = scatter.moments[1] / scatter.moments[2]
        methods["slope"] = {"slope_ohm": slope_ohm, "source": _side(slope_ohm)}
    methods["interharmonic"] = _interharmonic(side, side.moments[WEIGHT], config.mains_hz)
    methods["flicker_power"] = {"power": power, "energy": found["flicker_energy"], "source": _side(power)}
    if found["flicker_source"] == NONE:
        for method in methods.values():
            method["source"] = NONE
    return found


def verdict(sides: list, index: int, supply: "Any", config: Config, real: "Any") -> dict:
    side = sides[index]
    m = list(side.moments)
    source, share, error, power, energy = UNDETERMINED, None, None, None, None
    reason = "fewer than two seconds of steady, unclipped signal so far"
    if m[WEIGHT] >= _ENOUGH_WINDOWS:
        power, energy = m[VM] / m[WEIGHT], side.energy[0] + side.energy[1]
        voltage = m[VOLTAGE] / m[WEIGHT]
        # A mean Pinst of 1/50 is a Pst of 0.1: a tenth of what annoys.
        if m[VV] / m[WEIGHT] * (4 * 50 * PINST_SCALE // 1000) < voltage * voltage / 1000:
            source, reason = NONE, "too little flicker to matter"
        else:
            source, reason, share, error = _weigh_sides(m, sides, supply, config, real)
    return {
        "flicker_power": power,
        "flicker_energy": energy,
        "flicker_source": source,
        "flicker_reason": reason,
        "flicker_share": share,
        "flicker_share_uncertainty": error,
    }


def _weigh_sides(m: list, sides: list, supply: "Any", config: Config, real: "Any") -> tuple:
    impedance: tuple | None
    if config.impedance:
        reactance_ohm = real(config.impedance[1]) * real(pi) * (2 * config.mains_hz)
        impedance = (real(config.impedance[0]), reactance_ohm, 0, 0)
    else:
        result = best(supply)
        impedance = result and result[1:5]
    site = m if len(sides) == 1 else list(sides[0].moments)
    for side in sides[1:]:
        for key in (VP, VD, PP, PD, DD, CURRENT):
            site[key] += side.moments[key]
    source, reason, fit = _without_impedance(site, real(config.max_supply_ohm), real)
    share, error = _with_impedance(site, impedance, supply.terminal) if impedance else (0, 1)
    if fit and error * 20 > 1:
        of_site = _with_fit(site, site, fit, real)
        of_load = of_site if m is site else _with_fit(m, site, fit, real)
    # A current cannot cancel this much flicker through a real supply, unless it is read backwards.
    elif not impedance or error * 4 > 1 or (share * 4 < -1 and source == UNDETERMINED):
        return source, reason, None, None
    else:
        of_site = share, error
        of_load = of_site if m is site else _with_impedance(m, impedance, supply.terminal)
    (share, error), (site_share, network_error) = of_load, of_site
    network = 1 - site_share
    if share * 5 < 1 and network * 2 < 1:
        source, reason = UPSTREAM, "other loads on this voltage, not the network, cause most of the flicker"
    elif abs(share - network) <= min(error + network_error, real(1) / 5):
        source, reason = UNDETERMINED, "the two sides' shares are equal within their uncertainty"
    elif share > network:
        source, reason = DOWNSTREAM, "this load causes more of the flicker than the network does"
    else:
        source, reason = UPSTREAM, "the network causes more of the flicker than this load does"
    return source, reason, share, error
