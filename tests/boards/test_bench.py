"""`pqmeter bench`, and with it the targets for speed and memory. Emulated time is the same on every host."""

import json
import subprocess
import sys

import pytest

from emulated import each_image, needs_emulator
from pqmeter import bench, bundle, grid
from pqmeter.bench.stages import ARRAY_STAGES, KERNEL_STAGES, STAGES
from pqmeter.cli import main
from pqmeter.emulator import Pico
from pqmeter.emulator.terminal import terminals


def run_bench(*options):
    command = [sys.executable, "-m", "pqmeter", "bench", *options]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check_full_load(result):
    assert result["full_load"]
    assert result["lost_frames"] == 0
    assert result["modbus_requests"] >= 12
    assert result["log_bytes"] > 0
    assert result["erases"] >= 2
    assert result["evidence_bytes"] > 0


@needs_emulator
@each_image
def test_one_phase_and_its_profile(image):
    result = json.loads(run_bench("--json", "--mains", "60", *(["--image", image] if image else [])))
    assert result["cpu_load_pct"] <= 30
    check_full_load(result)
    assert result["cpu_mhz"] == 200
    assert result["heap_change"] > -1000
    assert result["heap_free_min"] > 30_000
    stages = {stage["name"]: stage for stage in result["stages"]}
    assert list(stages) == list(STAGES)
    assert all(stage["cycles_per_frame"] > 0 for stage in stages.values())
    assert all(
        stages[name]["ulab_cycles_per_frame"] > stages[name]["cycles_per_frame"] for name in KERNEL_STAGES
    )
    assert all(stages[name]["ulab_cycles_per_frame"] for name in ARRAY_STAGES)
    # The profile and the emulator's count of sleep are two ways to the same figure.
    profiled_pct = sum(stage["cycles_per_frame"] for stage in stages.values()) * 12800 / 200e4
    assert profiled_pct == pytest.approx(result["cpu_load_pct"], rel=0.2)


@needs_emulator
@each_image
@pytest.mark.parametrize("mains", ["50", "60"])
def test_three_phases_keep_up_even_with_the_flash_caches_misses(image, mains):
    options = "--layout", "3u3i", "--mains", mains, "--flash-cache", "--no-stages", "--json"
    result = json.loads(run_bench(*options, *(["--image", image] if image else [])))
    check_full_load(result)
    assert result["cpu_load_pct"] <= 70 and result["ring_peak_pct"] <= 50
    assert result["heap_free_min"] > 20 * 1024


@needs_emulator
def test_board_at_a_port_keeps_its_files_and_runs_again(tmp_path):
    board = bundle.boards()["pico"]
    files = bundle.library(board) | {"pqmeter/mine": b"kept"}
    with Pico(files) as pico:
        with terminals(pico, tmp_path, grid.scenario().blocks()) as links:
            text = run_bench("--port", links.usb, "--no-stages", "--seconds", "6")
        pico.run(0.2)
        left = {name: data for name, data in pico.files().items() if not name.startswith("pqmeter-names/")}
        assert (left, pico.status["resets"]) == (files, 1)
    assert text.startswith("pico, 200 MHz")
    assert "Lost frames               0" in text


def test_lost_frames_fail_the_command(monkeypatch, capsys):
    monkeypatch.setattr(bench, "measure_load", lambda *_: {"lost_frames": 3})
    assert main(["bench", "--no-stages", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["lost_frames"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--image or PQMETER_IMAGE"),
        (["--seconds", "0"], "from 4 to 500"),
        (["--port", "nowhere", "--mhz", "200"], "for the emulator"),
        (["--port", "nowhere"], "cannot open nowhere"),
    ],
)
def test_unusable_options_are_named(monkeypatch, capsys, options, message):
    monkeypatch.delenv("PQMETER_IMAGE", raising=False)
    assert main(["bench", *options]) == 2
    assert message in capsys.readouterr().err
