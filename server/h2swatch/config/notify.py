"""The tables of site.toml that say whom to tell, and how."""

from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta
from msgspec.structs import force_setattr

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Id, Section
from h2swatch_core.times import MINUTE_MS, SECOND_MS

from .addresses import email_address, phone_number


class NotifySettings(Section, frozen=True, kw_only=True):
    contacts: tuple[str, ...] = ()  # in order of escalation; if empty, every contact at once
    escalate_after: Duration = Duration(10 * MINUTE_MS)
    remind_every: Duration = Duration(30 * MINUTE_MS)  # "0s" turns reminders off
    group_within: Duration = Duration(10 * SECOND_MS)
    warnings: bool = False
    sms_per_second: Annotated[float, Meta(gt=0)] = 1.0  # segments that the sending number can pass

    def __post_init__(self) -> None:
        if 0 < self.remind_every < SECOND_MS:
            raise InputError('remind_every: must be 1s or more, or "0s" for no reminders')
        if self.group_within > 5 * MINUTE_MS:
            raise InputError("group_within: must be 5min or less, since alarms wait this long")


class Contact(Section, frozen=True, kw_only=True):
    id: Id
    name: Annotated[str, Meta(max_length=100)] = ""
    login: str | None = None  # the user who is the same person
    alarms: bool = True  # off for someone who only logs in
    email: str | None = None
    phone: str | None = None
    webhook: str | None = None
    webhook_secret: str | None = None
    chat: str | None = None  # an Apprise URL
    push: Annotated[str, Meta(pattern="^[0-9a-f]{24}$")] | None = None  # a device's id, set by My account

    def __post_init__(self) -> None:
        self._tidy("email", email_address)
        self._tidy("phone", phone_number)
        # These URLs hold secrets, so no error repeats them.
        if self.webhook and not _is_web_url(self.webhook):
            raise InputError("webhook: must be a URL that begins with https:// or http://")
        if self.chat and "://" not in self.chat:
            raise InputError("chat: must be an Apprise URL, such as slack://...")

    def _tidy(self, key: str, check: Callable[[str], str]) -> None:
        if text := getattr(self, key):
            try:
                force_setattr(self, key, check(text))
            except InputError as error:
                raise InputError(f"{key}: {error}") from None

    @property
    def title(self) -> str:
        return self.name or str(self.id)

    @property
    def addresses(self) -> dict[str, str]:
        """By channel. The contact's id stands in for a URL, which stays out of the database."""
        given = {
            "email": self.email,
            "sms": self.phone,
            "webhook": self.webhook and self.id,
            "chat": self.chat and self.id,
            "push": self.push,
        }
        return {channel: str(address) for channel, address in given.items() if address}


def _is_web_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
