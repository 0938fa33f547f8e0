"""A logistic regression for each horizon, and the rule by which it declines to forecast."""

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from h2swatch.models.wind import Floats
from h2swatch_core.times import DAY_MS
from h2swatch_core.windows import VALID_SHARE

from .hours import Hours, Mask, is_onset, is_quiet, outcomes
from .predictors import WINDLESS_COLUMNS, has_lost_wind, predictors
from .scores import hour_of_day, rates, skill

HORIZONS_H = (6, 12)
NOTICE_H = HORIZONS_H[-1]
TRAINING_H = 4 * 365 * 24  # older hours are left out
RETRAIN_H = 30 * 24
LEAST_HOURS = int(365 * 24 * VALID_SHARE)
LEAST_ONSETS = 40
LEAST_SKILL = 0.01
_INVERSE_PENALTY = 0.01
_FOLDS, _BLOCK_MS = 3, 28 * DAY_MS
_MOST_SD = 6  # so that a value unlike any in training cannot decide alone
_SUREST = 0.001  # no forecast is 0 or 1


class Declined(msgspec.Struct, frozen=True, tag="declined"):
    reason: str


class Model(msgspec.Struct, frozen=True, tag="model"):
    """The lists of lists have a row for each of `HORIZONS_H`."""

    level: float
    centres: list[float]
    scales: list[float]
    weights: list[list[float]]  # the intercept is last
    windless_weights: list[list[float]]  # for when the vane fails; empty if training had none
    usual: list[list[float]]  # the training rates, by UTC hour of the day
    hours: int
    onsets: int
    held_out_skill: float

    def chances(self, hours: Hours) -> Floats:
        """A row for each horizon, as issued at the end of each hour. NaN for an hour that is not valid."""
        inputs = _standard(predictors(hours, self.level), np.array(self.centres), np.array(self.scales))
        found = np.array([_logistic(inputs, np.array(weights)) for weights in self.weights])
        if self.windless_weights:  # the usual wind in place of a lost one would give too low a chance
            lost = has_lost_wind(hours)
            own = inputs[lost, :WINDLESS_COLUMNS]
            found[:, lost] = [_logistic(own, np.array(weights)) for weights in self.windless_weights]
        found = np.minimum.accumulate(found[::-1])[::-1]  # a part of a period is no likelier than the whole
        return np.where(np.isnan(hours.values), np.nan, found.clip(_SUREST, 1 - _SUREST).round(4))

    def usual_chances(self, hours: Hours) -> Floats:
        return np.array(self.usual)[:, hour_of_day(hours).astype(int)]


def train(past: Hours, level: float) -> Model | Declined:
    past = past.part(len(past) - TRAINING_H, len(past))
    valid = ~np.isnan(past.values)
    count, onsets = int(valid.sum()), int(is_onset(past.values, level).sum())
    if count < LEAST_HOURS:
        return Declined(
            f"there is not enough history: {count:,} valid hours, and it needs {LEAST_HOURS:,} (about a year)"
        )
    if onsets < LEAST_ONSETS:
        return Declined(
            f"there is not enough history: the level was passed after a quiet spell {onsets} times, "
            f"and it needs {LEAST_ONSETS} such onsets"
        )
    raw = np.ma.masked_invalid(predictors(past, level)[valid])
    centres, scales = raw.mean(axis=0).filled(0), np.maximum(raw.std(axis=0).filled(1), 1e-6)
    inputs = _standard(raw.filled(np.nan), centres, scales)
    happened = [outcomes(past.values, level, horizon_h)[valid] for horizon_h in HORIZONS_H]
    clock, folds = hour_of_day(past)[valid], (past.times_ms[valid] // _BLOCK_MS % _FOLDS).astype(float)
    with threadpool_limits(1):
        weights = [_fit(inputs, one) for one in happened]
        quiet = is_quiet(past.values, level)[valid]
        found = _held_out_skill(inputs, happened[-1], quiet, clock, folds)
        has_vane, own = np.isfinite(past.east).any(), inputs[:, :WINDLESS_COLUMNS]
        windless = [_fit(own, one) for one in happened if has_vane]
    if found < LEAST_SKILL:
        return Declined(
            "it does not beat the baseline, which is the usual rate for the hour of the day: its skill in "
            f"quiet hours that it was not trained on is {found:.3f}, and it needs {LEAST_SKILL}"
        )
    return Model(
        level,
        centres.tolist(),
        scales.tolist(),
        [one.tolist() for one in weights],
        [one.tolist() for one in windless],
        [rates(clock, one, np.arange(24.0)).tolist() for one in happened],
        count,
        onsets,
        found,
    )


def _held_out_skill(inputs: Floats, happened: Floats, quiet: Mask, clock: Floats, folds: Floats) -> float:
    """Only quiet hours count, in the baseline too: during one long incident anything scores well."""
    chances, usual = np.empty(len(inputs)), np.empty(len(inputs))
    for fold in range(_FOLDS):
        held = folds == fold
        rest = np.where(held, np.nan, happened)
        chances[held] = _logistic(inputs[held], _fit(inputs, rest))
        usual[held] = rates(clock[quiet], rest[quiet], clock[held])
    return skill(chances[quiet], usual[quiet], happened[quiet]) or 0.0


def _fit(inputs: Floats, happened: Floats) -> Floats:
    """The likeliest weights under a ridge penalty. The intercept is last, and has no penalty."""
    from scipy.optimize import minimize  # slow to load, and only training needs it

    known = ~np.isnan(happened)
    start = np.zeros(inputs.shape[1] + 1)
    if len(np.unique(happened[known])) < 2:
        return start
    rows, outcome = np.column_stack([inputs[known], np.ones(known.sum())]), happened[known]
    penalty = np.append(np.full(inputs.shape[1], 1 / _INVERSE_PENALTY), 0)

    def loss(weights: Floats) -> float:
        odds = rows @ weights
        return float(np.logaddexp(0, odds).sum() - outcome @ odds + penalty @ weights**2 / 2)

    def slope(weights: Floats) -> Floats:
        return np.asarray((_logistic(rows[:, :-1], weights) - outcome) @ rows + penalty * weights)

    def curvature(weights: Floats) -> Floats:
        chances = _logistic(rows[:, :-1], weights)
        scaled = rows * np.sqrt(chances * (1 - chances))[:, None]
        return np.asarray(scaled.T @ scaled + np.diag(penalty))

    start[-1] = np.log(outcome.mean() / (1 - outcome.mean()))
    return np.asarray(minimize(loss, start, jac=slope, hess=curvature, method="trust-exact").x)


def _standard(raw: Floats, centres: Floats, scales: Floats) -> Floats:
    """What is missing counts as its usual value."""
    return np.nan_to_num((raw - centres) / scales).clip(-_MOST_SD, _MOST_SD)


def _logistic(inputs: Floats, weights: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh((inputs @ weights[:-1] + weights[-1]) / 2))
