"""Sends test messages directly, without the outbox, to show that each destination can be reached."""

import asyncio
import time
import uuid
from contextlib import AsyncExitStack, closing

from h2swatch.config.site import Site
from h2swatch.notify.channels.registry import open_channels, open_twilio
from h2swatch.notify.channels.twilio import read_status
from h2swatch.notify.compose import plain
from h2swatch.notify.message import Outcome
from h2swatch.store.database import Database


async def send_test_messages(
    site: Site, destinations: list[tuple[str, str, str]], wait_s: int
) -> list[Outcome]:
    """Try each (contact, channel, address) once, and wait up to `wait_s` for an SMS to arrive."""
    text = f"TEST from h2swatch at {site.name}. This is not an alarm, and there is nothing to do."
    message = plain(site, f"TEST from h2swatch at {site.name}", text)
    at_once = asyncio.Semaphore(8)
    async with AsyncExitStack() as stack:
        pushes = any(channel == "push" for _, channel, _ in destinations)
        database = stack.enter_context(closing(Database(site.data_dir))) if pushes else None
        channels = await stack.enter_async_context(open_channels(site, database))

        async def send(channel: str, address: str) -> Outcome:
            if channel not in channels:
                return Outcome("failed", f"the site file has no [{channel}] table")
            async with at_once:
                outcome = await channels[channel].send(address, message, f"test-{uuid.uuid4().hex}")
            if channel == "sms" and outcome.result == "sent":
                return await _await_sms(site, outcome.provider_id or "", wait_s)
            return outcome

        return await asyncio.gather(*(send(channel, address) for _, channel, address in destinations))


async def _await_sms(site: Site, sid: str, wait_s: int) -> Outcome:
    """Ask Twilio until the SMS has arrived or failed. No callback can reach this process."""
    assert site.settings.sms
    deadline_s, pause_s = time.monotonic() + wait_s, 0.25
    async with open_twilio(site.settings.sms) as twilio:
        while True:
            status, code = await twilio.look_up(sid)
            if (outcome := read_status(sid, status, code)) and outcome.result != "sent":
                return outcome
            if time.monotonic() >= deadline_s:
                return twilio.unconfirmed(sid, status)
            await asyncio.sleep(pause_s := min(2 * pause_s, 2))
