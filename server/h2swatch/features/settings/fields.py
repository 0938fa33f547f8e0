"""A form's fields: made from the settings' types, filled from the file, and read back from what was typed."""

import math
import re
from collections.abc import Sequence
from datetime import date
from functools import cache
from itertools import takewhile
from typing import Any, Literal

import msgspec
from msgspec import inspect

from h2swatch.config.meanings import meaning
from h2swatch.config.restart_keys import NEED_A_RESTART
from h2swatch.config.site import SiteSettings
from h2swatch.editor.secrets import HIDDEN, is_secret, masked
from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration
from h2swatch_core.times import format_duration, parse_duration

Kind = Literal["text", "number", "degrees", "duration", "date", "flag", "choice", "many", "list", "secret"]
Value = str | bool | int | float | list[str] | None

_LONGEST = 500


class FormChoice(msgspec.Struct, frozen=True):
    value: str
    label: str
    note: str = ""


class FormField(msgspec.Struct, frozen=True, kw_only=True):
    """One setting. A secret's `value` says only whether one is saved."""

    key: str
    label: str
    kind: Kind = "text"
    value: str | bool | list[str] = ""
    default: str = ""  # what holds while it is empty
    help: str = ""
    group: str = ""
    required: bool = False
    fixed: bool = False
    choices: Sequence[FormChoice] = ()  # of a text, these are suggestions


@cache
def _settings() -> inspect.Type:
    return inspect.type_info(SiteSettings)


def _bare(kind: inspect.Type) -> inspect.Type:
    if isinstance(kind, inspect.UnionType):
        return _bare(kind.types[0])
    return _bare(kind.type) if isinstance(kind, inspect.Metadata) else kind


def _declared(path: Sequence[str]) -> tuple[inspect.Type, Any, str]:
    """The type, the default and the meaning of the setting at a path that leaves out the ids of rows."""
    kind, default, meant = _settings(), None, ""
    for key in path:
        if isinstance(kind, inspect.CollectionType):
            kind = _bare(kind.item_type)
        if isinstance(kind, inspect.DictType):
            kind, default = _bare(kind.value_type), None
        else:
            assert isinstance(kind, inspect.StructType)
            field = next(one for one in kind.fields if one.encode_name == key)
            meant = meaning(kind.cls, field.name)
            kind, default = _bare(field.type), field.default
    return kind, default, meant


def _help(path: Sequence[str], meant: str) -> str:
    """The first two sentences of a key's meaning, unless they tell how to write it in the file."""
    sentences = re.split(r"(?<=\.) (?=[A-Z`])", meant.partition(" Default: ")[0])[:2]
    restart = ["A change needs a restart."] * (".".join(path) in NEED_A_RESTART)
    return " ".join((*takewhile(lambda one: "`" not in one, sentences), *restart))


def typed_field(path: Sequence[str], written: Any, **words: Any) -> FormField:
    """A setting's field, given what the file holds. `words` has its label and all else that differs."""
    declared, default, meant = _declared(path)
    facts: dict[str, Any] = {"kind": _kind(path[-1], declared), "required": default is msgspec.NODEFAULT}
    if isinstance(declared, inspect.LiteralType):
        facts["choices"] = [FormChoice(str(value), str(value)) for value in declared.values]
    if isinstance(default, Duration):
        facts["default"] = format_duration(default)
    elif isinstance(default, str | int | float) and not isinstance(default, bool):
        facts["default"] = str(default)
    facts |= words
    facts["help"] = _help(path, facts.get("help") or meant)
    if facts["kind"] == "flag":
        return FormField(**facts, value=bool(default if written is None else written))
    if facts["kind"] == "secret":
        return FormField(**facts, value=written is not None)
    shown = masked(path[-1], written)
    if facts["kind"] == "list":
        shown = " ".join(shown or ())
    value = [*map(str, shown or ())] if facts["kind"] == "many" else "" if shown is None else str(shown)
    if facts["kind"] in ("choice", "many"):  # what the file holds is always among them
        known = {choice.value for choice in facts["choices"]}
        others = [one for one in ([value] if isinstance(value, str) else value) if one and one not in known]
        facts["choices"] = [*facts["choices"], *(FormChoice(one, one) for one in others)]
    return FormField(**facts, value=value)


def _kind(key: str, declared: inspect.Type) -> Kind:
    match declared:
        case _ if is_secret(key):
            return "secret"
        case inspect.BoolType():
            return "flag"
        case inspect.IntType() | inspect.FloatType():
            return "degrees" if key in ("latitude", "longitude") else "number"
        case inspect.DateType():
            return "date"
        case inspect.LiteralType():
            return "choice"
        case inspect.CollectionType():
            return "list" if key == "embed_origins" else "many"  # typed, where there is nothing to tick
        case inspect.CustomType() if declared.cls is Duration:
            return "duration"
    return "text"


def is_unchanged(field: FormField, given: Value) -> bool:
    if field.kind == "secret":
        return given == ""  # the page never has it to send back
    if isinstance(given, list) and isinstance(field.value, list):
        return set(given) == set(field.value)
    return given == field.value


def read_value(field: FormField, given: Value) -> Any:
    """What to put in the file, which is None for a key that is left out."""
    if field.kind == "flag":
        if not isinstance(given, bool):
            raise InputError("must be true or false")
        return given
    if field.kind == "many":
        return _chosen(field, [] if given is None else given) or None
    if isinstance(given, bool | list):
        raise InputError("must be a text or a number")
    text = "" if given is None else str(given)
    if field.kind != "secret":
        text = " ".join(text.split())
    if not text:
        return None
    if len(text) > _LONGEST or not text.isprintable():
        raise InputError(f"must be one line of at most {_LONGEST} characters")
    if HIDDEN in text:
        raise InputError("a part of it is hidden, so type all of it again")
    match field.kind:
        case "number":
            return _number(text)
        case "degrees":
            return _degrees(text, *(("NS", 90) if field.key == "latitude" else ("EW", 180)))
        case "list":
            return text.replace(",", " ").split() or None
        case "duration":
            parse_duration(text := text.lower())
        case "date":
            return _date(text)
        case "choice":
            return _chosen(field, [text])[0]
    return text


def _chosen(field: FormField, given: Value) -> list[str]:
    """Those that it had stay in their order, which for people is the order of escalation."""
    if not isinstance(given, list):
        raise InputError("must be a list")
    for one in set(given) - {choice.value for choice in field.choices}:
        raise InputError(f"{one[:64]!r} is not one of the choices")
    had = field.value if isinstance(field.value, list) else []
    return [one for one in dict.fromkeys((*had, *given)) if one in given]


def _number(text: str) -> int | float:
    try:
        if math.isfinite(number := float(text.replace("\u2212", "-"))):
            return int(number) if number.is_integer() and abs(number) < 1e15 else number
    except ValueError:
        pass
    raise InputError(f"{text[:40]!r} is not a number, such as 5 or 2.5")


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a date, such as 2026-03-01") from None


def _degrees(text: str, sides: str, most: int) -> float:
    """As a map or a permit gives them: -80.89, 80.89 W, or degrees, minutes and seconds."""
    plain = text.upper().replace("\u2212", "-").replace(",", ".")
    part = r"(\d+(?:\.\d+)?)(?![\d.])[\s°º'\"\u2032\u2033\u2019\u201d]*"
    if match := re.fullmatch(rf"([-+{sides}]?)\s*{part}(?:{part})?(?:{part})?([{sides}]?)", plain):
        before, *parts, after = match.groups()
        degrees, minutes, seconds = (float(one or 0) for one in parts)
        size = degrees + minutes / 60 + seconds / 3600
        negative = {side in ("-", sides[1]) for side in (before, after) if side}
        if size <= most and max(minutes, seconds) < 60 and len(negative) < 2:
            return round(-size if True in negative else size, 7)
    example = "34.85 or 34.85 N" if most == 90 else "-80.89 or 80.89 W"
    raise InputError(f"{text[:40]!r} is not a number of degrees up to {most}, such as {example}")
