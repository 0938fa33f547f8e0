"""Who can be reached, by which channels, and in which order."""

from collections.abc import Iterable
from sqlite3 import Connection
from urllib.parse import urlsplit

from h2swatch.config.addresses import is_loopback
from h2swatch.config.notify import Contact
from h2swatch.config.on_call import ON_CALL
from h2swatch.config.site import Site

from . import outbox, push_devices
from .outbox import Destination, Status

Step = list[Destination]


def channel_names(site: Site) -> frozenset[str]:
    """The channels that this site can use."""
    settings, simulated = site.settings, site.settings.site.simulated
    usable = {
        "email": simulated or settings.email,
        "sms": simulated or settings.sms,
        "push": settings.push,
        "webhook": any(contact.webhook for contact in settings.contacts),
        "chat": any(contact.chat for contact in settings.contacts),
    }
    return frozenset(name for name, given in usable.items() if given)


class Escalation:
    """The site's lists of contacts as steps, each of which has at least one destination."""

    def __init__(self, site: Site) -> None:
        self._site, channels = site, channel_names(site)
        self._fallback = site.settings.on_call and site.settings.on_call.fallback
        self._destinations = {
            str(contact.id): [
                Destination(channel, address, str(contact.id))
                for channel, address in contact.addresses.items()
                if channel in channels
            ]
            for contact in site.alarm_contacts
        }
        self.everyone: Step = [to for step in self._destinations.values() for to in step]

    def of_contact(self, contact_id: str) -> Step:
        return self._destinations.get(contact_id, [])

    def listed(self, order: Iterable[str], on_call: str) -> list[Step]:
        """Those of a list who can be reached. If it names the rota, that step is never left out."""
        steps: list[Step] = []
        for name in order:
            steps += self.for_rota(on_call) if name == ON_CALL else [self.of_contact(name)]
        return _distinct(steps)

    def for_rota(self, on_call: str) -> list[Step]:
        """The person on call and then the fallback. If neither can be reached, everyone."""
        return _distinct([self.of_contact(on_call), self.of_contact(self._fallback or "")]) or [self.everyone]

    def steps(self, limit_id: str | None, on_call: str) -> list[Step]:
        """For a limit with contacts of its own, those. For any other alarm, the default ones."""
        settings, limit = self._site.settings, self._site.limits.get(limit_id or "")
        if limit and (own := self.listed(limit.notify, on_call)):
            return own
        order = settings.notify.contacts
        first = self.for_rota(on_call) if settings.on_call and ON_CALL not in order else []
        rest = self.listed(order, on_call)
        if not rest:
            rest = [[to for to in self.everyone if not any(to in step for step in first)]]
        return _distinct(first + rest)


def _distinct(steps: list[Step]) -> list[Step]:
    return [step for index, step in enumerate(steps) if step and step not in steps[:index]]


def address_problem(connection: Connection, to: Destination) -> str:
    """Why this address is known not to work. Empty is no proof that it does."""
    if outbox.is_opted_out(connection, to.channel, to.address):
        return "this number has opted out"
    if to.channel == "push" and not push_devices.find(connection, to.address):
        return push_devices.GONE
    clauses = (
        "WHERE channel = ? AND address = ? AND tries > 0 AND state NOT IN (?, ?) ORDER BY id DESC LIMIT 1"
    )
    last = outbox.select_deliveries(connection, clauses, *to[:2], Status.SENDING, Status.DROPPED)
    failed = last and last[0].state in (Status.QUEUED, Status.FAILED, Status.UNKNOWN)
    return "the last message did not arrive" if failed else ""


def contact_problem(connection: Connection, site: Site, contact_id: str) -> str:
    """Why no address of this contact is likely to work, if none is."""
    contact = next((one for one in site.alarm_contacts if one.id == contact_id), None)
    if contact is None:
        return "they no longer get alarms"
    if not contact.addresses:
        return "they have no address"
    problems = [address_problem(connection, to) for to in Escalation(site).of_contact(contact_id)]
    if not problems:
        return f"sending by {' or '.join(contact.addresses).replace('sms', 'SMS')} is not set up"
    return problems[0] if all(problems) else ""


def lost_devices(connection: Connection, site: Site) -> list[Contact]:
    """The contacts whose push service has ended their device's subscription."""
    contacts = site.alarm_contacts if site.settings.push else []
    return [one for one in contacts if one.push and not push_devices.find(connection, one.push)]


def device_gaps(connection: Connection, site: Site) -> list[str]:
    """The contacts and neighbours who chose push, and cannot be sent one."""
    push = site.settings.push
    found = [f"contact {one.id} gets no push: {push_devices.GONE}" for one in lost_devices(connection, site)]
    for contact in site.alarm_contacts:
        device = push_devices.find(connection, contact.push or "")
        if push and device and not push.origin_of(device.endpoint):
            found.append(f"contact {contact.id} gets no push: {push_devices.UNKNOWN_HOST}")
    by_host = connection.execute(
        "SELECT endpoint, count(*) FROM subscribers JOIN push_devices p ON p.id = address "
        "WHERE channel = 'push' GROUP BY substr(endpoint, 1, 8 + instr(substr(endpoint, 9), '/'))"
    )
    if count := sum(count for endpoint, count in by_host if not (push and push.origin_of(endpoint))):
        cause = "a push service is missing from push.hosts" if push else "push is not set up"
        found.append(
            f"{cause}, so {count:,} {'neighbour gets' if count == 1 else 'neighbours get'} no alerts"
        )
    return found


def gaps(site: Site) -> list[str]:
    """The ways in which the site file leaves someone untold."""
    channels, escalation, found = channel_names(site), Escalation(site), []
    order, rota = site.settings.notify.contacts, site.settings.on_call
    for contact in site.alarm_contacts:
        for channel in sorted(contact.addresses.keys() - channels):
            word = channel.replace("sms", "SMS")
            found.append(f"{word} is not set up, so contact {contact.id} gets none")
    url = urlsplit(site.settings.web.url)
    if site.settings.push and url.scheme == "http" and not is_loopback(url.hostname or ""):
        found.append("browsers allow push only over https, and web.public_url is not an https address")
    if not (escalation.listed(order, "") if order and not rota else escalation.everyone):
        found.append("no contact can be reached, so nobody will be notified of an alarm")
    for limit in site.limits.values():
        if limit.notify and not escalation.listed(limit.notify, ""):
            found.append(
                f"no contact of limit {limit.id} can be reached, so its alarms go to the default ones"
            )
    for name in dict.fromkeys((*rota.people, rota.fallback)) if rota else ():
        if name and not escalation.of_contact(name):
            found.append(f"contact {name} is on the rota, but cannot be reached")
    return found
