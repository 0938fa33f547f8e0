"""A station's hours from its stored history, wherever that is kept."""

from collections.abc import Callable, Iterator

import numpy as np

from h2swatch.alarms.alarm import Kind
from h2swatch.alarms.diagnostics import BLINDING
from h2swatch.alarms.wind import wind_stations
from h2swatch.config.dated import Dated
from h2swatch.models.outlook.hours import Hours, joined, make_hours
from h2swatch.models.wind import Series
from h2swatch.reporting.record import Record
from h2swatch.services import Services
from h2swatch.store.history import Bucket
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS

from . import store

_PIECE_MS = 10 * DAY_MS


def basis_of(services: Services, station: str, level_ppb: float) -> store.Basis:
    with services.database.read() as connection:
        record = Record(connection, services.site)
        ids = (str(one.id) for one in wind_stations(services.site, station))
        mast = next((id_ for id_ in ids if "wind_direction" in record.quantities(id_)), None)
        return store.Basis(level_ppb, mast, store.corrections(connection, station, mast))


def sensor_fault(services: Services, station: str) -> str:
    """Why H2S readings that look usable cannot be trusted now, as when the sensor is frozen."""
    standing = services.alarm_manager.standing
    found = (standing.get((Kind.DIAGNOSTIC, station, f"{cause}:h2s")) for cause in BLINDING)
    return next((alarm.detail for alarm in found if alarm), "")


def read_hours(
    services: Services, station: str, mast: str | None, span: tuple[int, int], between: Callable[[], None]
) -> Hours:
    """Years may take minutes, so `between` is called often, and may raise to give up."""
    channels = (station, "h2s"), (mast or "", "wind_speed"), (mast or "", "wind_direction")
    with services.database.read() as connection:
        record = Record(connection, services.site)
        paces = {channel: _paces(record, *channel, span) for channel in channels}
    parts = []
    for start_ms in range(*span, _PIECE_MS):  # years of minutes would not fit in memory
        between()
        piece = start_ms, min(start_ms + _PIECE_MS, span[1])
        parts.append(make_hours(*piece, *(_read(services, *one, paces[one], piece) for one in channels)))
    return joined(parts)


def _paces(record: Record, station: str, quantity: str, span: tuple[int, int]) -> list[Dated[int]]:
    first_ms, last_ms = record.extent(station, quantity)
    span = max(span[0], first_ms - HOUR_MS), min(span[1], last_ms + HOUR_MS)
    return record.intervals(station, quantity, span) if station and span[0] < span[1] else []


def _read(
    services: Services, station: str, quantity: str, paces: list[Dated[int]], piece: tuple[int, int]
) -> Iterator[Series]:
    """Fast channels are read by the minute, from summaries that outlast the retention of readings."""
    value_of = _direction_deg if quantity == "wind_direction" else lambda bucket: bucket.mean
    for from_ms, to_ms, interval_ms in paces:
        if (start_ms := max(from_ms, piece[0])) < (end_ms := min(to_ms, piece[1])):
            buckets = services.history.buckets(station, quantity, start_ms, end_ms, MINUTE_MS)
            yield Series(
                np.array([bucket.time_ms for bucket in buckets], np.int64),
                np.array([value_of(bucket) for bucket in buckets], float),
                max(interval_ms, MINUTE_MS),
            )


def _direction_deg(bucket: Bucket) -> float | None:
    """The mean of 350 and 10 degrees is not south: a minute that spans north lies between its extremes."""
    if bucket.low is None or bucket.high is None or bucket.high - bucket.low <= 180:
        return bucket.mean
    return (bucket.low + bucket.high + 360) / 2 % 360
