"""The console and its commands, on real MicroPython."""

import base64
import json
import random
import re
import zlib
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rigged_meter
from pqfirmware.device import dates, wire

meter = rigged_meter.meter

REPLY = b"get nominal_v\r\nnominal_v 230\r\nok\r\n"


def checked_json(line):
    """Checked as docs/reference/protocol.md tells a client to, without the firmware's own parser."""
    fields = json.loads(line, parse_constant=pytest.fail)
    assert fields.pop("crc") == f"{zlib.crc32(line[:-18].encode()):08x}"
    return fields


def data_of(line):
    body, crc = line.rsplit(" ", 1)
    assert crc == f"{zlib.crc32(body.encode()):08x}"
    _, offset, data = body.split(" ")
    return int(offset), base64.b64decode(data)


@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n", b"\n\r", b"\r\0"])
def test_every_line_ending_gives_one_reply(meter, ending):
    assert meter.type((b"get nominal_v" + ending) * 3) == REPLY * 3


def test_editing(meter):
    assert meter.type(b"GET Nominal_V\r").endswith(b"\r\nnominal_v 230\r\nok\r\n")
    assert meter.type(b"\x7f\x08gx\x08et nominal_vv\x7f\r") == (
        b"gx\b \bet nominal_vv\b \b\r\nnominal_v 230\r\nok\r\n"
    )
    assert meter.type(b"get\x1b[A\x1bOP\x1b[15~\tnominal_v\r") == REPLY
    for cancel in b"\x03\x15\x18":
        assert meter.type(b"set" + bytes([cancel]) + b"get nominal_v\r") == b"set\r\n" + REPLY


@pytest.mark.parametrize("noise", [b"\xff", b"\0", b"\x1b", b"\x01"])
def test_noise_spoils_a_line_rather_than_changing_its_meaning(meter, noise):
    assert b"\r\nerror: " in meter.type(b"set nominal_v 1" + noise + b"20\r")
    assert meter.ask("get nominal_v") == ["nominal_v 230", "ok"]


def test_an_overlong_line_is_refused_whole(meter):
    said = meter.type(b"set nominal_v 120" + b" " * 20000 + b"\rget nominal_v\r", 4)
    assert said.endswith(b"\r\nerror: the line is longer than 740 characters\r\n" + REPLY)


def test_errors_name_their_cause(meter):
    for command, cause in {
        "frob": "unknown command 'frob'",
        "get frob": "no setting 'frob'",
        "set nominal_v": "usage: set KEY VALUE",
        "stream maybe": "usage: stream on|off",
        "status now": "usage: status",
        "capture 0": "from 0.01 to 3600",
        "capture nan": "from 0.01 to 3600",
        "time 2027-02-29T00:00:00": "as 2026-01-31T12:00:00",
        "time 2027-01-01T12:00:00 ist": "+01:00",
        "time 12": "2020 to 2099",
        "log dump settings.json": "no such log file",
        "log dump notes-1.log -1": "usage",
    }.items():
        (reply,) = meter.ask(command)
        assert reply.startswith("error: ") and cause in reply, command


def test_every_command_in_the_help_exists(meter):
    names = [line.split()[0] for line in meter.ask("help")[:-1]]
    assert {"help", "status", "get", "set", "stream", "log"} <= set(names)
    for name in names:
        assert "unknown" not in meter.ask(name)[-1]


def test_the_stream_has_one_checked_reading_a_second(meter):
    meter.start({}, layout="3u3i")
    meter.run(1)
    lines = meter.type(b"stream on\r", 5.5).decode().split("\r\n")
    assert lines[:2] == ["stream on", "ok"]
    readings = [checked_json(line) for line in lines[2:-1]]
    assert [reading["uptime_s"] for reading in readings] == [1, 2, 3, 4, 5, 6]
    for phase in readings[-1]["phases"]:
        assert (phase["urms_v"], phase["impedance"]["rs_ohm"]) == pytest.approx((230, 0.4))
        assert phase["harmonics_v"] == pytest.approx([230, 0, 0, 0, 6.9] + [0] * 35)
        assert phase["loads"][0]["flicker_source"] == "downstream"
    assert meter.type(b"stream off\r", 3) == b"stream off\r\nok\r\n"


def streamed(meter, fields):
    source = """from pqfirmware.device import readings, wire
result = b"".join(wire.json_line(fields, readings.dump_short))"""
    return checked_json(meter.micropython.execute(source, fields=fields).decode().strip())


def test_a_value_that_is_not_a_number_is_streamed_as_null(meter):
    nan, inf = float("nan"), float("inf")
    fields = {
        "a": nan,
        "b": [inf, -inf, 1],
        "c": 'say "nan"',
        "d": [{}, {"e": {"f": nan, "g": True}}],
        "h": [],
    }
    assert streamed(meter, fields) == fields | {
        "a": None,
        "b": [None, None, 1],
        "d": [{}, {"e": {"f": None, "g": True}}],
    }


def test_streamed_numbers_are_right_to_six_digits(meter):
    generator = np.random.default_rng(1)
    numbers = (generator.choice([-1, 1], 3000) * 10 ** generator.uniform(-20, 14, 3000)).tolist()
    numbers += [0.0, -0.0, 0.99999999, -0.5, 1e6, 999999.97]
    assert streamed(meter, {"a": numbers})["a"] == pytest.approx(numbers, rel=5e-6, abs=1e-12)
    for largest in (0.0, 1e-9, 0.3, 230.0, 36000.0, 5e7):
        spectrum = (largest * generator.uniform(0, 1, 40) ** 8).tolist()
        assert streamed(meter, {"a": spectrum})["a"] == pytest.approx(spectrum, abs=1e-6 * largest + 1e-12)


def test_stream_lines_never_cut_into_a_reply_on_a_slow_port(meter):
    meter.execute("rig.port.room = 3")
    said = meter.type(b"stream on\r", 1.5)
    for _ in range(20):
        said += meter.type(b"help\r", 0.33)
    said += meter.type(b"stream off\r", 5)
    shape = "".join("j" if line[:1] == "{" else "." for line in said.decode().split("\r\n"))
    assert "j" in shape
    without_stream = re.sub(rb"(?<=\r\nok\r\n)(\{.*\}\r\n)+", b"", said)
    assert without_stream.count(meter.type(b"help\r", 2)) == 20 and b"{" not in without_stream


def test_the_stream_waits_for_a_typist_and_gives_the_line_back(meter):
    meter.type(b"stream on\r", 1.5)
    assert b"".join(meter.type(bytes([key]), 1) for key in b"get nomi") == b"get nomi"
    assert meter.type(b"", 8).startswith(b"\r\n{")
    assert meter.type(b"nal_v\r", 0.1) == REPLY


def test_an_absent_reader_stalls_nothing(meter):
    meter.type(b"stream on\r")
    meter.execute("rig.port.room = 0")
    meter.type(b"help\r" * 200 + b"stream off\rset nominal_v 231\r", 30)
    assert meter.evaluate("[rig.app.lost_frames, rig.app.config.nominal_v, rig.port.incoming]") == [
        0,
        231,
        b"",
    ]
    meter.execute("rig.port.room = 64")
    assert meter.type(b"get nominal_v\r") == b"\r\n[output was lost]\r\n" + REPLY.replace(b"230", b"231")


def test_a_reader_who_pauses_loses_nothing(meter):
    whole = meter.type(b"get\r\n")
    meter.execute("rig.port.room = 0")
    assert meter.type(b"get\r\n", 20) == b""
    meter.execute("rig.port.room = 64")
    assert meter.type(b"") == whole


def garbage_line(generator):
    words = "help status get set stream on off log files dump time capture nominal_v layout cal_u1 dip_pct"
    words += " impedance -1 nan inf 1e999 1e-999 0x10 1_0 , . e + %s {} notes-1.log ../x 99999999999999999999"
    kind = generator.random()
    if kind < 0.002:
        return generator.randbytes(generator.randint(700, 1500)).translate(None, b"\r\n\x03\x15\x18")
    if kind < 0.6:
        return generator.randbytes(generator.randint(1, 16))
    return " ".join(generator.choices(words.split(), k=generator.randint(2, 4))).encode()


@pytest.mark.slow
def test_100000_garbage_lines_leave_it_answering(meter):
    generator = random.Random(4)
    before, replies = meter.ask("get"), 0
    for _ in range(200):
        lines = b"\r\n".join(garbage_line(generator) for _ in range(500))
        said = meter.micropython.call("device_rig.swallow", lines)
        assert re.fullmatch(rb"[ -~\b\r\n]*", said)
        replies += len(re.findall(rb"^(ok\r|error: )", said, re.MULTILINE))
    assert replies > 98000  # the rest cancelled themselves
    meter.type(b"stream off\r")
    assert meter.ask("get") == before
    assert "no faults" in meter.status() and "overruns 0" in meter.status()


def captured(lines, channel_count):
    """Frame number -> samples."""
    frames = {}
    for offset, data in map(data_of, lines):
        frames.update(enumerate(np.frombuffer(data, "<i2").reshape(-1, channel_count).tolist(), offset))
    return frames


def assert_in_place(frames, channel_count):
    """The rig's samples count up, so each tells where it belongs."""
    numbers = np.array(list(frames))
    expected = frames[0][0] + numbers[:, None] * channel_count + np.arange(channel_count)
    assert np.array_equal(list(frames.values()), expected % 30000)


@pytest.mark.parametrize(("layout", "channel_count"), [("1u1i", 2), ("1u3i", 4), ("3u3i", 6)])
def test_capture_gives_every_frame(meter, layout, channel_count):
    meter.start({}, layout=layout)
    meter.execute("rig.board.ramp = True")
    head, *lines, end = meter.ask("capture 1.01")
    assert (end, checked_json(head)["frames"], checked_json(head)["config"]["layout"]) == (
        "ok",
        12928,
        layout,
    )
    frames = captured(lines, channel_count)
    assert list(frames) == list(range(12928))
    assert_in_place(frames, channel_count)
    assert meter.evaluate("rig.app.meter.windows") == (5 if layout == "1u1i" else 0)
    meter.run(1)
    assert "no faults" in meter.status() and "u1 230.00 V" in meter.status()
    assert meter.evaluate("rig.board.ms * 12.8 - rig.app.meter.frames") < 400


def test_capture_on_a_slow_link_shows_its_gaps(meter):
    meter.execute("rig.board.ramp = True; rig.port.room = 2")
    _, *lines, end = meter.ask("capture 3")
    frames = captured(lines, 2)
    assert end == "ok" and set(range(3000)) < set(frames) and len(frames) < 20000 < max(frames)
    assert_in_place(frames, 2)
    assert meter.evaluate("rig.app.lost_frames") == 0


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("rig.port.incoming = b'\\x18'", b"cancelled"),
        ("rig.app.change('layout', '3u3i')", b"the measurement was restarted"),
        ("rig.board.fault = 'BUSY stays low'", b"missing ADC: BUSY stays low"),
    ],
)
def test_a_capture_that_cannot_go_on_ends_with_the_cause(meter, action, cause):
    meter.type(b"capture 100\r", 0.2)
    meter.execute(action)
    assert (b"\r\n" + meter.type(b"")).endswith(b"\r\nerror: " + cause + b"\r\n")
    assert meter.evaluate("rig.app.measurement.capture is None")


def test_a_dump_takes_shorter_lines_while_memory_is_short(meter):
    meter.execute("for number in range(12):\n rig.app.note('setting', 'note %d' % number)\n rig.settle()")
    meter.execute("""
from pqfirmware.device import files
def short_read(path, offset, count, read=files.read):
    if count > 400:
        raise MemoryError
    return read(path, offset, count)
rig.whole_read, files.read = files.read, short_read
""")
    *lines, end = meter.ask("log dump notes-1.log")
    meter.execute("from pqfirmware.device import files\nfiles.read = rig.whole_read")
    pieces = [data for _, data in map(data_of, lines)]
    assert end == "ok" and max(map(len, pieces)) == 192 and b"".join(pieces) == meter.files()["notes-1.log"]


def test_the_clock_is_set_either_way_and_runs(meter):
    assert meter.ask("time") == ["time not set", "ok"]
    assert meter.ask("time 2028-02-28t23:59:58z") == ["time 2028-02-28T23:59:58Z", "ok"]
    meter.run(3)
    assert meter.ask("time") == ["time 2028-02-29T00:00:01Z", "ok"]
    assert meter.ask("time 4102444799") == ["time 2099-12-31T23:59:59Z", "ok"]


@settings(derandomize=True, max_examples=500)
@given(st.integers(1577836800, 4102444799))
def test_dates_agree_with_the_standard_library(unix_s):
    text = f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
    assert (dates.format_utc(unix_s), dates.parse_utc(text)) == (text, unix_s)


def test_no_changed_character_passes_a_checksum():
    fields = {"a": 1.5, "b": [{"c": [1, 2]}, {"c": []}]}
    for pieces, parse, value in (
        (wire.json_line(fields), wire.parse_json, fields),
        (wire.data_line(7, b"payload"), wire.parse_data, (7, b"payload")),
    ):
        line = b"".join(pieces).strip()
        assert parse(line) == value
        for at in range(len(line)):
            assert parse(line[:at] + line[at + 1 :]) is None
            assert parse(line[:at] + bytes([line[at] ^ 1]) + line[at + 1 :]) is None
