"""The pace and the daily budget of mail to the public, which leave the provider's quota to staff."""

import sys
from sqlite3 import Connection

from h2swatch.access import rates
from h2swatch.alarms.alarm import Kind
from h2swatch.alarms.manager import AlarmManager
from h2swatch.config.site import Site
from h2swatch_core.times import DAY_MS, MINUTE_MS

from . import outbox, outlook, subscribers
from .message import PUBLIC_EMAIL, PUBLIC_PUSH, Outcome
from .outbox import ALARM, OUTLOOK, Delivery

_DAY, _MINUTE = "mail day", "mail minute"
_OUTLOOK_SHARE = 10  # its notices take at most a tenth of the budget
_MOST_RESERVED = 0.75  # of the budget; a long list must not stop every confirmation
_SUBJECTS = {True: "email-budget-alarms", False: "email-budget"}  # by whether alarms are withheld
_SPENT = "the daily budget of mail to the public is spent"


def account_of(site: Site, delivery: Delivery) -> str:
    """The name, among the open channels, of the one that sends this."""
    if delivery.channel == "push" and not delivery.contact:
        return PUBLIC_PUSH
    own = delivery.channel == "email" and site.settings.email and site.settings.email.public
    return PUBLIC_EMAIL if own and not delivery.contact else delivery.channel


def _outlook_share(most: int) -> int:
    return max(1, most // _OUTLOOK_SHARE)


class MailBudget:
    """Staff mail on the same account is counted, and never held."""

    def __init__(self, site: Site, alarm_manager: AlarmManager) -> None:
        self._alarm_manager = alarm_manager
        self._paused_until_ms = 0
        self.reconfigure(site)

    def reconfigure(self, site: Site) -> None:
        """What has been spent is in the database, and stays spent."""
        self._site = site
        email = None if site.settings.site.simulated else site.settings.email
        self._per_day = email.public_per_day if email else sys.maxsize
        self._per_minute = email.public_per_minute if email else sys.maxsize
        self._account = PUBLIC_EMAIL if email and email.public else "email"

    def count(self, connection: Connection, delivery: Delivery, outcome: Outcome, now_ms: int) -> None:
        if account_of(self._site, delivery) == self._account:
            for key in (self._account, OUTLOOK) if delivery.purpose == OUTLOOK else (self._account,):
                rates.allow(connection, _MINUTE, key, sys.maxsize, MINUTE_MS, now_ms)
                if outcome.result != "retry":
                    rates.allow(connection, _DAY, key, sys.maxsize, DAY_MS, now_ms)

    def hold(self, connection: Connection, delivery: Delivery, sending: int, now_ms: int) -> bool:
        """Postpone this mail to the public, and all that rank no higher, if it may not go now."""
        if delivery.purpose == OUTLOOK:  # one at a time, which leaves alarms their connections
            return bool(sending) or self._hold_outlook(connection, delivery, now_ms)
        paused = 0 < self._paused_until_ms - now_ms <= MINUTE_MS
        if (
            not paused
            and rates.used(connection, _MINUTE, self._account, now_ms) + sending >= self._per_minute
        ):
            paused, self._paused_until_ms = True, now_ms + MINUTE_MS
        if paused:
            reason = f"mail to the public is paced at {self._per_minute:,} a minute"
            outbox.postpone(connection, delivery, self._paused_until_ms, reason, now_ms)
        elif self.withholds(connection, now_ms, alarm=delivery.purpose == ALARM, sending=sending):
            # All wake on the same minute, so that alarms are first in line.
            outbox.postpone(connection, delivery, (now_ms // MINUTE_MS + 1) * MINUTE_MS, _SPENT, now_ms)
        else:
            return False
        return True

    def _hold_outlook(self, connection: Connection, delivery: Delivery, now_ms: int) -> bool:
        for name, key, most in (
            (_DAY, self._account, self._most_with_outlook(connection)),
            (_DAY, OUTLOOK, _outlook_share(self._per_day)),
            (_MINUTE, self._account, self._per_minute),
            (_MINUTE, OUTLOOK, _outlook_share(self._per_minute)),
        ):
            if rates.used(connection, name, key, now_ms) >= most:
                reason = "the budget of mail to the public has no room for outlook notices"
                outbox.postpone(connection, delivery, now_ms + MINUTE_MS, reason, now_ms)
                return True
        return False

    def _most_with_outlook(self, connection: Connection) -> int:
        """Its notices stop early enough to leave each subscriber an alarm, its all-clear and the next."""
        return self._per_day - 3 * subscribers.count_subscribers(connection)["email"]

    def withholds(self, connection: Connection, now_ms: int, *, alarm: bool, sending: int = 0) -> bool:
        """Whether the budget has no room for this kind of mail. If so, staff are told."""
        if rates.used(connection, _DAY, self._account, now_ms) + sending < self._most(connection, alarm):
            return False
        what = "Alarms are" if alarm else "All-clears and confirmations are"
        why = "is spent" if alarm else "has only enough left for alarms"
        problem = (
            f"{what} not being mailed to neighbours: the budget of {self._per_day:,} mails in 24 hours "
            f"{why}. If the provider allows more, raise email.public_per_day"
        )
        self._alarm_manager.set_fault(_SUBJECTS[alarm], problem, now_ms)
        return True

    def clear_faults(self, connection: Connection, now_ms: int) -> None:
        for alarm, subject in _SUBJECTS.items():
            if (Kind.SYSTEM, "", subject) not in self._alarm_manager.standing:
                continue
            # With a margin, or each place that came free and was taken would page staff.
            free = rates.used(connection, _DAY, self._account, now_ms) <= 0.9 * self._most(connection, alarm)
            clauses = (
                "WHERE state = 'queued' AND channel = 'email' AND contact = '' AND detail LIKE ? "
                "AND purpose != ? LIMIT 1"
            )
            if free and not outbox.select_deliveries(connection, clauses, f"{outbox.WAITING}%", OUTLOOK):
                self._alarm_manager.set_fault(subject, None, now_ms)

    def gaps(self, connection: Connection) -> list[str]:
        count = subscribers.count_subscribers(connection)["email"]
        if count > self._per_day:
            return [f"an alarm cannot reach all {count:,} email subscribers: raise email.public_per_day"]
        room = max(0, min(_outlook_share(self._per_day), self._most_with_outlook(connection)))
        has_outlook = any(station.outlook_above for station in self._site.stations.values())
        if has_outlook and (asking := outlook.count_mailed(connection)) > room:
            return [f"an outlook notice can be mailed to {room:,} of {asking:,}: raise email.public_per_day"]
        return []

    def _most(self, connection: Connection, alarm: bool) -> int:
        """Other mail stops early enough to leave one alarm for each subscriber."""
        if alarm:
            return self._per_day
        count = subscribers.count_subscribers(connection)["email"]
        return self._per_day - min(count, int(_MOST_RESERVED * self._per_day))
