"""The [influxdb] table of site.toml."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Section


class InfluxSettings(Section, frozen=True, kw_only=True):
    url: str
    """The server's address, such as `http://host:8086`. It may not hold a login."""
    database: str | None = None
    """The database in InfluxDB 1. A missing one is created if the login may do so. Default: `h2swatch`."""
    bucket: str | None = None
    """The bucket in InfluxDB 2, in place of `database`. Create it yourself."""
    retention_policy: str | None = None
    """The retention policy in InfluxDB 1, which must exist. Default: the database's own."""
    org: str | None = None
    """The organisation in InfluxDB 2."""
    token: str | None = None
    """A token with the rights to write and to read."""
    username: str | None = None
    """A login with the rights to write and to read, in place of a token."""
    password: str | None = None
    """The password of that login."""
    ca_file: Path | None = None
    """The certificate authority to trust for an `https://` address. Default: the system's authorities."""

    def __post_init__(self) -> None:
        # No value is quoted back, since it may hold a secret.
        if not is_server_url(self.url):
            raise InputError(
                "url must look like http://host:8086 (give a login as token, or as username and password)"
            )
        if self.ca_file and not self.url.startswith("https://"):
            raise InputError("ca_file needs a url that starts with https://")
        if self.database is not None and self.bucket is not None:
            raise InputError("database and bucket mean the same: give one")
        for key in ("database", "bucket", "retention_policy", "org"):
            if (name := getattr(self, key)) is not None and not (name and name.isprintable()):
                raise InputError(f"{key} must be a name on one line")
        if self.token and (self.username or self.password):
            raise InputError("give a token, or a username and password, but not both")
        if self.token and not re.fullmatch(r"[!-~]+", self.token):
            raise InputError("token holds a space, a line break or a character outside ASCII")
        if self.password and not self.username:
            raise InputError("a password needs a username")

    @property
    def name(self) -> str:
        return self.database or self.bucket or "h2swatch"

    @property
    def path(self) -> str:
        """The bucket, as /api/v2/write names it."""
        return f"{self.name}/{self.retention_policy}" if self.retention_policy else self.name

    def __repr__(self) -> str:
        return f"InfluxSettings(url={self.url!r}, database={self.path!r})"


def is_server_url(url: str) -> bool:
    try:
        return bool(re.fullmatch(r"https?://[!-~]+", url) and not re.search("[@?#]", url)) and bool(
            (parts := urlsplit(url)).hostname and parts.port != 0
        )
    except ValueError:
        return False
