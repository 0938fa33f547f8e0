"""What a channel is given, and what it answers."""

from typing import Any, Literal, Protocol

import msgspec

PUBLIC_EMAIL = "public-email"  # among the open channels, the account of [email.public]
PUBLIC_PUSH = "public-push"  # push to subscribers, which has a fault of its own

# A failure that any other message would meet too. An outage may pass; the others need a person or a day.
Scope = Literal["outage", "account", "quota"]


class Message(msgspec.Struct, frozen=True, omit_defaults=True):
    """One message in each of its forms. It is stored as JSON, so give every new field a default."""

    subject: str
    text: str
    sms: str  # GSM-7, two segments at most
    unsubscribe_url: str | None = None
    data: dict[str, Any] = {}  # the facts, for a webhook or a push
    attachments: dict[str, bytes] = {}  # of an email, by name; the outbox stores them apart


class Outcome(msgspec.Struct, frozen=True):
    """The result of one try at sending."""

    # "unknown": it may have gone, as when the provider's answer timed out. `send` never gives "delivered".
    result: Literal["sent", "retry", "unknown", "failed", "opted_out", "delivered"]
    detail: str = ""  # never a secret
    provider_id: str | None = None
    retry_after_ms: int | None = None
    scope: Scope | None = None


class NotificationChannel(Protocol):
    """A way of sending, such as email or SMS."""

    async def send(self, address: str, message: Message, delivery_id: str) -> Outcome:
        """One try, in bounded time. It never raises. `delivery_id` is the same for every try."""
