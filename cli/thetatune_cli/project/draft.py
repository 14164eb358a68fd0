"""The settings that `init` has found, and the commented file that it writes of them."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field

from thetatune.parameters import UNPRINTABLE
from thetatune_cli.project.file import Layer, Place

_HEADER = """\
# thetatune's settings for this project. Commands find this file in their folder or above.
# A key is named after its flag, and a path starts from this file's folder.
# A flag or a variable beats a preset, and a preset beats the rest of the file.
# The file never holds a token: give that with --token or THETATUNE_TOKEN."""

# Under each comment, the keys that it explains. A key that has no value is shown as a comment, with its example.
_Paragraphs = list[tuple[str, Layer]]
_GUIDE: dict[Place, _Paragraphs] = {
    (): [
        (
            "The server. If it isn't the default one, each user is asked once before their token is sent there.",
            {"server": "https://tune.example.org"},
        ),
        (
            "The engine's name on the server, and its file for `tune` and `match`.",
            {"engine": "", "engine-path": "./engine"},
        ),
        (
            "How workers build it: they clone `git`, and run `make EXE=… TARGET VARIABLES` in `make-dir`.\n"
            "A run builds your present branch, and a test plays that against `base`.",
            {
                "git": "https://example.org/engine.git",
                "base": "main",
                "make-dir": "src",
                "make-target": "profile-build",
                "make": {"ARCH": "native"},
                "network": "nets/default.nnue",
            },
        ),
        (
            "The nodes a second that `ENGINE bench` reaches on the machine that your time controls are meant for.\n"
            "Each worker scales the clock to its own speed.",
            {"reference-nps": 1_000_000},
        ),
        (
            "The opening book: a file, a URL, or a name from `thetatune book list`. By default, the built-in one.",
            {"book": "books/openings.epd"},
        ),
        ("UCI options for both sides. A preset's options are added to these.", {"options": {"Threads": 1}}),
        (
            "When a game is ended early: MOVES,CP and FROM,MOVES,CP, or as fastchess spells them, or off.",
            {"resign": "3,600", "draw": "34,8,20"},
        ),
    ],
    ("tune",): [
        (
            "For `tune` and `run create`. `adaptive` finds the scale of each parameter by itself.",
            {"algorithm": "", "params": "params.txt", "pairs": 20_000, "verify": 2_000},
        ),
        (
            "The share of the games that play the present values against the start. Without them the gain isn't\n"
            "estimated. Workers of release 0.1.0 can't play a run that has them.",
            {"check-share": 0},
        ),
        ("Variables for a build that offers its parameters as UCI options.", {"make": {"TUNE": "yes"}}),
    ],
    ("test",): [
        ("For `run test` and `match`: the SPRT's bounds in normalized Elo, or else `pairs`.", {"sprt": [0, 5]})
    ],
}
_PRESETS = "# Presets, as in `thetatune run test --preset stc`. [presets.NAME.tune] and .test hold for that kind alone."


@dataclass
class Draft:
    tables: defaultdict[Place, Layer] = field(default_factory=lambda: defaultdict(dict))
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def text(self) -> str:
        blocks = [_HEADER]
        for place, paragraphs in _GUIDE.items():
            first, *others = self._explained(place, paragraphs)
            blocks += [f"{_heading(place)}\n{first}".strip(), *others]
        presets = [place for place in self.tables if place[:1] == ("presets",)]
        names = list(dict.fromkeys(place[1] for place in presets))
        blocks += [_PRESETS] * bool(presets)
        for place in sorted(presets, key=lambda place: (names.index(place[1]), len(place))):
            if self.tables[place] or not any(self.tables[other] for other in presets if other[1] == place[1]):
                blocks.append("\n".join([_heading(place), *_assignments(self.tables[place])]))
        if self.left_out:
            blocks.append(_comment("\n".join(["Left out of OpenBench's file:", *self.left_out])))
        return "\n\n".join(blocks) + "\n"

    def _explained(self, place: Place, paragraphs: _Paragraphs) -> list[str]:
        left = dict(self.tables.get(place, {}))
        blocks = []
        for explanation, examples in paragraphs:
            lines = [_comment(explanation)]
            for key, example in examples.items():
                shown = left.get(key, example)
                lines.append(f"{'' if key in left else '# '}{_assignments({key: shown})[0]}")
                left.pop(key, None)
            blocks.append("\n".join(lines))
        return blocks + ["\n".join(_assignments(left))] * bool(left)


def _comment(text: str) -> str:
    return "\n".join(f"# {UNPRINTABLE.sub('?', line)}" for line in text.split("\n"))


def _heading(place: Place) -> str:
    return f"[{'.'.join(map(_key, place))}]" if place else ""


def _assignments(table: Layer) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_\-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, str):
        value = UNPRINTABLE.sub("?", value)
    return json.dumps(value, ensure_ascii=False)  # TOML spells strings, numbers, booleans and lists as JSON does
