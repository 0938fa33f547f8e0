"""What `web.embed_origins` allows another site: to frame the public pages, and to read the public API."""

import re

from starlette.requests import HTTPConnection

from h2swatch.config.web import WebSettings

# Pages that are the same for everyone and have no token in their address.
_FRAMED = re.compile(r"/(widget|exceedances|stations/[^/]+|smell|subscribe(/privacy|/terms)?)?")
_READS = ("GET", "HEAD")


def frame_ancestors(connection: HTTPConnection, web: WebSettings) -> str:
    """Return the sites that may frame the answer, as Content-Security-Policy lists them."""
    scope = connection.scope
    framed = scope.get("method") in _READS and _FRAMED.fullmatch(scope["path"])
    return " ".join(web.embedders) if framed and web.embed_origins else "'none'"


def is_embedder(connection: HTTPConnection, web: WebSettings) -> bool:
    return connection.headers.get("origin") in web.embedders


def is_preflight(connection: HTTPConnection) -> bool:
    """Whether a browser is asking leave to read."""
    asked = connection.headers.get("access-control-request-method")
    return connection.scope.get("method") == "OPTIONS" and asked in _READS


def read_headers(connection: HTTPConnection, web: WebSettings) -> dict[str, str]:
    """Return the CORS headers for an answer of the public API. They never allow credentials."""
    if not is_embedder(connection, web):
        return {}
    allowed = {"Access-Control-Allow-Origin": connection.headers["origin"]}
    if is_preflight(connection):
        return allowed | {
            "Access-Control-Allow-Methods": ", ".join(_READS),
            "Access-Control-Allow-Headers": "Cache-Control, Content-Type, X-Requested-With",
        }
    if connection.scope.get("method") in _READS:
        return allowed | {"Access-Control-Expose-Headers": "Content-Disposition, Retry-After"}
    return {}
