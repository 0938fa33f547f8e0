"""The middleware for every request: authentication, rate and size limits, and the security headers."""

import ipaddress
import os
import re
import time

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from h2swatch.access.admission import LOGIN_POOL, PUBLIC, STAFF, Admission, Caller
from h2swatch.access.rates import client_key
from h2swatch.access.sessions import session_user
from h2swatch.access.tokens import token_user
from h2swatch.access.users import Role, User
from h2swatch.clock import system_clock
from h2swatch.config.site import SiteSettings
from h2swatch.config.web import origin_of
from h2swatch.services import Services

from . import bodies, embedding
from .connections import allow_open_files
from .responses import Json, failure

STAFF_API = "/api/v1"
PUBLIC_API = "/api/v1/public"
COOKIE = "h2swatch_session"

LARGEST_BODY_BYTES = 1024 * 1024
LARGER_BODIES = {
    f"{STAFF_API}/uploads": 32 * 1024 * 1024
}  # bytes by exact path, for uploads by someone logged in

_LARGEST_PUBLIC_BODY_BYTES = 128 * 1024
_LONGEST_URL_BYTES = 16 * 1024
_PUSH = "/push/"
_LOGIN_POOL_PATHS = ("/login", "/a/", "/twilio/", _PUSH, "/healthz")
_DOWNLOADS = (".csv", ".geojson", ".zip")
_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_NOT_FOR_VIEWERS = (f"{STAFF_API}/set-aside",)  # messages as they came, positions included

# Inline styles are allowed because Plotly and Leaflet write them.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; "
    "manifest-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors {ancestors}; img-src 'self' data: blob: {tiles}"
)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",  # a kept copy could be an old all-clear
}


def is_public(connection: HTTPConnection) -> bool:
    return bool(connection.scope["path"].startswith(PUBLIC_API + "/"))


def session_secrets(connection: HTTPConnection) -> list[str]:
    """A browser sends one for each path at which it has logged in to this host, and any may have ended."""
    return re.findall(rf'(?:^|;)\s*{COOKIE}="?([^;\s"]+)', "; ".join(connection.headers.getlist("cookie")))[
        :4
    ]


def identify(services: Services, connection: HTTPConnection) -> User | None:
    """Return the user of the bearer token, or else of the cookie. Other Authorization schemes are ignored."""
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        find, secrets = token_user, [token.strip()]
    else:
        find, secrets = session_user, session_secrets(connection)
    for secret in filter(None, secrets):
        with services.database.read() as database:
            # Logins last in real time, even while a replay runs the site's clock fast.
            if user := find(database, secret, system_clock()):
                return user
    return None


def _from_another_site(connection: HTTPConnection, public_url: str | None) -> bool:
    """Detect a cross-site request by the headers that browsers set. Other clients send none, and pass."""
    site, header = connection.headers.get("sec-fetch-site"), connection.headers.get("origin")
    origin = origin_of(header or "")
    if origin and origin == origin_of(public_url or ""):
        return False
    if site is not None:
        return site not in ("same-origin", "none")
    if header is None:
        return False
    # A proxy may have taken the TLS off without saying so.
    schemes = ("https",) if connection.scope["scheme"] in ("https", "wss") else ("https", "http")
    own = (origin_of(f"{scheme}://{connection.headers.get('host', '')}") for scheme in schemes)
    return origin is None or origin not in own


def trusted_proxies() -> list[str]:
    return [one.strip() for one in (os.environ.get("FORWARDED_ALLOW_IPS") or "127.0.0.1,::1").split(",")]


def _is_shared(connection: HTTPConnection, host: str, proxies: list[str]) -> bool:
    """Return whether this address may be a proxy or gateway that hides many clients behind it."""
    if "x-forwarded-for" in connection.headers and host in connection.headers["x-forwarded-for"]:
        return False
    try:
        return host in proxies or not ipaddress.ip_address(host).is_global
    except ValueError:
        return False


def _headers(connection: HTTPConnection, settings: SiteSettings) -> dict[str, str]:
    tiles = settings.map.tile_origin
    policy = _POLICY.format(ancestors=embedding.frame_ancestors(connection, settings.web), tiles=tiles)
    headers = {**_HEADERS, "Content-Security-Policy": policy.strip()}
    if tiles:  # tile servers ask to know which site is using them
        headers["Referrer-Policy"] = "strict-origin-when-cross-origin"
    return headers | embedding.read_headers(connection, settings.web) if is_public(connection) else headers


class Guard:
    """Checks the login before routing, so an API route is private unless it has the public prefix."""

    def __init__(self, app: ASGIApp, services: Services) -> None:
        self._app = app
        self._services = services
        self._admission = Admission(allow_open_files())
        self._proxies = trusted_proxies()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        connection = HTTPConnection(scope)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if scope["path"].startswith(("/static/", "/lib/")):
                    headers["Cache-Control"] = "no-cache"  # kept, and checked by its ETag
                if is_public(connection):
                    headers.add_vary_header("Origin")
                for name, value in _headers(connection, self._services.site.settings).items():
                    headers.setdefault(name, value)
            await send(message)

        user = connection.state.user = None if is_public(connection) else identify(self._services, connection)
        largest = LARGER_BODIES.get(scope["path"], LARGEST_BODY_BYTES) if user else _LARGEST_PUBLIC_BODY_BYTES
        if scope["type"] == "http":
            kind = connection.headers.get("content-type", "")
            # Ingest reads a pushed body itself: one sensor's NaN must not lose the values beside it.
            receive = bodies.checked(receive, largest, "raw" if scope["path"].startswith(_PUSH) else kind)
        caller = self._caller(connection, user)
        if cause := self._admission.refusal(caller, time.monotonic()):
            refusal = failure(429, f"{cause}: try again shortly", {"Retry-After": "5"})
            await refusal(scope, receive, send_with_headers)
            return
        with self._admission.holding(caller):
            app = self._refusal(connection, user, largest) or self._preflight(connection) or self._app
            await app(scope, receive, send_with_headers if scope["type"] == "http" else send)

    def _caller(self, connection: HTTPConnection, user: User | None) -> Caller:
        path, host = connection.scope["path"], connection.client.host if connection.client else ""
        download = path.endswith(_DOWNLOADS)
        if user:
            return Caller(STAFF, user.name, download=download)
        pool = LOGIN_POOL if path.startswith(_LOGIN_POOL_PATHS) else PUBLIC
        return Caller(pool, client_key(host), _is_shared(connection, host, self._proxies), download)

    def _preflight(self, connection: HTTPConnection) -> Response | None:
        asks = is_public(connection) and embedding.is_preflight(connection)
        return Response(status_code=204) if asks else None

    def _refusal(self, connection: HTTPConnection, user: User | None, largest: int) -> Json | None:
        scope, staff, web = connection.scope, not is_public(connection), self._services.site.settings.web
        if staff and user is None and f"{scope['path']}/".startswith("/api/"):
            return failure(401, "log in first", {"WWW-Authenticate": "Bearer"})
        acts = scope["method"] not in _SAFE_METHODS if scope["type"] == "http" else staff
        if acts and _from_another_site(connection, web.public_url):
            return failure(403, "this came from another site's page (behind a proxy, set web.public_url)")
        # Browsers apply no CORS to websockets. With no list, the public stream is open to any page.
        listed_only = scope["type"] == "websocket" and web.embed_origins
        if (
            listed_only
            and _from_another_site(connection, web.public_url)
            and not embedding.is_embedder(connection, web)
        ):
            return failure(403, "this came from a page of a site that is not in web.embed_origins")
        if user and scope["path"] in _NOT_FOR_VIEWERS and not user.may_act_as(Role.TECHNICIAN):
            return failure(403, f"this needs the role {Role.TECHNICIAN}, and yours is {user.role}")
        length = connection.headers.get("content-length", "")
        if length.isdecimal() and int(length) > largest:
            return failure(413, bodies.too_large(largest))
        if len(scope["path"]) + len(scope["query_string"]) > _LONGEST_URL_BYTES:
            return failure(414, f"the URL is over {_LONGEST_URL_BYTES:,} bytes")
        return None
