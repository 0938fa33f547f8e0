"""What to send from the spool, and when to send it again. No network here, and time is an argument.

A broker can acknowledge a message and then drop it, so only the server's receipt counts. Every message that
is sent gets the next number, and a receipt names the number of the batch that it confirms.

Invariants:

- Rows leave the spool only on the receipt for their batch, from this run of the agent.
- On a new connection no readings are sent until the server has answered. The agent asks with probes: empty
  batches at QoS 0, which brokers do not queue.
- A batch is sent again only once the server has answered a later message, which shows that the server is
  there and the batch was lost. So however long the server is away, no copies pile up in the broker.
- Live readings, those of the last minute, have their own allowance of unconfirmed batches, so an alarm
  does not wait for the backlog. The backlog goes oldest first, and skips the rows of pending live batches.

Nothing here is saved. After a restart the whole spool is sent, and the server ignores what it has.
"""

import logging
import uuid
from dataclasses import dataclass

import msgspec

from h2swatch_core.wire import MAX_BATCH_READINGS, VERSION, Receipt

from .quality.logbook import Logbook
from .spool import Row, Spool

log = logging.getLogger(__name__)

_LIVE_MS = 60_000  # a reading this fresh goes ahead of the backlog
_LIVE_WINDOW = 8  # batches that may be unconfirmed at once
_BACKLOG_WINDOW = 4
_BACKLOG_BATCH = 500  # small enough that a live batch never waits long behind it
_LOGBOOK_BATCH = 20
MAX_IN_FLIGHT = 32


@dataclass(frozen=True)
class Message:
    payload: bytes
    qos: int


@dataclass
class _PendingBatch:
    """A batch that has been sent and has no receipt yet."""

    row_ids: list[int]
    message: Message
    live: bool
    number: int  # of its latest sending
    sent_s: float


class Outbox:
    def __init__(self, spool: Spool, receipt_timeout_s: float, logbook: Logbook | None = None) -> None:
        self._spool, self._logbook = spool, logbook
        self._entries_taken: set[str] = set()  # each run sends them all; the server ignores those it has
        self._timeout_s = receipt_timeout_s
        self._run_id = uuid.uuid4().hex  # in every id, so receipts for other runs and spools match nothing
        self._pending: dict[int, _PendingBatch] = {}
        self._number = 0
        self._answered = 0  # the highest number that the server has answered
        self._connected_at = 0  # the last number used before this connection
        self._probed_s = float("-inf")
        self._live_id = self._backlog_id = 0  # the last rows taken

    def connected(self) -> None:
        """Note a new connection: the server must answer again before readings are sent."""
        self._connected_at = self._number
        self._probed_s = float("-inf")

    def answering(self, now_s: float) -> bool:
        """Whether the server has answered on this connection and is keeping up."""
        return self._answered > self._connected_at and not self._unconfirmed_for(now_s, self._timeout_s)

    def receive(self, payload: bytes) -> None:
        """Take a receipt, and remove its batch's rows from the spool."""
        try:
            receipt = msgspec.json.decode(payload, type=Receipt)
            run, _, digits = receipt.id.partition("-")
            if run != self._run_id or receipt.v != VERSION or (number := int(digits)) > self._number:
                return
        except (ValueError, msgspec.DecodeError):
            log.warning("ignored a receipt that cannot be read")
            return
        self._answered = max(self._answered, number)
        if batch := self._pending.get(number):
            self._spool.remove(batch.row_ids)
            del self._pending[number]
            if receipt.set_aside:
                log.warning("the server rejected %d readings; it lists the reasons", receipt.set_aside)

    def due(self, now_s: float, time_ms: int) -> list[Message]:
        """The messages to publish now, in order. `now_s` is monotonic; `time_ms` is the time of day."""
        server_is_up = self._answered > self._connected_at
        messages: list[Message] = []
        if server_is_up:
            messages += [*self._live(now_s, time_ms), *self._resends(now_s), *self._backlog(now_s)]
            messages += self._calibrations(now_s)
        probe_s = self._timeout_s / 5
        if (not server_is_up or self._unconfirmed_for(now_s, probe_s)) and now_s - self._probed_s >= probe_s:
            self._probed_s = now_s
            messages.append(Message(self._encode([]), qos=0))
        return messages

    def _live(self, now_s: float, time_ms: int) -> list[Message]:
        waiting = sum(batch.live and batch.number > self._answered for batch in self._pending.values())
        if waiting >= _LIVE_WINDOW or len(self._pending) >= MAX_IN_FLIGHT:
            return []
        after_id = max(self._live_id, self._backlog_id)
        rows = self._spool.newest(after_id, MAX_BATCH_READINGS, time_ms - _LIVE_MS)
        if not rows:
            return []
        self._live_id = rows[-1][0]
        return [self._start_batch(rows, now_s, live=True)]

    def _resends(self, now_s: float) -> list[Message]:
        """Overdue batches that the server has passed over. Each keeps its id, so any receipt will do."""
        messages = []
        for batch in self._pending.values():
            overdue = batch.number <= self._connected_at or now_s - batch.sent_s >= self._timeout_s
            if overdue and batch.number < self._answered:
                self._number += 1
                batch.number, batch.sent_s = self._number, now_s
                messages.append(batch.message)
        return messages

    def _backlog(self, now_s: float) -> list[Message]:
        messages = []
        while (
            sum(not batch.live for batch in self._pending.values()) < _BACKLOG_WINDOW
            and len(self._pending) < MAX_IN_FLIGHT
            and (rows := self._spool.oldest(self._backlog_id, _BACKLOG_BATCH))
        ):
            self._backlog_id, full = rows[-1][0], len(rows) == _BACKLOG_BATCH
            taken = {id_ for batch in self._pending.values() if batch.live for id_ in batch.row_ids}
            if rows := [row for row in rows if row[0] not in taken]:
                messages.append(self._start_batch(rows, now_s, live=False, backlog=full))
        return messages

    def _calibrations(self, now_s: float) -> list[Message]:
        if self._logbook is None or sum(not batch.live for batch in self._pending.values()) > _BACKLOG_WINDOW:
            return []
        new = [entry for entry in self._logbook.entries() if entry.id not in self._entries_taken]
        if not (new := new[:_LOGBOOK_BATCH]):
            return []
        self._entries_taken.update(entry.id for entry in new)
        return [self._start_batch([], now_s, live=False, calibrations=new)]

    def _unconfirmed_for(self, now_s: float, for_s: float) -> bool:
        """Whether any batch has waited this long for its receipt."""
        return any(now_s - batch.sent_s >= for_s for batch in self._pending.values())

    def _start_batch(self, rows: list[Row], now_s: float, *, live: bool, **optional: object) -> Message:
        message = Message(self._encode(rows, **optional), qos=1)
        self._pending[self._number] = _PendingBatch(
            [id_ for id_, _ in rows], message, live, self._number, now_s
        )
        return message

    def _encode(self, rows: list[Row], **optional: object) -> bytes:
        """A `wire.Batch` under the next number. The spool's rows are already in wire form."""
        self._number += 1
        readings = [msgspec.Raw(json) for _, json in rows]
        batch = {"v": VERSION, "id": f"{self._run_id}-{self._number}", "readings": readings}
        return msgspec.json.encode(batch | {key: value for key, value in optional.items() if value})
