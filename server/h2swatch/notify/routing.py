"""Which contacts hear of an alarm, and when: first pages, escalation, reminders and the all-clear."""

from sqlite3 import Connection
from typing import Literal, NamedTuple

from h2swatch.alarms import policy
from h2swatch.alarms.alarm import (
    Alarm,
    Change,
    Kind,
    get_alarm,
    list_alarms,
    select_changes,
    standing_at,
    timeline,
)
from h2swatch.alarms.manager import REPEAT_WITHIN_MS
from h2swatch.alarms.policy import is_for_subscribers
from h2swatch.config.site import Site
from h2swatch_core.lifecycle import STANDING, Event, State
from h2swatch_core.times import MINUTE_MS

from . import outbox
from .news import CORRECTION
from .on_call import contact_at
from .outbox import ALARM, CLEAR, LATE, REMINDER
from .reach import Escalation, Step

FAULT_PREFIX = "channel:"

_Action = Literal["hand over", "escalate", "remind", "end"]


class _Progress(NamedTuple):
    reached: list[Step]  # the first step, and those whose contacts have been sent the alarm
    ahead: list[Step]  # less any address that has been sent it
    missing: Step  # in the steps reached, yet not sent it: a new person on call, or a new address


def notified_for(connection: Connection, site: Site, limit_id: str | None, now_ms: int) -> list[Step]:
    """Who would be notified now of an alarm under this limit, step by step. None is any other alarm."""
    return Escalation(site).steps(limit_id, contact_at(connection, site, now_ms))


class Router:
    """Decides who is told of each change, and keeps each alarm's timers in a row of `escalations`.

    How far an alarm has gone is read from whom it was sent to, not from a position in the list of contacts,
    so a list that changes meanwhile skips nobody.

    A row outlives its alarm's clearing by `REPEAT_WITHIN_MS`, and an alarm that returns in that time takes
    it over. The first all-clear of an episode goes at once. Any later one waits until the row ends, so gas
    that hovers at a limit costs four messages: alarm, all-clear, alarm, all-clear.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._settings = site.settings.notify
        self._escalation = Escalation(site)

    def steps_for(self, alarm: Alarm, on_call: str = "") -> list[Step]:
        """`on_call` is the id of the contact who is, where there is a rota."""
        limit_id = alarm.subject if alarm.kind in (Kind.LIMIT, Kind.WARNING) else None
        steps = self._escalation.steps(limit_id, on_call)
        if alarm.kind is Kind.SYSTEM:  # a failing channel is not asked to carry the news of its own failure
            steps = [[to for to in step if FAULT_PREFIX + to.channel != alarm.subject] for step in steps]
        return [step for step in steps if step]

    def _progress(self, connection: Connection, alarm: Alarm, now_ms: int, told_of: int = 0) -> _Progress:
        """How far this alarm has gone, or the one numbered `told_of`."""
        told = outbox.destinations_of(connection, told_of or alarm.id, staff=True)
        addresses, contacts = {to[:2] for to in told}, {to.contact for to in told}
        progress = _Progress([], [], [])
        for step in self.steps_for(alarm, contact_at(connection, self._site, now_ms)):
            missing = [to for to in step if to[:2] not in addresses]
            if not progress.reached or not missing or contacts.issuperset(to.contact for to in step):
                progress.reached.append(step)
                progress.missing.extend(missing)
            else:
                progress.ahead.append(missing)
        return progress

    def record(self, connection: Connection, change: Change) -> None:
        """Runs in the alarm's own transaction, so its work does not grow with the number of subscribers."""
        alarm, event, now_ms = change.alarm, change.event, change.time_ms
        if event is Event.FOUND_LATE:
            steps = self.steps_for(alarm, contact_at(connection, self._site, now_ms))
            self._tell(connection, steps[:1], LATE, change, now_ms)
        elif event in (Event.RAISED, Event.WORSENED):
            if alarm.kind is not Kind.WARNING or self._settings.warnings:
                self._alert(connection, change)
            if is_for_subscribers(self._site, alarm):
                _tell_public(connection, change)
        elif event is Event.UNSHELVED:  # both timers run from now, with a reminder at once
            _set_timers(connection, alarm.id, self._escalate_ms(connection, alarm, now_ms), now_ms)
        elif event in (Event.ACKNOWLEDGED, Event.SHELVED):
            _set_timers(connection, alarm.id, None, None)
        elif event is Event.CLEARED:
            query = "UPDATE escalations SET change = ? WHERE alarm = ?"
            has_row = connection.execute(query, (change.id, alarm.id)).rowcount
            if not (alarm.repeat and has_row):
                self._tell_ending(connection, change, now_ms)
        elif event is Event.WITHDRAWN:
            connection.execute("DELETE FROM escalations WHERE alarm = ?", (alarm.id,))
            if alarm.kind is not Kind.WARNING or alarm.withdrawn_for:  # else its alarm has taken over
                self._tell_ending(connection, change, now_ms)
        if event in (Event.CLEARED, Event.WITHDRAWN) and policy.leaves_air_unknown(alarm, 0):
            self._release_all_clear(connection, alarm.station)

    def _alert(self, connection: Connection, change: Change) -> None:
        alarm, now_ms = change.alarm, change.time_ms
        earlier_id, escalate_ms, remind_ms = connection.execute(
            "SELECT alarm, escalate_ms, remind_ms FROM escalations CROSS JOIN alarms ON alarms.id = alarm "
            "WHERE kind = ? AND station = ? AND subject = ?",
            alarm.key,
        ).fetchone() or (0, None, None)
        connection.execute("DELETE FROM escalations WHERE alarm = ?", (earlier_id,))
        still_told = change.event is Event.RAISED and alarm.state_before_clearing is State.ACTIVE
        if alarm.state is not State.ACTIVE:
            escalate_ms = remind_ms = None
        elif not still_told:
            reached = self._progress(connection, alarm, now_ms, earlier_id).reached
            self._tell(connection, reached, ALARM, change, now_ms)
            # A timer that is running is not put back: gas that keeps rising must not delay the next contact.
            escalate_ms = escalate_ms or self._escalate_ms(connection, alarm, now_ms)
            remind_ms = self._remind_ms(alarm, now_ms)
        connection.execute(
            "INSERT INTO escalations (alarm, change, step, escalate_ms, remind_ms) VALUES (?, ?, 0, ?, ?)",
            (alarm.id, change.id, escalate_ms, remind_ms),
        )

    def _tell_ending(self, connection: Connection, change: Change, now_ms: int) -> None:
        """An all-clear, or word that the alarm was withdrawn, to all who were sent it."""
        alarm, cleared = change.alarm, change.event is Event.CLEARED
        told = outbox.destinations_of(connection, alarm.id, staff=True)
        self._tell(connection, [told], CLEAR if cleared else CORRECTION, change, now_ms)
        was_public = alarm.public or is_for_subscribers(self._site, alarm)
        if was_public and not (
            cleared and alert_remains(connection, self._site, alarm.station, alarm.ended_ms)
        ):
            _tell_public(connection, change)

    def _release_all_clear(self, connection: Connection, station: str) -> None:
        """The air is known again, so an all-clear that had to wait for that can go."""
        ends = select_changes(
            connection,
            "WHERE id = (SELECT max(e.id) FROM alarms CROSS JOIN alarm_events e ON e.alarm = alarms.id "
            "WHERE kind IN (?, ?) AND station = ? AND event IN ('cleared', 'withdrawn'))",
            *(*policy.ABOUT_THE_AIR, station),
        )
        for change in ends:
            query = "SELECT 1 FROM escalations WHERE alarm = ?"
            held = change.alarm.repeat and connection.execute(query, (change.alarm.id,)).fetchone()
            due = change.event is Event.CLEARED and change.alarm.public and not held
            if due and not alert_remains(connection, self._site, station, change.alarm.ended_ms):
                _tell_public(connection, change)

    def resume(self, connection: Connection, now_ms: int, *, mended: bool = True) -> None:
        """An alarm goes on to new contacts, and to neighbours if its station is now public.

        `mended` is whether a provider's settings may have been put right.
        """
        for alarm in list_alarms(connection, STANDING, limit=-1):
            if is_for_subscribers(self._site, alarm) and not outbox.destinations_of(
                connection, alarm.id, staff=False
            ):
                alerts = [
                    one
                    for one in timeline(connection, alarm.id)
                    if one.event in (Event.RAISED, Event.WORSENED)
                ]
                _tell_public(connection, alerts[-1])
        for change in select_changes(connection, "WHERE id IN (SELECT change FROM escalations)"):
            alarm = change.alarm
            if not _is_active(connection, alarm):
                continue
            paged = outbox.destinations_of(connection, alarm.id, staff=True)
            failed = mended and paged and all(outbox.has_failed(connection, alarm.id, to) for to in paged)
            progress = self._progress(connection, alarm, now_ms)
            self._tell(connection, [progress.missing], ALARM, change, now_ms)
            query = "SELECT escalate_ms, remind_ms FROM escalations WHERE alarm = ?"
            escalate_ms, remind_ms = connection.execute(query, (alarm.id,)).fetchone()
            if escalate_ms is None and self._escalate_ms(connection, alarm, now_ms):
                escalate_ms = now_ms if paged else now_ms + self._settings.escalate_after
            next_ms = self._remind_ms(alarm, now_ms)
            # If no page got through, do not wait for the next reminder.
            remind_ms = next_ms and (now_ms if failed else remind_ms or next_ms)
            _set_timers(connection, alarm.id, escalate_ms, remind_ms)

    def move_timers(self, connection: Connection, before: Site) -> None:
        """A timer that is running keeps its start, and takes the length that the new settings give."""
        old, new = before.settings.notify, self._settings
        connection.execute(
            "UPDATE escalations SET escalate_ms = escalate_ms + ?, remind_ms = remind_ms + ?",
            (new.escalate_after - old.escalate_after, new.remind_every - old.remind_every),
        )

    def due(self, connection: Connection, now_ms: int) -> list[tuple[Change, int, bool]]:
        """For each alarm to act on: its change, the last step reached, and True if it is time to escalate.

        Otherwise it is time for a reminder, for a hand-over, or for a cleared alarm's row to end.
        """
        return [
            (change, len(progress.reached) - 1, action == "escalate")
            for change, progress, action in self._due(connection, now_ms)
        ]

    def _due(self, connection: Connection, now_ms: int) -> list[tuple[Change, _Progress, _Action]]:
        found: list[tuple[Change, _Progress, _Action]] = []
        for change_id, escalate_ms, remind_ms, active in connection.execute(
            "SELECT change, escalate_ms, remind_ms, a.state = 'active' FROM escalations s "
            "CROSS JOIN alarm_events e ON e.id = change CROSS JOIN alarms a ON a.id = s.alarm "
            "WHERE CASE WHEN event = 'cleared' THEN abs(:now - time_ms) >= :repeat "
            "ELSE escalate_ms IS NOT NULL OR remind_ms NOT BETWEEN :now + 1 AND :now + :remind "
            "OR (:rota AND a.state = 'active') END",
            {
                "now": now_ms,
                "repeat": REPEAT_WITHIN_MS,
                "remind": self._settings.remind_every + MINUTE_MS,
                "rota": self._site.settings.on_call is not None,
            },
        ).fetchall():
            (change,) = select_changes(connection, "WHERE id = ?", change_id)
            progress = self._progress(connection, change.alarm, now_ms)
            last = [to for step in progress.reached[-1:] for to in step]
            if change.event is Event.CLEARED:
                found.append((change, progress, "end"))
            elif active and progress.missing:
                found.append((change, progress, "hand over"))
            elif escalate_ms is not None and (
                _is_due(escalate_ms, now_ms, self._settings.escalate_after)
                or all(outbox.has_failed(connection, change.alarm.id, to) for to in last)
            ):
                found.append((change, progress, "escalate"))
            elif remind_ms is not None and _is_due(remind_ms, now_ms, self._settings.remind_every):
                found.append((change, progress, "remind"))
        return found

    def run_timers(self, connection: Connection, now_ms: int) -> None:
        for change, progress, action in self._due(connection, now_ms):
            alarm = change.alarm
            query = "SELECT escalate_ms, remind_ms FROM escalations WHERE alarm = ?"
            escalate_ms, remind_ms = connection.execute(query, (alarm.id,)).fetchone()
            if action == "end":
                connection.execute("DELETE FROM escalations WHERE alarm = ?", (alarm.id,))
                if alarm.repeat:
                    self._tell_ending(connection, change, now_ms)
                continue
            if action == "hand over":  # it does not put back the next contact
                self._tell(connection, [progress.missing], ALARM, change, now_ms)
                escalate_ms = escalate_ms or self._escalate_ms(connection, alarm, now_ms)
            elif action == "escalate":
                self._tell(connection, progress.ahead[:1], ALARM, change, now_ms)
                escalate_ms = self._escalate_ms(connection, alarm, now_ms)
                remind_ms = self._remind_ms(alarm, now_ms) if progress.ahead else remind_ms
            else:
                self._tell(connection, progress.reached, REMINDER, change, now_ms)
                remind_ms = self._remind_ms(alarm, now_ms)
            _set_timers(connection, alarm.id, escalate_ms, remind_ms)

    def _escalate_ms(self, connection: Connection, alarm: Alarm, now_ms: int) -> int | None:
        more = policy.escalates(alarm) and self._progress(connection, alarm, now_ms).ahead
        return now_ms + self._settings.escalate_after if more else None

    def _remind_ms(self, alarm: Alarm, now_ms: int) -> int | None:
        every_ms = self._settings.remind_every
        return now_ms + every_ms if every_ms and policy.reminds(alarm) else None

    def _tell(
        self, connection: Connection, steps: list[Step], purpose: str, change: Change, now_ms: int
    ) -> None:
        # Contacts may share an address.
        for to in {to[:2]: to for step in steps for to in step}.values():
            outbox.enqueue_change(
                connection, to, purpose, change, now_ms, group_ms=self._settings.group_within
            )


def alert_remains(connection: Connection, site: Site, station: str, cleared_ms: int | None = None) -> bool:
    """While an alert stands at the station, or its air is not known, its neighbours get no all-clear."""
    return any(
        is_for_subscribers(site, alarm) or policy.leaves_air_unknown(alarm, cleared_ms)
        for alarm in standing_at(connection, station)
    )


def _is_active(connection: Connection, alarm: Alarm) -> bool:
    """Now, and not when this copy of it was made."""
    return (get_alarm(connection, alarm.id) or alarm).state is State.ACTIVE


def _is_due(due_ms: int, now_ms: int, longest_wait_ms: int) -> bool:
    """A timer further ahead than its longest wait was set before the clock went back."""
    return not now_ms < due_ms <= now_ms + longest_wait_ms + MINUTE_MS


def _set_timers(
    connection: Connection, alarm_id: int, escalate_ms: int | None, remind_ms: int | None
) -> None:
    query = "UPDATE escalations SET escalate_ms = ?, remind_ms = ? WHERE alarm = ?"
    connection.execute(query, (escalate_ms, remind_ms, alarm_id))


def _tell_public(connection: Connection, change: Change) -> None:
    connection.execute("INSERT OR IGNORE INTO public_runs (change) VALUES (?)", (change.id,))
