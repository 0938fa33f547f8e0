"""What a forecast rests on. Each hour's row uses that hour and the `REACH_H` before it, and nothing later."""

import numpy as np

from h2swatch.models.wind import Floats
from h2swatch_core.times import DAY_MS

from .hours import Hours, Mask, is_over, is_unchanged, recent

REVISION = 2  # raise it when a column changes, and stored models are trained again
REACH_H = 720
WINDLESS_COLUMNS = 28  # the first, which need no wind
_SILENT_VANE_H = 6


def predictors(hours: Hours, level: float) -> Floats:
    """NaN where a value is missing. Gas counts as a share of the level, so units and sites do not matter."""
    gas = np.log(np.clip(hours.values / level, 0, 100) + 0.05)
    over = np.where(np.isnan(gas), np.nan, is_over(hours.values, level))
    day, year = (2 * np.pi * (hours.times_ms % span_ms) / span_ms for span_ms in (DAY_MS, 365.25 * DAY_MS))
    daily = [part(harmonic * day) for harmonic in (1, 2, 3) for part in (np.sin, np.cos)]
    season = [np.sin(year), np.cos(year)]
    speed, east, north = wind = np.log(hours.speeds_m_s + 0.5), hours.east, hours.north
    return np.column_stack(
        [
            *(np.where(np.isnan(lagged), gas, lagged) for lagged in recent(gas, 4).T),
            *(_mean(gas, count) for count in (6, 24, 72, 168)),
            *(np.fmax.reduce(recent(gas, count), axis=1) for count in (6, 24, 72, 168)),
            *(np.sqrt(_mean(over, count)) for count in (168, REACH_H)),
            *daily,
            *season,
            *(one * harmonic for one in (gas, *season) for harmonic in daily[:2]),
            *wind,
            *(_mean(one, count) for one in wind for count in (6, 24)),
            *(2 * east * north, north**2 - east**2, east * speed, north * speed),
            *(_mean(one, 3) * harmonic for one in wind for harmonic in daily[:2]),
        ]
    )


def has_lost_wind(hours: Hours) -> Mask:
    """The vane has fallen silent, or sticks."""
    return np.isnan(_mean(hours.east, _SILENT_VANE_H)) | is_unchanged(hours.east) & is_unchanged(hours.north)


def _mean(values: Floats, count: int) -> Floats:
    """Of the valid ones among the last `count` hours."""
    totals, valid = (
        np.cumsum(np.concatenate((np.zeros(count), one)))
        for one in (np.nan_to_num(values), ~np.isnan(values))
    )
    filled = valid[count:] - valid[:-count]
    return np.asarray((totals[count:] - totals[:-count]) / np.where(filled > 0, filled, np.nan))
