"""Tells a wrong clock from a backlog, by how a channel's stamps move against the times they arrive."""

from .times import HOUR_MS, MINUTE_MS, SECOND_MS

CLOCK_SLACK_MS = 30 * SECOND_MS  # two working clocks can differ by this much
_STEADY_AFTER_MS = {2: 50 * SECOND_MS, 3: 5 * SECOND_MS}  # by the number of deliveries
_JITTER_MS, _DRIFT_SHARE = 1500, 0.02
_BATCHES = 3
_POLLED_FROM_MS = 5 * MINUTE_MS


class ClockWatch:
    """Lag is arrival less stamp. A backlog's lag shrinks as it drains, and a wrong clock's stays.

    Stamps that arrive on time do not end an error, as they may come from a second device: see `expire`.
    """

    def __init__(self, longest_lag_ms: int, interval_ms: int = 0) -> None:
        self.error_ms = 0  # add it to a stamp to get the true time; 0 until the clock is known to be wrong
        self.heard_ms = 0  # when a stamp last arrived with that error
        self.right_ms = 0  # when one last arrived on time
        self.backlog_ms: int | None = None  # the last stamp that its sender said had waited
        self._first_ms = self._first_lag_ms = self._previous_ms = self._arrivals = 0
        self._waits_ms: list[int] = []
        self._waited_to_ms = 0
        self.retime(longest_lag_ms, interval_ms)

    def retime(self, longest_lag_ms: int, interval_ms: int) -> None:
        """Take up new settings, keeping what is known of the clock."""
        self._longest_lag_ms = longest_lag_ms
        self._outage_ms = max(CLOCK_SLACK_MS, interval_ms * 3 // 2)
        # A feed of long averages is polled, so its delay varies by up to an interval.
        self._play_ms = interval_ms if interval_ms >= _POLLED_FROM_MS else 0

    def observe(self, stamp_ms: int, arrived_ms: int, newest_ms: int = 0) -> int | None:
        """Give it the newest stamp of each delivery, and the newest that the channel had before.

        Returns what to add to the delivery's stamps if they are of the present but cannot be taken in order.
        """
        lag_ms, in_order = arrived_ms - stamp_ms, stamp_ms > newest_ms
        if -MINUTE_MS <= lag_ms <= self._longest_lag_ms:
            overtaken = not in_order and newest_ms > arrived_ms  # by a clock that ran ahead
            if in_order or overtaken or abs(lag_ms) <= CLOCK_SLACK_MS:
                self._on_time(arrived_ms)
                return 0 if overtaken else None
        play_ms = self._play_ms if in_order and lag_ms > 0 else 0
        if not self.error_ms or abs(lag_ms - self.error_ms) > max(CLOCK_SLACK_MS, play_ms):
            # A backlog that drains no faster than time passes has a steady lag too.
            waited = lag_ms > 0 and stamp_ms == self.backlog_ms
            if waited or not self._is_steady(lag_ms, arrived_ms, play_ms):
                return None
            self.error_ms = lag_ms
        self.heard_ms, self._arrivals = arrived_ms, 0
        return self.error_ms

    def _is_steady(self, lag_ms: int, arrived_ms: int, play_ms: int) -> bool:
        elapsed_ms, wait_ms = arrived_ms - self._first_ms, arrived_ms - self._previous_ms
        self._previous_ms, self._arrivals = arrived_ms, self._arrivals + 1
        allowed_ms = min(_JITTER_MS + _DRIFT_SHARE * elapsed_ms, CLOCK_SLACK_MS)
        drifted = abs(lag_ms - self._first_lag_ms) > max(allowed_ms, min(play_ms, elapsed_ms / 2))
        # A logger that is read out once a day is as late each time, but is not reporting the present.
        if self._arrivals == 1 or drifted or wait_ms > max(self._longest_lag_ms, HOUR_MS):
            self._first_ms, self._first_lag_ms, self._arrivals = arrived_ms, lag_ms, 1
            return False
        return elapsed_ms >= _STEADY_AFTER_MS[min(self._arrivals, 3)]

    def _on_time(self, arrived_ms: int) -> None:
        wait_ms, self.right_ms = arrived_ms - (self.right_ms or arrived_ms), arrived_ms
        if wait_ms > self._outage_ms:  # what waited through it is about as late after every outage
            self._arrivals = 0
        if wait_ms > self._longest_lag_ms:
            self._waits_ms, self._waited_to_ms = [*self._waits_ms[1 - _BATCHES :], wait_ms], arrived_ms
        elif abs(arrived_ms - self._waited_to_ms) > CLOCK_SLACK_MS:
            self._waits_ms = []

    @property
    def delivered_every_ms(self) -> int:
        """The usual wait between deliveries, where each of the last few came too late to stay current."""
        return min(self._waits_ms) if len(self._waits_ms) == _BATCHES else 0

    def expire(self, after_ms: int) -> None:
        """Forget the error once only right stamps have come for this long."""
        if self.right_ms - self.heard_ms > after_ms:
            self.error_ms = 0
