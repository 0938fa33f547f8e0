"""Each form as it is drawn, and the edits of the site file that its values come to."""

import re
import unicodedata
import zoneinfo
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from msgspec.structs import replace

from h2swatch.config.on_call import ON_CALL
from h2swatch.config.site import BrokerSettings, Site, split_address
from h2swatch.editor.rewrite import Table, is_rows
from h2swatch_core.errors import InputError, naming
from h2swatch_core.limit_settings import builtin_limits
from h2swatch_core.limits import Limit
from h2swatch_core.settings import check_id
from h2swatch_core.times import format_duration, parse_zone

from . import model_inputs
from .fields import FormChoice, FormField, Value, is_unchanged, read_value, typed_field
from .words import FORMS, MORE, OPTIONS, ROWS

NEW = "_new"  # in place of an id, which it cannot be
_WITH_LIMITS = ("stations", "sources", "receptors")
_LEGAL = {True: "Legal: set by a rule, order or permit", False: "Internal: an action level or guideline"}

_Path = tuple[str | int, ...]
Edits = dict[_Path, object]


@dataclass(frozen=True)
class Form:
    name: str
    id: str | None  # of a row
    written: Table | None  # what the file holds for it, if anything
    fields: list[FormField]
    model: Table | None = None  # of a source


def open_form(
    site: Site, table: Table, name: str, id_: str | None, kind: str | None = None, zones: int | None = None
) -> Form | None:
    """None if there is no such form or row. `kind` and `zones` lay out a source's model."""
    if name not in FORMS or (name in ROWS) != (id_ is not None):
        return None
    written = table if name == "site" else _row(table, name, id_) if id_ else table.get(name)
    builtin = builtin_limits().get(id_ or "") if name == "limits" else None
    if id_ and id_ != NEW and written is None and builtin is None:
        return None
    fields = []
    for key, words in FORMS[name].items():
        keys = key.split(".")
        facts = words._asdict() | _particulars(site, name, key, id_, builtin)
        path = keys if name == "site" else [name, *keys]
        fields.append(typed_field(path, _at(written, keys), key=key, **facts))
    model = None
    if name == "site" and "mqtt" in table:
        fields = [field for field in fields if field.key != "broker.listen"]
    elif name == "stations" and written:
        help_ = "Its readings and alarms then belong to the new id."
        label = "If the id changes, carry its history along"
        fields.append(
            FormField(key="carry_history", label=label, kind="flag", value=True, help=help_, group=MORE)
        )
    elif name == "limits":
        fields.append(_stations_field(site, id_ or ""))
    elif name == "sources" and "file" not in (written or {}):
        model = model_inputs.laid_out((written or {}).get("model", {}), kind, zones)
        fields += model_inputs.model_fields(model)
    useful = [field for field in fields if field.kind != "many" or field.choices]
    return Form(name, id_, written, useful, model)


def _row(table: Table, name: str, id_: str) -> Table | None:
    return next((row for row in table.get(name, ()) if row.get("id") == id_), None)


def _at(value: Any, keys: list[str]) -> Any:
    for key in keys:
        value = (value or {}).get(key)
    return value


def limit_in_words(limit: Limit) -> str:
    period = format_duration(limit.period_ms) if limit.period_ms else ""
    window = {
        "instant": "each reading",
        "rolling": f"rolling {period} average",
        "block": f"{period} clock average",
    }
    plain = not (limit.yearly or limit.mean_of_ms or limit.longer_than_ms)
    rounded = limit.round_to and f"rounded to {limit.round_to}"
    parts = window[limit.window] if plain else limit.averaging, rounded, limit.allowance
    return f"{limit.quantity.label} {limit.comparison} {limit.above}, {', '.join(filter(None, parts))}"


def is_unconfirmed(limit: Limit) -> bool:
    return limit.id in builtin_limits() and not limit.confirmed


def _is_on_emission(limit: Limit) -> bool:
    return limit.quantity.id.startswith("emission")


def _limit_choices(site: Site, of_sources: bool) -> list[FormChoice]:
    own_first = sorted(site.limits.values(), key=lambda limit: limit.id in builtin_limits())
    return [
        FormChoice(one.id, one.name, limit_in_words(one) + " (value not confirmed)" * is_unconfirmed(one))
        for one in own_first
        if _is_on_emission(one) == of_sources
    ]


@cache
def _zones() -> list[FormChoice]:
    return [FormChoice(zone, zone) for zone in sorted(zoneinfo.available_timezones())]


def _particulars(site: Site, name: str, key: str, id_: str | None, builtin: Limit | None) -> dict[str, Any]:
    """What a setting's type does not say: its choices on this site, and a built-in limit's own values."""
    facts: dict[str, Any] = {}
    if key == "id":
        facts = {"required": False, "fixed": id_ != NEW and name != "stations"}
        if id_ != NEW:
            facts["help"] = "Its short name in addresses and files."
    elif key == "limits":
        facts = {"choices": _limit_choices(site, name == "sources")}
    elif key == "site.timezone":
        facts = {"choices": _zones()}
    elif key == "broker.listen":
        # Not free text: an address that this machine lacks would keep the server from starting again.
        _, port = split_address((site.settings.broker or BrokerSettings()).listen)
        hosts = {"127.0.0.1": "This computer only", "0.0.0.0": "The whole network"}
        choices = [FormChoice(f"{host}:{port}", label) for host, label in hosts.items()]
        facts = {"kind": "choice", "choices": choices}
    elif key == "wind.station":
        facts = {
            "kind": "choice",
            "choices": [FormChoice(one.id, one.title) for one in site.settings.stations],
        }
    elif key == "quantity":
        facts = {
            "kind": "choice",
            "choices": [FormChoice(one.id, one.label) for one in site.quantities.values()],
        }
    elif key == "monthly_email.contacts":
        facts = {"choices": [FormChoice(one.id, one.title) for one in site.settings.contacts if one.email]}
    elif key.startswith("aqs."):
        facts = {"required": False}
    elif key == "legal":
        facts = {"kind": "choice", "choices": [FormChoice(str(key), label) for key, label in _LEGAL.items()]}
    elif key == "reportable_quantity":  # with nothing typed, no table would be written
        facts = {"required": not site.settings.release}
    elif name == "push":  # likewise
        facts = {"required": not site.settings.push}
    elif key == "notify":
        rota = [FormChoice(ON_CALL, "Whoever is on call")] if site.settings.on_call else []
        facts = {"choices": [*rota, *(FormChoice(one.id, one.title) for one in site.alarm_contacts)]}
    elif name == "limits" and key in ("window", "level"):
        values = ("instant", "rolling", "block") if key == "window" else ("alarm", "health")
        facts = {"choices": [FormChoice(value, OPTIONS[value]) for value in values]}
    if name == "limits":
        facts["default"] = _limit_defaults(site, builtin).get(key, "")
        facts["required"] = key == "window" and not builtin
        if key in ("below", "at_or_above", "round_to", "allowed"):  # the file also takes a number or true
            facts["kind"] = "text"
    return facts


def _limit_defaults(site: Site, builtin: Limit | None) -> dict[str, str]:
    limit = builtin or Limit  # the class holds the defaults of a limit of one's own
    defaults = {
        "quantity": (builtin.quantity if builtin else site.quantity("h2s")).label,
        "level": OPTIONS[limit.level],
        "raise_after": f"{limit.raise_after_ms / 1000:g} s",
        "clear_after": f"{limit.clear_after_ms / 1000:g} s",
        "deadband_pct": f"{limit.deadband_pct:g}",
    }
    if builtin:
        defaults["legal"] = "" if builtin.legal is None else _LEGAL[builtin.legal]
        defaults |= {key: getattr(builtin, key) for key in ("id", "name", "source", "round_to", "per")}
        defaults[builtin.comparison.replace(" ", "_")] = builtin.above
        defaults["allowed"] = builtin.allowed or ""
        defaults["window"] = OPTIONS[builtin.window]
        for key in ("period", "mean_of", "longer_than"):
            duration_ms = getattr(builtin, f"{key}_ms")
            defaults[key] = format_duration(duration_ms) if duration_ms else ""
        defaults |= {"period": "calendar year"} if builtin.yearly else {}
    return defaults


def _stations_field(site: Site, limit_id: str) -> FormField:
    limit = site.limits.get(limit_id)
    stations = [
        one
        for one in site.stations.values()
        if not limit or limit_id in one.limits or one.id not in site.sources or _is_on_emission(limit)
    ]
    return FormField(
        key="stations",
        label="Applies at",
        kind="many",
        value=[str(one.id) for one in stations if limit_id in one.limits],
        group="Applies at",
        choices=[FormChoice(one.id, one.title) for one in stations],
    )


def _changed_values(form: Form, values: Mapping[str, Value]) -> dict[str, Any]:
    """Only what differs from the form as it was drawn is written, so all else stays as it is in the file."""
    fields = {field.key: field for field in form.fields}
    for key in values.keys() - fields.keys():
        raise InputError(f"{key[:64]}: this form has no such setting; it has {', '.join(fields)}")
    changed = {}
    for key, field in fields.items():
        with naming(key):
            if key in values and not is_unchanged(field, values[key]):
                if field.fixed:
                    raise InputError("this cannot be changed")
                changed[key] = read_value(field, values[key])
            if field.required and changed.get(key, field.value) in (None, "", False):
                raise InputError("this is needed")
    return changed


def edits_for(site: Site, table: Table, form: Form, values: Mapping[str, Value]) -> tuple[Edits, str | None]:
    """The edits, and the id that the row will have."""
    changed = _changed_values(form, values)
    if changed.get("legal"):
        changed["legal"] = changed["legal"] == "True"
    if "aqs.site" in changed and changed["aqs.site"] is None:
        changed = {key: value for key, value in changed.items() if not key.startswith("aqs.")} | {"aqs": None}
    if form.name == "email":
        _tidy_mail(changed)
    if form.name == "push" and re.fullmatch(r"[^:]+@.+", changed.get("contact") or ""):
        changed["contact"] = f"mailto:{changed['contact']}"
    if "site.timezone" in changed:
        with naming("site.timezone"):
            parse_zone(changed["site.timezone"])
    if form.id is None:
        base = () if form.name == "site" else (form.name,)
        return {(*base, *key.split(".")): value for key, value in changed.items()}, None

    typed_id, carry_history = changed.pop("id", None), changed.pop("carry_history", True)
    id_ = _new_id(site, form, typed_id, changed.get("name")) if typed_id or form.id == NEW else form.id
    row, edits = (form.name, id_ if form.id == NEW else form.id), Edits()
    if "stations" in changed:
        edits |= _limit_at(table, id_, changed.pop("stations") or [])
    inputs = [key for key in changed if key.startswith(model_inputs.PREFIX)]
    if form.model is not None and (inputs or form.model != (form.written or {}).get("model")):
        for key in inputs:
            model_inputs.put_input(form.model, key, changed.pop(key))
        changed["model"] = form.model
    if form.written is None and (changed or form.id == NEW):
        edits[row] = {}
    edits |= {(*row, *key.split(".")): value for key, value in changed.items()}
    if form.written and id_ != form.id:
        formerly = [one for one in form.written.get("formerly", ()) if one != id_] + [form.id] * carry_history
        edits |= dict(_references(table, (), form.id, id_))
        edits |= {(*row, "formerly"): formerly or None, (*row, "id"): id_}
    return edits, id_


def removal(table: Table, form: Form) -> Edits:
    """A built-in limit only loses what the site changed in it."""
    if form.name == "site" or form.written is None:
        raise InputError("there is nothing here to remove")
    if form.id is None:
        return {(form.name,): None}
    edits: Edits = {(form.name, form.id): None}
    if form.name == "limits" and form.id not in builtin_limits():
        return _limit_at(table, form.id, []) | edits
    if form.name == "stations" and form.written.get("name", "").endswith("(example)"):
        # As `init` writes it. Its limit would be left at no station, which raises an alarm of its own.
        others = (row for name in _WITH_LIMITS for row in table.get(name, ()) if row is not form.written)
        if _row(table, "limits", "peak") and not any("peak" in row.get("limits", ()) for row in others):
            edits["limits", "peak"] = None
    return edits


def _tidy_mail(changed: dict[str, Any]) -> None:
    if (server := changed.get("url")) and "://" not in server:
        changed["url"] = f"{'smtps' if server.endswith(':465') else 'smtp'}://{server}"
    if "username" in changed and changed["username"] is None:
        changed.setdefault("password", None)


def _new_id(site: Site, form: Form, typed: str | None, name: str | None) -> str:
    formerly = {old for one in site.settings.stations if one.id != form.id for old in one.formerly}
    taken = {*site.limits} if form.name == "limits" else {*site.stations, *formerly}
    if typed:
        with naming("id"):
            if check_id(typed) in taken:
                raise InputError(f"{typed!r} is already in use")
        return typed
    if not name:
        raise InputError("name: this is needed")
    return free_id(name, taken, ROWS[form.name])


def free_id(name: str, taken: set[str], otherwise: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    stem = re.sub(r"[^a-z0-9]+", "-", plain)[:40].strip("-") or otherwise
    return next(
        one for n in range(1, len(taken) + 2) if (one := f"{stem}-{n}" if n > 1 else stem) not in taken
    )


def _limit_at(table: Table, limit_id: str, stations: list[str]) -> Edits:
    edits = Edits()
    for name in _WITH_LIMITS:
        for row in table.get(name, ()):
            had, wanted = row.get("limits", []), row["id"] in stations
            if (limit_id in had) != wanted:
                edits[name, row["id"], "limits"] = [one for one in had if one != limit_id] + [
                    limit_id
                ] * wanted
    return edits


def _references(value: Any, path: _Path, old: str, new: str) -> Iterator[tuple[_Path, object]]:
    """The settings that name a station or one of its channels, with its new id in them."""

    def renamed(text: Any) -> Any:
        if text == old and (path[-1] in ("station", "stations", "upwind") or path[-2:-1] == ("devices",)):
            return new
        is_channel = isinstance(text, str) and re.fullmatch(rf"{re.escape(old)}/[a-z][\w.]*", text)
        return new + text[len(old) :] if is_channel and path[-1] not in ("topic", "file", "name") else text

    if isinstance(value, dict) or is_rows(value):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _references(inner, (*path, key), old, new)
    elif (wanted := [*map(renamed, value)] if isinstance(value, list) else renamed(value)) != value:
        yield path, wanted


def suggested(form: Form) -> list[FormField]:
    """The fields as a page first shows them: a new station starts at the agent's usual pace."""
    starts = {"interval": "10s"} if (form.name, form.id) == ("stations", NEW) else {}
    return [replace(field, value=starts.get(field.key, field.value)) for field in form.fields]
