"""Which settings each form offers, in order, and what it calls them."""

from typing import NamedTuple

MORE = "More settings"  # the group that starts closed
PLACE = "Where it is"
_FILING, _MONTHLY = "On filed reports", "Monthly email"


class Words(NamedTuple):
    label: str
    help: str = ""
    group: str = ""


_ID = Words("Id", "Its short name in addresses and files. Left empty, it is made from the name.", MORE)
_PLACE = {
    "latitude": Words("Latitude", "Such as 34.85 N", PLACE),
    "longitude": Words("Longitude", "Such as 80.89 W, or -80.89", PLACE),
}

# By form, the keys under its table. The site's form spans several tables.
FORMS: dict[str, dict[str, Words]] = {
    "site": {
        "site.name": Words("Name", "On every page and in every message."),
        "site.timezone": Words("Time zone", "Such as America/Chicago. A change needs a restart."),
        "web.public_url": Words(
            "Web address",
            "Where people open these pages, such as https://air.example.org. Links in messages lead there.",
        ),
        "web.embed_origins": Words(
            "Sites that may show the public pages",
            "Such as https://www.example.org, with spaces between. They can also read the public data.",
        ),
        "wind.station": Words("Station that measures the wind"),
        "facility.name": Words("Facility", "As the permit names it.", _FILING),
        "facility.company": Words("Company", "The owner or operator.", _FILING),
        "facility.address": Words("Address", "", _FILING),
        "facility.facility_id": Words("Facility ID", "The agency's number for it.", _FILING),
        "facility.permit": Words("Permit", "Its number.", _FILING),
        "facility.agency": Words("Agency", "To which reports go.", _FILING),
        "facility.contact": Words("Contact", "Whom the agency may ask, with a phone number.", _FILING),
        "facility.official": Words("Responsible official", "Who signs the reports.", _FILING),
        "facility.official_title": Words("The official's title", "", _FILING),
        "monthly_email.contacts": Words("Send the reports to", "People with an email address.", _MONTHLY),
        "monthly_email.day": Words("On day", "Of the next month. Leave time to sign off.", _MONTHLY),
        "broker.listen": Words(
            "Devices may connect from",
            "Without a certificate, passwords cross the network in clear text. A change needs a restart.",
            "Network",
        ),
        "map.tiles": Words(
            "Map background",
            "A tile server, such as https://tile.openstreetmap.org/{z}/{x}/{y}.png. Each visitor's browser "
            "will contact it.",
            "Map",
        ),
        "map.attribution": Words("Credit for the map", "Such as © OpenStreetMap contributors", "Map"),
        "site.simulated": Words("The data is simulated", "Every page and message then says so.", MORE),
    },
    "stations": {
        "name": Words("Name", "Such as East gate."),
        "interval": Words("Reports every", "Such as 10 s or 5 min. Averages need the true pace."),
        "public": Words("Show it to the public", "Anyone can then see its place, readings and alarms."),
        **_PLACE,
        "limits": Words(
            "Limits", "Gas above any of these raises an alarm. Your permit says which apply.", "Limits"
        ),
        "id": _ID,
        "outlook_above": Words(
            "Odour outlook for an hour above", "Such as 10 ppb. It needs about a year of history.", MORE
        ),
        "outlook_public": Words("Show the outlook to the public", "If the station is public.", MORE),
        "full_scale.h2s": Words("Top of the H2S sensor's range", "Such as 10 ppm.", MORE),
        "stale_after": Words(
            "Alarm after no readings for", "Usually three intervals. 0 s turns it off.", MORE
        ),
        "retired": Words(
            "Retired from", "From this day, communication loss raises no alarm. Its history stays.", MORE
        ),
        "aqs.site": Words("AQS site", "State, county and site, such as 45-091-0008.", MORE),
        "aqs.methods.h2s": Words("AQS method for H2S", "Three digits, from the agency.", MORE),
        "aqs.poc": Words("AQS POC", "Tells two instruments at one site apart.", MORE),
        "portable": Words("A person carries it", "It is never public, and may be off between shifts.", MORE),
    },
    "limits": {
        "name": Words("Name", "Such as Permit, 1 hour."),
        "quantity": Words("Quantity"),
        "above": Words("Exceeded above", "With its unit, such as 30 ppb or 42 ug/m3."),
        "below": Words("Or, for a minimum, below", "Such as 2 mg/L, or 6.5 for pH."),
        "window": Words("Compared with"),
        "period": Words(
            "Averaged over", "Such as 30 min, 24 h or calendar year. Leave it empty for each reading."
        ),
        "level": Words("Kind of alarm"),
        "legal": Words("Legal or internal", "Reports keep the two apart."),
        "source": Words("Where it comes from", "Such as the permit and its condition."),
        "id": _ID,
        "at_or_above": Words("Exceeded at or above", "In place of Exceeded above, if equal counts.", MORE),
        "round_to": Words("Rounded to", "Such as 0.1 ppm, if the rule rounds before comparing.", MORE),
        "mean_of": Words("A mean of means over", "Such as 1 d, for a mean of daily means.", MORE),
        "longer_than": Words("Only spells longer than", "Such as 5 min, for a limit on each reading.", MORE),
        "allowed": Words("Exceedances allowed", "Such as 2 or 1%. They still raise alarms.", MORE),
        "per": Words("Allowed in", "Such as 5 d, calendar quarter or calendar year.", MORE),
        "raise_after": Words("Delay before the alarm", "", MORE),
        "clear_after": Words("Delay before it clears", "", MORE),
        "deadband_pct": Words("Deadband in %", "How far within the limit the value must be to clear.", MORE),
        "notify": Words("Notify only", "With nobody ticked, the usual people are notified.", MORE),
    },
    "sources": {
        "name": Words("Name", "Such as Aerated basin."),
        "height": Words("Height of the release", "Such as 2 m."),
        "area": Words("Area of the release", "Such as 12 ha."),
        **_PLACE,
        "id": _ID,
        "every": Words("Estimated every", "", MORE),
        "window": Words("Inputs averaged over", "Usually 1 h.", MORE),
        "limits": Words("Limits on its emission", "", MORE),
    },
    "release": {
        "reportable_quantity": Words(
            "Reportable quantity", "Of H2S in 24 hours, such as 100 lb. Saving it starts the plant total."
        ),
        "upper_bound": Words("Declared upper bound", "Only once a continuous release has been reported."),
        "call": Words("Who must be called", "With their telephone numbers."),
        "confirmed": Words("These have been checked against the rules"),
    },
    "email": {
        "url": Words("Mail server", "Its name and port, such as smtp.example.org:587."),
        "sender": Words("Send from", "Such as alarms@example.org."),
        "username": Words("User name", "Leave it empty if the server needs no login."),
        "password": Words("Password"),
        "timeout": Words("Wait for the server", "", MORE),
        "ehlo_name": Words("This computer's full name", "Only if the mail server asks for it.", MORE),
    },
    "sms": {
        "account_sid": Words("Twilio account SID", "It begins with AC."),
        "auth_token": Words("Auth token"),
        "sender": Words(
            "Send from", "Your Twilio number, such as +12025550123, or a messaging service's SID."
        ),
        "base_url": Words("Twilio's address", "", MORE),
        "confirm_within": Words("Count it as failed after", "If no receipt has come.", MORE),
        "receipts": Words("Carriers send receipts", "", MORE),
    },
}
ROWS = {"stations": "station", "limits": "limit", "sources": "source"}  # the forms that are one of a list
TITLES = {"site": "Site", "release": "Release reporting", "email": "Email", "sms": "SMS"}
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
