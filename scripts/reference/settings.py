"""The keys of the site file, the agent's file and profiles, from their classes."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import msgspec
from msgspec import inspect

from h2swatch.config.meanings import declaring_class, meaning
from h2swatch.config.restart_keys import NEED_A_RESTART
from h2swatch.config.site import SiteSettings
from h2swatch.config.sources import InputSettings
from h2swatch_core.limit_settings import REFERENCE_TEMPERATURE, Completeness, LimitSettings, resolve_limits
from h2swatch_core.mapping import ChannelMap, StatusTest
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.settings import Duration, Id, Section, ranges_of
from h2swatch_core.times import format_duration
from h2swatch_edge.instruments.base import HeartbeatSettings, Profile
from h2swatch_edge.instruments.profiles import _PROTOCOLS
from h2swatch_edge.settings import EdgeSettings

from .markup import described, link, split_default, table

HEADS = ("Key", "Meaning", "Default", "Allowed")
_VALUES = (
    'Text goes in quotes. So does a duration, such as `"30s"`, `"15min"`, `"1h"` or `"7d"`. An id has '
    "up to 64 letters, digits, `-` and `_`. A path is relative to the file. `${NAME}` in a text reads "
    "the environment variable of that name. A heading in double brackets is repeated for each item of "
    "a list."
)
_WORDS = {
    inspect.BoolType: "`true` or `false`",
    inspect.DateType: "a date, such as `2026-01-05`",
    inspect.DateTimeType: "a date and time, such as `2026-01-05T09:00:00`",
    inspect.AnyType: "a value",
}
_CUSTOM = {
    "Duration": "a duration",
    "Period": 'a duration or `"calendar year"`',
    "Id": "an id",
    "Path": "a path",
}


def allowed(kind: inspect.Type) -> str:
    match kind:
        case inspect.Metadata():
            own = (kind.extra_json_schema or {}).get("description")
            return own if own and isinstance(kind.type, inspect.StrType) else allowed(kind.type)
        case inspect.UnionType():
            said = dict.fromkeys(allowed(one) for one in kind.types if not isinstance(one, inspect.NoneType))
            return " or ".join(one for one in said if one != "a whole number" or "a number" not in said)
        case inspect.LiteralType():
            return one_of(kind.values)
        case inspect.CustomType():
            return _CUSTOM[kind.cls.__name__]
        case inspect.IntType() | inspect.FloatType():
            words = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
            return f"{words} {_bounds(kind)}".strip()
        case inspect.StrType():
            least = f" of {kind.min_length} or more characters" if (kind.min_length or 0) > 1 else ""
            return f"text{least}" + (f" of up to {kind.max_length} characters" if kind.max_length else "")
        case inspect.CollectionType():
            size = f" of {kind.min_length} or more" if kind.min_length else ""
            size += f", at most {kind.max_length}" if kind.max_length else ""
            each = allowed(kind.item_type)
            return "a list of texts" if each == "text" and not size else f"a list{size}, each {each}"
        case inspect.TupleType():
            return f"a list of {len(kind.item_types)}, each {allowed(kind.item_types[0])}"
        case inspect.DictType():
            keys = f" of {allowed(kind.key_type)}" if isinstance(kind.key_type, inspect.LiteralType) else ""
            return f"a table{keys}, each entry {allowed(kind.value_type)}"
        case inspect.StructType():
            return "a table"
    return _WORDS[type(kind)]


def _bounds(kind: inspect.IntType | inspect.FloatType) -> str:
    # A millionth and a billion are only there to keep a number above zero and finite.
    least, above = (None, 0) if kind.ge == 1e-6 else (kind.ge, kind.gt)
    most = None if kind.le == 1e9 else kind.le
    if least is not None and most is not None:
        return f"from {number(least)} to {number(most)}"
    if least is not None and kind.lt is not None:
        return f"from {number(least)} to under {number(kind.lt)}"
    bounds = {"of {} or more": least, "above {}": above, "up to {}": most, "below {}": kind.lt}
    return " and ".join(words.format(number(one)) for words, one in bounds.items() if one is not None)


def number(value: float) -> str:
    return f"{value:,.6f}".rstrip("0").rstrip(".")


def one_of(values: tuple[Any, ...]) -> str:
    *others, last = (f"`{written(value)}`" for value in values)
    return f"{', '.join(others)} or {last}" if others else last


def written(value: Any) -> str:
    """As TOML."""
    if isinstance(value, Duration):
        return f'"{format_duration(value).replace(" ", "") if value else "0s"}"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(written, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return json.dumps(value.as_posix() if isinstance(value, Path) else value)


def _limit_defaults() -> dict[str, Any]:
    """A limit's keys are all unset, so that they can be laid over a built-in one. These then hold."""
    plain = resolve_limits([LimitSettings(id=Id("plain"), above="1 ppb", window="instant")])["plain"]
    return {
        **{key: getattr(plain, key) for key in ("level", "deadband_pct", "confirmed", "oxygen_optional")},
        **{key: Duration(getattr(plain, f"{key}_ms")) for key in ("raise_after", "clear_after")},
        "quantity": plain.quantity.id,
        "completeness": get_args(Completeness)[0],
        "reference_temperature": REFERENCE_TEMPERATURE,
    }


def _default(section: type, field: inspect.Field) -> str:
    if field.required:
        return "required"
    value = field.default_factory() if field.default is msgspec.NODEFAULT else field.default
    if section is LimitSettings:
        value = _limit_defaults().get(field.name)
    if isinstance(value, Section):
        return "its keys' defaults"
    return "none" if value in (None, "", (), [], {}, math.inf, -math.inf) else f"`{written(value)}`"


def _table_in(kind: inspect.Type) -> tuple[type[Section], str] | None:
    """The class of the table that a key holds, and whether it holds "one", a "list" or "named" ones."""
    if isinstance(kind, inspect.StructType):
        return kind.cls, "one"
    if isinstance(kind, inspect.Metadata | inspect.UnionType):
        kinds = kind.types if isinstance(kind, inspect.UnionType) else (kind.type,)
        return next(filter(None, map(_table_in, kinds)), None)
    for part, shape in (("item_type", "list"), ("value_type", "named")):
        if hasattr(kind, part) and (inner := _table_in(getattr(kind, part))):
            return inner[0], shape
    return None


def _heading(path: str, shape: str) -> str:
    return {"one": f"`[{path}]`", "list": f"`[[{path}]]`", "named": f"`[{path}.QUANTITY]`"}[shape]


def _meaning(section: type, field: inspect.Field) -> str:
    return described(meaning(section, field.name), f"{section.__name__}.{field.name}")


class Keys:
    """Writes a page's tables. A key that several tables take is described under the first."""

    def __init__(self, restart: tuple[str, ...] = ()) -> None:
        self._restart = restart
        self._shown: dict[tuple[type, str], str] = {}

    def file(self, root: type[Section], level: str = "##") -> Iterator[str]:
        """A heading for each of a file's top-level tables."""
        fields = inspect.type_info(root).fields
        inner = {field.name: _table_in(field.type) for field in fields}
        yield ", ".join(link(name, _heading(name, shape)) for name, (_, shape) in inner.items())
        for field in fields:
            section, shape = inner[field.name]
            about = _meaning(root, field) + " **A change needs a restart.**" * (field.name in self._restart)
            yield from self.table(section, _heading(field.name, shape), level, about, field.name)

    def table(
        self,
        section: type[Section],
        heading: str,
        level: str,
        about: str = "",
        path: str = "",
        owner: str = "",
    ) -> Iterator[str]:
        """One table's keys, and then those of the tables in it. `owner` sets their headings apart."""
        rows, below, elsewhere = [], [], {}
        for field in inspect.type_info(section).fields:
            key, declared = field.encode_name, (declaring_class(section, field.name), field.name)
            if declared in self._shown:
                elsewhere.setdefault(self._shown[declared], []).append(f"`{key}`")
                continue
            self._shown[declared] = heading
            inner_path = f"{path}.{key}".lstrip(".")
            text, default = split_default(_meaning(section, field))
            text += " **A change needs a restart.**" * (inner_path in self._restart)
            values = allowed(field.type)
            if bounds := ranges_of(section).get(field.name):
                said = re.sub(r" and divide (.*?), as .*", r" that divides \1", str(bounds))
                values += f" {said}" if said.startswith("from") else f" of {said}"
            if inner := _table_in(field.type):
                title = f"{owner}{_heading(inner_path, inner[1])}"
                below.append((inner[0], title, inner_path))
                values = link("a table", title).join(values.rsplit("a table", 1))
            rows.append((f"`{key}`", text, default or _default(section, field), values))
        yield from (f"{level} {heading}", about, table(HEADS, rows))
        for first, keys in elsewhere.items():
            listed = ", ".join(keys)
            yield f"It {'also ' * bool(rows)}takes {listed}, as described under {link(first, first)}."
        for inner_section, title, inner_path in below:
            yield from self.table(inner_section, title, level + "#" * (level == "##"), "", inner_path, owner)


def site_page() -> Iterator[str]:
    yield "Site settings"
    yield (
        "These are all the keys of `site.toml`. [The site file](site-file.md) explains how to change "
        "it. A change takes effect at a reload, except where its row says that it needs a restart. "
        "Environment variables also change only at a restart."
    )
    yield _VALUES
    keys = Keys(NEED_A_RESTART)
    yield from keys.file(SiteSettings)
    about = (
        "In `[sources.model]`, any [model input](model-inputs.md) can be this table in place of a constant."
    )
    yield from keys.table(InputSettings, "Live inputs of a source", "##", about)
    yield "## Built-in quantities"
    yield "Each quantity is stored in one unit, whatever unit it arrives in."
    rows = ((f"`{one.id}`", one.label, one.unit or "none") for one in QUANTITIES.values())
    yield table(("Quantity", "Name", "Stored in"), rows)


def agent_page() -> Iterator[str]:
    yield "Agent settings and profiles"
    yield (
        "These are all the keys of the [agent's](agent.md) file, `edge.toml`, and of "
        f"{link('instrument profiles', 'Profiles')}. Restart the agent after any change to either."
    )
    yield _VALUES
    keys = Keys()
    yield from keys.file(EdgeSettings)
    about = "A [profile](instruments.md) takes these keys, and those of its protocol: "
    about += ", ".join(link(f"`{name}`", f"Protocol {name}") for name in sorted(_PROTOCOLS))
    yield from keys.table(Profile, "Profiles", "##", f"{about}. It does not read environment variables.")
    for section, heading, path in (
        (ChannelMap, "Every channel", "channels"),
        (StatusTest, "Every status test", "status"),
        (HeartbeatSettings, "Every heartbeat", "heartbeat"),
    ):
        yield from keys.table(section, heading, "###", path=path)
    for name, section in sorted(_PROTOCOLS.items()):
        yield from keys.table(section, f"Protocol `{name}`", "##", owner=f"{name}: ")
