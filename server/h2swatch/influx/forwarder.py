"""The thread that sends queued points to InfluxDB. Nothing else ever waits for it."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import msgspec

from h2swatch.alarms.alarm import Kind
from h2swatch.alarms.manager import AlarmManager
from h2swatch.alarms.status import StationStatus
from h2swatch.clock import Clock
from h2swatch.config.retention import kept_ms
from h2swatch.config.site import Site
from h2swatch.ingest.devices import list_agents
from h2swatch.store.database import Database
from h2swatch_core.lifecycle import State
from h2swatch_core.times import HOUR_MS, MINUTE_MS, SECOND_MS, format_duration

from . import batches, expiry, lines, unsent
from .client import Client, InfluxError
from .refusals import deliver

log = logging.getLogger(__name__)

WRITE_FAULT, RETENTION_FAULT = "influxdb", "influxdb:retention"  # the subjects of its system alarms
_STATE_EVERY_MS = 10 * SECOND_MS
_FAULT_AFTER_MS = MINUTE_MS  # a restart of InfluxDB is not worth an alarm
_REFUSAL_SHOWN_MS = 10 * MINUTE_MS
_IDLE_S = 1.0
_BUSY_S, _BUSY_ROUNDS = 0.1, 10  # the wait, for this many rounds after a full batch
_BATCHES_IN_A_ROW = 8  # of new readings
_LONGEST_RETRY_S = 15.0
_STOP_S = 2.0
_Source = Callable[[sqlite3.Connection, Site], batches.Batch | None]
# Each in turn, so that no backlog holds up another kind.
_SOURCES: Sequence[_Source] = (
    partial(batches.from_spans, kind="alarm"),
    partial(batches.from_spans, kind="average"),
    batches.new_readings,
    batches.removed_readings,
    partial(batches.from_spans, kind="reading"),
)


class Health(msgspec.Struct, frozen=True):
    backlog: int  # at least this many points are waiting
    refused: int  # points that InfluxDB would not take; SQLite keeps them
    refusal: str | None  # the reason given for one of them
    problem: str | None


class Forwarder:
    def __init__(
        self,
        site: Site,
        database: Database,
        alarm_manager: AlarmManager,
        status: Callable[[str], StationStatus],
        clock: Clock,
    ) -> None:
        assert site.settings.influxdb
        self.problem: str | None = None
        self._site, self._database, self._clock = site, database, clock
        self._alarm_manager, self._status = alarm_manager, status
        self._client = Client(site.settings.influxdb)
        self._connected = False
        self._retried = False
        self._expires_ms: int | None = None  # InfluxDB's retention
        self._ask_ms = 0  # when to ask for that again
        self._ask_failed = False
        self._state_ms: int | None = None
        self._failing_since_ms: int | None = None
        self._refusal: tuple[int, str] | None = None
        self._retry_s = 0.0
        self._busy_rounds = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="influxdb", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """A request still under way is abandoned: its batch is sent again at the next start."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_S)
        self._client.close()

    def health(self) -> Health:
        with self._database.read() as connection:
            refused, reason = connection.execute(
                "SELECT count(*), max(reason) FROM influx_refused"
            ).fetchone()
            return Health(unsent.backlog(connection), refused, reason, self.problem)

    def _run(self) -> None:
        wait_s = 0.0
        while not self._stopping.wait(wait_s):
            wait_s = self.step()

    def step(self) -> float:
        """Send one round of batches. Returns the seconds to wait before the next."""
        try:
            more = self._send_round()
        except Exception as error:
            if self._stopping.is_set():
                return 0
            if not isinstance(error, InfluxError | sqlite3.OperationalError) and not self.problem:
                log.exception("forwarding to InfluxDB failed")
            failure = error if isinstance(error, InfluxError) else InfluxError(f"cannot forward: {error}")
            now_ms = self._clock()
            if self._failing_since_ms is None:
                self._failing_since_ms = now_ms
            lasting = failure.needs_a_person or now_ms - self._failing_since_ms >= _FAULT_AFTER_MS
            self._report(str(failure), lasting)
            self._connected = False
            self._retry_s = min(_LONGEST_RETRY_S, 2 * self._retry_s or _IDLE_S)
            return max(self._retry_s, failure.retry_after_s)
        self._failing_since_ms, self._retry_s = None, 0
        if self._refusal and abs(self._clock() - self._refusal[0]) > _REFUSAL_SHOWN_MS:
            self._refusal = None
        self._report(f"points were refused: {self._refusal[1]}" if self._refusal else None, lasting=True)
        self._busy_rounds = _BUSY_ROUNDS if more else max(0, self._busy_rounds - 1)
        return 0 if more else _BUSY_S if self._busy_rounds else _IDLE_S

    def _report(self, problem: str | None, lasting: bool) -> None:
        if problem and not self.problem:
            log.warning("%s", problem)
        elif self.problem and not problem:
            log.info("InfluxDB takes points again")
        self.problem = problem
        if lasting and not self._stopping.is_set():
            try:
                self._alarm_manager.set_fault(WRITE_FAULT, problem, self._clock())
            except sqlite3.Error as error:
                log.error("cannot write to the database: %s", error)

    def _send_round(self) -> bool:
        self._bring_notes_up_to_date()
        now_ms = self._clock()
        if not self._connected or self._state_is_due():
            self._send_state(now_ms)
        if not self._connected:
            overwrites = self._client.overwrites()
            with self._database.write() as connection:
                connection.execute("UPDATE influx_target SET overwrites = ?", (overwrites,))
            self._connected = True
        if not 0 < self._ask_ms - now_ms <= HOUR_MS:
            self._follow_retention(now_ms)
        more = False
        for source in _SOURCES:
            if batch := self._read(source):
                more |= self._send_from(batch)
        return more

    def _read(self, source: _Source) -> batches.Batch | None:
        with self._database.read() as connection:
            return source(connection, self._site)

    def _send_from(self, batch: batches.Batch) -> bool:
        """Send it, and a few more if it begins a backlog of new readings. True if more may be waiting."""
        sent: list[tuple[batches.Batch, dict[int, str]]] = []
        try:
            with ThreadPoolExecutor(1, "influxdb-reader") as reader:
                while True:
                    ahead = None  # it is read while InfluxDB works
                    if batch.more and batch.last_unsent_id and len(sent) + 1 < _BATCHES_IN_A_ROW:
                        source = partial(batches.new_readings, after_id=batch.last_unsent_id)
                        ahead = reader.submit(self._read, source)
                    points = b"\n".join(batch.parts).split(b"\n")
                    sent.append((batch, self._deliver(points, self._write_backlog) if batch.count else {}))
                    batch.parts.clear()
                    if not (ahead and (following := ahead.result())):
                        return any(one.more for one, _ in sent)
                    batch = following
        finally:
            if sent:
                with self._database.write() as connection:
                    for one, refused in sent:
                        batches.finish(connection, one, refused)

    def _bring_notes_up_to_date(self) -> None:
        with self._database.read() as connection:
            adopted = unsent.is_adopted(connection, self._site)  # an import may use another site file
            if adopted and not unsent.new_alarm_events(connection):
                return
        with self._database.write() as connection:
            unsent.adopt(connection, self._site)
            if unsent.new_alarm_events(connection):
                unsent.note_alarm_events(connection)
        self._connected &= adopted

    def _follow_retention(self, now_ms: int) -> None:
        """Tell staff of too short a retention, and retry refused points at start or when it changes."""
        settings, local_ms = self._site.settings.influxdb, kept_ms(self._site)
        assert settings and local_ms
        try:
            expires_ms, failed = expiry.retention_ms(self._client, settings), False
        except InfluxError as error:
            log.warning("cannot ask InfluxDB for its retention: %s", error)
            expires_ms, failed = self._expires_ms, True
        if not failed or self._ask_failed:  # one failure is not worth an alarm
            self._alarm_manager.set_fault(RETENTION_FAULT, expiry.problem(expires_ms, local_ms), now_ms)
        self._ask_ms, self._ask_failed = now_ms + (MINUTE_MS if failed else HOUR_MS), failed
        if not self._retried or expires_ms != self._expires_ms:
            if expires_ms and expires_ms != expiry.FOR_EVER_MS:
                log.warning(
                    "InfluxDB drops points after %s, pruned readings too", format_duration(expires_ms)
                )
            with self._database.write() as connection:
                unsent.note_retention(connection, expires_ms, now_ms)
                unsent.retry_refused(connection, now_ms - expires_ms if expires_ms else None)
        self._retried, self._expires_ms = True, expires_ms

    def _state_is_due(self) -> bool:
        return self._state_ms is None or abs(self._clock() - self._state_ms) >= _STATE_EVERY_MS

    def _send_state(self, now_ms: int) -> None:
        """These points describe the moment, so they are not kept for later."""
        with self._database.read() as connection:
            agents, backlog = list_agents(connection), unsent.backlog(connection)
        standing = dict(self._alarm_manager.standing)  # a copy, since other threads change it
        faults = sum(alarm.kind is Kind.SYSTEM for alarm in standing.values())
        active = sum(alarm.state is State.ACTIVE for alarm in standing.values())
        points = [
            lines.server_line(self._site, now_ms, backlog=backlog, faults=faults, unacknowledged=active)
        ]
        points += lines.agent_lines(self._site, agents, now_ms)
        for station in self._site.stations:
            points += lines.state_lines(self._site, self._status(station), standing, now_ms)
        self._deliver(points, self._write)
        self._state_ms = now_ms

    def _deliver(self, points: list[bytes], write: Callable[[bytes], None]) -> dict[int, str]:
        good = lines.server_line(self._site, self._clock())
        refused = deliver(write, points, good)
        if refused:
            self._refusal = (self._clock(), next(iter(refused.values())))
        return refused

    def _write_backlog(self, points: bytes) -> None:
        if self._state_is_due():  # the search for refused points can take many requests
            self._send_state(self._clock())
        self._write(points)

    def _write(self, points: bytes) -> None:
        if self._stopping.is_set():
            raise InfluxError("the server is stopping")
        self._client.write(points)
