"""This feature's routes and pages."""

from h2swatch.web.menu import Link
from h2swatch.web.prefixes import ROOT, STAFF

from . import embed, notices, pages

ROUTERS = (
    (pages.router, ROOT),
    (embed.pages, ROOT),
    (notices.pages, ROOT),
    (notices.router, STAFF),
)
MENU = (
    Link("Public", 10, "Community page", "/"),
    Link("Public", 20, "Notices", "/console/notices"),
    Link("Public", 40, "Status widget", "/console/widget"),
)
