"""The sources' hourly rates, for formal dispersion modelling."""

from itertools import islice
from pathlib import Path
from typing import Annotated, Literal

import typer

from h2swatch.cli.common import SiteFile, open_site

_GAPS_SHOWN = 10


def aermod(
    site_file: SiteFile,
    start: Annotated[str, typer.Option(metavar="TIME", help="ISO 8601; local standard time if no offset.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="Up to, but not including, this time.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The file to write. The SO lines and the notes go beside it.")
    ],
    missing: Annotated[
        Literal["blank", "highest"],
        typer.Option(help="Leave an hour with no estimate blank, or give it the source's highest rate."),
    ] = "blank",
) -> None:
    """Write the sources' hourly emission rates as an AERMOD HOUREMIS file."""
    from h2swatch.features.dispersion.aermod import export
    from h2swatch_core.errors import InputError

    if out.is_dir() or out.resolve() == site_file.resolve():
        raise InputError(f"--out: {out} is a folder or the site file; name a new file, such as h2s.hre")
    with open_site(site_file) as (site, database), database.read() as connection:
        found = export(connection, site, start, end, missing)
    for name, lines in found.files(out.name).items():
        path = out.with_name(name)
        try:
            with path.open("w", encoding="utf-8") as file:
                file.writelines(lines)
        except OSError as error:
            raise InputError(f"--out: {path}: {error.strerror}") from None
        print(f"Wrote {path}")
    gaps = found.gaps()
    print(*found.notes(), *islice(gaps, _GAPS_SHOWN), sep="\n")
    if more := sum(1 for _ in gaps):
        print(f"The notes list {more} more gaps.")
