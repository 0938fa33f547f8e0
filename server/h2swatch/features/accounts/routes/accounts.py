"""The API and the page for a user's own account, and the API for an admin's lists of users and tokens."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Body, HTTPException, Request
from fastapi.responses import HTMLResponse

from h2swatch.access import tokens, users
from h2swatch.access.users import UserBody
from h2swatch.clock import system_clock
from h2swatch.features.accounts import own_device, people
from h2swatch.features.accounts.schemas import OwnDevice, OwnPhone, RevokedToken, TokenList, UserList
from h2swatch.notify import push_devices
from h2swatch.web.deps import Admin, PartsDep, PasswordsDep, ServicesDep, Viewer
from h2swatch.web.render import staff_page
from h2swatch.web.responses import Json

router = APIRouter(tags=["accounts"])
pages = APIRouter(include_in_schema=False)

Password = Annotated[str, Body(embed=True, max_length=1000)]


@router.get("/me")
async def me(user: Viewer) -> Json[UserBody]:
    """Your own account."""
    return Json(user.as_body())


@router.post("/me/password")
async def change_password(
    request: Request,
    services: ServicesDep,
    passwords: PasswordsDep,
    user: Viewer,
    old: Password,
    new: Password,
) -> Json[UserBody]:
    """Every session of the user ends, and the caller is given a new one."""
    if user.name.startswith(tokens.ACTOR):
        raise HTTPException(403, "a token has no password")
    if not await passwords.check(request, user.name, old):
        raise HTTPException(403, "old: that is not your password")
    response = Json(user.as_body())

    def change() -> None:
        hashed = users.hash_password(new)
        with services.database.write() as connection:
            users.set_password(connection, user.name, hashed, actor=user.name)
            passwords.start_session(request, response, user)

    await asyncio.to_thread(change)
    return response


@router.put("/me/phone")
def change_phone(
    parts: PartsDep, user: Viewer, phone: Annotated[str, Body(embed=True, max_length=100)] = ""
) -> Json[OwnPhone]:
    """Set your own number for SMS, or with no `phone` remove it."""
    if user.name.startswith(tokens.ACTOR):
        raise HTTPException(403, "a token has no phone")
    return Json({"phone": people.set_own_phone(parts, user, phone)})


@router.put("/me/push")
def change_device(
    parts: PartsDep, user: Viewer, subscription: Annotated[str, Body(embed=True, max_length=4000)] = ""
) -> Json[OwnDevice]:
    """Push your alarms to the browser whose PushSubscription this is, as JSON text. With none, stop."""
    if user.name.startswith(tokens.ACTOR):
        raise HTTPException(403, "a token has no device")
    return Json({"push": own_device.set_device(parts, user, subscription)})


@pages.get("/console/me")
def account_page(request: Request, services: ServicesDep, user: Viewer) -> HTMLResponse:
    contact, key, device = services.site.contact_of(user.name), "", None
    if services.site.settings.push and contact and contact.alarms:
        with services.database.read() as connection:
            key, device = (
                push_devices.public_key(connection),
                push_devices.find(connection, contact.push or ""),
            )
    return staff_page(request, "console/me.html", contact=contact, push_key=key, has_device=bool(device))


@router.get("/users")
def all_users(services: ServicesDep, _: Admin) -> Json[UserList]:
    """Every user and their role. It needs an admin."""
    with services.database.read() as connection:
        return Json({"users": [user.as_body() for user in users.list_users(connection)]})


@router.get("/tokens")
def all_tokens(services: ServicesDep, _: Admin) -> Json[TokenList]:
    """Every API token, without its secret. It needs an admin."""
    with services.database.read() as connection:
        return Json({"tokens": [token.as_body() for token in tokens.list_tokens(connection)]})


@router.delete("/tokens/{name}")
def revoke(services: ServicesDep, user: Admin, name: str) -> Json[RevokedToken]:
    """Stop a token from working, at once. It needs an admin."""
    with services.database.write() as connection:
        if tokens.find_token(connection, name) is None:
            raise HTTPException(404, "there is no such token")
        tokens.revoke_token(connection, name, system_clock(), user.name)
    return Json({"revoked": name})
