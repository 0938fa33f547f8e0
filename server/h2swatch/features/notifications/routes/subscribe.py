"""The pages where neighbours subscribe, confirm and unsubscribe. Scanners follow links: no GET acts."""

from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from h2swatch.features.community.air import gases_at, offered
from h2swatch.features.community.words import PageLanguage
from h2swatch.features.notifications.form import Faults, SignupForm, read_entry
from h2swatch.features.notifications.signup import SignupService
from h2swatch.language import Language, say
from h2swatch.notify import push_devices, subscribers
from h2swatch.notify.subscribers import Subscription
from h2swatch.services import ServerParts
from h2swatch.web.deps import PartsDep
from h2swatch.web.render import page
from h2swatch_core.errors import InputError

router = APIRouter(include_in_schema=False)

Field = Annotated[str, Form()]


@router.get("/subscribe")
def subscribe_page(services: PartsDep, lang: PageLanguage, station: str = "") -> Response:
    if not offered(services):
        return _notice(services, lang, "closed", 404)
    chosen = [station] if station else [id_ for id_, one in services.site.stations.items() if one.public]
    return _form(services, lang, SignupForm(lang, stations=tuple(chosen)), {})


@router.post("/subscribe")
def subscribe(
    request: Request,
    services: PartsDep,
    lang: PageLanguage,
    stations: Annotated[list[str], Form(default_factory=list)],
    email: Field = "",
    phone: Field = "",
    language: Field = "",
    quiet_from: Field = "",
    quiet_to: Field = "",
    sms_consent: Field = "",
    sms_consent_shown: Field = "",
    push: Field = "",
    outlook: Field = "",
) -> Response:
    if not (media := offered(services)):
        return _notice(services, lang, "closed", 404)
    spoken: Language = "es" if (language or lang) == "es" else "en"
    consent = bool(sms_consent) if sms_consent_shown else None
    entry = SignupForm(
        spoken, email, phone, tuple(stations), quiet_from, quiet_to, consent, push, bool(outlook)
    )
    wanted = read_entry(entry, services.site, media)
    if not isinstance(wanted, Subscription):
        return _form(services, lang, entry, wanted, 400)
    signup = SignupService(services.site, services.database, services.alarm_manager)
    device = push_devices.read_device(services.site, push, spoken) if wanted.channel == "push" else None
    answer = signup.take(wanted, request.client.host if request.client else "", services.clock(), device)
    if answer != "taken":
        return _form(services, lang, entry, {"send": answer}, 429)
    services.notifier.wake()
    # So that reloading the page asks for nothing more.
    return RedirectResponse(f"/subscribe/sent?by={wanted.channel}&lang={lang}", 303)


@router.get("/subscribe/sent")
def sent_page(services: PartsDep, lang: PageLanguage, by: str = "") -> Response:
    return _notice(services, lang, f"sent_{by}" if by in ("sms", "push") else "sent_email")


@router.post("/subscribe/device")
def device_standing(services: PartsDep, push: Field = "", was: Field = "") -> Response:
    """Whether a device is subscribed, after `push` has taken the place of the subscription that it `was`.

    Only its own browser has the keys with which to ask.
    """
    site, database, device_id = services.site, services.database, None
    with suppress(InputError):
        device = push_devices.read_device(site, push)
        if was:
            old = push_devices.read_device(site, was)
            with database.write() as connection:
                push_devices.renew(connection, old, device)
        with database.read() as connection:
            device_id = push_devices.stored_id(connection, device)
    with database.read() as connection:
        reader = subscribers.recipient(connection, site, "push", device_id or "")
    leave = reader and reader.unsubscribe_url
    return JSONResponse({"id": device_id, "known": device_id is not None, "leave": leave})


@router.get("/subscribe/privacy")
def privacy_page(services: PartsDep, lang: PageLanguage) -> Response:
    return _page(services, lang, "subscribe_policy.html", 200, policy="privacy_policy")


@router.get("/subscribe/terms")
def terms_page(services: PartsDep, lang: PageLanguage) -> Response:
    return _page(services, lang, "subscribe_policy.html", 200, policy="terms")


@router.get("/c/{token}")
def confirm_page(services: PartsDep, lang: PageLanguage, token: str) -> Response:
    with services.database.read() as connection:
        wanted = subscribers.requested(connection, token, services.clock())
    if wanted is None:
        return _notice(services, lang, "expired", 404)
    return _notice(services, wanted.language, "confirm", choices=wanted, button="confirm_button")


@router.post("/c/{token}")
def confirm(services: PartsDep, lang: PageLanguage, token: str) -> Response:
    with services.database.write() as connection:
        wanted = subscribers.requested(connection, token, services.clock())
        if wanted is None:
            return _notice(services, lang, "expired", 404)
        subscribers.enrol(connection, wanted, services.clock())
    return _notice(services, wanted.language, "joined", choices=wanted)


@router.get("/u/{token}")
def unsubscribe_page(services: PartsDep, lang: PageLanguage, token: str) -> Response:
    with services.database.read() as connection:
        held = subscribers.subscription(connection, token)
    if held is None:
        return _notice(services, lang, "unknown", 404)
    return _notice(services, held.language, "leave", choices=held, button="leave_button")


@router.post("/u/{token}")
def unsubscribe(services: PartsDep, lang: PageLanguage, token: str) -> Response:
    """Also the one-click POST of RFC 8058, which forbids a redirect and may come twice."""
    with services.database.write() as connection:
        if held := subscribers.subscription(connection, token):
            subscribers.unsubscribe_address(connection, held.channel, held.address, services.clock())
    return _notice(services, held.language, "left") if held else _notice(services, lang, "unknown")


def _form(
    services: ServerParts, language: Language, entry: SignupForm, faults: Faults, status: int = 200
) -> Response:
    media = offered(services)
    with services.database.read() as connection:
        key = push_devices.public_key(connection) if "push" in media else ""
    typed = [one for one in media if one != "push"]
    return _page(
        services, language, "subscribe.html", status, entry=entry, faults=faults, offered=typed, push_key=key
    )


def _notice(
    services: ServerParts,
    language: Language,
    notice: str,
    status: int = 200,
    *,
    choices: Subscription | None = None,
    button: str = "",
) -> Response:
    return _page(
        services, language, "subscription.html", status, notice=notice, choices=choices, button=button
    )


def _page(
    services: ServerParts, language: Language, template: str, status: int, **context: object
) -> Response:
    stations = [one for one in services.site.stations.values() if one.public and gases_at(services, one)]
    settings = services.site.settings.subscriptions
    context |= {
        "organisation": settings.organisation or services.site.name,
        "privacy_url": settings.privacy_url or f"/subscribe/privacy?lang={language}",
        "terms_url": settings.terms_url or f"/subscribe/terms?lang={language}",
    }
    return page(
        services,
        template,
        status,
        language=language,
        say=partial(say, language),
        stations=stations,
        **context,
    )
