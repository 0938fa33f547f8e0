"""Writing readings and their minute summaries, and reading them back for the averages."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from sqlite3 import Connection

from h2swatch_core.clocks import CLOCK_SLACK_MS
from h2swatch_core.readings import EXCLUDED, Flag, Reading
from h2swatch_core.times import END_OF_TIME_MS, MINUTE_MS
from h2swatch_core.windows import SCALE, sum_slots

from . import staging
from .imports import keep_delivered

# A Reading's fields after its station and quantity.
READING_COLUMNS = "time_ms, value, flags | marks, raw, latitude, longitude, survey"
USABLE = f"value IS NOT NULL AND NOT (flags | marks) & {EXCLUDED}"
_IN_SPAN = "channel = ? AND time_ms >= ? AND time_ms < ?"
_COLUMNS = ("channel", "time_ms", "value", "flags", "raw", "latitude", "longitude", "survey")
# Many rows to a statement: each statement lets go of the interpreter, and may wait to get it back.
_ROWS_AT_ONCE = (120, 10, 1)
# A commit with more rows than these fills its channels' pages well enough, and is not worth staging.
_FLOOD_ROWS, _FLOOD_ROWS_PER_CHANNEL = 300, 8
_SUMMARY_ROWS = 2000  # summarised at one go, to keep the writer free for live readings


@dataclass(eq=False)
class Channel:
    """One station's quantity, with its newest readings."""

    id: int
    station: str
    quantity: str
    interval_ms: int
    summarised_to_ms: int
    revision: int
    last: Reading | None = None
    last_usable: Reading | None = None
    last_arrived_ms: int = END_OF_TIME_MS  # when each of those two came, if it was since the start
    usable_arrived_ms: int = END_OF_TIME_MS
    usual_gap_ms: int = 0  # between readings, where the device is known to be slower than its interval
    delivered_every_ms: int = 0  # where it sends them in batches, too seldom to stay current
    stored_to_ms: int = -END_OF_TIME_MS  # no row is later; `last` is not the latest after a wrong clock

    def heard_ms(self, now_ms: int, *, usable: bool = False) -> int:
        """The time that the newest reading speaks for: never later than it arrived, whatever its stamp."""
        reading = self.last_usable if usable else self.last
        if reading is None:
            return 0
        time_ms = min(reading.time_ms, self.usable_arrived_ms if usable else self.last_arrived_ms)
        return time_ms if time_ms <= now_ms + CLOCK_SLACK_MS else 0  # the server's clock was set back

    @property
    def has_minutes(self) -> bool:
        return self.interval_ms < MINUTE_MS


def open_channel(connection: Connection, station: str, quantity: str, interval_ms: int) -> Channel:
    key = (station, quantity)
    connection.execute(
        "INSERT OR IGNORE INTO channels (station, quantity, interval_ms) VALUES (?, ?, ?)",
        (*key, interval_ms),
    )
    id_, old_interval_ms, summarised_to_ms, pruned_to_ms, revision = connection.execute(
        "SELECT id, interval_ms, summarised_to_ms, pruned_to_ms, revision FROM channels "
        "WHERE station = ? AND quantity = ?",
        key,
    ).fetchone()
    if old_interval_ms != interval_ms:
        # The summaries count slots of the old size.
        summarised_to_ms = min(summarised_to_ms, pruned_to_ms)
        connection.execute("DELETE FROM minutes WHERE channel = ? AND time_ms >= ?", (id_, summarised_to_ms))
        connection.execute(
            "UPDATE channels SET interval_ms = ?, summarised_to_ms = ? WHERE id = ?",
            (interval_ms, summarised_to_ms, id_),
        )
    channel = Channel(id_, station, quantity, interval_ms, summarised_to_ms, revision)
    find_newest(connection, channel)
    return channel


def channel_id(connection: Connection, station: str, quantity: str) -> int:
    """0 for one that has never had a reading."""
    query = "SELECT coalesce(max(id), 0) FROM channels WHERE station = ? AND quantity = ?"
    return int(connection.execute(query, (station, quantity)).fetchone()[0])


def find_newest(connection: Connection, channel: Channel) -> None:
    def newest(condition: str) -> Reading | None:
        row = connection.execute(
            f"SELECT {READING_COLUMNS} FROM readings WHERE channel = ? AND {condition} "
            "ORDER BY time_ms DESC LIMIT 1",
            (channel.id,),
        ).fetchone()
        return Reading(channel.station, channel.quantity, *row) if row else None

    channel.last, channel.last_usable = newest("1"), newest(USABLE)
    channel.stored_to_ms = channel.last.time_ms if channel.last else -END_OF_TIME_MS


def first_ms(connection: Connection, channel: Channel) -> int | None:
    """The time of the oldest stored reading."""
    row = connection.execute("SELECT min(time_ms) FROM readings WHERE channel = ?", (channel.id,)).fetchone()
    return None if row[0] is None else int(row[0])


def insert(
    connection: Connection, channel_ids: Sequence[int], readings: Sequence[Reading]
) -> tuple[Sequence[int], list[Reading]]:
    """Store the new readings. Returns their indexes, and the readings that contradict a stored one."""
    times_ms: dict[int, list[int]] = defaultdict(list)
    for id_, reading in zip(channel_ids, readings, strict=True):
        times_ms[id_].append(reading.time_ms)
    staged = {id_: staging.values(connection, id_, min(own), max(own)) for id_, own in times_ms.items()}
    none_staged = all(staged[id_].keys().isdisjoint(own) for id_, own in times_ms.items() if staged[id_])
    if none_staged and _insert_all(connection, channel_ids, readings):
        return range(len(readings)), []
    # Some were there already; only one at a time shows which.
    new: list[int] = []
    conflicts = []
    for index, (id_, reading) in enumerate(zip(channel_ids, readings, strict=True)):
        row = _row(id_, reading)
        if reading.time_ms in staged[id_]:
            stored = (staged[id_][reading.time_ms],)
        else:
            query = "SELECT value FROM reading_rows WHERE channel = ? AND time_ms = ?"
            stored = connection.execute(query, row[:2]).fetchone()
        if stored is None:
            connection.execute(_insert_statement(len(row), 1), row)
            new.append(index)
            continue
        keep_delivered(connection, row)
        if stored[0] != reading.value:
            conflicts.append(reading)
    return new, conflicts


def insert_live(
    connection: Connection, channels: Sequence[Channel], readings: Sequence[Reading]
) -> tuple[Sequence[int], list[Reading]]:
    """As `insert`, for the server alone: it stages each reading that is its channel's newest."""
    ids, older = [channel.id for channel in channels], []
    for index, (channel, reading) in enumerate(zip(channels, readings, strict=True)):
        if reading.time_ms > channel.stored_to_ms:
            channel.stored_to_ms = reading.time_ms
        else:
            older.append(index)
    if len(older) == len(readings):
        return insert(connection, ids, readings)
    newer: Sequence[int] = range(len(readings))
    newer_ids, newer_readings = ids, readings
    if older:
        newer = sorted(set(newer).difference(older))
        newer_ids, newer_readings = [ids[i] for i in newer], [readings[i] for i in newer]
    if len(newer) < _FLOOD_ROWS + _FLOOD_ROWS_PER_CHANNEL * len(set(newer_ids)):
        shift = staging.open_shift(connection)
        newer_ids = [id_ + shift for id_ in newer_ids]
    if not _insert_all(connection, newer_ids, newer_readings):
        return insert(connection, ids, readings)
    if not older:
        return newer, []
    new, conflicts = insert(connection, [ids[i] for i in older], [readings[i] for i in older])
    return sorted([*newer, *(older[i] for i in new)]), conflicts


def _row(key: int, r: Reading) -> tuple[object, ...]:
    return key, r.time_ms, r.value, r.flags, r.raw, r.latitude, r.longitude, r.survey


def _insert_all(connection: Connection, keys: Sequence[int], readings: Sequence[Reading]) -> bool:
    """All or none: False if a row was there already."""
    # Binding None is slow, and most readings have nothing after their flags.
    plain: list[object] = []
    full: list[object] = []
    for index in sorted(range(len(keys)), key=keys.__getitem__):  # a channel's lie side by side in the file
        r = readings[index]
        if r.raw is None and r.latitude is None and r.longitude is None and r.survey is None:
            plain += keys[index], r.time_ms, r.value, r.flags
        else:
            full += _row(keys[index], r)
    inserted = 0
    connection.execute("SAVEPOINT batch")
    for values, width in ((plain, 4), (full, len(_COLUMNS))):
        start = 0
        for rows in _ROWS_AT_ONCE:
            while (stop := start + rows * width) <= len(values):
                inserted += connection.execute(_insert_statement(width, rows), values[start:stop]).rowcount
                start = stop
    if inserted < len(readings):
        connection.execute("ROLLBACK TO batch")
    connection.execute("RELEASE batch")
    return inserted == len(readings)


@cache
def _insert_statement(width: int, rows: int) -> str:
    row = f"({', '.join('?' * width)})"
    columns = ", ".join(_COLUMNS[:width])
    return f"INSERT OR IGNORE INTO reading_rows ({columns}) VALUES {', '.join([row] * rows)}"


def replace_computed(connection: Connection, channel: Channel, reading: Reading) -> bool:
    """True if a computed reading was stored for that time, and differed."""
    cursor = connection.execute(
        "UPDATE reading_rows SET value = ?1, flags = ?2 "
        "WHERE channel IN (SELECT ?3 + shift FROM reading_parts) AND time_ms = ?4 "
        f"AND flags & {int(Flag.COMPUTED)} AND (value IS NOT ?1 OR flags != ?2)",
        (reading.value, int(reading.flags), channel.id, reading.time_ms),
    )
    return cursor.rowcount > 0


def remove_computed(connection: Connection, channel: Channel, start_ms: int, end_ms: int) -> bool:
    """True if any computed reading was stored in [start, end)."""
    staging.settle(connection, channel.id)
    rows, span = (
        f"FROM reading_rows WHERE {_IN_SPAN} AND flags & {int(Flag.COMPUTED)}",
        (channel.id, start_ms, end_ms),
    )
    connection.execute(f"INSERT INTO influx_removed (channel, time_ms) SELECT channel, time_ms {rows}", span)
    return connection.execute(f"DELETE {rows}", span).rowcount > 0


def has_flagged(connection: Connection, channel: Channel, flags: int, start_ms: int, end_ms: int) -> bool:
    """Whether a reading in [start, end) that nobody has marked has any of these flags."""
    query = f"SELECT 1 FROM readings WHERE {_IN_SPAN} AND flags & ? AND NOT marks LIMIT 1"
    return connection.execute(query, (channel.id, start_ms, end_ms, flags)).fetchone() is not None


def has_marked(connection: Connection, channel: Channel, start_ms: int, end_ms: int) -> bool:
    query = f"SELECT 1 FROM readings WHERE {_IN_SPAN} AND marks LIMIT 1"
    return connection.execute(query, (channel.id, start_ms, end_ms)).fetchone() is not None


def floor_minute(time_ms: int) -> int:
    return time_ms - time_ms % MINUTE_MS


def summarise(connection: Connection, channel: Channel, start_ms: int, end_ms: int) -> None:
    """Write the summaries of the whole minutes from `start_ms` to `end_ms`.

    A pruned minute keeps what its readings gave, and gains only the slots that they left empty.
    """
    pruned = {
        row[0]: row[1:]
        for row in connection.execute(
            "SELECT time_ms, pruned_total, pruned_slots, pruned_offsets, low, high, flags FROM minutes "
            f"WHERE {_IN_SPAN} AND pruned_slots IS NOT NULL",
            (channel.id, start_ms, end_ms),
        )
    }
    rows = connection.execute(
        f"SELECT time_ms, value, flags | marks FROM readings WHERE {_IN_SPAN} ORDER BY time_ms",
        (channel.id, start_ms, end_ms),
    )
    minutes = []
    for minute, group in groupby(rows, lambda row: row[0] // MINUTE_MS):
        usable, all_flags = [], 0
        for time_ms, value, flags in group:
            all_flags |= flags
            if value is not None and not flags & EXCLUDED:
                usable.append((time_ms, value))
        minute_ms, slot_ms = minute * MINUTE_MS, channel.interval_ms
        values = [value for _, value in usable]
        old_total, old_slots = 0.0, 0
        if minute_ms in pruned:
            old_total, old_slots, offsets, low, high, old_flags = pruned[minute_ms]
            filled = {(minute_ms + int(ms)) // slot_ms for ms in (offsets or "").split(",") if ms}
            usable = [] if offsets is None else [row for row in usable if row[0] // slot_ms not in filled]
            values += [] if low is None else [low, high]
            all_flags |= old_flags
        total, slots = sum_slots(usable, slot_ms)
        low, high = min(values, default=None), max(values, default=None)
        minutes.append(
            (channel.id, minute_ms, old_total + total / SCALE, old_slots + slots, low, high, all_flags)
        )
    connection.executemany(
        "INSERT INTO minutes (channel, time_ms, total, slots, low, high, flags) "
        "VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (channel, time_ms) DO UPDATE SET total = excluded.total, "
        "slots = excluded.slots, low = excluded.low, high = excluded.high, flags = excluded.flags",
        minutes,
    )


def forget_summaries(connection: Connection, channel: Channel, start_ms: int, end_ms: int) -> None:
    """Before `summarise`, where minutes may have lost all their readings."""
    query = f"DELETE FROM minutes WHERE {_IN_SPAN} AND pruned_slots IS NULL"
    connection.execute(query, (channel.id, floor_minute(start_ms), end_ms))


def summarise_more(connection: Connection, channel: Channel) -> bool:
    """Move the channel's summaries toward its newest minute. True once they have reached it."""
    goal_ms = floor_minute(channel.last.time_ms) if channel.last else 0
    start_ms = channel.summarised_to_ms
    row = connection.execute(
        f"SELECT time_ms FROM readings WHERE {_IN_SPAN} ORDER BY time_ms LIMIT 1 OFFSET {_SUMMARY_ROWS}",
        (channel.id, start_ms, goal_ms),
    ).fetchone()
    end_ms = floor_minute(row[0]) + MINUTE_MS if row else goal_ms
    if end_ms > start_ms:
        summarise(connection, channel, start_ms, end_ms)
        connection.execute("UPDATE channels SET summarised_to_ms = ? WHERE id = ?", (end_ms, channel.id))
        channel.summarised_to_ms = end_ms
    return end_ms >= goal_ms


def minute_sums(
    connection: Connection, channel: Channel, start_ms: int, end_ms: int
) -> Iterator[tuple[int, int, int]]:
    """(time, sum of slot means in billionths, slots) for each minute with usable readings."""
    for time_ms, total, slots in connection.execute(
        f"SELECT time_ms, total, slots FROM minutes WHERE {_IN_SPAN} AND slots ORDER BY time_ms",
        (channel.id, start_ms, end_ms),
    ):
        yield time_ms, round(total * SCALE), slots


def usable_values(
    connection: Connection, channel: Channel, start_ms: int, end_ms: int
) -> Iterable[tuple[int, float, int]]:
    """(time, value, flags) in time order."""
    return connection.execute(
        f"SELECT time_ms, value, flags FROM readings WHERE {_IN_SPAN} AND {USABLE} ORDER BY time_ms",
        (channel.id, start_ms, end_ms),
    )


def newest_values(
    connection: Connection, channel: Channel, start_ms: int, end_ms: int, count: int
) -> list[tuple[int, float]]:
    """(time, value) of the last usable readings in [start, end), newest first."""
    return connection.execute(
        f"SELECT time_ms, value FROM readings WHERE {_IN_SPAN} AND {USABLE} ORDER BY time_ms DESC LIMIT ?",
        (channel.id, start_ms, end_ms, count),
    ).fetchall()


def usable_range(
    connection: Connection, channel: Channel, start_ms: int, end_ms: int
) -> tuple[int, float, float, float]:
    """(count, lowest, mean, highest) of the usable readings in [start, end); zeros if there are none."""
    count, low, mean, high = connection.execute(
        f"SELECT count(*), min(value), avg(value), max(value) FROM readings WHERE {_IN_SPAN} AND {USABLE}",
        (channel.id, start_ms, end_ms),
    ).fetchone()
    return count, low or 0, mean or 0, high or 0


def runs(times_ms: Iterable[int], max_gap_ms: int) -> list[tuple[int, int]]:
    """(first, last) of each stretch of sorted times that has no gap over `max_gap_ms`."""
    found: list[tuple[int, int]] = []
    for time_ms in times_ms:
        if found and time_ms - found[-1][1] <= max_gap_ms:
            found[-1] = (found[-1][0], time_ms)
        else:
            found.append((time_ms, time_ms))
    return found


def quantities_at(connection: Connection, station: str) -> list[str]:
    return [
        name for (name,) in connection.execute("SELECT quantity FROM channels WHERE station = ?", (station,))
    ]
