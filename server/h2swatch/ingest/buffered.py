"""Buffers the socket under paho, so that it makes few, large system calls.

paho makes five per message. After each it must win back the interpreter lock, which takes 5 ms while
another thread computes, so a report being drawn would all but stop the readings.
"""

import socket
import ssl
from contextlib import suppress

_CHUNK_BYTES = 1 << 16


class BufferedSocket:
    """A non-blocking socket that reads ahead, and writes only on `flush` or `close`."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self.unread = bytearray()
        self.unsent = bytearray()

    def pending(self) -> bool:
        """Whether there are bytes to read that a selector would not see."""
        tls = self._connection
        return bool(self.unread or (isinstance(tls, ssl.SSLSocket) and tls.pending()))

    def recv(self, buffer_size: int) -> bytes:
        if not self.unread:
            self.unread += self._connection.recv(_CHUNK_BYTES)
        data = bytes(self.unread[:buffer_size])
        del self.unread[:buffer_size]
        return data

    def send(self, buffer: bytes | bytearray) -> int:
        self.unsent += buffer
        return len(buffer)

    def flush(self) -> None:
        """Write as much as the network takes now."""
        with suppress(BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            while self.unsent:
                del self.unsent[: self._connection.send(self.unsent)]

    def close(self) -> None:
        with suppress(OSError):
            self.flush()
        self.unsent.clear()
        self._connection.close()

    def fileno(self) -> int:
        return self._connection.fileno()

    def setblocking(self, flag: bool) -> None:
        self._connection.setblocking(flag)
