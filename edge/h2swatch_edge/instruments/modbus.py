"""Modbus RTU and TCP instruments, described by a profile. Not yet tried on hardware."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from h2swatch_core.errors import InputError
from h2swatch_core.mapping import Heartbeat, judge_status
from h2swatch_core.readings import Flag

from ..clock import elapsed_ms
from ..settings import InstrumentSettings
from .base import FROZEN, Driver, Profile, Sample, Step, choose_address, joined
from .modbus_frames import Exchange, Framing, Read, Reply
from .modbus_map import FORMATS as FORMATS
from .modbus_map import Address as Address
from .modbus_map import ByteOrder, HeartbeatRegister, from_manual
from .modbus_map import Register as Register
from .modbus_map import StatusBit as StatusBit

Notation = Literal["wire", "manual"]
_Entry = TypeVar("_Entry", bound=Register | StatusBit | HeartbeatRegister)

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to this address",
    11: "the device behind the gateway does not answer",
}
_MAX_READ_COUNT = 125
_SET_NOTATION = 'set notation = "manual" in the profile if 40001 is the first register, or else "wire"'


class ModbusProfile(Profile, frozen=True, kw_only=True):
    channels: Annotated[list[Register], Meta(min_length=1)]
    """The registers to read."""
    status: list[StatusBit] = msgspec.field(default_factory=list)
    """The tests of status bits and registers. They are read before and after the values. A status that cannot
    be read flags the values as a fault."""
    heartbeat: HeartbeatRegister | None = None
    """A register that must keep changing. Give one for a PLC, which holds its last numbers when its program
    stops."""
    word_order: Literal["high-first", "low-first"] = "high-first"
    """The order of the registers in a longer value. `"low-first"` is the same as `byte_order = "CDAB"`."""
    byte_order: ByteOrder | None = None
    """The order on the wire of values longer than one register, where A is the highest byte. It overrides
    `word_order`."""
    notation: Notation | None = None
    """With `"manual"`, 40001 is function 3, address 0, and 30001 is function 4, address 0. With `"wire"`,
    every number is an address. Default: both are tried, and a 4xxxx with no `function` first as the
    manual's."""
    address: int | Literal["unknown"] = 1
    """The unit's address on its bus. `"unknown"` makes each instrument give its own."""
    address_base: Literal[0, 1] = 0
    """Set this to 1 if the register numbered 1 is address 0 on the wire."""
    status_base: Literal[0, 1] = 0
    """Set this to 1 if the status bit numbered 1 is address 0 on the wire."""
    start: Address | Literal["unknown"] = 0
    """This is added to every register. `"unknown"` means that a profile which extends this one must give
    it."""

    def __post_init__(self) -> None:
        for entry in self._entries():
            self._placed(entry, self.notations()[0])

    def notations(self) -> list[Notation]:
        """How the register numbers can be meant, the likelier way first. 40002 is a wire address too."""
        if self.notation:
            return [self.notation]
        numbered = [
            (entry, meant[0])
            for entry in self._entries()
            if entry.register and (meant := from_manual(entry.register))
        ]
        if any((entry.register or 0) > 0xFFFF for entry, _ in numbered):
            return ["manual"]
        if any(entry.function is None and function == 3 for entry, function in numbered):
            return ["manual", "wire"]
        fits = any(entry.function in (None, function) for entry, function in numbered)
        return ["wire", "manual"] if fits else ["wire"]

    def on_the_wire(self, notation: Notation | None = None) -> "ModbusProfile":
        """The same map in wire addresses, with each function and byte order written out."""
        if self.start == "unknown":
            raise InputError(
                f"the first register of the {self.name} is not published: "
                "set start, from its manual, in a profile that extends this one"
            )
        notation = notation or self.notations()[0]
        order = self.byte_order or ("CDAB" if self.word_order == "low-first" else "ABCD")
        channels = [
            replace(one, byte_order=one.byte_order or (order if one.read.count > 1 else "ABCD"))
            for one in self.channels
        ]
        channels = [self._placed(channel, notation) for channel in channels]
        usual: Literal[3, 4] = 3 if all(channel.function == 3 for channel in channels) else 4
        return replace(
            self,
            channels=channels,
            status=[self._placed(test, notation, usual) for test in self.status],
            heartbeat=self.heartbeat and self._placed(self.heartbeat, notation, usual),
            notation="wire",
            address_base=0,
            status_base=0,
            start=0,
        )

    def quantities(self) -> list[str]:
        return [channel.quantity for channel in self.channels]

    def places(self) -> dict[str, Hashable]:
        return {channel.quantity: channel.read for channel in self.on_the_wire().channels}

    def driver(self, instrument: InstrumentSettings) -> Driver:
        framing = instrument.framing or ("tcp" if instrument.scheme == "tcp" else "rtu")
        usual = None if self.address == "unknown" else self.address
        return ModbusDriver(self, framing, choose_address(instrument.address, usual, 255))

    def _entries(self) -> list[Register | StatusBit | HeartbeatRegister]:
        return [*self.channels, *self.status, *([self.heartbeat] if self.heartbeat else [])]

    def _placed(self, entry: _Entry, notation: Notation, usual: Literal[3, 4] = 4) -> _Entry:
        """`usual` is the function of a register that neither gives one nor has it in its number."""
        read = entry.read
        if entry.register is None:
            if notation == "manual" and read.function == 2 and 10_001 <= read.start <= 19_999:
                return replace(entry, function=2, bit=read.start - 10_001)
            if read.start < self.status_base:
                raise InputError("status: a bit is below status_base")
            return replace(entry, function=read.function, bit=read.start - self.status_base)
        meant = from_manual(read.start) if notation == "manual" else None
        function, address = meant or (usual, read.start - self.address_base)
        address += 0 if self.start == "unknown" else self.start
        if not 0 <= address <= 0x10000 - read.count:
            raise InputError("channels: with address_base and start, a register is outside 0 to 65535")
        return replace(entry, function=entry.function or function, register=address)


class ModbusDriver(Driver):
    """Reads the status, the values, then the status again.

    A flag seen on either side marks the values, so span gas cannot slip through when the mode changes
    in mid-poll. A poll that is cut short gives nothing. If a status request cut it short, the next asks for
    the values first, and gives them as a fault if the status is silent again.

    Where the numbers can be meant in two ways, the second is taken only if the device refuses every value
    in the first. Many devices answer zeros at any address, so zeros settle nothing: the second way is then
    read too, and they are good only if it has nothing else to say.
    """

    def __init__(
        self, profile: ModbusProfile, framing: Framing, unit: int, clock: Callable[[], int] = elapsed_ms
    ) -> None:
        lowest, highest = (1, 247) if framing == "rtu" else (0, 255)  # on a bus, 0 is a broadcast
        if not lowest <= unit <= highest:
            raise InputError(f"address must be between {lowest} and {highest}")
        self._framing, self._unit, self._clock = framing, unit, clock
        first, *others = profile.notations()
        self._maps = [(first, profile.on_the_wire(first))]
        for other in others:
            with suppress(InputError):
                self._maps.append((other, profile.on_the_wire(other)))
        self._guessed = len(self._maps) > 1
        self._values_first = False
        self._zeros: Step | None = None  # what the first way gave, while the second is read
        self._heartbeat = profile.heartbeat and Heartbeat(profile.heartbeat.timeout)
        self._exchange: Exchange | None = None
        self._transaction = 0
        self._begin(0)

    def poll(self) -> Step:
        self._zeros = None
        self._begin(0)
        return self._ask()

    def feed(self, data: bytes) -> Step:
        exchange = self._exchange
        if exchange is None:
            return Step()
        counted = exchange.skipped
        reply = exchange.feed(data)
        self.bad_frames += exchange.skipped and not counted
        if reply is None:
            return Step()
        # Bytes behind the reply are dropped: they came before the next request, so cannot answer it.
        self._replies.append(reply)
        if len(self._replies) < len(self._plan):
            return self._ask()
        self._exchange = None
        if self._values_first:  # the status answers again
            self._values_first = False
            return self._again(self._tried)
        if self._zeros:
            return self._compare(self._zeros)
        refusals = {reply.exception for reply in self._replies[self._values]}
        if refusals <= {1, 2} and self._tried + 1 < len(self._maps):
            return self._again(self._tried + 1)
        step = self._finish()
        if self._tried + 1 < len(self._maps) and not any(any(one.data) for one in self._distinct_replies()):
            self._zeros = None if step.again else step
            return step if step.again else self._again(self._tried + 1)
        if None in refusals:
            self._maps = [self._maps[self._tried]]
        return step

    def timed_out(self) -> Step | None:
        waiting_for = len(self._replies)
        if self._zeros or self._values.start <= waiting_for < self._values.stop:
            return self._zeros
        if not self._values_first:
            self._values_first = True
            return None
        return self._doubted(f"no valid reply for the status at address {self._plan[waiting_for].start}")

    def unanswered(self) -> str | None:
        return self._exchange.diagnosis() if self._exchange else None

    def _begin(self, index: int) -> None:
        self._tried = index
        self._notation, self._profile = self._maps[index]
        before, values, after = _requests(self._profile)
        if self._values_first:
            before, after = [], before
        self._plan = [*before, *values, *after]
        self._values = slice(len(before), len(before) + len(values))
        self._replies: list[Reply] = []

    def _again(self, index: int) -> Step:
        self._begin(index)
        return self._ask()

    def _distinct_replies(self) -> list[Reply]:
        """To the requests that the other way of numbering does not make."""
        before, values, _ = _requests(self._maps[1 - self._tried][1])
        return [reply for read, reply in self._exchanges() if read not in (*before, *values)]

    def _compare(self, zeros: Step) -> Step:
        replies = self._distinct_replies()
        if any(any(reply.data) for reply in replies):
            return self._doubted(
                f"numbers such as 40001 give zeros read one way, but not the other: {_SET_NOTATION}"
            )
        if all(reply.exception in (1, 2) for reply in replies):
            self._maps, self._guessed = self._maps[:1], False
            return self.poll()
        return zeros

    def _doubted(self, problem: str) -> Step:
        self.problem = problem
        return Step(samples=[self._sample(one, int(Flag.FAULT)) for one in self._profile.channels], done=True)

    def _sample(self, channel: Register, flags: int) -> Sample:
        data = self._data(channel.read, self._values)
        return channel.sample(None, flags) if data is None else channel.decode(data, flags)

    def _ask(self) -> Step:
        self._transaction = self._transaction % 0xFFFF + 1
        read = self._plan[len(self._replies)]
        self._exchange = Exchange(self._framing, self._unit, self._transaction, read)
        return Step(send=self._exchange.request)

    def _finish(self) -> Step:
        profile = self._profile
        sides = slice(self._values.start), slice(self._values.stop, None)
        refused = [
            f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'refused')}) at address {read.start}"
            for read, reply in zip(self._plan, self._replies, strict=True)
            if (code := reply.exception) is not None
        ]
        alive: bool | None = True
        if profile.heartbeat and self._heartbeat:
            beat = self._word(profile.heartbeat.read, sides[0])
            alive = beat is not None and self._heartbeat.is_alive(
                beat & profile.heartbeat.mask, self._clock()
            )
        if alive is None:
            return Step(done=True, again=True)
        tested = [(test, self._word(test.read, side)) for test in profile.status for side in sides]
        samples: list[Sample] = []
        problems: list[str | None] = []
        for channel in profile.channels:
            own = [(test, word) for test, word in tested if test.applies_to(channel, channel.station)]
            # A frozen device's status is as old as its values, and explains nothing.
            flags, said = _judge(own) if alive else (int(Flag.FAULT), [FROZEN])
            samples.append(self._sample(channel, flags))
            problems += [*said, samples[-1].problem]
        if refused:
            problems = [*refused, self._advice()]
        elif self._guessed and self._notation == "wire":
            problems.append(f"numbers such as 40001 are being read as wire addresses: {_SET_NOTATION}")
        self.problem = joined(problems)
        return Step(samples=samples, done=True)

    def _advice(self) -> str | None:
        if not any(read.function > 2 and reply.exception in (1, 2) for read, reply in self._exchanges()):
            return None
        return "check function and register: 40001 in a manual is function 3, address 0"

    def _exchanges(self, among: slice = slice(None)) -> Iterable[tuple[Read, Reply]]:
        return zip(self._plan[among], self._replies[among], strict=True)

    def _data(self, part: Read, among: slice) -> bytes | None:
        """A register's bytes, or one byte for a bit. None if the device refused."""
        read, reply = next(pair for pair in self._exchanges(among) if _covers(pair[0], part))
        at = part.start - read.start
        if reply.exception is not None:
            return None
        if part.function <= 2:
            return bytes([int.from_bytes(reply.data, "little") >> at & 1])
        return reply.data[2 * at : 2 * (at + part.count)]

    def _word(self, part: Read, among: slice) -> int | None:
        data = self._data(part, among)
        return None if data is None else int.from_bytes(data)


def _requests(profile: ModbusProfile) -> tuple[list[Read], list[Read], list[Read]]:
    """For the status and the heartbeat, for the values, and for the status again."""
    tests, beat = [test.read for test in profile.status], profile.heartbeat
    values = _merge(channel.read for channel in profile.channels)
    return _merge([*tests, *([beat.read] if beat else [])]), values, _merge(tests)


def _judge(tested: list[tuple[StatusBit, int | None]]) -> tuple[int, list[str]]:
    """A state such as "not sampling" with no mode to explain it is a fault, or it would hide gas for good."""
    raised = [test for test, word in tested if test.flag and test.is_raised(word)]
    if any(test.when for test in raised):
        return judge_status(tested)
    modes = {test.flag for test, _ in tested if test.when}
    unexplained = [test for test in raised if test.flag in modes]
    flags, problems = judge_status((test, word) for test, word in tested if test not in unexplained)
    return flags | (Flag.FAULT if unexplained else 0), [*(test.label for test in raised), *problems]


def _covers(read: Read, part: Read) -> bool:
    return read.function == part.function and read.start <= part.start <= read.start + read.count - part.count


def _merge(reads: Iterable[Read]) -> list[Read]:
    """Join neighbours into one request. Gaps are not bridged: many instruments refuse unmapped addresses."""
    merged: list[Read] = []
    for read in sorted(reads, key=lambda read: (read.function, read.start)):
        if (
            merged
            and (last := merged[-1]).function == read.function
            and read.start <= last.start + last.count
        ):
            count = max(last.count, read.start + read.count - last.start)
            if count <= _MAX_READ_COUNT:
                merged[-1] = Read(last.function, last.start, count)
                continue
        merged.append(read)
    return merged
