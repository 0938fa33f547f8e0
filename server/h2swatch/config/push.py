"""The [push] table of site.toml, which turns web push on, and the hosts that may be sent to."""

import re

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Section

from .addresses import is_loopback
from .web import origin_of

# Chrome (some builds use the second) and most of Android, Firefox, Safari, and Edge on Windows.
_KNOWN = re.compile(
    r"https://(?:fcm\.googleapis\.com|jmt17\.google\.com|updates\.push\.services\.mozilla\.com"
    r"|[a-z0-9-]+\.push\.apple\.com|[a-z0-9-]+\.notify\.windows\.com)"
)
# Narrower than any URL parser, so that none can read another host in it.
_ORIGIN = re.compile(r"(https?)://([A-Za-z0-9.-]{1,253})(?::[0-9]{1,5})?")
_ENDPOINT = re.compile(rf"({_ORIGIN.pattern})/[A-Za-z0-9._~%:/?=&+-]{{1,2000}}")


class PushSettings(Section, frozen=True, kw_only=True):
    contact: str | None = None
    """A `mailto:` or `https://` address at which a push service can reach you. Apple refuses anything else.
    Default: `web.public_url`."""
    hosts: tuple[str, ...] = ()
    """Push services to accept besides those of Google, Mozilla, Apple and Microsoft, such as
    `"https://push.example.org"`."""

    def __post_init__(self) -> None:
        if self.contact and not re.fullmatch(r"mailto:[^\s@]+@\S+|https://\S+", self.contact):
            raise InputError('contact: must be "mailto:" and an email address, or an https:// URL')
        for host in self.hosts:
            match = _ORIGIN.fullmatch(host.removesuffix("/"))
            if not match or not origin_of(host) or (match[1] == "http" and not is_loopback(match[2])):
                raise InputError(
                    f'hosts: {host[:80]!r} is not like "https://push.example.org": give '
                    "no path. Only a loopback address may begin with http://"
                )

    def origin_of(self, endpoint: str) -> str | None:
        """The push service of this endpoint, or None if nothing may be sent there. Strangers choose it."""
        match = _ENDPOINT.fullmatch(endpoint)
        origin = origin_of(match[1]) if match else None
        allowed = origin and (_KNOWN.fullmatch(origin) or origin in map(origin_of, self.hosts))
        return origin if allowed else None
