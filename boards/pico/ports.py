"""Serial ports that never wait for the other side. MicroPython's own do, for up to half a second."""

import io
import os
import select
import sys
from time import ticks_diff, ticks_us  # type: ignore[attr-defined]

import micropython
from machine import UART, Pin, mem16
from micropython import const
from rp2 import StateMachine

from pqfirmware.board_parts import KNOCKS

from . import pins, programs

_USB_IN_CONTROL = 0x50100090  # buffer control of endpoint 0x82, in the USB controller's RAM
_USB_PACKET_WAITING = const(0x400)
_USB_CHUNK_BYTES = const(128)
_USB_BURST_BYTES = const(1024)
_USB_CHUNK_US = const(400)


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

    def release(self) -> None:
        micropython.kbd_intr(3)
        if self._knocked:
            self._knocked = False
            os.dupterm(_RawReplKey())  # type: ignore[attr-defined]

    def _readable(self) -> bool:
        """Polling also runs the USB stack."""
        for _ in self._poll.ipoll(0):  # type: ignore[attr-defined]
            return True
        return False

    def read_into(self, buffer: bytearray) -> int:
        count = 0
        while count < len(buffer) and self._readable():
            sys.stdin.buffer.readinto(self._byte)  # type: ignore[union-attr]
            buffer[count] = self._byte[0]
            count += 1
            self._recent = self._recent[-3:] + self._byte
            if self._recent in KNOCKS:
                self._knocked = True
                raise KeyboardInterrupt
        return count

    def _has_room(self) -> bool:
        # Polling promises room for one byte only, and a longer write would wait. But if the endpoint is free
        # both before and after the stack has run, the stack's 256-byte queue is empty or has just lost 128.
        if mem16[_USB_IN_CONTROL] & _USB_PACKET_WAITING:
            return False
        self._readable()
        return not mem16[_USB_IN_CONTROL] & _USB_PACKET_WAITING

    def write(self, data: bytes) -> int:
        view = memoryview(data)
        size = min(len(view), _USB_BURST_BYTES)
        sent = sent_us = 0
        while sent < size:
            if self._has_room():
                chunk = view[sent : sent + _USB_CHUNK_BYTES]
                sys.stdout.buffer.write(chunk)
                sent += len(chunk)
                sent_us = ticks_us()
            elif not sent or ticks_diff(ticks_us(), sent_us) > _USB_CHUNK_US:
                break
        return sent

    def write_waiting(self, data: bytes) -> int:
        """Much quicker, but if the computer stops reading, it waits for up to a second."""
        return (self._has_room() and sys.stdout.buffer.write(data)) or 0


class UartPort:
    def __init__(
        self, number: int, tx: int, rx: int, send_bytes: int, receive_bytes: int, **line: "int | None"
    ) -> None:
        # The pull-up keeps an open or three-stated input quiet.
        rx_pin = Pin(rx, Pin.IN, Pin.PULL_UP)
        self._uart = UART(number, tx=Pin(tx), rx=rx_pin, txbuf=send_bytes, rxbuf=receive_bytes, **line)
        self._send_bytes = self._room = send_bytes

    def read_into(self, buffer: bytearray) -> int:
        count = self._uart.any()
        return (count and self._uart.readinto(buffer, min(count, len(buffer)))) or 0

    def write(self, data: bytes) -> int:
        # The UART does not tell its free room, and waits if it is given more.
        if self._uart.txdone():
            self._room = self._send_bytes
        count = min(len(data), self._room)
        if count:
            self._uart.write(data, count)
            self._room -= count
        return count


class Rs485Port(UartPort):
    """PIO switches the direction, so the bus is released on time however busy the CPU is."""

    def __init__(self, baud: int, parity: str) -> None:
        bit = {"even": 0, "odd": 1, "none": None}[parity]
        stop = 2 if bit is None else 1
        super().__init__(1, pins.MODBUS_TX, pins.MODBUS_RX, 256, 256, baudrate=baud, parity=bit, stop=stop)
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
