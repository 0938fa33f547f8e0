"""Web push (RFC 8030): one encrypted message to the push service of one device."""

import hmac
import time
from collections import Counter

import msgspec

from h2swatch.config.push import PushSettings
from h2swatch.config.site import Site
from h2swatch.notify import push_devices, push_payload
from h2swatch.notify.message import Message, Outcome
from h2swatch.store.database import Database
from h2swatch_core.times import HOUR_MS, SECOND_MS

from .http import Answer, Http
from .push_crypto import VapidKey, base64url, encrypt

_TIMEOUT_S = 10
_KEPT_MS = 6 * HOUR_MS  # by the push service, for a phone that is off
# A token may last a day, and Apple asks that it not be renewed within the hour.
_TOKEN_LASTS_S, _TOKEN_USED_S = 12 * 3600, 2 * 3600
_FAILURES_BEFORE_PAUSE, _PAUSE_S, _LONGEST_PAUSE_S = 16, 10, 60


class Push:
    """With `pauses`, a service that keeps failing is left alone for a while, so as not to slow the others."""

    def __init__(
        self, site: Site, settings: PushSettings, database: Database, http: Http, *, pauses: bool
    ) -> None:
        self._site, self._settings, self._database, self._http = site, settings, database, http
        self._pauses = pauses
        self._tokens: dict[str, tuple[int, str]] = {}
        self._failures: Counter[str] = Counter()
        self._paused_until_s: dict[str, float] = {}

    async def send(self, address: str, message: Message, delivery_id: str) -> Outcome:
        with self._database.read() as connection:
            device = push_devices.find(connection, address)
        if device is None:
            return Outcome("opted_out", push_devices.GONE)
        if not (origin := self._settings.origin_of(device.endpoint)):
            return Outcome("failed", push_devices.UNKNOWN_HOST)
        if (left_s := self._paused_until_s.get(origin, 0) - time.monotonic()) > 0:
            return Outcome("retry", "its push service is failing", retry_after_ms=round(left_s * SECOND_MS))
        payload = push_payload.payload(self._site, message, delivery_id, device.language)
        headers = {
            "Authorization": self._authorization(origin),
            "Content-Type": "application/octet-stream",
            "Content-Encoding": "aes128gcm",
            "TTL": str(message.data.get("lasts_ms", _KEPT_MS) // SECOND_MS),
            "Urgency": "high",
            # It replaces a waiting message on the same topic. The service reads it, so it is keyed.
            "Topic": base64url(hmac.digest(device.secret, payload.topic.encode(), "sha256")[:24]),
        }
        body = encrypt(msgspec.json.encode(payload), device.public_key, device.secret)
        answer = await self._http.post(device.endpoint, body, headers, _TIMEOUT_S)
        if self._pauses:
            self._count(origin, answer)
        return answer if isinstance(answer, Outcome) else _outcome(answer)

    def _authorization(self, origin: str) -> str:
        now_s = int(time.time())  # the service compares it with its own real clock
        made_s, token = self._tokens.get(origin, (0, ""))
        if not 0 <= now_s - made_s < _TOKEN_USED_S:
            with self._database.read() as connection:
                key = VapidKey(push_devices.key_seed(connection))
            contact = self._settings.contact or self._site.settings.web.url
            token = key.authorization(origin, contact, now_s + _TOKEN_LASTS_S)
            self._tokens[origin] = now_s, token
        return token

    def _count(self, origin: str, answer: Answer | Outcome) -> None:
        if isinstance(answer, Answer) and answer.status < 500 and answer.status != 429:
            del self._failures[origin]
            return
        self._failures[origin] += 1
        if self._failures[origin] >= _FAILURES_BEFORE_PAUSE:
            wait_s = min(max((answer.retry_after_ms or 0) / SECOND_MS, _PAUSE_S), _LONGEST_PAUSE_S)
            self._paused_until_s[origin] = time.monotonic() + wait_s


def _outcome(answer: Answer) -> Outcome:
    status = answer.status
    if 200 <= status < 300:
        return Outcome("sent")
    if status in (404, 410):
        return Outcome("opted_out", push_devices.GONE)
    if 300 <= status < 400:
        return Outcome("failed", f"HTTP {status}: redirects are not followed")
    if status in (401, 403):  # tried again, as it may be the same for everyone, and staff must then hear
        return Outcome("retry", f"HTTP {status}: check the server's clock and push.contact")
    if status in (400, 413):
        return Outcome("failed", f"HTTP {status}")
    return Outcome("retry", f"HTTP {status}", retry_after_ms=answer.retry_after_ms)
