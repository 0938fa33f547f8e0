"""What the pages show of the outlook."""

from itertools import pairwise
from sqlite3 import Connection
from statistics import fmean
from typing import NamedTuple

import numpy as np

from h2swatch.config.stations import Station
from h2swatch.models.outlook.hours import QUIET_H, outcomes
from h2swatch.models.outlook.model import HORIZONS_H, NOTICE_H, Declined, Model
from h2swatch.models.outlook.scores import NOTICE_CHANCE, Score, score
from h2swatch.services import Services
from h2swatch.store.history import SqliteHistory
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS

from . import store
from .hourly import basis_of, sensor_fault
from .issuing import next_training_ms
from .store import Forecast

_CURRENT_MS = 2 * HOUR_MS + 15 * MINUTE_MS  # from its hour's start, until the next is overdue
_RECORD_MS = 365 * DAY_MS
_BANDS = (0, 0.1, 0.2, 0.4, 0.6, 0.8, 1)


class Band(NamedTuple):
    """The forecasts from one chance up to another, and how often the level was then passed."""

    low: float
    high: float
    forecasts: int
    happened: float


class TrackRecord(NamedTuple):
    since_ms: int
    forecasts: int
    scores: dict[int, Score]  # by horizon
    bands: list[Band]


class StationOutlook(NamedTuple):
    station: Station
    forecast: Forecast | None
    why_none: str
    notice_until_ms: int | None
    model: Model | None
    next_training_ms: int | None
    mast: str | None
    record: TrackRecord | None


def for_public(services: Services) -> dict[str, Forecast | None]:
    """By station."""
    stations = (one for one in services.site.stations.values() if one.shows_outlook)
    return {str(one.id): _current(services, one)[0] for one in stations}


def for_staff(services: Services) -> list[StationOutlook]:
    stations = services.site.stations.values()
    return [_for_staff(services, one, one.outlook_ppb) for one in stations if one.outlook_ppb]


def _current(services: Services, station: Station) -> tuple[Forecast | None, str]:
    """The forecast that may be shown now, or else why none may."""
    now_ms, status = services.clock(), services.status(station.id).public
    gas = status.channels.get("h2s")
    if status.status == "alarm":
        return None, "The station is in alarm."
    if fault := sensor_fault(services, station.id):
        return None, f"{fault}."
    if not (gas and gas.measuring == "ok" and status.status == "ok"):
        return None, "The station is not measuring, or its readings are in doubt."
    with services.database.read() as connection:
        found = store.forecasts(connection, station.id, now_ms - _CURRENT_MS, now_ms - HOUR_MS)
    if not found or (forecast := found[-1]).level_ppb != station.outlook_ppb:
        return None, "The last hour has too few usable readings, or the server's log says what failed."
    if forecast.p_6h < NOTICE_CHANCE:
        history = SqliteHistory(services.database)
        since = history.buckets(station.id, "h2s", forecast.until_ms(0), now_ms + 1, MINUTE_MS)
        means = [one.mean for one in since if one.mean is not None]
        if max(gas.last.value or 0, fmean(means or [0])) > forecast.level_ppb:
            return None, "The gas has been over the level since the last forecast, which was low."
    return forecast, ""


def _for_staff(services: Services, station: Station, level_ppb: float) -> StationOutlook:
    now_ms, basis = services.clock(), basis_of(services, station.id, level_ppb)
    with services.database.read() as connection:
        trained = store.training(connection, station.id, basis)
        issued = store.forecasts(connection, station.id, now_ms - _RECORD_MS, now_ms)
        issued = issued[
            max((n + 1 for n, one in enumerate(issued) if one.level_ppb != level_ppb), default=0) :
        ]
        record = _track_record(connection, station.id, issued)
    forecast, why_none = _current(services, station)
    result = trained.result if trained else None
    if now_ms >= station.retired_ms(services.site.zone):
        why_none, trained = "The station is retired.", None
    elif isinstance(result, Declined):
        why_none = f"It declines to forecast, as {result.reason}."
    elif result is None:
        why_none = "It has not been trained yet. If that lasts over an hour, the server's log says why."
    until_ms = max((one.until_ms(NOTICE_H) for one in issued if one.notice), default=0)
    return StationOutlook(
        station,
        forecast,
        why_none,
        until_ms if until_ms > now_ms else None,
        result if isinstance(result, Model) else None,
        next_training_ms(trained) if trained else None,
        basis.mast,
        record,
    )


def _track_record(connection: Connection, station: str, issued: list[Forecast]) -> TrackRecord | None:
    """An onset while there was no forecast counts as missed."""
    if not issued:
        return None
    level_ppb, start_ms = issued[0].level_ppb, issued[0].time_ms - QUIET_H * HOUR_MS
    end_ms = issued[-1].time_ms + HOUR_MS
    means = store.means(connection, station, start_ms, end_ms)
    values = np.array([means.get(time_ms) for time_ms in range(start_ms, end_ms, HOUR_MS)], float)
    columns = np.full((4, len(values)), np.nan)
    for one in issued:
        columns[:, (one.time_ms - start_ms) // HOUR_MS] = one.p_6h, one.p_12h, one.usual_6h, one.usual_12h
    # Late data must not add a notice that never went, or take back one that did.
    sent = {NOTICE_H: [(one.time_ms - start_ms) // HOUR_MS for one in issued if one.notice]}
    scores = {
        horizon_h: score(values, level_ppb, chances, usual, horizon_h, QUIET_H, sent.get(horizon_h))
        for horizon_h, chances, usual in zip(HORIZONS_H, columns[:2], columns[2:], strict=True)
    }
    happened, bands = outcomes(values, level_ppb, NOTICE_H), []
    for low, high in pairwise(_BANDS):
        own = happened[(columns[1] >= low) & (columns[1] < high) & ~np.isnan(happened)]
        bands += [Band(low, high, len(own), float(own.mean()))] if len(own) else []
    return TrackRecord(issued[0].issued_ms, len(issued), scores, bands)
