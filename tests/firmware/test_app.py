"""The main loop on real MicroPython: faults, hints, restarts, and time."""

import json
from itertools import pairwise

import pytest

import rigged_meter

meter = rigged_meter.meter

TICKS_PERIOD = 1 << 30


def reading(meter):
    return json.loads(meter.ask("read")[0])


def hints_for(meter, **mains):
    meter.ask("time 1800000000")
    meter.show(**mains)
    meter.run(0.5)
    return "\n".join(reading(meter)["hints"])


def test_status_shows_the_findings(meter):
    meter.run(1)
    status = meter.status()
    for text in (
        "u1 230.00 V",
        "50.000 Hz",
        "i1 10.000 A, P 2161.3 W",
        "last restart: power-on",
        "no faults",
    ):
        assert text in status
    assert "Rs 0.4000 +-0.0020 ohm, Ls 0.8000 +-0.0100 mH" in status and "flicker source downstream" in status
    assert "hint: the clock is not set" in status
    meter.show(impedances=[{"short_circuit_uncertainty_a": 300.0, "short_circuit_three_phase_a": 800.0}])
    assert "short-circuit current 491 A +-300 A, across three phases 800 A" in meter.status()
    meter.show(impedance_known=False)
    assert "impedance waiting: the load is steady" in meter.status()


def test_an_overrun_is_counted_flagged_and_logged(meter):
    meter.run(1.01)
    waiting = meter.evaluate("rig.board.backlog()")
    meter.run(0.4, 400)  # the slowest erase
    lost = waiting + 5120 - 2048
    meter.run(0.1)
    assert "overrun" in reading(meter)["flags"]
    assert f"overruns 1, lost frames {lost}" in meter.status() and "fault: overrun" in meter.status()
    meter.leap(700)
    (interval,) = meter.rows("interval")
    assert interval["lost_frames"] == lost and "overrun" in interval["flags"]
    assert "overruns 1" in meter.status() and "no faults" in meter.status()


def test_clipping_is_remembered_for_a_while(meter):
    assert "clipping" in hints_for(meter, flags=2, clipped=2)
    assert "clipping" in hints_for(meter, flags=0, clipped=0)
    assert "fault: i1 clipped" in meter.status() and "u1 clipped" not in meter.status()
    meter.leap(610)
    assert "clip" not in meter.status()


def test_a_dead_voltage_is_not_taken_for_a_wiring_or_setting_fault(meter):
    assert hints_for(meter, flags=8, dead=1, u_v=2.0, lags_deg=[180]) == ""
    assert reading(meter)["faults"] == ["dead voltage on u1"]


@pytest.mark.parametrize(
    "fault", ["rig.board.fault = 'BUSY stays low'", "rig.show(flags=4)", "rig.board.stop()"]
)
def test_a_missing_adc_gives_no_values(meter, fault):
    meter.run(1)
    meter.execute(fault)
    meter.run(4)
    now = reading(meter)
    assert (now["phases"], now["frequency_hz"]) == ([], None)
    assert now["faults"][0].startswith("missing ADC: ") and "230.00" not in meter.status()


def test_time_goes_on_while_the_adc_is_away(meter):
    meter.ask("time 1800000000")
    meter.execute("rig.board.fault = 'BUSY stays low'")
    meter.run(100, 100)
    meter.execute("rig.board.fault = None")
    meter.run(1)
    meter.execute("rig.mains.halves = [[230] * 4 + [150] * 8 + [230] * 8]")
    meter.run(2)
    (dip,) = meter.rows("event")
    assert (dip["time_utc"], dip["uptime_s"]) == pytest.approx((1800000101, 101), abs=1)
    assert meter.evaluate("rig.app.lost_frames") == pytest.approx(100 * 12800, rel=0.01)


@pytest.mark.parametrize("lag_deg", [-15, 0, 25, 45])
def test_hints_tell_a_reversed_ct_from_one_on_the_wrong_phase(meter, lag_deg):
    meter.start({}, layout="3u3i")
    assert hints_for(meter, lags_deg=[lag_deg] * 3) == ""
    (hint,) = hints_for(meter, lags_deg=[lag_deg, lag_deg + 180, lag_deg]).splitlines()
    assert "reversed; `set i2_polarity reversed`" in hint
    # With the CTs of L1 and L2 exchanged, i1 lags by 120 degrees more, and i2 by 120 less.
    hints = hints_for(meter, lags_deg=[lag_deg + 120, lag_deg - 120, lag_deg]).splitlines()
    assert [hint[:2] for hint in hints] == ["i1", "i2"] and all("wrong phase" in hint for hint in hints)


def test_other_hints(meter):
    assert hints_for(meter, lags_deg=[89]) == hints_for(meter, lags_deg=[-91]) == ""
    assert hints_for(meter, lags_deg=[180], i_a=0.02) == ""
    assert "set i1_polarity reversed" in hints_for(meter, i_a=5.0)
    meter.ask("set i1_polarity reversed")
    assert "set i1_polarity normal" in hints_for(meter)
    hints = hints_for(meter, u_v=120.0, hz=60.0)
    assert "set mains_hz 60" in hints and "u1 is 120 V, but nominal_v is 230 V" in hints
    meter.ask("set impedance 0.4,0.025")
    assert "ohms and henries" in hints_for(meter)
    meter.ask("set impedance 0.4,0.0008")
    assert "ohms and henries" not in hints_for(meter)
    meter.start({}, layout="3u3i")
    assert "swapped phases" in hints_for(meter, reversed_rotation=True)


def test_energy_survives_settings_restarts_and_power_cuts(meter):
    meter.show(lags_deg=[0] * 3)
    meter.leap(3600)
    assert reading(meter)["imported_wh"] in (2299, 2300)
    meter.show(window_s=0.2, i_a=0.0)
    for change in ("nominal_v 231", "layout 3u3i"):
        meter.ask("set " + change)
        meter.run(0.3)
        assert reading(meter)["imported_wh"] in (2299, 2300)
    meter.show(i_a=10.0)
    meter.leap(900)  # 6900 W; a power cut loses what came after the window that closed the last record
    meter.start()
    assert meter.evaluate("rig.app.meter.energy.save()[0]") / 3.6e6 == pytest.approx(2300 + 6900 * 610 / 3600)
    meter.leap(100)
    before = meter.evaluate("rig.app.meter.energy.save()")
    meter.execute("rig.app.close()")
    meter.start()
    assert meter.evaluate("rig.app.meter.energy.save()") == before


def test_flash_is_written_only_while_the_ring_is_nearly_empty(meter):
    """Every file operation is taken to be an erase, and the chain takes 80 % of the time."""
    meter.start({}, layout="3u3i")
    backlogs = meter.execute("""
app, board, result = rig.app, rig.board, []
write, read = app._write_flash, board.read_into
def erase():
    result.append(board.backlog())
    board.ms += 45
    write()
def compute(buffer):
    count = read(buffer)
    board.ms += count // 16
    return count
app._write_flash, board.read_into = erase, compute
app.change("modbus_address", "2")
while app.writing():
    app.step() or board.idle()
""")
    assert len(backlogs) > 12 and max(backlogs) < 256
    assert meter.evaluate("rig.app.lost_frames") == 0


def test_after_a_long_turn_the_ring_is_emptied_before_the_ports_are_served(meter):
    meter.run(1)
    backlog = meter.micropython.execute("""if True:
        from device_rig import rig
        rig.board.ms += 120
        rig.board.modbus.incoming = b"noise"
        for _ in range(20):
            if rig.board.modbus.incoming:
                rig.app.step()
        assert not rig.board.modbus.incoming
        result = rig.board.backlog()
    """)
    assert backlog <= meter.evaluate("rig.board.ring_frames") // 4 < 120 * 12.8 - 256


def test_other_units_traffic_on_the_bus_does_not_slow_the_console(meter):
    quiet = meter.type(b"get\r", 0.3)
    meter.execute("def chatter(buffer):\n buffer[0] = 9\n return 1\nrig.board.modbus.read_into = chatter")
    assert meter.type(b"get\r", 0.3) == quiet and quiet.endswith(b"\r\nok\r\n")


def test_a_board_that_cannot_keep_up_still_answers(meter):
    meter.micropython.execute("from device_rig import rig\nrig.port.incoming = b'info\\r'\nresult = None")
    meter.run(6, 100)
    assert meter.evaluate("rig.app.overruns") > 1 and meter.evaluate("rig.port.take()").endswith(b"ok\r\n")


def test_the_wrap_of_the_ticks_passes_unnoticed(meter):
    meter.start({}, ticks_ms=TICKS_PERIOD - 2500)
    meter.ask("time 1800000000")
    lines = meter.type(b"stream on\r", 6).splitlines()[2:]
    assert [json.loads(line)["uptime_s"] for line in lines] == [1, 2, 3, 4, 5, 6]
    meter.type(b"stream off\r")
    assert meter.ask("set nominal_v 231")[-1] == "ok"
    now = reading(meter)
    assert now["time_s"] - now["uptime_s"] in (1799999999, 1800000000) and now["lost_frames"] == 0


def test_a_month_shows_no_growth_in_memory(meter):
    """Windows of 200 s stand for a thousand each. The ticks wrap twice, and the log's ring turns over."""
    meter.start({}, layout="3u3i", data_bytes=300_000)
    heap = meter.micropython.call("device_rig.live", 31, 200)
    # The collector is conservative: a word that looks like a pointer may keep one dead object for good.
    pinned = max(after - before for before, after in pairwise(heap[6:]))
    assert heap[-1] - heap[6] - pinned <= 256 and pinned < 2000, heap
    assert "uptime 31 d 00:0" in meter.status() and "time 2027-02-01T00:0" in meter.status()
    assert "no faults" in meter.status()
    times = [row["time_utc"] for row in meter.rows("interval")]
    assert times[-1] >= 1801440000 - 1200 and times == [times[0] + 600 * step for step in range(len(times))]


def test_windows_of_their_real_length_show_no_growth_either(meter):
    heap = meter.micropython.call("device_rig.live", 6, 0.2, 10)
    assert max(heap[4:]) <= max(heap[2:4]) + 512, heap  # 2400 windows later


@pytest.mark.parametrize(("command", "call"), [(b"repl", "repl"), (b"restart", "reset")])
def test_leaving_answers_and_saves_first(meter, command, call):
    end = meter.micropython.call("device_rig.run_until_it_ends", command + b"\r")
    assert end["said"].endswith(b"\r\nok\r\n") and end["calls"] == ["start", "watchdog", call]
    meter.start()
    assert f"after stop: the `{command.decode()}` command" in meter.status()
    assert meter.rows("interval")[-1]["flags"].startswith("partial")


def run_with(meter, error, typed=b""):
    source = f"import device_rig\nresult = device_rig.run_until_it_ends({typed!r}, {error})"
    return meter.execute(source)


def test_ctrl_c_leads_to_the_repl(meter):
    assert run_with(meter, "KeyboardInterrupt()")["calls"][-1] == "repl"


def test_an_exception_is_recorded_and_restarts_the_board(meter):
    assert run_with(meter, "ZeroDivisionError('bad luck')")["calls"][-1] == "reset"
    meter.start()
    assert "after crash: ZeroDivisionError: bad luck (device_rig.py, line" in meter.status()
    meter.start()
    assert "crash" not in meter.status()


def test_a_crash_loop_slows_down_and_leaves_the_repl_in_reach(meter):
    ends_ms = [run_with(meter, "IndexError()")["ms"] for _ in range(5)]
    assert [ms // 1000 for ms in ends_ms] == [1, 1, 1, 60, 60]
    end = run_with(meter, "IndexError()", b"status\rrepl\r")
    assert b"crashed 4 times in a row" in end["said"] and end["calls"] == ["watchdog", "repl"]


def test_a_setting_is_in_flash_before_the_meter_is_built_with_it(meter):
    meter.micropython.execute("""if True:
        from device_rig import rig
        from pqfirmware.device.settings import Settings
        start = rig.board.start
        def note_and_start(channels):
            rig.stored_v = Settings(rig.board.data_dir)["nominal_v"]
            start(channels)
        rig.board.start = note_and_start
    """)
    meter.ask("set nominal_v 240")
    assert meter.evaluate("rig.stored_v") == 240


def test_settings_that_do_not_fit_in_memory_can_be_undone(meter):
    meter.execute("rig.mains.error = MemoryError")
    assert "the board restarts" in meter.ask("set layout 3u3i")[-2]
    assert meter.evaluate("rig.app.restarting") and b"3u3i" in meter.files()["settings.json"]
    assert "fault: not measuring: cannot start with these settings (out of memory)" in meter.status()
    assert meter.ask("set layout 1u1i")[-1] == "ok"
    meter.run(1)
    assert "u1 230.00 V" in meter.status()


def test_a_reading_that_is_asked_for_has_the_flicker_methods(meter):
    meter.execute("""
chain = rig.app.meter.chain
def with_methods(load, plain=chain.flicker):
    return dict(plain(load), flicker_methods={"slope": 1})
chain.flicker, result = with_methods, None
""")
    meter.run(0.5)
    assert reading(meter)["phases"][0]["loads"][0]["flicker_methods"] == {"slope": 1}
