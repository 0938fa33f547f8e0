"""A limit's allowance over a report's period, from the server's own averages and exceedances."""

from collections.abc import Iterable, Iterator
from math import lcm
from sqlite3 import Connection

from h2swatch.alarms.alarm import Kind
from h2swatch.config.dated import Dated
from h2swatch.store import results
from h2swatch.store.channels import USABLE
from h2swatch_core.allowance import Account, Counted, account, add_judged, in_episodes, period_at
from h2swatch_core.limits import Limit
from h2swatch_core.times import MINUTE_MS, standard_offset_ms

from . import causes
from .periods import Span
from .record import Record, judged_by


def has_allowance(limit: Limit) -> bool:
    """An internal level has no violations."""
    return limit.allowed is not None and limit.legal is not False


def counted_over(record: Record, dated: Dated[Limit]) -> tuple[Span, int]:
    """All the time that counts toward the allowance, and the offset of standard time."""
    offset_ms = standard_offset_ms(record.names.zone, dated.start_ms)
    return (period_at(dated.value, dated.start_ms, offset_ms)[0], dated.end_ms), offset_ms


def still_counts(limit: Limit, earlier: Limit, value: float) -> bool:
    """An exceedance of earlier terms uses up the allowance, unless only the want of rounding made it one."""
    return earlier.threshold != limit.threshold or earlier.form == limit.form or limit.breaches(value)


def causes_of(connection: Connection, station: str, limit: Limit, one: Counted) -> set[str]:
    """The categories with which its alarms were closed. An open one, or none, gives "unknown"."""
    alarms = causes.alarms_in(connection, Kind.LIMIT, station, limit.id, one[:2])
    return {causes.category_of(alarm).value for alarm in alarms} or {"unknown"}


def excused(connection: Connection, station: str, limit: Limit, over: Iterable[Counted]) -> Iterator[Counted]:
    for one in over:
        left_out = limit.not_counted and causes_of(connection, station, limit, one) <= {*limit.not_counted}
        yield one._replace(result="not counted") if left_out else one


def stored_account(connection: Connection, record: Record, station: str, dated: Dated[Limit]) -> Account:
    limit, (whole, offset_ms) = dated.value, counted_over(record, dated)
    key = limit.quantity.id, limit.id
    timeline = [one for one in record.limits(station, whole) if (one.value.quantity.id, one.value.id) == key]
    found = [one for one in results.exceedances(connection, [station], *whole) if one.limit_id == limit.id]
    judged: list[Span] = []
    values: dict[int, float] = {}
    if limit.window == "instant":
        for span in _read(connection, station, limit.quantity.id, whole):
            add_judged(judged, limit, *span)
    else:
        for window in results.each_average(connection, station, limit.id, *whole):
            # Of a rolling window, those that end on a whole minute are stored.
            kept_ms = window.end_ms - lcm(window.end_ms - window.at_ms, MINUTE_MS)
            if window.valid or window.exceeds:
                add_judged(judged, limit, window.start_ms if limit.counts_blocks else kept_ms, window.end_ms)
            if window.exceeds and (window.valid or not limit.minimum):
                values[window.start_ms] = window.lower_bound
    over = [
        one
        for then in timeline
        for one in in_episodes(
            then.value,
            (one.episode for one in found if judged_by(timeline, one, whole) == then),
            values if limit.counts_blocks else {},
        )
        if still_counts(limit, then.value, one.value)
    ]
    return account(limit, excused(connection, station, limit, over), judged, dated[:2], offset_ms)


def _read(connection: Connection, station: str, quantity: str, span: Span) -> Iterator[Span]:
    """The minutes, or else the readings' intervals, that have a usable value."""
    for channel, interval_ms, summarised_to_ms in connection.execute(
        "SELECT id, interval_ms, summarised_to_ms FROM channels WHERE station = ? AND quantity = ?",
        (station, quantity),
    ).fetchall():
        split_ms = min(max(summarised_to_ms, span[0]), span[1]) if interval_ms < MINUTE_MS else span[0]
        query = (
            "SELECT time_ms, time_ms + ? FROM {} WHERE channel = ? AND time_ms >= ? AND time_ms < ? AND {}"
        )
        for table, usable, row in (
            ("minutes", "slots > 0", (MINUTE_MS, channel, span[0], split_ms)),
            ("readings", USABLE, (interval_ms, channel, split_ms, span[1])),
        ):
            yield from connection.execute(query.format(table, usable) + " ORDER BY time_ms", row)
