"""Recursive least squares of theta = [E1c, E1s, Rs, Ls], in information form.

    u = E1c sin wt + E1s cos wt - Rs i - Ls di/dt

The source moves all the time and the impedance hardly ever, so each half of theta has its own memory.
`Estimate` is [Rs, Xs = w Ls] with E eliminated from the normal equations. `Source` puts E back.
"""

from math import ldexp, sqrt

from .arithmetic import ROOT2, SMALL, flushed

_WANDER_RISE, _WANDER_FALL = ldexp(17, -4), ldexp(13, -4)  # these settle on the lower quartile


def solve(rr: float, rx: float, xx: float, toward_r: float, toward_x: float) -> tuple:
    determinant = rr * xx - rx * rx
    return (xx * toward_r - rx * toward_x) / determinant, (rr * toward_x - rx * toward_r) / determinant


class Estimate:
    """Rs and Xs with their information matrix J. One piece of evidence is an Estimate too.

    Two errors do not average out: `bias_ohm`, and `feedback` times the variance, which bounds the pull of a
    load that answers the supply's own fluctuation.
    """

    def __init__(
        self,
        rs_ohm: float,
        xs_ohm: float,
        j_rr: float,
        j_rx: float,
        j_xx: float,
        feedback: float,
        bias_ohm: float,
    ) -> None:
        self.rs_ohm, self.xs_ohm, self.j_rr, self.j_rx, self.j_xx = rs_ohm, xs_ohm, j_rr, j_rx, j_xx
        self.feedback, self.bias_ohm = feedback, bias_ohm
        self._covariance: tuple = ()

    def size_ohm(self) -> float:
        return sqrt(self.rs_ohm * self.rs_ohm + self.xs_ohm * self.xs_ohm)

    def covariance(self) -> tuple:
        """P, the inverse of J, as rr, rx and xx."""
        if not self._covariance:
            determinant = self.j_rr * self.j_xx - self.j_rx * self.j_rx
            self._covariance = self.j_xx / determinant, -self.j_rx / determinant, self.j_rr / determinant
        return self._covariance

    def updated(self, forgetting: float, new: "Estimate", weight: float) -> "Estimate":
        """J <- forgetting J + weight J_new;  theta <- theta + J^-1 weight J_new (theta_new - theta)"""
        new_rr, new_rx, new_xx = new.j_rr * weight, new.j_rx * weight, new.j_xx * weight
        rr, rx = self.j_rr * forgetting + new_rr, self.j_rx * forgetting + new_rx
        xx = self.j_xx * forgetting + new_xx
        dr, dx = new.rs_ohm - self.rs_ohm, new.xs_ohm - self.xs_ohm
        dr, dx = solve(rr, rx, xx, new_rr * dr + new_rx * dx, new_rx * dr + new_xx * dx)
        feedback = self.feedback * forgetting + new.feedback * weight
        bias_ohm = self.bias_ohm + (new.bias_ohm - self.bias_ohm) * (new_rr + new_xx) / (rr + xx)
        return Estimate(self.rs_ohm + dr, self.xs_ohm + dx, rr, rx, xx, feedback, bias_ohm)

    def distance(self, other: "Estimate", slack_ohm2: float) -> float:
        """Chi-squared of the difference, with a variance added to each part."""
        (rr, rx, xx), (other_rr, other_rx, other_xx) = self.covariance(), other.covariance()
        dr, dx = self.rs_ohm - other.rs_ohm, self.xs_ohm - other.xs_ohm
        r, x = solve(rr + other_rr + slack_ohm2, rx + other_rx, xx + other_xx + slack_ohm2, dr, dx)
        return dr * r + dx * x

    def bounded(self) -> "Estimate":
        """Where the data leave Xs open, takes it as Rs +- 3/4 Rs, so that it cannot drag Rs along."""
        variance = self.covariance()[2] * 4
        if variance < self.xs_ohm * self.xs_ohm or self.j_rx * -4 > self.j_rr:
            return self
        rs_ohm = abs(self.j_rr * self.rs_ohm + self.j_rx * self.xs_ohm) / (self.j_rr + self.j_rx)
        if variance < rs_ohm * rs_ohm:
            return self
        j_xx = 1 / (rs_ohm * rs_ohm * 9 / 16 + 1 / self.j_rr)
        return self.updated(1, Estimate(rs_ohm, rs_ohm, 0.0, 0.0, j_xx, 0.0, self.bias_ohm), 1)


class Source:
    """One phase's E1c and E1s. Time 0 is the terminal voltage's rising zero crossing.

    A `loop` is the phase's Rs and Xs, and then the neutral's.
    """

    def __init__(self, nominal_v: float) -> None:
        self._lowest_v, self._least_wander_v = nominal_v / 2, nominal_v * SMALL
        # The RMS voltage; then the active and the lagging current, of the phase and of the neutral.
        self.terminal = [0.0] * 5
        self.wander_v = nominal_v / 1000  # how far E moves in a window, in the quietest quarter of them
        self._last_v = 0.0

    def take(
        self, u_re: float, u_im: float, i_re: float, i_im: float, n_re: float, n_im: float, loop: tuple
    ) -> "float | None":
        """From a window's RMS phasors. Returns the size of the current, if there is a voltage."""
        u_v = sqrt(u_re * u_re + u_im * u_im)
        if u_v < self._lowest_v:
            return None
        cosine, sine, terminal = u_re / u_v, u_im / u_v, self.terminal
        active, lagging = i_re * cosine + i_im * sine, i_re * sine - i_im * cosine
        now = u_v, active, lagging, n_re * cosine + n_im * sine, n_re * sine - n_im * cosine
        now_v, wander_v = _in_phase_v(now, loop), self.wander_v
        if abs(now_v - self._last_v) > wander_v:
            self.wander_v = wander_v * _WANDER_RISE
        elif wander_v > self._least_wander_v:
            self.wander_v = wander_v * _WANDER_FALL
        self._last_v = now_v
        # E's forgetting factor is 1/2 a window, but a dip is forgotten at once.
        before = terminal if abs(u_v - terminal[0]) * 50 < u_v else now
        for k in range(5):
            terminal[k] = (before[k] + now[k]) / 2 if now[k] else flushed(before[k] / 2, SMALL)
        return sqrt(i_re * i_re + i_im * i_im)

    def solve(self, loop: tuple) -> tuple:
        """E1c and E1s from E = U + Zs I + Zn In, the normal equations' rows for E."""
        (_, active, lagging, n_active, n_lagging), (rs, xs, rn, xn) = self.terminal, loop
        ahead_v = xs * active - rs * lagging + xn * n_active - rn * n_lagging
        return _in_phase_v(self.terminal, loop) * ROOT2, ahead_v * ROOT2


def _in_phase_v(terminal: "tuple | list", loop: tuple) -> float:
    (u_v, active, lagging, n_active, n_lagging), (rs, xs, rn, xn) = terminal, loop
    return u_v + rs * active + xs * lagging + rn * n_active + xn * n_lagging
