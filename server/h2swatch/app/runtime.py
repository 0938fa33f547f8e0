"""The server's parts, wired together."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol, TypeVar

from h2swatch import feature_list
from h2swatch.access import audit
from h2swatch.alarms.engine import LimitEngine
from h2swatch.alarms.manager import AlarmManager
from h2swatch.alarms.status import StationStatus, station_status
from h2swatch.cli.reload_requests import Responder
from h2swatch.clock import Clock, system_clock
from h2swatch.config.restart_keys import hold_back
from h2swatch.config.site import BrokerSettings, Site, split_address
from h2swatch.config.versions import record as record_version
from h2swatch.editor import versions
from h2swatch.estimates.backlog import Backlog
from h2swatch.estimates.engine import EstimateEngine
from h2swatch.influx.forwarder import RETENTION_FAULT, WRITE_FAULT, Forwarder
from h2swatch.influx.history import open_history
from h2swatch.influx.unsent import adopt, record_unsent
from h2swatch.ingest import renames
from h2swatch.ingest.broker import Device, EmbeddedBroker
from h2swatch.ingest.devices import list_devices
from h2swatch.ingest.inputs import with_mapped_topics
from h2swatch.ingest.link import Link
from h2swatch.ingest.pipeline import Pipeline
from h2swatch.notify.notifier import Notifier
from h2swatch.services import Reloaded
from h2swatch.site import build_site, parse_site, read_site_file
from h2swatch.store.checkpoints import Checkpoints
from h2swatch.store.database import Database
from h2swatch.store.history import History
from h2swatch.store.server_lock import only_server
from h2swatch.watch.retention import Retention
from h2swatch.watch.watcher import Watcher
from h2swatch_core.errors import InputError, naming

log = logging.getLogger(__name__)

_SETTINGS_FAULT = "settings"
_NATS_IN_FLIGHT = 1024  # its max_ack_pending
_RELOAD_S = 20  # to wait for the ingest thread, which does not turn while the disk is full


@dataclass
class Runtime:
    """The running server. Features see it as `Services`."""

    site: Site
    clock: Clock
    database: Database
    alarm_manager: AlarmManager
    limit_engine: LimitEngine
    history: History
    link: Link
    pipeline: Pipeline
    broker: EmbeddedBroker | None
    notifier: Notifier
    estimates: EstimateEngine
    forwarder: Forwarder | None = None
    _devices: list[Device] = field(default_factory=list)
    started_ms: int = 0
    needs_restart: tuple[str, ...] = ()
    _workers: ExitStack = field(default_factory=ExitStack)  # those that are made again for new settings
    _reloading: threading.Lock = field(default_factory=threading.Lock)

    @property
    def site_file(self) -> Path | None:
        return self.site.file

    def status(self, station_id: str) -> StationStatus:
        parts = self.site, self.limit_engine, self.alarm_manager
        return station_status(*parts, station_id, self.clock(), self.problem())

    def problem(self) -> str | None:
        """Why the server is not subscribed and storing, if it is not."""
        if not self.pipeline.running:
            return "ingest has stopped"
        if not self.notifier.running:
            return "the sending of messages has stopped"
        if not self.link.subscribed:
            return self.link.problem or "not yet subscribed to the broker"
        return self.pipeline.problem

    def follow_devices(self, _now_ms: int = 0) -> None:
        """Take up what `h2swatch device` has changed."""
        with self.database.read() as connection:
            devices = with_mapped_topics(list_devices(connection), self.site)
        if devices != self._devices:
            self.pipeline.decoder.rights = {device.id: frozenset(device.stations) for device in devices}
            if self.broker:
                self.broker.set_devices(devices)
            self._devices = devices

    def reload(self, author: str) -> Reloaded:
        with self._reloading:
            before = self.site
            if before.file is None:
                raise InputError("this server was not started from a site file")
            site = parse_site(read_site_file(before.file), before.file, strict=True)
            settings, held = hold_back(site.settings, before.settings)
            with naming(before.file):
                site = build_site(settings, before.file, site.content) if held else site
                broker = site.settings.broker
                if self.broker and broker and broker.cert_file:
                    self.broker.set_certificate(broker.cert_file, broker.key_file)
            try:
                self._apply(site, author)
            except Exception:
                self._workers.close()
                if self.site is before:
                    self.start_workers()
                else:  # a worker could not start, as when its port is taken
                    self._apply(before, author)
                raise
            self.needs_restart = held
            versions.keep(self, author)
            self.alarm_manager.set_fault(_SETTINGS_FAULT, None, self.clock())
            log.info("%s is in force%s", before.file, f", but for {', '.join(held)}" if held else "")
            return Reloaded(held)

    def reload_on_signal(self) -> None:
        """Whoever sent the signal gets no answer, so staff are told if the file was not applied."""
        try:
            self.reload("SIGHUP")
        except Exception as error:
            expected = isinstance(error, InputError)
            log.error("the site file was not applied: %s", error, exc_info=not expected)
            problem = "The changed site file was not applied, and the old settings stand"
            with suppress(sqlite3.Error):
                self.alarm_manager.set_fault(
                    _SETTINGS_FAULT, f"{problem}. `h2swatch reload` says why", self.clock()
                )

    def _apply(self, site: Site, author: str) -> None:
        history = open_history(site, self.database)
        self._workers.close()
        try:
            self.pipeline.between_messages(partial(self._reconfigure, site, history, author), _RELOAD_S)
        except (TimeoutError, sqlite3.OperationalError):
            problem = self.problem() or "the database cannot be written"
            raise InputError(f"the settings were not applied: {problem}") from None
        self.start_workers()

    def _reconfigure(self, site: Site, history: History, author: str) -> None:
        """One transaction, so that each reading is judged wholly by the old settings or by the new."""
        now_ms = self.clock()
        with self.database.write() as connection:
            self.database.after_rollback(partial(self._show, self.site, self.history))
            if renames.carry_over(site, self.database, now_ms, author):
                self.alarm_manager.stations_renamed()
            audit.record(connection, now_ms, author, "settings.reloaded", site.id)
            audit.record_limits(connection, site, now_ms, author)
            record_version(connection, site, now_ms, author)  # before the engine, which knows no author
            adopt(connection, site)
            for part in (self.notifier, self.limit_engine, self.estimates):
                part.reconfigure(site, now_ms)
            self._show(site, history)
        self.follow_devices()  # the broker's rights depend on the mapped topics

    def _show(self, site: Site, history: History) -> None:
        self.site, self.history = site, history
        self.pipeline.reconfigure(site)
        self._run_each_second()  # the features' tasks hold the old settings

    def _run_each_second(self, *tasks: Callable[[int], None]) -> None:
        self.pipeline.periodic_tasks = [self.follow_devices, *tasks]

    def start_workers(self) -> None:
        """Start what depends on the settings and keeps no state of its own."""
        site, features = self.site, feature_list.modules("service")
        self._run_each_second(*_given(features, "periodic_tasks", self))
        self.forwarder = None
        if site.settings.influxdb:
            forwarder = Forwarder(site, self.database, self.alarm_manager, self.status, self.clock)
            self.forwarder = _start(self._workers, forwarder)
        else:
            for subject in (WRITE_FAULT, RETENTION_FAULT):
                self.alarm_manager.set_fault(subject, None, self.clock())
        _start(self._workers, Retention(site, self.database, self.clock))
        for worker in _given(features, "workers", self):
            _start(self._workers, worker)

    def stop_workers(self) -> None:
        with self._reloading:
            self._workers.close()


def _given(modules: Iterable[ModuleType], name: str, runtime: Runtime) -> list[Any]:
    return [one for module in modules if hasattr(module, name) for one in getattr(module, name)(runtime)]


@contextmanager
def running(site: Site, clock: Clock = system_clock) -> Iterator[Runtime]:
    """Start everything but the web server, and stop it again in the reverse order."""
    with ExitStack() as stack:
        database = stack.enter_context(closing(Database(site.data_dir)))
        stack.enter_context(only_server(site.data_dir))
        renames.carry_over(site, database, clock(), "site file")
        alarm_manager = AlarmManager(database)
        audit.follow(site, database, alarm_manager, clock())
        limit_engine = LimitEngine(site, database, alarm_manager, clock())
        notifier = Notifier(site, database, alarm_manager, limit_engine, clock)
        record_unsent(site, database, limit_engine)
        Backlog(site, clock()).follow(limit_engine)
        estimates = EstimateEngine(site, database, limit_engine, alarm_manager, clock)
        history = open_history(site, database)

        broker = None
        if site.settings.mqtt:
            link = Link(site.settings.mqtt, site_id=site.id, client_id=f"h2swatch-{site.id}", clock=clock)
        else:
            broker = _start(stack, _embedded_broker(site, database))
            link = Link(
                broker.settings,
                site_id=site.id,
                client_id=broker.client_id,
                clock=clock,
                in_flight=_NATS_IN_FLIGHT,
            )
        pipeline = Pipeline(site, database, limit_engine, link, clock)
        runtime = Runtime(
            site,
            clock,
            database,
            alarm_manager,
            limit_engine,
            history,
            link,
            pipeline,
            broker,
            notifier,
            estimates,
            started_ms=clock(),
        )

        limit_engine.start(clock())
        _start(stack, Checkpoints(database))
        _start(stack, notifier)
        _start(stack, link)
        runtime.follow_devices()
        _start(stack, pipeline)
        _start(stack, estimates)
        stack.callback(runtime.stop_workers)
        runtime.start_workers()
        for worker in _given(feature_list.modules("service"), "lasting_workers", runtime):
            _start(stack, worker)
        _start(stack, Watcher(runtime))
        versions.keep(runtime, "site file")
        _start(stack, Responder(runtime))
        alarm_manager.set_fault(_SETTINGS_FAULT, None, clock())
        yield runtime


class _Part(Protocol):
    def start(self) -> None: ...
    def stop(self) -> None: ...


P = TypeVar("P", bound=_Part)


def _start(stack: ExitStack, part: P) -> P:
    part.start()
    stack.callback(part.stop)
    return part


def _embedded_broker(site: Site, database: Database) -> EmbeddedBroker:
    with database.read() as connection:
        devices = with_mapped_topics(list_devices(connection), site)
    settings = site.settings.broker or BrokerSettings()
    host, port = split_address(settings.listen)
    return EmbeddedBroker(
        site_id=site.id,
        directory=site.data_dir / "broker",
        host=host,
        port=port,
        devices=devices,
        cert_file=settings.cert_file,
        key_file=settings.key_file,
    )
