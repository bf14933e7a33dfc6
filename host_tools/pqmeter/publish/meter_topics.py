"""One meter's topics on the broker."""

import re
import time
from collections.abc import Callable
from pathlib import Path

from pqmeter.publish import home_assistant, payloads
from pqmeter.publish.broker import Broker, BrokerAway, Connection, Message
from pqmeter.publish.progress import Progress

_SAVE_S = 60  # for the energy counters alone; more often would wear a small computer's card


class MeterTopics:
    """Outlasts its connections. `discovery_prefix` is None for no discovery."""

    def __init__(
        self,
        serial_number: str,
        broker: Broker,
        state_dir: Path,
        discovery_prefix: str | None,
        notify: Callable[[str], None],
    ) -> None:
        self.serial_number = serial_number
        self.root = f"pqmeter/{_plain(serial_number)}"
        self._broker = broker
        self._discovery_prefix = discovery_prefix
        self._connection: Connection | None = None
        self._retained: dict[str, Message] = {}  # sent on this connection
        self._path = state_dir / f"{_plain(serial_number)}-{_plain(str(broker))}.json"
        progress = Progress.load(self._path)
        if progress is None:
            notify(f"{self._path} is damaged, so the whole log is sent again")
        self.progress = progress or Progress()
        self.save()

    def connect(self) -> None:
        if self._connection is None:
            self._connection = Connection(
                self._broker, self.root.replace("/", "-"), self._availability(False)
            )
            self._retained = {}

    def disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def idle(self, seconds: float) -> None:
        if self._connection:
            self._connection.idle(seconds)
        else:
            time.sleep(seconds)

    def save(self) -> None:
        self.progress.save(self._path)
        self._saved_at_s = time.monotonic()

    def send_reading(self, info: dict, reading: dict) -> None:
        state = payloads.state(reading, info["layout"], self.progress)
        if self._discovery_prefix:
            self._announce(home_assistant.discovery(self._discovery_prefix, self.root, info, state))
        standing = [self._availability(True)]
        if "alarms" in reading:
            alarm = {"active": bool(reading["alarms"]), "alarms": reading["alarms"]}
            alarm["unwatched"] = reading.get("unwatched", [])
            standing.append(Message(f"{self.root}/alarm", alarm, retain=True))
        self._send(
            [*standing, Message(f"{self.root}/state", state), Message(f"{self.root}/reading", reading)]
        )
        if time.monotonic() - self._saved_at_s > _SAVE_S:
            self.save()

    def send_rows(self, rows: list[dict]) -> None:
        self._send([Message(f"{self.root}/{row['record']}", payloads.record(row)) for row in rows])

    def send_absence(self) -> None:
        self._send([self._availability(False)])

    def _availability(self, online: bool) -> Message:
        return Message(f"{self.root}/availability", "online" if online else "offline", retain=True)

    def _announce(self, configs: list[Message]) -> None:
        topics = [config.topic for config in configs]
        # An empty message removes what another layout had.
        removals = [
            Message(topic, "", True) for topic in self.progress.discovery_topics if topic not in topics
        ]
        self._send(removals + configs)
        self.progress.discovery_topics = topics

    def _send(self, messages: list[Message]) -> None:
        if self._connection is None:
            raise BrokerAway(f"not connected to the broker at {self._broker}")
        changed = [message for message in messages if self._retained.get(message.topic) != message]
        self._connection.send(changed)
        self._retained |= {message.topic: message for message in changed if message.retain}


def _plain(text: str) -> str:
    """Fit for a topic, an id of Home Assistant and a file's name."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", text)
