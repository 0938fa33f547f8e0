"""Taking requests to subscribe, within limits that keep the form from flooding anyone or costing much."""

from sqlite3 import Connection
from typing import Literal

from msgspec.structs import replace

from h2swatch.access import rates
from h2swatch.alarms.manager import AlarmManager
from h2swatch.config.site import Site
from h2swatch.language import say
from h2swatch.notify import compose, outbox, push_devices, subscribers
from h2swatch.notify.budget import MailBudget
from h2swatch.notify.message import Message
from h2swatch.notify.push_devices import Device
from h2swatch.notify.subscribers import Subscription
from h2swatch.store.database import Database
from h2swatch_core.times import DAY_MS, MINUTE_MS, wall_time

Answer = Literal["taken", "too_many", "capped_email", "capped_sms", "capped_push"]

_CAPPED: dict[str, Answer] = {"email": "capped_email", "sms": "capped_sms", "push": "capped_push"}

_CLIENT, _ADDRESS, _SITE = "subscribe client", "subscribe address", "subscribe site"


class SignupService:
    """Sends confirmation requests, with daily caps for each client, each address and the whole site."""

    def __init__(self, site: Site, database: Database, alarm_manager: AlarmManager) -> None:
        self._site, self._database, self._alarm_manager = site, database, alarm_manager
        self._settings = site.settings.subscriptions
        self._budget = MailBudget(site, alarm_manager)
        self._tidied_ms = 0

    def take(self, wanted: Subscription, host: str, now_ms: int, device: Device | None = None) -> Answer:
        """Queue the message that asks for confirmation. The answer never depends on the address."""
        settings, channel = self._settings, wanted.channel
        with self._database.write() as connection:

            def allow(name: str, key: str, most: int) -> bool:
                return rates.allow(connection, name, key, most, DAY_MS, now_ms)

            if self.capped(connection, channel, now_ms):
                return _CAPPED[channel]
            if channel == "email" and self._budget.withholds(connection, now_ms, alarm=False):
                return "capped_email"
            if not allow(_CLIENT, rates.client_key(host), settings.per_client):
                return "too_many"
            if not allow(
                _ADDRESS, device.endpoint if device else _inbox(wanted.address), settings.per_address
            ):
                return "taken"
            # An address that opted out counts too, or watching the cap would give it away.
            allow(_SITE, channel, settings.cap(channel))
            self._report_caps(connection, now_ms)
            if not outbox.is_opted_out(connection, channel, wanted.address):
                if device:
                    wanted = replace(wanted, address=push_devices.add(connection, device, now_ms))
                expires_ms = now_ms + settings.confirm_within
                message = self._invitation(
                    wanted, subscribers.add_request(connection, wanted, expires_ms), expires_ms
                )
                outbox.enqueue(connection, channel, wanted.address, message, now_ms, purpose="confirm")
        return "taken"

    def capped(self, connection: Connection, channel: str, now_ms: int) -> bool:
        return rates.used(connection, _SITE, channel, now_ms) >= self._settings.cap(channel)

    def tidy(self, now_ms: int) -> None:
        """Delete what has expired, and clear the fault of a cap that has passed. It acts once a minute."""
        if abs(now_ms - self._tidied_ms) < MINUTE_MS:
            return
        with self._database.write() as connection:
            subscribers.delete_expired_requests(connection, now_ms)
            for name in (_CLIENT, _ADDRESS, _SITE):
                rates.forget_old(connection, name, now_ms)
            self._report_caps(connection, now_ms, clear=True)
        self._tidied_ms = now_ms

    def _report_caps(self, connection: Connection, now_ms: int, *, clear: bool = False) -> None:
        for channel in _CAPPED:
            cap, subject = self._settings.cap(channel), f"subscriptions-{channel}"
            used = rates.used(connection, _SITE, channel, now_ms)
            if used >= cap:
                problem = (
                    f"neighbours cannot sign up by {channel}: the cap of {cap} requests in 24 hours is "
                    f"reached. If they are genuine, raise subscriptions.{channel}_cap"
                )
                self._alarm_manager.set_fault(subject, problem, now_ms)
            elif clear and used <= 0.9 * cap:  # or each place that came free and was taken would page staff
                self._alarm_manager.set_fault(subject, None, now_ms)

    def _invitation(self, wanted: Subscription, token: str, expires_ms: int) -> Message:
        site, language = self._site, wanted.language
        url = f"{site.settings.web.url}/c/{token}"
        if wanted.channel == "push":
            body = say(language, "push.confirm_body", site=site.name)
            message = compose.plain(site, say(language, "subscribe.mail_subject"), body)
            return replace(message, data={"confirm": url})
        until = wall_time(expires_ms, site.zone)
        return compose.plain(
            site,
            say(language, "subscribe.mail_subject"),
            say(language, "subscribe.mail_text", site=site.name, url=url, until=until),
            sms=say(language, "subscribe.sms_confirm", site=subscribers.sms_name(site), url=url),
        )


def _inbox(address: str) -> str:
    """One key for the spellings that reach one person: case, +tags, and the dots that Gmail ignores."""
    name, at, domain = address.casefold().rpartition("@")
    if not at:
        return address
    domain = "gmail.com" if domain == "googlemail.com" else domain
    return f"{name.partition('+')[0].replace('.', '')}@{domain}"
