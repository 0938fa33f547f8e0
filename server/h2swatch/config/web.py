"""The [web] table: where the server listens, its address for visitors, and the sites that may carry it."""

import re
from urllib.parse import urlsplit

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Section

from .addresses import split_address

# Behind a proxy that strips it, a path that began with one of these could not be told from the page itself.
OWN_FOLDERS = frozenset(
    {"a", "api", "c", "console", "exceedances", "field", "healthz", "lib", "login", "logout", "metrics"}
    | {"outlook", "push", "smell", "static", "stations", "subscribe", "twilio", "u", "widget"}
)
_DEFAULT_PORTS = {"http": 80, "https": 443}


def origin_of(url: str) -> str | None:
    """Return the origin of an http or https URL as a browser writes it, or None if it has none."""
    try:
        parts = urlsplit(url)
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        return None
    if not host or parts.scheme not in _DEFAULT_PORTS:
        return None
    origin = f"{parts.scheme}://[{host}]" if ":" in host else f"{parts.scheme}://{host}"
    return origin if port in (None, _DEFAULT_PORTS[parts.scheme]) else f"{origin}:{port}"


class WebSettings(Section, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:8000"
    """The address and port on which the pages are served."""
    public_url: str | None = None
    """Where people open the pages, such as https://air.example.org. Links in messages lead there. It may have
    a path. Default: made from `listen`."""
    embed_origins: tuple[str, ...] = ()
    """The websites that may frame the public pages and read the public data, such as
    `"https://www.example.org"`. Give each with no path or wildcard."""

    def __post_init__(self) -> None:
        split_address(self.listen)
        if self.public_url:
            _check_public_url(self.public_url)
        for text in self.embed_origins:
            _check_origin(text)

    @property
    def url(self) -> str:
        return (self.public_url or f"http://{self.listen}").rstrip("/")

    @property
    def path(self) -> str:
        """The path of `public_url`, such as "/air". It is empty at the root of a host."""
        return urlsplit(self.public_url or "").path.rstrip("/")

    @property
    def embedders(self) -> list[str]:
        """`embed_origins` as browsers write them."""
        return [origin for text in self.embed_origins if (origin := origin_of(text))]


def _check_public_url(url: str) -> None:
    if not url.startswith(("http://", "https://")):
        raise InputError("public_url: must begin with https:// or http://")
    if not origin_of(url) or re.search(r"[?#\s]", url):
        raise InputError(
            "public_url: must be an address such as https://example.org/air, with no space, ? or #"
        )
    path = urlsplit(url).path.rstrip("/")
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.A):
        raise InputError(
            f"public_url: the path {path[:80]!r} may hold only a-z, A-Z, 0-9 and - _ . ~ between its slashes"
        )
    if (first := path[1:].partition("/")[0]) in OWN_FOLDERS:
        raise InputError(
            f"public_url: the path cannot begin with /{first}, which h2swatch itself uses: "
            "choose another, such as /air"
        )


def _check_origin(text: str) -> None:
    """An origin goes into a header, so its host is held to the grammar of Content-Security-Policy."""
    origin = origin_of(text) or ""
    if "*" in text:
        cause = "has a wildcard: list each site"
    elif re.search(r"[\s@]", text) or not re.fullmatch(
        r"https?://[a-z0-9-]+(\.[a-z0-9-]+)*(:[1-9]\d*)?", origin
    ):
        cause = 'is not an origin such as "https://www.example.org"'
    elif not re.fullmatch(r"\w+://[^/?#]+/?", text):
        cause = f'has more than an origin: write "{origin}", which covers all its pages'
    else:
        return
    raise InputError(f"embed_origins: {text[:80]!r} {cause}")
