"""Each form of a limit, against values worked out from the rule's text."""

import random
from fractions import Fraction
from pathlib import Path

import pytest

from h2swatch_core.assess import assess
from h2swatch_core.errors import InputError
from h2swatch_core.grids import plan
from h2swatch_core.limit_settings import LimitSettings, builtin_limits, resolve_limits
from h2swatch_core.readings import Reading
from h2swatch_core.settings import parse_settings
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, parse_time
from h2swatch_core.tracker import Condition, Tracker
from h2swatch_core.windows import averager

MIN, T0 = MINUTE_MS, parse_time("2025-01-01T00:00:00Z")
INSTANT, HOURLY = 'window = "instant"', 'window = "block"\nperiod = "1h"'


def own(*lines, id_="own"):
    text = "\n".join((f'id = "{id_}"', *lines))
    return resolve_limits([parse_settings(text.encode(), LimitSettings, Path("site.toml"), {})])[id_]


def run(limit, values, step_ms=HOUR_MS, start_ms=T0, offset_ms=0):
    timed = ((start_ms + n * step_ms, value) for n, value in enumerate(values) if value is not None)
    return assess(limit, [Reading("", limit.quantity.id, *one) for one in timed], step_ms, offset_ms)


@pytest.mark.parametrize(
    ("ppm", "exceeds"),
    [
        ([0.54] * 3, False),
        ([0.549999] * 3, False),
        ([0.55] * 3, True),
        ([0.56] * 3, True),
        ([0.1, 0.7, 0.85], True),  # 1.65 / 3, which floating point makes 0.5499999999999999
        ([0.82, 0.82, None], False),  # 0.547 with a zero, and not valid without
        ([0.825, 0.825, None], True),
    ],
)
def test_so2_3h_rounds_to_a_tenth_of_a_ppm_with_halves_going_up(ppm, exceeds):
    """40 CFR 50.5(a) and (c)."""
    result = run(builtin_limits()["so2-3h"], [value and value * 1000 for value in ppm])
    assert bool(result.episodes) == exceeds
    assert result.valid_windows == (None not in ppm)


def test_so2_3h_is_the_mean_of_three_hourly_means():
    limit, short = builtin_limits()["so2-3h"], [None] * 15
    result = run(limit, [300] * 120 + [1050] * 45 + short, MIN)  # the minutes' own mean is 505
    assert (result.max.value, result.exceeding_windows) == (550, 1)
    assert run(limit, [300] * 150, MIN).valid_windows == 0  # 83% of the minutes, but only two hours
    assert run(limit, ([900] * 45 + short) * 2, MIN).certain_incomplete_windows == 1


@pytest.mark.parametrize(
    ("lines", "unit", "complies", "breaches"),
    [
        (['at_or_above = "0.03 ppm"'], "ppb", 29.9999, 30),
        (['above = "42 ug/m3"', "at_or_above = true"], "mg/m3", 0.04199, 0.042),
        (['above = "8 ppm"', "round_to = 1"], "ppm", 8.49, 8.5),  # 40 CFR 60.13(h)(3)
        (['above = "140 ug/m3"', 'round_to = "10 ug/m3"'], "ug/m3", 144.99, 145),
        (['above = "75 ppb"', 'round_to = "10 ppb"'], "ppb", 74.9, 75),
        (['at_or_above = "30 ppb"', 'round_to = "1 ppb"'], "ppb", 29.49, 29.5),
        (['quantity = "ph"', "below = 6.5"], "", 6.5, 6.4999),
        (['quantity = "ph"', 'below = "6.5"', "round_to = 0.1"], "", 6.45, 6.4499),
        (['quantity = "orp"', 'below = "-100 mV"'], "V", -0.1, -0.1001),
        (['quantity = "temperature"', 'below = "1200 degF"', "round_to = 10"], "degF", 1195, 1194.99),
    ],
)
@pytest.mark.parametrize("window", [INSTANT, HOURLY, 'window = "rolling"\nperiod = "1h"'])
def test_the_verdict_turns_exactly_at_the_boundary(lines, unit, complies, breaches, window):
    limit = own(*lines, window)
    for written, expected in ((complies, False), (breaches, True)):
        value = limit.quantity.convert(written, unit)
        assert limit.breaches(value) == expected
        assert bool(run(limit, [value] * 60, MIN).episodes) == expected


def test_only_a_spell_of_over_five_minutes_under_650_c_is_an_excess():
    """40 CFR 60.284(d)(3)(ii). Each reading is a minute."""
    limit = builtin_limits()["nsps-bb-incinerator"]
    result = run(limit, [700, *[640] * 5, 650, 645, 600, *[645] * 5, 700], MIN)
    (spell,) = result.episodes
    assert (spell.start_ms, spell.end_ms, spell.peak) == (T0 + 7 * MIN, T0 + 14 * MIN, 600)
    assert result.first_alarm_ms == T0 + 12 * MIN
    assert not run(limit, [*[640] * 3, *[None] * 30, *[640] * 3], MIN).episodes


def test_a_minimum_clears_only_above_its_deadband():
    limit = own('quantity = "dissolved_oxygen"', 'below = "2 mg/L"', INSTANT, 'clear_after = "0s"')
    tracker, seen = Tracker(limit, plan(limit, MIN, 0)), []
    for n, value in enumerate([1.9, 2.0, 2.09, 2.11]):
        tracker.add(n * MIN, value)
        seen.append(tracker.condition)
    assert seen == [Condition.OVER, Condition.HOLD, Condition.HOLD, Condition.CLEAR]


def test_ja_weighs_each_day_the_same_however_few_its_hours():
    """40 CFR 60.107a(i). By hours these would average 51.8 ppm."""
    limit, days = (
        builtin_limits()["nsps-ja-h2s-365d"],
        [[50_000] * 24] * 292 + [[105_000] * 3 + [None] * 21] * 73,
    )
    result = run(limit, [value for day in days for value in day])
    assert (result.max.value, result.max.start_ms) == (61_000, T0)  # (292 x 50 + 73 x 105) / 365
    assert result.valid_windows == 365 - 273  # from the 274th day, one a day


def test_calendar_years_begin_at_midnight_standard_time_and_know_leap_days():
    limit, offset_ms = builtin_limits()["so2-annual"], -5 * HOUR_MS
    start_ms = parse_time("2024-01-01T05:00:00Z")
    result = run(limit, [10] * 365 + [376] + [10] * 365 + [11] * 30, DAY_MS, start_ms, offset_ms)
    (year,) = result.episodes
    assert (year.start_ms, year.end_ms, year.peak) == (start_ms, parse_time("2025-01-01T05:00:00Z"), 11)
    assert (result.valid_windows, result.first_alarm_ms) == (2, start_ms + 365 * DAY_MS)


def rule_says(form, slots, *, ended):
    """The rule on exact fractions, with None for an empty slot: whether the window is in breach."""
    level, step, best = form["level"], form["step"], form["best"]

    def breach(values):
        if None in values:
            return False
        mean = Fraction(sum(values), len(values))
        mean = (mean / step + Fraction(1, 2)) // 1 * step if step else mean
        return {"above": mean > level, "at_or_above": mean >= level, "below": mean < level}[form["key"]]

    size, counted, filled = form["part"], [], []
    for start in range(0, len(slots), size):
        known = [one for one in slots[start : start + size] if one is not None]
        if 4 * len(known) >= 3 * size and (ended or start + size <= form["now"] or size == 1):
            counted.append(Fraction(sum(known), len(known)))
            filled += counted[-1:] * size
        else:
            filled += known + [best] * (size - len(known))
    valid = ended and 4 * len(counted) * size >= 3 * len(slots)
    return breach(filled) or (valid and breach(counted))


@pytest.mark.parametrize("seed", range(240))
def test_the_early_alarm_comes_at_the_first_certain_reading_and_never_before(seed):
    pick = random.Random(seed)
    key, window = ("above", "at_or_above", "below")[seed % 3], ("block", "rolling")[seed // 3 % 2]
    # The server believes a pH of up to 15, and any temperature.
    name, unit, best = pick.choice([("ph", "", 15), ("temperature", "degC", None)])
    form = {"key": key, "level": 6, "step": pick.choice([0, 1, 2]), "part": pick.choice([1, 4]), "now": 0}
    form["best"] = best if key == "below" else 0
    limit = own(
        f'quantity = "{name}"\n{key} = "6 {unit}"\nwindow = "{window}"\nperiod = "16min"',
        f'round_to = {form["step"]}\nmean_of = "{form["part"] * (form["part"] > 1)}min"',
    )
    values, usual, gaps = [], 6, pick.choice([0, 0.1, 0.3])
    for _ in range(96):
        usual = pick.randint(0, 14) if pick.random() < 0.08 else usual
        values.append(None if pick.random() < gaps else min(14, max(0, usual + pick.randint(-1, 1))))
    step = 16 if window == "block" else form["part"]
    stepped = step > 1

    def slots(start, now):
        return [values[n] if 0 <= n <= now else None for n in range(start, start + 16)]

    means, alarmed = averager(limit, plan(limit, MIN, 0)), set()
    for now, value in enumerate(values):
        if value is not None:
            means.add(now * MIN, value)
            start = now - now % step + step - 16
            form["now"] = now - start
            assert means.current.exceeds == rule_says(form, slots(start, now), ended=not stepped), now
            if means.current.exceeds and stepped:
                alarmed.add(start)
                for later in (None, 0, 14):  # whatever follows, the window ends in breach
                    whole = [later if n > now - start else one for n, one in enumerate(slots(start, now))]
                    assert rule_says(form, whole, ended=True)
    means.advance(96 * MIN)
    found = {one.start_ms // MIN for one in means.closed if one.exceeds}
    starts = range(step - 16, 96 - 15, step)
    assert found == {start for start in starts if rule_says(form, slots(start, 95), ended=True)} >= alarmed


def test_a_changed_built_in_keeps_no_leniency_and_no_confirmation():
    stricter = own('above = "0.2 ppm"', id_="so2-3h")
    assert (stricter.terms, stricter.breaches(201), stricter.confirmed) == ("3 h block", True, False)
    for line in ("at_or_above = true", 'at_or_above = "0.03 ppm"'):
        equal = own(line, id_="ca-1h")
        assert (equal.name, equal.breaches(30), equal.confirmed) == (
            "California 1-hour standard",
            True,
            False,
        )
    assert own("round_to = 0", id_="so2-3h").breaches(501)
    assert own('notify = ["desk"]', id_="so2-3h").terms == builtin_limits()["so2-3h"].terms


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        (['above = "1 ppb"', 'below = "2 ppb"', INSTANT], "below: give only one"),
        (['below = "2 ppb"', "at_or_above = true", INSTANT], "at_or_above: does not go"),
        (["below = 2", INSTANT], "below: '2.0' is not a number with a unit"),
        (['below = "0 ppb"', INSTANT], "below: must be more than zero"),
        (['above = "5 ppb"', 'round_to = "1 ppm"', INSTANT], "round_to: must be no more"),
        (['above = "5 ppb"', "round_to = -1", INSTANT], "round_to: must be no more"),
        (['above = "5 ppb"', 'window = "rolling"', 'period = "calendar year"'], "period: a calendar year"),
        (['above = "5 ppb"', 'window = "block"', 'period = "366d"'], "period: blocks must divide"),
        (['above = "5 ppb"', HOURLY, 'mean_of = "1d"'], "mean_of: must be"),
        (['above = "5 ppb"', HOURLY, 'longer_than = "5min"'], "longer_than: is for"),
        (['above = "5 ppb"', HOURLY, "allowed = 2"], "per: `allowed` needs"),
        (['above = "5 ppb"', HOURLY, "allowed = 2", 'per = "36h"'], "per: `allowed` needs"),
        (['above = "5 ppb"', HOURLY, 'per = "5d"'], "per: needs `allowed`"),
        (['above = "5 ppb"', HOURLY, "allowed = -1", 'per = "5d"'], "allowed: must be a count"),
        (['above = "5 ppb"', HOURLY, 'allowed = "1%"', 'per = "5d"'], "per: a share needs"),
        (['above = "5 ppb"', INSTANT, 'allowed = "1%"', 'per = "calendar year"'], "a share is of blocks"),
    ],
)
def test_a_form_that_cannot_be_judged_is_refused_by_its_key(lines, problem):
    with pytest.raises(InputError, match=problem):
        own(*lines)
