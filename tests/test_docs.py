"""The manual points only at things that exist."""

import pkgutil
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]
ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"]["contracts"]
LAYERS = {name: contract["layers"] for contract in CONTRACTS for name in contract.get("containers", [])}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_relative_link_and_anchor_exists(page):
    assert broken_links(page) == []


def test_a_missing_page_or_anchor_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n```\n# code\n```\n[1](#a-b-c) [2](page.md#code) [3](gone.md) [4](https://example.org)")
    assert broken_links(page) == ["page.md#code", "gone.md"]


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
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \|", section, re.MULTILINE)
    enforced = [(str(n), name) for n, layer in enumerate(LAYERS[package], 1) for name in re.findall(r"\w+", layer)]
    assert sorted(rows) == sorted(enforced)
