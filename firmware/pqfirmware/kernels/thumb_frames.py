# ruff: noqa: F821
# mypy: ignore-errors
"""Thumb twins of the kernels that read frames. portable.py says what each one computes.

All thumb_*.py files keep to the Cortex-M0+'s instructions. Those that MicroPython's assembler lacks are
written as data(), with the instruction in the comment; a test holds the two together. The assembler saves
r4 to r7 and lr, but not r8 to r11. It cannot import constants, so layout.py's are restated here, in bytes.

They check nothing. They need word-aligned buffers, an even number of channels, points within 32767 of zero,
a basis that is exactly symmetric about the middle of the half cycle, and 640 bytes of stack.
"""

import micropython
from micropython import const

_JOB_CHANNELS = const(0)
_JOB_POSITION = const(12)
_JOB_STRIDE = const(16)
_JOB_FIRST = const(20)
_JOB_LAST = const(24)
_JOB_OFFSETS = const(40)
_HALF_CYCLE = const(240)  # of one channel's points
_TAP_ROW = const(16)

# resample's variables on the stack.
_POINT = const(0)  # this point of channel 0
_FRAMES = const(4)
_TAPS = const(8)
_OFFSETS = const(12)
_POSITION = const(16)
_STRIDE = const(20)
_FRAME_SIZE = const(24)
_LIMIT = const(28)  # 32767
_POINT_END = const(32)  # the end of channel 0
_OUT_END = const(36)  # the end of the last channel
_REWIND = const(40)  # from one pair's frame 6 to the next pair's frame 0
_OUT = const(44)  # this point of the pair's first channel
_PAIR_OFFSETS = const(48)
_WEIGHT_3 = const(52)
_WEIGHT_7 = const(56)


@micropython.asm_thumb
def extremes(r0, r1, r2):  # limits, frames, job
    # r0 the channel's limits, r1 its first code, r3 channels left, r6 frame size, r12 size of all the frames,
    # lr the furthest code so far
    mov(r3, 0)
    mov(lr, r3)
    ldr(r3, [r2, _JOB_CHANNELS])
    ldr(r4, [r2, _JOB_FIRST])
    ldr(r5, [r2, _JOB_LAST])
    lsl(r6, r3, 1)
    sub(r5, r5, r4)
    mul(r5, r6)
    mov(r12, r5)
    mul(r4, r6)
    add(r1, r1, r4)

    label(CHANNEL)  # r2 offset of the frame, falling; r4 lowest, r5 highest
    mov(r5, 1)
    lsl(r5, r5, 15)
    sub(r4, r5, 1)
    neg(r5, r5)
    mov(r2, r12)
    b(NEXT_FRAME)
    label(FRAME)
    data(2, 0x5E8F)  # ldrsh r7, [r1, r2]
    cmp(r7, r4)
    bge(NOT_LOWER)
    mov(r4, r7)
    label(NOT_LOWER)
    cmp(r7, r5)
    ble(NEXT_FRAME)
    mov(r5, r7)
    label(NEXT_FRAME)
    sub(r2, r2, r6)
    bpl(FRAME)

    strh(r4, [r0, 0])
    strh(r5, [r0, 2])
    cmn(r5, r4)
    bge(FURTHER_ONE)
    neg(r5, r4)
    label(FURTHER_ONE)
    data(2, 0x4575)  # cmp r5, lr
    ble(NEXT_CHANNEL)
    mov(lr, r5)
    label(NEXT_CHANNEL)
    add(r0, 4)
    add(r1, 2)
    sub(r3, 1)
    bne(CHANNEL)
    mov(r0, lr)


@micropython.asm_thumb
def resample(r0, r1, r2, r3):  # points, frames, taps, job
    # r7 points to the variables throughout.
    mov(r4, r8)
    mov(r5, r9)
    mov(r6, r10)
    mov(r7, r11)
    push({r4, r5, r6, r7})
    data(2, 0xB08F)  # sub sp, #60
    mov(r7, sp)
    str(r0, [r7, _POINT])
    str(r1, [r7, _FRAMES])
    str(r2, [r7, _TAPS])
    ldr(r4, [r3, _JOB_POSITION])
    str(r4, [r7, _POSITION])
    ldr(r4, [r3, _JOB_STRIDE])
    str(r4, [r7, _STRIDE])
    ldr(r4, [r3, _JOB_CHANNELS])
    add(r3, _JOB_OFFSETS)
    str(r3, [r7, _OFFSETS])
    lsl(r4, r4, 1)
    str(r4, [r7, _FRAME_SIZE])
    mov(r5, 6)
    mul(r5, r4)
    sub(r5, 4)
    str(r5, [r7, _REWIND])
    mov(r5, _HALF_CYCLE)
    mul(r5, r4)
    add(r5, r5, r0)
    str(r5, [r7, _OUT_END])
    mov(r5, _HALF_CYCLE)
    lsl(r5, r5, 1)
    add(r5, r5, r0)
    str(r5, [r7, _POINT_END])
    mov(r5, 128)
    lsl(r5, r5, 8)
    sub(r5, 1)
    str(r5, [r7, _LIMIT])

    label(POINT)  # r0 this point of channel 0
    str(r0, [r7, _OUT])
    ldr(r0, [r7, _OFFSETS])
    str(r0, [r7, _PAIR_OFFSETS])

    # The weights. r0 row of taps, r1 blend, r2 what is left for weight 3; r4 and r6 two taps of either row.
    # asr leaves the last bit that it drops in the carry, so asr and adc round and add in one go.
    ldr(r1, [r7, _POSITION])
    lsl(r0, r1, 12)
    lsr(r0, r0, 26)
    lsl(r0, r0, 4)
    ldr(r2, [r7, _TAPS])
    add(r0, r0, r2)
    lsl(r1, r1, 18)
    lsr(r1, r1, 18)
    mov(r2, 1)
    lsl(r2, r2, 14)

    ldr(r4, [r0, 0])
    ldr(r6, [r0, _TAP_ROW + 0])
    data(2, 0xB223)  # sxth r3, r4
    data(2, 0xB235)  # sxth r5, r6
    sub(r5, r5, r3)
    mul(r5, r1)
    asr(r5, r5, 14)
    adc(r5, r3)
    sub(r2, r2, r5)
    mov(r8, r5)  # weight 0
    asr(r3, r4, 16)
    asr(r5, r6, 16)
    sub(r5, r5, r3)
    mul(r5, r1)
    asr(r5, r5, 14)
    adc(r5, r3)
    sub(r2, r2, r5)
    mov(r9, r5)  # weight 1

    ldr(r4, [r0, 4])
    ldr(r6, [r0, _TAP_ROW + 4])
    data(2, 0xB223)  # sxth r3, r4
    data(2, 0xB235)  # sxth r5, r6
    sub(r5, r5, r3)
    mul(r5, r1)
    asr(r5, r5, 14)
    adc(r5, r3)
    sub(r2, r2, r5)
    mov(r10, r5)  # weight 2

    ldr(r4, [r0, 8])
    ldr(r6, [r0, _TAP_ROW + 8])
    data(2, 0xB223)  # sxth r3, r4
    data(2, 0xB235)  # sxth r5, r6
    sub(r5, r5, r3)
    mul(r5, r1)
    asr(r5, r5, 14)
    adc(r5, r3)
    sub(r2, r2, r5)
    mov(r11, r5)  # weight 4
    asr(r3, r4, 16)
    asr(r5, r6, 16)
    sub(r5, r5, r3)
    mul(r5, r1)
    asr(r5, r5, 14)
    adc(r5, r3)
    sub(r2, r2, r5)
    mov(r12, r5)  # weight 5

    ldr(r4, [r0, 12])
    ldr(r6, [r0, _TAP_ROW + 12])
    data(2, 0xB223)  # sxth r3, r4
    data(2, 0xB235)  # sxth r5, r6
    sub(r5, r5, r3)
    mul(r5, r1)
    asr(r5, r5, 14)
    adc(r5, r3)
    sub(r2, r2, r5)
    mov(lr, r5)  # weight 6
    asr(r3, r4, 16)
    asr(r5, r6, 16)
    sub(r5, r5, r3)
    mul(r5, r1)
    asr(r5, r5, 14)
    adc(r5, r3)
    sub(r2, r2, r5)
    str(r5, [r7, _WEIGHT_7])
    str(r2, [r7, _WEIGHT_3])

    ldr(r0, [r7, _POSITION])
    ldr(r1, [r7, _STRIDE])
    add(r1, r1, r0)
    str(r1, [r7, _POSITION])
    lsr(r0, r0, 20)
    ldr(r1, [r7, _FRAME_SIZE])
    mul(r0, r1)
    ldr(r2, [r7, _FRAMES])
    add(r0, r0, r2)

    # One word holds a pair of channels. r0 their codes, r1 frame size, r2 and r3 their sums, r6 the weight.
    label(PAIR)
    mov(r6, r8)
    ldr(r3, [r0, 0])
    data(2, 0xB21A)  # sxth r2, r3
    asr(r3, r3, 16)
    mul(r2, r6)
    mul(r3, r6)

    mov(r6, r9)
    data(2, 0x5845)  # ldr r5, [r0, r1]
    data(2, 0xB22C)  # sxth r4, r5
    mul(r4, r6)
    add(r2, r2, r4)
    asr(r5, r5, 16)
    mul(r5, r6)
    add(r3, r3, r5)

    mov(r6, r10)
    add(r0, r0, r1)
    add(r0, r0, r1)
    ldr(r5, [r0, 0])
    data(2, 0xB22C)  # sxth r4, r5
    mul(r4, r6)
    add(r2, r2, r4)
    asr(r5, r5, 16)
    mul(r5, r6)
    add(r3, r3, r5)

    ldr(r6, [r7, _WEIGHT_3])
    data(2, 0x5845)  # ldr r5, [r0, r1]
    data(2, 0xB22C)  # sxth r4, r5
    mul(r4, r6)
    add(r2, r2, r4)
    asr(r5, r5, 16)
    mul(r5, r6)
    add(r3, r3, r5)

    mov(r6, r11)
    add(r0, r0, r1)
    add(r0, r0, r1)
    ldr(r5, [r0, 0])
    data(2, 0xB22C)  # sxth r4, r5
    mul(r4, r6)
    add(r2, r2, r4)
    asr(r5, r5, 16)
    mul(r5, r6)
    add(r3, r3, r5)

    mov(r6, r12)
    data(2, 0x5845)  # ldr r5, [r0, r1]
    data(2, 0xB22C)  # sxth r4, r5
    mul(r4, r6)
    add(r2, r2, r4)
    asr(r5, r5, 16)
    mul(r5, r6)
    add(r3, r3, r5)

    mov(r6, lr)
    add(r0, r0, r1)
    add(r0, r0, r1)
    ldr(r5, [r0, 0])
    data(2, 0xB22C)  # sxth r4, r5
    mul(r4, r6)
    add(r2, r2, r4)
    asr(r5, r5, 16)
    mul(r5, r6)
    add(r3, r3, r5)

    ldr(r6, [r7, _WEIGHT_7])
    data(2, 0x5845)  # ldr r5, [r0, r1]
    data(2, 0xB22C)  # sxth r4, r5
    mul(r4, r6)
    add(r2, r2, r4)
    asr(r5, r5, 16)
    mul(r5, r6)
    add(r3, r3, r5)

    ldr(r6, [r7, _PAIR_OFFSETS])
    data(2, 0xCE30)  # ldmia r6!, {r4, r5}
    str(r6, [r7, _PAIR_OFFSETS])
    asr(r2, r2, 14)
    sbc(r2, r4)  # adds the carry, less 1
    add(r2, 1)
    asr(r3, r3, 14)
    sbc(r3, r5)
    add(r3, 1)
    ldr(r4, [r7, _LIMIT])
    cmp(r2, r4)
    bgt(CLAMP)
    cmn(r2, r4)
    blt(CLAMP)
    cmp(r3, r4)
    bgt(CLAMP)
    cmn(r3, r4)
    blt(CLAMP)
    label(STORE)
    ldr(r5, [r7, _OUT])
    strh(r2, [r5, 0])
    add(r5, _HALF_CYCLE)
    add(r5, _HALF_CYCLE)
    strh(r3, [r5, 0])
    add(r5, _HALF_CYCLE)
    add(r5, _HALF_CYCLE)
    ldr(r4, [r7, _OUT_END])
    cmp(r5, r4)
    bcs(NEXT_POINT)
    str(r5, [r7, _OUT])
    ldr(r4, [r7, _REWIND])
    sub(r0, r0, r4)
    b(PAIR)

    label(CLAMP)  # r4 is 32767
    neg(r5, r4)
    cmp(r2, r4)
    ble(FIRST_NOT_HIGH)
    mov(r2, r4)
    label(FIRST_NOT_HIGH)
    cmp(r2, r5)
    bge(FIRST_NOT_LOW)
    mov(r2, r5)
    label(FIRST_NOT_LOW)
    cmp(r3, r4)
    ble(SECOND_NOT_HIGH)
    mov(r3, r4)
    label(SECOND_NOT_HIGH)
    cmp(r3, r5)
    bge(SECOND_NOT_LOW)
    mov(r3, r5)
    label(SECOND_NOT_LOW)
    b(STORE)

    label(NEXT_POINT)
    ldr(r0, [r7, _POINT])
    add(r0, 2)
    str(r0, [r7, _POINT])
    ldr(r1, [r7, _POINT_END])
    cmp(r0, r1)
    beq(DONE)
    b(POINT)

    label(DONE)
    data(2, 0xB00F)  # add sp, #60
    pop({r4, r5, r6, r7})
    mov(r8, r4)
    mov(r9, r5)
    mov(r10, r6)
    mov(r11, r7)
