"""A preview is the recalculation itself, run on a copy of the rows that it needs."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import msgspec

from h2swatch.config.history import load_history
from h2swatch.config.site import Site
from h2swatch.features.data.importing import history_engine, worker
from h2swatch.features.data.scratch import check_room, scratch_database
from h2swatch.store.channels import USABLE
from h2swatch.store.database import Database
from h2swatch_core.errors import InputError
from h2swatch_core.times import DAY_MS

from . import recalculation
from .plan import Plan, make_plan
from .schemas import RecalculationBody

_WHOLE = (
    "channels tracks excess marks channel_intervals pruned_days audited_limits drift_checks drift_applied "
    "settings_documents settings_versions settings_exceptions recalculations recalculated_stations "
    "estimators estimate_definitions estimate_queue pending former_tags "
    "imports import_channels import_exemptions"
)


def preview(
    site: Site,
    database: Database,
    plan: Plan,
    author: str,
    reason: str,
    now_ms: int,
    on_progress: Callable[[float], object],
) -> RecalculationBody:
    """It changes nothing in `database`. `site` need not be in force yet."""
    if not (plan.starts_ms or plan.lacking):
        return recalculation.unapplied(plan, author, reason, now_ms)
    with scratch_database(site) as copy:
        _fill(copy, site, database, plan)
        plan = make_plan(site, database, plan.request, copy)
        body = recalculation.unapplied(plan, author, reason, now_ms)
        if not plan.starts_ms:
            return body
        site = replace(site, data_dir=copy.path.parent)
        limit_engine = history_engine(site, copy, now_ms)
        work = worker(site, copy, limit_engine, now_ms)
        id_ = recalculation.begin(site, copy, limit_engine, plan, author, reason, now_ms)
        while (share := recalculation.finish_if_done(site, copy, id_, now_ms)) < 1:
            on_progress(share)
            if not work():
                raise InputError("the preview cannot finish: an estimate waits for one that is not computed")
        with copy.read() as connection:
            (done,) = recalculation.bodies(connection, id_)
    return body | {"exceedances": done["exceedances"], "emissions": done["emissions"]}


def _fill(copy: Database, site: Site, database: Database, plan: Plan) -> None:
    with database.read() as connection:
        history = load_history(connection, site)
        channels = connection.execute("SELECT station, quantity, id FROM channels").fetchall()
    # Whatever is computed from a recalculated station may change too, and then so may its exceedances.
    needed = {key for one in site.estimators for key in (*one.reads, *one.writes)}
    periods_ms = [0]
    for station in site.stations:
        for limit in (*site.limits_at(station), *(one.value for one in history.limits(station))):
            periods_ms.append(limit.period_ms + max(limit.raise_after_ms, limit.clear_after_ms))
            if station in plan.starts_ms or any(part.station == station for part in plan.lacking):
                needed.add((station, limit.quantity.id))
    reach_ms = max((ms for one in site.estimators for ms in one.reads.values()), default=0)
    margin_ms = 2 * (max(periods_ms) + reach_ms + DAY_MS)
    rows = {
        "ids": msgspec.json.encode([id_ for *key, id_ in channels if tuple(key) in needed]).decode(),
        "start": plan.start_ms - margin_ms,
        "end": plan.end_ms + margin_ms,
    }
    in_period = "channel IN (SELECT value FROM json_each(:ids)) AND time_ms >= :start AND time_ms < :end"
    # A rolling window goes on only as far as its channel's newest reading.
    newest = f"""(channel, time_ms) IN (
        SELECT id, (SELECT time_ms FROM live.readings WHERE channel = id AND {USABLE}
                    ORDER BY time_ms DESC LIMIT 1)
        FROM live.channels WHERE id IN (SELECT value FROM json_each(:ids)))"""
    with closing(sqlite3.connect(copy.path, isolation_level=None, uri=True)) as connection:
        connection.execute("ATTACH ? AS live", (f"{database.path.absolute().as_uri()}?mode=ro",))
        connection.execute("BEGIN")
        (count,) = connection.execute(
            f"SELECT count(*) FROM live.readings WHERE {in_period}", rows
        ).fetchone()
        check_room(site, count)
        for table, wanted in (
            *((table, "1") for table in _WHOLE.split()),
            ("audit", "action LIKE 'limit.%'"),
            ("estimate_records", "estimator NOT LIKE 'source:%' AND time_ms < :end"),
            ("minutes", in_period),
            ("readings", in_period),
            ("readings", newest),
            ("import_values", in_period if plan.lacking else "0"),
        ):
            query = "SELECT group_concat(name) FROM pragma_table_info(?)"
            (columns,) = connection.execute(query, (table,)).fetchone()
            connection.execute(
                f"INSERT OR IGNORE INTO main.{table} ({columns}) "
                f"SELECT {columns} FROM live.{table} WHERE {wanted}",
                rows,
            )
        for table in ("pending", "estimate_queue"):  # the copy has no readings for these
            connection.execute(f"DELETE FROM main.{table} WHERE end_ms <= :start OR start_ms >= :end", rows)
        copied = "SELECT id FROM main.tracks WHERE channel IN (SELECT value FROM json_each(:ids))"
        connection.execute(f"DELETE FROM main.pending WHERE track NOT IN ({copied})", rows)
        connection.execute("COMMIT")
