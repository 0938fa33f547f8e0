"""Closes a month, and compares a closed one with what was filed."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from h2swatch.access import audit
from h2swatch.access.users import Role, find_user
from h2swatch.config.site import Site
from h2swatch.features.reports.report import fence, fence_data, fence_sheets
from h2swatch.features.stacks.report import excess, excess_sheets
from h2swatch.reporting.allowance import counted_over, has_allowance
from h2swatch.reporting.coverage import first_reading_ms
from h2swatch.reporting.finality import (
    Difference,
    Filing,
    Finality,
    Month,
    basis,
    differences_table,
    filings,
    finality,
)
from h2swatch.reporting.frame import document
from h2swatch.reporting.periods import Period, day_of, first_of, in_words, month_period
from h2swatch.reporting.record import Record
from h2swatch.reporting.tables import Table
from h2swatch.store import results
from h2swatch.store.database import Database
from h2swatch.store.history import History
from h2swatch_core.errors import InputError
from h2swatch_core.times import HOUR_MS

from . import figures, store
from .figures import Figure

COVER = "signoff.html"
LONGEST_NOTE = 1000
_PLAIN_MEANS = "Each mean is of hourly means, to show later changes. That of a wind direction is no bearing."
_MARGIN_MS = 12 * HOUR_MS  # the longest average of a stack's rule, which can lie across the month's ends


class _Taken(NamedTuple):
    """A month as it stands now."""

    touched: int  # the writes counted before it was read
    basis: str
    fence: fence.FenceReport | None
    excess: excess.ExcessReport | None
    figures: list[Figure]
    differences: list[Difference]  # from the last filing, if there is one


class Reports(NamedTuple):
    """A month's reports to hand on: as filed if it is final, or else as it stands."""

    month: Month
    files: dict[str, bytes]
    conclusions: list[str]


class Review(NamedTuple):
    """How a month stands, and what a new revision would change."""

    month: Month
    differences: list[Difference]
    filings: list[tuple[Filing, dict[str, str]]]  # newest first, each with its files' SHA-256
    obstacle: str | None  # why it cannot be compared or closed just now


@dataclass(frozen=True)
class Months:
    """A site's months at one moment."""

    site: Site
    database: Database
    history: History
    now_ms: int

    def listed(self) -> list[Month]:
        """Every month from the first reading or filing on, newest first. Nothing is compared."""
        with self.database.read() as connection:
            first_ms = min(self.now_ms, first_reading_ms(connection), store.first_closed_ms(connection))
            return [*finality(connection, self.site, (first_ms, self.now_ms + 1)).months][::-1]

    def review(self, text: str, *, afresh: bool = False) -> Review:
        """A closed month is compared if it may have changed, or in any case with `afresh`."""
        name, period = self.month(text)
        obstacle = self._obstacle(period)
        with self.database.read() as connection:
            filed, due = filings(connection, name), name in store.to_compare(connection, self.site)
        if filed and (due or afresh) and not obstacle:
            self._note(name, filed[0].revision, self._take(name, period))
        with self.database.read() as connection:
            (month,) = finality(connection, self.site, period.span).months
            filed, differences = filings(connection, name), store.unfiled(connection, name)
            files = [store.digests(connection, name, one.revision) for one in filed]
        return Review(month, differences, [*zip(filed, files, strict=True)], obstacle)

    def close(self, text: str, signer: str, note: str = "", through: str = "") -> Filing:
        """File the month's reports, or their next revision. `through` is who entered it for the signer."""
        name, period = self.month(text)
        with self.database.read() as connection:
            user, revision = find_user(connection, signer), len(filings(connection, name))
        if user is None:
            raise InputError(f"by: there is no user {signer[:64]!r}; `h2swatch user list` gives the names")
        if not user.may_act_as(Role.OPERATOR):
            raise InputError(f"by: closing a month needs the role operator, and {user.name} is a {user.role}")
        if len(note := note.strip().encode(errors="replace").decode()) > LONGEST_NOTE:
            raise InputError(f"note: must be at most {LONGEST_NOTE:,} characters")
        if obstacle := self._obstacle(period):
            raise InputError(f"{name} cannot be closed yet: {obstacle}")
        taken = self._take(name, period)
        if revision and not taken.differences:
            self._note(name, revision - 1, taken)
            raise InputError(f"{name} is closed already, and nothing differs from what was filed")
        if revision and not note:
            raise InputError(f"note: say why {name} needs revision {revision}")
        if not taken.figures:
            raise InputError(f"{name} has no readings and no report, so there is nothing to sign off")
        differences = taken.differences if revision else []
        filing = Filing(name, revision, self.now_ms, user.name, through, note, differences)
        files = self._files(period, taken, filing)
        detail = audit.details(
            revision=revision,
            note=note,
            through=through,
            differences=len(differences) or None,
            sha256=hashlib.sha256(files[COVER]).hexdigest(),  # the cover lists those of the others
        )
        with self.database.write() as connection:
            if len(filings(connection, name)) != revision:
                raise InputError(f"someone else has just closed {name}")
            store.add_filing(connection, filing, files, taken.figures)
            store.note_comparison(connection, name, taken.touched, taken.basis, [])
            action = "month.revised" if revision else "month.closed"
            audit.record(connection, self.now_ms, user.name, action, name, detail)
        return filing

    def reports(self, text: str) -> Reports:
        site, (name, period) = self.site, self.month(text)
        at_fence, at_stacks = self._take_reports(period)
        said = [words for _, words in self._conclusions(at_fence, at_stacks)]
        with self.database.read() as connection:
            standing = finality(connection, site, period.span)
            (month,) = standing.months
            if standing.preliminary or month.filing is None:
                return Reports(month, self._report_files(at_fence, at_stacks, standing), said)
            filing = name, month.filing.revision
            names = store.digests(connection, *filing)
            return Reports(
                month, {one: store.filed_file(connection, *filing, one) or b"" for one in names}, said
            )

    def _conclusions(
        self, at_fence: fence.FenceReport | None, at_stacks: excess.ExcessReport | None
    ) -> Iterator[tuple[str, str]]:
        """The tone and the words of each report's result."""
        if at_fence:
            tone, words = fence_sheets.conclusion(at_fence)
            yield tone, f"Fence line: {words}"
        for form in at_stacks.forms if at_stacks else ():
            stack = excess_sheets.stack_name(form.site or self.site, form.stack)
            tone, words = excess_sheets.conclusion(form)
            yield tone, " ".join([f"{stack}:", words, *excess_sheets.cautions(form)])

    def report_links(self, text: str) -> dict[str, str]:
        """The console's addresses of the reports that closing would file, by their titles."""
        name, period = self.month(text)
        first = day_of(period.start_ms, self.site.zone)
        links = {}
        if fence.fence_stations(self.site, self.database, period.span):
            links["Fence-line report"] = f"/console/reports/fence?month={name}"
        if excess.reported_stacks(self.site, self.database, period.span):
            end = first_of(first.year, first.month + 1)
            links["Excess emissions and downtime"] = f"/console/reports/excess?start={first}&end={end}"
        return links

    def month(self, text: str) -> tuple[str, Period]:
        """Read a month's name. There is no default, as signing off the wrong one cannot be undone."""
        period = month_period(text or "?", self.site.zone, self.now_ms)
        return f"{day_of(period.start_ms, self.site.zone):%Y-%m}", period

    def _obstacle(self, period: Period) -> str | None:
        if period.unfinished:
            return "the month is not over"
        with self.database.read() as connection:
            if store.is_being_worked_out(connection, period.span):
                return "an import is unfinished, or averages are still being worked out by the server"
        return None

    def _take_reports(self, period: Period) -> tuple[fence.FenceReport | None, excess.ExcessReport | None]:
        site, database = self.site, self.database
        at_fence = at_stacks = None
        if fence.fence_stations(site, database, period.span):
            at_fence = fence.take_fence_report(site, database, self.history, period)
        if excess.reported_stacks(site, database, period.span):
            at_stacks = excess.take_excess_report(site, database, period, self.now_ms)
        return at_fence, at_stacks

    def _take(self, name: str, period: Period) -> _Taken:
        site, database, span = self.site, self.database, period.span
        with database.read() as connection:
            channels, rests_on = store.channels(connection), basis(connection, site, span)
            found = results.exceedances(connection, {station for station, _ in channels}, *span)
            record = Record(connection, site)
            limits = (one for station in record.stations for one in record.limits(station, span))
            # An allowance is counted from the start of its period, so earlier months bear on this one.
            counted_ms = [counted_over(record, one)[0][0] for one in limits if has_allowance(one.value)]
        edges_ms = [
            *span,
            *(ms for one in found for ms in (one.episode.start_ms, one.episode.end_ms)),
            *counted_ms,
        ]
        with database.write() as connection:
            wider = min(edges_ms) - _MARGIN_MS, max(edges_ms) + _MARGIN_MS
            touched = store.watch(connection, name, span, wider)
        at_fence, at_stacks = self._take_reports(period)
        said = [*figures.of_fence(site, at_fence)] if at_fence else []
        said += figures.of_excess(site, at_stacks) if at_stacks else ()
        said += figures.of_readings(self.history, channels, span)
        with database.read() as connection:
            record = Record(connection, site)
            pruned = {key for key in channels if record.has_expired(*key, span)}
            differences = figures.differences(store.filed_figures(connection, name), said, pruned)
        return _Taken(touched, rests_on, at_fence, at_stacks, said, differences)

    def _note(self, name: str, revision: int, taken: _Taken) -> None:
        with self.database.write() as connection:
            if filings(connection, name)[0].revision != revision:
                return  # it was compared with a filing that another has just replaced
            differed = bool(store.unfiled(connection, name))
            store.note_comparison(connection, name, taken.touched, taken.basis, taken.differences)
            if differed != bool(taken.differences):
                action = "month.changed" if taken.differences else "month.restored"
                detail = audit.details(revision=revision, differences=len(taken.differences))
                audit.record(connection, self.now_ms, "h2swatch", action, name, detail)

    def _report_files(
        self, at_fence: fence.FenceReport | None, at_stacks: excess.ExcessReport | None, standing: Finality
    ) -> dict[str, bytes]:
        site, texts = self.site, {}
        if at_fence:
            at_fence = replace(at_fence, finality=standing)
            texts["fence.html"] = fence_sheets.as_html(site, at_fence, self.now_ms)
            texts["fence.csv"] = "".join(fence_data.csv_lines(site, at_fence))
            texts["fence.json"] = json.dumps(fence_data.as_json(site, at_fence))
        if at_stacks:
            at_stacks = replace(at_stacks, finality=standing)
            texts["excess.html"] = excess_sheets.as_html(site, at_stacks, self.now_ms)
            texts["excess.csv"] = "".join(excess.csv_lines(site, at_stacks))
            texts["excess.json"] = json.dumps(excess.as_json(site, at_stacks))
        return {name: text.encode() for name, text in texts.items()}

    def _files(self, period: Period, taken: _Taken, filing: Filing) -> dict[str, bytes]:
        site, month = self.site, Month(filing.month, "final", filing)
        final = Finality((month,), site.settings.facility)
        files = self._report_files(taken.fence, taken.excess, final)
        digests: list[tuple[str, ...]] = [
            (name, hashlib.sha256(one).hexdigest()) for name, one in files.items()
        ]
        with self.database.read() as connection:
            names = Record(connection, site).names
        channels: list[tuple[str, ...]] = [
            (names.stations[one.station].title, one.quantity, names.quantity(one.quantity).unit, one.value)
            for one in taken.figures
            if one.part == "readings"
        ]
        sheets = [
            differences_table("What differs from the filing before", filing.differences),
            Table("Files", ("Name", "SHA-256"), digests, empty="The site has no monthly report."),
            Table("Readings", ("Station", "Channel", "Unit", "In brief"), channels, note=_PLAIN_MEANS),
        ]
        cover = document(
            COVER,
            site,
            self.now_ms,
            finality=final,
            month=month,
            period=in_words(period, site.zone),
            conclusions=[*self._conclusions(taken.fence, taken.excess)],
            sheets=sheets[not filing.revision :],
        )
        return {COVER: cover.encode(), **files}
