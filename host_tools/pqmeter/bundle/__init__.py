"""The boards that pqmeter knows, and the compiled files that go on one."""

import json
import subprocess
import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import mpy_cross
import pqmeter_boards

import pqfirmware
from pqmeter.bundle.shrink import shrink
from pqmeter.errors import PqmeterError

FIRMWARE = Path(pqfirmware.__file__).resolve().parent
BOARDS = Path(pqmeter_boards.__file__).resolve().parent
IMAGE_SOURCE = "https://github.com/v923z/micropython-builder/releases"
_FORMAT = 1


@dataclass(frozen=True)
class BoardType:
    """A folder of boards/, as its board.json describes it."""

    folder: Path
    title: str
    machine: str  # a part of os.uname().machine
    usb_ids: list[str]  # "vendor:product", in hexadecimal
    march: str  # for mpy-cross
    root: str  # the folder that holds main.py and lib/
    image: str  # which ready image to take
    unfit: dict[str, str] = field(default_factory=dict)  # like `machine`: relatives that will not do, and why
    omits: list[str] = field(default_factory=list)  # modules that are for other cores, and would take flash
    if_unmounted: str = ""  # what to do when `root` is missing

    def sources(self) -> dict[str, Path]:
        """The modules under lib/, by their paths there."""
        packages = {"pqfirmware": FIRMWARE, "pqboard": self.folder}
        return {
            f"{name}/{path.relative_to(folder).as_posix()}": path
            for name, folder in packages.items()
            for path in sorted(folder.rglob("*.py"))
            if path != self.main
        }

    @property
    def main(self) -> Path:
        return self.folder / "main.py"


def boards() -> dict[str, BoardType]:
    found = {}
    for path in sorted(BOARDS.glob("*/board.json")):
        try:
            description = dict(json.loads(path.read_text(encoding="utf-8")))
            if description.pop("format") > _FORMAT:
                raise PqmeterError(f"{path} is for a newer pqmeter")
            found[path.parent.name] = BoardType(path.parent, **description)
        except KeyError as error:
            raise PqmeterError(f"{path} lacks the key {error}") from None
        except (ValueError, TypeError) as error:
            raise PqmeterError(f"{path} does not describe a board: {error}") from None
    return found


def library(board: BoardType) -> dict[str, bytes]:
    """The compiled firmware and driver, by their paths below the board's root."""
    sources = tuple((name, path.read_text(encoding="utf-8")) for name, path in board.sources().items())
    omitted = {f"lib/{name}.mpy" for name in board.omits}
    return {name: code for name, code in _library(sources, board.march).items() if name not in omitted}


def write_shrunk(board: BoardType, folder: Path) -> None:
    """Write the packages as `library` hands them to the compiler."""
    sources = {name: path.read_text(encoding="utf-8") for name, path in board.sources().items()}
    for name, text in shrink(sources).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


@cache
def _library(sources: tuple[tuple[str, str], ...], march: str) -> dict[str, bytes]:
    return {
        f"lib/{name.removesuffix('.py')}.mpy": _compile(text.encode(), Path(name).name, march)
        for name, text in shrink(dict(sources)).items()
    }


def compile_file(path: Path, march: str, shrunk: bool = False) -> bytes:
    text = path.read_text(encoding="utf-8")
    return _compile((shrink({path.name: text})[path.name] if shrunk else text).encode(), path.name, march)


@cache
def _compile(source: bytes, name: str, march: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(source)
        # Tracebacks name the module, not its file: that is one string less in the board's RAM.
        options = [f"-march={march}", "-s", Path(name).stem, "-o", "out.mpy"]
        compiler = mpy_cross.run(*options, name, cwd=folder, stderr=subprocess.PIPE)
        complaint = compiler.communicate()[1].decode(errors="replace")
        if compiler.returncode:
            raise PqmeterError(f"mpy-cross cannot compile {name}: {complaint}")
        return Path(folder, "out.mpy").read_bytes()
