"""What lets the pages be added to a home screen and take web push: the manifest and the service worker."""

from functools import cache
from pathlib import Path

import msgspec
from fastapi import APIRouter, Response

from h2swatch.features.community.words import PageLanguage
from h2swatch.language import texts
from h2swatch.web.deps import ServicesDep

router = APIRouter(include_in_schema=False)


@router.get("/manifest.webmanifest")
async def manifest(services: ServicesDep, lang: PageLanguage, staff: bool = False) -> Response:
    """Its addresses are relative, so they hold under any `public_url`."""
    site = services.site
    fields = {
        "id": f"{site.settings.web.path}/{'console' if staff else ''}",
        "name": f"{site.name} console" if staff else site.name,
        "lang": lang,
        "start_url": "console" if staff else f"./?lang={lang}",
        "scope": "./",
        "display": "standalone",
        "theme_color": "#0d3044",
        "background_color": "#ffffff",
        "icons": [
            {"src": f"static/icon-{px}.png", "sizes": f"{px}x{px}", "type": "image/png", "purpose": purpose}
            for px in (192, 512)
            for purpose in ("any", "maskable")
        ],
    }
    return Response(msgspec.json.encode(fields), media_type="application/manifest+json")


@router.get("/service-worker.js")
async def service_worker() -> Response:
    """It is not under /static, since a worker serves only the pages at or below its own folder."""
    return Response(_worker(), media_type="text/javascript")


@cache
def _worker() -> bytes:
    words = {key: text for key, text in texts("push").items() if key.startswith(("offline_", "stopped_"))}
    code = (Path(__file__).parents[1] / "service-worker.js").read_bytes()
    return b"const WORDS = " + msgspec.json.encode(words) + b";\n" + code
