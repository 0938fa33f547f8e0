"""A station's hours from its stored history, wherever that is kept."""

from collections.abc import Callable

import numpy as np

from h2swatch.alarms.wind import wind_stations
from h2swatch.models.outlook.hours import Hours, make_hours
from h2swatch.models.wind import Series
from h2swatch.reporting.record import Record
from h2swatch.services import Services
from h2swatch.store.history import Bucket
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS

_PIECE_MS = 10 * DAY_MS


def wind_station(services: Services, station: str) -> str | None:
    with services.database.read() as connection:
        record = Record(connection, services.site)
        ids = (str(one.id) for one in wind_stations(services.site, station))
        return next((id_ for id_ in ids if "wind_direction" in record.quantities(id_)), None)


def read_hours(
    services: Services, station: str, mast: str | None, span: tuple[int, int], between: Callable[[], None]
) -> Hours:
    """Years may take minutes, so `between` is called often, and may raise to give up."""
    channels = (station, "h2s"), (mast, "wind_speed"), (mast, "wind_direction")
    return make_hours(
        *span, *(_read(services, id_, name, span, between) if id_ else [] for id_, name in channels)
    )


def _read(
    services: Services, station: str, quantity: str, span: tuple[int, int], between: Callable[[], None]
) -> list[Series]:
    """Fast channels are read by the minute, from summaries that outlast the retention of readings."""
    with services.database.read() as connection:
        record = Record(connection, services.site)
        first_ms, last_ms = record.extent(station, quantity)
        span = max(span[0], first_ms - HOUR_MS), min(span[1], last_ms + HOUR_MS)
        paces = record.intervals(station, quantity, span) if span[0] < span[1] else []
    value_of = _direction_deg if quantity == "wind_direction" else lambda bucket: bucket.mean
    found = []
    for from_ms, to_ms, interval_ms in paces:
        times_ms, values = [], []
        for start_ms in range(from_ms, to_ms, _PIECE_MS):
            between()
            end_ms = min(start_ms + _PIECE_MS, to_ms)
            buckets = services.history.buckets(station, quantity, start_ms, end_ms, MINUTE_MS)
            times_ms.append(np.array([bucket.time_ms for bucket in buckets], np.int64))
            values.append(np.array([value_of(bucket) for bucket in buckets], float))
        found.append(Series(np.concatenate(times_ms), np.concatenate(values), max(interval_ms, MINUTE_MS)))
    return found


def _direction_deg(bucket: Bucket) -> float | None:
    """The mean of 350 and 10 degrees is not south: a minute that spans north lies between its extremes."""
    if bucket.low is None or bucket.high is None or bucket.high - bucket.low <= 180:
        return bucket.mean
    return (bucket.low + bucket.high + 360) / 2 % 360
