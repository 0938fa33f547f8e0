"""A drill's messages in the outbox. They tell of no alarm, so none is ever grouped with a real one."""

import re
from sqlite3 import Connection

from h2swatch.alarms import policy
from h2swatch.alarms.alarm import list_alarms
from h2swatch_core.lifecycle import State
from h2swatch_core.times import DAY_MS, MINUTE_MS

from . import outbox
from .acknowledging import ACK_PATTERN
from .outbox import ALARM, REMINDER, Delivery

DRILL = "drill"  # the purpose of its messages
LASTS_MS = 15 * MINUTE_MS
ANSWER_WITHIN_MS = DAY_MS  # a later answer than the drill waits for still shows that the address works


def real_alarm_waits(connection: Connection) -> bool:
    """Whether an alarm about gas is unacknowledged. "This is a test" must not arrive beside it."""
    return any(policy.rank(alarm) >= 2 for alarm in list_alarms(connection, [State.ACTIVE], limit=-1))


def why_not(connection: Connection, delivery: Delivery, now_ms: int) -> str:
    """Why this is a drill's message that should no longer go, if it is."""
    if delivery.purpose != DRILL:
        return ""
    if real_alarm_waits(connection):
        return "a real alarm came first"
    query = "SELECT 1 FROM drill_messages JOIN drills ON id = drill WHERE delivery = ? AND result IN (?, ?)"
    wanted = connection.execute(query, (delivery.id, "running", "passed")).fetchone()
    return "" if wanted and abs(now_ms - delivery.created_ms) < LASTS_MS else "the drill has ended"


def acknowledge(connection: Connection, delivery_id: int, now_ms: int) -> None:
    query = "UPDATE drill_messages SET acknowledged_ms = ? WHERE delivery = ? AND acknowledged_ms IS NULL"
    connection.execute(query, (now_ms, delivery_id))


def take_reply(connection: Connection, phone: str, body: str, now_ms: int) -> str | None:
    """Our answer to "ACK TEST", or to a bare "ACK" after a drill's SMS. Neither acknowledges a real alarm."""
    if not (match := re.match(ACK_PATTERN + "(TEST|[0-9])?", body, re.I)):
        return None
    named = (match[1] or "").upper()
    if named.isdecimal():
        return None
    latest = outbox.select_deliveries(
        connection,
        "WHERE channel = 'sms' AND address = ? AND contact != '' AND purpose IN (?, ?, ?) "
        f"AND {outbox.MAY_HAVE_GONE} ORDER BY id DESC LIMIT 1",
        *(phone, DRILL, *((DRILL, DRILL) if named else (ALARM, REMINDER))),
    )
    if not latest or latest[0].purpose != DRILL or now_ms - latest[0].created_ms > ANSWER_WITHIN_MS:
        return "There is no test to acknowledge." if named else None
    acknowledge(connection, latest[0].id, now_ms)
    return "TEST acknowledged. To acknowledge a real alarm, reply ACK and its number."
