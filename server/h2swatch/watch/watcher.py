"""Raises system alarms for the broker, the disk and ingest, and sends the heartbeat while all is well."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from h2swatch.alarms.alarm import Kind
from h2swatch.config.watch import WatchSettings
from h2swatch.ingest.devices import list_agents
from h2swatch_core.times import MINUTE_MS, SECOND_MS

from .emergency import Emergency
from .reserve import Reserve

if TYPE_CHECKING:
    from h2swatch.services import ServerParts

log = logging.getLogger(__name__)

_BROKER_GRACE_MS = 30 * SECOND_MS  # a restart of the broker loses nothing, and should wake nobody
_DROPS_SHOWN_MS = 15 * MINUTE_MS
_STUCK_S = 120
_HEARTBEAT_TRIES = 3
_FULL_BYTES = 2 << 20
_RETRY_S = 5  # for ingest to try again, before its last failure counts as a new one


class Watcher:
    """Checks the server each second, on threads of its own so that it outlives the part that fails."""

    def __init__(self, services: "ServerParts") -> None:
        self._services = services
        self._reserve = Reserve(services.site.data_dir)
        self._subscribed_ms = services.clock()
        self._drops: dict[str, tuple[int, int]] = {}  # by agent: its count, and when that last rose
        self._emergency: Emergency | None = None
        self._failed_beats = 0
        self._retry_until_s = 0.0
        self._stopping = threading.Event()
        self._beat_at_s = float("-inf")
        self._threads = [self._repeat(self._look), self._repeat(self._beat)]

    @property
    def _settings(self) -> WatchSettings:
        return self._services.site.settings.watch

    def start(self) -> None:
        self._reserve.take()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._stand_by(False)
        self._reserve.release()

    def _repeat(self, job: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            while not self._stopping.wait(1):
                try:
                    job()
                except Exception:
                    log.exception("the watcher failed")

        return threading.Thread(target=run, name="watch", daemon=True)

    def _look(self) -> None:
        services, now_ms = self._services, self._services.clock()
        storage = self._storage()
        self._stand_by(bool(storage))
        problems = {
            "storage": storage,
            "disk": self._disk(),
            "broker": self._broker(now_ms),
            "ingest": self._ingest(),
            "heartbeat": "The heartbeat cannot be sent" if self._failed_beats >= _HEARTBEAT_TRIES else None,
            **self._spools(now_ms),
        }
        for subject, problem in problems.items():
            if bool(problem) != ((Kind.SYSTEM, "", subject) in services.alarm_manager.standing):
                try:
                    services.alarm_manager.set_fault(subject, problem, now_ms)
                except sqlite3.OperationalError as error:
                    log.error("cannot record the fault %r: %s", problem or subject, error)
                    services.pipeline.problem = services.pipeline.problem or f"cannot write: {error}"
                    if self._emergency and problem:
                        self._emergency.tell_of_fault(subject, problem, now_ms)

    def _stand_by(self, needed: bool) -> None:
        if needed and not self._emergency:
            self._emergency = Emergency(self._services)
            self._emergency.start()
        elif self._emergency and not needed:
            self._emergency.stop()
            self._emergency = None

    def _storage(self) -> str | None:
        pipeline, reserve = self._services.pipeline, self._reserve
        # The broker may be the first to run out of room, and then nothing arrives to fail on.
        full = reserve.free_bytes() < _FULL_BYTES
        failing = pipeline.problem and time.monotonic() > self._retry_until_s
        if reserve.held and (full or failing):
            pipeline.paused = True  # or readings would use up the room meant for the alarm
            reserve.release()
        elif not reserve.held:
            reserve.take()
            if reserve.held and pipeline.paused:
                pipeline.paused, self._retry_until_s = False, time.monotonic() + _RETRY_S
        if pipeline.paused or full:
            pipeline.problem = pipeline.problem or "the disk is full"
        return pipeline.problem and (
            f"Readings are not being stored: {pipeline.problem}. "
            "Free some space. Meanwhile staff are still notified of gas, but neighbours are not"
        )

    def _disk(self) -> str | None:
        free_mb = self._reserve.free_bytes() // 10**6
        standing = (Kind.SYSTEM, "", "disk") in self._services.alarm_manager.standing
        low = free_mb < self._settings.min_free_disk_mb * (1.2 if standing else 1)
        return f"The server's disk has {free_mb} MB free" if low else None

    def _broker(self, now_ms: int) -> str | None:
        link = self._services.link
        if link.subscribed:
            self._subscribed_ms = now_ms
            return None
        standing = (Kind.SYSTEM, "", "broker") in self._services.alarm_manager.standing
        if standing or now_ms - self._subscribed_ms >= _BROKER_GRACE_MS:
            return f"No readings can arrive. {link.problem or 'The MQTT broker does not answer'}"
        return None

    def _ingest(self) -> str | None:
        pipeline = self._services.pipeline
        stuck = not pipeline.problem and time.monotonic() - pipeline.turned_at > _STUCK_S
        return "Ingest has stopped: restart the server" if stuck or not pipeline.running else None

    def _spools(self, now_ms: int) -> dict[str, str | None]:
        with self._services.database.read() as connection:
            agents = list_agents(connection)
        # An agent that has been removed is not listed, and its alarm must still end.
        active = (key[2] for key in [*self._services.alarm_manager.standing] if key[0] is Kind.SYSTEM)
        problems: dict[str, str | None] = {
            subject: None for subject in active if subject.startswith("spool:")
        }
        for agent, _, status in agents:
            count, rose_ms = self._drops.get(agent, (status.spool_dropped, 0))
            rose_ms = now_ms if status.spool_dropped > count else rose_ms
            self._drops[agent] = status.spool_dropped, rose_ms
            text = f"Agent {agent} has dropped {status.spool_dropped:,} readings from its full spool"
            problems[f"spool:{agent}"] = text if now_ms - rose_ms < _DROPS_SHOWN_MS else None
        return problems

    def _beat(self) -> None:
        if not self._settings.heartbeat_url:
            self._failed_beats = 0
            return
        if time.monotonic() - self._beat_at_s < self._settings.heartbeat_every / 1000:
            return
        self._beat_at_s = time.monotonic()
        import httpx

        # Silence is the signal: with a failing channel, the dead-man service may be the only way to be heard.
        deaf = any(
            key[0] is Kind.SYSTEM and key[2].startswith("channel:")
            for key in [*self._services.alarm_manager.standing]
        )
        if deaf or self._services.problem() or self._ingest():
            return
        try:
            sent = httpx.get(self._settings.heartbeat_url or "", timeout=5).is_success
        except (httpx.HTTPError, httpx.InvalidURL):
            sent = False
        self._failed_beats = 0 if sent else self._failed_beats + 1
