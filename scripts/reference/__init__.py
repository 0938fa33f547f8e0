"""Makes the manual's generated pages from the code. `make docs` writes them."""

from pathlib import Path

from . import catalogues, commands, model_inputs, settings

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
PAGES = {
    "settings.md": settings.site_page,
    "agent-settings.md": settings.agent_page,
    "model-inputs.md": model_inputs.page,
    "commands.md": commands.page,
    "built-in-limits.md": catalogues.limits_page,
    "instrument-list.md": catalogues.instruments_page,
}


def generate(name: str) -> str:
    title, *parts = PAGES[name]()
    mark = "*This page is generated from the code by `make docs`. Do not edit it by hand.*"
    return "\n\n".join(filter(None, (f"# {title}", mark, *parts))) + "\n"
