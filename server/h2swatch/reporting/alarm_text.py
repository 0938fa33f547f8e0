"""The wording of alarms in pages and reports. Templates are given this module as `words`."""

from h2swatch.alarms import policy
from h2swatch.alarms.alarm import DOWNTIME_CATEGORIES, EXCESS_CATEGORIES, Alarm, Category, Kind
from h2swatch.config.site import Site
from h2swatch.format import amount as amount
from h2swatch_core.figures import span as span
from h2swatch_core.lifecycle import State

CATEGORIES = {
    Category.STARTUP_SHUTDOWN: "Startup or shutdown",
    Category.CONTROL_EQUIPMENT: "Control equipment problem",
    Category.PROCESS: "Process problem",
    Category.MONITOR_FAULT: "Monitor fault",
    Category.NON_MONITOR_FAULT: "Fault of other equipment",
    Category.QA_CALIBRATION: "QA calibration",
    Category.OTHER_KNOWN: "Other known cause",
    Category.UNKNOWN: "Unknown cause",
}
CATEGORY_SETS = (EXCESS_CATEGORIES, DOWNTIME_CATEGORIES)
_KINDS = {
    Kind.ODOUR: "Odour reports",
    Kind.RELEASE: "Release to report",
    Kind.LIMIT: "Exceedance",
    Kind.STALE: "No data",
    Kind.SYSTEM: "System fault",
    Kind.SUSPECT: "Unconfirmed high reading",
    Kind.DIAGNOSTIC: "Monitoring problem",
}


def kind_name(kind: Kind) -> str:
    return _KINDS.get(kind, kind.replace("_", " ").capitalize())


def place(site: Site, station_id: str) -> str:
    station = site.stations.get(station_id)
    return station.title if station else station_id or site.name


def place_of(site: Site, alarm: Alarm) -> str:
    return "Neighbourhood" if alarm.kind is Kind.ODOUR else place(site, alarm.station)


def modelled(site: Site, alarm: Alarm) -> bool:
    return alarm.station in site.stations and site.stations[alarm.station].modelled


def threshold_name(alarm: Alarm) -> str:
    """What to call the alarm's threshold. A divergence breaks no rule, so its threshold is not a limit."""
    return (
        "threshold"
        if alarm.kind in (Kind.DIVERGENCE, Kind.RELEASE)
        else "minimum"
        if alarm.minimum
        else "limit"
    )


def what(site: Site, alarm: Alarm, *, in_full: bool = False) -> str:
    """`in_full` is for an outside reader, who must not take an internal level for a legal limit."""
    if alarm.kind is Kind.RELEASE:  # no measurement could settle it in time
        return f"{alarm.detail}. To be called at once: {alarm.cure}"
    text = _what(site, alarm, in_full)
    if not modelled(site, alarm):
        return text
    advice = ". Go and measure." if alarm.standing and alarm.kind is not Kind.STALE else ""
    return f"Modelled, not measured: {text[:1].lower()}{text[1:]}{advice}"


def _what(site: Site, alarm: Alarm, in_full: bool) -> str:
    if alarm.kind is Kind.ODOUR:
        return f"{alarm.reporters} neighbours reported a smell"
    if alarm.kind is Kind.DIVERGENCE:
        # Its value falls as it clears; its peak keeps the side.
        side = "above" if (alarm.peak or 0) > 0 else "below"
        gas = site.quantities.get(alarm.quantity.partition(".")[0])
        return f"{gas.label if gas else alarm.quantity}: CEMS {side} its PEMS. {alarm.detail}".strip()
    own = site.limits.get(alarm.subject)
    kind = "internal level" if in_full and own and own.legal is False else threshold_name(alarm)
    limit = f"the {kind} “{own.name if own else alarm.subject}”"
    known = {
        Kind.LIMIT: f"{'Under' if alarm.minimum else 'Over'} {limit}",
        Kind.WARNING: f"On course to {'fall under' if alarm.minimum else 'exceed'} {limit}",
        Kind.OVER_RANGE: "Sensor over range: the true value may be higher",
        Kind.SUSPECT: f"A high reading is left out of the averages because {alarm.detail}. It may be real",
        Kind.DIAGNOSTIC: f"{alarm.detail}. {alarm.cure}",
    }
    return known.get(alarm.kind) or alarm.detail or f"{kind_name(alarm.kind)} {alarm.subject}".strip()


def severity(alarm: Alarm) -> tuple[str, str]:
    """The alarm's style class and the name of its severity."""
    if policy.is_urgent(alarm):
        return "alarm", "Health alarm"
    if policy.is_above_guideline(alarm):
        return "alarm", "High level"
    tone = (
        "warning"
        if alarm.level == "warning"
        else "no_data"
        if alarm.kind in (Kind.STALE, Kind.DIAGNOSTIC)
        else "alarm"
    )
    return tone, kind_name(alarm.kind)


def urgency(alarm: Alarm) -> tuple[bool, bool, int, bool, int]:
    """A sort key: alarms that wait for someone, then the gravest, then the newest. Shelved ones come last."""
    waiting = alarm.state is State.ACTIVE
    return (
        alarm.state is State.SHELVED,
        not waiting or alarm.level == "warning",
        -policy.rank(alarm),
        not waiting,
        -alarm.id,
    )


def peak(alarm: Alarm) -> str:
    """The alarm's peak. That of an incomplete window is a bound, and is marked so."""
    if alarm.peak is None:
        return "\N{EN DASH}"
    return ("" if alarm.window_valid else "≤ " if alarm.minimum else "≥ ") + amount(
        alarm.peak, alarm.unit, alarm.threshold
    )
