"""What a queued delivery says when its turn comes, and whether it is still worth sending."""

from collections.abc import Callable
from sqlite3 import Connection

from h2swatch.alarms import policy
from h2swatch.alarms.alarm import Alarm, Change, get_alarm
from h2swatch.alarms.wind import Wind
from h2swatch.config.site import Site
from h2swatch_core.lifecycle import State

from . import news, push_payload, subscribers
from .acknowledging import link_token
from .compose import Item, compose
from .message import Message
from .news import CORRECTION
from .outbox import ALARM, CLEAR, LATE, REMINDER, Delivery
from .routing import alert_remains

WindAt = Callable[[str, bool], Wind | None]  # by station, and whether it is for the public


def is_public(site: Site, change: Change) -> bool:
    return policy.is_public(site, change.alarm)


def why_not(connection: Connection, site: Site, delivery: Delivery, change: Change, now_ms: int) -> str:
    """Why this alarm no longer belongs in the message, if it does not."""
    alarm, purpose = get_alarm(connection, change.alarm.id) or change.alarm, delivery.purpose
    if purpose == CLEAR and not delivery.contact:
        if not news.expects_all_clear(connection, delivery.channel, delivery.address, alarm.station):
            return "the alarm was never sent here"
        if alert_remains(connection, site, alarm.station, change.alarm.ended_ms):
            return "an alarm is active at this station"
    elif purpose in (CLEAR, CORRECTION) and not _was_told(connection, delivery, alarm.id):
        return "the alarm was never sent here"
    if purpose == REMINDER and alarm.state is not State.ACTIVE:
        return f"the alarm is {alarm.state}"
    if purpose == LATE and not alarm.late:
        return "the alarm turned out to be live"
    if purpose in (ALARM, LATE) and alarm.withdrawn_for == "invalid_data":
        return "the alarm was withdrawn"
    if delivery.contact and purpose in (ALARM, REMINDER) and _was_replaced(site, delivery, alarm):
        return "this is no longer a contact's address"
    if not delivery.contact:
        if purpose == ALARM and not policy.is_for_subscribers(site, alarm):
            return "the station is no longer public"
        if subscribers.recipient(connection, site, delivery.channel, delivery.address) is None:
            return "unsubscribed"
        over_ms = now_ms - (alarm.ended_ms or now_ms)
        stale = delivery.held or over_ms > site.settings.ingest.late_after
        if purpose == ALARM and not alarm.standing and stale:
            return "the alarm ended while this waited"
    return ""


def _was_replaced(site: Site, delivery: Delivery, alarm: Alarm) -> bool:
    """Only an unacknowledged alarm is sent on to the new contacts, so only its page is dropped."""
    known = any(one.addresses.get(delivery.channel) == delivery.address for one in site.alarm_contacts)
    return not known and alarm.state is State.ACTIVE


def _was_told(connection: Connection, delivery: Delivery, alarm_id: int) -> bool:
    query = (
        "SELECT 1 FROM deliveries CROSS JOIN delivery_alarms ON delivery = id AND alarm = ? "
        "WHERE channel = ? AND address = ? AND open = 0 AND purpose IN (?, ?, ?) AND (contact = '') = ? "
        "AND (doubts > 0 OR state IN ('sent', 'delivered', 'simulated'))"
    )
    parameters = alarm_id, delivery.channel, delivery.address, ALARM, REMINDER, LATE, not delivery.contact
    return connection.execute(query, parameters).fetchone() is not None


def message_for(
    connection: Connection,
    site: Site,
    delivery: Delivery,
    changes: list[Change],
    wind_at: WindAt,
    now_ms: int,
) -> Message:
    url, simulated = site.settings.web.url, site.settings.site.simulated
    public, first = not delivery.contact, changes[0].alarm
    reader = subscribers.recipient(connection, site, delivery.channel, delivery.address) if public else None
    live = delivery.purpose in (ALARM, REMINDER)
    ack_link = reply_code = None
    if live and not public:
        # Anyone may read a simulated site's messages, so their link leads nowhere.
        ack_link = f"{url}/a/{'example' if simulated else link_token(connection, delivery.id, now_ms)}"
        reply_code = str(first.id) if delivery.channel == "sms" else None
    return compose(
        site,
        [Item(c, wind_at(c.alarm.station, public or simulated) if live else None) for c in changes],
        language=reader.language if reader else "en",
        public=public,
        reminder=delivery.purpose == REMINDER,
        link=f"{url}/" if public else f"{url}/console/alarms/{first.id}",
        ack_link=ack_link,
        reply_code=reply_code,
        unsubscribe_url=reader.unsubscribe_url if reader else None,
        push=push_payload.about(changes, now_ms, public=public) if delivery.channel == "push" else None,
    )
