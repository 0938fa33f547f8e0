"""When a limit, a saturated sensor or silence raises, worsens or clears an alarm."""

from collections.abc import Collection, Iterable
from sqlite3 import Connection
from typing import Any

from msgspec.structs import replace

from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch.store import pending, results
from h2swatch.store.channels import Channel, has_marked, usable_range, usable_values
from h2swatch_core.lifecycle import Event, State
from h2swatch_core.limits import Limit
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import DAY_MS, END_OF_TIME_MS
from h2swatch_core.tracker import Condition, Tracker
from h2swatch_core.windows import Window

from . import policy
from .alarm import Alarm, Kind, covering, position_of
from .evaluation import LimitEvaluation
from .high_readings import HighReadings
from .manager import AlarmManager
from .silence import Silence

_CORRECTED_FOR_MS = DAY_MS  # an alarm that ended longer ago is left for staff to close


class Rules:
    """Turns a tracker's condition, a stored exceedance or a communication loss into changes of alarms."""

    def __init__(self, site: Site, alarm_manager: AlarmManager, started_ms: int) -> None:
        self.high_readings = HighReadings(site, alarm_manager)
        self._site = site
        self._alarm_manager = alarm_manager
        self._silence = Silence(site, alarm_manager, started_ms)
        self._late_after_ms = int(site.settings.ingest.late_after)

    def reconfigure(self, site: Site, now_ms: int) -> None:
        self._site, self._late_after_ms = site, int(site.settings.ingest.late_after)
        self.high_readings.reconfigure(site)
        self._silence.reconfigure(site, now_ms)

    def live_from_ms(self, channel: Channel, now_ms: int) -> int:
        """A reading stamped before this is late. A pre-averaged one comes an interval after its stamp."""
        return now_ms - self._late_after_ms - channel.interval_ms

    def judge(
        self,
        connection: Connection,
        evaluation: LimitEvaluation,
        reading: Reading,
        now_ms: int,
        *,
        stored: bool = False,
    ) -> None:
        """Raise, worsen or clear the limit's alarm by its tracker, whose newest reading is `reading`.

        `stored` says that the tracker's windows have been saved.
        """
        tracker, alarm_manager = evaluation.deciding, self._alarm_manager
        if tracker is None or (window := tracker.evidence) is None:
            return
        alarm = alarm_manager.standing.get(evaluation.alarm_key)
        facts = {**_facts(window, reading), "estimated": tracker is evaluation.fallback}
        if alarm and (alarm.threshold, alarm.averaging or evaluation.limit.form) != _terms(evaluation):
            alarm = self._under_new_terms(alarm, evaluation, tracker, facts, now_ms)
        if tracker.condition is Condition.OVER:
            old = window is not tracker.current and window.end_ms < self.live_from_ms(
                evaluation.channel, now_ms
            )
            if old and tracker is evaluation.tracker:  # found only after a long silence
                if stored:
                    self.announce(connection, evaluation, window.at_ms, window.end_ms, now_ms)
                else:
                    evaluation.note_change(connection, window.at_ms, window.at_ms)
            elif alarm is None:
                alarm = self._raise(connection, evaluation, window, facts, reading.value, now_ms)
            else:
                self._go_on(connection, evaluation, alarm, window, facts, reading.value, now_ms, stored)
        elif alarm and tracker.condition is Condition.CLEAR:
            # Invalidating its readings uncovers the clean air before them, which says nothing of the present.
            if window.at_ms < alarm.from_ms and has_marked(
                connection, evaluation.channel, alarm.since_ms, END_OF_TIME_MS
            ):
                return
            alarm_manager.apply(alarm, Event.CLEARED, now_ms, to_ms=alarm.to_ms or window.at_ms, **facts)
            alarm = None
        if evaluation.limit.window != "instant":
            self._judge_course(evaluation, tracker, reading, now_ms, alarmed=alarm is not None)

    def _under_new_terms(
        self, alarm: Alarm, evaluation: LimitEvaluation, tracker: Tracker, facts: dict[str, Any], now_ms: int
    ) -> Alarm | None:
        """The limit was changed during its alarm. Air that only the change puts within it is not cleaner."""
        window, (threshold, averaging) = tracker.evidence, _terms(evaluation)
        assert window is not None
        limit = evaluation.limit
        tighter = limit.badness(threshold) < limit.badness(alarm.threshold or 0)
        same_side = alarm.minimum == limit.minimum
        if same_side and (window.exceeds or (tighter and alarm.averaging in ("", averaging))):
            return self._alarm_manager.amend(alarm, threshold=threshold, averaging=averaging)
        if not same_side or (window.valid and not limit.breaches(window.value)):
            ending = {"withdrawn_for": "limit_changed", "to_ms": window.at_ms, **facts}
            note = f"the limit was changed to {evaluation.limit.above}, {averaging}"
            self._alarm_manager.apply(alarm, Event.WITHDRAWN, now_ms, note=note, **ending)
            return None
        return alarm

    def _raise(
        self,
        connection: Connection,
        evaluation: LimitEvaluation,
        window: Window,
        facts: dict[str, Any],
        newest: float | None,
        now_ms: int,
    ) -> Alarm:
        # A backlog that has caught up with the present turns its late alarm into a live one.
        known_to_ms = pending.start_of_span(
            connection, evaluation.id, self.live_from_ms(evaluation.channel, now_ms)
        )
        first_ms = min(window.at_ms, known_to_ms or window.at_ms) - evaluation.grid.max_gap_ms
        earlier = covering(connection, evaluation.alarm_key, first_ms, window.at_ms)
        late = earlier[-1] if earlier and earlier[-1].state is State.LATE else None
        if late and evaluation.limit.window == "instant":
            since = usable_values(connection, evaluation.channel, late.to_ms or 0, window.at_ms)
            late = late if all(evaluation.limit.breaches(value) for _, value, _ in since) else None
        alarm = late or draft_for(
            Kind.LIMIT, evaluation.channel.station, evaluation.limit, window.start_ms, window.at_ms
        )
        peak = alarm.worst(window.at_best, alarm.peak)
        alarm = replace(alarm, told_value=window.value, peak=peak, late=False, to_ms=None, **facts)
        return self._alarm_manager.apply(policy.graded(self._site, alarm, newest), Event.RAISED, now_ms)

    def _go_on(
        self,
        connection: Connection,
        evaluation: LimitEvaluation,
        alarm: Alarm,
        window: Window,
        facts: dict[str, Any],
        newest: float | None,
        now_ms: int,
        stored: bool,
    ) -> None:
        peak = alarm.worst(window.at_best, alarm.peak)
        now = replace(alarm, told_value=window.value, peak=peak, to_ms=None, **facts)
        now = replace(now, level=policy.severity(self._site, now, newest))
        worse = policy.is_worse(now, alarm)
        if worse and evaluation.is_corrected(connection, window):
            # A correction notifies nobody, so a reading that has just come must bear the mean out.
            live = replace(alarm, value=newest)
            live = replace(live, level=policy.severity(self._site, live))
            worse = not stored and newest is not None and policy.is_worse(live, alarm)
        if worse:
            self._alarm_manager.apply(now, Event.WORSENED, now_ms)
        elif peak != alarm.peak or alarm.to_ms is not None:
            self._alarm_manager.amend(alarm, peak=peak, to_ms=None)

    def _judge_course(
        self, evaluation: LimitEvaluation, tracker: Tracker, reading: Reading, now_ms: int, *, alarmed: bool
    ) -> None:
        on_course, window = tracker.on_course, tracker.current
        warning = self._alarm_manager.standing.get((Kind.WARNING, reading.station, evaluation.limit.id))
        if warning and alarmed:
            self._alarm_manager.apply(warning, Event.WITHDRAWN, now_ms, note="the limit is exceeded")
        elif window and not alarmed and on_course is (warning is None):
            facts = {**_facts(window, reading), "value": window.course}
            if warning and (warning.threshold, warning.averaging or evaluation.limit.form) != _terms(
                evaluation
            ):
                ending = {"withdrawn_for": "settings", "to_ms": window.at_ms, **facts}
                self._alarm_manager.apply(
                    warning, Event.WITHDRAWN, now_ms, note="the limit was changed", **ending
                )
            elif warning:
                self._alarm_manager.apply(warning, Event.CLEARED, now_ms, to_ms=window.at_ms, **facts)
            else:
                draft = draft_for(
                    Kind.WARNING, evaluation.channel.station, evaluation.limit, window.start_ms, window.at_ms
                )
                self._alarm_manager.apply(draft, Event.RAISED, now_ms, **facts)

    def announce(
        self, connection: Connection, evaluation: LimitEvaluation, start_ms: int, end_ms: int, now_ms: int
    ) -> None:
        """Make sure that each stored exceedance in this span has an alarm, after the span was computed
        again.

        An exceedance that an alarm already covers only widens that alarm, unless its peak is twice what
        people were told. So does a past gust of an alarm whose all-clear is being held back. Otherwise it
        gets a late alarm if it is old or newer readings show that it is over, and a live one if it may still
        be going on. Imported history, and exceedances shorter than the limit's `raise_after`, get none.
        """
        for episode, _ in results.episodes(connection, evaluation.id, start_ms, end_ms):
            stage = evaluation.stage_at(episode.at_ms)
            limit = stage.limit if stage else evaluation.limit
            key, error_ms = evaluation.alarm_key, evaluation.clock_error_ms
            first_ms, last_ms = evaluation.window_start(episode.at_ms), episode.last_at_ms
            alarms = covering(connection, key, first_ms, last_ms)
            # A wrong clock's live alarms are placed on the true time.
            if error_ms is not None and (
                alarms
                or covering(connection, key, first_ms + error_ms, last_ms + error_ms)
                or (error_ms <= 0 and key in self._alarm_manager.standing)
            ):
                continue  # the fallback has told of these readings as they came
            told = max((alarm.told_value or 0 for alarm in alarms), key=limit.badness, default=0)
            if alarms and (
                not policy.is_much_worse(alarms[0], episode.peak, told)
                or alarms[0].worst(episode.peak, alarms[0].peak) == alarms[0].peak
            ):
                self._alarm_manager.widen(
                    alarms[0], episode.start_ms, episode.at_ms, episode.last_at_ms, episode.peak
                )
                continue
            too_short = (
                episode.last_at_ms - episode.at_ms < limit.raise_after_ms and not limit.judged_at_close
            )
            if too_short or evaluation.is_suppressed(connection, evaluation.window_start(episode.last_at_ms)):
                continue
            draft = draft_for(Kind.LIMIT, evaluation.channel.station, limit, episode.start_ms, episode.at_ms)
            facts: dict[str, Any] = dict.fromkeys(("value", "told_value", "peak"), episode.peak)
            facts |= {"time_ms": episode.peak_start_ms, "window_valid": episode.valid_windows > 0}
            # It answers for this episode alone until a live reading is over the limit too.
            facts["to_ms"] = episode.last_at_ms
            draft = policy.graded(self._site, replace(draft, **facts))
            # Readings stamped ahead of their arrival cannot show that it is over.
            newest = evaluation.channel.last_usable
            trusted = newest is not None and newest.time_ms <= evaluation.channel.usable_arrived_ms
            over = (
                trusted and evaluation.tracker is not None and evaluation.tracker.condition is Condition.CLEAR
            )
            old = episode.end_ms < self.live_from_ms(evaluation.channel, now_ms)
            if over and (known := self._known_episode(connection, draft, now_ms)):
                self._alarm_manager.widen(known, draft.since_ms, draft.from_ms, last_ms, episode.peak)
            elif over or old or not evaluation.in_force or draft.key in self._alarm_manager.standing:
                self.high_readings.check_recurring(connection, draft, now_ms)
                self._alarm_manager.apply(draft, Event.FOUND_LATE, now_ms, late=True)
            else:
                self._alarm_manager.apply(draft, Event.RAISED, now_ms)

    def _known_episode(self, connection: Connection, late: Alarm, now_ms: int) -> Alarm | None:
        """The cleared alarm that this exceedance would have reopened, telling nobody, had it come in time."""
        if policy.is_urgent(late) or self.high_readings.is_contradicted(late.key, now_ms):
            return None
        known = self._alarm_manager.would_reopen(connection, late, now_ms)
        return known if known and known.from_ms <= late.from_ms else None

    def withdraw_unfounded(
        self, connection: Connection, evaluation: LimitEvaluation, start_ms: int, now_ms: int
    ) -> None:
        """Take back the alarms since `start_ms` whose readings are invalidated and no longer exceed."""
        channel, error_ms = evaluation.channel, evaluation.clock_error_ms or 0
        for alarm in covering(connection, evaluation.alarm_key, start_ms, END_OF_TIME_MS):
            last_ms = alarm.to_ms or END_OF_TIME_MS - DAY_MS
            span_ms = alarm.since_ms - max(error_ms, 0), last_ms + evaluation.grid.step_ms
            if not can_be_corrected(alarm, now_ms) or not has_marked(connection, channel, *span_ms):
                continue
            if alarm.estimated:  # it has no stored exceedance, so any high reading that is left upholds it
                count, low, _, high = usable_range(connection, channel, *span_ms)
                founded = bool(count) and any(map(evaluation.limit.breaches, (low, high)))
            else:
                founded = bool(results.episodes(connection, evaluation.id, alarm.from_ms, last_ms + 1))
            if not founded:
                self.withdraw_invalid(alarm, now_ms)
        warning = self._alarm_manager.standing.get(evaluation.warning_key)
        off_course = evaluation.tracker and not evaluation.tracker.on_course
        if (
            warning
            and off_course
            and has_marked(connection, evaluation.channel, warning.since_ms, END_OF_TIME_MS)
        ):
            self.withdraw_invalid(warning, now_ms)

    def withdraw_invalid(self, alarm: Alarm, now_ms: int) -> None:
        ending: dict[str, Any] = {"withdrawn_for": "invalid_data", "to_ms": alarm.to_ms or now_ms}
        self._alarm_manager.apply(
            alarm, Event.WITHDRAWN, now_ms, note="its readings were invalidated", **ending
        )

    def judge_range(self, reading: Reading, now_ms: int) -> None:
        """A saturated sensor alarms by itself, since the true value may be over any limit."""
        key = (Kind.OVER_RANGE, reading.station, reading.quantity)
        if reading.flags & Flag.OVER_RANGE:
            self.high_readings.live(Kind.OVER_RANGE, reading, now_ms)
        elif key in self._alarm_manager.standing:
            self.high_readings.calm(key, reading, now_ms)

    def judge_silence(
        self,
        station: Station,
        channels: Iterable[Channel],
        now_ms: int,
        *,
        misstamped: Collection[str] = (),
        rejected: Collection[str] = (),
    ) -> None:
        self._silence.judge(station, channels, now_ms, misstamped=misstamped, rejected=rejected)

    def withdraw_orphans(self, now_ms: int) -> None:
        """End, with no all-clear, the alarms whose station, limit or audience has left the site file."""
        for alarm in list(self._alarm_manager.standing.values()):
            station = self._site.stations.get(alarm.station)
            if alarm.station and (
                station is None
                or (alarm.kind in (Kind.LIMIT, Kind.WARNING) and alarm.subject not in station.limits)
                or (alarm.kind is Kind.LIMIT and alarm.quantity not in self._limited(alarm))
                or (alarm.kind is Kind.STALE and not station.alarms_on_silence)
            ):
                note = "no longer in the site file"
            elif alarm.public and not policy.is_for_subscribers(self._site, alarm):
                note = "the station is no longer public"  # if it goes on, it is raised again for staff
            else:
                if (graded := policy.graded(self._site, alarm)) != alarm:
                    self._alarm_manager.amend(graded)
                continue
            self._alarm_manager.apply(
                alarm, Event.WITHDRAWN, now_ms, note=note, to_ms=now_ms, withdrawn_for="settings"
            )

    def _limited(self, alarm: Alarm) -> list[str]:
        return [one.quantity.id for one in self._site.limits_at(alarm.station) if one.id == alarm.subject]


def can_be_corrected(alarm: Alarm, now_ms: int) -> bool:
    return alarm.state is not State.CLOSED and now_ms - (alarm.ended_ms or now_ms) <= _CORRECTED_FOR_MS


def draft_for(kind: Kind, station: str, limit: Limit, since_ms: int, at_ms: int) -> Alarm:
    return Alarm(
        kind=kind,
        station=station,
        subject=limit.id,
        level="warning" if kind is Kind.WARNING else limit.level,
        quantity=limit.quantity.id,
        unit=limit.quantity.unit,
        threshold=limit.threshold,
        averaging=limit.form,
        minimum=limit.minimum,
        since_ms=since_ms,
        time_ms=at_ms,
        from_ms=at_ms,
    )


def _facts(window: Window, reading: Reading) -> dict[str, Any]:
    return {
        "value": window.value,
        "window_valid": window.valid,
        "time_ms": reading.time_ms,
        **position_of(reading),
    }


def _terms(evaluation: LimitEvaluation) -> tuple[float, str]:
    return evaluation.limit.threshold, evaluation.limit.form
