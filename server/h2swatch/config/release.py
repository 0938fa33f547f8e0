"""The [release] table of site.toml: the plant's total H2S, against the quantity that must be reported."""

from typing import Annotated

from h2swatch_core.errors import InputError, naming
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.settings import Duration, Id, Range, Section
from h2swatch_core.times import MINUTE_MS

RATE, MASS = "emission.total", "released_mass.24h"  # its channels
_LONGEST_CALL = 150  # so that it fits an SMS


class ReleaseSettings(Section, frozen=True, kw_only=True):
    id: Id = Id("plant-total")
    """The id of the station that holds the totals."""
    name: str = "Plant total"
    """The name of that station."""
    stations: tuple[Id, ...] | None = None
    """The sources to count, and the stations of any H2S or TRS stacks that have a flow. Leave out permitted
    releases. Default: every source."""
    every: Annotated[Duration, Range("1min", divides="an hour")] = Duration(15 * MINUTE_MS)
    """How often the total is worked out."""
    reportable_quantity: str = "100 lb"
    """The H2S in 24 hours that must be reported under 40 CFR 302.4, in lb or kg. A total that equals it
    raises an alarm."""
    upper_bound: str | None = None
    """Give this only once a continuous release has been reported under 40 CFR 302.8. It is the top of the
    declared normal range, and a total above it raises the alarm. It takes the place of `reportable_quantity`,
    and may not be lower."""
    call: str = (
        "National Response Center (1-800-424-8802), state emergency commission, local emergency committee"
    )
    """Who must be called, with their telephone numbers, in up to 150 characters."""
    confirmed: bool = False
    """Set this when you have checked the quantity and who is called. Until then both are shown as
    unconfirmed."""

    def __post_init__(self) -> None:
        self.check_ranges()
        if self.stations is not None and not self.stations:
            raise InputError("stations: name at least one, or leave the key out to count every source")
        if not self.call.strip() or len(self.call) > _LONGEST_CALL:
            raise InputError(f"call: say who must be called, in at most {_LONGEST_CALL} characters")
        quantity_lb = _pounds("reportable_quantity", self.reportable_quantity)
        if self.threshold_lb < quantity_lb:
            raise InputError("upper_bound: is under the reportable quantity, below which nothing is reported")

    @property
    def threshold_lb(self) -> float:
        if self.upper_bound is None:
            return _pounds("reportable_quantity", self.reportable_quantity)
        return _pounds("upper_bound", self.upper_bound)

    @property
    def threshold_name(self) -> str:
        return "reportable quantity" if self.upper_bound is None else "declared upper bound"

    def must_report(self, mass_lb: float) -> bool:
        """A release that equals the quantity counts (40 CFR 302.6). A bound must be passed (302.8)."""
        threshold_lb = rounded(self.threshold_lb)
        return mass_lb >= threshold_lb if self.upper_bound is None else mass_lb > threshold_lb


def rounded(mass_lb: float) -> float:
    """Estimates are stored to six figures, so only at five is a total that equals the quantity sure to."""
    return float(f"{mass_lb:.5g}")


def _pounds(key: str, text: str) -> float:
    with naming(key):
        if (mass_lb := QUANTITIES["released_mass"].parse(text)) <= 0:
            raise InputError("must be more than zero")
    return mass_lb
