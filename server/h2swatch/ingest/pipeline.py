"""The ingest thread. It takes messages, commits them, and only then acknowledges them and sends receipts."""

import logging
import queue
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future

import msgspec

from h2swatch.alarms.engine import LimitEngine
from h2swatch.clock import Clock
from h2swatch.config.site import Site
from h2swatch.store import set_aside
from h2swatch.store.database import Database
from h2swatch.worker import Worker
from h2swatch_core import wire

from . import calibrations, devices
from .decode import Decoded, Decoder, conflict
from .holding import MOST_HELD, MOST_SLICED, Held
from .link import Link, Message

log = logging.getLogger(__name__)

_TICK_S = 1.0
_GROUP_BYTES = 200_000  # of messages in one commit
_WORK_S = 0.003  # spent on what can wait, before looking for messages again
_WORK_EVERY_S = 0.05  # even under a flood
_STATIONS_AT_ONCE = 50  # checked for silence, before looking for messages again
_ALARM_LEAD_S = 0.003  # left to the threads that send an alarm, before the readings that it overtook


def store_decoded(
    site: Site, database: Database, limit_engine: LimitEngine, decoded: Decoded, now_ms: int
) -> None:
    with database.write() as connection:
        stored = limit_engine.accept(decoded.readings, now_ms, backlog_to_ms=decoded.backlog_to_ms)
        limit_engine.refused(decoded.refusals, now_ms)
        for rejected in (*decoded.rejected, *(conflict(site.id, reading) for reading in stored.conflicts)):
            set_aside.add(connection, rejected, now_ms)
        for agent, entry in decoded.calibrations:
            calibrations.add(connection, agent, entry, now_ms)
        for agent, status in decoded.statuses.items():
            devices.save_status(connection, agent, status, now_ms)
            limit_engine.agent_reported(status, now_ms)


def _decoder_for(site: Site, limit_engine: LimitEngine) -> Decoder:
    return Decoder(site, lambda station: [one.channel.quantity for one in limit_engine.channels_at(station)])


class Pipeline(Worker):
    def __init__(
        self, site: Site, database: Database, limit_engine: LimitEngine, link: Link, clock: Clock
    ) -> None:
        self.decoder = _decoder_for(site, limit_engine)
        self.periodic_tasks: list[Callable[[int], None]] = []  # run each second; they must be quick
        self.problem: str | None = None  # why nothing is being stored
        self.paused = False  # until the disk has room again
        self.in_hand: Sequence[Message] = ()  # taken, and not yet stored
        self.drill_topic = wire.reading_topic(site.id, "_drill")  # no station can have that id
        self.drill_messages: deque[Message] = deque(maxlen=1000)  # handed on, and never stored
        self.readings = 0
        self.turned_at = time.monotonic()
        self._site, self._database, self._clock = site, database, clock
        self._limit_engine, self._link = limit_engine, link
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], Future[None]]] = queue.SimpleQueue()
        self._held = Held()
        self._undecoded: Sequence[Message] = ()  # they brought out a fault of ours, and follow what is held
        super().__init__("ingest")

    def between_messages(self, job: Callable[[], None], timeout_s: float) -> None:
        """Run `job` on the ingest thread, with no message half handled, or raise TimeoutError."""
        done: Future[None] = Future()
        self._jobs.put((job, done))
        try:
            done.result(timeout_s)
        except TimeoutError:
            if done.cancel():
                raise
            done.result()

    def reconfigure(self, site: Site) -> None:
        """Call it from `between_messages`."""
        decoder = _decoder_for(site, self._limit_engine)
        decoder.carry_on(self.decoder)
        self._site, self.decoder = site, decoder

    def _run_jobs(self) -> None:
        while not self._jobs.empty():
            self._store_held()
            job, done = self._jobs.get()
            if done.set_running_or_notify_cancel():
                try:
                    job()
                    done.set_result(None)
                except Exception as error:
                    done.set_exception(error)

    def _run(self) -> None:
        tick_at = work_at = 0.0
        busy = True
        while not self._stopping.is_set():
            wait_s = min(0.1, max(0, min(tick_at, self._held.due_s) - time.monotonic()))
            messages = self._receive(0 if busy else wait_s)
            if self.problem and not (messages or self._held.messages):
                self._handle([])  # an empty commit finds out when it has passed
            self._run_jobs()
            now = self.turned_at = time.monotonic()
            if now >= tick_at:
                tick_at = now + _TICK_S
                self._held.second_passed()
                self._store_held()  # or a station could seem silent
                for task in (self._tick, *self.periodic_tasks):
                    self._attempt(task)
            busy = bool(messages) and not self._held.messages
            if not messages or now >= work_at:
                busy |= bool(self._attempt(self._work))
                work_at = time.monotonic() + _WORK_EVERY_S
        self._store_held()

    def _tick(self, _now_ms: int) -> None:
        """`LimitEngine.tick` in slices. Each reads the clock again, as readings are stored in between."""
        stations = list(self._site.stations.values())
        for start in range(0, len(stations), _STATIONS_AT_ONCE):
            if start and self._link.waiting_bytes < _GROUP_BYTES:  # a flood must not put off the checks
                self._receive(0)
            self._limit_engine.check_stations(stations[start : start + _STATIONS_AT_ONCE], self._clock())
        self._limit_engine.check_site(self._clock())

    def _work(self, now_ms: int) -> bool:
        deadline = time.monotonic() + _WORK_S
        with self._database.write():
            while (more := self._limit_engine.work(now_ms)) and time.monotonic() < deadline:
                pass
        return more

    def _attempt(self, job: Callable[[int], object]) -> object:
        try:
            return job(self._clock())
        except sqlite3.OperationalError as error:
            log.error("cannot write to the database: %s", error)
        except Exception:
            log.exception("upkeep failed")
        return None

    def _receive(self, wait_s: float) -> list[Message]:
        """Take what has come, and store all that is held if it is due."""
        messages = self._hold(wait_s)
        if time.monotonic() >= self._held.due_s or self._undecoded:
            self._store_held()
        return messages

    def _hold(self, wait_s: float) -> list[Message]:
        held, messages = self._held, self._link.take(wait_s, _GROUP_BYTES)
        if not messages:
            return messages
        try:
            decoded = self._decode(messages)
            few = len(decoded.readings) < MOST_HELD
            calm = few and self._can_wait(messages, decoded)
        except Exception:
            self._undecoded = messages
            return messages
        may_wait = calm and held.has_room(messages, decoded)
        held.add(messages, decoded, urgent=few and not calm)
        if may_wait:
            held.set_due(time.monotonic(), self._link.in_flight)
        else:
            held.due_s = 0
        return messages

    def _can_wait(self, messages: Sequence[Message], decoded: Decoded) -> bool:
        return (
            not (self.problem or self.paused)
            and all(message.topic != self.drill_topic for message in messages)
            and self._limit_engine.can_wait(decoded.readings, self._clock())
        )

    def _store_held(self) -> None:
        held = self._held
        while held.worth_slicing and not (self.paused or self.problem) and self._store_slices():
            self._stopping.wait(_ALARM_LEAD_S)
        if held.messages:
            self._handle(*held.take(time.monotonic()))
        if self._undecoded:
            messages, self._undecoded = self._undecoded, ()
            self._handle(messages)

    def _store_slices(self) -> bool:
        """Store what is held a few stations at a time, in one commit, taking in what comes meanwhile.

        It commits early, and returns True, when an alarm changes. The messages stay held until all their
        readings are stored, since acknowledgements must keep their order.
        """
        held, engine, stored = self._held, self._limit_engine, Decoded()
        try:
            with self._database.write():
                changes = engine.alarm_changes
                while 0 < len(held.decoded.readings) <= MOST_SLICED and engine.alarm_changes == changes:
                    stored.extend(some := held.take_slice())
                    store_decoded(self._site, self._database, engine, some, self._clock())
                    room = len(held.messages) < MOST_SLICED and self._link.waiting_bytes < _GROUP_BYTES
                    if held.decoded.readings and room and not self._undecoded:
                        self._hold(0)
        except Exception:  # `_handle` meets it again, and knows what to do
            stored.extend(held.decoded)
            held.decoded = stored
            return False
        self.readings += len(stored.readings)
        return engine.alarm_changes != changes

    def _decode(self, messages: Sequence[Message]) -> Decoded:
        decoded = Decoded()
        for message in messages:
            if message.topic != self.drill_topic and not message.repeated:
                self.decoder.decode(message, decoded)
        return decoded

    def _handle(self, messages: Sequence[Message], decoded: Decoded | None = None) -> None:
        try:
            self._commit(decoded or self._decode(messages), messages)
            self.drill_messages += [one for one in messages if one.topic == self.drill_topic]
        except Exception as error:
            # A fault of ours that one message brings out must not hold up the others.
            if len(messages) != 1:
                for message in messages:
                    self._handle([message])
                return
            log.exception("a message on %r could not be handled", messages[0].topic)
            reason = f"the server could not handle it: {error!r:.200}"
            rejected = set_aside.Rejected(messages[0].topic, "payload", reason, messages[0].payload)
            self._commit(Decoded(rejected=[rejected]), messages)

    def _commit(self, decoded: Decoded, messages: Sequence[Message]) -> None:
        # With no receipt and no acknowledgement, agents and broker keep what they have.
        self.in_hand = messages
        while self.paused or not self._try_to_store(decoded):
            if self._stopping.wait(1):
                return
        self.problem, self.in_hand = None, ()
        self.readings += len(decoded.readings)
        self._link.ack(messages)
        for agent, receipt in decoded.receipts:
            self._link.publish(
                wire.agent_topic(self._site.id, agent, "receipt"), msgspec.json.encode(receipt)
            )

    def _try_to_store(self, decoded: Decoded) -> bool:
        try:
            store_decoded(self._site, self._database, self._limit_engine, decoded, self._clock())
        except sqlite3.OperationalError as error:
            if self.problem is None:
                log.error("cannot write to the database: %s", error)
            self.problem = f"cannot write to the database: {error}"
            return False
        return True
