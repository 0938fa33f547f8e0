import msgspec
import pytest

from h2swatch_core.mqtt import MqttSettings
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.wire import Status
from h2swatch_edge.clock import now_ms
from h2swatch_edge.spool import Spool
from h2swatch_edge.uplink import Uplink
from tests.edge.rig import BATCH, STATUS, Server, readings
from tests.support import services, wait_for
from tests.support.mqtt import Peer, certificates
from tests.support.proxy import Proxy


@pytest.fixture
def spool(tmp_path):
    with Spool(tmp_path / "spool.db") as spool:
        yield spool


def uplink(spool, url, keepalive_s=10, **mqtt):
    settings = MqttSettings(url=url, **mqtt)
    return Uplink(spool, settings, "mill", "hut", receipt_timeout_s=0.5, keepalive_s=keepalive_s)


def test_the_backlog_survives_reconnects_and_restarts_until_the_server_answers(tmp_path, mosquitto):
    backlog = readings(5000, now_ms() - 3_600_000)
    with Spool(tmp_path / "spool.db") as spool:
        spool.append(backlog)
    with Proxy(mosquitto.port) as proxy, Peer(MqttSettings(url=mosquitto.url)) as listener:
        listener.subscribe(STATUS)
        for _ in range(3):
            with Spool(tmp_path / "spool.db") as spool, uplink(spool, f"mqtt://127.0.0.1:{proxy.port}"):
                for _ in range(2):
                    listener.received.clear()
                    proxy.cut()
                    status = msgspec.json.decode(wait_for(lambda: listener.received)[0], type=Status)
                    assert status.spool_depth == 5000
                    assert status.spool_oldest_age_ms >= 3_600_000
    with Spool(tmp_path / "spool.db") as spool, uplink(spool, mosquitto.url) as link:
        wait_for(lambda: "no receipts" in link.problem)
        with Server(mosquitto.url) as server:
            assert spool.wait_until_empty(30)
    assert list(dict.fromkeys(server.readings)) == backlog


def test_a_link_that_swallows_traffic_is_noticed_and_leaves_no_gap(spool, mosquitto):
    taken = readings(20, now_ms())
    with (
        Server(mosquitto.url) as server,
        Proxy(mosquitto.port) as proxy,
        uplink(spool, f"mqtt://127.0.0.1:{proxy.port}", keepalive_s=1) as link,
    ):
        wait_for(lambda: link.problem is None)
        proxy.swallow()
        for reading in taken:
            spool.append([reading])
        wait_for(lambda: "broker" in (link.problem or ""))
        assert spool.state().depth == 20
        proxy.resume()
        assert spool.wait_until_empty(30)
    assert set(server.readings) == set(taken)


def test_batches_that_a_killed_broker_acknowledged_are_sent_again(spool, mosquitto):
    with uplink(spool, mosquitto.url) as link:
        with Server(mosquitto.url):
            wait_for(lambda: link.problem is None)
        with Peer(MqttSettings(url=mosquitto.url)) as listener:
            listener.subscribe(BATCH)
            spool.append(readings(100))
            wait_for(lambda: any(b"fence" in payload for payload in listener.received))
        mosquitto.kill()
        mosquitto.start()
        with Server(mosquitto.url) as server:
            assert spool.wait_until_empty(30)
    assert set(server.readings) == set(readings(100))


def test_a_callback_that_raises_does_not_end_the_uplink(tmp_path, mosquitto):
    class FailingDisk(Spool):
        failures = 0

        def remove(self, ids):  # called from paho's message callback
            if self.failures < 2:
                self.failures += 1
                raise RuntimeError("disk error")
            super().remove(ids)

    with FailingDisk(tmp_path / "spool.db") as spool, Server(mosquitto.url), uplink(spool, mosquitto.url):
        spool.append(readings(10))
        assert spool.wait_until_empty(30)
        assert spool.failures == 2


def test_tls(tmp_path, spool):
    ca, cert, key = certificates(tmp_path / "tls", "127.0.0.1")
    stranger, _, _ = certificates(tmp_path / "other", "127.0.0.1")
    spool.append(readings(5000))
    with services.mosquitto(
        tmp_path, f"allow_anonymous true\ncertfile {cert}\nkeyfile {key}", "mqtts"
    ) as broker:
        with uplink(spool, broker.url, ca_file=stranger) as link:
            wait_for(lambda: "certificate verify failed" in link.problem)
        with (
            Server(MqttSettings(url=broker.url, ca_file=ca)) as server,
            uplink(spool, broker.url, ca_file=ca),
        ):
            assert spool.wait_until_empty(30)
    assert set(server.readings) == set(readings(5000))


def test_a_refused_login_is_named(tmp_path, spool, caplog):
    with (
        services.mosquitto(tmp_path, "allow_anonymous false") as broker,
        uplink(spool, broker.url, username="hut", password="hunter2") as link,
    ):
        wait_for(lambda: "refused the login" in link.problem)
    assert "hunter2" not in caplog.text


def test_a_passing_saturation_with_no_number_reaches_a_server_that_cannot_store(spool):
    start_ms = now_ms()
    saturated = Reading("north", "h2s", start_ms + 1, None, int(Flag.OVER_RANGE))
    newest = Reading("north", "h2s", start_ms + 2, 3.0)
    spool.append([Reading("north", "h2s", start_ms, 8.0), saturated, newest])
    assert uplink(spool, "mqtt://127.0.0.1:1883").status().latest == [saturated, newest]  # never connected
