"""Changes of alarms, as one message for one kind of reader."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from h2swatch.alarms import policy
from h2swatch.alarms.alarm import Change
from h2swatch.alarms.wind import Wind
from h2swatch.config.site import Site
from h2swatch.language import Language
from h2swatch_core.lifecycle import Event
from h2swatch_core.times import iso

from .gsm import ROOM, clip, septets, to_gsm
from .message import Message
from .wording import Words, Writer, one_line

_MOST_DETAILED = 50  # alarms in one text; the rest are counted
_PLACE_ROOM = 40


class Item(NamedTuple):
    change: Change
    wind: Wind | None = None


def compose(
    site: Site,
    items: Sequence[Item],
    *,
    language: Language = "en",
    public: bool = False,
    reminder: bool = False,
    link: str,
    ack_link: str | None = None,
    reply_code: str | int | None = None,
    unsubscribe_url: str | None = None,
    push: dict[str, Any] | None = None,
) -> Message:
    """One message about all the `items`, worst first. For a push, `push` is more of its data."""
    writer = Writer(site, language, public, reminder)
    items = sorted(items, key=lambda item: _gravity(site, item.change), reverse=True)
    words = [writer.words(*item) for item in items[:_MOST_DETAILED]]
    if public or not any(item.change.alarm.standing for item in items):
        ack_link = reply_code = None
    worst, more = words[0], len(items) - 1
    others = " " + writer.say("more", count=more) if more else ""
    subject = f"{_mark(writer)}{worst.level}: {worst.place[:80]}{others}: {worst.brief_what.rstrip('.')}"

    blocks = [writer.say("simulated_note") if site.settings.site.simulated else ""]
    blocks += [_paragraph(writer, each) for each in words]
    if len(items) > len(words):
        blocks.append(writer.say("more", count=len(items) - len(words)))
    # Advice comes from the gravest phase alone: "no action is needed" must not stand beside an alarm.
    phase = _phase(items[0].change)
    advice = (each.advice for each, item in zip(words, items, strict=False) if _phase(item.change) == phase)
    blocks.insert(2, writer.say("what_to_do", advice=" ".join(dict.fromkeys(advice))))
    links = {"details": link, "acknowledge": ack_link, "unsubscribe": unsubscribe_url}
    blocks += ["\n".join(writer.say(key, url=url) for key, url in links.items() if url), one_line(site.name)]
    if push:
        title = f"{_mark(writer)}{worst.level}: {worst.place}{others}"
        body = " ".join(filter(None, (worst.what, worst.when, worst.advice, worst.wind)))
        link = ack_link or (f"{link}?lang={language}" if public else link)
        push = {**push, "title": one_line(title), "body": one_line(body)}

    return Message(
        subject=one_line(subject)[:200],
        text="\n\n".join(filter(None, blocks)) + "\n",
        sms="" if push else _sms(writer, words, more, link, ack_link, reply_code),
        unsubscribe_url=unsubscribe_url,
        data={
            "site": site.id,
            "simulated": site.settings.site.simulated,
            "reminder": reminder,
            "link": link,
            "alarms": [] if public else [_facts(item) for item in items],
            **(push or {}),
        },
    )


def plain(site: Site, subject: str, text: str, sms: str | None = None) -> Message:
    """A message that is not about an alarm."""
    simulated = site.settings.site.simulated
    mark = "SIMULATED " if simulated else ""
    return Message(
        subject=one_line(mark + subject),
        text=f"SIMULATED\n\n{text}" if simulated else text,
        sms=clip(mark + (sms or text), ROOM),
        data={"site": site.id, "simulated": simulated, "alarms": []},
    )


def _mark(writer: Writer) -> str:
    return writer.say("simulated") + " " if writer.site.settings.site.simulated else ""


def _phase(change: Change) -> int:
    return {Event.CLEARED: 0, Event.WITHDRAWN: 1, Event.CLOSED: 1, Event.FOUND_LATE: 2}.get(change.event, 3)


def _gravity(site: Site, change: Change) -> tuple[int, int, bool, float]:
    alarm = change.alarm
    station = site.stations.get(alarm.station)
    carried, rank = bool(station and station.portable), policy.rank(alarm)
    if carried and rank >= 2:
        rank = 3  # someone is standing in it
    ratio = alarm.value / alarm.threshold if alarm.value and alarm.threshold else 0
    return _phase(change), rank, carried, 2 - ratio if alarm.minimum else ratio


def _paragraph(writer: Writer, words: Words) -> str:
    position = words.position and writer.say("position", position=words.position)
    lines = (f"{words.level}: {words.place}", words.what, words.when, words.wind, position)
    return "\n".join(filter(None, lines))


def _sms(
    writer: Writer, words: list[Words], more: int, link: str, ack_link: str | None, code: str | int | None
) -> str:
    """Level, place and action always; then each other part, whole, while there is room."""
    worst = words[0]
    others = " " + writer.say("more", count=more) if more else ""
    places = dict.fromkeys(clip(each.brief_place, _PLACE_ROOM) for each in words)
    first, *rest = places
    # In the order of reading, each with its turn at the room.
    parts = [
        (0, f"{_mark(writer)}{worst.level}: {first}{others}."),
        (2, clip(worst.brief_what, 140)),
        (6, worst.brief_when),
        (3, worst.position and f"GPS {worst.position}."),
        (7, worst.wind),
        (1, worst.brief_advice),
        (8, writer.say("also", places=", ".join(rest)) if rest else ""),
        (4, writer.say("reply", code=code) if code else writer.say("stop") if writer.public else ""),
        (10, f"({to_gsm(writer.site.name)})" if to_gsm(writer.site.name) not in ("", first) else ""),
        (5, link if to_gsm(link) == link else ""),
        (9, writer.say("acknowledge", url=ack_link) if ack_link and not code else ""),
    ]
    kept, room = {}, ROOM + 1
    for turn, part in sorted(parts):
        if (text := to_gsm(part)) and septets(text) < room:
            kept[turn] = text
            room -= septets(text) + 1
    return " ".join(kept[turn] for turn, _ in parts if turn in kept)


def _facts(item: Item) -> dict[str, Any]:
    alarm, wind = item.change.alarm, item.wind
    distant = {"distant": wind.distant} if wind and wind.distant else {}
    names = ("id", "station", "subject", "level", "late", "detail", "quantity", "value", "unit", "threshold")
    return {
        **{name: getattr(alarm, name) for name in (*names, "window_valid", "latitude", "longitude")},
        **({"minimum": True} if alarm.minimum else {}),
        "kind": str(alarm.kind),
        "event": str(item.change.event),
        "state": str(alarm.state),
        "since": iso(alarm.since_ms),
        "time": iso(alarm.time_ms),
        "wind": {"from_deg": wind.from_deg, "speed_m_s": wind.speed_m_s, **distant} if wind else None,
    }
