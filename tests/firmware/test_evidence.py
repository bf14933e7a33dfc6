"""The evidence of events, from the ADC's ring to COMTRADE. The right values are those of the signals."""

from array import array

import comtrade
import numpy as np
import pytest

import on_micropython
import rigged_meter
import thumb_machine
from folders import ROOT
from pqfirmware.device.portable_look import look
from pqmeter import cli, meterlog

meter = rigged_meter.meter

RATE_HZ = 12800
VOLTS, AMPERES = 500 / 32768, 100 / 32768  # a code, at the default ratios


def signals(times_s, hz, changes, phases=1):
    """230 V and 10 A. In each (start, length, level), the last phase has that level, and draws 30 A."""
    found = {}
    for phase in range(phases):
        sine = 2**0.5 * np.sin(2 * np.pi * (hz * times_s - phase / 3))
        volts, amperes = np.full(len(times_s), 230.0), np.full(len(times_s), 10.0)
        for start_s, length_s, level in changes if phase == phases - 1 else ():
            inside = (times_s >= start_s) & (times_s < start_s + length_s)
            volts[inside], amperes[inside] = 230 * level, 30
        found |= {f"u{phase + 1}": volts * sine, f"i{phase + 1}": amperes * sine}
    return found


def saved(tmp_path, files):
    rows, damaged_bytes = meterlog.decode(data for name, data in files.items() if name.endswith(".log"))
    assert damaged_bytes == 0
    meterlog.write_csv(tmp_path / "log.csv", rows)
    return meterlog.read_csv(tmp_path / "log.csv")


def measured(tmp_path, seconds, changes, hz=50, phases=1, late_frames=0, most_bytes=4096):
    found = signals(np.arange(round(seconds * RATE_HZ)) / RATE_HZ, hz, changes, phases)
    names = sorted(found, key=lambda name: name[0] == "i")
    codes = np.rint(np.stack([found[name] / (VOLTS if name[0] == "u" else AMPERES) for name in names], 1))
    settings = {"layout": f"{phases}u{phases}i", "mains_hz": str(hz)}
    files = on_micropython.call("ring_rig.measure", on_micropython.frames(codes), settings, late_frames)
    assert all(len(data) <= most_bytes for name, data in files.items() if name.startswith("evidence"))
    return saved(tmp_path, files)


def check_waveform(event, waveform, hz, change, phases=1):
    """Every sample is one of the signal's, and the change lies among them with a cycle or so on each side."""
    times_s = event.uptime_s + waveform.t_s.to_numpy()
    assert times_s[0] < change[0] - 0.7 / hz and times_s[-1] > change[0] + 1 / hz
    first_frames = round(times_s[0] * RATE_HZ) + np.arange(14)  # a stamp is cut to whole milliseconds
    frames = np.rint((times_s - times_s[0]) * RATE_HZ)

    def error(first):
        expected = signals((first + frames) / RATE_HZ, hz, [change], phases)
        return max(np.abs(waveform[name] - values).max() for name, values in expected.items())

    assert min(map(error, first_frames)) < VOLTS


@pytest.mark.parametrize(("hz", "start_s"), [(50, 0.6051), (60, 0.7912)])
def test_a_dip_on_one_of_three_phases(tmp_path, hz, start_s):
    log = measured(tmp_path, 1.45, [(start_s, 0.1, 0.6)], hz, phases=3)
    (event,) = log.events.iloc
    evidence = log.evidence(event)
    check_waveform(event, evidence.waveform, hz, (start_s, 0.1, 0.6), 3)
    rms = evidence.rms.set_index(evidence.rms.t_s + event.uptime_s - start_s)
    assert rms.index[0] < -0.15 and rms.index[-1] > 0.25
    assert np.allclose(rms.u1, 230, rtol=1e-3) and np.allclose(rms.u3[0.03:0.095], 138, rtol=1e-3)
    assert np.allclose(rms.u3[:0.0], 230, rtol=1e-3) and np.allclose(rms.u3[0.13:], 230, rtol=1e-3)


def test_each_event_has_its_own_wherever_it_begins(tmp_path):
    kinds = [(0.02, 0.8), (0.06, 1.2), (0.1, 0.0), (0.03, 0.85), (0.01, 0.3), (0.25, 0.88)]
    changes = [(0.61 + 1.037 * k, length_s, level) for k, (length_s, level) in enumerate(kinds)]
    log = measured(tmp_path, 6.6, changes)
    assert list(log.events.kind) == ["dip", "swell", "interruption", "dip", "dip", "dip"]
    for event, change in zip(log.events.iloc, changes, strict=True):
        evidence = log.evidence(event)
        check_waveform(event, evidence.waveform, 50, change)
        farthest_v = evidence.rms.u1.max() if event.kind == "swell" else evidence.rms.u1.min()
        assert farthest_v == pytest.approx(event.extreme_v, abs=0.02)


def test_a_dip_that_follows_another_closely_has_its_own_waveform(tmp_path):
    changes = [(0.65, 0.06, 0.5), (0.93, 0.06, 0.7), (1.39, 0.06, 0.6)]
    log = measured(tmp_path, 1.9, changes, most_bytes=8192)
    for event, change in zip(log.events.iloc, changes, strict=True):
        check_waveform(event, log.evidence(event).waveform, 50, change)


def test_a_voltage_that_creeps_over_the_threshold_has_evidence_too(tmp_path):
    log = measured(tmp_path, 2.2, [(0.02 * k, 9, 1 + 0.0015 * k) for k in range(80)])
    (swell,) = log.events.iloc
    evidence = log.evidence(swell)
    assert evidence.rms.u1[evidence.rms.t_s < -0.005].max() <= 253 < evidence.rms.u1.max()
    assert evidence.waveform.u1.max() == pytest.approx(253 * 2**0.5, rel=0.02)


def test_a_long_event_keeps_both_ends_and_goes_into_comtrade(tmp_path, capsys):
    log = measured(tmp_path, 3.3, [(0.7, 2, 0.5)])
    evidence = log.evidence(log.events.iloc[0])
    rms = evidence.rms
    (hole_s,) = rms.t_s[rms.u1.isna()]
    assert 0.2 < hole_s < 1 and rms.t_s.iloc[-1] > 2.2
    assert rms.u1.iloc[[0, -1]].tolist() == pytest.approx([230, 230], rel=1e-3)

    assert cli.main(["comtrade", str(tmp_path / "log.csv"), "-o", str(tmp_path / "out")]) == 0
    paths = capsys.readouterr().out.split()
    assert paths[0].endswith("log-1-20270115-080000-dip-rms.cfg")
    for path, table in zip(paths, (rms, evidence.waveform), strict=True):
        record = comtrade.load(path)
        assert (record.analog_channel_ids, record.frequency) == (list(table)[1:], 50)
        assert np.allclose(np.array(record.time) - record.trigger_time, table.t_s, atol=1e-5)
        assert np.allclose(np.transpose(record.analog), table.iloc[:, 1:], atol=0.01, equal_nan=True)
    assert cli.main(["comtrade", str(tmp_path / "log.csv"), "-o", str(tmp_path / "out")]) == 2
    assert "--force" in capsys.readouterr().err


def test_samples_that_the_ring_has_lost_are_never_given(tmp_path):
    log = measured(tmp_path, 2, [(0.712, 0.1, 0.5)], late_frames=7650)
    evidence = log.evidence(log.events.iloc[0])
    assert evidence.rms.u1.min() == pytest.approx(115, rel=1e-3)
    assert evidence.waveform.empty


def dip(meter, level_v, half_cycles=8):
    halves = [230] * 4 + [level_v] * half_cycles + [230] * (16 - half_cycles)
    meter.execute(f"rig.mains.halves = [{halves}]")
    meter.run(1.6, 20)


def test_a_want_of_memory_spoils_no_later_evidence(meter, tmp_path):
    meter.run(1)
    meter.execute("""
from pqfirmware.device import log_format
def once(*arguments, pack=log_format.pack_trace):
    log_format.pack_trace = pack
    raise MemoryError
log_format.pack_trace = once
""")
    dip(meter, 150)
    dip(meter, 100)
    log = saved(tmp_path, meter.files())
    rms_v = log.evidence(log.events.iloc[-1]).rms.u1.round().tolist()
    assert rms_v[:44] == [230] * 24 + [100] * 8 + [230] * 12


def kept(meter, tmp_path):
    log = saved(tmp_path, meter.files())
    return [round(event.extreme_v) for event in log.events.iloc if log.evidence(event)]


def test_the_worst_are_kept_also_over_a_restart(meter, tmp_path):
    room = {"data_bytes": (9 + 48) * 4096}  # three files of evidence
    meter.start({}, **room)
    for level_v in (200, 60, 190, 150, 205):
        dip(meter, level_v)
    assert kept(meter, tmp_path) == [60, 190, 150]
    meter.start(**room)
    dip(meter, 195)
    dip(meter, 100)
    assert kept(meter, tmp_path) == [60, 150, 100]
    # Their rows outlast the ring of events.
    files = {name: data for name, data in meter.files().items() if name.startswith("evidence")}
    assert list(saved(tmp_path, files).events.extreme_v) == [60, 150, 100]


def test_evidence_that_is_older_than_every_interval_makes_way(meter, tmp_path):
    meter.start({}, data_bytes=(9 + 9) * 4096)
    dip(meter, 60)
    dip(meter, 50)
    meter.leap(600 * 100, 600)
    meter.show(window_s=0.2)
    dip(meter, 200)
    dip(meter, 205)
    assert kept(meter, tmp_path) == [200, 205]


@pytest.mark.parametrize(
    ("phases", "channels", "step", "count"), [(1, 2, 4, 256), (1, 4, 3, 213), (3, 6, 3, 213)]
)
def test_both_twins_of_the_rough_look(tmp_path, phases, channels, step, count):
    source = ROOT / "firmware/pqfirmware/device/thumb_look.py"
    code = thumb_machine.assemble("armv6m", tmp_path, [source])["look"]
    noise = np.random.default_rng(1).integers(-32768, 32768, (5 + count, channels))
    sums = array("i", [-1] * (1 + 2 * phases))
    job = array("i", [phases, step * channels, 5 * channels, (5 + count) * channels])
    # Of the last phase's amplitude; the others stay.
    for gain, changed in ((1, 1), (0.995, 0), (0.98, 1), (1, 1), (0, 1), (0, 0)):
        codes = (noise * np.where(np.arange(channels) == phases - 1, gain, 1)).astype(int)
        pairs = zip((codes[5::step, :phases] ** 2 >> 9).sum(axis=0), sums[1::2], strict=True)
        expected = [changed, *(value for pair in pairs for value in pair)]
        frames = on_micropython.frames(codes)
        assert thumb_machine.call("armv6m", code, [sums, frames, job]) == expected
        look(sums, frames, job)
        assert list(sums) == expected
