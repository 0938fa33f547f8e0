"""h2swatch rose: a file's values by the direction of the wind."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2swatch.cli.common import AsJson, print_json
from h2swatch.cli.reader_options import wind_option, with_reader_options
from h2swatch.clock import system_clock
from h2swatch.config.wind import CALM_M_S
from h2swatch.files.options import ReadOptions
from h2swatch.text import printable
from h2swatch_core.errors import InputError
from h2swatch_core.times import format_duration, wall_time

if TYPE_CHECKING:
    from h2swatch.features.dispersion.report import RoseView

_BAR_WIDTH = 12


@with_reader_options
def rose(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Values and wind, in any form `check` reads.")],
    options: ReadOptions,
    above: Annotated[
        str | None, typer.Option(metavar="LEVEL", help='Such as "30 ppb"; the 90th percentile unless given.')
    ] = None,
    direction_column: Annotated[str | None, wind_option("NAME", "Where it blows from, in degrees.")] = None,
    speed_column: Annotated[str | None, wind_option("NAME", "The column of speeds.")] = None,
    speed_unit: Annotated[str | None, wind_option("U", "Such as m/s, mph, km/h or kn.")] = None,
    calm: Annotated[str, wind_option("SPEED", "A slower wind is a calm.")] = f"{CALM_M_S} m/s",
    exclude_calms: Annotated[
        bool, typer.Option("--exclude-calms", help="Keep calms out of the sectors.", rich_help_panel="Wind")
    ] = False,
    svg: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the three roses.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a page to print.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show which winds bring the high values: wind rose, pollution rose and chance of exceedance."""
    from h2swatch.features.dispersion.file_rose import read_rose
    from h2swatch.reporting.frame import document

    wind = {"direction_column": direction_column, "speed_column": speed_column, "speed_unit": speed_unit}
    found = read_rose(file, options, above=above, calm=calm, exclude_calms=exclude_calms, **wind)
    view, data, (start_ms, end_ms) = found.view, found.rows.data, found.span_ms
    about = (
        f"{file.name}: {wall_time(start_ms, data.zone)} to {wall_time(end_ms, data.zone)}, "
        f"a row every {format_duration(found.interval_ms)}"
    )
    columns = "Read " + ", ".join(f"{one.column!r} in {one.unit or 'no unit'}" for one in data.columns) + "."
    remarks = [columns, *found.notes, *map(str, data.skipped)]
    if svg:
        _write(svg, file, view.as_svg([about]))
    if html:
        _write(html, file, document("rose.html", None, system_clock(), view=view, about=about, notes=remarks))
    if as_json:
        print_json(found.as_json())
    else:
        _print_summary(view, about, remarks)


def _write(path: Path, source: Path, text: str) -> None:
    try:
        if path.exists() and path.samefile(source):
            raise InputError(f"{path}: this is the file of readings, and is not overwritten")
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _print_summary(view: "RoseView", about: str, remarks: list[str]) -> None:
    from rich.bar import Bar
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    table = Table(box=None, pad_edge=False)
    for index, head in enumerate(view.heads):
        table.add_column(head, justify="right" if index else "left", no_wrap=True)
    table.add_column("Mean")
    largest = max(sector.mean or 0 for sector in view.rose.sectors)
    for sector, cells in zip(view.rose.sectors, view.table, strict=True):
        bar = "" if console.options.ascii_only else Bar(largest, 0, sector.mean or 0, width=_BAR_WIDTH)
        table.add_row(*cells, bar, style="bold" if sector is view.rose.peak else "dim" if sector.thin else "")
    console.print(printable(about), soft_wrap=True)
    console.print(view.headline, style="bold", end="\n\n", soft_wrap=True)
    console.print(table)
    console.print("", *view.facts, "", *remarks, sep="\n", soft_wrap=True)
