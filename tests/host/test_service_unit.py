"""The systemd unit, as docs/mqtt.md gives it."""

import configparser
import os
import re
import shlex
import shutil
import string
import subprocess
import sys
from pathlib import Path

import pytest
import trustme

from mqtt_broker import Mosquitto, needs_mosquitto
from simulated_meter import PQMETER, simulated_meter, wait_for

PAGE = Path(__file__).parents[2] / "docs" / "mqtt.md"
(UNIT,) = re.findall(r"```ini\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
PROGRAM, BROKER = "/opt/pqmeter/bin/pqmeter", "broker.example.org"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_nothing_wrong_in_the_unit(tmp_path):
    def complaints(text):
        (path := tmp_path / "pqmeter.service").write_text(text.replace(PROGRAM, sys.executable))
        done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
        # An unknown key is only warned of, and other units of the machine may be spoken of too.
        return [line for line in done.stderr.splitlines() if path.name in line]

    assert not complaints(UNIT)
    assert complaints(UNIT.replace("DynamicUser", "DynamicUsers"))


@needs_mosquitto
def test_the_units_command_waits_for_a_meter_publishes_over_tls_and_stops_cleanly(tmp_path):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string(UNIT.replace("\\\n", " "))
    credentials, state = tmp_path / "credentials", tmp_path / unit["Service"]["StateDirectory"]
    credentials.mkdir()
    (credentials / unit["Service"]["LoadCredential"].partition(":")[0]).write_text("secret\n")
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "meter", "secret"], check=True)
    authority, key = trustme.CA(), tmp_path / "key.pem"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(key)
    listener = f"certfile {key}", f"keyfile {key}", f"password_file {tmp_path / 'users'}"
    # A dynamic user has no home. The test's authority stands in for the system's.
    environment = {name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ}
    environment |= {"CREDENTIALS_DIRECTORY": str(credentials), "STATE_DIRECTORY": str(state)}
    environment |= {"SSL_CERT_FILE": str(tmp_path / "ca.pem")}
    with Mosquitto(tmp_path, *listener) as broker, broker.subscriber() as heard:
        program, *words = shlex.split(unit["Service"]["ExecStart"])
        assert program == PROGRAM and words[words.index("--mqtt") + 1].endswith("@" + BROKER)
        words = [string.Template(word).substitute(environment) for word in words]
        words = [word.replace(BROKER, f"127.0.0.1:{broker.port}") for word in words]
        command = [*PQMETER, *words, tmp_path / "console"]
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as service:
            try:
                assert "console" in service.stderr.readline()
                with simulated_meter(tmp_path):
                    wait_for(lambda: service.poll() is not None or heard.objects("pqmeter/SIM-0001/state"))
                    service.terminate()
                    assert service.wait(60) == 0, service.stderr.read()
            finally:
                service.kill()
        assert heard.texts("pqmeter/SIM-0001/availability") == ["online", "offline"]
    assert list(state.glob("*.json"))
