"""Converts an engine's JSON file from OpenBench's Engines folder, and lists all that has no counterpart here."""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from thetatune.errors import ThetatuneError
from thetatune.formats.books.addresses import is_url, with_hash
from thetatune.formats.encodings import decode
from thetatune.protocol.game_settings import GitSource
from thetatune.protocol.library import NO_NETWORK, as_file_name
from thetatune.protocol.run_state import RunKind
from thetatune.spellings import parse_count, parse_draw, parse_options, parse_resign, parse_sprt
from thetatune_cli.project.draft import Draft
from thetatune_cli.project.file import Layer, Place, preset_name
from thetatune_cli.project.keys import KEYS

_MAX_BYTES = 1_000_000
_PAIRS_PER_ITERATION = 8  # the defaults of OpenBench's form
_THROUGHPUT = 1000

_ENGINE_KEYS = {"nps": "reference-nps", "base": "base", "build.path": "make-dir"}
_REQUIREMENTS = {
    "build.cpuflags": "require-cpu",
    "build.compilers": "require-compiler",
    "build.systems": "require-system",
}
_TABLEBASES = {"syzygy_wdl": "tablebases", "syzygy_adj": "tablebase-adjudication"}
_PLAIN_KEYS = {
    "base_branch": "base",
    "priority": "priority",
    "spsa_alpha": "alpha",
    "spsa_gamma": "gamma",
    "spsa_A_ratio": "a-ratio",
}
_NO_SETTING = "there is no such setting here"
_REASONS = {
    "private": "workers clone a private repository with their own git credentials, and build it",
    "datagen_presets": "thetatune generates no training data",
    "workload_size": "each worker sizes its own leases",
}


def add_openbench_settings(draft: Draft, path: Path, project_folder: Path, books: Path | None = None) -> None:
    """`books` is OpenBench's Books folder. By default it is looked for beside Engines, and beside the file."""
    document = _read_json(path)
    if not isinstance(document, dict) or not document.keys() & {"nps", "build", "test_presets", "tune_presets"}:
        raise ThetatuneError(f"{path} is no engine's file of OpenBench. Give one from its Engines folder.")
    if books and not books.is_dir():
        raise ThetatuneError(f"{books} is no folder. Give OpenBench's Books folder.")
    nearby = [folder / "Books" for folder in reversed(path.resolve().parents[:2])]
    converter = _Converter(draft, project_folder, [books] if books else nearby)
    converter.engine(path.stem, document)
    for kind in (RunKind.TEST, RunKind.TUNE):
        converter.presets(kind, document.get(f"{kind}_presets", {}))
    converter.finish()


def _read_json(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return json.loads(decode(file.read(_MAX_BYTES))[0].removeprefix("\ufeff"))
    except OSError as error:
        raise ThetatuneError(f"Can't read {path}: {error.strerror}.") from None
    except json.JSONDecodeError as error:
        raise ThetatuneError(f"{path}, line {error.lineno}: this isn't valid JSON ({error.msg}).") from None
    except (ValueError, RecursionError):
        return None


def _book_address(path: Path) -> str:
    """The address and the hash that a file of OpenBench's Books folder states."""
    book = _read_json(path)
    source, sha256 = (str(book.get(key, "")) if isinstance(book, dict) else "" for key in ("source", "sha"))
    if not (is_url(source) and re.fullmatch("[0-9a-fA-F]{64}", sha256)):
        raise ThetatuneError(f"{path} doesn't give a book's `source` and `sha`.")
    return with_hash(source, sha256)


def _tablebase_pieces(text: str) -> int:
    if found := re.fullmatch(r"([0-9])-MAN|DISABLED", text.upper()):
        return int(found[1] or 0)
    raise ThetatuneError("tablebases are never optional here, or results would depend on the worker. Give their pieces")


def _base_tc(preset: dict[str, Any], defaults: dict[str, Any]) -> str | None:
    """The time odds to state, or `none` if the preset must lift those of the defaults."""

    def odds(*tables: dict[str, Any]) -> str | None:
        limits: dict[str, str] = {}
        for key, value in (item for table in tables for item in table.items()):
            if found := re.fullmatch("(dev|base|both)_time_control", key):
                limits |= dict.fromkeys(["dev", "base"] if found[1] == "both" else [found[1]], str(value))
        return limits["base"] if len(set(limits.values())) == 2 else None

    return odds(defaults, preset) or ("none" if odds(defaults) else None)


class _Converter:
    def __init__(self, draft: Draft, project_folder: Path, book_folders: list[Path]) -> None:
        self._draft, self._folder, self._book_folders = draft, project_folder, book_folders
        self._left_out: defaultdict[str, list[str]] = defaultdict(list)  # OpenBench's keys, by the reason
        self._titles: dict[str, str] = {}  # each preset's name in OpenBench, by its name here

    def engine(self, name: str, document: dict[str, Any]) -> None:
        top = self._draft.tables[()]
        build = document.get("build")
        flat = document | ({f"build.{key}": value for key, value in build.items()} if isinstance(build, dict) else {})
        self._set(top, "the file's name", "engine", name)
        for key, value in flat.items():
            if key == "source":
                self._source(top, value)
            elif key == "build.path" and value in ("", "."):
                top.pop("make-dir", None)
            elif key in _ENGINE_KEYS:
                self._set(top, key, _ENGINE_KEYS[key], value)
            elif key in _REQUIREMENTS and value:
                self._set(top, key, _REQUIREMENTS[key], value)
            elif key not in ("build", "test_presets", "tune_presets") and value not in (False, [], {}):
                self._leave_out(key)

    def _source(self, top: Layer, url: Any) -> None:
        try:
            top["git"] = GitSource(url=url, commit="HEAD").url
        except ValueError:
            self._leave_out("source", "it is no repository's address")

    def presets(self, kind: RunKind, presets: Any) -> None:
        if not isinstance(presets, dict) or not all(isinstance(preset, dict) for preset in presets.values()):
            self._leave_out(f"{kind}_presets", "it doesn't hold presets")
            return
        defaults = presets.get("default", {})
        for title, preset in presets.items():
            place: Place = (kind,) if title == "default" else ("presets", self._name(title), kind)
            self._draft.tables[place] |= self._convert(kind, preset, defaults)

    def _name(self, title: str) -> str:
        name = preset_name(title) or "unnamed"
        while self._titles.setdefault(name, title) != title:
            name += "-2"
        return name

    def _convert(self, kind: RunKind, preset: dict[str, Any], defaults: dict[str, Any]) -> Layer:
        table: Layer = {}
        for key, value in preset.items():
            try:
                settings = self._settings(kind, key, value, defaults | preset)
            except (ThetatuneError, ValueError, OverflowError) as error:
                self._leave_out(key, str(error).rstrip("."))
                continue
            if kind is RunKind.TEST and settings.keys() & {"pairs", "sprt"}:  # in OpenBench's form the later one wins
                table = {name: held for name, held in table.items() if name not in ("pairs", "sprt")}
            for name, held in settings.items():
                self._set(table, key, name, held)
        if kind is RunKind.TEST and (base_tc := _base_tc(preset, defaults)):
            self._set(table, "base_time_control", "base-tc", base_tc)
        return table

    def _settings(self, kind: RunKind, key: str, value: Any, whole: dict[str, Any]) -> Layer:
        """Our settings for one of OpenBench's. `whole` is its preset, with the defaults. Raises the reason if none."""
        is_test, text = kind is RunKind.TEST, str(value)
        side, _, setting = key.partition("_")
        if setting == "options" and side in ("both", "dev", *["base"] * is_test):
            own = {"dev": "engine-options", "base": "base-options"} if is_test else {}
            return {own.get(side, "options"): parse_options([text])}
        if setting == "time_control" and side in ("both", "dev", "base"):
            has_own = whole.keys() & {"dev_time_control", "both_time_control"}
            return {} if side == "base" and has_own else {"tc": text}
        if key in _TABLEBASES:
            return {_TABLEBASES[key]: _tablebase_pieces(text)}
        if key == "upload_pgns":
            return {"keep-games": text.upper() != "FALSE"}
        if setting == "network" and side in ("both", "dev", *["base"] * is_test):
            return self._networks(is_test, side, text)
        if key in ("win_adj", "draw_adj"):
            return self._adjudication(key, text)
        if key == "book_name":
            return self._book(text)
        if is_test and key in ("test_bounds", "test_confidence"):
            bounds = parse_sprt(str(whole.get("test_bounds", "[0, 5]")), "normalized")
            beta, alpha = map(float, str(whole.get("test_confidence", "[0.05, 0.05]")).strip("[] ").split(","))
            return {"sprt": [bounds.elo0, bounds.elo1, *([] if alpha == beta == bounds.alpha else [alpha, beta])]}
        if is_test and key == "test_max_games":
            return {"pairs": (parse_count(text) + 1) // 2}
        if not is_test and key in ("spsa_iterations", "spsa_pairs_per") and "spsa_iterations" in whole:
            pairs = parse_count(str(whole.get("spsa_pairs_per", _PAIRS_PER_ITERATION)))
            return {"pairs": parse_count(str(whole["spsa_iterations"])) * pairs}
        if key == "throughput":
            return {"weight": float(text) / _THROUGHPUT}
        if (name := _PLAIN_KEYS.get(key)) and any(command.kind is kind for command in KEYS[name].commands):
            return {name: value}
        raise ThetatuneError(_REASONS.get(key, _NO_SETTING))

    def _adjudication(self, key: str, text: str) -> Layer:
        rule = (parse_resign if key == "win_adj" else parse_draw)(text)[0]
        if key == "win_adj" and rule["resign_moves"] and "twosided=true" not in text:
            self._leave_out("win_adj's one-sided rule", "a game is resigned here only when both engines agree")
        spelling = ",".join(map(str, rule.values())) if any(rule.values()) else "off"
        return {"resign" if key == "win_adj" else "draw": spelling}

    def _networks(self, is_test: bool, side: str, name: str) -> Layer:
        if name.lower() in ("", NO_NETWORK):
            name = NO_NETWORK
        else:
            name = as_file_name(name)
            self._note(f"The server needs a network named {name}: `thetatune network add FILE --name {name}`.")
        keys = {"dev": ["network"], "base": ["base-network"], "both": ["network", *["base-network"] * is_test]}
        return dict.fromkeys(keys[side], name)

    def _book(self, name: str) -> Layer:
        """A book that can't be found keeps its name, so that no other is played in its place."""
        name = as_file_name(Path(name).name)
        places = [f"{folder}{name}{ending}" for folder in ("", "books/") for ending in ("", ".zip")]
        if found := next((place for place in places if (self._folder / place).is_file()), None):
            return {"book": found}
        problem = "It is neither in this project nor in OpenBench's Books folder, which --openbench-books can name."
        if listed := next(filter(Path.is_file, (folder / f"{name}.json" for folder in self._book_folders)), None):
            try:
                return {"book": _book_address(listed)}
            except ThetatuneError as error:
                problem = str(error)
        self._note(
            f"Launches that need the book {name} are refused until the server has it: "
            f"`thetatune book add FILE --name {name}`. {problem}"
        )
        return {"book": name}

    def _note(self, text: str) -> None:
        if text not in self._draft.notes:
            self._draft.notes.append(text)

    def _set(self, table: Layer, source: str, key: str, value: Any) -> None:
        try:
            KEYS[key].read(value)
        except ThetatuneError as error:
            self._leave_out(source, str(error).rstrip("."))
        else:
            table[key] = value

    def _leave_out(self, key: str, reason: str | None = None) -> None:
        self._left_out[reason or _REASONS.get(key, _NO_SETTING)].append(key)

    def finish(self) -> None:
        tables = self._draft.tables
        if "base" in tables["test",]:
            tables[()]["base"] = tables["test",].pop("base")
        for place in [(), *(("presets", name) for name in self._titles)]:
            self._share(place)
        self._draft.left_out += [f"{', '.join(dict.fromkeys(keys))}: {why}." for why, keys in self._left_out.items()]

    def _share(self, place: Place) -> None:
        """State once what tunes and tests have in common. A preset of one kind gives the other its limit too."""
        tables = self._draft.tables
        kinds = [tables[*place, kind] for kind in RunKind if (*place, kind) in tables]
        for key in ("tc", "options") if place else ("tc", "options", "book", "resign", "draw"):
            if all(key in table and table[key] == kinds[0][key] for table in kinds):
                tables[place][key] = kinds[0][key]
                for table in kinds:
                    del table[key]
