"""The one device to which a user's alarms are pushed."""

from h2swatch.access import rates
from h2swatch.access.users import User
from h2swatch.editor import editing
from h2swatch.notify import outbox, push_devices
from h2swatch.notify.compose import plain
from h2swatch.services import ServerParts
from h2swatch_core.errors import InputError
from h2swatch_core.times import DAY_MS

_CHANGES_A_DAY = 20  # each is a stored version of the settings


def set_device(parts: ServerParts, user: User, subscription: str) -> str | None:
    """Returns the device's id, and sends it a test. With no `subscription`, their pushes stop."""
    site, now_ms = parts.site, parts.clock()
    contact = site.contact_of(user.name)
    if not (contact and contact.alarms):
        raise InputError("you get no alarms under this login: an admin can change that")
    if not subscription:
        if contact.addresses.keys() == {"push"}:
            raise InputError("alarms reach you in no other way, so add a number first, or ask an admin")
        if contact.push:
            editing.change(parts, user.name, {("contacts", contact.id, "push"): None})
        return None
    device = push_devices.read_device(site, subscription)
    with parts.database.write() as connection:
        if not rates.allow(connection, "own device", user.name, _CHANGES_A_DAY, DAY_MS, now_ms):
            raise InputError(f"a device can be set {_CHANGES_A_DAY} times a day: try again tomorrow")
        device_id = push_devices.add(connection, device, now_ms)
    if contact.push != device_id:
        editing.change(parts, user.name, {("contacts", contact.id, "push"): device_id})
    text = "Your alarms will come to this device like this. This is not an alarm."
    message = plain(site, f"TEST from h2swatch at {site.name}", text)
    with parts.database.write() as connection:
        outbox.enqueue(connection, "push", device_id, message, now_ms, purpose="test", contact=contact.id)
    parts.notifier.wake()
    return device_id
