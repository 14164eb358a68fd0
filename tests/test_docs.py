"""The manual points only at things that exist."""

import os
import pkgutil
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

from thetatune_cli.main import build_app

ROOT = Path(__file__).parents[1]


def project_files():
    """Found without git, which an exported tree lacks. Hidden folders hold environments and caches."""
    for folder, folders, names in os.walk(ROOT):
        folders[:] = [name for name in folders if name == ".ci" or not re.match(r"\.|__pycache__$|dist$", name)]
        yield from (Path(folder, name) for name in names)


FILES = sorted(project_files())
PAGES = [file for file in FILES if file.suffix == ".md"]
START_PAGES = [
    "README.md",
    *(f"docs/{name}.md" for name in ("tutorial", "testing", "switching", "cli", "configuration")),
]
ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"]["contracts"]
LAYERS = {name: contract["layers"] for contract in CONTRACTS for name in contract.get("containers", [])}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def exists(link, source):
    path, _, anchor = link.partition("#")
    target = source.parent / path if path else source
    return target.exists() and (not anchor or anchor in anchors(target))


def broken_links(page):
    return [link for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)) if not exists(link, page)]


def command_lines(text):
    """The arguments of each `thetatune` command in an indented block, or in backticks with a flag."""
    text = text.replace("\\\n", " ")
    lines = re.findall(r"(?:^    (?:\$ )?|\$\()thetatune ([^|)\n]+)", text, re.MULTILINE)
    lines += re.findall(r"`(?:thetatune |(?=run \w))([^`]* --[^`]*)`", text)
    return [shlex.split(re.sub(r"\b(RUN|N)\b(?!=)", "1", line), comments=True) for line in lines]


def parse(command, arguments):
    """Checks the subcommands, the flags and how many values they have, and runs nothing."""
    while hasattr(command, "commands") and not arguments[0].startswith("-"):
        command, arguments = command.commands[arguments[0]], arguments[1:]
    _, left_over, _ = command.make_parser(typer.Context(command)).parse_args(list(arguments))
    assert left_over == []


@pytest.fixture(scope="module")
def thetatune():
    return typer.main.get_command(build_app())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_relative_link_and_anchor_exists(page):
    assert broken_links(page) == []


def test_a_missing_page_or_anchor_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n```\n# code\n```\n[1](#a-b-c) [2](page.md#code) [3](gone.md) [4](https://example.org)")
    assert broken_links(page) == ["page.md#code", "gone.md"]


def test_every_page_that_code_or_a_deploy_file_names_exists():
    references = [
        (file.relative_to(ROOT).as_posix(), link.decode())
        for file in FILES
        if file.suffix != ".md" and "vendor" not in file.parts
        for link in re.findall(rb"(?<![\w/])(?:docs|benchmarks)/[a-z][\w/-]*\.md(?:#[\w-]+)?", file.read_bytes())
    ]
    assert ("docker-compose.yml", "docs/deploy.md") in references
    assert [(file, link) for file, link in references if not exists(link, ROOT / "README.md")] == []


def test_the_readme_links_to_every_page_of_the_manual():
    readme = prose(ROOT / "README.md")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", START_PAGES)
def test_every_command_in_a_start_page_parses(thetatune, page):
    lines = command_lines((ROOT / page).read_text(encoding="utf-8"))
    assert lines
    for arguments in lines:
        if "COMMAND" not in arguments:
            parse(thetatune, arguments)


@pytest.mark.parametrize(
    ("line", "error"), [("run tset", "tset"), ("tune --pears 5", "No such option"), ("run show 1 2", "'2'")]
)
def test_a_wrong_command_is_noticed(thetatune, line, error):
    (arguments,) = command_lines(f"    thetatune {line}  # a comment")
    with pytest.raises(Exception, match=error):
        parse(thetatune, arguments)


def test_every_module_and_function_that_the_architecture_names_exists():
    names = re.findall(r"`(?!thetatune\.toml)(thetatune\w*(?:\.\w+)+)`", ARCHITECTURE)
    assert names
    for name in names:
        pkgutil.resolve_name(name)


def test_every_path_that_the_architecture_names_exists():
    paths = re.findall(r"`(\w+/[\w./]*)`", ARCHITECTURE)
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("package", LAYERS)
def test_the_architecture_shows_the_layers_that_lint_enforces(package):
    section = ARCHITECTURE.split(f"### `{package}`\n")[1].split("\n#")[0]
    items = re.findall(r"^(\d+)\. (.+(?:\n .+)*)", section, re.MULTILINE)
    shown = [(n, name) for n, text in items for name in re.findall(r"`(\w+)`", text)]
    enforced = [(str(n), name) for n, layer in enumerate(LAYERS[package], 1) for name in re.findall(r"\w+", layer)]
    assert sorted(shown) == sorted(enforced)
