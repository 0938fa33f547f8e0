"""The server's connection to an MQTT 3.1.1 broker.

One thread owns the paho client and builds a new one for every connection, so nothing from a broken
connection, least of all an acknowledgement, can reach the next.
"""

import logging
import selectors
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import cast

import msgspec
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from h2swatch.clock import Clock, system_clock
from h2swatch_core import wire
from h2swatch_core.mqtt import MqttSettings, make_client

from .buffered import BufferedSocket
from .packets import puback, take_publish

log = logging.getLogger(__name__)

KEEPALIVE_S = 10
_RETRY_CEILING_S = 2
_RESUBSCRIBE_S = 10
_OUTBOX_MESSAGES = 10_000
_UNSENT_BYTES = 1 << 20
_READS_PER_TURN = 4  # each takes all the messages in the buffer
_OVERHEAD_BYTES = 256  # of a waiting message, so that empty ones count too
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)  # one system call for each wait


class Message(msgspec.Struct, frozen=True, gc=False):
    """One MQTT message as it arrived."""

    topic: str
    payload: bytes
    retained: bool
    arrived_ms: int
    packet_id: int = 0  # 0 at QoS 0, which has no acknowledgement
    connection: int = 0
    repeated: bool = False  # it was given on an earlier connection, and only needs its acknowledgement


def _cost_bytes(message: Message) -> int:
    return len(message.payload) + len(message.topic) + _OVERHEAD_BYTES


class Link:
    """Call `take`, commit, then `ack`. The broker sends again what was never acknowledged."""

    def __init__(
        self,
        settings: MqttSettings,
        *,
        site_id: str,
        client_id: str,
        clock: Clock = system_clock,
        inbox_bytes: int = 16 << 20,
        in_flight: int = 1,
    ) -> None:
        """`in_flight` is how many messages the broker is known to send without an acknowledgement."""
        if settings.tls:
            settings.tls_context()  # a bad file is reported now
        self.subscribed = False
        self.problem: str | None = None
        self.waiting_bytes = 0
        self.in_flight = self._known_in_flight = in_flight  # raised to the most seen on this connection
        self.granted: dict[str, bool] = {}  # the broker's answer for each topic given to `follow`
        self._followed: tuple[Mapping[str, int], frozenset[str]] = {}, frozenset()
        self._asked: tuple[Mapping[str, int], frozenset[str]] = {}, frozenset()  # on this connection
        self._asking: dict[int | None, str] = {}  # by packet id
        self._submitted: dict[int, Future[None]] = {}  # by the identity of the message
        self._settings, self._site_id, self._client_id = settings, site_id, client_id
        self._nodes = settings.nodes()
        self._clock, self._inbox_bytes = clock, inbox_bytes
        self._inbox: deque[Message] = deque()
        self._arrival = threading.Condition()
        self._acks: deque[Message] = deque()
        self._outbox: deque[tuple[str, bytes]] = deque(maxlen=_OUTBOX_MESSAGES)
        self._unacknowledged: dict[int, Message] = {}
        self._cut_off: dict[int, Message] = {}  # unacknowledged when their connection ended
        self._connection = 0
        self._received = 0
        self._refusal: str | None = None
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Return at once, and keep connecting until `stop`."""
        self._stopping.clear()
        self._wakeups, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        self._launch()

    def stop(self) -> None:
        """Send the last acknowledgements and receipts, disconnect, and release a blocked `take`."""
        self._stopping.set()
        with self._arrival:
            self._arrival.notify_all()
        if self._thread:
            self._wake()
            self._thread.join(2)  # it may be stuck in a connect, and then has nothing to send
            self._wakeups.close()
            self._waker.close()

    def take(self, timeout_s: float, max_bytes: int) -> list[Message]:
        """Wait for one message, then add those already waiting while their payloads fit `max_bytes`."""
        if self._thread and not self._thread.is_alive() and not self._stopping.is_set():
            self._launch()
        messages: list[Message] = []
        with self._arrival:
            self._arrival.wait_for(lambda: self._inbox or self._stopping.is_set(), timeout_s)
            was_full = self._full
            while self._inbox:
                max_bytes -= len(self._inbox[0].payload)
                if messages and max_bytes < 0:
                    break
                messages.append(self._inbox.popleft())
            self.waiting_bytes -= sum(map(_cost_bytes, messages))
        if was_full:
            self._wake()
        return messages

    @property
    def settings(self) -> MqttSettings:
        """Of the node in use."""
        return self._settings

    def waiting(self) -> list[Message]:
        """What `take` has yet to give, oldest first."""
        with self._arrival:
            return list(self._inbox)

    @property
    def connection(self) -> int:
        """The number of the present connection, as its messages carry it."""
        return self._connection

    def follow(self, topics: Mapping[str, int], former: Iterable[str] = ()) -> None:
        """Subscribe also to these, each at its QoS. The broker keeps `former` ones until it is told."""
        self._followed = dict(topics), frozenset(former) - set(topics)
        self._wake()

    def submit(self, topic: str, payload: bytes) -> Future[None] | None:
        """Queue a message that came another way. The future is done at its `ack`. None when full."""
        message, acknowledged = Message(topic, payload, False, self._clock()), Future[None]()
        acknowledged.set_running_or_notify_cancel()  # a sender that gives up does not take it back
        with self._arrival:
            if self.waiting_bytes >= 2 * self._inbox_bytes:  # the broker's messages alone can fill one
                return None
            self._submitted[id(message)] = acknowledged
            self._inbox.append(message)
            self.waiting_bytes += _cost_bytes(message)
            self._arrival.notify()
        return acknowledged

    def ack(self, messages: Iterable[Message]) -> None:
        """Acknowledge everything taken, rejected payloads too, or the broker stops sending."""
        messages = list(messages)
        for message in messages if self._submitted else ():
            if acknowledged := self._submitted.pop(id(message), None):
                acknowledged.set_result(None)
        self._acks.extend([m for m in messages if m.packet_id and m.connection == self._connection])
        self._wake()

    def publish(self, topic: str, payload: bytes) -> None:
        """Send at most once. An agent that misses its receipt sends the batch again and earns another."""
        self._outbox.append((topic, payload))
        self._wake()

    @property
    def _full(self) -> bool:
        return self.waiting_bytes >= self._inbox_bytes

    def _launch(self) -> None:
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def _wake(self) -> None:
        if self._thread:
            with suppress(OSError):  # awake already, or stopped
                self._waker.send(b"!")

    def _run(self) -> None:
        delay_s = 0.05
        while not self._stopping.is_set():
            began, self._settings = time.monotonic(), next(self._nodes)
            try:
                self._connect_and_serve()
                problem = self._refusal or "the connection was lost"
            except ssl.SSLCertVerificationError as error:
                problem = f"its certificate is not trusted: {error.verify_message}"
            except OSError as error:
                problem = f"cannot connect: {error.strerror or error}"
            except Exception as error:
                log.exception("The MQTT connection failed")
                problem = f"the connection failed: {error}"
            if not self._stopping.is_set():
                self._report(problem)
            delay_s = 0.1 if time.monotonic() - began > 5 else min(2 * delay_s, _RETRY_CEILING_S)
            self._stopping.wait(delay_s)

    def _report(self, cause: str | None) -> None:
        problem = cause and f"MQTT broker {self._settings.address}: {cause}"
        if problem != self.problem:
            log.warning("%s", problem or f"MQTT broker {self._settings.address}: connected")
        self.problem = problem

    def _connect_and_serve(self) -> None:
        self._connection += 1
        self._cut_off |= self._unacknowledged
        self._unacknowledged.clear()
        self.in_flight = self._known_in_flight
        self._asked, self._asking, self.granted = ({}, frozenset()), {}, {}
        self._refusal = None
        client = make_client(self._settings, self._client_id, clean_session=False, manual_ack=True)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        try:
            client.connect(self._settings.host, self._settings.port, KEEPALIVE_S)
            if client.socket() is None:  # the broker hung up while the login was being sent
                return
            # paho takes any socket-like object, but has no public way to be given one.
            client._sock = buffered = BufferedSocket(cast(socket.socket, client.socket()))
            self._serve(client, buffered)
            if client.is_connected():
                self._send(client, buffered)
                client.disconnect()
        finally:
            self.subscribed = False
            if connection := client.socket():
                connection.close()

    def _serve(self, client: Client, connection: BufferedSocket) -> None:
        subscribe_at = heartbeat_at = follow_at = 0.0
        while not self._stopping.is_set() and client.socket() is connection:
            try:
                connection.flush()
            except OSError:
                return
            self._wait(connection)
            self._read(client, connection)
            now = time.monotonic()
            if client.is_connected():
                if not self.subscribed and now >= subscribe_at:
                    subscribe_at = now + _RESUBSCRIBE_S
                    self._subscribe(client)
                if self._followed is not self._asked or (now >= follow_at and False in self.granted.values()):
                    follow_at = now + _RESUBSCRIBE_S
                    self._follow(client)
                if len(connection.unsent) < _UNSENT_BYTES:
                    self._send(client, connection)
            client.loop_write()
            if not self._full:
                client.loop_misc()
            elif now >= heartbeat_at:
                # While we do not read, the answer to a ping would be missed and paho would hang up.
                # Any packet satisfies the broker's keep-alive, and this one changes nothing.
                heartbeat_at = now + KEEPALIVE_S / 2
                client.unsubscribe(f"h2swatch/{self._site_id}/_keepalive")

    def _wait(self, connection: BufferedSocket) -> None:
        events = 0 if self._full else selectors.EVENT_READ
        if events and connection.pending():
            return
        if connection.unsent:
            events |= selectors.EVENT_WRITE
        with _Selector() as selector:
            selector.register(self._wakeups, selectors.EVENT_READ)
            if events:
                selector.register(connection, events)
            if any(key.fileobj is self._wakeups for key, _ in selector.select(0.5)):
                self._wakeups.recv(4096)

    def _read(self, client: Client, connection: BufferedSocket) -> None:
        # A full inbox leaves the socket unread: TCP's back-pressure is the only kind QoS 0 has.
        for _ in range(_READS_PER_TURN):
            before = self._received
            if self._full or client.loop_read() or self._received == before:
                break
            # paho has just read a message, so it knows that the broker is alive, and is between packets.
            arrived_ms = self._clock()
            with self._arrival:
                while not self._full and (packet := take_publish(connection.unread)):
                    self._add(*packet, arrived_ms)
        with self._arrival:
            if self._inbox:
                self._arrival.notify()

    def _send(self, client: Client, connection: BufferedSocket) -> None:
        while self._outbox:
            client.publish(*self._outbox.popleft())
        packet_ids = []
        while self._acks:
            message = self._acks.popleft()
            if self._unacknowledged.get(message.packet_id) is message:
                del self._unacknowledged[message.packet_id]
                packet_ids.append(message.packet_id)
        if packet_ids:
            # paho sends the last, or it would think the line idle, and ping from behind a backlog.
            connection.send(b"".join(map(puback, packet_ids[:-1])))
            client.ack(packet_ids[-1], 1)

    def _subscribe(self, client: Client) -> None:
        client.subscribe(
            [
                (wire.reading_topic(self._site_id, "+"), 1),
                (wire.agent_topic(self._site_id, "+", "batch"), 1),
                (wire.agent_topic(self._site_id, "+", "status"), 0),  # an old status is not worth queueing
            ]
        )

    def _follow(self, client: Client) -> None:
        (asked, dropped), self._asked = self._asked, self._followed
        topics, former = self._asked
        for topic, qos in topics.items():
            if asked.get(topic) != qos or self.granted.get(topic) is False:
                self._asking[client.subscribe(topic, qos)[1]] = topic
        if unwanted := (former - dropped) | (set(asked) - set(topics)):
            client.unsubscribe(sorted(unwanted))
        self.granted = {topic: granted for topic, granted in self.granted.items() if topic in topics}

    def _on_connect(
        self, _client: Client, _data: object, _flags: object, code: ReasonCode, _: object
    ) -> None:
        if code.is_failure:
            what = "login" if code in ("Not authorized", "Bad user name or password") else "connection"
            self._refusal = f"it refused the {what} ({str(code).lower()})"

    def _on_subscribe(
        self, _client: Client, _data: object, packet_id: int, codes: list[ReasonCode], _: object
    ) -> None:
        refused = any(code.is_failure for code in codes)
        if topic := self._asking.pop(packet_id, None):  # its refusal must not blind the other stations
            if topic in self._asked[0]:
                self.granted = {**self.granted, topic: not refused}
            return
        self._report(f"this login may not subscribe under h2swatch/{self._site_id}/" if refused else None)
        self.subscribed = not refused

    def _on_message(self, _client: Client, _data: object, packet: MQTTMessage) -> None:
        self._received += 1
        packet_id, arrived_ms = packet.mid if packet.qos else 0, self._clock()
        with self._arrival:
            self._add(
                packet.topic, bytes(packet.payload), bool(packet.retain), packet_id, arrived_ms, packet.dup
            )

    def _add(
        self, topic: str, payload: bytes, retained: bool, packet_id: int, arrived_ms: int, dup: bool = False
    ) -> None:
        """Call it with `_arrival` held."""
        held = self._unacknowledged.get(packet_id)
        if held and held.payload == payload and held.topic == topic:
            return  # NATS repeats what we are slow to acknowledge; with no time in it, it would count twice
        first = self._cut_off.pop(packet_id, None)
        repeated = dup and first is not None and first.payload == payload and first.topic == topic
        message = Message(topic, payload, retained, arrived_ms, packet_id, self._connection, repeated)
        if packet_id:
            self._unacknowledged[packet_id] = message
            if len(self._unacknowledged) > self.in_flight:
                self.in_flight = len(self._unacknowledged)
        self._inbox.append(message)
        self.waiting_bytes += _cost_bytes(message)
