"""Who has asked for notices of the odour outlook, and whether one in the outbox should still go.

A notice tells of no alarm. It has no `contact` even when it is for staff, so it never passes for a page.
"""

import secrets
from sqlite3 import Connection
from typing import NamedTuple

from h2swatch.alarms.alarm import Kind, list_alarms
from h2swatch.config.site import Site
from h2swatch.language import Language
from h2swatch_core.lifecycle import STANDING
from h2swatch_core.times import HOUR_MS

from . import outbox
from .message import Message
from .outbox import OUTLOOK, Delivery
from .quiet_hours import quiet_until


class Reader(NamedTuple):
    channel: str
    address: str
    language: Language
    token: str  # of the link that stops the notices
    quiet_from_min: int
    quiet_to_min: int
    staff: bool = False


def readers(connection: Connection, site: Site, station: str, address: str | None = None) -> list[Reader]:
    """Never by SMS: a notice is not worth its cost, and a STOP in reply would end the alerts too."""
    if station not in site.stations or not site.stations[station].outlook_above:
        return []
    emails = {str(one.id): one.email for one in site.settings.contacts}
    query = "SELECT contact, token, quiet_from_min, quiet_to_min FROM outlook_staff"
    found = [
        Reader("email", email, "en", token, from_min, to_min, staff=True)
        for contact, token, from_min, to_min in connection.execute(query)
        if (email := emails.get(contact)) and address in (None, email)
    ]
    if site.stations[station].shows_outlook:
        rows = connection.execute(
            "SELECT channel, address, language, token, quiet_from_min, quiet_to_min FROM subscribers "
            "JOIN subscriber_stations ON id = subscriber WHERE station = ? AND outlook AND channel != 'sms' "
            "AND address = coalesce(?, address)",
            (station, address),
        )
        found += [Reader(*row) for row in rows]
    return found


def enqueue(connection: Connection, site: Site, reader: Reader, message: Message, now_ms: int) -> None:
    """The message's `data` holds its `station` and its `until_ms`."""
    due_ms = quiet_until(reader.quiet_from_min, reader.quiet_to_min, site.zone, now_ms)
    if due_ms < message.data["until_ms"] - HOUR_MS:
        id_ = outbox.enqueue(connection, reader.channel, reader.address, message, now_ms, purpose=OUTLOOK)
        outbox.update(connection, id_, now_ms, due_ms=due_ms, held=due_ms > now_ms, private=reader.staff)


def why_not(connection: Connection, site: Site, delivery: Delivery, now_ms: int) -> str:
    """Why this is an outlook notice that should no longer go, if it is."""
    if delivery.purpose != OUTLOOK or (message := delivery.content) is None:
        return ""
    station = message.data["station"]
    if now_ms >= message.data["until_ms"] - HOUR_MS:
        return "the outlook ran out while this waited"
    if not (asking := readers(connection, site, station, delivery.address)):
        return "no longer asked for"
    if all(quiet_until(one.quiet_from_min, one.quiet_to_min, site.zone, now_ms) > now_ms for one in asking):
        return "quiet hours began while this waited"
    standing = list_alarms(connection, STANDING, limit=-1)
    of_gas = (one for one in standing if one.kind in (Kind.LIMIT, Kind.OVER_RANGE) and not one.minimum)
    if any(one.station == station and one.quantity.partition(".")[0] == "h2s" for one in of_gas):
        return "a real alarm came first"
    return ""


def staff_quiet_hours(connection: Connection, contact: str) -> tuple[int, int] | None:
    """None for one who has not asked."""
    query = "SELECT quiet_from_min, quiet_to_min FROM outlook_staff WHERE contact = ?"
    row = connection.execute(query, (contact,)).fetchone()
    return (row[0], row[1]) if row else None


def set_staff(connection: Connection, contact: str, quiet_min: tuple[int, int] | None) -> None:
    """None stops the notices."""
    if quiet_min is None:
        connection.execute("DELETE FROM outlook_staff WHERE contact = ?", (contact,))
        return
    connection.execute(
        "INSERT INTO outlook_staff (contact, token, quiet_from_min, quiet_to_min) VALUES (?1, ?2, ?3, ?4) "
        "ON CONFLICT (contact) DO UPDATE SET quiet_from_min = ?3, quiet_to_min = ?4",
        (contact, secrets.token_hex(12), *quiet_min),
    )


def count_mailed(connection: Connection) -> int:
    query = (
        "SELECT (SELECT count(*) FROM subscribers WHERE outlook AND channel = 'email') + count(*) "
        "FROM outlook_staff"
    )
    return int(connection.execute(query).fetchone()[0])


def is_asking(connection: Connection, token: str) -> bool:
    query = (
        "SELECT 1 FROM subscribers WHERE token = ?1 AND outlook "
        "UNION ALL SELECT 1 FROM outlook_staff WHERE token = ?1"
    )
    return connection.execute(query, (token,)).fetchone() is not None


def stop(connection: Connection, token: str) -> None:
    """Their alerts go on."""
    connection.execute("UPDATE subscribers SET outlook = 0 WHERE token = ?", (token,))
    connection.execute("DELETE FROM outlook_staff WHERE token = ?", (token,))
