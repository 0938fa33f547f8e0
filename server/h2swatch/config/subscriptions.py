"""The [subscriptions] table of site.toml."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Section
from h2swatch_core.times import DAY_MS, MINUTE_MS

Count = Annotated[int, Meta(ge=1, le=1_000_000)]


class SubscriptionSettings(Section, frozen=True, kw_only=True):
    channels: tuple[Literal["email", "sms", "push"], ...] = ("email", "sms", "push")  # none closes the form
    sms_countries: Annotated[tuple[str, ...], Meta(min_length=1)] = ("US", "CA")
    confirm_within: Duration = Duration(DAY_MS)
    # Requests in any 24 hours.
    per_address: Count = 3
    per_client: Count = 20
    email_cap: Count = 1000
    sms_cap: Count = 200
    push_cap: Count = 5000
    # What US carriers want a sign-up form to show.
    organisation: str = ""  # who sends the alerts; the site's name if empty
    support: str = ""  # an email address or a phone number
    privacy_url: str | None = None  # in place of the built-in pages
    terms_url: str | None = None

    def __post_init__(self) -> None:
        if others := set(self.sms_countries) - {"US", "CA"}:
            from phonenumbers import SUPPORTED_REGIONS  # slow to load, and every command comes this way

            if unknown := others - SUPPORTED_REGIONS:
                raise InputError(f'sms_countries: {min(unknown)!r} is not a country code such as "MX"')
        for key in ("privacy_url", "terms_url"):
            if (url := getattr(self, key)) and not re.fullmatch(r"https?://[^\s/]+\S*", url):
                raise InputError(f"{key}: must be a URL that begins with https:// or http://")
        if not 5 * MINUTE_MS <= self.confirm_within <= 7 * DAY_MS:
            raise InputError("confirm_within: must be from 5min to 7d")

    def cap(self, channel: str) -> int:
        return {"sms": self.sms_cap, "push": self.push_cap}.get(channel, self.email_cap)
