import time
from contextlib import contextmanager

import pytest

from h2swatch.ingest import link as link_module
from h2swatch.ingest.link import Link
from h2swatch_core.errors import InputError
from h2swatch_core.mqtt import MqttSettings
from tests.support import services, wait_for
from tests.support.mqtt import Peer, certificates, collect, running
from tests.support.proxy import Proxy

GATE = "h2swatch/mill/gate/reading"


def make_link(url, **options):
    settings = url if isinstance(url, MqttSettings) else MqttSettings(url=url)
    return Link(settings, site_id="mill", client_id="server", **options)


@contextmanager
def linked(url, **options):
    with running(make_link(url, **options)) as link:
        wait_for(lambda: link.subscribed)
        yield link


def send(service, *payloads, topic=GATE, **options):
    with Peer(MqttSettings(url=service.url)) as peer:
        peer.send(topic, *payloads, **options)


def test_messages_of_this_site_carry_their_arrival_and_retained_flag(mosquitto):
    send(mosquitto, b"old", retain=True)
    with linked(mosquitto.url, clock=lambda: 1234) as link:
        send(mosquitto, b"not ours", topic="h2swatch/other/gate/reading")
        send(mosquitto, b"new")
        seen = [(m.topic, m.payload, m.retained, m.arrived_ms) for m in collect(link, 2)]
    assert seen == [(GATE, b"old", True, 1234), (GATE, b"new", False, 1234)]


def test_it_waits_for_an_absent_broker_and_resubscribes_to_a_wiped_one(mosquitto):
    mosquitto.kill()
    with running(make_link(mosquitto.url)) as link:
        assert "cannot connect" in wait_for(lambda: link.problem)
        for payload in (b"first", b"after the wipe"):
            mosquitto.start()
            wait_for(lambda: link.subscribed)
            assert link.problem is None
            send(mosquitto, payload)
            assert collect(link, 1)[0].payload == payload
            mosquitto.kill()
            wait_for(lambda: not link.subscribed)


def test_only_what_was_not_acknowledged_comes_again(mosquitto):
    with linked(mosquitto.url) as link:
        send(mosquitto, b"stored", b"not stored")
        link.ack(collect(link, 2, ack=False)[:1])
    send(mosquitto, b"while away")
    with linked(mosquitto.url) as link:
        assert [m.payload for m in collect(link, 2)] == [b"not stored", b"while away"]


def test_a_burst_arrives_in_order_and_is_acknowledged_up_to_any_message(mosquitto):
    payloads = [b"%d," % n * (1, 50, 9000)[n % 3] for n in range(18)]
    with linked(mosquitto.url):
        pass
    send(mosquitto, *payloads)
    with linked(mosquitto.url) as link:
        messages = collect(link, 18, ack=False)
        assert [m.payload for m in messages] == payloads
        link.ack(messages[:11])
    with linked(mosquitto.url) as link:
        assert [m.payload for m in collect(link, 7)] == payloads[11:]


def test_an_ack_from_an_older_connection_is_ignored(mosquitto):
    with linked(mosquitto.url) as link:
        send(mosquitto, b"old")
        (old,) = collect(link, 1, ack=False)
        mosquitto.kill()
        wait_for(lambda: not link.subscribed)
        mosquitto.start()
        wait_for(lambda: link.subscribed)
        send(mosquitto, b"new")
        assert collect(link, 1, ack=False)[0].packet_id == old.packet_id
        link.ack([old])
    with linked(mosquitto.url) as link:
        assert collect(link, 1)[0].payload == b"new"


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("fault", [RuntimeError, SystemExit])
def test_a_failing_callback_or_a_dead_thread_loses_nothing(mosquitto, fault):
    faults = [fault]

    def clock():
        if faults:
            raise faults.pop()
        return 1

    with linked(mosquitto.url, clock=clock) as link:
        send(mosquitto, b"high")
        assert collect(link, 1)[0].payload == b"high"


def test_a_flood_waits_outside_a_full_inbox(mosquitto):
    payloads = [b"%100d" % n for n in range(800)]
    with linked(mosquitto.url, inbox_bytes=10_000) as link:
        send(mosquitto, *payloads, qos=0)
        wait_for(lambda: link.waiting_bytes >= 10_000)
        time.sleep(0.1)
        assert link.waiting_bytes < 10_500
        messages = link.take(1, 250)
        assert len(messages) == 2
        assert [m.payload for m in messages + collect(link, 798)] == payloads


def test_a_silent_network_is_noticed(mosquitto, monkeypatch):
    monkeypatch.setattr(link_module, "KEEPALIVE_S", 1)
    with Proxy(mosquitto.port) as proxy, linked(f"mqtt://127.0.0.1:{proxy.port}") as link:
        proxy.swallow()
        send(mosquitto, b"during the outage")
        wait_for(lambda: not link.subscribed)
        proxy.resume()
        assert collect(link, 1)[0].payload == b"during the outage"


def test_a_refused_login_is_reported_without_the_password(tmp_path, caplog):
    with services.mosquitto(tmp_path, "allow_anonymous false") as broker:
        settings = MqttSettings(url=f"mqtt://me:hunter2@127.0.0.1:{broker.port}")
        with running(make_link(settings)) as link:
            assert "refused the login" in wait_for(lambda: link.problem)
            assert not link.subscribed
            assert "hunter2" not in f"{link.problem} {caplog.text} {settings}"


def test_tls_checks_the_authority_and_the_name_and_presents_a_certificate(tmp_path):
    ca, cert, key = certificates(tmp_path / "right", "127.0.0.1")
    wrong_ca, *_ = certificates(tmp_path / "wrong", "127.0.0.1")
    extra = f"allow_anonymous true\ncafile {ca}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true"
    with services.mosquitto(tmp_path, extra, "mqtts") as broker:
        settings = MqttSettings(url=broker.url, ca_file=ca, cert_file=cert, key_file=key)
        with linked(settings) as link, Peer(settings) as peer:
            peer.send(GATE, b"secret")
            assert collect(link, 1)[0].payload == b"secret"
        for url, authority in ((broker.url, wrong_ca), (f"mqtts://localhost:{broker.port}", ca)):
            with running(make_link(MqttSettings(url=url, ca_file=authority))) as link:
                assert "certificate is not trusted" in wait_for(lambda: link.problem)
    with pytest.raises(InputError, match=r"ca_file .*absent\.pem: No such file"):
        make_link(MqttSettings(url=broker.url, ca_file=tmp_path / "absent.pem"))


@pytest.mark.parametrize(
    "url", ["http://me:hunter2@h", "mqtt://me:hunter2/x@h", "mqtt://", "mqtt://h:99999", "h"]
)
def test_a_bad_url_is_refused_and_not_echoed(url):
    with pytest.raises(InputError, match="url must look like") as caught:
        MqttSettings(url=url)
    assert "hunter2" not in str(caught.value)
