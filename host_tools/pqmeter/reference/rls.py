"""Recursive least squares of theta = [E1c, E1s, Rs, Ls], in information form.

    u = E1c sin wt + E1s cos wt - Rs i - Ls di/dt

The source moves all the time and the impedance hardly ever, so each half of theta has its own memory.
`Estimate` is [Rs, Xs = w Ls] with E eliminated from the normal equations. `Source` puts E back.
"""

import math
from typing import NamedTuple

from pqmeter.reference.arithmetic import Precision, Real

Loop = tuple[Real, Real, Real, Real]  # the phase's Rs and Xs, and then the neutral's


def solve(rr: Real, rx: Real, xx: Real, toward_r: Real, toward_x: Real) -> tuple[Real, Real]:
    determinant = rr * xx - rx * rx
    return (xx * toward_r - rx * toward_x) / determinant, (rr * toward_x - rx * toward_r) / determinant


class Estimate(NamedTuple):
    """Rs and Xs with their information matrix J. One piece of evidence is an Estimate too."""

    rs_ohm: Real
    xs_ohm: Real
    j_rr: Real
    j_rx: Real
    j_xx: Real
    # Times a variance, this bounds the pull of a load that answers the supply's own fluctuation.
    feedback: Real
    bias_ohm: Real  # any other error that does not average out

    def size_ohm(self) -> Real:
        square = self.rs_ohm * self.rs_ohm + self.xs_ohm * self.xs_ohm
        return type(square)(math.sqrt(square))

    def covariance(self) -> tuple[Real, Real, Real]:
        """P, the inverse of J, as rr, rx and xx."""
        determinant = self.j_rr * self.j_xx - self.j_rx * self.j_rx
        return self.j_xx / determinant, -self.j_rx / determinant, self.j_rr / determinant

    def updated(self, forgetting: Real, new: "Estimate", weight: Real) -> "Estimate":
        """J <- forgetting J + weight J_new;  theta <- theta + J^-1 weight J_new (theta_new - theta)"""
        new_rr, new_rx, new_xx = new.j_rr * weight, new.j_rx * weight, new.j_xx * weight
        j_rr, j_rx = self.j_rr * forgetting + new_rr, self.j_rx * forgetting + new_rx
        j_xx = self.j_xx * forgetting + new_xx
        dr, dx = new.rs_ohm - self.rs_ohm, new.xs_ohm - self.xs_ohm
        move_r, move_x = solve(j_rr, j_rx, j_xx, new_rr * dr + new_rx * dx, new_rx * dr + new_xx * dx)
        return Estimate(
            self.rs_ohm + move_r,
            self.xs_ohm + move_x,
            j_rr,
            j_rx,
            j_xx,
            self.feedback * forgetting + new.feedback * weight,
            self.bias_ohm + (new.bias_ohm - self.bias_ohm) * (new_rr + new_xx) / (j_rr + j_xx),
        )

    def distance(self, other: "Estimate", slack_ohm2: Real) -> Real:
        """Chi-squared of the difference, with a variance added to each part."""
        rr, rx, xx = (own + theirs for own, theirs in zip(self.covariance(), other.covariance(), strict=True))
        dr, dx = self.rs_ohm - other.rs_ohm, self.xs_ohm - other.xs_ohm
        scaled_r, scaled_x = solve(rr + slack_ohm2, rx, xx + slack_ohm2, dr, dx)
        return dr * scaled_r + dx * scaled_x

    def bounded(self) -> "Estimate":
        """Where the data leave Xs open, takes it as Rs +- 3/4 Rs, so that it cannot drag Rs along."""
        open_ohm2 = self.covariance()[2] * 4
        if open_ohm2 < self.xs_ohm * self.xs_ohm or self.j_rx * -4 > self.j_rr:
            return self
        rs_ohm = abs(self.j_rr * self.rs_ohm + self.j_rx * self.xs_ohm) / (self.j_rr + self.j_rx)
        if open_ohm2 < rs_ohm * rs_ohm:
            return self
        variance = rs_ohm * rs_ohm * 9 / 16 + 1 / self.j_rr
        return self.updated(1, Estimate(rs_ohm, rs_ohm, 0.0, 0.0, 1 / variance, 0.0, self.bias_ohm), 1)


class TerminalValues(NamedTuple):
    """RMS fundamentals, resolved along the voltage."""

    u_v: Real
    active_a: Real
    lagging_a: Real
    neutral_active_a: Real
    neutral_lagging_a: Real

    def source_v(self, loop: Loop) -> tuple[Real, Real]:
        """E = U + Zs I + Zn In, in phase with U and ahead of it."""
        u_v, active, lagging, n_active, n_lagging = self
        rs, xs, rn, xn = loop
        return (
            u_v + rs * active + xs * lagging + rn * n_active + xn * n_lagging,
            xs * active - rs * lagging + xn * n_active - rn * n_lagging,
        )


def _halfway(old: Real, new: Real) -> Real:
    return (old + new) / 2 if new else old / 2 + 2.0**-20 - 2.0**-20  # as `flushed`


class Source:
    """One phase's E1c and E1s. Time 0 is the terminal voltage's rising zero crossing."""

    def __init__(self, nominal_v: Real, p: Precision) -> None:
        self._p, self._lowest_v = p, nominal_v / 2
        self._last_v, self._least_wander_v = p.real(0), nominal_v * 2**-20
        self.terminal = TerminalValues(*[p.real(0)] * 5)
        self.wander_v = nominal_v / 1000  # how far E moves in a window, in the quietest quarter of them

    def take(
        self, u_re: Real, u_im: Real, i_re: Real, i_im: Real, n_re: Real, n_im: Real, loop: Loop
    ) -> Real | None:
        """From a window's RMS phasors. Returns the size of the current, if there is a voltage."""
        u_v = self._p.sqrt(u_re * u_re + u_im * u_im)
        if u_v < self._lowest_v:
            return None
        cosine, sine = u_re / u_v, u_im / u_v
        now = TerminalValues(
            u_v,
            i_re * cosine + i_im * sine,
            i_re * sine - i_im * cosine,
            n_re * cosine + n_im * sine,
            n_re * sine - n_im * cosine,
        )
        now_v, _ = now.source_v(loop)
        # These two factors settle on the lower quartile.
        if abs(now_v - self._last_v) > self.wander_v:
            self.wander_v *= 17 / 16
        elif self.wander_v > self._least_wander_v:
            self.wander_v *= 13 / 16
        self._last_v = now_v
        # E's forgetting factor is 1/2 a window, but a dip is forgotten at once.
        before = self.terminal if abs(u_v - self.terminal.u_v) * 50 < u_v else now
        self.terminal = TerminalValues._make(map(_halfway, before, now))
        return self._p.sqrt(i_re * i_re + i_im * i_im)

    def solve(self, loop: Loop) -> tuple[Real, Real]:
        """E1c and E1s: the normal equations' rows for E."""
        in_phase_v, ahead_v = self.terminal.source_v(loop)
        return in_phase_v * self._p.root2, ahead_v * self._p.root2
