"""The thread that sends what is in the outbox."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from sqlite3 import Connection

from h2swatch.alarms.engine import LimitEngine
from h2swatch.alarms.manager import AlarmManager
from h2swatch.alarms.wind import Wind, current_wind
from h2swatch.clock import Clock
from h2swatch.config.site import Site
from h2swatch.store.database import Database
from h2swatch_core.times import MINUTE_MS

from . import attempts, outbox
from .budget import MailBudget, account_of
from .compaction import Compaction
from .health import ChannelHealth
from .inbound import take_status
from .message import Message, Outcome
from .outbox import Delivery, Status
from .public import PublicRuns
from .reach import Escalation, channel_names, device_gaps, gaps
from .receipts import Receipts
from .routing import Router
from .senders import Senders, changed_accounts

log = logging.getLogger(__name__)

_POLL_S = 0.2
_LONGEST_TRY_S = 120  # behind each channel's own timeout
_STOP_GRACE_S = 10
_STAFF_AT_ONCE, _PUBLIC_AT_ONCE = 32, 4  # for each channel
# One of a mail account's three connections is left to staff.
_PUBLIC_AT_ONCE_BY = {"email": 2, "push": 32}
_SMS_BACKLOG_S = 3  # the most that public messages may add to a page's wait in the provider's queue
_SEGMENT_CHARACTERS = 153


class Notifier:
    """Create it before the first alarm can be raised, as it also installs the hook that fills the outbox."""

    def __init__(
        self,
        site: Site,
        database: Database,
        alarm_manager: AlarmManager,
        limit_engine: LimitEngine,
        clock: Clock,
    ) -> None:
        self._database = database
        self._limit_engine = limit_engine
        self._clock = clock
        self._runs = PublicRuns(site, database)
        self._compaction = Compaction(database)
        self._health = ChannelHealth(alarm_manager)
        self._budget = MailBudget(site, alarm_manager)
        self._use(site)
        self._reviewed_ms = 0
        self._senders = Senders(site)
        self._flying: dict[asyncio.Task[None], Delivery] = {}
        self._sms_idle_s = 0.0  # when the provider's queue will be empty; in real time, as that queue is
        self._loop: asyncio.AbstractEventLoop | None = None
        self._woken = asyncio.Event()
        self._stopping = False
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), name="notifier", daemon=True)
        alarm_manager.transaction_hooks.append(
            lambda connection, change: self._router.record(connection, change)
        )
        alarm_manager.commit_hooks.append(lambda _change: self.wake())

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        for gap in self.gaps():
            log.warning("%s", gap)
        with self._database.write() as connection:
            attempts.recover(connection, self.channels, self._clock())
            self._health.restore(connection, self._site, self._clock())
            self._router.resume(connection, self._clock())
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self.wake()
        self._thread.join()

    def reconfigure(self, site: Site, now_ms: int) -> None:
        """Take up new settings. From any thread; inside a transaction, it is undone if that fails."""
        with self._database.write() as connection:
            before = self._site
            self._use(site)
            self._database.after_rollback(lambda: self._use(before))
            changed = changed_accounts(before, site)
            attempts.end_without_channel(connection, self.channels, now_ms)
            attempts.retry_now(connection, changed, now_ms)
            self._router.move_timers(connection, before)
            self._router.resume(connection, now_ms, mended=bool(changed))
            readdressed = {
                to.channel for to in set(Escalation(site).everyone) - set(Escalation(before).everyone)
            }
            self._health.reconfigure(site, changed | readdressed, now_ms)
            self._reviewed_ms = 0
            self._database.after_commit(self.wake)

    def _use(self, site: Site) -> None:
        self.channels = channel_names(site)
        self._site = self._runs.site = site
        self._router = Router(site)
        self._budget.reconfigure(site)

    def wake(self) -> None:
        """Look at the outbox now. From any thread."""
        if self._loop:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._woken.set)

    def gaps(self) -> list[str]:
        """The ways in which the site file leaves someone untold."""
        with self._database.read() as connection:
            return gaps(self._site) + device_gaps(connection, self._site) + self._budget.gaps(connection)

    def take_status(self, delivery_id: int, form: Mapping[str, str]) -> None:
        """Act on Twilio's status callback. From any thread."""
        with self._database.write() as connection:
            delivery = outbox.get_delivery(connection, delivery_id)
            if delivery and (outcome := take_status(connection, delivery_id, form, self._clock())):
                self._health.note_report(delivery, outcome, self._clock())
        self.wake()

    def counts(self) -> dict[tuple[str, str], int]:
        """Deliveries by channel and state."""
        with self._database.read() as connection:
            rows = connection.execute(
                "SELECT channel, state, count(*) FROM deliveries GROUP BY state, channel"
            )
            return {(channel, state): count for channel, state, count in rows}

    async def _run(self) -> None:
        self._loop = asyncio.get_running_loop()
        closing: set[asyncio.Task[None]] = set()
        await self._open()
        while not self._stopping:
            self._woken.clear()
            try:
                if self._senders.site is not self._site:
                    closing.add(task := asyncio.create_task(self._senders.close()))
                    task.add_done_callback(closing.discard)
                    await self._open()
                busy = self._turn()
            except Exception:
                log.exception("the outbox could not be worked on")
                await asyncio.sleep(1)
                continue
            with suppress(TimeoutError):
                # Even when busy it pauses, to let ingest have the write lock.
                await asyncio.wait_for(self._woken.wait(), 0.005 if busy else _POLL_S)
        if self._flying:
            _, late = await asyncio.wait(self._flying, timeout=_STOP_GRACE_S)
            for task in late:
                task.cancel()
        await asyncio.gather(*closing, self._senders.close(), return_exceptions=True)

    async def _open(self) -> None:
        self._senders = senders = Senders(self._site, self._senders)
        await senders.open(Receipts(senders.site, self._database, self._health, self._clock), self._database)

    def _turn(self) -> bool:
        """Staff first. True if more may be waiting."""
        with self._database.read() as connection:
            timers = self._router.due(connection, self._clock())
        if timers:
            with self._database.write() as connection:
                self._router.run_timers(connection, self._clock())
        if abs(self._clock() - self._reviewed_ms) >= MINUTE_MS:
            self._reviewed_ms = self._clock()
            with self._database.write() as connection:
                outbox.undo_clock_step(connection, self._clock())
                attempts.end_without_channel(connection, self.channels, self._clock())
                self._budget.clear_faults(connection, self._clock())
                self._health.send_tests(connection, self._site, self._clock())
        busy = [self._launch(channel, staff=staff) for staff in (True, False) for channel in self.channels]
        if any(row.contact and not row.tries for row in self._flying.values()) and any(busy):
            return True  # let those pages get under way
        return self._runs.work(self._clock()) or any(busy) or self._compaction.work(self._clock())

    def _launch(self, channel: str, *, staff: bool) -> bool:
        now_ms, room = self._clock(), self._room(channel, staff=staff)
        with self._database.read() as connection:
            if room <= 0 or not attempts.next_due(connection, channel, now_ms, staff=staff, limit=1):
                return False
        begun: list[tuple[Delivery, Message]] = []
        held = False
        with self._database.write() as connection:
            if self._senders.site is not self._site:  # a reload came, and its channels are not open yet
                return True
            if not staff and attempts.next_due(connection, channel, now_ms, staff=True, limit=1):
                return False
            for delivery in attempts.next_due(connection, channel, now_ms, staff=staff, limit=room):
                account = account_of(self._site, delivery)
                under_way = (*self._flying.values(), *(row for row, _ in begun))
                sending = sum(account_of(self._site, row) == account for row in under_way)
                if self._held(connection, delivery, sending, now_ms):
                    held = True
                    break
                message = attempts.begin(connection, self._site, delivery, self._wind_at, now_ms)
                if message and self._site.settings.site.simulated:
                    outbox.update(connection, delivery.id, now_ms, state=Status.SIMULATED)
                elif message:
                    begun.append((delivery, message))
        for delivery, message in begun:
            if channel == "sms":
                segments = math.ceil(len(message.sms) / _SEGMENT_CHARACTERS)
                start_s = max(self._sms_idle_s, time.monotonic())
                self._sms_idle_s = start_s + segments / self._site.settings.notify.sms_per_second
            task = asyncio.create_task(self._send(self._senders, delivery, message))
            self._senders.tries.add(task)
            task.add_done_callback(self._senders.tries.discard)
            self._flying[task] = delivery
            task.add_done_callback(self._landed)
        return bool(begun) or not held

    def _held(self, connection: Connection, delivery: Delivery, sending: int, now_ms: int) -> bool:
        """Whether a delivery that is due must wait. `sending` others are under way on its account."""
        if delivery.contact and not delivery.tries:  # a new page is always tried: the channel may be back
            return False
        if delivery.purpose == outbox.REPORT and sending:  # large, so it leaves alarms their connections
            return True
        account = account_of(self._site, delivery)
        backoff = self._senders.backoffs[account]
        if failure := backoff.failure:
            until_ms = backoff.until_ms if backoff.is_waiting(now_ms) else 0
            if not until_ms and failure.scope == "quota" and not delivery.contact:
                # As the quota comes back, the pages that it stopped have it first.
                clauses = "WHERE state = 'queued' AND channel = ? AND rank = ? AND tries > 0 LIMIT 1"
                if outbox.select_deliveries(connection, clauses, account, outbox.STAFF_RANK):
                    until_ms = now_ms + MINUTE_MS
            if until_ms:
                outbox.postpone(connection, delivery, until_ms, failure.detail, now_ms)
                attempts.give_up_on_old(connection, delivery, now_ms)
            if until_ms or sending:  # one message at a time finds out whether it works again
                return True
        public_mail = delivery.channel == "email" and not delivery.contact
        return public_mail and self._budget.hold(connection, delivery, sending, now_ms)

    def _room(self, channel: str, *, staff: bool) -> int:
        flying = [delivery for delivery in self._flying.values() if delivery.channel == channel]
        pages = [delivery for delivery in flying if delivery.contact]
        if staff:
            return _STAFF_AT_ONCE - len(pages)
        if any(not page.tries for page in pages):  # only a first try: a dead address must not stop the public
            return 0
        room = _PUBLIC_AT_ONCE_BY.get(channel, _PUBLIC_AT_ONCE) - (len(flying) - len(pages))
        if channel == "push" and room < _PUBLIC_AT_ONCE_BY["push"] // 2:
            return 0
        if channel == "sms":
            return min(room, int(self._sms_idle_s - time.monotonic() < _SMS_BACKLOG_S))
        return room

    def _wind_at(self, station: str, public: bool) -> Wind | None:
        if station not in self._site.stations:
            return None
        return current_wind(self._site, self._limit_engine, station, self._clock(), public=public)

    async def _send(self, senders: Senders, delivery: Delivery, message: Message) -> None:
        account = account_of(senders.site, delivery)
        try:
            async with asyncio.timeout(_LONGEST_TRY_S):
                outcome = await senders.channels[account].send(delivery.address, message, str(delivery.id))
        except TimeoutError:
            outcome = Outcome("unknown", "no answer in time")
        except Exception as error:
            outcome = Outcome("retry", f"the channel failed ({type(error).__name__})")
        # A refusal of a report may be of its attachments, and must not hold up other mail.
        tells_of_channel = delivery.purpose != outbox.REPORT or outcome.result == "sent"
        if tells_of_channel:
            senders.backoffs[account].note(outcome, self._clock())
        if outcome.result != "sent":
            whom = delivery.contact or ("staff" if delivery.purpose == outbox.REPORT else "a subscriber")
            log.warning("delivery %d by %s to %s: %s", delivery.id, delivery.channel, whom, outcome.result)
        while True:  # an outcome that is not stored would mean a repeat
            try:
                with self._database.write() as connection:
                    attempts.finish(connection, delivery.id, outcome, self._clock())
                    self._budget.count(connection, delivery, outcome, self._clock())
                    if account in changed_accounts(senders.site, self._site):
                        # The old settings' result says nothing of the new.
                        attempts.retry_now(connection, [delivery.channel], self._clock())
                        attempts.end_without_channel(connection, self.channels, self._clock())
                    elif tells_of_channel:
                        self._health.note(delivery, outcome, self._clock(), account)
                return
            except Exception:
                log.exception("the outcome of delivery %d could not be stored", delivery.id)
                await asyncio.sleep(5)

    def _landed(self, task: asyncio.Task[None]) -> None:
        delivery = self._flying.pop(task)
        # A turn costs as much as several pushes, so those to the public are topped up by the half.
        if (
            delivery.contact
            or delivery.channel != "push"
            or len(self._flying) <= _PUBLIC_AT_ONCE_BY["push"] // 2
        ):
            self._woken.set()
