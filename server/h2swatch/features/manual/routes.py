"""The manual's pages, images and search, for anyone who is logged in."""

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse

from h2swatch.web.deps import Viewer
from h2swatch.web.menu import Link
from h2swatch.web.prefixes import ROOT
from h2swatch.web.render import staff_page

from .pages import ADDRESS, INDEX, files, read_page
from .search import MOST_HITS, search

_LONGEST_QUERY = 100

pages = APIRouter(include_in_schema=False)


@pages.get(ADDRESS)
def index(request: Request, user: Viewer, q: str = "") -> Response:
    if not (query := q.strip()[:_LONGEST_QUERY]):
        return page(request, user, INDEX)
    return staff_page(
        request, "console/manual.html", page=None, query=query, hits=search(query), most=MOST_HITS
    )


@pages.get(ADDRESS + "/{name:path}")
def page(request: Request, _: Viewer, name: str) -> Response:
    name = name.removesuffix(".md")
    if name not in files():
        raise HTTPException(404, "the manual has no such page")
    if files()[name].suffix != ".md":
        return FileResponse(files()[name])
    return staff_page(request, "console/manual.html", page=read_page(name), query="")


ROUTERS = ((pages, ROOT),)
MENU = (Link("System", 60, "Manual", ADDRESS),)
