"""The keys of source models and of stack tests."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Any

from h2swatch.features.settings.model_inputs import put_input
from h2swatch.features.settings.words import SOURCE_KINDS
from h2swatch.models.inputs import show
from h2swatch.models.kinds import KINDS, offered_keys, read_source
from h2swatch.models.source import Field
from h2swatch.models.stack_test.inputs import StackTest
from h2swatch.models.tables import Choice
from h2swatch.models.units import plain
from h2swatch_core.errors import InputError

from .markup import described, split_default, table
from .settings import HEADS, Keys, number, one_of

_BASINS = [kind for kind, (_, model) in KINDS.items() if model == "Basin"]
# A model offers some keys only when its table has them.
_OTHER_LAYOUTS = ({"zones": [{"diameter": 1, "weir_length": 1, "condensate": {}}]}, {"length": 1})


def _required(kind: str) -> set[str]:
    """Those that the model asks for, one after another, beginning with an empty table."""
    layout: dict[str, Any] = {"kind": kind} | ({"zones": [{}]} if kind in _BASINS else {})
    found = set()
    while True:
        try:
            read_source(layout)
        except InputError as error:
            path = str(error).removesuffix(": this key is required")
            assert path not in found, error
            found.add(path)
            put_input(layout, path, "1")
        else:
            return found


def _span(field: Field, low: float, high: float) -> str:
    least = number(low) if low >= 1e-6 or low <= 0 else f"{low:g}"
    span = f"{least} {{}} or more" if math.isinf(high) else f"{least} to {number(high)} {{}}"
    return " ".join(span.format(plain(field.unit)).split())


def _row(path: str, offered: Field | Choice, required: bool) -> tuple[str, str, str, str]:
    if isinstance(offered, Choice):
        return described(offered.meaning, path), one_of((offered.default,)), one_of(offered.options), "none"
    label = re.sub(r"^zone 1 ", "zone's ", described(offered.label, path))
    note, default = split_default(offered.note)
    tested = offered.tested and f"The model was tested from {_span(offered, *offered.tested)}."
    if offered.default is not None:
        default = show(offered, offered.default)
    spread = (
        f"{offered.sd_share:.0%}" if offered.sd_share else show(offered, offered.sd) if offered.sd else "none"
    )
    if offered.sd and offered.unit == "%":
        spread = f"{offered.sd:g} percentage point" + "s" * (offered.sd != 1)
    text = " ".join(filter(None, (f"{'' if label[:7] == 'Manning' else 'The '}{label}.", note, tested)))
    return text, "required" if required else default or "none", _span(offered, *offered.possible), spread


def _rows(kind: str) -> dict[str, tuple[str, str, str, str]]:
    offered, required = offered_keys({"kind": kind, "zones": [{}]}), _required(kind)
    for layout in _OTHER_LAYOUTS:
        with contextlib.suppress(InputError):
            offered |= {
                path: one
                for path, one in offered_keys({"kind": kind, **layout}).items()
                if path not in offered
            }
    order = sorted(offered, key=lambda path: (path.startswith("parameters."), path.startswith("zones.")))
    return {path: _row(path, offered[path], path in required) for path in order}


def _table(kinds: list[str]) -> str:
    """One table for kinds that share a model."""
    by_kind = {kind: _rows(kind) for kind in kinds}
    rows = []
    for path in max(by_kind.values(), key=len):
        own = {kind: found[path] for kind, found in by_kind.items() if path in found}
        text, default, values, spread = next(iter(own.values()))
        if len({row[1] for row in own.values()}) > 1:
            default = "; ".join(f"{kind}: {row[1]}" for kind, row in own.items())
        rows.append((f"`{path.replace('zones.1.', 'zones.N.')}`", text, default, values, spread))
    return table((*HEADS, "Uncertainty"), rows)


def page() -> Iterator[str]:
    yield "Model inputs"
    yield (
        "These are the keys of the files that `h2swatch basin` and `h2swatch stack-test` read. A "
        "source's keys also go in `[sources.model]` of the site file. Every source needs a `kind`, "
        "and may have a `name`."
    )
    yield (
        'Write each of a source\'s values with its unit, as in `"21.35 MGD"`. Any unit of the right '
        "kind will do. The uncertainty is the standard deviation that the 90% interval assumes, and "
        "one in percent is that of the logarithm. These are this project's assumptions, and not "
        "published values. A required key can be left out if you give the one that stands in its place."
    )
    yield "## Basins"
    yield (
        f"These keys are for `kind` = {one_of(tuple(_BASINS))}, which [H2SSIM](h2ssim.md) describes with its "
        "`[[what_if]]` and `[uncertainty]` tables. Write one `[[zones]]` table for each zone, in the "
        "direction of flow. A zone's `condensate` is a hard pipe into it, and needs a flow and a "
        "sulfide. The bulletin advises leaving `[parameters]` at its defaults."
    )
    yield _table(_BASINS)
    for kind in (kind for kind in KINDS if kind not in _BASINS):
        yield f"## {SOURCE_KINDS[kind]}"
        yield f'These keys are for `kind = "{kind}"`. [Sources](sources.md) describes the model.'
        yield _table([kind])
    about = "[Audits and stack tests](audits.md) has an example. Values are bare numbers."
    yield from Keys().table(StackTest, "Stack tests", "##", about)
