"""What a recalculation would cover: its period, the stations whose settings then differed, and how."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from sqlite3 import Connection

from h2swatch.config.dated import Dated, clipped, merged, overlaid
from h2swatch.config.history import SettingsHistory, document, load_history, snapshot_of
from h2swatch.config.site import Site
from h2swatch.estimates.eras import eras_of, station_of
from h2swatch.estimator import Estimator, first_reading_ms
from h2swatch.features.data.imports.restoring import restore
from h2swatch.reporting.changes import KINDS
from h2swatch.reporting.periods import read_time, standard_zone
from h2swatch.store import pruned
from h2swatch.store.channels import channel_id, quantities_at
from h2swatch.store.database import Database
from h2swatch.store.imports import Part
from h2swatch_core.errors import InputError
from h2swatch_core.limits import Limit
from h2swatch_core.times import format_duration, iso, standard_offset_ms, wall_time

from .differences import SettingChange, between, flattened
from .schemas import Correction

LONGEST_REASON = 1000
_NOT_COMPUTING = (".name", ".limits")


@dataclass(frozen=True)
class Request:
    start_ms: int
    end_ms: int
    stations: tuple[str, ...]  # none for every one whose settings differed


@dataclass(frozen=True)
class Plan:
    request: Request
    starts_ms: Mapping[str, int]  # of each station that is recalculated
    settings: list[Correction]
    notes: list[str]
    lacking: list[Part]  # the channels whose pruned readings it needs

    @property
    def start_ms(self) -> int:
        return self.request.start_ms

    @property
    def end_ms(self) -> int:
        return self.request.end_ms


def read_request(site: Site, start: str, end: str | None, stations: Sequence[str], now_ms: int) -> Request:
    """A date alone begins at midnight in standard time, as a report's days and a limit's blocks do."""

    def read(name: str, text: str) -> int:
        is_date = re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", text)
        return read_time(name, text, standard_zone(site.zone, now_ms) if is_date else site.zone)

    start_ms, end_ms = max(0, read("from", start)), min(now_ms, read("end", end)) if end else now_ms
    if start_ms >= now_ms:
        raise InputError("from: must be in the past, since the settings apply from now on in any case")
    if end_ms <= start_ms:
        raise InputError("end: must be later than the start")
    return Request(start_ms, end_ms, tuple(dict.fromkeys(str(site.station(id_).id) for id_ in stations)))


def draft_plan(site: Site, database: Database, request: Request) -> Plan:
    """With the readings that are stored now. A station that is asked for by name is in it in any case."""
    with database.read() as connection:
        return _plan(connection, connection, site, request)


def make_plan(site: Site, database: Database, request: Request, copy: Database | None = None) -> Plan:
    """It puts back the pruned readings that InfluxDB or an import still has: for a preview, in its `copy`."""
    plan = draft_plan(site, database, request)
    if plan.lacking and restore(site, copy or database, plan.lacking).days:
        with database.read() as connection:
            if copy is None:
                return _plan(connection, connection, site, request)
            with copy.read() as restored:
                return _plan(connection, restored, site, request)
    return plan


def _plan(connection: Connection, restored: Connection, site: Site, request: Request) -> Plan:
    comparison = _Comparison(connection, site, request)
    starts_ms, settings, notes = {}, [], []
    lacking: list[Part] = []
    for station in request.stations or site.stations:
        if not quantities_at(connection, station) and not comparison.estimators(station):
            continue
        found = list(comparison.corrections(station, request.start_ms))
        if not (found or request.stations or comparison.is_undated(station)):
            continue
        parts = list(_pruned(restored, site, comparison.estimators(station), station, request))
        start_ms = max((part.end_ms for part in parts), default=request.start_ms)
        lacking += (part._replace(end_ms=request.end_ms) for part in parts)
        if start_ms > request.start_ms:
            until = wall_time(min(start_ms, request.end_ms), site.zone)
            notes.append(
                f"{station} cannot be recalculated before {until}: the readings that it needs are past "
                "retention, and were pruned. Its results until then stay as they are."
            )
            found = list(comparison.corrections(station, start_ms))
        if start_ms < request.end_ms:
            starts_ms[station] = start_ms
            settings += found
    if any(map(comparison.is_undated, starts_ms)):
        notes.append(
            "Some results are from before settings were stored, so not every difference can be listed."
        )
    if gone := [
        id_ for id_ in comparison.history.stations if id_ not in site.stations and not request.stations
    ]:
        notes.append(f"No longer in the site file, and left as they are: {', '.join(gone)}.")
    return Plan(request, starts_ms, settings, notes, lacking)


def _pruned(
    connection: Connection, site: Site, estimators: Sequence[Estimator], station: str, request: Request
) -> Iterator[Part]:
    """The channels that the station needs and has lost, each until its windows and steps are whole again."""
    needs = [((station, limit.quantity.id), limit.period_ms) for limit in site.limits_at(station)]
    needs += [row for estimator in estimators for row in estimator.reads.items()]
    for key, reach_ms in needs:
        channel = channel_id(connection, *key)
        for from_ms, to_ms in pruned.spans(connection, channel):
            if from_ms < request.end_ms and to_ms + reach_ms > request.start_ms:
                yield Part(channel, *key, 0, request.start_ms, to_ms + reach_ms)


class _Comparison:
    """The settings that were in force during the period, against the site's."""

    def __init__(self, connection: Connection, site: Site, request: Request) -> None:
        self.history: SettingsHistory = load_history(connection, site)
        self._connection, self._site, self._end_ms = connection, site, request.end_ms
        self._eras = eras_of(connection, self.history, site, standard_offset_ms(site.zone, request.end_ms))
        first = connection.execute("SELECT had_data, time_ms FROM settings_versions ORDER BY id").fetchone()
        self._undated = Dated(request.start_ms, request.end_ms, True)
        if first:
            self._undated = self._undated._replace(end_ms=min(first[1], request.end_ms) if first[0] else 0)

    def estimators(self, station: str) -> list[Estimator]:
        return [one for one in self._site.estimators if station_of(one) == station]

    def is_undated(self, station: str) -> bool:
        """Whether part of the period has results from before settings had dates, not since recalculated."""
        left = clipped([self._undated], 0, self._end_ms)
        for one in self.history.recalculated(station):
            left = overlaid(left, one.start_ms, one.end_ms, None)
        return bool(left)

    def corrections(self, station: str, start_ms: int) -> Iterator[Correction]:
        keys = [(station, name) for name in quantities_at(self._connection, station)]
        keys += [key for one in self.estimators(station) for key in one.reads]
        firsts_ms = [first_reading_ms(self._connection, key) for key in keys]
        for key in keys:
            firsts_ms += (ms for ms, _ in pruned.spans(self._connection, channel_id(self._connection, *key)))
        span = (
            max(start_ms, min((ms for ms in firsts_ms if ms is not None), default=self._end_ms)),
            self._end_ms,
        )
        timelines: dict[str, list[Dated[SettingChange]]] = {}
        for one in (
            *self._limits(station, span),
            *self._intervals(station, span),
            *self._models(station, span),
        ):
            timelines[one.value["key"]] = overlaid(timelines.get(one.value["key"], []), *one)
        for timeline in timelines.values():
            for from_ms, to_ms, change in merged(timeline):
                yield {"station": station, "start": iso(from_ms), "end": iso(to_ms), **change}

    def _limits(self, station: str, span: tuple[int, int]) -> Iterator[Dated[SettingChange]]:
        present = {limit.id: _terms(limit) for limit in self._site.limits_at(station)}
        timelines = {id_: [Dated(*span, "")] for id_ in present}
        for from_ms, to_ms, limit in self.history.limits(station, *span):
            timelines[limit.id] = overlaid(timelines.get(limit.id, []), from_ms, to_ms, _terms(limit))
        for id_, timeline in timelines.items():
            for from_ms, to_ms, terms in clipped(timeline, *span):
                if terms != present.get(id_):
                    yield _dated(from_ms, to_ms, f"limits.{id_}", terms or None, present.get(id_))

    def _intervals(self, station: str, span: tuple[int, int]) -> Iterator[Dated[SettingChange]]:
        now = self._site.stations[station]
        for name in quantities_at(self._connection, station):
            key = f"stations.{station}." + (f"intervals.{name}" if name in now.intervals else "interval")
            for from_ms, to_ms, interval_ms in clipped(self.history.set_intervals(station, name), *span):
                if interval_ms != now.interval_ms(name) and not (now.computes(name) or now.modelled):
                    intervals = map(format_duration, (interval_ms, now.interval_ms(name)))
                    yield _dated(from_ms, to_ms, key, *intervals)

    def _models(self, station: str, span: tuple[int, int]) -> Iterator[Dated[SettingChange]]:
        digests = {id(one.site): one.digest for one in self.history.versions}
        for estimator in self.estimators(station):
            differing = [
                one for one in clipped(self._eras.get(estimator.id, ()), *span) if one.value is not estimator
            ]
            for era in differing:
                if revised := self._is_unrevised(era.value):
                    yield _dated(*era[:2], "the model's equations", "an earlier release's", "corrected")
                for from_ms, to_ms, then in self.history.sites(station, era.start_ms, era.end_ms):
                    if id(then) not in digests:
                        continue
                    changes = self._model_changes(digests[id(then)], station)
                    yield from (Dated(from_ms, to_ms, change) for change in changes)
                    if not (changes or revised):
                        key = f"what {estimator.title} rests on"
                        yield _dated(from_ms, to_ms, key, "other settings", "today's")

    def _is_unrevised(self, earlier: Estimator) -> bool:
        query = "SELECT 1 FROM estimators WHERE id = ? AND unrevised = ?"
        return self._connection.execute(query, (earlier.id, earlier.definition)).fetchone() is not None

    def _model_changes(self, digest: str, station: str) -> list[SettingChange]:
        after = snapshot_of(self._site)
        changes = between(flattened(document(self._connection, digest)), flattened(after.document))
        own = (f"sources.{station}.", f"stacks.{station}/", f"net.{station}/", f"receptors.{station}.")
        shared = () if station in self._site.sources else ("wind.", "plume.")
        return [
            one
            for one in changes
            if one["key"].startswith(own + shared) and not one["key"].endswith(_NOT_COMPUTING)
        ]


def _terms(limit: Limit) -> str:
    stored = f"{limit.threshold:.10g} {limit.quantity.unit}".strip()  # so that "1 ppm" equals "1000 ppb"
    oxygen = "" if limit.reference_oxygen_pct is None else f" at {limit.reference_oxygen_pct:g}% O2"
    return (
        f"{stored} of {limit.quantity.id}{oxygen}, {limit.terms}"
        + ", by quadrants" * limit.quadrants
        + ", with any reading" * limit.any_reading
        + f", {KINDS[limit.legal]}" * (limit.legal is not None)
    )


def _dated(
    start_ms: int, end_ms: int, key: str, before: str | None, after: str | None
) -> Dated[SettingChange]:
    return Dated(start_ms, end_ms, {"key": key, "before": before, "after": after})
