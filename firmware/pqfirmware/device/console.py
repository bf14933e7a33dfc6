"""One serial console: line editing, replies and the stream, a little at a time and never waiting."""

from .clock import Clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator
    from typing import Any

    from ..board import Port

MAX_LINE = 740  # a channel's calibration fits
_READ_BYTES = 64  # also the most that one step edits
_TYPE_AHEAD_BYTES = 256
_PIECES_A_STEP = 4
_BYTES_A_STEP = 1000  # no new piece is made after either, unless the reply is hurried
_WRITES_A_STEP = 64
_TRICKLE_BYTES = 200
_STALL_MS = 2000
_TYPING_S = 5  # the stream waits this long after a key,
_STREAM_HOLD_S = 30  # but no longer than this in all, whatever noise comes in

_CTRL_C, _BACKSPACE, _TAB, _LF, _CR, _CTRL_U, _CTRL_X, _ESC, _DELETE = 3, 8, 9, 10, 13, 21, 24, 27, 127
_NEWLINE = b"\r\n"


class Console:
    """`answer(console, line)` and `reading()` make the output, as iterators.

    They yield a str for a whole line, bytes for a piece of one, and None to wait for the next step. A
    ValueError ends the reply with its message.
    """

    def __init__(
        self,
        port: "Port",
        clock: Clock,
        answer: "Callable[[Console, str], Iterable[Any]]",
        reading: "Callable[[], Iterator[Any]]",
        greeting: str,
    ) -> None:
        self.streaming = False
        self.hurried = False  # the reply cannot wait for the loop's sleep
        self.trickling = False  # the port is full and takes little, so the loop may sleep between steps
        self._port = port
        self._clock = clock
        self._answer = answer
        self._reading = reading
        self._received = bytearray(_READ_BYTES)
        self._input = b""
        self._line = bytearray()
        self._length = 0  # goes on counting past MAX_LINE
        self._escape = 0  # 1 after ESC, 2 inside the sequence of an arrow or function key
        self._typed_at_s = 0
        self._streamed_at_s = 0
        self._redraw = False  # the stream has pushed the half-typed line off the screen
        self._source: Iterator[Any] | None = None
        self._closing = b""  # what follows the source's last piece
        self._output: bytes | memoryview = greeting.encode() + _NEWLINE
        self._accepted_at_ms = clock.ticks_ms
        self._discarded = False
        self._sent = 0  # in this step

    def busy(self) -> bool:
        return bool(self._output) or self._source is not None

    def check_cancelled(self) -> None:
        """For long replies to call between their lines."""
        if b"\x18" in self._input or b"\x03" in self._input:
            raise ValueError("cancelled")

    def step(self) -> bool:
        """Returns whether anything moved."""
        count = self._port.read_into(self._received) if len(self._input) < _TYPE_AHEAD_BYTES else 0
        if count:
            self._input += bytes(self._received[:count])
        if not self._output and self._source is None:
            if self._input:
                self._edit()
            elif not (self.streaming and self._start_reading()):
                return False
            self._accepted_at_ms = self._clock.ticks_ms
            self._pump()
            return True
        return self._pump() or count > 0 or (self.hurried and bool(self._output))

    def _pump(self) -> bool:
        moved = False
        pieces = self._sent = 0
        self.trickling = False
        for _ in range(_WRITES_A_STEP):
            if not self._output:
                enough = not self.hurried and (pieces == _PIECES_A_STEP or self._sent >= _BYTES_A_STEP)
                if enough or self._source is None or not self._next_piece(self._source):
                    break
                pieces += 1
                self._accepted_at_ms = self._clock.ticks_ms
            if not (self._send() or self.hurried):
                self.trickling = self._sent < _TRICKLE_BYTES and not self.hurried
                break
            moved = True
        return moved

    def _next_piece(self, source: "Iterator[Any]") -> bool:
        try:
            piece = next(source)
        except StopIteration:
            piece, self._source = self._closing, None
        except ValueError as error:
            piece, self._source = "error: %s" % error, None
        except (MemoryError, ImportError, OSError) as error:  # commands are loaded from flash as needed
            piece = "\r\nerror: the meter cannot do this now: %r" % error if self._closing else _NEWLINE
            self._source = None
        if not piece:
            return False
        self._output = piece.encode() + _NEWLINE if type(piece) is str else piece
        return True

    def _send(self) -> bool:
        """Returns False when the port is full."""
        if self._discarded and self._port.write(_NEWLINE):
            self._discarded = False  # the reader is back
            self._output = b"[output was lost]\r\n" + bytes(self._output)
        count = 0 if self._discarded else self._port.write(self._output)
        if count:
            self._accepted_at_ms = self._clock.ticks_ms
            self._sent += count
            self._output = memoryview(self._output)[count:] if count < len(self._output) else b""
            return True
        # Someone who writes and never reads must not be able to lock the console up.
        if self._discarded or (
            self._clock.ms_since(self._accepted_at_ms) > _STALL_MS and self._input.strip()
        ):
            self._output = b""
            self._discarded = True
            return True
        return False

    def _start_reading(self) -> bool:
        now_s = self._clock.uptime_s
        if now_s == self._streamed_at_s:
            return False
        if self._length and not self._redraw:
            if now_s - self._typed_at_s <= _TYPING_S and now_s - self._streamed_at_s < _STREAM_HOLD_S:
                return False
            self._output = _NEWLINE
            self._redraw = True
        self._streamed_at_s = now_s
        self._source, self._closing = self._reading(), b""
        return True

    def _edit(self) -> None:
        """Takes input up to the end of a line, echoes it, and starts the reply."""
        echo = bytearray(self._line if self._redraw else b"")
        self._redraw = False
        self._typed_at_s = self._clock.uptime_s
        used = 0
        for byte in self._input[:_READ_BYTES]:
            used += 1
            if byte in (_CR, _LF, _CTRL_C, _CTRL_U, _CTRL_X):
                length, self._length, self._escape = self._length, 0, 0
                if length:
                    line, self._line = self._line, bytearray()
                    echo.extend(_NEWLINE)
                    if byte in (_CR, _LF):
                        self._source, self._closing = self._reply(line, length), b"ok\r\n"
                        break
            elif byte or self._length:  # some terminals send NUL after CR
                self._take(byte, echo)
        self._input = self._input[used:]
        # The command takes effect now, even if the echo is never read.
        if self._source is not None and self._next_piece(self._source):
            echo.extend(self._output)
        self._output = bytes(echo)

    def _take(self, byte: int, echo: bytearray) -> None:
        escape, self._escape = self._escape, 0
        if escape == 1 and byte in (0x5B, 0x4F):  # [ or O
            self._escape = 2
        elif escape == 2 and 0x20 <= byte <= 0x7E:
            self._escape = 2 if byte < 0x40 else 0
        elif byte == _ESC:
            self._escape = 1
        elif byte in (_BACKSPACE, _DELETE):
            if 0 < self._length <= MAX_LINE:
                self._line[-1:] = b""
                echo.extend(b"\b \b")
            self._length = max(0, self._length - 1)
        else:
            if self._length < MAX_LINE:
                # Noise stays in the line as "?": dropped, it could turn 230 into 20.
                shown = 0x20 if byte == _TAB else byte if 0x20 <= byte < 0x7F and not escape else 0x3F
                self._line.append(shown)
                echo.append(shown)
            self._length += 1

    def _reply(self, line: bytearray, length: int) -> "Iterator[Any]":
        if length > MAX_LINE:
            raise ValueError("the line is longer than %d characters" % MAX_LINE)
        yield from self._answer(self, bytes(line).decode())
