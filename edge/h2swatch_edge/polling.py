"""Reading one instrument: where a driver meets a link and the clock."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from h2swatch_core.readings import Reading
from h2swatch_core.wire import InstrumentStatus

from .clock import now_ms
from .instruments.base import Driver, Fix, Sample, Step, joined
from .settings import InstrumentSettings
from .slots import Slot
from .transports import Link
from .transports.base import Inbox

log = logging.getLogger(__name__)

Record = Callable[[list[Reading]], None]

_LONGEST_PAUSE_S = 60.0
_LONGEST_PAUSE_TIMEOUTS = 15
_AGAIN_S = 0.25


class Poller:
    """Takes one reading in each slot of the interval grid, stamped with the slot's start."""

    def __init__(
        self,
        settings: InstrumentSettings,
        driver: Driver,
        link: Link,
        on_fix: Callable[[Fix], None] | None = None,
        check: Callable[[Sequence[Sample]], list[Sample]] = list,
    ) -> None:
        self._check = check
        self._settings, self._driver, self._link, self._on_fix = settings, driver, link, on_fix
        self._connected = False
        self._problem: str | None = None
        self._faults: dict[str, str | None] = {}  # by quantity, as of its last sample
        self._last_reading_ms: int | None = None
        self._slot = Slot(peak=settings.summary == "peak")
        self._open_slot_ms = 0  # the start of the slot whose samples `_slot` holds

    def status(self) -> InstrumentStatus:
        return InstrumentStatus(
            id=str(self._settings.id),
            station=str(self._settings.station),
            connected=self._connected,
            last_reading_ms=self._last_reading_ms,
            bad_frames=self._driver.bad_frames,
            problem=self._problem,
            serial_number=self._driver.serial_number,
        )

    async def run(self, record: Record) -> None:
        """Read until cancelled. After a failure it tries again as soon as the link's back-off allows."""
        async with self._link.joined(self):
            if not self._driver.streams:
                await self._keep_trying(record)
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._keep_trying(record))
                    # Slots end by the clock: neither a quiet nor a lost link holds back what has come.
                    while True:
                        await self._wait_for_slot_end(self._slot_ms())
                        self._close_finished_slot(record)
            finally:
                self._record(record, self._open_slot_ms)

    async def _keep_trying(self, record: Record) -> None:
        pause_timeouts = 0
        while True:
            try:
                await (self._listen(record) if self._driver.streams else self._poll(record))
                pause_timeouts = 0
                continue
            except OSError as error:
                self._set_status(False, f"{self._settings.port}: {error.strerror or error}")
            except Exception as error:  # a fault in one driver must not end the others
                self._set_status(False, f"driver error: {error!r}")
            if self._link.shared and self._link.is_open:
                # Each try at a dead unit holds the bus for a timeout, so the tries become rare.
                await asyncio.sleep(min(pause_timeouts * self._settings.timeout / 1000, _LONGEST_PAUSE_S))
                pause_timeouts = min(2 * pause_timeouts + 1, _LONGEST_PAUSE_TIMEOUTS)

    async def _poll(self, record: Record) -> None:
        await self._wait_for_slot_end(self._last_reading_ms)
        async with self._link.turn(self) as inbox:
            slot_ms = self._slot_ms()
            samples = await self._exchange(inbox)
        if samples is None:
            await asyncio.sleep(min(_AGAIN_S, self._settings.interval / 1000))
            return
        self._slot.add(samples)
        self._last_reading_ms = slot_ms
        self._set_status(True, self._said(samples))
        self._record(record, slot_ms)

    async def _exchange(self, inbox: Inbox) -> list[Sample] | None:
        """None if the driver must look again before it can say."""
        timeout_s = self._settings.timeout / 1000
        inbox.take()  # what came before the request is not its reply
        step = self._driver.poll()
        samples = list(self._unpack(step))
        try:
            async with asyncio.timeout(timeout_s) as deadline:
                while not step.done:
                    if step.send:
                        # Only a new request restarts the wait, so endless noise still times out.
                        deadline.reschedule(asyncio.get_running_loop().time() + timeout_s)
                        await self._link.write(step.send)
                    step = self._driver.feed(await self._link.read(inbox))
                    samples += self._unpack(step)
        except TimeoutError:
            if last := self._driver.timed_out():
                return [*samples, *self._unpack(last)]
            cause = self._driver.unanswered() or "check cable, baud and address"
            raise TimeoutError(f"no valid reply in {timeout_s:g} s: {cause}") from None
        return None if step.again else samples

    def _said(self, samples: Sequence[Sample]) -> str | None:
        self._faults |= {sample.quantity: sample.problem for sample in samples}
        return self._driver.problem or joined(self._faults.values())

    async def _listen(self, record: Record) -> None:
        silence_s = self._settings.silence_s
        loop = asyncio.get_running_loop()
        async with self._link.turn(self) as inbox:
            step = self._driver.poll()
            try:
                async with asyncio.timeout(silence_s) as deadline:
                    while True:
                        if step.samples or step.fix:  # noise is no sign of life
                            deadline.reschedule(loop.time() + silence_s)
                            self._link.answered(self)
                            self._set_status(True, self._said(step.samples))
                            self._close_finished_slot(record)
                            self._slot.add(self._unpack(step))
                            if step.fix:
                                self._last_reading_ms = self._open_slot_ms
                        if step.send:
                            await self._link.write(step.send)
                        step = self._driver.feed(await self._link.read(inbox))
            except TimeoutError:
                problem = f"nothing valid in {silence_s:g} s: check power, cable or range, and baud"
                # Said at once, since closing a dead link can be slow.
                self._set_status(False, f"{self._settings.port}: {problem}")
                raise TimeoutError(problem) from None

    def _unpack(self, step: Step) -> Sequence[Sample]:
        if step.fix and self._on_fix:
            self._on_fix(step.fix)
        return self._check(step.samples)

    def _close_finished_slot(self, record: Record) -> None:
        if (slot_ms := self._slot_ms()) != self._open_slot_ms:
            self._record(record, self._open_slot_ms)
            self._open_slot_ms = slot_ms

    def _record(self, record: Record, slot_ms: int) -> None:
        peaks, samples = self._slot.flagged_peaks(), self._slot.take()
        if samples:
            self._last_reading_ms = slot_ms
            station = str(self._settings.station)
            readings = [Reading(station, s.quantity, slot_ms, s.value, s.flags) for s in samples]
            # A millisecond later, as the server keeps one reading for each stamp.
            record(readings + [Reading(station, s.quantity, slot_ms + 1, s.value, s.flags) for s in peaks])

    async def _wait_for_slot_end(self, slot_ms: int | None) -> None:
        # Comparing slots, not waiting for a deadline, keeps a stepped clock from pausing the readings.
        while (current_ms := self._slot_ms()) == slot_ms:
            await asyncio.sleep(min(current_ms + self._settings.interval - now_ms(), 1000) / 1000)

    def _slot_ms(self) -> int:
        return now_ms() // self._settings.interval * self._settings.interval

    def _set_status(self, connected: bool, problem: str | None) -> None:
        if (connected, problem) != (self._connected, self._problem):
            log.log(
                logging.WARNING if problem else logging.INFO,
                "%s: %s",
                self._settings.id,
                problem or "reading",
            )
        self._connected, self._problem = connected, problem
