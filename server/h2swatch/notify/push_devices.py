"""The phones and browsers that take web push. An id stands for each, so its endpoint is stored once."""

import hashlib
from base64 import urlsafe_b64decode
from sqlite3 import Connection
from typing import NamedTuple

import msgspec

from h2swatch.config.site import Site
from h2swatch.language import Language
from h2swatch_core.errors import InputError
from h2swatch_core.times import MINUTE_MS

GONE = "the device no longer takes notifications"
UNKNOWN_HOST = "its push service is not a known one, nor in push.hosts"


class Device(NamedTuple):
    endpoint: str
    public_key: bytes
    secret: bytes
    language: Language = "en"

    @property
    def id(self) -> str:
        """The id that it gets if it is new. It covers the keys, so an endpoint alone changes nothing."""
        return hashlib.sha256(self.public_key + self.secret + self.endpoint.encode()).hexdigest()[:24]


class _Keys(msgspec.Struct):
    p256dh: str
    auth: str


class _Subscription(msgspec.Struct):
    endpoint: str
    keys: _Keys


def read_device(site: Site, text: str, language: Language = "en") -> Device:
    """From the JSON of a browser's PushSubscription."""
    from .channels.push_crypto import load_public_key

    if not site.settings.push:
        raise InputError("push: the site file has no [push] table")
    try:
        given = msgspec.json.decode(text, type=_Subscription)
        public_key, secret = (urlsafe_b64decode(key + "==") for key in (given.keys.p256dh, given.keys.auth))
        load_public_key(public_key)
    except (ValueError, RecursionError, msgspec.DecodeError):
        public_key = secret = b""
    if (len(public_key), len(secret)) != (65, 16):
        raise InputError("push: this is not a browser's push subscription")
    if not site.settings.push.origin_of(given.endpoint):
        raise InputError("push: this browser's push service is not a known one, nor in push.hosts")
    return Device(given.endpoint, public_key, secret, language)


def stored_id(connection: Connection, device: Device) -> str | None:
    query = "SELECT id FROM push_devices WHERE endpoint = ? AND public_key = ? AND secret = ?"
    row = connection.execute(query, device[:3]).fetchone()
    return str(row[0]) if row else None


def add(connection: Connection, device: Device, now_ms: int) -> str:
    """Returns its id."""
    device_id = stored_id(connection, device) or device.id
    connection.execute(
        "INSERT OR REPLACE INTO push_devices (id, endpoint, public_key, secret, language, added_ms) "
        "VALUES (?, ?, ?, ?, ?, ?)",
        (device_id, *device, now_ms),
    )
    return device_id


def renew(connection: Connection, old: Device, new: Device) -> None:
    """Follow a browser to its new subscription. The id stays, and with it whoever uses the device."""
    if not stored_id(connection, new):
        connection.execute(
            "UPDATE push_devices SET endpoint = ?, public_key = ?, secret = ? WHERE id = ?",
            (*new[:3], stored_id(connection, old)),
        )


def find(connection: Connection, device_id: str) -> Device | None:
    query = "SELECT endpoint, public_key, secret, language FROM push_devices WHERE id = ?"
    row = connection.execute(query, (device_id,)).fetchone()
    return Device(*row) if row else None


def any_stored(connection: Connection) -> bool:
    return connection.execute("SELECT 1 FROM push_devices").fetchone() is not None


def remove(connection: Connection, device_id: str) -> None:
    connection.execute("DELETE FROM push_devices WHERE id = ?", (device_id,))


def remove_unused(connection: Connection, site: Site, now_ms: int) -> None:
    """A contact's device is stored just before the site file names it, so a new one is left alone.

    One that a contact has given up stays while an alarm that it was sent stands, as the all-clear follows.
    """
    connection.execute(
        "DELETE FROM push_devices AS p WHERE abs(?1 - added_ms) >= ?2 "
        "AND id NOT IN (SELECT value FROM json_each(?3)) "
        "AND id NOT IN (SELECT address FROM subscribers WHERE channel = 'push') "
        "AND id NOT IN (SELECT address FROM subscription_requests WHERE channel = 'push') "
        "AND NOT EXISTS (SELECT 1 FROM deliveries d LEFT JOIN delivery_alarms a ON a.delivery = d.id "
        " WHERE channel = 'push' AND address = p.id "
        " AND (open OR a.alarm IN (SELECT alarm FROM escalations)))",
        (now_ms, MINUTE_MS, msgspec.json.encode([one.push or "" for one in site.settings.contacts]).decode()),
    )


def key_seed(connection: Connection) -> bytes:
    return bytes(connection.execute("SELECT seed FROM push_key").fetchone()[0])


def public_key(connection: Connection) -> str:
    """The site's key, as a browser needs it to subscribe."""
    from .channels.push_crypto import VapidKey

    return VapidKey(key_seed(connection)).public
