"""The agent's settings file, edge.toml."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.limits import Limit
from h2swatch_core.mqtt import MqttSettings
from h2swatch_core.quantities import find_quantity
from h2swatch_core.settings import Duration, Id, Range, Section, parse_settings

from .portable.settings import PortableSettings
from .quality.settings import QualitySettings
from .transports import PortSettings, make_transport
from .transports.opcua_settings import OpcUaSettings
from .transports.tcp import TcpTransport


class AgentSettings(Section, frozen=True, kw_only=True):
    id: Id
    """The device's id, as the server knows it."""
    site: Id
    """The site's id, as in the server's site file."""
    data_dir: Path = msgspec.field(default_factory=lambda: Path("edge-data"))
    """The folder for the spool, the logbook and the agent's other state. Each agent needs its own."""
    spool_cap_mb: Annotated[float, Meta(ge=1, le=1e6)] = 500
    """The spool's size in megabytes, at which the oldest readings are dropped and counted. Its write-ahead
    log takes about 4 MB more."""


class InstrumentSettings(PortSettings, frozen=True, kw_only=True):
    id: Id
    """The instrument's name in logs and on the Devices page."""
    station: Id
    """The station to which its readings belong."""
    profile: str
    """The name of a shipped profile, or the path of your own `.toml` file."""
    interval: Annotated[Duration, Range("50ms", "1d")] = msgspec.field(
        default_factory=lambda: Duration(10_000)
    )
    """One reading is recorded in each interval, stamped with its start. An alarm can be this much late."""
    timeout: Annotated[Duration, Range("50ms", "1min")] = msgspec.field(
        default_factory=lambda: Duration(2000)
    )
    """How long to wait for each reply. On a shared bus, keep it above the slowest reply and under the
    shortest interval."""
    address: int | None = None
    """The unit's address on its bus. Default: the profile's."""
    framing: Literal["rtu", "tcp"] | None = None
    """The kind of Modbus. A serial device server that passes bytes through needs `"rtu"`. Default: that of
    the port."""
    silence: Annotated[Duration | None, Range("50ms", "1d")] = None
    """For an instrument that sends unasked, the link is opened again after this long with nothing valid.
    Default: the longest of 10 s, two intervals and `timeout`."""
    summary: Literal["mean", "peak"] | None = None
    """What a gas that is sent unasked gives for each interval. A mean can hide a short peak from a ceiling
    limit, and a peak makes STEL and TWA read high. Other quantities always give the mean. Default: `"peak"`
    with `[portable]`, or else `"mean"`."""
    rename: dict[str, str] = {}
    """New names for quantities that two instruments at a station share, as in `{ temperature =
    "temperature.mast" }`."""
    omit: list[str] = []
    """The profile's quantities to leave out."""
    quality: QualitySettings = msgspec.field(default_factory=QualitySettings)
    """The checks that flag this instrument's readings."""
    serial_number: Annotated[str, Meta(max_length=64)] = ""
    """The text on the instrument's label, to which its calibration factors belong. Change it when you replace
    the instrument. A number that the instrument sends takes precedence."""
    opcua: OpcUaSettings | None = None
    """The security and login for an `opc.tcp://` port."""

    def __post_init__(self) -> None:
        self.check_ranges()
        for old, new in self.rename.items():
            base = old.partition(".")[0]
            if find_quantity(new).id.partition(".")[0] != base:
                raise InputError(f'rename: {old} must stay the same quantity, as in "{base}.second"')
        if self.scheme != "opc.tcp":
            make_transport(self)
        elif "@" in self.port:
            raise InputError("port: give the login as opcua.username and opcua.password")
        else:
            TcpTransport(self)
        if self.opcua and self.scheme != "opc.tcp":
            raise InputError('opcua is for a port such as "opc.tcp://host:4840"')

    @property
    def silence_s(self) -> float:
        """How long an instrument that sends unasked may say nothing before its link counts as dead."""
        return (self.silence or max(10_000, 2 * self.interval, self.timeout)) / 1000

    def reported(self, quantities: Iterable[str]) -> dict[str, str]:
        """For each of a profile's quantities that is kept, the name that its readings carry."""
        return {name: self.rename.get(name, name) for name in quantities if name not in self.omit}


class EdgeSettings(Section, frozen=True, kw_only=True):
    agent: AgentSettings
    """Who the agent is, and where it keeps its data."""
    mqtt: MqttSettings | None = None
    """The broker to which readings are sent. Without this table, they wait in the spool."""
    portable: PortableSettings | None = None
    """Makes the agent judge worker limits itself and warn whoever carries it. The table may be empty."""
    instruments: list[InstrumentSettings] = msgspec.field(default_factory=list)
    """The instruments that the agent reads."""

    def __post_init__(self) -> None:
        ids = [instrument.id for instrument in self.instruments]
        for index, id_ in enumerate(ids):
            if id_ in ids[:index]:
                raise InputError(f"instruments[{index}].id: {id_!r} is used twice")
        units = [(Path(one.profile).name, one.serial_number.strip()) for one in self.instruments]
        for index, unit in enumerate(units):
            if unit[1] and unit in units[:index]:  # they would share their calibration factors
                raise InputError(f"instruments[{index}].serial_number: {unit[1]!r} is used twice")

    def limits(self) -> list[Limit]:
        """The limits that the agent itself alarms on. Only a portable has any."""
        return self.portable.watched() if self.portable else []


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def load_settings(path: Path) -> EdgeSettings:
    """Read edge.toml, with every path in it made absolute."""
    settings = parse_settings(read_file(path), EdgeSettings, path, os.environ)
    folder = path.absolute().parent
    replace = msgspec.structs.replace

    def resolve(instrument: InstrumentSettings) -> InstrumentSettings:
        if instrument.profile.lower().endswith(".toml"):
            instrument = replace(instrument, profile=str(folder / Path(instrument.profile).expanduser()))
        # A device, or the files of a CSV source. COM3 is no path.
        if instrument.scheme == "serial" and not re.fullmatch(r"(?i)(\\\\\.\\)?COM\d+", instrument.port):
            instrument = replace(instrument, port=str(folder / Path(instrument.port).expanduser()))
        if instrument.scheme == "opc.tcp":
            own, home = instrument.opcua or OpcUaSettings(), folder / settings.agent.data_dir / "opcua"
            server = re.sub(r"[^a-z0-9.]+", "_", urlsplit(instrument.port).netloc.lower())
            own = replace(
                own,
                cert_file=own.cert_file or home / "agent.der",
                key_file=own.key_file or home / "agent-key.pem",
                server_cert_file=own.server_cert_file or home / f"server-{server}.der",
            )
            instrument = replace(instrument, opcua=own)
        return instrument

    return replace(
        settings,
        agent=replace(settings.agent, data_dir=folder / settings.agent.data_dir),
        instruments=[resolve(instrument) for instrument in settings.instruments],
    )
