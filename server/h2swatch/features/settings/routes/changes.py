"""The API that changes the site file. All of it needs an admin."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Request

from h2swatch.access import audit
from h2swatch.config.addresses import email_address, phone_number
from h2swatch.editor import editing, versions
from h2swatch.editor.editing import Current, Proposal
from h2swatch.editor.rewrite import read_table
from h2swatch.editor.secrets import plain_text, scrub
from h2swatch.features.notifications.trial import send_test_messages
from h2swatch.features.settings import forms, views
from h2swatch.features.settings.cautions import cautions
from h2swatch.features.settings.model_inputs import MOST_ZONES
from h2swatch.features.settings.schemas import (
    ChannelTest,
    ChannelTestResult,
    Decision,
    FormValues,
    HandEditDecision,
    SettingsChange,
    SettingsForm,
    SettingsState,
    SettingsVersion,
    SettingsVersionPage,
)
from h2swatch.services import ServerParts
from h2swatch.web.deps import LARGEST_ID, Admin, Before, PageSize, PartsDep
from h2swatch.web.paging import split_page
from h2swatch.web.responses import Json
from h2swatch_core.errors import InputError, naming
from h2swatch_core.times import iso

router = APIRouter(prefix="/settings", tags=["settings"])

ZoneCount = Annotated[int | None, Query(ge=1, le=MOST_ZONES)]
_CONFLICT: dict[int | str, dict[str, Any]] = {409: {"description": "Somebody else has changed the settings."}}
_SMS_WAIT_S = 20


def form_or_404(
    parts: ServerParts,
    now: Current,
    name: str,
    id_: str | None,
    kind: str | None = None,
    zones: int | None = None,
) -> forms.Form:
    if form := forms.open_form(parts.site, now.table, name, id_, kind, zones):
        return form
    raise HTTPException(404, "there is no such setting")


@contextmanager
def _refusals(form: forms.Form | None = None, index: int | None = None) -> Iterator[None]:
    """A mistake in the form's own table is given as "key: cause", so that a page can show it by its field."""
    try:
        yield
    except editing.Conflict as error:
        raise HTTPException(409, str(error)) from None
    except editing.Refused as error:
        own = () if not form or form.name == "site" else (form.name,) if index is None else (form.name, index)
        if form and error.key[: len(own)] == own:
            keys = (str(key + 1 if isinstance(key, int) else key) for key in error.key[len(own) :])
            key = ".".join(keys)
            raise InputError(f"{key}: {error.cause}" if key else error.cause) from None
        raise


def _propose(parts: ServerParts, name: str, id_: str | None, body: FormValues) -> tuple[Proposal, str | None]:
    with _refusals():
        now = editing.unchanged(parts, body.version)
    form = form_or_404(parts, now, name, id_, body.kind, body.zones)
    edits, new_id = forms.edits_for(parts.site, now.table, form, body.values)
    rows = now.table.get(name, []) if id_ else None
    index = None if rows is None else rows.index(form.written) if form.written else len(rows)
    with _refusals(form, index):
        return editing.propose(parts, edits, body.version), new_id


def _conclude(
    parts: ServerParts,
    author: str,
    proposal: Proposal,
    preview: bool,
    id_: str | None = None,
    hand_edit: bytes | None = None,
) -> Json[SettingsChange]:
    said = cautions(parts, proposal.site)
    applied = not preview and (hand_edit is not None or proposal.content != parts.site.content)
    if applied:
        with _refusals():
            editing.apply(parts, author, proposal, hand_edit)
    return Json(
        {
            "applied": applied,
            "version": editing.current(parts).version,
            "id": id_,
            "differences": views.named(proposal.differences),
            "cautions": said,
            "needs_restart": list(parts.needs_restart),
        }
    )


@router.get("")
def settings_state(parts: PartsDep, _: Admin) -> Json[SettingsState]:
    """The version in force, whether the file can be changed, and the ids of its rows."""
    return Json(views.state(parts, editing.current(parts)))


@router.get("/versions")
def settings_versions(
    request: Request, parts: PartsDep, _: Admin, before: Before = LARGEST_ID, size: PageSize = 50
) -> Json[SettingsVersionPage]:
    """Each version of the site file, newest first, with what it changed."""
    editing.current(parts)
    found, more = split_page(request, views.history(parts, before, size + 1), size)
    rows: list[SettingsVersion] = [
        {
            "version": one.id,
            "time": iso(one.time_ms),
            "author": one.author,
            "applied": one.applied,
            "differences": views.named(one.differences),
        }
        for one in found
    ]
    return Json({"versions": rows, "next": more})


@router.post("/versions/{number}/restore", responses=_CONFLICT)
def restore_settings(
    parts: PartsDep, user: Admin, number: Annotated[int, Path(le=LARGEST_ID)], body: Decision
) -> Json[SettingsChange]:
    """Put an earlier version of the whole file in force, as a new version."""
    if (content := versions.content(parts, number)) is None:
        raise HTTPException(404, "there is no such version")
    with _refusals():
        proposal = editing.propose_file(parts, editing.unchanged(parts, body.version), content)
    if proposal.site.data_dir != parts.site.data_dir:
        raise InputError("that version keeps its data in another folder, so it is restored only by hand")
    return _conclude(parts, user.name, proposal, body.preview)


@router.post("/hand-edit", responses=_CONFLICT)
def settle_hand_edit(parts: PartsDep, user: Admin, body: HandEditDecision) -> Json[SettingsChange]:
    """Apply an edit that somebody made in the file, or put it aside among the versions."""
    now = editing.current(parts)
    if now.hand_edit is None or (body.version, body.seen) != (now.version, views.hand_edit_token(now)):
        raise HTTPException(409, "the site file has changed since this page was opened: open it again")
    content = now.hand_edit if body.action == "apply" else parts.site.content
    proposal = editing.propose_file(parts, now, content)
    return _conclude(parts, user.name, proposal, body.preview, hand_edit=now.hand_edit)


@router.post("/{name}/_test", responses=_CONFLICT)
async def test_channel(
    parts: PartsDep, user: Admin, name: Literal["email", "sms"], body: ChannelTest
) -> Json[ChannelTestResult]:
    """Send one test message with these values, which are not saved."""

    def prepare() -> tuple[Proposal, str]:
        proposal, _ = _propose(parts, name, None, body)
        with naming("to"):
            region = parts.site.settings.subscriptions.sms_countries[0]
            address = email_address(body.to) if name == "email" else phone_number(body.to, region)
        detail = audit.details(to=address, differences=proposal.differences or None)
        with parts.database.write() as connection:
            audit.record(connection, parts.clock(), user.name, "settings.tested", name, detail)
        return proposal, address

    proposal, address = await asyncio.to_thread(prepare)
    (outcome,) = await send_test_messages(proposal.site, [("", name, address)], _SMS_WAIT_S)
    detail = scrub(outcome.detail, read_table(proposal.content), typed=plain_text(body.values))
    if outcome.result in ("sent", "delivered", "unknown"):
        return Json({"result": outcome.result, "detail": detail})
    return Json({"result": "failed", "detail": detail})


def _read(
    parts: ServerParts, name: str, id_: str | None, kind: str | None = None, zones: int | None = None
) -> Json[SettingsForm]:
    now = editing.current(parts)
    return Json({"version": now.version, "fields": form_or_404(parts, now, name, id_, kind, zones).fields})


def _remove(
    parts: ServerParts, author: str, name: str, id_: str | None, version: int, preview: bool
) -> Json[SettingsChange]:
    with _refusals():
        now = editing.unchanged(parts, version)
        proposal = editing.propose(
            parts, forms.removal(now.table, form_or_404(parts, now, name, id_)), version
        )
    return _conclude(parts, author, proposal, preview)


@router.get("/{name}")
def read_table_settings(parts: PartsDep, _: Admin, name: str) -> Json[SettingsForm]:
    """The fields of `site`, `email`, `sms` or `push`, with their values."""
    return _read(parts, name, None)


@router.post("/{name}", responses=_CONFLICT)
def change_table_settings(parts: PartsDep, user: Admin, name: str, body: FormValues) -> Json[SettingsChange]:
    """Change `site`, `email`, `sms` or `push`. It answers once the change is in force."""
    return _conclude(parts, user.name, _propose(parts, name, None, body)[0], body.preview)


@router.delete("/{name}", responses=_CONFLICT)
def remove_table_settings(
    parts: PartsDep, user: Admin, name: str, version: int, preview: bool = False
) -> Json[SettingsChange]:
    """Turn `email`, `sms` or `push` off."""
    return _remove(parts, user.name, name, None, version, preview)


@router.get("/{name}/{row_id}")
def read_row_settings(
    parts: PartsDep, _: Admin, name: str, row_id: str, kind: str | None = None, zones: ZoneCount = None
) -> Json[SettingsForm]:
    """The fields of one of the `stations`, `limits` or `sources`. The id `_new` stands for a new one."""
    return _read(parts, name, row_id, kind, zones)


@router.post("/{name}/{row_id}", responses=_CONFLICT)
def change_row_settings(
    parts: PartsDep, user: Admin, name: str, row_id: str, body: FormValues
) -> Json[SettingsChange]:
    """Change a station, limit or source, or with the id `_new` add one. It answers once that is in force."""
    proposal, new_id = _propose(parts, name, row_id, body)
    return _conclude(parts, user.name, proposal, body.preview, new_id)


@router.delete("/{name}/{row_id}", responses=_CONFLICT)
def remove_row_settings(
    parts: PartsDep, user: Admin, name: str, row_id: str, version: int, preview: bool = False
) -> Json[SettingsChange]:
    """Remove a station, limit or source. A built-in limit only goes back to the catalogue's values."""
    return _remove(parts, user.name, name, row_id, version, preview)
