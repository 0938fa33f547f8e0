"""Publishing the spool over MQTT.

The uplink's own thread drives paho, so there is no second thread to die unseen. Whatever goes wrong,
the client is thrown away together with its queue and a new one is made; the spool has everything.

Other programs can send through a spool too:

    with Spool(path) as spool, Uplink(spool, MqttSettings(url=url), site, agent):
        spool.append(readings)
        spool.wait_until_empty()
"""

import logging
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec
from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from h2swatch_core.mqtt import MqttSettings, make_client
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.wire import VERSION, InstrumentStatus, Status, agent_topic

from .clock import now_ms
from .outbox import MAX_IN_FLIGHT, Outbox
from .quality.logbook import Logbook
from .spool import Spool

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 5.0
_LATEST_MS, _LATEST_ROWS, _LATEST_READINGS = 120_000, 2000, 200  # keeps a status well under its 64 kB
_TICK_S = 0.1  # for timers only: new readings and receipts wake the thread at once
_FIRST_WAIT_S = 0.1
_LONGEST_WAIT_S = 3.0


class Uplink:
    """Sends whatever is in the spool, or is added to it, for as long as the `with` block lasts."""

    def __init__(
        self,
        spool: Spool,
        mqtt: MqttSettings,
        site: str,
        agent: str,
        instruments: Callable[[], list[InstrumentStatus]] = list,
        *,
        logbook: Path | None = None,  # the directory that holds it
        health: Callable[[], tuple[float | None, str | None]] | None = None,  # battery in %, and a problem
        receipt_timeout_s: float = 5.0,
        keepalive_s: int = 10,
    ) -> None:
        self.problem: str | None = "not connected yet"  # None while the server answers
        self._spool, self._mqtt, self._site, self._agent = spool, mqtt, site, agent
        self._instruments, self._health = instruments, health
        self._receipt_timeout_s, self._keepalive_s = receipt_timeout_s, keepalive_s
        self._outbox = Outbox(spool, receipt_timeout_s, Logbook(logbook) if logbook else None)
        self._subscribed_s: float | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)
        self._new_client()  # a bad certificate file is the caller's error, not one to retry

    def __enter__(self) -> Self:
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        self._spool.on_append = self._wake
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._wake()
        self._thread.join(2)  # it may be inside a connect, after which it ends without touching the spool

    def status(self) -> Status:
        time_ms, spool = now_ms(), self._spool.state()
        age_ms = None if spool.oldest_ms is None else max(0, time_ms - spool.oldest_ms)
        battery_pct, problem = self._health() if self._health else (None, None)
        spooled = spool.depth, age_ms, spool.dropped
        return Status(
            VERSION, time_ms, *spooled, self._instruments(), battery_pct, problem, self._latest(time_ms)
        )

    def _latest(self, time_ms: int) -> list[Reading]:
        """While the server gives no receipts: each channel's newest reading, and its highest of late."""
        if self.problem is None:
            return []
        rows = self._spool.newest(0, _LATEST_ROWS, time_ms - _LATEST_MS)
        channels: dict[tuple[str, str], list[Reading]] = {}
        for _, row in rows:
            reading = msgspec.json.decode(row, type=Reading)
            channels.setdefault((reading.station, reading.quantity), []).append(reading)
        pairs = ((max(some, key=_height), some[-1]) for some in channels.values())
        return [reading for pair in pairs for reading in dict.fromkeys(pair)][:_LATEST_READINGS]

    def _wake(self) -> None:
        with suppress(OSError):  # full means that it is awake already
            self._waker.send(b".")

    def _run(self) -> None:
        wait_s, nodes = 0.0, self._mqtt.nodes()
        with self._woken, self._waker:
            while not self._stopping.wait(wait_s):
                started_s, self._mqtt = time.monotonic(), next(nodes)
                try:
                    self._connect_and_send()
                except OSError as error:
                    self._set_problem(
                        f"broker {self._mqtt.host}:{self._mqtt.port}: {error.strerror or error}"
                    )
                except Exception as error:
                    self._set_problem(f"starting again after {error!r}")
                lasted = time.monotonic() - started_s > _LONGEST_WAIT_S
                wait_s = _FIRST_WAIT_S if lasted else min(max(2 * wait_s, _FIRST_WAIT_S), _LONGEST_WAIT_S)

    def _new_client(self) -> Client:
        client = make_client(self._mqtt, f"h2swatch-edge-{self._site}-{self._agent}", clean_session=True)
        client.max_inflight_messages_set(2 * MAX_IN_FLIGHT)  # the outbox sets the window
        client.on_connect = lambda client, _data, _flags, reason, _properties: self._on_connect(
            client, reason
        )
        client.on_subscribe = lambda _client, _data, _mid, reasons, _properties: self._on_subscribe(
            reasons[0]
        )
        client.on_message = lambda _client, _data, message: self._outbox.receive(bytes(message.payload))
        client.suppress_exceptions = False
        return client

    def _on_connect(self, client: Client, reason: ReasonCode) -> None:
        if reason.is_failure:
            raise ConnectionError(f"refused the login ({reason})")
        client.subscribe(agent_topic(self._site, self._agent, "receipt"), qos=1)

    def _on_subscribe(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            raise ConnectionError(
                "this login may not read the agent's receipts: check agent.id and agent.site"
            )
        self._outbox.connected()
        self._subscribed_s = time.monotonic()

    def _connect_and_send(self) -> None:
        self._subscribed_s = None
        client = self._new_client()
        client.connect(self._mqtt.host, self._mqtt.port, self._keepalive_s)
        wire = client.socket()
        assert isinstance(wire, socket.socket)
        give_up_s = time.monotonic() + 2 * self._keepalive_s
        status_due_s = 0.0
        with wire, selectors.DefaultSelector() as selector:
            selector.register(self._woken, selectors.EVENT_READ)
            selector.register(wire, selectors.EVENT_READ)
            while not self._stopping.is_set():
                now_s = time.monotonic()
                if self._subscribed_s is not None:
                    self._send_batches(client, now_s, now_s - self._subscribed_s)
                    if now_s >= status_due_s:
                        status_due_s = now_s + _STATUS_EVERY_S
                        topic = agent_topic(self._site, self._agent, "status")
                        client.publish(topic, msgspec.json.encode(self.status()))
                elif now_s > give_up_s:
                    raise ConnectionError("no answer")
                self._move_bytes(client, wire, selector)
            client.disconnect()

    def _send_batches(self, client: Client, now_s: float, connected_for_s: float) -> None:
        for message in self._outbox.due(now_s, now_ms()):
            client.publish(agent_topic(self._site, self._agent, "batch"), message.payload, message.qos)
        if self._outbox.answering(now_s):
            self._set_problem(None)
        elif connected_for_s > self._receipt_timeout_s:
            self._set_problem("no receipts: check that the server is running, and agent.site and agent.id")

    def _move_bytes(self, client: Client, wire: socket.socket, selector: selectors.BaseSelector) -> None:
        if client.socket() is None:
            raise ConnectionError("the connection was lost")
        selector.modify(wire, selectors.EVENT_READ | (selectors.EVENT_WRITE if client.want_write() else 0))
        decrypted = isinstance(wire, ssl.SSLSocket) and wire.pending()  # select cannot see these bytes
        for key, _ in selector.select(0 if decrypted else _TICK_S):
            if key.fileobj is self._woken:
                self._woken.recv(4096)
        # loop_misc pings a quiet broker and gives up on one that does not answer: a half-open link.
        if client.loop_read() or client.loop_write() or client.loop_misc():
            raise ConnectionError("the connection was lost")

    def _set_problem(self, problem: str | None) -> None:
        if problem != self.problem:
            log.log(
                logging.WARNING if problem else logging.INFO, "uplink: %s", problem or "the server answers"
            )
        self.problem = problem


def _height(reading: Reading) -> tuple[bool, float]:
    """A saturated reading is the highest, even with no number."""
    return bool(reading.flags & Flag.OVER_RANGE), reading.value or 0
