"""The monthly fence-line report in words, tables and charts."""

from dataclasses import replace
from datetime import date
from itertools import groupby, pairwise

from markupsafe import Markup

from h2swatch.alarms.wind import distant_name, distant_note, wind_stations
from h2swatch.config.site import Site
from h2swatch.format import hours, percent
from h2swatch.ingest.calibrations import outcome_text
from h2swatch.reporting import causes, plots
from h2swatch.reporting.allowance_text import allowance_tables, plural, violations_in_words
from h2swatch.reporting.changes import changes_table
from h2swatch.reporting.coverage import GAP_MS
from h2swatch.reporting.frame import document
from h2swatch.reporting.periods import Period, in_words
from h2swatch.reporting.tables import Over, Table
from h2swatch_core.figures import beside_limit, figure
from h2swatch_core.quantities import Quantity, gross_of
from h2swatch_core.readings import flag_names
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, wall_time
from h2swatch_core.windows import VALID_SHARE

from .fence import (
    ChannelSummary,
    Exceeded,
    FenceReport,
    Judged,
    StationMonth,
    instrument_name,
    later_in_words,
)

_VERDICTS = {"within": "Within the limit", "incomplete": "Incomplete", "no_data": "No data"}
_INTERNAL_VERDICTS = _VERDICTS | {"within": "Within the level"}
# By a limit's `legal`, in the order of the report.
_SUMMARIES = {True: "Legal limits", None: "Limits not marked as legal or internal", False: "Internal levels"}
_NO_BREACH = "These are the site's own action levels and guidelines. Being above one breaches no permit."


def _value(value: float | None, judged: Judged | None = None) -> str:
    if value is None:
        return "no data"
    text = beside_limit(value, judged.limit.boundary if judged else None)
    if judged and not judged.unrecorded and judged.limit.breaches(value):
        internal, other = "▽▼" if judged.limit.minimum else "△▲"
        return f"{text} {internal}" if _is_internal(judged) else Over(f"{text} {other}")
    return text


def _worst(judged: Judged) -> str:
    return "Lowest" if judged.limit.minimum else "Highest"


def _is_internal(judged: Judged) -> bool:
    return judged.limit.legal is False


def _every(report: FenceReport) -> list[Judged]:
    return [judged for one in report.stations for channel in one.channels for judged in channel.limits]


def _is_net(judged: Judged) -> bool:
    return gross_of(judged.limit.quantity.id) != judged.limit.quantity.id


def _level(judged: Judged) -> str:
    limit = judged.limit
    net = " net" if _is_net(judged) else ""
    level = f"{figure(limit.threshold, 4)} {limit.quantity.unit}".strip() + net
    return f"{f'level not on record (now {level})' if judged.unrecorded else level}, {limit.terms}"


def _when(site: Site, period: Period, judged: Judged) -> str:
    """Empty for a limit that held all month."""
    ends = zip(("from", "until"), judged.span or period.span, period.span, strict=True)
    return "".join(f", {word} {wall_time(ms, site.zone)}" for word, ms, edge_ms in ends if ms != edge_ms)


def _quantity(channel: ChannelSummary) -> Quantity:
    return channel.limits[0].limit.quantity  # the site may have it no longer


def conclusion(report: FenceReport) -> tuple[str, str]:
    """Its tone and its words."""
    tone, text = _of_judged(report)
    return tone, f"{text} {later_in_words(report.later_limits)}" if report.later_limits else text


def _of_judged(report: FenceReport) -> tuple[str, str]:
    """Internal levels have a sentence of their own, and no say in the tone."""
    limits = [judged for judged in _every(report) if not _is_internal(judged)]
    levels = [judged for judged in _every(report) if _is_internal(judged)]
    tone, text = _of_limits(report, limits) if limits else ("info", "No legal limit is applied here.")
    if not levels:
        return tone, text
    if count := sum(len(judged.exceedances) for judged in levels):
        times = "once" if count == 1 else f"{count} times"
        return tone, f"{text} Internal levels, which are not legal limits, were exceeded {times}."
    if all(judged.verdict == "within" for judged in levels):
        return tone, f"{text} No internal level was exceeded."
    return tone, f"{text} The data cannot show whether internal levels were exceeded."


def _of_limits(report: FenceReport, every: list[Judged]) -> tuple[str, str]:
    """Only a finished month with every window judged is called clear."""
    legal = "legal " * (len(every) < len(_every(report)) and all(judged.limit.legal for judged in every))
    count = sum(len(judged.exceedances) for judged in every)
    if all(judged.verdict == "within" for judged in every):
        text = f"No {legal}limit was exceeded, and every averaging period had enough data to be judged."
        partly = any(judged.span for judged in every)
        return "ok", text + " Some limits applied for only part of the month, as the summary shows." * partly
    if all(judged.verdict == "no_data" for judged in every):
        return "warning", "There are no usable readings for this month. Nothing can be said about the limits."
    of = " of a legal limit" * bool(legal)
    text = (
        f"{count} exceedance{f'{of} was' if count == 1 else f's{of} were'} recorded."
        if count
        else f"No exceedance{of} was recorded."
    )
    text = f"{text} {violations_in_words([one.account for one in every if one.account])}".strip()
    if unmarked := sum(len(judged.exceedances) for judged in every if judged.limit.legal is None):
        which = f"{unmarked} of them" if unmarked < count else "it" if count == 1 else "them"
        text += f" The settings do not say whether the limit is a legal one for {which}."
    if any(judged.unrecorded for judged in every) and not any(one.recomputing for one in report.stations):
        text += (
            " Some values above a present limit were judged by an earlier one, which is not on record:"
            " `h2swatch recalculate` judges them by today's."
        )
    if report.period.unfinished:
        text += " The month is not over."
    if (least := min(judged.judged_share for judged in every)) < 1:
        text += f" The data are incomplete: one limit has valid averages for {percent(least)} of the time."
    if any(one.recomputing for one in report.stations):
        text += " Averages are still being worked out: make the report again when the server has caught up."
    return ("alarm", text) if count else ("warning", f"{text} This does not show that the limits were met.")


def _result(judged: Judged) -> str:
    if _is_internal(judged):
        side = "Below" if judged.limit.minimum else "Above"
        return _INTERNAL_VERDICTS.get(judged.verdict) or f"{side}\u00a0level\u00a0({len(judged.exceedances)})"
    if judged.account and judged.account.counted:
        violations = plural(judged.account.count("violation"), "violation")
        known = " known" * bool(judged.account.count("undetermined"))
        return Over(f"Exceeded\u00a0({len(judged.exceedances)}), {violations}{known}")
    return _VERDICTS.get(judged.verdict) or Over(f"Exceeded\u00a0({len(judged.exceedances)})")


def summaries(site: Site, report: FenceReport) -> list[Table]:
    """The overview, as a table for each kind of limit that there is."""
    whole, every = overview(site, report), _every(report)
    found = [
        replace(whole, title=f"Summary: {title.lower()}", rows=rows, note=_NO_BREACH * (legal is False))
        for legal, title in _SUMMARIES.items()
        if (rows := [row for row, one in zip(whole.rows, every, strict=True) if one.limit.legal is legal])
    ]
    return [*found[:-1], replace(found[-1], note=f"{found[-1].note} {whole.note}".strip())]


def overview(site: Site, report: FenceReport) -> Table:
    rows: list[tuple[str, ...]] = [
        (
            one.station.title,
            f"{judged.limit.name}: {_level(judged)}{_when(site, report.period, judged)}",
            percent(channel.whole.completeness),
            percent(judged.judged_share),
            _value(channel.whole.mean),
            _value(judged.highest[0] if judged.highest else None, judged),
            _quantity(channel).unit,
            _result(judged),
        )
        for one in report.stations
        for channel in one.channels
        for judged in channel.limits
    ]
    note = (
        "Data capture is the share of the time with usable readings, and the mean is of those alone. "
        "Valid averages is their share of the limit's averages, and Highest the highest of them. "
        "▲ is over the limit. Incomplete: no exceedance was recorded, but the data cannot rule one out."
    )
    if any(map(_is_internal, _every(report))):
        note += " △ is over an internal level."
    if any(judged.limit.minimum for judged in _every(report)):
        note += " For a minimum, Highest gives the lowest, and ▼ is under it."
    if any(_is_net(judged) for one in report.stations for each in one.channels for judged in each.limits):
        note += " Net is downwind minus upwind: it has no value in a calm, or when no monitor is upwind."
        if name := next(filter(None, map(distant_name, wind_stations(site))), ""):
            note += " Without a wind of the site's own, the upwind monitor is chosen by another."
            note += f" {distant_note(name)}"
    if any(judged.span for one in report.stations for each in one.channels for judged in each.limits):
        note += " Data capture and Mean are of all the time in which the quantity had a limit."
    if any(channel.pruned for one in report.stations for channel in one.channels):
        note += " Readings have passed their retention: data capture, means and gaps are of what is left."
    heads = ("Station", "Limit", "Data capture", "Valid averages", "Mean", "Highest", "Unit", "Result")
    return Table("Summary", heads, rows, range(2, 6), note)


def _cause(one: Exceeded) -> str:
    waiting = [str(alarm.id) for alarm in one.alarms if not causes.is_closed(alarm)]
    parts = (
        one.closed("cause"),
        waiting and f"Alarm {', '.join(waiting)} is not closed",
        one.explanation and f"Public explanation: {one.explanation}",
    )
    return "; ".join(part for part in parts if part) or "Not recorded"


def exceedances(site: Site, one: StationMonth, *, internal: bool = False) -> Table:
    rows: list[tuple[str, ...]] = []
    for judged in (j for channel in one.channels for j in channel.limits if _is_internal(j) == internal):
        for exceeded in judged.exceedances:
            episode = exceeded.found.episode
            least = "≥≤"[episode.minimum] if episode.valid_windows < episode.windows else ""
            peak = f"{least}{beside_limit(episode.peak, judged.limit.boundary)} {judged.limit.quantity.unit}"
            times = (wall_time(ms, site.zone) for ms in (episode.start_ms, episode.end_ms))
            rows.append(
                (
                    f"{judged.limit.name}: {_level(judged)}" if judged.span else judged.limit.name,
                    *times,
                    peak,
                    _cause(exceeded),
                    exceeded.closed("action") or "Not recorded",
                )
            )
    note = "Each is given whole, even where it runs into another month. ≥: some readings are missing."
    heads = ("Limit", "Start", "End", "Peak", "Cause", "Action")
    if internal:
        return Table("Above internal levels", ("Level", *heads[1:]), rows, (3,), f"{_NO_BREACH} {note}")
    return Table("Exceedances", heads, rows, (3,), note if rows else "", "None recorded.")


def allowances(site: Site, one: StationMonth) -> list[Table]:
    every = (judged for channel in one.channels for judged in channel.limits)
    return allowance_tables(((judged.limit, judged.account) for judged in every if judged.account), site.zone)


def _precedence(judged: Judged, value: float | None) -> tuple[bool, float]:
    """A reading over both a limit and an internal level is marked for the limit."""
    over = value is not None and judged.limit.breaches(value)
    return _is_internal(judged) or not over, judged.limit.threshold


def _days(site: Site, station: str, channel: ChannelSummary) -> Table:
    quantity = _quantity(channel)
    averaged = [one for one in channel.limits if one.limit.window != "instant" or one.limit.minimum]
    instant = [one for one in channel.limits if one.limit.window == "instant" and not one.limit.minimum]

    def highest(value: float | None, day: date | None = None) -> str:
        """Beside the lowest instant limit that held when it was read."""
        own = (
            j for j in instant if value in ([j.daily_highest.get(day)] if day else j.daily_highest.values())
        )
        return _value(value, min(own, key=lambda judged: _precedence(judged, value), default=None))

    rows: list[tuple[str, ...]] = [
        (
            str(day),
            percent(some.completeness),
            _value(some.mean) + ("*" if 0 < some.completeness < VALID_SHARE else ""),
            highest(some.high, day),
            *(_value(j.daily_highest.get(day), j) if j.holds_on(day, site.zone) else "n/a" for j in averaged),
        )
        for day, some in channel.days.items()
    ]
    whole = channel.whole
    tops = (_value(judged.highest[0] if judged.highest else None, judged) for judged in averaged)
    rows.append(("Month", percent(whole.completeness), _value(whole.mean), highest(whole.high), *tops))
    titles = (
        f"{_worst(j)} {j.limit.averaging if j.limit.period_ms else 'reading'}"
        + f", limit {j.limit.above}" * bool(j.span)
        + " (internal)" * _is_internal(j)
        for j in averaged
    )
    heads = ("Day", "Data capture", "Mean", "Highest reading", *titles)
    note = (
        f"* From less than {percent(VALID_SHARE)} of the day. An average belongs to the day on which it ends."
    )
    if channel.over_range:
        note += " Some readings were over range and count at full scale: the true values were higher."
    return Table(
        f"{station}: {quantity.label} by day, {quantity.unit}".rstrip(", "),
        heads,
        rows,
        range(1, len(heads)),
        note,
        totals=1,
    )


def _words(flags: tuple[str, ...]) -> str:
    return ", ".join(flags).replace("_", " ").capitalize()


def records(site: Site, one: StationMonth) -> list[Table]:
    def when(*times_ms: int) -> list[str]:
        return [wall_time(ms, site.zone) for ms in times_ms]

    def drift(percent_of_span: float | None) -> str:
        return "n/a" if percent_of_span is None else f"{percent_of_span:+.1f}%"

    gaps = [
        (_quantity(channel).label, *when(a, b), hours(b - a), _words(flags) or "No readings")
        for channel in one.channels
        for (a, b), flags in channel.gaps
    ]
    marks = [
        (m.quantity or "All", *when(m.start_ms, m.end_ms), _words(flag_names(m.flag)), m.reason, m.author)
        for m in one.marks
    ]
    calibrations = [
        (
            *when(c.time_ms),
            instrument_name(c),
            drift(c.zero_drift_pct),
            drift(c.span_drift_pct),
            outcome_text(c),
            c.by,
        )
        for c in one.calibrations
    ]
    return [
        Table(
            f"Gaps of {GAP_MS // MINUTE_MS} minutes or more",
            ("Quantity", "Start", "End", "Hours", "Why"),
            gaps,
            (3,),
        ),
        Table("Flagged periods", ("Quantity", "Start", "End", "Kind", "Reason", "By"), marks),
        Table(
            "Calibrations",
            ("Time", "Instrument", "Zero drift", "Span drift", "Result", "By"),
            calibrations,
            (2, 3),
            empty="None recorded.",
        ),
        *(_days(site, one.station.title, channel) for channel in one.channels),
    ]


def _chart(site: Site, period: Period, judged: Judged) -> tuple[Markup, str]:
    limit = judged.limit
    step_ms = max(HOUR_MS, limit.period_ms if limit.window == "block" else 0)
    if min((b[0] - a[0] for a, b in pairwise(judged.values)), default=0) >= DAY_MS:
        step_ms = DAY_MS
    grouped = groupby(judged.values, lambda point: (point[0] - period.start_ms) // step_ms)
    tops = {n: max((value for _, value in group), key=limit.badness) for n, group in grouped}
    start_ms, end_ms = judged.span or period.span
    steps = enumerate(range(*period.span, step_ms))
    points = [(ms, tops.get(n)) for n, ms in steps if start_ms - step_ms < ms < end_ms or n in tops]
    what = "reading" if limit.window == "instant" else f"valid {limit.averaging} average"
    caption = f"{limit.name}{' (internal level)' * _is_internal(judged)}{_when(site, period, judged)}: "
    caption += f"the {_worst(judged).lower()} {what} in each {step_ms // HOUR_MS} h. Breaks were not judged."
    if judged.highest:
        top, since = (
            beside_limit(judged.highest[0], limit.boundary, 3),
            wall_time(judged.highest[1], site.zone),
        )
        caption += f" {_worst(judged)}: {top} {limit.quantity.unit}".rstrip() + f", from {since}."
    if limit.source:
        caption += f" Limit: {limit.source}{'' if limit.confirmed else ' (value not confirmed)'}."
    return plots.time_series(
        limit.name,
        points,
        unit=limit.quantity.unit,
        zone=site.zone,
        limit=None if judged.unrecorded else limit.threshold,
        limit_name="Internal level" if _is_internal(judged) else "Minimum" if limit.minimum else "Limit",
    ), caption


def as_html(site: Site, report: FenceReport, now_ms: int) -> str:
    stations = [
        {
            "name": one.station.title,
            "changes": changes_table(one.changes, site.zone),
            "exceedances": exceedances(site, one),
            "allowances": allowances(site, one),
            "internal": exceedances(site, one, internal=True),
            "charts": [
                _chart(site, report.period, j)
                for c in one.channels
                for j in c.limits
                if j.values and not j.limit.yearly
            ],
            "records": records(site, one),
        }
        for one in report.stations
    ]
    return document(
        "fence.html",
        site,
        now_ms,
        finality=report.finality,
        month=f"{date.fromisoformat(report.month + '-01'):%B %Y}",
        period=in_words(report.period, site.zone),
        conclusion=conclusion(report),
        summaries=summaries(site, report),
        stations=stations,
    )
