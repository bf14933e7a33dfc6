"""The impedance at orders 3, 5 and 7, the loads' shares of those harmonics, and the sign of a resonance."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

import pqmeter
from pqmeter import grid
from pqmeter.analysis import analyze_recording
from pqmeter.analysis.harmonic_changes import KEPT_SPANS, HarmonicChanges
from pqmeter.analysis.harmonic_fit import fit_spans
from pqmeter.analysis.resonance import find_resonance
from pqmeter.grid import streets
from pqmeter.recording import from_arrays
from pqmeter.results import Impedance, OrderImpedance

RATE = 12800
QUICK = [grid.Switching(1.1 + 0.3 * k, seed=k) for k in range(3)]


def quickly_switched(street):
    loads = tuple(replace(load, schedule=QUICK[k % 3]) for k, load in enumerate(street.loads))
    return replace(street, loads=loads)


@cache
def rectifiers(layout="1u1i"):
    street = quickly_switched(streets.street("rectifiers", 1001, layout))
    return street, street.waveforms(12)


def assert_true(orders, true_ohm, expected=(3, 5, 7)):
    assert [each.order for each in orders] == list(expected)
    for each in orders:
        error_ohm = abs(complex(each.r_ohm, each.x_ohm) - true_ohm(each))
        assert error_ohm < min(each.uncertainty_ohm, 0.05 * abs(true_ohm(each)))


def of_street(street):
    return lambda each: street.ohm(each.path, each.order)


def of_series(rs_ohm, ls_h):
    return lambda each: complex(rs_ohm, 100 * np.pi * each.order * ls_h)


def site_share(street, seconds, order, phase=0):
    """One less the part of the harmonic that is there without the site. It uses no impedance."""
    mains_hz = street.supply.mains_hz
    band = signal.butter(
        4, [(order - 0.2) * mains_hz, (order + 0.2) * mains_hz], "band", fs=RATE, output="sos"
    )
    loaded, alone = (
        signal.sosfilt(band, each.waveforms(seconds)[0][phase])[RATE // 4 :]
        for each in (street, replace(street, loads=(), balanced=()))
    )
    return 1 - loaded @ alone / (loaded @ loaded)


@pytest.mark.parametrize("layout", ["1u1i", "1u3i"])
def test_orders_and_shares_behind_a_resonance(layout):
    street, (u, i) = rectifiers(layout)
    (phase,) = pqmeter.analyze(u, i, RATE).phases
    assert_true(phase.impedance.orders, of_street(street))
    assert abs(street.ohm(order=7)) > 1.5 * abs(complex(street.ohm().real, 7 * street.ohm().imag))
    assert find_resonance(phase.impedance, street.supply.mains_hz) is not None
    for k, order in enumerate((3, 5, 7)):
        shares = [load.harmonic_shares[k] for load in phase.loads]
        assert {each.order for each in shares} == {order}
        assert sum(each.share for each in shares) == pytest.approx(site_share(street, 12, order), abs=0.02)


def test_the_firmware_engine_gives_them_too():
    street, (u, i) = rectifiers()
    result = pqmeter.analyze(u[:, : 6 * RATE], i[:, : 6 * RATE], RATE, engine="micropython")
    assert_true(result.phases[0].impedance.orders, of_street(street))
    (phase,) = result.as_dict()["phases"]
    assert {"order", "r_ohm", "x_ohm", "uncertainty_ohm"} < set(phase["impedance"]["orders"][0])
    assert {"order", "share"} < set(phase["loads"][0]["harmonic_shares"][0])


def four_wires(loads, balanced=()):
    return replace(streets.street("single-phase", 1000), loads=tuple(loads), balanced=balanced, ripple=None)


def test_single_phase_loads_show_the_loop_and_the_neutral():
    street = four_wires(grid.Rectifier(150, 470e-6, 1, channel=k, schedule=QUICK[k]) for k in range(3))
    phases = pqmeter.analyze(*street.waveforms(12), RATE).phases
    for phase in phases:
        assert_true(phase.impedance.orders, lambda each: street.ohm("loop", each.order))
        for each in phase.impedance.orders:
            neutral_ohm = complex(each.neutral_r_ohm, each.neutral_x_ohm)
            assert abs(neutral_ohm - street.ohm("neutral", each.order)) < each.neutral_uncertainty_ohm
    third = phases[1].loads[0].harmonic_shares[0]
    assert third.share == pytest.approx(site_share(street, 12, 3, phase=1), abs=0.02)


def test_a_three_wire_load_shows_the_phase_alone():
    street = four_wires((), (grid.Passive(4000, schedule=QUICK[0]),))
    orders = pqmeter.analyze(*street.waveforms(20), RATE).phases[0].impedance.orders
    assert {(each.path, each.neutral_r_ohm) for each in orders} == {("phase", None)}
    assert_true([each for each in orders if each.order > 3], of_street(street), (5, 7))


def test_the_uncertainty_holds_on_the_peak_of_a_resonance():
    line = streets.Feeder(
        0.1, 0.6e-3, 0.02, 0.02e-3, capacitor_f=675e-6, capacitor_ohm=0.01, neighbours_s=0.02
    )
    street = replace(streets.street("rectifiers", 1000), network=streets.Distribution(line), ripple=None)
    street = quickly_switched(street)
    changes = HarmonicChanges(street.config())
    list(changes.watch([street.frames(15)]))
    ohm, uncertainty_ohm = fit_spans(changes.spans[0][1]["products"], 0.01).of((1, 0))
    assert abs(street.ohm(order=5)) > 6 * 5 * street.ohm().imag
    assert abs(ohm - street.ohm(order=5)) < uncertainty_ohm


def test_a_clean_source_needs_no_change_of_load():
    (phase,) = pqmeter.analyze(*grid.rectifier_rig().waveforms(1), RATE).phases
    assert_true(phase.impedance.orders, of_series(0.543, 1.134e-3))
    assert [each.share for each in phase.loads[0].harmonic_shares] == pytest.approx([1] * 3, abs=0.01)
    assert find_resonance(phase.impedance, 50) is None


@pytest.mark.parametrize(
    "load", [grid.Passive(2000), grid.Rectifier(150, 470e-6, 1)], ids=["heater", "bridge"]
)
def test_a_steady_load_tells_nothing(load):
    street = replace(streets.street("switched", 1002), loads=(load,))
    (phase,) = pqmeter.analyze(*street.waveforms(15), RATE).phases
    assert (phase.impedance.orders, phase.loads[0].harmonic_shares) == ([], [])


def test_the_sites_own_capacitors_are_not_taken_for_the_supply():
    loads = (grid.Passive(30, -3000), grid.Controlled(2000, modulation=grid.Square(0.7, 0.5)))
    site = grid.street(1, 0.4, 0.8e-3, loads=loads)
    site = replace(site, supply=replace(site.supply, wander=0.5, neighbour_interval_s=0.4))
    orders = pqmeter.analyze(*site.waveforms(10), RATE).phases[0].impedance.orders
    assert_true(orders, of_series(0.4, 0.8e-3), [each.order for each in orders])


def test_a_changed_supply_is_followed():
    site = grid.street(2, 0.4, 0.8e-3, loads=(grid.Rectifier(100, 470e-6, 1, schedule=grid.Switching(0.7)),))
    site = replace(site, supply=replace(site.supply, changes=((10.0, 0.6, 1.2e-3),)))
    orders = pqmeter.analyze(*site.waveforms(18), RATE).phases[0].impedance.orders
    assert_true(orders, of_series(0.6, 1.2e-3))


def test_gaps_and_glitches_are_passed_over():
    street, (u, i) = rectifiers()
    u, i = u.copy(), i.copy()
    u[:, 30000:31234] = np.nan
    for frame in range(5000, u.shape[1], 9001):
        u[:, frame : frame + 5] += 40
        i[:, frame : frame + 5] -= 10
    assert_true(pqmeter.analyze(u, i, RATE).phases[0].impedance.orders, of_street(street))


def test_the_calibration_is_taken_out():
    street, (u, i) = rectifiers()
    lag_urad = [-2e6 * np.pi * street.supply.mains_hz * order * 2 / RATE for order in range(1, 41)]
    calibration = {"i1": {"gain_ppm": [100_000] * 40, "phase_urad": [round(each) for each in lag_urad]}}
    recording = from_arrays(u[:, 2:], 1.1 * i[:, :-2], RATE)
    recording.config.calibration = calibration
    assert_true(analyze_recording(recording).phases[0].impedance.orders, of_street(street))


def test_memory_is_bounded_and_the_blocks_size_does_not_matter():
    street, _ = rectifiers()
    frames = street.frames(12)
    whole, pieces, long = (HarmonicChanges(street.config()) for _ in range(3))
    assert all(block is frames for block in whole.watch([frames]))
    list(pieces.watch(np.array_split(frames, 77)))
    np.testing.assert_allclose(pieces.spans[0][0]["ohm"], whole.spans[0][0]["ohm"], rtol=1e-3)
    list(long.watch([frames, 1] * 30))
    assert len(long.spans[0][0]) == KEPT_SPANS


@pytest.mark.parametrize(
    ("resonance_order", "expected"),
    [(5, (5, "near")), (6.8, (7, "near")), (10, (7, "above")), (60, None)],
)
def test_a_resonance_is_told_from_skin_effect(resonance_order, expected):
    def ohm(order):
        feeder_ohm = 0.2 * order**0.6 + 0.25j * order
        return 0.1 + 1 / (1 / feeder_ohm + 1j * order / (0.25 * resonance_order**2))

    orders = [OrderImpedance(h, ohm(h).real, ohm(h).imag, 0.02 * abs(ohm(h))) for h in (3, 5, 7)]
    found = find_resonance(Impedance("ok", rs_ohm=ohm(1).real, ls_h=ohm(1).imag / 314.16, orders=orders), 50)
    assert (found and (found.order, found.where)) == expected
    assert not found or f"{found.where} order {found.order}" in found.describe()


def test_a_resonance_between_the_known_orders_is_not_argued_from_their_size():
    orders = [OrderImpedance(3, 0.4, 0.8, 0.01), OrderImpedance(7, 0.5, -0.6, 0.01)]
    found = find_resonance(Impedance("ok", rs_ohm=0.4, ls_h=0.8e-3, orders=orders), 50)
    assert found.describe().endswith("below order 7, as its impedance falls or turns capacitive.")
