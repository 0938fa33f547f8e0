"""One try at a delivery: whose turn it is, whether it should still go, and what its outcome means."""

import logging
from collections.abc import Iterable
from sqlite3 import Connection

import msgspec
from msgspec.structs import replace

from h2swatch.access import password_links
from h2swatch.config.site import Site
from h2swatch_core.times import DAY_MS, MINUTE_MS, SECOND_MS

from . import content, drills, outbox, outlook, password_mail, push_devices, subscribers
from .content import WindAt as WindAt
from .message import Message, Outcome
from .outbox import STAFF_RANK, Delivery, Status

log = logging.getLogger(__name__)

_FIRST_WAIT_MS = 2 * SECOND_MS
_LONGEST_WAIT_MS = 5 * MINUTE_MS
_GIVE_UP_MS = DAY_MS
_PUBLIC_DOUBTS = 2  # a neighbour gets at most this many copies; staff are tried until one is certain
# Each copy that a carrier fails to deliver is paid for.
_STAFF_COPIES, _PUBLIC_COPIES = 12, 3
_CARRIER_WAIT_MS = 10 * SECOND_MS


def next_due(connection: Connection, channel: str, now_ms: int, *, staff: bool, limit: int) -> list[Delivery]:
    """Those that are due and have nothing on the same topic ahead of them."""
    return outbox.select_deliveries(
        connection,
        "INDEXED BY deliveries_queue WHERE state = 'queued' AND channel = ? "
        f"AND rank {'=' if staff else '>'} ? AND due_ms <= ? AND NOT EXISTS ("
        " SELECT 1 FROM deliveries e INDEXED BY deliveries_destination"
        " CROSS JOIN delivery_alarms theirs ON theirs.delivery = e.id"
        " CROSS JOIN delivery_alarms ours ON ours.delivery = d.id AND ours.topic = theirs.topic"
        " WHERE e.channel = d.channel AND e.address = d.address AND e.open = 1 AND e.id < d.id"
        " AND (e.contact = '') = (d.contact = '')"
        # By tries, so that pages take turns when a failing channel lets only one through.
        f") ORDER BY {'tries' if staff else 'rank'}, due_ms, id LIMIT ?",
        *(channel, STAFF_RANK, now_ms, limit),
    )


def begin(
    connection: Connection, site: Site, delivery: Delivery, wind_at: WindAt, now_ms: int
) -> Message | None:
    """Mark a delivery as being sent and return its message, or else end it."""

    def end(state: Status, detail: str) -> None:
        outbox.update(connection, delivery.id, now_ms, state=state, detail=detail)

    # A contact is tried all the same: they may have opted in again without our hearing of it.
    if not delivery.contact and outbox.is_opted_out(connection, delivery.channel, delivery.address):
        end(Status.OPTED_OUT, "this address has opted out")
        return None
    if why := drills.why_not(connection, delivery, now_ms) or outlook.why_not(
        connection, site, delivery, now_ms
    ):
        end(Status.DROPPED, why)
        return None
    message, private = delivery.content, bool(delivery.private)
    if changes := outbox.changes_in(connection, delivery.id):
        reasons = {
            change.alarm.id: content.why_not(connection, site, delivery, change, now_ms)
            or _why_too_late(connection, delivery, change.alarm.id)
            for change in changes
        }
        kept = [change for change in changes if not reasons[change.alarm.id]]
        if not kept:
            end(Status.DROPPED, reasons[changes[0].alarm.id])
            return None
        if message is None or len(kept) < len(changes):
            gone = [(delivery.id, alarm_id) for alarm_id, reason in reasons.items() if reason]
            connection.executemany("DELETE FROM delivery_alarms WHERE delivery = ? AND alarm = ?", gone)
            private = not all(content.is_public(site, change) for change in kept)
            try:
                message = content.message_for(connection, site, delivery, kept, wind_at, now_ms)
            except Exception:  # one message must not stop the rest
                log.exception("delivery %d could not be written", delivery.id)
                end(Status.FAILED, "the message could not be written: see the log")
                return None
    stored = message
    if message and delivery.purpose in password_links.LIFE_MS:
        message = password_mail.with_link(connection, site, delivery, message, now_ms)
        if message is None:
            end(Status.DROPPED, "the link has expired, or this is no longer the user's address")
            return None
    if message and delivery.purpose == outbox.REPORT and not _is_refused_for_content(delivery):
        message = replace(message, attachments=outbox.attachments(connection, delivery.id))
    fields = {
        "message": msgspec.json.encode(stored).decode(),
        "private": private,
        "tries": delivery.tries + 1,
    }
    outbox.update(connection, delivery.id, now_ms, state=Status.SENDING, **fields)
    return message


def _is_refused_for_content(delivery: Delivery) -> bool:
    """Whether the last try met a reply that mail servers give to a large or forbidden attachment."""
    return delivery.detail.startswith(("SMTP 552", "SMTP 554", "SMTP 550 5.7", "SMTP 550 5.3.4"))


def _why_too_late(connection: Connection, delivery: Delivery, alarm_id: int) -> str:
    """An SMS can fail after the next has gone. Sent again, an old all-clear would follow a new alarm."""
    query = (
        "SELECT 1 FROM deliveries INDEXED BY deliveries_destination "
        "CROSS JOIN delivery_alarms ON delivery = id WHERE channel = ?1 AND address = ?2 AND id > ?3 "
        f"AND (contact = '') = ?4 AND {outbox.MAY_HAVE_GONE} "
        "AND topic = (SELECT topic FROM delivery_alarms WHERE delivery = ?3 AND alarm = ?5)"
    )
    parameters = delivery.channel, delivery.address, delivery.id, not delivery.contact, alarm_id
    again = delivery.tries and delivery.purpose != outbox.LATE  # each late summary is about other alarms
    return "newer news has been sent" if again and connection.execute(query, parameters).fetchone() else ""


def finish(connection: Connection, delivery_id: int, outcome: Outcome, now_ms: int) -> None:
    delivery = outbox.get_delivery(connection, delivery_id)
    if delivery is None or delivery.state != Status.SENDING:  # a status callback came first
        return
    _record(connection, delivery, outcome, now_ms)


def finish_undelivered(connection: Connection, delivery: Delivery, outcome: Outcome, now_ms: int) -> None:
    """Record that an SMS which Twilio took did not arrive, and queue it again if the cause may pass."""
    spent = delivery.tries >= (_STAFF_COPIES if delivery.contact else _PUBLIC_COPIES)
    if outcome.result == "retry" and (spent or not delivery.address):
        outcome = replace(outcome, result="failed")
    if delivery.state == Status.UNKNOWN:  # that copy is in doubt no longer
        delivery = delivery._replace(doubts=max(delivery.doubts - 1, 0))
    _record(connection, delivery, replace(outcome, retry_after_ms=_CARRIER_WAIT_MS), now_ms)


def _record(connection: Connection, delivery: Delivery, outcome: Outcome, now_ms: int) -> None:
    doubts, due_ms = delivery.doubts + (outcome.result == "unknown"), delivery.due_ms
    if outcome.result not in ("retry", "unknown"):
        state = Status(outcome.result)
    elif doubts and delivery.purpose == outbox.REPORT:  # never twice
        state = Status.UNKNOWN
    elif (doubts >= _PUBLIC_DOUBTS and not delivery.contact) or now_ms - delivery.created_ms > _GIVE_UP_MS:
        state = Status.UNKNOWN if doubts else Status.FAILED
    else:
        wait_ms = max(_FIRST_WAIT_MS << min(delivery.tries - 1, 20), outcome.retry_after_ms or 0)
        state, due_ms = Status.QUEUED, now_ms + min(wait_ms, _LONGEST_WAIT_MS)
    fields = {
        "doubts": doubts,
        "due_ms": due_ms,
        "detail": outcome.detail,
        "provider_id": outcome.provider_id,
    }
    outbox.update(connection, delivery.id, now_ms, state=state, **fields)
    if state is Status.OPTED_OUT and delivery.address:
        stop_messages(connection, delivery.channel, delivery.address, now_ms)
    elif state is Status.SENT and delivery.contact:
        outbox.opt_in(connection, delivery.channel, delivery.address)


def give_up_on_old(connection: Connection, like: Delivery, now_ms: int) -> None:
    """End those, to staff or to the public, that a failing channel has kept waiting for a day."""
    connection.execute(
        "UPDATE deliveries SET state = iif(doubts, 'unknown', 'failed'), changed_ms = ?, "
        "detail = replace(detail, ?, '') WHERE state = 'queued' AND channel = ? AND created_ms < ? "
        "AND detail LIKE ?2 || '%' AND (contact = '') = ?",
        (now_ms, outbox.WAITING, like.channel, now_ms - _GIVE_UP_MS, not like.contact),
    )


def stop_messages(connection: Connection, channel: str, address: str, now_ms: int) -> None:
    if channel == "push":  # its address never comes back, so no opt-out need be kept
        push_devices.remove(connection, address)
    else:
        outbox.opt_out(connection, channel, address, now_ms)
    subscribers.unsubscribe_address(connection, channel, address, now_ms)


def recover(connection: Connection, channels: frozenset[str], now_ms: int) -> None:
    """Settle what the last run of the server left undone."""
    for delivery in outbox.select_deliveries(connection, "WHERE state = 'sending'"):
        finish(connection, delivery.id, Outcome("unknown", "the server stopped while sending"), now_ms)
    end_without_channel(connection, channels, now_ms)


def retry_now(connection: Connection, channels: Iterable[str], now_ms: int) -> None:
    """Bring forward what waits because these channels failed. Quiet hours and grouping still hold."""
    connection.executemany(
        "UPDATE deliveries SET due_ms = ?1 WHERE state = 'queued' AND channel = ?2 AND due_ms > ?1 "
        "AND (tries > 0 OR detail LIKE ?3 || '%')",
        [(now_ms, channel, outbox.WAITING) for channel in channels],
    )


def end_without_channel(connection: Connection, channels: frozenset[str], now_ms: int) -> None:
    """Fail what is queued for any channel but these."""
    connection.execute(
        "UPDATE deliveries SET state = 'failed', changed_ms = ?, detail = 'its channel is not set up' "
        f"WHERE state = 'queued' AND channel NOT IN ({','.join('?' * len(channels))})",
        (now_ms, *channels),
    )
