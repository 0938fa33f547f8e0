"""The tables of site.toml that say whom to tell, and how."""

from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta
from msgspec.structs import force_setattr

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Id, Range, Section
from h2swatch_core.times import MINUTE_MS, SECOND_MS

from .addresses import email_address, phone_number


class NotifySettings(Section, frozen=True, kw_only=True):
    contacts: tuple[str, ...] = ()
    """The ids of the contacts to notify, in order of escalation. It serves every alarm but those of a limit
    with its own `notify`. `"@on-call"` sets the rota's place in the order. Default: every contact at once."""
    escalate_after: Duration = Duration(10 * MINUTE_MS)
    """How long to wait for an acknowledgement before the next contact is notified."""
    remind_every: Duration = Duration(30 * MINUTE_MS)
    """How often everyone who was notified is reminded of an unacknowledged alarm. It is at least a second, or
    `"0s"` for no reminders."""
    group_within: Annotated[Duration, Range(most="5min")] = Duration(10 * SECOND_MS)
    """After one station's message, other stations' alarms wait this long and go as one message. A health
    alert never waits."""
    warnings: bool = False
    """Also notifies the first contact when an average is on course to exceed a limit. A warning has no
    escalation or reminders."""
    sms_per_second: Annotated[float, Meta(gt=0)] = 1.0
    """The SMS segments that your sending number can pass in a second. Messages to the public are paced to
    it."""

    def __post_init__(self) -> None:
        self.check_ranges()
        if 0 < self.remind_every < SECOND_MS:
            raise InputError('remind_every: must be 1s or more, or "0s" for no reminders')


class Contact(Section, frozen=True, kw_only=True):
    id: Id
    """The name by which lists of contacts refer to this person."""
    name: Annotated[str, Meta(max_length=100)] = ""
    """The name that pages and records show. Default: the id."""
    login: str | None = None
    """The login of the user who is the same person."""
    alarms: bool = True
    """Turn this off for someone who only logs in and gets no alarms."""
    email: str | None = None
    """The address for email."""
    phone: str | None = None
    """The number for SMS, such as `"+12025550123"`."""
    webhook: str | None = None
    """A web address to which each message is posted as JSON."""
    webhook_secret: str | None = None
    """The secret with which those posts are signed."""
    chat: str | None = None
    """An Apprise URL for a chat service, such as `slack://...`."""
    push: Annotated[str, Meta(pattern="^[0-9a-f]{24}$")] | None = None
    """The id of the device that gets web push. **My account** writes it. Delete it if the device is lost."""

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
