"""The neighbours who have subscribed to alerts, and the requests that they have yet to confirm."""

import re
import secrets
import string
from functools import cache
from sqlite3 import Connection
from typing import Literal, NamedTuple

import msgspec

from h2swatch.alarms import policy
from h2swatch.alarms.alarm import Alarm
from h2swatch.config.site import Site
from h2swatch.language import Language, say

from . import gsm, outbox
from .quiet_hours import quiet_until

Medium = Literal["email", "sms", "push"]

_YES = {"YES", "Y", "SI", "SÍ"}
STOP_WORDS = {"STOP", "STOPALL", "UNSUBSCRIBE", "CANCEL", "END", "QUIT", "REVOKE", "OPTOUT"}  # Twilio's own
_STOP_IN_SPANISH = {"ALTO", "BAJA", "CANCELAR", "PARAR"}


class Subscription(msgspec.Struct, frozen=True):
    """Stored as JSON until it is confirmed: give every new field a default."""

    channel: Medium
    address: str
    language: Language
    stations: tuple[str, ...]
    quiet_from_min: int = 0  # after midnight, wall time; equal for no quiet hours
    quiet_to_min: int = 0
    outlook: bool = False  # notices of the odour outlook too


class Recipient(NamedTuple):
    channel: str
    address: str
    language: Language
    unsubscribe_url: str
    not_before_ms: int


def recipients(connection: Connection, site: Site, alarm: Alarm, now_ms: int) -> list[Recipient]:
    """The neighbours to tell of this alarm, and from when. A health-level alarm ignores quiet hours."""
    if not policy.is_for_subscribers(site, alarm):
        return []

    @cache
    def not_before_ms(from_min: int, to_min: int) -> int:
        return now_ms if policy.is_urgent(alarm) else quiet_until(from_min, to_min, site.zone, now_ms)

    rows = connection.execute(
        "SELECT channel, address, language, token, quiet_from_min, quiet_to_min FROM subscriber_stations "
        "JOIN subscribers ON id = subscriber WHERE station = ? ORDER BY subscriber",
        (alarm.station,),
    )
    return [
        Recipient(channel, address, language, _unsubscribe_url(site, token), not_before_ms(*quiet))
        for channel, address, language, token, *quiet in rows
    ]


def recipient(connection: Connection, site: Site, channel: str, address: str) -> Recipient | None:
    """A confirmed subscriber. Quiet hours play no part here: `not_before_ms` is 0."""
    query = "SELECT address, language, token FROM subscribers WHERE channel = ? AND address = ?"
    row = connection.execute(query, (channel, address)).fetchone()
    return Recipient(channel, row[0], row[1], _unsubscribe_url(site, row[2]), 0) if row else None


def subscription(connection: Connection, token: str) -> Subscription | None:
    """The one that an unsubscribe link belongs to."""
    row = connection.execute(
        "SELECT id, channel, address, language, quiet_from_min, quiet_to_min, outlook "
        "FROM subscribers WHERE token = ?",
        (token,),
    ).fetchone()
    if row is None:
        return None
    chosen = connection.execute("SELECT station FROM subscriber_stations WHERE subscriber = ?", row[:1])
    stations = tuple(station for (station,) in chosen)
    return Subscription(row[1], row[2], row[3], stations, row[4], row[5], bool(row[6]))


def count_subscribers(connection: Connection, station: str | None = None) -> dict[str, int]:
    """By channel, for one station or for the site."""
    rows = connection.execute(
        "SELECT channel, count(*) FROM subscribers WHERE ?1 IS NULL "
        "OR id IN (SELECT subscriber FROM subscriber_stations WHERE station = ?1) GROUP BY channel",
        (station,),
    )
    return {"email": 0, "sms": 0, **dict(rows)}


def add_request(connection: Connection, wanted: Subscription, expires_ms: int) -> str:
    """Returns the token that confirms it. Until then, whatever the address already has stays as it is."""
    token = _new_token()
    connection.execute(
        "INSERT INTO subscription_requests (token, channel, address, expires_ms, body) "
        "VALUES (?, ?, ?, ?, ?)",
        (token, wanted.channel, wanted.address, expires_ms, msgspec.json.encode(wanted).decode()),
    )
    return token


def requested(connection: Connection, token: str, now_ms: int) -> Subscription | None:
    query = "SELECT body FROM subscription_requests WHERE token = ? AND expires_ms > ?"
    row = connection.execute(query, (token, now_ms)).fetchone()
    return msgspec.json.decode(row[0], type=Subscription) if row else None


def delete_expired_requests(connection: Connection, now_ms: int) -> None:
    query = "DELETE FROM subscription_requests WHERE expires_ms <= ? RETURNING channel, address"
    for channel, address in set(connection.execute(query, (now_ms,))):
        _erase_from_outbox(connection, channel, address, now_ms)


def enrol(connection: Connection, wanted: Subscription, now_ms: int) -> str:
    """Replace what the address had. Returns its unsubscribe token, which stays: old messages carry it."""
    key = (wanted.channel, wanted.address)
    ((subscriber, token),) = connection.execute(
        "INSERT INTO subscribers (channel, address, language, quiet_from_min, quiet_to_min, token, "
        "confirmed_ms) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (channel, address) DO UPDATE SET "
        "language = ?3, quiet_from_min = ?4, quiet_to_min = ?5, confirmed_ms = ?7 RETURNING id, token",
        (*key, wanted.language, wanted.quiet_from_min, wanted.quiet_to_min, _new_token(), now_ms),
    ).fetchall()
    connection.execute("UPDATE subscribers SET outlook = ? WHERE id = ?", (wanted.outlook, subscriber))
    connection.execute("DELETE FROM subscriber_stations WHERE subscriber = ?", (subscriber,))
    connection.executemany(
        "INSERT INTO subscriber_stations (station, subscriber) VALUES (?, ?)",
        [(station, subscriber) for station in set(wanted.stations)],
    )
    connection.execute("DELETE FROM subscription_requests WHERE channel = ? AND address = ?", key)
    return str(token)


def unsubscribe_address(connection: Connection, channel: str, address: str, now_ms: int) -> bool:
    """Delete the address, with any request for it. Returns whether it was subscribed."""
    where, key = "WHERE channel = ? AND address = ?", (channel, address)
    connection.execute(f"DELETE FROM subscription_requests {where}", key)
    connection.execute(
        f"DELETE FROM subscriber_stations WHERE subscriber IN (SELECT id FROM subscribers {where})", key
    )
    was_subscribed = connection.execute(f"DELETE FROM subscribers {where}", key).rowcount > 0
    _erase_from_outbox(connection, channel, address, now_ms)
    return was_subscribed


def _erase_from_outbox(connection: Connection, channel: str, address: str, now_ms: int) -> None:
    """Once nothing needs an address, its deliveries stay on record without it."""
    where, key = "WHERE channel = ?1 AND address = ?2", (channel, address)
    needed = f"SELECT 1 FROM subscribers {where} UNION ALL SELECT 1 FROM subscription_requests {where}"
    if connection.execute(needed, key).fetchone():
        return
    unsent = outbox.Status.OPTED_OUT if outbox.is_opted_out(connection, *key) else outbox.Status.DROPPED
    for delivery in outbox.select_deliveries(connection, f"{where} AND contact = '' AND open = 1", *key):
        state = unsent if delivery.state == outbox.Status.QUEUED else outbox.Status.UNKNOWN
        outbox.update(connection, delivery.id, now_ms, state=state, detail="unsubscribed")
    # A provider's refusal may quote the address.
    connection.execute(
        f"UPDATE deliveries SET address = '', detail = replace(detail, ?2, '') {where} AND contact = ''", key
    )


def handle_reply(connection: Connection, site: Site, phone: str, body: str, now_ms: int) -> str | None:
    """Act on a neighbour's SMS. Returns the answer if one is due: each costs money, so strangers get none."""
    word = re.sub(r"\W", "", body).upper()
    if word in STOP_WORDS | _STOP_IN_SPANISH:
        was_subscribed = unsubscribe_address(connection, "sms", phone, now_ms)
        return say("es", "subscribe.sms_left") if was_subscribed and word in _STOP_IN_SPANISH else None
    if word not in _YES:
        return None
    newest = connection.execute(
        "SELECT token FROM subscription_requests WHERE channel = 'sms' AND address = ? ORDER BY id DESC",
        (phone,),
    ).fetchone()
    if not newest or not (wanted := requested(connection, newest[0], now_ms)):
        return None
    url = _unsubscribe_url(site, enrol(connection, wanted, now_ms))
    return say(wanted.language, "subscribe.sms_joined", site=sms_name(site), url=url)


def sms_name(site: Site) -> str:
    """Short enough to leave a link whole."""
    return gsm.clip(site.name, 40)


def _unsubscribe_url(site: Site, token: str) -> str:
    return f"{site.settings.web.url}/u/{token}"


def _new_token() -> str:
    # 83 bits, and no punctuation for a phone to leave off the end of a link.
    return "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(14))
