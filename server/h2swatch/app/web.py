"""The web application, put together."""

import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import distribution
from pathlib import Path

from fastapi import FastAPI
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.staticfiles import StaticFiles

from h2swatch import feature_list
from h2swatch.web.base_path import BasePath
from h2swatch.web.deps import HeavyWork
from h2swatch.web.guard import STAFF_API, Guard
from h2swatch.web.hub import running_hub
from h2swatch.web.openapi import describe_responses
from h2swatch.web.passwords import Passwords
from h2swatch.web.responses import handle_failures

from .runtime import Runtime

# Scripts that come inside Python packages, since a plant's network reaches no CDN.
_LIBRARIES = {
    "leaflet": ("xstatic-leaflet", "xstatic/pkg/leaflet/data"),
    "plotly": ("plotly", "plotly/package_data"),
    "swagger": ("fastapi-swagger", "fastapi_swagger/resources"),
}
# Python takes these from the machine, where Windows often has text/plain, and browsers then refuse the file.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", ".png": "image/png"}

ROUTERS = tuple(pair for module in feature_list.modules("routes") for pair in module.ROUTERS)


def _library_folder(name: str) -> Path:
    """The copy that the build put in our own wheel, if it made one (scripts/hatch_build.py)."""
    built = Path(str(distribution("h2swatch").locate_file(f"h2swatch_lib/{name}")))
    package, folder = _LIBRARIES[name]
    return built if built.is_dir() else Path(str(distribution(package).locate_file(folder)))


def create_app(runtime: Runtime) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with running_hub(runtime) as app.state.hub:
            yield

    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(
        title="h2swatch",
        version="1",
        lifespan=lifespan,
        openapi_url=f"{STAFF_API}/openapi.json",
        docs_url=None,
        redoc_url=None,
    )
    app.state.services = runtime
    app.state.passwords = Passwords(runtime)
    app.state.heavy_work = HeavyWork()
    for router, prefixes in ROUTERS:
        for prefix in prefixes:
            app.include_router(router, prefix=prefix)
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    owners = ["web", *(f"features.{folder.parent.name}" for folder in feature_list.folders("static"))]
    app.mount("/static", StaticFiles(packages=[(f"h2swatch.{owner}", "static") for owner in owners]))
    for name in _LIBRARIES:
        app.mount(f"/lib/{name}", StaticFiles(directory=_library_folder(name)))
    app.add_middleware(GZipMiddleware, compresslevel=4)
    app.add_middleware(Guard, services=runtime)
    app.add_middleware(BasePath, services=runtime)
    handle_failures(app)
    describe_responses(app, lambda: runtime.site.settings.web.path)
    return app
