"""The outlook's trainings, its forecasts, and the means that they are scored against."""

import json
import math
from sqlite3 import Connection
from typing import NamedTuple

import msgspec

from h2swatch.models.outlook.hours import Hours
from h2swatch.models.outlook.model import Declined, Model
from h2swatch.models.outlook.predictors import REVISION
from h2swatch_core.times import HOUR_MS


class Training(NamedTuple):
    until_ms: int
    result: Model | Declined


class Basis(NamedTuple):
    """What a training holds for."""

    level_ppb: float
    mast: str | None
    corrections: int = 0

    @property
    def stored(self) -> str:
        return json.dumps([REVISION, *self])


class Forecast(NamedTuple):
    time_ms: int  # the start of the hour at whose end it was issued
    issued_ms: int
    level_ppb: float
    p_6h: float
    p_12h: float
    usual_6h: float
    usual_12h: float
    notice: bool

    def until_ms(self, horizon_h: int) -> int:
        return self.time_ms + (1 + horizon_h) * HOUR_MS


def corrections(connection: Connection, station: str, mast: str | None) -> int:
    """How often an import has replaced their history or been undone. A model must not outlast that."""
    query = (
        "SELECT total(replaces + (undone_ms IS NOT NULL)) FROM imports WHERE finished AND id IN ("
        "SELECT import_id FROM import_channels JOIN channels ON channels.id = channel "
        "WHERE station IN (?, ?))"
    )
    return int(connection.execute(query, (station, mast)).fetchone()[0])


def training(connection: Connection, station: str, basis: Basis) -> Training | None:
    query = "SELECT until_ms, body FROM outlook_trainings WHERE station = ? AND basis = ?"
    row = connection.execute(query, (station, basis.stored)).fetchone()
    return Training(row[0], msgspec.json.decode(row[1], type=Model | Declined)) if row else None


def keep_training(connection: Connection, station: str, basis: Basis, trained: Training) -> None:
    connection.execute(
        "INSERT OR REPLACE INTO outlook_trainings (station, until_ms, basis, body) VALUES (?, ?, ?, ?)",
        (station, trained.until_ms, basis.stored, msgspec.json.encode(trained.result).decode()),
    )


def forecasts(connection: Connection, station: str, start_ms: int, end_ms: int) -> list[Forecast]:
    rows = connection.execute(
        f"SELECT {', '.join(Forecast._fields)} FROM outlooks "
        "WHERE station = ? AND time_ms >= ? AND time_ms < ? ORDER BY time_ms",
        (station, start_ms, end_ms),
    )
    return list(map(Forecast._make, rows))


def add_forecast(connection: Connection, station: str, forecast: Forecast) -> None:
    connection.execute(
        f"INSERT INTO outlooks (station, {', '.join(Forecast._fields)}) VALUES (?{', ?' * len(forecast)})",
        (station, *forecast),
    )


def means(connection: Connection, station: str, start_ms: int, end_ms: int) -> dict[int, float | None]:
    query = "SELECT time_ms, h2s_ppb FROM outlook_means WHERE station = ? AND time_ms >= ? AND time_ms < ?"
    return dict(connection.execute(query, (station, start_ms, end_ms)))


def keep_means(connection: Connection, station: str, hours: Hours) -> None:
    connection.executemany(
        "INSERT INTO outlook_means (station, time_ms, h2s_ppb) VALUES (?1, ?2, ?3) "
        "ON CONFLICT DO UPDATE SET h2s_ppb = ?3 WHERE h2s_ppb IS NOT ?3",
        [
            (station, time_ms, None if math.isnan(value) else value)
            for time_ms, value in zip(hours.times_ms.tolist(), hours.values.tolist(), strict=True)
        ],
    )
