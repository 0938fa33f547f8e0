"""An instrument's `opcua` table, and what its transport delivers. It needs no OPC UA library."""

from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import msgspec

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Section

# A namespace by URI or by index, then a text, a number or a GUID (OPC UA Part 6, 5.1.12).
NODE = (
    r"(?:nsu=([^;]+);|ns=(\d{1,4});)?(s=.+|i=\d{1,9}|g=[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12})"
)


class OpcUaSettings(Section, frozen=True, kw_only=True):
    security: Literal["Basic256Sha256", "none"] = "Basic256Sha256"
    """The default signs and encrypts. `"none"` proves nothing about the server, so it takes no login."""
    username: str | None = None
    """The login on the OPC UA server. Default: anonymous."""
    password: str | None = None
    """The password of that login."""
    # `load_settings` puts those that are not given in the agent's data_dir.
    cert_file: Path | None = None
    """The agent's own certificate, in PEM or DER format. Default: one made in `opcua/` under `data_dir`."""
    key_file: Path | None = None
    """The private key of that certificate. Give both files or neither."""
    server_cert_file: Path | None = None
    """The server's certificate, which is the only one trusted. Default: the one that `h2swatch-edge opcua
    --trust` saved."""

    def __post_init__(self) -> None:
        if (self.username is None) != (self.password is None):
            raise InputError("give both username and password, or neither")
        if self.username is not None and self.security == "none":
            raise InputError('with security = "none", the password would go to any server that asks for it')
        if (self.cert_file is None) != (self.key_file is None):
            raise InputError("give both cert_file and key_file, or neither")

    def files(self) -> tuple[Path, Path, Path]:
        """The agent's certificate, its key, and the certificate of the one server that it trusts."""
        if not (self.cert_file and self.key_file and self.server_cert_file):
            raise InputError("an OPC UA server needs certificates, so it is read through an EDGE.toml")
        return self.cert_file, self.key_file, self.server_cert_file


class TagValue(msgspec.Struct, frozen=True):
    value: bool | int | float | str | None
    code: int
    status: str  # the code in words


def require_library() -> None:
    if find_spec("asyncua") is None:
        raise InputError(
            "OPC UA needs the opcua extra, which is not installed: "
            "run pip install --require-hashes -r requirements-opcua.lock in h2swatch's folder"
        )
