"""h2swatch forecast backtest: how an odour outlook would have done on a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2swatch.cli.common import AsJson, print_json, print_table, say, write_file
from h2swatch.cli.reader_options import wind_option, with_reader_options
from h2swatch.files.options import ReadOptions
from h2swatch_core.errors import InputError
from h2swatch_core.times import wall_time

if TYPE_CHECKING:
    from .file_backtest import FileBacktest

app = typer.Typer(help="The chance that H2S passes a level in the next 6 and 12 hours.", no_args_is_help=True)

_METHODS = {"outlook": "Outlook", "level_and_hour": "Baseline: level, hour", "hour_of_day": "Baseline: hour"}


@app.command()
@with_reader_options
def backtest(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Values and any wind, as `check` reads them.")],
    options: ReadOptions,
    above: Annotated[
        str, typer.Option(metavar="LEVEL", help='The level of an hourly mean, such as "10 ppb".')
    ],
    test_from: Annotated[str, typer.Option(metavar="DATE", help="In the file's time zone, if no offset.")],
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write each test hour's forecast.")] = None,
    no_wind: Annotated[bool, typer.Option("--no-wind", help="Use no wind.", rich_help_panel="Wind")] = False,
    direction_column: Annotated[str | None, wind_option("NAME", "Where it blows from, in degrees.")] = None,
    speed_column: Annotated[str | None, wind_option("NAME", "The column of speeds.")] = None,
    speed_unit: Annotated[str | None, wind_option("U", "Such as m/s, mph, km/h or kn.")] = None,
    as_json: AsJson = False,
) -> None:
    """Issue each hour's outlook from the data before it, and print the scores beside the baselines."""
    from .file_backtest import backtest_file

    if out and out.exists() and file.exists() and out.samefile(file):
        raise InputError(f"{out}: this is the file of readings, and is not overwritten")
    columns = {"direction_column": direction_column, "speed_column": speed_column, "speed_unit": speed_unit}
    found = backtest_file(file, options, above, test_from, wind=not no_wind, **columns)
    if out:
        write_file(out, found.as_csv())
    if as_json:
        print_json(found.as_json())
    else:
        _print_summary(file, found)


def _print_summary(file: Path, found: "FileBacktest") -> None:
    from h2swatch.models.outlook.scores import NOTICE_CHANCE

    from .words import SCORE_HEADS, score_cells

    result, wind = found.result, "with" if found.has_wind else "without"
    say(f"{file}: hourly {found.quantity.label} over {found.level:g} {found.quantity.unit}, {wind} wind")
    say(f"{len(result.hours):,} test hours from {wall_time(result.hours.start_ms, found.data.zone)}")
    if result.declined:
        print(f"\nDeclined to forecast, as {result.declined}.")
    for horizon_h, scores in result.scores.items():
        print()
        rows = ([_METHODS[method], *score_cells(score)] for method, score in scores.items())
        print_table([f"Next {horizon_h} hours", *SCORE_HEADS], rows)
    if result.scores:
        print(
            "\nAn onset is an hour over the level after six quiet ones. A notice is issued in a quiet hour "
            f"at a chance of {NOTICE_CHANCE:.0%}.\nSkill is 0 for the usual rate at that hour of the day, "
            "and 1 for a perfect forecast."
        )
    if found.notes:
        print("\nNotes")
        for note in found.notes:
            say(f"  - {note}")


def add_commands(program: typer.Typer) -> None:
    program.add_typer(app, name="forecast")
