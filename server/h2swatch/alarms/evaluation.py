"""One limit on one channel: keeps its stored averages and exceedances in step with the readings."""

from collections.abc import Callable, Sequence
from sqlite3 import Connection
from typing import NamedTuple

from h2swatch.config.dated import BEGINNING_MS, Dated
from h2swatch.store import channels, marks, pending, pruned, results
from h2swatch.store.channels import Channel
from h2swatch.store.results import PART_MS
from h2swatch_core.episodes import EpisodeBuilder
from h2swatch_core.grids import plan
from h2swatch_core.limits import Limit
from h2swatch_core.pace import HoldingTracker
from h2swatch_core.readings import Flag
from h2swatch_core.times import END_OF_TIME_MS, HOUR_MS, MINUTE_MS
from h2swatch_core.tracker import Condition, Tracker
from h2swatch_core.windows import SCALE, Window

from .alarm import Kind
from .stages import Stage, by_minutes, feed, terms_of

# Told of each (evaluation, start, end) whose averages were written, inside the transaction.
AveragesListener = Callable[[Connection, "LimitEvaluation", int, int], None]

_AHEAD_MS = HOUR_MS  # more than a stored reading's stamp can lead the clock
_SLICE_ROWS = 1500  # worked out at one go, to keep the writer free for live readings


class Timeline(NamedTuple):
    """What a limit's stored results follow from, besides the readings."""

    stages: Sequence[Stage]
    intervals: Sequence[Dated[int]]
    recalculated: Sequence[tuple[int, int]] = ()  # here, results outside every stage are removed


class LimitEvaluation:
    """One limit on one channel. In the database it is a row of `tracks`.

    Its live tracker is only a cache: `evaluate` can always build it again from the store. `limit` and
    `grid` are the present ones, and the past is judged by its `timeline`. A limit that has left the station
    has no live tracker, and is kept for late data.
    """

    def __init__(
        self,
        connection: Connection,
        channel: Channel,
        limit: Limit,
        offset_ms: int,
        listeners: Sequence[AveragesListener],
        timeline: Timeline | None = None,
    ) -> None:
        self.channel = channel
        self.limit = limit
        self.grid = grid = plan(limit, channel.interval_ms, offset_ms)
        self.timeline = timeline = timeline or Timeline(
            [Stage(BEGINNING_MS, END_OF_TIME_MS, limit, grid, channel.interval_ms)],
            [Dated(BEGINNING_MS, END_OF_TIME_MS, channel.interval_ms)],
        )
        self._present = next((stage for stage in timeline.stages if stage.end_ms == END_OF_TIME_MS), None)
        # A reading stamped before this falls under earlier settings, so the live tracker cannot take it.
        self.changed_ms = max((0, *(one.end_ms for one in timeline.stages if one is not self._present)))
        if self._present:
            self.changed_ms = max(self._present.start_ms, timeline.intervals[-1].start_ms)
        self.tracker: Tracker | None = None
        # Stands in while the device is too slow, or its clock too wrong, for the tracker to see the present.
        self.fallback: HoldingTracker | None = None
        self.clock_error_ms: int | None = None  # added to stamps, where the fallback is for a wrong clock
        self.live_ms = self.fallback_ms = 0  # when each of the two last took a reading as it arrived
        self.high_ms = 0  # the true time of the fallback's last reading over the limit
        self.alarm_key = (Kind.LIMIT, channel.station, limit.id)
        self.warning_key = (Kind.WARNING, channel.station, limit.id)
        self._listeners = listeners
        self._memory_ms = Tracker.memory_ms(limit, grid)
        # How long after its stamp a reading bears on the results.
        self._reach_ms = max(
            one.period_ms + one.max_gap_ms for one in (grid, *(stage.grid for stage in timeline.stages))
        ) + (max(one.value for one in timeline.intervals) if len(timeline.intervals) > 1 else 0)
        self._episodes = EpisodeBuilder(grid.max_gap_ms, PART_MS, minimum=limit.minimum)
        self._unsettled_from_ms: int | None = None  # stored parts from here on may still change
        self._closed_to_ms = 0
        self.id = self._register(connection)

    def _register(self, connection: Connection) -> int:
        key = (self.channel.id, self.limit.id)
        connection.execute("INSERT OR IGNORE INTO tracks (channel, limit_id, in_use) VALUES (?, ?, 0)", key)
        self.id, in_use = connection.execute(
            "SELECT id, in_use FROM tracks WHERE channel = ? AND limit_id = ?", key
        ).fetchone()
        if not in_use:
            connection.execute("UPDATE tracks SET in_use = 1 WHERE id = ?", (self.id,))
            first_ms = channels.first_ms(connection, self.channel)
            if first_ms is not None and self.channel.last:  # a new limit may reach back over stored history
                self.note_change(connection, first_ms, self.channel.last.time_ms, suppress_alarms=True)
        return int(self.id)

    def take_over(self, old: "LimitEvaluation") -> None:
        """Carry on from the same limit under earlier settings. The store gives the live tracker."""
        self.clock_error_ms, self.live_ms, self.fallback_ms = old.clock_error_ms, old.live_ms, old.fallback_ms
        if old.grid == self.grid and _alarm_terms(old.limit) == _alarm_terms(self.limit):
            # The fallback may hold readings that are not stored.
            self.fallback, self.high_ms = old.fallback, old.high_ms

    @property
    def in_force(self) -> bool:
        return self._present is not None

    def stage_at(self, time_ms: int) -> Stage | None:
        return next(
            (one for one in reversed(self.timeline.stages) if one.start_ms <= time_ms < one.end_ms), None
        )

    def window_start(self, time_ms: int) -> int:
        """No window that holds a reading at `time_ms` is placed before this."""
        stage = self.stage_at(time_ms)
        return stage.grid.floor(time_ms) if stage else time_ms

    def note_change(
        self,
        connection: Connection,
        first_ms: int,
        last_ms: int,
        *,
        suppress_alarms: bool = False,
        settle_from_ms: int | None = None,
    ) -> None:
        """Readings from `first_ms` to `last_ms` came out of order: list the windows that they touch as
        pending.
        """
        start_ms, end_ms = self.window_start(first_ms), last_ms + self._reach_ms + 1
        pending.add(
            connection, self.id, start_ms, end_ms, quiet=suppress_alarms, settle_from_ms=settle_from_ms
        )
        if suppress_alarms:
            self._suppress(connection, start_ms, last_ms)

    def _suppress(self, connection: Connection, start_ms: int, last_ms: int) -> None:
        query = "INSERT INTO quiet_spans (track, start_ms, end_ms) VALUES (?, ?, ?)"
        connection.execute(query, (self.id, start_ms, last_ms))

    def resume(self, connection: Connection) -> None:
        """List the newest windows, which brings back the live tracker and closes a block that has ended."""
        if newest := self.channel.last_usable:
            first_ms = newest.time_ms
            if self.timeline.stages and first_ms < self.changed_ms + _AHEAD_MS:
                last = self.timeline.stages[-1]
                first_ms = min(first_ms, (last.start_ms if self.in_force else last.end_ms) - 1)
            first_ms = max(first_ms, newest.time_ms - _AHEAD_MS - self._reach_ms)
            pending.add(connection, self.id, self.window_start(first_ms), END_OF_TIME_MS)

    def recalculate(self, connection: Connection, start_ms: int, end_ms: int) -> None:
        """The settings for [start, end) have been replaced: list its windows as pending."""
        first_ms, newest = channels.first_ms(connection, self.channel), self.channel.last_usable
        if first_ms is None or newest is None:
            return
        from_ms = self.window_start(max(first_ms, self.window_start(start_ms - 1)))
        to_ms = min(end_ms, newest.time_ms) + self._reach_ms + 1
        if from_ms < to_ms:
            pending.add(connection, self.id, from_ms, to_ms, quiet=pending.RECALCULATING)
        if from_ms <= newest.time_ms < to_ms:  # a server looks at the newest windows before it comes to those
            self._suppress(connection, self.window_start(newest.time_ms), newest.time_ms)

    def suppress_found(self, connection: Connection, start_ms: int, end_ms: int) -> None:
        """The exceedances in this span never get an alarm, unless late data are about to announce them."""
        for episode, _ in results.episodes(connection, self.id, start_ms, end_ms):
            if pending.start_of_span(connection, self.id, episode.last_at_ms) is None:
                self._suppress(connection, self.window_start(episode.at_ms), episode.last_at_ms)

    def is_suppressed(self, connection: Connection, at_ms: int) -> bool:
        """Whether the window placed at `at_ms` ends in history that raises no alarm, such as an import."""
        # A rolling window stays over its limit for up to a period after the readings that put it there,
        # but once live readings go on from the history, the alarm is theirs.
        query = "SELECT 1 FROM quiet_spans WHERE track = ? AND ? BETWEEN start_ms AND end_ms"
        return connection.execute(query, (self.id, at_ms)).fetchone() is not None

    def is_corrected(self, connection: Connection, window: Window) -> bool:
        """Whether an import, its undoing or a recalculation has touched the window."""
        query = """
            SELECT 1 FROM quiet_spans WHERE track = ?1 AND start_ms < ?4 AND end_ms >= ?3
            UNION ALL SELECT 1 FROM import_channels WHERE channel = ?2 AND start_ms < ?4 AND end_ms > ?3
        """
        row = self.id, self.channel.id, window.start_ms, window.end_ms
        return connection.execute(query, row).fetchone() is not None

    def last_suppressed_ms(self, connection: Connection) -> int:
        query = "SELECT coalesce(max(end_ms), 0) FROM quiet_spans WHERE track = ?"
        return int(connection.execute(query, (self.id,)).fetchone()[0])

    @property
    def deciding(self) -> Tracker | None:
        """The one whose condition the alarm follows."""
        tracker, fallback = self.tracker, self.fallback
        if tracker is None or fallback is None:
            return fallback or tracker
        if self.clock_error_ms is None:
            return tracker if tracker.condition is Condition.OVER else fallback
        # Two devices may feed one each. Either can raise the alarm, and it takes both to clear it.
        both_fed = abs(self.fallback_ms - self.live_ms) <= fallback.hold_ms
        tracker_decides = tracker.condition is Condition.OVER or fallback.condition is Condition.CLEAR
        return tracker if both_fed and tracker_decides else fallback

    def add_live(
        self, connection: Connection, time_ms: int, value: float, over_range: bool, now_ms: int
    ) -> bool:
        """Take a recent reading that is in order. True if it may call for an alarm or a warning."""
        self.live_ms, fallback = now_ms, self.fallback
        notable = self.live(connection, time_ms).add(time_ms, value, over_range=over_range)
        if self.clock_error_ms is not None and not (
            fallback and abs(now_ms - self.fallback_ms) <= fallback.hold_ms
        ):
            self.clock_error_ms = None  # only such readings come now, so the fallback takes them too
        if fallback and self.clock_error_ms is None:
            fallback.add(time_ms, value, over_range=over_range)
            return True
        return notable

    def misses_readings(self, now_ms: int) -> bool:
        """Whether the tracker's window still lacks readings that only the fallback was given."""
        return abs(now_ms - self.fallback_ms) <= self._memory_ms

    def held(
        self,
        connection: Connection,
        hold_ms: int,
        end_ms: int,
        error_ms: int = 0,
        in_force: Sequence[marks.Mark] = (),
    ) -> HoldingTracker:
        """A tracker of held values, given the readings stamped before `end_ms`, moved by `error_ms`.

        Those that move into a flagged period `in_force` are left out.
        """
        channel = self.channel
        tracker = HoldingTracker(self.limit, channel.interval_ms, self.grid.offset_ms, hold_ms)
        start_ms = end_ms - Tracker.memory_ms(self.limit, tracker.grid) - hold_ms
        near = [mark for mark in in_force if mark.end_ms > start_ms + error_ms]
        if tracker.grid.slot_ms >= MINUTE_MS and channel.has_minutes and not near:
            split_ms = max(start_ms, min(channel.summarised_to_ms, channels.floor_minute(end_ms)))
            for time_ms, total, slots in channels.minute_sums(connection, channel, start_ms, split_ms):
                tracker.add(time_ms + error_ms, total / slots / SCALE)
            start_ms = split_ms
        for time_ms, value, flags in channels.usable_values(connection, channel, start_ms, end_ms):
            if not marks.flags_at(near, channel.quantity, time_ms + error_ms):
                tracker.add(time_ms + error_ms, value, over_range=bool(flags & Flag.OVER_RANGE))
        return tracker

    def live(self, connection: Connection, time_ms: int) -> Tracker:
        """The tracker, ready for a reading at `time_ms` that is newer than the channel's last usable one."""
        newest = self.channel.last_usable
        if newest and newest.time_ms < self.changed_ms:  # this reading closes the windows before the change
            self.evaluate(connection, self._floor(newest.time_ms), END_OF_TIME_MS, read_to_ms=self.changed_ms)
        elif self.tracker is None or time_ms < self._closed_to_ms:
            self.evaluate(connection, self._floor(newest.time_ms if newest else time_ms), END_OF_TIME_MS)
        assert self.tracker is not None
        return self.tracker

    def close_block(self, now_ms: int) -> bool:
        """Close the open block if its last reading is overdue. True if there was one to close."""
        if not self.limit.judged_at_close or self.tracker is None:
            return False
        window, due_ms = self.tracker.current, now_ms - self.channel.interval_ms - MINUTE_MS
        if window is None or window.end_ms > due_ms:
            return False
        self.tracker.advance(window.end_ms)
        self._closed_to_ms = window.end_ms
        return True

    def save(self, connection: Connection) -> None:
        """Store what the live tracker has found since the last call."""
        if self.tracker is None or (stage := self._present) is None:
            return
        episodes, closed, current = (
            self._episodes,
            self.tracker.take_closed(),
            stage.placed(self.tracker.current),
        )
        if closed and closed[0].at_ms < stage.start_ms:
            closed = _own(stage, closed, episodes)
        for window in closed:
            episodes.add(window)
        if closed and self.limit.window != "instant" and (kept := _worth_keeping(stage, closed)):
            results.add_averages(connection, self.id, kept, self.limit.threshold)
            for listener in self._listeners:
                listener(connection, self, kept[0].at_ms, kept[-1].at_ms + 1)
        if self._unsettled_from_ms is not None:
            results.remove_parts(connection, self.id, self._unsettled_from_ms, END_OF_TIME_MS)
            self._unsettled_from_ms = None
        if episodes.parts or (current and current.exceeds):
            parts = episodes.with_open(current)
            results.add_parts(connection, self.id, parts, self.limit.threshold, self.grid.max_gap_ms)
            newest = current or closed[-1] if current or closed else parts[-1]
            open_from_ms = newest.at_ms - newest.at_ms % PART_MS
            episodes.parts = [part for part in episodes.parts if part.at_ms >= open_from_ms]
            self._unsettled_from_ms = max(open_from_ms, stage.start_ms)

    def next_slice(self, job: pending.Job) -> tuple[int, int]:
        """The newest stretch of a job that is small enough to work out at one go."""
        newest_ms = self.channel.last_usable.time_ms if self.channel.last_usable else job.start_ms
        end_ms = job.end_ms + -job.end_ms % PART_MS
        top_ms = min(end_ms, newest_ms)
        start_ms = top_ms - _SLICE_ROWS * MINUTE_MS
        if stage := self.stage_at(top_ms - 1):
            row_ms = MINUTE_MS if by_minutes(stage, self.channel) else stage.grid.slot_ms
            length_ms = max(Tracker.memory_ms(stage.limit, stage.grid), _SLICE_ROWS * row_ms)
            start_ms = max(stage.start_ms, top_ms - length_ms)
        start_ms = max(job.start_ms, start_ms)
        if end_ms > self._floor(newest_ms):
            return self._floor(min(start_ms, newest_ms)), END_OF_TIME_MS
        return self._floor(start_ms), end_ms

    def evaluate(self, connection: Connection, start_ms: int, end_ms: int, *, read_to_ms: int = 0) -> None:
        """Compute the windows placed in [start, end) from the stored readings, and replace their stored
        results.

        A new tracker is fed from one memory span before `start_ms`, so that it arrives there in the state
        that a live one would have had. Windows before `start_ms` are thrown away. Both ends must lie on
        the boundaries of stored exceedance parts, so that no part is half replaced. Where retention has
        removed readings, the stored results stand.

        An `end_ms` of END_OF_TIME_MS means up to the newest reading, or to `read_to_ms` if that is later. The
        new tracker then becomes the live one.
        """
        newest = self.channel.last_usable
        read_to_ms = max(read_to_ms, newest.time_ms + 1 if newest else 0)
        for span in self.timeline.recalculated:
            self._remove(connection, max(start_ms, span[0]), min(end_ms, span[1]))
        for stage in self.timeline.stages:
            span = max(start_ms, stage.start_ms), min(end_ms, stage.end_ms)
            if span[0] < span[1]:
                self._evaluate_stage(connection, stage, *span, read_to_ms)

    def _evaluate_stage(
        self, connection: Connection, stage: Stage, start_ms: int, end_ms: int, known_to_ms: int
    ) -> None:
        grid, is_head = stage.grid, end_ms == END_OF_TIME_MS
        read_from_ms = grid.floor(start_ms - Tracker.memory_ms(stage.limit, grid))
        read_to_ms = max(known_to_ms, self.changed_ms) if is_head else min(grid.end(end_ms - 1), stage.end_ms)
        closes_ms = read_to_ms
        if not stage.limit.judged_at_close and read_to_ms >= known_to_ms:  # only a later reading moves it on
            read_to_ms, closes_ms = known_to_ms, known_to_ms - 1
        tracker = feed(connection, self.channel, self.timeline.intervals, stage, (read_from_ms, read_to_ms))
        if not is_head:
            tracker.advance(closes_ms)
        episodes = EpisodeBuilder(grid.max_gap_ms, PART_MS, minimum=stage.limit.minimum)
        closed = _own(stage, [window for window in tracker.take_closed() if window.at_ms < end_ms], episodes)
        for window in closed:
            episodes.add(window)

        parts, kept = episodes.with_open(stage.placed(tracker.current)), _worth_keeping(stage, closed)
        threshold = stage.limit.threshold
        for from_ms, to_ms in self._remove(connection, start_ms, end_ms):
            own = [part for part in parts if from_ms <= part.at_ms < to_ms]
            results.add_parts(connection, self.id, own, threshold, grid.max_gap_ms)
            results.add_averages(
                connection, self.id, (w for w in kept if from_ms <= w.at_ms < to_ms), threshold
            )
        if is_head:
            newest = self.channel.last_usable
            open_from_ms = max(self._floor(newest.time_ms) if newest else start_ms, stage.start_ms)
            episodes.parts = [part for part in episodes.parts if part.at_ms >= open_from_ms]
            self.tracker, self._episodes, self._closed_to_ms = tracker, episodes, 0
            self._unsettled_from_ms = open_from_ms if newest else None

    def _remove(self, connection: Connection, start_ms: int, end_ms: int) -> list[tuple[int, int]]:
        """Remove the results in [start, end) that can be computed again, and return where those lie."""
        spans = self._unpruned(connection, start_ms, end_ms) if start_ms < end_ms else []
        has_averages = any(one.limit.window != "instant" for one in self.timeline.stages)
        for span in spans:
            results.remove_parts(connection, self.id, *span)
            if has_averages or self.timeline.recalculated:
                results.remove_averages(connection, self.id, *span)
                for listener in self._listeners:
                    listener(connection, self, *span)
        return spans

    def _unpruned(self, connection: Connection, start_ms: int, end_ms: int) -> list[tuple[int, int]]:
        """[start, end) less the windows that lost readings to retention: their stored results stand."""
        spans = []
        for from_ms, to_ms in pruned.spans(connection, self.channel.id):
            stages = [one for one in self.timeline.stages if one.start_ms < to_ms + one.grid.period_ms]
            clear_ms = to_ms + max((one.grid.period_ms for one in stages if one.end_ms > to_ms), default=0)
            spans.append((start_ms, min(end_ms, self._floor(from_ms))))
            start_ms = max(start_ms, clear_ms + -clear_ms % PART_MS)
        return [span for span in (*spans, (start_ms, end_ms)) if span[0] < span[1]]

    def _floor(self, time_ms: int) -> int:
        """The start of the part that holds the window of `time_ms`."""
        return self.window_start(time_ms) // PART_MS * PART_MS


def _alarm_terms(limit: Limit) -> object:
    return terms_of(limit), limit.clear_level, limit.raise_after_ms, limit.clear_after_ms


def _own(stage: Stage, windows: list[Window], episodes: EpisodeBuilder) -> list[Window]:
    """The stage's windows among these. The earlier ones only show `episodes` whether one is under way."""
    own = []
    for window in windows:
        if placed := stage.placed(window):
            own.append(placed)
        elif stage.continues:
            episodes.add(window)
            episodes.parts.clear()
    return own


def _worth_keeping(stage: Stage, windows: list[Window]) -> list[Window]:
    if stage.limit.window == "rolling":
        return [window for window in windows if window.end_ms % MINUTE_MS == 0]
    return windows if stage.limit.window == "block" else []
