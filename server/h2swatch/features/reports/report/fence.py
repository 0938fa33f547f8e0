"""The figures of the monthly fence-line report. Averages and exceedances are the server's own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from itertools import groupby
from math import lcm
from sqlite3 import Connection

from h2swatch.alarms.alarm import Alarm, Kind
from h2swatch.config.dated import Dated
from h2swatch.config.site import Site
from h2swatch.config.stations import ComputingStation, Station
from h2swatch.features.community import store as community_store
from h2swatch.features.reports.schemas import (
    LaterLimit,
    Verdict,
)
from h2swatch.ingest import calibrations
from h2swatch.reporting import causes, changes
from h2swatch.reporting.allowance import has_allowance, stored_account
from h2swatch.reporting.changes import Change
from h2swatch.reporting.coverage import GAP_MS, Cell, Figures, cells, figures
from h2swatch.reporting.finality import NOT_SIGNED_OFF, Finality, finality
from h2swatch.reporting.periods import Period, Span, day_of, length_ms, merged, within, without
from h2swatch.reporting.points import Points
from h2swatch.reporting.record import ALL_TIME, Record, judged_by
from h2swatch.store import results
from h2swatch.store.channels import USABLE
from h2swatch.store.database import Database
from h2swatch.store.history import History
from h2swatch.store.marks import Mark
from h2swatch_core.allowance import Account
from h2swatch_core.errors import InputError
from h2swatch_core.grids import plan
from h2swatch_core.limits import Limit
from h2swatch_core.quantities import gross_of
from h2swatch_core.readings import EXCLUDED, Flag, flag_names
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, standard_offset_ms
from h2swatch_core.wire import Calibration


@dataclass(frozen=True)
class Exceeded:
    """An exceedance, with its alarms and its public explanation."""

    found: results.Exceedance
    alarms: list[Alarm]
    explanation: str  # as given to the public

    def closed(self, field: str) -> str:
        texts = (getattr(alarm, field) for alarm in self.alarms if causes.is_closed(alarm))
        return "; ".join(dict.fromkeys(filter(None, texts)))


@dataclass(frozen=True)
class Judged:
    """The month's result for one limit at one station. A limit that changed has one for each set of terms.

    Of a minimum, what is called highest is the lowest.
    """

    limit: Limit
    verdict: Verdict
    judged_share: float  # of the windows, those that are valid; for an instant limit, of the time
    values: Sequence[tuple[int, float]]  # each hour's highest: a reading, or a valid window at its end
    highest: tuple[float, int] | None  # with the start of its window
    daily_highest: dict[date, float]
    exceedances: list[Exceeded]
    span: Span | None = None  # in which these terms held, unless that is the whole period
    unrecorded: bool = False  # a value is over the threshold with no exceedance, so other terms judged it
    account: Account | None = None  # of a limit with an allowance

    def violations_on(self, day: date, zone: tzinfo) -> int | None:
        """Those that end on it. None for a limit with no allowance."""
        if self.account is None:
            return None
        return sum(
            one.result == "violation" and day_of(one.end_ms - 1, zone) == day for one in self.account.counted
        )

    def holds_on(self, day: date, zone: tzinfo) -> bool:
        return self.span is None or day_of(self.span[0], zone) <= day <= day_of(self.span[1] - 1, zone)


@dataclass(frozen=True)
class ChannelSummary:
    """One quantity at a station: its figures, its gaps and the results for its limits."""

    quantity: str
    whole: Figures
    days: dict[date, Figures]
    gaps: list[tuple[Span, tuple[str, ...]]]  # with the flags of the readings left out in each
    over_range: bool
    limits: list[Judged]
    pruned: bool = False  # retention has removed readings that its figures need


@dataclass(frozen=True)
class StationMonth:
    """One station's part of the report."""

    station: Station
    channels: list[ChannelSummary]
    marks: list[Mark]
    calibrations: list[Calibration]
    recomputing: bool
    changes: list[Change] = field(default_factory=list)


@dataclass(frozen=True)
class FenceReport:
    """The figures of one month, for every station in the report."""

    month: str
    period: Period
    stations: list[StationMonth]
    finality: Finality = NOT_SIGNED_OFF
    later_limits: list[LaterLimit] = field(default_factory=list)


def _is_reported(site: Site | None, station: Station, limit: Limit) -> bool:
    """Whether it limits what a fixed station measures, or its net value, and the station is no stack.

    There is no `site` for a station that was removed before settings had dates.
    """
    stacks = [stack.station for stack in site.settings.stacks] if site else []
    is_stack = station.id in stacks or (isinstance(station, ComputingStation) and station.is_stack)
    measured = not (station.modelled or station.computes(gross_of(limit.quantity.id)))
    return measured and not (station.portable or is_stack)


def _limits(record: Record, station_id: str, span: Span) -> list[Dated[Limit]]:
    """The station's limits that belong in the report, by the settings of their time."""
    found = []
    for one in record.limits(station_id, span):
        then = record.history.site_at(station_id, one.end_ms - 1) if record.is_dated(station_id) else None
        if _is_reported(then, (then or record.names).stations[station_id], one.value):
            found.append(one)
    return found


def fence_stations(site: Site, database: Database | None = None, span: Span = ALL_TIME) -> list[Station]:
    """Every fixed station that measures against a limit, other than a stack's.

    With a `database`, every one that did at any time in the span.
    """
    if database is None:
        return [
            one
            for one in site.stations.values()
            if any(_is_reported(site, one, limit) for limit in site.limits_at(one.id))
        ]
    with database.read() as connection:
        record = Record(connection, site)
        return [station for id_, station in record.stations.items() if _limits(record, id_, span)]


def take_fence_report(
    site: Site, database: Database, history: History, period: Period, only: Sequence[str] = ()
) -> FenceReport:
    month = f"{day_of(period.start_ms, site.zone):%Y-%m}"
    with database.read() as connection:
        record = Record(connection, site)
        known = {id_: limits for id_ in record.stations if (limits := _limits(record, id_, period.span))}
        asked = {str(station.id) if (station := record.find(id_)) else id_ for id_ in only}
        later = [
            one for one in _later_limits(record, site, period.span) if one["station"] in asked or not asked
        ]
    if not known:
        cause = f"no fixed station in the site file has a limit to report on for {month}"
        raise InputError(f"{cause}. {later_in_words(later)}" if later else cause)
    if unknown := asked - {*known}:
        raise InputError(f"station: {min(unknown)[:64]!r} is not one of {', '.join(known)}, in {month}")
    found = [
        _station(site, database, history, id_, limits, period)
        for id_, limits in known.items()
        if not asked or id_ in asked
    ]
    with database.read() as connection:
        return FenceReport(month, period, found, finality(connection, site, period.span), later)


def _later_limits(record: Record, site: Site, span: Span) -> Iterator[LaterLimit]:
    """The site file's limits that did not judge the readings which their station has in the span."""
    for station in fence_stations(site):
        applied = {one.value.id for one in record.limits(station.id, span)}
        for limit in site.limits_at(station.id) if record.ended_ms(station.id) > span[0] else ():
            first_ms, last_ms = record.extent(station.id, limit.quantity.id)
            if limit.id not in applied and first_ms < span[1] and last_ms > span[0]:
                yield {"station": str(station.id), "limit": limit.id}


def later_in_words(later: Sequence[LaterLimit]) -> str:
    names = ", ".join(f"{one['limit']} at {one['station']}" for one in later)
    return (
        f"These readings were not judged by {names}, added to the settings later. "
        "If a later limit should apply to them, use `h2swatch recalculate`."
    )


def _station(
    site: Site, database: Database, history: History, id_: str, limits: list[Dated[Limit]], period: Period
) -> StationMonth:
    by_quantity: dict[str, list[Dated[Limit]]] = defaultdict(list)
    for one in limits:
        by_quantity[one.value.quantity.id].append(one)
    edges_ms = sorted({*range(*period.span, HOUR_MS), *(ms for one in limits for ms in one[:2])})
    held = {
        name: [
            cell for span in _spans(own) for cell in cells(site, database, history, id_, name, span, edges_ms)
        ]
        for name, own in by_quantity.items()
    }
    with database.read() as connection:
        record = Record(connection, site)
        logged = [row.entry for row in calibrations.entries(connection, id_, 2**62, -1)]
        entries = [entry for entry in logged if period.start_ms <= entry.time_ms < period.end_ms]
        return StationMonth(
            record.stations[id_],
            [_channel(connection, record, id_, own, held[name], period) for name, own in by_quantity.items()],
            causes.marks_in(connection, id_, period.span),
            sorted(entries, key=lambda entry: entry.time_ms),
            causes.is_being_recomputed(connection, id_, period.span),
            changes.of_station(record, id_, [*by_quantity], limits, period.span),
        )


def _spans(limits: list[Dated[Limit]]) -> list[Span]:
    return merged(one[:2] for one in limits)


def _channel(
    connection: Connection,
    record: Record,
    station: str,
    limits: list[Dated[Limit]],
    held: list[Cell],
    period: Period,
) -> ChannelSummary:
    """Its figures are of the time in which it had a limit."""
    site, quantity, spans = record.names, limits[0].value.quantity.id, _spans(limits)
    start_ms, end_ms = period.span
    by_day = {n: list(group) for n, group in groupby(held, lambda cell: (cell.start_ms - start_ms) // DAY_MS)}
    days = {
        day_of(day_ms, site.zone): figures(by_day.get(n, ()), due_ms)
        for n, day_ms in enumerate(range(start_ms, end_ms, DAY_MS))
        if (due_ms := length_ms(within(spans, [(day_ms, day_ms + DAY_MS)])))
    }
    left_out = [cell for cell in held if not cell.covered_ms]
    gaps = []
    for gap in without(spans, (cell[:2] for cell in held if cell.covered_ms)):
        if gap[1] - gap[0] >= GAP_MS:
            flags = {cell.flags & EXCLUDED for cell in left_out if gap[0] <= cell.start_ms < gap[1]}
            gaps.append((gap, tuple(sorted({name for one in flags for name in flag_names(one)}))))
    found = results.exceedances(connection, [station], *period.span)
    judged = [
        _judge(
            connection,
            record,
            station,
            one,
            [cell for cell in held if cell.end_ms > one.start_ms and cell.start_ms < one.end_ms],
            [over for over in found if judged_by(limits, over, period.span) == one],
            period,
        )
        for one in limits
    ]
    whole = figures(held, length_ms(spans))
    pruned = record.has_expired(station, quantity, period.span)
    kept = [one for one in judged if one] or [
        Judged(limits[-1].value, "incomplete" if held else "no_data", 0.0, [], None, {}, [], limits[-1][:2])
    ]
    return ChannelSummary(quantity, whole, days, gaps, _is_over_range(held), kept, pruned)


def _is_over_range(held: list[Cell]) -> bool:
    return any(cell.flags & Flag.OVER_RANGE.value and cell.covered_ms for cell in held)


def _valid_windows(
    connection: Connection, record: Record, station: str, dated: Dated[Limit], period: Period
) -> tuple[list[tuple[int, float]], int, int, int]:
    """Of the windows that end while the limit held: the last moment and mean of each hour's worst valid one,
    how many are valid, how many could end then, and their length.
    """
    limit, expected = dated.value, 0
    offset_ms = standard_offset_ms(record.names.zone, period.start_ms)
    if limit.yearly:
        grid = plan(limit, DAY_MS, offset_ms)
        ended = results.averages(connection, station, limit.id, grid.floor(dated[0]), grid.floor(dated[1]))
        years = [window for window in ended if window.valid]
        long_ms = years[0].end_ms - years[0].start_ms if years else limit.period_ms
        values = [(window.end_ms - 1, window.value) for window in years]
        return values, len(years), int(grid.end(dated[0]) <= dated[1]), long_ms
    for start_ms, end_ms, interval_ms in record.intervals(station, limit.quantity.id, dated[:2]):
        grid = plan(limit, interval_ms, offset_ms)
        kept_ms = grid.step_ms if limit.window == "block" else lcm(grid.step_ms, MINUTE_MS)  # as stored
        expected += (end_ms + offset_ms) // kept_ms - (start_ms + offset_ms) // kept_ms
    hours = results.worst_by_hour(connection, station, limit, dated[:2], period.span)
    values = [(end_ms - 1, value) for end_ms, value, _ in hours]
    return values, sum(count for *_, count in hours), expected, limit.period_ms


def _judge(
    connection: Connection,
    record: Record,
    station: str,
    dated: Dated[Limit],
    held: list[Cell],
    found: list[results.Exceedance],
    period: Period,
) -> Judged | None:
    """None if the limit's terms held too briefly for any average to end under them."""
    (start_ms, end_ms, limit), zone = dated, record.names.zone
    covered = min(1.0, figures(held, end_ms - start_ms).completeness)
    if limit.window == "instant":
        share, back_ms = covered, 0
        own = _own_cells(connection, station, dated, held)
        worst = [
            (cell.low_ms or cell.start_ms, cell.low)
            if limit.minimum
            else (cell.high_ms or cell.start_ms, cell.high)
            for cell in own
        ]
        values = [(time_ms, value) for time_ms, value in worst if value is not None]
    else:
        values, valid, expected, window_ms = _valid_windows(connection, record, station, dated, period)
        # A calendar year is told of when it ends, so that its result changes no earlier month.
        if not (
            expected
            or valid
            or (found and not limit.yearly)
            or (end_ms == period.end_ms and period.unfinished)
        ):
            return None
        share, back_ms = min(1.0, valid / expected) if expected else 0.0, window_ms - 1
    top = max(values, key=lambda point: limit.badness(point[1]), default=None)
    daily = {
        day_of(period.start_ms + n * DAY_MS, zone): max((value for _, value in group), key=limit.badness)
        for n, group in groupby(values, lambda point: (point[0] - period.start_ms) // DAY_MS)
    }
    exceeded = []
    for over in found:
        placed = over.episode.at_ms, over.episode.last_at_ms + 1
        alarms = causes.alarms_in(connection, Kind.LIMIT, station, limit.id, placed)
        told = community_store.explanation(connection, over)
        exceeded.append(Exceeded(over, alarms, told.text if told else ""))
    unrecorded = bool(top and limit.breaches(top[1])) and not (exceeded or limit.longer_than_ms)
    certain = (
        share == 1
        and not (period.unfinished or unrecorded or (_is_over_range(held) and not limit.minimum))
        and causes.is_tracked(connection, station, limit.id)
        and not causes.is_being_recomputed(connection, station, period.span)
    )
    lacking: Verdict = "incomplete" if covered or values else "no_data"
    verdict: Verdict = "exceeded" if exceeded else "within" if certain else lacking
    highest = (top[1], top[0] - back_ms) if top else None
    span = None if dated[:2] == period.span else dated[:2]
    used = stored_account(connection, record, station, dated) if has_allowance(limit) else None
    return Judged(limit, verdict, share, Points(values), highest, daily, exceeded, span, unrecorded, used)


def _own_cells(connection: Connection, station: str, dated: Dated[Limit], held: list[Cell]) -> Iterator[Cell]:
    """A cell that a change of the limit cuts in two gives each side the extremes of its own readings."""
    for cell in held:
        span = max(cell.start_ms, dated.start_ms), min(cell.end_ms, dated.end_ms)
        if span != cell[:2]:
            low, high = connection.execute(
                f"SELECT min(value), max(value) FROM readings WHERE time_ms >= ? AND time_ms < ? "
                f"AND {USABLE} AND channel = (SELECT id FROM channels WHERE station = ? AND quantity = ?)",
                (*span, station, dated.value.quantity.id),
            ).fetchone()
            cell = cell._replace(start_ms=span[0], low=low, high=high, high_ms=None, low_ms=None)
        yield cell


def instrument_name(entry: Calibration) -> str:
    identity = f" ({calibrations.identity_text(entry.identity)})" if entry.identity else ""
    return entry.instrument + identity
