"""Wind statistics and Pasquill stability. A direction is where the wind blows from, clockwise from north.

EPA is "Meteorological Monitoring Guidance for Regulatory Modeling Applications", EPA-454/R-99-005 (2000).
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CLASSES = "ABCDEF"
A, B, C, D, E, F = range(6)
_FASTEST_M_S = 120.0  # beyond any gust on record: a logger's code
_CANCELLED = 1e-9  # a resultant this short points nowhere


class Series(NamedTuple):
    """Usable values at one pace."""

    times_ms: NDArray[np.int64]
    values: Floats
    interval_ms: int


class MeanWind(NamedTuple):
    """NaN where the samples do not give a value."""

    speed_m_s: float  # the scalar mean, which dispersion uses
    from_deg: float  # the mean of unit vectors
    sigma_theta_deg: float
    vector_speed_m_s: float
    vector_from_deg: float  # weighted by speed: the way the air moved in all


def possible_speeds(speeds_m_s: Floats) -> Floats:
    return np.where((speeds_m_s >= 0) & (speeds_m_s <= _FASTEST_M_S), speeds_m_s, np.nan)


def possible_directions(from_deg: Floats) -> Floats:
    """NaN for codes such as 888 (variable) and 999."""
    return np.where((from_deg >= 0) & (from_deg <= 360), from_deg, np.nan)


def at_times(
    times_ms: NDArray[np.int64], values: Floats, interval_ms: int, wanted_ms: NDArray[np.int64]
) -> Floats:
    """The value whose interval holds each wanted time, or NaN."""
    index = np.searchsorted(times_ms, wanted_ms, side="right")
    held = wanted_ms - np.concatenate(([0], times_ms))[index] < interval_ms
    return np.where(held, np.concatenate(([np.nan], values))[index], np.nan)


def angle_between_deg(one_deg: float, other_deg: float) -> float:
    return abs((one_deg - other_deg + 180) % 360 - 180)


def mean_wind(speeds_m_s: Floats, from_deg: Floats, calm_m_s: float) -> MeanWind:
    """The means of paired samples, either of which may be NaN (EPA, section 6.2).

    A calm counts in the speeds, but not in the direction: a vane that has stalled shows an earlier wind.
    """
    known = speeds_m_s[~np.isnan(speeds_m_s)]
    calm = speeds_m_s < calm_m_s
    turning = ~calm & ~np.isnan(from_deg)
    angles = np.radians(from_deg[turning])
    sines, cosines = np.sin(angles), np.cos(angles)
    unit_deg = sigma_deg = vector_m_s = vector_deg = math.nan
    if len(angles):
        sine, cosine = float(sines.mean()), float(cosines.mean())
        unit_deg = _direction_deg(sine, cosine)
        sigma_deg = _yamartino_deg(sine, cosine) if len(angles) > 1 else math.nan
    weights = speeds_m_s[turning]
    if pairs := int(calm.sum() + (~np.isnan(weights)).sum()):
        east, north = (float(np.nansum(weights * part)) / pairs for part in (sines, cosines))
        vector_m_s, vector_deg = math.hypot(east, north), _direction_deg(east, north)
    return MeanWind(
        float(known.mean()) if len(known) else math.nan, unit_deg, sigma_deg, vector_m_s, vector_deg
    )


def _direction_deg(east: float, north: float) -> float:
    if math.hypot(east, north) < _CANCELLED:
        return math.nan
    # Rounded first, so that a hair west of north is 0 and not 360.
    return round(math.degrees(math.atan2(east, north)), 9) % 360


def _yamartino_deg(sine: float, cosine: float) -> float:
    """Yamartino (1984), J. Climate Appl. Meteor. 23, 1362-1366."""
    epsilon = math.sqrt(max(0.0, 1 - sine**2 - cosine**2))
    return math.degrees(math.asin(epsilon) * (1 + (2 / math.sqrt(3) - 1) * epsilon**3))


def sun_height_deg(time_ms: int, latitude: float, longitude: float) -> float:
    """The Astronomical Almanac's approximation, as in Michalsky (1988), Solar Energy 40, 227-235."""
    days = time_ms / 86_400_000 - 10_957.5  # since noon on 2000-01-01
    anomaly = math.radians(357.528 + 0.9856003 * days)
    ecliptic = math.radians(
        280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly)
    )
    tilt = math.radians(23.439 - 4e-7 * days)
    declination = math.asin(math.sin(tilt) * math.sin(ecliptic))
    ascension = math.atan2(math.cos(tilt) * math.sin(ecliptic), math.cos(ecliptic))
    hour_angle = math.radians(280.46062 + 360.98564737 * days + longitude) - ascension
    north = math.radians(latitude)
    sine = math.sin(north) * math.sin(declination)
    sine += math.cos(north) * math.cos(declination) * math.cos(hour_angle)
    return math.degrees(math.asin(max(-1.0, min(1.0, sine))))


def is_daytime(time_ms: int, latitude: float, longitude: float) -> bool:
    """Pasquill's night runs from an hour before sunset to an hour after sunrise."""
    return all(sun_height_deg(time_ms + ms, latitude, longitude) > 0 for ms in (-3_600_000, 3_600_000))


# EPA, table 6-9a: the least sigma-theta of classes A to E at 10 m, and its exponent for other heights.
_SIGMA_BOUNDS = ((22.5, -0.06), (17.5, -0.15), (12.5, -0.17), (7.5, -0.23), (3.8, -0.38))
# EPA, table 6-9b: for each first estimate, the speeds at which the class changes, and the classes.
_Steps = tuple[tuple[float, ...], tuple[int, ...]]
_BY_DAY: dict[int, _Steps] = {A: ((3, 4, 6), (A, B, C, D)), B: ((4, 6), (B, C, D)), C: ((6,), (C, D))}
_BY_NIGHT: dict[int, _Steps] = {
    A: ((2.9, 3.6), (F, E, D)),
    B: ((2.4, 3.0), (F, E, D)),
    C: ((2.4,), (E, D)),
    E: ((5,), (E, D)),
    F: ((3, 5), (F, E, D)),
}


def class_from_sigma_theta(sigma_deg: float, speed_m_s: float, height_m: float, *, daytime: bool) -> int:
    """EPA, section 6.4.4. A wide swing in light wind at night is meander, and means stable air."""
    first = sum(sigma_deg < bound * (height_m / 10) ** power for bound, power in _SIGMA_BOUNDS)
    speeds, classes = (_BY_DAY if daytime else _BY_NIGHT).get(first, ((), (D,)))
    return classes[bisect_right(speeds, _at_10_m(speed_m_s, height_m))]


# Pasquill (1961), Meteorol. Mag. 90, 33-49, with the sun's heights of Turner (1964), J. Appl. Meteor. 3,
# 83-91. Where Pasquill gives two classes this has the more stable, which dilutes a low source less.
_SPEEDS_M_S = (2, 3, 5, 6)
_BY_SUN = ((60, (A, B, B, C, C)), (35, (B, B, C, D, D)), (15, (B, C, C, D, D)), (-90, (C, D, D, D, D)))
_CLEAR_NIGHT = (F, F, E, D, D)


def class_from_sun(sun_deg: float, speed_m_s: float, height_m: float, *, daytime: bool) -> int:
    """For a clear sky, as cloud is not measured."""
    classes = next(row for least, row in _BY_SUN if sun_deg >= least) if daytime else _CLEAR_NIGHT
    return classes[bisect_right(_SPEEDS_M_S, _at_10_m(speed_m_s, height_m))]


def _at_10_m(speed_m_s: float, height_m: float) -> float:
    """By the neutral rural power law (EPA, table 6-2), since the class is not yet known."""
    return speed_m_s * math.pow(10 / height_m, 0.15)
