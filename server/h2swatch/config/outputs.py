"""The [outputs] table of site.toml: each station's state, offered to the plant's control system."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.limits import Limit
from h2swatch_core.mqtt import MqttSettings
from h2swatch_core.quantities import Quantity, find_quantity, gross_of
from h2swatch_core.settings import Id, Section

from .addresses import split_address

BLOCK_REGISTERS = 10  # the first block is the server's own


class RegisterBlock(Section, frozen=True, kw_only=True):
    station: Id
    """The station whose state the block gives."""
    address: Annotated[int, Meta(ge=0, le=65_520)]
    """The first of the block's ten registers: 10, 20, 30 and so on. Addresses count from 0, so 10 is 40011 in
    many manuals."""
    quantity: str | None = None
    """The quantity whose value is given. Default: H2S, or another with a limit where H2S has none."""
    limit: str | None = None
    """The limit whose level and running mean are given. Default: the one with the shortest average."""

    def __post_init__(self) -> None:
        if not self.address or self.address % BLOCK_REGISTERS:
            raise InputError("address: must be 10, 20, 30 and so on. Address 10 is 40011 in many manuals")


class ModbusSettings(Section, frozen=True, kw_only=True):
    listen: str
    """The address and port, such as `"10.1.2.3:5020"`. Modbus has no login, so listen only on the plant's
    network."""
    low_word_first: bool = False
    """Sends the low word of each float first."""
    blocks: tuple[RegisterBlock, ...] = ()
    """One block of registers for each station."""

    def __post_init__(self) -> None:
        split_address(self.listen)
        taken: dict[int, RegisterBlock] = {}
        for index, block in enumerate(self.blocks):
            if (first := taken.setdefault(block.address, block)) is not block:
                raise InputError(f"blocks[{index}]: station {first.station} has address {block.address}")


class OutputSettings(Section, frozen=True, kw_only=True):
    modbus: ModbusSettings | None = None
    """Serves the states by Modbus TCP."""
    mqtt: bool = False
    """Publishes each station's state on `h2swatch/SITE/STATION/state`."""
    broker: MqttSettings | None = None
    """The broker for the states. Give it where `[mqtt]` has a login, with a login that may open one
    connection for each station. Default: the broker that brings the readings."""


def shown(
    limits: Sequence[Limit], quantity: str | None = None, limit_id: str | None = None
) -> tuple[str, Limit | None]:
    """The quantity and the limit that an output gives, of a station with these limits.

    The choice does not depend on their order, so that a new limit for another gas changes no register.
    """
    if limit_id:
        limits = [limit for limit in limits if limit.id == limit_id]
        if not limits:
            raise InputError(f"limit: the station has no limit {limit_id!r}")
    names = {gross_of(limit.quantity.id) for limit in limits}
    quantity = quantity or ("h2s" if "h2s" in names else min(names, default="h2s"))
    fitting = [limit for limit in limits if quantity in (limit.quantity.id, gross_of(limit.quantity.id))]
    if limit_id and not fitting:
        raise InputError(f"limit: {limit_id} is not a limit on {quantity}")
    return quantity, min(fitting, key=_preference, default=None)


def _preference(limit: Limit) -> tuple[bool, bool, int, float]:
    is_net = gross_of(limit.quantity.id) != limit.quantity.id
    return is_net, not limit.period_ms, limit.period_ms, limit.threshold


def check_outputs(
    settings: OutputSettings,
    mqtt: MqttSettings | None,
    limits_at: Mapping[str, Sequence[Limit]],
    quantities: Mapping[str, Quantity],
) -> None:
    """`limits_at` has each station that measures."""
    if settings.mqtt and not settings.broker and mqtt and not mqtt.anonymous:
        # Some brokers give a login one session, and a second connection would take the server's.
        raise InputError(
            "outputs.broker: give the url and a login that may connect once for each station, "
            "since the one under [mqtt] holds the queue of readings"
        )
    for index, block in enumerate(settings.modbus.blocks if settings.modbus else ()):
        try:
            if block.station not in limits_at:
                raise InputError(f"station: there is no station {block.station!r}")
            find_quantity(shown(limits_at[block.station], block.quantity, block.limit)[0], quantities)
        except InputError as error:
            raise InputError(f"outputs.modbus.blocks[{index}]: {error}") from None
