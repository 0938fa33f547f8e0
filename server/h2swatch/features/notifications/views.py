"""Deliveries as the API and the pages show them, with only what each role may read."""

import re
from sqlite3 import Connection
from typing import NamedTuple

from h2swatch.access.users import Role, User
from h2swatch.notify.outbox import Delivery, Status, changes_in
from h2swatch_core.times import iso

from .schemas import DeliveryBody


class OutboxRow(NamedTuple):
    delivery: Delivery
    address: str
    detail: str
    subject: str
    body: str


def delivery_body(connection: Connection, delivery: Delivery, *, trusted: bool) -> DeliveryBody:
    """The message's text is left out, because its links work without a login."""
    body: DeliveryBody = {
        "id": delivery.id,
        "alarms": [change.alarm.id for change in changes_in(connection, delivery.id)],
        "purpose": delivery.purpose,
        "channel": delivery.channel,
        "contact": delivery.contact or None,
        "state": delivery.state,
        "tries": delivery.tries,
        "created": iso(delivery.created_ms),
        "changed": iso(delivery.changed_ms),
        "next_try": iso(delivery.due_ms) if delivery.state == Status.QUEUED else None,
    }
    if trusted and delivery.contact:  # never a subscriber's address, which a provider's error may repeat
        body["address"] = delivery.address
        body["detail"] = delivery.detail
        body["provider_id"] = delivery.provider_id
    return body


def entry_for(delivery: Delivery, user: User | None) -> OutboxRow:
    """A delivery, with as much of it as this user may read."""
    message, trusted = delivery.content, user is not None and user.may_act_as(Role.OPERATOR)
    address = delivery.address if trusted and delivery.contact else _masked(delivery.address)
    subject = body = ""
    # A real message's links act without a login, and one to staff may tell where a person is.
    if message and (delivery.state == Status.SIMULATED or (delivery.contact and trusted)):
        hidden = delivery.private and not trusted
        subject = "" if delivery.channel == "sms" and not hidden else message.subject
        body = "" if hidden else message.sms if delivery.channel == "sms" else message.text
        body = re.sub(r"/a/[\w.-]+(?![\w./-])", "/a/…", body)
        if delivery.channel in ("email", "sms"):
            body = body.replace(delivery.address, address)
    return OutboxRow(
        delivery,
        address,
        delivery.detail.replace(delivery.address or address, address) if trusted else "",
        subject,
        body,
    )


def _masked(address: str) -> str:
    return f"{address[0]}•••@•••" if "@" in address else f"•••{address[-2:]}"
