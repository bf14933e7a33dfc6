"""Files that a command writes: checked before the work, and never left half-written."""

import argparse
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pqmeter.errors import InputError


def add_arguments(parser: argparse.ArgumentParser, meaning: str) -> None:
    """For a command whose only file is its output."""
    either = parser.add_mutually_exclusive_group()
    either.add_argument("file", metavar="FILE", nargs="?", type=Path, help=meaning)
    either.add_argument("-o", "--output", metavar="FILE", type=Path, help="the same as FILE")


def check_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a file")
    try:
        # Trying is the only test that also holds for root, and on a read-only mount.
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError:
        raise InputError(
            f"cannot write {path}: {path.parent} is not a folder that can be written to"
        ) from None


def holds_data(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


@contextmanager
def drafts(folder: Path, subject: object) -> Iterator[Path]:
    """A scratch folder inside `folder`, from which a file that is whole is renamed into place."""
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".pqmeter-") as scratch:
            yield Path(scratch)
    except OSError as error:
        raise InputError(f"cannot write {subject}: {error.strerror}") from None


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """Whatever fails, the file is the old one or the new one. A symbolic link stays one."""
    target = Path(path).resolve()
    with drafts(target.parent, path) as folder:
        (folder / "draft").write_bytes(text.encode())
        (folder / "draft").replace(target)
