"""The [email] and [sms] tables of site.toml.

An empty value passes here, as commands that send nothing read unset variables as empty.
"""

import re
from email.utils import parseaddr
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Range, Section
from h2swatch_core.times import MINUTE_MS, SECOND_MS

from .addresses import email_address, is_host_name, is_loopback


def _check_url(key: str, url: str, schemes: tuple[str, ...], example: str) -> None:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if url and not sound:  # not quoted, as it may hold a password
        raise InputError(f"{key}: expected an address such as {example}")


class OAuthSettings(Section, frozen=True, kw_only=True):
    token_url: str
    """The address at which the provider issues tokens. It must begin with `https://`."""
    client_id: str
    """The id of the application that you registered with the provider."""
    client_secret: str | None = None
    """That application's secret."""
    scope: str | None = None
    """The scope to ask for. For Microsoft 365 it is `https://outlook.office365.com/.default`."""
    refresh_token: str | None = None
    """A refresh token, as Google requires. Without one, the application logs in as itself and needs both
    `client_secret` and `scope`."""

    def __post_init__(self) -> None:
        example = "https://oauth2.googleapis.com/token"
        _check_url("token_url", self.token_url, ("http", "https"), example)
        parts = urlsplit(self.token_url)
        if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
            raise InputError("token_url: must begin with https://, since secrets are sent to it")
        if self.refresh_token is None and None in (self.client_secret, self.scope):
            raise InputError("give refresh_token, or else both client_secret and scope")


class MailAccount(Section, frozen=True, kw_only=True):
    url: str
    """The mail server. `smtp://host` uses STARTTLS when it is offered, and requires it for a login except on
    this computer. `smtps://host` uses TLS throughout. With no port it uses 25, or 587 with a login, or 465
    for `smtps://`."""
    sender: str
    """The address that mail comes from, such as alarms@example.org. A name may go before it, as in `"Mill
    <alarms@example.org>"`."""
    username: str | None = None
    """The login name, if the mail server needs one. It may be given in `url` instead."""
    password: str | None = None
    """The password of that login."""
    ca_file: Path | None = None
    """The certificate authority to trust. Certificates are always checked. Default: the system's
    authorities."""
    timeout: Annotated[Duration, Range("1ms")] = Duration(20 * SECOND_MS)
    """How long to wait for the mail server at each step."""
    ehlo_name: str | None = None
    """The full host name that this computer gives to the mail server. Set it only if the mail server asks for
    it. Default: the computer's full name, or else its address."""
    oauth: OAuthSettings | None = None
    """Logs in by OAuth 2 in place of a password, as `username` or else as the sender."""

    def __post_init__(self) -> None:
        self.check_ranges()
        _check_url("url", self.url, ("smtp", "smtps"), "smtp://mail.example.org:587 or smtps://...")
        if self.sender:
            try:
                email_address(parseaddr(self.sender)[1] or self.sender)
            except InputError as error:
                raise InputError(f"sender: {error}") from None
        if self.ehlo_name and not is_host_name(self.ehlo_name):
            raise InputError("ehlo_name: expected a full host name such as air.example.org")
        if self.oauth and (self.password or urlsplit(self.url).password):
            raise InputError("password: leave it out, since the login is by oauth")


class EmailSettings(MailAccount, frozen=True, kw_only=True):
    public: MailAccount | None = None
    """A separate account for mail to subscribers and for the monthly email. The two caps below then count
    only that account."""
    # Under the lowest common limits, Gmail's 500 a day and Microsoft 365's 30 a minute.
    public_per_day: Annotated[int, Meta(ge=1)] = 400
    """Mail to the public stops when the account has sent this many mails in 24 hours. Mail to staff is
    counted but never held. Raise it if your provider allows more."""
    public_per_minute: Annotated[int, Meta(ge=1)] = 20
    """Mail to the public waits when the account has sent this many mails in a minute."""


class SmsSettings(Section, frozen=True, kw_only=True):
    account_sid: str
    """The SID of your Twilio account, which begins with AC."""
    auth_token: str
    """The auth token of that account."""
    sender: str
    """Your Twilio number, such as +12025550123. It can also be a short code, a sender name or a messaging
    service's SID."""
    base_url: str = "https://api.twilio.com"
    """The address of Twilio's API. Leave it as it is for Twilio itself."""
    valid_for: Annotated[Duration, Range("1s", "10h")] = Duration(30 * MINUTE_MS)
    """How long Twilio may keep a message in its queue."""
    timeout: Annotated[Duration, Range("1ms")] = Duration(15 * SECOND_MS)
    """How long to wait for Twilio's answer."""
    confirm_within: Annotated[Duration, Range("10s", "10h")] = Duration(5 * MINUTE_MS)
    """A message to staff counts as failed if no delivery receipt has come within this time."""
    receipts: bool = True
    """Turn this off where carriers send no delivery receipts. It is then enough that Twilio has sent the
    message."""

    def __post_init__(self) -> None:
        self.check_ranges()
        _check_url("base_url", self.base_url, ("http", "https"), "https://api.twilio.com")
        if not re.fullmatch(r"\w*", self.account_sid, re.A):
            raise InputError("account_sid: expected AC and 32 letters or digits")
