"""Timers and SPI2, set up to convert and to read the AD7606 with no help from the CPU.

TIM1 counts one frame. It holds CS low at the frame's start, then raises CONVST for the next frame's data:

    0          30  33                                  78.125 µs
    | CS low    |   ^ CONVST rises; BUSY for up to 45 µs |

TIM1's overflow starts TIM8, which gives one pulse for each channel and stops. TIM5 counts these pulses, and
at each has DMA write a word to SPI2, which clocks one code in. (TIM1 and TIM8 cannot ask DMA1 themselves.)
Each frame starts afresh from TIM1, so no error builds up. TIM3 times BUSY, and DMA counts its pulses.
"""

from time import sleep_us  # type: ignore[attr-defined]

import stm
from machine import Pin, freq
from micropython import const
from stm import mem32

from . import chip, pins

# Of the ring, before the count of words wraps. That count stays a small integer.
LAPS = const(1 << 16)
_PULSE_WRAP = const(1 << 15)
_QUIET_TRIES = const(32)

_RATE_HZ = const(12800)
_FRAME_NS = const(78_125)
_READ_NS = const(30_000)
_CONVERT_NS = const(33_000)
_WORD_NS = const(4_500)
_FIRST_WORD_NS = const(500)
_SCLK_DIVIDER = const(2)  # APB1 / 8: 5.25 MHz on the F405, 6.75 MHz on the F767
_SLOWEST_APB1_HZ = const(32_000_000)  # for 16 bits within _WORD_NS
_FASTEST_APB1_HZ = const(54_000_000)
_BUSY_MARGIN_NS = const(1_000)

_TIM_CR2_MMS_Pos = const(4)
_TRGO_UPDATE = const(2)
_TRGO_OC1REF = const(4)
_TIM_SMCR_TS_Pos = const(4)
_TIM8_FROM_TIM1 = const(0)
_TIM5_FROM_TIM8 = const(3)
_FROM_PIN_1 = const(5)
_TRIGGER_RESETS = const(4)
_TRIGGER_STARTS = const(6)
_TRIGGER_COUNTS = const(7)
_TIM_DIER_CC2DE = const(1 << 10)
_TIM_DIER_TDE = const(1 << 14)
_TIM_EGR_UG = const(1 << 0)
_TIM_CCMR1_CC1S_0 = const(1 << 0)  # channel 1 listens to pin 1
_TIM_CCMR1_CC2S_1 = const(1 << 9)  # and so does channel 2
_TIM_CCMR1_OC2M_Pos = const(12)
_TIM_CCMR2_OC3M_Pos = const(4)
_TIM_CCER_CC2E = const(1 << 4)
_TIM_CCER_CC2P = const(1 << 5)
_TIM_CCER_CC2NE = const(1 << 6)
_TIM_CCER_CC3NE = const(1 << 10)
_TIM_BDTR_MOE = const(1 << 15)

_SPI_CR1_CPOL = const(1 << 1)
_SPI_CR1_MSTR = const(1 << 2)
_SPI_CR1_BR_Pos = const(3)
_SPI_CR1_SPE = const(1 << 6)
_SPI_CR1_SSI = const(1 << 8)
_SPI_CR1_SSM = const(1 << 9)
_SPI_CR1_DFF = const(1 << 11)  # 16 bits on the F405
_SPI_CR2_RXDMAEN = const(1 << 0)
_SPI_CR2_DS = const(15 << 8)  # 16 bits on the F767

_WORDS = stm.TIM5 + stm.TIM_CNT

_NO_ADC = "no ADC: BUSY does not pulse (check power, CONVST and BUSY)"
_TOO_SLOW = "the ADC stays busy (oversampling must be 8 or less)"
_NO_DMA = "DMA misses words (nothing else may use DMA1, SPI2, I2C or the DAC)"


class Sampler:
    def __init__(self, ring: memoryview, spare_word: memoryview) -> None:
        # The port divides both buses down from the core's clock, and a timer then runs at twice its bus.
        core_hz, _, apb1_hz, apb2_hz = freq()
        self._frame_ticks, rest = divmod(2 * apb2_hz, _RATE_HZ)
        if rest or not _SLOWEST_APB1_HZ <= apb1_hz <= _FASTEST_APB1_HZ:
            raise ValueError("12.8 kS/s cannot be made from %d Hz: keep the board's stock clock" % core_hz)
        self._longest_busy = (_FRAME_NS - _CONVERT_NS - _BUSY_MARGIN_NS) * (apb1_hz // 500_000) // 1000
        self._ring_words = len(ring)
        self._channels = 0
        self._busy_ticks = spare_word

        data = stm.SPI2 + stm.SPI_DR
        mode = chip.DMA_SxCR_CIRC | chip.DMA_SxCR_PSIZE_0 | chip.DMA_SxCR_MSIZE_0 | chip.DMA_SxCR_PL
        # Streams and channels of TIM5_TRIG, SPI2_RX and TIM3_CH2. MOSI goes nowhere, so any word will do.
        self._clocker = chip.Stream(1, 6, data, ring, mode | chip.DMA_SxCR_DIR_0)
        self._writer = chip.Stream(3, 0, data, ring, mode | chip.DMA_SxCR_MINC)
        self._pulses = chip.Stream(5, 5, stm.TIM3 + stm.TIM_CCR2, self._busy_ticks, mode)
        self.stop()
        for pin in (pins.ADC_CS, pins.ADC_SCLK):
            chip.connect(pin, Pin.PULL_UP)
        for pin in (pins.ADC_CONVST, pins.ADC_BUSY, pins.ADC_DOUT):
            chip.connect(pin, Pin.PULL_DOWN)

    def stop(self) -> None:
        for stream in (self._clocker, self._writer, self._pulses):
            stream.stop()
        apb1 = chip.RCC_APB1ENR_TIM3EN | chip.RCC_APB1ENR_TIM5EN | chip.RCC_APB1ENR_SPI2EN
        chip.power_up(apb1, chip.RCC_APB2ENR_TIM1EN | chip.RCC_APB2ENR_TIM8EN)

    def start(self, channels: int) -> None:
        """Call stop() first."""
        self._channels = channels
        self._busy_ticks[0] = 0
        _set_up_spi()
        self._set_up_frame_timer()
        self._set_up_word_timers()
        _set_up_busy_timer()
        self._writer.start(self._ring_words)
        self._clocker.start(1)
        self._pulses.start(_PULSE_WRAP)
        mem32[stm.TIM1 + stm.TIM_CR1] = chip.TIM_CR1_CEN

    def _ticks(self, time_ns: int) -> int:
        return time_ns * self._frame_ticks // _FRAME_NS

    def _set_up_frame_timer(self) -> None:
        mem32[stm.TIM1 + stm.TIM_ARR] = self._frame_ticks - 1
        mem32[stm.TIM1 + stm.TIM_CCR2] = self._ticks(_CONVERT_NS)
        mem32[stm.TIM1 + stm.TIM_CCR3] = self._ticks(_READ_NS)
        mem32[stm.TIM1 + stm.TIM_CCMR1] = chip.TIM_PWM2 << _TIM_CCMR1_OC2M_Pos
        mem32[stm.TIM1 + stm.TIM_CCMR2] = chip.TIM_PWM2 << _TIM_CCMR2_OC3M_Pos
        # With its twin off, a complementary output is not inverted.
        mem32[stm.TIM1 + stm.TIM_CCER] = _TIM_CCER_CC2NE | _TIM_CCER_CC3NE
        mem32[stm.TIM1 + stm.TIM_BDTR] = _TIM_BDTR_MOE
        mem32[stm.TIM1 + stm.TIM_CR2] = _TRGO_UPDATE << _TIM_CR2_MMS_Pos

    def _set_up_word_timers(self) -> None:
        mem32[stm.TIM8 + stm.TIM_ARR] = self._ticks(_WORD_NS) - 1
        mem32[stm.TIM8 + stm.TIM_RCR] = self._channels - 1
        mem32[stm.TIM8 + stm.TIM_CCR1] = self._ticks(_FIRST_WORD_NS)
        mem32[stm.TIM8 + stm.TIM_EGR] = _TIM_EGR_UG  # loads RCR
        mem32[stm.TIM8 + stm.TIM_CCMR1] = chip.TIM_PWM2 << chip.TIM_CCMR1_OC1M_Pos
        mem32[stm.TIM8 + stm.TIM_CR1] = chip.TIM_CR1_OPM
        mem32[stm.TIM8 + stm.TIM_CR2] = _TRGO_OC1REF << _TIM_CR2_MMS_Pos
        _follow(stm.TIM8, _TIM8_FROM_TIM1, _TRIGGER_STARTS)

        mem32[stm.TIM5 + stm.TIM_ARR] = LAPS * self._ring_words - 1
        _follow(stm.TIM5, _TIM5_FROM_TIM8, _TRIGGER_COUNTS)
        mem32[stm.TIM5 + stm.TIM_DIER] = _TIM_DIER_TDE
        mem32[stm.TIM5 + stm.TIM_CR1] = chip.TIM_CR1_CEN

    def words(self) -> int:
        """How many words SPI has been asked for. The last may still be on its way."""
        return mem32[_WORDS]

    def fault(self) -> "str | None":
        """What has gone wrong since the start. A missing word would put later codes in other channels."""
        if self._busy_ticks[0] & 0xFFFF > self._longest_busy:
            return _TOO_SLOW
        # The counts can be compared only between two frames' reads, which is two thirds of the time.
        for _ in range(_QUIET_TRIES):
            words = mem32[_WORDS]
            sleep_us(8)  # longer than a word takes
            unwritten, unseen = self._writer.remaining(), self._pulses.remaining()
            if mem32[_WORDS] == words:
                if (words + unwritten) % self._ring_words or words % self._channels:
                    return _NO_DMA
                # The next frame's conversion may be over already.
                return _NO_ADC if -(words // self._channels + unseen) % _PULSE_WRAP > 1 else None
        return None


def _set_up_busy_timer() -> None:
    """BUSY's rise clears the counter, and its fall captures it."""
    mem32[stm.TIM3 + stm.TIM_CCMR1] = _TIM_CCMR1_CC1S_0 | _TIM_CCMR1_CC2S_1
    mem32[stm.TIM3 + stm.TIM_CCER] = _TIM_CCER_CC2E | _TIM_CCER_CC2P
    _follow(stm.TIM3, _FROM_PIN_1, _TRIGGER_RESETS)
    mem32[stm.TIM3 + stm.TIM_DIER] = _TIM_DIER_CC2DE
    mem32[stm.TIM3 + stm.TIM_CR1] = chip.TIM_CR1_CEN


def _set_up_spi() -> None:
    """Mode 2: SCLK idles high, and a bit is taken as it falls."""
    mode = _SPI_CR1_MSTR | _SPI_CR1_SSM | _SPI_CR1_SSI | _SPI_CR1_CPOL | _SCLK_DIVIDER << _SPI_CR1_BR_Pos
    if not chip.IS_F7:
        mode |= _SPI_CR1_DFF
    mem32[stm.SPI2 + stm.SPI_CR1] = mode
    mem32[stm.SPI2 + stm.SPI_CR2] = _SPI_CR2_RXDMAEN | (_SPI_CR2_DS if chip.IS_F7 else 0)
    mem32[stm.SPI2 + stm.SPI_CR1] = mode | _SPI_CR1_SPE


def _follow(timer: int, trigger: int, effect: int) -> None:
    # The trigger may change only while it has no effect.
    mem32[timer + stm.TIM_SMCR] = trigger << _TIM_SMCR_TS_Pos
    mem32[timer + stm.TIM_SMCR] = trigger << _TIM_SMCR_TS_Pos | effect
