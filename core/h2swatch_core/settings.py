"""TOML into typed settings, with the file, the line, the key and the cause in every error."""

import codecs
import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec

from .errors import InputError, naming
from .settings_errors import SettingsError, in_plain_words, located
from .times import CALENDAR_YEAR_MS, DAY_MS, HOUR_MS, parse_duration
from .toml_lines import explain_syntax

T = TypeVar("T")

_LARGEST_BYTES = 4 * 2**20
_DEEPEST = 32
_TOO_DEEP = f"tables and lists are nested over {_DEEPEST} deep"
# tomllib's time and memory grow with the square of a dotted key's length.
_LONG_KEY = re.compile(
    r"""(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){32}""", re.M
)


class Range(NamedTuple):
    """Annotates a key with its bounds, which `Section.check_ranges` applies. A text is a duration."""

    least: str | float | None = None
    most: str | float | None = None
    divides: Literal["a day", "an hour"] | None = None

    def __str__(self) -> str:
        words = f"{self.least} or more" if self.most is None else f"at most {self.most}"
        if None not in (self.least, self.most):
            words = f"from {self.least} to {self.most}"
        return f"{words} and divide {self.divides}, as 1min, 5min or 1h do" if self.divides else words

    def holds(self, value: float) -> bool:
        least, most = (
            parse_duration(one) if isinstance(one, str) else one for one in (self.least, self.most)
        )
        if (least is not None and value < least) or (most is not None and value > most):
            return False
        return not self.divides or not {"a day": DAY_MS, "an hour": HOUR_MS}[self.divides] % value


@cache
def ranges_of(section: "type[Section]") -> dict[str, Range]:
    notes = ((one.name, getattr(one.type, "__metadata__", ())) for one in msgspec.structs.fields(section))
    return {key: one for key, some in notes for one in some if isinstance(one, Range)}


class Section(msgspec.Struct, forbid_unknown_fields=True, frozen=True, kw_only=True):
    """A TOML table. An InputError raised in `__post_init__` is reported at the table's key.

    The text under each key is its meaning, which the manual and the console's forms show (`make docs`).
    It ends with "Default: ..." where a key that is left out has a value that its declaration does not give.
    """

    def check_ranges(self) -> None:
        for key, bounds in ranges_of(type(self)).items():
            if (value := getattr(self, key)) is not None and not bounds.holds(value):
                raise InputError(f"{key}: must be {bounds}")

    def __repr__(self) -> str:
        # A table may hold a password, and a repr may reach a log.
        return f"{type(self).__name__}({getattr(self, 'id', '...')})"


class Duration(int):
    """Milliseconds, written in TOML as a text such as "30s"."""


class Period(Duration):
    """A duration, or "calendar year"."""

    is_calendar_year = False


class _CalendarYear(Period):
    is_calendar_year = True


class Id(str):
    """A name that is safe in an MQTT topic, a NATS subject, a client id and a URL."""


def check_id(text: str) -> Id:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        raise InputError(f"{text!r} is not an id: use up to 64 letters, digits, - and _")
    return Id(text)


def as_literal(text: str) -> str:
    """What to write in a settings file for exactly this text, with no "${NAME}" in it expanded."""
    return text.replace("${", "${$}{")


def parse_settings(content: bytes, kind: type[T], path: Path, environment: Mapping[str, str]) -> T:
    """Read the `content` of the file at `path`. Path values are taken relative to that file."""

    def convert(wanted: type, value: object) -> object:
        if not isinstance(value, str):
            raise InputError("expected a text in quotes")
        if wanted is Duration:
            return Duration(parse_duration(value))
        if wanted is Period:
            is_year = value.strip().lower() == "calendar year"
            return _CalendarYear(CALENDAR_YEAR_MS) if is_year else Period(parse_duration(value.lower()))
        if wanted is Id:
            return check_id(value)
        if re.search(r"[\t\n\r\b\f]", value):  # "C:\temp" is valid TOML, and holds a tab
            raise InputError("put a path with backslashes in single quotes, as in 'C:\\temp'")
        try:
            return path.absolute().parent / Path(value).expanduser()
        except RuntimeError:
            raise InputError(f"{value!r} starts with ~ but names nobody's home folder") from None

    with naming(path):
        text = _decode(content)
    table = _parse(text, path)
    with explaining(path, content):
        try:
            return msgspec.convert(_expand(table, environment, "", 0), kind, dec_hook=convert)
        except msgspec.ValidationError as error:
            raise InputError(in_plain_words(str(error), kind)) from None


@contextmanager
def explaining(path: Path, content: bytes) -> Iterator[None]:
    """Give any InputError raised inside the file's name, and the line of the key that it begins with."""
    try:
        yield
    except InputError as error:
        text = _decode(content)
        raise located(str(error), path, text.split("\n"), _parse(text, path)) from None


def _parse(text: str, path: Path) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InputError(f"{path}: {_TOO_DEEP}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        raise SettingsError(path, lines, *explain_syntax(str(error), lines)) from None
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(f"{path}: {error}") from None


def _decode(content: bytes) -> str:
    if len(content) > _LARGEST_BYTES:
        raise InputError(f"the file is over {_LARGEST_BYTES:,} bytes")
    # Notepad writes a byte-order mark, and UTF-16 when asked for "Unicode".
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8: save the file as UTF-8") from None


def _expand(value: Any, environment: Mapping[str, str], key: str, depth: int) -> Any:
    if depth > _DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise InputError(f"{key}: the number is too large")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{key}: {value} is not a usable number")
    if isinstance(value, str) and "\0" in value:
        raise InputError(f"{key}: the text holds a NUL")
    if isinstance(value, dict):
        return {k: _expand(v, environment, f"{key}.{k}".lstrip("."), depth + 1) for k, v in value.items()}
    if isinstance(value, list):
        return [_expand(v, environment, f"{key}[{i}]", depth + 1) for i, v in enumerate(value)]
    if not isinstance(value, str):
        return value
    try:
        return re.sub(
            r"\$\{(\w+|\$)\}", lambda match: "$" if match[1] == "$" else environment[match[1]], value
        )
    except KeyError as error:
        raise InputError(f"{key}: the environment variable {error.args[0]} is not set") from None
