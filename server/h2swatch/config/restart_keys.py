"""The few settings that a running server cannot change."""

from msgspec.structs import replace

from .addresses import is_loopback
from .site import BrokerSettings, SiteSettings, split_address

OPEN_THE_BROKER = "Let devices connect from the whole network, under Site settings, and restart the server"
_FIXED = {"site": ("id", "timezone", "data_dir"), "web": ("listen",)}
NEED_A_RESTART = (*(f"{table}.{key}" for table in _FIXED for key in _FIXED[table]), "broker.listen", "mqtt")


def takes_only_local_devices(running: SiteSettings) -> bool:
    return not running.mqtt and is_loopback(split_address((running.broker or BrokerSettings()).listen)[0])


def hold_back(new: SiteSettings, running: SiteSettings) -> tuple[SiteSettings, tuple[str, ...]]:
    """`new` with those settings as they are in `running`, and the keys in which the two differed."""
    held: list[str] = []
    kept: dict[str, object] = {}
    for table, keys in _FIXED.items():
        ours, theirs = getattr(running, table), getattr(new, table)
        held += [f"{table}.{key}" for key in keys if getattr(ours, key) != getattr(theirs, key)]
        kept[table] = replace(theirs, **{key: getattr(ours, key) for key in keys})
    before, after = running.broker or BrokerSettings(), new.broker or BrokerSettings()
    if new.mqtt != running.mqtt:
        held.append("mqtt")
        kept |= {"mqtt": running.mqtt, "broker": running.broker}
    else:
        if after.listen != before.listen:
            held.append("broker.listen")
            kept["broker"] = after = replace(after, listen=before.listen)
        if bool(after.cert_file) != bool(before.cert_file):
            held.append("broker.cert_file")
            kept["broker"] = replace(after, cert_file=before.cert_file, key_file=before.key_file)
    return replace(new, **kept), tuple(held)
