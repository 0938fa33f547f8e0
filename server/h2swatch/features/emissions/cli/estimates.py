"""h2swatch estimate: shows how a stored emission estimate was calculated."""

from typing import TYPE_CHECKING, Annotated

import typer

from h2swatch.cli.common import AsJson, SiteFile, open_site, print_json, print_table

if TYPE_CHECKING:
    from h2swatch.config.site import Site
    from h2swatch.features.emissions.records import Estimate


def estimate(
    site_file: SiteFile,
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="The id of one of the site's sources.")],
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="ISO 8601; the site's time if no offset. By default, the newest."),
    ] = None,
    version: Annotated[
        int | None, typer.Option(min=1, max=10**9, help="An earlier version, which late data replaced.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show how an emission estimate was made, and work it out again. Exits 1 if the two differ."""
    from h2swatch.features.emissions.calculation import HIGH, LOW
    from h2swatch.features.emissions.records import estimate_at, recompute
    from h2swatch_core.errors import InputError
    from h2swatch_core.readings import flag_names
    from h2swatch_core.times import END_OF_TIME_MS, iso, parse_time

    with open_site(site_file) as (site, database), database.read() as connection:
        at_ms = parse_time(at, site.zone) if at else END_OF_TIME_MS
        found = estimate_at(connection, site, source, at_ms, version)
    if found is None or (at and at_ms >= found.end_ms):
        which = f"version {version} of an estimate" if version else "estimate"
        last = f"; the last before that is for {iso(found.time_ms)}" if found else ""
        raise InputError(f"{source} has no {which} {f'for {iso(at_ms)}' if at else 'yet'}{last}")
    again, matches = recompute(found)
    stored = {**found.outputs, LOW: found.low, HIGH: found.high}
    if as_json:
        inputs = {
            path: {"value": found.values.get(path), "unit": field.unit, "origin": found.origins[path]}
            for path, field in found.model.fields.items()
        }
        print_json(
            {
                "source": source,
                "kind": found.model.kind,
                "start": iso(found.time_ms),
                "end": iso(found.end_ms),
                "version": found.version,
                "made": iso(found.made_ms),
                "software": found.software,
                "draws": found.definition.draws,
                "seed": found.definition.seed,
                "flags": flag_names(found.flags),
                "notes": found.notes,
                "inputs": inputs,
                "outputs": stored if found.outputs else {},
                "recomputed": again,
                "matches": matches,
            }
        )
    else:
        _print_inputs(site, source, found)
        if names := [name for name in found.definition.outputs if found.outputs or again]:
            rows = ((name, stored.get(name, "none"), again.get(name, "none")) for name in names)
            print_table(("Result", "Stored", "Recomputed"), rows)
        verdict = "matches" if matches else "DOES NOT MATCH"
        print(f"\nWorked out again from this record, it {verdict}.")
    raise typer.Exit(0 if matches else 1)


def _print_inputs(site: "Site", source: str, found: "Estimate") -> None:
    from h2swatch.models.inputs import show
    from h2swatch.models.source import EMISSION
    from h2swatch_core.readings import flag_names
    from h2swatch_core.times import wall_time

    start, end, made = (wall_time(ms, site.zone) for ms in (found.time_ms, found.end_ms, found.made_ms))
    print(f"{site.sources[source].title} ({found.model.kind}), {start} to {end}")
    if found.outputs:
        spread = f"90% interval {found.low:.3g} to {found.high:.3g}"
        print(f"Modelled H2S emission: {found.outputs[EMISSION]:.3g} g/s ({spread})")
    else:
        print("No estimate could be made.")
    print(f"Version {found.version}, made {made} by h2swatch {found.software}")
    print(f"{found.definition.draws} draws, seed {found.definition.seed}")
    print(f"Flags: {', '.join(flag_names(found.flags))}")
    for note in found.notes:
        print(f"Note: {note}")
    print()
    print_table(
        ("Input", "Value", "Origin"),
        (
            (
                field.label,
                show(field, found.values[path]) if path in found.values else "",
                found.origins[path],
            )
            for path, field in found.model.fields.items()
        ),
    )
    print()
