"""What the server's benchmarks share: a site of 1,000 channels, and a publisher that costs little CPU."""

import socket
import sqlite3
import statistics
import struct
import sys
import tempfile
import threading
from contextlib import closing, suppress
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import free_port
from tests.support.commands import h2swatch_json, server

CHANNELS = 1000
LIMITS = ("peak", "ca-1h", "catawba-30min")  # one of each kind of window


class Site:
    """Stations s0, s1, ... report each `interval`. With no `broker` it runs the embedded one."""

    def __init__(
        self, folder, *, broker=None, tables="", limits=LIMITS, public=0, channels=CHANNELS, interval="1s"
    ):
        folder.mkdir(exist_ok=True)
        self.path, self.port = folder / "site.toml", free_port()
        self.mqtt_port = broker.port if broker else free_port()
        mqtt = (
            f'[mqtt]\nurl = "{broker.url}"' if broker else f'[broker]\nlisten = "127.0.0.1:{self.mqtt_port}"'
        )
        self.path.write_text(
            f'[site]\nid = "b"\nname = "Bench"\ntimezone = "UTC"\n[web]\nlisten = "127.0.0.1:{self.port}"\n'
            f'{mqtt}\n{tables}\n[[limits]]\nid = "peak"\nabove = "500 ppb"\nwindow = "instant"\n'
            'clear_after = "0s"\n'
            + "".join(
                f'[[stations]]\nid = "s{i}"\ninterval = "{interval}"\nlimits = {list(limits)}\n'
                f'stale_after = "1h"\npublic = {str(i < public).lower()}\n'
                for i in range(channels)
            )
        )
        stations = (f"--station=s{i}" for i in range(channels))
        self.password = h2swatch_json("device", "add", self.path, "a", *stations)["password"]
        self.server = server(self.path, self.port)

    def query(self, sql):
        with closing(sqlite3.connect(self.path.parent / "data" / "h2swatch.db", timeout=30)) as connection:
            return connection.execute(sql).fetchone()[0]

    def token(self):
        return h2swatch_json("token", "add", self.path, "bench", "--role", "viewer")["token"]

    def memory_mb(self):
        return psutil.Process(self.server.process.pid).memory_info().rss / 1e6


def _packet(kind, body):
    size, length = len(body), b""
    while True:
        size, digit = divmod(size, 128)
        length += bytes([digit | (128 if size else 0)])
        if not size:
            return bytes([kind]) + length + body


def _text(text):
    return struct.pack(">H", len(text)) + text.encode()


class Publisher:
    """MQTT 3.1.1 at QoS 1 on a bare socket: paho would use a core that the server needs."""

    def __init__(self, port, password=None, client_id="load"):
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._count = 0
        login = _text("a") + _text(password) if password else b""
        head = _text("MQTT") + bytes([4, 0xC2 if password else 0x02, 0, 0])
        self._socket.sendall(_packet(0x10, head + _text(client_id) + login))
        assert self._socket.recv(4)[3] == 0, "the broker refused the login"
        threading.Thread(target=self._discard_acknowledgements, daemon=True).start()

    def _discard_acknowledgements(self):
        with suppress(OSError):
            while self._socket.recv(1 << 16):
                pass

    def encode(self, topic, payload):
        self._count = self._count % 65535 + 1
        return _packet(0x32, _text(topic) + struct.pack(">H", self._count) + payload)

    def send(self, packets):
        self._socket.sendall(packets)

    def close(self):
        self._socket.close()


def percentile(values, share):
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def written_bytes(process):
    """What Linux has sent to the disk for a process, or is going to."""
    counts = dict(line.split(": ") for line in Path(f"/proc/{process.pid}/io").read_text().splitlines())
    return int(counts["write_bytes"]) - int(counts["cancelled_write_bytes"])


def medians(title, run, runs):
    """Call `run` with new folders. Print the median and the range of each figure that it returns."""
    results = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as scratch:
            before = psutil.cpu_times()
            figures = run(Path(scratch))
            after = psutil.cpu_times()
        # A virtual machine whose host is busy gives figures several times worse.
        stolen_s = getattr(after, "steal", 0) - getattr(before, "steal", 0)
        results.append(
            figures | {"% of the time taken by the host": 100 * stolen_s / (sum(after) - sum(before))}
        )
    print(f"{title}, median of {runs}:")
    for name in results[0]:
        values = sorted(result[name] for result in results)
        shown = statistics.median(values), values[0], values[-1]
        middle, low, high = (f"{x:,.{0 if x >= 100 else 2}f}" for x in shown)
        print(f"  {middle} {name} ({low} to {high})", flush=True)
