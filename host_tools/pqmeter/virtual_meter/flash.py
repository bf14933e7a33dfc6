"""The simulated board's files, kept across its restarts and, in a folder, across runs."""

import fcntl
import os
from pathlib import Path

from pqmeter.closable import Closable
from pqmeter.errors import InputError

SIZE_BYTES = 1024 * 1024
_PARTIAL = ".partial"


class Flash(Closable):
    def __init__(self, folder: Path | None) -> None:
        self.files: dict[str, bytes] = {}
        self._folder = folder
        self._lock: int | None = None
        if folder is not None:
            self._open(folder)

    def store(self, changes: dict[str, bytes | None]) -> None:
        """Take new contents; None removes a file. As on littlefs, each file changes all at once."""
        # Removals come last, so that a renamed file is never under neither name.
        for name, content in sorted(changes.items(), key=lambda change: change[1] is None):
            if content is None:
                self.files.pop(name, None)
                if self._folder:
                    (self._folder / name).unlink(missing_ok=True)
            else:
                self.files[name] = content
                if self._folder:
                    (self._folder / _PARTIAL).write_bytes(content)
                    (self._folder / _PARTIAL).replace(self._folder / name)

    def _open(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {folder} as a folder for the flash: {error.strerror}") from None
        paths = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
        if sum(path.stat().st_size for path in paths) > 2 * SIZE_BYTES:
            raise InputError(
                f"{folder} holds more than a meter's flash can: give --flash a folder of its own"
            )
        self._lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise InputError(f"another simulated meter is using {folder}") from None
        self.files = {path.name: path.read_bytes() for path in paths}

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
