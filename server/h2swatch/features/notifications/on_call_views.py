"""Who is on call now and next, for the page, the API and the command."""

from itertools import islice
from sqlite3 import Connection

from h2swatch.config.site import Site
from h2swatch.notify import on_call
from h2swatch.notify.on_call import Shift, Swap
from h2swatch.notify.reach import Escalation, Step, contact_problem
from h2swatch.notify.routing import notified_for
from h2swatch_core.times import iso

from .schemas import NotifiedBody, OnCallBody, ShiftBody, SwapBody

_SHOWN = 8
_LOOKED_AT = 400  # a rota of one person never comes to another


def on_call_body(connection: Connection, site: Site, now_ms: int) -> OnCallBody:
    swaps = on_call.swaps_after(connection, now_ms) if site.settings.on_call else []
    merged: list[Shift] = []
    for shift in islice(on_call.shifts(site, swaps, now_ms), _LOOKED_AT):
        if merged and (merged[-1].contact, merged[-1].in_place_of) == (shift.contact, shift.in_place_of):
            merged[-1] = merged[-1]._replace(end_ms=shift.end_ms)
        elif len(merged) == _SHOWN:
            open_ended = False
            break
        else:
            merged.append(shift)
    else:
        open_ended = True
    shifts = [_shift_body(connection, site, shift) for shift in merged]
    if shifts and open_ended:
        shifts[-1]["until"] = None
    order = notified_for(connection, site, None, now_ms)
    return {
        "now": shifts[0] if shifts else None,
        "next": next((one for one in shifts if one["contact"] != shifts[0]["contact"]), None),
        "shifts": shifts,
        "swaps": [swap_body(site, swap) for swap in sorted(swaps, key=lambda swap: swap.start_ms)],
        "order": [_notified(site, step) for step in order],
        "own_lists": [
            limit.id
            for limit in site.limits.values()
            if notified_for(connection, site, limit.id, now_ms) != order
        ],
    }


def _shift_body(connection: Connection, site: Site, shift: Shift) -> ShiftBody:
    problem = contact_problem(connection, site, shift.contact) if shift.contact else "the turn is vacant"
    steps = Escalation(site).steps(None, shift.contact) if problem else []
    others = ([to for to in step if to.contact != shift.contact] for step in steps)
    return {
        "contact": shift.contact or None,
        "name": site.contact_name(shift.contact) or "Vacant",
        "start": iso(shift.start_ms),
        "until": iso(shift.end_ms),
        "in_place_of": site.contact_name(shift.in_place_of) if shift.in_place_of else None,
        "problem": problem or None,
        "covered_by": [one["name"] for one in _notified(site, next(filter(None, others), []))],
    }


def _notified(site: Site, step: Step) -> list[NotifiedBody]:
    return [
        {
            "contact": id_,
            "name": site.contact_name(id_),
            "channels": [to.channel for to in step if to.contact == id_],
        }
        for id_ in dict.fromkeys(to.contact for to in step)
    ]


def swap_body(site: Site, swap: Swap) -> SwapBody:
    return {
        "id": swap.id,
        "contact": swap.contact,
        "name": site.contact_name(swap.contact),
        "start": iso(swap.start_ms),
        "end": iso(swap.end_ms),
        "author": swap.author,
    }
