"""Runs a MicroPython script on the emulated Pico, with the firmware and the Pico's driver installed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pqmeter import bundle
from pqmeter.emulator.pico import EmulatorError, Pico

ONBOARD = Path(__file__).with_name("onboard")


def start_script(
    source: str,
    image: str | Path | None = None,
    files: Mapping[str, bytes] | None = None,
    modules: Sequence[Path] = (),
    **options: Any,
) -> Pico:
    """A Pico that will run `source` as soon as its USB is up. The script may import `probe` and `modules`."""
    board = bundle.boards()["pico"]
    everything = {
        **bundle.library(board),
        **(files or {}),
        "lib/probe.mpy": bundle.compile_file(ONBOARD / "probe.py", board.march),
        # Their names take from the heap that they may be measuring.
        **{f"lib/{path.stem}.mpy": bundle.compile_file(path, board.march, shrunk=True) for path in modules},
        "main.py": (ONBOARD / "run_script.py").read_bytes(),
        "script.py": source.encode(),
    }
    return Pico(everything, image, **options)


def has_ended(pico: Pico) -> bool:
    """Whether the script is over. If it has raised, so does this, with its traceback."""
    if pico.status["exit_status"]:
        trace = _output(pico).rpartition("Traceback (most recent call last):")[2]
        raise EmulatorError(f"MicroPython failed on the emulated Pico:{trace}")
    return pico.status["exit_status"] == 0


def finish_script(pico: Pico, limit_s: float = 120) -> str:
    """Run to the script's end, within `limit_s` of emulated time, and return what it has printed."""
    pico.run_until(lambda: has_ended(pico), limit_s, step_s=0.2)
    return _output(pico)


def run_script(
    source: str, image: str | Path | None = None, files: Mapping[str, bytes] | None = None, **options: Any
) -> str:
    with start_script(source, image, files, **options) as pico:
        return finish_script(pico)


def _output(pico: Pico) -> str:
    return pico.usb.read().decode(errors="replace").replace("\r\n", "\n")
