"""Follows one limit on one channel, and says whether an alarm is called for."""

import math
from bisect import bisect_left
from enum import Enum

from .grids import Grid
from .limits import Limit
from .times import MINUTE_MS
from .windows import SCALE, Block, Instant, Rolling, Run, Window, averager


class Condition(Enum):
    """What the newest reading says should happen to the alarm."""

    OVER = "over"  # raise the alarm
    CLEAR = "clear"  # clear it
    HOLD = "hold"  # leave it as it is: in the deadband, within a delay, or too little data


_OVER, _CLEAR, _HOLD = Condition  # looking a member up on its class is slow


class Tracker:
    """Takes usable readings in time order, and after each has one of three conditions.

    - OVER: the window exceeds the limit, and has for `raise_after`; or a window that has just closed
      turned out to exceed it.
    - CLEAR: a valid window has complied by the deadband for `clear_after`. For blocks, that is a whole
      block followed by one that has begun within the limit. An over-range reading never clears.
    - HOLD: anything else. Silence restarts both delays, and without a new reading nothing clears.

    It does not know whether an alarm is active. Its state, delay timers included, follows from the
    readings of the last `memory_ms`, so feeding those again restores it after a restart.
    """

    def __init__(self, limit: Limit, grid: Grid) -> None:
        self.limit = limit
        self.grid = grid
        self.condition = Condition.HOLD
        self.evidence: Window | None = None  # the window that the condition rests on
        self._averager = averager(limit, grid)
        self._silence_ms = max(3 * grid.slot_ms, 60_000)
        self._judged_at_close = limit.judged_at_close
        # These spare most readings of a maximum a call: no value up to the first breaches it, and those up
        # to the second clear it.
        self._safe_level = -math.inf if limit.minimum else limit.last_complying
        self._clear_level = -math.inf if limit.minimum else limit.clear_level
        # Nothing at or under this is near the limit. Only a plain maximum has such a level.
        level = min(self._safe_level, self._clear_level) * (1 - 1e-6) - 1e-6
        plain = type(self._averager) in (Instant, Block, Rolling) and level > 0
        self._calm_level = level if plain else -math.inf
        self._calm_billionths = round(level * SCALE) if plain else 0
        self._last_ms = 0
        self._over_since_ms: int | None = None
        self._clear_since_ms: int | None = None
        self._last_block: Window | None = None

    @staticmethod
    def memory_ms(limit: Limit, grid: Grid) -> int:
        return grid.period_ms + grid.max_gap_ms + max(limit.raise_after_ms, limit.clear_after_ms)

    @property
    def current(self) -> Window | None:
        return self._averager.current

    @property
    def on_course(self) -> bool | None:
        """Whether the open window is heading over the limit; None in the deadband or with too little data."""
        window = self._averager.current
        if window is None or window.course is None:
            return None
        if self.limit.breaches(window.course):
            return True
        return False if self.limit.clears(window.course) else None

    def take_closed(self) -> list[Window]:
        closed, self._averager.closed = self._averager.closed, []
        return closed

    def add(self, time_ms: int, value: float, *, over_range: bool = False) -> bool:
        """True if the condition is now OVER, or the window is heading over the limit."""
        means = self._averager
        before, count = means.current, len(means.closed)
        means.add(time_ms, value)
        window = self._judge(time_ms, before, count, not over_range)
        return self.condition is _OVER or (
            window.course is not None
            and window.course > self._safe_level
            and self.limit.breaches(window.course)
        )

    def stays_calm(self, highest: float, until_ms: int) -> bool:
        """Whether readings of at most `highest`, up to `until_ms`, are sure to keep well under the limit."""
        return highest <= self._calm_level and self._averager.stays_under(self._calm_billionths, until_ms)

    def add_calm(self, run: Run) -> None:
        """As `add` for each, once `stays_calm` has agreed.

        Of the windows that they close, `take_closed` is sure to give only the blocks, those that end on a
        minute, and the first. None exceeds.
        """
        means, times_ms, index = self._averager, run.times_ms, 0
        while index < len(times_ms):
            # Within a minute there is no silence, and no window closes that is stored.
            stop = bisect_left(times_ms, (self._last_ms // MINUTE_MS + 1) * MINUTE_MS, index)
            before, count = means.current, len(means.closed)
            if stop > index and before and self._is_steady(before):
                stop = means.skim(run, index, stop)
                if stop > index:
                    self._judge(times_ms[stop - 1], before, count, True)
                    index = stop
                    continue
            self.add(times_ms[index], run.values[index])
            index += 1

    def _is_steady(self, window: Window) -> bool:
        """Whether a calm reading would start or end neither delay."""
        clearing = self._proof_of_clear(window) is not None
        return window.value <= self._calm_level and clearing is (self._clear_since_ms is not None)

    def add_slots(self, time_ms: int, total: int, slots: int) -> None:
        before, count = self._averager.current, len(self._averager.closed)
        self._averager.add_slots(time_ms, total, slots)
        self._judge(time_ms, before, count, True)

    def advance(self, time_ms: int) -> None:
        """Close the windows that end by `time_ms`. With no new reading, this never clears an alarm."""
        before, count = self._averager.current, len(self._averager.closed)
        self._averager.advance(time_ms)
        self.evidence = self._found_on_closing(before, count)
        self.condition = Condition.OVER if self.evidence else Condition.HOLD

    def _found_on_closing(self, before: Window | None, count: int) -> Window | None:
        """An exceeding window, closed just now, that was not known to exceed while it was open."""
        found = None
        for window in self._averager.closed[count:]:
            self._last_block = window
            if window.exceeds and not (before and before.exceeds and before.at_ms == window.at_ms):
                found = window
        return found

    def _judge(self, time_ms: int, before: Window | None, count: int, may_clear: bool) -> Window:
        limit, window = self.limit, self._averager.current
        assert window is not None
        if time_ms - self._last_ms > self._silence_ms:
            self._over_since_ms = self._clear_since_ms = None  # silence counts toward neither delay
        self._last_ms = time_ms
        found = self._found_on_closing(before, count) if len(self._averager.closed) > count else None
        self.condition, self.evidence = _HOLD, window

        if window.exceeds:
            self._clear_since_ms = None
            if self._over_since_ms is None:
                self._over_since_ms = time_ms
            if time_ms - self._over_since_ms >= limit.raise_after_ms:
                self.condition = _OVER
            return window
        self._over_since_ms = None
        if found and (self._judged_at_close or not limit.raise_after_ms):
            self.condition, self.evidence, self._clear_since_ms = Condition.OVER, found, None
        elif may_clear and (proof := self._proof_of_clear(window)):
            if self._clear_since_ms is None:
                self._clear_since_ms = time_ms
            if time_ms - self._clear_since_ms >= limit.clear_after_ms:
                self.condition, self.evidence = _CLEAR, proof
        else:
            self._clear_since_ms = None
        return window

    def _proof_of_clear(self, window: Window) -> Window | None:
        proof: Window | None = window
        if self._judged_at_close:
            # Only a whole block shows that the episode is over, and the new one must have begun well.
            proof = self._last_block
            if not proof or proof.end_ms != window.at_ms:
                return None
            if window.value > self._safe_level and self.limit.breaches(window.value):
                return None
        if proof and proof.valid and (proof.value <= self._clear_level or self.limit.clears(proof.value)):
            return proof
        return None
