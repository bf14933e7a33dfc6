"""The resistance alarm behind the real estimator, on streets whose resistances are known."""

from dataclasses import replace

import pytest

from pqmeter.cli import main
from pqmeter.grid import streets
from pqmeter.reference import Chain
from pqmeter.validation import alarm_scores, loose_contact
from pqmeter.validation.loose_contact import Rise, Unchanged, Watch, at_another_time
from pqmeter.validation.quick_street import QuickMeter, cycle_table


def with_more_ohm(street, part):
    """In the service cable, so the loads answer to it too."""
    line = street.network.line
    line = replace(line, service_ohm=line.service_ohm + part * street.ohm().real)
    return replace(street, network=replace(street.network, line=line))


def live_through(watch, meter, street, seconds):
    watch.follow(meter, meter.run(cycle_table(at_another_time(street, watch.now_s), seconds)))


# An estimator that waits for agreement needs 25 steps in the first, and never settles in the second.
# In the third it settles on the load in step with a neighbour, whose share is no part of the rise.
@pytest.mark.parametrize(
    ("kind", "seed"), [("switched", 112), ("time-switch", 102), ("time-switch", 1004), ("mixed", 1)]
)
def test_a_rise_of_half_is_found_within_ten_load_steps(kind, seed):
    for rise in loose_contact.rises(kind, seed):
        assert rise.changes <= 10 and rise.error < 0.05 and not rise.wrong_alarms


@pytest.mark.parametrize(("kind", "seconds"), [("switched", 20), ("time-switch", 30), ("charger", 120)])
@pytest.mark.parametrize(("part", "count"), [(0.15, 0), (0.5, 1)])
def test_a_rise_during_a_power_cut_is_found_if_it_passes_the_setting(kind, seconds, part, count):
    street = streets.street(kind, 2)
    watch = Watch(street.config())
    live_through(watch, QuickMeter(street.config()), street, 180)
    live_through(watch, QuickMeter(street.config()), with_more_ohm(street, part), seconds)
    assert len(watch.raised) == count and not watch.alarm.unwatched()


@pytest.mark.parametrize("seed", [101, 2264])  # the second has a reactance of an eighth of its resistance
def test_a_load_in_step_with_a_neighbour_is_no_rise_when_it_is_left_alone(seed):
    street = streets.street("time-switch", seed)
    watch = Watch(street.config())
    live_through(watch, QuickMeter(street.config()), street, 60)
    live_through(watch, meter := QuickMeter(street.config()), replace(street, loads=street.loads[:1]), 120)
    assert meter.impedance(0)["rs_ohm"] > 1.5 * street.ohm().real and not watch.raised


def test_a_contact_that_comes_and_goes_is_not_learnt_as_a_neighbour():
    street = streets.street("switched", 3)
    watch, meter = Watch(street.config()), QuickMeter(street.config())
    live_through(watch, meter, street, 30)
    for _ in range(8):
        live_through(watch, meter, with_more_ohm(street, 0.5), 3)
        live_through(watch, meter, street, 4)
    live_through(watch, meter, with_more_ohm(street, 0.5), 20)
    assert len(watch.raised) == 1


@pytest.mark.parametrize("kind", ["rectifiers", "compressor", "solar"])
def test_the_quick_street_tells_the_estimator_what_the_full_one_does(kind):
    street = streets.street(kind, 100)
    chain, quick = Chain(street.config(), lambda window: None, "float32"), QuickMeter(street.config())
    list(loose_contact.fed(chain, street.frames(40)))
    list(quick.run(cycle_table(street, 40)))
    full, found = chain.impedance(0), quick.impedance(0)
    assert abs(found["rs_ohm"] - street.ohm().real) < found["rs_uncertainty_ohm"]
    assert 0.5 < found["rs_uncertainty_ohm"] / full["rs_uncertainty_ohm"] < 2
    assert found["steps"] == pytest.approx(full["steps"], rel=0.25, abs=2)
    assert found["e1_v"] == pytest.approx(full["e1_v"], rel=0.005)


def test_a_sample_of_the_unchanged_week_raises_nothing():
    outcomes = [each for job in alarm_scores.unchanged_jobs(60) for each in job.run("reference")]
    assert sum(each.minutes for each in outcomes) == 60
    assert [check for check in alarm_scores.score_unchanged(outcomes) if check.failed] == []


def test_the_week_is_a_whole_week():
    jobs = alarm_scores.unchanged_jobs(alarm_scores.WEEK_MINUTES)
    assert sum(job.run.args[2] for job in jobs) == 7 * 24 * 60


@pytest.mark.parametrize(
    "fault",
    [
        Rise("switched", 0, "loop", 30, 11, 0.01, 0, 1.0),
        Rise("switched", 0, "loop", None, None, None, 0, 1.0),
        Rise("switched", 0, "loop", 9, 5, 0.01, 1, 1.0),
        Unchanged("solar", 0, 10, 10, 99, [(5, "raised")]),
        Unchanged("solar", 0, 10, 0, 99, []),
        Unchanged("balanced", 0, 10, 10, 99, []),
    ],
)
def test_a_late_false_or_blind_alarm_fails_the_validation(fault):
    good = [Rise(kind, 0, "loop", 9, 5, 0.01, 0, 1.0) for kind in streets.KINDS]
    good.append(Unchanged("switched", 0, 10, 10, 99, []))
    assert not any(check.failed for check in alarm_scores.score(good))
    assert any(check.failed for check in alarm_scores.score([*good, fault]))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["alarm", "--minutes", "0"], "from 20 to"), (["000", "--minutes", "50"], "was not chosen")],
)
def test_minutes_that_cannot_be_used_are_refused(capsys, arguments, cause):
    assert main(["validate", *arguments]) == 2
    assert cause in capsys.readouterr().err
