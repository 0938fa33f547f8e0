"""All that is known about one alarm, gathered for its printable report."""

from collections import Counter
from dataclasses import dataclass, field, replace
from sqlite3 import Connection

import numpy as np

from h2swatch.alarms.alarm import Alarm, Change, Kind, get_alarm, timeline
from h2swatch.alarms.policy import withholds
from h2swatch.config.dated import Dated
from h2swatch.config.site import Site
from h2swatch.features.dispersion import weather
from h2swatch.features.dispersion.attribution import Attribution, alarm_span, attribute_alarm
from h2swatch.features.emissions import records
from h2swatch.features.odours.evidence import Evidence, evidence_for
from h2swatch.features.odours.store import Report, reports_of_alarm
from h2swatch.features.odours.views import redacted_for_print
from h2swatch.notify.outbox import list_deliveries
from h2swatch.reporting.changes import Change as SettingsChange
from h2swatch.reporting.changes import of_station
from h2swatch.reporting.finality import NOT_SIGNED_OFF, Finality, finality
from h2swatch.reporting.periods import Span
from h2swatch.reporting.record import Record
from h2swatch.store.database import Database
from h2swatch.store.history import History, HistoryUnavailable
from h2swatch_core.errors import InputError
from h2swatch_core.times import MINUTE_MS, SECOND_MS

Points = list[tuple[int, float | None]]

_LEAST_MARGIN_MS = 15 * MINUTE_MS
_POINTS, _WIND_ROWS = 400, 8
MOST_TRACED = 100  # odour reports; any more are only listed
_WIND_STEPS_MS = tuple(n * MINUTE_MS for n in (5, 10, 15, 30, 60, 120, 180, 360, 720, 1440))


@dataclass(frozen=True)
class Chart:
    """One quantity's readings around the alarm."""

    quantity: str
    width_ms: int
    points: Points
    highest: bool  # each point is its stretch's worst reading, not its mean


@dataclass(frozen=True)
class WindRow:
    """The mean wind over one interval."""

    start_ms: int
    speed_m_s: float | None
    from_deg: float | None
    sigma_theta_deg: float | None
    stability: str
    distant: str = ""  # the name of the station, if it is not at the site


@dataclass(frozen=True)
class SourceRow:
    """A source's estimate before and during the event, and the inputs that explain the change."""

    name: str
    before_g_s: float | None
    during: records.Estimate | None  # the highest
    drivers: list[str]


@dataclass(frozen=True)
class Told:
    """A notification, without its address or text. Subscribers are only counted, and have no `contact`."""

    contact: str
    channel: str
    purpose: str
    state: str
    time_ms: int
    count: int = 1


@dataclass(frozen=True)
class Incident:
    """The contents of one alarm's report."""

    alarm: Alarm
    changes: list[Change]
    charts: list[Chart]
    chart_problem: str
    wind: list[WindRow]
    sources: list[SourceRow]
    attribution: Attribution | None
    position: tuple[float, float] | None  # of a portable monitor
    withheld: bool  # the attribution would tell where a person was
    told: list[Told]
    smells: list[tuple[Report, Evidence | None]]  # of an odour alarm, oldest first
    finality: Finality = NOT_SIGNED_OFF
    site: Site | None = None  # as it was when the alarm began
    settings_changes: list[SettingsChange] = field(default_factory=list)


def take_incident(
    site: Site, database: Database, history: History, alarm_id: int, now_ms: int, *, sees_people: bool
) -> Incident:
    with database.read() as connection:
        if (alarm := get_alarm(connection, alarm_id)) is None:
            raise InputError(f"there is no alarm {alarm_id}")
        present, record = site, Record(connection, site)
        if alarm.station in record.stations:
            site = record.site_at(alarm.station, alarm.from_ms)
        start_ms, end_ms = alarm_span(site, alarm, now_ms)
        station, withheld = site.stations.get(alarm.station), withholds(alarm, sees_people)
        attribution = None if withheld else attribute_alarm(connection, site, alarm, now_ms)
        if not alarm.late:
            end_ms = max(end_ms, alarm.ended_ms or 0)
        margin_ms = max((end_ms - start_ms) // 4, _LEAST_MARGIN_MS)
        outdoors = (
            attribution is not None or withheld or alarm.station in site.sources or alarm.kind is Kind.ODOUR
        )
        sources = [alarm.station] if alarm.station in site.sources else [*site.sources] if outdoors else []
        quantities = [alarm.quantity] if alarm.quantity else _main_channel(connection, alarm.station)
        if alarm.kind is Kind.DIVERGENCE:
            gas = alarm.quantity.partition(".")[0]
            quantities = [gas, *(name for name in (f"{gas}.pems",) if station and station.computes(name))]
        placed = sees_people and alarm.latitude is not None and alarm.longitude is not None
        incident = Incident(
            alarm=alarm,
            changes=timeline(connection, alarm.id),
            charts=[],
            chart_problem="",
            wind=_wind(connection, site, start_ms - margin_ms, end_ms) if outdoors else [],
            sources=[_source(connection, site, id_, start_ms - margin_ms, end_ms) for id_ in sources],
            attribution=attribution,
            position=(alarm.latitude or 0.0, alarm.longitude or 0.0) if placed else None,
            withheld=withheld,
            told=_told(connection, alarm.id),
            smells=_smells(connection, present, alarm.id, sees_people=sees_people),
            finality=finality(connection, present, (start_ms, max(start_ms, end_ms) + 1)),
            site=site,
        )
        if station:
            span = start_ms, max(start_ms, end_ms) + 1
            limits = [one for one in record.limits(station.id, span) if one.value.id == alarm.subject]
            incident.settings_changes.extend(of_station(record, station.id, quantities, limits, span))
            paces = {name: record.intervals(station.id, name, span) for name in quantities}
    period = start_ms - margin_ms, max(end_ms, min(end_ms + margin_ms, now_ms)) + 1
    try:
        charts = [_chart(site, history, alarm, name, paces[name], period) for name in quantities if station]
    except HistoryUnavailable as error:
        return replace(incident, chart_problem=str(error))
    return replace(incident, charts=charts)


def _smells(
    connection: Connection, site: Site, alarm_id: int, *, sees_people: bool
) -> list[tuple[Report, Evidence | None]]:
    found = []
    for index, report in enumerate(reports_of_alarm(connection, alarm_id)):
        evidence = evidence_for(connection, site, report) if index < MOST_TRACED else None
        found.append((redacted_for_print(report, sees_people=sees_people), evidence))
    return found


def _main_channel(connection: Connection, station_id: str) -> list[str]:
    query = "SELECT quantity FROM channels WHERE station = ? ORDER BY quantity != 'h2s', id LIMIT 1"
    return [quantity for (quantity,) in connection.execute(query, (station_id,))]


def _chart(
    site: Site, history: History, alarm: Alarm, quantity: str, paces: list[Dated[int]], span: Span
) -> Chart:
    (start_ms, end_ms), interval_ms = span, max(one.value for one in paces)
    start_ms = min(start_ms, end_ms - 6 * interval_ms)
    unit_ms = max(interval_ms, MINUTE_MS if end_ms - start_ms > _POINTS * MINUTE_MS // 2 else SECOND_MS)
    width_ms = -(-(end_ms - start_ms) // (_POINTS * unit_ms)) * unit_ms
    limit = site.limits.get(alarm.subject)
    highest = width_ms > interval_ms and (
        alarm.kind is Kind.OVER_RANGE or bool(limit and not limit.period_ms)
    )
    buckets = history.buckets(alarm.station, quantity, start_ms, end_ms, width_ms)
    values = {
        one.time_ms: (one.low if alarm.minimum else one.high) if highest else one.mean for one in buckets
    }
    times_ms = range(start_ms // width_ms * width_ms, end_ms, width_ms)
    return Chart(quantity, width_ms, [(time_ms, values.get(time_ms)) for time_ms in times_ms], highest)


def _wind(connection: Connection, site: Site, start_ms: int, end_ms: int) -> list[WindRow]:
    span_ms, day_ms = end_ms - start_ms, _WIND_STEPS_MS[-1]
    longest_ms = -(-span_ms // (_WIND_ROWS * day_ms)) * day_ms
    step_ms = next((ms for ms in _WIND_STEPS_MS if span_ms <= _WIND_ROWS * ms), longest_ms)
    starts_ms = range(start_ms // step_ms * step_ms, end_ms, step_ms)
    winds = weather.winds(connection, site, np.array(starts_ms) + step_ms, step_ms)
    rows = []
    for index, time_ms in enumerate(starts_ms):
        values = (float(column[index]) for column in (winds.speed_m_s, winds.from_deg, winds.sigma_theta_deg))
        speed_m_s, from_deg, sigma_deg = (value if value == value else None for value in values)
        stability = "ABCDEF"[winds.stability[index]]
        rows.append(WindRow(time_ms, speed_m_s, from_deg, sigma_deg, stability, winds.distant))
    return [] if winds.missing.all() else rows


def _source(connection: Connection, site: Site, source_id: str, start_ms: int, end_ms: int) -> SourceRow:
    step_ms, name = int(site.sources[source_id].every), site.sources[source_id].title
    (peak_ms,) = connection.execute(
        "SELECT time_ms FROM readings WHERE time_ms > ? AND time_ms <= ? AND value IS NOT NULL AND channel = "
        "(SELECT id FROM channels WHERE station = ? AND quantity = 'emission') ORDER BY value DESC LIMIT 1",
        (start_ms - step_ms, end_ms, source_id),
    ).fetchone() or (None,)
    if peak_ms is None:
        return SourceRow(name, None, None, [])
    before = records.estimate_at(connection, site, source_id, start_ms - step_ms)
    during = records.estimate_at(connection, site, source_id, peak_ms)
    if not (before and before.outputs and before.end_ms > start_ms - 2 * step_ms):
        return SourceRow(name, None, during, [])
    drivers = records.explain(connection, site, source_id, peak_ms, before.time_ms)
    return SourceRow(name, before.outputs[before.definition.outputs[0]], during, drivers)


def _told(connection: Connection, alarm_id: int) -> list[Told]:
    deliveries = list_deliveries(connection, alarm_id=alarm_id, limit=-1)
    told, counts = [], Counter((d.channel, d.purpose, d.state) for d in deliveries if not d.contact)
    for one in sorted(deliveries, key=lambda one: (one.changed_ms, one.id)):
        time_ms = one.due_ms if one.state == "queued" else one.changed_ms
        if count := 1 if one.contact else counts.pop((one.channel, one.purpose, one.state), 0):
            told.append(Told(one.contact, one.channel, one.purpose, one.state, time_ms, count))
    return sorted(told, key=lambda one: one.time_ms)
