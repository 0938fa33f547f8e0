"""The backtest of a file: reading it, and the forecasts as CSV."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from h2swatch.config.outlook import parse_level
from h2swatch.files.intervals import find_interval
from h2swatch.files.options import ReadOptions
from h2swatch.files.reader import ReadingSet, read_readings
from h2swatch.files.wind import read_wind_series, series_of
from h2swatch.models.outlook.backtest import Backtest, backtest
from h2swatch.models.outlook.hours import FROZEN_H, Hours, hour_start_ms, is_unchanged, make_hours
from h2swatch.models.outlook.model import HORIZONS_H
from h2swatch.models.wind import Series
from h2swatch_core.errors import InputError, naming
from h2swatch_core.quantities import Quantity, find_quantity
from h2swatch_core.readings import Reading
from h2swatch_core.sensor_health import may_rest
from h2swatch_core.times import (
    DAY_MS,
    HOUR_MS,
    format_duration,
    iso,
    parse_time,
    standard_offset_ms,
    wall_time,
)

_STEADY_ROWS, _STEADY_SHARE = 20, 0.8  # of a day that shows a logger's pace


@dataclass(frozen=True)
class FileBacktest:
    data: ReadingSet
    quantity: Quantity
    level: float
    paces_ms: list[int]
    hours: Hours  # all that the file has
    result: Backtest

    @property
    def has_wind(self) -> bool:
        return bool(np.isfinite([self.hours.east, self.hours.speeds_m_s]).any())

    @property
    def notes(self) -> list[str]:
        data = self.data
        own = [
            f"It began to decline at the training of {wall_time(time_ms, data.zone)}, as {reason}."
            for time_ms, reason in self.result.pauses.items()
        ]
        paces = " or ".join(map(format_duration, self.paces_ms))
        if len(self.paces_ms) > 1:
            own.append(f"The pace changes: readings are taken as {paces} apart. --interval sets one for all.")
        elif self.paces_ms and self.paces_ms[0] > HOUR_MS:
            own.append(f"Readings are {paces} apart, so no hour has a mean.")
        if frozen := self._longest_frozen():
            start = wall_time(self.hours.start_ms + frozen.start * HOUR_MS, data.zone)
            own.append(
                f"The hourly mean does not change for {len(frozen):,} hours from {start}. "
                "If the sensor was frozen, take those rows out: they flatter the scores."
            )
        return [*own, *data.notes, *map(str, data.skipped)]

    def _longest_frozen(self) -> range:
        values = self.hours.values
        edges = np.flatnonzero(np.diff(is_unchanged(values), prepend=False, append=False)).reshape(-1, 2)
        found = range(0)
        for first, stop in edges.tolist():
            start = max(0, first - FROZEN_H + 1)
            if not may_rest(Reading("", self.quantity.id, 0, float(np.nanmax(values[start:stop])))):
                found = max(found, range(start, stop), key=len)
        return found

    def as_json(self) -> dict[str, object]:
        result = self.result
        return {
            "above": self.level,
            "unit": self.quantity.unit,
            "wind": self.has_wind,
            "test_from": iso(result.hours.start_ms),
            "test_hours": len(result.hours),
            "declined": result.declined,
            "scores": [
                {"horizon_h": horizon_h, "method": method, **asdict(score)}
                for horizon_h, scores in result.scores.items()
                for method, score in scores.items()
            ],
            "notes": self.notes,
        }

    def as_csv(self) -> str:
        """What is not known is empty."""
        hours = self.result.hours
        lines = [",".join(["start", "value", *(f"p_{horizon_h}h" for horizon_h in HORIZONS_H)])]
        for time_ms, *numbers in zip(
            hours.times_ms.tolist(), hours.values, *self.result.chances, strict=True
        ):
            lines.append(",".join([iso(time_ms), *("" if math.isnan(x) else f"{x:.15g}" for x in numbers)]))
        return "\n".join(lines) + "\n"


def backtest_file(
    file: Path, options: ReadOptions, above: str, test_from: str, *, wind: bool, **wind_columns: str | None
) -> FileBacktest:
    quantity = find_quantity(options.quantity.lower())
    with naming("--above"):
        level = parse_level(above, quantity)
    if wind:
        data, gas, direction, speed = read_wind_series(file, options, needs_direction=False, **wind_columns)
        winds = [speed], [direction]
    else:
        data, winds = read_readings(file, options), ([], [])
        gas = series_of(data, quantity.id)
    if data.columns[0].quantity != quantity.id:
        raise InputError(f"{file}: no column of {quantity.label} was found: name it with --column")
    with naming("--test-from"):
        from_ms = parse_time(test_from, data.zone)
    first_ms, end_ms = data.spans_ms[quantity.id]
    last_ms = end_ms - gas.interval_ms
    offset_ms = standard_offset_ms(data.zone, first_ms)
    start_ms, end_ms = hour_start_ms(first_ms, offset_ms), hour_start_ms(last_ms, offset_ms) + HOUR_MS
    by_pace = [gas] if options.interval_ms else _by_pace(gas, start_ms)
    hours = make_hours(start_ms, end_ms, by_pace, *winds)
    first = max(0, math.ceil((from_ms - start_ms) / HOUR_MS))
    if first >= len(hours):
        raise InputError(f"--test-from: {file} ends at {wall_time(last_ms, data.zone)}, so no hour is left")
    paces_ms = sorted(one.interval_ms for one in by_pace)
    return FileBacktest(data, quantity, level, paces_ms, hours, backtest(hours, level, first))


def _by_pace(gas: Series, start_ms: int) -> list[Series]:
    """Over years a logger's pace may change. Each day takes that of the last steady day before it.

    The commonest step of the whole file would let later rows decide which earlier hours are valid.
    """
    order = np.argsort(gas.times_ms)
    times_ms, values = gas.times_ms[order], gas.values[order]
    days = np.split(np.arange(len(order)), 1 + np.flatnonzero(np.diff((times_ms - start_ms) // DAY_MS)))
    paces_ms, pace_ms = np.full(len(order), gas.interval_ms), 0
    for rows in days:
        paces_ms[rows] = pace_ms or gas.interval_ms
        found = find_interval(times_ms[rows].tolist())
        if found and len(rows) >= _STEADY_ROWS and found[1] >= _STEADY_SHARE:
            if not pace_ms:
                paces_ms[: rows[-1] + 1] = found[0]
            pace_ms = found[0]
    return [Series(times_ms[paces_ms == one], values[paces_ms == one], one) for one in set(paces_ms.tolist())]
