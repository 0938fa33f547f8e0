"""The channels that a site can use."""

import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from h2swatch.config.channels import SmsSettings
from h2swatch.config.site import Site
from h2swatch.notify.message import PUBLIC_EMAIL, PUBLIC_PUSH, Message, NotificationChannel, Outcome
from h2swatch.store.database import Database

from .http import Http
from .twilio import Twilio

log = logging.getLogger(__name__)


class _Guarded:
    """Keeps a channel's promise never to raise."""

    def __init__(self, channel: NotificationChannel) -> None:
        self._channel = channel

    async def send(self, address: str, message: Message, delivery_id: str) -> Outcome:
        try:
            return await self._channel.send(address, message, delivery_id)
        except Exception as error:
            name = type(error).__name__  # its text may hold a secret URL
            log.error("Delivery %s met an unexpected %s", delivery_id, name)
            return Outcome("retry", f"unexpected {name}")


@asynccontextmanager
async def open_channels(
    site: Site, database: Database | None = None
) -> AsyncIterator[dict[str, NotificationChannel]]:
    """The address for "webhook" and "chat" is a contact's id, so that no secret URL is ever stored.

    Push needs the `database`, which holds its key and its devices.
    """
    from .chat import Chat
    from .webhook import Webhook

    settings = site.settings
    async with AsyncExitStack() as stack:
        http, chat = Http(), Chat(settings.contacts)
        stack.push_async_callback(http.close)
        stack.callback(chat.close)
        channels: dict[str, NotificationChannel] = {}
        for name, account in (
            ("email", settings.email),
            (PUBLIC_EMAIL, settings.email and settings.email.public),
        ):
            if account:
                from .mail import Mail
                from .oauth import AccessTokens

                oauth, timeout_s = account.oauth, account.timeout / 1000
                tokens = AccessTokens(oauth, http, site.data_dir, timeout_s) if oauth else None
                channels[name] = mail = Mail(account, site.id, tokens)
                stack.push_async_callback(mail.close)
        if settings.sms:
            public_url = settings.web.url if settings.web.public_url else None
            channels["sms"] = Twilio(settings.sms, http, public_url)
        if settings.push and database:
            from .push import Push

            channels["push"] = Push(site, settings.push, database, http, pauses=False)
            channels[PUBLIC_PUSH] = Push(site, settings.push, database, http, pauses=True)
        channels |= {"webhook": Webhook(settings.contacts, http), "chat": chat}
        yield {name: _Guarded(channel) for name, channel in channels.items()}


@asynccontextmanager
async def open_twilio(settings: SmsSettings) -> AsyncIterator[Twilio]:
    """For asking what became of messages."""
    http = Http()
    try:
        yield Twilio(settings, http, None)
    finally:
        await http.close()
