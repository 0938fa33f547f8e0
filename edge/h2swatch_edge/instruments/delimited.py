"""Instruments that send one line of separated fields for each reading, the SPEC DGS family among them."""

import re
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.mapping import StatusTest, judge_status
from h2swatch_core.settings import Section

from ..settings import InstrumentSettings
from .base import Channel, Driver, Profile, Step, joined
from .framing import LINE_END, FramedDriver, TextSplitter

Position = Annotated[int, Meta(ge=1, le=200)]

_DGS_SERIAL_DIGITS = 12

# A DGS acts on single letters, and zeroes on a Z wherever it stands. The words are those of C-Link,
# Teledyne's text protocol and Bayern-Hessen.
_ALTERING = re.compile(
    r"Z|(?:^|[\r\n])\s*(?:[cCsr]\s*(?:$|[\r\n])|(?i:[cdv]\s+\w|st\d))"
    r"|(?i:(?<![a-z])(?:set|zero|span|cal|reset))"
)


class Field(Channel, frozen=True, kw_only=True):
    field: Position
    """The value's place in the line, counted from 1."""


class StatusField(StatusTest, frozen=True, kw_only=True):
    field: Position
    """The place of the status in the line, counted from 1."""


class Label(Section, frozen=True, kw_only=True):
    field: Position
    """The label's place in the line, counted from 1."""
    text: str
    """The text that this field always holds."""


class DelimitedProfile(Profile, frozen=True, kw_only=True):
    channels: Annotated[list[Field], Meta(min_length=1)]
    """The values to read from each line. A field such as `>100` or `OVER` is over range."""
    fields: Position
    """The number of fields in a line. Other lines are skipped."""
    labels: list[Label] = msgspec.field(default_factory=list)
    """The fields with a fixed text. The first line of a stream may be partial, so it is dropped unless field
    1 is a label."""
    status: list[StatusField] = msgspec.field(default_factory=list)
    """The tests of status fields, which flag a line's values."""
    separators: Annotated[str, Meta(min_length=1)] = ","
    """Each of these characters divides fields, and a run of spaces counts once. With `"+-"`, as for SDI-12,
    each number keeps its sign."""
    decimal: Literal[".", ","] = "."
    """The decimal mark in the instrument's numbers."""
    request: str = ""
    """The ASCII text that asks for a line, such as `"READ\\r"`. Requests known to alter some instrument, such
    as `Z`, `set`, `zero`, `span`, `cal` and `reset`, are refused. Check any other in the instrument's manual.
    Default: the instrument sends unasked."""

    def __post_init__(self) -> None:
        if any(one.field > self.fields for some in (self.channels, self.labels, self.status) for one in some):
            raise InputError(f"a field is past the end of a line of {self.fields} fields")
        if not re.fullmatch(r"[ -~\t]+", self.separators) or self.decimal in self.separators:
            raise InputError("separators: use printable ASCII or a tab, and not the decimal mark")
        if not re.fullmatch(r"[ -~\r\n]*", self.request):
            raise InputError("request: use only printable ASCII, \\r and \\n")
        if _ALTERING.search(self.request):
            raise InputError(f"request: {self.request!r} is a command that alters some instruments")

    @property
    def signed(self) -> bool:
        """Whether each number's sign is also what divides it from the last, as in SDI-12."""
        return {"+", "-"} <= set(self.separators)

    def quantities(self) -> list[str]:
        return [channel.quantity for channel in self.channels]

    def driver(self, instrument: InstrumentSettings) -> Driver:
        return DelimitedDriver(self)


class DgsProfile(DelimitedProfile, frozen=True, kw_only=True):
    """Polled with CR alone: nearly any letter is a command to these modules."""

    request: str = "\r"
    """A DGS is always asked with a carriage return, since other keys alter it. No other request is
    accepted."""

    def __post_init__(self) -> None:
        if self.request != "\r":
            raise InputError("request: a DGS is polled with \\r alone, as other keys alter it")
        super().__post_init__()

    def driver(self, instrument: InstrumentSettings) -> Driver:
        return _DgsDriver(self)


class DelimitedDriver(FramedDriver):
    """With no checksum to go by, a line must have the right `shape`, count of fields and labels."""

    def __init__(self, profile: DelimitedProfile, shape: str = r"[ -~\t]+") -> None:
        super().__init__(TextSplitter(LINE_END))
        self._profile, self._shape = profile, re.compile(shape)
        self.streams = not profile.request
        marks = re.escape(re.sub("[ +-]" if profile.signed else " ", "", profile.separators))
        ways = [f" *[{marks}] *"] * bool(marks) + [" +"] * (" " in profile.separators)
        self._separator = re.compile("|".join(ways + [r"(?<=[\w.])(?=[+-])"] * profile.signed))
        self._mid_line = False

    def _begin(self) -> bytes:
        # A stream may be joined in mid-line, where 12.5 would read as 2.5. A leading label shows that.
        self._mid_line = self.streams and all(label.field != 1 for label in self._profile.labels)
        return self._profile.request.encode()

    def feed(self, data: bytes) -> Step:
        if self._mid_line:
            end = re.search(LINE_END, data)
            data, self._mid_line = (data[end.end() :], False) if end else (b"", True)
        return super().feed(data)

    def _decode(self, frame: bytes) -> Step:
        profile, line = self._profile, frame.decode("ascii").strip(" \r\n")
        if line == profile.request.strip():  # an echo
            return Step()
        fields = self._separator.split(line)
        if (
            not self._shape.fullmatch(line)
            or len(fields) != profile.fields
            or any(fields[label.field - 1] != label.text for label in profile.labels)
        ):
            raise ValueError("not a line of this instrument")
        marks = str.maketrans(",.", ".,") if profile.decimal == "," else {}
        samples, problems = [], list[str | None]()
        for channel in profile.channels:
            tests = [test for test in profile.status if test.applies_to(channel, channel.station)]
            flags, said = judge_status((test, fields[test.field - 1]) for test in tests)
            samples.append(channel.sample(fields[channel.field - 1].translate(marks), flags))
            problems += [*said, samples[-1].problem]
        self.problem = joined(problems)
        return Step(samples=samples, done=not self.streams)


class _DgsDriver(DelimitedDriver):
    """A line starts with the sensor's serial number. It has no checksum, so a new one must come twice."""

    def __init__(self, profile: DgsProfile) -> None:
        super().__init__(profile, shape=r"\d+(, *-?\d+)+")
        self._unconfirmed: str | None = None

    def _begin(self) -> bytes:
        self._unconfirmed = None
        return super()._begin()

    def _decode(self, frame: bytes) -> Step:
        step = super()._decode(frame)
        if step.samples:
            digits = frame.partition(b",")[0].strip().decode()
            heard = digits if len(digits) == _DGS_SERIAL_DIGITS and int(digits) else ""
            if self.serial_number is None or heard == self._unconfirmed:
                self.serial_number = heard
            elif heard != self.serial_number and self._unconfirmed is None:
                self._unconfirmed = heard
                return Step(send=self._profile.request.encode())
        return step
