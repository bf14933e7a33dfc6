"""Aggregation and time keeping, on windows that the tests spell out."""

import json
import math

import numpy as np
import pytest
from pytest import approx

import on_micropython
from emulated import needs_emulator
from guest.scripted import Bench, eventful_hours, float32_crc
from pqfirmware.quality.flags import EVENT
from pqfirmware.window import CLIPPED, NO_ADC, OVERRUN, UNLOCKED
from pqmeter.emulator import run_script
from pqmeter.engines.comparison import compare

EVEN_HOUR = 1_800_000_000
PST_OF_ONE = math.sqrt(0.5096)  # the sum of the weights


def column(records, key):
    return [record[key] if key in record else record["phases"][0][key] for record in records]


def test_fifteen_windows_make_the_root_of_the_mean_square():
    bench = Bench(layout="3u3i").run(1, u=220, i=3, p=-300, h5=12, unbalance=3).run(2, u=225, i=6, p=900)
    (record,) = bench.of("three_seconds")
    phase, load = record["phases"][2], record["phases"][2]["loads"][0]
    urms_v, irms_a = math.sqrt((220**2 + 2 * 225**2) / 3), math.sqrt(27)
    assert (record["partial"], record["duration_s"]) == (False, approx(3))
    assert (record["unbalance_pct"], phase["urms_v"]) == approx((math.sqrt(11 / 3), urms_v))
    assert (phase["harmonics_v"][4], phase["thd_u_pct"]) == approx((48**0.5, 100 * 48**0.5 / urms_v))
    assert (load["irms_a"], load["p_w"], load["q_var"], load["pr_w"]) == approx((irms_a, 500, 250, 3))
    assert (load["s_va"], load["pf"]) == approx((urms_v * irms_a, 500 / (urms_v * irms_a)))


def test_unlocked_windows_add_to_rms_and_power_only():
    bench = Bench().run(2, p=600).run(1, p=0, h5=50, hz=51, flags=UNLOCKED).end()
    record = bench.of("ten_minutes")[0]
    load = record["phases"][0]["loads"][0]
    assert (record["flags"], record["frequency_hz"], record["phases"][0]["thd_u_pct"]) == (UNLOCKED, 50, 0)
    assert (load["p_w"], load["q_var"]) == approx((1200 / (2 + 50 / 51), 300))
    reading = bench.meter.reading()
    assert (reading["frequency_hz"], reading["phases"][0]["harmonics_v"]) == (None, None)


def test_no_current_has_no_thd_and_no_power_factor():
    load = Bench().run(1, i=0, p=0).meter.reading()["phases"][0]["loads"][0]
    assert (load["thd_i_pct"], load["pf"], load["s_va"]) == (None, None, 0)


def test_float32_keeps_six_digits_over_ten_minutes():
    record = Bench(np.float32).run(640, u=231.7, p=1234.5, hz=50.013).of("ten_minutes")[0]
    phase = record["phases"][0]
    measured = record["frequency_hz"], phase["urms_v"], phase["loads"][0]["p_w"]
    assert measured == approx((50.013, 231.7, 1234.5), rel=5e-6)


@pytest.mark.parametrize(("mains_hz", "hz"), [(50, 42.5), (50, 49.97), (50, 50), (60, 60.04), (60, 69)])
def test_pst_leaves_out_twenty_seconds_and_needs_six_hundred(mains_hz, hz):
    def psts(seconds):
        bench = Bench(mains_hz=mains_hz, wanted=("ten_minutes",)).run(19.8, hz=hz, pinst=1000)
        records = bench.run(seconds - 19.9, hz=hz, pinst=1).end().records
        return [(r["phases"][0]["pst"], r["pst_flagged"]) for r in records if r["phases"][0]["pst"]]

    assert psts(618) == []
    assert psts(620) == psts(720) == [(approx(PST_OF_ONE), False)]


def test_without_a_clock_intervals_start_with_the_samples():
    records = Bench().run(600, u=228).run(100, u=232).end().of("ten_minutes")
    for key in ("urms_v", "urms_min_v", "urms_max_v"):
        assert column(records, key) == approx([228, 232], abs=1e-3)
    assert column(records, "start_frame") == [0, 600 * 12800]
    assert (column(records, "partial"), column(records, "unix_s")) == ([False, True], [None, None])


def test_with_a_clock_intervals_keep_to_utc():
    bench = Bench().run(30)
    bench.meter.set_clock(EVEN_HOUR - 100)
    bench.run(100, pinst=9)
    for period in range(12):
        bench.run(600, u=225 + period, pinst=1 + 3 * (period == 4))
    minutes, hours = bench.run(1).of("ten_minutes"), bench.of("two_hours")
    assert column(minutes, "unix_s") == [None, *range(EVEN_HOUR - 600, EVEN_HOUR + 7200, 600)]
    assert column(minutes, "partial") == [True, True] + [False] * 12
    assert column(minutes, "pst")[:3] == [None, None, approx(PST_OF_ONE)]
    assert column(hours, "unix_s") == [None, EVEN_HOUR - 7200, EVEN_HOUR]
    assert column(hours, "partial") == column(hours, "plt_flagged") == [True, True, False]
    assert column(hours, "plt") == [None, None, approx(PST_OF_ONE * (19 / 12) ** (1 / 3))]
    assert column(hours, "urms_v")[2] == approx(np.sqrt(np.mean(np.arange(225, 237) ** 2)))
    assert bench.meter.severity(0) == (approx(PST_OF_ONE), hours[2]["phases"][0]["plt"])


@pytest.mark.parametrize(("step_s", "durations_s"), [(1, [599]), (-1, [601]), (-3600, [300, 300])])
def test_a_small_correction_of_the_clock_cuts_no_interval(step_s, durations_s):
    bench = Bench()
    bench.meter.set_clock(EVEN_HOUR)
    bench.run(300).meter.set_clock(EVEN_HOUR + 300 + step_s)
    assert column(bench.run(305).of("ten_minutes"), "duration_s") == approx(durations_s)


def test_time_is_exact_after_ten_years_in_float32():
    bench, years_s = Bench(np.float32), 10 * 365 * 86400
    bench.meter.set_clock(EVEN_HOUR, 500)
    bench.run(1).meter.skip((years_s - 1) * 12800)
    (event,) = bench.run(2).run(0.2, u=100).run(1).of("event")
    assert event["unix_ms"] == (EVEN_HOUR + years_s) * 1000 + 2510
    assert event["duration_s"] == np.float32(0.2)
    assert bench.meter.unix_s() == EVEN_HOUR + years_s + 3


def test_window_across_the_ten_second_tick_is_shared_out():
    bench = Bench()
    bench.meter.set_clock(EVEN_HOUR, 100)
    records = bench.run(9.8).run(0.2, hz=40).run(11).of("ten_seconds")
    assert records[1]["frequency_hz"] == approx((0.15 * 40 + 9.85 * 50) / 10, abs=1e-4)


def test_frequency_tally_counts_whole_unflagged_values():
    bench = Bench(wanted=("ten_minutes",))
    for hz, values in [(49.4, {}), (52.5, {}), (50.4, {"flags": CLIPPED, "clipped": 2}), (45, {"u": 100})]:
        bench.run(round(bench.meter.frames / 128000) * 10 + 1 - bench.meter.frames / 12800)
        bench.run(8, hz=50 + (hz - 50) * 1.25, **values).run(1)
    (record,) = bench.run(25).end().records
    counts = [record[f"frequency_{key}"] for key in ("count", "outside_narrow", "outside_wide")]
    assert counts == [5, 2, 1]
    assert (record["frequency_min_hz"], record["frequency_max_hz"]) == approx((49.4, 52.5), abs=0.03)


@pytest.mark.parametrize(
    ("trouble", "flags", "pst_flagged"),
    [
        (lambda bench: bench.run(0.2, u=100), EVENT, True),
        (lambda bench: bench.meter.skip(256), OVERRUN, True),
        (lambda bench: bench.run(0.2, u=0, flags=NO_ADC), NO_ADC, True),
        (lambda bench: bench.run(0.2, flags=CLIPPED, clipped=1), CLIPPED, True),
        (lambda bench: bench.run(0.2, flags=CLIPPED, clipped=2), CLIPPED, False),
        (lambda bench: bench.run(0.2, u=220), 0, False),
    ],
    ids=["dip", "gap", "no ADC", "clipped voltage", "clipped current", "rapid change"],
)
def test_trouble_flags_its_own_interval_only(trouble, flags, pst_flagged):
    bench = Bench(wanted=("ten_minutes",)).run(300)
    trouble(bench)
    records = bench.run(925).records
    assert (column(records, "flags"), column(records, "pst_flagged")) == ([flags, 0], [pst_flagged, False])


def test_filters_settling_after_a_gap_stay_out_of_pst():
    bench = Bench().run(300, pinst=1)
    bench.meter.skip(256)
    assert bench.run(19, pinst=500).meter.reading()["phases"][0]["pinst"] is None
    assert column(bench.run(310, pinst=1).of("ten_minutes"), "pst") == [approx(PST_OF_ONE)]


def test_long_gap_gives_partial_records_and_no_pst():
    bench = Bench().run(300)
    bench.meter.skip(1200 * 12800)
    records = bench.run(330).of("ten_minutes")
    assert (column(records, "partial"), column(records, "pst")) == ([True, True], [None, None])


def test_missing_adc_gives_a_record_with_no_values():
    (record,) = Bench().run(30, u=0, flags=NO_ADC).end().of("ten_minutes")
    assert (record["flags"], record["duration_s"], record["phases"][0]["urms_v"]) == (NO_ADC, 0, None)


def test_closing_ten_minutes_in_steps_changes_no_record():
    def records(defers):
        bench = Bench(wanted=("ten_minutes", "ten_seconds"))
        bench.meter.set_clock(EVEN_HOUR - 10)
        bench.meter.defers, behind = defers, 0
        for window in range(3200):
            bench.run(0.2, pinst=1 + window % 7, u=220 + window % 5)
            bench.meter.catch_up(in_steps=True)
            behind += bench.meter.deferred_frames > 0
            bench.meter.catch_up(in_steps=True)
        return bench.end().records, behind

    assert records(True) == (records(False)[0], 2)


def test_a_flicker_verdict_is_shared_for_a_second_and_no_longer():
    bench, shares = Bench(), []
    bench.flicker = lambda load: {"flicker_share": bench.meter.windows}
    for _ in range(11):
        shares.append(bench.run(0.2).meter.recent_verdict(0)["flicker_share"])
    assert shares == [1] * 5 + [6] * 5 + [11]
    assert bench.run(0.2).meter.reading()["phases"][0]["loads"][0]["flicker_share"] == 12


def test_micropython_gives_the_same_bits():
    expected = [record for part in eventful_hours() for record in part]
    actual = [record for part in on_micropython.call("scripted.eventful_hours") for record in part]
    assert {r["kind"] for r in expected if "kind" in r} == {"dip", "swell", "interruption", "rvc"}
    assert any(record["phases"][0]["plt"] for record in expected if record.get("type") == "two_hours")
    assert json.dumps(expected, allow_nan=False)
    comparison = compare(expected, actual)
    assert (comparison.mismatches, comparison.first) == (0, [])


@needs_emulator
def test_the_pico_gives_the_same_bits_in_float32():
    wanted = ("ten_minutes", "two_hours", "event")
    script = f"""
import scripted
for part in scripted.eventful_hours(float, {wanted}):
    for record in part:
        print(record.get("type"), scripted.float32_crc(record))
"""
    printed = run_script(script, files={"scripted.py": (on_micropython.GUEST / "scripted.py").read_bytes()})
    records = [record for part in eventful_hours(np.float32, wanted) for record in part]
    assert printed.splitlines() == [f"{record.get('type')} {float32_crc(record)}" for record in records]
