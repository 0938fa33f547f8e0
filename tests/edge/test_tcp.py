import asyncio

import pytest

from h2swatch_edge.transports import PortSettings, make_transport
from h2swatch_edge.transports.base import Inbox
from tests.support import free_port


def test_a_refused_connection_is_called_that():
    async def connect():
        await make_transport(PortSettings(port=f"tcp://127.0.0.1:{free_port()}")).open(Inbox())

    with pytest.raises(ConnectionRefusedError) as caught:
        asyncio.run(connect())
    assert caught.value.strerror == "Connection refused"
