"""The RP2040's replay has its own +, -, * and float(). It must round as IEEE 754 and NumPy do."""

from array import array

import numpy as np
import pytest

import thumb_machine
from emulated import needs_emulator
from pqmeter.emulator import run_script

OPERATIONS = {0: np.add, 1: np.subtract, 2: np.multiply}  # by the tracer's codes
FROM_INT, END, COUNT = 5, 13, 2000
# Stands in for the boot ROM, and gives -1 in all bits: movs r0, #0; mvns r0, r0; bx lr
NO_ROM = bytes.fromhex("0020c0437047")


def operands(seed):
    """Bit patterns that lean toward ties, carries, cancellation and the ends of the exponent's range."""
    random = np.random.default_rng(seed)
    fractions = random.integers(0, 1 << 23, (2, COUNT))
    fractions &= -1 << random.choice([0, 0, 0, 8, 11, 12, 20, 23], (2, COUNT))
    fractions |= (1 << random.choice([0, 0, 0, 0, 12, 22, 23], (2, COUNT))) - 1
    fractions ^= random.random((2, COUNT)) < 0.1
    near = random.random(COUNT) < 0.2
    fractions[1, near] = (fractions[0] + (random.integers(-9, 10, COUNT) << random.integers(0, 16, COUNT)))[
        near
    ]
    first = random.choice([0, 1, 31, 32, 63, 64, *range(100, 150), 189, 190, 191, 192, 253, 254], COUNT)
    apart = random.choice([0, 0, 0, 1, 1, 2, *range(35), 127, 255], COUNT) * random.choice([-1, 1], COUNT)
    exponents = np.array([first, np.clip(first + apart, 0, 254)])
    bits = random.integers(0, 2, (2, COUNT)) << 31 | exponents << 23 | fractions & 0x7FFFFF
    bits[exponents == 0] &= 1 << 31
    return bits.astype(np.uint32).view(np.float32), exponents


def instructions(operation):
    """Buffer 0 gets buffer 1 with buffer 2."""
    return array("H", [operation + 256, COUNT, 0, 256, 2048, 256, 4096, 256, END]).tobytes()


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    return thumb_machine.assemble("armv6m", tmp_path_factory.mktemp("rp2040"), [thumb_machine.RP2040])[
        "replay"
    ]


def replayed(code, operation, a, b):
    frame = array("I", [thumb_machine.CODE + len(code) + 1] * 14).tobytes()
    parts = [instructions(operation), bytes(12), frame, bytes(4 * COUNT), a.tobytes(), b.tobytes()]
    starts = thumb_machine.place(parts)
    parts[1] = array("I", starts[3:]).tobytes()
    memory = dict(zip(starts, parts, strict=True))
    after = thumb_machine.run("armv6m", code + NO_ROM, starts[:3], memory, starts[2:4])
    return np.frombuffer(after[starts[3]], np.int32)


def test_integers_round_as_numpy_does(code):
    for seed in range(5):
        integers = (
            operands(seed)[0][0].view(np.int32) << 8 >> np.random.default_rng(seed).integers(0, 32, COUNT)
        )
        integers = integers.astype(np.int32)
        integers[:6] = 0, -(2**31), 2**31 - 1, 2**24 + 1, 2**24 + 3, -(2**25) - 3
        found = replayed(code, FROM_INT, integers, integers)
        np.testing.assert_array_equal(found, integers.astype(np.float32).view(np.int32))


@pytest.mark.parametrize("operation", OPERATIONS)
def test_ordinary_numbers_need_no_rom_and_round_as_numpy_does(code, operation):
    for seed in range(25):
        (a, b), exponents = operands(seed)
        found = replayed(code, operation, a, b)
        with np.errstate(all="ignore"):
            expected = OPERATIONS[operation](a, b).view(np.int32)
        own = found != -1
        assert own[((exponents > 64) & (exponents < 189)).all(axis=0)].all()
        np.testing.assert_array_equal(found[own], expected[own])


@needs_emulator
def test_all_numbers_give_the_bits_of_micropythons_own_arithmetic():
    (a, b), _ = operands(0)
    script = f"""if True:
        from array import array
        from uctypes import addressof
        from pqfirmware.arrays.rp2040 import FRAME, replay
        a, b, found = [array("f", open(name, "rb").read()) for name in "aba"]
        addresses = array("i", [addressof(found), addressof(a), addressof(b)])
        functions = lambda x, y: x + y, lambda x, y: x - y, lambda x, y: x * y
        for code, function in zip({[instructions(operation) for operation in OPERATIONS]}, functions):
            replay(array("H", code), addresses, FRAME)
            print(bytes(found) == bytes(array("f", map(function, a, b))))
    """
    assert run_script(script, files={"a": a.tobytes(), "b": b.tobytes()}).split() == ["True"] * 3
