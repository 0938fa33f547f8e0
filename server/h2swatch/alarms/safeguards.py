"""What still reaches people when the limits' own trackers cannot see the gas.

| The trouble | What is done |
|---|---|
| A reading is over range, or high and flagged or rejected | It alarms by itself: high_readings.py |
| A device's clock is steadily wrong | A fallback tracker takes its readings on the true time |
| A device is slower than its interval | A fallback tracker holds each value until the next |
| Any of those, or a frozen or sunken sensor | Staff are told the cause and the cure: diagnostics.py |
"""

from collections import defaultdict
from collections.abc import Sequence
from sqlite3 import Connection

from msgspec.structs import replace

from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch.store import channels, marks
from h2swatch_core.lifecycle import Event
from h2swatch_core.quantities import gross_of
from h2swatch_core.readings import EXCLUDED, Flag, Reading
from h2swatch_core.times import HOUR_MS, MINUTE_MS

from .alarm import Key, Kind, covering
from .diagnostics import Diagnostics, Refusal
from .evaluation import LimitEvaluation
from .manager import AlarmManager
from .registry import ChannelRegistry, ChannelState
from .rules import Rules, can_be_corrected
from .screening import screen_for
from .silence import MISSED_READINGS, flags_in_words, is_silent

_COMPUTED, _OVER_RANGE = int(Flag.COMPUTED), int(Flag.OVER_RANGE)


class Safeguards:
    """The limit engine calls these inside its own transactions."""

    def __init__(
        self,
        site: Site,
        alarm_manager: AlarmManager,
        rules: Rules,
        registry: ChannelRegistry,
        started_ms: int,
    ) -> None:
        self.diagnostics = Diagnostics(site, alarm_manager, started_ms)
        self._site, self._alarm_manager, self._rules, self._registry = site, alarm_manager, rules, registry

    def reconfigure(self, site: Site, now_ms: int) -> None:
        self._site = site
        self.diagnostics.reconfigure(site)

    def misstamped(
        self, states: Sequence[ChannelState], readings: Sequence[Reading], now_ms: int
    ) -> dict[ChannelState, int]:
        """The channels whose new readings are of the present, but will not reach their trackers as such.

        Each comes with what to add to its stamps. `readings` are in time order, and not yet followed.
        """
        found = {}
        for state, reading in dict(zip(states, readings, strict=True)).items():
            newest_ms = state.channel.last_usable.time_ms if state.channel.last_usable else 0
            error_ms = (
                None if reading.flags & _COMPUTED else state.clock.observe(reading.time_ms, now_ms, newest_ms)
            )
            if error_ms is not None and (
                reading.time_ms <= newest_ms or not self._is_live(state, reading, now_ms)
            ):
                found[state] = error_ms
        return found

    def judge_alone(self, connection: Connection, state: ChannelState, reading: Reading, now_ms: int) -> None:
        """Act on what a newly stored reading says by itself: over range, in doubt, or believable again."""
        if not self._is_marked(reading):
            self._judge_alone(connection, state, reading, now_ms, is_newest=reading is state.channel.last)

    def _judge_alone(
        self, connection: Connection, state: ChannelState, reading: Reading, now_ms: int, *, is_newest: bool
    ) -> None:
        if state.screen.is_suspect(reading):
            problem = reading.value and state.screen.plausible.problem(reading.value)
            detail = f"it is {problem or 'flagged ' + flags_in_words(reading.flags & EXCLUDED)}"
            self._high(connection, state, Kind.SUSPECT, reading, now_ms, detail)
        elif reading.flags & Flag.OVER_RANGE and not reading.flags & EXCLUDED:
            self._high(connection, state, Kind.OVER_RANGE, reading, now_ms)
        elif is_newest and reading.usable and self._is_live(state, reading, now_ms):
            for key in self._standing_alone(state):
                self._rules.high_readings.calm(key, reading, now_ms)

    def _standing_alone(self, state: ChannelState) -> list[Key]:
        return [key for key in (state.range_key, state.suspect_key) if key in self._alarm_manager.standing]

    def _is_marked(self, reading: Reading) -> bool:
        in_force = self._registry.marks.get(reading.station, [])
        return bool(marks.flags_at(in_force, reading.quantity, reading.time_ms))

    def _is_live(self, state: ChannelState, reading: Reading, now_ms: int) -> bool:
        return reading.time_ms >= self._rules.live_from_ms(state.channel, now_ms)

    def _high(
        self,
        connection: Connection,
        state: ChannelState,
        kind: Kind,
        reading: Reading,
        now_ms: int,
        detail: str = "",
    ) -> None:
        if self._is_live(state, reading, now_ms):
            self._rules.high_readings.live(kind, reading, now_ms, detail)
        elif not reading.flags & Flag.COMPUTED:  # what it was computed from has been announced
            self._rules.high_readings.late(connection, kind, reading, now_ms, detail)

    def judge_on_true_time(
        self,
        connection: Connection,
        state: ChannelState,
        readings: Sequence[Reading],
        error_ms: int,
        now_ms: int,
    ) -> None:
        """Judge a delivery, given in order, with `error_ms` added to its stamps. It need not be stored."""
        for evaluation in state.evaluations:
            if evaluation.fallback is None or evaluation.clock_error_ms != error_ms:
                evaluation.fallback = evaluation.held(
                    connection,
                    self._hold_ms(state),
                    readings[0].time_ms,
                    error_ms,
                    self._registry.marks.get(state.channel.station, []),
                )
            evaluation.clock_error_ms, evaluation.fallback_ms = error_ms, now_ms
            if (alarm := self._alarm_manager.standing.get(evaluation.alarm_key)) and alarm.from_ms > now_ms:
                self._alarm_manager.widen(alarm, now_ms, now_ms - state.channel.interval_ms, now_ms, None)
        for stamped in readings:
            reading = replace(stamped, time_ms=stamped.time_ms + error_ms)
            if self._is_marked(stamped) or self._is_marked(reading):
                continue
            self._judge_alone(connection, state, reading, now_ms, is_newest=True)
            if not error_ms:  # its stamp is right, and it is the stored ones ahead of it that are wrong
                state.channel.last, state.channel.last_arrived_ms = reading, now_ms
                state.channel.usable_arrived_ms = (
                    now_ms if reading.usable else state.channel.usable_arrived_ms
                )
            for evaluation in state.evaluations if reading.usable else ():
                self._judge_held(
                    connection, evaluation, reading, now_ms, live=self._is_live(state, reading, now_ms)
                )

    def _judge_held(
        self,
        connection: Connection,
        evaluation: LimitEvaluation,
        reading: Reading,
        now_ms: int,
        *,
        live: bool,
    ) -> None:
        assert evaluation.fallback and reading.value is not None
        evaluation.fallback.add(
            reading.time_ms, reading.value, over_range=bool(reading.flags & Flag.OVER_RANGE)
        )
        if evaluation.limit.breaches(reading.value):
            evaluation.high_ms = reading.time_ms
        if live:
            self._rules.judge(connection, evaluation, reading, now_ms)

    def _hold_ms(self, state: ChannelState) -> int:
        channel = state.channel
        stale_after_ms = self._site.stations[channel.station].stale_after_ms(channel.quantity)
        return max(stale_after_ms, MISSED_READINGS * channel.usual_gap_ms)

    def refused(self, connection: Connection, refusals: Sequence[Refusal], now_ms: int) -> None:
        by_channel: dict[tuple[str, str, str], list[Refusal]] = defaultdict(list)
        for refusal in refusals:
            by_channel[refusal.station, refusal.quantity, refusal.kind].append(refusal)
        for (station, quantity, _), group in by_channel.items():
            states = self._registry.stations.get(station, {})
            readings = sorted((one.reading for one in group if one.reading), key=lambda one: one.time_ms)
            if readings and quantity not in states and screen_for(self._site, station, quantity).is_judged:
                self._registry.open(connection, station, quantity)
            refusal, state = group[-1], states.get(quantity)
            judged = readings and state and state.screen.is_judged
            if judged and state and self._judge_refused(connection, state, refusal, readings, now_ms):
                refusal = refusal._replace(kind="clock")
            alone = bool(station) and all(
                is_silent(self._site.stations[station], name, state.channel, now_ms)
                for name, state in states.items()
                if quantity not in states or name == quantity
            )
            self.diagnostics.refused(refusal, now_ms, alone=alone)

    def _judge_refused(
        self,
        connection: Connection,
        state: ChannelState,
        refusal: Refusal,
        readings: list[Reading],
        now_ms: int,
    ) -> bool:
        """True if they came from a clock whose error is known."""
        readings = list(map(state.screen.flagged, readings))
        if refusal.kind in ("clock", "conflict"):
            newest_ms = state.channel.last_usable.time_ms if state.channel.last_usable else 0
            error_ms = state.clock.observe(readings[-1].time_ms, now_ms, newest_ms)
            if error_ms is not None:
                self.judge_on_true_time(connection, state, readings, error_ms, now_ms)
                return True
            readings = [replace(reading, time_ms=now_ms) for reading in readings]  # neither is a backlog
        high = [one for one in readings if state.screen.is_high(one) and not self._is_marked(one)]
        if high:
            highest = max(high, key=lambda one: (self._is_live(state, one, now_ms), one.value or 0))
            highest = replace(highest, time_ms=min(highest.time_ms, now_ms))
            self._high(connection, state, Kind.SUSPECT, highest, now_ms, f"it was rejected: {refusal.reason}")
        return False

    def marked(self, connection: Connection, state: ChannelState, mark: marks.Mark, now_ms: int) -> None:
        """Take back this channel's alarms that no stored exceedance backs, if their readings are marked."""
        channel = state.channel
        for alarm in covering(connection, state.range_key, mark.start_ms, mark.end_ms):
            span_ms = alarm.since_ms, (alarm.to_ms or now_ms) + 1
            if (
                can_be_corrected(alarm, now_ms)
                and self._is_marked_at(state, alarm.since_ms)
                and not channels.has_flagged(connection, channel, int(Flag.OVER_RANGE), *span_ms)
            ):
                self._rules.withdraw_invalid(alarm, now_ms)
        suspect = self._alarm_manager.standing.get(state.suspect_key)
        if suspect and self._is_marked_at(
            state, suspect.since_ms, self._rules.high_readings.last_high_ms(suspect)
        ):
            self._rules.withdraw_invalid(suspect, now_ms)
        # Readings that were rejected for their stamps are only in the fallback.
        for evaluation in state.evaluations:
            over = self._alarm_manager.standing.get(evaluation.alarm_key)
            if (
                over
                and evaluation.clock_error_ms
                and self._is_marked_at(state, over.time_ms, evaluation.high_ms)
            ):
                evaluation.fallback = None
                self._rules.withdraw_invalid(over, now_ms)

    def _is_marked_at(self, state: ChannelState, *times_ms: int) -> bool:
        in_force = self._registry.marks.get(state.channel.station, [])
        return all(marks.flags_at(in_force, state.channel.quantity, time_ms) for time_ms in times_ms)

    def check_station(
        self, connection: Connection, station: Station, states: list[ChannelState], now_ms: int
    ) -> None:
        """What only the passing of time shows: silence, a wrong clock, and a sensor's slower faults."""
        arriving = set()  # though not as usable, current readings
        for state in states:
            channel, clock = state.channel, state.clock
            saturated = (
                channel.last
                and channel.last.flags & _OVER_RANGE
                and state.range_key in self._alarm_manager.standing
            )
            if clock.error_ms or saturated:
                clock.expire(self._hold_ms(state))
                if abs(now_ms - (channel.heard_ms(now_ms) if saturated else clock.heard_ms)) <= self._hold_ms(
                    state
                ):
                    arriving.add(channel.quantity)
            if self._alarm_manager.standing and not state.evaluations:
                self._end_if_gone(station, state, states, now_ms)
            if (newest := channel.last_usable) and state.screen.is_judged:
                if clock.error_ms or self._is_live(state, newest, now_ms):
                    self.diagnostics.check_channel(connection, station, state, now_ms)
                for evaluation in state.evaluations:
                    if (
                        evaluation.fallback
                        or channel.usual_gap_ms
                        or evaluation.limit.breaches(newest.value or 0)
                    ):
                        self._keep_fallback(connection, state, evaluation, newest, now_ms)
        self.diagnostics.check_arrivals(station.id, states, now_ms)
        if station.retired and now_ms >= station.retired_ms(self._site.zone):
            self._end_alarms_of_retired(station, states, now_ms)
        elif station.alarms_on_silence:
            rejected = self.diagnostics.still_arriving(station, now_ms)
            heard = (state.channel for state in states)
            self._rules.judge_silence(station, heard, now_ms, misstamped=arriving, rejected=rejected)

    def _end_alarms_of_retired(self, station: Station, states: list[ChannelState], now_ms: int) -> None:
        """No reading will end them. While anything still arrives, its gas is judged as anywhere else."""
        heard = self.diagnostics.still_arriving(station, now_ms) or any(
            now_ms - max(state.channel.heard_ms(now_ms), state.clock.heard_ms) <= self._hold_ms(state)
            for state in states
        )
        for alarm in [one for one in self._alarm_manager.standing.values() if one.station == station.id]:
            if alarm.kind is Kind.STALE or not heard:
                note = "the station is retired"
                self._alarm_manager.apply(
                    alarm, Event.WITHDRAWN, now_ms, note=note, to_ms=now_ms, withdrawn_for="settings"
                )

    def _end_if_gone(
        self, station: Station, state: ChannelState, states: list[ChannelState], now_ms: int
    ) -> None:
        """No reading will end the alarm of a sensor that has left a working station."""
        quantity = state.channel.quantity
        for key in self._standing_alone(state):
            alarm = self._alarm_manager.standing[key]
            last_ms = max(state.channel.heard_ms(now_ms), self._rules.high_readings.last_high_ms(alarm))
            if (
                now_ms - last_ms >= max(HOUR_MS, self._hold_ms(state))
                and all(gross_of(one.quantity.id) != quantity for one in self._site.limits_at(station.id))
                and any(
                    not is_silent(station, one.channel.quantity, one.channel, now_ms)
                    for one in states
                    if one.evaluations
                )
            ):
                note = "that quantity has no limit here, and is no longer reported"
                self._alarm_manager.apply(alarm, Event.WITHDRAWN, now_ms, note=note, to_ms=now_ms)

    def _keep_fallback(
        self,
        connection: Connection,
        state: ChannelState,
        evaluation: LimitEvaluation,
        newest: Reading,
        now_ms: int,
    ) -> None:
        """Give a limit its fallback while the device is slow, and take any away that is no longer needed."""
        channel, hold_ms = state.channel, self._hold_ms(state)
        if evaluation.clock_error_ms is not None:
            return
        # A device that reports on change says nothing while the gas stays high, and `stale_after` may let it.
        usual_ms = max(MISSED_READINGS * channel.interval_ms, MINUTE_MS)
        stays_high = (
            evaluation.limit.period_ms
            and evaluation.limit.breaches(newest.value or 0)
            and newest is channel.last
            and not newest.flags & _COMPUTED
            and usual_ms
            < now_ms - newest.time_ms
            <= self._site.stations[channel.station].stale_after_ms(channel.quantity)
        )
        alarm = self._alarm_manager.standing.get(evaluation.alarm_key)
        in_use = evaluation.misses_readings(now_ms) or (alarm and alarm.estimated)
        if not (channel.usual_gap_ms or stays_high or (evaluation.fallback and in_use)):
            evaluation.fallback = None
            return
        is_new = evaluation.fallback is None
        if (is_new or stays_high) and evaluation.is_suppressed(connection, newest.time_ms):
            return
        evaluation.fallback = evaluation.fallback or evaluation.held(connection, hold_ms, newest.time_ms + 1)
        evaluation.fallback.hold_ms = hold_ms
        if stays_high:
            # Not up to the present, so that a reading on its way is still the newer one.
            self._judge_held(
                connection, evaluation, replace(newest, time_ms=now_ms - usual_ms), now_ms, live=True
            )
        elif is_new and self._is_live(state, newest, now_ms):
            self._rules.judge(connection, evaluation, newest, now_ms)
