"""The README and the manual: examples run, commands parse, and the API reference is whole."""

import re
import shlex
import textwrap
from pathlib import Path

import pytest
import typer

import wishjax as wj
from wishjax._cli.app import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    """Each block in those languages, padded so that its lines have their numbers in the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])
        for match in FENCE.finditer(text)
        if match[1] in languages
    ]


def commands(page):
    """The arguments of each `wishjax` command in the page's shell blocks."""
    script = "".join(blocks(page, "sh", "bash", "shell", "console")).replace("\\\n", " ")
    lines = re.findall(r"^(?:\$ |python -m )?wishjax (.*)", script, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(wj, "setup", lambda: None)  # It would turn the cache on for all tests.
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=name)
def test_commands_parse(page):
    """An unknown flag, a malformed value or a missing argument raises. Nothing is run."""
    for command, *arguments in commands(page):
        typer.main.get_command(app).commands[command].make_context(command, arguments)


def test_flags_in_the_manual_exist():
    known = {"--help"} | {
        flag
        for command in typer.main.get_command(app).commands.values()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }
    text = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) <= known


def test_the_reference_has_each_public_name_once():
    modules = {"contracts", "linalg", "plots"}
    public = [f"wishjax.{x}" for x in wj.__all__ if x not in modules]
    public += [f"wishjax.{module}.{x}" for module in modules for x in getattr(wj, module).__all__]
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert sorted(re.findall(r"^::: (\S+)", text, re.MULTILINE)) == sorted(public)
