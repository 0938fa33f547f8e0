"""What Twilio tells us: how a message fared, and what someone replied."""

import re
from collections.abc import Mapping
from sqlite3 import Connection

from h2swatch.access import rates
from h2swatch.alarms.manager import AlarmManager
from h2swatch.config.site import Site
from h2swatch_core.times import DAY_MS

from . import drills, outbox, subscribers
from .acknowledging import ACK_PATTERN, acknowledge, alarms_for_code
from .attempts import finish_undelivered, stop_messages
from .channels.twilio import read_status
from .message import Outcome
from .outbox import Status

_START_WORDS = {"START", "UNSTOP"}
_FAILED_SIDS = "sms failed"


def take_status(
    connection: Connection, delivery_id: int, form: Mapping[str, str], now_ms: int
) -> Outcome | None:
    """Act on a status callback. Returns what it says if that is news of how the message ended."""
    outcome = read_status(
        form.get("MessageSid", ""), form.get("MessageStatus", ""), form.get("ErrorCode", "")
    )
    return outcome if outcome and take_outcome(connection, delivery_id, outcome, now_ms) else None


def take_outcome(connection: Connection, delivery_id: int, outcome: Outcome, now_ms: int) -> bool:
    """Record Twilio's report on one copy of a delivery. True if it is news of how that copy ended.

    Reports repeat, come out of order, overtake the answer to the send, and may be about an earlier try.
    """
    delivery, sid = outbox.get_delivery(connection, delivery_id), outcome.provider_id or ""
    if (
        delivery is None
        or delivery.channel != "sms"
        or not delivery.tries
        or delivery.state == Status.DELIVERED
    ):
        return False
    if outcome.result == "delivered":  # any copy will do
        outbox.update(connection, delivery.id, now_ms, state=Status.DELIVERED, detail="", provider_id=sid)
        return True
    if rates.used(connection, _FAILED_SIDS, sid, now_ms):
        return False
    # No copy is being followed: the answer to a send is still to come, or was lost.
    unmatched = delivery.state in (Status.QUEUED, Status.SENDING) or (
        delivery.state == Status.UNKNOWN and not delivery.provider_id
    )
    if outcome.result == "sent":
        if unmatched:
            outbox.update(connection, delivery.id, now_ms, state=Status.SENT, detail="", provider_id=sid)
        return False
    rates.allow(connection, _FAILED_SIDS, sid, 1, 2 * DAY_MS, now_ms)
    followed = delivery.state in (Status.SENT, Status.UNKNOWN) and sid == delivery.provider_id
    if followed or unmatched:
        finish_undelivered(connection, delivery, outcome, now_ms)
    return followed or unmatched


def take_reply(
    connection: Connection, site: Site, alarm_manager: AlarmManager, form: Mapping[str, str], now_ms: int
) -> str | None:
    """Act on an SMS. Returns our answer, if any: Twilio answers STOP, START and HELP itself."""
    phone, body = form.get("From", ""), form.get("Body", "")
    word = (form.get("OptOutType") or body).strip().rstrip(".!").upper()
    if not phone:
        return None
    if word in subscribers.STOP_WORDS:
        stop_messages(connection, "sms", phone, now_ms)
        return None
    if word in _START_WORDS or word == "YES":  # YES also lifts Twilio's block
        outbox.opt_in(connection, "sms", phone)
    contact = next((contact for contact in site.alarm_contacts if contact.phone == phone), None)
    if contact and (answer := drills.take_reply(connection, phone, body, now_ms)):
        return answer
    if not contact or not (match := re.match(ACK_PATTERN + "([0-9]{1,18})?", body, re.I)):
        return subscribers.handle_reply(connection, site, phone, body, now_ms)
    alarms = alarms_for_code(connection, phone, int(match[1]) if match[1] else None)
    if not alarms:
        return "There is no such alarm. Reply ACK and the number in the message."
    done = acknowledge(alarm_manager, alarms, contact.id, "by SMS reply", now_ms)
    if not done:
        return f"Alarm {alarms[0].id} is already {alarms[0].state}."
    return f"Acknowledged alarm {done[0].id}" + (f" and {len(done) - 1} more." if done[1:] else ".")
