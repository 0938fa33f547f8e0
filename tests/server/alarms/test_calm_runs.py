"""Taking a channel's calm readings at one go gives just what taking them one by one does."""

import random

import pytest

from h2swatch.alarms import arrivals
from h2swatch_core.grids import plan
from h2swatch_core.limits import Limit
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.tracker import Tracker
from h2swatch_core.windows import Run
from tests.support.bench import T0, Bench

LIMITS = {
    "peak": 'above = "80 ppb"\nwindow = "instant"\nclear_after = "25s"',
    "block": 'above = "30 ppb"\nwindow = "block"\nperiod = "5min"',
    "rolling": 'above = "30 ppb"\nwindow = "rolling"\nperiod = "2min"\n'
    'raise_after = "5s"\nclear_after = "40s"',
    "long": 'above = "28 ppb"\nwindow = "rolling"\nperiod = "2h"',
    "floor": 'below = "3 ppb"\nwindow = "rolling"\nperiod = "2min"',
}
STATIONS = {name: [name] for name in LIMITS} | {"all": ["peak", "block", "rolling", "long"]}
TABLES = "".join(f'[[limits]]\nid = "{name}"\n{terms}\n' for name, terms in LIMITS.items()) + "".join(
    f'[[stations]]\nid = "{name}"\ninterval = "1s"\nlimits = {limits}\n' for name, limits in STATIONS.items()
)


def deliveries(seed):
    """Stretches of air, mostly calm, with gaps, flags, jitter and spikes."""
    chance, time_ms = random.Random(seed), T0
    for _ in range(22):
        level = chance.choice([-1, 0, 2, 5, 5, 12, 20, 24, 26.9, 29.5, 33, 70, 300])
        steps_ms = chance.choice([[1000], [1000], [1000], [1000] * 9 + [2000], [300, 1000, 1300]])
        for _ in range(chance.randint(1, 1 if level > 50 else 7)):
            run = []
            for _ in range(chance.choice([1, 5, 12, 30, 70] if level < 50 else [1, 5])):
                time_ms += chance.choice(steps_ms)
                flags = chance.choices([0, Flag.CALIBRATION, Flag.OVER_RANGE], [2000, 4, 1])[0]
                run.append((time_ms, level + chance.randrange(3) / 3, int(flags)))
            yield [Reading(station, "h2s", *row) for row in run for station in STATIONS]
        time_ms += chance.choice([0, 0, 0, 0, 20_000, 70_000, 400_000])


def state_of(tracker):
    """All but `_last_block`, which only blocks use."""
    if tracker is None:
        return None
    own = {name: value for name, value in vars(tracker).items() if name != "_averager"}
    if tracker.limit.window != "block":
        del own["_last_block"]
    return own, vars(tracker._averager)


def results(bench):
    changes = [(change.time_ms, change.event, change.alarm) for change in bench.changes]
    averages = [bench.averages(limit, name) for name, limits in STATIONS.items() for limit in limits]
    return changes, averages, [bench.exceedances(name) for name in STATIONS]


@pytest.mark.parametrize("seed", range(4))
def test_runs_give_the_same_trackers_averages_exceedances_and_alarms(tmp_path, monkeypatch, seed):
    calm = []
    add_calm = Tracker.add_calm
    monkeypatch.setattr(
        Tracker, "add_calm", lambda own, *run: (calm.append(own.limit.id), add_calm(own, *run))
    )
    benches = []
    for name in ("runs", "singly"):
        (tmp_path / name).mkdir()
        benches.append(Bench(tmp_path / name, TABLES))
    for readings in deliveries(seed):
        states = []
        for bench, shortest in zip(benches, (1, 10**9), strict=True):
            monkeypatch.setattr(arrivals, "SHORTEST_RUN", shortest)
            bench.now_ms, told = readings[-1].time_ms, len(bench.changes)
            engine = bench.limit_engine
            waiting = {
                name
                for name in STATIONS
                if engine.can_wait([one for one in readings if one.station == name], bench.now_ms)
            }
            bench.send(readings)
            assert not waiting & {change.alarm.station for change in bench.changes[told:]}
            bench.settle()
            channels = [state for name in STATIONS for state in engine.channels_at(name)]
            states.append([(one.channel.last, one.channel.last_usable) for one in channels])
            states[-1] += [state_of(own.tracker) for one in channels for own in one.evaluations]
        assert states[0] == states[1]
    assert results(benches[0]) == results(benches[1])
    assert benches[0].events()
    assert {"peak", "block", "rolling"} <= set(calm)
    assert "floor" not in calm


FORMS = [
    ("instant", 0, 1000),
    ("block", 60, 1000),
    ("block", 3600, 7000),
    ("rolling", 12, 1000),
    ("rolling", 50, 1000),
    ("rolling", 120, 1000),
    ("rolling", 120, 10_000),
    ("rolling", 3660, 1000),  # its step is a minute
    ("rolling", 7202, 1000),  # and here two seconds
]


@pytest.mark.parametrize("scale", [1, 1e6 / 3])
@pytest.mark.parametrize(("window", "period_s", "interval_ms"), FORMS)
def test_a_tracker_is_left_by_a_calm_run_as_by_its_readings(window, period_s, interval_ms, scale):
    """With the larger `scale`, a step's sum is more than a float holds exactly."""
    terms = {
        "threshold": 30 * scale,
        "window": window,
        "period_ms": period_s * 1000,
        "clear_after_ms": 20_000,
    }
    limit = Limit(id="x", name="x", quantity=QUANTITIES["h2s"], above="", **terms)
    chance, time_ms, calm = random.Random(period_s), T0, 0
    by_run, singly = (Tracker(limit, plan(limit, interval_ms, 19_800_000)) for _ in range(2))
    for _ in range(250):
        level = chance.choices([-1, 0, 3, 20, 26, 40], [2, 2, 9, 4, 2, 1])[0]
        paces = chance.choices([[1], [0.5], [2], [1] * 9 + [2, 0.4], [0.97, 1.03]], [12, 1, 1, 2, 3])[0]
        time_ms += chance.choices([0, -350, 1000, 30_000, 90_000], [130, 30, 9, 1, 1])[0]
        times_ms = [
            time_ms := time_ms + round(interval_ms * chance.choice(paces))
            for _ in range(chance.choice([1, 2, 10, 70]))
        ]
        values = [(level + chance.random()) * scale for _ in times_ms]
        is_calm = by_run.current and by_run.stays_calm(max(values), time_ms)
        if is_calm:
            by_run.add_calm(Run(times_ms, values))
            calm += 1
        for row in zip(times_ms, values, strict=True):
            assert not (singly.add(*row) and is_calm)
            if not is_calm:
                by_run.add(*row)
        stored = [
            (closed[:1], [w for w in closed if w.end_ms % 60_000 == 0])
            for closed in (by_run.take_closed(), singly.take_closed())
        ]
        assert window == "instant" or stored[0] == stored[1]
        assert state_of(by_run) == state_of(singly)
    assert calm > 30
