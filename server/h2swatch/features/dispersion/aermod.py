"""Hourly source rates for AERMOD: the HOUREMIS file, and the SO pathway that goes with it.

The format is that of the AERMOD user's guide (EPA-454/B-16-011), "Specifying an hourly emission rate file".
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta, timezone
from itertools import groupby
from sqlite3 import Connection
from typing import Literal

from h2swatch.config.history import load_history
from h2swatch.config.site import Site
from h2swatch.features.emissions.estimator import estimator_id
from h2swatch.models.geometry import local_metres
from h2swatch.reporting.periods import read_time
from h2swatch_core.errors import InputError
from h2swatch_core.readings import EXCLUDED, Flag
from h2swatch_core.times import DAY_MS, HOUR_MS, standard_offset_ms, to_datetime
from h2swatch_core.windows import VALID_SHARE

from .plume import Release, placed_sources

Missing = Literal["blank", "highest"]

_ID_LENGTH = 12
_LONGEST_MS = 6 * 366 * DAY_MS
_DOUBTFUL = int(Flag.STALE_INPUT | Flag.SUBSTITUTE | Flag.EXTRAPOLATED | Flag.OVER_RANGE)
# A release with no rise. AERMOD reads a temperature of 0 as that of the air.
_PASSIVE = {"exit_temperature": 0.0, "exit_velocity": 0.001, "diameter": 0.001}


@dataclass(frozen=True)
class Column:
    """One source's hourly emission rates, and its stack parameters."""

    source: Release
    id: str  # in AERMOD
    stack: dict[str, float]
    g_s: list[float | None]  # by hour
    doubtful_hours: int
    fill_g_s: float | None

    def rate(self, g_s: float) -> str:
        """g/s for a point, and g/s/m2 for an area. AERMOD's reader wants a point before an exponent."""
        return f"{g_s / (self.source.area_m2 or 1):.5E}"


@dataclass(frozen=True)
class Export:
    """The hourly rates of all sources, from which AERMOD's input files are written."""

    site: Site
    zone: timezone
    hours_ms: range
    columns: list[Column]

    def _stamp(self, start_ms: int) -> str:
        """Hours are named by their end, 1 to 24, on the day that they start."""
        start = to_datetime(start_ms, self.zone)
        return f"{start:%Y %m %d} {start.hour + 1:02}"

    def hourly_lines(self) -> Iterator[str]:
        for index, start_ms in enumerate(self.hours_ms):
            stamp = self._stamp(start_ms)
            for one in self.columns:
                g_s = one.fill_g_s if one.g_s[index] is None else one.g_s[index]
                fields = [] if g_s is None else [one.rate(g_s)]
                if fields and not one.source.area_m2:
                    fields += (f"{one.stack['exit_temperature']:.2f}", f"{one.stack['exit_velocity']:.3f}")
                yield " ".join(("SO HOUREMIS", stamp, one.id, *fields)) + "\n"

    def source_lines(self, hourly_name: str) -> Iterator[str]:
        origin = self.columns[0].source.place
        yield (
            "** Modelled H2S emissions, from h2swatch"
            + ", SIMULATED" * self.site.settings.site.simulated
            + "\n"
        )
        yield f"** X and Y are metres east and north of {origin[0]:.6f}, {origin[1]:.6f} (WGS 84).\n"
        yield "** Base elevations are left out. SRCPARAM has mean rates; the hourly file replaces them.\n"
        yield from (f"** {note}\n" for note in self.notes())
        yield "SO STARTING\n"
        for one in self.columns:
            source, known = one.source, [g_s for g_s in one.g_s if g_s is not None]
            east_m, north_m = (float(value) for value in local_metres(origin, *source.place))
            kind = "AREACIRC" if source.area_m2 else "POINT"
            yield f"SO LOCATION {one.id} {kind} {east_m:.1f} {north_m:.1f}\n"
            sizes = [source.radius_m] if source.area_m2 else [one.stack[key] for key in _PASSIVE]
            rest = " ".join(f"{value:.3f}" for value in (source.height_m, *sizes))
            yield f"SO SRCPARAM {one.id} {one.rate(sum(known) / max(len(known), 1))} {rest}\n"
        name = f'"{hourly_name}"' if " " in hourly_name else hourly_name
        yield from (f"SO HOUREMIS {name} {one.id}\n" for one in self.columns)
        yield "SO SRCGROUP ALL\nSO FINISHED\n"

    def notes(self) -> Iterator[str]:
        first, last = self._stamp(self.hours_ms[0]), self._stamp(self.hours_ms[-1])
        yield f"{len(self.hours_ms)} h, {first} to {last}, hour-ending in standard time ({self.zone})."
        for one in self.columns:
            name, missing = f"{one.source.id} ({one.id})", one.g_s.count(None)
            if missing and one.fill_g_s is None:
                yield f"{name}: {missing} h MISSING, left blank, which AERMOD takes as zero with a warning."
            elif missing:
                yield f"{name}: {missing} h MISSING, filled with its highest, {one.fill_g_s:.4g} g/s."
            else:
                yield f"{name}: no hour is missing."
            if one.doubtful_hours:
                yield f"{name}: {one.doubtful_hours} h from stale, substitute or out-of-range inputs."
            source = self.site.sources[one.source.id]
            if not one.source.area_m2 and (
                unset := [key for key in _PASSIVE if getattr(source, key) is None]
            ):
                yield f"{name}: a point with no {', '.join(unset)}; values for no plume rise stand in."
        for id_ in sorted(self.site.sources.keys() - {one.source.id for one in self.columns}):
            yield f"{id_}: LEFT OUT, as it has no position."

    def gaps(self) -> Iterator[str]:
        """Each run of missing hours."""
        for one in self.columns:
            for missing, run in groupby(zip(self.hours_ms, one.g_s, strict=True), lambda row: row[1] is None):
                if missing:
                    hours = [start_ms for start_ms, _ in run]
                    first, last = self._stamp(hours[0]), self._stamp(hours[-1])
                    yield f"{one.id} is missing {first} to {last} ({len(hours)} h)"

    def files(self, hourly_name: str) -> dict[str, Iterator[str]]:
        """The lines of each file, by its name."""
        stem = hourly_name.rpartition(".")[0] or hourly_name
        return {
            hourly_name: self.hourly_lines(),
            f"{stem}.so.inp": self.source_lines(hourly_name),
            f"{stem}.notes.txt": (f"{line}\n" for line in (*self.notes(), *self.gaps())),
        }


def export(connection: Connection, site: Site, start: str, end: str, missing: Missing = "blank") -> Export:
    """Times with no offset are in local standard time, as AERMOD's weather is."""
    sources = placed_sources(site)
    if not sources:
        raise InputError("the site file has no source with a latitude and a longitude")
    offset_ms = standard_offset_ms(site.zone, _time("start", start, site, None))
    zone = timezone(timedelta(milliseconds=offset_ms))
    start_ms, end_ms = _time("start", start, site, zone), _time("end", end, site, zone)
    if not 0 < end_ms - start_ms <= _LONGEST_MS:
        raise InputError("end: must be later than start, by at most 6 years")
    if (start_ms + offset_ms) % HOUR_MS or (end_ms + offset_ms) % HOUR_MS:
        raise InputError(f"start and end must be on the hour in standard time ({zone})")
    hours_ms, columns, taken = range(start_ms, end_ms, HOUR_MS), [], {"ALL"}
    for source in sources:
        settings = site.sources[source.id]
        g_s, doubtful = _hourly(connection, source.id, int(settings.every), hours_ms)
        stack = {key: settings.physical(key) or passive for key, passive in _PASSIVE.items()}
        highest = max((one for one in g_s if one is not None), default=None)
        fill_g_s = highest if missing == "highest" else None
        columns.append(Column(source, _new_id(source.id, taken), stack, g_s, doubtful, fill_g_s))
    if all(g_s is None for one in columns for g_s in one.g_s):
        raise InputError("no source has an estimate for any hour between start and end")
    return Export(site, zone, hours_ms, columns)


def _time(name: str, text: str, site: Site, zone: timezone | None) -> int:
    time_ms = read_time(name, text, zone or site.zone)
    if not 0 <= time_ms < 200 * 365 * DAY_MS:
        raise InputError(f"{name}: must be between the years 1970 and 2169")
    return time_ms


def _new_id(source_id: str, taken: set[str]) -> str:
    """AERMOD reads ids in capitals, and a dash as a range of them."""
    id_ = base = re.sub(r"[^A-Z0-9]", "_", source_id.upper())[:_ID_LENGTH]
    number = 1
    while id_ in taken:
        number += 1
        id_ = f"{base[: _ID_LENGTH - len(str(number)) - 1]}_{number}"
    taken.add(id_)
    return id_


def _hourly(
    connection: Connection, source_id: str, every_ms: int, hours_ms: range
) -> tuple[list[float | None], int]:
    """Each hour's mean, weighted by time, and how many of them rest on a doubtful input."""
    undated_to_ms, earlier_ms = connection.execute(
        "SELECT undated_to_ms, earlier_step_ms FROM estimators WHERE id = ?", (estimator_id(source_id),)
    ).fetchone() or (0, 0)
    steps = load_history(connection).intervals(source_id, "emission")
    rows = connection.execute(
        "SELECT time_ms, lead(time_ms) OVER (ORDER BY time_ms), value, flags FROM readings "
        "WHERE channel = (SELECT id FROM channels WHERE station = ? AND quantity = 'emission') "
        "AND time_ms > ? AND time_ms < ?",
        (source_id, hours_ms.start - DAY_MS, hours_ms.stop),
    )
    totals, covered_ms, doubtful = [0.0] * len(hours_ms), [0] * len(hours_ms), set()
    for time_ms, next_ms, value, flags in rows:
        if value is None or flags & EXCLUDED:
            continue
        step_ms = next((one.value for one in steps if time_ms < one.end_ms), every_ms)
        step_ms = max(step_ms, earlier_ms) if time_ms < undated_to_ms else step_ms
        at_ms, end_ms = max(time_ms, hours_ms.start), min(time_ms + step_ms, next_ms or hours_ms.stop)
        while at_ms < end_ms:
            hour = (at_ms - hours_ms.start) // HOUR_MS
            part_ms = min(end_ms, hours_ms[hour] + HOUR_MS) - at_ms
            totals[hour] += value * part_ms
            covered_ms[hour] += part_ms
            at_ms += part_ms
            if flags & _DOUBTFUL:
                doubtful.add(hour)
    means = [
        total / ms if ms >= VALID_SHARE * HOUR_MS else None
        for total, ms in zip(totals, covered_ms, strict=True)
    ]
    return means, sum(means[hour] is not None for hour in doubtful)
