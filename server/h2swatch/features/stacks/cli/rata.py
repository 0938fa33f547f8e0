"""h2swatch rata: a relative accuracy test."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from h2swatch.cli.common import AsJson, open_site, print_json, print_table
from h2swatch.clock import system_clock
from h2swatch.files.options import parse_options
from h2swatch.models.rata.parts import Spec
from h2swatch.text import printable
from h2swatch_core.errors import InputError
from h2swatch_core.times import parse_duration

if TYPE_CHECKING:
    from h2swatch.config.site import Site
    from h2swatch.models.rata.judge import Outcome

Html = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the printable report here.")]
_PS16, _STORED, _FILE = "PS-16", "Monitor values from stored readings", "Reading the file"


def _option(metavar: str | None, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def rata(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="The runs, in columns named reference, monitor, level and used."),
    ],
    spec: Annotated[
        Spec,
        typer.Option(case_sensitive=False, help="The specification to judge by."),
    ],
    standard: Annotated[float | None, _option("X", "The emission standard, in the runs' unit.")] = None,
    unit: Annotated[str | None, _option("U", "ppm unless given here or in the header.")] = None,
    quantity: Annotated[str | None, _option("ID", "The stored channel, or the monitor's gas.")] = None,
    html: Html = None,
    as_json: AsJson = False,
    purpose: Annotated[
        Literal["compliance", "excess-emissions"], _option(None, "compliance unless given.", _PS16)
    ] = "compliance",
    span: Annotated[float | None, _option("X", "For the floor of the F-test.", _PS16)] = None,
    audit: Annotated[
        bool, typer.Option("--audit", help="Judge the runs as a quarterly audit.", rich_help_panel=_PS16)
    ] = False,
    waive_correlation: Annotated[
        bool,
        typer.Option(
            "--waive-correlation",
            help="Waive the correlation test, where emissions cannot move by 30%.",
            rich_help_panel=_PS16,
        ),
    ] = False,
    site: Annotated[Path | None, _option("SITE.toml", "Names the facility on the report.")] = None,
    station: Annotated[
        str | None, _option("ID", "With --site. Runs then need start and end.", _STORED)
    ] = None,
    response_time: Annotated[str | None, _option("SPAN", "How far the monitor lags.", _STORED)] = None,
    where: Annotated[
        list[str] | None, _option("COL=VALUE", "Read only these rows. Repeatable.", _FILE)
    ] = None,
    timezone: Annotated[str | None, _option("ZONE", "Of start and end; else the site's.", _FILE)] = None,
    date_order: Annotated[str | None, _option("mdy|dmy|ymd", "How to read 01/02/03.", _FILE)] = None,
    missing: Annotated[list[str] | None, _option("CODE", "Code for no value, or none.", _FILE)] = None,
    decimal: Annotated[str | None, _option("point|comma", "How to read 1,234.", _FILE)] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as cp1252 or shift_jis.", _FILE)] = None,
    separator: Annotated[str | None, _option("CHAR", "A character, tab or space.", _FILE)] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.", _FILE)] = None,
) -> None:
    """Judge a monitor against reference method runs (a relative accuracy test audit)."""
    from h2swatch.features.stacks.rata_file import StoredMonitor, judge_file
    from h2swatch.features.stacks.report import rata as report
    from h2swatch.models.rata.parts import Terms
    from h2swatch_core.errors import naming

    if (station or response_time) and not (site and station and quantity):
        raise InputError("stored readings need all of --site, --station and --quantity")
    refuse_overwrite(file, html)
    options = parse_options(
        unit=unit,
        where=where,
        timezone=timezone,
        date_order=date_order,
        missing=missing,
        decimal=decimal,
        encoding=encoding,
        separator=separator,
        sheet=sheet,
    )
    terms = Terms(
        spec=spec,
        standard=standard,
        span=span,
        purpose=purpose,
        audit=audit,
        waive_correlation=waive_correlation,
    )
    opened = None
    if site and station and quantity:
        from h2swatch.influx.history import open_history

        with naming("--response-time"):
            response_ms = parse_duration(response_time or "0s")
        with open_site(site) as (opened, database):
            monitor = StoredMonitor(opened, open_history(opened, database), station, quantity, response_ms)
            outcome = judge_file(file, options, terms, quantity, monitor)
    else:
        if site:
            from h2swatch.site import load_site

            opened = load_site(site, secrets=False)
        outcome = judge_file(file, options, terms, quantity)
    if html:
        html.write_text(
            report.as_html(outcome, file.name, opened, system_clock() // 1000 * 1000), encoding="utf-8"
        )
    if as_json:
        print_json(report.as_json(outcome))
    else:
        _print(outcome, opened)


def refuse_overwrite(source: Path, *targets: Path | None) -> None:
    for target in targets:
        if target and target.exists() and target.samefile(source):
            raise InputError(f"{target} is the input: write to another file")


def say(*texts: str) -> None:
    for text in filter(None, texts):
        print(printable(text))


def _print(outcome: "Outcome", site: "Site | None") -> None:
    from h2swatch.features.stacks.report import rata as report

    say(f"{report.title(outcome)}. {report.basis(outcome)}")
    for sheet in (
        report.runs_sheet(outcome, site),
        report.levels_sheet(outcome),
        report.criteria_sheet(outcome),
    ):
        print()
        print_table(*sheet)
    say(
        report.unconfirmed(outcome),
        " ",
        report.conclusion(outcome),
        *(f"  - {note}" for note in outcome.notes),
    )
