"""The outbox: a table of deliveries, each of which is one message to one address.

routing.py adds deliveries in the transaction that changes an alarm, so an alarm is never stored without
them. notifier.py sends them: a delivery is `queued`, then `sending`, and then either queued again for a
retry or in a final state. One that is `sending` at a restart may or may not have gone, and is counted in
its `doubts`.

- A delivery lists the alarm changes that it tells of. Its text is written at its first try, and is left
  out if it has stopped being true (content.py).
- Each of those has a topic, which is the alarm's key. Deliveries with one topic reach an address in order,
  so an all-clear never overtakes its alarm.
- Staff go before the public, and alarms to the public go before other mail to them.
- Monthly reports go next. They are for staff, but have no `contact`, so that they keep to the pace and the
  budget of mail to the public and never pass for a page. Notices of the odour outlook go last.
"""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from sqlite3 import Connection
from typing import NamedTuple

import msgspec

from h2swatch.alarms import policy
from h2swatch.alarms.alarm import Change, select_changes
from h2swatch.config.notify import Contact
from h2swatch_core.times import MINUTE_MS, SECOND_MS

from .message import Message


class Status(StrEnum):
    QUEUED = "queued"  # for its first try or another
    SENDING = "sending"
    SENT = "sent"  # the provider took it
    DELIVERED = "delivered"
    SIMULATED = "simulated"
    UNKNOWN = "unknown"  # given up on or never confirmed, but it may have gone
    FAILED = "failed"
    OPTED_OUT = "opted_out"
    DROPPED = "dropped"  # no longer worth sending


# The purposes of messages about alarms.
ALARM, REMINDER, CLEAR, LATE = "alarm", "reminder", "all-clear", "late"
REPORT = "monthly report"
OUTLOOK = "outlook"

STAFF_RANK, _PUBLIC_ALARM_RANK, _PUBLIC_OTHER_RANK, _REPORT_RANK, _OUTLOOK_RANK = range(5)

MAY_HAVE_GONE = "(doubts > 0 OR state IN ('sending', 'sent', 'delivered'))"  # as SQL, of a delivery
WAITING = "Waiting: "  # begins the detail of a delivery that was postponed without a try

# A backlog's alarms are found a few at a time, so their summary waits for a pause.
_LATE_PAUSE_MS = 30 * SECOND_MS
_LATE_LONGEST_MS = 10 * MINUTE_MS
_TRIES_BEFORE_ESCALATING = 3


class Destination(NamedTuple):
    """An address on a channel."""

    channel: str
    address: str
    contact: str = ""  # empty for the public


class Delivery(NamedTuple):
    """One message to one address. `doubts` counts the tries that may have gone without our knowing."""

    id: int
    channel: str
    address: str
    contact: str
    purpose: str
    state: str
    created_ms: int
    changed_ms: int
    due_ms: int
    tries: int
    doubts: int
    held: int
    private: int
    detail: str
    provider_id: str | None
    message: str | None

    @property
    def content(self) -> Message | None:
        return msgspec.json.decode(self.message, type=Message) if self.message else None

    @property
    def folded(self) -> int:
        """How many old messages to the public this row stands for. Zero for a message in its own right."""
        content = None if self.address else self.content
        return int(content.data.get("folded", 0)) if content else 0


def select_deliveries(connection: Connection, clauses: str, *parameters: object) -> list[Delivery]:
    """In `clauses` the table is called d."""
    query = f"SELECT {', '.join(f'd.{name}' for name in Delivery._fields)} FROM deliveries d {clauses}"
    return list(map(Delivery._make, connection.execute(query, parameters)))


def get_delivery(connection: Connection, delivery_id: int) -> Delivery | None:
    return next(iter(select_deliveries(connection, "WHERE id = ?", delivery_id)), None)


def list_deliveries(
    connection: Connection,
    *,
    alarm_id: int | None = None,
    states: Iterable[Status] = (),
    public_only: bool = False,
    before_id: int = 2**62,
    limit: int = 200,
) -> list[Delivery]:
    """Newest first. With a `limit` of -1 a folded row comes once for each message, so that counts hold."""
    clauses = "WHERE id < ?" + (" AND NOT private" if public_only else "")
    parameters: list[object] = [before_id]
    if alarm_id is not None:
        clauses += " AND id IN (SELECT delivery FROM delivery_alarms WHERE alarm = ?)"
        parameters.append(alarm_id)
    if names := {state.value for state in states}:
        clauses += f" AND state IN ({','.join('?' * len(names))})"
        parameters += names
    rows = select_deliveries(connection, f"{clauses} ORDER BY id DESC LIMIT ?", *parameters, limit)
    return rows if limit >= 0 else [row for row in rows for _ in range(row.folded or 1)]


def changes_in(connection: Connection, delivery_id: int) -> list[Change]:
    clauses = "WHERE id IN (SELECT change FROM delivery_alarms WHERE delivery = ?) ORDER BY alarm"
    return select_changes(connection, clauses, delivery_id)


def destinations_of(connection: Connection, alarm_id: int, *, staff: bool) -> list[Destination]:
    """All for whom a message about this alarm was queued, whatever became of it."""
    rows = connection.execute(
        "SELECT channel, address, max(contact) FROM delivery_alarms CROSS JOIN deliveries ON id = delivery "
        "WHERE alarm = ? AND (contact != '') = ? GROUP BY channel, address",
        (alarm_id, staff),
    )
    return list(map(Destination._make, rows))


def update(connection: Connection, delivery_id: int, now_ms: int, **fields: object) -> None:
    columns = "".join(f", {name} = ?" for name in fields)
    query = f"UPDATE deliveries SET changed_ms = ?{columns} WHERE id = ?"
    connection.execute(query, (now_ms, *fields.values(), delivery_id))


def enqueue(
    connection: Connection,
    channel: str,
    address: str,
    message: Message,
    now_ms: int,
    *,
    purpose: str,
    contact: str = "",
) -> int:
    """Queue a ready-made message to a member of the public, or to a `contact`. Returns the delivery's id."""
    delivery_id = _insert(connection, Destination(channel, address, contact), purpose, now_ms, now_ms)
    update(connection, delivery_id, now_ms, message=msgspec.json.encode(message).decode())
    return delivery_id


def attach(connection: Connection, delivery_id: int, files: Mapping[str, bytes]) -> None:
    query = "INSERT INTO attachments (delivery, name, content) VALUES (?, ?, ?)"
    connection.executemany(query, [(delivery_id, *file) for file in files.items()])


def attachments(connection: Connection, delivery_id: int) -> dict[str, bytes]:
    query = "SELECT name, content FROM attachments WHERE delivery = ? ORDER BY rowid"
    return dict(connection.execute(query, (delivery_id,)))


def postpone(connection: Connection, first: Delivery, until_ms: int, reason: str, now_ms: int) -> None:
    """Put off `first` and its like: a channel's retries to staff, or public messages that rank no higher."""
    which = "rank = ? AND tries > 0" if first.contact else "rank >= ?"
    due = f"state = 'queued' AND channel = ? AND {which} AND due_ms <= ?"
    parameters = first.channel, _rank(first.contact, first.purpose), now_ms
    if not first.contact:  # an all-clear that waits would hold up the next alarm, which makes it untrue
        connection.execute(
            "UPDATE deliveries AS d INDEXED BY deliveries_queue SET state = 'dropped', changed_ms = ?, "
            f"detail = 'a new alarm came while this waited' WHERE {due} AND purpose = ? AND EXISTS ("
            " SELECT 1 FROM deliveries e INDEXED BY deliveries_destination"
            " CROSS JOIN delivery_alarms theirs ON theirs.delivery = e.id"
            " CROSS JOIN delivery_alarms ours ON ours.delivery = d.id AND ours.topic = theirs.topic"
            " WHERE e.channel = d.channel AND e.address = d.address AND e.open = 1 AND e.purpose = ?"
            " AND e.id > d.id AND e.contact = '')",
            (now_ms, *parameters, CLEAR, ALARM),
        )
    query = f"UPDATE deliveries INDEXED BY deliveries_queue SET due_ms = ?, detail = ? WHERE {due}"
    connection.execute(query, (until_ms, WAITING + reason, *parameters))


def undo_clock_step(connection: Connection, now_ms: int) -> None:
    """A message that was queued before the clock went back must not wait for that time to come again."""
    query = "UPDATE deliveries SET due_ms = ?1, changed_ms = ?1 WHERE state = 'queued' AND changed_ms > ?2"
    connection.execute(query, (now_ms, now_ms + MINUTE_MS))


def _rank(contact: str, purpose: str) -> int:
    if purpose == REPORT:
        return _REPORT_RANK
    if purpose == OUTLOOK:
        return _OUTLOOK_RANK
    return STAFF_RANK if contact else _PUBLIC_ALARM_RANK if purpose == ALARM else _PUBLIC_OTHER_RANK


def _insert(connection: Connection, to: Destination, purpose: str, now_ms: int, due_ms: int) -> int:
    cursor = connection.execute(
        "INSERT INTO deliveries (channel, address, contact, purpose, rank, created_ms, changed_ms, due_ms) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (*to, purpose, _rank(to.contact, purpose), now_ms, now_ms, due_ms),
    )
    return cursor.lastrowid or 0


def enqueue_change(
    connection: Connection,
    to: Destination,
    purpose: str,
    change: Change,
    now_ms: int,
    *,
    group_ms: int,
    not_before_ms: int = 0,
) -> None:
    """Queue a change of an alarm for one address.

    It joins a waiting delivery with the same purpose if it can, so that many stations in alarm make one
    message. It cannot join one whose text is already written, or one that would take it ahead of earlier
    news on its topic. A reminder is dropped if news on its topic is still waiting. A message on its topic
    that is held for quiet hours gives way to one that is not.

    It is due at once, with three exceptions: late reports wait for a pause in the backlog; a message waits
    `group_ms` after one about another station, unless it is health-grade; and none goes before
    `not_before_ms`.

    Pushes are not grouped. Each replaces the last on its topic, which one with several topics could not.
    """
    alarm, held = change.alarm, not_before_ms > now_ms
    topic = LATE if purpose == LATE else "/".join(alarm.key)
    waiting = select_deliveries(
        connection, "WHERE channel = ? AND address = ? AND open = 1 ORDER BY id", to.channel, to.address
    )
    ahead = [row for row in waiting if _has_topic(connection, row.id, topic)]
    if to.channel == "push":
        waiting, group_ms = list(ahead), 0
    if purpose == REMINDER and ahead:
        return
    for row in [row for row in ahead if row.held and not held]:  # or this would wait out the quiet hours too
        _take_out(connection, row, topic, now_ms)
        ahead.remove(row)
    joinable = (
        row
        for row in waiting
        if (row.purpose, bool(row.contact), row.held, row.message) == (purpose, bool(to.contact), held, None)
        and (not ahead or row.id >= ahead[-1].id)
    )
    joined = next(joinable, None)

    if purpose == LATE:
        due_ms = min(now_ms + _LATE_PAUSE_MS, (joined.created_ms if joined else now_ms) + _LATE_LONGEST_MS)
    else:
        urgent = purpose == ALARM and policy.is_urgent(alarm)
        due_ms = max(
            now_ms, not_before_ms, 0 if urgent else _group_end_ms(connection, to, purpose, change, group_ms)
        )
        due_ms = min(due_ms, joined.due_ms if joined else due_ms, max(now_ms + group_ms, not_before_ms))
    delivery_id = joined.id if joined else _insert(connection, to, purpose, now_ms, due_ms)
    update(connection, delivery_id, now_ms, due_ms=due_ms, held=held)
    connection.execute(
        "INSERT OR REPLACE INTO delivery_alarms (delivery, alarm, change, topic) VALUES (?, ?, ?, ?)",
        (delivery_id, alarm.id, change.id, topic),
    )
    if purpose == ALARM:  # it keeps its turn, but does not sit out the wait of those ahead
        for row in ahead:
            if row.due_ms > due_ms and not row.held:
                update(connection, row.id, now_ms, due_ms=due_ms)


def _take_out(connection: Connection, delivery: Delivery, topic: str, now_ms: int) -> None:
    query = "SELECT 1 FROM delivery_alarms WHERE delivery = ? AND topic != ?"
    if connection.execute(query, (delivery.id, topic)).fetchone():
        connection.execute(
            "DELETE FROM delivery_alarms WHERE delivery = ? AND topic = ?", (delivery.id, topic)
        )
    else:
        update(
            connection, delivery.id, now_ms, state=Status.DROPPED, detail="newer word came while this waited"
        )


def _has_topic(connection: Connection, delivery_id: int, topic: str) -> bool:
    query = "SELECT 1 FROM delivery_alarms WHERE delivery = ? AND topic = ?"
    return connection.execute(query, (delivery_id, topic)).fetchone() is not None


def _group_end_ms(
    connection: Connection, to: Destination, purpose: str, change: Change, group_ms: int
) -> int:
    """Only a recent message about the same kind of alarm at another station makes this one wait."""
    row = connection.execute(
        "SELECT id, due_ms FROM deliveries WHERE channel = ? AND address = ? AND open IN (0, 1) "
        "AND purpose = ? AND NOT held AND (contact != '') = ? ORDER BY id DESC LIMIT 1",
        (to.channel, to.address, purpose, bool(to.contact)),
    ).fetchone()
    if row is None:
        return 0
    topics = connection.execute("SELECT topic FROM delivery_alarms WHERE delivery = ?", (row[0],))
    keys = [topic.split("/") for (topic,) in topics]
    elsewhere = any(key[0] == change.alarm.kind and key[1] != change.alarm.station for key in keys)
    return int(row[1]) + group_ms if elsewhere else 0


def has_failed(connection: Connection, alarm_id: int, to: Destination) -> bool:
    """Whether this destination's latest page failed or was never confirmed, or one is stuck in retries."""
    pages = select_deliveries(
        connection,
        "WHERE channel = ? AND address = ? AND open IN (0, 1) AND purpose = ? AND contact != '' "
        "AND EXISTS (SELECT 1 FROM delivery_alarms WHERE delivery = d.id AND alarm = ?) ORDER BY id",
        *(to.channel, to.address, ALARM, alarm_id),
    )
    if not pages or pages[-1].state in (Status.FAILED, Status.OPTED_OUT, Status.UNKNOWN, Status.DROPPED):
        return True
    # One that is queued with a provider's id has come back from the carrier.
    return any(
        page.tries >= _TRIES_BEFORE_ESCALATING or page.provider_id or page.detail.startswith(WAITING)
        for page in pages
        if page.state == Status.QUEUED
    )


def is_opted_out(connection: Connection, channel: str, address: str) -> bool:
    query = "SELECT 1 FROM opt_outs WHERE channel = ? AND address = ?"
    return connection.execute(query, (channel, address)).fetchone() is not None


def opted_out_contacts(connection: Connection, contacts: Iterable[Contact]) -> list[str]:
    return [str(one.id) for one in contacts if one.phone and is_opted_out(connection, "sms", one.phone)]


def opt_out(connection: Connection, channel: str, address: str, now_ms: int) -> None:
    connection.execute(
        "INSERT OR IGNORE INTO opt_outs (channel, address, time_ms) VALUES (?, ?, ?)",
        (channel, address, now_ms),
    )


def opt_in(connection: Connection, channel: str, address: str) -> None:
    connection.execute("DELETE FROM opt_outs WHERE channel = ? AND address = ?", (channel, address))
