"""Means over windows of time, from readings given in time order.

Time is cut into slots of the channel's interval. A slot's value is the mean of its readings and a
window's value the mean of its filled slots, so a burst of readings weighs no more than a steady one.
Sums are whole numbers of billionths: they are exact, and do not depend on how readings were grouped.

A window that is not valid, or still open, exceeds only if it is certain to: if it breaches the limit with the
most favourable value in every empty slot. That is zero for a maximum (as in 40 CFR 50.5). For a minimum it is
the most that the quantity can be, and where there is no such value, no slot may be empty.
"""

import math
from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable

import msgspec

from .grids import Grid
from .limits import Limit
from .plausibility import plausible_range
from .times import HOUR_MS

SCALE = 10**9
VALID_SHARE = 0.75
_TREND_SHARE = 0.1  # of a window's slots, before its course is worth a warning
_EXACT_TO = 2**53  # a float holds every whole number up to this
_ONE = array("I", [1])


class Window(msgspec.Struct, frozen=True, gc=False):
    """The mean over one span of time. It is valid with enough of its `expected` slots filled."""

    at_ms: int  # its place in the sequence: where its last step begins
    start_ms: int
    end_ms: int
    value: float
    slots: int
    expected: int
    valid: bool
    exceeds: bool
    course: float | None = None  # where an open window is heading, once there is enough to tell
    bound: float | None = None  # in place of `lower_bound`, for a minimum or the start of a spell

    def exposure(self, minimum: bool) -> float:
        """For a wearer, whose unmeasured time counts as zero. That would make a minimum look breached."""
        return self.value if minimum else self.lower_bound

    @property
    def at_best(self) -> float:
        """A value that the window is known to be at least as bad as."""
        return self.lower_bound if self.bound is None else self.bound

    @property
    def lower_bound(self) -> float:
        """The value if valid; else the least it could be, with zeros in the empty slots."""
        return self.value if self.valid else self.value * self.slots / self.expected


def sum_slots(readings: Iterable[tuple[int, float]], slot_ms: int) -> tuple[int, int]:
    """(sum of slot means in billionths, filled slots) of one minute's readings, for `add_slots`."""
    slots: dict[int, list[int]] = {}
    for time_ms, value in readings:
        slots.setdefault(time_ms // slot_ms, []).append(round(value * SCALE))
    return sum(sum(values) // len(values) for values in slots.values()), len(slots)


class Run:
    """A channel's usable readings in time order, with what each of its limits would work out from them."""

    __slots__ = ("every_ms", "scaled", "times_ms", "values")

    def __init__(self, times_ms: list[int], values: list[float]) -> None:
        self.times_ms, self.values = times_ms, values
        self.scaled = [round(value * SCALE) for value in values]
        gap_ms = times_ms[1] - times_ms[0] if len(times_ms) > 1 else 0
        even = gap_ms and times_ms == [*range(times_ms[0], times_ms[0] + gap_ms * len(values), gap_ms)]
        self.every_ms = gap_ms if even else 0


class Averager:
    """Takes usable readings; leaves finished windows in `closed` and the newest in `current`."""

    def __init__(self, limit: Limit, grid: Grid) -> None:
        self.closed: list[Window] = []
        self.current: Window | None = None
        self._grid = grid
        self._expected = grid.period_ms // grid.slot_ms
        self._limit = limit
        # Each level of averaging can lose a billionth, which must not tip a mean that is on the boundary.
        slack = -3 if limit.minimum or limit.breached_at_boundary else 1
        self._threshold = round(limit.last_complying * SCALE) + slack
        self._quadrants = limit.quadrants
        self._slot: int | None = None
        self._slot_sum = self._slot_count = 0

    def add(self, time_ms: int, value: float) -> None:
        slot = (time_ms + self._grid.offset_ms) // self._grid.slot_ms
        scaled = round(value * SCALE)
        if slot != self._slot:
            self._slot, self._slot_sum, self._slot_count = slot, scaled, 1
            self.add_slots(time_ms, scaled, 1)
        else:
            before = self._slot_sum // self._slot_count
            self._slot_sum += scaled
            self._slot_count += 1
            self.add_slots(time_ms, self._slot_sum // self._slot_count - before, 0)

    def add_slots(self, time_ms: int, total: int, slots: int) -> None:
        """Add slots that are already summed, and all lie in the step of `time_ms`."""
        raise NotImplementedError

    def advance(self, time_ms: int) -> None:
        """Close what ends by `time_ms`: no earlier reading will follow."""

    def stays_under(self, level: int, until_ms: int) -> bool:
        """Whether readings of at most `level` billionths are sure to keep each mean and course at or under
        it, up to `until_ms`. Only for a plain maximum, as is `skim`.
        """
        raise NotImplementedError

    def skim(self, run: Run, start: int, stop: int) -> int:
        """Add readings from `start` on at one go, and return the index of the first that needs `add`.

        They must stay under the limit. The windows that it closes may be missing from `closed`.
        """
        raise NotImplementedError

    def _in_new_slots(self, run: Run, start: int, stop: int, apart: float = math.inf) -> int:
        """The end of the readings that each begin a slot, at most `apart` slots after the one before."""
        offset_ms, slot_ms, last = self._grid.offset_ms, self._grid.slot_ms, self._slot
        if last is None:
            return start
        if run.every_ms == slot_ms:
            return stop if 0 < (run.times_ms[start] + offset_ms) // slot_ms - last <= apart else start
        for index in range(start, stop):
            slot = (run.times_ms[index] + offset_ms) // slot_ms
            if not 0 < slot - last <= apart:
                return index
            last = slot
        return stop

    def _add_in_step(self, run: Run, start: int, stop: int) -> None:
        """Readings that each begin a slot of the open step."""
        time_ms, scaled = run.times_ms[stop - 1], run.scaled[start:stop]
        self._slot = (time_ms + self._grid.offset_ms) // self._grid.slot_ms
        self._slot_sum, self._slot_count = scaled[-1], 1
        self.add_slots(time_ms, sum(scaled), stop - start)

    def _slot_may_gain(self, level: int) -> int:
        """By further readings in the newest slot."""
        gain = level - self._slot_sum // self._slot_count if self._slot_count else 0
        return gain if gain > 0 else 0

    def _breaches(self, total: float, slots: int) -> bool:
        return total < self._threshold * slots if self._limit.minimum else total > self._threshold * slots

    def _best_total(self, total: int, slots: int, expected: int) -> float:
        """The total with the most favourable value in every empty slot."""
        if not self._limit.minimum or slots >= expected:
            return total
        return total + (expected - slots) * plausible_range(self._limit.quantity).high * SCALE

    def _judged(self, window: Window, total: int, *, final: bool) -> Window:
        """For the forms that are not plain: with its verdict, given the `total` of its slots."""
        slots = window.slots if final else window.expected
        best = self._best_total(total, window.slots, slots)
        bound = None if window.valid or math.isinf(best) else best / (slots * SCALE)
        return msgspec.structs.replace(window, exceeds=self._breaches(best, slots), bound=bound)


class Instant(Averager):
    """Each reading is a window of its own."""

    def add(self, time_ms: int, value: float) -> None:
        end_ms = time_ms + self._grid.period_ms
        self.current = Window(time_ms, time_ms, end_ms, value, 1, 1, True, value * SCALE > self._threshold)
        self.closed.append(self.current)

    def stays_under(self, level: int, until_ms: int) -> bool:
        return True

    def skim(self, run: Run, start: int, stop: int) -> int:
        self.add(run.times_ms[stop - 1], run.values[stop - 1])
        return stop


class Spells(Averager):
    """As `Instant`, for a minimum and for a limit that only a spell of some length exceeds.

    A reading lasts for its interval. A spell goes on over a gap as an episode does. The reading that takes it
    past the length is its first to exceed, and that window reaches back to the spell's start.
    """

    _since_ms: int | None = None
    _worst = 0.0

    def add(self, time_ms: int, value: float) -> None:
        limit, last, end_ms = self._limit, self.current, time_ms + self._grid.slot_ms
        start_ms, exceeds, bound = time_ms, False, None
        if not self._breaches(value * SCALE, 1):
            self._since_ms = None
        else:
            if self._since_ms is None or not last or time_ms - last.at_ms > self._grid.max_gap_ms:
                self._since_ms, self._worst, last = time_ms, value, None
            self._worst = max(self._worst, value, key=limit.badness)
            exceeds = end_ms - self._since_ms > limit.longer_than_ms
            if exceeds and last and not last.exceeds:
                start_ms, bound = self._since_ms, self._worst
        self.current = Window(time_ms, start_ms, end_ms, value, 1, 1, True, exceeds, None, bound)
        self.closed.append(self.current)


class Block(Averager):
    """Windows that follow each other without overlap, such as clock hours."""

    _total = _slots = _quarters = 0

    def add_slots(self, time_ms: int, total: int, slots: int) -> None:
        self.advance(time_ms)
        if self.current:
            start_ms, end_ms = self.current.start_ms, self.current.end_ms
        else:
            start_ms, end_ms = self._grid.floor(time_ms), self._grid.end(time_ms)
            self._expected = (end_ms - start_ms) // self._grid.slot_ms
        self._total += total
        self._slots += slots
        if self._quadrants:
            # An hourly value speaks for all four quadrants, a half-hourly one for two.
            width = max(1, self._grid.slot_ms * 4 // HOUR_MS)
            self._quarters |= (2**width - 1) << ((time_ms - start_ms) * 4 // HOUR_MS // width * width)
        valid = self._quarters == 0b1111 if self._quadrants else self._slots >= VALID_SHARE * self._expected
        value = self._total / (self._slots * SCALE)
        certain = self._total > self._threshold * self._expected
        course = value if self._slots >= _TREND_SHARE * self._expected else None
        self.current = Window(
            start_ms, start_ms, end_ms, value, self._slots, self._expected, valid, certain, course
        )

    def advance(self, time_ms: int) -> None:
        window = self.current
        if window and time_ms >= window.end_ms:
            exceeds = window.exceeds or (window.valid and self._breaches(self._total, self._slots))
            self.closed.append(msgspec.structs.replace(window, exceeds=exceeds, course=None))
            self.current = None
            self._total = self._slots = self._quarters = 0

    def stays_under(self, level: int, until_ms: int) -> bool:
        return not self._slots or self._total + self._slot_may_gain(level) <= level * self._slots

    def skim(self, run: Run, start: int, stop: int) -> int:
        assert self.current is not None
        stop = self._in_new_slots(run, start, bisect_left(run.times_ms, self.current.end_ms, start, stop))
        if stop > start:
            self._add_in_step(run, start, stop)
        return stop


class MinimumBlock(Block):
    def add_slots(self, time_ms: int, total: int, slots: int) -> None:
        super().add_slots(time_ms, total, slots)
        assert self.current is not None
        self.current = self._judged(self.current, self._total, final=False)


class Rolling(Averager):
    """Keeps one sum and one count for each step of the window, in a ring."""

    def __init__(self, limit: Limit, grid: Grid) -> None:
        super().__init__(limit, grid)
        self._steps = grid.period_ms // grid.step_ms
        self._totals = array("d", bytes(8 * self._steps))
        self._counts = array("I", [0]) * self._steps
        self._step = 0
        self._total = self._slots = 0
        # The latest quarter of the window shows its course.
        self._recent_steps = -(-self._steps // 4)
        self._recent_total = self._recent_slots = 0

    def add_slots(self, time_ms: int, total: int, slots: int) -> None:
        self.advance(time_ms)
        index = self._step % self._steps
        before = int(self._totals[index])
        self._totals[index] = before + total
        total = int(self._totals[index]) - before  # as the ring holds it, so that it leaves no trace
        self._counts[index] += slots
        self._total += total
        self._slots += slots
        self._recent_total += total
        self._recent_slots += slots
        self.current = self._window()

    def advance(self, time_ms: int) -> None:
        step = (time_ms + self._grid.offset_ms) // self._grid.step_ms
        while self._slots and self._step < step:
            self.closed.append(self.current or self._window())
            self.current = None
            self._step += 1
            index = (self._step - self._recent_steps) % self._steps
            self._recent_total -= int(self._totals[index])
            self._recent_slots -= self._counts[index]
            index = self._step % self._steps
            self._total -= int(self._totals[index])
            self._slots -= self._counts[index]
            self._totals[index] = self._counts[index] = 0
        self._step = step

    def stays_under(self, level: int, until_ms: int) -> bool:
        # A mean also rises when low steps leave it. Each sum is of what the slots have above `level`.
        totals, counts, steps, gain = self._totals, self._counts, self._steps, self._slot_may_gain(level)
        ahead = (until_ms + self._grid.offset_ms) // self._grid.step_ms - self._step
        for length, total, slots in (
            (steps, self._total, self._slots),
            (self._recent_steps, self._recent_total, self._recent_slots),
        ):
            above, first = total - level * slots + gain, self._step + 1 - length
            for step in range(first, first + min(ahead, length)):
                if count := counts[step % steps]:
                    above += max(0, level * count - int(totals[step % steps]))
            if slots and above > 0:
                return False
        return True

    def skim(self, run: Run, start: int, stop: int) -> int:
        """It takes none if they would make the window valid, which starts a delay."""
        assert self.current is not None
        if self._grid.step_ms == self._grid.slot_ms:
            return self._skim_steps(run, start, stop)
        stop = self._in_new_slots(run, start, bisect_left(run.times_ms, self.current.end_ms, start, stop))
        most = abs(self._totals[self._step % self._steps]) + sum(map(abs, run.scaled[start:stop]))
        if stop == start or most >= _EXACT_TO or self._changes_validity(stop - start):
            return start
        self._add_in_step(run, start, stop)
        return stop

    def _skim_steps(self, run: Run, start: int, stop: int) -> int:
        """Where each slot is a step. It stops before a gap, and at the end of the ring."""
        if self._slot != self._step:
            return start
        totals, counts, steps = self._totals, self._counts, self._steps
        old, unrecent = (self._step + 1) % steps, (self._step + 1 - self._recent_steps) % steps
        stop = min(stop, start + self._recent_steps, start + steps - old, start + steps - unrecent)
        stop = self._in_new_slots(run, start, stop, apart=1)
        count = stop - start
        leaving, leaving_recent = slice(old, old + count), slice(unrecent, unrecent + count)
        gained = count - sum(counts[leaving])
        if not count or self._changes_validity(gained):
            return start
        scaled = run.scaled[start:stop]
        total = sum(scaled)
        self._total += total - sum(map(int, totals[leaving]))
        self._slots += gained
        self._recent_total += total - sum(map(int, totals[leaving_recent]))
        self._recent_slots += count - sum(counts[leaving_recent])
        totals[leaving], counts[leaving] = array("d", scaled), _ONE * count
        self._step += count
        self._slot, self._slot_sum, self._slot_count = self._step, scaled[-1], 1
        assert self.current is not None
        self.closed.append(self.current)  # it may be the one that ends an episode
        self.current = self._window()
        return stop

    def _changes_validity(self, more_slots: int) -> bool:
        enough = VALID_SHARE * self._expected
        return (self._slots < enough) is not (self._slots + more_slots < enough)

    def _window(self) -> Window:
        grid, slots, expected = self._grid, self._slots, self._expected
        at_ms = self._step * grid.step_ms - grid.offset_ms
        end_ms = at_ms + grid.step_ms
        valid = slots >= VALID_SHARE * expected
        exceeds = self._total > self._threshold * (slots if valid else expected)
        enough = self._recent_slots >= _TREND_SHARE * expected
        course = self._recent_total / (self._recent_slots * SCALE) if enough else None
        value = self._total / (slots * SCALE)
        return Window(at_ms, end_ms - grid.period_ms, end_ms, value, slots, expected, valid, exceeds, course)


class MinimumRolling(Rolling):
    def _window(self) -> Window:
        window = super()._window()
        return self._judged(window, self._total, final=window.valid)


class MeanOfMeans(Averager):
    """Blocks or rolling windows in which each part, such as a day, weighs the same.

    A part counts once it has ended with enough readings, and its mean then stands for all its slots. A window
    that has ended is valid if 75% of its parts count, and is their mean.
    """

    def __init__(self, limit: Limit, grid: Grid) -> None:
        super().__init__(limit, grid)
        self._part_ms = max(limit.mean_of_ms, grid.slot_ms)
        self._part_slots = self._part_ms // grid.slot_ms
        self._enough = 1 if limit.any_reading else VALID_SHARE * self._part_slots
        self._ended: deque[tuple[int, int, int]] = deque()  # start, total and slots of parts with readings
        self._counted_total = self._counted = self._ended_total = self._ended_slots = 0
        self._open_ms = self._total = self._slots = 0
        self._at_ms = self._end_ms = 0

    def add_slots(self, time_ms: int, total: int, slots: int) -> None:
        self.advance(time_ms)
        self._total += total
        self._slots += slots
        self.current = self._window(ended=False)

    def advance(self, time_ms: int) -> None:
        grid = self._grid
        while (self._slots or self._ended) and time_ms >= self._open_ms + self._part_ms:
            if self._slots:
                self._ended.append((self._open_ms, self._total, self._slots))
                self._tally(self._total, self._slots, 1)
                self._total = self._slots = 0
            self._open_ms += self._part_ms
            if self._open_ms >= self._end_ms:
                self.closed.append(self._window(ended=True))
                self.current = None
                self._at_ms, self._end_ms = self._open_ms, grid.end(self._open_ms)
                while self._ended and self._ended[0][0] < self._start_ms():
                    self._tally(*self._ended.popleft()[1:], -1)
        if not (self._slots or self._ended):
            self._open_ms = time_ms - (time_ms + grid.offset_ms) % self._part_ms
            self._at_ms, self._end_ms = grid.floor(time_ms), grid.end(time_ms)

    def _start_ms(self) -> int:
        return self._at_ms if self._limit.window == "block" else self._end_ms - self._grid.period_ms

    def _tally(self, total: int, slots: int, sign: int) -> None:
        if slots >= self._enough:
            total, slots = total // slots * self._part_slots, self._part_slots
            self._counted_total += sign * total
            self._counted += sign * slots
        self._ended_total += sign * total
        self._ended_slots += sign * slots

    def _window(self, *, ended: bool) -> Window:
        place = self._at_ms, self._start_ms(), self._end_ms
        expected = (self._end_ms - place[1]) // self._grid.slot_ms
        total, slots = self._ended_total + self._total, self._ended_slots + self._slots
        value = total / (slots * SCALE)
        course = value if not ended and slots >= _TREND_SHARE * expected else None
        window = self._judged(
            Window(*place, value, slots, expected, False, False, course), total, final=False
        )
        if ended and self._counted >= VALID_SHARE * expected:
            total, slots = self._counted_total, self._counted
            exceeds = self._breaches(total, slots)
            if exceeds or not window.exceeds:  # high readings in a part that does not count are not hidden
                return Window(*place, total / (slots * SCALE), slots, expected, True, exceeds)
        return window


def averager(limit: Limit, grid: Grid) -> Averager:
    """A plain limit gets a class that does no work for the other forms."""
    if limit.window == "instant":
        return (Spells if limit.minimum or limit.longer_than_ms else Instant)(limit, grid)
    if limit.mean_of_ms:
        return MeanOfMeans(limit, grid)
    if limit.window == "block":
        return (MinimumBlock if limit.minimum else Block)(limit, grid)
    return (MinimumRolling if limit.minimum else Rolling)(limit, grid)
