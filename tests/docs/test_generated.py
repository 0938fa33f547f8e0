"""The generated reference pages, and the declarations that they are made from."""

from typing import Annotated

import pytest
from msgspec.structs import fields

from h2swatch.config.restart_keys import NEED_A_RESTART, hold_back
from h2swatch.config.site import SiteSettings
from h2swatch.features.settings.fields import typed_field
from h2swatch_core.errors import InputError
from h2swatch_core.limit_settings import LimitSettings, resolve_limits
from h2swatch_core.settings import Duration, Range, Section, parse_settings, ranges_of
from scripts.reference import FOLDER, PAGES, generate
from scripts.reference.markup import Undocumented
from scripts.reference.settings import Keys


class Pump(Section, frozen=True, kw_only=True):
    every: Annotated[Duration, Range("10s", "1h", "a day")] = Duration(90_000)
    """How often it runs."""
    rest: Duration | None = None
    """How long it rests. Default: one run."""


class Silent(Pump, frozen=True, kw_only=True):
    speed: int = 0


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_current(name):
    assert (FOLDER / name).read_text(encoding="utf-8") == generate(name), "run make docs"


def test_a_row_comes_from_the_declaration():
    assert "\n".join(Keys().table(Pump, "Pump", "##")).splitlines()[-2:] == [
        '| `every` | How often it runs. | `"90s"` | a duration from 10s to 1h that divides a day |',
        "| `rest` | How long it rests. | one run | a duration |",
    ]


def test_a_key_with_no_meaning_is_refused():
    with pytest.raises(Undocumented, match=r"Silent\.speed"):
        list(Keys().table(Silent, "Pump", "##"))


@pytest.mark.parametrize(("every_s", "holds"), [(0, 0), (9, 0), (10, 1), (11, 0), (3600, 1), (7200, 0)])
def test_a_range_includes_its_ends(every_s, holds):
    assert ranges_of(Pump)["every"].holds(every_s * 1000) == holds


def sections(base=Section):
    for one in base.__subclasses__():
        yield from (one, *sections(one))


def test_every_declared_range_is_applied():
    """Or the manual would promise a check that is not made."""
    declaring = [one for one in sections() if one.__module__.startswith("h2swatch") and ranges_of(one)]
    assert len(declaring) > 15
    for section in declaring:
        for key, bounds in ranges_of(section).items():
            values = {one.name: "x" for one in fields(section) if one.required}
            values[key] = 10**12 if bounds.least is None else -1
            with pytest.raises(InputError, match=f"{key}: must be "):
                made = section(**values)
                if section is LimitSettings:  # checked once it is laid over a built-in limit
                    resolve_limits([made])


def test_the_keys_marked_for_a_restart_are_those_that_a_reload_holds_back(tmp_path):
    def site(n, more):
        text = f'site = {{ id = "a{n}", name = "{n}", timezone = "UTC+{n}", data_dir = "{n}" }}\n'
        text += f'web = {{ listen = "127.0.0.1:{n}", public_url = "https://example.org/{n}" }}\n{more}'
        return parse_settings(text.encode(), SiteSettings, tmp_path / "site.toml", {})

    changes = ('mqtt.url = "mqtt://127.0.0.1"', 'broker.listen = "127.0.0.1:2"')
    assert {key for more in changes for key in hold_back(site(2, more), site(1, ""))[1]} == {*NEED_A_RESTART}


@pytest.mark.parametrize(
    ("path", "shown"),
    [
        ("site.timezone", "The site's time zone, such as America/Chicago. A change needs a restart."),
        ("limits.at_or_above", "A level that an equal value also exceeds, such as 30 ppb."),
        ("sources.height", "The height of the release above the ground, such as 2 m."),
    ],
)
def test_a_form_shows_the_meaning_without_the_files_syntax(path, shown):
    assert typed_field(path.split("."), None, key=path, label="").help == shown
