"""Serial ports that never wait for the other side. MicroPython's own do, for up to half a second."""

import io
import os
import select
import sys

import micropython
from machine import UART, Pin, mem32
from micropython import const
from rp2 import StateMachine
from uctypes import bytearray_at

from pqfirmware.board_parts import KNOCKS

from . import pins, programs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The high byte of endpoint 0x82's buffer control, in the USB controller's RAM. Each packet changes it.
_USB_IN_CONTROL = 0x50100091
_USB_PACKET_WAITING = const(4)
_USB_FRAME_NUMBER = 0x50110048  # SOF_RD, which the host advances each millisecond
_USB_CHUNK_BYTES = const(127)  # two full packets would be followed by an empty one
_USB_BURST_BYTES = const(2100)
_USB_TRIES = const(150)  # looks at the endpoint: 0.5 ms or more

SHORT_IDLES = [0]  # how often the main loop should still wake early, since a port is in use
LONGEST_IDLE_MS = [105]
_AFTER_A_KEY = const(100)


class _RawReplKey(io.IOBase):
    """Types Ctrl-A at the REPL once, in place of the one that ended the knock."""

    def readinto(self, buffer: bytearray) -> int:
        os.dupterm(None)  # type: ignore[attr-defined]
        buffer[0] = 1
        return 1

    def write(self, data: bytes) -> int:
        return len(data)

    def ioctl(self, request: int, argument: int) -> int:
        return 0


class UsbPort:
    """Ctrl-C is a plain byte here. Only mpremote's whole knock raises KeyboardInterrupt."""

    def __init__(self) -> None:
        micropython.kbd_intr(-1)
        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)
        self._byte = bytearray(1)
        self._recent = b""
        self._knocked = False
        self._write: Any = sys.stdout.buffer.write  # takes an offset and a length, and so needs no slice
        self._endpoint = bytearray_at(_USB_IN_CONTROL, 1)
        self._held_in_frame = -1

    def release(self) -> None:
        micropython.kbd_intr(3)
        if self._knocked:
            self._knocked = False
            os.dupterm(_RawReplKey())  # type: ignore[attr-defined]

    def readable(self) -> bool:
        for _ in self._poll.ipoll(0):  # type: ignore[attr-defined]
            return True
        return False

    def read_into(self, buffer: bytearray) -> int:
        count = 0
        while count < len(buffer) and self.readable():
            sys.stdin.buffer.readinto(self._byte)  # type: ignore[union-attr]
            buffer[count] = self._byte[0]
            count, SHORT_IDLES[0] = count + 1, _AFTER_A_KEY
            self._recent = self._recent[-3:] + self._byte
            if self._recent in KNOCKS:
                self._knocked = True
                raise KeyboardInterrupt
        return count

    def write(self, data: bytes) -> int:
        """Hands the USB stack no more than its 256-byte queue surely takes, or MicroPython would wait.

        With the host asleep or the cable out, the stack queues bytes and starts no packet, and once its queue
        is full MicroPython 1.24 waits for ever. So a write that starts no packet holds the port.
        """
        if self._held_in_frame >= 0:
            return self._try_one_byte(data)
        endpoint = self._endpoint
        end = min(len(data), _USB_BURST_BYTES)
        sent = tries = 0
        while sent < end and tries >= 0:
            before = endpoint[0]
            # The stack runs at each branch. If the endpoint is free before and after one, it has drained.
            if before & _USB_PACKET_WAITING or before != endpoint[0]:
                tries -= 1
                continue
            sent += self._write(data, sent, _USB_CHUNK_BYTES)
            tries = _USB_TRIES
            while before == endpoint[0]:  # late in a frame, the stack puts a packet off until the next
                tries -= 1
                if tries < 0:
                    self._held_in_frame = mem32[_USB_FRAME_NUMBER]
                    break
        SHORT_IDLES[0] |= sent < len(data)
        return sent

    def _try_one_byte(self, data: bytes) -> int:
        before = self._endpoint[0]
        if before & _USB_PACKET_WAITING or self._held_in_frame == mem32[_USB_FRAME_NUMBER]:
            return 0
        sent = self._write(data, 0, 1)
        self._held_in_frame = mem32[_USB_FRAME_NUMBER] if before == self._endpoint[0] else -1
        return sent


class UartPort:
    _short_idles = _AFTER_A_KEY

    def __init__(
        self, number: int, tx: int, rx: int, send_bytes: int, receive_bytes: int, **line: "int | None"
    ) -> None:
        # The pull-up keeps an open or three-stated input quiet.
        rx_pin = Pin(rx, Pin.IN, Pin.PULL_UP)
        self._uart = UART(number, tx=Pin(tx), rx=rx_pin, txbuf=send_bytes, rxbuf=receive_bytes, **line)
        self._send_bytes = self._room = send_bytes

    def readable(self) -> bool:
        return self._uart.any() > 0

    def read_into(self, buffer: bytearray) -> int:
        count = self._uart.any()
        if not count:
            return 0
        SHORT_IDLES[0] |= self._short_idles
        return self._uart.readinto(buffer, min(count, len(buffer))) or 0

    def write(self, data: bytes) -> int:
        # The UART does not tell its free room, and waits if it is given more.
        if self._uart.txdone():
            self._room = self._send_bytes
        count = min(len(data), self._room)
        SHORT_IDLES[0] |= count < len(data)
        if count:
            self._uart.write(data, count)
            self._room -= count
        return count


class Rs485Port(UartPort):
    """PIO switches the direction, so the bus is released on time however busy the CPU is."""

    _short_idles = 1  # for the silence that ends a request

    def __init__(self, baud: int, parity: str) -> None:
        bit = {"even": 0, "odd": 1, "none": None}[parity]
        stop = 2 if bit is None else 1
        super().__init__(1, pins.MODBUS_TX, pins.MODBUS_RX, 256, 256, baudrate=baud, parity=bit, stop=stop)
        LONGEST_IDLE_MS[0] = min(105, 2_100_000 // baud)  # a busy bus then fills three quarters of the buffer
        tx = Pin(pins.MODBUS_TX)
        switch = StateMachine(
            4,
            programs.direction,
            baud * programs.DIRECTION_CYCLES_A_BIT,
            in_base=tx,
            jmp_pin=tx,
            sideset_base=Pin(pins.MODBUS_DRIVER_ENABLE),
        )
        switch.active(1)
