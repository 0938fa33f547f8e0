"""Logging in and out."""

import asyncio
import re
from typing import Annotated

from fastapi import APIRouter, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from h2swatch.access import audit, sessions, users
from h2swatch.clock import system_clock
from h2swatch.features.commissioning.store import first_page
from h2swatch.services import Services
from h2swatch.web.base_path import cookie_path
from h2swatch.web.deps import PasswordsDep, ServicesDep
from h2swatch.web.guard import COOKIE, session_secrets
from h2swatch.web.render import page

router = APIRouter(include_in_schema=False)

Field = Annotated[str, Form()]


def _login_of(services: Services, typed: str) -> str:
    """An email address stands for its owner's login, unless it is shared or is itself a user's name."""
    logins = [
        one.login for one in services.site.settings.contacts if one.login and one.email == typed.lower()
    ]
    if len(logins) != 1:
        return typed
    with services.database.read() as connection:
        return typed if users.find_user(connection, typed) else logins[0]


@router.get("/login")
def login_page(services: ServicesDep) -> Response:
    return page(services, "login.html", refused=False, then="")


@router.post("/login")
async def log_in(
    request: Request,
    services: ServicesDep,
    passwords: PasswordsDep,
    name: Field = "",
    password: Field = "",
    then: Field = "",
) -> Response:
    try:
        user = await passwords.check(request, _login_of(services, name.strip()), password)
    except HTTPException as error:
        refusal = page(services, "refused.html", error.status_code, cause=error.detail)
        refusal.headers.update(error.headers or {})
        return refusal
    if user is None:
        return page(services, "login.html", 401, refused=True, then=then)
    if then == "/console" or not re.fullmatch(r"/(console|field)[\w/-]*(\?[\w%&=.:/+-]*)?", then, re.A):
        with services.database.read() as connection:
            then = first_page(connection, services.site, user)
    response = RedirectResponse(then, 303)
    await asyncio.to_thread(passwords.start_session, request, response, user)
    return response


@router.post("/logout")
def log_out(request: Request, services: ServicesDep) -> Response:
    for secret in session_secrets(request):
        with services.database.write() as connection:
            if user := sessions.session_user(connection, secret, system_clock()):
                sessions.close_session(connection, secret)
                audit.record(connection, system_clock(), user.name, "login.ended", user.name)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(COOKIE, cookie_path(request, services.site.settings.web))
    return response
