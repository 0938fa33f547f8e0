"""A month's reports as a list of statements, so that two versions can be compared in words."""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from h2swatch.config.plume import is_prediction
from h2swatch.config.site import Site
from h2swatch.features.reports.report.fence import (
    ChannelSummary,
    FenceReport,
    Judged,
    StationMonth,
    instrument_name,
)
from h2swatch.features.stacks.audits import views as audit_views
from h2swatch.features.stacks.report import excess_sheets
from h2swatch.features.stacks.report.excess import ExcessReport
from h2swatch.ingest.calibrations import outcome_text
from h2swatch.reporting import coverage
from h2swatch.reporting.allowance_text import balance_in_words, outcome
from h2swatch.reporting.causes import WORDS, is_closed
from h2swatch.reporting.changes import KINDS
from h2swatch.reporting.finality import Difference, Part
from h2swatch.reporting.periods import Span
from h2swatch.store.history import History
from h2swatch_core.allowance import Account
from h2swatch_core.limits import Limit
from h2swatch_core.readings import flag_names
from h2swatch_core.times import HOUR_MS, wall_time

_Said = Iterator[tuple[str, str]]


class Figure(NamedTuple):
    """One statement. Its first three fields identify it."""

    part: Part
    station: str
    name: str
    value: str
    quantity: str = ""  # whose raw readings it is worked out from, if any


def differences(
    before: Iterable[Figure], after: Iterable[Figure], pruned: Container[tuple[str, str]] = ()
) -> list[Difference]:
    """What retention has removed from the `pruned` channels is no change to the month."""
    old, new = (
        _by_key(one for one in side if (one.station, one.quantity) not in pruned) for side in (before, after)
    )
    return [Difference(*key, old.get(key), new.get(key)) for key in new | old if old.get(key) != new.get(key)]


def _by_key(figures: Iterable[Figure]) -> dict[tuple[Part, str, str], str]:
    found: dict[tuple[Part, str, str], str] = {}
    for part, station, name, value, _ in figures:
        key = part, station, name
        found[key] = f"{found[key]}; and {value}" if key in found else value  # as with two marks of one start
    return found


def _amount(value: float | None, unit: str) -> str:
    return "no data" if value is None else f"{_digits(value)} {unit}".replace(" %", "%").strip()


def _digits(value: float) -> str:
    """Seven, more than any report prints. With ten first, the order of a sum cannot tip a half."""
    return f"{float(f'{value:.10g}'):.7g}"


def _listed(**facts: object) -> str:
    return ", ".join(f"{name} {value}" for name, value in facts.items() if value)


def of_fence(site: Site, report: FenceReport) -> Iterator[Figure]:
    for one in report.stations:
        id_ = str(one.station.id)
        for channel in one.channels:
            for judged in channel.limits:
                yield from (Figure("fence", id_, *said) for said in _limit(site, judged))
                raw = channel.quantity if judged.limit.window == "instant" else ""
                verdict = f"{_name(site, judged)}, result", judged.verdict.replace("_", " ")
                yield Figure("fence", id_, *verdict, channel.quantity)
                yield from (Figure("fence", id_, *said, raw) for said in _result(site, judged))
            yield from (Figure("fence", id_, *said, channel.quantity) for said in _channel(site, channel))
        yield from (Figure("fence", id_, *said) for said in _records(site, one))


def _name(site: Site, judged: Judged) -> str:
    return f"Limit {judged.limit.id}" + (
        f" from {wall_time(judged.span[0], site.zone)}" if judged.span else ""
    )


def _limit(site: Site, judged: Judged) -> _Said:
    limit, unit = judged.limit, judged.limit.quantity.unit
    yield _name(site, judged), f"{_amount(limit.threshold, unit)}, {limit.terms}"
    if judged.account:
        yield f"{_name(site, judged)}, allowance", _allowance(site, limit, judged.account)
    if limit.legal is not None:
        yield f"{_name(site, judged)}, kind", KINDS[limit.legal]
    for one in judged.exceedances:
        episode = one.found.episode
        least = ("at most " if episode.minimum else "at least ") * (episode.valid_windows < episode.windows)
        alarms = (f"{alarm.id}{'' if is_closed(alarm) else ' (not closed)'}" for alarm in one.alarms)
        yield (
            f"Limit {limit.id}, exceedance from {wall_time(episode.start_ms, site.zone)}",
            _listed(
                until=wall_time(episode.end_ms, site.zone),
                peak=least + _amount(episode.peak, unit),
                alarm=" and ".join(alarms),
                cause=one.closed("cause"),
                action=one.closed("action"),
                explanation=one.explanation,
            ),
        )


def _allowance(site: Site, limit: Limit, used: Account) -> str:
    balances = (balance_in_words(limit, one, site.zone) for one in used.balances)
    return " Allowance ".join((outcome(used), *balances))


def _result(site: Site, judged: Judged) -> _Said:
    name, unit, top = _name(site, judged), judged.limit.quantity.unit, judged.highest
    worst = "lowest" if judged.limit.minimum else "highest"
    yield f"{name}, valid averages", _amount(100 * judged.judged_share, "%")
    if top:
        yield f"{name}, {worst}", f"{_amount(top[0], unit)} from {wall_time(top[1], site.zone)}"
    if judged.limit.window != "instant":
        for day, value in judged.daily_highest.items():
            yield f"{name}, {worst} on {day}", _amount(value, unit)


def _channel(site: Site, channel: ChannelSummary) -> _Said:
    quantity = channel.limits[0].limit.quantity

    def summary(some: coverage.Figures) -> str:
        mean, highest = (_amount(value, quantity.unit) for value in (some.mean, some.high))
        return _listed(capture=_amount(100 * some.completeness, "%"), mean=mean, highest=highest)

    yield f"{quantity.label}, the month", summary(channel.whole) + ", some over range" * channel.over_range
    for day, some in channel.days.items():
        yield f"{quantity.label} on {day}", summary(some)
    for (start_ms, end_ms), flags in channel.gaps:
        said = _listed(until=wall_time(end_ms, site.zone), flagged=" and ".join(flags))
        yield f"{quantity.label}, gap from {wall_time(start_ms, site.zone)}", said


def _records(site: Site, one: StationMonth) -> _Said:
    for change in one.changes:
        yield f"Settings at {wall_time(change.time_ms, site.zone)}", change.text
    for mark in one.marks:
        yield (
            f"Period flagged from {wall_time(mark.start_ms, site.zone)}",
            _listed(
                until=wall_time(mark.end_ms, site.zone),
                quantity=mark.quantity,
                kind=" and ".join(flag_names(mark.flag)),
                reason=mark.reason,
                by=mark.author,
            ),
        )
    for entry in one.calibrations:
        said = _listed(instrument=instrument_name(entry), result=outcome_text(entry), by=entry.by)
        yield f"Calibration of {wall_time(entry.time_ms, site.zone)}", said


def of_excess(site: Site, report: ExcessReport) -> Iterator[Figure]:
    for form in report.forms:
        quantity = (form.site or site).quantity(form.stack.quantity)
        said = [
            ("conclusion", excess_sheets.conclusion(form)[1]),
            ("limits", "; ".join(f"{one.id}: {one.above}, {one.terms}" for one in form.limits)),
            ("reference oxygen", _listed(at=form.stack.reference_oxygen_pct)),
            ("operating time", _amount(form.operating_ms / HOUR_MS, "h")),
            ("excess emissions", _amount(form.excess_ms / HOUR_MS, "h")),
            ("downtime", _amount(form.downtime_ms / HOUR_MS, "h")),
            ("cautions", " ".join(excess_sheets.cautions(form)).replace(form.stack.id, quantity.id)),
        ]
        said += [(f"allowance of {limit.id}", _allowance(site, limit, used)) for limit, used in form.accounts]
        said.append(("latest audit", form.latest_audit))
        for audit in form.audits:
            name = f"{audit_views.title(audit)} of {wall_time(audit.time_ms, site.zone)}"
            said.append(
                (name, f"{audit_views.result(audit)} {audit_views.findings(audit)} {audit.note}".strip())
            )
        said += [(f"settings at {wall_time(ms, site.zone)}", text) for ms, text in form.changes]
        for kind, pieces in (("excess", form.excess), ("downtime", form.downtime)):
            for piece in pieces:
                peaks = form.peaks(piece).items() if kind == "excess" else ()
                facts = _listed(
                    until=wall_time(piece.end_ms, site.zone),
                    counted=_amount(piece.counted_ms / HOUR_MS, "h"),
                    highest=" and ".join(_amount(peak, limit.quantity.unit) for limit, peak in peaks),
                    category=WORDS[piece.reason.category],
                    cause=piece.reason.cause,
                    action=piece.reason.action,
                    alarm=piece.reason.alarm,
                )
                said.append((f"{kind} from {wall_time(piece.start_ms, site.zone)}", facts))
        for name, value in said:
            if value:
                yield Figure("excess", str(form.stack.station), f"{quantity.label}, {name}", value)


def of_readings(history: History, channels: Iterable[tuple[str, str]], span: Span) -> Iterator[Figure]:
    """Every channel in brief, since exports and the inventory call more final than the reports show."""
    for station, name in channels:
        if is_prediction(name):  # a forecast of the air is no part of the record
            continue
        hours = [one for one in history.buckets(station, name, *span, HOUR_MS) if one.mean is not None]
        if hours:
            mean = sum(one.mean or 0 for one in hours) / len(hours)
            low, high = min(one.low or 0 for one in hours), max(one.high or 0 for one in hours)
            amounts = f"mean {_digits(mean)}, lowest {low:.7g}, highest {high:.7g}"
            yield Figure("readings", station, f"Channel {name}", f"{len(hours)} h with data, {amounts}", name)
