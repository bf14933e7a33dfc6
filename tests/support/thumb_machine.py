"""Runs Thumb functions, as mpy-cross assembles them, on unicorn's Cortex-M0, M4 or M7."""

import io
import re
import subprocess
from array import array
from pathlib import Path

import mpy_cross
import unicorn
from unicorn import arm_const

import pqfirmware.kernels

SOURCES = sorted(Path(pqfirmware.kernels.__file__).parent.glob("thumb_*.py"))
RP2040 = Path(pqfirmware.__file__).parent / "arrays" / "rp2040.py"
CORES = {
    "armv6m": arm_const.UC_CPU_ARM_CORTEX_M0,
    "armv7emsp": arm_const.UC_CPU_ARM_CORTEX_M4,
    "armv7emdp": arm_const.UC_CPU_ARM_CORTEX_M7,
}
STACK_BYTES = 640  # the most that a kernel may take

_BYTES_OBJECT = 6
CODE, _RAM, _RAM_BYTES = 0x1000_0000, 0x2000_0000, 0x4_0000
_STACK_TOP = _RAM + 0x1000
_REGISTERS = [getattr(arm_const, f"UC_ARM_REG_R{number}") for number in range(13)]


def _functions(mpy):
    """The machine code of each function of a .mpy file that holds only assembly functions."""
    stream = io.BytesIO(mpy[4:])

    def number():
        value = 0
        while (byte := stream.read(1)[0]) & 128:
            value = value + byte - 128 << 7
        return value + byte

    names, objects = number(), number()
    for _ in range(names):
        if not (size := number()) & 1:
            stream.read(size // 2 + 1)
    for _ in range(objects):
        assert stream.read(1)[0] == _BYTES_OBJECT, "other constant objects are not read here"
        stream.read(number() + 1)
    stream.read(number() >> 3)  # the module's own bytecode
    for _ in range(number()):
        yield stream.read(number() >> 3)
        number(), number(), number()  # flags, argument count and types


def assemble(march, folder, sources=SOURCES):
    """Kernel name -> machine code."""
    code = {}
    for source in sources:
        target = folder / f"{source.stem}.mpy"
        compiler = mpy_cross.run(f"-march={march}", "-o", str(target), str(source), stderr=subprocess.PIPE)
        _, errors = compiler.communicate(timeout=120)
        assert compiler.returncode == 0, errors
        names = re.findall(r"^def (\w+)", source.read_text(), re.MULTILINE)
        code.update(zip(names, _functions(target.read_bytes()), strict=True))
    return code


def call(march, code, arguments, outputs=(0,), returned=None):
    """Run a kernel and return its `outputs` in one list."""
    buffers = {index: each.tobytes() for index, each in enumerate(arguments) if not isinstance(each, int)}
    starts = dict(zip(buffers, place(buffers.values()), strict=True))
    registers = [starts.get(index, each) for index, each in enumerate(arguments)]
    memory = {starts[index]: content for index, content in buffers.items()}
    after = run(march, code, registers, memory, [starts[index] for index in outputs], returned)
    return [value for index in outputs for value in array(arguments[index].typecode, after[starts[index]])]


def place(buffers):
    """An address for each of these byte strings, with room between them."""
    starts, end = [], _STACK_TOP
    for content in buffers:
        starts.append(end + 0x1000 & ~15)
        end = starts[-1] + len(content)
    return starts


def run(march, code, registers, memory, writable, returned=None):
    """`memory` and the result map addresses to bytes. Fails on a stray access or a spoilt register."""
    core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
    core.ctl_set_cpu_model(CORES[march])
    core.mem_map(CODE, 0x1000, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
    core.mem_write(CODE, code)
    core.mem_map(_RAM, _RAM_BYTES)
    core.mem_write(_RAM, b"\xa5" * _RAM_BYTES)
    for number, register in enumerate(_REGISTERS):
        core.reg_write(register, registers[number] if number < len(registers) else 0xDEAD_0000 + number)
    for start, content in memory.items():
        core.mem_write(start, content)
    spans = sorted((start, start + len(content)) for start, content in memory.items())

    faults = []

    def stray(core, access, address, size, value, context):
        faults.append(f"access to {address:#x} at offset {core.reg_read(arm_const.UC_ARM_REG_PC) - CODE}")
        core.emu_stop()

    edges = [
        _RAM,
        _STACK_TOP - STACK_BYTES,
        _STACK_TOP,
        *(edge for span in spans for edge in span),
        _RAM + _RAM_BYTES,
    ]
    for begin, end in zip(edges[0::2], edges[1::2], strict=True):
        core.hook_add(unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE, stray, begin=begin, end=end - 1)
    for begin, end in spans:
        if begin not in writable:
            core.hook_add(unicorn.UC_HOOK_MEM_WRITE, stray, begin=begin, end=end - 1)

    caller = CODE + 0xFF0
    core.reg_write(arm_const.UC_ARM_REG_SP, _STACK_TOP)
    core.reg_write(arm_const.UC_ARM_REG_LR, caller | 1)
    core.emu_start(CODE | 1, caller, timeout=60 * unicorn.UC_SECOND_SCALE)
    assert not faults, faults[0]
    assert core.reg_read(arm_const.UC_ARM_REG_PC) == caller, "the kernel did not return"
    assert core.reg_read(arm_const.UC_ARM_REG_SP) == _STACK_TOP, "the stack pointer moved"
    assert returned is None or core.reg_read(_REGISTERS[0]) == returned
    for number in range(4, 12):
        assert core.reg_read(_REGISTERS[number]) == 0xDEAD_0000 + number, f"r{number} was not kept"
    return {start: bytes(core.mem_read(start, end - start)) for start, end in spans}
