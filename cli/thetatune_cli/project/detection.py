"""What `init` can tell about an engine from its repository, without building or running anything."""

import re
from contextlib import suppress
from pathlib import Path, PurePosixPath

from thetatune.errors import ThetatuneError
from thetatune.gain.checks import DEFAULT_CHECK_SHARE
from thetatune_cli.project.clone import Clone
from thetatune_cli.project.draft import Draft
from thetatune_cli.project.file import Layer
from thetatune_cli.project.keys import KEYS

_MAKEFILES = ("GNUmakefile", "Makefile", "makefile")
_MAKEFILE_LENGTH = 200_000
_USUAL_PRESETS = {"stc": ("10+0.1", 16), "ltc": ("60+0.6", 64)}  # fishtest's clocks and hash sizes


def detect(folder: Path, clone: Clone | None) -> Draft:
    draft = Draft()
    top = draft.tables[()]
    top["engine"] = folder.name or "engine"
    draft.tables["tune",] |= {"algorithm": "adaptive", "pairs": 20_000, "check-share": DEFAULT_CHECK_SHARE}
    if clone is None:
        return draft
    upstream = clone.ask("config", f"branch.{clone.branch}.remote")
    remote = next((name for name in ("origin", upstream, *clone.remotes) if name in clone.remotes), None)
    top |= {"git": clone.remotes[remote] if remote else ".", "base": clone.main_branch(remote or "origin")}
    if remote:
        top["engine"] = (
            re.split(r"[/:\\]", top["git"].rstrip("/").removesuffix(".git").rstrip("/"))[-1] or top["engine"]
        )
    makefile = _find_makefile(clone)
    for key, value in (_build_settings(clone.root, makefile) if makefile else {}).items():
        with suppress(ThetatuneError):
            top[key] = KEYS[key].read(value)
    if makefile is None:
        draft.notes.append("The repository has no Makefile. Workers need one that writes the engine to $(EXE).")
    return draft


def notes_on_repository(url: str | None) -> list[str]:
    if url is None:
        return ["This folder is in no git repository, so workers need the engine by its name."]
    if url == ".":
        return ["The repository has no remote, so only workers on this machine can build it."]
    if re.match(r"ssh://|[\w.\-]+@", url):
        return ["`git` is an SSH address, for which workers need a key. If the repository is public, use https."]
    return []


def add_usual_presets(draft: Draft, clone: Clone | None) -> None:
    """Set only the options that the engine seems to have, since a worker refuses a run with any other."""
    has = {name: bool(clone and _declares_option(clone, name)) for name in ("Threads", "Hash")}
    draft.tables[()] |= {"options": {"Threads": 1}} if has["Threads"] else {}
    draft.tables["test",]["sprt"] = [0, 5]
    for name, (clock, megabytes) in _USUAL_PRESETS.items():
        draft.tables["presets", name] = {"tc": clock} | ({"options": {"Hash": megabytes}} if has["Hash"] else {})


def _declares_option(clone: Clone, name: str) -> bool:
    return bool(clone.ask("grep", "-I", "-l", "-E", f'name {name} |"{name}"', "--", ":!*.md", ":!*.json", ":!*.toml"))


def _find_makefile(clone: Clone) -> PurePosixPath | None:
    """The one that is nearest to the root, among those that know EXE if any does."""
    tracked = clone.ask("ls-files", "-z", "--", *(f"*{name}" for name in _MAKEFILES)).split("\0")
    paths = [path for path in map(PurePosixPath, tracked) if path.name in _MAKEFILES]
    return min(
        paths, key=lambda path: (not re.search(r"\bEXE\b", _read(clone.root / path)), len(path.parts)), default=None
    )


def _build_settings(root: Path, makefile: PurePosixPath) -> Layer:
    text = _read(root / makefile)
    found: Layer = {"make-dir": str(makefile.parent)} if makefile.parent.name else {}
    targets = re.findall(r"^([A-Za-z][\w\-]*)[ \t]*:(?!=)[ \t]*(.*)", text, re.MULTILINE)
    goal = re.search(r"^\.DEFAULT_GOAL\s*:?=\s*(\S+)", text, re.MULTILINE)
    only_helps = goal[1] == "help" if goal else bool(targets) and "help" in map(str.strip, targets[0])
    if only_helps and "build" in dict(targets):  # as Stockfish's does
        found["make-target"] = "build"
    names = re.findall(r"^\s*EXE\s*[:?]?=\s*([\w.\-]+)\s*$", text, re.MULTILINE)
    if names:
        found["engine-path"] = f"./{makefile.parent / names[0].removesuffix('.exe')}"
    return found


def _read(path: Path) -> str:
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open(encoding="utf-8", errors="replace") as file:
                return file.read(_MAKEFILE_LENGTH)
    return ""
