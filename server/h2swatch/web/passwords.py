"""Checks passwords with throttling and auditing, on a thread so that guessing delays nothing else."""

import asyncio
import math

from fastapi import HTTPException, Request, Response

from h2swatch.access import audit, sessions
from h2swatch.access.signing import Signer
from h2swatch.access.throttle import Attempt, Throttle
from h2swatch.access.users import User, authenticate, find_user
from h2swatch.clock import system_clock
from h2swatch.services import Services
from h2swatch_core.times import DAY_MS

from .base_path import cookie_path
from .guard import COOKIE

_BROWSER_COOKIE = "h2swatch_browser"
_BROWSER_LIFETIME_MS = 365 * DAY_MS


def address(request: Request) -> str:
    return request.client.host[:64] if request.client else ""


class Passwords:
    """Checks passwords and starts sessions."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._throttle = Throttle()
        # One hash at a time leaves the cores to alarms. Known browsers do not queue behind strangers.
        self._queues = {False: asyncio.Lock(), True: asyncio.Lock()}
        with services.database.read() as connection:
            self._signer = Signer(connection)

    async def check(self, request: Request, name: str, password: str) -> User | None:
        """Raises a 429 after too many failures."""
        remembered = self._signer.read("browser", request.cookies.get(_BROWSER_COOKIE, ""))
        attempt = Attempt(name, address(request), remembered == _name_digest(name))
        self._admit(attempt)
        async with self._queues[self._throttle.has_own_tries(attempt, system_clock())]:
            self._admit(attempt)  # again, for the failures of those ahead in the queue
            if user := await asyncio.to_thread(self._authenticate, name, password):
                self._throttle.succeeded(attempt)
                return user
            self._throttle.failed(attempt, system_clock())
        if (skipped := self._throttle.audit_failure(system_clock())) is not None:
            await asyncio.to_thread(self._audit_failure, attempt, skipped)
        return None

    def _admit(self, attempt: Attempt) -> None:
        if wait_s := math.ceil(self._throttle.wait_ms(attempt, system_clock()) / 1000):
            cause = f"too many wrong passwords: try again in {math.ceil(wait_s / 60)} min"
            raise HTTPException(429, cause, {"Retry-After": str(wait_s)})

    def _authenticate(self, name: str, password: str) -> User | None:
        with self._services.database.read() as connection:
            return authenticate(connection, name, password)

    def _audit_failure(self, attempt: Attempt, skipped: int) -> None:
        with self._services.database.write() as connection:
            user = find_user(connection, attempt.name)  # any other text may be a password in the wrong box
            detail = audit.details(client=attempt.address, unrecorded_before=skipped or None)
            subject = user.name if user else "(unknown name)"
            audit.record(connection, system_clock(), "(nobody)", "login.failed", subject, detail)

    def start_session(self, request: Request, response: Response, user: User) -> None:
        """It waits for the database, so call it from a thread."""
        with self._services.database.write() as connection:
            secret = sessions.open_session(connection, user, system_clock())
            detail = audit.details(client=address(request))
            audit.record(connection, system_clock(), user.name, "login.succeeded", user.name, detail)
        web = self._services.site.settings.web
        path, secure = (
            cookie_path(request, web),
            request.url.scheme == "https" or web.url.startswith("https://"),
        )
        for name, value, lifetime_ms in (
            (COOKIE, secret, sessions.LIFETIME_MS),
            (_BROWSER_COOKIE, self._signer.sign("browser", _name_digest(user.name)), _BROWSER_LIFETIME_MS),
        ):
            response.set_cookie(
                name, value, lifetime_ms // 1000, path=path, secure=secure, httponly=True, samesite="lax"
            )


def _name_digest(name: str) -> str:
    return sessions.digest(name.lower()).hex()[:32]
