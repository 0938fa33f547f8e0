"""Stores readings and runs the limits over them.

Averages and exceedances must depend only on which readings are stored, and not on the order in which they
came, on duplicates or on restarts. An alarm must also be raised in the transaction that stores its
reading. So there are two paths, which share one `Tracker` class and give the same results:

- A reading that is recent, and newer than its channel's last usable one, goes straight to each limit's
  live tracker, and any alarm is raised at once.
- Any other reading (late, out of order, imported, flagged or revised) only adds the span of windows that
  it touches to the `pending` table. Between messages, `work` computes those spans again from the store,
  the newest first and a slice at a time.

A live tracker is therefore only a cache. Whatever could make it differ from the store drops it, and the
next reading or job builds it again. `pending` rows commit with the readings that caused them, so a crash
loses no work. The database's write lock also guards all that is held in memory here.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from sqlite3 import Connection

from msgspec.structs import replace

from h2swatch.config import versions
from h2swatch.config.history import SettingsHistory
from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch.store import channels, intervals, marks, pending, staging
from h2swatch.store.channels import Channel
from h2swatch.store.corrections import send_again
from h2swatch.store.database import Database
from h2swatch.store.server_lock import server_is_running
from h2swatch_core.clocks import CLOCK_SLACK_MS
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import END_OF_TIME_MS, HOUR_MS, MINUTE_MS, iso
from h2swatch_core.wire import Status

from .arrivals import NOTABLE, Arrivals
from .diagnostics import Refusal
from .evaluation import AveragesListener, LimitEvaluation
from .manager import AlarmManager
from .registry import ChannelRegistry, ChannelState
from .rules import Rules
from .safeguards import Safeguards

_PATIENT_MS = 10_000  # a station that is stale sooner must not have its readings kept waiting


@dataclass(frozen=True)
class Stored:
    """What became of a call to `accept`."""

    new: int
    conflicts: list[Reading]  # each differs from the value already stored for its time, which stands


class LimitEngine:
    """Without an `alarm_manager` it only adds history, beside any running server, and notifies nobody."""

    def __init__(
        self, site: Site, database: Database, alarm_manager: AlarmManager | None, now_ms: int
    ) -> None:
        # Inside the transaction: the new readings, with the id of each one's channel.
        self.transaction_hooks: list[Callable[[Connection, Sequence[int], Sequence[Reading]], None]] = []
        # Inside the transaction: a channel whose stored readings in [start, end) were marked or revised.
        self.correction_hooks: list[Callable[[Connection, Channel, int, int], None]] = []
        self.averages_hooks: list[AveragesListener] = []
        # After the commit: the new readings that are each channel's newest. They must not block.
        self.commit_hooks: list[Callable[[list[Reading]], None]] = []
        self._site = site
        self._database = database
        self._alarm_manager = alarm_manager
        self._rules = Rules(site, alarm_manager, now_ms) if alarm_manager else None
        self._registry = ChannelRegistry(
            site, database, self.averages_hooks, now_ms, live=alarm_manager is not None
        )
        self._safeguards: Safeguards | None = None
        if alarm_manager and self._rules:
            self._safeguards = Safeguards(site, alarm_manager, self._rules, self._registry, now_ms)
        self._arrivals = Arrivals(self._registry, alarm_manager, self._rules, self._safeguards)
        # Beside a running server, the settings in force are that server's.
        if alarm_manager or not server_is_running(site.data_dir):
            with database.write() as connection:
                versions.record(connection, site, now_ms)

    def reconfigure(self, site: Site, now_ms: int) -> None:
        """Judge by these settings from now on. Alarms, timers and all that the change leaves alone go on."""
        with self._database.write() as connection:
            self._database.after_rollback(partial(self._use, self._site, now_ms))
            versions.record(connection, site, now_ms)
            self._use(site, now_ms)
            self._registry.refresh(connection)
            if self._safeguards:
                self._end_what_left(now_ms)

    def _use(self, site: Site, now_ms: int) -> None:
        self._site = site
        for part in (self._registry, self._rules, self._safeguards):
            if part:
                part.reconfigure(site, now_ms)

    @property
    def site(self) -> Site:
        return self._site

    @property
    def alarm_changes(self) -> int:
        """A count that grows with each change to an alarm, even before its commit."""
        return self._alarm_manager.changes if self._alarm_manager else 0

    def settings_history(self) -> SettingsHistory:
        """The same object until the stored settings change."""
        with self._database.write() as connection:
            self._registry.refresh(connection)
            return self._registry.history

    def channels_at(self, station: str) -> list[ChannelState]:
        """A station's channels, for a look from any thread."""
        return list(self._registry.stations.get(station, {}).values())

    def accept(
        self,
        readings: Sequence[Reading],
        now_ms: int,
        *,
        suppress_alarms: bool = False,
        backlog_to_ms: Mapping[tuple[str, str], int] | None = None,
    ) -> Stored:
        """Store checked readings of this site's stations, given in any order.

        With `suppress_alarms`, as for an import, their exceedances are recorded and raise no alarm.
        `backlog_to_ms` gives, by station and quantity, the last stamp known to have waited in a spool.
        """
        suppress_alarms = suppress_alarms or self._rules is None
        readings = sorted(readings, key=attrgetter("time_ms"))
        with self._database.write() as connection:
            self._registry.refresh(connection)
            stations = self._registry.stations
            # A station that has just been removed may still have readings on their way.
            some_left = not suppress_alarms and len(stations) > len(self._site.stations)
            if some_left and (gone := [r for r in readings if r.station not in self._site.stations]):
                self.accept(gone, now_ms, suppress_alarms=True)
                readings = [r for r in readings if r.station in self._site.stations]
            states = [
                stations[r.station].get(r.quantity) or self._registry.open(connection, r.station, r.quantity)
                for r in readings
            ]
            readings = [
                r if h.screen.clear_from < (r.value or 0) < h.screen.clear_to else h.screen.flagged(r)
                for h, r in zip(states, readings, strict=True)
            ]
            if self._rules:
                new, conflicts = channels.insert_live(connection, [one.channel for one in states], readings)
            else:
                new, conflicts = channels.insert(connection, [one.channel.id for one in states], readings)
            if len(new) < len(readings):
                states, readings = [states[i] for i in new], [readings[i] for i in new]
            if self._registry.marks:
                readings = [self._marked(connection, *pair) for pair in zip(states, readings, strict=True)]
            for hook in self.transaction_hooks:
                hook(connection, [state.channel.id for state in states], readings)
            for (station, quantity), time_ms in (backlog_to_ms or {}).items():
                if state := stations.get(station, {}).get(quantity):
                    state.clock.backlog_ms = time_ms
            newest = self._arrivals.follow(connection, states, readings, now_ms, suppress_alarms)
            if conflicts and not suppress_alarms:
                self.refused([_conflict(one) for one in conflicts if not one.flags & Flag.COMPUTED], now_ms)
            if self._alarm_manager is None:
                for channel in {state.channel for state in states}:
                    self._registry.changed(connection, channel)
            if newest and not suppress_alarms:
                for listener in self.commit_hooks:
                    self._database.after_commit(partial(listener, newest))
        return Stored(len(readings), conflicts)

    def can_wait(self, readings: Sequence[Reading], now_ms: int) -> bool:
        """Whether these are of the present and sure to change no alarm, even after others that could wait."""
        for reading in readings:
            station = self._site.stations.get(reading.station)
            state = self._registry.stations.get(reading.station, {}).get(reading.quantity)
            time_ms, value = reading.time_ms, reading.value
            if not (
                station
                and state
                and value is not None
                and not reading.flags & NOTABLE
                and state.screen.clear_from < value < min(state.screen.clear_to, state.screen.high)
                and -CLOCK_SLACK_MS <= now_ms - time_ms <= MINUTE_MS + state.channel.interval_ms
                and not state.clock.error_ms
                and station.stale_after_ms(reading.quantity) >= _PATIENT_MS
                and self._arrivals.is_calm(state, time_ms, time_ms, value, now_ms)
            ):
                return False
        return True

    def refused(self, refusals: Sequence[Refusal], now_ms: int) -> None:
        """Tell staff of readings that could not be stored, and judge the gas in them all the same."""
        if self._safeguards and refusals:
            with self._database.write() as connection:
                self._registry.refresh(connection)
                refusals = [one for one in refusals if not one.station or one.station in self._site.stations]
                self._safeguards.refused(connection, refusals, now_ms)

    def agent_reported(self, status: Status, now_ms: int) -> None:
        if self._safeguards:
            self._safeguards.diagnostics.instruments_reported(status, now_ms)

    def revise(self, readings: Sequence[Reading], now_ms: int, *, suppress_alarms: bool = False) -> None:
        """Store readings flagged COMPUTED, replacing earlier ones for their times. Measured ones stand."""
        with self._database.write() as connection:
            self._registry.refresh(connection)
            changed: dict[ChannelState, list[int]] = defaultdict(list)
            for reading in sorted(readings, key=lambda reading: reading.time_ms):
                state = self._registry.stations[reading.station].get(reading.quantity)
                if state and channels.replace_computed(connection, state.channel, reading):
                    changed[state].append(reading.time_ms)
            for state, times_ms in changed.items():
                for first_ms, last_ms in channels.runs(times_ms, max(HOUR_MS, state.channel.interval_ms)):
                    self._corrected(
                        connection, state, first_ms, last_ms + 1, now_ms, suppress_alarms=suppress_alarms
                    )
            self.accept(readings, now_ms, suppress_alarms=suppress_alarms)

    def readings_changed(self, station: str, quantity: str, start_ms: int, end_ms: int, now_ms: int) -> None:
        """Call it in the transaction that adds, replaces or removes stored readings in [start, end).

        Their averages and exceedances are computed again, and raise no alarm.
        """
        with self._database.write() as connection:
            state = self._state(connection, station, quantity)
            channels.forget_summaries(connection, state.channel, start_ms, end_ms)
            self._corrected(connection, state, start_ms, end_ms, now_ms, suppress_alarms=True)
            if state.channel.has_minutes:
                self._registry.unsummarised[state.channel] = None
            self._registry.changed(connection, state.channel)

    def set_interval(
        self, station: str, quantity: str, start_ms: int, end_ms: int, interval_ms: int | None, now_ms: int
    ) -> None:
        """Judge the channel's readings in [start, end) as coming at this interval, or with None at the
        station's again. It raises no alarm, and reaches no further than now.
        """
        if start_ms >= (end_ms := min(end_ms, now_ms)):
            return
        with self._database.write() as connection:
            state = self._state(connection, station, quantity)
            before = state.every_evaluation
            intervals.assign(connection, state.channel.id, start_ms, end_ms, interval_ms)
            self._registry.reconfigure(self._site, now_ms)
            self._registry.refresh(connection)
            for evaluation in (*before, *state.every_evaluation):  # each knows where its own windows lie
                evaluation.note_change(connection, start_ms - 1, end_ms - 1, suppress_alarms=True)
            for hook in self.correction_hooks:
                hook(connection, state.channel, start_ms, end_ms)
            self._registry.changed(connection, state.channel)

    def recalculate(
        self, starts_ms: Mapping[str, int], end_ms: int, now_ms: int, author: str, reason: str = ""
    ) -> int:
        """Put the settings in force in place of those that these stations had, each from its start.

        `work` then computes their results again, and raises no alarm. Returns the recalculation's id.
        """
        with self._database.write() as connection:
            before = self.settings_history()
            id_ = versions.record_recalculation(connection, starts_ms, end_ms, now_ms, author, reason)
            self._registry.reconfigure(self._site, now_ms)
            self._registry.refresh(connection)
            for station, start_ms in starts_ms.items():
                for state in self.channels_at(station):
                    for evaluation in state.every_evaluation:
                        evaluation.recalculate(connection, start_ms, end_ms)
                    key = station, state.channel.quantity
                    first_ms = channels.first_ms(connection, state.channel)
                    if first_ms is not None and before.intervals(*key) != self._registry.history.intervals(
                        *key
                    ):
                        for hook in self.correction_hooks:
                            hook(connection, state.channel, max(start_ms, first_ms), end_ms)
        return id_

    def remove_computed(self, station: str, quantity: str, start_ms: int, end_ms: int, now_ms: int) -> None:
        """For the computed readings in [start, end) that the settings for their time no longer give."""
        with self._database.write() as connection:
            self._registry.refresh(connection)
            state = self._registry.stations[station].get(quantity)
            if state and channels.remove_computed(connection, state.channel, start_ms, end_ms):
                self.readings_changed(station, quantity, start_ms, end_ms, now_ms)

    def _state(self, connection: Connection, station: str, quantity: str) -> ChannelState:
        self._registry.refresh(connection)
        return self._registry.stations[station].get(quantity) or self._registry.open(
            connection, station, quantity
        )

    def _marked(self, connection: Connection, state: ChannelState, reading: Reading) -> Reading:
        """Add the flags of any flagged period that a new reading falls in."""
        in_force, time_ms = self._registry.marks.get(reading.station), reading.time_ms
        if in_force and (flags := marks.flags_at(in_force, reading.quantity, time_ms)):
            marks.apply(connection, state.channel, in_force, time_ms, time_ms + 1)
            return replace(reading, flags=reading.flags | flags)
        return reading

    def marks_changed(self) -> None:
        """Call it in the transaction that adds or withdraws a mark. `work` does the rest."""
        with self._database.write() as connection:
            self._registry.refresh(connection)
            self._registry.marks = marks.in_force(connection)

    def _reapply_mark(self, connection: Connection, step: marks.Mark, now_ms: int) -> None:
        """Bring the stored readings in one step of a flagged period in line with the periods now in force."""
        in_force = self._registry.marks.get(step.station, [])
        for quantity, state in self._registry.stations.get(step.station, {}).items():
            if step.quantity in (None, quantity):
                if marks.apply(connection, state.channel, in_force, step.start_ms, step.end_ms):
                    self._corrected(connection, state, step.start_ms, step.end_ms, now_ms)
                if self._safeguards:
                    self._safeguards.marked(connection, state, step, now_ms)

    def _corrected(
        self,
        connection: Connection,
        state: ChannelState,
        start_ms: int,
        end_ms: int,
        now_ms: int,
        *,
        suppress_alarms: bool = False,
    ) -> None:
        """Stored readings in [start, end) have changed."""
        channel, before = state.channel, state.channel.last_usable
        to_ms = min(channel.summarised_to_ms, channels.floor_minute(end_ms - 1) + MINUTE_MS)
        channels.summarise(connection, channel, channels.floor_minute(start_ms), to_ms)
        send_again(connection, channel.id, start_ms, end_ms)
        for hook in self.correction_hooks:
            hook(connection, channel, start_ms, end_ms)
        for evaluation in state.evaluations:
            evaluation.fallback = None  # it is made again from the store
        if before is None or end_ms > before.time_ms:
            self._arrivals.invalidate_trackers(connection, state, now_ms, suppress_alarms)
            channels.find_newest(connection, channel)
        for evaluation in state.every_evaluation:
            evaluation.note_change(connection, start_ms, end_ms - 1, suppress_alarms=suppress_alarms)

    def tick(self, now_ms: int) -> None:
        """What the passing of time alone brings: blocks end, stations go silent, shelves expire."""
        with self._database.write():
            self.check_stations(self._site.stations.values(), now_ms)
            self.check_site(now_ms)

    def check_stations(self, stations: Iterable[Station], now_ms: int) -> None:
        """These stations' part of `tick`."""
        assert self._safeguards
        with self._database.write() as connection:
            self._registry.refresh(connection)
            for station in stations:
                states = self.channels_at(station.id)
                for state in states:
                    for evaluation in state.evaluations:
                        self._close_block(connection, evaluation, now_ms)
                self._safeguards.check_station(connection, station, states, now_ms)

    def check_site(self, now_ms: int) -> None:
        """The rest of `tick`."""
        assert self._safeguards and self._alarm_manager
        with self._database.write() as connection:
            self._safeguards.diagnostics.check_arrivals("", [], now_ms)
            self._alarm_manager.unshelve_expired(now_ms)
            staging.sweep(connection)

    def _close_block(self, connection: Connection, evaluation: LimitEvaluation, now_ms: int) -> None:
        if evaluation.close_block(now_ms):
            evaluation.save(connection)
            self._judge_stored(connection, evaluation, now_ms)

    def _judge_stored(self, connection: Connection, evaluation: LimitEvaluation, now_ms: int) -> None:
        newest = evaluation.channel.last_usable
        if (
            self._rules
            and newest
            and evaluation.clock_error_ms is None
            and not evaluation.is_suppressed(connection, newest.time_ms)
        ):
            self._rules.judge(connection, evaluation, newest, now_ms, stored=True)

    def work(self, now_ms: int) -> bool:
        """Do one short piece of the work that can wait. False when there was none."""
        with self._database.write() as connection:
            self._registry.refresh(connection)
            if self._rules and (step := marks.take_step(connection)):
                self._reapply_mark(connection, step, now_ms)
            elif job := pending.next_job(connection, now_ms, quiet_only=self._rules is None):
                self._work_on(connection, job, now_ms)
            elif self._registry.unsummarised:
                channel = next(iter(self._registry.unsummarised))
                if channels.summarise_more(connection, channel):
                    del self._registry.unsummarised[channel]
                self._registry.changed(connection, channel)
            else:
                return False
        return True

    def _work_on(self, connection: Connection, job: pending.Job, now_ms: int) -> None:
        """Compute the newest slice of a pending span, and raise whatever alarms it shows."""
        state = self._registry.stations.get(job.station, {}).get(job.quantity)
        evaluation = (
            next((one for one in state.every_evaluation if one.id == job.track_id), None) if state else None
        )
        if evaluation is None:
            connection.execute("UPDATE tracks SET in_use = 0 WHERE id = ?", (job.track_id,))
            pending.done_from(connection, job, job.start_ms)
            return
        start_ms, end_ms = evaluation.next_slice(job)
        evaluation.evaluate(connection, start_ms, end_ms)
        pending.done_from(connection, job, start_ms)
        if job.quiet == pending.RECALCULATING:
            evaluation.suppress_found(connection, start_ms, end_ms)
        newest, rules = evaluation.channel.last_usable, self._rules
        if end_ms == END_OF_TIME_MS and evaluation.in_force:
            if rules and newest and newest.time_ms >= rules.live_from_ms(evaluation.channel, now_ms):
                self._judge_stored(connection, evaluation, now_ms)
            if evaluation.close_block(now_ms):
                evaluation.save(connection)
        if rules and not job.quiet and job.station in self._site.stations:
            rules.announce(
                connection, evaluation, max(start_ms, job.start_ms), min(end_ms, job.end_ms), now_ms
            )
            if job.station in self._registry.marks and not pending.has_jobs(connection, evaluation.id):
                rules.withdraw_unfounded(connection, evaluation, job.start_ms, now_ms)

    def start(self, now_ms: int) -> None:
        """Load what is stored, once every listener is in place."""
        with self._database.write() as connection:
            self._registry.refresh(connection)
            for channel in (state.channel for state in self._end_what_left(now_ms)):
                if channel.last and channel.last.time_ms > now_ms + CLOCK_SLACK_MS:
                    channel.last_arrived_ms = channel.usable_arrived_ms = 0  # nothing shows when it came

    def _end_what_left(self, now_ms: int) -> list[ChannelState]:
        """End the alarms that the settings no longer call for, and return the channels in service."""
        assert self._rules and self._safeguards
        self._rules.withdraw_orphans(now_ms)
        states = [state for station in self._site.stations for state in self.channels_at(station)]
        self._safeguards.diagnostics.check_settings(states, now_ms)
        return states


def _conflict(reading: Reading) -> Refusal:
    reason = f"another value was stored first for {iso(reading.time_ms)}"
    return Refusal(reading.station, reading.quantity, "conflict", reason, reading)
