"""h2swatch export, exceedances and set-aside."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from h2swatch.cli.common import AsJson, End, SiteFile, Start, open_site, period, print_json, print_table
from h2swatch.clock import system_clock
from h2swatch_core.errors import InputError
from h2swatch_core.times import iso, wall_time

StationId = Annotated[str, typer.Option(metavar="ID", help="A station that the site has or had.")]


def export(
    site_file: SiteFile,
    station: StationId,
    quantity: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this one. By default, all.")
    ] = None,
    limit: Annotated[str | None, typer.Option(metavar="ID", help="Export this limit's averages.")] = None,
    start: Start = None,
    end: End = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Standard output, if not given.")] = None,
    signoff: Annotated[
        bool, typer.Option("--signoff", help="Add a column that says whether each reading is preliminary.")
    ] = False,
) -> None:
    """Write a station's readings, or its averages, as CSV."""
    from h2swatch.features.data.export import average_lines, csv_lines
    from h2swatch.influx.history import open_history
    from h2swatch.reporting.finality import FinalSpans
    from h2swatch.reporting.record import Record
    from h2swatch.store.history import HistoryUnavailable

    with open_site(site_file) as (site, database):
        span = period(site, start, end)
        with database.read() as connection:
            record, final = Record(connection, site), FinalSpans(connection, site, span)
            station = str(record.station(station).id)
            known, (first_ms, last_ms) = record.names, record.extent(station)
        if limit:
            lines = average_lines(site, database, station, limit, *span)
        else:
            names, history = quantity or sorted(record.quantities(station)), open_history(site, database)
            lines = csv_lines(known, history, station, names, *span, final=final if signoff else None)
        try:
            header = next(lines)
            with out.open("w", encoding="utf-8", newline="") if out else nullcontext(sys.stdout) as file:
                file.write(header)
                file.writelines(lines)
        except HistoryUnavailable as error:
            raise InputError(f"the export is incomplete: {error}") from None
    if final.is_preliminary(max(span[0], first_ms), min(span[1], last_ms)):
        print("These data are preliminary: not all of their months are signed off.", file=sys.stderr)


def exceedances(
    site_file: SiteFile,
    station: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this one. By default, all.")
    ] = None,
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
) -> None:
    """List the stored exceedances."""
    from h2swatch.features.data.checking import episode_report
    from h2swatch.reporting.finality import FinalSpans
    from h2swatch.reporting.record import ALL_TIME, Record
    from h2swatch.store import results

    with open_site(site_file) as (site, database), database.read() as connection:
        record, final = Record(connection, site), FinalSpans(connection, site, ALL_TIME)
        stations = dict.fromkeys(record.station(name).id for name in station or record.stations)
        found = results.exceedances(connection, stations, *period(site, start, end))
        units = [record.names.quantity(row.quantity).unit for row in found]

    def is_preliminary(row: results.Exceedance) -> bool:
        return final.is_preliminary(row.episode.start_ms, row.episode.end_ms)

    if as_json:
        rows = [
            {
                "station": row.station,
                "limit": row.limit_id,
                "threshold": row.threshold,
                **({"minimum": True} if row.episode.minimum else {}),
                **episode_report(row.episode, unit),
                "preliminary": is_preliminary(row),
            }
            for row, unit in zip(found, units, strict=True)
        ]
        print_json({"exceedances": rows})
        return
    print_table(
        ("Station", "Limit", "From", "To", "Peak", "Threshold", "Data"),
        (
            (
                row.station,
                row.limit_id,
                wall_time(row.episode.start_ms, site.zone),
                wall_time(row.episode.end_ms, site.zone),
                f"{row.episode.peak:.6g} {unit}",
                f"{'minimum ' * row.episode.minimum}{row.threshold:.6g} {unit}",
                "preliminary" if is_preliminary(row) else "final",
            )
            for row, unit in zip(found, units, strict=True)
        ),
    )


def set_aside(
    site_file: SiteFile,
    retry: Annotated[bool, typer.Option("--retry", help="Store what the site file now allows.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show the messages that were rejected, and why."""
    from h2swatch.features.data.importing import retry_set_aside
    from h2swatch.store.set_aside import counts, entries

    with open_site(site_file) as (site, database):
        recovered = retry_set_aside(site, database, system_clock()) if retry else 0
        with database.read() as connection:
            totals, newest = counts(connection), entries(connection)
    rows = [
        {"time": iso(entry.time_ms), **{k: getattr(entry.rejected, k) for k in ("topic", "count", "reason")}}
        for entry in newest
    ]
    if as_json:
        print_json({"counts": totals, "recovered": recovered, "newest": rows})
        return
    if retry:
        print(f"Stored {recovered:,} readings that had been rejected.")
    print("Ever rejected: " + (", ".join(f"{n:,} ({kind})" for kind, n in totals.items()) or "nothing"))
    if rows:
        print_table(("Time", "Topic", "Count", "Reason"), (list(row.values()) for row in rows))
