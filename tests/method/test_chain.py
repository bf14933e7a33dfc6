"""The front end and tracker, and what keeps the firmware and the reference alike."""

import ast
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import on_micropython
import pqfirmware
from chain_runs import angles, run_blocks, run_waveforms
from pqfirmware import window as flags
from pqfirmware.config import Config
from pqmeter import engines, grid
from pqmeter.engines.comparison import compare
from pqmeter.reference import arithmetic


def noting(seen):
    def note(_, window):
        seen.append((window.flags, window.frequency_hz, window.phases[0].urms_v, window.loads[0].p_w))

    return note


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(42.5, 69), st.floats(42.5, 69), st.floats(-8, 8))
def test_it_locks_from_anywhere_and_removes_offsets(frequency_hz, start_hz, offset_v):
    angle, seen = angles(2.2, frequency_hz), []
    u = 325 * np.sin(angle + 1) + 15 * np.sin(5 * angle) + offset_v
    run_waveforms(u, 10 * np.sin(angle + 0.4) + 0.5, noting(seen), start_hz=start_hz)
    for flagged, found_hz, urms_v, p_w in seen[6:]:
        assert flagged == 0
        assert found_hz == pytest.approx(frequency_hz, abs=0.001)
        assert urms_v == pytest.approx(np.hypot(325, 15) / np.sqrt(2), rel=1e-4)
        assert p_w == pytest.approx(1625 * np.cos(0.6), rel=1e-4)
    assert len(seen) > 6
    assert (seen[0][0] == flags.UNLOCKED) or abs(start_hz / frequency_hz - 1) < 0.005


@pytest.mark.parametrize(
    ("u_codes", "i_codes", "expected"),
    [
        (np.zeros(12800), np.full(12800, -1), flags.NO_ADC | flags.DEAD),
        (np.random.default_rng(0).integers(-3, 4, 12800), np.zeros(12800), flags.DEAD),
        (26000 * np.sin(angles(1)), np.clip(40000 * np.sin(angles(1)), -32768, 32767), flags.CLIPPED),
        (26000 * np.sin(angles(1, 400)), np.zeros(12800), flags.UNLOCKED),
        (26000 * np.sin(angles(1, 35)), np.zeros(12800), flags.UNLOCKED),
    ],
    ids=["no ADC", "dead", "clipped", "400 Hz", "35 Hz"],
)
def test_a_faulty_input_is_flagged_as_what_it_is(u_codes, i_codes, expected):
    seen = []
    run_blocks(Config(), [np.stack([u_codes, i_codes], axis=1).astype(np.int16)], noting(seen))
    assert {window[0] for window in seen} == {expected}


def test_noise_at_full_scale_and_odd_blocks_change_no_bit():
    random = np.random.default_rng(1)
    street = grid.street(1)
    frames = street.frames(5)
    frames[15000:22000] = random.integers(-32768, 32768, (7000, 2))
    frames[30000:36000] = 0
    frames[45000:45010] = 32767
    whole = engines.run("reference", street.config(), [frames], state=True)
    pieces = np.split(frames, np.sort(random.integers(0, len(frames), 150)))
    result = compare(whole, engines.run("micropython", street.config(), pieces, state=True))
    assert result.values_compared > 1000 and result.mismatches == 0, result.first


@pytest.mark.parametrize(
    ("layout", "mains_hz", "frequency_hz"),
    [("1u1i", 60, 60), ("1u1i", 60, 41.5), ("1u3i", 50, 42), ("3u3i", 50, 47), ("3u3i", 50, 70)],
)
def test_frames_put_into_the_chains_room_give_the_same_bits_as_frames_fed(layout, mains_hz, frequency_hz):
    script = """if True:
        from pqfirmware.chain import Chain
        from pqfirmware.config import Config
        config, result = Config(layout, mains_hz), [[], [], []]
        channels, taken = len(config.channels), 0
        def noting(seen):
            return lambda window: seen.append([window.start_frame, window.flags, window.loads[-1].p_w])
        fed, filled = Chain(config, noting(result[0])), Chain(config, noting(result[1]))
        fed.feed(frames, len(frames) // channels)
        while taken < len(frames):
            room, windows = filled.room(), len(result[1])
            size = min(len(room), len(frames) - taken, channels * 77 if taken % 5 == 0 else 1 << 20)
            room[:size] = frames[taken : taken + size]
            filled.feed(room, size // channels)
            taken += size
            if len(result[1]) > windows:
                result[2].append(size == len(room))
        result.append(fed.state() == filled.state())
    """
    channels = len(Config(layout).channels)
    codes = 20000 * np.sin(angles(1.6, frequency_hz)[:, None] - np.arange(channels) * 2 * np.pi / 3)
    fed, filled, ended_with_the_room, same_state = on_micropython.execute(
        script, layout=layout, mains_hz=mains_hz, frames=on_micropython.frames(codes)
    )
    assert fed == filled and same_state and len(fed) > 4 and fed[-1][1] == 0
    assert all(ended_with_the_room)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_the_filter_for_processors_that_fuse_gives_the_same_bits(precision, monkeypatch):
    def records():
        site = grid.flicker_site("resistive", "downstream")
        return list(engines.run("reference", site.config(), site.blocks(1), precision=precision, state=True))

    usual = records()
    monkeypatch.setattr(arithmetic, "_fastest_exact_filter", lambda _: arithmetic._filter_by_sample)
    assert compare(usual, records()).mismatches == 0


def is_constant(node):
    return all(not isinstance(part, ast.Name) for part in ast.walk(node))


@pytest.mark.parametrize("folder", ["chain", "findings"])
def test_no_constant_depends_on_how_micropython_parses_or_folds_floats(folder):
    files = list((Path(pqfirmware.__file__).parent / folder).glob("*.py"))
    assert files
    for path in files:
        for node in ast.walk(ast.parse(path.read_text())):
            place = f"{path.name}:{getattr(node, 'lineno', 0)}"
            if isinstance(node, ast.Constant) and isinstance(node.value, float):
                assert Fraction(node.value).denominator <= 4 and abs(node.value) < 1000, place
            assert not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div) and is_constant(node)), (
                place
            )
            assert not (isinstance(node, ast.Attribute) and node.attr == "pi"), place
