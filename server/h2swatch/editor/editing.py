"""Changes site.toml for a page or the API, and puts it in force.

    editing.change(parts, user.name, {("stations", "north", "name"): "North fence"}, base=version)

A path names a [[row]] by its id, or by its index if it has none. A value of None removes what is there, and
a table replaces it. Text stays text, no key that names a file can be set, and no error holds a secret.
"""

import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import msgspec

from h2swatch.config.site import Site, SiteSettings
from h2swatch.services import Reloaded, ServerParts
from h2swatch.site import parse_site
from h2swatch_core.errors import InputError
from h2swatch_core.settings import as_literal
from h2swatch_core.settings_errors import SettingsError

from . import files, versions
from .differences import CHANGED, Difference, differences
from .rewrite import Table, is_rows, read_table, rewrite
from .secrets import HIDDEN, as_typed, check_destination, is_secret, plain_text, scrub

Edits = Mapping[tuple[str | int, ...], object]

_changing = threading.RLock()


class Conflict(InputError):
    """Somebody else has changed the settings."""


class Refused(InputError):
    """The new settings fail a check. `key` is where, as in ("stations", 0, "interval"), and may be empty."""

    def __init__(self, message: str, key: tuple[str | int, ...], cause: str) -> None:
        super().__init__(message)
        self.key, self.cause = key, cause


@dataclass(frozen=True)
class Current:
    """The settings in force. Draw a form from `table`, and have it send `version` back as `base`."""

    version: int
    table: Table  # as written: it holds secrets, and "${NAME}" is not expanded
    hand_edit: bytes | None  # the file, if it has been changed and not applied


@dataclass(frozen=True)
class Proposal:
    """A new site file that has passed every check."""

    base: int
    content: bytes
    site: Site
    differences: list[Difference]


def _file(parts: ServerParts) -> Path:
    if parts.site_file is None:
        raise InputError("this server was not started from a site file")
    return parts.site_file


def current(parts: ServerParts) -> Current:
    with _changing:
        try:
            on_disk = _file(parts).read_bytes()
        except OSError as error:
            raise InputError(f"{parts.site_file}: {error.strerror}") from None
        content = parts.site.content
        return Current(versions.in_force(parts), read_table(content), None if on_disk == content else on_disk)


def unchanged(parts: ServerParts, base: int | None, hand_edit: bytes | None = None) -> Current:
    """The settings in force, or a Conflict if they or the file are not as the caller last saw them."""
    now = current(parts)
    if now.hand_edit != hand_edit:
        raise Conflict(
            "somebody has edited the site file and not applied it: "
            "an admin must first apply that edit or put it aside, on the Settings page"
        )
    if base not in (None, now.version):
        raise Conflict("somebody has changed the settings since this page was opened: open it again")
    return now


def change(parts: ServerParts, author: str, edits: Edits, base: int | None = None) -> Reloaded:
    with _changing:
        return apply(parts, author, propose(parts, edits, base))


def propose(parts: ServerParts, edits: Edits, base: int | None = None) -> Proposal:
    """Check the edits, and write nothing."""
    with _changing:
        now, content = unchanged(parts, base), parts.site.content
    wanted = deepcopy(now.table)
    for path, value in edits.items():
        _put(wanted, path, value)
    _check(
        now.table, wanted, SiteSettings, {key for path, value in edits.items() for key in _typed(path, value)}
    )
    typed = " ".join(plain_text({str(path[-1]): value}) for path, value in edits.items())
    proposal = propose_file(parts, now, rewrite(content, wanted), typed)
    listed = [one["path"] for one in proposal.differences]
    for path, value in edits.items():  # "no change" would confirm a guess at a saved secret
        if value is not None and is_secret(str(path[-1])) and (keys := [*map(str, path)]) not in listed:
            proposal.differences.append({"path": keys, "before": HIDDEN, "after": CHANGED})
    return proposal


def propose_file(parts: ServerParts, now: Current, content: bytes, typed: str = "") -> Proposal:
    """For a whole file that came from this machine, such as an earlier version. Never from a form."""
    try:
        table = read_table(content)
    except (ValueError, RecursionError):
        raise InputError("the file is not valid TOML: `h2swatch validate` shows where") from None
    with _without_secrets(parts, now.table, table, typed=typed):
        site = parse_site(content, _file(parts), strict=True)
    return Proposal(now.version, content, site, differences(now.table, table))


def apply(parts: ServerParts, author: str, proposal: Proposal, hand_edit: bytes | None = None) -> Reloaded:
    """Return once it is in force. `hand_edit` is one that the author has seen, to apply or to put aside."""
    with _changing:
        now, path = unchanged(parts, proposal.base, hand_edit), _file(parts)
        before = parts.site.content if hand_edit is None else hand_edit
        if proposal.content != before:
            if hand_edit is not None:
                versions.add(parts, hand_edit, author, [], applied=False)
            files.replace(path, proposal.content)
        try:
            with _without_secrets(parts, now.table, read_table(proposal.content)):
                return parts.reload(author)
        except Exception:
            if before != proposal.content == path.read_bytes() != parts.site.content:
                files.replace(path, before)
            raise


@contextmanager
def _without_secrets(parts: ServerParts, *tables: Table, typed: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        # The lines after the first quote the file, which whoever filled in a form has not seen.
        message = str(error).partition("\n")[0].removeprefix(f"{_file(parts)}: ")
        message = scrub(re.sub(r"^line \d+: ", "", message), *tables, typed=typed)
        if isinstance(error, SettingsError):
            raise Refused(message, error.key, scrub(error.cause, *tables, typed=typed)) from None
        raise Refused(message, (), message) from None


def _put(table: Table, path: tuple[str | int, ...], value: object) -> None:
    key, *rest = path
    assert isinstance(key, str)
    if rest and (isinstance(table.get(key), list) or _holds_rows(key, table)):
        rows, name = table.setdefault(key, []), rest[0]
        ids = range(len(rows)) if isinstance(name, int) else [row.get("id") for row in rows]
        index = list(ids).index(name) if name in ids else len(rows)
        if index == len(rows) and (rest[1:] or value is None):
            raise InputError(f"{key}: there is no {name!r}")
        if rest[1:]:
            _put(rows[index], tuple(rest[1:]), value)
        elif value is None:
            del rows[index]
        else:
            assert isinstance(value, Mapping)
            row = value if isinstance(name, int) else {"id": name, **value}
            rows[index : index + 1] = [_literal(row, rows[index] if index < len(rows) else None)]
        if not rows:
            del table[key]
    elif rest:
        if value is not None or key in table:
            _put(table.setdefault(key, {}), tuple(rest), value)
    elif value is None:
        table.pop(key, None)
    else:
        table[key] = _literal(value, table.get(key))


def _holds_rows(key: str, table: Table) -> bool:
    """Whether this is one of the file's own lists, such as [[stations]], which may not be in it yet."""
    return "site" in table and any(
        field.name == key and field.default == () for field in msgspec.structs.fields(SiteSettings)
    )


def _literal(value: Any, old: Any) -> Any:
    """What to write for `value`. Text that comes back as the form showed it stays as it was written."""
    if isinstance(value, Mapping):
        known = old if isinstance(old, dict) else {}
        return {key: _literal(one, known.get(key)) for key, one in value.items() if one is not None}
    if isinstance(value, list | tuple):
        olds = old if isinstance(old, list) else []
        return [_literal(one, olds[index] if index < len(olds) else None) for index, one in enumerate(value)]
    if isinstance(value, str):
        return old if isinstance(old, str) and value in (old, as_typed(old)) else as_literal(str(value))
    return value


def _typed(path: tuple[str | int, ...], value: object) -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _typed((key,), inner)
    else:
        yield str(path[-1])


def _kinds(kind: Any) -> list[Any]:
    return [kind, *(inner for argument in get_args(kind) for inner in _kinds(argument))]


def _check(before: Any, after: Any, kind: Any, typed: set[str], key: str = "") -> None:
    """Hold the changes to the rules for what comes from a form."""
    if after is None or before == after:
        return
    if Path in _kinds(kind):
        raise InputError(f"{key}: this names a file, so it is set only in the site file itself")
    if is_rows(after):
        olds = before if isinstance(before, list) else []
        for index, row in enumerate(after):
            same = (old for old in olds if old == row or old.get("id", 0) == row.get("id"))
            _check(next(same, olds[index] if len(olds) == len(after) else None), row, kind, typed, key)
    elif isinstance(after, dict):
        before = before if isinstance(before, dict) else {}
        check_destination(before, after, typed)
        tables = (one for one in _kinds(kind) if isinstance(one, type) and issubclass(one, msgspec.Struct))
        for field in (field for table in tables for field in msgspec.structs.fields(table)):
            name = field.encode_name
            _check(before.get(name), after.get(name), field.type, typed, name)
