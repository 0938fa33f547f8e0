"""A station's hourly means, and what they say about a level. NaN stands for an hour that is not valid."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from h2swatch.models.wind import Floats, Series, possible_directions, possible_speeds
from h2swatch_core.sensor_health import FROZEN_AFTER_MS
from h2swatch_core.times import HOUR_MS
from h2swatch_core.windows import VALID_SHARE

Mask = NDArray[np.bool_]

QUIET_H = 6
FROZEN_H = FROZEN_AFTER_MS // HOUR_MS
_QUIET_VALID_H = 4
_DECIMALS = 9  # as in the limits' means, so that a mean equal to the level is not over it


@dataclass(frozen=True)
class Hours:
    """Consecutive hours from `start_ms`."""

    start_ms: int
    values: Floats
    speeds_m_s: Floats
    east: Floats  # the mean of unit vectors that point into the wind
    north: Floats

    def __len__(self) -> int:
        return len(self.values)

    @property
    def times_ms(self) -> NDArray[np.int64]:
        return self.start_ms + HOUR_MS * np.arange(len(self), dtype=np.int64)

    def part(self, first: int, stop: int) -> "Hours":
        own = slice(max(first, 0), max(stop, 0))
        arrays = self.values, self.speeds_m_s, self.east, self.north
        return Hours(self.start_ms + own.start * HOUR_MS, *(array[own] for array in arrays))


def joined(parts: Sequence[Hours]) -> Hours:
    """Each part begins where the one before it ends."""
    arrays = zip(*((one.values, one.speeds_m_s, one.east, one.north) for one in parts), strict=True)
    return Hours(parts[0].start_ms, *map(np.concatenate, arrays))


def hour_start_ms(time_ms: int, offset_ms: int) -> int:
    """On a clock that is `offset_ms` ahead of UTC."""
    return time_ms - (time_ms + offset_ms) % HOUR_MS


def make_hours(
    start_ms: int, end_ms: int, gas: Iterable[Series], speed: Iterable[Series], direction: Iterable[Series]
) -> Hours:
    """A channel has several series if its pace has changed. Any wind in an hour is enough."""
    count = (end_ms - start_ms) // HOUR_MS
    speeds = [one._replace(values=possible_speeds(one.values)) for one in speed]
    angles = [one._replace(values=np.radians(possible_directions(one.values))) for one in direction]
    east, north = ([one._replace(values=part(one.values)) for one in angles] for part in (np.sin, np.cos))
    wind = (_means(series, start_ms, count, 0) for series in (speeds, east, north))
    return Hours(start_ms, _means(gas, start_ms, count, VALID_SHARE), *wind)


def _means(series: Iterable[Series], start_ms: int, count: int, least_share: float) -> Floats:
    """The mean of each hour's filled slots, so that a burst of readings weighs no more than a steady one."""
    totals, covered_ms = np.zeros(count), np.zeros(count)
    for times_ms, values, interval_ms in series:
        if interval_ms > HOUR_MS:
            continue
        hours, within_ms = np.divmod(times_ms - start_ms, HOUR_MS)
        kept = (hours >= 0) & (hours < count) & np.isfinite(values)
        per_hour = math.ceil(HOUR_MS / interval_ms)
        slots, index = np.unique((hours * per_hour + within_ms // interval_ms)[kept], return_inverse=True)
        means = np.bincount(index, values[kept]) / np.bincount(index)
        totals += np.bincount(slots // per_hour, means, count) * interval_ms
        covered_ms += np.bincount(slots // per_hour, minlength=count) * interval_ms
    covered_ms[covered_ms < max(1, least_share * HOUR_MS)] = np.nan
    return np.round(totals / covered_ms, _DECIMALS)


def recent(values: Floats, count: int) -> Floats:
    """A row for each hour, of the `count` hours that end with it."""
    return sliding_window_view(np.concatenate((np.full(count, np.nan), values)), count)[1:]


def coming(values: Floats, count: int) -> Floats:
    """A row for each hour, of the `count` hours after it."""
    return sliding_window_view(np.concatenate((values, np.full(count, np.nan))), count)[1:]


def is_unchanged(values: Floats) -> Mask:
    """For as long as it takes to call a sensor frozen. A few missing hours are no sign of life."""
    last = recent(values, FROZEN_H)
    same = np.fmax.reduce(last, axis=1) == np.fmin.reduce(last, axis=1)
    return np.asarray(same & (np.isfinite(last).mean(axis=1) >= VALID_SHARE))


def is_over(values: Floats, level: float) -> Mask:
    return values > float(np.round(level, _DECIMALS))


def is_quiet(values: Floats, level: float) -> Mask:
    """At least four of the last six hours are valid, and none is over."""
    last = recent(values, QUIET_H)
    return np.asarray((np.isfinite(last).sum(axis=1) >= _QUIET_VALID_H) & ~is_over(last, level).any(axis=1))


def is_onset(values: Floats, level: float) -> Mask:
    """An hour over the level, after a quiet one."""
    return is_over(values, level) & np.concatenate(([False], is_quiet(values, level)))[:-1]


def outcomes(values: Floats, level: float, horizon_h: int) -> Floats:
    """1 if any of the next hours is over and 0 if none is. NaN if too few are valid, whatever those show."""
    ahead = coming(values, horizon_h)
    known = np.isfinite(ahead).mean(axis=1) >= VALID_SHARE
    return np.where(known, is_over(ahead, level).any(axis=1), np.nan)
