"""`pqmeter publish`, between the firmware on MicroPython and Debian's mosquitto."""

import json
import math
import os
import re
import signal
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from functools import partial

import jinja2
import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st

import rigged_meter
from mqtt_broker import Mosquitto, free_port, needs_mosquitto
from plugged_meter import plugged
from pqmeter import cli
from pqmeter.commands import publish
from pqmeter.errors import InputError
from pqmeter.link.client import Client, LinkError
from pqmeter.publish import payloads
from pqmeter.publish.bridge import Bridge
from pqmeter.publish.broker import BrokerAway, BrokerRefused, Connection, Message, broker_at
from pqmeter.publish.meter_topics import MeterTopics
from pqmeter.publish.progress import Progress
from simulated_meter import PQMETER, simulated_meter, wait_for

meter = rigged_meter.meter

ROOT = "pqmeter/0001"
WILL = Message("pqmeter/test/availability", "offline")
DIP = [[230] * 4 + [150] * 8 + [230] * 8]
POWER_W = 2300 * math.cos(math.radians(20))
# From Home Assistant's sensor/const.py: the units of a device class. It drops a sensor that has another.
UNITS = {
    "energy": {"Wh", "kWh"},
    "power": {"W", "kW"},
    "reactive_power": {"var", "kvar"},
    "voltage": {"V"},
    "current": {"A"},
    "frequency": {"Hz"},
    "power_factor": {"%", None},
}


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@contextmanager
def publisher(folder, broker, keep_clock=True):
    """Yields a function that takes one turn."""
    address = broker_at(f"mqtt://127.0.0.1:{broker.port}")
    meter_topics = partial(
        MeterTopics, broker=address, state_dir=folder, discovery_prefix="homeassistant", notify=print
    )
    with closing(Bridge(partial(Client, str(folder / "link")), meter_topics, print, keep_clock)) as bridge:
        yield partial(bridge.turn, math.inf)


def dip(meter):
    meter.show(window_s=0.2, halves=DIP)
    meter.run(1)


def entities(subscriber):
    latest = {each.topic: each.payload for each in subscriber.messages() if each.topic.endswith("/config")}
    return {topic: json.loads(payload) for topic, payload in latest.items() if payload}


def shown(subscriber):
    """Each entity's state, as Home Assistant would render it from the last message."""
    strict = jinja2.Environment(undefined=jinja2.StrictUndefined)
    state, states = subscriber.objects(f"{ROOT}/state")[-1], {}
    for config in entities(subscriber).values():
        assert config["state_topic"] == f"{ROOT}/state"
        states[config["name"]] = strict.from_string(config["value_template"]).render(value_json=state)
        if template := config.get("json_attributes_template"):
            assert json.loads(strict.from_string(template).render(value_json=state)).keys()
    return states


@needs_mosquitto
def test_home_assistant_finds_the_sensors_and_their_values(meter, broker, tmp_path):
    meter.start({}, layout="3u3i")
    meter.leap(60)
    with plugged(meter, tmp_path / "link"), publisher(tmp_path, broker) as turn:
        with broker.subscriber() as heard:
            turn()
            states = shown(heard)
            assert float(states["L2 voltage"]) == 230 and float(states["Frequency"]) == 50
            assert float(states["Power"]) == pytest.approx(3 * POWER_W, abs=0.1)
            assert float(states["Energy imported"]) == pytest.approx(3 * POWER_W / 60, abs=1)
            assert (states["Meter fault"], states["L1 flicker Pst"]) == ("OFF", "None")
            assert heard.objects(f"{ROOT}/reading")[0]["phases"][2]["harmonics_v"][4] == pytest.approx(6.9)
            meter.execute("rig.board.fault = 'BUSY stays low'")
            turn()
            states = shown(heard)
            assert (states["Meter fault"], states["L2 voltage"], states["Energy imported"]) == (
                "ON",
                "None",
                "None",
            )
        with broker.subscriber() as late:
            configs = entities(late)
            assert late.texts(f"{ROOT}/availability") == ["online"]
    assert len({config["unique_id"] for config in configs.values()}) == len(configs) == len(states)
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert config["device"]["identifiers"] and config["availability_topic"] == f"{ROOT}/availability"
        assert "command_topic" not in config
        kind = config.get("device_class")
        if kind in UNITS:
            assert config.get("unit_of_measurement") in UNITS[kind]
            assert config["state_class"] == ("total_increasing" if kind == "energy" else "measurement")
    assert sum(config.get("device_class") == "energy" for config in configs.values()) == 8
    assert "SUBSCRIBE from pqmeter" not in broker.log.read_text()
    assert "PUBLISH from pqmeter-0001" in broker.log.read_text()


@needs_mosquitto
def test_an_alarm_is_a_problem_a_retained_topic_and_a_note(meter, broker, tmp_path):
    with plugged(meter, tmp_path / "link"), publisher(tmp_path, broker) as turn, broker.subscriber() as heard:
        meter.leap(2, 1)
        turn()
        assert shown(heard)["Resistance alarm"] == "None"
        assert heard.objects(f"{ROOT}/alarm") == [{"active": False, "alarms": [], "unwatched": ["L1 loop"]}]
        for rs_ohm, state in ((0.4, "OFF"), (0.6, "ON")):
            meter.show(impedances=[{"rs_ohm": rs_ohm, "confirmed": True, "path": "loop", "steps": 5}])
            meter.leap(2, 1)
            turn()
            states = shown(heard)
            assert (states["Resistance alarm"], float(states["L1 loop resistance"])) == (state, rs_ohm)
        (note,) = [row for row in heard.objects(f"{ROOT}/note") if row["kind"] == "alarm"]
        with broker.subscriber() as late:
            (alarm,) = late.objects(f"{ROOT}/alarm")
    assert alarm["active"] and note["text"] == "raised: " + alarm["alarms"][0]["text"]


@needs_mosquitto
def test_a_new_layout_removes_the_old_sensors(meter, broker, tmp_path):
    for layout in ("3u3i", "1u1i"):
        meter.start({}, layout=layout)
        meter.run(0.5)
        with plugged(meter, tmp_path / "link"), publisher(tmp_path, broker) as turn:
            turn()
    with broker.subscriber() as heard:
        names = {config["name"] for config in entities(heard).values()}
    assert "L1 voltage" in names and not {"L2 voltage", "Load 1 energy imported"} & names


@needs_mosquitto
def test_what_the_broker_missed_comes_from_the_log_once(meter, broker, tmp_path):
    meter.ask("time 2027-01-01T00:00:00")

    def starts(heard):
        return [
            row["time_utc"][11:16] for row in heard.objects(f"{ROOT}/interval") if row["duration_s"] > 500
        ]

    with plugged(meter, tmp_path / "link"):
        with publisher(tmp_path, broker) as turn:
            meter.leap(1230)
            with broker.subscriber() as heard:
                turn()
                assert starts(heard) == ["00:00", "00:10"]
            broker.stop()
            dip(meter)
            meter.leap(1200)
            for _ in range(2):
                with pytest.raises(BrokerAway):
                    turn()
            broker.start()
            with broker.subscriber() as heard:
                turn()
                turn()
                assert starts(heard) == ["00:20", "00:30"]
                (event,) = heard.objects(f"{ROOT}/event")
                assert (event["kind"], event["extreme_v"], event["duration_s"]) == (
                    "dip",
                    pytest.approx(150, abs=0.01),
                    0.08,
                )
                assert event["time_s"] == pytest.approx(1798761600 + 1230, abs=2)
                assert entities(heard) and heard.texts(f"{ROOT}/availability") == ["online"]
        meter.leap(600)
        with broker.subscriber() as heard, publisher(tmp_path, broker) as turn:
            turn()
            assert starts(heard) == ["00:40"] and not heard.objects(f"{ROOT}/event")
            assert heard.objects(f"{ROOT}/interval")[0]["u1_rms_v"] == 230


@needs_mosquitto
def test_a_meter_that_lost_its_power_gets_its_clock_and_loses_no_energy(meter, broker, tmp_path):
    meter.leap(300)
    with broker.subscriber() as heard, publisher(tmp_path, broker) as turn:
        with plugged(meter, tmp_path / "link"):
            turn()
        with pytest.raises(LinkError):
            turn()
        assert heard.texts(f"{ROOT}/availability") == ["online", "offline"]
    meter.start()
    meter.leap(30)
    dip(meter)
    meter.leap(30)
    with plugged(meter, tmp_path / "link"), broker.subscriber() as later:
        with publisher(tmp_path, broker, keep_clock=False) as turn:
            turn()
            assert meter.evaluate("rig.app.clock.unix_s()") == pytest.approx(time.time(), abs=20)
            (event,) = later.objects(f"{ROOT}/event")
            assert event["clock"] == "estimated"
            assert meter.evaluate("rig.app.clock.unix_s()") - event["time_s"] == pytest.approx(31, abs=2)
            meter.leap(60)
            turn()
        assert later.texts(f"{ROOT}/availability") == ["offline", "online", "offline"]
        counts_wh = [reading["imported_wh"] for reading in later.objects(f"{ROOT}/reading")]
        published_wh = [state["import_wh"] for state in later.objects(f"{ROOT}/state")]
    assert counts_wh[0] < POWER_W / 50
    assert published_wh == pytest.approx([POWER_W * 5 / 60, POWER_W * 6 / 60], abs=2)


@needs_mosquitto
def test_another_log_under_the_same_names_is_sent_whole(meter, broker, tmp_path):
    with broker.subscriber() as heard, publisher(tmp_path, broker) as turn:
        for u_v in (231.0, 232.0):
            meter.start({})
            meter.show(u_v=u_v)
            meter.leap(660)
            with plugged(meter, tmp_path / "link"):
                turn()
            with pytest.raises(LinkError):
                turn()
        rows = heard.objects(f"{ROOT}/interval")
    assert [(row["u1_rms_v"], row["clock"], "time_s" in row) for row in rows] == [
        (231, "unset", False),
        (232, "unset", False),
    ]


@needs_mosquitto
def test_a_quiet_log_is_not_listed_again(meter, broker, tmp_path):
    """A listing would write the rapid changes that wait for a batch, and wear the flash."""
    meter.run(2)
    with plugged(meter, tmp_path / "link"), publisher(tmp_path, broker) as turn:
        turn()
        meter.show(u_v=220.0)
        meter.run(3)
        turn()
    assert meter.evaluate("rig.app.meter.event_count") == 1 and not meter.rows("event")


@needs_mosquitto
def test_tls_a_password_and_a_client_certificate(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        key := tmp_path / "key.pem"
    )
    authority.issue_cert("meter").private_key_and_cert_chain_pem.write_to_path(own := tmp_path / "own.pem")
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "a@b", "pä ss"], check=True)
    (tmp_path / "acl").write_text("user a@b\ntopic write pqmeter/#\n")
    listener = [f"cafile {ca}", f"certfile {key}", f"keyfile {key}", "require_certificate true"]
    listener += [f"password_file {tmp_path / 'users'}", f"acl_file {tmp_path / 'acl'}"]
    with Mosquitto(tmp_path, *listener) as broker, broker.subscriber() as heard:
        url = f"mqtts://a%40b@127.0.0.1:{broker.port}"
        with closing(Connection(broker_at(url, "pä ss", ca, own), "test", WILL)) as connection:
            connection.send([Message("pqmeter/test/state", {"a": 1})])
            assert heard.objects("pqmeter/test/state") == [{"a": 1}]
            with pytest.raises(BrokerRefused, match="refused the topic elsewhere: Not authorized"):
                connection.send([Message("elsewhere", "")])
        for address, kind, cause in (
            (broker_at(url, "wrong", ca, own), BrokerRefused, "refused a@b: Not authorized"),
            (broker_at(url, "pä ss", None, own), BrokerRefused, "certificate .* is not trusted"),
            (broker_at(url.replace("127.0.0.1", "localhost"), "pä ss", ca, own), BrokerRefused, "mismatch"),
            (broker_at(url, "pä ss", ca), BrokerAway, "--cert-file|cannot reach"),
            (broker_at(url.replace("mqtts", "mqtt")), BrokerAway, "does it need mqtts://"),
        ):
            with pytest.raises(kind, match=cause):
                Connection(address, "test", WILL)


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1():
    levels = []

    def serve():
        for _ in range(2):
            with server.accept()[0] as peer:
                levels.append(peer.recv(1024).partition(b"MQTT")[2][0])
                peer.sendall(bytes([0x20, 2, 0, levels[-1] != 4]))  # CONNACK; 1 refuses the version
                peer.recv(1024) if levels[-1] == 4 else None

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        thread = threading.Thread(target=serve)
        thread.start()
        Connection(broker_at(f"mqtt://127.0.0.1:{server.getsockname()[1]}"), "test", WILL).close()
        thread.join()
    assert levels == [5, 4]


@needs_mosquitto
def test_the_command_from_a_simulated_street_to_its_last_will(tmp_path):
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "meter", "secret"], check=True)
    with (
        Mosquitto(tmp_path, f"password_file {tmp_path / 'users'}") as broker,
        broker.subscriber() as heard,
        simulated_meter(tmp_path, "workshop") as sim,
    ):
        command = [*PQMETER, "publish", sim.console, "--mqtt", f"mqtt://meter@127.0.0.1:{broker.port}"]
        command += ["--every", "0.5", "--state-dir", tmp_path]
        environment = os.environ | {"PQMETER_MQTT_PASSWORD": "secret"}
        states, availability = (
            partial(heard.texts, f"pqmeter/SIM-0001/{name}") for name in ("state", "availability")
        )
        for ending, status in ((signal.SIGTERM, 0), (signal.SIGKILL, -9)):
            count = len(states())
            with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
                try:
                    wait_for(
                        lambda count=count: any(json.loads(each)["u1_rs_ohm"] for each in states()[count:])
                    )
                finally:
                    process.send_signal(ending)
                said = process.stderr.read()
            assert process.returncode == status and "unencrypted" in said and "secret" not in said
            wait_for(lambda: availability()[-1] == "offline", 20)
        assert availability() == ["online", "offline"] * 2
        assert json.loads(states()[-1])["u1_rs_ohm"] == pytest.approx(0.4, rel=0.03)


@needs_mosquitto
def test_a_broker_that_leaves_during_the_first_backlog_is_waited_for(meter, broker, tmp_path, monkeypatch):
    def leave(*_):
        raise BrokerAway("gone")

    def notify(text):
        said.append(text)
        stop.set()

    said, stop = [], threading.Event()
    monkeypatch.setattr(MeterTopics, "send_rows", leave)
    address = broker_at(f"mqtt://127.0.0.1:{broker.port}")
    meter_topics = partial(
        MeterTopics, broker=address, state_dir=tmp_path, discovery_prefix=None, notify=print
    )
    bridge = Bridge(partial(Client, str(tmp_path / "link")), meter_topics, notify, keep_clock=True)
    meter.run(1)
    with plugged(meter, tmp_path / "link"), closing(bridge):
        bridge.run(stop, 5, wait=False)
    assert said == ["gone; trying again"]


def test_an_absent_broker_at_the_start_is_an_error(meter, tmp_path, capsys):
    with plugged(meter, tmp_path / "link") as link:
        options = ["--mqtt", f"mqtt://127.0.0.1:{free_port()}", "--state-dir", str(tmp_path), "--keep-clock"]
        assert cli.main(["publish", link, *options]) == 2
    assert "cannot reach the broker at 127.0.0.1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("127.0.0.1", "must be mqtt://"),
        ("http://127.0.0.1", "must be mqtt://"),
        ("mqtt://127.0.0.1:99999", "must be mqtt://"),
        ("mqtt://127.0.0.1/topic", "must be mqtt://"),
        ("mqtt://me:secret@127.0.0.1", "PQMETER_MQTT_PASSWORD"),
        ("mqtt://127.0.0.1 --password-file password", "needs a user"),
        ("mqtt://me@127.0.0.1 --password-file absent", "No such file"),
        ("mqtt://127.0.0.1 --ca-file password", "need TLS"),
        ("mqtts://127.0.0.1 --ca-file password", "cannot read PEM"),
        ("mqtts://127.0.0.1 --cert-file password", "cannot read a PEM"),
        ("mqtt://127.0.0.1 --every nan", "--every must be"),
        ("mqtt://127.0.0.1 --discovery-prefix a/#", "--discovery-prefix"),
    ],
)
def test_unusable_options_are_refused(options, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "password").write_text("secret\n")
    assert cli.main(["publish", "./absent", "--state-dir", ".", "--mqtt", *options.split()]) == 2
    said = capsys.readouterr().err
    assert cause in said and "secret" not in said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "password").write_bytes(" pä ss\r\n".encode(encoding))
    assert publish.read_password(tmp_path / "password") == " pä ss"
    (tmp_path / "password").write_bytes("user\nsecret".encode(encoding))
    with pytest.raises(InputError, match="on one line"):
        publish.read_password(tmp_path / "password")


@settings(derandomize=True, max_examples=100)
@given(st.lists(st.integers(0, 10**12), min_size=1))
def test_a_published_counter_gains_what_the_meter_gains_and_never_falls(counts_wh):
    progress = Progress()
    published_wh = [progress.rising_wh("import_wh", count_wh) for count_wh in counts_wh]
    assert published_wh[0] == counts_wh[0]
    for at in range(1, len(counts_wh)):
        assert published_wh[at] - published_wh[at - 1] == max(0, counts_wh[at] - counts_wh[at - 1])


def test_a_damaged_or_newer_memory_is_not_used(tmp_path):
    progress = Progress({"events-1.log": (40, "0a0b0c0d")}, {"import_wh": (5, 1)}, ["a/config"])
    progress.save(path := tmp_path / "state.json")
    good = path.read_text()
    assert Progress.load(path) == progress
    for damaged in ("", good[:-9], "[]", good.replace("0a0b", "zz"), good.replace("40", "null")):
        path.write_text(damaged)
        assert Progress.load(path) is None
    path.write_text('{"version": 2}')
    with pytest.raises(InputError, match="newer"):
        Progress.load(path)


def test_a_chart_gets_no_unconfirmed_resistance_and_no_phase_for_a_loop():
    known = {"status": "ok", "confirmed": True, "path": "phase", "rs_ohm": 0.2, "phase_rs_ohm": 0.2}
    impedances = [known, known | {"path": "loop", "rs_ohm": 0.3}, known | {"confirmed": False}]
    reading = {"phases": [{"impedance": each} for each in impedances], "faults": [], "unbalance_pct": None}
    state = payloads.state(reading, "3u3i", Progress())
    assert [state[f"u{number}_rs_ohm"] for number in "123"] == [None, 0.3, None]
    assert [state[f"u{number}_phase_rs_ohm"] for number in "123"] == [0.2, 0.2, None]
