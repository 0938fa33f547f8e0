"""h2swatch pems: train, score, test and verify a predictive emission monitor."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from h2swatch.cli.common import AsJson, End, Start, print_json, say
from h2swatch.cli.reader_options import with_table_options
from h2swatch.files.options import ReadOptions
from h2swatch_core.errors import InputError
from h2swatch_core.times import HOUR_MS, format_duration

from . import pems_text

if TYPE_CHECKING:
    from h2swatch.files.columns import Columns
    from h2swatch.models.pems.model import Model

app = typer.Typer(no_args_is_help=True, help="Train, test and verify a predictive emission monitor.")

ModelFile = Annotated[Path, typer.Argument(metavar="MODEL.json", help="From `pems train`.")]
Files = Annotated[list[Path] | None, typer.Argument(metavar="FILE", help="Process data, in time order.")]
SiteData = Annotated[
    Path | None, typer.Option("--site", metavar="SITE.toml", help="Read stored channels in place of files.")
]


@app.command()
@with_table_options
def train(
    options: ReadOptions,
    target: Annotated[str, typer.Option(metavar="COL", help="What to predict: a column, or a channel.")],
    out: Annotated[Path, typer.Option(metavar="MODEL.json", help="Where to write the model.")],
    files: Files = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="A column to leave out. Repeatable.")
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="COL", help="Try only these; STATION/QUANTITY with --site."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="U", help="The target's unit, if the file has none.")
    ] = None,
    site: SiteData = None,
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
) -> None:
    """Try statistical and neural models, and keep the one that does best on later data."""
    import numpy as np

    from h2swatch.models.pems import training

    if site and not inputs:
        raise InputError("--site needs an --input STATION/QUANTITY for each channel to try")
    if inputs and ignore:
        raise InputError("give --input or --ignore, not both")
    _check_out(out, [*(files or ()), *filter(None, [site])])
    data = _read(files, site, start, end, options, [target, *(inputs or ())], not inputs, ignore or ())
    target, *names = data.names
    if len(set(data.names)) < len(data.names):
        raise InputError("--input: a column is given twice, or is the target")
    if unit and data.units[0] not in (None, unit):
        raise InputError(f"--unit: {target!r} is in {data.units[0]!r}, and is not converted")
    model = training.train(
        data.values[:, 1:],
        data.values[:, 0],
        names,
        target,
        unit=unit or data.units[0],
        input_units=dict(zip(names, data.units[1:], strict=True)),
        interval_ms=data.interval_ms,
    )
    out.write_bytes(model.to_json())
    left_out, notes = len(data.values) - model.rows, list(data.notes)
    if left_out:
        notes.append(f"Rows left out for a gap or a wild input: {left_out:,}.")
    if unneeded := [name for name in names if name not in model.inputs]:
        notes.append(f"Not needed: {', '.join(unneeded)}.")
    complete = data.values[np.isfinite(data.values).all(1)]
    warnings, constant_mae = training.cautions(model, complete[:, 0]), training.constant_mae(complete[:, 0])
    assessed = model.assess(complete[:, [data.names.index(name) for name in model.inputs]])
    flagged_share = float(assessed.faulty.any(1).mean())
    if as_json:
        summary = {"target": target, "unit": model.unit, "hash": model.hash, "rows": model.rows}
        errors = {"chosen": model.chosen, "trials": model.trials, "error_sd": model.error_sd}
        errors |= {"mae": model.chosen.mae, "constant_mae": constant_mae, "flagged_share": flagged_share}
        rest = {"block_sds": model.block_sds, "inputs": model.envelope, "notes": notes, "warnings": warnings}
        print_json(msgspec.to_builtins({**summary, "rows_left_out": left_out, **errors, **rest}))
        return
    pems_text.print_model(model, constant_mae, flagged_share)
    say(f"Wrote {out}.")
    pems_text.print_notes(notes + [f"Warning: {text}" for text in warnings])


@app.command()
@with_table_options
def score(
    options: ReadOptions,
    model_file: ModelFile,
    files: Files = None,
    site: SiteData = None,
    start: Start = None,
    end: End = None,
    adaptive: Annotated[
        bool,
        typer.Option(
            "--adaptive", help="Score the substitute model, refitted daily to earlier rows, with rebasing."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """The model's error over every row, beside a constant's. Only --adaptive learns from the measurements."""
    from h2swatch.features.stacks.pems.columns import check_units
    from h2swatch.models.pems import scoring
    from h2swatch.models.pems.rebasing import Calendar

    model = _load(model_file)
    if site and not options.interval_ms:
        options = ReadOptions(interval_ms=model.interval_ms)
    data = _read(files, site, start, end, options, [model.target, *model.inputs])
    check_units(model, data)
    x, y, notes = data.values[:, 1:], data.values[:, 0], list(data.notes)
    more: dict[str, object] = {"adaptive": adaptive}
    if adaptive:
        found = scoring.adaptive_score(model, x, y, Calendar.of(data.interval_ms or model.interval_ms))
        result, rebased = found.score, [pems_text.rebasing(model, shift) for shift in found.shifts]
        more |= {
            "fixed_mae": found.fixed_mae,
            "rows_not_refitted": found.rows_not_refitted,
            "rebasings": rebased,
        }
        notes += pems_text.adaptive_notes(found, rebased)
    else:
        result = scoring.score(model, x, y)
    if result.mae > result.constant_mae:
        notes.append("On these rows the model does worse than a constant.")
    if model.interval_ms and data.interval_ms not in (None, model.interval_ms):
        notes = [*notes, f"The model was trained on rows {format_duration(model.interval_ms)} apart."]
    if as_json:
        print_json({**result._asdict(), **more, "notes": notes})
        return
    pems_text.print_score(model, result)
    pems_text.print_notes(notes)


@app.command()
@with_table_options
def drift_test(
    options: ReadOptions,
    model_file: ModelFile,
    standard: Annotated[float, typer.Option(metavar="X", help="The emission standard, in the model's unit.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Baselines; by default the model's own operating points."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Perturb each sensor, and combinations: the prediction must stay within 20% of the standard."""
    from h2swatch.features.stacks.pems.columns import check_units
    from h2swatch.files.columns import read_columns
    from h2swatch.models.pems import drift

    model, points = _load(model_file), None
    if files:
        data = read_columns(files, options, model.inputs)
        check_units(model, data)
        points = data.values
    test = drift.drift_test(model, standard, points)
    if as_json:
        print_json(msgspec.to_builtins(test))
    else:
        pems_text.print_drift_test(model, test)


@app.command()
def gold_disc(
    model_file: ModelFile,
    out: Annotated[Path, typer.Option(metavar="GOLD.json", help="Where to write the gold disc.")],
) -> None:
    """Store inputs and outputs with which a regulator can later confirm the model."""
    from h2swatch.models.pems.gold_disc import GoldDisc

    _check_out(out, [model_file])
    disc = GoldDisc.of(_load(model_file))
    out.write_bytes(disc.to_json())
    say(f"Wrote {len(disc.cases)} cases for model {disc.model_hash} to {out}.")


@app.command()
def verify(
    gold_file: Annotated[Path, typer.Argument(metavar="GOLD.json", help="From `pems gold-disc`.")],
    model_file: Annotated[Path | None, typer.Argument(metavar="MODEL.json", help="The model.")] = None,
    site: Annotated[Path | None, typer.Option(metavar="SITE.toml", help="Check this site's model.")] = None,
    stack: Annotated[
        str | None, typer.Option(metavar="STATION/QUANTITY", help="Which, if the site has several.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check a model against a gold disc: the same hash, and the same output in every case."""
    from h2swatch.models.pems.gold_disc import GoldDisc

    try:
        disc = GoldDisc.from_json(gold_file.read_bytes())
    except InputError as error:
        raise InputError(f"{gold_file}: {error}") from None
    if site and not model_file:
        model_file = _site_model(site, stack)
    elif site or stack or not model_file:
        raise InputError("give either MODEL.json, or --site and perhaps --stack")
    verdict = disc.verify(_load(model_file))
    if as_json:
        print_json({"model": str(model_file), **msgspec.to_builtins(verdict)})
        return
    say(f"Checked {model_file}.")
    pems_text.print_verdict(verdict)


def _load(path: Path) -> "Model":
    from h2swatch.models.pems.model import Model

    return Model.load(path)


def _site_model(site_file: Path, wanted: str | None) -> Path:
    from h2swatch.site import load_site

    stacks = load_site(site_file, secrets=False).settings.stacks
    models = {stack.id: stack.pems.model for stack in stacks if stack.pems}
    if not models:
        raise InputError(f"{site_file}: no stack has a PEMS")
    if wanted is None and len(models) == 1:
        (wanted,) = models
    if wanted not in models:
        raise InputError(f"--stack: give one of {', '.join(models)}")
    return site_file.parent / models[wanted]


def _read(
    files: list[Path] | None,
    site: Path | None,
    start: str | None,
    end: str | None,
    options: ReadOptions,
    names: Sequence[str],
    others: bool = False,
    ignore: Sequence[str] = (),
) -> "Columns":
    from h2swatch.files.columns import read_columns

    from .pems_data import stored_columns

    if site and not files:
        return stored_columns(site, names, start, end, options.interval_ms or HOUR_MS)
    if site or not files:
        raise InputError("give either files or --site")
    if start or end:
        raise InputError("--start and --end go with --site; files are read whole")
    return read_columns(files, options, names, others=others, ignore=ignore)


def _check_out(out: Path, sources: Sequence[Path]) -> None:
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out: {out} is not a file in a folder that exists")
    if out.resolve() in {source.resolve() for source in sources}:
        raise InputError(f"--out: {out} is one of the files being read")
