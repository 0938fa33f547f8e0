"""A relative accuracy test as JSON, as tables, and as a printable report."""

import re
from collections.abc import Container
from dataclasses import asdict
from typing import Any

from h2swatch.config.site import Site
from h2swatch.format import percent, tabulated
from h2swatch.models.rata.judge import SPECS, Outcome
from h2swatch.models.rata.parts import Criterion, Level, Run, rounded
from h2swatch.reporting import plots
from h2swatch.reporting.frame import document
from h2swatch.reporting.periods import day_of
from h2swatch.reporting.tables import Over, Table
from h2swatch_core.figures import figure
from h2swatch_core.times import iso, wall_time

Sheet = tuple[list[str], list[list[str]]]  # heads and rows

UNCONFIRMED = "* Unconfirmed: check this criterion against the text of the rule before relying on it."
_FORMULAS = (
    "Confidence coefficient = t \N{MULTIPLICATION SIGN} standard deviation / √runs. "
    "Relative accuracy = 100 \N{MULTIPLICATION SIGN} (|mean difference| + confidence coefficient) "
    "/ mean reference, or / the standard where the criterion says so."
)
_HIGHLIGHTED = ("fail", "discarded", "biased")


def as_json(outcome: Outcome) -> dict[str, Any]:
    """The first three figures are unrounded, and are those of `figures_of`: all runs, or the worst level."""
    terms, worst = outcome.terms, outcome.worst
    runs = [_run(run) for run in outcome.runs]
    return {
        "mean_difference": worst.statistics.mean_difference,
        "confidence_coefficient": worst.statistics.confidence_coefficient,
        "relative_accuracy": worst.relative_accuracy,
        "passed": outcome.passed,
        "figures_of": worst.name,
        **{name: getattr(terms, name) for name in ("spec", "unit", "standard", "audit")},
        "bias_factor": outcome.bias_factor,
        "frequency": outcome.frequency,
        "criteria": [{"level": level, **asdict(criterion)} for level, criterion in _criteria(outcome)],
        "levels": [_level(level, terms.spec) for level in outcome.levels],
        "runs": runs,
        "discarded": [run for run in runs if not run["used"]],
        "notes": outcome.notes,
    }


def _level(level: Level, spec: str) -> dict[str, Any]:
    names = ("relative_accuracy", "passed", "alternative", "bias_factor", "default_bias_factor", "frequency")
    figures = asdict(level.statistics)
    found = {"level": level.name, **figures, **{name: getattr(level, name) for name in names}}
    found["denominator"] = "standard" if level.denominator else "reference"
    if spec == "part75":
        accuracy = level.relative_accuracy
        found["rounded"] = {name: rounded(value, 5) for name, value in figures.items() if name != "runs"}
        found["rounded"]["relative_accuracy"] = None if accuracy is None else rounded(accuracy, 2)
    return found


def _run(run: Run) -> dict[str, Any]:
    found: dict[str, Any] = {"run": run.name, "level": run.level or None, "used": run.used}
    found |= {"reference": run.reference, "monitor": run.monitor, "difference": _difference(run)}
    if run.start_ms is not None and run.end_ms is not None:
        found |= {"start": iso(run.start_ms), "end": iso(run.end_ms), "coverage": run.coverage}
    return found


def _difference(run: Run) -> float | None:
    return None if run.reference is None or run.monitor is None else rounded(run.reference - run.monitor, 12)


def _criteria(outcome: Outcome) -> list[tuple[str, Criterion]]:
    own = [(level.name, criterion) for level in outcome.levels for criterion in level.criteria]
    return own + [("all runs", criterion) for criterion in outcome.criteria]


def title(outcome: Outcome) -> str:
    return "Relative accuracy audit" if outcome.terms.audit else "Relative accuracy test"


def basis(outcome: Outcome) -> str:
    terms = outcome.terms
    purpose = f", for {terms.purpose.replace('-', ' ')}" if terms.spec == "ps16" and not terms.audit else ""
    given = (("standard", terms.standard), ("span", terms.span))
    values = "".join(f"; {name} {value:g}" for name, value in given if value)
    return f"{SPECS[terms.spec]}{purpose}. Values in {terms.unit}{values}. Difference = reference - monitor."


def conclusion(outcome: Outcome) -> str:
    if not outcome.passed:
        failed = (f"{c.name} ({level})" for level, c in _criteria(outcome) if c.verdict == "fail")
        return f"Failed: {', '.join(failed)}."
    text = "Passed."
    if (outcome.bias_factor or 1) > 1:
        text += f" The monitor reads low: a bias factor of {outcome.bias_factor:.3f} applies."
    return text + (f" Test frequency: {outcome.frequency}." if outcome.frequency else "")


def _number(value: float | None) -> str:
    return "none" if value is None else figure(value, 5)


def criteria_sheet(outcome: Outcome) -> Sheet:
    rows = [
        [
            level,
            c.name + ("" if c.confirmed else " *"),
            "undefined" if c.value is None else _number(c.value),
            f"{c.comparison} {_number(c.limit)} {c.unit}".strip().replace(" % of", "% of"),
            c.verdict,
            c.note,
        ]
        for level, c in _criteria(outcome)
    ]
    return ["Level", "Criterion", "Value", "Limit", "Verdict", "Note"], rows


def levels_sheet(outcome: Outcome) -> Sheet:
    labels = ("Runs used", "Mean reference", "Mean monitor", "Mean difference", "Standard deviation", "t")
    columns = [[*asdict(level.statistics).values(), level.relative_accuracy] for level in outcome.levels]
    rows = zip((*labels, "Confidence coefficient", "Relative accuracy, %"), *columns, strict=True)
    # A level's name is the file's text, and a terminal reads a heading as markup.
    heads = [re.sub(r"[^\w %./-]", " ", level.name) for level in outcome.levels]
    return ["", *heads], [[row[0], *map(_number, row[1:])] for row in rows]


def runs_sheet(outcome: Outcome, site: Site | None) -> Sheet:
    runs = outcome.runs
    columns = {"Run": [run.name for run in runs]}
    if runs[0].level:
        columns["Level"] = [run.level for run in runs]
    if site and runs[0].start_ms is not None:
        columns["Start"] = [wall_time(run.start_ms or 0, site.zone) for run in runs]
        columns["Minutes"] = [f"{((run.end_ms or 0) - (run.start_ms or 0)) / 60_000:.4g}" for run in runs]
        columns["Coverage"] = [percent(run.coverage) for run in runs]
    columns["Reference"] = [_number(run.reference) for run in runs]
    columns["Monitor"] = [_number(run.monitor) for run in runs]
    columns["Difference"] = [_number(_difference(run)) for run in runs]
    columns["Use"] = ["used" if run.used else "discarded" for run in runs]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def as_table(title: str, sheet: Sheet, numbers: Container[int] | None = None, note: str = "") -> Table:
    """The sheet for the printed report. Unless `numbers` is given, every column after the first is one."""
    heads, rows = sheet
    cells = [tuple(Over(cell) if cell in _HIGHLIGHTED else cell for cell in row) for row in rows]
    return Table(title, tuple(heads), cells, numbers or range(1, len(heads)), note)


def _test_date(outcome: Outcome, site: Site | None) -> str:
    """Empty, for the signer to fill in, unless the runs have times."""
    days = sorted({day_of(run.start_ms, site.zone) for run in outcome.runs if site and run.start_ms})
    return " to ".join(map(str, dict.fromkeys(days[:1] + days[-1:])))


def as_html(outcome: Outcome, source: str, site: Site | None, now_ms: int) -> str:
    unit, worst = outcome.terms.unit, outcome.worst
    pairs = [(r.reference, r.monitor) for r in outcome.runs if r.used]
    differences = [
        (run.name[:4], _difference(run) if run.used else None, _difference(run)) for run in outcome.runs
    ]
    accuracy = worst.relative_accuracy
    where = f", {worst.name} (the worst level)" if len(outcome.levels) > 1 else ""
    return document(
        "rata.html",
        site,
        now_ms,
        heading=title(outcome),
        basis=f"{basis(outcome)} Runs from {source}.",
        outcome=outcome,
        test_date=_test_date(outcome, site),
        conclusion=conclusion(outcome),
        headlines=[
            (
                f"Relative accuracy{where}",
                "undefined" if accuracy is None else f"{rounded(accuracy, 2):.2f}%",
            ),
            (f"Mean difference, {unit}", tabulated(worst.statistics.mean_difference)),
            (f"Confidence coefficient, {unit}", tabulated(worst.statistics.confidence_coefficient)),
            ("Runs used", f"{len(pairs)} of {len(outcome.runs)}"),
        ],
        criteria=as_table("Criteria", criteria_sheet(outcome), (2,), unconfirmed(outcome)),
        levels=as_table("Statistics", levels_sheet(outcome), note=_FORMULAS),
        runs=as_table("Every run", runs_sheet(outcome, site)),
        agreement=plots.scatter(
            "Monitor against reference",
            [(x, y) for x, y in pairs if x is not None and y is not None],
            x_title=f"Reference, {unit}",
            y_title=f"Monitor, {unit}",
            one_to_one=True,
        ),
        differences=plots.bars("Difference in each run", differences, unit=f"Reference - monitor, {unit}"),
    )


def unconfirmed(outcome: Outcome) -> str:
    return "" if all(criterion.confirmed for _, criterion in _criteria(outcome)) else UNCONFIRMED
