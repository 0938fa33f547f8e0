"""The tables of site.toml that reports need in order to be filed."""

from typing import Annotated

from msgspec import Meta

from h2swatch_core.settings import Section

_Line = Annotated[str, Meta(max_length=500)]


def _code(pattern: str, description: str) -> Meta:
    return Meta(pattern=rf"^(?:{pattern})\Z", description=description)


class Facility(Section, frozen=True, kw_only=True):
    """Who files the reports, and under which permit. An empty field is not known."""

    name: _Line = ""
    """The facility's name, as the permit gives it."""
    company: _Line = ""
    """The owner or operator."""
    address: _Line = ""
    """The facility's address."""
    facility_id: _Line = ""
    """The agency's number for the facility."""
    permit: _Line = ""
    """The permit's number."""
    agency: _Line = ""
    """The agency to which reports go."""
    contact: _Line = ""
    """The person whom the agency may ask, with a phone number."""
    official: _Line = ""
    """The responsible official, who signs the reports."""
    official_title: _Line = ""
    """That official's title."""


class MonthlyEmail(Section, frozen=True, kw_only=True):
    contacts: tuple[str, ...] = ()
    """The people who get the reports. Each must be a contact with an email address."""
    day: Annotated[int, Meta(ge=1, le=28)] = 1
    """The day of the next month on which the reports go. Leave time to sign off."""


class AqsSite(Section, frozen=True, kw_only=True):
    """A station's codes in the US EPA's Air Quality System. It exports each quantity that has a method."""

    site: Annotated[
        str, _code("([0-9]{2}|TT)-[0-9]{3}-[0-9]{4}", 'state, county and site, such as "45-091-0008"')
    ]
    """The state, county and site codes that the agency assigned."""
    methods: dict[str, Annotated[str, _code("[0-9]{3}", 'three digits in quotes, such as "020"')]]
    """The method code of each gas. Each gas named here is exported, as in `{ h2s = "020" }`."""
    parameters: dict[str, Annotated[str, _code("[0-9]{5}", 'five digits in quotes, such as "42402"')]] = {}
    """The parameter code of each gas, where it is not the built-in one. Those are 42402 for `h2s`, 42401 for
    `so2` and 42602 for `no2`."""
    poc: Annotated[int, Meta(ge=1, le=99)] = 1
    """The parameter occurrence code, which tells two instruments at one site apart."""


_Reason = Annotated[str, _code("[A-Z0-9]{1,2}", 'a code in capitals, such as "AN"')]


class AqsSettings(Section, frozen=True, kw_only=True):
    """The null code for each reason that an hour has no value, and the qualifier of one over range."""

    missing: _Reason = "AM"
    """The null code for an hour with no readings and no flagged period."""
    incomplete: _Reason = "AI"
    """The null code for an hour with too few readings, none of them flagged."""
    calibration: _Reason = "BF"
    """The null code for a calibration."""
    maintenance: _Reason = "BA"
    """The null code for maintenance or warm-up."""
    fault: _Reason = "AN"
    """The null code for an instrument fault, or a pump that was off."""
    invalid: _Reason = "AM"
    """The null code for invalidated or implausible readings."""
    over_range: _Reason = "EH"
    """The qualifier of a value that includes a reading over range. The value itself is still exported."""
    confirmed: bool = False
    """Set this when you have checked these codes and the parameter codes against the EPA's lists. It ends the
    caution."""
