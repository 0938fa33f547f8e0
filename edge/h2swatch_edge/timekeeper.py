"""Stamping readings rightly on a clock that may be unset or may step. No I/O; time is an argument.

Every reading has an elapsed time, which cannot step. Its stamp is that plus an offset, so keeping time means
choosing the offset. It comes from the best source there is: a system clock that NTP steers, then GPS, then a
system clock that looks set.

Invariants:

- While the offset is unknown, readings are undated and the spool holds them back. No guess is sent.
- A change of the offset by more than a second gives a `StampCorrection` for what is still in the spool. It
  spares the readings up to `sure_until_ms`, which NTP or GPS had confirmed.
- A stamp that differs by more than a second from the system clock's is flagged `TIME_CORRECTED`.
- After time has gone back, stamps are kept apart from those already used: see `distinct_stamp_ms`.
- The system clock is only read, never set.
"""

from typing import Literal

import msgspec

from h2swatch_core.readings import Flag, Reading

from .spool import MARKS, SpoolEntry, StampCorrection, distinct_stamp_ms

EARLIEST_MS = 1_577_836_800_000  # 2020: before it lie unset clocks and GPS week rollovers
_LATEST_MS = 3_471_292_800_000  # 2080: a receiver with no date says 80 for the year
_JITTER_MS = 20
_STEP_MS = 1000
_GPS_SLACK_MS = 5000  # a sentence arrives some time after the second that it names
_GPS_STEADY_MS = 2000
_RESTORED_WITHIN_MS = 600_000
_NEVER_MS = 2**62


class ClockState(msgspec.Struct):
    """What clock.json keeps from one run to the next."""

    v: Literal[1] = 1
    boot: str = ""
    system_ms: int = 0  # the system clock minus elapsed time
    offset_ms: int | None = None  # the true time minus elapsed time; None while it is unknown
    by_gps: bool = False
    sure_until_ms: int = -_NEVER_MS  # the elapsed time at which NTP or GPS last confirmed the stamps
    latest_ms: int = 0  # the latest true time known
    used_until_ms: int = 0  # stamps up to here may be taken, since time has gone back
    mark_ms: int = 0  # see distinct_stamp_ms


class Timekeeper:
    def __init__(
        self, state: ClockState, boot: str, wall_ms: int, elapsed_ms: int, *, has_rtc: bool = True
    ) -> None:
        self.state = state
        self._last_ms: dict[tuple[str, str], int] = {}
        self._first_agreeing_fix: tuple[int, int] | None = None  # its offset and its time
        self._synchronised = False
        if state.boot != boot:
            system_ms = wall_ms - elapsed_ms
            # With no RTC, a system starts from the time that it saved when it shut down.
            restored = bool(state.boot) and not has_rtc and system_ms < state.latest_ms + _RESTORED_WITHIN_MS
            unset = restored or wall_ms < max(EARLIEST_MS, state.latest_ms - _STEP_MS)
            self.state = msgspec.structs.replace(
                state,
                boot=boot,
                system_ms=system_ms,
                offset_ms=None if unset else system_ms,
                by_gps=False,
                sure_until_ms=-_NEVER_MS,
            )
        self._last_step = self.state.system_ms, -_NEVER_MS  # the system offset until its last step, and when

    def resume(self) -> StampCorrection | None:
        """Dates what a run that was cut short left undated."""
        offset_ms = self.state.offset_ms
        return None if offset_ms is None else StampCorrection(offset_ms, _NEVER_MS, self.state.mark_ms)

    def observe(self, wall_ms: int, elapsed_ms: int, *, synchronised: bool = False) -> StampCorrection | None:
        """Look at the system clock. Call it before each `stamp`."""
        state, system_ms = self.state, wall_ms - elapsed_ms
        moved_ms = abs(system_ms - state.system_ms)
        followed = state.offset_ms == state.system_ms
        if moved_ms > _JITTER_MS:
            self._last_step, state.system_ms = (state.system_ms, elapsed_ms), system_ms
        redating = None
        self._synchronised = synchronised and wall_ms >= EARLIEST_MS
        if wall_ms >= EARLIEST_MS:
            agrees = state.offset_ms is not None and abs(system_ms - state.offset_ms) <= _GPS_SLACK_MS
            was_set = moved_ms > _STEP_MS and (agrees or not state.by_gps)
            if synchronised or was_set or (followed and moved_ms <= _STEP_MS):
                redating = self._use_offset(state.system_ms, elapsed_ms)
            if synchronised:
                state.sure_until_ms, state.by_gps = elapsed_ms, False
        if state.offset_ms is not None:
            state.latest_ms = max(state.latest_ms, elapsed_ms + state.offset_ms)
        return redating

    def gps(self, utc_ms: int, elapsed_ms: int) -> StampCorrection | None:
        """Take the time of a fix. It counts once the receiver's time has kept pace for a while."""
        state, offset_ms = self.state, utc_ms - elapsed_ms
        if not EARLIEST_MS <= utc_ms < _LATEST_MS or self._synchronised:
            return None
        if self._first_agreeing_fix is None or abs(offset_ms - self._first_agreeing_fix[0]) > _STEP_MS:
            self._first_agreeing_fix = (offset_ms, utc_ms)
        if utc_ms - self._first_agreeing_fix[1] < _GPS_STEADY_MS:
            return None
        redating = None
        if state.offset_ms is None or abs(offset_ms - state.offset_ms) > _GPS_SLACK_MS:
            right = abs(offset_ms - state.system_ms) <= _GPS_SLACK_MS
            redating = self._use_offset(state.system_ms if right else offset_ms, elapsed_ms)
        state.sure_until_ms, state.by_gps = elapsed_ms, True
        return redating

    def taken_ms(self, stamp_ms: int, elapsed_ms: int) -> int:
        """The elapsed time of a stamp that a source took from the system clock."""
        taken_ms = stamp_ms - self.state.system_ms
        before_ms, stepped_ms = self._last_step
        earlier_ms = stamp_ms - before_ms  # a poll can begin before a step and end after it
        if earlier_ms <= stepped_ms and (taken_ms > elapsed_ms + _JITTER_MS or earlier_ms > taken_ms):
            taken_ms = earlier_ms
        return taken_ms

    def stamp(self, reading: Reading, taken_ms: int) -> SpoolEntry:
        """The reading with its true time, given the elapsed time at which it was taken."""
        state = self.state
        if state.offset_ms is None:
            # Elapsed time reads as 1970, so the server cannot take it for a real stamp.
            return SpoolEntry(
                msgspec.structs.replace(reading, time_ms=max(0, taken_ms)), taken_ms, dated=False
            )
        time_ms, flags = taken_ms + state.offset_ms, reading.flags
        channel = (reading.station, reading.quantity)
        if time_ms < (last_ms := self._last_ms.get(channel, 0)):
            self._went_back(last_ms)
        self._last_ms[channel] = time_ms
        if abs(time_ms - reading.time_ms) > _STEP_MS:
            flags = int(flags | Flag.TIME_CORRECTED)
        if time_ms <= state.used_until_ms:
            time_ms = distinct_stamp_ms(time_ms, state.mark_ms)
        return SpoolEntry(msgspec.structs.replace(reading, time_ms=time_ms, flags=flags), taken_ms)

    def _use_offset(self, offset_ms: int, elapsed_ms: int) -> StampCorrection | None:
        """Stamp by this offset from now on. If that is a step, give the correction for earlier stamps."""
        state = self.state
        before_ms, state.offset_ms = state.offset_ms, offset_ms
        if before_ms is not None and abs(offset_ms - before_ms) <= _STEP_MS:
            return None
        redating = StampCorrection(offset_ms, state.sure_until_ms, self._next_mark())
        if elapsed_ms + offset_ms < state.latest_ms:
            self._went_back(state.latest_ms)
        else:
            self._next_mark()
        state.latest_ms = elapsed_ms + offset_ms
        self._last_ms.clear()
        return redating

    def _went_back(self, from_ms: int) -> None:
        """The server takes a second reading with one stamp for a duplicate, so these get a new mark."""
        self.state.used_until_ms = max(self.state.used_until_ms, from_ms)
        self._next_mark()

    def _next_mark(self) -> int:
        self.state.mark_ms = self.state.mark_ms % (MARKS - 1) + 1
        return self.state.mark_ms
