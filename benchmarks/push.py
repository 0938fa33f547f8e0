"""How long an alarm takes to reach 5,000 web push subscribers, and what that does to a page to staff.

The push service is a loopback server that answers 201 after a delay, in place of the internet's.
"""

import argparse
import asyncio
import os
import threading
import time
from contextlib import closing

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from rig import Publisher, Site, medians

from h2swatch.notify import push_devices
from h2swatch.notify.subscribers import Subscription, enrol
from h2swatch.store.database import Database
from h2swatch_core import wire
from tests.support import free_port, wait_for


class PushService:
    def __init__(self, delay_s):
        self.port, self.public, self.staff, self._delay_s = free_port(), [], [], delay_s
        threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True).start()

    async def _serve(self):
        await (await asyncio.start_server(self._answer, "127.0.0.1", self.port)).serve_forever()

    async def _answer(self, reader, writer):
        try:
            while True:
                head = (await reader.readuntil(b"\r\n\r\n")).lower()
                await reader.readexactly(int(head.split(b"content-length:")[1].split()[0]))
                (self.staff if b"/staff" in head else self.public).append(time.monotonic())
                await asyncio.sleep(self._delay_s)
                writer.write(b"HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n")
        except (asyncio.IncompleteReadError, ConnectionError):
            writer.close()


def run(folder, subscribers, delay_s):
    service = PushService(delay_s)
    url, key = f"http://127.0.0.1:{service.port}", ec.generate_private_key(ec.SECP256R1()).public_key()
    point = key.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    staff, *devices = (
        push_devices.Device(f"{url}/{name}", point, os.urandom(16)) for name in ("staff", *range(subscribers))
    )
    tables = f'[push]\nhosts = ["{url}"]\n[[contacts]]\nid = "on-call"\npush = "{staff.id}"\n'
    # A second contact, so that each alarm's escalation is watched as at a real site.
    tables += (
        f'[[contacts]]\nid = "manager"\nwebhook = "{url}/"\n[notify]\ncontacts = ["on-call", "manager"]\n'
    )
    site = Site(folder, tables=tables, limits=("peak",), public=1, channels=100)
    with closing(Database(folder / "data")) as database, database.write() as connection:
        push_devices.add(connection, staff, 0)
        for device in devices:
            push_devices.add(connection, device, 0)
            enrol(connection, Subscription("push", device.id, "en", ("s0",)), 0)

    with site.server, closing(Publisher(site.mqtt_port, site.password)) as publisher:

        def page(number):
            """Milliseconds from a reading over the limit to its push to staff."""
            sent, start_s = len(service.staff), time.monotonic()
            publisher.send(publisher.encode(wire.reading_topic("b", f"s{number}"), b'{"h2s_ppb": 900}'))
            wait_for(lambda: len(service.staff) > sent)
            return 1000 * (service.staff[sent] - start_s)

        page(99)
        idle_ms = []
        for number in range(90, 99):
            time.sleep(0.3)
            idle_ms.append(page(number))
        start_s, busy_ms = time.monotonic(), []
        page(0)
        while len(service.public) < subscribers:
            time.sleep(1)
            if len(busy_ms) < 20:
                busy_ms.append(page(len(busy_ms) + 1))
    return {
        "s to the first subscriber": service.public[0] - start_s,
        "s to the last": service.public[-1] - start_s,
        "ms to a page to staff, when idle (median)": sorted(idle_ms)[len(idle_ms) // 2],
        "ms to a page to staff, meanwhile (median)": sorted(busy_ms)[len(busy_ms) // 2],
        "ms to a page to staff, meanwhile (worst)": max(busy_ms),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=5000)
    parser.add_argument("--delay-ms", type=float, default=50, help="of the push service's answer")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    title = f"{options.subscribers:,} pushes, each answered after {options.delay_ms:g} ms"
    medians(title, lambda folder: run(folder, options.subscribers, options.delay_ms / 1000), options.runs)
