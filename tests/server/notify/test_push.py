import json
import re
import threading
import time
from base64 import urlsafe_b64decode
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import msgspec
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from h2swatch.config.push import PushSettings
from h2swatch.features.system.backup import back_up, restore
from h2swatch.notify import push_devices, push_payload
from h2swatch.notify.channels.push_crypto import encrypt
from h2swatch.notify.message import Message
from h2swatch.notify.outbox import list_deliveries
from h2swatch.site import load_site
from h2swatch.store.database import Database
from h2swatch.watch.emergency import Emergency
from h2swatch_core.errors import InputError
from h2swatch_core.times import HOUR_MS, MINUTE_MS, SECOND_MS
from tests.server.notify.push_service import run_push_service
from tests.support import wait_for
from tests.support.commands import h2swatch_json
from tests.support.paging import MANAGER, ON_CALL, ON_CALL_PHONE, SITE, run_paging

# RFC 8291, section 5.
KEYS = {
    "p256dh": "BCVxsr7N_eNgVRqvHtD0zTZsEc6-VV-JvLexhqUzORcxaOzi6-AYWXvTBHm4bjyPjs7Vd8pZGH6SRpkNtoIAiw4",
    "auth": "BTBZMqHH6r4Tts7J_aSIgg",
}
ADDRESSES = f'email = "{ON_CALL}"\nphone = "{ON_CALL_PHONE}"\n'


def raw(text):
    return urlsafe_b64decode(text + "==")


def subscription(endpoint, **keys):
    return json.dumps({"endpoint": endpoint, "expirationTime": None, "keys": KEYS | keys})


class Scripted(BaseHTTPRequestHandler):
    """A push service that gives the answers that a test lists, and then 201."""

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.requests.append((self.path, self.headers))
        status, headers = self.server.answers.pop(0) if self.server.answers else (201, {})
        self.send_response(status)
        for header in {"Content-Length": "0", **headers}.items():
            self.send_header(*header)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def service():
    with run_push_service() as service:
        yield service


@pytest.fixture
def scripted():
    with ThreadingHTTPServer(("127.0.0.1", 0), Scripted, bind_and_activate=False) as server:
        server.request_queue_size = 64
        server.server_bind()
        server.server_activate()
        server.requests, server.answers, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@contextmanager
def serving(folder, *services, more=""):
    """The contact on call has a login and no address."""
    site = SITE.replace(ADDRESSES, 'login = "operator"\n')
    push = f"[push]\nhosts = {[one.url for one in services]}\n{more}\n"
    with run_paging(folder) as paging, paging.serve(site + push):
        yield paging


@pytest.fixture
def paging(tmp_path, service, scripted):
    with serving(tmp_path, service, scripted) as paging:
        yield paging


def count(paging, table):
    with paging.server.runtime.database.read() as db:
        return db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def pushes(paging, purpose="alarm"):
    with paging.server.runtime.database.read() as db:
        rows = reversed(list_deliveries(db, limit=-1))
    return [row for row in rows if (row.channel, row.purpose) == ("push", purpose)]


def ask(paging, text):
    return paging.server.http.post("/subscribe", data={"stations": "north", "push": text})


def enrol(paging, *endpoints):
    with paging.server.runtime.database.write() as db:
        for endpoint in endpoints:
            device = push_devices.read_device(paging.server.site, subscription(endpoint))
            push_devices.add(db, device, paging.clock())
            paging.subscribe("push", device.id)


def test_the_example_of_rfc_8291():
    private = int.from_bytes(raw("yfWPiYE-n46HLnH0KqZOF1fJJU3MYrct3AELtAQ-oRw"))
    body = encrypt(
        b"When I grow up, I want to be a watermelon",
        *map(raw, KEYS.values()),
        sender=ec.derive_private_key(private, ec.SECP256R1()),
        salt=raw("DGv6ra1nlYgDCS1FRnbzlw"),
    )
    assert body == raw(
        "DGv6ra1nlYgDCS1FRnbzlwAAEABBBP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocInmYWAmS6TlzAC8w"
        "EqKK6PBru3jl7A_yl95bQpu6cVPTpK4Mqgkf1CXztLVBSt2Ks3oZwbuwXPXLWyouBWLVWGNWQexSgSxsj_Qulcy4a-fN"
    )


def test_only_known_push_hosts_are_accepted():
    """This only reads text: no server runs, and nothing is sent."""
    settings = PushSettings(hosts=("https://push.example.org:8443",))
    for origin, path in {
        "https://fcm.googleapis.com": "/fcm/send/eEsw5:APA91b-_",
        "https://updates.push.services.mozilla.com": "/wpush/v2/gAAAAAB",
        "https://jmt17.google.com": "/fcm/send/eEsw5",
        "https://web.push.apple.com": "/QGuQyav",
        "https://wns2-bl2p.notify.windows.com": "/w/?token=BQYAAAB%2b%3d",
        "https://push.example.org:8443": "/x",
    }.items():
        assert settings.origin_of(origin + path) == origin
    for spelling in ("https://FCM.googleapis.com/x", "https://fcm.googleapis.com:443/x"):
        assert settings.origin_of(spelling) == "https://fcm.googleapis.com"
    copied = PushSettings(hosts=("https://Push.Example.org:443/",))
    assert copied.origin_of("https://push.example.org/x") == "https://push.example.org"
    for endpoint in (
        "https://fcm.googleapis.com./x",
        "https://fcm.googleapis.com:99999/x",
        "https://sites.google.com/x",
        "http://fcm.googleapis.com/x",
        "https://fcm.googleapis.com:8443/x",
        "https://fcm.googleapis.com.example.org/x",
        "https://fcm.googleapis.com@example.org/x",
        "https://example.org\\@fcm.googleapis.com/x",
        "https://example.org#.push.apple.com/x",
        "https://example.org/https://fcm.googleapis.com/x",
        "https://fcm.googleapis.com/x\n",
        "https://fcm.googleapis.com/" + "x" * 2001,
        "https://push.example.org/x",
        "https://127.0.0.1/x",
        "",
    ):
        assert settings.origin_of(endpoint) is None, endpoint
    for host in ("push.example.org", "http://push.example.org", "https://push.example.org/x"):
        with pytest.raises(InputError, match="hosts"):
            PushSettings(hosts=(host,))


def test_a_neighbour_joins_gets_the_alarm_and_the_all_clear_and_leaves(paging, service):
    server = paging.server
    phone, unconfirmed = service.phone(server).join(server, language="es"), service.phone(server)
    ask(paging, unconfirmed.subscription)
    paging.feed("north", 900, 1)
    _, alarm, clear = phone.pushes
    assert (alarm["title"], alarm["urgent"], clear["urgent"]) == ("ALARMA: North post", True, False)
    assert "900 ppb" in alarm["body"] and alarm["url"] == f"{server.url}/?lang=es"
    assert alarm["topic"].startswith(clear["topic"] + "/") and alarm["number"] < clear["number"]
    assert unconfirmed.titles == ["Confirm your air alerts"]
    assert server.login("viewer").get("/api/v1/subscribers").json()["total"]["push"] == 1

    standing = server.http.post("/subscribe/device", data={"push": phone.subscription}).json()
    assert standing["leave"] == alarm["leave_url"]
    server.http.post(alarm["leave_url"])
    paging.advance(25 * HOUR_MS)
    paging.feed("north", 900)
    assert len(phone.pushes) == 3
    wait_for(lambda: paging.advance(MINUTE_MS) or count(paging, "push_devices") == 0)


def test_quiet_hours_hold_all_but_a_health_alarm_and_stations_are_not_grouped(paging, service):
    server, stations = paging.server, ["north", "east", "south", "school"]
    phone = service.phone(server).join(server, stations=stations, quiet_from="08:00", quiet_to="10:00")
    for station in stations[:3]:
        paging.feed(station, 900)
    paging.feed("south", 1)
    paging.feed("school", 20_000)
    assert [title.partition(": ")[2] for title in phone.titles[1:]] == ["School post"]
    paging.advance(HOUR_MS)
    assert sorted(phone.titles[2:]) == ["ALARM: East post", "ALARM: North post"]


def test_a_renewed_subscription_keeps_its_neighbour_and_its_contact(paging, service):
    server = paging.server
    old, new, stranger = service.phone(server).join(server, language="es"), *map(service.phone, [server] * 2)
    server.login().put("/api/v1/me/push", json={"subscription": old.subscription}).raise_for_status()
    paging.drain()

    def standing(phone, was=None):
        form = {"push": phone.subscription, "was": was.subscription if was else ""}
        return server.http.post("/subscribe/device", data=form).json()

    before = standing(old)
    assert not standing(new, was=stranger)["known"]
    assert standing(new, was=old) == standing(new, was=old) == standing(new) == before
    assert not standing(stranger, was=old)["known"] and not standing(old)["leave"]
    old.expire()
    new.join(server, language="es")  # signing up again does not make a second subscriber
    paging.feed("north", 900)
    assert sorted(new.titles[1:]) == ["ALARM: North post", "ALARMA: North post"]
    assert count(paging, "subscribers") == count(paging, "push_devices") == 1


def test_staff_are_told_of_devices_that_the_settings_leave_out(paging, scripted):
    server, admin = paging.server, paging.server.login("admin")
    enrol(paging, f"{scripted.url}/a", f"{scripted.url}/b")
    server.login().put("/api/v1/me/push", json={"subscription": subscription(f"{scripted.url}/c")})
    assert "push" not in " ".join(server.runtime.notifier.gaps())
    version = admin.get("/api/v1/settings").json()["version"]
    preview = admin.delete("/api/v1/settings/push", params={"version": version, "preview": True})
    assert "Push is not set up, so 2 neighbours get no alerts" in preview.text
    server.edit(f", '{scripted.url}'", "")
    gaps = " ".join(server.runtime.notifier.gaps())
    assert "2 neighbours get no alerts" in gaps and "contact on-call gets no push" in gaps


def test_push_is_turned_on_from_the_console(tmp_path):
    with run_paging(tmp_path) as paging, paging.serve(SITE):
        admin = paging.server.login("admin")

        def save(name, values, **more):
            body = {"version": admin.get("/api/v1/settings").json()["version"], "values": values, **more}
            return admin.post(f"/api/v1/settings/{name}", json=body)

        assert "Set up web push" in admin.get("/console/settings/channels").text
        assert "this is needed" in save("push", {}).text
        save("push", {"contact": "alarms@example.org"}).raise_for_status()
        assert paging.server.site.settings.push.contact == "mailto:alarms@example.org"
        assert "Turn off" in admin.get("/console/settings/push").text
        plain = save("site", {"web.public_url": "http://air.example.org"}, preview=True)
        assert "Browsers allow push only over https" in plain.text


def test_a_subscription_that_has_gone_is_deleted(paging, service, scripted):
    service.phone(paging.server).join(paging.server).expire()
    enrol(paging, f"{scripted.url}/a")
    scripted.answers.append((404, {}))
    paging.feed("north", 900)
    assert [(row.state, row.address) for row in pushes(paging)] == [("opted_out", "")] * 2
    assert [count(paging, name) for name in ("subscribers", "push_devices", "opt_outs")] == [0, 0, 0]


def test_a_busy_service_is_tried_again_and_a_redirect_is_not_followed(paging, scripted):
    enrol(paging, f"{scripted.url}/a")
    scripted.answers += [(429, {"Retry-After": "60"}), (503, {}), (201, {}), (307, {"Location": "/b"})]
    paging.feed("north", 900)
    paging.advance(59 * SECOND_MS)
    assert len(scripted.requests) == 1
    paging.advance(SECOND_MS)
    paging.advance(4 * SECOND_MS)
    paging.feed("north", 1)
    assert [row.state for row in pushes(paging) + pushes(paging, "all-clear")] == ["sent", "failed"]
    assert [path for path, _ in scripted.requests] == ["/a"] * 4

    headers = scripted.requests[0][1]
    assert (headers["TTL"], headers["Urgency"]) == ("21600", "high")
    assert re.fullmatch(r"[\w-]{32}", headers["Topic"])
    assert len({one["Authorization"] for _, one in scripted.requests}) == 1
    claims = json.loads(raw(headers["Authorization"].split(".")[1]))
    assert (claims["aud"], claims["sub"]) == (scripted.url, paging.server.url)
    assert 0 < claims["exp"] - time.time() < 24 * 3600


def test_a_failing_service_is_left_alone_and_staff_are_told(paging, service, scripted):
    enrol(paging, *(f"{scripted.url}/{number}" for number in range(80)))
    scripted.answers += [(500, {})] * 200
    paging.feed("north", 900)
    assert len(scripted.requests) <= 48
    assert {row.state for row in pushes(paging)} == {"queued"}
    paging.advance(2 * MINUTE_MS)
    assert list(paging.faults()) == ["public-push"]
    service.phone(paging.server).join(paging.server)
    wait_for(lambda: not paging.faults())


def test_confirmations_that_never_arrive_raise_no_fault(paging, scripted):
    scripted.answers += [(403, {})] * 20
    for number in range(4):
        ask(paging, subscription(f"{scripted.url}/{number}"))
    paging.drain()
    paging.advance(3 * MINUTE_MS)
    assert len(scripted.requests) == 8 and not paging.faults()


def test_the_host_is_checked_on_subscribing_and_again_on_sending(paging, scripted):
    enrol(paging, f"{scripted.url}/a")
    for bad in ("{", "[]", subscription(f"{scripted.url}/a", auth="AA"), subscription("", p256dh="B" * 87)):
        assert ask(paging, bad).status_code == 400
    paging.server.edit(f", '{scripted.url}'", "")
    refusal = ask(paging, subscription(f"{scripted.url}/b"))
    assert refusal.status_code == 400 and "did not give an address" in refusal.text
    paging.feed("north", 900)
    assert [row.state for row in pushes(paging)] == ["failed"]
    assert scripted.requests == [] and count(paging, "push_devices") == 1


def test_sign_ups_are_limited(tmp_path, scripted):
    with serving(tmp_path, scripted, more="[subscriptions]\nper_address = 1\npush_cap = 2") as paging:
        again = subscription(f"{scripted.url}/a", auth="A" * 22)
        texts = [
            subscription(f"{scripted.url}/a"),
            again,
            *(subscription(f"{scripted.url}/{x}") for x in "bc"),
        ]
        assert [ask(paging, text).status_code for text in texts] == [303, 303, 303, 429]
        assert count(paging, "push_devices") == 2 and list(paging.faults()) == ["subscriptions-push"]


def test_a_push_that_was_accepted_still_escalates_until_it_is_acknowledged(paging, service):
    server = paging.server
    phone, own = service.phone(server), server.login()
    own.put("/api/v1/me/push", json={"subscription": phone.subscription}).raise_for_status()
    paging.drain()
    assert own.put("/api/v1/me/push", json={}).status_code == 400  # it is their only address
    tried = h2swatch_json("notify", "test", server.path, "--contact", "on-call")
    assert [(row["channel"], row["result"]) for row in tried["deliveries"]] == [("push", "sent")]
    paging.feed("scrubber", 900)
    assert [title[:5] for title in phone.titles] == ["TEST ", "TEST ", "ALARM"] and not paging.texts(MANAGER)
    paging.advance(10 * MINUTE_MS)
    assert len(paging.texts(MANAGER)) == 1
    server.http.post(phone.pushes[-1]["url"])
    assert paging.states() == ["acknowledged"]
    paging.feed("scrubber", 1)
    assert phone.pushes[-1]["topic"] == phone.pushes[-2]["topic"] and "CLEARED" in phone.titles[-1]
    assert "/notify/" not in own.get("/console/outbox").text + server.path.read_text()


def test_a_contact_whose_device_has_gone_is_passed_over_and_noticed(paging, service):
    server = paging.server
    old, new, own = service.phone(server), service.phone(server), server.login()
    own.put("/api/v1/me/push", json={"subscription": old.subscription})
    paging.drain()
    old.expire()
    paging.feed("scrubber", 900)
    wait_for(lambda: any("Alarms no longer reach on-call" in text for text in paging.texts(MANAGER)))
    assert any("Scrubber" in text for text in paging.texts(MANAGER))
    assert "contact on-call gets no push" in " ".join(server.runtime.notifier.gaps())
    assert "Turn them on again" in own.get("/console/me").text

    own.put("/api/v1/me/push", json={"subscription": new.subscription})
    wait_for(lambda: "ALARM: Scrubber post" in new.titles and not paging.faults())


def test_staff_get_a_push_while_nothing_can_be_stored(paging, service):
    server = paging.server
    phone = service.phone(server)
    server.login().put("/api/v1/me/push", json={"subscription": phone.subscription})
    paging.drain()
    emergency = Emergency(server.runtime)
    emergency.start()
    try:
        emergency.tell_of_fault("storage", "the disk is full", paging.clock())
        push = wait_for(lambda: phone.pushes[1:])[0]
    finally:
        emergency.stop()
    assert push["urgent"] and "disk is full" in push["body"] and push["url"] == f"{server.url}/console"


def test_only_an_acknowledged_drill_proves_a_device(paging, service):
    server = paging.server
    phone, own = service.phone(server), server.login()

    def people():
        station = own.get("/api/v1/commissioning").json()["stations"][0]
        return next(one["answer"] for one in station["checks"] if one["check"] == "people")

    own.put("/api/v1/me/push", json={"subscription": phone.subscription})
    own.post("/api/v1/drills", json={"station": "north"}).raise_for_status()
    wait_for(lambda: len(phone.pushes) == 2)
    paging.drain()
    assert people() == "not_proven"
    server.http.post(phone.pushes[-1]["url"])
    assert people() == "yes"
    own.put("/api/v1/me/push", json={"subscription": service.phone(server).subscription})
    paging.drain()
    assert people() == "not_proven"


def test_each_site_has_its_own_key_and_a_backup_keeps_it_and_the_devices(paging, scripted, tmp_path):
    def stored(folder):
        with closing(Database(folder)) as database, database.read() as db:
            return push_devices.public_key(db), db.execute("SELECT endpoint FROM push_devices").fetchall()

    server = paging.server
    enrol(paging, f"{scripted.url}/a")
    back_up(server.path, server.site, tmp_path / "backup.zip", paging.clock())
    restore(tmp_path / "backup.zip", tmp_path / "restored")
    key, endpoints = stored(load_site(tmp_path / "restored" / "site.toml").data_dir)
    assert f'data-key="{key}"' in server.http.get("/subscribe").text and endpoints == [(f"{scripted.url}/a",)]
    assert stored(tmp_path / "other")[0] != key


def test_the_longest_message_fits_in_a_push(tmp_path):
    path, text = tmp_path / "site.toml", '💨"\n' * 5000
    path.write_text(SITE.replace("Example Mill", "💨" * 200), encoding="utf-8")
    link = "https://example.org/" + "x" * 200
    message = Message(text, text, "", link, {"link": link, "topic": "x" * 200})
    payload = push_payload.payload(load_site(path), message, "1", "es")
    assert len(encrypt(msgspec.json.encode(payload), *map(raw, KEYS.values()))) <= 4096
