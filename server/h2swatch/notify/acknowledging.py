"""Acknowledging without a login: by the link in a message, or by a reply to an SMS."""

from collections.abc import Iterable
from sqlite3 import Connection

from h2swatch.access.signing import Signer
from h2swatch.alarms.alarm import Alarm, get_alarm, select_alarms
from h2swatch.alarms.manager import AlarmManager
from h2swatch.config.site import Site
from h2swatch_core.lifecycle import State
from h2swatch_core.times import DAY_MS, MINUTE_MS

from . import outbox
from .outbox import ALARM, REMINDER, Delivery

ACK_PATTERN = r"\s*ACK(?:NOWLEDGED?)?(?![A-Z])\W*"  # how an SMS reply begins
_PURPOSE = "acknowledge"
_LINK_LIFE_MS = DAY_MS


def link_token(connection: Connection, delivery_id: int, now_ms: int) -> str:
    return Signer(connection).sign(_PURPOSE, f"{delivery_id:x}-{(now_ms + _LINK_LIFE_MS) // MINUTE_MS:x}")


def linked_delivery(connection: Connection, site: Site, token: str, now_ms: int) -> Delivery | None:
    """None unless the token is ours, is in date, and went to someone who is still a contact."""
    if not (value := Signer(connection).read(_PURPOSE, token)):
        return None
    delivery_id, expiry_minute = (int(part, 16) for part in value.split("-"))
    delivery = outbox.get_delivery(connection, delivery_id) if now_ms < expiry_minute * MINUTE_MS else None
    return delivery if delivery and any(c.id == delivery.contact for c in site.alarm_contacts) else None


def alarms_in(connection: Connection, delivery_id: int) -> list[Alarm]:
    """As they stand now."""
    clauses = "WHERE id IN (SELECT alarm FROM delivery_alarms WHERE delivery = ?) ORDER BY id"
    return select_alarms(connection, clauses, delivery_id)


def alarms_for_code(connection: Connection, phone: str, code: int | None) -> list[Alarm]:
    """A message's code is its first alarm's id, and stands for all in it. None is the latest message."""
    row = connection.execute(
        "SELECT id FROM deliveries d WHERE channel = 'sms' AND address = ?1 AND contact != '' "
        f"AND purpose IN (?2, ?3) AND {outbox.MAY_HAVE_GONE} "
        "AND (?4 IS NULL OR ?4 = (SELECT min(alarm) FROM delivery_alarms WHERE delivery = d.id)) "
        "ORDER BY id DESC LIMIT 1",
        (phone, ALARM, REMINDER, code),
    ).fetchone()
    if row:
        return alarms_in(connection, row[0])
    alarm = get_alarm(connection, code) if code else None
    return [alarm] if alarm else []


def acknowledge(
    alarm_manager: AlarmManager, alarms: Iterable[Alarm], contact: str, how: str, now_ms: int
) -> list[Alarm]:
    """Acknowledge those that wait for it, and return them. Call it in the transaction that read them."""
    waiting = [alarm for alarm in alarms if alarm.state is State.ACTIVE]
    return [alarm_manager.acknowledge(alarm.id, now_ms, f"contact {contact}", how) for alarm in waiting]
