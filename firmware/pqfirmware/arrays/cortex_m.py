# ruff: noqa: F821
# mypy: ignore-errors
"""Replays tracer.py's instructions on a Cortex-M's FPU, in either width.

Unlike vfma, vmla rounds its product. The FPU's instructions are written as data(), so that this file compiles
for a core that has none.
"""

import sys
from array import array

import micropython
from micropython import const
from ulab import numpy as np

# Byte offsets in FRAME.
_FLOAT_BYTES = const(0)
_NEXT_INSTRUCTION = const(4)
_ADDRESSES = const(8)
_ROWS_LEFT = const(12)
_COLUMNS = const(16)
# For each of result, left and right: the row's address, the row stride and the column stride.
_RESULT = const(20)
_LEFT = const(32)
_RIGHT = const(44)

_FROM_INT = const(5)
_END = const(13)

_SKIP_R3 = const(0x449F)  # add pc, r3: goes on r3 bytes after the next instruction
_CASE_BYTES = const(6)

FRAME = array("i", [np.zeros(1).itemsize] * 14)
# Bits 10 to 13 of _mpy are 7 for an FPU that has singles, and 8 for one that has doubles too.
HAS_FPU = (7 if FRAME[0] == 4 else 8) <= getattr(sys.implementation, "_mpy", 0) >> 10 & 15 <= 8


@micropython.asm_thumb
def replay(r0, r1, r2):  # instructions, the buffers' addresses, FRAME
    # r7 FRAME; r4, r5 and r6 point to the result, left and right elements; r3 the operation's case;
    # r2 columns left; r1 a float's bytes. In the FPU, 3 is the result, 0 the left and 1 the right.
    mov(r7, r2)
    str(r0, [r7, _NEXT_INSTRUCTION])
    str(r1, [r7, _ADDRESSES])
    b(INSTRUCTION)

    # The cases stand in the tracer's order: each is one FPU instruction and a branch, but for the last.
    # In a section, 0 to 5 are b0 b1 b2 x a1 a2, and 6 and 7 the state. Its order is that of ulab's sosfilt.
    label(SINGLE)
    data(2, 0xED95, 0x0A00)  # vldr s0, [r5]
    data(2, 0xEDD6, 0x0A00)  # vldr s1, [r6]
    data(2, 0xEDD4, 0x1A00)  # vldr s3, [r4]
    data(2, _SKIP_R3)
    nop()
    data(2, 0xEE70, 0x1A20)  # vadd.f32 s3, s0, s1
    b(STORE_SINGLE)
    data(2, 0xEE70, 0x1A60)  # vsub.f32 s3, s0, s1
    b(STORE_SINGLE)
    data(2, 0xEE60, 0x1A20)  # vmul.f32 s3, s0, s1
    b(STORE_SINGLE)
    data(2, 0xEEC0, 0x1A20)  # vdiv.f32 s3, s0, s1
    b(STORE_SINGLE)
    data(2, 0xEEF1, 0x1AC0)  # vsqrt.f32 s3, s0
    b(STORE_SINGLE)
    data(2, 0xEEF8, 0x1AC0)  # vcvt.f32.s32 s3, s0
    b(STORE_SINGLE)
    data(2, 0xEEF0, 0x1A40)  # vmov.f32 s3, s0
    b(STORE_SINGLE)
    data(2, 0xEE40, 0x1A20)  # vmla.f32 s3, s0, s1
    b(STORE_SINGLE)
    data(2, 0xEC96, 0x3A02)  # vldmia r6, {s6-s7}
    b(SECTION_SINGLE)
    data(2, 0xEEF0, 0x1AC0)  # vabs.f32 s3, s0
    b(STORE_SINGLE)
    data(2, 0xEEB4, 0x0A60)  # vcmp.f32 s0, s1
    b(CHOOSE_SINGLE)
    data(2, 0xEEF4, 0x0A40)  # vcmp.f32 s1, s0
    b(CHOOSE_SINGLE)
    data(2, 0xEEB4, 0x0A60)  # vcmp.f32 s0, s1
    data(2, 0xEEF1, 0xFA10)  # vmrs APSR_nzcv, fpscr
    data(2, 0xEEF7, 0x1A00)  # vmov.f32 s3, #1.0
    bgt(STORE_SINGLE)
    data(2, 0xEE71, 0x1AE1)  # vsub.f32 s3, s3, s3
    b(STORE_SINGLE)
    label(SECTION_SINGLE)
    data(2, 0xEC95, 0x0A06)  # vldmia r5, {s0-s5}
    data(2, 0xEDD4, 0x1A00)  # vldr s3, [r4]
    data(2, 0xEE00, 0x3A21)  # vmla.f32 s6, s0, s3
    data(2, 0xEE40, 0x3AA1)  # vmla.f32 s7, s1, s3
    data(2, 0xEE42, 0x3A43)  # vmls.f32 s7, s4, s6
    data(2, 0xEE61, 0x1A21)  # vmul.f32 s3, s2, s3
    data(2, 0xEE42, 0x1AC3)  # vmls.f32 s3, s5, s6
    data(2, 0xEDC6, 0x3A00)  # vstr s7, [r6]
    data(2, 0xEDC6, 0x1A01)  # vstr s3, [r6, #4]
    data(2, 0xEEF0, 0x1A43)  # vmov.f32 s3, s6
    b(STORE_SINGLE)
    label(CHOOSE_SINGLE)
    data(2, 0xEEF1, 0xFA10)  # vmrs APSR_nzcv, fpscr
    data(2, 0xEEF0, 0x1A40)  # vmov.f32 s3, s0
    bgt(STORE_SINGLE)
    data(2, 0xEEF0, 0x1A60)  # vmov.f32 s3, s1
    label(STORE_SINGLE)
    data(2, 0xEDC4, 0x1A00)  # vstr s3, [r4]
    b(NEXT)

    # The same, but that an integer is now narrower than a float.
    label(DOUBLE)
    cmp(r3, _FROM_INT * _CASE_BYTES)
    beq(INTEGER)
    data(2, 0xED95, 0x0B00)  # vldr d0, [r5]
    data(2, 0xED96, 0x1B00)  # vldr d1, [r6]
    data(2, 0xED94, 0x3B00)  # vldr d3, [r4]
    data(2, _SKIP_R3)
    nop()
    data(2, 0xEE30, 0x3B01)  # vadd.f64 d3, d0, d1
    b(STORE_DOUBLE)
    data(2, 0xEE30, 0x3B41)  # vsub.f64 d3, d0, d1
    b(STORE_DOUBLE)
    data(2, 0xEE20, 0x3B01)  # vmul.f64 d3, d0, d1
    b(STORE_DOUBLE)
    data(2, 0xEE80, 0x3B01)  # vdiv.f64 d3, d0, d1
    b(STORE_DOUBLE)
    data(2, 0xEEB1, 0x3BC0)  # vsqrt.f64 d3, d0
    b(STORE_DOUBLE)
    label(FROM_INT)
    data(2, 0xEEB8, 0x3BC0)  # vcvt.f64.s32 d3, s0
    b(STORE_DOUBLE)
    data(2, 0xEEB0, 0x3B40)  # vmov.f64 d3, d0
    b(STORE_DOUBLE)
    data(2, 0xEE00, 0x3B01)  # vmla.f64 d3, d0, d1
    b(STORE_DOUBLE)
    data(2, 0xEC96, 0x6B04)  # vldmia r6, {d6-d7}
    b(SECTION_DOUBLE)
    data(2, 0xEEB0, 0x3BC0)  # vabs.f64 d3, d0
    b(STORE_DOUBLE)
    data(2, 0xEEB4, 0x0B41)  # vcmp.f64 d0, d1
    b(CHOOSE_DOUBLE)
    data(2, 0xEEB4, 0x1B40)  # vcmp.f64 d1, d0
    b(CHOOSE_DOUBLE)
    data(2, 0xEEB4, 0x0B41)  # vcmp.f64 d0, d1
    data(2, 0xEEF1, 0xFA10)  # vmrs APSR_nzcv, fpscr
    data(2, 0xEEB7, 0x3B00)  # vmov.f64 d3, #1.0
    bgt(STORE_DOUBLE)
    data(2, 0xEE33, 0x3B43)  # vsub.f64 d3, d3, d3
    b(STORE_DOUBLE)
    label(INTEGER)
    data(2, 0xED95, 0x0A00)  # vldr s0, [r5]
    b(FROM_INT)
    label(SECTION_DOUBLE)
    data(2, 0xEC95, 0x0B0C)  # vldmia r5, {d0-d5}
    data(2, 0xED94, 0x3B00)  # vldr d3, [r4]
    data(2, 0xEE00, 0x6B03)  # vmla.f64 d6, d0, d3
    data(2, 0xEE01, 0x7B03)  # vmla.f64 d7, d1, d3
    data(2, 0xEE04, 0x7B46)  # vmls.f64 d7, d4, d6
    data(2, 0xEE22, 0x3B03)  # vmul.f64 d3, d2, d3
    data(2, 0xEE05, 0x3B46)  # vmls.f64 d3, d5, d6
    data(2, 0xED86, 0x7B00)  # vstr d7, [r6]
    data(2, 0xED86, 0x3B02)  # vstr d3, [r6, #8]
    data(2, 0xEEB0, 0x3B46)  # vmov.f64 d3, d6
    b(STORE_DOUBLE)
    label(CHOOSE_DOUBLE)
    data(2, 0xEEF1, 0xFA10)  # vmrs APSR_nzcv, fpscr
    data(2, 0xEEB0, 0x3B40)  # vmov.f64 d3, d0
    bgt(STORE_DOUBLE)
    data(2, 0xEEB0, 0x3B41)  # vmov.f64 d3, d1
    label(STORE_DOUBLE)
    data(2, 0xED84, 0x3B00)  # vstr d3, [r4]

    label(NEXT)
    ldr(r0, [r7, _RESULT + 8])
    add(r4, r4, r0)
    ldr(r0, [r7, _LEFT + 8])
    add(r5, r5, r0)
    ldr(r0, [r7, _RIGHT + 8])
    add(r6, r6, r0)
    sub(r2, 1)
    beq(ROW_DONE)
    label(ELEMENT)
    cmp(r1, 8)
    beq(DOUBLE)
    b(SINGLE)

    label(ROW_DONE)
    ldr(r0, [r7, _ROWS_LEFT])
    sub(r0, 1)
    beq(INSTRUCTION)
    str(r0, [r7, _ROWS_LEFT])
    label(ROW)
    ldr(r4, [r7, _RESULT])
    ldr(r0, [r7, _RESULT + 4])
    add(r0, r0, r4)
    str(r0, [r7, _RESULT])
    ldr(r5, [r7, _LEFT])
    ldr(r0, [r7, _LEFT + 4])
    add(r0, r0, r5)
    str(r0, [r7, _LEFT])
    ldr(r6, [r7, _RIGHT])
    ldr(r0, [r7, _RIGHT + 4])
    add(r0, r0, r6)
    str(r0, [r7, _RIGHT])
    ldr(r2, [r7, _COLUMNS])
    b(ELEMENT)

    label(INSTRUCTION)
    # r6 the instruction, r5 an operand's bytes, r4 its place in FRAME, r0 the operation
    ldr(r6, [r7, _NEXT_INSTRUCTION])
    ldrb(r0, [r6, 0])
    cmp(r0, _END)
    beq(DONE)
    ldrb(r1, [r6, 1])
    str(r1, [r7, _ROWS_LEFT])
    ldrh(r1, [r6, 2])
    str(r1, [r7, _COLUMNS])
    ldr(r5, [r7, _FLOAT_BYTES])
    mov(r4, r7)
    label(OPERAND)
    add(r6, 4)
    ldrh(r1, [r6, 0])
    lsr(r2, r1, 11)
    lsl(r2, r2, 2)
    ldr(r3, [r7, _ADDRESSES])
    add(r3, r3, r2)
    ldr(r3, [r3, 0])
    lsl(r1, r1, 21)
    lsr(r1, r1, 21)
    mul(r1, r5)
    add(r3, r3, r1)
    str(r3, [r4, _RESULT])
    ldrb(r1, [r6, 2])
    mul(r1, r5)
    str(r1, [r4, _RESULT + 4])
    ldrb(r1, [r6, 3])
    mul(r1, r5)
    str(r1, [r4, _RESULT + 8])
    cmp(r0, _FROM_INT)
    bne(SAME_WIDTH)
    mov(r5, 4)
    label(SAME_WIDTH)
    add(r4, _LEFT - _RESULT)
    sub(r1, r4, r7)
    cmp(r1, _RIGHT - _RESULT)
    bls(OPERAND)
    add(r6, 4)
    str(r6, [r7, _NEXT_INSTRUCTION])
    mov(r3, _CASE_BYTES)
    mul(r3, r0)
    ldr(r1, [r7, _FLOAT_BYTES])
    b(ROW)
    label(DONE)
