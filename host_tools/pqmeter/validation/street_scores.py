"""What the meter must achieve over many streets: honesty, bought with neither silence nor width."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import median

from pqmeter.grid.streets import KINDS, UNKNOWABLE
from pqmeter.validation.checks import Check, Job, at_least, at_most
from pqmeter.validation.street_runs import PLAIN_KINDS, SECONDS, Figure, Outcome, plain_street, real_street

SAMPLE_STREETS, ALL_STREETS, MOST_STREETS = 20, 1000, 100_000
SAMPLE_RISK = 0.01  # that a meter which just meets a rate fails it in a sample
# Which figures are counted together for honesty.
FAMILIES = {
    "Rs": ("Rs",),
    "Ls": ("Ls",),
    "phase and neutral": ("phase Rs", "phase Ls", "neutral Rs", "neutral Ls"),
    "short-circuit current": ("short-circuit current",),
    "orders 3, 5 and 7": ("order 3", "order 5", "order 7"),
}
# Kinds of street, the figures that they must give, how closely, and how often.
TARGETS = (
    (("switched", "rectifiers", "welder", "compressor"), ("Rs",), 0.02, 0.9),
    (("charger", "solar"), ("Rs",), 0.1, 0.75),
    (("single-phase", "mixed"), ("loop Z", "phase Z"), 0.02, 0.9),
    (("balanced",), ("phase Z",), 0.02, 0.9),
    (("switched", "rectifiers", "single-phase"), ("order 3", "order 5", "order 7"), 0.05, 0.9),
)
# The largest errors of Rs and Ls that release 0.1.0 makes on 40 of each, in %.
PLAIN_LIMITS_PCT = {"plain": (0.13, 0.07), "restless": (0.69, 0.51)}
# Its median uncertainties. A median holds only for the same streets: the default sample's 2, and all 40.
PLAIN_WIDTHS_PCT = {
    ("plain", 2): {"Rs": 0.32, "Ls": 0.63},
    ("restless", 2): {"Rs": 0.74, "Ls": 0.95},
    ("plain", 40): {"Rs": 0.26, "Ls": 0.35},
    ("restless", 40): {"Rs": 0.85, "Ls": 0.65},
}
PLAIN_STREETS = 40
LEFT_OUT = (
    "Left out: a neighbour in step with every load. At the terminals that is a weaker supply and nothing "
    "else, so no meter could know. The row in brackets shows what it does."
)


def real_jobs(count: int) -> list[Job]:
    """`count` streets, of each kind in turn, and one of each kind that is left out."""
    kinds = list(KINDS)
    chosen = [(kinds[k % len(kinds)], k // len(kinds)) for k in range(count)]
    chosen += [(kind, 0) for kind in UNKNOWABLE]
    return [Job(partial(real_street, kind, seed), 2 * SECONDS) for kind, seed in chosen]


def plain_jobs(count: int) -> list[Job]:
    seeds = range(min(PLAIN_STREETS, count // len(KINDS)))
    return [Job(partial(plain_street, kind, seed), 2 * SECONDS) for kind in PLAIN_KINDS for seed in seeds]


def score_real(outcomes: list[Outcome]) -> list[Check]:
    knowable = [each for each in outcomes if each.kind in KINDS]
    is_sample = len({each.street for each in knowable}) < ALL_STREETS
    checks = [check for family in FAMILIES for check in _honesty("all", knowable, family, is_sample)]
    for kinds, names, bound, rate in TARGETS:
        checks += _accuracy(knowable, kinds, names, bound, rate, is_sample)

    claims = sum(
        bool({"loop Z", "short-circuit current"} & set(each.figures)) for each in _of(knowable, "balanced")
    )
    checks.append(at_most("balanced", "loops given with the neutral unseen", 0, claims))
    disputed = [each.figures.get("Rs") for each in _of(knowable, "time-switch")]
    misled = sum(rs.error > max(0.05, 2 * (rs.uncertainty or 0)) for rs in disputed if rs)
    checks.append(at_most("time-switch", "Rs wrong with no sign of it", 0, misled))
    for each in _of(outcomes, *UNKNOWABLE):
        error_pct = 100 * each.figures["Rs"].error if each.figures else None
        checks.append(Check(f"left out: {each.street}", "error of Rs [%]", 0, error_pct, 2, required=False))
    return checks


def score_plain(outcomes: list[Outcome]) -> list[Check]:
    checks = []
    for kind, limits_pct in PLAIN_LIMITS_PCT.items():
        streets = _of(outcomes, kind)
        for name, limit_pct in zip(("Rs", "Ls"), limits_pct, strict=True):
            errors = [each.figures[name].error if name in each.figures else None for each in streets]
            worst_pct = None if None in errors else 100 * max(filter(None, errors), default=0)
            case = f"{kind}, {len(streets)} streets"
            checks.append(at_most(case, f"largest error of {name} [%]", limit_pct, worst_pct))
            if widths_pct := PLAIN_WIDTHS_PCT.get((kind, len(streets))):
                typical_pct = _median_width_pct([each.figures.get(name) for each in streets])
                checks.append(
                    at_most(case, f"median uncertainty of {name} [%]", widths_pct[name], typical_pct)
                )
            checks += _honesty(kind, streets, name, is_sample=True)
    return checks


def _of(outcomes: list[Outcome], *kinds: str) -> list[Outcome]:
    return [each for each in outcomes if each.kind in kinds]


def _honesty(case: str, outcomes: list[Outcome], family: str, is_sample: bool) -> Iterator[Check]:
    """A figure that is given without an uncertainty counts as infinitely far outside it."""
    ratios = [
        (figure.error / figure.uncertainty if figure.uncertainty else math.inf, each.street)
        for each in outcomes
        for name, figure in each.figures.items()
        if name in FAMILIES[family]
    ]
    inside = [ratio <= 1 for ratio, _ in ratios]
    yield _rate(case, f"{family} inside the uncertainty [%]", inside, 0.95, is_sample)
    worst, street = max(ratios, default=(math.inf, case))
    yield at_most(
        f"worst: {street}", f"{family}: error / uncertainty", 2, worst if worst < math.inf else None
    )


def _accuracy(
    outcomes: list[Outcome],
    kinds: Sequence[str],
    names: Sequence[str],
    bound: float,
    rate: float,
    is_sample: bool,
) -> Iterator[Check]:
    """Silence counts as a miss. A sample is too small to judge each kind alone."""
    for group in [kinds] if is_sample else [(kind,) for kind in kinds]:
        case = ", ".join(group)
        for name in names:
            figures = [each.figures.get(name) for each in _of(outcomes, *group)]
            hits = [figure is not None and figure.error <= bound for figure in figures]
            yield _rate(case, f"{name} within {100 * bound:g} % [%]", hits, rate, is_sample)
            if name == "Rs":
                yield at_most(case, "median uncertainty of Rs [%]", 200 * bound, _median_width_pct(figures))


def _median_width_pct(figures: list[Figure | None]) -> float | None:
    widths_pct = [100 * figure.uncertainty for figure in figures if figure and figure.uncertainty]
    return median(widths_pct) if widths_pct else None


def _rate(case: str, quantity: str, hits: list[bool], rate: float, is_sample: bool) -> Check:
    count = len(hits)
    if is_sample and count:
        from scipy.stats import binom

        rate = max(binom.ppf(SAMPLE_RISK, count, rate), 1) / count
    return at_least(f"{case} ({count})", quantity, 100 * rate, 100 * (sum(hits) / count) if count else None)
