"""Turns the queue of unsent keys into batches of line protocol, and removes them once InfluxDB has them."""

from collections import defaultdict
from dataclasses import dataclass, field
from sqlite3 import Connection
from typing import Any

import msgspec

from h2swatch.alarms.alarm import select_changes
from h2swatch.config.site import Site

from . import lines
from .unsent import BATCH_POINTS, Kind

_MOST_NOTES = 1000  # in one batch
_READINGS = f"SELECT channel AS source, time_ms AS at, {lines.READING_SQL} AS line"
# The view would look in every part for each reading. A new one is nearly always where these look first.
_SETTLED = "(SELECT channel FROM reading_rows WHERE channel = wanted AND time_ms = wanted_ms)"
_STAGED = """(SELECT channel FROM reading_parts CROSS JOIN reading_rows
    ON channel = wanted + shift AND time_ms = wanted_ms ORDER BY shift DESC LIMIT 1)"""
# The LIMIT keeps SQLite from merging the two queries, and so from working out the series for each row.
_NEW_READINGS = f"""
    SELECT wanted AS source, time_ms AS at, series || {lines.READING_REST_SQL} AS line FROM (
        SELECT wanted, series, one.value AS wanted_ms FROM (
            SELECT channels.id AS wanted, own.value AS times, {lines.READING_SERIES_SQL} AS series
            FROM json_each(:times) AS own CROSS JOIN channels ON channels.id = CAST(own.key AS INTEGER)
            LIMIT -1)
        CROSS JOIN json_each(times) AS one)
    CROSS JOIN reading_rows ON time_ms = wanted_ms AND channel = coalesce({_SETTLED}, {_STAGED})
"""
_AVERAGES_IN_SPAN = "track = :source AND at_ms >= :start AND at_ms < :stop"


@dataclass
class Batch:
    kind: Kind
    revision: int
    count: int = 0
    more: bool = False  # it was cut short
    parts: list[bytes] = field(default_factory=list)  # of one line or more
    keys: list[str] = field(default_factory=list)  # for each part, JSON: [[source, at], ...]
    last_unsent_id: int = 0
    spans: dict[int, int | None] = field(default_factory=dict)  # where each goes on from, if it does
    last_removed_id: int = 0

    def add(self, connection: Connection, select: str, parameters: dict[str, Any]) -> int | None:
        """Add the (source, at, line) rows of a query. Returns the greatest `at`."""
        count, last, text, keys = connection.execute(
            "SELECT count(*), max(at), CAST(group_concat(line, char(10)) AS BLOB), "
            f"printf('[[%s]]', group_concat(source || ',' || at, '],[')) FROM ({select})",
            {**parameters, "revision": self.revision},
        ).fetchone()
        if not count:
            return None
        self.count += count
        self.parts.append(text)
        self.keys.append(keys)
        return int(last)


def _new_batch(connection: Connection, kind: Kind) -> Batch:
    # Every change to a point adds a note, so the number of notes ever made orders its versions.
    (revision,) = connection.execute(
        "SELECT coalesce(sum(seq), 0) FROM sqlite_sequence WHERE name IN ('influx_unsent', 'influx_spans')"
    ).fetchone()
    return Batch(kind, revision)


def new_readings(connection: Connection, site: Site, after_id: int = 0) -> Batch | None:
    """`after_id` is the `last_unsent_id` of a batch that is on its way."""
    last_id, notes = connection.execute(
        "SELECT max(id), count(*) FROM (SELECT id, sum(count) OVER (ORDER BY id) - count AS before "
        "FROM (SELECT id, count FROM influx_unsent WHERE id > ? ORDER BY id LIMIT ?)) WHERE before < ?",
        (after_id, _MOST_NOTES, BATCH_POINTS),
    ).fetchone()
    if not notes:
        return None
    batch = _new_batch(connection, "reading")
    batch.last_unsent_id = last_id
    times_ms: dict[int, list[int]] = defaultdict(list)
    query = "SELECT keys FROM influx_unsent WHERE id > ? AND id <= ?"
    for (keys,) in connection.execute(query, (after_id, last_id)):
        for channel_id, time_ms in msgspec.json.decode(keys):
            times_ms[channel_id].append(time_ms)
    batch.add(connection, _NEW_READINGS, {"site": site.id, "times": msgspec.json.encode(times_ms).decode()})
    batch.more = notes == _MOST_NOTES or batch.count >= BATCH_POINTS
    return batch


def removed_readings(connection: Connection, site: Site) -> Batch | None:
    last_id, notes = connection.execute(
        "SELECT max(id), count(*) FROM (SELECT id FROM influx_removed ORDER BY id LIMIT ?)", (BATCH_POINTS,)
    ).fetchone()
    if not notes:
        return None
    batch = _new_batch(connection, "reading")
    batch.last_removed_id, batch.more = last_id, notes == BATCH_POINTS
    batch.add(
        connection,
        f"""SELECT channel AS source, time_ms AS at, {lines.REMOVED_SQL} AS line
        FROM influx_removed AS gone CROSS JOIN channels ON channels.id = channel WHERE gone.id <= :last
        AND NOT EXISTS (SELECT 1 FROM readings WHERE channel = gone.channel AND time_ms = gone.time_ms)""",
        {"site": site.id, "last": last_id},
    )
    return batch


def from_spans(connection: Connection, site: Site, kind: Kind) -> Batch | None:
    spans = connection.execute(
        "SELECT id, source, start, stop FROM influx_spans WHERE kind = ? ORDER BY id LIMIT ?",
        (kind, _MOST_NOTES),
    ).fetchall()
    if not spans:
        return None
    batch = _new_batch(connection, kind)
    batch.more = len(spans) == _MOST_NOTES
    add = {"reading": _add_readings, "average": _add_averages, "alarm": _add_alarm_events}[kind]
    for span_id, source, start, stop in spans:
        span = {"source": source, "start": start, "stop": stop, "room": BATCH_POINTS - batch.count}
        last = add(connection, site, batch, span)
        if last is not None and batch.count >= BATCH_POINTS:
            batch.spans[span_id], batch.more = last + 1, True
            break
        batch.spans[span_id] = None
    return batch


def _add_readings(connection: Connection, site: Site, batch: Batch, span: dict[str, int]) -> int | None:
    select = (
        f"{_READINGS} FROM readings JOIN channels ON id = channel "
        "WHERE channel = :source AND time_ms >= :start AND time_ms < :stop ORDER BY time_ms LIMIT :room"
    )
    return batch.add(connection, select, {**span, "site": site.id})


def _add_averages(connection: Connection, site: Site, batch: Batch, span: dict[str, int]) -> int | None:
    station, quantity, limit_id = connection.execute(
        "SELECT station, quantity, limit_id FROM tracks JOIN channels ON channel = channels.id "
        "WHERE tracks.id = :source",
        span,
    ).fetchone()
    select = (
        f"SELECT track AS source, at_ms AS at, {lines.AVERAGE_SQL} AS line "
        f"FROM averages WHERE {_AVERAGES_IN_SPAN} "
        f"UNION ALL SELECT track, at_ms, {lines.WITHDRAWN_SQL} "
        f"FROM withdrawn_averages WHERE {_AVERAGES_IN_SPAN} "
        "ORDER BY at LIMIT :room"
    )
    series = lines.series("average", site=site.id, station=station, quantity=quantity, limit=limit_id)
    threshold = site.limits[limit_id].threshold if limit_id in site.limits else None
    return batch.add(connection, select, {**span, "series": series, "threshold": threshold})


def _add_alarm_events(connection: Connection, site: Site, batch: Batch, span: dict[str, int]) -> int | None:
    clauses = "WHERE id >= ? AND id < ? ORDER BY id LIMIT ?"
    changes = select_changes(connection, clauses, span["start"], span["stop"], span["room"])
    for change in changes:
        (ordinal,) = connection.execute(
            "SELECT count(*) FROM alarms JOIN alarm_events ON alarm = alarms.id "
            "WHERE kind = ? AND station = ? AND (subject = ? OR kind = 'system') "
            "AND time_ms = ? AND event = ? AND alarm_events.id < ?",
            (*change.alarm.key, change.time_ms, change.event, change.id),
        ).fetchone()
        batch.parts.append(lines.alarm_line(site, change, ordinal))
        batch.keys.append(f"[[0,{change.id}]]")
    batch.count += len(changes)
    return changes[-1].id if changes else None


def finish(connection: Connection, batch: Batch, refused: dict[int, str]) -> None:
    """InfluxDB has the batch, but for the `refused` lines, given by index with their reasons."""
    if refused:
        keys = [key for part in batch.keys for key in msgspec.json.decode(part)]
        connection.executemany(
            "INSERT OR REPLACE INTO influx_refused (kind, source, at, reason) VALUES (?, ?, ?, ?)",
            [(batch.kind, *keys[index], reason) for index, reason in refused.items()],
        )
    connection.execute("DELETE FROM influx_unsent WHERE id <= ?", (batch.last_unsent_id,))
    connection.execute("DELETE FROM influx_removed WHERE id <= ?", (batch.last_removed_id,))
    done = [span_id for span_id, start in batch.spans.items() if start is None]
    connection.execute(
        "DELETE FROM influx_spans WHERE id IN (SELECT value FROM json_each(?))",
        (msgspec.json.encode(done).decode(),),
    )
    connection.executemany(
        "UPDATE influx_spans SET start = ? WHERE id = ?",
        [(start, span_id) for span_id, start in batch.spans.items() if start is not None],
    )
