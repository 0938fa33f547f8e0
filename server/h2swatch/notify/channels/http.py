"""One request in bounded time, telling "never sent" from "may have been"."""

import asyncio
import json
import logging
import ssl
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

from h2swatch.config.addresses import is_loopback
from h2swatch.notify.message import Outcome
from h2swatch_core.times import HOUR_MS, SECOND_MS

if TYPE_CHECKING:
    import httpx

_LONGEST_BODY = 65_536


class Answer(NamedTuple):
    status: int
    body: bytes
    retry_after_ms: int | None

    @property
    def fields(self) -> dict[str, Any]:
        """Empty unless the body is a JSON object."""
        try:
            fields = json.loads(self.body)
        except (ValueError, RecursionError):
            return {}
        return fields if isinstance(fields, dict) else {}


class Http:
    """Each request under way has its own client: in a shared pool, each costs more the more there are."""

    def __init__(self) -> None:
        self._clients: list[httpx.AsyncClient] = []
        self._idle: dict[bool, list[httpx.AsyncClient]] = {False: [], True: []}  # by whether for loopback
        self._trust: dict[bool, ssl.SSLContext] = {}
        logging.getLogger("httpx").setLevel(logging.WARNING)  # at INFO it logs every URL

    async def post(
        self, url: str, body: bytes, headers: Mapping[str, str], timeout_s: float
    ) -> Answer | Outcome:
        """An Outcome if there was no answer. Redirects are not followed."""
        return await self._request("POST", url, body, headers, timeout_s)

    async def get(self, url: str, headers: Mapping[str, str], timeout_s: float) -> Answer | Outcome:
        return await self._request("GET", url, None, headers, timeout_s)

    async def _request(
        self, method: str, url: str, body: bytes | None, headers: Mapping[str, str], timeout_s: float
    ) -> Answer | Outcome:
        import httpx

        local = is_loopback(urlsplit(url).hostname or "")
        client = self._idle[local].pop() if self._idle[local] else self._new_client(local=local)
        request = client.stream(method, url, content=body, headers=headers, timeout=timeout_s)
        response, content = None, b""
        try:
            async with asyncio.timeout(2 * timeout_s), request as response:
                async for chunk in response.aiter_bytes():
                    content += chunk
                    if len(content) > _LONGEST_BODY:
                        break
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            return Outcome("failed", "the URL is not a valid http:// or https:// address")
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            cause = "its certificate is not trusted" if "CERTIFICATE" in str(error) else type(error).__name__
            return Outcome("retry", f"could not connect ({cause})")
        except (httpx.HTTPError, TimeoutError) as error:
            if response is None:
                return Outcome("unknown", f"no answer ({type(error).__name__})")
        finally:
            self._idle[local].append(client)
        assert response is not None
        wait = response.headers.get("Retry-After", "")[:9]
        wait_ms = min(int(wait) * SECOND_MS, HOUR_MS) if wait.isdecimal() else None
        return Answer(response.status_code, content, wait_ms)

    def _new_client(self, *, local: bool) -> "httpx.AsyncClient":
        import httpx

        if local not in self._trust:  # slow to load
            self._trust[local] = httpx.create_ssl_context(trust_env=not local)
        limits = httpx.Limits(max_keepalive_connections=4)
        self._clients.append(httpx.AsyncClient(verify=self._trust[local], trust_env=not local, limits=limits))
        return self._clients[-1]

    async def close(self) -> None:
        for client in self._clients:
            await client.aclose()
