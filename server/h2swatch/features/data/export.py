"""History as CSV."""

import heapq
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

from h2swatch.config.dated import Dated
from h2swatch.config.site import Site
from h2swatch.files.exported import COLUMNS, csv_line
from h2swatch.reporting.finality import FinalSpans
from h2swatch.reporting.record import Record
from h2swatch.store import results
from h2swatch.store.database import Database
from h2swatch.store.history import History, all_readings
from h2swatch.store.surveys import Note
from h2swatch_core.errors import InputError
from h2swatch_core.limits import Limit
from h2swatch_core.readings import Reading, flag_names
from h2swatch_core.times import iso, to_datetime
from h2swatch_core.windows import Window

_PLACE = ("latitude", "longitude", "survey")
_LOOK_AHEAD = 10_000


def merged_readings(
    history: History, station_id: str, quantities: Iterable[str], start_ms: int, end_ms: int
) -> Iterator[Reading]:
    series = [all_readings(history, station_id, name, start_ms, end_ms) for name in quantities]
    return heapq.merge(*series, key=lambda reading: reading.time_ms)


def csv_lines(
    site: Site,
    history: History,
    station_id: str,
    quantities: Iterable[str],
    start_ms: int,
    end_ms: int,
    notes: Sequence[Note] | None = None,
    *,
    final: FinalSpans | None = None,
) -> Iterator[str]:
    """Readings in time order, and `notes` among them on rows with no quantity. `import` reads it back.

    A portable station has columns for position and survey, as has any other whose first readings carry them.
    With `final`, a last column says whether each row is preliminary.
    """
    units = {name: site.quantity(name).unit for name in quantities}
    readings = merged_readings(history, station_id, units, start_ms, end_ms)
    first = list(islice(readings, _LOOK_AHEAD))  # also, a store that is down fails before any line is given
    station = site.stations.get(station_id)
    placed = (station and station.portable) or any(r.latitude is not None or r.survey for r in first)
    heads = [*COLUMNS, *(_PLACE if placed or notes is not None else ())]
    heads += () if notes is None else ("note", "author")
    yield csv_line([*heads, "preliminary"] if final else heads)
    items: list[Iterable[Reading | Note]] = [chain(first, readings), notes or ()]
    for r in heapq.merge(*items, key=lambda item: item.time_ms):
        place = r.latitude, r.longitude, r.survey
        cells: tuple[object, ...]
        if isinstance(r, Note):
            cells = ("", "", "", "", "", *place, r.text, r.author)
        else:
            flags = " ".join(flag_names(r.flags))
            cells = (r.quantity, r.value, units[r.quantity], flags, r.raw, *place, "", "")
        cells = (iso(r.time_ms), station_id, *cells)[: len(heads)]
        yield csv_line((*cells, final.is_preliminary(r.time_ms)) if final else cells)


def dated_limit(record: Record, station_id: str, limit_id: str) -> list[Dated[Limit]]:
    """The terms that a limit has had at a station, oldest first."""
    if found := sorted(
        (one for one in record.limits(station_id) if one.value.id == limit_id), key=itemgetter(0)
    ):
        return found
    # One that no longer held by the time that it was added, as at a retired station, has no results.
    if found := [one for one in record.history.limits(station_id) if one.value.id == limit_id]:
        return found
    raise InputError(f"station {station_id} has no limit {limit_id[:64]!r}")


def limit_at(terms: list[Dated[Limit]], time_ms: int) -> Limit:
    return terms[max(0, bisect_right(terms, time_ms, key=itemgetter(0)) - 1)].value


def _windows(
    database: Database, station_id: str, limit_id: str, start_ms: int, end_ms: int
) -> Iterator[Window]:
    with database.read() as connection:
        yield from results.each_average(connection, station_id, limit_id, start_ms, end_ms)


def average_lines(
    site: Site, database: Database, station_id: str, limit_id: str, start_ms: int, end_ms: int
) -> Iterator[str]:
    """A limit's windows, each with its start and end, so that no one need guess which a stamp means."""
    with database.read() as connection:
        limits = dated_limit(Record(connection, site), station_id, limit_id)
        final = FinalSpans(connection, site, (start_ms, end_ms))
    heads = "start end start_local station limit mean unit slots of valid exceeds threshold preliminary"
    yield csv_line(heads.split())
    for w in _windows(database, station_id, limit_id, start_ms, end_ms):
        limit = limit_at(limits, w.at_ms)
        mean, terms = (
            (round(w.value, 9), limit.quantity.unit),
            (limit.threshold, final.is_preliminary(w.start_ms, w.end_ms)),
        )
        times = iso(w.start_ms), iso(w.end_ms), to_datetime(w.start_ms, site.zone).isoformat()
        yield csv_line((*times, station_id, limit_id, *mean, w.slots, w.expected, w.valid, w.exceeds, *terms))
