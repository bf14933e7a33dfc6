"""The resistance alarm in the firmware on real MicroPython, with the estimates given by the test."""

import json
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rigged_meter
from pqfirmware.config import Config
from pqfirmware.device import wire
from pqfirmware.findings.resistance_alarm import ResistanceAlarm
from test_modbus_server import read
from test_settings import settings_file

meter = rigged_meter.meter

RISE = "L1 loop resistance rose from 0.4 to 0.6 ohm, by 50 %"
BALANCED = {"phase_rs_uncertainty_ohm": 0.004, "phase_ls_h": 0.0003, "phase_ls_uncertainty_h": 0.00001}


def estimate(rs_ohm, steps, uncertainty_ohm=0.004, neutral_ohm=None, **others):
    """With `neutral_ohm`, `rs_ohm` is the phase's."""
    found = {"status": "ok", "confirmed": True, "method": "step", "path": "loop", "steps": steps}
    found |= {"rs_ohm": rs_ohm + (neutral_ohm or 0), "rs_uncertainty_ohm": uncertainty_ohm}
    found |= {"ls_h": 0.0008, "age_s": 0}
    if neutral_ohm is not None:
        found |= {"phase_rs_ohm": rs_ohm, "phase_rs_uncertainty_ohm": uncertainty_ohm}
        found |= {
            f"{part}_ls{kind}_h": 0.0003 for part in ("phase", "neutral") for kind in ("", "_uncertainty")
        }
        found |= {"neutral_rs_ohm": neutral_ohm, "neutral_rs_uncertainty_ohm": uncertainty_ohm}
    return found | others


def switch(meter, *phases_ohm, count=5, **options):
    """Some changes of load, which agree on these resistances."""
    meter.show(impedances=[estimate(rs_ohm, count, **options) for rs_ohm in phases_ohm])
    meter.leap(8, 1)


def alarms(meter):
    return [line.removeprefix("alarm: ") for line in meter.ask("status") if line.startswith("alarm: ")]


def modbus_bits(meter):
    meter.execute(f"rig.board.modbus.incoming = {read(50389, 1)!r}")
    meter.run(0.2)
    return int.from_bytes(meter.evaluate("rig.board.modbus.take()")[3:5])


def test_a_rise_is_found_against_a_baseline_from_before_a_power_cut(meter):
    assert "no baseline yet" in meter.ask("baseline")[0]
    switch(meter, 0.4)
    assert meter.ask("baseline") == ["L1 loop 0.4000 +-0.0040 ohm", "ok"] and not alarms(meter)
    meter.start()
    switch(meter, 0.6)
    assert alarms(meter) == [RISE] and "can start a fire" in meter.status()
    (alarm,) = json.loads(meter.ask("read")[0])["alarms"]
    assert (alarm["conductor"], alarm["path"], alarm["rs_ohm"]) == ("L1", "loop", pytest.approx(0.6))
    assert f"alarm: raised: {RISE}" in "\n".join(meter.ask("log"))
    meter.start()
    meter.show(impedance_known=False)
    meter.leap(700)
    assert alarms(meter) == [RISE] and modbus_bits(meter) == 1
    assert meter.rows("interval")[-1]["alarms"] == "L1"


@pytest.mark.parametrize(
    ("phases_ohm", "neutral_ohm", "bits", "text"),
    [
        ([0.24, 0.36, 0.24], 0.16, 2, "L2 phase resistance rose from 0.24 to 0.36 ohm, by 50 %"),
        ([0.24] * 3, 0.24, 8, "neutral resistance rose from 0.16 to 0.24 ohm, by 50 %"),
        ([0.24] * 3, 0.48, 8, "neutral resistance rose from 0.16 to 0.48 ohm, by 200 %"),
    ],
)
def test_three_phases_name_the_conductor_and_no_other(meter, phases_ohm, neutral_ohm, bits, text):
    meter.start({}, layout="3u3i")
    switch(meter, 0.24, 0.24, 0.24, neutral_ohm=0.16)
    switch(meter, *phases_ohm, neutral_ohm=neutral_ohm)
    assert alarms(meter) == [text] and modbus_bits(meter) == bits
    assert f"    neutral Rs {neutral_ohm:.4f} +-0.0040 ohm, Ls 0.3000" in meter.status()


def test_no_alarm_without_proof(meter):
    switch(meter, 0.4)
    switch(meter, 0.49)
    switch(meter, 0.6, uncertainty_ohm=0.11)
    switch(meter, 0.6, confirmed=False)
    switch(meter, 0.6, count=4)
    meter.leap(600)
    switch(meter, 0.2)
    switch(meter, 0.4)
    assert not [row for row in meter.rows("note") if row["kind"] == "alarm"]
    meter.ask("set alarm_rise_pct 15")
    switch(meter, 0.49)
    assert len(alarms(meter)) == 1
    meter.ask("set alarm_rise_pct off")
    switch(meter, 0.8)
    assert not alarms(meter) and meter.evaluate("[rig.app.meter.alarms, rig.board.calls]") == [0, ["start"]]


def test_an_alarm_ends_after_ten_good_minutes_or_with_a_new_baseline(meter):
    switch(meter, 0.4)
    switch(meter, 0.6)
    for rs_ohm, seconds in ((0.4, 500), (0.47, 700), (0.4, 500)):
        switch(meter, rs_ohm)
        meter.leap(seconds)
        assert alarms(meter) == [RISE]
    meter.leap(120)
    assert not alarms(meter)
    switch(meter, 0.6)
    assert meter.ask("baseline accept") == ["L1 loop 0.6000 +-0.0040 ohm", "ok"]
    meter.start()
    switch(meter, 0.6)
    assert not alarms(meter)
    assert [row["text"] for row in meter.rows("note") if row["kind"] == "alarm"] == [
        f"raised: {RISE}",
        "cleared: L1 loop resistance: back at 0.4 ohm",
        f"raised: {RISE}",
        "cleared: L1 loop resistance: a new baseline was accepted",
    ]


@pytest.mark.parametrize(
    "change", ["i1_ratio 10", "u1_ratio 150", "adc_range_v 10", "cal_i1 " + ",".join(["400000"] * 80)]
)
def test_other_ratios_start_the_baseline_anew(meter, change):
    switch(meter, 0.4)
    before = meter.files()["baseline.json"]
    meter.show(impedance_known=False)
    meter.ask("set " + change)
    # And the same if the power fails between the two files.
    for files in (None, meter.files() | {"baseline.json": before}):
        meter.start(files)
        switch(meter, 0.6)
        assert not alarms(meter) and meter.ask("baseline")[0].startswith("L1 loop 0.6000")
    assert sum("baseline starts anew" in row["text"] for row in meter.rows("note")) == 2


def test_other_settings_keep_the_baseline(meter):
    switch(meter, 0.4)
    for change in ("dip_pct 85", "nominal_v 231", "i3_ratio 5", "i1_ratio 100/5", "site_name Mill"):
        meter.ask("set " + change)
    meter.start()
    switch(meter, 0.6)
    assert alarms(meter) == [RISE]


def test_a_damaged_baseline_is_replaced_and_a_newer_one_is_not(meter):
    switch(meter, 0.4)
    meter.start({"baseline.json": meter.files()["baseline.json"].replace(b"0.4", b"0.2")})
    switch(meter, 0.4)
    assert not alarms(meter) and "its file is damaged" in "\n".join(meter.ask("log"))
    meter.start({"baseline.json": (newer := settings_file(version=3))})
    switch(meter, 0.4)
    meter.leap(70)
    assert "fault: no resistance alarm" in meter.status() and meter.files()["baseline.json"] == newer
    assert meter.ask("baseline accept")[-1] == "ok" and "no faults" in meter.status()


def change(meter, rs_ohm, xs_ohm=0.251, count=1):
    """The estimator hands over the evidence of single changes of load, each good to 1 %."""
    meter.execute(
        "from pqfirmware.chain.rls import Estimate\n"
        "from pqfirmware.findings.conductor import Conductor\n"
        f"for _ in range({count}):\n"
        f"    found = Estimate({rs_ohm}, {xs_ohm}, 60000.0, 0.0, 60000.0, 0.0, 0.0)\n"
        "    rig.app.meter.chain.supply.listener.take(0, found, Conductor(float))"
    )
    meter.leap(2, 1)


def test_four_changes_with_the_baselines_reactance_are_proof_while_the_estimator_waits(meter):
    switch(meter, 0.4)
    meter.start()
    meter.show(impedance_known=False)
    meter.leap(2, 1)
    change(meter, 0.6, 0.4, count=30)  # a neighbour who switches too
    change(meter, 0.48, count=30)
    change(meter, 0.6, count=3)
    change(meter, 0.4)
    change(meter, 2.0)
    change(meter, 0.6, count=2)
    assert not alarms(meter)
    change(meter, 0.6)
    (alarm,) = json.loads(meter.ask("read")[0])["alarms"]
    assert alarm["rs_ohm"] == pytest.approx(0.6, rel=0.05)


def test_an_estimate_from_before_the_rise_does_not_end_the_alarm(meter):
    switch(meter, 0.4)
    change(meter, 0.6, count=4)
    meter.leap(1300)
    assert alarms(meter) == [RISE]
    change(meter, 0.4)
    meter.leap(700)
    assert not alarms(meter)


def test_the_meter_says_what_it_cannot_watch(meter):
    def unwatched():
        names = json.loads(meter.ask("read")[0])["unwatched"]
        assert ("resistance not watched in " + ", ".join(names) in meter.status()) == bool(names)
        return names

    assert unwatched() == ["L1 loop"]
    switch(meter, 0.4)
    assert unwatched() == [] and "resistance watched" in meter.status()
    meter.leap(3700)
    assert unwatched() == ["L1 loop"] and "resistance watched" not in meter.status()
    change(meter, 0.4)
    assert unwatched() == []
    meter.start({}, layout="3u3i")
    switch(meter, 0.24, 0.24, 0.24, path="phase", phase_rs_ohm=0.24, **BALANCED)
    assert unwatched() == ["neutral"]


def test_a_baseline_of_version_1_still_holds(meter):
    switch(meter, 0.4)
    sensors = json.loads(meter.files()["baseline.json"])["sensors"]
    rows = {"baseline_ohm": 0.4, "uncertainty_ohm": 0.004, "alarm_ohm": 0}
    fields = {"version": 1, "sensors": sensors} | {row: [0, 0, 0, 0, ohm, 0, 0] for row, ohm in rows.items()}
    meter.start({"baseline.json": b"".join(wire.json_line(fields))})
    switch(meter, 0.6)
    assert alarms(meter) == [RISE]


def watch(estimates, layout="1u1i"):
    notes, config = [], Config(layout)
    alarm = ResistanceAlarm(lambda kind, text: notes.append(text))
    alarm.rise_pct = 25
    for number, each in enumerate(estimates):
        chain = SimpleNamespace(supply=SimpleNamespace(), impedance=lambda _, each=each: each)
        for second in range(2 * config.phase_count):  # it looks at each phase once
            alarm.watch(chain, config, 6 * number + second)
    return notes


def test_a_clean_supply_needs_three_looks_and_no_change_of_load():
    direct = [estimate(rs_ohm, 0, method="direct") for rs_ohm in (0.4, 0.6, 0.6, 0.4, 0.6, 0.6, 0.6)]
    assert not watch(direct[:-1]) and watch(direct) == [f"raised: {RISE}"]


def test_a_fault_that_creeps_does_not_take_the_baseline_along():
    notes = watch(estimate(0.4 + 0.001 * step, step, 0.04 * 0.99**step) for step in range(500))
    assert len(notes) > 1 and notes[0].startswith("raised: L1 loop resistance rose from 0.4")


def test_a_neutral_of_almost_nothing_is_no_baseline_for_noise():
    for neutral_ohm, count in ((0.005, 0), (0.1, 1)):
        estimates = (estimate(0.4, step, 0.0001, neutral_ohm * (step > 3)) for step in range(20))
        assert len(watch(estimates, "3u3i")) == count


@settings(derandomize=True, max_examples=200)
@given(st.floats(0.01, 3), st.lists(st.tuples(st.floats(0.001, 0.6), st.floats(-1, 1)), max_size=40))
def test_estimates_that_cover_an_unchanged_truth_raise_nothing(true_ohm, errors):
    assert not watch(
        estimate(true_ohm * (1 + size * sign), step, true_ohm * size)
        for step, (size, sign) in enumerate(errors)
    )
