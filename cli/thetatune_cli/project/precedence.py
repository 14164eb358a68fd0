"""Combines the file's defaults, a preset and the flags. Each beats those before it."""

from collections.abc import Iterable

from thetatune.parameters import name_key
from thetatune.protocol.run_state import RunKind
from thetatune_cli.project.file import Layer
from thetatune_cli.project.keys import KINDS, LIMITS

_EACH_SIDES = ("git", "make-dir", "make-target", "make-output", "make", "network")
_BASE_BUILD = ("base", *(f"base-{key}" for key in _EACH_SIDES))
_BUILD = ("commit", "network-by-name", *_EACH_SIDES, *_BASE_BUILD)
_COMPILER = "require-compiler"  # it goes with the build, but as a flag it doesn't ask for one
_MEASURED = ("bench", "reference-nps", "base-bench", "base-reference-nps")  # these hold for one engine only


def _alternatives(*keys: str) -> dict[str, tuple[str, ...]]:
    return dict.fromkeys(keys, keys)


# What a key or a flag removes from the layers below, besides itself.
_REPLACES: dict[str, tuple[str, ...]] = {
    **_alternatives(*LIMITS),
    "bench": ("no-bench",),
    "no-bench": ("bench", "base-bench"),
    **_alternatives("stability", "a-ratio"),
    "book": ("plies",),
    "engine-path": ("engine-dir",),
    "no-adjudication": ("resign", "draw", "tablebase-adjudication"),
    "commit": ("bench",),
    "referee": ("engine", "engine-path", *_BUILD, _COMPILER, *_MEASURED, "no-bench", *LIMITS),
    "binary": (*_BUILD, _COMPILER, "bench", "base-bench"),
    "base": ("base-engine", "base-bench"),
    **dict.fromkeys(("base-engine", "base-binary"), (*_BASE_BUILD, "base-bench", "base-reference-nps")),
}
# Tables are merged name by name. One for both sides also beats what a lower layer sets for one side.
_SIDES = {"options": ("engine-options", "base-options"), "make": ("base-make",)}


def under_flags(layers: Iterable[Layer], flags: Layer, kind: RunKind) -> Layer:
    """What the layers add to the flags. Of a table that a flag gives too, only the other names are left."""
    merged: Layer = {}
    for layer in layers:
        merged = unbeaten(merged, layer, kind)
        merged |= {key: merged[key] | value if key in merged else value for key, value in layer.items()}
    if _names_another_engine(flags, merged):
        merged = {key: value for key, value in merged.items() if key not in (*_BUILD, _COMPILER, *_MEASURED)}
    return unbeaten(merged, flags, kind)


def unbeaten(lower: Layer, higher: Layer, kind: RunKind) -> Layer:
    """What is left of `lower` under `higher`."""
    replaces = _REPLACES | _alternatives(KINDS[kind].sprt_length, "sprt")
    left = dict(lower)
    for key, value in higher.items():
        if isinstance(value, dict):
            compared = name_key if key.endswith("options") else str
            names = set(map(compared, value))
            for table in {key, *_SIDES.get(key, ())} & left.keys():
                left[table] = {name: held for name, held in left[table].items() if compared(name) not in names}
        else:
            for beaten in (key, *replaces.get(key, ())):
                left.pop(beaten, None)
    return left


def _names_another_engine(flags: Layer, merged: Layer) -> bool:
    """Whether the flags ask for an engine that workers already have, to which the file's build doesn't belong."""
    if "engine" not in flags or any(key in flags for key in _BUILD):
        return False
    return "base-engine" in flags or flags["engine"] != merged.get("engine", flags["engine"])
