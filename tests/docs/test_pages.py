"""Every Markdown page's examples, commands and links. For one page: pytest tests/docs -k reference/limits"""

import re
import shlex
import tomllib
from collections import Counter
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from markdown_it import MarkdownIt
from typer.main import get_command

from h2swatch.features.emissions.study import Study
from h2swatch.main import app as server_app
from h2swatch.models.pems.training import train
from h2swatch.models.stack_test.inputs import StackTest
from h2swatch.site import load_site
from h2swatch_core.errors import InputError
from h2swatch_core.settings import parse_settings
from h2swatch_core.times import parse_duration
from h2swatch_edge.agent import Agent
from h2swatch_edge.cli.main import app as edge_app
from h2swatch_edge.instruments.profiles import load_profile
from h2swatch_edge.settings import load_settings

ROOT = Path(__file__).parents[2]
FOLDERS = (
    "benchmarks",
    "core",
    "dashboards",
    "docker",
    "docs",
    "edge",
    "firmware_configs",
    "server",
    "tests",
)
PAGES = sorted(
    path.relative_to(ROOT).as_posix()
    for pattern in ("*.md", *(f"{folder}/**/*.md" for folder in FOLDERS))
    for path in ROOT.glob(pattern)
    if "node_modules" not in path.parts
)
PROGRAMS = {"h2swatch": server_app, "h2swatch-edge": edge_app}
SHELLS = ("sh", "bash", "shell", "console", "powershell")


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page, *languages):
    """Each fenced block's line number and text."""
    fences = (one for one in tokens(page) if one.type == "fence" and one.info.strip().lower() in languages)
    return [(one.map[0] + 1, one.content) for one in fences]


def load_site_piece(path):
    table = tomllib.loads(text := path.read_text())
    if "site" not in table:
        path.write_text(f'{text}\n[site]\nid = "mill"\nname = "Mill"\ntimezone = "America/New_York"\n')
    for pems in filter(None, (stack.get("pems") for stack in table.get("stacks", ()))):
        rows = np.random.default_rng(0).normal(50, 5, (300, len(pems["inputs"])))
        interval_ms = parse_duration(pems["every"]) if "every" in pems else None
        model = train(rows, rows.sum(1), list(pems["inputs"]), "target", interval_ms=interval_ms)
        (path.parent / pems["model"]).write_bytes(model.to_json())
    if fence := table.get("map", {}).get("fence_line"):
        (path.parent / fence).write_text('{"type": "LineString", "coordinates": [[-81, 35], [-81, 35.01]]}')
    load_site(path)


def load_source(path):
    Study(parse_settings(path.read_bytes(), dict, path, {})).report(path, {}, 0, 0, sensitivity=False)


LOADERS = {
    "site.toml": load_site_piece,
    "edge.toml": lambda path: Agent(load_settings(path)),
    "profile.toml": lambda path: load_profile(str(path)),
    "basin.toml": load_source,
    "source.toml": load_source,
    "stack-test.toml": lambda path: parse_settings(path.read_bytes(), StackTest, path, {}),
}


def bad_examples(page, folder, monkeypatch):
    for line, text in blocks(page, "toml"):
        name = re.match(r"(?:# ([\w.-]+\.toml))?", text)[1]
        if name not in LOADERS:
            yield f"line {line}: begin the block with one of {', '.join(f'# {one}' for one in LOADERS)}"
            continue
        for variable in re.findall(r"\$\{(\w+)\}", text):
            value = "https://example.org/secret" if "URL" in variable else "0123456789abcdef0123456789abcdef"
            monkeypatch.setenv(variable, value)
        (folder / name).write_text(text)  # a later block of the page may name this file
        try:
            LOADERS[name](folder / name)
        except (InputError, tomllib.TOMLDecodeError) as error:
            yield f"line {line}: {error}"


def anchors(page):
    """As GitHub makes them."""
    parsed, seen = tokens(page), Counter()
    for index, token in enumerate(parsed):
        if token.type == "heading_open":
            words = (one.content for one in parsed[index + 1].children if one.type != "html_inline")
            slug = re.sub(r"[^\w -]", "", "".join(words).lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


def bad_links(page):
    headings = cache(lambda target: set(anchors(target)))
    for token in (one for block in tokens(page) for one in block.children or ()):
        if token.type == "html_inline" and not token.content.startswith("<!--"):
            yield f"{token.content} is read as HTML and will not show: put it in backticks"
        if token.type not in ("link_open", "image"):
            continue
        address = token.attrs.get("href") or token.attrs.get("src") or ""
        parts = urlsplit(address)
        target = page.parent / unquote(parts.path) if parts.path else page
        if token.type == "image" and (parts.scheme or not token.content):
            yield f"{address}: an image needs a description, and must be a file here so that it shows offline"
        elif parts.scheme in ("http", "https", "mailto"):
            continue
        elif not address or not target.exists():
            yield f"{address}: there is no such file"
        elif parts.fragment and (target.suffix != ".md" or unquote(parts.fragment) not in headings(target)):
            yield f"{address}: there is no such heading"


@cache
def program(name):
    return get_command(PROGRAMS[name])


def calls(script):
    """The words of each call of our programs, also after sudo or docker compose."""
    for line in script.replace("\\\n", " ").splitlines():
        if "h2swatch" not in line:
            continue
        lexer = shlex.shlex(line.removeprefix("$ "), posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        commands = [[]]
        for word in lexer:
            commands.append([]) if set(word) <= set("();<>|&") and word else commands[-1].append(word)
        for words in commands:
            rest = " ".join(word.replace(" ", "_") or "_" for word in words)
            launcher = r"(?:\w+=\S* |(?:sudo|docker|exec|time)(?: -[ug] \S+| -\S+)* "
            launcher += r"|compose (?:exec|run)(?: -\S+)* \S+ )*+"
            if found := re.match(rf"{launcher}(?:\S*/)?(h2swatch(?:-edge)?)(?: |$)(.*)", rest):
                yield found[1], found[2].split()


def wrong_with(name, words):
    command, words = program(name), iter(words)
    for word in words:
        if re.match(r"--?[a-z]", word):
            flag, _, value = word.partition("=")
            option = next((one for one in command.params if flag in (*one.opts, *one.secondary_opts)), None)
            if option is None and flag != "--help":
                return f"{name} has no {flag}"
            if option and not option.is_flag and not value and next(words, None) is None:
                return f"{name} {flag} needs a value"
        elif hasattr(command, "commands"):
            if word not in command.commands:
                return f"{name} has no command {word}"
            command, name = command.commands[word], f"{name} {word}"
    return None


def bad_commands(page):
    for line, script in blocks(page, *SHELLS):
        yield from (f"line {line}: {wrong}" for call in calls(script) if (wrong := wrong_with(*call)))


@pytest.mark.parametrize("page", PAGES)
def test_examples_load(page, tmp_path, monkeypatch):
    assert not (found := list(bad_examples(ROOT / page, tmp_path, monkeypatch))), "\n".join(found)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    assert not (found := list(bad_links(ROOT / page))), "\n".join(found)


@pytest.mark.parametrize("page", PAGES)
def test_commands_exist(page):
    assert not (found := list(bad_commands(ROOT / page))), "\n".join(found)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("```toml\n[web]\n```", "begin the block"),
        ("1. Add:\n\n   ```toml\n   # site.toml\n   [web]\n   lisen = 1\n   ```", "did you mean listen"),
        ('```toml\n# site.toml\n[[stations]]\nid = "a"\nlimits = ["none"]\n```', "there is no limit"),
        ('```toml\n# profile.toml\nextends = "none"\n```', "is not one of"),
        ("[a](gone.md)", "no such file"),
        ("| a |\n|---|\n| ![a](gone.png) |", "no such file"),
        ("# One\n[a](#one) [b](page.md#two)", "page.md#two: there is no such heading"),
        ("Open <your address>.", "read as HTML"),
        ("```sh\ncd mill && h2swatch serv site.toml\n```", "no command serv"),
        ("```sh\nsudo -u h2swatch /opt/bin/h2swatch user add \\\n --rol x\n```", "user add has no --rol"),
        ("```sh\ndocker compose exec server h2swatch-edge read --prot x\n```", "read has no --prot"),
    ],
)
def test_a_mistake_is_found(text, cause, tmp_path, monkeypatch):
    (page := tmp_path / "page.md").write_text(text)
    (found,) = (*bad_examples(page, tmp_path, monkeypatch), *bad_links(page), *bad_commands(page))
    assert cause in found
