"""Every change to an alarm goes through here, and is stored before anyone hears of it."""

from collections.abc import Callable
from functools import partial
from sqlite3 import Connection
from typing import Any

import msgspec
from msgspec.structs import replace

from h2swatch.store.database import Database
from h2swatch_core.errors import InputError
from h2swatch_core.lifecycle import STANDING, TRANSITIONS, Event, State
from h2swatch_core.times import DAY_MS, MINUTE_MS

from . import policy
from .alarm import Alarm, Category, Change, Key, Kind, covering, get_alarm, latest_alarm, list_alarms

_LONGEST_SHELF_MS = 7 * DAY_MS
REPEAT_WITHIN_MS = 30 * MINUTE_MS  # an alarm that returns this soon after clearing is the same episode


class AlarmManager:
    """Applies the life cycle in h2swatch_core.lifecycle. `standing` holds the alarms that have not ended,
    at most one for each key, and is loaded again if a transaction fails.
    """

    def __init__(self, database: Database) -> None:
        self.transaction_hooks: list[Callable[[Connection, Change], None]] = []  # inside the transaction
        self.commit_hooks: list[Callable[[Change], None]] = []  # after the commit; they must not block
        self.standing: dict[Key, Alarm] = {}
        self.changes = 0  # since the start
        self._database = database
        self._load()

    def _load(self) -> None:
        with self._database.read() as connection:
            self._load_from(connection)

    def _load_from(self, connection: Connection) -> None:
        self.standing = {alarm.key: alarm for alarm in list_alarms(connection, STANDING, limit=-1)}

    def stations_renamed(self) -> None:
        """Call it in the transaction that moves stored alarms to another station id."""
        with self._database.write() as connection:
            self._database.after_rollback(self._load)
            self._load_from(connection)

    def acknowledge(self, alarm_id: int, now_ms: int, actor: str, note: str = "") -> Alarm:
        return self._act(alarm_id, Event.ACKNOWLEDGED, now_ms, actor, note)

    def shelve(self, alarm_id: int, now_ms: int, actor: str, reason: str, until_ms: int) -> Alarm:
        if not reason.strip():
            raise InputError("give a reason for shelving the alarm")
        if not now_ms < until_ms <= now_ms + _LONGEST_SHELF_MS:
            raise InputError("an alarm can be shelved from now for up to 7 days")
        return self._act(alarm_id, Event.SHELVED, now_ms, actor, reason, shelved_until_ms=until_ms)

    def close(
        self,
        alarm_id: int,
        now_ms: int,
        actor: str,
        cause: str,
        action: str,
        category: Category | None = None,
    ) -> Alarm:
        if not cause.strip():
            raise InputError("give the cause to close the alarm")
        return self._act(
            alarm_id, Event.CLOSED, now_ms, actor, cause, cause=cause, action=action, category=category
        )

    def _act(self, alarm_id: int, event: Event, now_ms: int, actor: str, note: str, **fields: Any) -> Alarm:
        with self._database.write() as connection:
            alarm = get_alarm(connection, alarm_id)
            if alarm is None:
                raise InputError(f"there is no alarm {alarm_id}")
            if fields.get("category") not in (None, *alarm.categories):
                raise InputError(f"category: for this alarm it is one of {', '.join(alarm.categories)}")
            return self.apply(alarm, event, now_ms, actor=actor, note=note, **fields)

    def set_fault(self, subject: str, problem: str | None, now_ms: int) -> None:
        """Raise the system alarm for `subject` while it has a `problem`, and clear it when it has none."""
        self.set_problem((Kind.SYSTEM, "", subject), problem, now_ms)

    def set_problem(self, key: Key, problem: str | None, now_ms: int, cure: str = "") -> None:
        """As `set_fault`, for an alarm of any kind that has no value."""
        kind, station, subject = key[0], str(key[1]), key[2]
        with self._database.write():
            alarm = self.standing.get(key)
            if problem and not alarm:
                new = Alarm(
                    kind=kind,
                    station=station,
                    subject=subject,
                    since_ms=now_ms,
                    time_ms=now_ms,
                    from_ms=now_ms,
                )
                self.apply(new, Event.RAISED, now_ms, detail=problem, cure=cure)
            elif alarm and not problem:
                self.apply(alarm, Event.CLEARED, now_ms, time_ms=now_ms, to_ms=now_ms)

    def unshelve_expired(self, now_ms: int) -> None:
        with self._database.write():
            for alarm in list(self.standing.values()):
                if alarm.shelved_until_ms is not None and alarm.shelved_until_ms <= now_ms:
                    self.apply(alarm, Event.UNSHELVED, now_ms)

    def apply(
        self, alarm: Alarm, event: Event, now_ms: int, *, actor: str = "", note: str = "", **fields: Any
    ) -> Alarm:
        """Take `alarm` (a new one has no id) through `event`, changing `fields` with it."""
        state = TRANSITIONS.get((alarm.state if alarm.id else None, event))
        if state is None:
            raise InputError(f"alarm {alarm.id} is {alarm.state}, so it cannot be {event}")
        fields = {
            "state": state,
            "changed_ms": now_ms,
            "raised_ms": alarm.raised_ms if alarm.id and event != Event.RAISED else now_ms,
            "ended_ms": None if state in STANDING else alarm.ended_ms or now_ms,
            "shelved_until_ms": None,
            **fields,
        }
        if event is Event.CLEARED:
            fields |= {
                "state_before_clearing": alarm.state,
                "shelf_before_clearing_ms": alarm.shelved_until_ms,
            }
        elif event is Event.WITHDRAWN:
            fields["state_before_clearing"] = None
        with self._database.write() as connection:
            alarm = replace(alarm, **fields)
            if event is Event.RAISED and not alarm.id:
                alarm = _continuing(connection, alarm)
            alarm = self.amend(alarm)
            cursor = connection.execute(
                "INSERT INTO alarm_events (alarm, time_ms, event, actor, note, body) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                (alarm.id, now_ms, event.value, actor, note, msgspec.json.encode(alarm).decode()),
            )
            change = Change(cursor.lastrowid or 0, now_ms, event, actor, note, alarm)
            self.changes += 1
            for hook in self.transaction_hooks:
                hook(connection, change)
            for listener in self.commit_hooks:
                self._database.after_commit(partial(listener, change))
        return alarm

    def would_reopen(self, connection: Connection, draft: Alarm, now_ms: int) -> Alarm | None:
        """The cleared alarm that raising `draft` now would take up again, if any."""
        raised = _continuing(connection, replace(draft, raised_ms=now_ms, changed_ms=now_ms))
        return get_alarm(connection, raised.id)

    def widen(self, alarm: Alarm, since_ms: int, from_ms: int, to_ms: int, peak: float | None) -> None:
        """Have an alarm answer for more of the readings, telling nobody."""
        wider = replace(
            alarm,
            since_ms=min(alarm.since_ms, since_ms),
            from_ms=min(alarm.from_ms, from_ms),
            to_ms=alarm.to_ms and max(alarm.to_ms, to_ms),
            peak=alarm.worst(alarm.peak, peak),
        )
        if wider != alarm:
            self.amend(wider)

    def amend(self, alarm: Alarm, **fields: Any) -> Alarm:
        """Store new facts about an alarm, telling nobody."""
        alarm = replace(alarm, **fields)
        with self._database.write() as connection:
            self._database.after_rollback(self._load)
            if not alarm.id:
                row = connection.execute(
                    "INSERT INTO alarms (kind, station, subject, state, from_ms, to_ms, body) "
                    "VALUES (?, ?, ?, '', 0, NULL, '')",
                    alarm.key,
                )
                alarm = replace(alarm, id=row.lastrowid)
            connection.execute(
                "UPDATE alarms SET state = ?, from_ms = ?, to_ms = ?, body = ? WHERE id = ?",
                (alarm.state, alarm.from_ms, alarm.to_ms, msgspec.json.encode(alarm).decode(), alarm.id),
            )
            if alarm.standing:
                self.standing[alarm.key] = alarm
            elif (standing := self.standing.get(alarm.key)) and standing.id == alarm.id:
                del self.standing[alarm.key]
        return alarm


def _continuing(connection: Connection, new: Alarm) -> Alarm:
    """`new`, carrying on from the last alarm with its key if that cleared only a short while ago.

    The first return is a new alarm, since people have been told that the last one was over. Its all-clear
    is held back (see notify/routing.py), so each further return can reopen it and tell nobody. It never
    reopens across a late alarm, whose exceedance would then have two.
    """
    before = latest_alarm(connection, new.key)
    if (
        before is None
        or before.state_before_clearing is None
        or new.raised_ms - (before.ended_ms or 0) >= REPEAT_WITHIN_MS
        or (before.threshold, before.minimum) != (new.threshold, new.minimum)
        or policy.is_worse(new, before)
    ):
        return new
    new = replace(new, repeat=True, told_value=new.worst(before.told_value, new.told_value))
    if before.level == "health":
        new = replace(new, level=before.level)  # or each stronger gust would be news again
    between = covering(connection, new.key, (before.to_ms or 0) + 1, new.from_ms)
    if before.repeat and before.state is State.CLEARED and not any(one.late for one in between):
        new = replace(
            new,
            id=before.id,
            level=before.level,
            since_ms=before.since_ms,
            from_ms=before.from_ms,
            raised_ms=before.raised_ms,
            peak=new.worst(before.peak, new.peak),
            state_before_clearing=before.state_before_clearing,
        )
        if before.state_before_clearing is State.ACKNOWLEDGED and not policy.is_urgent(new):
            new = replace(new, state=State.ACKNOWLEDGED)
    if (before.shelf_before_clearing_ms or 0) > new.changed_ms:
        new = replace(new, state=State.SHELVED, shelved_until_ms=before.shelf_before_clearing_ms)
    return new
