"""Which settings each form offers, in order, and what it calls them."""

from typing import NamedTuple

MORE = "More settings"  # the group that starts closed
PLACE = "Where it is"
_FILING, _MONTHLY = "On filed reports", "Monthly email"


class Words(NamedTuple):
    label: str
    group: str = ""
    help: str = ""  # only where the form takes it otherwise than the file; else the key's meaning is shown


_ID = Words("Id", MORE, help="Its short name in addresses and files. Left empty, it is made from the name.")
_PLACE = {
    "latitude": Words("Latitude", PLACE, help="Such as 34.85 N"),
    "longitude": Words("Longitude", PLACE, help="Such as 80.89 W, or -80.89"),
}

# By form, the keys under its table. The site's form spans several tables.
FORMS: dict[str, dict[str, Words]] = {
    "site": {
        "site.name": Words("Name"),
        "site.timezone": Words("Time zone"),
        "web.public_url": Words("Web address"),
        "web.embed_origins": Words(
            "Sites that may show the public pages",
            help="Such as https://www.example.org, with spaces between. They can also read the public data.",
        ),
        "wind.station": Words("Station that measures the wind"),
        "facility.name": Words("Facility", _FILING),
        "facility.company": Words("Company", _FILING),
        "facility.address": Words("Address", _FILING),
        "facility.facility_id": Words("Facility ID", _FILING),
        "facility.permit": Words("Permit", _FILING),
        "facility.agency": Words("Agency", _FILING),
        "facility.contact": Words("Contact", _FILING),
        "facility.official": Words("Responsible official", _FILING),
        "facility.official_title": Words("The official's title", _FILING),
        "monthly_email.contacts": Words("Send the reports to", _MONTHLY),
        "monthly_email.day": Words("On day", _MONTHLY),
        "broker.listen": Words(
            "Devices may connect from",
            "Network",
            help="Without a certificate, passwords cross the network in clear text.",
        ),
        "map.tiles": Words("Map background", "Map"),
        "map.attribution": Words("Credit for the map", "Map"),
        "site.simulated": Words("The data is simulated", MORE),
    },
    "stations": {
        "name": Words("Name"),
        "interval": Words("Reports every"),
        "public": Words("Show it to the public"),
        **_PLACE,
        "limits": Words("Limits", "Limits"),
        "id": _ID,
        "outlook_above": Words("Odour outlook for an hour above", MORE),
        "outlook_public": Words("Show the outlook to the public", MORE),
        "full_scale.h2s": Words("Top of the H2S sensor's range", MORE),
        "stale_after": Words("Alarm after no readings for", MORE),
        "retired": Words("Retired from", MORE),
        "aqs.site": Words("AQS site", MORE, help="State, county and site, such as 45-091-0008."),
        "aqs.methods.h2s": Words("AQS method for H2S", MORE, help="Three digits, from the agency."),
        "aqs.poc": Words("AQS POC", MORE),
        "portable": Words("A person carries it", MORE),
    },
    "limits": {
        "name": Words("Name"),
        "quantity": Words("Quantity"),
        "above": Words("Exceeded above"),
        "below": Words("Or, for a minimum, below"),
        "window": Words("Compared with"),
        "period": Words("Averaged over"),
        "level": Words("Kind of alarm"),
        "legal": Words("Legal or internal"),
        "source": Words("Where it comes from"),
        "id": _ID,
        "at_or_above": Words("Exceeded at or above", MORE),
        "round_to": Words("Rounded to", MORE),
        "mean_of": Words("A mean of means over", MORE),
        "longer_than": Words("Only spells longer than", MORE),
        "allowed": Words("Exceedances allowed", MORE),
        "per": Words("Allowed in", MORE),
        "raise_after": Words("Delay before the alarm", MORE),
        "clear_after": Words("Delay before it clears", MORE),
        "deadband_pct": Words("Deadband in %", MORE),
        "notify": Words("Notify only", MORE, help="With nobody ticked, the usual people are notified."),
    },
    "sources": {
        "name": Words("Name"),
        "height": Words("Height of the release"),
        "area": Words("Area of the release"),
        **_PLACE,
        "id": _ID,
        "every": Words("Estimated every", MORE),
        "window": Words("Inputs averaged over", MORE),
        "limits": Words("Limits on its emission", MORE),
    },
    "release": {
        "reportable_quantity": Words(
            "Reportable quantity",
            help="Of H2S in 24 hours, such as 100 lb. Saving it starts the plant total.",
        ),
        "upper_bound": Words("Declared upper bound"),
        "call": Words("Who must be called"),
        "confirmed": Words("These have been checked against the rules"),
    },
    "email": {
        "url": Words("Mail server", help="Its name and port, such as smtp.example.org:587."),
        "sender": Words("Send from"),
        "username": Words("User name"),
        "password": Words("Password"),
        "timeout": Words("Wait for the server", MORE),
        "ehlo_name": Words("This computer's full name", MORE),
    },
    "sms": {
        "account_sid": Words("Twilio account SID"),
        "auth_token": Words("Auth token"),
        "sender": Words("Send from"),
        "base_url": Words("Twilio's address", MORE),
        "confirm_within": Words("Count it as failed after", MORE),
        "receipts": Words("Carriers send receipts", MORE),
    },
    "push": {
        "contact": Words(
            "Contact address",
            help="Where a push service can reach you, such as mailto:air@example.org. "
            "Left empty, it is the site's web address.",
        ),
    },
}
ROWS = {"stations": "station", "limits": "limit", "sources": "source"}  # the forms that are one of a list
TITLES = {"site": "Site", "release": "Release reporting", "email": "Email", "sms": "SMS", "push": "Web push"}
OPTIONS = {
    "instant": "Each reading",
    "rolling": "A rolling average",
    "block": "A clock average (hourly, daily)",
    "alarm": "Alarm",
    "health": "Health alert",
}
SOURCE_KINDS = {
    "aerated": "Aerated basin",
    "settling": "Settling basin",
    "clarifier": "Clarifier",
    "sewer": "Sewer",
    "channel": "Open channel",
    "tank": "Tank",
    "pond": "Pond",
    "vent": "Vent or stack",
    "covered_lagoon": "Covered lagoon",
    "uncovered_lagoon": "Uncovered lagoon",
}


def name_setting(path: list[str]) -> tuple[str, str]:
    """What a difference is about, and which of its settings: ("Station north", "Reports every")."""
    table, *keys = path
    subject = TITLES.get(table, table.replace("_", " ").capitalize())
    if table in (*ROWS, "contacts", "receptors") and keys:
        subject = f"{subject.removesuffix('s')} {keys.pop(0)}"
    words = FORMS["site"].get(".".join(path)) or FORMS.get(table, {}).get(".".join(keys))
    return subject, words.label if words else " ".join(keys).replace("_", " ").capitalize() or "All"
