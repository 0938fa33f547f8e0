"""Trains a PEMS from process data and a measured target."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from h2swatch_core.errors import InputError

from .model import Input, Model, Trial
from .regression import Bools, Floats, Regression, evaluate, fit
from .selection import Candidate, candidates, choose, forward_folds, shortlist
from .sensors import fit_sensors, witnesses

LEAST_ROWS = 48
_EXAMPLES = 101
_EMISSION = re.compile(r"(?<![a-z0-9])(no[x2]?|so[x2]|co2?|pm(10|25)?|h2s|trs|voc|thc|opacity)(?![a-z0-9])")


def _is_emission(name: str) -> bool:
    """Whether a name looks like a stack analyser's reading, which is lost when the CEMS is down."""
    return bool(_EMISSION.search(name.rpartition("/")[2].casefold()))


def train(
    x: ArrayLike,
    y: ArrayLike,
    names: Sequence[str],
    target: str,
    *,
    unit: str | None = None,
    input_units: Mapping[str, str | None] | None = None,
    interval_ms: int | None = None,
) -> Model:
    """Rows are in time order; those with a gap (NaN) or a wild input are left out. It is deterministic."""
    rows, goal = np.asarray(x, float), np.asarray(y, float)
    complete = np.isfinite(rows).all(1) & np.isfinite(goal)
    rows, goal = rows[complete], goal[complete]
    if len(goal):
        tame = ~_wild(rows)
        rows, goal = rows[tame], goal[tame]
    if len(goal) < LEAST_ROWS:
        raise InputError(f"training needs {LEAST_ROWS} rows with every value, and there are {len(goal)}")
    if not np.ptp(goal):
        raise InputError(f"the target {target!r} never changes, so there is nothing to learn")
    varying = np.flatnonzero(np.ptp(rows, axis=0))
    if not varying.size:
        raise InputError(f"there is no input that changes, to predict {target!r} from")

    # The matrices are small: more threads only contend with each other and with the server.
    with threadpool_limits(1):
        listed = varying[shortlist(_standard(rows[:, varying]), goal)]
        rows, names = rows[:, listed], [names[index] for index in listed]
        z = _standard(rows)
        found = candidates(z, goal)
        best = choose(found)
        members = [member for recipe in best.recipes for member in fit(recipe, z, goal)]
        weights = _weights(members, z)
        used = _columns(best)
        kept = sorted(used + [index for index in witnesses(z, used) if not _is_emission(names[index])])
        sensors = fit_sensors(z[:, kept], forward_folds(len(z)))
        ranked = np.argsort(evaluate(members, z), kind="stable")

    def trial(candidate: Candidate) -> Trial:
        method = " + ".join(map(str, candidate.recipes))
        return Trial(method, [names[index] for index in _columns(candidate)], candidate.mae)

    def describe(index: int) -> Input:
        column, name = rows[:, index], names[index]
        mean, sd, low, high = map(float, (column.mean(), column.std(), column.min(), column.max()))
        return Input(name, (input_units or {}).get(name), mean, sd, low, high, float(weights[index]))

    # Examples are of sound operation, so none is a row that the sensor check would refuse.
    ranked = ranked[~sensors.faults(z[:, kept])[ranked].any(1)]
    examples = ranked[np.unique(np.linspace(0, len(ranked) - 1, _EXAMPLES).astype(int))]
    return Model(
        target=target,
        unit=unit,
        rows=len(goal),
        interval_ms=interval_ms,
        chosen=trial(best),
        trials=list(map(trial, found)),
        error_sd=_block_sd(best.errors, 1),
        block_sds={size: _block_sd(best.errors, size) for size in (24, 168)},
        envelope=list(map(describe, kept)),
        sensors=sensors,
        members=[replace(member, columns=tuple(map(kept.index, member.columns))) for member in members],
        examples=rows[np.ix_(examples, kept)].tolist(),
    )


def constant_mae(y: Floats) -> float:
    """The error of the median so far, validated forward in time as the models are."""
    known = y[np.isfinite(y)]
    misses = [known[future] - np.median(known[past]) for past, future in forward_folds(len(known))]
    return float(np.abs(np.concatenate(misses)).mean())


def cautions(model: Model, y: Floats) -> list[str]:
    """What to know before relying on a model trained on the measurements `y`."""
    found = [
        f"{name!r} looks like an analyser's reading, which a PEMS lacks when the CEMS is down: "
        "leave it out unless it is measured separately."
        for name in model.inputs
        if _is_emission(name)
    ]
    spread = constant_mae(y)
    if model.chosen.mae > 0.9 * spread:
        how = "worse" if model.chosen.mae > 1.1 * spread else "hardly better"
        found.append(f"the model is {how} than a constant, whose MAE would be {spread:.3g}.")
    if len(model.used) < 3:
        found.append("PS-16 expects at least three inputs, and sensors need others to be checked against.")
    if model.rows < 3 * max(model.block_sds):
        found.append("the record is too short to show how the error behaves over long periods.")
    return found


def _wild(rows: Floats) -> Bools:
    """The outliers: rows with an input so far from its usual range that it would spoil the envelope."""
    low, high = np.quantile(rows, [0.005, 0.995], axis=0)
    reach = 3 * (high - low)
    return np.asarray((((rows < low - reach) | (rows > high + reach)) & (reach > 0)).any(1))


def _standard(rows: Floats) -> Floats:
    return np.asarray((rows - rows.mean(0)) / rows.std(0))


def _columns(candidate: Candidate) -> list[int]:
    return sorted({column for recipe in candidate.recipes for column in recipe.columns})


def _weights(members: list[Regression], z: Floats) -> Floats:
    """Each input's share of the mean change in the prediction when one input moves a little.

    Inputs that move together share their weight arbitrarily.
    """
    sample = z[:: len(z) // 2000 + 1]
    moves = np.array(
        [
            np.abs(evaluate(members, sample + step) - evaluate(members, sample - step)).mean()
            for step in 0.05 * np.eye(z.shape[1])
        ]
    )
    return np.asarray(moves / (moves.sum() or 1.0))


def _block_sd(errors: list[Floats], size: int) -> float:
    """The error of the mean of a block of rows. A fold shorter than the block gives its own mean."""
    means = [np.convolve(fold, np.ones(n := min(size, len(fold))) / n, "valid") for fold in errors]
    return float(np.sqrt(np.mean(np.concatenate(means) ** 2)))
