"""Reading channels' recent history is spread over the seconds, so that it holds up no ingest."""

from h2swatch.alarms import diagnostics
from h2swatch_core.readings import Reading
from tests.support.bench import Bench


def test_a_tick_in_parts_looks_at_few_channels_and_later_ones_at_the_rest(tmp_path, monkeypatch):
    names = [f"s{number}" for number in range(50)]
    bench = Bench(
        tmp_path,
        "".join(f'[[stations]]\nid = "{name}"\ninterval = "1s"\nlimits = ["ca-1h"]\n' for name in names),
    )
    bench.send([Reading(name, "h2s", bench.now_ms, 2.0) for name in names])
    bench.settle()
    bench.now_ms += 3000
    bench.send([Reading(name, "h2s", bench.now_ms, 3.0) for name in names])
    checked, check = [], diagnostics.check_channel
    monkeypatch.setattr(
        diagnostics, "check_channel", lambda *given: checked.append(given[1].id) or check(*given)
    )
    for second, count in enumerate([20, 40, 50]):
        for taken_ms, station in enumerate(bench.site.stations.values()):
            bench.limit_engine.check_stations([station], bench.now_ms + 1000 * second + taken_ms)
        assert checked == names[:count]
