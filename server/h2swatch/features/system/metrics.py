"""The server's Prometheus metrics, computed at each scrape."""

from collections import Counter
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from h2swatch.alarms.alarm import Kind
from h2swatch.ingest.devices import list_agents
from h2swatch.services import ServerParts
from h2swatch.store import set_aside


def exposition(services: ServerParts) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Server(services))
    return generate_latest(registry)


def _family(name: str, text: str, labels: str, rows: Iterable[tuple[tuple[str, ...], float]]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"h2swatch_{name}", text, labels=labels.split())
    for values, number in rows:
        family.add_metric(values, number)
    return family


class _Server(Collector):
    def __init__(self, services: ServerParts) -> None:
        self._services = services

    def collect(self) -> Iterator[Metric]:
        services, now_ms = self._services, self._services.clock()
        with services.database.read() as connection:
            rejected, agents = set_aside.counts(connection), list_agents(connection)
        standing = Counter(key[0] for key in [*services.alarm_manager.standing])
        for name, text, number in (
            ("healthy", "1 while subscribed and storing", services.problem() is None),
            ("broker_connected", "1 while subscribed", services.link.subscribed),
            ("inbox_bytes", "Messages waiting to be stored", services.link.waiting_bytes),
            ("readings_total", "Readings taken from the broker since the start", services.pipeline.readings),
        ):
            yield _family(name, text, "", [((), number)])
        yield _family("alarms", "Active alarms", "kind", [((kind,), standing[kind]) for kind in Kind])
        yield _family("set_aside_total", "Rejected data", "kind", [((k,), n) for k, n in rejected.items()])
        yield _family("deliveries", "In the outbox", "channel state", services.notifier.counts().items())
        statuses = map(services.status, services.site.stations)
        stations = [((one.station.id,), one.reporting) for one in statuses if not one.out_of_service]
        yield _family("station_reporting", "1 with current usable readings", "station", stations)
        ages = [((agent,), (now_ms - heard_ms) / 1000) for agent, heard_ms, _ in agents]
        yield _family("agent_silent_seconds", "Since its last status", "agent", ages)
        depths = [((agent,), status.spool_depth) for agent, _, status in agents]
        yield _family("agent_spool_readings", "Waiting for a receipt", "agent", depths)
        drops = [((agent,), status.spool_dropped) for agent, _, status in agents]
        yield _family("agent_dropped_total", "Lost from a full spool", "agent", drops)
        if services.forwarder:
            backlog = services.forwarder.health().backlog
            yield _family("influxdb_backlog", "At least this much is still to send", "", [((), backlog)])
