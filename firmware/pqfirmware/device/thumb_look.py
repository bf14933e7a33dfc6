# ruff: noqa: F821
# mypy: ignore-errors
"""The Thumb twin of portable_look.py. In bytecode, a fifth of its samples cost 2 % of a Pico's time."""

import micropython


@micropython.asm_thumb
def look(r0, r1, r2):  # sums, frames, job
    # r1 the phase's first code, r3 phases left, r4 its sum, r5 a code's place, r7 its place in sums, less one
    mov(r4, 0)
    str(r4, [r0, 0])
    mov(r7, r0)
    ldr(r3, [r2, 0])
    label(PHASE)
    mov(r4, 0)
    ldr(r5, [r2, 8])
    label(CODE)
    add(r6, r5, r5)
    data(2, 0x5F8E)  # ldrsh r6, [r1, r6]
    mul(r6, r6)
    asr(r6, r6, 9)
    add(r4, r4, r6)
    ldr(r6, [r2, 4])
    add(r5, r5, r6)
    ldr(r6, [r2, 12])
    cmp(r5, r6)
    blt(CODE)

    ldr(r5, [r7, 4])
    str(r4, [r7, 4])
    str(r5, [r7, 8])
    sub(r4, r4, r5)
    bpl(RISEN)
    neg(r4, r4)
    label(RISEN)
    asr(r5, r5, 6)
    cmp(r4, r5)
    ble(STEADY)
    mov(r4, 1)
    str(r4, [r0, 0])
    label(STEADY)
    add(r7, 8)
    add(r1, 2)
    sub(r3, 1)
    bne(PHASE)
