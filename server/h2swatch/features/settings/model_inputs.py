"""The fields of a source's model. They come from the model itself, and each is a constant or a channel."""

import re
from copy import deepcopy
from typing import Any

from h2swatch.editor.rewrite import Table
from h2swatch.editor.secrets import as_typed
from h2swatch_core.errors import InputError

from .fields import FormChoice, FormField
from .words import MORE, SOURCE_KINDS

PREFIX = "model."
MOST_ZONES = 12
_IN_ZONES = ("aerated", "settling", "clarifier")
_CHANNEL = r"[A-Za-z][\w-]*/[\w.]+|\d[\w-]*[A-Za-z_-][\w-]*/[\w.]+"


def laid_out(model: Table, kind: str | None, zones: int | None) -> Table:
    """A copy of the model, or an empty one of this kind, with this many zones."""
    model = deepcopy(model) or {"kind": kind}
    if model.get("kind") not in SOURCE_KINDS:
        raise InputError(f"kind: must be one of {', '.join(SOURCE_KINDS)}")
    if model["kind"] in _IN_ZONES:
        rows = model.get("zones", [])
        count = zones or len(rows) or 1
        outline = {"diameter": None} if model["kind"] == "clarifier" else {}
        model["zones"] = [*rows, *(dict(outline) for _ in range(count))][:count]
    return model


def model_fields(model: Table) -> list[FormField]:
    from h2swatch.models.inputs import show
    from h2swatch.models.kinds import offered_keys
    from h2swatch.models.tables import Choice
    from h2swatch.models.units import plain

    fields = []
    for path, offered in offered_keys(model).items():
        holder, key = _holder(deepcopy(model), path)
        zone = re.match(r"zones\.(\d+)", path)
        group = f"Zone {zone[1]}" if zone else MORE if path.startswith("parameters.") else "Model"
        facts: dict[str, Any] = {"key": PREFIX + path, "value": _shown(holder.get(key)), "group": group}
        if isinstance(offered, Choice):
            choices = [FormChoice(one, one.capitalize()) for one in offered.options]
            fields.append(
                FormField(label=key.replace("_", " ").capitalize(), kind="choice", choices=choices, **facts)
            )
            continue
        label = re.sub(r"^zone \d+ ", "", offered.label)
        fields.append(
            FormField(
                label=label if label[1:2].isupper() else label[0].upper() + label[1:],
                default="" if offered.default is None else show(offered, offered.default),
                help=f"With a unit, such as {plain(offered.unit)}" if offered.unit else "",
                **facts,
            )
        )
    return fields


def _holder(model: Table, path: str) -> tuple[Table, str]:
    *tables, key = path.split(".")
    holder: Any = model
    for name in tables:
        holder = holder[int(name) - 1] if isinstance(holder, list) else holder.setdefault(name, {})
    return holder, key


def _shown(written: Any) -> str:
    if not isinstance(written, dict):
        return "" if written is None else as_typed(str(written))
    text = written.get("channel") or f"from {written.get('from')}"
    if "lab" in written:
        text = f"lab {written['lab']} {written.get('max_age')}"
    return as_typed(f"{text} or {written['fallback']}" if "fallback" in written else text)


def put_input(model: Table, key: str, text: str | None) -> None:
    holder, name = _holder(model, key.removeprefix(PREFIX))
    holder[name] = text and _read(text)


def _read(text: str) -> Any:
    """The reverse of `_shown`."""
    source, _, fallback = text.partition(" or ")
    if re.fullmatch(_CHANNEL, source):
        table = {"channel": source}
    elif match := re.fullmatch(r"from (\S+)", source):
        table = {"from": match[1]}
    elif match := re.fullmatch(r"lab (\S+) ?(.+)?", source):
        table = {"lab": match[1], "max_age": match[2]}
    elif match := re.fullmatch(r"-?[0-9]{1,9}(\.[0-9]+)?", text):
        return float(text) if match[1] else int(text)
    else:
        return text
    return {**table, "fallback": _read(fallback) if fallback else None}
