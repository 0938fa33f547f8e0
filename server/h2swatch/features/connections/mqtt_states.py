"""Publishes each station's state, retained.

A connection has one last will, for one topic. So each station has a connection of its own, and the broker
replaces its state with "unknown" when the server dies.
"""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from h2swatch.config.outputs import shown
from h2swatch.config.site import Site
from h2swatch.ingest.sessions import ONE_SESSION, shares_session
from h2swatch.services import ServerParts
from h2swatch.worker import Worker
from h2swatch_core.errors import InputError
from h2swatch_core.mqtt import MqttSettings, make_client
from h2swatch_core.times import SECOND_MS, iso

from .faults import report
from .states import Heartbeat, State, state_of

log = logging.getLogger(__name__)

_VERSION = 1
_TURN_S = 0.25
_RETRY_S = 2
_REPEAT_S = 5
_KEEPALIVE_S = 10
_EXPIRES_MS = 30 * SECOND_MS
_GRACE_MS = 30 * SECOND_MS  # a restart of the broker should wake nobody
_PATIENCE_S = 2


def _body(site: Site, state: State, cause: str | None = None) -> dict[str, Any]:
    unit = re.sub(r"\W", "_", site.quantity(state.quantity).unit.replace("%", "pct").lower())
    return {
        "v": _VERSION,
        "state": state.verdict,
        "cause": cause or state.cause,
        "valid": state.valid,
        "alarm": state.alarm,
        "warning": state.warning,
        "over_range": state.over_range,
        f"{state.quantity}_{unit}".rstrip("_"): state.value,
        "time": None if state.time_ms is None else iso(state.time_ms),
        "limit": str(state.limit.id) if state.limit else None,
        "threshold": state.limit.threshold if state.limit else None,
        **({"minimum": True} if state.limit and state.limit.minimum else {}),
        "mean": state.mean,
        "simulated": site.settings.site.simulated,
    }


class _Connection:
    """For one topic. It has no thread: `turn` drives it."""

    def __init__(self, settings: MqttSettings, client_id: str, topic: str, will: dict[str, Any]) -> None:
        self.topic, self.will = topic, will
        self.refusal: str | None = None
        self._said: tuple[object, ...] = ()
        self._beat, self._said_at_s = 0, 0.0
        self.client = make_client(settings, client_id, clean_session=True)
        self.client.will_set(topic, msgspec.json.encode(will), qos=1, retain=True)
        self.client.on_connect = self._on_connect
        self.client.connect(settings.host, settings.port, _KEEPALIVE_S)

    def _on_connect(self, _client: object, _data: object, _flags: object, code: Any, _: object) -> None:
        if code.is_failure:
            self.refusal = f"it refused the connection ({str(code).lower()})"

    def turn(self) -> bool:
        """False once the connection is lost."""
        return not (self.client.loop_read() or self.client.loop_write() or self.client.loop_misc())

    def say(self, body: dict[str, Any], beat: int, now_ms: int) -> None:
        # With no heartbeat nothing is repeated, as the embedded broker may be on a full disk.
        due = beat != self._beat and time.monotonic() - self._said_at_s >= _REPEAT_S
        said = tuple(body.items())
        if self.client.is_connected() and not self.client.want_write() and (due or said != self._said):
            self._said, self._beat, self._said_at_s = said, beat, time.monotonic()
            payload = {**body, "heartbeat": beat, "expires": iso(now_ms + _EXPIRES_MS)}
            self.client.publish(self.topic, msgspec.json.encode(payload), retain=True)

    def close(self, cause: str, deadline_s: float) -> bool:
        """True if the broker took the last state. Otherwise it is left to publish the will."""
        sent = None
        while self.turn() and time.monotonic() < deadline_s:
            if sent is None and self.client.is_connected():
                payload = msgspec.json.encode({**self.will, "cause": cause})
                sent = self.client.publish(self.topic, payload, qos=1, retain=True)
            if sent and not sent.rc and sent.is_published():
                self.client.disconnect()
                return True
            time.sleep(0.002)
        if connection := self.client.socket():
            connection.close()
        return False


class StatePublisher(Worker):
    """Follows the site's settings, and keeps its connections through a reload."""

    def __init__(self, services: ServerParts, heartbeat: Heartbeat) -> None:
        super().__init__("states")
        self._services, self._heartbeat = services, heartbeat
        self._connections: dict[str, _Connection] = {}
        self._broker: MqttSettings | None = None
        self._nodes: Iterator[MqttSettings] = iter(())
        self._node: MqttSettings | None = None
        self._shares_session: dict[MqttSettings, bool] = {}
        self._retry_at_s = 0.0
        self._well_ms = services.clock()
        self._cause = "the connection was lost"
        with services.database.read() as connection:
            self._retained = {topic for (topic,) in connection.execute("SELECT topic FROM retained_states")}

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._turn()
            except Exception:
                log.exception("the stations' states could not be published")
                self._close_all("server")
                self._stopping.wait(_RETRY_S)
            self._stopping.wait(_TURN_S)
        self._close_all("offline")

    def _turn(self) -> None:
        services, site = self._services, self._services.site
        stations = {
            f"h2swatch/{site.id}/{station.id}/state": str(station.id)
            for station in site.stations.values()
            if site.settings.outputs.mqtt and not station.modelled
        }
        if (broker := self._broker_of(site)) != self._broker:
            self._close_all("removed")
            self._broker, self._nodes = broker, broker.nodes() if broker else iter(())
            self._node, self._retry_at_s = next(self._nodes, None), 0.0
        self._remember(
            set(stations) - self._retained, "INSERT OR IGNORE INTO retained_states (topic) VALUES (?)"
        )
        for topic in self._retained - set(stations):
            connection = self._connect(topic, State())
            self._connections.pop(topic, None)
            if not broker or (connection and connection.close("removed", time.monotonic() + _PATIENCE_S)):
                self._remember({topic}, "DELETE FROM retained_states WHERE topic = ?")
            elif connection:
                self._failed("the connection was lost")
        beat = self._heartbeat()
        for topic, station_id in stations.items():
            quantity, _ = shown(site.limits_at(station_id))
            if not (connection := self._connect(topic, State(quantity=quantity))):
                continue
            if connection.turn():
                connection.say(_body(site, state_of(services, station_id)), beat, services.clock())
            else:
                self._connections.pop(topic).close("offline", 0)
                self._failed(connection.refusal or "the connection was lost")
        self._report(stations)

    def _broker_of(self, site: Site) -> MqttSettings | None:
        if site.settings.outputs.broker:
            return site.settings.outputs.broker
        if self._services.broker:
            return self._services.broker.settings
        return site.settings.mqtt if site.settings.mqtt and site.settings.mqtt.anonymous else None

    def _connect(self, topic: str, unknown: State) -> _Connection | None:
        if topic not in self._connections and self._node and time.monotonic() >= self._retry_at_s:
            site, embedded = self._services.site, self._services.broker
            own = embedded and self._node.address == embedded.settings.address
            prefix = embedded.client_id if embedded and own else f"h2swatch-{site.id}"
            client_id, will = f"{prefix}-state-{topic.split('/')[2]}", _body(site, unknown, "offline")
            try:
                if not embedded and self._node not in self._shares_session:
                    self._shares_session[self._node] = shares_session(self._services.link, self._node)
                if self._shares_session.get(self._node):
                    raise ConnectionError(ONE_SESSION)
                self._connections[topic] = _Connection(self._node, client_id, topic, will)
            except (OSError, InputError) as error:
                self._failed(f"cannot connect: {getattr(error, 'strerror', None) or error}")
        return self._connections.get(topic)

    def _failed(self, cause: str) -> None:
        if self._node and time.monotonic() >= self._retry_at_s:
            self._cause = f"MQTT broker {self._node.address}: {cause}"
            self._node, self._retry_at_s = next(self._nodes), time.monotonic() + _RETRY_S

    def _report(self, stations: dict[str, str]) -> None:
        now_ms = self._services.clock()
        if sum(one.client.is_connected() for one in self._connections.values()) >= len(stations):
            self._well_ms = now_ms
            report(self._services, "output:mqtt", None)
        elif now_ms - self._well_ms >= _GRACE_MS:
            problem = f"The stations' states do not reach the control system. {self._cause}"
            report(self._services, "output:mqtt", problem)

    def _remember(self, topics: set[str], statement: str) -> None:
        if topics:
            with self._services.database.write() as connection:
                connection.executemany(statement, [(topic,) for topic in topics])
            self._retained ^= topics

    def _close_all(self, cause: str) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S
        while self._connections:
            with suppress(OSError):
                self._connections.popitem()[1].close(cause, deadline_s)
