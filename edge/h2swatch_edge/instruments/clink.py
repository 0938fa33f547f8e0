"""Thermo iSeries C-Link, after the "C-Link Protocol Commands" appendix of the 42i, 43i and 48i manuals."""

import re
from typing import Annotated

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.quantities import find_quantity
from h2swatch_core.readings import Flag

from ..settings import InstrumentSettings
from .base import Channel, Driver, Profile, Sample, Step, choose_address
from .framing import NUMBER, FramedDriver, TextSplitter

_MODE, _FLAGS = "gas mode", "flags"
_MODES = {"sample": 0, "zero": Flag.CALIBRATION, "span": Flag.CALIBRATION}
# Every `set`, and the commands that save, erase or press a front-panel key.
_ALTERING = r"set|save|clr|copy|push|(do|down|up|le|left|ri|right|en|enter|he|help|me|menu|ru|run)\b"


class ClinkProfile(Profile, frozen=True, kw_only=True):
    commands: Annotated[dict[str, str], Meta(min_length=1)]
    """The query for each quantity, as in `{ h2s = "h2s" }`. The unit comes from the reply. Commands that
    would alter the instrument, such as `set` and front-panel keys, are refused."""
    address: int | None = None
    """The instrument ID, from 0 to 127. An instrument's own `address` overrides it."""

    def __post_init__(self) -> None:
        for quantity, command in self.commands.items():
            find_quantity(quantity)
            if not re.fullmatch(r"[a-z][a-z0-9]*( [a-z0-9]+)*", command):
                raise InputError(f"commands.{quantity}: {command!r} must be lower-case words and digits")
            if re.match(_ALTERING, command):
                raise InputError(f"commands.{quantity}: {command!r} would alter the instrument")

    def quantities(self) -> list[str]:
        return list(self.commands)

    def driver(self, instrument: InstrumentSettings) -> Driver:
        return ClinkDriver(self, choose_address(instrument.address, self.address, 127))


def checksum(text: bytes) -> bytes:
    return b"%04x" % (sum(text) & 0xFFFF)


def reply_text(frame: bytes) -> str:
    """A reply without its ending. Raises ValueError if it has a sum and that is wrong."""
    body, marker, stated = frame.strip(b"\r\n").partition(b"\nsum ")
    if marker and checksum(body) != stated.lower():
        raise ValueError("wrong sum")
    text = body.decode("ascii").removesuffix("*")
    if not text.replace("\n", "").isprintable():
        raise ValueError("not text")
    return text


class ClinkDriver(FramedDriver):
    """Asks the gas mode before and after the values, so span gas cannot slip through a change of mode."""

    flags_word: str | None = None  # as sent: the meaning of its bits differs by model

    def __init__(self, profile: ClinkProfile, address: int) -> None:
        super().__init__(TextSplitter(rb"\r"))
        self._profile, self._address = profile, address
        self._plan = [_MODE, *profile.commands.values(), _FLAGS, _MODE]
        self._answers: list[str] = []

    def _begin(self) -> bytes:
        self._answers = []
        return self._request()

    def _request(self) -> bytes:
        return bytes([self._address + 128]) + self._plan[len(self._answers)].encode() + b"\r"

    def _decode(self, frame: bytes) -> Step:
        if frame == self._request():  # two-wire RS-485 adapters echo
            return Step()
        command = self._plan[len(self._answers)]
        noise, echo, rest = frame.rpartition(command.encode() + b" ")
        # With no sum to tell, "co2 ..." must not pass for the reply to "o2".
        if not echo or (b"\nsum " not in rest and re.search(rb"[ -~]\Z", noise)):
            raise ValueError("not the reply to this command")
        self._answers.append(reply_text(echo + rest)[len(echo) :].strip())
        self.bad_frames += bool(noise.strip())
        if len(self._answers) < len(self._plan):
            return Step(send=self._request())
        return Step(samples=self._samples(), done=True)

    def _samples(self) -> list[Sample]:
        before, *values, word, after = self._answers
        self.flags_word = word if re.fullmatch(r"[0-9A-Fa-f]{8}", word) else None
        # With the mode unknown, the values may be span gas.
        flags = _MODES.get(before, Flag.FAULT) | _MODES.get(after, Flag.FAULT)
        problems = [f"{_MODE}: {mode[:60]!r}" for mode in (before, after) if mode not in _MODES]
        samples = []
        for (quantity, command), answer in zip(self._profile.commands.items(), values, strict=True):
            samples.append(_sample(quantity, answer, flags))
            if samples[-1].value is None:
                problems.append(f"{command}: {answer[:60]!r}")
        self.problem = "; ".join(dict.fromkeys(problems)) or None
        return samples


def _sample(quantity: str, answer: str, flags: int) -> Sample:
    if match := re.fullmatch(rf"({NUMBER}) *(.*)", answer):
        try:
            return Channel(quantity=quantity, unit=match[2]).sample(float(match[1]), flags)
        except InputError:  # no unit, or not one of this quantity
            pass
    return Sample(quantity, None, int(flags | Flag.FAULT))
