"""h2swatch limits."""

from pathlib import Path
from typing import Annotated

import typer

from h2swatch.cli.common import AsJson, print_json, print_table
from h2swatch_core.limit_settings import builtin_limits, find_limit


def limits(
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Show these in full.")] = None,
    site: Annotated[Path | None, typer.Option(metavar="SITE.toml", help="Add the site's own.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the limits, with their sources and whether each is confirmed."""
    from h2swatch.reporting.allowance_text import allowed_as_written

    available = builtin_limits()
    if site:
        from h2swatch.site import load_site

        available = load_site(site, secrets=False).limits
    chosen = [find_limit(limit_id, available) for limit_id in ids or available]
    if as_json:
        rows = [
            {
                **{
                    key: getattr(limit, key)
                    for key in ("id", "name", "above", "threshold", "window", "level")
                },
                "quantity": limit.quantity.id,
                "unit": limit.quantity.unit,
                "period_s": limit.period_ms // 1000,
                **{
                    key: getattr(limit, key)
                    for key in ("source", "confirmed", "note", "reference_oxygen_pct", "legal")
                },
                **{key: getattr(limit, key) for key in ("comparison", "boundary", "form")},
                **{key: getattr(limit, key) or None for key in ("round_to", "per")},
                "allowed": allowed_as_written(limit),
            }
            for limit in chosen
        ]
        print_json({"limits": rows})
    elif ids:
        for limit in chosen:
            print(f"{limit.id}: {limit.name}")
            oxygen = "" if limit.reference_oxygen_pct is None else f" at {limit.reference_oxygen_pct:g}% O2"
            print(f"  {limit.quantity.label} {limit.comparison} {limit.above}{oxygen}, {limit.terms}")
            print(f"  Source: {limit.source or 'not given'} ({'' if limit.confirmed else 'not '}confirmed)")
            print(f"  {limit.note}\n" if limit.note else "")
    else:
        print_table(
            ("Id", "Level", "Form", "Confirmed", "Source"),
            (
                (x.id, f"{x.above} {x.quantity.label}", x.terms, "yes" if x.confirmed else "no", x.source)
                for x in chosen
            ),
        )
        print("\nConfirmed: read in the rule or on the responsible body's page. Your permit overrides these.")
