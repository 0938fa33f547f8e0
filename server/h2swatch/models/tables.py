"""Takes a source's TOML table apart into numbers by path, leaving their values unread."""

import difflib
from collections.abc import Collection, Mapping
from typing import NamedTuple

from h2swatch_core.errors import InputError

from .source import Field


class Choice(NamedTuple):
    options: tuple[str, ...]
    default: str | None
    meaning: str


Offered = dict[str, Field | Choice]  # by path: each key that may be given


class UnknownKey(InputError):
    def __init__(self, message: str, offered: Offered) -> None:
        super().__init__(message)
        self.offered = offered


class Table:
    """A table and those inside it, which all collect into the same `fields` and `given`.

    Declare every key with `numbers`, `choice`, `table` or `tables`, then call `finish` on the outermost.
    """

    def __init__(self, content: object, path: str = "") -> None:
        if not isinstance(content, Mapping):
            raise InputError(f"{path or 'source'}: must be a table")
        self.path = path
        self.fields: dict[str, Field] = {}
        self.given: dict[str, object] = {}
        self._offered: Offered = {}
        self._content: Mapping[str, object] = content
        self._known: set[str] = set() if path else {"name", "kind"}
        self._inner: list[Table] = []
        self._missing: list[str] = []

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def at(self, key: str) -> str:
        """The whole path of one of this table's keys."""
        return f"{self.path}.{key}" if self.path else key

    def numbers(self, **fields: Field) -> None:
        for key, field in fields.items():
            self._known.add(key)
            self.fields[self.at(key)] = self._offered[self.at(key)] = field
            if key in self:
                self.given[self.at(key)] = self._content[key]
            elif field.default is None:
                self._missing.append(key)

    def optional(self, **fields: Field) -> None:
        """Numbers that are fields only if the table holds them."""
        self._known.update(fields)
        self._offered |= {self.at(key): field for key, field in fields.items()}
        self.numbers(**{key: field for key, field in fields.items() if key in self})

    def choice(
        self, key: str, options: Collection[str], default: str | None = None, meaning: str = ""
    ) -> str:
        self._known.add(key)
        self._offered[self.at(key)] = Choice(tuple(options), default, meaning)
        value = self._content.get(key, default)
        if isinstance(value, str) and value in options:
            return value
        if value is None:
            raise InputError(f"{self.at(key)}: this key is required: use one of {', '.join(options)}")
        raise InputError(f"{self.at(key)}: {value!r:.60} is not one of {', '.join(options)}")

    def table(self, key: str) -> "Table":
        """The table under `key`, empty if there is none."""
        self._known.add(key)
        return self._open(self._content.get(key, {}), self.at(key))

    def tables(self, key: str, *, required: bool = True) -> list["Table"]:
        """Each [[key]], counted from 1."""
        self._known.add(key)
        items = self._content.get(key, [])
        if not isinstance(items, list):
            raise InputError(f"{self.at(key)}: must be a list of tables, each headed [[{key}]]")
        if required and not items:
            self._missing.append(key)
        return [self._open(item, f"{self.at(key)}.{number}") for number, item in enumerate(items, 1)]

    def finish(self) -> tuple[dict[str, Field], dict[str, object]]:
        """`fields` and `given`. Unknown keys are refused before missing ones, as a misspelling makes both."""
        tables = self._all()
        for table in tables:
            for key in table._content:
                if key not in table._known:
                    close = difflib.get_close_matches(key.lower(), table._known, 1)
                    hint = f"did you mean {close[0]}?" if close else f"use {', '.join(sorted(table._known))}"
                    raise UnknownKey(f"{table.at(key[:60])}: unknown key ({hint})", self._offered)
        for table in tables:
            if table._missing:
                raise InputError(f"{table.at(table._missing[0])}: this key is required")
        return self.fields, self.given

    def _open(self, content: object, path: str) -> "Table":
        inner = Table(content, path)
        inner.fields, inner.given, inner._offered = self.fields, self.given, self._offered
        self._inner.append(inner)
        return inner

    def _all(self) -> list["Table"]:
        return [self, *(table for inner in self._inner for table in inner._all())]
