"""Each twin of the kernels against plain NumPy formulas, on the kind of machine that runs it."""

import binascii
import itertools
import math
import re
import textwrap
import zlib
from array import array
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kernel_cases
import on_micropython
import pqfirmware
import thumb_machine
from emulated import each_image, needs_emulator
from kernel_cases import KERNELS, LAYOUTS, SIGNALS
from pqfirmware import kernels
from pqfirmware.kernels import layout, portable
from pqfirmware.quality import severity
from pqmeter.emulator import run_script
from pqmeter.errors import PqmeterError


@pytest.fixture(scope="module")
def machine_code(tmp_path_factory):
    return {
        march: thumb_machine.assemble(march, tmp_path_factory.mktemp(march)) for march in thumb_machine.CORES
    }


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("twin", ["portable", "wide"])
def test_on_micropython(twin, kernel):
    script = f"from pqfirmware.kernels.{twin} import {kernel}\n{kernel}(*arguments)\nresult = arguments"
    with on_micropython.interpreter() as micropython:
        for arguments in kernel_cases.cases(kernel, range(3 if twin == "wide" else 1)):
            out, *inputs = micropython.execute(script, arguments=arguments)
            assert out == kernel_cases.expected(kernel, arguments)
            assert inputs == [argument.tolist() for argument in arguments[1:]]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("march", thumb_machine.CORES)
def test_thumb(machine_code, march, kernel):
    for arguments in kernel_cases.cases(kernel, range(3)):
        out = thumb_machine.call(march, machine_code[march][kernel], arguments)
        assert out == kernel_cases.expected(kernel, arguments)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    *map(st.sampled_from, (KERNELS, list(LAYOUTS), SIGNALS, list(thumb_machine.CORES))), st.integers(0, 2**32)
)
def test_thumb_equals_portable(machine_code, kernel, channels, signal, march, seed):
    arguments = kernel_cases.case(kernel, channels, signal, seed)
    twin = [argument[:] for argument in arguments]
    returned = getattr(portable, kernel)(*twin)
    assert (
        thumb_machine.call(march, machine_code[march][kernel], arguments, (0,), returned) == twin[0].tolist()
    )


@pytest.mark.parametrize("channels", LAYOUTS)
def test_the_twins_follow_the_same_crossings_through_jumps_gaps_and_noise(machine_code, channels):
    """tests/parity/test_verify.py ties them to the reference, which finds the crossings in another way."""
    rows, spans, job, cycles = kernel_cases.crossings_case(channels)
    script = (
        "from pqfirmware.kernels.wide import half_cycles\nhalf_cycles(*arguments)\nresult = arguments[::2]"
    )
    cores, lengths = itertools.cycle(thumb_machine.CORES), set()
    with on_micropython.interpreter() as micropython:
        for cycle, (points, march) in enumerate(zip(cycles, cores, strict=False)):
            job[layout.JOB_WINDOW_CYCLE] = cycle % layout.WINDOW_CYCLES
            arguments = [rows, points, spans, job]
            thumb = thumb_machine.call(march, machine_code[march]["half_cycles"], arguments, (0, 2))
            wide_rows, wide_spans = micropython.execute(script, arguments=arguments)
            portable.half_cycles(*arguments)
            assert thumb == wide_rows + wide_spans == [*rows, *spans]
            lengths.add(rows[layout.CYCLE_LENGTH])
    assert {240, 480} < lengths and len(lengths) > 10


def test_clear_stops_at_its_count(machine_code):
    words, expected = array("i", range(1, 9)), [0] * 5 + [6, 7, 8]
    assert thumb_machine.call("armv6m", machine_code["armv6m"]["clear"], [words, 5]) == expected
    for twin in ("portable", "wide"):
        script = f"from pqfirmware.kernels.{twin} import clear\nclear(words, 5)\nresult = words"
        assert on_micropython.execute(script, words=words) == expected


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.floats(-(2.0**31), 2.0**33, width=32) | st.floats(0, 2.0**21, width=32), min_size=1))
def test_truncate_is_int_or_says_how_many_it_left(machine_code, numbers):
    singles = array("f", numbers)
    done = list(itertools.takewhile(lambda each: math.copysign(1, each) > 0 and each < 2**30, singles))
    arguments, left = [array("i", [-1] * len(singles)), singles, len(singles)], len(singles) - len(done)
    found = thumb_machine.call("armv6m", machine_code["armv6m"]["truncate"], arguments, returned=left)
    assert found == [*map(int, done), *[-1] * left]


def test_base64_is_binasciis(tmp_path):
    source = Path(pqfirmware.__file__).parent / "device" / "thumb_base64.py"
    code = thumb_machine.assemble("armv6m", tmp_path, [source])["encode"]
    data = np.random.default_rng(1).bytes(999)
    text = thumb_machine.call("armv6m", code, [array("B", bytes(1332)), array("B", data), 333])
    assert bytes(text) == binascii.b2a_base64(data, newline=False) and len(set(text)) == 64


def test_both_twins_put_pinst_in_the_same_classes(machine_code):
    pinst = np.concatenate(
        [2.0 ** np.random.default_rng(1).uniform(-16, 18, 4000), 2.0 ** np.arange(-16, 18)]
    )
    pinst = np.append(pinst, [0, -0.0, -1e-9]).astype(np.float32)
    counts = array("H", [0] * 496)
    arguments = [counts, array("f", pinst), len(pinst), severity.SINGLES_CLASSES]
    found = thumb_machine.call("armv6m", machine_code["armv6m"]["classify"], arguments)
    severity._classify(counts, pinst)
    assert found == counts.tolist() and min(found[0], found[-1]) > 100


@pytest.mark.parametrize("short", [0, 1])
def test_the_machine_notices_an_access_past_a_buffer(machine_code, short):
    arguments = kernel_cases.case("fold", 2, "noise")
    del arguments[short][-2:]
    with pytest.raises(AssertionError, match="access to"):
        thumb_machine.call("armv6m", machine_code["armv6m"]["fold"], arguments)


def test_the_machine_notices_a_spoilt_register():
    mov_r8_r0, bx_lr = b"\x80\x46", b"\x70\x47"
    with pytest.raises(AssertionError, match="r8 was not kept"):
        thumb_machine.call("armv6m", mov_r8_r0 + bx_lr, kernel_cases.case("fold", 2, "noise"))


def encode(instruction):
    """The instruction's 16 bits, after the ARMv6-M Architecture Reference Manual."""
    name = instruction.split()[0]
    first, *others = map(int, re.findall(r"\d+", instruction))
    if name == "blx":
        return 0x4780 | first << 3
    if "sp," in instruction:
        return {"add": 0xB000, "sub": 0xB080}[name] | first // 4
    if name in ("ldmia", "stmia"):
        return {"ldmia": 0xC800, "stmia": 0xC000}[name] | first << 8 | sum(1 << other for other in others)
    if name in ("ldr", "str", "ldrsh"):
        return {"ldr": 0x5800, "str": 0x5000, "ldrsh": 0x5E00}[name] | others[1] << 6 | others[0] << 3 | first
    code = {"add": 0x4400, "cmp": 0x4500, "sxth": 0xB200, "uxtb": 0xB2C0}[name]
    return code | (first & 8) << 4 | others[0] << 3 | first & 7


@pytest.mark.parametrize(
    "source", [*thumb_machine.SOURCES, thumb_machine.RP2040], ids=lambda source: source.name
)
def test_each_data_line_is_the_instruction_in_its_comment(source):
    lines = re.findall(r"^ +data\(2, (\w+)\)(?:  # )?(.*)", source.read_text(), re.MULTILINE)
    assert lines
    for code, instruction in lines:
        assert int(code, 16) == encode(instruction.replace("lr", "r14").replace("pc", "r15")), instruction


def test_each_interpreter_loads_only_its_own_twin():
    assert kernels.NAME == "portable"
    loaded = on_micropython.execute("import sys, pqfirmware.kernels\nresult = sorted(sys.modules)")
    assert [name for name in loaded if ".kernels." in name] == [
        "pqfirmware.kernels.layout",
        "pqfirmware.kernels.wide",
    ]


@needs_emulator
@each_image
@pytest.mark.parametrize("form", ["compiled", "source"])
def test_on_the_emulated_pico(image, form):
    files, calls = {}, []
    for kernel, channels, signal in zip(
        3 * KERNELS, itertools.cycle(LAYOUTS), len(KERNELS) * ["noise"] + 2 * len(KERNELS) * ["rails"]
    ):
        arguments = kernel_cases.case(kernel, channels, signal)
        files[f"{len(calls)}.bin"] = b"".join(map(bytes, arguments))
        right = array(arguments[0].typecode, kernel_cases.expected(kernel, arguments))
        calls.append((kernel, [(each.typecode, len(bytes(each))) for each in arguments], zlib.crc32(right)))
    if form == "source":  # which MicroPython prefers
        files |= {f"lib/pqfirmware/kernels/{path.name}": path.read_bytes() for path in thumb_machine.SOURCES}
    script = f"""
        import binascii, sys
        from array import array
        from pqfirmware import kernels
        for number, (kernel, shapes, crc) in enumerate({calls}):
            with open("%d.bin" % number, "rb") as file:
                arguments = [array(typecode, file.read(size)) for typecode, size in shapes]
            getattr(kernels, kernel)(*arguments)
            print(binascii.crc32(arguments[0]) == crc)
        print(sys.modules["pqfirmware.kernels.thumb_frames"].__file__)
        print("pqfirmware.kernels.portable" in sys.modules)
    """
    *results, loaded, portable_too = run_script(textwrap.dedent(script), image, files).split()
    assert results == 3 * len(KERNELS) * ["True"]
    assert loaded.endswith(".py" if form == "source" else ".mpy") and portable_too == "False"


@needs_emulator
def test_a_broken_thumb_module_is_not_passed_over():
    with pytest.raises(PqmeterError, match="SyntaxError"):
        run_script("import pqfirmware.kernels", files={"lib/pqfirmware/kernels/thumb_window.py": b"def"})
