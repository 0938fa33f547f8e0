"""Which messages may wait for a later commit. Each commit writes whole pages, however little it holds.

A message waits only if it cannot change an alarm, and only while the next one can still get through: a
broker or an agent stops sending when too many are unacknowledged. Nothing that waits has been acknowledged,
so it is sent again after a crash, unless it came at QoS 0. What waits is committed at least once a second.
"""

import math
from collections import Counter
from collections.abc import Sequence

from .decode import Decoded
from .link import Message

MOST_HELD = 250  # readings or messages
MOST_SLICED = 2 * MOST_HELD  # more than this is a flood, which is quicker to store whole
SPARE_COMMITS = 30  # made at once before anything waits, so that a quiet site never sees a delay
_AGENT_BATCHES = 7  # an agent sends 8 without a receipt
_SLICE = 25  # readings; an alarm that comes while they are being stored waits for them
_FEW_READINGS = 5  # too few for an alarm to gain by going ahead of them
_TRIAL_S, _TRIAL_EVERY_S = 0.1, 60.0


class Held:
    """The messages that have been taken and not yet stored. Times are monotonic."""

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.decoded = Decoded()
        self.due_s = math.inf
        self._batches: Counter[str] = Counter()
        self._urgent: set[str] = set()  # stations with a reading that may change an alarm
        self._unacknowledged = self._tried = 0
        self._spare = SPARE_COMMITS
        self._trial_s = self._next_trial_s = -math.inf

    def has_room(self, messages: Sequence[Message], decoded: Decoded) -> bool:
        """Whether these are few, and all readings and statuses that came through the broker."""
        own = self.decoded
        return (
            max(len(self.messages) + len(messages), len(own.readings) + len(decoded.readings)) < MOST_HELD
            and bool(decoded.readings or decoded.statuses)
            and not (decoded.rejected or decoded.refusals or decoded.calibrations)
            and all(message.connection for message in messages)
        )

    def add(self, messages: Sequence[Message], decoded: Decoded, *, urgent: bool = False) -> None:
        if urgent:
            self._urgent.update(reading.station for reading in decoded.readings)
        self.messages += messages
        self.decoded.extend(decoded)
        self._batches.update(agent for agent, _ in decoded.receipts)
        self._unacknowledged += sum(bool(message.packet_id) for message in messages)

    def set_due(self, now_s: float, in_flight: int) -> None:
        """After a calm message. The broker is known to send `in_flight` without an acknowledgement."""
        self.due_s = math.inf
        if self._spare or max(self._batches.values(), default=0) >= _AGENT_BATCHES:
            self._spare, self.due_s = max(0, self._spare - 1), now_s
        elif self._unacknowledged and self._unacknowledged >= in_flight:
            # Only a short wait can show that it sends more. After one in vain, the next is a minute away.
            if self._tried < self._unacknowledged and now_s >= self._next_trial_s:
                self._tried, self._trial_s = self._unacknowledged, now_s + _TRIAL_S
            self.due_s = self._trial_s if self._tried == self._unacknowledged else now_s

    def second_passed(self) -> None:
        if not self.messages:
            self._spare = min(SPARE_COMMITS, self._spare + 1)

    @property
    def worth_slicing(self) -> bool:
        return (_FEW_READINGS if self._urgent else _SLICE) < len(self.decoded.readings) <= MOST_SLICED

    def take_slice(self) -> Decoded:
        """All the readings of a few stations, the urgent ones first. The last slice has the statuses too."""
        whole = self.decoded
        stations, self._urgent = self._urgent or {one.station for one in whole.readings[:_SLICE]}, set()
        if others := [one for one in whole.readings if one.station not in stations]:
            some, whole.readings = [one for one in whole.readings if one.station in stations], others
            return Decoded(some, backlog_to_ms=dict(whole.backlog_to_ms))
        self.decoded, whole.receipts = Decoded(receipts=whole.receipts), []
        return whole

    def take(self, now_s: float) -> tuple[list[Message], Decoded]:
        if self.due_s == self._trial_s and now_s >= self.due_s:
            self._next_trial_s = now_s + _TRIAL_EVERY_S
        taken = self.messages, self.decoded
        self.messages, self.decoded, self.due_s, self._unacknowledged = [], Decoded(), math.inf, 0
        self._tried = 0
        self._batches.clear()
        self._urgent.clear()
        return taken
