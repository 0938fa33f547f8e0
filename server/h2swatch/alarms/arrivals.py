"""Sends each newly stored reading to the live trackers or to the pending spans. engine.py says why."""

from collections import defaultdict
from collections.abc import Iterable
from sqlite3 import Connection

from h2swatch.store import channels, pending
from h2swatch.store.channels import Channel
from h2swatch_core.readings import EXCLUDED, Flag, Reading
from h2swatch_core.times import END_OF_TIME_MS, HOUR_MS, MINUTE_MS
from h2swatch_core.windows import Run

from .manager import AlarmManager
from .registry import ChannelRegistry, ChannelState
from .rules import Rules
from .safeguards import Safeguards

_OVER_RANGE = int(Flag.OVER_RANGE)
NOTABLE = _OVER_RANGE | EXCLUDED  # a reading with one of these may alarm by itself
SHORTEST_RUN = 4  # fewer readings of a channel are quicker one by one
# Live channels are summarised several minutes at a time, since each time writes a page for each.
_SUMMARISE_EVERY_MS = 5 * MINUTE_MS


class Arrivals:
    """The limit engine calls it inside its own transactions. It has only a registry where none alarms."""

    def __init__(
        self,
        registry: ChannelRegistry,
        alarm_manager: AlarmManager | None,
        rules: Rules | None,
        safeguards: Safeguards | None,
    ) -> None:
        self._registry, self._alarm_manager = registry, alarm_manager
        self._rules, self._safeguards = rules, safeguards

    def follow(
        self,
        connection: Connection,
        states: list[ChannelState],
        readings: list[Reading],
        now_ms: int,
        suppress_alarms: bool,
    ) -> list[Reading]:
        """Send each newly stored reading down one of the two paths, and return each channel's newest.

        `readings` are in time order. Out-of-order ones are collected and listed as pending spans, and
        always before a later live reading of the same channel is judged: that lets a new alarm see that a
        backlog leads up to it.
        """
        rules, newest = self._rules, []
        standing = self._alarm_manager.standing if self._alarm_manager else {}
        live: dict[ChannelState, None] = {}
        out_of_order: dict[ChannelState, list[int]] = defaultdict(list)
        in_summaries: dict[Channel, list[int]] = defaultdict(list)
        safeguards = None if suppress_alarms else self._safeguards
        misstamped = safeguards.misstamped(states, readings, now_ms) if safeguards else {}
        summarise_after_ms = _SUMMARISE_EVERY_MS if safeguards else MINUTE_MS
        one_by_one: Iterable[tuple[ChannelState, Reading]] = zip(states, readings, strict=True)
        if safeguards and len(readings) >= SHORTEST_RUN * len(set(states)):
            runs: dict[ChannelState, list[Reading]] = defaultdict(list)
            for state, reading in zip(states, readings, strict=True):
                runs[state].append(reading)
            for state, run in runs.items():
                if state not in misstamped and self._take_calm_run(state, run, now_ms):
                    live[state] = None
                    newest += run
            one_by_one = [pair for pair in one_by_one if pair[0] not in live] if len(live) < len(runs) else ()
        for state, reading in one_by_one:
            channel, time_ms = state.channel, reading.time_ms
            if channel.last is None or time_ms > channel.last.time_ms:
                channel.last, channel.last_arrived_ms = reading, now_ms
                newest.append(reading)
            if time_ms < channel.summarised_to_ms:
                in_summaries[channel].append(time_ms)
            elif time_ms >= channel.summarised_to_ms + summarise_after_ms and channel.has_minutes:
                self._registry.unsummarised[channel] = None
            may_end_alarm = standing and (state.range_key in standing or state.suspect_key in standing)
            if safeguards and (reading.flags & NOTABLE or may_end_alarm) and state not in misstamped:
                safeguards.judge_alone(connection, state, reading, now_ms)
            if reading.value is None or reading.flags & EXCLUDED:
                continue
            before = channel.last_usable
            in_order = before is None or time_ms > before.time_ms
            over_range = bool(reading.flags & _OVER_RANGE)
            recent = (
                not suppress_alarms and rules is not None and time_ms >= rules.live_from_ms(channel, now_ms)
            )
            if rules and recent and in_order and time_ms >= state.changed_ms:
                if state in out_of_order:
                    self._note(connection, state, out_of_order.pop(state), now_ms, suppress_alarms)
                for evaluation in state.evaluations:
                    needs_judging = evaluation.add_live(
                        connection, time_ms, reading.value, over_range, now_ms
                    )
                    if (
                        needs_judging
                        or evaluation.alarm_key in standing
                        or evaluation.warning_key in standing
                    ):
                        rules.judge(connection, evaluation, reading, now_ms)
                live[state] = None
                if state.former and before:
                    self._close_former(connection, state, before.time_ms)
            else:
                out_of_order[state].append(time_ms)
                if in_order and (
                    len(out_of_order[state]) == 1 or (state.evaluations and state.evaluations[0].tracker)
                ):
                    self.invalidate_trackers(connection, state, now_ms, suppress_alarms)
            if in_order:
                channel.last_usable, channel.usable_arrived_ms = reading, now_ms

        for channel, times_ms in in_summaries.items():
            for first_ms, last_ms in channels.runs(times_ms, MINUTE_MS):
                start_ms, end_ms = channels.floor_minute(first_ms), channels.floor_minute(last_ms) + MINUTE_MS
                channels.summarise(connection, channel, start_ms, end_ms)
        for state in live:
            for evaluation in state.evaluations:
                evaluation.save(connection)
        for state, times_ms in out_of_order.items():
            self._note(connection, state, times_ms, now_ms, suppress_alarms)
        for state, error_ms in misstamped.items():
            assert safeguards
            own = [reading for one, reading in zip(states, readings, strict=True) if one is state]
            safeguards.judge_on_true_time(connection, state, own, error_ms, now_ms)
        return newest

    def is_calm(self, state: ChannelState, first_ms: int, last_ms: int, highest: float, now_ms: int) -> bool:
        """Whether unflagged readings of at most `highest` are live, in order, and sure to change no alarm."""
        channel, rules = state.channel, self._rules
        if not (rules and self._alarm_manager and channel.last and channel.last_usable) or state.former:
            return False
        if first_ms <= max(channel.last.time_ms, channel.last_usable.time_ms, channel.summarised_to_ms):
            return False
        if first_ms < rules.live_from_ms(channel, now_ms) or channel.last_usable.time_ms < state.changed_ms:
            return False
        standing = self._alarm_manager.standing
        if standing and (state.range_key in standing or state.suspect_key in standing):
            return False
        for evaluation in state.evaluations:
            if standing and (evaluation.alarm_key in standing or evaluation.warning_key in standing):
                return False
            tracker = evaluation.tracker  # with no open window, its block was closed for want of readings
            if evaluation.fallback or evaluation.clock_error_ms is not None:
                return False
            if not (tracker and tracker.current and tracker.stays_calm(highest, last_ms)):
                return False
        return True

    def _take_calm_run(self, state: ChannelState, run: list[Reading], now_ms: int) -> bool:
        """Do at one go what `follow` would do for each, if nothing is near a limit."""
        values = [one.value for one in run if one.value is not None and not one.flags & NOTABLE]
        channel, last = state.channel, run[-1]
        if len(values) < len(run) or not self.is_calm(
            state, run[0].time_ms, last.time_ms, max(values), now_ms
        ):
            return False
        calm = Run([one.time_ms for one in run], values)
        for evaluation in state.evaluations:
            assert evaluation.tracker
            evaluation.tracker.add_calm(calm)
            evaluation.live_ms = now_ms
        channel.last = channel.last_usable = last
        channel.last_arrived_ms = channel.usable_arrived_ms = now_ms
        if last.time_ms >= channel.summarised_to_ms + _SUMMARISE_EVERY_MS and channel.has_minutes:
            self._registry.unsummarised[channel] = None
        return True

    def _close_former(self, connection: Connection, state: ChannelState, before_ms: int) -> None:
        """The first reading after a limit has left closes that limit's last windows."""
        for evaluation in state.former:
            if evaluation.stage_at(before_ms):
                pending.add(
                    connection, evaluation.id, evaluation.window_start(before_ms), END_OF_TIME_MS, quiet=True
                )

    def invalidate_trackers(
        self, connection: Connection, state: ChannelState, now_ms: int, suppress_alarms: bool
    ) -> None:
        """Drop the channel's live trackers, and list the windows that they had open, which must now be
        closed.
        """
        before = state.channel.last_usable
        for evaluation in state.every_evaluation:
            evaluation.tracker = None
            if before:
                evaluation.note_change(
                    connection,
                    before.time_ms,
                    before.time_ms,
                    suppress_alarms=suppress_alarms,
                    settle_from_ms=now_ms,
                )

    def _note(
        self,
        connection: Connection,
        state: ChannelState,
        times_ms: list[int],
        now_ms: int,
        suppress_alarms: bool,
    ) -> None:
        """List the windows that these readings touch. A backlog is given a moment to arrive whole."""
        live_from_ms = self._rules.live_from_ms(state.channel, now_ms) if self._rules else 0
        if self._rules and not suppress_alarms:
            self._rules.high_readings.came_late(connection, state, times_ms, now_ms)
        for first_ms, last_ms in channels.runs(times_ms, max(HOUR_MS, 3 * state.channel.interval_ms)):
            settle_from_ms = now_ms if last_ms < live_from_ms and not suppress_alarms else None
            for evaluation in state.every_evaluation:
                if evaluation.clock_error_ms is None and not evaluation.misses_readings(now_ms):
                    evaluation.fallback = None  # it is made again from the store
                evaluation.note_change(
                    connection,
                    first_ms,
                    last_ms,
                    suppress_alarms=suppress_alarms,
                    settle_from_ms=settle_from_ms,
                )
