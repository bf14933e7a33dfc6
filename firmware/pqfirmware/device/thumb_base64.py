# ruff: noqa: F821
# mypy: ignore-errors
"""Base64 into a buffer. With binascii's temporaries, a Pico spends a third of a capture on its heap."""

import micropython


@micropython.asm_thumb
def encode(r0, r1, r2):  # text, data, triples (at least 1)
    # r3 the triple's bits that are left, at the top; r4 six of them; r5 characters left
    label(TRIPLE)
    ldrb(r3, [r1, 0])
    ldrb(r4, [r1, 1])
    ldrb(r5, [r1, 2])
    add(r1, 3)
    lsl(r3, r3, 8)
    orr(r3, r4)
    lsl(r3, r3, 8)
    orr(r3, r5)
    lsl(r3, r3, 8)
    mov(r5, 4)
    label(CHARACTER)
    lsr(r4, r3, 26)
    lsl(r3, r3, 6)
    add(r4, 0x41)  # "A"
    cmp(r4, 0x5A)  # "Z"
    ble(WRITE)
    add(r4, 6)
    cmp(r4, 0x7A)  # "z"
    ble(WRITE)
    sub(r4, 75)
    cmp(r4, 0x39)  # "9"
    ble(WRITE)
    lsl(r4, r4, 2)  # 0x3A and 0x3B become "+" and "/"
    sub(r4, 189)
    label(WRITE)
    strb(r4, [r0, 0])
    add(r0, 1)
    sub(r5, 1)
    bne(CHARACTER)
    sub(r2, 1)
    bne(TRIPLE)
