"""Validates the sign-up form."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import phonenumbers
from phonenumbers import PhoneNumberType

from h2swatch.config.addresses import email_address
from h2swatch.config.site import Site
from h2swatch.language import Language
from h2swatch.notify.push_devices import read_device
from h2swatch.notify.subscribers import Medium, Subscription
from h2swatch_core.errors import InputError

# North American mobiles cannot be told from landlines by their number.
_MOBILE = (PhoneNumberType.MOBILE, PhoneNumberType.FIXED_LINE_OR_MOBILE)

Faults = dict[str, str]  # by the form's field, a key in texts/subscribe.toml


@dataclass(frozen=True)
class SignupForm:
    """The fields as the visitor typed them."""

    language: Language
    email: str = ""
    phone: str = ""
    stations: tuple[str, ...] = ()
    quiet_from: str = ""
    quiet_to: str = ""
    sms_consent: bool | None = None  # None if the form had no box: the reply YES is then the only consent
    push: str = ""  # a browser's subscription, as JSON
    outlook: bool = False


def read_entry(entry: SignupForm, site: Site, offered: Sequence[Medium]) -> Subscription | Faults:
    """Return the subscription that was asked for, or the faults by field."""
    faults: Faults = {}
    channel: Medium
    if "push" in offered and (entry.push or len(offered) == 1):
        channel, address = "push", _device_id(site, entry.push)
        if not address:
            faults["push"] = "bad_push"
    else:
        channel, address = _typed_address(entry, site, [one for one in offered if one != "push"], faults)

    # A private station gets the same answer as one that does not exist.
    public = {station_id for station_id, station in site.stations.items() if station.public}
    if not entry.stations or not public.issuperset(entry.stations):
        faults["stations"] = "bad_stations"

    from_min, to_min = _minutes(entry.quiet_from), _minutes(entry.quiet_to)
    if (entry.quiet_from or entry.quiet_to) and (from_min is None or to_min is None or from_min == to_min):
        faults["quiet_from"] = "bad_quiet"
    stations = tuple(sorted(set(entry.stations)))
    has_outlook = any(one.shows_outlook and id_ in stations for id_, one in site.stations.items())
    outlook = entry.outlook and has_outlook and channel != "sms"
    return faults or Subscription(
        channel, address, entry.language, stations, from_min or 0, to_min or 0, outlook
    )


def _typed_address(
    entry: SignupForm, site: Site, offered: Sequence[Medium], faults: Faults
) -> tuple[Medium, str]:
    email = entry.email.strip() if "email" in offered else ""
    phone = entry.phone.strip() if "sms" in offered else ""
    channel: Medium = "email" if email else "sms" if phone else offered[0]
    address = _email(email) if email else _mobile(phone, site.settings.subscriptions.sms_countries)
    if len(offered) > 1 and bool(email) == bool(phone):
        faults["email"] = "bad_one_address"
    elif not address:
        field = "email" if channel == "email" else "phone"
        faults[field] = f"bad_{field}"
    if phone and not email and entry.sms_consent is False:
        faults["sms_consent"] = "bad_sms_consent"
    return channel, address


def _device_id(site: Site, text: str) -> str:
    try:
        return read_device(site, text).id
    except InputError:
        return ""


def _email(text: str) -> str:
    try:
        return email_address(text)
    except InputError:
        return ""


def _mobile(text: str, countries: Sequence[str]) -> str:
    """Return the number in E.164, or "" if it is refused.

    Premium, shared-cost and foreign numbers are refused because they could be used to run up a bill.
    """
    if not re.fullmatch(r"[\W\d]{4,40}", text):  # the library would dial letters
        return ""
    try:
        number = phonenumbers.parse(text, countries[0])
    except phonenumbers.NumberParseException:
        return ""
    allowed = phonenumbers.region_code_for_number(number) in countries
    if not allowed or number.extension or phonenumbers.number_type(number) not in _MOBILE:
        return ""
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)


def _minutes(text: str) -> int | None:
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::00)?", text.strip())
    return int(match[1]) * 60 + int(match[2]) if match else None
