"""Real MicroPython with real ulab, as WebAssembly in a Node.js process."""

import contextlib
import json
import select
import struct
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pqfirmware
from pqmeter import node
from pqmeter.closable import Closable
from pqmeter.engines.guest import wire
from pqmeter.errors import PqmeterError

_HERE = Path(__file__).parent


class MicroPythonError(PqmeterError):
    """An exception on MicroPython, with its traceback as the message, or the interpreter's own end."""


class MicroPythonHang(MicroPythonError):
    pass


class MicroPython(Closable):
    """One interpreter that can import pqfirmware. Its modules keep their state from call to call.

    `sources` adds files and packages to /lib: {"probe.py": file, "pqboard": folder}.
    A call that takes longer than `timeout_s` ends the interpreter (not on Windows).
    """

    def __init__(self, sources: Mapping[str, Path] | None = None) -> None:
        self.timeout_s: float | None = None
        library = {"pqfirmware": Path(pqfirmware.__file__).parent, "pqguest": _HERE / "guest"}
        library.update(sources or {})
        setup = {
            "runtime": str(node.package_dir(node.MICROPYTHON)),
            "sources": {name: str(path) for name, path in library.items()},
        }
        # In a session of its own, so that Ctrl-C reaches only the host, which then ends it.
        self._process = subprocess.Popen(
            [str(node.NODE), str(_HERE / "wasm.mjs"), json.dumps(setup)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout
        self._calls, self._replies = self._process.stdin, self._process.stdout

    def call(self, function: str, /, *args: Any, **options: Any) -> Any:
        """Call "module.function" with plain data, and return its result.

        Garbage is collected only between calls, and at each `yield` if the function is a generator.
        A generator's result is the list of what it yields, without the Nones.
        """
        pieces: list[bytes] = []
        wire.dump((function, args, options), pieces.append)
        message = b"".join(pieces)
        try:
            self._calls.write(struct.pack("<I", len(message)) + message)
            self._calls.flush()
            if self.timeout_s and not select.select([self._replies], [], [], self.timeout_s)[0]:
                self._process.kill()
                raise MicroPythonHang(f"MicroPython did not answer in {self.timeout_s} s")
            trace, result = wire.load(self._replies.read)
        except (BrokenPipeError, EOFError):
            raise MicroPythonError(f"MicroPython ended with status {self._process.wait()}") from None
        if trace:
            raise MicroPythonError(trace.strip())
        return result

    def execute(self, source: str, /, **variables: Any) -> Any:
        """Run a script with these globals, and return what it leaves in `result`."""
        return self.call("pqguest.server.execute", source, variables)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._replies.close()
        with contextlib.suppress(BrokenPipeError):
            self._calls.close()
