"""Converts between an engine and its inputs in the launch form. `side` is "engine", or a test's "base"."""

from collections.abc import Mapping, Sequence
from typing import Any

from thetatune.parameters import name_key
from thetatune.protocol.game_settings import EngineSpec, OptionValue
from thetatune.protocol.leases import repository_allowed
from thetatune.protocol.library import NO_NETWORK, RunNetworks
from thetatune.protocol.views import CommitLabel
from thetatune.spellings import format_options, parse_options
from thetatune_server.dashboard.forms.form import Form, about, flattened, without_empty
from thetatune_server.errors import Invalid

SIDES = ("engine", "base")
PLATFORMS = ("linux-x86_64", "linux-aarch64", "darwin-arm64", "windows-x86_64")

_SOURCE = {"engine": "source", "base": "base_source"}  # the input that says where workers get each side


def platforms(form: Form) -> list[str]:
    named = [name.partition(".binaries.")[2] for name in form.values]
    return list(dict.fromkeys([*PLATFORMS, *filter(None, named)]))


def is_binary_field(field: str) -> bool:
    return any(field.startswith(f"{side}.binaries.") for side in SIDES)


def network_names_in(form: Form, field: str) -> list[str] | None:
    """None if the input is empty."""
    names = [name.strip() for name in form[field].split(",") if name.strip()]
    return [] if names == [NO_NETWORK] else names or None


def engine_of(form: Form, side: str = "engine") -> dict[str, Any]:
    engine: dict[str, Any] = {"name": form.text(f"{side}.name") or form["engine.name"].strip()}
    if (source := form[_SOURCE[side]]) == "referee":
        return without_empty(engine | {"referee": True, "options": _options(form, f"{side}.options")})
    if source == "git":
        engine["git"] = without_empty(
            {
                "url": form[f"{side}.git.url"].strip(),
                **_commit(form, side),
                **{name: form.text(f"{side}.git.{name}") for name in ("folder", "target", "output")},
                "networks": network_names_in(form, f"{side}.git.networks"),
                "network_by_name": bool(form[f"{side}.git.network_by_name"]) or None,
                "variables": _variables(form, f"{side}.git.variables"),
            }
        )
    elif source == "binaries":
        engine["binaries"] = without_empty({name: form.text(f"{side}.binaries.{name}") for name in platforms(form)})
        if not engine["binaries"]:
            raise Invalid("upload one for at least one platform.", field=f"{side}.binaries")
    numbers = {"bench": _bench(form, side), "reference_nps": form.count(f"{side}.reference_nps")}
    engine = without_empty(engine | {"options": _options(form, f"{side}.options")} | numbers)
    return {"bench": None} | engine if form["no_bench"] else engine  # a null keeps the commit's message from giving one


def base_of(form: Form) -> dict[str, Any]:
    """A base that is "like the engine" takes from it whatever its own inputs leave out."""
    own = engine_of(form, "base")
    if form["base_source"] != "same":
        return own
    like = engine_of(form)
    if git := like.get("git"):
        like["git"] = {name: git[name] for name in git if name not in ("ref", "subject", "networks")}
        like["git"] |= _commit(form, "base") | without_empty({"networks": network_names_in(form, "base.git.networks")})
        if like["git"]["commit"] != git["commit"]:
            like.pop("bench", None)
    options = like.get("options", {}) | own.get("options", {})
    by_key = {name_key(name): (name, value) for name, value in options.items()}
    return like | own | without_empty({"options": dict(by_key.values())})


def engine_values(
    engines: Mapping[str, EngineSpec], labels: Mapping[str, CommitLabel], repositories: Sequence[str]
) -> dict[str, object]:
    """The inputs that give these engines. In `repositories`, where the server can look a ref up, they name the ref."""
    values: dict[str, object] = {}
    benches_of_refs = []
    for side, engine in engines.items():
        values |= flattened(f"{side}.", engine.model_dump(exclude_defaults=True, exclude={"options"}))
        values[f"{side}.options"] = "\n".join(format_options(engine.options))
        values[_SOURCE[side]] = "git" if engine.git else "binaries" if engine.binaries else "name"
        if engine.referee:
            values[_SOURCE[side]] = "referee"
        if (git := engine.git) is None:
            continue
        label = labels.get(side, CommitLabel())
        values[f"{side}.git.variables"] = "\n".join(f"{name}={value}" for name, value in git.variables.items())
        if label.ref and repository_allowed(git.url, [*repositories]):  # it may have moved, and have another bench
            values |= {f"{side}.git.commit": label.ref, f"{side}.bench": None}
            benches_of_refs.append(engine.bench)
        else:
            earlier = {"commit": git.commit, "bench": engine.bench, **dict(label)}
            values |= {f"earlier.{side}.{name}": value for name, value in earlier.items()}
    if benches_of_refs and not any(benches_of_refs):
        values["no_bench"] = "on"
    if (base := engines.get("base")) and _is_like(base, engine := engines["engine"]):
        differing = {name: value for name, value in base.options.items() if (name, value) not in engine.options.items()}
        values |= {"base_source": "same", "base.options": "\n".join(format_options(differing)), "base.name": None}
        values["base.reference_nps"] = None
    return values


def network_values(engines: Mapping[str, EngineSpec], used: RunNetworks) -> dict[str, object]:
    """An input is left empty where the default was taken. Beside a side that has networks, one without says so."""
    values: dict[str, object] = {}
    for side in engines:
        own = used.get(side, [])
        names = ", ".join(network.name for network in own if not network.by_default)
        values[f"{side}.git.networks"] = names if own or not used else NO_NETWORK
    return values


def _is_like(base: EngineSpec, engine: EngineSpec) -> bool:
    """Whether the base differs only by its commit, bench and networks, and options that it adds or changes."""
    own: Any = {
        "options": True,
        "git": {"commit", "network", "networks"},
        "bench": bool(engine.git) or base.bench is not None,
    }
    own = {name: part for name, part in own.items() if part}
    return base.model_dump(exclude=own) == engine.model_dump(exclude=own) and {*engine.options} <= {*base.options}


def _commit(form: Form, side: str) -> dict[str, Any]:
    """While it is the commit of the run that the form was filled in from, it keeps that run's labels."""
    commit = form[f"{side}.git.commit"].strip()
    labels = {name: form.text(f"earlier.{side}.{name}") for name in ("ref", "subject")}
    return {"commit": commit} | (without_empty(labels) if commit == form[f"earlier.{side}.commit"] else {})


def _bench(form: Form, side: str) -> int | float | str | None:
    """A bench that was filled in from an earlier run holds only for that run's commit."""
    is_earlier = form.text(f"{side}.bench") == form.text(f"earlier.{side}.bench")
    if is_earlier and form.text(f"{side}.git.commit") != form.text(f"earlier.{side}.commit"):
        return None
    return form.count(f"{side}.bench")


def _options(form: Form, field: str) -> dict[str, OptionValue]:
    with about(field):
        lines = [parse_options([line]) for line in form[field].splitlines()]
    _refuse_repeats([name for line in lines for name in line], field)
    return {name: value for line in lines for name, value in line.items()}


def _variables(form: Form, field: str) -> dict[str, str]:
    found = []
    for line in filter(str.strip, form[field].splitlines()):
        name, equals, value = (part.strip() for part in line.partition("="))
        if not (name and equals):
            raise Invalid(f'write "{line.strip()[:80]}" as NAME=VALUE, with one on each line.', field=field)
        found.append((name, value))
    _refuse_repeats([name for name, _ in found], field)
    return dict(found)


def _refuse_repeats(names: Sequence[str], field: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise Invalid(f'"{name[:80]}" is set twice. Keep one of the two.', field=field)
        seen.add(name)
