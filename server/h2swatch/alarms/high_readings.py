"""Alarms that one reading raises with no limit behind it: a saturated sensor, or a high value in doubt."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from sqlite3 import Connection
from typing import Any

from msgspec.structs import replace

from h2swatch.config.site import Site
from h2swatch.store.channels import usable_values
from h2swatch_core.lifecycle import Event
from h2swatch_core.readings import Reading
from h2swatch_core.times import HOUR_MS, MINUTE_MS, SECOND_MS

from . import policy
from .alarm import Alarm, Key, Kind, covering, position_of
from .manager import AlarmManager
from .registry import ChannelState

# How long believable readings must go on, with no high one among them, to end the alarm.
_CALM_MS = {Kind.OVER_RANGE: 30 * SECOND_MS, Kind.SUSPECT: 5 * MINUTE_MS}
_ONE_EPISODE_MS = 30 * MINUTE_MS  # late readings closer than this make one late alarm


class HighReadings:
    """Raises and ends the `over_range` and `suspect` alarms."""

    def __init__(self, site: Site, alarm_manager: AlarmManager) -> None:
        self._site = site
        self._alarm_manager = alarm_manager
        self._last_high_ms: dict[Key, int] = {}
        self._recurs_every_ms: dict[Key, int] = {}
        self._contradicted_ms: dict[Key, int] = {}  # by limit: when late readings last came among lower ones

    def reconfigure(self, site: Site) -> None:
        self._site = site

    def last_high_ms(self, alarm: Alarm) -> int:
        return self._last_high_ms.get(alarm.key, alarm.time_ms)

    def live(
        self, kind: Kind, reading: Reading, now_ms: int, detail: str = "", *, recurring: bool = False
    ) -> None:
        draft = draft_of(self._site, kind, reading, detail)
        self._last_high_ms[draft.key] = min(reading.time_ms, now_ms)
        alarm = self._alarm_manager.standing.get(draft.key)
        if alarm is None and (kind is not Kind.SUSPECT or recurring or not self._is_known(draft)):
            self._alarm_manager.apply(draft, Event.RAISED, now_ms)
        elif alarm and kind is Kind.SUSPECT and policy.is_worse(draft, alarm):
            facts = {name: getattr(draft, name) for name in ("value", "told_value", "peak", "time_ms")}
            self._alarm_manager.apply(alarm, Event.WORSENED, now_ms, detail=detail, **facts)

    def late(
        self, connection: Connection, kind: Kind, reading: Reading, now_ms: int, detail: str = ""
    ) -> None:
        time_ms = reading.time_ms
        draft = replace(draft_of(self._site, kind, reading, detail), late=True, to_ms=time_ms)
        near = covering(connection, draft.key, time_ms - _ONE_EPISODE_MS, time_ms + _ONE_EPISODE_MS)
        if near:
            self._alarm_manager.widen(near[0], time_ms, time_ms, time_ms, reading.value)
        else:
            self._alarm_manager.apply(draft, Event.FOUND_LATE, now_ms)

    def came_late(
        self, connection: Connection, state: ChannelState, times_ms: Sequence[int], now_ms: int
    ) -> None:
        """Note whether these readings, just stored out of order, are high where others were already low.

        A backlog fills a gap instead. One that says it is a backlog may come too close to the gap's ends,
        as from a device that is faster than its interval.
        """
        if now_ms - times_ms[-1] > _ONE_EPISODE_MS or not state.evaluations:
            return
        own = set(times_ms)
        near_ms = 0 if state.clock.backlog_ms in own else state.channel.interval_ms // 2
        rows = list(
            usable_values(connection, state.channel, times_ms[0] - near_ms, times_ms[-1] + near_ms + 1)
        )
        if len(rows) == len(own):
            return
        for evaluation in state.evaluations:
            breaches = evaluation.limit.breaches
            high = {ms for ms, value, _ in rows if ms in own and breaches(value)}
            low = [ms for ms, value, _ in rows if ms not in own and not breaches(value)]
            spans = [(ms - near_ms, ms + near_ms) for ms in high]
            spans += [pair for pair in pairwise(times_ms) if high.issuperset(pair)]
            if any(bisect_left(low, first_ms) < bisect_right(low, last_ms) for first_ms, last_ms in spans):
                self._contradicted_ms[evaluation.alarm_key] = now_ms

    def is_contradicted(self, key: Key, now_ms: int) -> bool:
        """Whether a second device seems to be sending this limit's late exceedances."""
        return abs(now_ms - self._contradicted_ms.get(key, 0)) <= _ONE_EPISODE_MS

    def check_recurring(self, connection: Connection, late: Alarm, now_ms: int) -> None:
        """Fresh exceedances that keep arriving among clean readings are a second device's, and not over."""
        if now_ms - (late.to_ms or 0) > _ONE_EPISODE_MS or not self.is_contradicted(late.key, now_ms):
            return
        waits_ms = [
            now_ms - one.raised_ms
            for one in covering(connection, late.key, now_ms - 2 * _ONE_EPISODE_MS, now_ms)
            if MINUTE_MS <= now_ms - one.raised_ms <= _ONE_EPISODE_MS and one.late
        ]
        if waits_ms:
            self._recurs_every_ms[Kind.SUSPECT, late.station, late.quantity] = min(waits_ms)
            reading = Reading(station=late.station, quantity=late.quantity, time_ms=now_ms, value=late.peak)
            self.live(
                Kind.SUSPECT,
                reading,
                now_ms,
                "such values keep arriving late, among lower ones",
                recurring=True,
            )

    def calm(self, key: Key, reading: Reading, now_ms: int) -> None:
        """`reading` is the channel's newest, and neither over range nor in doubt."""
        time_ms = min(reading.time_ms, now_ms)
        # After a restart, or a clock set back, the wait begins again.
        since_ms = self._last_high_ms[key] = min(self._last_high_ms.get(key, time_ms), now_ms)
        calm_ms = max(_CALM_MS[key[0]], 2 * self._recurs_every_ms.get(key, 0))
        if key[0] is Kind.SUSPECT:  # an average that the doubted value belongs in is in doubt too
            periods_ms = (one.period_ms for one in self._site.limits_at(key[1]) if one.quantity.id == key[2])
            calm_ms = max(calm_ms, min(max(periods_ms, default=0), HOUR_MS))
        if time_ms - since_ms >= calm_ms:
            self._recurs_every_ms.pop(key, None)
            facts: dict[str, Any] = {"value": reading.value, "time_ms": reading.time_ms, "to_ms": time_ms}
            self._alarm_manager.apply(
                self._alarm_manager.standing[key], Event.CLEARED, now_ms, **facts, **position_of(reading)
            )

    def _is_known(self, suspect: Alarm) -> bool:
        """Whether staff have been told of about as much gas there already."""
        return any(
            (alarm.kind, alarm.station, alarm.quantity) == (Kind.LIMIT, suspect.station, suspect.quantity)
            and not policy.is_worse(suspect, alarm)
            for alarm in self._alarm_manager.standing.values()
        )


def draft_of(site: Site, kind: Kind, reading: Reading, detail: str = "") -> Alarm:
    alarm = Alarm(
        kind=kind,
        station=reading.station,
        subject=reading.quantity,
        detail=detail,
        quantity=reading.quantity,
        unit=site.quantity(reading.quantity).unit,
        since_ms=reading.time_ms,
        time_ms=reading.time_ms,
        from_ms=reading.time_ms,
        value=reading.value,
        **position_of(reading),
    )
    if kind is Kind.SUSPECT:
        alarm = replace(alarm, told_value=reading.value, peak=reading.value)
    return policy.graded(site, alarm)
