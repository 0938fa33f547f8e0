"""Hourly means as raw data (RD) transactions for the US EPA's Air Quality System."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

from h2swatch.config.dated import Dated, merged, overlaid
from h2swatch.config.filing import AqsSettings, AqsSite
from h2swatch.config.site import Site
from h2swatch.features.reports.schemas import AqsBody
from h2swatch.reporting import causes
from h2swatch.reporting.coverage import Cell, cells, figures
from h2swatch.reporting.finality import Finality, finality
from h2swatch.reporting.periods import Period, Span, any_period, month_period, standard_zone
from h2swatch.reporting.record import Record
from h2swatch.store.database import Database
from h2swatch.store.history import History
from h2swatch.store.marks import Mark
from h2swatch_core.errors import InputError
from h2swatch_core.readings import EXCLUDED, Flag
from h2swatch_core.times import HOUR_MS, iso, standard_offset_ms, to_datetime, wall_time
from h2swatch_core.windows import VALID_SHARE

_PARAMETERS = {"h2s": "42402", "so2": "42401", "no2": "42602"}
_ONE_HOUR, _PPB = "1", "008"
_FIELDS = 28
_TOO_LARGE_PPB = 100_000  # a value has five digits on each side of the point
# The key of [aqs] for each flag. Any other flag that excludes a reading is "invalid".
_REASONS = (
    ("invalid", Flag.INVALID),
    ("calibration", Flag.CALIBRATION | Flag.CALIBRATION_TAIL),
    ("maintenance", Flag.MAINTENANCE | Flag.WARM_UP),
    ("fault", Flag.FAULT | Flag.PUMP_OFF),
)


class Monitor(NamedTuple):
    """As AQS identifies one."""

    site: str
    parameter: str
    poc: int

    @property
    def id(self) -> str:
        return f"{self.site}-{self.parameter}-{self.poc}"


class Row(NamedTuple):
    """One hour, which has a value or else a null code."""

    station: str
    monitor: Monitor
    method: str
    start_ms: int
    value_ppb: float | None
    null_code: str
    qualifier: str


@dataclass(frozen=True)
class AqsExport:
    period: Period
    rows: list[Row]
    finality: Finality
    cautions: list[str]


def export_period(site: Site, month: str | None, start: str | None, end: str | None, now_ms: int) -> Period:
    """The whole hours of a month, by default the last, or else from `start` to `end`."""
    if month and (start or end):
        raise InputError("month: give a month or a start, not both")
    zone = site.zone
    period = any_period(start, end, zone, now_ms) if start or end else month_period(month, zone, now_ms)
    offset_ms = standard_offset_ms(zone, period.start_ms)
    start_ms = period.start_ms + -(period.start_ms + offset_ms) % HOUR_MS
    end_ms = period.end_ms - (period.end_ms + offset_ms) % HOUR_MS
    if end_ms <= start_ms:
        raise InputError("start: no whole hour of this period has ended")
    return period._replace(start_ms=start_ms, end_ms=end_ms)


def take_export(
    site: Site, database: Database, history: History, period: Period, only: Sequence[str] = ()
) -> AqsExport:
    with database.read() as connection:
        record = Record(connection, site)
        known = {id_: codes for id_ in record.stations if (codes := _codes(record, id_, period.span))}
        asked = {str(station.id) if (station := record.find(id_)) else id_ for id_ in only}
        if unknown := asked - {*known}:
            raise InputError(f"station: {min(unknown)[:64]!r} has no AQS codes in this period")
        known = {id_: codes for id_, codes in known.items() if not asked or id_ in asked}
        if not known:
            raise InputError("no station has AQS codes in this period: give one aqs.site and aqs.methods")
        for id_, codes in known.items():
            for one in codes:
                _check(record, id_, one)
        marks = {id_: causes.marks_in(connection, id_, period.span) for id_ in known}
        unsettled = any(causes.is_being_recomputed(connection, id_, period.span) for id_ in known)
    rows = [
        row
        for id_, codes in known.items()
        for one in codes
        for quantity in one.value.methods
        for row in _rows(
            site, (id_, quantity), one, cells(site, database, history, id_, quantity, one[:2]), marks[id_]
        )
    ]
    rows.sort(key=lambda row: (row.monitor, row.start_ms))
    for row, after in pairwise(rows):
        if (row.monitor, row.start_ms) == (after.monitor, after.start_ms):
            both = " and ".join(dict.fromkeys((row.station, after.station)))
            raise InputError(
                f"{both}: two channels are AQS monitor {row.monitor.id}; each needs its own codes"
            )
    with database.read() as connection:
        standing = finality(connection, site, period.span)
    cautions = {
        "These data are simulated: do not submit them.": site.settings.site.simulated,
        "Readings are still being imported or flagged: export again afterwards.": unsettled,
        "The null, qualifier and parameter codes are not confirmed: check them with the agency, "
        "and then set aqs.confirmed.": not site.settings.aqs.confirmed,
    }
    return AqsExport(period, rows, standing, [text for text, holds in cautions.items() if holds])


def _codes(record: Record, station: str, span: Span) -> list[Dated[AqsSite]]:
    """Each hour has the codes in force when it began. The first that a station had reach back."""

    def on_the_hour(time_ms: int) -> int:
        return min(max(time_ms + (span[0] - time_ms) % HOUR_MS, span[0]), span[1])

    dated = [Dated(*one[:2], one.value.stations[station].aqs) for one in record.history.sites(station)]
    first = next((one for one in dated if one.value), None)
    timeline: list[Dated[AqsSite]] = []
    end_ms = on_the_hour(record.ended_ms(station))
    for one in dated:
        from_ms = span[0] if one is first else on_the_hour(one.start_ms)
        timeline = overlaid(timeline, from_ms, min(end_ms, on_the_hour(one.end_ms)), one.value)
    return merged(timeline)


def _check(record: Record, station: str, codes: Dated[AqsSite]) -> None:
    for quantity in codes.value.methods:
        name = f"{station}/{quantity}"
        if quantity not in _PARAMETERS | codes.value.parameters:
            raise InputError(f"{name}: give its parameter code as aqs.parameters.{quantity}")
        if any(HOUR_MS % one.value for one in record.intervals(station, quantity, codes[:2])):
            raise InputError(f"{name}: its interval does not divide an hour, so it has no hourly means")
        if record.has_expired(station, quantity, codes[:2]):
            raise InputError(f"{name}: readings of this period have passed their retention")


def _rows(
    site: Site, channel: tuple[str, str], codes: Dated[AqsSite], held: Iterable[Cell], marks: list[Mark]
) -> Iterator[Row]:
    (station, quantity), own, nulls = channel, codes.value, site.settings.aqs
    monitor = Monitor(own.site, (_PARAMETERS | own.parameters)[quantity], own.poc)
    for start_ms, some in _by_hour(held, codes[:2]):
        lead = station, monitor, own.methods[quantity], start_ms
        hour = figures(some, HOUR_MS)
        if hour.mean is None or hour.completeness < VALID_SHARE:
            flagged = [
                mark.flag
                for mark in marks
                if mark.quantity in (None, quantity)
                and mark.start_ms < start_ms + HOUR_MS
                and mark.end_ms > start_ms
            ]
            yield Row(*lead, None, _null_code(nulls, some, flagged), "")
            continue
        if abs(value_ppb := round(hour.mean, 5)) >= _TOO_LARGE_PPB:
            when = wall_time(start_ms, site.zone)
            raise InputError(f"{station}/{quantity}: {value_ppb:g} ppb at {when} is too large for AQS")
        over_range = any(cell.flags & Flag.OVER_RANGE.value and cell.covered_ms for cell in some)
        yield Row(*lead, value_ppb + 0.0, "", nulls.over_range * over_range)


def _by_hour(held: Iterable[Cell], span: Span) -> Iterator[tuple[int, list[Cell]]]:
    """Every hour of the span with its cells, which are read an hour at a time."""
    next_ms = span[0]
    for start_ms, some in groupby(held, lambda cell: cell.start_ms - (cell.start_ms - span[0]) % HOUR_MS):
        yield from ((ms, []) for ms in range(next_ms, start_ms, HOUR_MS))
        yield start_ms, [*some]
        next_ms = start_ms + HOUR_MS
    yield from ((ms, []) for ms in range(next_ms, span[1], HOUR_MS))


def _null_code(nulls: AqsSettings, some: list[Cell], marked: list[int]) -> str:
    """By the commonest flag of the hour's readings, or else by a flagged period that has none."""
    flags = [cell.flags for cell in some if cell.flags & EXCLUDED] or marked
    reasons = Counter(next((key for key, own in _REASONS if one & own), "invalid") for one in flags)
    unflagged = "incomplete" if any(cell.covered_ms for cell in some) else "missing"
    return str(getattr(nulls, reasons.most_common(1)[0][0] if reasons else unflagged))


def lines(site: Site, export: AqsExport, *, update: bool = False) -> Iterator[str]:
    """With no header, as AQS takes them. With `update` they replace hours that it already has."""
    zone = standard_zone(site.zone, export.period.start_ms)
    for row in export.rows:
        monitor, start = row.monitor, to_datetime(row.start_ms, zone)
        value = "" if row.value_ppb is None else f"{row.value_ppb:.5f}".rstrip("0").rstrip(".")
        fields = ["RD", "U" if update else "I", *monitor.site.split("-"), monitor.parameter, str(monitor.poc)]
        fields += [_ONE_HOUR, _PPB, row.method, f"{start:%Y%m%d}", f"{start:%H:%M}", value, row.null_code]
        fields += ["", "", row.qualifier]
        yield "|".join(fields + [""] * (_FIELDS - len(fields))) + "\n"


def file_name(site: Site, export: AqsExport) -> str:
    """The format has no place to say that data are preliminary or simulated, so the name does."""
    first = to_datetime(export.period.start_ms, standard_zone(site.zone, export.period.start_ms))
    marks = "-simulated" * site.settings.site.simulated + "-preliminary" * export.finality.preliminary
    return f"{site.id}-aqs-{first:%Y-%m-%d}{marks}.txt"


def as_json(site: Site, export: AqsExport) -> AqsBody:
    by_monitor: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for row in export.rows:
        by_monitor[row.station, row.monitor.id][row.null_code] += 1
    return {
        "site": site.id,
        "simulated": site.settings.site.simulated,
        "start": iso(export.period.start_ms),
        "end": iso(export.period.end_ms),
        "timezone": str(standard_zone(site.zone, export.period.start_ms)),
        **export.finality.body(),
        "cautions": export.cautions,
        "monitors": [
            {"station": station, "monitor": id_, "values": counts.pop("", 0), "null_codes": dict(counts)}
            for (station, id_), counts in by_monitor.items()
        ],
    }
