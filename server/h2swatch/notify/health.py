"""Raises a channel's system alarm when its messages do not arrive, and clears it on proof that they do."""

from dataclasses import dataclass, field
from sqlite3 import Connection

from h2swatch.alarms.alarm import Kind
from h2swatch.alarms.manager import AlarmManager
from h2swatch.config.site import Site
from h2swatch_core.times import HOUR_MS, MINUTE_MS, SECOND_MS

from . import outbox
from .compose import plain
from .message import PUBLIC_EMAIL, PUBLIC_PUSH, Outcome
from .outbox import Delivery, Destination, Status
from .reach import channel_names
from .routing import FAULT_PREFIX

_FAILURES = 3
_LASTING_MS = 2 * MINUTE_MS
_OUTAGE_MS = 30 * SECOND_MS  # a mail server's restart should wake nobody
_LONGEST_TEST_WAIT_MS = 6 * HOUR_MS
_ACCOUNTS = ("email", "sms", "webhook", "chat", "push", PUBLIC_EMAIL, PUBLIC_PUSH)
_EVERYONE = ""  # in place of a contact: the whole channel, or the public


@dataclass
class _Streak:
    since_ms: int
    failures: set[object] = field(default_factory=set)
    faulty: bool = False
    lost_ms: int | None = None  # when Twilio took the latest message that then failed at the carrier


class ChannelHealth:
    """Each contact has a streak of its own, so that a working address does not make a fault come and go.

    Call it inside a write transaction, whose lock guards it.
    """

    def __init__(self, alarm_manager: AlarmManager) -> None:
        self._alarm_manager = alarm_manager
        self._streaks: dict[str, dict[str, _Streak]] = {}
        self._arrived_ms: dict[str, int] = {}  # by contact: when Twilio took the latest that was delivered
        self._next_test_ms: dict[str, int] = {}
        self._site: Site | None = None

    def restore(self, connection: Connection, site: Site, now_ms: int) -> None:
        """Take up the faults that stood when the server stopped, so that a restart proves nothing."""
        self._site = site
        for channel in _ACCOUNTS:
            if channel not in _accounts_of(site):
                self._alarm_manager.set_fault(_subject(channel), None, now_ms)
            elif (Kind.SYSTEM, "", _subject(channel)) in self._alarm_manager.standing:
                failing = [to.contact for to in _staff(site, channel) if _latest_failed(connection, to)]
                self._streaks[channel] = {
                    contact: _Streak(now_ms, faulty=True, lost_ms=0 if channel == "sms" else None)
                    for contact in failing or [_EVERYONE]
                }
                self._next_test_ms[channel] = now_ms

    def reconfigure(self, site: Site, changed: set[str], now_ms: int) -> None:
        """New settings prove nothing, so a `changed` channel keeps its fault, and is tested at once."""
        self._site = site
        for channel, streaks in self._streaks.items():
            if channel not in _accounts_of(site):
                streaks.clear()
            for whom in streaks.keys() - {_EVERYONE, *(to.contact for to in _staff(site, channel))}:
                del streaks[whom]
            if channel in changed:
                self._next_test_ms[channel] = now_ms
            self._clear_if_sound(channel, now_ms)

    def note(self, delivery: Delivery, outcome: Outcome, now_ms: int, account: str = "") -> None:
        """The provider's answer to a try."""
        channel = account or delivery.channel
        if outcome.result == "sent":
            self._worked(channel, delivery.contact, None, now_ms)
        else:
            self._failed(channel, delivery, outcome, None, now_ms)

    def note_report(self, delivery: Delivery, outcome: Outcome, now_ms: int) -> None:
        """What became of an SMS that Twilio took. Reports come in any order, so the newest message counts."""
        taken_ms, arrived_ms = delivery.changed_ms, self._arrived_ms.get(delivery.contact, 0)
        if outcome.result in ("sent", "delivered"):
            self._arrived_ms[delivery.contact] = max(taken_ms, arrived_ms)
            self._worked("sms", delivery.contact, taken_ms, now_ms)
        elif taken_ms >= arrived_ms:
            self._failed("sms", delivery, outcome, taken_ms, now_ms)

    def _worked(self, channel: str, contact: str, taken_ms: int | None, now_ms: int) -> None:
        streaks = self._streaks.setdefault(channel, {})
        for whom in {contact, _EVERYONE} & streaks.keys():
            streak = streaks[whom]
            if taken_ms is None:  # that Twilio takes a message says nothing of the carrier
                proved = streak.lost_ms is None
            else:
                proved = taken_ms >= (streak.since_ms if streak.lost_ms is None else streak.lost_ms)
            if proved:
                del streaks[whom]
        self._clear_if_sound(channel, now_ms)

    def _clear_if_sound(self, channel: str, now_ms: int) -> None:
        if not any(streak.faulty for streak in self._streaks[channel].values()):
            self._alarm_manager.set_fault(_subject(channel), None, now_ms)
            self._next_test_ms.pop(channel, None)

    def _failed(
        self, channel: str, delivery: Delivery, outcome: Outcome, taken_ms: int | None, now_ms: int
    ) -> None:
        streaks, contact = self._streaks.setdefault(channel, {}), delivery.contact
        if self._site and all(one.id != contact for one in self._site.alarm_contacts):
            contact = _EVERYONE  # no test goes to someone who has left or only logs in, so no fault could end

        def count(whom: str, failure: object, lasting_ms: int, *, at_once: bool = False) -> None:
            streak = streaks.setdefault(whom, _Streak(now_ms))
            if taken_ms is not None:
                streak.lost_ms = max(taken_ms, streak.lost_ms or 0)
            if len(streak.failures) < _FAILURES:
                streak.failures.add(failure)
            if at_once or (len(streak.failures) >= _FAILURES and now_ms - streak.since_ms >= lasting_ms):
                streak.faulty = True
                self._next_test_ms.setdefault(channel, now_ms + HOUR_MS)
                self._alarm_manager.set_fault(
                    _subject(channel), _problem(delivery, outcome, taken_ms), now_ms
                )

        this_try, final = (delivery.id, delivery.tries), outcome.result == "failed"
        if channel == PUBLIC_PUSH:
            if delivery.purpose == "confirm":  # anyone can ask for one, to an endpoint that never works
                return
            final = False  # a device that has gone is opted out, so any other refusal may be our fault
        if outcome.result == "opted_out":  # their choice, which the outbox page shows
            if contact and contact in streaks:
                del streaks[contact]
                self._clear_if_sound(channel, now_ms)
            return
        if outcome.scope:
            count(_EVERYONE, this_try, 0 if final else _OUTAGE_MS, at_once=outcome.scope != "outage")
        if contact and not (outcome.scope and final):
            count(contact, this_try, _LASTING_MS, at_once=taken_ms is not None and outcome.result != "retry")
        elif not outcome.scope and not final and taken_ms is None:
            count(
                _EVERYONE, delivery.address, _LASTING_MS
            )  # one neighbour's full mailbox is no fault of ours

    def send_tests(self, connection: Connection, site: Site, now_ms: int) -> None:
        """A failing channel with nothing to send could never show that it has been put right."""
        for channel, due_ms in self._next_test_ms.items():
            faulty = {whom: streak for whom, streak in self._streaks[channel].items() if streak.faulty}
            if now_ms < due_ms or not faulty:
                continue
            age_ms = now_ms - min(streak.since_ms for streak in faulty.values())
            self._next_test_ms[channel] = now_ms + min(max(age_ms, HOUR_MS), _LONGEST_TEST_WAIT_MS)
            subject = f"TEST from h2swatch at {site.name}"
            text = f"{subject}. Messages were failing, and this checks that they arrive. It is not an alarm."
            staff = [to for to in _staff(site, channel) if not outbox.is_opted_out(connection, *to[:2])]
            for to in [to for to in staff if to.contact in faulty] or staff[:1]:
                clauses = "WHERE channel = ? AND address = ? AND open = 1 LIMIT 1"
                if not outbox.select_deliveries(connection, clauses, *to[:2]):
                    message = plain(site, subject, text)
                    outbox.enqueue(connection, *to[:2], message, now_ms, purpose="test", contact=to.contact)


def _accounts_of(site: Site) -> frozenset[str]:
    public = {
        PUBLIC_EMAIL: site.settings.email and site.settings.email.public,
        PUBLIC_PUSH: site.settings.push,
    }
    return channel_names(site) | {name for name, given in public.items() if given}


def _subject(channel: str) -> str:
    """The public's own account is no channel to staff: its fault is mailed, and the heartbeat goes on."""
    return channel if channel in (PUBLIC_EMAIL, PUBLIC_PUSH) else FAULT_PREFIX + channel


def _problem(delivery: Delivery, outcome: Outcome, taken_ms: int | None) -> str:
    # Viewers read this, and any other refusal may quote an address.
    cause = f": {outcome.detail}" if outcome.scope or taken_ms is not None else ""
    return f"Sending by {delivery.channel} to {delivery.contact or 'subscribers'} keeps failing{cause}"


def _staff(site: Site, channel: str) -> list[Destination]:
    contacts = [contact for contact in site.alarm_contacts if channel in contact.addresses]
    return [Destination(channel, contact.addresses[channel], str(contact.id)) for contact in contacts]


def _latest_failed(connection: Connection, to: Destination) -> bool:
    clauses = "WHERE channel = ? AND address = ? AND contact = ? AND tries > 0 ORDER BY id DESC LIMIT 1"
    rows = outbox.select_deliveries(connection, clauses, *to)
    return any(row.state in (Status.QUEUED, Status.FAILED, Status.UNKNOWN) for row in rows)
