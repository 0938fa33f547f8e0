"""The console's page that gives the line with which another site shows the status widget."""

from fastapi import APIRouter, Request, Response

from h2swatch.language import say
from h2swatch.web.deps import Viewer
from h2swatch.web.render import staff_page

pages = APIRouter(include_in_schema=False)


@pages.get("/console/widget")
def embed_page(request: Request, _: Viewer) -> Response:
    languages = [
        ("en", "English", say("en", "community.title")),
        ("es", "Spanish", say("es", "community.title")),
    ]
    return staff_page(request, "embed.html", languages=languages)
