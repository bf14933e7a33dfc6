"""The loop between a meter and a broker, either of which may be away."""

import time
from collections.abc import Callable
from threading import Event

from pqmeter.errors import PqmeterError
from pqmeter.link.client import Client, CommandRefused, LinkError, ask_json, clock_error_s
from pqmeter.publish.broker import BrokerAway, BrokerRefused
from pqmeter.publish.log_follower import LogFollower
from pqmeter.publish.meter_topics import MeterTopics

_RETRY_S = 2.0
_WAKE_S = 0.2  # to look at `stop`
# Corrected this early, the clock steps by less than the 2 s that would end the meter's open interval.
_CLOCK_TOLERANCE_S = 1.0
_CLOCK_REST_S = 600  # each setting costs the meter a write to flash


class Bridge:
    """`open_topics(serial_number)` is called for each meter that turns up."""

    def __init__(
        self,
        open_meter: Callable[[], Client],
        open_topics: Callable[[str], MeterTopics],
        notify: Callable[[str], None],
        keep_clock: bool = False,
    ) -> None:
        self._open_meter = open_meter
        self._open_topics = open_topics
        self._notify = notify
        self._keep_clock = keep_clock
        self._meter: Client | None = None
        self._topics: MeterTopics | None = None
        self._log: LogFollower | None = None
        self._clock_due_s = 0.0
        self._has_delivered = False

    def run(self, stop: Event, period_s: float, wait: bool) -> None:
        """Once a reading has been delivered, or with `wait`, neither side's absence ends it."""
        said = ""
        while not stop.is_set():
            next_turn_s = time.monotonic() + period_s
            try:
                news = self.turn(next_turn_s)
                wait = True
            except (LinkError, CommandRefused, BrokerAway, BrokerRefused) as error:
                # The first turn can be long, since it sends the whole log.
                is_absence = isinstance(error, LinkError | BrokerAway)
                if not (wait or (is_absence and self._has_delivered)):
                    raise
                news = f"{error}; trying again"
                next_turn_s = time.monotonic() + min(period_s, _RETRY_S)
            if news != said:
                self._notify(said := news)
            while not stop.is_set() and (left_s := next_turn_s - time.monotonic()) > 0:
                self._idle(min(left_s, _WAKE_S))

    def turn(self, deadline_s: float) -> str:
        """Sends a reading, and from the log what fits in before the deadline. Returns what it is doing."""
        try:
            return self._turn(deadline_s)
        except LinkError:
            self._close_meter()
            self._send_absence()
            raise
        except (BrokerAway, BrokerRefused):
            self._disconnect()
            raise

    def _turn(self, deadline_s: float) -> str:
        if self._meter is None:
            self._meter, self._log, self._clock_due_s = self._open_meter(), None, 0.0
        meter = self._meter
        # Before the broker is tried: records made while it is away need their time too.
        info = self._with_clock_set(meter)
        meter_topics = self._topics_of(info["serial_number"])
        meter_topics.connect()
        reading = ask_json(meter, "read")
        # A meter that has just started has neither a measurement nor a fault to show.
        if reading["phases"] or reading["faults"]:
            meter_topics.send_reading(info, reading)
            self._has_delivered = True
        log = self._log = self._log or LogFollower(meter, meter_topics.progress, self._notify)
        log.look(info)
        while log.waiting:
            log.pass_on_one_file(meter_topics.send_rows)
            meter_topics.save()
            if time.monotonic() > deadline_s:
                break
        return f"publishing {meter.port} under {meter_topics.root}/"

    def _with_clock_set(self, meter: Client) -> dict:
        info = meter.info()
        error_s = clock_error_s(info["time_s"])
        drifted = error_s is not None and abs(error_s) > _CLOCK_TOLERANCE_S
        if self._keep_clock or not (error_s is None or (drifted and time.monotonic() >= self._clock_due_s)):
            return info
        try:
            meter.set_clock()
        except CommandRefused:  # this computer's clock is not set either
            return info
        self._clock_due_s = time.monotonic() + _CLOCK_REST_S
        return meter.info()

    def _topics_of(self, serial_number: str) -> MeterTopics:
        if self._topics and self._topics.serial_number != serial_number:
            self._close_channel()
        self._topics = self._topics or self._open_topics(serial_number)
        return self._topics

    def _send_absence(self) -> None:
        if self._topics:
            try:
                self._topics.connect()
                self._topics.send_absence()
            except PqmeterError:
                self._disconnect()

    def _idle(self, seconds: float) -> None:
        try:
            (self._topics.idle if self._topics else time.sleep)(seconds)
        except BrokerAway:
            self._disconnect()

    def _disconnect(self) -> None:
        if self._topics:
            self._topics.disconnect()

    def _close_meter(self) -> None:
        if self._meter:
            self._meter.close()
            self._meter = None

    def _close_channel(self) -> None:
        meter_topics, self._topics, self._log = self._topics, None, None
        if meter_topics:
            meter_topics.disconnect()
            meter_topics.save()

    def close(self) -> None:
        self._close_meter()
        self._close_channel()
