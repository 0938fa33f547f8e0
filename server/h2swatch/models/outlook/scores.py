"""When a chance becomes a notice, and how forecasts did against what happened."""

from dataclasses import dataclass

import numpy as np

from h2swatch.models.wind import Floats
from h2swatch_core.times import DAY_MS, HOUR_MS

from .hours import Hours, Mask, is_onset, is_over, is_quiet, outcomes

NOTICE_CHANCE = 0.4  # the highest that caught three onsets in four in Pittsburgh's 2018 to 2020
EARLY_H = 2
_LEVEL_SHARES = (0.1, 0.25, 0.5, 1)


@dataclass(frozen=True)
class Score:
    """A notice's lead runs from its issue to the start of the onset's hour."""

    onsets: int
    onsets_in_notice: int
    onsets_warned_2h: int
    notices: int  # that have come true or run out
    false_notices: int
    median_lead_h: float | None
    skill: float | None
    quiet_skill: float | None  # in quiet hours, when a forecast has something to tell


def notices(values: Floats, level: float, chances: Floats, horizon_h: int) -> list[int]:
    """The quiet hours with a high chance and no notice in force. A notice covers the next `horizon_h`."""
    issued: list[int] = []
    for hour in np.flatnonzero(calls_for_notice(values, level, chances)).tolist():
        if not issued or hour >= issued[-1] + horizon_h:
            issued.append(hour)
    return issued


def calls_for_notice(values: Floats, level: float, chances: Floats) -> Mask:
    return is_quiet(values, level) & (chances >= NOTICE_CHANCE)


def score(
    values: Floats,
    level: float,
    chances: Floats,
    usual: Floats,
    horizon_h: int,
    first: int,
    issued: list[int] | None = None,
) -> Score:
    """Of the hours from `first` on. Skill is against `usual`. `issued` has the hours of real notices."""
    chances = np.where(np.arange(len(values)) < first, np.nan, chances)
    issued = notices(values, level, chances, horizon_h) if issued is None else issued
    over = is_over(values, level)
    leads_h = np.full(len(values) + horizon_h, np.nan)
    for hour in issued:
        leads_h[hour + 1 : hour + 1 + horizon_h] = np.arange(horizon_h)
    onsets = first + np.flatnonzero(is_onset(values, level)[first:])
    caught_h = leads_h[onsets][~np.isnan(leads_h[onsets])]
    untrue = [hour for hour in issued if not over[hour + 1 : hour + 1 + horizon_h].any()]
    running = sum(hour + horizon_h >= len(values) for hour in untrue)
    happened = outcomes(values, level, horizon_h)
    return Score(
        onsets=len(onsets),
        onsets_in_notice=len(caught_h),
        onsets_warned_2h=int((caught_h >= EARLY_H).sum()),
        notices=len(issued) - running,
        false_notices=len(untrue) - running,
        median_lead_h=float(np.median(caught_h)) if len(caught_h) else None,
        skill=skill(chances, usual, happened),
        quiet_skill=skill(chances, usual, np.where(is_quiet(values, level), happened, np.nan)),
    )


def skill(chances: Floats, usual: Floats, happened: Floats) -> float | None:
    """The Brier skill score: 1 is perfect, and 0 is no better than `usual`."""
    known = np.isfinite(chances + usual + happened)
    error, usual_error = (float(((one - happened)[known] ** 2).sum()) for one in (chances, usual))
    return 1 - error / usual_error if usual_error else None


def hour_of_day(hours: Hours) -> Floats:
    return np.asarray(hours.times_ms % DAY_MS // HOUR_MS, float)


def level_and_hour(hours: Hours, level: float) -> Floats:
    """A number for each pair of an hour of the day and a band of the present value."""
    bands = sum(is_over(hours.values, share * level).astype(int) for share in _LEVEL_SHARES)
    return 24 * bands + hour_of_day(hours)


def rates(groups: Floats, happened: Floats, wanted: Floats) -> Floats:
    """A baseline: how often it happened in each wanted group, or in all where a group was never seen."""
    known = ~np.isnan(happened)
    seen, size = groups[known].astype(int), int(wanted.max(initial=0)) + 1
    counts, totals = np.bincount(seen, minlength=size), np.bincount(seen, happened[known], size)
    overall = totals.sum() / max(counts.sum(), 1)
    return np.asarray(np.where(counts, totals / np.maximum(counts, 1), overall)[wanted.astype(int)])
