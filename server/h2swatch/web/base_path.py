"""Serves everything under the path of `web.public_url`, such as /air. Only this file adds or removes it.

A request is taken with or without the path, so a proxy may strip it or not, and the server's own port still
works. Routes and templates never see it. Addresses that go out always have it. Scripts use `at` in stream.js.
"""

import re

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from h2swatch.config.web import WebSettings, origin_of
from h2swatch.services import Services

# Users' text cannot match, since its quotes are escaped.
_ADDRESS = re.compile(r'\s(?:href|src|action|formaction|data-back|data-then)="(?=/(?!/))')
_PROXY_HEADERS = (
    "forwarded",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-forwarded-prefix",
)


def with_base_path(html: str, web: WebSettings) -> str:
    """Put the path before each address in a page that begins at the root."""
    path = web.path
    return _ADDRESS.sub(lambda found: found[0] + path, html) if path else html


def cookie_path(connection: HTTPConnection, web: WebSettings) -> str:
    """Keep cookies from the rest of a shared host. On the server's own port, every path is ours."""
    headers = connection.headers
    named = (headers.get("origin", ""), f"{web.url.partition(':')[0]}://{headers.get('host', '')}")
    proxied = origin_of(web.url) in map(origin_of, named) or any(name in headers for name in _PROXY_HEADERS)
    return web.path if web.path and proxied else "/"


class BasePath:
    """The outermost middleware: takes the path off a request, and puts it on a redirect."""

    def __init__(self, app: ASGIApp, services: Services) -> None:
        self._app = app
        self._services = services

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = self._services.site.settings.web.path
        if not path or scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        if f"{scope['path']}/".startswith(f"{path}/"):
            raw_path = scope["raw_path"].removeprefix(path.encode()) or b"/"
            scope = {**scope, "path": scope["path"].removeprefix(path) or "/", "raw_path": raw_path}

        async def send_with_path(message: Message) -> None:
            if message["type"] == "http.response.start" and 300 <= message["status"] < 400:
                headers = MutableHeaders(scope=message)
                # The router names the host when it drops a final slash, and a proxy may have changed that.
                own = str(HTTPConnection(scope).base_url).rstrip("/")
                if (target := headers.get("location", "").removeprefix(own)).startswith("/"):
                    headers["location"] = path + target
            await send(message)

        await self._app(scope, receive, send_with_path)
