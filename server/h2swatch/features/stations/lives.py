"""Each station's life, and the ids that look to have been changed without `formerly`."""

from sqlite3 import Connection
from typing import Literal, TypedDict

from h2swatch.config.site import Site
from h2swatch.reporting.record import Record
from h2swatch.reporting.successors import successions
from h2swatch_core.times import DAY_MS, END_OF_TIME_MS, iso

WARNED_FOR_MS = 30 * DAY_MS


class StationLife(TypedDict):
    """A station that the site has or had. `probably_now` is one that looks like it under another id."""

    id: str
    name: str
    state: Literal["in_service", "retired", "removed"]
    ended: str | None
    formerly: list[str]
    data_from: str | None
    data_until: str | None
    probably_now: str | None


class StationLives(TypedDict):
    """Those of the site file come first."""

    stations: list[StationLife]


def lives(connection: Connection, site: Site, now_ms: int) -> list[StationLife]:
    record, found = Record(connection, site), list[StationLife]()
    former = connection.execute("SELECT station, former FROM former_ids ORDER BY time_ms, former").fetchall()
    successors = likely_renames(record, site, now_ms)
    for id_, station in record.stations.items():
        ended_ms, (first_ms, last_ms) = record.ended_ms(id_), record.extent(id_)
        is_retired = station.retired_ms(site.zone) <= now_ms
        found.append(
            {
                "id": id_,
                "name": station.title,
                "state": "removed" if id_ not in site.stations else "retired" if is_retired else "in_service",
                "ended": iso(ended_ms) if 0 < ended_ms < END_OF_TIME_MS else None,
                "formerly": [old for new, old in former if new == id_],
                "data_from": iso(first_ms) if last_ms else None,
                "data_until": iso(min(last_ms, now_ms)) if last_ms else None,
                "probably_now": successors.get(id_),
            }
        )
    return found


def likely_renames(record: Record, site: Site, now_ms: int) -> dict[str, str]:
    """For each station that left the file lately, the one in it that seems to carry on from it."""
    return {
        old: new
        for old, new, left_ms in successions(record, site, now_ms)
        if new in site.stations and now_ms - left_ms <= WARNED_FOR_MS
    }


def advice(old: str, new: str) -> tuple[str, str]:
    """The problem and its cure."""
    return (
        f"{new} looks like {old} under a new id, but has not taken over its history, subscribers or devices",
        f'If it is the same, give {new} `formerly = ["{old}"]`. If not, nothing is lost: {old} stays in '
        "the reports, and this notice ends within 30 days.",
    )
