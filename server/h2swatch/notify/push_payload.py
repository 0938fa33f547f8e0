"""What a push holds, for service-worker.js to show.

A push service keeps no order, and a phone may be off for hours. So each push has a time, a number and a
topic. Topics are paths: news on "public/north" is also news on "public/north/limit/peak", and the reverse.
"""

from collections.abc import Sequence
from typing import Any

import msgspec

from h2swatch.alarms.alarm import Change
from h2swatch.clock import system_clock
from h2swatch.config.site import Site
from h2swatch.language import Language, say
from h2swatch_core.lifecycle import Event
from h2swatch_core.times import MINUTE_MS, wall_time

from .message import Message

_FRESH_MS = 10 * MINUTE_MS


class Payload(msgspec.Struct, frozen=True, kw_only=True):
    """A phone may keep an old service worker, so add fields and change none."""

    version: int = 1
    number: int
    topic: str
    time_ms: int
    fresh_ms: int  # after this it is shown as delayed
    language: Language
    title: str
    body: str
    url: str
    urgent: bool  # it stays on the screen, and is still quoted if it comes late
    delayed_title: str
    delayed_body: str
    leave_url: str | None
    leave_title: str
    confirm_url: str | None  # the worker posts to it, which proves that pushes arrive
    confirmed_title: str
    confirmed_body: str


def about(changes: Sequence[Change], now_ms: int, *, public: bool) -> dict[str, Any]:
    """The data of a message about alarms. Only a summary of late ones tells of more than one topic."""
    alarm, event = changes[-1].alarm, changes[-1].event
    if event is Event.FOUND_LATE:
        return {"time_ms": now_ms}
    topic = f"{'public' if public else 'staff'}/{alarm.station}"
    if not (public and event is Event.CLEARED):  # a neighbour's all-clear is for the whole station
        topic += f"/{alarm.kind}/{alarm.subject}"
    return {"time_ms": now_ms, "topic": topic, "urgent": alarm.standing}


def payload(site: Site, message: Message, delivery_id: str, language: Language) -> Payload:
    data = message.data
    time_ms, name = data.get("time_ms") or system_clock(), _cut(site.name, 100)
    return Payload(
        number=int(delivery_id) if delivery_id.isdecimal() else 0,
        topic=data.get("topic") or f"message/{delivery_id}",
        time_ms=time_ms,
        fresh_ms=_FRESH_MS,
        language=language,
        title=_cut(data.get("title") or message.subject, 200),
        body=_cut(data.get("body") or message.text.strip(), 800),
        url=data.get("acknowledge") or data.get("confirm") or data.get("link") or f"{site.settings.web.url}/",
        urgent=data.get("urgent", bool(data.get("alarms"))),
        delayed_title=say(language, "push.delayed_title", site=name),
        delayed_body=say(language, "push.delayed_body", time=wall_time(time_ms, site.zone)),
        leave_url=message.unsubscribe_url,
        leave_title=data.get("leave_title") or say(language, "subscribe.leave_button"),
        confirm_url=data.get("confirm"),
        confirmed_title=say(language, "push.confirmed_title"),
        confirmed_body=say(language, "push.confirmed_body", site=name),
    )


def _cut(text: str, most_bytes: int) -> str:
    """By its size in JSON, since a push holds under 4 kB in all."""
    text = text[:most_bytes]
    while len(msgspec.json.encode(text)) > most_bytes:
        text = text[:-11] + "…"
    return text
