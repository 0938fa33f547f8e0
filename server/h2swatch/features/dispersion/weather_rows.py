"""A channel's history beside the wind's, as rows of one length, for a rose."""

from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from h2swatch.models.wind import Floats, mean_wind, possible_directions, possible_speeds
from h2swatch.store.channels import runs
from h2swatch.store.history import History, all_readings
from h2swatch_core.times import HOUR_MS, MINUTE_MS

from .weather import DIRECTION, SPEED, stations

if TYPE_CHECKING:
    from h2swatch.config.site import Site
    from h2swatch.config.stations import Station

_WIDTHS_MS = (MINUTE_MS, 5 * MINUTE_MS, 15 * MINUTE_MS, HOUR_MS)
_MOST_ROWS = 50_000
_NARROW_DEG = 90  # readings within this span do not straddle north, and their plain mean is their direction


class Rows(NamedTuple):
    """A quantity and the wind, averaged over the same intervals of `width_ms`."""

    values: Floats  # NaN in gaps
    speeds_m_s: Floats
    from_deg: Floats
    width_ms: int
    mast: "Station | None"  # where the wind was measured
    flagged: int  # rows whose readings are all kept out of averages


def rows_with_wind(
    site: "Site", history: History, station: "Station", quantity: str, start_ms: int, end_ms: int
) -> Rows:
    """With the station's own wind if it has one in the period, and otherwise the site's."""
    masts = (station, *stations(site))
    mast = next((one for one in masts if history.readings(one.id, DIRECTION, start_ms, end_ms, 1)), None)
    width_ms = max(
        next((ms for ms in _WIDTHS_MS if end_ms - start_ms <= ms * _MOST_ROWS), HOUR_MS),
        station.interval_ms(quantity),
        *(mast.interval_ms(name) for name in (SPEED, DIRECTION) if mast),
    )
    buckets = history.buckets(station.id, quantity, start_ms, end_ms, width_ms)
    columns = [{one.time_ms: one.mean for one in buckets if one.mean is not None}, {}, {}]
    if mast:
        speeds = history.buckets(mast.id, SPEED, start_ms, end_ms, width_ms)
        extremes = np.array([(one.low, one.high) for one in speeds], float).reshape(-1, 2)
        sound = ~np.isnan(possible_speeds(extremes).sum(axis=1))
        columns[1] = {one.time_ms: one.mean or 0.0 for one, ok in zip(speeds, sound, strict=True) if ok}
        columns[2] = _directions(history, mast.id, start_ms, end_ms, width_ms)
    times_ms = sorted(set[int]().union(*columns))
    values, speeds_m_s, from_deg = (np.array([*map(column.get, times_ms)], float) for column in columns)
    flagged = sum(one.mean is None and one.excluded for one in buckets)
    return Rows(values, speeds_m_s, from_deg, width_ms, mast, flagged)


def _directions(history: History, mast: str, start_ms: int, end_ms: int, width_ms: int) -> dict[int, float]:
    """From the summaries where they will do, as a month of 1 s readings is millions of them."""
    found: dict[int, float] = {}
    wide: dict[int, float] = {}
    for one in history.buckets(mast, DIRECTION, start_ms, end_ms, width_ms):
        if one.mean is None or one.low is None or one.high is None:
            continue
        if 0 <= one.low <= one.high <= min(360, one.low + _NARROW_DEG):
            found[one.time_ms] = one.mean
        else:
            wide[one.time_ms] = np.nan
    for first_ms, last_ms in runs(wide, 3 * width_ms):
        span = max(start_ms, first_ms), min(end_ms, last_ms + width_ms)
        usable = (one for one in all_readings(history, mast, DIRECTION, *span) if one.usable)
        for time_ms, readings in groupby(usable, lambda one: one.time_ms - one.time_ms % width_ms):
            if time_ms in wide:
                directions = possible_directions(np.array([one.value for one in readings], float))
                wide[time_ms] = mean_wind(np.full(len(directions), np.nan), directions, 0).from_deg
    return found | wide
