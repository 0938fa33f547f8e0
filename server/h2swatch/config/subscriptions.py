"""The [subscriptions] table of site.toml."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Range, Section
from h2swatch_core.times import DAY_MS

Count = Annotated[int, Meta(ge=1, le=1_000_000)]


class SubscriptionSettings(Section, frozen=True, kw_only=True):
    channels: tuple[Literal["email", "sms", "push"], ...] = ("email", "sms", "push")
    """What the form offers, among the channels that the site has. `[]` closes the form, and existing
    subscriptions carry on."""
    sms_countries: Annotated[tuple[str, ...], Meta(min_length=1)] = ("US", "CA")
    """The countries whose mobile numbers are accepted, as ISO 3166 codes. A number with no `+` is read as in
    the first. Premium, toll-free and other non-mobile numbers are refused."""
    confirm_within: Annotated[Duration, Range("5min", "7d")] = Duration(DAY_MS)
    """How long a neighbour has to confirm a request."""
    # Requests in any 24 hours.
    per_address: Count = 3
    """The most requests for one address in any 24 hours. Case, `+tags` and dots before the `@` are
    ignored."""
    per_client: Count = 20
    """The most requests from one IP address, or one IPv6 /64, in any 24 hours. Raise it for a sign-up meeting
    on one network."""
    email_cap: Count = 1000
    """The most requests by email for the whole site in any 24 hours."""
    sms_cap: Count = 200
    """The most requests by SMS for the whole site in any 24 hours."""
    push_cap: Count = 5000
    """The most requests by web push for the whole site in any 24 hours."""
    # What US carriers want a sign-up form to show.
    organisation: str = ""
    """Who sends the alerts, as the form, the privacy policy and the terms name it. Default: the site's
    name."""
    support: str = ""
    """An email address or phone number for help, which those pages show."""
    privacy_url: str | None = None
    """The address of your own privacy policy. Default: the built-in page."""
    terms_url: str | None = None
    """The address of your own terms. Default: the built-in page."""

    def __post_init__(self) -> None:
        self.check_ranges()
        if others := set(self.sms_countries) - {"US", "CA"}:
            from phonenumbers import SUPPORTED_REGIONS  # slow to load, and every command comes this way

            if unknown := others - SUPPORTED_REGIONS:
                raise InputError(f'sms_countries: {min(unknown)!r} is not a country code such as "MX"')
        for key in ("privacy_url", "terms_url"):
            if (url := getattr(self, key)) and not re.fullmatch(r"https?://[^\s/]+\S*", url):
                raise InputError(f"{key}: must be a URL that begins with https:// or http://")

    def cap(self, channel: str) -> int:
        return {"sms": self.sms_cap, "push": self.push_cap}.get(channel, self.email_cap)
