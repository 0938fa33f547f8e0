"""The [watch] table of site.toml."""

from typing import Annotated
from urllib.parse import urlsplit

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Range, Section
from h2swatch_core.times import MINUTE_MS


class WatchSettings(Section, frozen=True, kw_only=True):
    heartbeat_url: str | None = None
    """The address of an outside service that alerts you when the server's calls stop. The server calls it
    only while it receives and stores readings and no channel of notification is failing."""
    heartbeat_every: Annotated[Duration, Range("1s")] = Duration(MINUTE_MS)
    """How often the server calls that address."""
    min_free_disk_mb: int = 200
    """Staff get a system alarm when fewer megabytes than this are free."""

    def __post_init__(self) -> None:
        self.check_ranges()
        # The address is not quoted back: it usually holds the service's secret.
        if self.heartbeat_url and urlsplit(self.heartbeat_url).scheme not in ("http", "https"):
            raise InputError("heartbeat_url: must begin with https:// or http://")
