"""A file's values, each beside the wind of its time."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from h2swatch.models.wind import Floats, Series, at_times, mean_wind, possible_speeds
from h2swatch_core.errors import InputError

from .options import Companion, ReadOptions
from .reader import ReadingSet, read_readings


class WindRows(NamedTuple):
    """Values and wind in matching rows, with NaN in gaps. A wind with no value has a row too."""

    data: ReadingSet
    values: Floats
    speeds_m_s: Floats
    from_deg: Floats


class WindSeries(NamedTuple):
    """The usable values of a file, each at its own pace. A wind that the file lacks is empty."""

    data: ReadingSet
    gas: Series
    direction: Series
    speed: Series


def read_wind_series(
    path: Path,
    options: ReadOptions,
    *,
    direction_column: str | None = None,
    speed_column: str | None = None,
    speed_unit: str | None = None,
    needs_direction: bool = False,
) -> WindSeries:
    """A column that is named must be there."""
    if options.quantity.lower().startswith("wind_"):
        raise InputError("--quantity: name the pollutant; the wind is read beside it")
    companions = (
        Companion("wind_direction", direction_column, "--direction-column"),
        Companion("wind_speed", speed_column, "--speed-column", speed_unit, "--speed-unit"),
    )
    data = read_readings(path, replace(options, companions=companions))
    gas, direction, speed = (
        series_of(data, name) for name in (data.columns[0].quantity, "wind_direction", "wind_speed")
    )
    for series, needed, label, option in (
        (direction, needs_direction or direction_column, "Wind direction", "--direction-column"),
        (speed, speed_column or speed_unit, "Wind speed", "--speed-column"),
    ):
        if needed and not len(series.values):
            causes = [note for note in data.notes if note.startswith(label)]
            cause = " ".join(causes) or f"no {label.lower()} was found: name it with {option}"
            raise InputError(f"{path}: {cause}")
    speed = speed._replace(values=possible_speeds(speed.values))
    if not len(gas.values):
        raise InputError(f"{path}: every value of {data.columns[0].column!r} is flagged as not valid")
    return WindSeries(data, gas, direction, speed)


def read_with_wind(
    path: Path,
    options: ReadOptions,
    calm_m_s: float,
    *,
    direction_column: str | None = None,
    speed_column: str | None = None,
    speed_unit: str | None = None,
) -> WindRows:
    """Read values and wind directions. Speeds only identify calms, so are optional unless named.

    In a file with nothing but weather, the values are the wind speeds.
    """
    data, gas, direction, speed = read_wind_series(
        path,
        options,
        direction_column=direction_column,
        speed_column=speed_column,
        speed_unit=speed_unit,
        needs_direction=True,
    )

    # Rows keep to the values' own pace: a faster wind is averaged over each value's interval.
    step_ms = gas.interval_ms
    alone_ms = direction.times_ms[np.isnan(at_times(*gas, direction.times_ms))]
    if direction.interval_ms > step_ms:
        parts_ms = (direction.times_ms[:, None] + np.arange(0, direction.interval_ms, step_ms)).ravel()
        alone_ms = parts_ms[np.isnan(at_times(*gas, parts_ms))]
    alone_ms = alone_ms[np.unique((alone_ms - gas.times_ms[0]) // step_ms, return_index=True)[1]]
    times_ms = np.concatenate((gas.times_ms, alone_ms))
    values = np.concatenate((gas.values, np.full(len(alone_ms), np.nan)))
    speeds_m_s, from_deg = _beside(speed, times_ms, step_ms), _beside(direction, times_ms, step_ms)
    if speed.interval_ms < step_ms:
        for row, part in enumerate(_parts(speed, times_ms, step_ms)):
            known = speed.values[part][~np.isnan(speed.values[part])]
            speeds_m_s[row] = known.mean() if len(known) else np.nan
    if direction.interval_ms < step_ms:
        paired = at_times(*speed, direction.times_ms)
        for row, part in enumerate(_parts(direction, times_ms, step_ms)):
            # A calm row keeps the direction that its vane showed, as it would in a slower logger.
            stalls_m_s = 0 if speeds_m_s[row] < calm_m_s else calm_m_s
            from_deg[row] = mean_wind(paired[part], direction.values[part], stalls_m_s).from_deg
    return WindRows(data, values, speeds_m_s, from_deg)


def series_of(data: ReadingSet, quantity: str) -> Series:
    own = [reading for reading in data.readings if reading.quantity == quantity and reading.usable]
    return Series(
        np.array([reading.time_ms for reading in own], np.int64),
        np.array([reading.value for reading in own], float),
        data.intervals_ms.get(quantity, data.intervals_ms[data.columns[0].quantity]),
    )


def _beside(series: Series, times_ms: NDArray[np.int64], step_ms: int) -> Floats:
    """Match a series to the rows' times. Stamps may differ a little, but never by a whole row."""
    if series.interval_ms != step_ms:
        return at_times(*series, times_ms)
    same, near = at_times(*series[:2], 1, times_ms), at_times(*series, times_ms + step_ms // 2)
    return np.where(np.isnan(same), near, same)


def _parts(series: Series, times_ms: NDArray[np.int64], step_ms: int) -> list[slice]:
    return list(map(slice, *np.searchsorted(series.times_ms, (times_ms, times_ms + step_ms))))
