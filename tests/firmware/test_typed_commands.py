"""The console as an installer types at it, on real MicroPython."""

import json
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rigged_meter
from pqfirmware.device import dates, wire
from test_settings import settings_file

meter = rigged_meter.meter


def test_help_explains_commands_and_settings(meter):
    assert meter.ask("?") == meter.ask("help")
    assert meter.ask("? time")[0].startswith("time [UTC]")
    usage, *lines, end = meter.ask("help set")
    assert usage.startswith("set KEY VALUE") and end == "ok"
    explained = {line.split(":")[0].strip() for line in lines}
    assert {line.split()[0].replace("2", "1").replace("3", "1") for line in meter.ask("get")[:-1]} < explained
    assert "off or a number from 10" in meter.ask("help alarm_rise_pct")[0]


def test_a_typo_is_met_with_the_nearest_word_and_does_nothing(meter):
    for typed, meant in {
        "stauts": "status",
        "hlep": "help",
        "ste nominal_v 120": "set",
        "stat": "status",
        "event": "events",
        "restrat": "restart",
        "set nominal 120": "nominal_v",
        "set i2ratio 5": "i2_ratio",
        "get impendence": "impedance",
        "get modbus_adress": "modbus_address",
        "help layuot": "layout",
        "help strem": "stream",
    }.items():
        (reply,) = meter.ask(typed)
        assert reply.startswith("error: ") and reply.endswith(f"did you mean `{meant}`?"), typed
    for typed in ("xyzzy", "get colour", "help colour"):
        assert "did you mean" not in meter.ask(typed)[0]
    assert "settings.json" not in meter.files()


def test_events_lists_the_events_alone(meter):
    meter.show(halves=[[230] * 4 + [150] * 8 + [230] * 8])
    meter.run(2)
    text = "\n".join(meter.ask("events"))
    assert "dip on L1, 150.0 V, 0.08 s" in text and "power-on" not in text


def test_ratios_and_impedances_take_units(meter):
    for typed, stored in {
        "i1_ratio 100/5": 20,
        "i1_ratio 150:5": 30,
        "i1_ratio 100A / 333mV": 100 / 0.333,
        "i1_ratio 1.2kA/3V": 400,
        "u1_ratio 230V/2V": 115,
        "impedance 0.4,0.8mH": [0.4, 0.0008],
        "impedance 350 mOhm, 700 uH": [0.35, 0.0007],
        "impedance 4e-1ohm,9e-4H": [0.4, 0.0009],
        "impedance 0.4,0.25ohm": [0.4, 0.25 / 314.159],
    }.items():
        reply = meter.ask("set " + typed)
        key = typed.split()[0]
        assert reply[-1] == "ok" and ("at the ADC" in reply[1]) == key.endswith("ratio"), typed
        assert meter.evaluate(f"rig.app.settings[{key!r}]") == pytest.approx(stored, rel=1e-5), typed
    # With no unit in the file, the release before can read it.
    stored = json.loads(meter.files()["settings.json"])["settings"]
    assert stored == {"i1_ratio": "400", "u1_ratio": "115", "impedance": "0.4,0.000795775"}


def test_a_percentage_may_carry_its_sign(meter):
    for typed in ("alarm_rise_pct 30%", "dip_pct 85 %"):
        assert meter.ask("set " + typed)[-1] == "ok", typed
    for typed in ("dip_pct %", "dip_pct 8%5", "nominal_v 240%"):
        assert meter.ask("set " + typed)[0].startswith(f"error: {typed.split()[0]} must be"), typed
    assert json.loads(meter.files()["settings.json"])["settings"] == {"alarm_rise_pct": "30", "dip_pct": "85"}


def test_what_no_sensor_or_supply_has_is_refused(meter):
    for typed, cause in {
        "impedance 0.4,0.8": "251 ohm, which no supply of 230 V has",
        "impedance 0.4,0.25H": "0.4,0.8mH",
        "impedance 400,0.8mH": "no supply",
        "impedance 0.8mH,0.4": "OHM,HENRY",
        "impedance 0.4,0.8mF": "OHM,HENRY",
        "impedance 0,4,0,8mH": "OHM,HENRY",
        "impedance 0.4,-0.8mH": "OHM,HENRY",
        "impedance 0.4,1e999mH": "OHM,HENRY",
        "impedance 0.4,1e+mH": "OHM,HENRY",
        "i1_ratio 100A/50mA": "the burden",
        "i1_ratio 100/0": "from 0.01",
        "i1_ratio 100V/5": "from 0.01",
        "i1_ratio 1 00/5": "from 0.01",
        "i1_ratio 100/5/2": "from 0.01",
        "nominal_v 2 30": "from 50",
    }.items():
        (reply,) = meter.ask("set " + typed)
        assert reply.startswith("error: ") and cause in reply, typed
    assert "settings.json" not in meter.files()
    meter.ask("set max_supply_ohm 50")
    assert meter.ask("set impedance 30,10mH")[-1] == "ok"


def test_a_stored_impedance_that_is_now_refused_costs_no_setting(meter):
    stored = {"impedance": "0.4,0.8", "nominal_v": "231"}
    meter.start({"settings.json": settings_file(version=1, settings=stored)})
    meter.run(1)
    assert "no faults" in meter.status() and "not used: it takes ohms and henries" in meter.status()
    assert json.loads(meter.ask("capture 0.01")[0])["config"]["impedance"] == []
    assert meter.ask("set dip_pct 85")[-1] == "ok"
    assert json.loads(meter.files()["settings.json"])["settings"] == stored | {"dip_pct": "85"}


def test_times_as_people_write_them(meter):
    for typed, utc in {
        "2026-12-20 00:30": "2026-12-20T00:30:00Z",
        "2026-12-20 9:30": "2026-12-20T09:30:00Z",
        "2026-12-20 00:30 UTC": "2026-12-20T00:30:00Z",
        "2026-12-20T00:30:15.250+01:00": "2026-12-19T23:30:15Z",
        "2026-12-20 00:30 CET": "2026-12-19T23:30:00Z",
        "2026-12-20 00:30 UTC+2": "2026-12-19T22:30:00Z",
        "2026-12-20 23:30:00 -0330": "2026-12-21T03:00:00Z",
    }.items():
        assert meter.ask("time " + typed) == ["time " + utc, "ok"]
    for typed in (
        *("2026-12-20", "20.12.2026 00:30", "2026-12-20 24:00", "2026-12-20 00:3", "2026-12-20 12.30"),
        *("2026-12-20 00:30.5", "2026-12-20 00:30 pm", "2026-12-20 00:30 +25", "2026-12-20 00:30 +"),
        *("2026-12-20 00:30 +01:7", "2026-12-20 00:30 utc1", "2026-13-01 00:30", "2026-12-20 00:30 1"),
    ):
        assert meter.ask("time " + typed)[0].startswith("error: give the time"), typed


@settings(derandomize=True, max_examples=200)
@given(st.integers(1577836800, 4102444799), st.integers(-48, 56), st.sampled_from("T "))
def test_zones_agree_with_the_standard_library(unix_s, quarters, separator):
    local = datetime.fromtimestamp(unix_s, UTC).astimezone(timezone(timedelta(minutes=15 * quarters)))
    assert dates.parse_utc(local.isoformat(separator)) == unix_s


def test_a_site_keeps_its_name_as_it_was_typed(meter):
    name = "Mill Lane  4, <B> 50%"
    assert meter.ask(f"SET Site_Name {name}") == [f"site_name {name}", "ok"]
    assert meter.evaluate("rig.board.calls") == ["start"]
    meter.start()
    assert f"site {name}" in meter.ask("status") and json.loads(meter.ask("info")[0])["site_name"] == name
    for refused in ("Łódź", "x" * 33, '""'):
        assert "32 ASCII characters" in meter.ask(f"set site_name {refused}")[0]
    meter.ask("set site_name default")
    assert json.loads(meter.ask("info")[0])["site_name"] is None


@pytest.mark.parametrize("layout", ["1u1i", "3u3i"])
def test_a_generating_site_gets_no_hints_about_its_cts(meter, layout):
    meter.start({}, layout=layout)
    meter.show(lags_deg=[180, 110, 20])
    meter.run(1)
    assert "reversed" in meter.status()
    meter.ask("set generating yes")
    assert "reversed" not in meter.status()


def test_a_new_site_starts_with_nothing_of_the_last_but_the_meters_own_settings(meter):
    for change in ("site_name Mill", "generating yes", "impedance 0.4,0.8mH", "i1_ratio 30"):
        meter.ask("set " + change)
    meter.show(halves=[[230] * 4 + [150] * 8 + [230] * 8])
    meter.run(2)
    meter.execute("rig.app.alarm.ohms[4] = rig.app.alarm.ohms[9] = rig.app.alarm.ohms[14] = 0.5")
    meter.leap(1300)
    before = meter.files()
    assert "new-site confirm" in meter.ask("new-site")[-2] and "usage" in meter.ask("new-site yes")[0]
    assert meter.files() == before and meter.rows("interval") and meter.rows("event")
    meter.show(window_s=0.2)
    assert meter.ask("new-site confirm")[-1] == "ok"
    assert [row["text"] for row in meter.rows("note")] == ["started afresh at a new site"]
    assert not meter.rows("interval") and not meter.rows("event") and not meter.rows("trace")
    for _ in range(2):
        meter.run(0.5)
        status = meter.status()
        assert "energy 0 Wh imported" in status and "alarm" not in status and "no faults" in status
        assert {"site_name none", "generating no", "impedance auto", "i1_ratio 30"} < set(meter.ask("get"))
        assert "no baseline yet" in meter.ask("baseline")[0]
        meter.start()
    assert "start number 3" in meter.status()


def test_a_setting_outlasts_a_shortage_of_memory(meter):
    meter.execute("""from pqfirmware.device import files
files.sound = files.replace
def short(path, data):
    raise MemoryError
files.replace = short""")
    assert "not yet saved: out of memory" in meter.ask("set nominal_v 120")[-1]
    assert "fault: the settings are in use but not yet saved" in meter.status()
    meter.execute("from pqfirmware.device import files\nfiles.replace = files.sound")
    meter.leap(70, 1)
    assert "no faults" in meter.status()
    meter.start()
    assert meter.ask("get nominal_v")[0] == "nominal_v 120"


@pytest.mark.parametrize(
    ("name", "cause"),
    [("settings.json", "change('site_name', 'Mill')"), ("baseline.json", "alarm.unsaved = True")],
)
def test_a_file_lets_the_loop_turn_while_a_reading_has_the_buffers(meter, name, cause):
    """Each refused allocation costs a Pico a collection of 10 ms, and its ring lasts for 213."""
    most_in_a_turn = meter.execute(f"""from pqfirmware.device import wire
def no_room(rig=rig):
    rig.refusals += 1
    raise MemoryError
held, sound, wire._new_buffers = wire._spare_buffers.pop(), wire._new_buffers, no_room
rig.app.{cause}
result = 0
for _ in range(10):
    rig.refusals = 0
    rig.app.step()
    result = max(result, rig.refusals)
wire._spare_buffers.append(held)
wire._new_buffers = sound""")
    assert most_in_a_turn == 1
    meter.run(0.5)
    assert wire.parse_json(meter.files()[name]) and "no faults" in meter.status()
