"""Runs the estimators: claim a span, compute it from a snapshot, and store the results as readings."""

import logging
import threading
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.metadata import version
from sqlite3 import Connection

from h2swatch.alarms.alarm import Kind
from h2swatch.alarms.engine import LimitEngine
from h2swatch.alarms.manager import AlarmManager
from h2swatch.clock import Clock
from h2swatch.config.dated import Dated, clipped, overlaid
from h2swatch.config.site import Site
from h2swatch.estimator import Estimator, feeders
from h2swatch.store import pruned
from h2swatch.store.channels import channel_id, runs
from h2swatch.store.database import Database
from h2swatch.worker import Worker
from h2swatch_core.times import MINUTE_MS, SECOND_MS

from . import backlog
from .eras import Eras, ever_written, station_of

log = logging.getLogger(__name__)

GRACE_MS = 5 * SECOND_MS  # for a step's last readings to arrive
_RETRY_MS = MINUTE_MS
_FAULT = "estimate:"
_IDLE_S = 1.0
_PAUSE_S = 0.005  # between two chunks, for live readings


class EstimateEngine(Worker):
    """A `Backlog` must already follow `limit_engine`. With no `alarm_manager`, a failure is raised."""

    def __init__(
        self,
        site: Site,
        database: Database,
        limit_engine: LimitEngine,
        alarm_manager: AlarmManager | None,
        clock: Clock,
    ) -> None:
        self._estimators = site.estimators
        self._database, self._limit_engine = database, limit_engine
        self._alarm_manager, self._clock = alarm_manager, clock
        self._backlog = backlog.Backlog(site, clock())
        self._software = version("h2swatch")
        self._failed_ms: dict[str, int] = {}
        self._eras: Eras = {}
        self._turn = threading.Lock()
        super().__init__("estimates")
        self.reconfigure(site, clock())

    def reconfigure(self, site: Site, now_ms: int) -> None:
        """Call it after the limit engine's. A chunk that is being computed meanwhile is computed again."""
        with self._database.write() as connection:
            self._database.after_rollback(partial(setattr, self, "_estimators", self._estimators))
            self._estimators, self._failed_ms = site.estimators, {}
            self._eras = self._backlog.eras(connection, self._limit_engine)
            self._backlog.register(connection, self._estimators, now_ms)
            if manager := self._alarm_manager:
                in_use = {_FAULT + estimator.id for estimator in self._estimators}
                for kind, _, subject in list(manager.standing):
                    if kind is Kind.SYSTEM and subject.startswith(_FAULT) and subject not in in_use:
                        manager.set_fault(subject, None, now_ms)

    def run_due(self, now_ms: int) -> None:
        """Compute all that is due, before returning."""
        while self.run_some(now_ms):
            pass

    def _run(self) -> None:
        busy = False
        while not self._stopping.wait(_PAUSE_S if busy else _IDLE_S):
            try:
                busy = self.run_some(self._clock())
            except Exception:
                busy = False
                log.exception("cannot record an estimator's fault")

    def run_some(self, now_ms: int, *, queued_only: bool = False) -> bool:
        """A chunk of each, so that one's long history holds up no other's present. False if none had any.

        With `queued_only`, the steps that have ended since a server last ran are left for the next.
        """
        busy = False
        with self._turn:
            present = {estimator.id for estimator in self._estimators}
            former = [
                timeline[-1].value for id_, timeline in self._eras.items() if timeline and id_ not in present
            ]
            for estimator in (*self._estimators, *former):
                failed_ms = self._failed_ms.get(estimator.id)
                if failed_ms is not None and 0 <= now_ms - failed_ms < _RETRY_MS:
                    continue
                try:
                    busy |= self._chunk(
                        estimator,
                        now_ms - GRACE_MS if estimator.id in present and not queued_only else 0,
                        now_ms,
                    )
                except Exception as error:
                    if self._alarm_manager is None:
                        raise
                    log.exception("computing %s failed", estimator.id)
                    self._failed_ms[estimator.id] = now_ms
                    problem = f"Cannot compute {estimator.title}: {str(error)[:200] or type(error).__name__}"
                    self._alarm_manager.set_fault(_FAULT + estimator.id, problem, now_ms)
        return busy

    def _chunk(self, estimator: Estimator, until_ms: int, now_ms: int) -> bool:
        with self._database.read() as connection:
            if not self._backlog.has_work(connection, estimator, until_ms):
                return False
        with self._database.write() as connection:
            span = self._backlog.claim(connection, estimator, until_ms)
            timeline = self._timeline(connection, estimator, span)
            recalculated = self._limit_engine.settings_history().recalculated(station_of(estimator))
        results = []
        with self._database.read() as connection:
            if span is None or self._awaits_feeder(connection, estimator, span):
                return False
            for start_ms, end_ms, then in timeline:
                steps_ms = self._backlog.steps(then, span._replace(start_ms=start_ms, end_ms=end_ms))
                if times_ms := _open_steps(connection, then, steps_ms, recalculated):
                    results.append((then, times_ms, then.compute(connection, times_ms)))
        with self._database.write() as connection:
            if self._timeline(connection, estimator, span) != timeline:
                return True
            for then, times_ms, computed in results:
                with backlog.quietly(connection, span.quiet):
                    if any(one.start_ms <= times_ms[-1] and times_ms[0] < one.end_ms for one in recalculated):
                        self._remove_superseded(connection, then, times_ms, now_ms)
                    self._limit_engine.revise(computed.readings, now_ms, suppress_alarms=span.quiet)
                self._keep(connection, then, computed.records, now_ms)
            backlog.done(connection, span)
            if self._alarm_manager:
                self._alarm_manager.set_fault(_FAULT + estimator.id, None, now_ms)
        self._failed_ms.pop(estimator.id, None)
        return True

    def _remove_superseded(
        self, connection: Connection, estimator: Estimator, times_ms: Sequence[int], now_ms: int
    ) -> None:
        """Remove what only the earlier settings gave at these times: other steps, or other channels."""
        step_ms, history = estimator.step_ms, self._limit_engine.settings_history()
        for key in ever_written(connection, history, self._limit_engine.site, estimator):
            if estimator.writes.get(key, step_ms) != step_ms:  # its readings are not stamped by the step
                continue
            for first_ms, last_ms in runs(times_ms, step_ms):
                if key not in estimator.writes:
                    self._limit_engine.remove_computed(*key, first_ms, last_ms + step_ms, now_ms)
                    continue
                for (at_ms,) in connection.execute(
                    "SELECT DISTINCT time_ms - (time_ms - ?3) % ?5 FROM readings "
                    "WHERE channel = (SELECT id FROM channels WHERE station = ?1 AND quantity = ?2) "
                    "AND time_ms >= ?3 AND time_ms < ?4 AND (time_ms - ?3) % ?5",
                    (*key, first_ms, last_ms + step_ms, step_ms),
                ).fetchall():
                    self._limit_engine.remove_computed(*key, at_ms + 1, at_ms + step_ms, now_ms)

    def _timeline(
        self, connection: Connection, estimator: Estimator, span: backlog.Span | None
    ) -> list[Dated[Estimator]]:
        self._eras = self._backlog.eras(connection, self._limit_engine)
        return clipped(self._eras.get(estimator.id, ()), span.start_ms, span.end_ms) if span else []

    def _awaits_feeder(self, connection: Connection, estimator: Estimator, span: backlog.Span) -> bool:
        for feeder in feeders(estimator, self._estimators):
            reach_ms = max(ms for key, ms in estimator.reads.items() if key in feeder.writes)
            start_ms = span.start_ms + estimator.step_ms - reach_ms
            if feeder.id not in self._failed_ms and backlog.waiting(
                connection, feeder, start_ms, span.end_ms
            ):
                return True
        return False

    def _keep(
        self, connection: Connection, estimator: Estimator, records: Mapping[int, bytes], now_ms: int
    ) -> None:
        if not records:
            return
        shared = (self._software, estimator.definition)
        connection.execute(
            "INSERT OR IGNORE INTO estimate_definitions (software, body) VALUES (?, ?)", shared
        )
        (definition,) = connection.execute(
            "SELECT id FROM estimate_definitions WHERE software = ? AND body = ?", shared
        ).fetchone()
        stored = {
            time_ms: (number, rest)
            for time_ms, number, *rest in connection.execute(
                "SELECT time_ms, max(version), definition, body FROM estimate_records "
                "WHERE estimator = ? AND time_ms BETWEEN ? AND ? GROUP BY time_ms",
                (estimator.id, min(records), max(records)),
            )
        }
        rows = []
        for time_ms, body in records.items():
            number, before = stored.get(time_ms, (0, None))
            if before != [definition, body]:
                rows.append((estimator.id, time_ms, number + 1, definition, now_ms, body))
        connection.executemany(
            "INSERT INTO estimate_records (estimator, time_ms, version, definition, made_ms, "
            "body) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            rows,
        )


def _open_steps(
    connection: Connection, estimator: Estimator, times_ms: Sequence[int], recalculated: Sequence[Dated[Site]]
) -> list[int]:
    """All but the steps whose value stands: undated settings gave it, or its inputs are pruned."""
    if not times_ms:
        return []
    step_ms = estimator.step_ms
    changed_ms, earlier_step_ms = connection.execute(
        "SELECT undated_to_ms, earlier_step_ms FROM estimators WHERE id = ?", (estimator.id,)
    ).fetchone()
    undated = [Dated(0, changed_ms, True)]
    for start_ms, end_ms, _ in recalculated:
        undated = overlaid(undated, start_ms - step_ms + 1, end_ms - step_ms + 1, None)
    closed = [(one.start_ms, one.end_ms) for one in undated]
    for key, reach_ms in estimator.reads.items():
        for from_ms, to_ms in pruned.spans(connection, channel_id(connection, *key)):
            closed.append((from_ms - step_ms + 1, to_ms + reach_ms - step_ms))
    valued_ms = [
        time_ms
        for (time_ms,) in connection.execute(
            "SELECT time_ms FROM readings WHERE value IS NOT NULL AND time_ms > ? AND time_ms < ? AND "
            "channel = (SELECT id FROM channels WHERE station = ? AND quantity = ?) ORDER BY time_ms",
            (
                times_ms[0] - max(step_ms, earlier_step_ms),
                times_ms[-1] + step_ms,
                *next(iter(estimator.writes)),
            ),
        )
    ]

    def stands(time_ms: int) -> bool:
        if not any(start_ms <= time_ms < end_ms for start_ms, end_ms in closed):
            return False
        back_ms = earlier_step_ms if time_ms < changed_ms else step_ms
        return bisect_right(valued_ms, time_ms - back_ms) < bisect_right(valued_ms, time_ms + step_ms - 1)

    return [time_ms for time_ms in times_ms if not stands(time_ms)]
