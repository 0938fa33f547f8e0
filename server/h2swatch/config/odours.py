"""The [odours] table of site.toml."""

from typing import Annotated

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Range, Section
from h2swatch_core.times import HOUR_MS

Count = Annotated[int, Meta(ge=1, le=1_000_000)]


class OdourSettings(Section, frozen=True, kw_only=True):
    enabled: bool = True
    """Turn this off to close the form. The links that reporters already have go on working."""
    # Reports in any 24 hours.
    per_client: Count = 10
    """The most reports from one network address in any 24 hours."""
    per_day: Count = 1000
    """The most reports for the whole site in any 24 hours. It must exceed `per_client` times one less than
    `cluster_reports`."""
    cluster_reports: Annotated[int, Meta(ge=2, le=1000)] = 3
    """The number of different people whose reports raise an alarm for staff."""
    cluster_within: Annotated[Duration, Range("1min", "1d")] = Duration(HOUR_MS)
    """Those reports must fall within this time."""
    cluster_radius_m: Annotated[float, Meta(ge=10, le=100_000)] = 2000
    """Those reports must lie within this many metres of one of them. A report with no position counts as near
    any other."""
    clear_after: Annotated[Duration, Range("1min", "1d")] = Duration(2 * HOUR_MS)
    """The alarm clears after this long with no new report of a smell."""

    def __post_init__(self) -> None:
        self.check_ranges()
        if self.per_day <= self.per_client * (self.cluster_reports - 1):
            raise InputError(
                "per_day: must be over per_client times one less than cluster_reports, "
                "or too few people to raise the alarm could use up the day's reports"
            )
