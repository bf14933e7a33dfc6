"""What goes into flash, and when: rings of 10-minute records, events and notes, and the events' evidence.

The last records also carry the boot number and the energy counters over a restart.
"""

from ..config import Config
from ..quantities import EVENT_KINDS
from . import files, log_format
from .clock import Clock
from .log_evidence import EvidenceFiles
from .log_ring import BLOCK_BYTES, Ring

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

_MAX_BLOCKS = 1024  # on a card, more would only make the download long
_SPARE_BLOCKS = 9  # the folder, the settings, and the copies that littlefs makes while it writes
# Name, share of the blocks, longest queue in RAM. The intervals get the rest.
_SMALL_RINGS = (("events", 24, 32), ("changes", 40, 32), ("notes", 64, 16))
_EVIDENCE_SHARE, _MOST_EVIDENCE_BLOCKS = 16, 32  # each block takes heap too
# Every write costs an erase. Dips, swells and interruptions are written at once while this credit lasts,
# because the meter's own power may be next to go; rapid voltage changes wait for a batch.
_MAX_CREDIT = 20
_CREDIT_EVERY_S = 120
_CHANGES_BATCH = 24
_EVIDENCE = "evidence"
_DROPPED, _LOST_FRAMES = 4, 5  # in log_format.COUNTS


class Logbook:
    def __init__(self, folder: str, room_bytes: int, clock: Clock) -> None:
        self._folder = folder
        self._clock = clock
        self.problem: str | None = None
        self.lost_records = 0
        try:
            present = files.names_in(folder)
        except OSError as error:
            present = []
            self.problem = files.cause_of(error)
        blocks = min(_MAX_BLOCKS, room_bytes // BLOCK_BYTES) - _SPARE_BLOCKS
        evidence_blocks = max(2, min(_MOST_EVIDENCE_BLOCKS, blocks // _EVIDENCE_SHARE))
        left = blocks - evidence_blocks
        self.rings: dict[str, Ring] = {}
        self._limits = {"intervals": 4}
        for name, share, limit in _SMALL_RINGS:
            size = max(2, blocks // share)
            self.rings[name] = Ring(folder, name, size, present)
            self._limits[name] = limit
            left -= size
        self.rings["intervals"] = Ring(folder, "intervals", max(2, left), present)
        self._evidence = EvidenceFiles(folder, evidence_blocks, present, self.rings["intervals"])
        self._queues: dict[str, list] = {name: [] for name in self.rings}
        self.due: list[str] = []  # the rings whose queues are to be written, in turn
        self._counts = [0] * len(log_format.COUNTS)
        self._credit = _MAX_CREDIT
        self._credit_at_s = 0
        from .log_reader import recall

        self.boot, self.energy_mj, self.last_ending, self.early_crashes, self.last_unix_s = recall(self.rings)
        self.boot += 1

    def listing(self) -> "Iterator[tuple[str, int]]":
        """Each file's name and size."""
        for ring in self.rings.values():
            for number, size in ring.files:
                yield ring.file_name(number), size
        yield from self._evidence.sizes.items()

    def path(self, file_name: str) -> str:
        return self._folder + "/" + file_name

    def used_bytes(self) -> int:
        return sum([size for _, size in self.listing()])

    def count_lost_frames(self, frames: int) -> None:
        self._counts[_LOST_FRAMES] += frames

    def add_interval(self, config: Config, uptime_ms: int, unix_ms: "int | None", record: dict) -> None:
        stamp = (self.boot, uptime_ms, unix_ms)
        # Packed when it is written: the turn that closes an interval is the meter's longest.
        self._queue("intervals", (stamp, config, record, self._counts))
        self._counts = [0] * len(log_format.COUNTS)
        self.flush()

    def add_event(self, config: Config, uptime_ms: int, record: dict) -> None:
        self._counts[EVENT_KINDS.index(record["kind"])] += 1
        name = "changes" if record["kind"] == "rvc" else "events"
        if len(self._queues[name]) >= self._limits[name]:
            self._counts[_DROPPED] += 1
            return
        stamp = (self.boot, uptime_ms, record["unix_ms"])
        self._queues[name].append(log_format.pack_event(stamp, config.nominal_v, record))
        self.spend_credit()

    def add_evidence(self, parts: list, severity: int, begins: bool) -> None:
        self._evidence.add(parts, severity, begins)
        if _EVIDENCE not in self.due:
            self.due.append(_EVIDENCE)

    def add_note(
        self,
        kind: str,
        text: str,
        energy_mj: "list[int]",
        duration_s: "float | None" = None,
        drift_s: "float | None" = None,
    ) -> None:
        stamp = (self.boot, self._clock.uptime_ms(), self._clock.unix_ms())
        self._queue("notes", log_format.pack_note(stamp, kind, text, energy_mj, duration_s, drift_s))

    def _queue(self, name: str, data: "bytes | tuple") -> None:
        queue = self._queues[name]
        queue.append(data)
        if len(queue) > self._limits[name]:
            queue.pop(0)
            self.lost_records += 1
        self._make_due(name)

    def _make_due(self, name: str) -> None:
        if self._queues[name] and name not in self.due:
            self.due.append(name)

    def spend_credit(self) -> None:
        """Lets queued events be written, as far as the flash's wear allows. Call about once a second."""
        if self._clock.uptime_s - self._credit_at_s >= _CREDIT_EVERY_S:
            self._credit_at_s = self._clock.uptime_s
            self._credit = min(_MAX_CREDIT, self._credit + 1)
        # Rapid voltage changes leave half of the credit to the events that matter more.
        for name, batch, keep in (("events", 1, 0), ("changes", _CHANGES_BATCH, _MAX_CREDIT // 2)):
            if self._credit > keep and len(self._queues[name]) >= batch and name not in self.due:
                self._credit -= 1
                self.due.append(name)

    def flush(self) -> None:
        for name in self._queues:
            self._make_due(name)

    def write(self) -> "Iterator[bool | None]":
        """A file job (see files.py) for the first ring that is due. A failure is left in `problem`."""
        name = self.due.pop(0)
        if name == _EVIDENCE:
            yield from self._write_evidence()
            return
        queue = self._queues[name]
        records = queue[:]
        queue.clear()
        try:
            for index in range(len(records)):
                if type(records[index]) is tuple:
                    for packed in log_format.packing_interval(*records[index]):
                        if packed:
                            records[index] = packed
                        else:
                            yield files.COMPUTES
            if self.problem:
                yield None
                files.names_in(self._folder)
            yield from self.rings[name].append(b"".join(records))
            self.problem = None
        except MemoryError:
            # The heap is cut up for now. An open file needs a kilobyte in one piece.
            queue[:0] = records
            self._make_due(name)
        except OSError as error:
            self.problem = files.cause_of(error)
            self.lost_records += len(records)

    def _write_evidence(self) -> "Iterator[None]":
        while self._evidence.waiting:
            try:
                yield from self._evidence.write()
            except MemoryError:
                pass  # it is let go, since holding on would keep the heap short
            except OSError as error:
                self.problem = files.cause_of(error)

    def erase(self) -> "Iterator[None]":
        """A file job that deletes the log, and drops what waits for it. The runs' numbers go on."""
        self.due.clear()
        self._evidence.waiting.clear()
        for queue in self._queues.values():
            queue.clear()
        self._counts = [0] * len(log_format.COUNTS)
        self.energy_mj, self.lost_records = [0] * len(self.energy_mj), 0
        try:
            for name, _ in list(self.listing()):
                yield from files.remove(self.path(name))
        except OSError as error:
            self.problem = files.cause_of(error)
            return
        self._evidence.sizes.clear()
        for ring in self.rings.values():
            # An empty file takes the next number, so that a reader never takes a new file for an old one.
            ring.files[:] = [[number + 1, 0] for number, _ in ring.files[-1:]]
