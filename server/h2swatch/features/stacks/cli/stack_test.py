"""h2swatch stack-test: reference Methods 1 to 5."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from h2swatch.cli.common import AsJson, print_json, print_table
from h2swatch.clock import system_clock

from .rata import Html, refuse_overwrite, say


def stack_test(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The stack, its runs and samples.")],
    method_constants: Annotated[
        bool, typer.Option("--method-constants", help="Ignore the constants that the file gives.")
    ] = False,
    runs: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write reference runs for rata.")
    ] = None,
    runs_unit: Annotated[
        Literal["mg/m3", "gr/dscf", "lb/hr"], typer.Option(help="The unit in which --runs writes them.")
    ] = "mg/m3",
    html: Html = None,
    as_json: AsJson = False,
) -> None:
    """Work out a particulate stack test (EPA Methods 1 to 5), and check a report's figures."""
    from msgspec import structs

    from h2swatch.features.stacks.report import stack_test as report
    from h2swatch.models.stack_test.inputs import Constants, StackTest
    from h2swatch.models.stack_test.results import evaluate
    from h2swatch_core.errors import naming
    from h2swatch_core.settings import parse_settings

    test = parse_settings(file.read_bytes(), StackTest, file, os.environ)
    refuse_overwrite(file, runs, html)
    if method_constants:
        test = structs.replace(test, constants=Constants())
    with naming(file):
        results = evaluate(test)
        if runs:
            runs.write_text(report.reference_runs(test, results, runs_unit), encoding="utf-8", newline="")
    if html:
        html.write_text(
            report.as_html(test, results, file.name, system_clock() // 1000 * 1000), encoding="utf-8"
        )
    if as_json:
        print_json(report.as_json(test, results))
        return
    say(test.name or file.name, report.basis(test))
    for title, sheet in report.sheets(test, results).items():
        if title != "Inputs":
            print(f"\n{title}")
            print_table(*sheet)
    say(report.UNCONFIRMED, " ", report.conclusion(results), report.audit_summary(test, results))
    say(*(f"  - {text}" for text in (*results.problems, *results.notes)))
