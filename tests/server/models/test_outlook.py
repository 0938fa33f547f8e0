import numpy as np
import pytest

from h2swatch.models.outlook.backtest import backtest
from h2swatch.models.outlook.hours import is_onset, make_hours, outcomes
from h2swatch.models.outlook.model import Declined, train
from h2swatch.models.outlook.scores import score
from h2swatch.models.wind import Series
from h2swatch_core.times import HOUR_MS, MINUTE_MS
from tests.support.outlook import YEAR_H, valley

NAN = np.nan


def hours_of(times_ms, *columns):
    series = [[Series(times_ms, column, HOUR_MS)] for column in columns] + [[], []]
    return make_hours(int(times_ms[0]), int(times_ms[-1]) + HOUR_MS, *series[:3])


def test_an_hour_needs_three_quarters_of_its_slots_and_a_burst_counts_once():
    minutes = np.array([0, 1, 2, 15, 30, 60, 75, 120, 135, 150])
    gas = Series(minutes * MINUTE_MS, np.array([9, 9, 9, 3, 0, 50, 50, 0.1, 0.1, 0.1]), 15 * MINUTE_MS)
    vane = Series(np.array([0, MINUTE_MS]), np.array([350.0, 10.0]), MINUTE_MS)
    hours = make_hours(0, 4 * HOUR_MS, [gas], [], [vane])
    np.testing.assert_array_equal(hours.values, [4, NAN, 0.1, NAN])
    assert (hours.east[0], hours.north[0]) == pytest.approx((0, 0.9848), abs=1e-4)


def test_the_level_itself_is_not_over_and_a_gap_is_not_quiet():
    values = np.array([1, 1, 1, 10, 11, 1, 11, *[NAN] * 6, 11])
    assert np.flatnonzero(is_onset(values, 10)).tolist() == [4]
    np.testing.assert_array_equal(outcomes(values, 10, 2)[:7], [0, 0, 1, 1, 1, NAN, NAN])


def test_scores_of_a_timeline_worked_by_hand():
    values, chances = np.ones(60), np.full(60, 0.1)
    values[[10, 30, 45]] = 20
    # Three hours ahead; within that notice; false; at the last moment; too low; still running at the end.
    chances[[6, 7, 18, 29, 43, 58]] = 0.4, 0.9, 0.5, 0.5, 0.39, 0.5
    found = score(values, 10, chances, chances, 6, 0)
    assert (found.onsets, found.onsets_in_notice, found.onsets_warned_2h) == (3, 2, 1)
    assert (found.notices, found.false_notices, found.median_lead_h, found.skill) == (3, 1, 1.5, 0)


@pytest.fixture(scope="module")
def whole():
    return backtest(hours_of(*valley(YEAR_H + 800)), 10, YEAR_H).chances


@pytest.mark.parametrize("cut", [1, 719, 720, 721])
def test_later_data_never_changes_an_earlier_forecast(whole, cut):
    times_ms, *columns = valley(YEAR_H + 800)
    end = YEAR_H + cut
    shorter = backtest(hours_of(times_ms[:end], *(one[:end] for one in columns)), 10, YEAR_H).chances
    for column in columns:
        column[end:] = 100
    changed = backtest(hours_of(times_ms, *columns), 10, YEAR_H).chances
    assert np.isfinite(whole).all() and (whole[0] <= whole[1]).all()
    np.testing.assert_array_equal(shorter, whole[:, :cut])
    np.testing.assert_array_equal(changed[:, :cut], whole[:, :cut])
    assert changed[0, cut] != whole[0, cut]


def test_it_learns_the_wind_and_declines_where_the_hour_of_the_day_says_all():
    times_ms, ppb, *wind = valley(YEAR_H + 720)
    scores = backtest(hours_of(times_ms, ppb, *wind), 10, YEAR_H).scores[12]
    assert scores["outlook"].onsets_warned_2h == scores["outlook"].onsets > 5
    assert scores["outlook"].quiet_skill > 0.5 > scores["level_and_hour"].quiet_skill
    assert "does not beat the baseline" in train(hours_of(times_ms, ppb), 10).reason


@pytest.mark.parametrize(
    ("ppb", "reason"),
    [
        (np.random.default_rng(2).lognormal(0, 1, 2 * YEAR_H), "does not beat the baseline"),
        (5000 * np.exp(-np.arange(YEAR_H) / 300), "quiet spell 0 times"),
        (np.ones(2000), "2,000 valid hours"),
    ],
)
def test_it_declines_on_noise_one_long_incident_and_a_short_history(ppb, reason):
    found = train(hours_of(HOUR_MS * np.arange(len(ppb)), ppb), 10)
    assert isinstance(found, Declined) and reason in found.reason


@pytest.mark.parametrize("dead", [NAN, 0.0])
def test_a_vane_that_falls_silent_or_sticks_does_not_lower_the_chances(dead):
    """Three nights in ten have gas, and without the wind nothing tells which."""
    times_ms, ppb, speed, from_deg = valley(YEAR_H + 720)
    from_deg[YEAR_H:] = dead
    chances = backtest(hours_of(times_ms, ppb, speed, from_deg), 10, YEAR_H).chances[1]
    assert chances[22::24].mean() == pytest.approx(0.3, abs=0.07)


def test_a_long_pause_is_told_once():
    times_ms, ppb, *wind = valley(YEAR_H + 1)
    times_ms[-1] += 10 * YEAR_H * HOUR_MS  # a mistyped year
    assert len(backtest(hours_of(times_ms, ppb, *wind), 10, 4 * YEAR_H).pauses) == 1
