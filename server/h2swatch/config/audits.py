"""The [stacks.audits] table of site.toml. Its defaults are those of 40 CFR 60, Appendix F, unconfirmed."""

from typing import Annotated

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Range, Section
from h2swatch_core.times import DAY_MS

Percent = Annotated[float, Meta(ge=0, le=100)]


class AuditSettings(Section, frozen=True, kw_only=True):
    required: bool | None = None
    """With `true`, due dates count from the first reading. With `false` there are none, as where Appendix F
    does not apply. Default: due dates count from the first audit entered."""
    warn_before: Annotated[Duration, Range(most="89d")] = Duration(30 * DAY_MS)
    """How long before the end of a quarter staff are notified that an audit is due."""
    cga_pct: Percent = 15
    """The error allowed in a cylinder gas audit, in percent of the certified value."""
    cga_ppm: Annotated[float, Meta(ge=0, le=10_000)] = 5
    """The error allowed in a cylinder gas audit in ppm, where that is more. It does not apply to O2 or
    CO2."""
    cga_low_pct: tuple[Percent, Percent] | None = None
    """The range of the low audit gas, in percent of span. For O2 and CO2 it is in percent by volume. Default:
    20 to 30, or 4 to 6 for O2 and 5 to 8 for CO2."""
    cga_high_pct: tuple[Percent, Percent] | None = None
    """The range of the high audit gas, in the same terms. Default: 50 to 60, or 8 to 12 for O2 and 10 to 14
    for CO2."""
    raa_pct: Percent = 15
    """The error allowed in a relative accuracy audit, in percent of the mean reference value."""
    raa_standard_pct: Percent = 7.5
    """The error allowed in a relative accuracy audit in percent of the standard, where that is more."""
    confirmed: bool = False
    """Set this when you have checked these values against the rule and the permit. Until then, results are
    marked as unconfirmed."""

    def __post_init__(self) -> None:
        self.check_ranges()
        for key in ("cga_low_pct", "cga_high_pct"):
            if (bounds := getattr(self, key)) and bounds[0] > bounds[1]:
                raise InputError(f"{key}: give the lower bound first")
