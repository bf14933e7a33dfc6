"""Clocks, pins and DMA streams of the STM32F405 and STM32F767. Bit names are those of ST's headers.

The port has no DMA class, so streams are set up by hand. All are on DMA1: the port stops a controller's
clock soon after one of its own transfers, and the SD card needs DMA2. The port's SPI2, I2C and DAC must stay
unused.
"""

from array import array

import stm
from machine import Pin
from micropython import const
from stm import mem32
from uctypes import addressof

IS_F7 = hasattr(stm, "USART_TDR")

# The same bit enables a peripheral's clock and resets it.
RCC_APB1ENR_TIM2EN = const(1 << 0)
RCC_APB1ENR_TIM3EN = const(1 << 1)
RCC_APB1ENR_TIM5EN = const(1 << 3)
RCC_APB1ENR_SPI2EN = const(1 << 14)
RCC_APB2ENR_TIM1EN = const(1 << 0)
RCC_APB2ENR_TIM8EN = const(1 << 1)
_RCC_AHB1ENR_DMA1EN = const(1 << 21)

TIM_CR1_CEN = const(1 << 0)
TIM_CR1_OPM = const(1 << 3)
TIM_PWM2 = const(7)  # an output mode: low until the counter reaches CCR, then high
TIM_CCMR1_OC1M_Pos = const(4)

_DMA_SxCR_EN = const(1 << 0)
DMA_SxCR_DIR_0 = const(1 << 6)  # from memory to the peripheral
DMA_SxCR_CIRC = const(1 << 8)
DMA_SxCR_MINC = const(1 << 10)
DMA_SxCR_PSIZE_0 = const(1 << 11)  # 16 bits
DMA_SxCR_MSIZE_0 = const(1 << 13)
DMA_SxCR_PL = const(3 << 16)  # the highest priority
_DMA_SxCR_CHSEL_Pos = const(25)
_STREAM_FLAGS = const(0x3D)

# The F767 has room for 210 ms of three phases; the F405 for 170 ms of one.
_DMA_BYTES = 32768 if IS_F7 else 9216

_MPU_RNR = 0xE000ED98
_MPU_RBAR = 0xE000ED9C
_MPU_RASR = 0xE000EDA0
_SCB_DCCIMVAC = 0xE000EF70
_MPU_REGIONS = 4, 5  # the port keeps these for SDRAM, which this board lacks
# Full access, uncached normal memory, 32 KiB, enabled. Executable, since it outlives a soft reset.
_UNCACHED = const(3 << 24 | 1 << 19 | 14 << 1 | 1)
_MPU_RASR_SRD_Pos = const(8)
_EIGHTH_BYTES = const(4096)
_CACHE_LINE_BYTES = const(32)


def dma_memory() -> memoryview:
    """16-bit words that DMA and the CPU see alike. On the F767 the data cache must be kept out of them."""
    # A range has a length, so the array is allocated once and with no temporary.
    if not IS_F7:
        return memoryview(array("h", range(_DMA_BYTES // 2)))
    roomy = array("h", range((_DMA_BYTES + _EIGHTH_BYTES) // 2))
    first = -addressof(roomy) % _EIGHTH_BYTES // 2
    words = memoryview(roomy)[first : first + _DMA_BYTES // 2]
    start = addressof(words)
    # A region is aligned to its size, but its eighths can be left out. Two neighbours cover just the words.
    base, left_out = start & -_DMA_BYTES, (1 << start // _EIGHTH_BYTES % 8) - 1
    for region in _MPU_REGIONS:
        mem32[_MPU_RNR] = region
        mem32[_MPU_RASR] = 0  # as a soft reset left it, it would now cover live objects
        mem32[_MPU_RBAR] = base
        mem32[_MPU_RASR] = _UNCACHED | left_out << _MPU_RASR_SRD_Pos
        base, left_out = base + _DMA_BYTES, left_out ^ 0xFF
    for line in range(start, start + _DMA_BYTES, _CACHE_LINE_BYTES):
        mem32[_SCB_DCCIMVAC] = line
    return words


def connect(pin: "tuple[str, int]", pull: int) -> None:
    Pin(pin[0], Pin.ALT, pull, alt=pin[1])


def power_up(apb1: int, apb2: int = 0) -> None:
    """Give these peripherals a clock and their reset state. The port has set TIM5 up for servos."""
    for bits, enable, reset in (
        (apb2, stm.RCC_APB2ENR, stm.RCC_APB2RSTR),
        (apb1, stm.RCC_APB1ENR, stm.RCC_APB1RSTR),
    ):
        mem32[stm.RCC + enable] |= bits
        mem32[stm.RCC + reset] |= bits
        mem32[stm.RCC + reset] &= ~bits


class Stream:
    """A stream of DMA1. Its addresses are kept: each is a long integer, which takes a heap block to make."""

    def __init__(
        self, number: int, channel: int, register: int, memory: "memoryview | bytearray", mode: int
    ) -> None:
        self._control = control = stm.DMA1 + 0x10 + 0x18 * number
        self._count = control + 4
        self._flags_clear = stm.DMA1 + (stm.DMA_HIFCR if number > 3 else stm.DMA_LIFCR)
        self._flags = _STREAM_FLAGS << (0, 6, 16, 22)[number & 3]
        self._mode = channel << _DMA_SxCR_CHSEL_Pos | mode
        mem32[stm.RCC + stm.RCC_AHB1ENR] |= _RCC_AHB1ENR_DMA1EN
        self.stop()
        mem32[control + 8] = register
        mem32[control + 12] = addressof(memory)

    def start(self, count: int) -> None:
        # A stream does not start while a flag of its last transfer is set.
        mem32[self._flags_clear] = self._flags
        mem32[self._count] = count
        mem32[self._control] = self._mode
        mem32[self._control] = self._mode | _DMA_SxCR_EN

    def stop(self) -> None:
        mem32[self._control] &= ~_DMA_SxCR_EN
        while self.running():
            pass

    def running(self) -> int:
        return mem32[self._control] & _DMA_SxCR_EN

    def remaining(self) -> int:
        return mem32[self._count]
