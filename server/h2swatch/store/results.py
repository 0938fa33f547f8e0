"""Stored averages and exceedances."""

from collections.abc import Iterable, Iterator
from sqlite3 import Connection

import msgspec

from h2swatch_core.episodes import Episode, join
from h2swatch_core.limits import Limit
from h2swatch_core.times import DAY_MS, END_OF_TIME_MS, HOUR_MS, MINUTE_MS
from h2swatch_core.windows import Window

PART_MS = 5 * MINUTE_MS


class Exceedance(msgspec.Struct, frozen=True):
    station: str
    quantity: str
    limit_id: str
    threshold: float  # as the limit stood when this was worked out
    episode: Episode


def add_averages(
    connection: Connection, track_id: int, windows: Iterable[Window], threshold: float | None = None
) -> None:
    connection.executemany(
        "INSERT OR REPLACE INTO averages (track, at_ms, start_ms, end_ms, value, slots, "
        "expected, valid, exceeds, threshold) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [(track_id, *msgspec.structs.astuple(window)[:8], threshold) for window in windows],
    )


def add_parts(
    connection: Connection, track_id: int, parts: Iterable[Episode], threshold: float, max_gap_ms: int
) -> None:
    connection.executemany(
        "INSERT OR REPLACE INTO excess (track, at_ms, last_at_ms, start_ms, end_ms, windows, "
        "valid_windows, peak, peak_start_ms, continues, minimum, threshold, max_gap_ms) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [(track_id, *msgspec.structs.astuple(part), threshold, max_gap_ms) for part in parts],
    )


def remove_averages(connection: Connection, track_id: int, start_ms: int, end_ms: int) -> None:
    connection.execute(
        "DELETE FROM averages WHERE track = ? AND at_ms >= ? AND at_ms < ?", (track_id, start_ms, end_ms)
    )


def remove_parts(connection: Connection, track_id: int, start_ms: int, end_ms: int) -> None:
    connection.execute(
        "DELETE FROM excess WHERE track = ? AND at_ms >= ? AND at_ms < ?", (track_id, start_ms, end_ms)
    )


def episodes(
    connection: Connection, track_id: int, start_ms: int, end_ms: int
) -> list[tuple[Episode, float]]:
    """Whole episodes with a window placed in [start, end), each with its threshold."""
    rows = connection.execute(
        """
        SELECT track, at_ms, last_at_ms, start_ms, end_ms, windows, valid_windows, peak, peak_start_ms,
               continues, minimum, threshold, max_gap_ms
        FROM excess WHERE track = :track
        AND at_ms >= coalesce((SELECT max(at_ms) FROM excess
                               WHERE track = :track AND at_ms <= :start AND NOT continues), 0)
        AND at_ms < coalesce((SELECT min(at_ms) FROM excess
                              WHERE track = :track AND at_ms >= :end AND NOT continues), :never)
        ORDER BY at_ms
        """,
        {"track": track_id, "start": start_ms, "end": end_ms, "never": END_OF_TIME_MS},
    ).fetchall()
    thresholds = {row[1]: row[11] for row in rows}
    whole = join((Episode(*row[1:11]) for row in rows), max((row[12] for row in rows), default=0))
    return [(e, thresholds[e.at_ms]) for e in whole if e.last_at_ms >= start_ms and e.at_ms < end_ms]


def exceedances(
    connection: Connection,
    stations: Iterable[str],
    start_ms: int = 0,
    end_ms: int = END_OF_TIME_MS,
) -> list[Exceedance]:
    """The exceedances at these stations that were under way between the two times, oldest first."""
    found = []
    for station in stations:
        for track_id, quantity, limit_id in connection.execute(
            "SELECT tracks.id, quantity, limit_id FROM tracks JOIN channels ON channel = channels.id "
            "WHERE station = ?",
            (station,),
        ).fetchall():
            # A block is placed at its start: up to a day before it ends, or else a calendar year.
            from_ms = start_ms - DAY_MS
            query = (
                "SELECT at_ms, end_ms FROM excess WHERE track = ? AND at_ms < ? ORDER BY at_ms DESC LIMIT 1"
            )
            for at_ms, to_ms in connection.execute(query, (track_id, from_ms)).fetchall():
                from_ms = at_ms if to_ms > start_ms else from_ms
            for episode, threshold in episodes(connection, track_id, from_ms, end_ms):
                if episode.end_ms > start_ms:
                    found.append(Exceedance(station, quantity, limit_id, threshold, episode))
    return sorted(found, key=lambda exceedance: exceedance.episode.at_ms)


def count_parts(connection: Connection, stations: Iterable[str], start_ms: int, end_ms: int) -> int:
    """About how many rows `exceedances` would read."""
    query = """
        SELECT count(*) FROM excess WHERE at_ms >= ? AND at_ms < ? AND track IN (
            SELECT tracks.id FROM tracks JOIN channels ON channel = channels.id WHERE station = ?)
        """
    return sum(connection.execute(query, (start_ms, end_ms, station)).fetchone()[0] for station in stations)


def averages(
    connection: Connection,
    station: str,
    limit_id: str,
    start_ms: int,
    end_ms: int,
    every_ms: int = 1,
    *,
    lowest: bool = False,
) -> list[Window]:
    """Closed windows placed in [start, end): all of them, or the highest (or `lowest`) in each `every_ms`."""
    return [*each_average(connection, station, limit_id, start_ms, end_ms, every_ms, lowest=lowest)]


def each_average(
    connection: Connection,
    station: str,
    limit_id: str,
    start_ms: int,
    end_ms: int,
    every_ms: int = 1,
    *,
    lowest: bool = False,
) -> Iterator[Window]:
    """As `averages`, one at a time: a year has half a million of a rolling limit."""
    rows = connection.execute(
        """
        SELECT at_ms, start_ms, end_ms, value, slots, expected, valid, exceeds,
               max(CASE WHEN ? THEN -value WHEN valid THEN value ELSE value * slots / expected END)
        FROM averages WHERE at_ms >= ? AND at_ms < ? AND track IN (
            SELECT tracks.id FROM tracks JOIN channels ON channel = channels.id
            WHERE station = ? AND limit_id = ?)
        GROUP BY at_ms / ? ORDER BY at_ms
        """,
        (lowest, start_ms, end_ms, station, limit_id, every_ms),
    )
    for at_ms, from_ms, to_ms, value, slots, expected, valid, exceeds, _ in rows:
        yield Window(at_ms, from_ms, to_ms, value, slots, expected, bool(valid), bool(exceeds))


def worst_by_hour(
    connection: Connection, station: str, limit: Limit, span: tuple[int, int], hours: tuple[int, int]
) -> list[tuple[int, float, int]]:
    """The valid windows placed in `span`, by the hour of `hours` in which they end.

    Each row has the end and the value of the hour's worst, the earliest in a tie, and their count.
    """
    return connection.execute(
        f"""
        SELECT end_ms, {"min" if limit.minimum else "max"}(value), count(*)
        FROM averages WHERE at_ms >= ? AND at_ms < ? AND valid AND end_ms <= ? AND track = (
            SELECT tracks.id FROM tracks JOIN channels ON channel = channels.id
            WHERE station = ? AND quantity = ? AND limit_id = ?)
        GROUP BY (end_ms - 1 - ?) / {HOUR_MS} ORDER BY end_ms
        """,
        (*span, hours[1], station, limit.quantity.id, limit.id, hours[0]),
    ).fetchall()
