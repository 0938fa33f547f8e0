"""The forecasts that a server would have issued, and their scores beside the baselines."""

from dataclasses import dataclass, field

import numpy as np

from h2swatch.models.wind import Floats

from .hours import Hours, outcomes
from .model import HORIZONS_H, RETRAIN_H, TRAINING_H, Declined, train
from .predictors import REACH_H
from .scores import Score, hour_of_day, level_and_hour, rates, score


@dataclass(frozen=True)
class Backtest:
    hours: Hours  # those of the test
    chances: Floats  # a row for each horizon
    declined: str | None = None  # why it did not start
    pauses: dict[int, str] = field(default_factory=dict)  # when it began to decline later, and why
    scores: dict[int, dict[str, Score]] = field(default_factory=dict)  # by horizon, then by method


def backtest(hours: Hours, level: float, first: int) -> Backtest:
    """Test on the hours from `first`. Each training sees only the hours before those that it forecasts."""
    chances, pauses = np.full((len(HORIZONS_H), len(hours)), np.nan), {}
    paused = False
    for start in range(first, len(hours), RETRAIN_H):
        model, stop = train(hours.part(0, start), level), start + RETRAIN_H
        if not isinstance(model, Declined):
            chances[:, start:stop] = model.chances(hours.part(start - REACH_H, stop))[:, REACH_H:]
        elif start == first:
            return Backtest(hours.part(first, len(hours)), chances[:, first:], model.reason)
        elif not paused:
            pauses[hours.part(start, stop).start_ms] = model.reason
        paused = isinstance(model, Declined)
    past, scores = hours.part(first - TRAINING_H, first), {}
    for horizon_h, own in zip(HORIZONS_H, chances, strict=True):
        happened = np.where(np.isnan(past.values), np.nan, outcomes(past.values, level, horizon_h))
        usual = rates(hour_of_day(past), happened, hour_of_day(hours))
        table = rates(level_and_hour(past, level), happened, level_and_hour(hours, level))
        scores[horizon_h] = {
            name: score(
                hours.values, level, np.where(np.isnan(hours.values), np.nan, one), usual, horizon_h, first
            )
            for name, one in {"outlook": own, "level_and_hour": table, "hour_of_day": usual}.items()
        }
    return Backtest(hours.part(first, len(hours)), chances[:, first:], None, pauses, scores)
