"""What a piece of evidence is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from pqfirmware.config import RATE_HZ
from pqmeter.analysis import analyze
from pqmeter.grid import Grid
from pqmeter.results import Analysis, Load


@dataclass(frozen=True)
class Check:
    """A number passes within `tolerance` of `expected`, or on the right side of a `bound`; a word if equal.

    What is not `required` is shown for comparison: nobody claims that it holds.
    """

    case: str
    quantity: str
    expected: float | str
    measured: float | str | None
    tolerance: float | None = None
    required: bool = True
    bound: Literal["at least", "at most"] | None = None

    @property
    def agrees(self) -> bool:
        if isinstance(self.expected, str) or self.measured is None or isinstance(self.measured, str):
            return self.measured == self.expected
        if self.bound == "at least":
            return self.measured >= self.expected
        if self.bound == "at most":
            return self.measured <= self.expected
        return bool(abs(self.measured - self.expected) <= (self.tolerance or 0))

    @property
    def failed(self) -> bool:
        return self.required and not self.agrees


@dataclass(frozen=True)
class Job:
    """`run(engine)` measures `signal_s` seconds of signal. It must be picklable.

    It returns checks, or what its group makes checks of.
    """

    run: Callable[[str], list[Any]]
    signal_s: float


def within(case: str, quantity: str, expected: float, measured: float | None, percent: float) -> Check:
    return Check(case, quantity, expected, measured, abs(expected) * percent / 100)


def at_least(case: str, quantity: str, least: float, measured: float | None) -> Check:
    return Check(case, quantity, float(least), measured, bound="at least")


def at_most(case: str, quantity: str, most: float, measured: float | None) -> Check:
    return Check(case, quantity, float(most), measured, bound="at most")


def impedance_checks(case: str, site: Grid, rs_ohm: float | None, ls_h: float | None) -> list[Check]:
    return [
        within(case, "Rs [ohm]", site.supply.rs_ohm, rs_ohm, 1),
        within(case, "Ls [mH]", 1e3 * site.supply.ls_h, None if ls_h is None else 1e3 * ls_h, 1),
    ]


def measure(site: Grid, seconds: float, engine: str) -> Analysis:
    """The meter's result, by the way that a user's arrays take."""
    return analyze(*site.waveforms(seconds), RATE_HZ, engine=engine)


def flicker_checks(case: str, side: str, load: Load, claimed: tuple[str, ...] = ()) -> list[Check]:
    """The meter's verdict must be right. Of the methods of Hanzelka et al., the `claimed` must be."""
    methods = zip(("I", "II", "III", "IV"), vars(load.flicker_methods).values(), strict=True)
    checks = [Check(case, f"method {name}", side, x.source, required=name in claimed) for name, x in methods]
    return [*checks, Check(case, "verdict", side, load.flicker_source)]
