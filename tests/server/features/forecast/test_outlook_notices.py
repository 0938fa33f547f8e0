import re

import pytest

from h2swatch.access.redaction import redact
from h2swatch.features.forecast import store
from h2swatch.features.forecast.notices import send_notices
from h2swatch.notify.subscribers import Subscription, enrol
from h2swatch_core.readings import Reading
from h2swatch_core.times import HOUR_MS
from tests.server.features.forecast.north import (
    FIRST,
    SITE,
    add_history,
    issued,
    live,
)
from tests.server.notify.push_service import run_push_service
from tests.support import free_port
from tests.support.paging import run_paging


def notify(server):
    now_ms = server.clock()
    forecast = store.Forecast(now_ms - HOUR_MS, now_ms, 10, 0.3, 0.5, 0.1, 0.1, True)
    send_notices(server.runtime, server.site.stations["north"], forecast)


def ask(server, *addresses):
    with server.runtime.database.write() as connection:
        for address in addresses:
            enrol(connection, Subscription("email", address, "en", ("north",), outlook=True), server.clock())


def test_notices_go_only_to_those_who_ask_and_stop_without_ending_alerts(tmp_path):
    host = f"127.0.0.1:{free_port()}"
    web = f'\n[web]\nlisten = "{host}"\npublic_url = "http://{host}/air"\n'
    with run_paging(tmp_path) as paging, paging.serve(SITE + web) as server:
        add_history(server)
        with server.runtime.database.write() as connection:
            for channel, address, language, quiet, asks in (
                ("email", "asks@example.org", "es", (0, 0), True),
                ("email", "other@example.org", "en", (0, 0), False),
                ("email", "asleep@example.org", "en", (6 * 60, 15 * 60), True),
                ("sms", "+12025550188", "en", (0, 0), True),
            ):
                wanted = Subscription(channel, address, language, ("north",), *quiet, outlook=asks)
                enrol(connection, wanted, server.clock())
        server.login("viewer").put("/air/api/v1/me/outlook", json={"wanted": True}).raise_for_status()
        hour = FIRST
        while not any(one.notice for one in issued(server)):
            live(server, [hour])
            hour += 1
        paging.drain()
        (text,) = paging.texts("asks@example.org")
        assert "no una medición ni una alarma" in text
        assert f"{host}/air/console/outlook" in paging.texts("manager@example.org")[0]
        assert paging.history("other@example.org") == paging.history("+12025550188") == []
        assert paging.history("asleep@example.org") == [("outlook", "queued")]
        while paging.deliveries("asleep@example.org")[0].due_ms > server.clock():
            live(server, [hour])
            hour += 1
        paging.drain()
        assert paging.history("asleep@example.org") == [("outlook", "sent")]

        link = re.search(r"\S+/air/outlook/stop/\S+", text)[0]
        assert redact(link).endswith("/outlook/stop/***?lang=es")
        asking = server.http.get(link).text
        assert "<button>" in asking and 'href="/air/?lang=es"' in asking
        assert "No recibe pronósticos" in server.http.post(link).text
        server.feed("north", 900)
        paging.drain()
        assert paging.history("asks@example.org") == [("outlook", "sent"), ("alarm", "sent")]


def test_the_form_takes_a_request_for_notices(tmp_path):
    with run_paging(tmp_path) as paging, paging.serve(SITE) as server:
        assert 'name="outlook"' in server.http.get("/subscribe").text
        server.http.post("/subscribe", data={"email": "a@example.org", "stations": "north", "outlook": "1"})
        paging.drain()
        link = re.search(r"\S+/c/\S+", paging.texts("a@example.org")[0])[0]
        assert "a smell may come" in server.http.post(link).text
        server.edit("outlook_public = true", "")
        assert 'name="outlook"' not in server.http.get("/subscribe").text


@pytest.mark.parametrize(("per_day", "notices"), [(12, 0), (13, 1), (20, 2)])
def test_notices_stay_inside_the_mail_budget_and_leave_room_for_alarms(tmp_path, per_day, notices):
    addresses = [f"n{number}@example.org" for number in range(4)]
    site = SITE.replace('window = "instant"', 'window = "instant"\nclear_after = "0s"')
    with run_paging(tmp_path) as paging, paging.serve(site, f"public_per_day = {per_day}") as server:
        ask(server, *addresses)
        notify(server)
        paging.drain()
        assert sum(len(paging.texts(address)) for address in addresses) == notices
        assert [gap for gap in server.runtime.notifier.gaps() if "outlook notice" in gap]
        paging.feed("north", 900, 2, 900)
        for address in addresses:
            assert paging.history(address)[1:] == [(one, "sent") for one in ("alarm", "all-clear", "alarm")]
        assert sum(len(paging.texts(address)) for address in addresses) == 12 + notices
        assert not [subject for subject in paging.faults() if "budget" in subject]


def test_a_notice_goes_once_says_when_it_was_issued_and_gives_way_only_to_gas(tmp_path):
    site = SITE.replace('["peak"]', '["peak", "gale"]')
    site += '[[limits]]\nid = "gale"\nquantity = "wind_speed"\nabove = "20 m/s"\nwindow = "instant"\n'
    with run_paging(tmp_path) as paging, paging.serve(site) as server:
        server.login("viewer").put("/api/v1/me/outlook", json={"wanted": True}).raise_for_status()
        ask(server, "manager@example.org")
        for quantity, value in (("wind_speed", 25.0), ("h2s", 900.0)):
            server.accept([Reading("north", quantity, server.clock(), value)])
            notify(server)
            paging.drain()
        history = paging.history("manager@example.org")
        assert [state for purpose, state in history if purpose == "outlook"] == ["sent", "dropped"]
        assert "Issued 2026-01-05 09:00 EST" in paging.texts("manager@example.org")[0]


def test_a_push_goes_to_the_phone_that_asked_and_its_button_stops_only_notices(tmp_path):
    with (
        run_push_service() as pushes,
        run_paging(tmp_path) as paging,
        paging.serve(f'{SITE}[push]\nhosts = ["{pushes.url}"]\n') as server,
    ):
        asks, other = pushes.phone(server).join(server, outlook="1"), pushes.phone(server).join(server)
        asleep = pushes.phone(server).join(server, outlook="1", quiet_from="08:00", quiet_to="23:00")
        notify(server)
        paging.drain()
        (push,) = asks.pushes[1:]
        assert "a smell is possible" in push["title"] and "not a measurement or an alarm" in push["body"]
        assert not push["urgent"] and other.pushes[1:] == asleep.pushes[1:] == []
        assert push["leave_title"] == "Stop outlook notices"
        server.http.post(push["leave_url"]).raise_for_status()
        notify(server)
        paging.drain()
        paging.feed("north", 900)
        assert asks.titles[2:] == other.titles[1:] != []


def test_nobody_is_promised_notices_for_a_station_that_has_none(tmp_path):
    site = SITE + '[[stations]]\nid = "east"\npublic = true\nlimits = ["peak"]\n'
    with run_paging(tmp_path) as paging, paging.serve(site) as server:
        server.http.post("/subscribe", data={"email": "a@example.org", "stations": "east", "outlook": "1"})
        paging.drain()
        link = re.search(r"\S+/c/\S+", paging.texts("a@example.org")[0])[0]
        assert "a smell may come" not in server.http.post(link).text
