"""One request in bounded time, telling "never sent" from "may have been"."""

import asyncio
import json
import logging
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
    def __init__(self, kept_open: int = 16) -> None:
        self._kept_open = kept_open
        self._clients: dict[bool, httpx.AsyncClient] = {}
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
        if local not in self._clients:
            # The outbox bounds what is in flight; a cap here would queue staff behind the public.
            limits = httpx.Limits(max_connections=None, max_keepalive_connections=self._kept_open)
            self._clients[local] = httpx.AsyncClient(trust_env=not local, limits=limits)
        request = self._clients[local].stream(method, url, content=body, headers=headers, timeout=timeout_s)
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
        assert response is not None
        wait = response.headers.get("Retry-After", "")[:9]
        wait_ms = min(int(wait) * SECOND_MS, HOUR_MS) if wait.isdecimal() else None
        return Answer(response.status_code, content, wait_ms)

    async def close(self) -> None:
        for client in self._clients.values():
            await client.aclose()
