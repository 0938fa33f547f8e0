"""The open channels of one version of the settings."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Mapping
from contextlib import AsyncExitStack

from h2swatch.config.site import Site
from h2swatch.store.database import Database

from .backoff import Backoff
from .channels.registry import open_channels, open_twilio
from .message import PUBLIC_EMAIL, PUBLIC_PUSH, NotificationChannel
from .reach import channel_names
from .receipts import Receipts

log = logging.getLogger(__name__)


def changed_accounts(before: Site, after: Site) -> set[str]:
    """Those whose provider's settings differ, so that what failed may now work."""
    old, new = _accounts(before), _accounts(after)
    return {name for name in new if old[name] != new[name]}


def _accounts(site: Site) -> dict[str, object]:
    settings = site.settings
    return {
        "email": settings.email,
        PUBLIC_EMAIL: settings.email and settings.email.public,
        "sms": settings.sms,
        "push": settings.push,
        PUBLIC_PUSH: settings.push,
        "webhook": {one.id: (one.webhook, one.webhook_secret) for one in settings.contacts if one.webhook},
        "chat": {one.id: one.chat for one in settings.contacts if one.chat},
    }


class Senders:
    """A try that is under way at a reload ends on the channels that it began with."""

    def __init__(self, site: Site, before: "Senders | None" = None) -> None:
        self.site = site
        self.channels: Mapping[str, NotificationChannel] = {}
        self.backoffs: dict[str, Backoff] = defaultdict(Backoff)  # by account
        self.tries: set[asyncio.Task[None]] = set()
        self._stack = AsyncExitStack()
        self._asking: asyncio.Task[None] | None = None
        if before:  # a provider that refuses a login is not asked again sooner for an unrelated change
            for name in _accounts(site).keys() - changed_accounts(before.site, site):
                self.backoffs[name] = before.backoffs[name]

    async def open(self, receipts: Receipts, database: Database | None = None) -> None:
        if self.site.settings.site.simulated or not channel_names(self.site):
            return
        try:
            self.channels = await self._stack.enter_async_context(open_channels(self.site, database))
        except Exception:  # every try then fails, which raises the channels' alarms
            log.exception("the channels could not be opened")
        if sms := self.site.settings.sms:
            twilio = await self._stack.enter_async_context(open_twilio(sms))
            self._asking = asyncio.create_task(receipts.run(twilio))

    async def close(self) -> None:
        """Once its tries have ended."""
        if self._asking:
            self._asking.cancel()
        try:
            if self.tries:
                await asyncio.wait(self.tries)
        finally:
            await self._stack.aclose()
