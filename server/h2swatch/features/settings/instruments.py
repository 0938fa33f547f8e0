"""The instruments that the agent knows, and the edge.toml for one of them."""

import re
import socket
import tomllib
from functools import cache
from itertools import takewhile
from urllib.parse import urlsplit

import msgspec
import tomlkit

from h2swatch.config.addresses import is_loopback
from h2swatch.config.restart_keys import OPEN_THE_BROKER, takes_only_local_devices
from h2swatch.config.site import BrokerSettings, Site, split_address
from h2swatch_core.errors import InputError, naming
from h2swatch_core.mqtt import MqttSettings
from h2swatch_core.profiles import shipped_profiles
from h2swatch_core.settings import as_literal
from h2swatch_core.times import format_duration

from .schemas import InstrumentProfile, NewInstrument

PASSWORD_VARIABLE = "H2SWATCH_PASSWORD"
_TCP_PORTS = {"modbus": 502, "c-link": 9880}
_HIGHEST_ADDRESS = {"modbus": 247, "c-link": 127, "bayern-hessen": 999}
_HOST = r"[A-Za-z0-9.-]+|\[[0-9A-Fa-f:]+\]"


@cache
def profiles() -> dict[str, InstrumentProfile]:
    """Those that work as they are shipped. Only their first few keys are read here."""
    texts = {name: path.read_text(encoding="utf-8") for name, path in shipped_profiles().items()}
    found = {}
    for name, text in texts.items():
        own = tomllib.loads(text)
        table = tomllib.loads(texts.get(own.get("extends", ""), "")) | own
        protocol, address = table["protocol"], table.get("address")
        comments = takewhile(lambda line: line.startswith("#"), text.splitlines())
        if table.get("start") != "unknown":
            found[name] = InstrumentProfile(
                id=name,
                name=table["name"],
                protocol=protocol,
                note=" ".join(line.lstrip("# ") for line in comments),
                needs_address=address == "unknown"
                or (address is None and protocol in ("c-link", "bayern-hessen")),
            )
    return dict(sorted(found.items(), key=lambda pair: pair[1].name.lower()))


def is_compose(site: Site) -> bool:
    """Whether the broker is the one in docker/compose.yaml, whose name only the containers know."""
    mqtt = site.settings.mqtt
    return mqtt is not None and (mqtt.host, mqtt.username) == ("mosquitto", "_server")


def broker_url(site: Site, browser_host: str) -> str:
    """Where a device finds the broker. The name by which people reach this server is the best guess."""
    names = (urlsplit(site.settings.web.public_url or "").hostname, browser_host)
    known = next((name for name in names if name and not is_loopback(name) and name != "0.0.0.0"), None)
    if is_compose(site):
        tls, host, port = (True, known, 8883) if known else (False, "127.0.0.1", 1883)
    elif site.settings.mqtt:
        return site.settings.mqtt.address
    else:
        broker = site.settings.broker or BrokerSettings()
        tls, (host, port) = bool(broker.cert_file), split_address(broker.listen)
        if host in ("0.0.0.0", "::"):
            host = known or socket.gethostname()
    return f"{'mqtts' if tls else 'mqtt'}://{f'[{host}]' if ':' in host else host}:{port}"


def typed_broker_url(text: str, usual: str) -> str:
    """A name or an IP address alone takes the scheme and the port of the `usual` address."""
    known = urlsplit(usual)
    if match := re.fullmatch(rf"({_HOST})(?::(\d+))?", text.strip()):
        return f"{known.scheme}://{match[1]}:{match[2] or known.port}"
    return text.strip() or usual


def _port(profile: InstrumentProfile, text: str) -> str:
    text = text.strip()
    if not text or not text.isprintable():
        raise InputError("this is needed")
    if profile.protocol == "csv":
        if "://" in text:
            raise InputError("this instrument writes files: give their place, such as logs/*.csv")
        return text
    if re.fullmatch(r"(?:[0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}", text):
        text = f"ble://{text}"
    if re.fullmatch(r"ble://\S.*", text):
        return text
    if profile.protocol == "gatt":
        raise InputError("this instrument is read over Bluetooth: give ble:// and its name or address")
    if re.fullmatch(r"/\S+|COM\d+", text, re.I):
        return text
    if match := re.fullmatch(rf"(?:tcp://)?({_HOST})(?::(\d{{1,5}}))?", text):
        port = int(match[2] or _TCP_PORTS.get(profile.protocol, 0) * ("." in text))
        if 0 < port < 65536:
            return f"tcp://{match[1]}:{port}"
    raise InputError("give a serial port, such as COM3 or /dev/ttyUSB0, or an address, such as 192.0.2.5:502")


def instrument_table(site: Site, given: NewInstrument) -> str:
    profile = profiles().get(given.profile)
    if profile is None:
        raise InputError("profile: choose one of the instruments")
    with naming("station"):
        station = site.station(given.station)
        station.check_measured("")
    with naming("port"):
        port = _port(profile, given.port)
    with naming("address"):
        highest, lowest = _HIGHEST_ADDRESS.get(profile.protocol), int(profile.protocol == "modbus")
        if given.address is None and profile.needs_address:
            raise InputError("this instrument needs the ID from its communication settings")
        if given.address is not None and highest is None:
            raise InputError("this instrument has none, so leave it empty")
        if given.address is not None and not lowest <= given.address <= (highest or 0):
            raise InputError(f"must be from {lowest} to {highest}")
    keys = {
        "id": f"{station.id[:30]}-{profile.id}"[:60] + ("" if given.address is None else f"-{given.address}"),
        "station": str(station.id),
        "profile": profile.id,
        "port": as_literal(port),
        "interval": format_duration(station.interval_ms("h2s")),
        **given.model_dump(include={"address", "baud", "parity", "stop_bits"}, exclude_none=True),
    }
    return f"[[instruments]]\n{tomlkit.dumps(keys)}"


def agent_tables(site: Site, device_id: str, url: str, password: str | None) -> str:
    """With no `password`, the login is one that somebody makes on the site's own broker."""
    try:
        address = msgspec.convert({"url": url}, MqttSettings).address
    except msgspec.ValidationError:
        raise InputError("broker_url: must look like mqtt://host:1883 or mqtts://host:8883") from None
    # Each agent needs a folder of its own, and two may be started from one place.
    agent = {"id": device_id, "site": site.id, "data_dir": f"edge-data/{device_id}"}
    mqtt = {
        "url": as_literal(address),
        "username": device_id,
        "password": password or f"${{{PASSWORD_VARIABLE}}}",
    }
    return tomlkit.dumps({"agent": agent, "mqtt": mqtt})


def next_steps(site: Site, device_id: str, station_id: str, url: str | None) -> list[str]:
    """`url` is None for a device that has an edge.toml already."""
    if url is None:
        steps = [f"Add these lines to the end of the edge.toml of {device_id}, and restart its agent."]
    else:
        steps = ["Save this as edge.toml on the computer that is wired to the instrument."]
        if is_loopback(urlsplit(url).hostname or ""):
            steps[0] = (
                "Save this as edge.toml on the server's own computer, as no other can reach that address."
            )
        elif takes_only_local_devices(site.settings):
            steps.insert(0, f"That computer cannot connect yet. {OPEN_THE_BROKER}.")
        if is_compose(site):
            steps.append(
                "Under Docker, another computer can connect only once Mosquitto has a certificate and "
                'MQTT_TLS_BIND, and has been restarted: see the manual\'s "Install with Docker".'
            )
        if url.startswith("mqtts"):
            steps.append(
                "If the broker's certificate is from your own authority, add its ca_file under [mqtt]."
            )
    if is_compose(site):
        command = f"./configure --device {device_id} --add-station {station_id}"
        steps.append(f"In the server's docker folder, run {command} and then reload Mosquitto as it says.")
    elif site.settings.mqtt:
        steps.append(f"On your own broker, let the login {device_id} publish for this site.")
    if url is not None:
        if site.settings.mqtt:
            steps.append(f"Put that login's password in edge.toml, or in the variable {PASSWORD_VARIABLE}.")
        steps.append("Start the agent with: h2swatch-edge run edge.toml")
    return steps
