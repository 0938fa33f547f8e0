"""TCP: networked instruments and serial device servers."""

import asyncio
import os
from urllib.parse import urlsplit

from h2swatch_core.errors import InputError

from .base import AsyncioTransport, Inbox, PortSettings


class TcpTransport(AsyncioTransport):
    def __init__(self, settings: PortSettings) -> None:
        try:
            url = urlsplit(settings.port)
            host, port = url.hostname, url.port
        except ValueError:
            host = port = None
        if not host or not port:
            example = "opc.tcp://host:4840" if settings.scheme == "opc.tcp" else "tcp://host:502"
            raise InputError(f'port {settings.port!r} needs a host and a port number, as in "{example}"')
        self._host, self._port = host, port

    async def open(self, inbox: Inbox) -> None:
        loop = asyncio.get_running_loop()
        try:
            self._wire, _ = await loop.create_connection(lambda: inbox, self._host, self._port)
        except OSError as error:
            if error.errno and str(error.strerror).startswith("Connect call failed"):  # which gives no cause
                error.strerror = os.strerror(error.errno)
            raise
