# ruff: noqa: F821
# mypy: ignore-errors
"""The Thumb twin of portable_numbers.py. In bytecode, a reading's numbers cost a tenth of a Pico's time."""

import json
from array import array
from math import frexp

import micropython
from micropython import const
from ulab import numpy as np

from ..quality.arrays import SINGLE_PRECISION

_GROUP = const(8)  # floats that are written at once
_TEXT_BYTES = const(16 * _GROUP + 1)
_MOST_PLACES = const(12)
# Biased exponents.
_SIX_DIGITS = const(127 + 17)
_TOO_LARGE = const(127 + 23)
_HALVES = const(127 + 26)  # at which the last bit of a 28-bit mantissa is a half

_text = bytearray(_TEXT_BYTES)
_one_float = array("f", [0])


@micropython.asm_thumb
def _decimals(r0, r1, r2, r3):  # text, floats, index, most places
    # Fills the text's end with the float's group up to that index, each after a comma, and returns where it
    # starts. That is 0 if one is too large, or no number.
    # r1 the mantissa, r2 the exponent, r5 places, r6 the start, r7 the float, r12 the end of its text
    mov(r6, _TEXT_BYTES)
    label(NUMBER)
    push({r1, r2})
    mov(r12, r6)
    lsl(r2, r2, 2)
    add(r1, r1, r2)
    ldr(r7, [r1, 0])
    lsl(r2, r7, 1)
    lsr(r2, r2, 24)
    cmp(r2, _TOO_LARGE)
    bge(REFUSE)
    lsl(r1, r7, 9)
    lsr(r1, r1, 5)
    mov(r4, 1)
    lsl(r4, r4, 27)
    orr(r1, r4)
    mov(r5, 0)

    label(TENFOLD)
    lsl(r4, r1, 2)
    add(r1, r1, r4)
    add(r2, 1)
    add(r5, 1)
    label(NORMALISE)
    lsr(r1, r1, 1)
    add(r2, 1)
    lsr(r4, r1, 28)
    bne(NORMALISE)
    cmp(r5, r3)
    bge(ROUND)
    cmp(r2, _SIX_DIGITS)
    blt(TENFOLD)

    label(ROUND)
    mov(r4, _HALVES)
    sub(r4, r4, r2)
    lsr(r1, r4)
    add(r1, 1)
    lsr(r1, r1, 1)

    label(DIGIT)
    # The core cannot divide. r2 becomes a tenth of r1, from the series for 0.8, and r1 the remainder.
    lsr(r2, r1, 1)
    lsr(r4, r1, 2)
    add(r2, r2, r4)
    lsr(r4, r2, 4)
    add(r2, r2, r4)
    lsr(r4, r2, 8)
    add(r2, r2, r4)
    lsr(r4, r2, 16)
    add(r2, r2, r4)
    lsr(r2, r2, 3)
    mov(r4, 10)
    mul(r4, r2)
    sub(r1, r1, r4)
    cmp(r1, 10)
    blt(DIVIDED)
    add(r2, 1)
    sub(r1, 10)
    label(DIVIDED)
    # Zeros at the end are left out, but for the first place.
    cmp(r1, 0)
    bne(WRITE)
    mov(r4, r12)
    cmp(r6, r4)
    bne(WRITE)
    cmp(r5, 1)
    bgt(NEXT)
    label(WRITE)
    add(r1, 0x30)  # "0"
    sub(r6, 1)
    add(r4, r0, r6)
    strb(r1, [r4, 0])
    label(NEXT)
    mov(r1, r2)
    sub(r5, 1)
    bgt(DIGIT)
    blt(WHOLE_PART)
    mov(r2, 0x2E)  # "."
    sub(r6, 1)
    add(r4, r0, r6)
    strb(r2, [r4, 0])
    b(DIGIT)
    label(WHOLE_PART)
    cmp(r1, 0)
    bne(DIGIT)

    cmp(r7, 0)
    bge(COMMA)
    mov(r2, 0x2D)  # "-"
    sub(r6, 1)
    add(r4, r0, r6)
    strb(r2, [r4, 0])
    label(COMMA)
    mov(r2, 0x2C)  # ","
    sub(r6, 1)
    add(r4, r0, r6)
    strb(r2, [r4, 0])
    pop({r1, r2})
    lsl(r4, r2, 29)
    beq(DONE)
    sub(r2, 1)
    b(NUMBER)
    label(REFUSE)
    pop({r1, r2})
    mov(r6, 0)
    label(DONE)
    mov(r0, r6)


def dump_float(value, out):
    _one_float[0] = value
    start = _decimals(_text, _one_float, 0, _MOST_PLACES)
    if start:
        out.write(_text, start + 1, _TEXT_BYTES)
    else:
        json.dump(value if abs(value) < 1e15 else None, out)


def dump_spectrum(items, out):
    """Of whole groups."""
    if type(items) is not array or not SINGLE_PRECISION:
        items = array("f", items)
    largest = np.max(np.frombuffer(items)) if SINGLE_PRECISION else max(items)
    places = min(6 - (frexp(largest)[1] * 77 >> 8), _MOST_PLACES)  # 77 / 256 is log10(2)
    out.write("[")
    for first in range(0, len(items), _GROUP):
        start = _decimals(_text, items, first + _GROUP - 1, places)
        if start:
            out.write(_text, start if first else start + 1, _TEXT_BYTES)
            continue
        for index in range(first, first + _GROUP):
            out.write("," if index else "")
            dump_float(items[index], out)
    out.write("]")
