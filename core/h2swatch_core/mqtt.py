"""How the edge agent and the server reach a broker. Nothing here opens a connection."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from msgspec.structs import replace
from paho.mqtt.client import Client, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from .errors import InputError
from .settings import Section

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_RECONNECT_CEILING_S = 3  # paho's own is two minutes, all of it added to an alarm's delay


class MqttSettings(Section, frozen=True, kw_only=True):
    """A broker's address and login. `username` and `password` outrank a login inside `url`."""

    url: str
    """The broker's address: `mqtt://host:1883`, or `mqtts://host:8883` for TLS."""
    fallback_urls: tuple[str, ...] = ()
    """The other nodes of a clustered broker, which are tried in turn with the same login."""
    username: str | None = None
    """The login on the broker. It overrides one in `url`."""
    password: str | None = None
    """The password of that login."""
    ca_file: Path | None = None
    """The certificate authority to trust for `mqtts://`, in PEM format. Default: the system's authorities."""
    cert_file: Path | None = None
    """A client certificate in PEM format, for a broker that asks for one."""
    key_file: Path | None = None
    """The private key of that certificate."""

    def __post_init__(self) -> None:
        if not _is_broker_url(self.url):
            # The text is not quoted back, since it may hold a password.
            raise InputError(
                "url must look like mqtt://host:1883 or mqtts://host:8883 "
                "(give a login with special characters as username and password)"
            )
        for url in self.fallback_urls:
            if not _is_broker_url(url) or "@" in url or urlsplit(url).scheme != urlsplit(self.url).scheme:
                raise InputError("fallback_urls: each must look like url, with the same scheme and no login")
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise InputError("ca_file, cert_file and key_file need a url that starts with mqtts://")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs a cert_file")
        username, password = _login(self)
        if password and not username:
            raise InputError("a password needs a username")

    def __repr__(self) -> str:
        return f"MqttSettings({self.address})"

    def __rich_repr__(self) -> list[tuple[str, Any]]:
        return [("address", self.address)]

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def anonymous(self) -> bool:
        return not _login(self)[0]

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or _DEFAULT_PORTS[parts.scheme]

    @property
    def address(self) -> str:
        """The URL without its login, for logs and messages."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{urlsplit(self.url).scheme}://{host}:{self.port}"

    def nodes(self) -> Iterator[Self]:
        """The settings for each try at connecting: `url`, then each fallback, and round again."""
        username, password = _login(self)
        login = {"username": username, "password": password}
        return cycle([self, *(replace(self, url=url, **login) for url in self.fallback_urls)])

    def tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except ssl.SSLError:
            raise InputError(f"ca_file {self.ca_file}: not a PEM certificate") from None
        except OSError as error:
            raise InputError(f"ca_file {self.ca_file}: {error.strerror}") from None
        if self.cert_file:
            load_certificate(context, self.cert_file, self.key_file)
        return context


def make_client(
    settings: MqttSettings, client_id: str, *, clean_session: bool, manual_ack: bool = False
) -> Client:
    """An unconnected MQTT 3.1.1 client. Its `on_socket_open` callback is taken."""
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id=client_id,
        clean_session=clean_session,
        protocol=MQTTv311,
        manual_ack=manual_ack,
    )
    username, password = _login(settings)
    if username:
        client.username_pw_set(username, password or None)
    if settings.tls:
        client.tls_set_context(settings.tls_context())
    client.reconnect_delay_set(1, _RECONNECT_CEILING_S)
    client.on_socket_open = _send_without_delay
    return client


def _is_broker_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")  # the resolver raises on an empty or over-long label
        return (
            parts.scheme in _DEFAULT_PORTS
            and bool(parts.hostname)
            and " " not in (parts.hostname or "")
            and parts.port != 0
            and parts.path in ("", "/")
            and not (parts.query or parts.fragment)
        )
    except ValueError:
        return False


def _login(settings: MqttSettings) -> tuple[str, str]:
    parts = urlsplit(settings.url)
    return (
        settings.username or unquote(parts.username or ""),
        settings.password or unquote(parts.password or ""),
    )


def load_certificate(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    """Add a certificate and its key to `context`, or raise an InputError that names the file."""
    for key, path in (("cert_file", cert_file), ("key_file", key_file or cert_file)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"{key} {path}: {error.strerror}") from None
    try:
        context.load_cert_chain(cert_file, key_file, password="")  # never prompt on the terminal
    except ssl.SSLError:
        raise InputError(
            f"cert_file {cert_file} and key_file {key_file or cert_file}: "
            "not a PEM certificate with its own unencrypted key"
        ) from None


def _send_without_delay(_client: Client, _userdata: object, connection: Any) -> None:
    # Nagle's algorithm would hold a small packet back for up to 40 ms.
    with suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
