"""What the resistance alarm must achieve: a rise of half found soon, and none where there is none."""

from functools import partial
from itertools import cycle, islice
from statistics import median

from pqmeter.grid.streets import KINDS
from pqmeter.validation import loose_contact
from pqmeter.validation.checks import Check, Job, at_least, at_most
from pqmeter.validation.loose_contact import STREET_MINUTES, Rise, Unchanged

LEAST_MINUTES, SAMPLE_MINUTES, WEEK_MINUTES, MOST_MINUTES = 20, 160, 7 * 24 * 60, 366 * 24 * 60
FIRST_SEED = 1000  # the alarm was developed on lower ones
MOST_STEPS = 10
RAMPING, RESTLESS = ("charger", "solar"), ("compressor",)
QUICK_SPEED = 10  # about how many of a quick street's seconds cost as much as one of a full street's
NOTE = (
    "The rises take the whole chain. The unchanged streets have their fundamental alone, with no harmonics "
    "or ringing, and enter the estimator as sums over cycles. Both always run on the reference engine."
)


def _rises(kind: str, seed: int, _engine: str) -> list[Rise]:
    return loose_contact.rises(kind, seed)


def _unchanged(kind: str, seed: int, minutes: int, _engine: str) -> list[Unchanged]:
    return [loose_contact.unchanged(kind, seed, minutes)]


def _streets(count: int) -> list[tuple[str, int]]:
    return [(kind, FIRST_SEED + k // len(KINDS)) for k, kind in enumerate(islice(cycle(KINDS), count))]


def rise_jobs(streets: int) -> list[Job]:
    return [Job(partial(_rises, *street), 2 * sum(loose_contact.STEPS_S)) for street in _streets(streets)]


def unchanged_jobs(minutes: int) -> list[Job]:
    """At least that many minutes, shared evenly among the kinds."""
    count = len(KINDS) * -(-minutes // (len(KINDS) * STREET_MINUTES))
    each = 2 * -(-minutes // (2 * count))  # an even number, so that a spell is whole seconds
    return [Job(partial(_unchanged, *street, each), 60 * each / QUICK_SPEED) for street in _streets(count)]


def score(outcomes: list[Rise | Unchanged]) -> list[Check]:
    rises = [each for each in outcomes if isinstance(each, Rise)]
    unchanged = [each for each in outcomes if isinstance(each, Unchanged)]
    return score_rises(rises) + score_unchanged(unchanged)


def score_rises(rises: list[Rise]) -> list[Check]:
    stepping = [each for each in rises if each.kind not in RAMPING + RESTLESS]
    ramping = [each for each in rises if each.kind in RAMPING]
    restless = [each for each in rises if each.kind in RESTLESS]
    late = [each for each in stepping if each.changes is None or each.changes > MOST_STEPS]
    steps, ramps = (
        [each.changes for each in some if each.changes is not None] for some in (stepping, ramping)
    )
    ratios = [each.quick_ratio for each in rises if each.quick_ratio]
    errors = [each.error for each in rises if each.error is not None]
    on_steps, on_ramps = f"{len(stepping)} rises among steps", f"{len(ramping)} rises among ramps"
    return [
        at_least(on_steps, f"found within {MOST_STEPS} steps [%]", 95, 100 - 100 * len(late) / len(stepping)),
        at_most(on_steps, "median steps", MOST_STEPS, median(steps) if steps else None),
        *(
            Check(
                f"{each.kind} {each.seed} {each.path}",
                "steps",
                MOST_STEPS,
                each.changes,
                None,
                False,
                "at most",
            )
            for each in late
        ),
        at_least(on_ramps, "found in two minutes [%]", 75, 100 * len(ramps) / len(ramping)),
        Check(on_ramps, "median ramps", MOST_STEPS, median(ramps) if ramps else None, None, False, "at most"),
        at_most(
            f"{len(restless)} rises at a compressor",
            "not found in 10 s",
            0,
            sum(each.seconds is None or each.seconds > 10 for each in restless),
        ),
        at_most(
            "all rises",
            "alarms too early, or of another conductor",
            0,
            sum(each.wrong_alarms for each in rises),
        ),
        at_most(
            "all rises", "largest error of the alarm's Rs [%]", 20, 100 * max(errors) if errors else None
        ),
        Check(
            "quick over full street",
            "median uncertainty of Rs",
            1.0,
            median(ratios) if ratios else None,
            0.25,
        ),
    ]


def score_unchanged(streets: list[Unchanged]) -> list[Check]:
    minutes = sum(each.minutes for each in streets)
    case = f"{minutes} unchanged minutes, {sum(each.changes for each in streets)} load changes"
    # Balanced loads never show the neutral, and the meter must say so.
    knowable = [each for each in streets if each.kind != "balanced"]
    watched = sum(each.watched_minutes for each in knowable) / sum(each.minutes for each in knowable)
    claimed = sum(each.watched_minutes for each in streets if each.kind == "balanced")
    return [
        at_most(case, "alarms", 0, sum(len(each.alarms) for each in streets)),
        *(
            Check(f"{each.kind} {each.seed}", f"after {at_s} s", "no alarm", text)
            for each in streets
            for at_s, text in each.alarms
        ),
        at_least(case, "every conductor watched [% of the time]", 75, 100 * watched),
        at_most("balanced loads alone", "minutes with the neutral called watched", 0, claimed),
    ]
