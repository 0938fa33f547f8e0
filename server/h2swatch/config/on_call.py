"""The [on_call] table of site.toml."""

import re
from datetime import datetime
from typing import Annotated

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Section

ON_CALL = "@on-call"  # in a list of contacts: the person on call, then the fallback. No id can look like it
DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
DAY_MINUTES = 24 * 60


class OnCallSettings(Section, frozen=True, kw_only=True):
    people: Annotated[tuple[str, ...], Meta(min_length=1)]
    """The ids of the contacts who take turns, in order. `""` is a vacant turn."""
    handovers: Annotated[tuple[str, ...], Meta(min_length=1)] = ("Mon 08:00",)
    """The local times at which the next turn begins. They are weekly, as `"Mon 08:00"`, or daily, as
    `"06:00"`."""
    start: str
    """A local time at which the first person is on call, such as `"2026-01-05 08:00"`."""
    fallback: str | None = None
    """The contact who is notified after the person on call."""

    def __post_init__(self) -> None:
        self.start_time()
        self.week_minutes()

    def start_time(self) -> datetime:
        """On the wall clock."""
        try:
            moment = datetime.fromisoformat(self.start)
            if moment.tzinfo is None and 1970 < moment.year < 3000:
                return moment
        except ValueError:
            pass
        raise InputError(f'start: {self.start[:40]!r} is not a local time such as "2026-01-05 08:00"')

    def week_minutes(self) -> list[int]:
        """Each hand-over of a week, in minutes on the wall clock from the start of Monday."""
        return sorted({minute for text in self.handovers for minute in _week_minutes(text)})


def _week_minutes(text: str) -> list[int]:
    if match := re.fullmatch(r"\s*(?:([a-z]{3,})\s+)?([01]?\d|2[0-3]):([0-5]\d)\s*", text.lower(), re.A):
        days = [number for number, day in enumerate(DAYS) if day.lower().startswith(match[1] or "")]
        if days:
            return [day * DAY_MINUTES + int(match[2]) * 60 + int(match[3]) for day in days]
    raise InputError(f'handovers: {text[:40]!r} is not a time such as "Mon 08:00", or "18:00" for every day')
