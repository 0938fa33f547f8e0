"""h2swatch basin: the modelled emission of one basin, or of any other source."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from h2swatch.cli.common import AsJson, print_json, print_table, say
from h2swatch.cli.reader_options import with_table_options
from h2swatch.files.bounds import read_file
from h2swatch.files.options import ReadOptions
from h2swatch_core.errors import InputError
from h2swatch_core.figures import figure

Report = dict[str, Any]

_YEAR_S = 365 * 86_400
_LEAST_EFFECT = 0.01  # of the emission, for a row of the printed sensitivity table
_BALANCE = {
    "sulfide_in_g_s": "Sulfide in",
    "generated_g_s": "+ generated",
    "treated_g_s": "- destroyed",
    "surface_g_s": "- to air: surface",
    "aerators_g_s": "- to air: aerators",
    "diffused_air_g_s": "- to air: diffused air",
    "weir_g_s": "- to air: weir",
    "benthic_g_s": "- to air: sludge gas",
    "sulfide_out_g_s": "= sulfide out",
    "sulfate_in_g_s": "Sulfate in",
    "sulfate_out_g_s": "Sulfate out",
}


@with_table_options
def basin(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The source and its inputs.")],
    options: ReadOptions,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="PATH=VALUE",
            help="Compare with a case in which this input differs, as in zones.*.ph=7.2.",
        ),
    ] = None,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Show which inputs matter.")] = False,
    draws: Annotated[
        int,
        typer.Option(
            min=0, max=100_000, help="Monte Carlo draws for the 90% interval, or 0 for no interval."
        ),
    ] = 2000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same interval.")] = 0,
    fit: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Fit a site factor to the emissions measured in this file."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the H2S emission of a basin (H2SSIM) or another source."""
    from h2swatch.features.emissions.study import Study
    from h2swatch_core.errors import naming
    from h2swatch_core.settings import parse_settings

    table = parse_settings(file.read_bytes(), dict[str, Any], file, os.environ)
    with naming(file):
        study = Study(table)
    with naming("--set"):
        changed = dict(map(_change, changes or ()))
    report: Report = study.report(file, changed, draws, seed, sensitivity=sensitivity)
    if fit:
        with naming(fit):
            report["fit"] = study.fit(read_file(fit), options)
    if as_json:
        print_json(report)
        return
    _print_estimate(report, file)
    if report["what_if"]:
        _print_what_ifs(report)
    if sensitivity:
        _print_sensitivity(report)
    if fit:
        _print_fit(report["fit"], "site_factor" in report["inputs"])


def _change(text: str) -> tuple[str, str]:
    path, _, value = (part.strip() for part in text.partition("="))
    if not (path and value):
        raise InputError(f"{text!r} is not PATH=VALUE, such as zones.1.ph=6.6")
    return path, value.strip("\"'")


def _print_estimate(report: Report, file: Path) -> None:
    emission = f"{figure(report['emission_g_s'])} g/s, {figure(report['emission_lb_yr'])} lb/yr"
    say(f"{report['name'] or file.name}: {emission} of H2S (modelled)")
    if found := report.get("interval"):
        span = f"{figure(found['low_g_s'])} to {figure(found['high_g_s'])} g/s"
        print(f"90% interval: {span} ({found['draws']:,} draws, seed {found['seed']})")
    if (factor := report["inputs"].get("site_factor", {}).get("value", 1)) != 1:
        print(f"Emissions include a site factor of {factor:g}; the balance does not.")

    parts = [*report["zones"], report]
    titles = [*(f"Zone {number}" for number in range(1, len(parts))), "Total"]

    def row(label: str, name: str, scale: float = 1) -> list[str]:
        return [label, *(figure(part[name] * scale) if name in part else "" for part in parts)]

    results = [
        row("Emission, g/s", "emission_g_s"),
        row("Emission, lb/yr", "emission_lb_yr"),
        row("Flux, g/m2/yr", "flux_g_m2_s", _YEAR_S),
        row("By stack, g/s", "stack_g_s"),
        row("Sulfide, mg/L", "sulfide_mg_l"),
        row("Sulfate, mg/L", "sulfate_mg_l"),
        row("Outflow sulfide, mg/L", "outflow_sulfide_mg_l"),
        row("Residence time, d", "residence_time_d"),
    ]
    _table(["", *titles], [cells for cells in results if any(cells[1:])])
    if "sulfide_out_g_s" in report:
        terms = [row(label, name) for name, label in _BALANCE.items() if report.get(name)]
        _table(["Sulfur balance, g/s", *titles], terms)
    else:
        terms = [row("Generated", "generated_g_s"), row("Destroyed", "treated_g_s")]
        _table(["H2S, g/s", *titles], [cells for cells in terms if any(cells[1:])])
    _list("Use with caution", report["flags"])


def _print_what_ifs(report: Report) -> None:
    cases: list[Report] = [{**report, "name": "As it is", "change_percent": None}, *report["what_if"]]
    rows = [
        [
            case["name"],
            figure(case["emission_g_s"]),
            figure(case["emission_lb_yr"]),
            "" if case["change_percent"] is None else f"{case['change_percent']:+,.1f}%",
        ]
        for case in cases
    ]
    _table(["What if", "g/s", "lb/yr", "Change"], rows)
    new = [f"{c['name']}: {flag}" for c in cases for flag in c["flags"] if flag not in report["flags"]]
    _list("Use these with caution", new)


def _print_sensitivity(report: Report) -> None:
    from h2swatch.models.units import plain

    base_g_s = report["emission_g_s"]

    def effect(emission_g_s: float) -> str:
        return f"{emission_g_s / base_g_s - 1:+.1%}" if base_g_s else f"{figure(emission_g_s)} g/s"

    rows = [
        [
            row["path"],
            f"{row['value']:.4g} {plain(report['inputs'][row['path']]['unit'])}",
            *(
                cell
                for way in ("lowered", "raised")
                for cell in (f"{row[way]:.4g}", effect(row[f"{way}_g_s"]))
            ),
        ]
        for row in report["sensitivity"]
        if abs(row["raised_g_s"] - row["lowered_g_s"]) > _LEAST_EFFECT * base_g_s
    ]
    _table(["Sensitivity", "Value", "Lowered to", "Emission", "Raised to", "Emission"], rows)
    print(f"Each moves by its usual uncertainty, or a tenth. Effects under {_LEAST_EFFECT:.0%} are left out.")


def _print_fit(fit: Report, settable: bool) -> None:
    factor, count = fit["site_factor"], len(fit["rows"])
    rows = [
        [
            row["line"],
            *map(figure, (row["measured_g_s"], row["modelled_g_s"], row["modelled_g_s"] * factor)),
        ]
        for row in fit["rows"]
    ]
    _table(["Line", "Measured, g/s", "Modelled", "With the factor"], rows)
    error = "" if fit["standard_error"] is None else f", standard error {figure(fit['standard_error'])}"
    print(f"\nSite factor {figure(factor)}{error}, from {count:,} measurement{'s' * (count > 1)}")
    print(f"RMS error: {figure(fit['rmse_before_g_s'])} g/s without it, {figure(fit['rmse_g_s'])} with it")
    if fit["left_out_rmse_g_s"] is not None:
        print(f"RMS error on rows left out of the fit: {figure(fit['left_out_rmse_g_s'])} g/s")
    if fit["r"] is not None:
        print(f"Correlation of modelled and measured: {fit['r']:.2f}")
    if count < 3:
        print("So few measurements cannot show how well it fits.")
    elif (fit["left_out_rmse_g_s"] or 0) >= fit["rmse_before_g_s"]:
        print("The factor does not predict these measurements better than the model alone.")
    if settable:
        print(f"To use it, put site_factor = {factor:.3g} above the file's first table.")
    _list("Notes", fit["notes"])


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        print()
        print_table(header, rows)


def _list(title: str, texts: Sequence[str]) -> None:
    if texts:
        print(f"\n{title}")
    for text in texts:
        say(f"  - {text}")
