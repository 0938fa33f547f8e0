"""The [portable] table of edge.toml."""

from h2swatch_core.errors import InputError
from h2swatch_core.limit_settings import LimitSettings, find_limit, resolve_limits
from h2swatch_core.limits import Limit
from h2swatch_core.settings import Section


class PortableSettings(Section, frozen=True, kw_only=True):
    survey: str | None = None
    """The survey's name, of up to 64 characters, which every reading carries. `run --survey` overrides it."""
    watch: tuple[str, ...] = ("osha-ceiling", "niosh-idlh", "acgih-stel", "acgih-twa")
    """The ids of the built-in limits that the agent alarms on. It is an error if no instrument reads the
    quantity of one."""
    limits: tuple[LimitSettings, ...] = ()
    """Limits of your own, which are watched as well. Their blocks align to UTC."""
    buzzer: tuple[str, ...] = ()
    """A program and its arguments, which is run with no shell and with `alarm` or `clear` added. Give its
    full path, or a name on `PATH`."""

    def __post_init__(self) -> None:
        if self.survey is not None:
            check_survey(self.survey)
        if self.buzzer and (not self.buzzer[0] or "\0" in "".join(self.buzzer)):
            raise InputError('buzzer: give a program and its arguments, such as ["./buzz", "17"]')
        self.watched()

    def watched(self) -> list[Limit]:
        known = resolve_limits(self.limits)
        ids = dict.fromkeys([*self.watch, *(str(row.id) for row in self.limits)])
        return [find_limit(id_, known) for id_ in ids]


def check_survey(name: str) -> str:
    if not name.strip() or len(name) > 64 or not name.isprintable():
        raise InputError(f"survey: {name[:70]!r} is not a name of 1 to 64 printable characters")
    return name
