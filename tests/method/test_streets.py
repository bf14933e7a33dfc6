"""The simulator of real streets, against ngspice and circuit theory."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from pqmeter import grid
from pqmeter.grid import streets
from pqmeter.grid.streets.branches import CHOKE_S, Welder
from pqmeter.grid.streets.modulations import Ramps
from pqmeter.grid.streets.network import SKIN_SECTIONS

RATE = 12800
LINE = streets.Feeder(0.2, 0.5e-3, 0.08, 0.06e-3, skin=0.3, capacitor_f=150e-6, neighbours_s=0.08)
FOUR_WIRES = streets.Distribution(LINE, neutral_r=0.7, neutral_l=0.6)
UNFILTERED = grid.FrontEnd(anti_alias_hz=1e7)


def analog(seconds, **parts):
    site = streets.Street(**{"network": streets.Distribution(LINE), "front_end": UNFILTERED} | parts)
    return next(site.analog_blocks(seconds)).T.astype(float)


def phasor(wave, hz, start_s=0.0, seconds=0.2):
    frames = np.arange(round(start_s * RATE), round((start_s + seconds) * RATE))
    return 1j * np.sqrt(2) * np.mean(wave[frames] * np.exp(-2j * np.pi * hz * frames / RATE))


def conductor(name, r=1.0, h=1.0):
    """From node sNAME through the neighbours' node bNAME to the meter's node mNAME."""
    lines = [
        f"Rf{name} s{name} a{name} {LINE.feeder_ohm * r}",
        f"Lf{name} a{name} k0{name} {LINE.feeder_h * h * (1 - LINE.skin)}",
    ]
    for k, (corner_hz, share) in enumerate(SKIN_SECTIONS):
        henry, ends = LINE.feeder_h * h * LINE.skin * share, f"k{k}{name} k{k + 1}{name}"
        lines += [f"Lk{k}{name} {ends} {henry}", f"Rk{k}{name} {ends} {2 * np.pi * corner_hz * henry}"]
    return [
        *lines,
        f"Vb{name} k{len(SKIN_SECTIONS)}{name} b{name} 0",
        f"Rs{name} b{name} c{name} {LINE.service_ohm * r}",
        f"Ls{name} c{name} m{name} {LINE.service_h * h}",
    ]


def four_wire_netlist():
    lines = ["Vn sn 0 0", *conductor("n", FOUR_WIRES.neutral_r, FOUR_WIRES.neutral_l)]
    for k in range(3):
        lines += [
            f"V{k} s{k} 0 SIN(0 {230 * np.sqrt(2)} 50 0 0 {-120 * k})",
            *conductor(k),
            f"Rg{k} b{k} bn {1 / LINE.neighbours_s}",
            f"Rc{k} b{k} d{k} {LINE.capacitor_ohm}",
            f"C{k} d{k} bn {LINE.capacitor_f}",
        ]
    return lines


@pytest.fixture
def ngspice(tmp_path):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed, so the streets are checked against theory alone")

    def run(elements, analysis, vectors):
        control = [".control", "set wr_singlescale", analysis, f"wrdata out.txt {vectors}", "quit", ".endc"]
        (tmp_path / "street.cir").write_text("\n".join(["street", *elements, *control, ".end"]))
        subprocess.run(["ngspice", "-b", "street.cir"], cwd=tmp_path, check=True, capture_output=True)
        return np.loadtxt(tmp_path / "out.txt").T

    return run


def test_the_truth_is_what_ngspice_finds_in_four_wires(ngspice):
    hz, *parts = ngspice([*four_wire_netlist(), "I0 mn m0 AC 1"], "ac lin 25 50 1250", "v(m0,mn) v(m1,mn)")
    for path, (real, imaginary) in (("loop", parts[:2]), ("neutral", parts[2:])):
        assert [FOUR_WIRES.ohm(each, path) for each in hz] == pytest.approx(real + 1j * imaginary, rel=1e-5)


def test_a_rectifier_and_a_coil_on_four_wires_match_ngspice(ngspice):
    bridge, coil = grid.Rectifier(120, 680e-6, 1.0), grid.Passive(2000, 1500, channel=1)
    coil_ohm = coil.impedance_ohm(230)
    loads = [
        "Vi0 m0 x0 0",
        f"Rb x0 y0 {bridge.series_ohm}",
        f"Lb y0 z0 {bridge.series_ohm * CHOKE_S}",
        "Rsnub y0 z0 2k",
        # An ideal bridge, whose direct side is kept apart from the mains.
        "Bac z0 mn I = 50 * (max(v(z0,mn) - v(dc), 0) - max(-v(z0,mn) - v(dc), 0))",
        "Bdc 0 dc I = 50 * max(abs(v(z0,mn)) - v(dc), 0)",
        f"Cdc dc 0 {bridge.farad}",
        f"Rdc dc 0 {bridge.dc_ohm}",
        "Vi1 m1 x1 0",
        f"Rl x1 y1 {coil_ohm.real}",
        f"Ll y1 mn {coil_ohm.imag / (100 * np.pi)}",
        "Rleak m2 mn 1e6",
        ".options method=gear",
    ]
    vectors = "v(m0,mn) v(m1,mn) v(m2,mn) i(Vi0) i(Vi1)"
    t_s, *spice = ngspice([*four_wire_netlist(), *loads], "tran 10u 0.3 0.19 10u", vectors)
    # ngspice's source stands before the feeder, and a street's at the meter.
    gain = complex(LINE.gain(50))
    supply = grid.Supply(230 * abs(gain), events=(grid.PhaseJump(-9, np.degrees(np.angle(gain))),))
    sized = replace(coil, power_w=2000 * abs(gain) ** 2, reactive_var=1500 * abs(gain) ** 2)
    ours = analog(0.25, supply=supply, loads=(bridge, sized), layout="3u3i", network=FOUR_WIRES)
    frames = np.arange(1920, 3200)  # across the joint of two slices
    theirs = np.array([np.interp(frames / RATE + 0.04, t_s, each) for each in spice])
    errors = np.std(ours[:5, frames] - theirs, axis=1)
    assert errors[:3].max() < 0.15
    assert errors[3] < 0.03 * np.std(theirs[3])
    assert errors[4] < 0.002 * np.std(theirs[4])


def test_a_heater_divides_each_harmonic_as_theory_says():
    supply = grid.Supply(harmonics=((5, 0.03, 1.0), (11, 0.02, 2.0)))
    u, i = analog(0.2, supply=supply, loads=(grid.Passive(5290),))
    for order, source_v in ((1, 230), (5, 6.9 * np.exp(1j)), (11, 4.6 * np.exp(2j))):
        ohm, hz = LINE.ohm(50 * order), 50 * order
        assert (source_v - phasor(u, hz)) / phasor(i, hz) == pytest.approx(ohm, rel=1e-3)
        assert phasor(i, hz) == pytest.approx(source_v / (10 + ohm), rel=0.02 if order > 1 else 1e-4)


def test_a_neighbour_on_one_phase_shifts_the_others_through_the_neutral():
    neighbour = streets.Neighbour((10.0, 0, 2j), grid.At((0.25,)), phase=0)
    parts = {"layout": "3u3i", "network": FOUR_WIRES, "neighbourhood": streets.Neighbourhood((neighbour,))}
    voltages = analog(0.6, **parts)
    for hz, amperes in ((50, 10), (250, 2j)):
        line_ohm, zero_ohm = LINE.shared_ohm(hz), FOUR_WIRES.zero_sequence.shared_ohm(hz)
        drops_v = [phasor(u, hz) - phasor(u, hz, 0.4) for u in voltages[:2]]
        expected_ohm = np.array([zero_ohm + 2 * line_ohm, zero_ohm - line_ohm]) / 3
        assert drops_v == pytest.approx(amperes * expected_ohm, rel=2e-3)


@pytest.mark.parametrize(("exponent", "power_w"), [(0, 3000), (1, 3000), (0, -3000)])
def test_a_converter_answers_the_voltage(exponent, power_w):
    supply = grid.Supply(events=(grid.Dip(-1, 9, 0.9),))
    u, i = analog(0.2, supply=supply, loads=(grid.Controlled(power_w, 500, exponent),))
    expected_va = complex(power_w, 500) * (abs(phasor(u, 50)) / 230) ** exponent
    assert phasor(u, 50) * np.conj(phasor(i, 50)) == pytest.approx(expected_va, rel=1e-3)


def test_thyristors_fired_at_the_crest_halve_a_resistors_power():
    stiff = streets.Distribution(streets.Feeder(1e-3, 1e-6, 1e-3, 1e-6))
    u, i = analog(0.2, network=stiff, loads=(Welder(2000, firing_deg=90),))
    assert np.mean(u * i) == pytest.approx(1000, rel=0.02)


def test_a_balanced_load_leaves_the_neutral_alone():
    site = streets.street("balanced", 1)
    currents_a = next(site.analog_blocks(6))[:, 3:]
    assert np.abs(currents_a.sum(axis=1)).max() < 1e-4 * np.abs(currents_a).max()


def test_ripple_control_is_a_keyed_tone_between_the_harmonics():
    (u, _) = analog(4, ripple=streets.RippleControl(3.5, 0.02, 1.0, 2.0, 0.25, seed=1))
    band = signal.butter(6, [165, 185], "band", fs=RATE, output="sos")
    sizes_v = np.abs(signal.hilbert(signal.sosfiltfilt(band, u))) / np.sqrt(2)
    assert sizes_v[RATE : 3 * RATE].max() == pytest.approx(4.6, rel=0.1)
    assert sizes_v[RATE : 3 * RATE].min() < 0.2
    assert sizes_v[RATE // 2 : 3 * RATE // 4].max() < 0.2


@pytest.mark.parametrize("seed", range(4))
def test_ramps_never_jump(seed):
    levels = Ramps(3, 4, 0.2, seed, rounded=bool(seed % 2))(np.arange(-1, 60, 0.01))
    assert -0.8 <= levels.min() < levels.max() - 0.2 <= -0.2
    assert np.abs(np.diff(levels)).max() < 0.01


def test_the_streets_cover_what_they_claim():
    drawn = [streets.street("switched", seed) for seed in range(60)]
    orders = np.arange(2, 70, 0.25)
    peaks = [
        orders[np.abs(each.network.line.shared_ohm(orders * each.supply.mains_hz)).argmax()] for each in drawn
    ]
    assert np.histogram(peaks, [0, 9, 20, 70])[0].min() > 5
    assert all(each.ohm(order=3).real > each.ohm().real for each in drawn)
    assert {(each.supply.nominal_v, each.supply.mains_hz) for each in drawn} == {
        (volts, hz) for volts in (120, 230) for hz in (50, 60)
    }
    ratios = [each.ohm().imag / each.ohm().real for each in drawn]
    assert min(ratios) < 0.25 and max(ratios) > 2
    steps = [sum(n.schedule.toggles_by(60.0) for n in each.neighbourhood.appliances) for each in drawn]
    assert np.mean(steps) / 60 == pytest.approx(2, rel=0.1)


def test_a_street_is_repeatable_and_a_longer_run_begins_the_same():
    short, long = (streets.street("welder", 3).frames(seconds) for seconds in (1, 2))
    assert np.abs(short - long[:RATE]).max() <= 1
    assert np.abs(short - streets.street("welder", 4).frames(1)).max() > 100


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: streets.street("avenue"), "choose from switched"),
        (lambda: streets.street("mixed", 0, "1u1i"), "does not fit"),
        (lambda: streets.street("solar").frames(3600), "from 0 to 900 s"),
        (lambda: analog(1, loads=(grid.Passive(10, -900),)), "resistors and coils"),
        (lambda: analog(1, balanced=(grid.Passive(900),)), "needs the layout 3u3i"),
    ],
)
def test_what_cannot_be_simulated_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_resistive_feeder_with_a_low_resonance_is_still_inductive():
    assert streets.street("mixed", 67).supply.ls_h > 0
