"""The built-in limits and the shipped instrument profiles."""

import re
from collections.abc import Iterator
from itertools import takewhile

from h2swatch.features.settings.forms import limit_in_words
from h2swatch_core.limit_settings import builtin_limits
from h2swatch_core.limits import Limit
from h2swatch_core.profiles import shipped_profiles
from h2swatch_core.quantities import QUANTITIES
from h2swatch_edge.instruments.profiles import load_profile

from .markup import described, escaped, link, table


def _limit_row(limit: Limit) -> tuple[str, ...]:
    rule = limit_in_words(limit)
    if limit.reference_oxygen_pct is not None:
        rule += f", at {limit.reference_oxygen_pct:g}% oxygen"
    rule += "." + " It is a health alert." * (limit.level == "health")
    source = f"{described(limit.source, limit.id).removesuffix('.')}. {limit.note}"
    return (
        f"`{limit.id}`",
        f"**{limit.name}.** {rule}",
        "yes" if limit.confirmed else "**no**",
        escaped(source),
    )


def limits_page() -> Iterator[str]:
    yield "Built-in limits"
    yield (
        "List any of these ids under a station's `limits`. A limit is confirmed only where its value "
        "was read in the rule or on the responsible body's page, perhaps before an amendment. Few "
        "rules say whether an average is rolling or by the clock, so that is mostly our reading. Your "
        "permit overrides all of them. [Limits](limits.md) explains how to change one or write your "
        "own."
    )
    yield (
        "A stack's limit names its average in brackets, such as (rolling 3h). The "
        '[stack monitor](cems.md#averages) computes that average, and "each reading" then means each average.'
    )
    for heading, legal in (("Set by a rule or order", True), ("Guidelines", False), ("Not classed", None)):
        if rows := [_limit_row(one) for one in builtin_limits().values() if one.legal is legal]:
            yield f"## {heading}"
            yield table(("Id", "Limit", "Confirmed", "Source and notes"), rows)


def _full_scales(name: str) -> Iterator[str]:
    profile = load_profile(name)
    texts = [shipped_profiles()[one].read_text(encoding="utf-8") for one in (name, profile.extends) if one]
    for quantity, sensor in profile.sensors.items():
        if sensor.full_scale:
            pattern = rf"^\[sensors\.{quantity}\]\n(?:.+\n)*?full_scale = .*?# (.*)"
            found = re.search(pattern, "\n".join(texts), re.M)
            source = described(found and found[1], f"{name}: the source of full_scale")
            yield f"{sensor.full_scale} for `{quantity}` ({source})"
    for channel in getattr(profile, "channels", ()):
        if channel.loop:
            yield f"{channel.loop.high:g} {channel.unit} for `{channel.quantity}` (the top of the loop)"


def instruments_page() -> Iterator[str]:
    profiles = {name: load_profile(name) for name in shipped_profiles()}
    yield "Instrument list"
    yield (
        "Give one of these names as an instrument's `profile`, or [write your own](instruments.md). "
        "**No profile has met real hardware.** At commissioning, compare `h2swatch-edge read` with "
        "the instrument's display, and check that a zero and a span show as calibration."
    )
    yield (
        "Recorded frames came from a real device. Published ones came from a manual or another "
        "project's tests, and built ones were worked out from the published rules. Every serial or "
        "TCP profile is also tested against its simulator, which shows only that the two agree."
    )
    yield (
        "Saturation is noticed only where the instrument reports it or a full scale is known. Where a "
        "gas has none below, set [`full_scale`](agent-settings.md#instrumentsqualitysensorsquantity) "
        "from the instrument's label. The over-range status of the Detcon, Honeywell, MSA and Pemtech "
        "detectors is not decoded."
    )
    rows = ((link(f"`{name}`", name), one.name, f"`{one.protocol}`") for name, one in profiles.items())
    yield table(("Profile", "Instrument", "Protocol"), rows)
    for name, profile in profiles.items():
        text = shipped_profiles()[name].read_text(encoding="utf-8")
        comments = takewhile(lambda line: line.startswith("#"), text.splitlines())
        verified = re.search(r"^# (Verified against .*)", text, re.M)
        quantities = ", ".join(f"`{one}`" for one in profile.quantities()) or "the position"
        yield f"## {name}"
        yield f"**{profile.name}.** {escaped(' '.join(line.lstrip('# ') for line in comments))}"
        facts = [f"It reads {quantities}.", described(verified and verified[1], f"{name}: its verification")]
        scales = [f"Its full scale is {one}." for one in _full_scales(name)]
        reads_gas = any(QUANTITIES[one].unit == "ppb" for one in profile.quantities() if one in QUANTITIES)
        facts += scales or ["The profile sets no full scale."] * reads_gas
        yield "\n".join(f"- {fact}" for fact in facts)
