"""The listening socket, and uvicorn on a thread of its own."""

import errno
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from h2swatch.config.site import Site, split_address
from h2swatch.web.connections import allow_open_files, header_timeout_protocol
from h2swatch.web.guard import trusted_proxies
from h2swatch_core.errors import InputError

from .runtime import Runtime
from .web import create_app

_BACKLOG = 2048  # every viewer reconnects at once after a restart
_STUCK_PEER_MS = 120_000
_SEND_BUFFER_BYTES = 256 * 1024  # left to itself the kernel queues megabytes ahead of an alarm


def listen(site: Site) -> socket.socket:
    """Take the web port. Do it first, so that a port in use is found before anything has started."""
    address = site.settings.web.listen
    host, port = split_address(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        bound = socket.create_server((host, port), family=family, backlog=_BACKLOG)  # sets SO_REUSEADDR
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"the web port {address} is already in use: stop what is using it, or choose another port"
            ) from None
        raise InputError(f"web.listen: cannot listen on {address}: {error.strerror}") from None
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # or a peer that stops reading keeps its socket for ever
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STUCK_PEER_MS)
    # asyncio sets TCP_NODELAY on an accepted socket only if the listener names its protocol.
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, bound.detach())


@contextmanager
def serving(runtime: Runtime, listener: socket.socket) -> Iterator[None]:
    """Answer requests until the block ends, and then close `listener`. Signals are left to the caller."""
    config = uvicorn.Config(
        create_app(runtime),
        http=header_timeout_protocol(most_idle=allow_open_files() // 4),
        lifespan="on",
        log_config=None,
        log_level="warning",
        access_log=False,  # paths hold signed tokens
        forwarded_allow_ips=trusted_proxies(),
        server_header=False,
        backlog=_BACKLOG,
        ws_max_size=4096,  # clients have nothing to say
        ws_per_message_deflate=False,  # it would compress each event again for each client
        # Heartbeats find a peer that has gone. Pings would go to a whole crowd at once, and hold up an alarm.
        ws_ping_interval=None if hasattr(socket, "TCP_USER_TIMEOUT") else 20,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise RuntimeError("the web server did not start")
            time.sleep(0.005)
        yield
    finally:
        server.should_exit = True
        thread.join(10)
        listener.close()
