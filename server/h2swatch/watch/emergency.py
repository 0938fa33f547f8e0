"""Keeps staff told while the database cannot be written, with no outbox and no record.

The server's own connection to the broker acknowledges nothing meanwhile, so that no reading is lost, and a
broker soon stops sending to it. So this listens on a second one, which keeps no session. Agents, which stop
sending batches that earn no receipt, put their newest readings in their status.
"""

import asyncio
import logging
import os
import queue
import threading
import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from msgspec.structs import replace
from paho.mqtt.client import Client, MQTTMessage

from h2swatch.alarms.alarm import Alarm, Change, Kind
from h2swatch.alarms.standby import Standby
from h2swatch.config.inputs import subscriptions
from h2swatch.ingest.decode import Decoded, Decoder
from h2swatch.ingest.link import Message as Incoming
from h2swatch.ingest.sessions import ONE_SESSION, shares_session
from h2swatch.notify.channels.registry import open_channels
from h2swatch.notify.compose import Item, compose
from h2swatch.notify.message import Message
from h2swatch.notify.outbox import Destination
from h2swatch.notify.unstored import UnstoredAlarms
from h2swatch.worker import Worker
from h2swatch_core import wire
from h2swatch_core.lifecycle import Event
from h2swatch_core.mqtt import MqttSettings, make_client
from h2swatch_core.times import DAY_MS

if TYPE_CHECKING:
    from h2swatch.services import ServerParts

log = logging.getLogger(__name__)

_TURN_S = 0.2
_RETRY_S = 15
_MOST_WAITING = 10_000


class Emergency(Worker):
    """Start one when storing fails, and stop it when storing works again."""

    def __init__(self, services: "ServerParts") -> None:
        super().__init__("emergency")
        self._services = services
        self._heard: queue.Queue[Incoming] = queue.Queue(_MOST_WAITING)
        self._faults: queue.SimpleQueue[Alarm] = queue.SimpleQueue()
        self._subjects: set[str] = set()
        self._decoder = Decoder(services.site)
        self._decoder.carry_on(services.pipeline.decoder)

    def tell_of_fault(self, subject: str, problem: str, now_ms: int) -> None:
        """For a system alarm that could not be recorded. Each is told once."""
        if subject not in self._subjects:
            self._subjects.add(subject)
            self._faults.put(
                Alarm(
                    kind=Kind.SYSTEM,
                    subject=subject,
                    detail=problem,
                    since_ms=now_ms,
                    time_ms=now_ms,
                    from_ms=now_ms,
                )
            )

    def _run(self) -> None:
        listener = threading.Thread(target=self._listen, name="emergency-mqtt", daemon=True)
        listener.start()
        try:
            asyncio.run(self._watch())
        finally:
            self._stopping.set()
            listener.join()

    def _listen(self) -> None:
        site, settings = self._services.site, self._second_broker()
        if settings is None:
            return
        client = make_client(settings, f"h2swatch-standby-{uuid.uuid4().hex[:8]}", clean_session=True)
        topics = [wire.reading_topic(site.id, "+")]
        topics += [wire.agent_topic(site.id, "+", "batch"), wire.agent_topic(site.id, "+", "status")]
        topics += subscriptions(site.settings.inputs)

        def subscribe(*_: object) -> None:
            client.subscribe([(topic, 0) for topic in topics])

        client.on_connect = subscribe
        client.on_message = self._on_message
        client.connect_async(settings.host, settings.port)
        client.loop_start()
        self._stopping.wait()
        client.disconnect()
        client.loop_stop()

    def _second_broker(self) -> MqttSettings | None:
        """Where a second connection does no harm. With none, only the server's own is heard."""
        link, url = self._services.link, os.environ.get("H2SWATCH_STANDBY_BROKER", "")
        while not self._stopping.is_set():
            settings = link.settings
            if self._services.broker:
                return settings
            # Compose names another port of its own broker. It is not for a broker elsewhere.
            if url.startswith(f"{settings.address.rpartition(':')[0]}:") and "@" not in settings.url:
                settings = replace(settings, url=url)
            try:
                if not shares_session(link, settings):
                    return settings
                log.error("MQTT broker %s: %s, so less is heard meanwhile", settings.address, ONE_SESSION)
                break
            except OSError as error:
                log.debug("MQTT broker %s: no second connection: %s", settings.address, error)
                self._stopping.wait(1)
        return None

    def _on_message(self, _client: Client, _data: object, packet: MQTTMessage) -> None:
        with suppress(queue.Full):
            self._heard.put_nowait(
                Incoming(packet.topic, bytes(packet.payload), packet.retain, self._services.clock())
            )

    async def _watch(self) -> None:
        services, tasks = self._services, set()
        standby = Standby(
            services.site, services.database, services.alarm_manager, services.limit_engine, services.clock()
        )
        unstored_alarms, seen = UnstoredAlarms(services.site, services.database, services.clock()), 0
        async with open_channels(services.site, services.database) as channels:

            async def send(to: Destination, message: Message) -> None:
                name, give_up_ms = f"standby-{uuid.uuid4().hex}", services.clock() + DAY_MS
                while services.clock() < give_up_ms:
                    outcome = await channels[to.channel].send(to.address, message, name)
                    log.warning("with no outbox, by %s to %s: %s", to.channel, to.contact, outcome.result)
                    if outcome.result not in ("retry", "unknown"):
                        return
                    await asyncio.sleep(_RETRY_S)

            while not self._stopping.is_set():
                unstored = [*services.pipeline.in_hand, *services.link.waiting()]
                messages = [*unstored[seen:], *(self._heard.get() for _ in range(self._heard.qsize()))]
                seen = len(unstored)
                alarms = [self._faults.get() for _ in range(self._faults.qsize())]
                try:
                    alarms += self._check(standby, messages)
                except Exception:
                    log.exception("readings could not be checked while nothing is stored")
                standing = list(services.alarm_manager.standing.values())
                pages = unstored_alarms.to_send(alarms, standing, services.clock())
                for to, alarm in () if services.site.settings.site.simulated else pages:
                    change = Change(0, services.clock(), Event.RAISED, "", "", alarm)
                    message = compose(
                        services.site, [Item(change)], link=f"{services.site.settings.web.url}/console"
                    )
                    tasks.add(task := asyncio.create_task(send(to, message)))
                    task.add_done_callback(tasks.discard)
                await asyncio.sleep(_TURN_S)

    def _check(self, standby: Standby, messages: Iterable[Incoming]) -> list[Alarm]:
        decoded = Decoded()
        for message in messages:
            self._decoder.decode(message, decoded)
        decoded.readings += self._decoder.inputs.repeat(self._services.clock(), None)
        return standby.check([*decoded.readings, *decoded.latest], decoded.refusals, self._services.clock())
