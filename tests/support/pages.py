"""Pages in Chromium."""

from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from . import need

PHONE, DESKTOP = {"width": 390, "height": 844}, {"width": 1280, "height": 900}
HOSTILE = '<img src=x onerror="window.hacked=1">\'&=1+1'


@contextmanager
def chromium():
    """The system's Chromium, which can reach only this machine."""
    executable = need("chromium")
    arguments = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-domain-reliability",
        "--disable-sync",
        "--no-pings",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=arguments)
        yield browser
        browser.close()


@contextmanager
def visit(browser, server, path, role=None, viewport=DESKTOP, **options):
    """A page, logged in if `role` is given. It fails on a script error or a request to another host."""
    with browser.new_context(base_url=server.url, viewport=viewport, **options) as context:
        if role:
            cookies = server.login(role).cookies.items()
            context.add_cookies(
                [{"name": name, "value": value, "url": server.url} for name, value in cookies]
            )
        page, errors, requests = context.new_page(), [], []
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path)
        yield page
        assert errors == []
        assert [url for url in requests if not url.startswith((server.url, "data:", "blob:"))] == []


def serious_violations(page):
    violations = Axe().run(page).response["violations"]
    return [
        (violation["id"], [node["html"][:200] for node in violation["nodes"][:3]])
        for violation in violations
        if violation["impact"] in ("serious", "critical")
    ]
