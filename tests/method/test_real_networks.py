"""The estimator and the blame off their own model: against phasor circuits and networks solved elsewhere."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import pqmeter
from chain_runs import angles, errors_in_half_widths, run, run_blocks
from pqfirmware.config import RATE_HZ, Config
from pqfirmware.findings.conductor import Conductor
from pqfirmware.meter import Listener, Meter
from pqfirmware.window import WHOLE
from pqmeter import grid, reference
from pqmeter.grid import streets
from pqmeter.reference.rls import Estimate

OMEGA = 100 * np.pi
PHASE_OHM, NEUTRAL_OHM = 0.24 + 0.15j, 0.16 + 0.10j  # IEC 60725
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]


def eased(on, rise_s=0.01):
    """A switching pattern with edges that 12.8 kS/s can hold."""
    window = signal.windows.hann(round(rise_s * RATE_HZ))
    return signal.oaconvolve(np.asarray(on, float), window / window.sum(), "same")


def site(currents_a, phase_ohm=PHASE_OHM, neutral_ohm=0, level=1):
    """Volts and amperes from RMS phasors [phase][sample], each against its own source voltage."""
    currents_a = np.atleast_2d(currents_a)
    turning = np.exp(1j * angles(currents_a.shape[1] / RATE_HZ)) * TURNS[: len(currents_a)] * np.sqrt(2)
    i = (currents_a * turning).imag
    slope = (currents_a * turning).real + (np.gradient(currents_a, axis=1) * turning).imag * RATE_HZ / OMEGA
    source = 230 * level * turning.imag + 4 * (turning**5).imag / 4
    drop = np.real(phase_ohm) * i + np.imag(phase_ohm) * slope
    return source - drop - np.real(neutral_ohm) * i.sum(0) - np.imag(neutral_ohm) * slope.sum(0), i


def frames_of(u, i):
    config = Config("3u3i" if len(u) == 3 else "1u1i", scales=[400 / 32768] * len(u) + [80 / 32768] * len(i))
    return config, np.ascontiguousarray(np.rint(np.vstack([u, i]).T / config.scales).astype(np.int16))


def measured(u, i):
    config, frames = frames_of(u, i)
    return run_blocks(config, [frames])


def switched(seconds, period_s, first_s):
    return eased((angles(seconds) / OMEGA - first_s) % period_s < period_s / 2)


def ohm(found, prefix=""):
    return complex(found[prefix + "rs_ohm"], OMEGA * found[prefix + "ls_h"])


def test_the_source_leads_the_terminal_voltage_by_the_drop_across_the_reactance():
    supply_ohm, current_a = 0.1 + 0.6j, 5 + 20 * switched(5, 4.4, 2.9)
    found = measured(*site(current_a, supply_ohm)).impedance(0)
    terminal_v = 230 - supply_ohm * 25
    source_v = 230 * np.sqrt(2) * abs(terminal_v) / terminal_v
    assert complex(found["e1c_v"], found["e1s_v"]) == pytest.approx(source_v, abs=0.2)


def test_the_source_voltage_is_followed_within_a_second_and_a_half():
    level = 1 + 0.01 * eased(angles(5) / OMEGA > 3.5)
    found = measured(*site(10 * switched(5, 2, 0.7), level=level)).impedance(0)
    assert found["e1_v"] == pytest.approx(232.3, rel=0.0003)


def test_old_evidence_is_forgotten_as_new_arrives():
    conductor = Conductor(float)
    for step in range(500):
        rs_ohm = 0.4 if step < 300 else 0.404  # too small a change for a rival
        conductor.add(Estimate(rs_ohm, 0.25, 1e4, 0.0, 1e4, 0.0, 0.0), 0.47, step * RATE_HZ)
    assert conductor.result[0] == pytest.approx(0.404, abs=0.0003)


def test_a_clean_source_gives_a_narrow_uncertainty():
    found = run(grid.rectifier_rig(), 1).impedance(0)
    assert found["method"] == "direct" and max(errors_in_half_widths(found, 0.543, 1.134e-3)) < 1
    assert found["rs_uncertainty_ohm"] < 0.02 * 0.543 and found["ls_uncertainty_h"] < 0.01 * 1.134e-3


@pytest.mark.parametrize("exponent", [0.1, 0.25, 0.5])
def test_a_resistance_that_rises_with_frequency_is_not_given_as_the_harmonics_show_it(exponent):
    angle, lines = angles(2), [(1, 6), (3, 5), (5, 3.5), (7, 2), (9, 0.8)]
    i = sum(size * np.sin(order * angle) for order, size in lines)
    drops = [(size * (0.3 * h**exponent + 0.5j * h) * np.exp(1j * h * angle)).imag for h, size in lines]
    found = measured([325 * np.sin(angle) - sum(drops)], [i]).impedance(0)
    assert found["status"] == "waiting" or max(errors_in_half_widths(found, 0.3, 0.5 / OMEGA)) < 1


def behind(network_ohm):
    """A heater's steps behind a network that is given by its impedance at each frequency."""
    hz = np.fft.rfftfreq(8 * RATE_HZ, 1 / RATE_HZ)
    on = eased((angles(8) / OMEGA - 0.55) % 1.4713 < 0.7391, 0.002) * (angles(8) / OMEGA < 7.5)
    i = 11 * on * np.sin(angles(8))
    drop = np.fft.irfft(np.fft.rfft(i) * network_ohm(hz) / (1 + (hz / 3000) ** 8))
    u = 325 * np.sin(angles(8)) + 8 * np.sin(5 * angles(8)) - drop
    noise = np.random.default_rng(0).normal(size=(2, len(u)))
    return measured([u + 0.01 * noise[0]], [i + 0.002 * noise[1]]).impedance(0)


def with_eddy_currents(corner_hz):
    return lambda hz: 0.3 + 0.01j * hz * (0.7 + 0.3 / (1 + 1j * hz / corner_hz))


def resonating(order):
    def network_ohm(hz):
        capacitor_s = 1j * hz / (20 * order**2 + 0.05j * order * hz)
        return 1 / (1 / (0.3 + 0.008j * hz) + capacitor_s) + 0.002j * hz

    return network_ohm


@pytest.mark.parametrize(
    "network_ohm", [*map(with_eddy_currents, (10, 50, 200)), *map(resonating, (3.5, 4.5, 12))]
)
def test_the_uncertainty_covers_a_network_that_is_no_pure_r_and_l(network_ohm):
    true_ohm = network_ohm(50)
    assert max(errors_in_half_widths(behind(network_ohm), true_ohm.real, true_ohm.imag / OMEGA)) < 1


def test_the_uncertainty_is_narrow_where_the_steps_show_a_pure_r_and_l():
    found = behind(lambda hz: 0.3 + 0.01j * hz)
    assert max(errors_in_half_widths(found, 0.3, 0.5 / OMEGA)) < 1
    assert max(found["rs_uncertainty_ohm"], OMEGA * found["ls_uncertainty_h"]) < 0.002 * abs(0.3 + 0.5j)


def test_a_false_reactance_from_a_neighbours_step_widens_what_later_ramps_give():
    street = streets.street("solar", 59)
    found = run(street, 60).impedance(0)
    assert (
        found["status"] == "waiting" or abs(found["rs_ohm"] - street.ohm().real) < found["rs_uncertainty_ohm"]
    )


def test_a_balanced_load_shows_the_phase_alone():
    chain = measured(*site([10 * switched(4, 1.5, 0.6)] * 3, PHASE_OHM, NEUTRAL_OHM))
    for found in map(chain.impedance, range(3)):
        assert (found["path"], found["short_circuit_a"], found["neutral_rs_ohm"]) == ("phase", None, None)
        assert ohm(found) == pytest.approx(PHASE_OHM, rel=0.005)
        assert found["short_circuit_three_phase_a"] == pytest.approx(813, rel=0.005)
        assert "neutral" in found["reason"]


def test_one_single_phase_load_among_balanced_ones_shows_the_loop_on_every_phase():
    balanced = 10 * switched(7, 2, 0.5)
    chain = measured(*site([balanced + 8 * switched(7, 3, 1.2), balanced, balanced], PHASE_OHM, NEUTRAL_OHM))
    for found in map(chain.impedance, range(3)):
        assert (found["path"], found["confirmed"]) == ("loop", True)
        assert ohm(found, "neutral_") == pytest.approx(NEUTRAL_OHM, rel=0.01)
        assert found["short_circuit_a"] == pytest.approx(488, rel=0.01)


def test_a_bad_terminal_shows_on_its_own_phase():
    currents_a = [8 * switched(7, 3, first_s) for first_s in (0.5, 1.0, 1.5)]
    phases_ohm = np.array([[PHASE_OHM], [PHASE_OHM + 0.2], [PHASE_OHM]])
    chain = measured(*site(currents_a, phases_ohm, NEUTRAL_OHM))
    assert [ohm(chain.impedance(k), "phase_") for k in range(3)] == pytest.approx(phases_ohm[:, 0], rel=0.01)


def test_a_charger_on_one_of_four_wires_gives_the_loop():
    ramps_a = 16 * eased(angles(20) / OMEGA % 5 > 2.5, 2)
    found = measured(*site([ramps_a, 0 * ramps_a, 0 * ramps_a], PHASE_OHM, NEUTRAL_OHM)).impedance(0)
    assert found["path"] == "loop" and max(errors_in_half_widths(found, 0.4, 0.25 / OMEGA)) < 1
    assert found["rs_ohm"] == pytest.approx(0.4, rel=0.1)


def test_slow_changes_leave_the_short_circuit_current_as_vague_as_the_reactance():
    found = measured(*site(-16 * eased(angles(20) / OMEGA % 8 > 4, 4), 0.4 + 0.25j)).impedance(0)
    assert found["rs_ohm"] == pytest.approx(0.4, rel=0.05) and "do not show Ls" in found["reason"]
    assert abs(found["short_circuit_a"] - 488) < found["short_circuit_uncertainty_a"]
    assert found["short_circuit_uncertainty_a"] > 0.3 * found["short_circuit_a"]


@pytest.mark.parametrize("seed", range(2))
def test_a_neighbour_in_step_with_one_of_two_loads_is_named(seed):
    found = run(streets.street("time-switch", 2000 + seed), 40).impedance(0)
    assert found["status"] == "waiting" and "in step with one load" in found["reason"]


def test_a_load_that_seldom_switches_still_contradicts_one_in_step_with_a_neighbour():
    busy, seldom = switched(30, 1.3, 0.6), switched(30, 15.6, 2.2)
    found = measured(*site(9 * busy + 6 * seldom, 0.4 + 0.25j, level=1 - 0.008 * busy)).impedance(0)
    assert found["status"] == "waiting" and "disagree" in found["reason"]


def test_steps_recorded_without_their_inductive_pulse_are_still_right():
    turning, supply_ohm = np.sqrt(2) * np.exp(1j * angles(8)), 0.4 + 0.25j
    current_a = 2 + 9 * (angles(8) / OMEGA % 1.537 > 0.8)
    found = measured(
        [((230 - supply_ohm * current_a) * turning).imag], [(current_a * turning).imag]
    ).impedance(0)
    assert ohm(found) == pytest.approx(supply_ohm, rel=0.01)


@pytest.mark.parametrize(
    ("neutral_ohm", "signs", "cause"), [(6, 1, "broken"), (0.2, [[1], [-1], [1]], "reversed")]
)
def test_a_neutral_that_cannot_be_right_is_named_and_blames_nobody(neutral_ohm, signs, cause):
    u, i = site(
        [3 * switched(7, 3, first_s) + 4 * switched(7, 2.2, 0.7) for first_s in (0.4, 1.1, 1.5)],
        PHASE_OHM,
        neutral_ohm,
    )
    chain = measured(u, i * np.array(signs))
    assert chain.impedance(0)["short_circuit_a"] is None
    assert (
        chain.flicker(0)["flicker_source"] == "undetermined" and cause in chain.flicker(0)["flicker_reason"]
    )


def test_a_welders_own_dips_do_not_leave_the_blame_to_the_network():
    level = 1 + 0.002 * flickering(12)
    found = measured(*site(2 + 40 * switched(12, 2, 0.5), 0.7 + 0.2j, level=level)).flicker(0)
    assert found["flicker_source"] == "undetermined" and "dips" in found["flicker_reason"]


def test_a_supply_that_flickers_at_nearly_the_loads_rate_is_never_beyond_twice_the_uncertainty():
    found = measured(
        *site(10 + 3 * flickering(15), 0.4 + 0.25j, level=1 + 0.004 * flickering(15, 8.6))
    ).impedance(0)
    assert found["status"] == "waiting" or max(errors_in_half_widths(found, 0.4, 0.25 / OMEGA)) < 2


def flickering(seconds, hz=8.8):
    return np.sin(angles(seconds, hz))


def test_a_share_counts_the_drop_in_the_neutral():
    steady_a = np.full(6 * RATE_HZ, 5.0)
    chain = measured(*site([8 + 4 * flickering(6), steady_a, steady_a], PHASE_OHM, NEUTRAL_OHM))
    for found in map(chain.flicker, range(3)):
        assert found["flicker_source"] == "downstream"
        assert found["flicker_share"] == pytest.approx(1, abs=0.03)
    assert "across the neutral" in chain.flicker(2)["flicker_reason"]


def test_a_share_allows_for_the_angle_by_which_a_heavy_load_turns_the_voltage():
    found = measured(*site(35 + 3 * flickering(6, 5), 0.1 + 0.8j)).flicker(0)
    assert found["flicker_share"] == pytest.approx(1, abs=0.04)


def test_the_uncertainty_of_a_share_is_narrow_and_holds():
    level = 1 + 0.002 * flickering(10, 6.3)
    u, i = site(10 + 16 * switched(10, 0.9, 0.5), 0.4 + 0.25j, level=level)
    found, told = (
        pqmeter.analyze(u, i, RATE_HZ, impedance=z).phases[0].loads[0] for z in (None, (0.4, 0.25 / OMEGA))
    )
    assert abs(found.flicker_share - told.flicker_share) < found.flicker_share_uncertainty < 0.05


def test_the_uncertainty_of_a_share_without_an_impedance_is_narrow_too():
    chain = measured(*site(3 + 0.1 * flickering(6), 3 + 1j))
    assert chain.impedance(0)["status"] == "waiting"
    assert abs(chain.flicker(0)["flicker_share"] - 1) < chain.flicker(0)["flicker_share_uncertainty"] < 0.05


def test_blame_covers_its_whole_span_and_the_live_reading_forgets():
    """Strong flicker from the site for 20 s, then four minutes of the network's faint flicker."""

    class Minutes(Listener):
        wanted, records = ("ten_minutes",), []
        on_record = records.append

    level = 1 + 0.001 * flickering(10, 6)
    config, own = frames_of(*site(10 + 4 * flickering(10, 8), 0.4 + 0.25j, level=level))
    _, theirs = frames_of(*site(np.full(10 * RATE_HZ, 10.0), 0.4 + 0.25j, level=level))
    meter = Meter(config, reference.Chain, Minutes())
    for frames in [own] * 2 + [theirs] * 26:
        meter.feed(frames, len(frames))
    meter.finish()
    assert meter.chain.flicker(0)["flicker_source"] == "upstream"
    for found in (Minutes.records[0]["phases"][0]["loads"][0], meter.chain.flicker(0, WHOLE)):
        assert found["flicker_source"] == "downstream" and found["flicker_share"] > 0.7


@pytest.mark.parametrize("seed", range(3))
def test_a_recorders_dropouts_are_named_and_are_not_the_networks_flicker(seed):
    street = grid.street(seed, 0.4, 0.8e-3, loads=(grid.Passive(2000),))
    u, i = replace(street, supply=replace(street.supply, neighbour_step=0)).waveforms(5)
    for first in np.arange(1000, u.shape[1], 1364) + np.random.default_rng(seed).integers(0, 200):
        u[:, first : first + 2] = i[:, first : first + 2] = 0
    found = pqmeter.analyze(u, i, RATE_HZ)
    assert found.phases[0].loads[0].flicker_source == "none" and found.phases[0].impedance.steps == 0
    assert found.glitches > 35 and any("glitches" in warning for warning in found.warnings)


@pytest.mark.parametrize("name", ["baseline_evening", "cooking_event", "dishwasher_event"])
def test_uk_dales_glitches_do_not_blame_the_network(shared, name):
    rows = np.load(shared / "recordings" / "ukdale" / f"{name}.npy").astype(float)
    found = pqmeter.analyze(404.364 * rows[0], 102.546 * rows[1], 16000)
    assert found.phases[0].loads[0].flicker_source != "upstream"
    assert any("glitches" in warning for warning in found.warnings)


@pytest.mark.parametrize("reactive", [-0.33, 0.33])
def test_ramps_at_one_power_factor_do_not_tell_resistance_from_reactance(reactive):
    ramps_a = -14 * (1 + 1j * reactive) * eased(angles(24) / OMEGA % 6 > 3, 3)
    found = measured(*site(1 + ramps_a, 0.2 + 0.4j)).impedance(0)
    assert found["status"] == "waiting" or max(errors_in_half_widths(found, 0.2, 0.4 / OMEGA)) < 1


@pytest.mark.parametrize("periods_s", [(2.3, 3.7), (1.7, 9.1)])
@pytest.mark.parametrize("neighbour", [0.0001, 0.0005])
def test_two_loads_that_disagree_a_little_widen_the_uncertainty(periods_s, neighbour):
    first, second = switched(24, periods_s[0], 0.6), switched(24, periods_s[1], 1.1)
    found = measured(*site(8 * first + 6 * second, 0.4 + 0.25j, level=1 - neighbour * first)).impedance(0)
    assert found["status"] == "waiting" or max(errors_in_half_widths(found, 0.4, 0.25 / OMEGA)) < 1
