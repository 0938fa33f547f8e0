"""Trains each station's outlook on schedule, and issues its forecast after each hour.

It is no Estimator, since late data makes those compute again, and a forecast must stay as it was issued.
An hour that was missed gets none. A failure is logged and raises no alarm: the pages then show no outlook.
"""

import logging
import math
import sqlite3

from h2swatch.config.outlook import CHANNELS
from h2swatch.config.stations import Station
from h2swatch.models.outlook.hours import Hours, hour_start_ms
from h2swatch.models.outlook.model import NOTICE_H, RETRAIN_H, TRAINING_H, Declined, Model, train
from h2swatch.models.outlook.predictors import REACH_H
from h2swatch.models.outlook.scores import calls_for_notice
from h2swatch.services import Services
from h2swatch.store.history import HistoryUnavailable
from h2swatch.worker import Worker
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, standard_offset_ms

from . import store
from .hourly import basis_of, read_hours, sensor_fault
from .notices import send_notices
from .store import Basis, Forecast, Training

log = logging.getLogger(__name__)

_GRACE_MS = MINUTE_MS  # for an hour's last readings to arrive
_RETRY_MS = 15 * MINUTE_MS  # after a training has failed
_PAUSE_MS = 5 * MINUTE_MS  # after any other failure
_POLL_S = 30


class _Stopping(Exception):
    pass


def next_training_ms(trained: Training) -> int:
    """One that declined tries daily, so that imported history is soon used."""
    return trained.until_ms + (DAY_MS if isinstance(trained.result, Declined) else RETRAIN_H * HOUR_MS)


class Issuer(Worker):
    def __init__(self, services: Services) -> None:
        super().__init__("outlook")
        self._services = services
        self._tried_ms: dict[str, int] = {}  # each station's last try at training
        self._failed_ms: dict[str, int] = {}

    def _run(self) -> None:
        wait_s = 5
        while not self._stopping.wait(wait_s):
            wait_s = _POLL_S
            self.run_due(self._services.clock())

    def run_due(self, now_ms: int) -> None:
        site = self._services.site
        hour_ms = hour_start_ms(now_ms - _GRACE_MS, standard_offset_ms(site.zone, now_ms)) - HOUR_MS
        for station in site.stations.values():
            paused = abs(now_ms - self._failed_ms.get(station.id, 0)) < _PAUSE_MS
            if paused or not (level_ppb := station.outlook_ppb) or now_ms >= station.retired_ms(site.zone):
                continue
            try:
                basis = basis_of(self._services, station.id, level_ppb)
                if isinstance(model := self._model(station, basis, hour_ms), Model):
                    self._issue(station, basis, model, hour_ms)
            except _Stopping:
                return
            except Exception as error:
                self._failed_ms[station.id] = now_ms
                unexpected = not isinstance(error, HistoryUnavailable | sqlite3.OperationalError)
                log.error("the odour outlook of %s failed: %s", station.id, error, exc_info=unexpected)

    def _check_running(self) -> None:
        if self._stopping.is_set():
            raise _Stopping

    def _hours(self, station: Station, mast: str | None, start_ms: int, end_ms: int) -> Hours:
        return read_hours(self._services, station.id, mast, (start_ms, end_ms), self._check_running)

    def _model(self, station: Station, basis: Basis, hour_ms: int) -> Model | Declined | None:
        """The one for this hour, trained on the hours before it."""
        with self._services.database.read() as connection:
            trained = store.training(connection, station.id, basis)
        if trained and trained.until_ms > hour_ms:  # the clock was set back
            trained = None
        now_ms, tried_ms = self._services.clock(), self._tried_ms.get(station.id)
        # After a start or a reload, one that declined tries at once: history may have been imported.
        fresh = trained and tried_ms is None and isinstance(trained.result, Declined)
        if trained and hour_ms < next_training_ms(trained) and not fresh:
            return trained.result
        if tried_ms is None or abs(now_ms - tried_ms) >= _RETRY_MS:
            self._tried_ms[station.id] = now_ms
            try:
                past = self._hours(station, basis.mast, hour_ms - TRAINING_H * HOUR_MS, hour_ms)
            except HistoryUnavailable as error:  # the last model serves until the history is back
                log.warning("the odour outlook of %s cannot be trained: %s", station.id, error)
            else:
                trained = Training(hour_ms, train(past, basis.level_ppb))
                with self._services.database.write() as connection:
                    store.keep_training(connection, station.id, basis, trained)
        return trained.result if trained else None

    def _issue(self, station: Station, basis: Basis, model: Model, hour_ms: int) -> None:
        services, end_ms = self._services, hour_ms + HOUR_MS
        with services.database.read() as connection:
            earlier = store.forecasts(connection, station.id, end_ms - NOTICE_H * HOUR_MS, end_ms)
        if (earlier and earlier[-1].time_ms == hour_ms) or sensor_fault(services, station.id):
            return
        if math.isnan(self._hours(station, None, hour_ms, end_ms).values[0]):
            return  # its readings may yet come
        hours = self._hours(station, basis.mast, hour_ms - REACH_H * HOUR_MS, end_ms)
        chances, now_ms = model.chances(hours), services.clock()
        called_for = calls_for_notice(hours.values, model.level, chances[-1])[-1]
        in_force = any(one.notice and one.level_ppb == model.level for one in earlier)
        newest = chances[:, -1].tolist()
        usual = model.usual_chances(hours)[:, -1].tolist()
        forecast = Forecast._make(
            (hour_ms, now_ms, model.level, *newest, *usual, bool(called_for) and not in_force)
        )
        flags = int(Flag.COMPUTED | Flag.MODELLED)
        readings = [
            Reading(str(station.id), name, hour_ms, round(100 * chance, 2), flags)
            for name, chance in zip(CHANNELS, newest, strict=True)
        ]
        with services.database.write() as connection:
            store.add_forecast(connection, station.id, forecast)
            store.keep_means(connection, station.id, self._unexpired(hours))
            services.limit_engine.accept(readings, now_ms, suppress_alarms=True)
        if forecast.notice:
            send_notices(services, station, forecast)

    def _unexpired(self, hours: Hours) -> Hours:
        """A mean whose readings the retention has removed must stay in the track record."""
        kept_ms = self._services.site.settings.storage.retention
        return hours.part(len(hours) - max(1, kept_ms // HOUR_MS - 2), len(hours)) if kept_ms else hours
