"""The JSON bodies of the routes for accounts, people and the audit trail."""

from typing import Annotated, TypedDict

from pydantic import BaseModel, Field

from h2swatch.access.tokens import TokenBody
from h2swatch.access.users import UserBody
from h2swatch.features.settings.schemas import SettingDifference


class UserList(TypedDict):
    """Every user who may log in."""

    users: list[UserBody]


class TokenList(TypedDict):
    """Every API token."""

    tokens: list[TokenBody]


class RevokedToken(TypedDict):
    """The name of the token that was revoked."""

    revoked: str


class AuditEntryBody(TypedDict):
    """One recorded action. Its `hash` covers the entry and the hash before it."""

    id: int
    time: str
    actor: str
    action: str
    subject: str
    detail: str
    hash: str


class AuditVerification(TypedDict):
    """The check of the hash chain. `broken_at` is the first entry that is changed or missing."""

    intact: bool
    entries: int
    head: str
    broken_at: int | None


class AuditPage(TypedDict):
    """A page of the audit trail, newest first."""

    entries: list[AuditEntryBody]
    next: str | None
    verification: AuditVerification


class PersonBody(TypedDict):
    """A contact, a user, or both. `problem` says why alarms that they should get would not reach them."""

    id: str
    name: str
    email: str | None
    phone: str | None
    alarms: bool
    problem: str | None
    login: str | None
    role: str | None
    invited: bool


class PersonList(TypedDict):
    """Everyone who logs in or is notified."""

    people: list[PersonBody]


class RemovedPerson(TypedDict):
    """The id of the person who was removed."""

    removed: str


class Invitation(TypedDict):
    """The link that sets a password, unless it was mailed."""

    link: str | None


class OwnDevice(TypedDict):
    """The id of the device to which your alarms are pushed."""

    push: str | None


class OwnPhone(TypedDict):
    """Your number as it is stored, or empty."""

    phone: str


_Text = Annotated[str, Field(max_length=254)]


class PersonForm(BaseModel, extra="forbid"):
    """All of a person's details. With no `role` they have no login.

    `login` names a new login, or an existing one to join. `base` is the settings' version that was shown.
    """

    name: Annotated[str, Field(max_length=100)]
    email: _Text = ""
    phone: _Text = ""
    alarms: bool = True
    role: _Text = ""
    login: _Text = ""
    base: int | None = None


_Texts = Annotated[tuple[_Text, ...], Field(max_length=200)]


class RotaForm(BaseModel, extra="forbid"):
    """The first of `people` is on call now, and with none there is no rota. `order` is `notify.contacts`."""

    people: _Texts
    handovers: _Texts = ("Mon 08:00",)
    fallback: _Text = ""
    order: _Texts = ()
    escalate_after: _Text = ""
    base: int | None = None


class Preview(TypedDict):
    """What a change to people or to the rota would do. Nothing has been changed."""

    differences: list[SettingDifference]
    cautions: list[str]
