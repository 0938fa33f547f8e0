"""What an import would do, found by making it on a copy of the part of the database that it rests on."""

import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from h2swatch.config.site import Site
from h2swatch.store import results
from h2swatch.store.database import Database
from h2swatch.store.imports import Part
from h2swatch.store.results import Exceedance

from .. import importing
from ..scratch import check_room, scratch_database
from .importer import Importer, Request, Result, make_plans
from .restoring import surroundings

_CHANNELS = "(SELECT id FROM main.channels)"
_IN_PERIOD = f"channel IN {_CHANNELS} AND time_ms >= :start AND time_ms < :end"
_TRACKS = "track IN (SELECT id FROM main.tracks)"
_COUNT = (
    "SELECT count(*) FROM readings "
    "WHERE channel = (SELECT id FROM channels WHERE station = ? AND quantity = ?) "
    "AND time_ms >= ? AND time_ms < ?"
)
# With the rows of each that are wanted.
_TABLES = {
    "channels": "station = :station AND quantity IN (SELECT value FROM json_each(:quantities))",
    "tracks": f"channel IN {_CHANNELS}",
    **dict.fromkeys(("readings", "minutes", "import_values"), _IN_PERIOD),
    **dict.fromkeys(
        ("import_channels", "pruned_days", "channel_intervals", "former_tags"), f"channel IN {_CHANNELS}"
    ),
    "excess": f"{_TRACKS} AND at_ms >= :start AND at_ms < :end",
    "pending": f"{_TRACKS} AND end_ms > :start AND start_ms < :end",
    **dict.fromkeys(
        ("imports", "import_exemptions", "marks", "recalculations", "recalculated_stations"), "1"
    ),
    **dict.fromkeys(("settings_documents", "settings_versions", "settings_exceptions"), "1"),
}


class Preview(NamedTuple):
    """An exceedance that would change is among both the removed and the added."""

    result: Result
    added: list[Exceedance]
    removed: list[Exceedance]


def preview(site: Site, database: Database, request: Request, now_ms: int) -> Preview:
    if not request.readings:
        return Preview(Result(), [], [])
    parts = [plan.part for plan in make_plans(site, database, request)]
    keys, start_ms, end_ms = surroundings(site, database, parts)
    with database.read() as connection:
        stored = sum(
            connection.execute(_COUNT, (request.station, part.quantity, start_ms, end_ms)).fetchone()[0]
            for part in parts
        )
    check_room(site, stored + 2 * len(request.readings))  # an import also keeps a record of each value
    with scratch_database(site) as copy:
        _copy(database, copy, parts, start_ms, end_ms)
        limit_engine = importing.history_engine(site, copy, now_ms)

        def exceedances() -> list[Exceedance]:
            while limit_engine.work(now_ms):
                pass
            with copy.read() as connection:
                return results.exceedances(connection, [request.station])

        before = exceedances()
        result = Importer(site, copy, limit_engine, now_ms).store(request)
        after = exceedances()
    notes = list(result.notes)
    if len(keys) > len(parts):
        notes.append("Estimates that use these readings will follow. Their exceedances are not previewed.")
    unchanged = set(before) & set(after)
    added, removed = ([one for one in found if one not in unchanged] for found in (after, before))
    return Preview(replace(result, id=None, notes=notes), added, removed)


def _copy(database: Database, copy: Database, parts: Sequence[Part], start_ms: int, end_ms: int) -> None:
    wanted = {
        "station": parts[0].station,
        "quantities": json.dumps([part.quantity for part in parts]),
        "start": start_ms,
        "end": end_ms,
    }
    with closing(sqlite3.connect(copy.path.absolute().as_uri(), uri=True)) as connection, connection:
        connection.execute("PRAGMA synchronous=OFF")
        connection.execute("ATTACH ? AS source", (f"{database.path.absolute().as_uri()}?mode=ro",))
        for table, condition in _TABLES.items():
            names = ", ".join(f'"{row[1]}"' for row in connection.execute(f"PRAGMA main.table_info({table})"))
            connection.execute(
                f"INSERT INTO main.{table} ({names}) SELECT {names} FROM source.{table} WHERE {condition}",
                wanted,
            )
        connection.execute("UPDATE main.pending SET quiet = 1, due_ms = 0")
