"""A person is a contact in site.toml, a user in the database, or both, joined by its `login` key."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from sqlite3 import Connection

from h2swatch.access import audit, password_links, users
from h2swatch.access.password_links import INVITATION, LIFE_MS
from h2swatch.access.users import Role, User
from h2swatch.clock import system_clock
from h2swatch.config.addresses import email_address, phone_number
from h2swatch.config.notify import Contact
from h2swatch.config.site import Site
from h2swatch.editor import editing
from h2swatch.features.settings.forms import Edits as Edits
from h2swatch.features.settings.forms import free_id
from h2swatch.notify import password_mail
from h2swatch.notify.wording import one_line
from h2swatch.services import ServerParts
from h2swatch_core.errors import InputError

from .schemas import PersonForm

_changing = threading.Lock()  # a change spans the file and the database, so no transaction covers it


@dataclass(frozen=True)
class Person:
    contact: Contact | None = None
    user: User | None = None
    invited: bool = False  # they have no password yet

    @property
    def id(self) -> str:
        return str(self.contact.id) if self.contact else f"user:{self.user.name if self.user else ''}"

    @property
    def name(self) -> str:
        return self.contact.title if self.contact else self.user.name if self.user else ""


def list_people(connection: Connection, site: Site) -> list[Person]:
    logins, invited = (
        {one.name.lower(): one for one in users.list_users(connection)},
        users.invited(connection),
    )
    pairs: list[tuple[Contact | None, User | None]] = [
        (contact, logins.pop((contact.login or "").lower(), None)) for contact in site.settings.contacts
    ]
    pairs += [(None, user) for user in logins.values()]
    people = (Person(contact, user, bool(user and user.name in invited)) for contact, user in pairs)
    return sorted(people, key=lambda person: person.name.casefold())


def find_person(parts: ServerParts, person_id: str) -> Person | None:
    with parts.database.read() as connection:
        return next((one for one in list_people(connection, parts.site) if one.id == person_id), None)


@dataclass(frozen=True)
class Plan:
    """A change to one person, checked but not yet made."""

    contact_id: str
    edits: Edits
    user: User | None  # as they are now
    login: str | None = None
    role: Role | None = None


def plan_save(parts: ServerParts, person: Person, form: PersonForm) -> Plan:
    """To add someone, `person` is empty."""
    site, old = parts.site, person.contact
    role = users.check_role(form.role) if form.role else None
    fields: dict[str, object] = {
        "name": one_line(form.name),
        "email": _checked("email", email_address, form.email),
        "phone": read_phone(site, form.phone),
    }
    if not fields["name"]:
        raise InputError("name: give the person's name")
    if form.login.strip() and not role and not person.user:
        raise InputError("role: choose one for this login")
    if form.alarms and not (
        fields["email"] or fields["phone"] or (old and (old.webhook or old.chat or old.push))
    ):
        raise InputError("give an email address or a phone number, or turn their alarms off")
    with parts.database.read() as connection:
        contact_id = str(old.id) if old else _free_id(connection, site, form.name, person.user)
        login = _login_for(connection, site, person, form.login.strip(), contact_id) if role else None
        user = person.user or users.find_user(connection, login or "")
        if role is not Role.ADMIN:
            _keep_an_admin(connection, user)
    fields |= {"login": login, "alarms": form.alarms if old or not form.alarms else None}
    return Plan(contact_id, _edits(site, old, contact_id, fields), user, login, role)


def plan_removal(parts: ServerParts, person: Person) -> Plan:
    with parts.database.read() as connection:
        _keep_an_admin(connection, person.user)
    edits = _off_the_lists(parts.site, person.id) | {("contacts", person.id): None} if person.contact else {}
    if person.id in (readers := parts.site.settings.monthly_email.contacts):
        edits["monthly_email", "contacts"] = [one for one in readers if one != person.id] or None
    return Plan(person.id, edits, person.user)


def save(parts: ServerParts, actor: str, person: Person, form: PersonForm) -> str:
    """Returns their id. A new login is mailed its link."""
    with _changing:
        plan = plan_save(parts, person, form)
        editing.change(parts, actor, plan.edits, form.base)
        with parts.database.write() as connection:
            if not person.contact:
                detail = audit.details(name=one_line(form.name), login=plan.login)
                audit.record(connection, system_clock(), actor, "person.added", plan.contact_id, detail)
            _change_user(connection, parts, actor, plan)
    return plan.contact_id


def remove(parts: ServerParts, actor: str, person: Person) -> None:
    with _changing:
        plan = plan_removal(parts, person)
        if plan.edits:
            editing.change(parts, actor, plan.edits)
        with parts.database.write() as connection:
            if person.contact:
                detail = audit.details(name=person.contact.name, login=person.contact.login)
                audit.record(connection, system_clock(), actor, "person.removed", person.id, detail)
            _change_user(connection, parts, actor, plan)


def _change_user(connection: Connection, parts: ServerParts, actor: str, plan: Plan) -> None:
    if plan.user and plan.role:
        users.set_role(connection, plan.user, plan.role, actor)
    elif plan.user:
        users.remove_user(connection, plan.user.name, actor)
    elif plan.login and plan.role:
        users.add_user(connection, plan.login, users.NO_PASSWORD, plan.role, system_clock(), actor)
        contact = parts.site.contact_of(plan.login)
        if contact and contact.email and password_mail.can_mail(parts.site):
            password_mail.enqueue(connection, parts.site, contact, INVITATION, parts.clock())


def set_own_phone(parts: ServerParts, user: User, text: str) -> str:
    """A user who is no contact yet becomes one who gets no alarms."""
    with _changing:
        site, phone = parts.site, read_phone(parts.site, text)
        if contact := site.contact_of(user.name):
            if contact.alarms and not phone and contact.addresses.keys() <= {"sms"}:
                raise InputError("phone: alarms reach you in no other way, so ask an admin to remove it")
            editing.change(parts, user.name, _edits(site, contact, contact.id, {"phone": phone}))
        elif phone:
            with parts.database.read() as connection:
                contact_id = _free_id(connection, site, user.name.partition("@")[0], user)
            fields = {"login": user.name, "phone": phone, "alarms": False}
            editing.change(parts, user.name, {("contacts", contact_id): fields})
    return phone or ""


def invite(parts: ServerParts, actor: str, person: Person, *, mail: bool) -> str | None:
    """Mail a link that sets their password, or else return one. Their earlier links stop working."""
    site, contact, now_ms = parts.site, person.contact, parts.clock()
    if not person.user:
        raise InputError("this person has no login: give them a role first")
    if mail and not (contact and contact.email and password_mail.can_mail(site)):
        raise InputError("there is no way to mail this person: copy a link instead")
    with parts.database.write() as connection:
        users.end_password_links(connection, person.user.name)
        detail = audit.details(link="mailed" if mail else "copied")
        audit.record(connection, system_clock(), actor, "user.invited", person.user.name, detail)
        if mail and contact:
            password_mail.enqueue(connection, site, contact, INVITATION, now_ms)
            return None
        return password_links.make_link(connection, site, person.user.name, "", now_ms + LIFE_MS[INVITATION])


def read_phone(site: Site, text: str) -> str | None:
    return _checked(
        "phone", lambda one: phone_number(one, site.settings.subscriptions.sms_countries[0]), text
    )


def _checked(key: str, check: Callable[[str], str], text: str) -> str | None:
    try:
        return check(text) if text.strip() else None
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _edits(site: Site, old: Contact | None, contact_id: str, fields: dict[str, object]) -> Edits:
    if not old:
        return {("contacts", contact_id): fields}
    # A value that has not changed stays as it was written, which may be "${NAME}".
    edits: Edits = {
        ("contacts", contact_id, key): value for key, value in fields.items() if value != getattr(old, key)
    }
    return edits | (_off_the_lists(site, contact_id) if fields.get("alarms") is False else {})


def _off_the_lists(site: Site, contact_id: str) -> Edits:
    """Their turns on the rota become vacant, so that nobody else's dates move."""
    settings, rota = site.settings, site.settings.on_call
    lists: dict[tuple[str | int, ...], tuple[str, ...]] = {
        ("limits", limit.id, "notify"): limit.notify or () for limit in settings.limits
    }
    lists["notify", "contacts"] = settings.notify.contacts
    edits: Edits = {
        path: [name for name in names if name != contact_id] or None
        for path, names in lists.items()
        if contact_id in names
    }
    if rota and contact_id in rota.people:
        edits["on_call", "people"] = ["" if name == contact_id else name for name in rota.people]
    if rota and contact_id == rota.fallback:
        edits["on_call", "fallback"] = None
    return edits


def _free_id(connection: Connection, site: Site, name: str, own: User | None) -> str:
    """Never that of someone who has left, whose acts would then show under this name."""
    taken = {
        "new",
        *(one.id for one in site.settings.contacts),
        *(one.login or "" for one in site.settings.contacts),
    }
    taken |= {user.name for user in users.list_users(connection) if user != own}
    for action in ("person.removed", "user.removed"):
        taken |= {one.subject for one in audit.entries(connection, audit.Filter(action=action), 2**62, -1)}
    return free_id(name, {one.lower() for one in taken}, "person")


def _login_for(connection: Connection, site: Site, person: Person, named: str, contact_id: str) -> str:
    """An existing login is joined to a contact only if it is named, never because the ids are alike."""
    if person.user:
        return person.user.name
    wanted = named or contact_id
    users.check_name(wanted)
    if (owner := site.contact_of(wanted)) and owner != person.contact:
        raise InputError(f"login: {wanted!r} belongs to {owner.title}")
    user = users.find_user(connection, wanted)
    if user and not named:
        raise InputError(f"login: {user.name!r} exists. Give that name if it is theirs, or else another")
    return user.name if user else wanted


def _keep_an_admin(connection: Connection, leaving: User | None) -> None:
    """One who was invited and has no password yet does not count."""
    admins = {user.name for user in users.list_users(connection) if user.role is Role.ADMIN}
    if leaving and admins - users.invited(connection) == {leaving.name}:
        raise InputError("this is the last admin who can log in: make someone else an admin first")
