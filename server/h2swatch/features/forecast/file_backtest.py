"""The backtest of a file: reading it, and the forecasts as CSV."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path

from h2swatch.config.outlook import parse_level
from h2swatch.files.options import ReadOptions
from h2swatch.files.reader import ReadingSet, read_readings
from h2swatch.files.wind import read_wind_series, series_of
from h2swatch.models.outlook.backtest import Backtest, backtest
from h2swatch.models.outlook.hours import hour_start_ms, make_hours
from h2swatch.models.outlook.model import HORIZONS_H
from h2swatch_core.errors import InputError, naming
from h2swatch_core.quantities import Quantity, find_quantity
from h2swatch_core.times import HOUR_MS, format_duration, iso, parse_time, standard_offset_ms, wall_time


@dataclass(frozen=True)
class FileBacktest:
    data: ReadingSet
    quantity: Quantity
    level: float
    has_wind: bool
    result: Backtest

    @property
    def notes(self) -> list[str]:
        data = self.data
        pauses = [
            f"It declined at the training of {wall_time(time_ms, data.zone)}, as {reason}."
            for time_ms, reason in self.result.pauses.items()
        ]
        if (interval_ms := data.intervals_ms[self.quantity.id]) > HOUR_MS:
            pauses.append(f"Readings are {format_duration(interval_ms)} apart, so no hour has a mean.")
        return [*pauses, *data.notes, *map(str, data.skipped)]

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
    hours = make_hours(start_ms, end_ms, [gas], *winds)
    first = max(0, math.ceil((from_ms - start_ms) / HOUR_MS))
    if first >= len(hours):
        raise InputError(f"--test-from: {file} ends at {wall_time(last_ms, data.zone)}, so no hour is left")
    has_wind = not all(map(math.isnan, (*hours.east, *hours.speeds_m_s)))
    return FileBacktest(data, quantity, level, has_wind, backtest(hours, level, first))
