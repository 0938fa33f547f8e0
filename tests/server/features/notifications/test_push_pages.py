"""Chromium meets no push service: pushes reach its service worker through the DevTools protocol."""

import json
import time

import pytest

from h2swatch_core.times import HOUR_MS
from tests.server.notify.push_service import run_push_service
from tests.support import free_port, wait_for
from tests.support.nginx import nginx
from tests.support.pages import PHONE, serious_violations, visit
from tests.support.paging import SITE, run_paging
from tests.support.server import run_server

# All that a push service's client would do is to hand over a subscription.
PUSH_MANAGER = """
const made = { toJSON: () => (%s), unsubscribe: async () => localStorage.clear() };
PushManager.prototype.subscribe = async ({ applicationServerKey: key }) => {
  localStorage.bytes = key.length;
  return made;
};
PushManager.prototype.getSubscription = async () => (localStorage.bytes ? made : null);
"""
CHANGE = """([held, next]) => {
  const made = (text) => text && { toJSON: () => JSON.parse(text), options: { applicationServerKey: [4] } };
  PushManager.prototype.getSubscription = async () => made(held);
  PushManager.prototype.subscribe = async () => made(next) ?? Promise.reject(new Error("no service"));
  let done;
  ExtendableEvent.prototype.waitUntil = (work) => (done = work);  // it refuses an event that a script made
  dispatchEvent(new ExtendableEvent("pushsubscriptionchange"));
  return done;
}"""
TOWN = '<iframe src="/subscribe" width="360" height="800"></iframe>'
NOTIFICATIONS = "(await (await navigator.serviceWorker.ready).getNotifications())"
SHOWN = (
    f"async () => {NOTIFICATIONS}" + ".map(({ title, body, data }) => ({ title, body, number: data.number }))"
)
REGISTER = "navigator.serviceWorker.register('/service-worker.js').then(() => navigator.serviceWorker.ready)"


@pytest.fixture(scope="module")
def paging(tmp_path_factory):
    with run_push_service() as service, run_paging(tmp_path_factory.mktemp("push")) as paging:
        paging.service, paging.clock.now_ms = service, round(time.time()) * 1000
        site = SITE.replace('id = "manager"\n', 'id = "manager"\nlogin = "operator"\n')
        with paging.serve(f'{site}[push]\nhosts = ["{service.url}"]\n'):
            yield paging


class Tray:
    """The notifications of a page's service worker."""

    def __init__(self, page):
        self._page, self._devtools, found = page, page.context.new_cdp_session(page), []
        self._devtools.on(
            "ServiceWorker.workerRegistrationUpdated", lambda e: found.extend(e["registrations"])
        )
        self._devtools.send("ServiceWorker.enable")
        wait_for(lambda: page.evaluate("1") and found)
        self._to = {"origin": page.evaluate("location.origin"), "registrationId": found[0]["registrationId"]}

    def deliver(self, push, showing):
        """Returns the notifications once this one is there, and `showing` in all."""
        self._devtools.send("ServiceWorker.deliverPushMessage", {**self._to, "data": json.dumps(push)})

        def shown():
            found = sorted(self._page.evaluate(SHOWN), key=lambda one: one["number"])
            return len(found) == showing and push["number"] in [one["number"] for one in found] and found

        return wait_for(shown, 15)  # Chromium itself takes a notification away after 25 s

    def restart(self):
        self._devtools.send("ServiceWorker.stopAllWorkers")

    def clear(self):
        self._page.evaluate(f"async () => {NOTIFICATIONS}.forEach((one) => one.close())")


def test_a_neighbour_turns_push_on_and_never_takes_old_news_for_new(browser, paging):
    server = paging.server
    phone = paging.service.phone(server)
    with visit(browser, server, "/subscribe", viewport=PHONE, permissions=["notifications"]) as page:
        page.add_init_script(PUSH_MANAGER % phone.subscription)
        page.reload()
        page.get_by_label("Send alerts to this device").check()
        assert not page.locator("#email").is_visible() and serious_violations(page) == []
        page.get_by_role("button", name="Send me a confirmation").click()
        page.get_by_role("heading", name="Watch for a notification").wait_for()
        assert page.evaluate("localStorage.bytes") == "65"
        tray = Tray(page)
        assert tray.deliver(wait_for(lambda: phone.pushes)[0], 1)[0]["title"] == "Air alerts are on"
        page.goto("/subscribe")
        page.get_by_text("Alerts are on for this device").wait_for()
        tray.clear()

        paging.feed("north", 900, 1, 5000, 1)
        alarm, clear, worse, last = phone.pushes[1:]
        assert tray.deliver(alarm, 1)[0]["title"] == "ALARM: North post"
        assert tray.deliver(worse, 1)[0]["number"] == worse["number"]
        # The all-clear of the first alarm comes after the second, which the neighbour has swiped away.
        tray.clear()
        tray.restart()
        (late,) = tray.deliver(clear, 1)
        assert late["title"] == "Delayed message from Example Mill" and clear["body"] not in late["body"]
        tray.clear()
        tray.deliver(worse, 1)
        assert tray.deliver(last, 1)[0]["title"] == last["title"]

        # Each in its turn, but hours late.
        def aged(push, number):
            return push | {"number": number, "topic": "public/east", "time_ms": push["time_ms"] - 3 * HOUR_MS}

        late = tray.deliver(aged(alarm, 1000), 2)[-1]
        assert late["title"].startswith("Delayed") and alarm["body"] in late["body"]
        late = tray.deliver(aged(clear, 1001), 2)[-1]
        assert late["title"].startswith("Delayed") and clear["title"] not in late["body"]

        # A restored backup puts the numbers back, and its alarms must still replace an all-clear.
        renumbered = alarm | {"number": 1, "time_ms": last["time_ms"] + 1}
        assert tray.deliver(renumbered, 2)[0]["title"] == "ALARM: North post"


def test_the_worker_follows_a_new_subscription_or_says_that_alerts_have_stopped(browser, paging):
    server = paging.server
    old, new, last = paging.service.phone(server).join(server), *map(paging.service.phone, [server] * 2)
    with visit(browser, server, "/subscribe", permissions=["notifications"]) as page:
        page.evaluate(REGISTER)
        tray, worker = Tray(page), wait_for(lambda: page.evaluate("1") and page.context.service_workers)[0]

        def change(held, next_one=None):
            """As Firefox and Chrome do it: the event names neither subscription."""
            worker.evaluate(CHANGE, [held and held.subscription, next_one and next_one.subscription])

        def leave_url(phone):
            return server.http.post("/subscribe/device", data={"push": phone.subscription}).json()["leave"]

        change(old)
        # The phone's clock is a day fast, which must not make news look old.
        worker.evaluate("() => { const now = Date.now; Date.now = () => now() + 86400e3; }")
        news = old.pushes[0] | {"confirm_url": None, "leave_url": leave_url(old), "language": "es"}
        assert tray.deliver(news | {"time_ms": time.time() * 1000}, 1)[0]["title"] == news["title"]
        wait_for(lambda: worker.evaluate("load('subscription')"))
        tray.clear()
        # Nor must a slow one make old good news look fresh.
        sent_ms = (time.time() - 3600) * 1000
        worker.evaluate("(ms) => void (Date.now = () => ms)", sent_ms)
        stale = news | {"number": news["number"] + 1, "topic": "other", "time_ms": sent_ms, "urgent": False}
        assert tray.deliver(stale, 1)[0]["title"] == news["delayed_title"]
        tray.clear()
        change(None, new)
        assert leave_url(new) == news["leave_url"] and page.evaluate(SHOWN) == []

        change(last)
        assert leave_url(last) == news["leave_url"]
        change(None)  # the push service gives no other
        assert wait_for(lambda: page.evaluate(SHOWN))[0]["title"] == "Las alertas pueden haberse detenido"
        server.http.post(news["leave_url"])


def test_in_a_frame_the_form_leads_to_a_window_of_its_own(browser, paging):
    server = paging.server
    server.edit("[web]", f'[web]\nembed_origins = ["{server.url}"]')
    with visit(browser, server, "/", viewport=PHONE) as page:
        page.route("**/town", lambda route: route.fulfill(content_type="text/html", body=TOWN))
        page.goto("/town")
        frame = page.frame_locator("iframe")
        frame.get_by_role("link", name="Open this form in a full window").click()
        page.get_by_label("Send alerts to this device").check()


def test_the_form_says_why_a_device_cannot_take_pushes(browser, paging):
    with visit(browser, paging.server, "/subscribe?lang=es", viewport=PHONE) as page:
        page.get_by_label("Enviar las alertas a este dispositivo").check()
        page.evaluate("void (Notification.requestPermission = async () => 'denied')")
        page.get_by_role("button").click()
        page.get_by_text("no tiene permiso").wait_for()
        page.add_init_script("delete window.PushManager; navigator.standalone = false")
        page.reload()
        assert page.get_by_text("Agregar a inicio").is_visible() and page.locator("#email").is_visible()


def test_staff_choose_a_device(browser, paging):
    phone = paging.service.phone(paging.server)
    with visit(browser, paging.server, "/console/me", "operator", permissions=["notifications"]) as page:
        page.add_init_script(PUSH_MANAGER % phone.subscription)
        page.reload()
        page.get_by_role("button", name="Use this device").click()
        page.get_by_text("This is that device").wait_for()
        assert wait_for(lambda: phone.titles) == ["TEST from h2swatch at Example Mill"]
        assert serious_violations(page) == []
        page.get_by_role("button", name="Turn off").click()
        page.get_by_text("can also come to one phone").wait_for()
        assert paging.server.site.contact_of("operator").push is None


def test_under_a_path_the_app_and_its_worker_keep_to_that_path(browser, paging, tmp_path):
    port = free_port()
    web = f'[web]\nlisten = "127.0.0.1:{free_port()}"\npublic_url = "http://127.0.0.1:{port}/air"\n'
    site = f'{SITE}{web}[push]\nhosts = ["{paging.service.url}"]\n'
    with (
        run_server(tmp_path, site) as server,
        nginx(tmp_path, port, server.url) as proxy,
        visit(browser, proxy, "/air/subscribe", permissions=["notifications"]) as page,
    ):
        phone, home = paging.service.phone(server), f"{proxy.url}/air/"
        manifest = page.context.new_cdp_session(page).send("Page.getAppManifest")["manifest"]
        assert (manifest["id"], manifest["scope"], manifest["startUrl"]) == (home, home, f"{home}?lang=en")
        page.add_init_script(PUSH_MANAGER % phone.subscription)
        page.reload()
        page.get_by_role("button").click()  # push is all that this site offers
        page.get_by_role("heading", name="Watch for a notification").wait_for()
        assert page.evaluate("navigator.serviceWorker.ready.then((one) => one.scope)") == home
        assert Tray(page).deliver(wait_for(lambda: phone.pushes)[0], 1)[0]["title"] == "Air alerts are on"


@pytest.fixture
def calm(tmp_path):
    """One public station, whose air is all right."""
    site = SITE[: SITE.index('\n[[stations]]\nid = "east"')]
    with run_server(tmp_path, site) as server:
        server.feed("north", 1)
        yield server


def all_right(page):
    return page.locator(".answer.ok").is_visible()


def test_the_app_can_be_installed_and_offline_it_reassures_nobody(browser, calm):
    with visit(browser, calm, "/?lang=es", viewport=PHONE) as page:
        manifest = page.context.new_cdp_session(page).send("Page.getAppManifest")
        assert manifest["errors"] == [] and manifest["manifest"]["startUrl"] == f"{calm.url}/?lang=es"
        assert all(calm.http.get(one["url"]).content[1:4] == b"PNG" for one in manifest["manifest"]["icons"])
        page.evaluate(REGISTER)
        page.reload()
        assert page.evaluate("navigator.serviceWorker.controller !== null") and all_right(page)
        page.goto("/exceedances?lang=es")
        calm.stop_web()
        for arrive in (page.go_back, page.reload):
            arrive()
            assert page.get_by_role("heading").inner_text() == "No se puede conectar con los monitores"


@pytest.mark.parametrize(("path", "role"), [("/", None), ("/console", "viewer")])
def test_a_page_that_wakes_or_is_restored_shows_no_all_clear_until_the_server_answers(
    browser, calm, path, role
):
    with visit(browser, calm, "/healthz", role) as page:
        page.add_init_script("const now = Date.now; window.slept = 0; Date.now = () => now() + slept")
        page.goto(path)
        reassurance, held = page.locator("main .ok:visible"), []
        page.route(
            f"{calm.url}{path}",
            lambda route: held.append(route) if route.request.resource_type == "fetch" else route.continue_(),
        )

        def answer():
            def reassured():
                while held:
                    held.pop().continue_()
                return reassurance.count()

            wait_for(reassured)

        # With no event, as a laptop wakes. An answer that was asked for before the sleep proves nothing.
        answer()
        page.evaluate("void import('/static/stream.js').then((stream) => stream.redraw())")
        wait_for(lambda: page.evaluate("1") and held)
        page.evaluate("slept += 3 * 3600e3; addEventListener('redrawn', () => (window.drawn = 1), true)")
        wait_for(lambda: not reassurance.count())
        held.pop(0).continue_()
        page.wait_for_function("() => window.drawn")
        assert not reassurance.count()

        # As the page is put away, and before it is painted on waking.
        for event in (
            "dispatchEvent(new Event('pagehide'))",
            "document.dispatchEvent(new Event('freeze'))",
            "slept += 3600e3; document.dispatchEvent(new Event('visibilitychange'))",
        ):
            answer()
            assert page.evaluate(f"{event}; document.body.classList.contains('doubt')")
            page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

        page.goto("/healthz")
        held.clear()
        page.go_back()
        assert not reassurance.count()
        answer()
