"""The routes and menu entries for the rota, deliveries, acknowledgements and subscriptions."""

from h2swatch.web.menu import Link
from h2swatch.web.prefixes import ROOT, STAFF

from . import acknowledge, deliveries, home_screen, on_call, outbox, subscribe, subscribers, twilio

ROUTERS = (
    (outbox.router, ROOT),
    (on_call.pages, ROOT),
    (on_call.router, STAFF),
    (acknowledge.router, ROOT),
    (twilio.router, ROOT),
    (subscribe.router, ROOT),
    (home_screen.router, ROOT),
    (deliveries.router, STAFF),
    (subscribers.router, STAFF),
)
MENU = (
    Link("Watch", 60, "On call", "/console/on-call"),
    Link("System", 20, "Deliveries", "/console/outbox"),
)
