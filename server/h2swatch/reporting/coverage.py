"""A channel's data capture, mean and maximum over a long period, from minute summaries where they exist."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import groupby, pairwise, starmap
from math import fsum
from operator import or_
from sqlite3 import Connection
from typing import NamedTuple

from h2swatch.config.dated import Dated
from h2swatch.config.site import Site
from h2swatch.store.database import Database
from h2swatch.store.history import History, all_readings
from h2swatch_core.times import DAY_MS, END_OF_TIME_MS, MINUTE_MS, standard_offset_ms

from .periods import Span
from .record import Record

GAP_MS = 15 * MINUTE_MS  # shorter gaps count against completeness, but are not listed

_MINUTES = "FROM minutes WHERE channel = :channel AND time_ms >= :start AND time_ms < :end"
_EACH_MINUTE = f"""
    SELECT time_ms, time_ms + {MINUTE_MS}, min({MINUTE_MS}, slots * :slot), total / slots, high, flags, low
    {_MINUTES} ORDER BY time_ms
"""
# No row, unless every minute has a usable reading and all have the same flags.
_MINUTES_JOINED = f"""
    SELECT :start, :end, covered_ms, weighted / covered_ms, highest, all_flags, lowest,
           (SELECT time_ms {_MINUTES} AND high = highest ORDER BY time_ms LIMIT 1),
           (SELECT time_ms {_MINUTES} AND low = lowest ORDER BY time_ms LIMIT 1)
    FROM (SELECT sum(min({MINUTE_MS}, slots * :slot)) AS covered_ms, max(high) AS highest, min(low) AS lowest,
                 sum(total / slots * min({MINUTE_MS}, slots * :slot)) AS weighted, max(flags) AS all_flags,
                 count(*) * {MINUTE_MS} = :end - :start AND min(flags) = max(flags) AS alike
          {_MINUTES} AND slots)
    WHERE alike
"""


class Cell(NamedTuple):
    """A minute of a fast channel, or one slot of a slow one, or several of those joined."""

    start_ms: int
    end_ms: int
    covered_ms: int  # by slots with a usable reading
    mean: float | None
    high: float | None
    flags: int
    low: float | None = None
    high_ms: int | None = None  # in a joined cell, the start of the first that had the value
    low_ms: int | None = None


class Figures(NamedTuple):
    """The data capture, mean and maximum of a period."""

    completeness: float
    mean: float | None
    high: float | None
    high_ms: int | None


def cells(
    site: Site,
    database: Database,
    history: History,
    station: str,
    quantity: str,
    span: Span,
    edges_ms: Sequence[int] = (),
) -> Iterator[Cell]:
    """The channel's cells in the span, in time order. Time with no readings has no cell.

    With sorted `edges_ms`, the cells between each two are joined, so that a month has hundreds and not
    millions. No gap of `GAP_MS` is hidden by that, and a cell across an edge is left alone.
    """
    with database.read() as connection:
        intervals = Record(connection, site).intervals(station, quantity, span)
    found = (
        cell
        for paced in intervals
        for cell in _cells(site, database, history, (station, quantity), paced, edges_ms)
    )
    if not edges_ms:
        yield from found
        return
    for _, between in groupby(
        found, lambda cell: (bisect_right(edges_ms, cell.start_ms), bisect_left(edges_ms, cell.end_ms))
    ):
        yield from map(_joined, _runs(between))


def _runs(some: Iterable[Cell]) -> list[list[Cell]]:
    """Each run has usable readings at both its ends and no gap of `GAP_MS`, or else has none at all."""

    def is_near(run: list[Cell], cell: Cell) -> bool:
        return cell.start_ms - run[-1].end_ms < GAP_MS

    runs: list[list[Cell]] = []
    for cell in some:
        if cell.covered_ms and len(runs) > 1 and not runs[-1][0].covered_ms and is_near(runs[-2], cell):
            runs[-2].extend(runs.pop())
            runs[-1].append(cell)
        elif runs and bool(runs[-1][0].covered_ms) == bool(cell.covered_ms) and is_near(runs[-1], cell):
            runs[-1].append(cell)
        else:
            runs.append([cell])
    return runs


def _joined(run: list[Cell]) -> Cell:
    if len(run) == 1:
        return run[0]
    covered = [cell for cell in run if cell.covered_ms]
    whole = figures(run, 1)
    valued = [cell for cell in run if cell.high is not None] or run
    top, bottom = max(valued, key=lambda cell: cell.high or 0), min(valued, key=lambda cell: cell.low or 0)
    return Cell(
        run[0].start_ms,
        run[-1].end_ms,
        sum(cell.covered_ms for cell in covered),
        whole.mean,
        top.high,
        reduce(or_, (cell.flags for cell in covered or run)),
        bottom.low,
        top.high_ms or top.start_ms,
        bottom.low_ms or bottom.start_ms,
    )


def _cells(
    site: Site,
    database: Database,
    history: History,
    key: tuple[str, str],
    paced: Dated[int],
    edges_ms: Sequence[int],
) -> Iterator[Cell]:
    (station, quantity), (start_ms, end_ms, slot_ms) = key, paced
    offset_ms = standard_offset_ms(site.zone, start_ms)

    def slots(from_ms: int, to_ms: int) -> Iterator[Cell]:
        readings = all_readings(history, station, quantity, from_ms, to_ms) if from_ms < to_ms else ()
        for at_ms, group in groupby(readings, lambda r: r.time_ms - (r.time_ms + offset_ms) % slot_ms):
            values, flags = [], 0
            for reading in group:
                flags |= reading.flags
                if reading.usable and reading.value is not None:
                    values.append(reading.value)
            low_ms, high_ms = max(at_ms, from_ms), min(at_ms + slot_ms, to_ms)
            if values:
                mean = fsum(values) / len(values)
                yield Cell(low_ms, high_ms, high_ms - low_ms, mean, max(values), flags, min(values))
            else:
                yield Cell(low_ms, high_ms, 0, None, None, flags)

    with database.read() as connection:
        # Summaries count slots of the present interval, but for those that have outlived their readings.
        channel, summarised_to_ms = connection.execute(
            "SELECT id, iif(interval_ms = ?, summarised_to_ms, min(summarised_to_ms, pruned_to_ms) * ?) "
            "FROM channels WHERE station = ? AND quantity = ?",
            (slot_ms, not site.settings.influxdb, station, quantity),
        ).fetchone() or (0, 0)
        first_ms, last_ms = (
            start_ms + -start_ms % MINUTE_MS,
            min(summarised_to_ms, end_ms - end_ms % MINUTE_MS),
        )
        if slot_ms < MINUTE_MS and not MINUTE_MS % slot_ms and first_ms < last_ms:
            yield from slots(start_ms, first_ms)
            start_ms = last_ms
            # SQLite joins most minutes itself: that is quicker, and leaves the interpreter free for alarms.
            cuts_ms = {
                ms
                for edge_ms in edges_ms
                for ms in (edge_ms - edge_ms % MINUTE_MS, edge_ms + -edge_ms % MINUTE_MS)
                if first_ms < ms < last_ms
            }
            for from_ms, to_ms in pairwise((first_ms, *sorted(cuts_ms), last_ms)):
                asked = {"channel": channel, "start": from_ms, "end": to_ms, "slot": slot_ms}
                joined = connection.execute(_MINUTES_JOINED, asked).fetchall() if edges_ms else ()
                yield from starmap(Cell, joined or connection.execute(_EACH_MINUTE, asked))
    yield from slots(start_ms, end_ms)


def first_reading_ms(connection: Connection) -> int:
    """When the site's history begins; the end of time if it has none."""
    (time_ms,) = connection.execute(
        "SELECT min(iif(pruned_to_ms > pruned_from_ms, pruned_from_ms, "
        "(SELECT min(time_ms) FROM readings WHERE channel = channels.id))) FROM channels"
    ).fetchone()
    return END_OF_TIME_MS if time_ms is None else max(int(time_ms), 367 * DAY_MS)


def figures(some: Sequence[Cell], length_ms: int) -> Figures:
    covered_ms = sum(cell.covered_ms for cell in some)
    if not covered_ms:
        return Figures(0.0, None, None, None)
    mean = sum((cell.mean or 0) * cell.covered_ms for cell in some) / covered_ms
    top = max((cell for cell in some if cell.high is not None), key=lambda cell: cell.high or 0)
    return Figures(covered_ms / length_ms, mean, top.high, top.high_ms or top.start_ms)
