"""The supply's impedance, against circuits whose values are known."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqmeter
from chain_runs import MAINS, angles, errors_in_half_widths, run, run_blocks, run_waveforms
from pqmeter import grid

CORNERS = [(0.1, 0.2e-3), (1.2, 3e-3), (0.1, 3e-3), (1.2, 0.2e-3)]


def assert_within(found, rs_ohm, ls_h, fraction):
    assert found["status"] == "ok", found["reason"]
    assert found["rs_ohm"] == pytest.approx(rs_ohm, rel=fraction)
    assert found["ls_h"] == pytest.approx(ls_h, rel=fraction)


@pytest.mark.parametrize("seconds", [1, 2])
@pytest.mark.parametrize("rig", range(7))
def test_the_rigs_of_paper_000(shared, rig, seconds):
    with open(shared / "rig" / "truth.csv") as table:
        truth = list(csv.DictReader(table))[rig]
    _, u, i = np.loadtxt(shared / "rig" / truth["file"], delimiter=",", skiprows=1)[: seconds * 12800].T
    found = pqmeter.analyze(u, i, 12800).as_dict()["phases"][0]["impedance"]
    assert_within(found, float(truth["rs_ohm"]), float(truth["ls_h"]), 0.01)
    assert found["method"] == "direct"
    assert found["e1_v"] == pytest.approx(230, rel=0.001)
    assert np.hypot(found["e1c_v"], found["e1s_v"]) == pytest.approx(230 * np.sqrt(2), rel=0.001)
    assert max(errors_in_half_widths(found, float(truth["rs_ohm"]), float(truth["ls_h"]))) < 1
    assert found["rs_uncertainty_ohm"] < 0.015 * found["rs_ohm"]
    assert found["ls_uncertainty_h"] < 0.006 * found["ls_h"]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.1, 1.2), st.floats(0.2e-3, 3e-3), st.floats(42.5, 69), st.floats(0, 6))
def test_two_harmonics_on_a_clean_source_are_enough(rs_ohm, ls_h, frequency_hz, phase):
    angle = angles(1.2, frequency_hz)
    lines = [(1, 14, 0), (3, 6, phase), (5, 3, 1)]
    i = sum(size * np.sin(order * angle + shift) for order, size, shift in lines)
    rate = sum(2 * np.pi * frequency_hz * h * size * np.cos(h * angle + shift) for h, size, shift in lines)
    options = {"mains_hz": 50 if frequency_hz < 55 else 60, "start_hz": frequency_hz}
    found = run_waveforms(325 * np.sin(angle + 0.1) - rs_ohm * i - ls_h * rate, i, **options).impedance(0)
    assert_within(found, rs_ohm, ls_h, 0.01)
    assert found["e1_v"] == pytest.approx(325 / np.sqrt(2), rel=0.001)


@pytest.mark.parametrize("seed", range(24))
def test_a_street_after_a_minute(seed):
    street = grid.street(seed, *(CORNERS[seed // 2] if seed < 8 else ()), **MAINS[seed % 2])
    found = run(street, 60).impedance(0)
    truth = street.supply.rs_ohm, street.supply.ls_h
    assert_within(found, *truth, 0.01)
    assert found["method"] == "step"
    assert max(errors_in_half_widths(found, *truth)) < 1
    assert found["short_circuit_a"] == pytest.approx(
        street.supply.nominal_v / abs(truth[0] + 2j * np.pi * street.supply.mains_hz * truth[1]), rel=0.03
    )


def test_the_uncertainty_is_honest_where_noise_decides_it():
    errors = []
    for seed in range(30):
        street = grid.street(100 + seed, 0.2, 0.4e-3)
        noisy = replace(street.supply, flicker=(grid.RandomSteps(0.02, 0.0005, seed),))
        found = run(replace(street, supply=noisy), 15).impedance(0)
        errors += errors_in_half_widths(found, 0.2, 0.4e-3)
    assert np.mean(np.array(errors) < 1) >= 0.9
    # A 95 % half-width is two standard deviations. One that is several times too wide says nothing.
    assert np.sqrt(np.mean(np.square(errors))) > 0.25


STEADY_LOADS = {
    "none": (),
    "resistor": (grid.Passive(2000),),
    "motor": (grid.Passive(1500, 1200),),
    "capacitor": (grid.Passive(50, -2000),),
    "rectifier": (grid.Rectifier(dc_ohm=250, farad=470e-6, series_ohm=1.0),),
    "constant power": (grid.Controlled(3000),),
    "export": (grid.Controlled(-3000),),
    "export that cancels the load": (grid.Passive(3000), grid.Controlled(-3000)),
}


@pytest.mark.parametrize("flicker", [(), (grid.Sine(8.8, 0.01),), (grid.RandomSteps(0.3, 0.02),)], ids=repr)
@pytest.mark.parametrize("name", STEADY_LOADS)
def test_a_steady_load_never_gives_a_wrong_value(name, flicker):
    street = grid.street(7, 0.4, 0.8e-3, loads=STEADY_LOADS[name])
    seen = []
    run(
        replace(street, supply=replace(street.supply, flicker=flicker)),
        15,
        lambda c, _: seen.append(c.impedance(0)),
    )
    for found in seen:
        if found["status"] == "ok":
            # A rectifier answers the supply's fluctuation with harmonics of its own, which is real evidence.
            assert name == "rectifier" and max(errors_in_half_widths(found, 0.4, 0.8e-3)) < 1
        else:
            assert found["reason"] and found["rs_ohm"] is None and found["e1_v"] is None


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_resistor_on_a_distorted_source_is_not_taken_for_the_supply(polarity):
    angle = angles(2)
    u = 325 * np.sin(angle) + 9 * np.sin(3 * angle) + 12 * np.sin(5 * angle + 1) + 6 * np.sin(7 * angle)
    assert run_waveforms(u, polarity * u / 10, max_supply_ohm=20).impedance(0)["status"] == "waiting"


def test_a_reversed_current_transformer_is_named():
    street = grid.street(1, 0.4, 0.8e-3)
    volts, amperes = street.config().scales
    found = run(street, 12, scales=[volts, -amperes]).impedance(0)
    assert found["status"] == "waiting" and "reversed" in found["reason"]


@pytest.mark.parametrize("factors", [(1.3, 1.3), (0.7, 0.7), (1.3, 1), (1, 0.7)])
def test_a_change_of_30_percent_is_followed_within_ten_steps(factors):
    after = 0.4 * factors[0], 0.8e-3 * factors[1]
    heater = grid.Passive(2000, schedule=grid.Switching(1.0, jitter=0))
    street = grid.street(2, 0.4, 0.8e-3, loads=(heater,))
    changing = replace(street, supply=replace(street.supply, changes=((30.5, *after),)))
    assert_within(run(changing, 40.5).impedance(0), *after, 0.01)


def test_faults_do_not_pollute_the_estimate():
    street = grid.street(4, 0.4, 0.8e-3, layout="3u3i")
    events = (
        grid.Dip(12, 0.5, 0),
        grid.PhaseJump(14, 30),
        grid.Dip(16, 0.1, 0.3, (1,)),
        grid.Dip(18, 1, 0.8),
    )
    seen = []

    def note(chain, window):
        if window.start_frame > 11 * 12800:
            seen.extend(chain.impedance(phase) for phase in range(3))

    run(replace(street, supply=replace(street.supply, events=events)), 21, note)
    for found in seen:
        assert_within(found, 0.4, 0.8e-3, 0.01)


@pytest.mark.parametrize("level", [0, 0.7, 1.2])
def test_the_source_voltage_is_right_soon_after_an_event(level):
    time_s = np.arange(4 * 6400) / 6400
    source = 230 * np.sqrt(2) * np.exp(100j * np.pi * time_s) * np.where(abs(time_s - 3.22) < 0.25, level, 1)
    load_ohm = np.where(time_s < 1.5, 100, 20)
    i = (source / (load_ohm + 0.4 + 100j * np.pi * 0.8e-3)).imag
    found = pqmeter.analyze(i * load_ohm, i, 6400).as_dict()["phases"][0]["impedance"]
    assert_within(found, 0.4, 0.8e-3, 0.01)
    assert found["e1_v"] == pytest.approx(230, rel=0.001)


def test_a_supply_that_flickers_in_time_with_the_load_is_named_as_the_estimates_limit():
    time_s = np.arange(5 * 6400) / 6400
    wave, swing = np.sin(100 * np.pi * time_s), np.sin(2 * np.pi * 8.8 * time_s)
    i = 14 * (1 + 0.3 * swing) * wave
    u = 325 * (1 + 0.003 * swing) * wave - 0.4 * i - 0.8e-3 * np.gradient(i, time_s)
    assert "never rests" in pqmeter.analyze(u, i, 6400).phases[0].impedance.reason


def test_without_excitation_nothing_winds_up_or_decays_into_subnormals():
    """The estimate stays the same bit for bit, so it does for a day too."""
    street = grid.street(5, 0.4, 0.8e-3)
    chain = run(street, 15)
    quiet = np.zeros((12800 * 10, 2), np.int16)
    quiet[:, 0] = np.rint(26000 * np.sin(angles(10)))
    chain.skip(1)
    before = chain.state()["phase0.settled"]
    for block in [quiet] * 20 + [quiet * 0] * 20:
        chain.feed(block, len(block))
        sizes = np.abs(np.array([value for values in chain.state().values() for value in values], float))
        assert np.all(np.isfinite(sizes)) and sizes[sizes > 0].min() > 1e-30
    assert before and chain.state()["phase0.settled"] == before
    assert chain.impedance(0)["age_s"] >= 400


def test_one_deliberate_switching_is_enough():
    for closes_s in np.linspace(1.0, 1.2, 9):
        street = grid.street(6, 0.4, 0.8e-3, loads=(grid.Passive(2000, schedule=grid.At((closes_s,))),))
        found = run(replace(street, supply=replace(street.supply, neighbour_step=0)), 2).impedance(0)
        assert_within(found, 0.4, 0.8e-3, 0.01)
        assert found["steps"] == 1


def test_a_clipped_current_gives_no_estimate():
    street = grid.street(3, 0.4, 0.8e-3, loads=(grid.Passive(3000), *grid.street(3).loads))
    overdriven = replace(street, front_end=replace(street.front_end, full_scale_a=15))
    found = run_blocks(overdriven.config(), overdriven.blocks(10)).impedance(0)
    assert found["status"] == "waiting" and "clipped" in found["reason"]


def uk_dale(shared, name, first=0):
    rows = np.load(shared / "recordings" / "ukdale" / f"{name}.npy").astype(float)[:, first:]
    return pqmeter.analyze(404.364 * rows[0], 102.546 * rows[1], 16000).as_dict()["phases"][0]["impedance"]


@pytest.mark.parametrize("first", [0, 160, 320, 1100, 2000])
def test_the_cooking_recordings_one_step(shared, first):
    found = uk_dale(shared, "cooking_event", first)
    assert (found["status"], found["steps"]) == ("ok", 1)
    assert found["rs_ohm"] == pytest.approx(0.13, abs=0.03)
    assert abs(found["rs_ohm"] - 0.13) < found["rs_uncertainty_ohm"]
    assert found["ls_uncertainty_h"] > found["ls_h"] / 10


@pytest.mark.parametrize("name", ["baseline_evening", "dishwasher_event"])
def test_a_recorders_glitches_are_not_load_steps(shared, name):
    found = uk_dale(shared, name)
    assert (found["status"], found["steps"]) == ("waiting", 0)


def test_an_outage_leaves_the_impedance_but_no_source_voltage():
    time_s = np.arange(4 * 6400) / 6400
    source = 230 * np.sqrt(2) * np.exp(100j * np.pi * time_s) * (time_s < 3.15)
    load_ohm = np.where(time_s < 1.5, 100, 20)
    i = (source / (load_ohm + 0.4 + 100j * np.pi * 0.8e-3)).imag
    found = pqmeter.analyze(i * load_ohm, i, 6400).as_dict()["phases"][0]["impedance"]
    assert_within(found, 0.4, 0.8e-3, 0.01)
    assert [found[key] for key in ("e1_v", "e1c_v", "e1s_v")] == [None] * 3
    assert found["short_circuit_a"] == pytest.approx(230 / abs(0.4 + 100j * np.pi * 0.8e-3), rel=0.01)
