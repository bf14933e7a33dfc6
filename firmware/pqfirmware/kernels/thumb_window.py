# ruff: noqa: F821
# mypy: ignore-errors
"""Thumb twins of the kernels that work on a whole window. See thumb_frames.py for the conventions."""

import micropython
from micropython import const

_JOB_CHANNELS = const(0)
_JOB_PAIRS = const(8)
_JOB_WINDOW_CYCLE = const(32)
_JOB_FLANKED = const(36)
_POINTS = const(240)
_CYCLE_TURNS = const(48)  # the start of `turns`
_LINES = const(41)

# spectrum's variables, on the stack above the mirrored points.
_LINE = const(0)
_ORDER = const(4)
_START = const(8)  # offset from the end of `sines` of the wave's value at angle 0
_IS_SINE = const(12)
_EIGHTH = const(240)  # of a cycle's mirrored points


@micropython.asm_thumb
def clear(r0, r1):  # words, count
    mov(r2, 0)
    b(NEXT_WORD)
    label(WORD)
    data(2, 0xC004)  # stmia r0!, {r2}
    label(NEXT_WORD)
    sub(r1, 1)
    bpl(WORD)


@micropython.asm_thumb
def truncate(r0, r1, r2):  # integers, singles, count
    # As int(), which would take a heap block for each. Returns 0, unless one is negative or above 2**30.
    mov(r6, 1)
    lsl(r6, r6, 31)
    label(SINGLE)
    data(2, 0xC908)  # ldmia r1!, {r3}
    lsr(r4, r3, 23)
    mov(r5, 127 + 31)
    sub(r5, r5, r4)
    cmp(r5, 1)
    ble(DONE)
    lsl(r3, r3, 8)
    orr(r3, r6)
    lsr(r3, r5)
    data(2, 0xC008)  # stmia r0!, {r3}
    sub(r2, 1)
    bne(SINGLE)
    label(DONE)
    mov(r0, r2)


@micropython.asm_thumb
def classify(r0, r1, r2, r3):  # counts, singles, count, classes
    # The twin of quality/severity.py's `_classify`. r4 the class
    label(SINGLE)
    data(2, 0xC910)  # ldmia r1!, {r4}
    lsl(r4, r4, 1)
    lsr(r4, r4, 19)
    ldrh(r5, [r3, 0])
    sub(r4, r4, r5)
    ldrh(r5, [r3, 2])
    bpl(NOT_BELOW)
    asr(r4, r4, 2)
    label(NOT_BELOW)
    sub(r6, r4, r5)
    ble(NOT_ABOVE)
    lsr(r6, r6, 2)
    add(r4, r5, r6)
    label(NOT_ABOVE)
    ldrh(r5, [r3, 4])
    add(r4, r4, r5)
    bpl(NOT_BEFORE_FIRST)
    mov(r4, 0)
    label(NOT_BEFORE_FIRST)
    ldrh(r5, [r3, 6])
    cmp(r4, r5)
    ble(COUNT)
    mov(r4, r5)
    label(COUNT)
    lsl(r4, r4, 1)
    add(r4, r4, r0)
    ldrh(r5, [r4, 0])
    add(r5, 1)
    strh(r5, [r4, 0])
    sub(r2, 1)
    bne(SINGLE)


@micropython.asm_thumb
def fold(r0, r1, r2):  # folded, points, job
    # r12 the end of the points; r4 to r7 four sums
    ldr(r2, [r2, _JOB_CHANNELS])
    mov(r3, _POINTS)
    mul(r2, r3)
    lsl(r2, r2, 1)
    add(r2, r2, r1)
    mov(r12, r2)
    label(FOUR_POINTS)
    data(2, 0xC8F0)  # ldmia r0!, {r4, r5, r6, r7}
    data(2, 0xC908)  # ldmia r1!, {r3}
    data(2, 0xB21A)  # sxth r2, r3
    add(r4, r4, r2)
    asr(r3, r3, 16)
    add(r5, r5, r3)
    data(2, 0xC908)  # ldmia r1!, {r3}
    data(2, 0xB21A)  # sxth r2, r3
    add(r6, r6, r2)
    asr(r3, r3, 16)
    add(r7, r7, r3)
    sub(r0, 16)
    data(2, 0xC0F0)  # stmia r0!, {r4, r5, r6, r7}
    data(2, 0x4561)  # cmp r1, r12
    bne(FOUR_POINTS)


@micropython.asm_thumb
def products(r0, r1, r2, r3):  # sums, points, pairs, job
    # r0 the pair's sum, r1 points, r2 the next pair, r3 pairs left
    ldr(r3, [r3, _JOB_PAIRS])
    b(NEXT_PAIR)

    label(PAIR)
    data(2, 0xCA30)  # ldmia r2!, {r4, r5}
    push({r0, r1, r2, r3})
    # r0 offset of two points, falling; r1 and r2 the channels; r7 the sum's low word, r12 the sum over 2**16
    mov(r0, _POINTS)
    lsl(r0, r0, 1)
    mul(r4, r0)
    mul(r5, r0)
    add(r2, r1, r5)
    add(r1, r1, r4)
    sub(r0, 4)
    mov(r7, 0)
    mov(r12, r7)
    label(TWO_POINTS)
    data(2, 0x580B)  # ldr r3, [r1, r0]
    data(2, 0x5814)  # ldr r4, [r2, r0]
    data(2, 0xB21D)  # sxth r5, r3
    data(2, 0xB226)  # sxth r6, r4
    mul(r5, r6)
    asr(r3, r3, 16)
    asr(r4, r4, 16)
    mul(r3, r4)
    add(r3, r3, r5)  # fits, since no point is -32768
    add(r7, r7, r3)
    asr(r3, r3, 16)
    data(2, 0x449C)  # add r12, r3
    sub(r0, 4)
    bpl(TWO_POINTS)
    pop({r0, r1, r2, r3})

    # The high word: r12 times 2**16 falls short of the sum by a little, which the low word tells.
    mov(r6, r12)
    lsl(r4, r6, 16)
    asr(r6, r6, 16)
    cmp(r7, r4)
    bcs(ADD)
    add(r6, 1)
    label(ADD)
    ldr(r4, [r0, 0])
    ldr(r5, [r0, 4])
    add(r4, r4, r7)
    adc(r5, r6)
    data(2, 0xC030)  # stmia r0!, {r4, r5}
    label(NEXT_PAIR)
    sub(r3, 1)
    bpl(PAIR)


@micropython.asm_thumb
def spectrum(r0, r1, r2, r3):  # lines, folded, sines, job
    # r0 the channel's cos lines, r1 its points, r2 channels left, r3 offset of its -sin lines, r4 the sweep,
    # lr the end of `sines`. Sweeps 0 to 3 are the even and the odd orders of cos, then of -sin.
    mov(r4, r8)
    mov(r5, r9)
    mov(r6, r10)
    mov(r7, r11)
    push({r4, r5, r6, r7})
    mov(r4, _POINTS)
    lsl(r4, r4, 3)
    add(r2, r2, r4)
    mov(lr, r2)
    ldr(r2, [r3, _JOB_CHANNELS])
    mov(r3, 4 * _LINES)
    mul(r3, r2)
    mov(r4, 0)

    label(SWEEP)
    push({r0, r1, r2, r3, r4})
    lsr(r6, r4, 1)  # 1 for -sin
    mov(r5, 1)
    and_(r4, r5)  # the first order
    mul(r3, r6)
    add(r0, r0, r3)
    lsl(r3, r4, 2)
    add(r0, r0, r3)
    mov(r7, _POINTS)
    lsl(r7, r7, 1)
    add(r5, r6, 3)
    mul(r5, r7)
    neg(r5, r5)  # cos starts three quarters of the table before its end, and sin all four
    push({r0, r4, r5, r6})
    mov(r12, sp)

    # Mirror the cycle into its first quarter, and push each point as its high part and its low 12 bits.
    # r1 point n, falling; r0 point HALF - 1 - n; r2 the orders' sign, r3 the wave's; r7 half a cycle
    mov(r2, 1)
    sub(r2, r2, r4)
    sub(r2, r2, r4)
    mov(r3, 1)
    sub(r3, r3, r6)
    sub(r3, r3, r6)
    add(r1, _POINTS - 4)
    add(r0, r1, 4)
    mov(r6, _POINTS // 4)
    label(MIRROR)
    data(2, 0x59CC)  # ldr r4, [r1, r7]
    mul(r4, r2)
    ldr(r5, [r1, 0])
    add(r4, r4, r5)
    mul(r4, r3)
    data(2, 0xC820)  # ldmia r0!, {r5}
    mul(r5, r2)
    add(r4, r4, r5)
    sub(r5, r0, 4)
    data(2, 0x59ED)  # ldr r5, [r5, r7]
    add(r4, r4, r5)
    lsl(r5, r4, 20)
    lsr(r5, r5, 20)
    asr(r4, r4, 12)
    push({r4, r5})
    sub(r1, 4)
    sub(r6, 1)
    bne(MIRROR)

    # An even order's wave is even or odd about the quarter's middle too, which halves its products.
    # So the quarter's first half takes the sums of each point and its image, and the second the differences.
    mov(r1, r12)
    ldr(r4, [r1, _ORDER])
    cmp(r4, 0)
    bne(ORDERS)
    mov(r0, sp)
    label(MIRROR_AGAIN)
    sub(r1, 8)
    ldr(r2, [r0, 0])
    ldr(r3, [r0, 4])
    ldr(r6, [r1, 0])
    ldr(r7, [r1, 4])
    add(r4, r2, r6)
    add(r5, r3, r7)
    sub(r6, r6, r2)
    sub(r7, r7, r3)
    data(2, 0xC030)  # stmia r0!, {r4, r5}
    str(r6, [r1, 0])
    str(r7, [r1, 4])
    cmp(r0, r1)
    bne(MIRROR_AGAIN)

    # r0 the mirrored point, r1 + r2 the sine, r3 its step. With s for the sine, the sums are
    # r8 of high * s and r10 of low * s, which both wrap; r9 of high * (s >> 12) and r11 of low * (s >> 12).
    # r12 the end of the order's points
    label(ORDERS)
    mov(r0, r12)
    label(ORDER)
    ldr(r2, [r0, _START])
    ldr(r4, [r0, _ORDER])
    ldr(r5, [r0, _IS_SINE])
    lsl(r3, r4, 2)
    add(r2, r2, r3)
    lsl(r3, r3, 1)
    mov(r1, r0)
    mov(r0, sp)
    lsr(r4, r4, 1)
    bcs(SUM)  # an odd order
    eor(r4, r5)
    lsr(r4, r4, 1)
    bcs(DIFFERENCES)
    sub(r1, _EIGHTH)
    b(SUM)
    label(DIFFERENCES)
    add(r0, _EIGHTH)
    mov(r4, _POINTS // 8)
    mul(r4, r3)
    add(r2, r2, r4)
    bmi(SUM)
    mov(r4, _POINTS)
    lsl(r4, r4, 3)
    label(WRAP)
    sub(r2, r2, r4)
    bpl(WRAP)
    label(SUM)
    mov(r12, r1)
    mov(r1, 0)
    mov(r8, r1)
    mov(r9, r1)
    mov(r10, r1)
    mov(r11, r1)
    mov(r1, lr)
    label(POINT)
    data(2, 0x588E)  # ldr r6, [r1, r2]
    asr(r7, r6, 12)
    data(2, 0xC810)  # ldmia r0!, {r4}
    mov(r5, r4)
    mul(r4, r6)
    data(2, 0x44A0)  # add r8, r4
    mul(r5, r7)
    data(2, 0x44A9)  # add r9, r5
    data(2, 0xC810)  # ldmia r0!, {r4}
    mul(r6, r4)
    data(2, 0x44B2)  # add r10, r6
    mul(r7, r4)
    data(2, 0x44BB)  # add r11, r7
    data(2, 0x4560)  # cmp r0, r12
    beq(ROUND)
    add(r2, r2, r3)
    bmi(POINT)
    mov(r4, _POINTS)
    lsl(r4, r4, 3)
    sub(r2, r2, r4)
    b(POINT)

    # Taking r9 << 12 from r8, and r11 << 12 from r10, leaves the sums with the sine's low 12 bits, unwrapped.
    label(ROUND)
    mov(r4, r10)
    mov(r5, r11)
    lsl(r6, r5, 12)
    sub(r4, r4, r6)
    asr(r4, r4, 12)
    add(r4, r4, r5)
    mov(r5, r9)
    lsl(r6, r5, 12)
    sub(r4, r4, r6)
    data(2, 0x4444)  # add r4, r8
    lsl(r5, r5, 4)
    asr(r4, r4, 8)
    adc(r4, r5)
    mov(r0, sp)
    add(r0, _EIGHTH)
    add(r0, _EIGHTH)
    ldr(r1, [r0, _LINE])
    str(r4, [r1, 0])
    add(r1, 8)
    str(r1, [r0, _LINE])
    ldr(r1, [r0, _ORDER])
    add(r1, 2)
    str(r1, [r0, _ORDER])
    cmp(r1, _LINES)
    blt(ORDER)

    mov(sp, r0)
    pop({r0, r4, r5, r6})
    pop({r0, r1, r2, r3, r4})
    add(r4, 1)
    cmp(r4, 4)
    bne(NEXT_SWEEP)
    mov(r4, _POINTS)
    lsl(r4, r4, 2)
    add(r1, r1, r4)
    add(r0, 4 * _LINES)
    mov(r4, 0)
    sub(r2, 1)
    beq(DONE)
    label(NEXT_SWEEP)
    b(SWEEP)
    label(DONE)
    pop({r4, r5, r6, r7})
    mov(r8, r4)
    mov(r9, r5)
    mov(r10, r6)
    mov(r11, r7)


@micropython.asm_thumb
def fold_flanks(r0, r1, r2, r3):  # folded, points, turns, job
    # r0 the point's sum, r2 its offset, falling; r3 the cosine, r4 the sine
    ldr(r4, [r3, _JOB_WINDOW_CYCLE])
    lsl(r4, r4, 2)
    data(2, 0x5914)  # ldr r4, [r2, r4]
    ldr(r2, [r3, _JOB_FLANKED])
    ldr(r5, [r3, _JOB_CHANNELS])
    mov(r6, _POINTS)
    mul(r2, r6)
    mul(r5, r6)
    add(r5, r5, r2)
    lsl(r5, r5, 2)
    add(r0, r0, r5)
    lsl(r2, r2, 1)
    sub(r2, 2)
    data(2, 0xB223)  # sxth r3, r4
    asr(r4, r4, 16)
    label(POINT)
    sub(r0, 4)
    ldr(r7, [r0, 0])
    data(2, 0x5E8D)  # ldrsh r5, [r1, r2]
    mov(r6, r5)
    mul(r5, r3)
    asr(r5, r5, 17)
    adc(r7, r5)  # the carry rounds
    mul(r6, r4)
    asr(r6, r6, 16)
    add(r6, 1)
    asr(r6, r6, 1)
    lsl(r6, r6, 16)
    add(r7, r7, r6)
    str(r7, [r0, 0])
    sub(r2, 2)
    bpl(POINT)


@micropython.asm_thumb
def turn_flanks(r0, r1, r2):  # folded, turns, job
    # r0 the cosine's result, r1 the point's angle, r2 its sums;
    # r12 the size of the cosines' rows, lr their end
    mov(r3, _POINTS)
    lsl(r3, r3, 2)
    ldr(r4, [r2, _JOB_FLANKED])
    ldr(r2, [r2, _JOB_CHANNELS])
    mul(r4, r3)
    mul(r2, r3)
    add(r2, r2, r0)
    mov(r12, r4)
    add(r4, r4, r0)
    mov(lr, r4)
    add(r1, _CYCLE_TURNS)

    label(CHANNEL)
    push({r1})
    mov(r3, _POINTS)
    label(POINT)  # r3 points left; r4 and r5 the low and the high sum, r6 the cosine, r7 the sine
    push({r3})
    data(2, 0xCA20)  # ldmia r2!, {r5}
    data(2, 0xB22C)  # sxth r4, r5
    sub(r5, r5, r4)
    asr(r5, r5, 16)
    data(2, 0xC980)  # ldmia r1!, {r7}
    data(2, 0xB23E)  # sxth r6, r7
    asr(r7, r7, 16)
    mov(r3, r4)
    mul(r3, r7)
    mul(r4, r6)
    mul(r6, r5)
    mul(r5, r7)
    sub(r4, r4, r5)
    add(r6, r6, r3)
    mov(r3, 0)
    asr(r4, r4, 11)
    adc(r4, r3)
    asr(r6, r6, 11)
    adc(r6, r3)
    mov(r3, r12)
    data(2, 0x50C6)  # str r6, [r0, r3]
    data(2, 0xC010)  # stmia r0!, {r4}
    pop({r3})
    sub(r3, 1)
    bne(POINT)
    pop({r1})
    data(2, 0x4570)  # cmp r0, lr
    bne(CHANNEL)
