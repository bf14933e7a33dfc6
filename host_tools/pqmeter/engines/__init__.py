"""The three ways to run the meter over recorded frames. Each yields the Recorder's records, bit for bit."""

import tempfile
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from pqfirmware.config import RATE_HZ, Config
from pqfirmware.recorder import Recorder
from pqfirmware.window import Window
from pqmeter.errors import InputError

NAMES = ("reference", "micropython", "rp2040")

Blocks = Iterable[np.ndarray | int]


def run(
    name: str,
    config: Config,
    blocks: Blocks,
    *,
    precision: str = "float64",
    state: bool = False,
    image: str | Path | None = None,
    shrunk: bool = False,
    on_points: Callable[..., None] | None = None,
    brief: bool = False,
) -> Iterator[dict]:
    """Stream the records of one run.

    `blocks` holds int16 arrays of shape (frames, channels); an int among them is that many lost frames.
    `precision` is the reference's: `micropython` is always float64 and `rp2040` always float32.
    `state` adds the estimators' state to the records. `image` is the UF2 file for `rp2040`.
    With `shrunk`, `micropython` runs the firmware as `deploy` rewrites it for a Pico. `rp2040` always does.
    `on_points` is for `reference` alone, whose Chain hands it the resampled cycles.
    With `brief`, `reference` in float64 spares what a caller who wants totals would not read: see `_Brief`.
    """
    checked = _checked(blocks, len(config.channels))
    if name == "reference":
        from pqmeter.reference import Chain

        kind = _Brief if brief and precision == "float64" else Recorder
        chain = partial(Chain, precision=precision, on_points=on_points)
        return _reference(partial(kind, config, chain, state=state), checked)
    if name == "micropython":
        return _micropython(config, checked, state, shrunk)
    if name == "rp2040":
        from pqmeter.engines.rp2040 import run as run_emulated

        return run_emulated(config, checked, state=state, image=image)
    raise InputError(f"the engine must be one of {', '.join(NAMES)}, not {name!r}")


def _checked(blocks: Blocks, channels: int) -> Blocks:
    for block in blocks:
        if isinstance(block, int | np.integer):
            if block < 0:
                raise InputError(f"a gap cannot be {block} frames long")
            if block:
                yield int(block)
        elif block.dtype != np.int16 or block.shape[1:] != (channels,):
            raise InputError(
                f"a block must be int16 of shape (n, {channels}), not {block.dtype} {block.shape}"
            )
        else:
            # Records wait until their block ends, so a long block is fed in parts.
            for first in range(0, len(block), 10 * RATE_HZ):
                yield block[first : first + 10 * RATE_HZ]


class _Brief(Recorder):
    """Every window is measured and aggregated as ever, but less is written down.

    There are no 3 s records, the estimates come at the end alone, and a window's record holds the Window.
    """

    wanted = ("ten_seconds", "ten_minutes", "two_hours", "event")  # type: ignore[assignment]

    def on_window(self, window: Window, flags: int) -> None:
        record = {"type": "window", "start_frame": window.start_frame, "window": window}
        self._emit(record | {"flags": flags, "flicker_settled": self.meter.flicker_settled})


def _reference(make_recorder: Callable[..., Recorder], blocks: Blocks) -> Iterator[dict]:
    records: list[dict] = []
    recorder = make_recorder(records.append)
    for block in blocks:
        if isinstance(block, int):
            recorder.skip(block)
        else:
            recorder.feed(block, len(block))
        yield from records
        records.clear()
    recorder.finish()
    yield from records


def _micropython(config: Config, blocks: Blocks, state: bool, shrunk: bool) -> Iterator[dict]:
    from pqmeter.engines.wasm import MicroPython

    with ExitStack() as stack:
        sources = {}
        if shrunk:
            from pqmeter import bundle

            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            bundle.write_shrunk(bundle.boards()["pico"], folder)
            sources["pqfirmware"] = folder / "pqfirmware"
        micropython = stack.enter_context(MicroPython(sources))
        yield from micropython.call("pqguest.recorder.start", config.as_dict(), state)
        for block in blocks:
            if isinstance(block, int):
                yield from micropython.call("pqguest.recorder.skip", block)
                continue
            for first in range(0, len(block), RATE_HZ):
                frames = array("h", block[first : first + RATE_HZ].tobytes())
                yield from micropython.call("pqguest.recorder.feed", frames)
        yield from micropython.call("pqguest.recorder.finish")
