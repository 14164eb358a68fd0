"""Every setting has a flag, a key in thetatune.toml, a field in the form, a place on the page and a way to the worker.

A new setting needs a line in `EXAMPLES`, or an entry with its reason among the exceptions.
"""

import hashlib
import json
import re
import shlex
from functools import reduce
from pathlib import Path
from typing import NamedTuple, get_args

import pytest
from pydantic import BaseModel

from tests.commands import as_json, succeed
from tests.playing import fake, setup_of
from tests.serving import quick_server
from tests.visiting import Visitor
from thetatune.protocol.compatibility import read_reply
from thetatune.protocol.features import Feature, Requires, offered_features
from thetatune.protocol.game_settings import GameSettings, Limit
from thetatune.protocol.launch import Launch, RunSettings, ScreenLaunch, TestLaunch
from thetatune.protocol.leases import Lease
from thetatune.variants import find_variant
from thetatune_cli.project.keys import KEYS
from thetatune_server.settings import sqlite_url

FILES = {
    "params.txt": "Margin, int, 100, 0, 400, 20, 0.002\n",
    "xiangqi.epd": "rnbakabnr/9/1c5c1/p1p1p1p1p/9/9/P1P1P1P1P/1C2C4/9/RNBAKABNR b - - 1 1\n",
    "mine.ini": "[mine:chess]\nstalemateValue = loss\n",
    "chess.epd": "4k3/8/8/8/8/8/4P3/4K3 w - - 0 1\n",
    "changes.txt": "Razor, 240, 300\n",
    "new.bin": "the engine's file",
    "old.bin": "the base's file",
}
SHA = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in FILES.items()}
NEW_URL, OLD_URL = "file:///repositories/new", "file:///repositories/old"


class Example(NamedTuple):
    flags: str
    value: object  # as the API shows it; never the default
    shown: str = ""  # on the run's page, if that isn't the value itself


# Several launches, since some settings exclude others.
EXAMPLES = {
    "a tune of a build": {
        "name": Example("--name Everything", "Everything"),
        "engine.name": Example("--engine Mine", "Mine"),
        "engine.options": Example("--option Hash=8", {"Hash": 8}, "Hash=8"),
        "engine.git.url": Example(f"--git {NEW_URL}", NEW_URL),
        "engine.git.commit": Example(f"--commit {'a' * 40}", "a" * 40, "a" * 12),
        "engine.git.folder": Example("--make-dir src", "src"),
        "engine.git.variables": Example("--make TUNE=yes", {"TUNE": "yes"}, "TUNE=yes"),
        "engine.git.network": Example("--network new.bin", SHA["new.bin"], SHA["new.bin"][:12]),
        "engine.git.networks": Example("--network new.bin", ["new.bin"], "new.bin"),
        "engine.git.network_by_name": Example("--network-by-name", True, "found by its name"),
        "engine.git.target": Example("--make-target pgo", "pgo"),
        "engine.git.output": Example("--make-output bin/mine", "bin/mine"),
        "engine.bench": Example("--bench 901", 901),
        "engine.reference_nps": Example("--reference-nps 902", 902),
        "limit.tc": Example("--tc 7+0.07", "7+0.07"),
        "chess960": Example("--chess960", True, "Chess960"),
        "adjudication.resign_moves": Example("--resign 11,903", 11),
        "adjudication.resign_score": Example("--resign 11,903", 903),
        "adjudication.draw_from_move": Example("--draw 41,12,13", 41),
        "adjudication.draw_moves": Example("--draw 41,12,13", 12),
        "adjudication.draw_score": Example("--draw 41,12,13", 13),
        "margin_ms": Example("--margin 904", 904),
        "seed": Example("--seed 905", 905),
        "sprt.elo0": Example("--sprt 1.5,4.5,0.03,0.04", 1.5),
        "sprt.elo1": Example("--sprt 1.5,4.5,0.03,0.04", 4.5),
        "sprt.alpha": Example("--sprt 1.5,4.5,0.03,0.04", 0.03),
        "sprt.beta": Example("--sprt 1.5,4.5,0.03,0.04", 0.04),
        "sprt.model": Example("--sprt-model logistic", "logistic"),
        "max_pairs_out": Example("--max-pairs-out 906", 906),
        "priority": Example("--priority 14", 14),
        "weight": Example("--weight 2.5", 2.5),
        "pairs": Example("--pairs 907", 907),
        "algorithm": Example("--algorithm rspsa", "rspsa"),
        "verify": Example("--verify 908", 908),
        "alpha": Example("--alpha 0.7", 0.7),
        "gamma": Example("--gamma 0.2", 0.2),
        "A": Example("--stability 15", 15),
        "check_share": Example("--check-share 0.25", 0.25, "25%"),
        "tablebases": Example("--tablebases 5", 5, "up to 5 pieces"),
        "tablebase_adjudication": Example("--tablebase-adjudication 4", 4, "from 4 pieces"),
        "require_cpu": Example("--require-cpu AVX2,sse4.1", ["AVX2", "sse4.1"], "AVX2, sse4.1"),
        "require_compiler": Example("--require-compiler g++>=13,clang++", ["g++>=13", "clang++"], "g++>=13 or clang++"),
        "require_system": Example("--require-system Linux", ["Linux"], "Linux"),
        "keep_games": Example("--keep-games", True, "kept on the server"),
    },
    "a tune of another game": {
        "engine.name": Example("--engine Mine", "Mine"),
        "limit.movetime": Example("--movetime 901", 901),
        "pairs": Example("--pairs 902", 902),
        "variant": Example("--variant xiangqi", "xiangqi"),
        "protocol": Example("--protocol ucci", "ucci", "UCCI"),
        "book": Example("--book xiangqi.epd", SHA["xiangqi.epd"], "xiangqi.epd"),
    },
    "a tune of the user's own variant": {
        "engine.name": Example("--engine Mine", "Mine"),
        "limit.movetime": Example("--movetime 901", 901),
        "pairs": Example("--pairs 902", 902),
        "variant": Example("--variant mine", "mine"),
        "variant_file": Example("--variant-file mine.ini", FILES["mine.ini"], "stalemateValue = loss"),
        "quiet_plies": Example("--quiet-plies 903", 903),
        "book": Example("--book chess.epd", SHA["chess.epd"], "chess.epd"),
    },
    "a tune of a referee": {
        "engine.referee": Example("--referee Mine", True, "Referee"),
        "pairs": Example("--pairs 901", 901),
    },
    "a test of builds": {
        "engine.name": Example("--engine Mine", "Mine"),
        "engine.git.url": Example(f"--git {NEW_URL}", NEW_URL),
        "engine.git.commit": Example(f"--commit {'a' * 40}", "a" * 40, "a" * 12),
        "base.name": Example("--base-engine Theirs", "Theirs"),
        "base.options": Example("--base-option Hash=4", {"Hash": 4}, "Hash=4"),
        "base.git.url": Example(f"--base-git {OLD_URL}", OLD_URL),
        "base.git.commit": Example(f"--base {'b' * 40}", "b" * 40, "b" * 12),
        "base.git.folder": Example("--base-make-dir old", "old", "in old"),
        "base.git.variables": Example("--base-make ARCH=avx2", {"ARCH": "avx2"}, "ARCH=avx2"),
        "base.git.network": Example("--base-network old.bin", SHA["old.bin"], SHA["old.bin"][:12]),
        "base.git.networks": Example("--base-network old.bin", ["old.bin"], "old.bin"),
        "base.git.network_by_name": Example("--network-by-name", True, "found by its name"),
        "base.git.target": Example("--base-make-target pgo", "pgo"),
        "base.git.output": Example("--base-make-output ../theirs", "../theirs"),
        "base.bench": Example("--base-bench 901", 901),
        "base.reference_nps": Example("--base-reference-nps 902", 902),
        "limit.nodes": Example("--nodes 903", 903),
        "pairs": Example("--pairs 904", 904),
    },
    "a screen": {
        "engine.name": Example("--engine Mine", "Mine"),
        "limit.depth": Example("--depth 17", 17),
        "pairs": Example("--pairs 901", 901),
        "verify": Example("--verify 902", 902),
        "sprt.elo1": Example("--sprt 1.5,4.5", 4.5),
    },
    "a test with time odds": {
        "engine.name": Example("--engine Mine", "Mine"),
        "base.name": Example("--base-engine Mine", "Mine"),
        "limit.tc": Example("--tc 7+0.07", "7+0.07"),
        "base_tc": Example("--base-tc 3+0.03", "3+0.03"),
        "pairs": Example("--pairs 901", 901),
    },
    "a test of binaries": {
        "engine.name": Example("--engine Mine", "Mine"),
        "engine.binaries": Example("--binary linux-arm=new.bin", {"linux-arm": SHA["new.bin"]}, "linux-arm"),
        "base.binaries": Example("--base-binary linux-arm=old.bin", {"linux-arm": SHA["old.bin"]}, "linux-arm"),
        "limit.depth": Example("--depth 17", 17),
        "pairs": Example("--pairs 901", 901),
    },
}

LISTS = ("params", "changes", "then")
NOT_SETTINGS = {
    "then": "the settings of later runs, which tests/cli/test_stages.py covers",
    "params": "a table of its own, on the page and in the lease",
    "changes": "a table of its own, as params is",
    "base.referee": "a test plays two engines",
    **dict.fromkeys(
        ("engine.git.ref", "engine.git.subject", "base.git.ref", "base.git.subject"), "labels from looking a commit up"
    ),
}
NO_KEY = {
    "name": "each run has its own",
    "engine.referee": "for `tune` it is any command, which a file that anyone may have written must not give",
    **dict.fromkeys(("engine.binaries", "base.binaries"), "uploading a program to be run is asked for each time"),
}
NOT_AMONG_THE_PAGES_SETTINGS = {"name": "the page's heading", "pairs": "a tune's is shown with its progress"}
NOT_FOR_THE_WORKER = {
    "name": "sent as `run_name`, which may change",
    **dict.fromkeys(("book", "seed"), "they choose each pair's opening"),
    **dict.fromkeys(("pairs", "verify", "sprt", "check_share"), "the server decides when to stop, and what to play"),
    **dict.fromkeys(("algorithm", "alpha", "gamma", "A"), "the server moves θ"),
    **dict.fromkeys(("max_pairs_out", "priority", "weight", "require_cpu", "require_system"), "the server schedules"),
}
NO_FEATURE_OF_ITS_OWN = {"protocol": "each protocol is a feature"}
NOT_IN_THE_GAMES_CONFIG = dict.fromkeys(
    ("variant", "variant_file", "protocol"), "they decide how the engine is probed, before that"
) | dict.fromkeys(
    ("tablebases", "tablebase_adjudication"), "they need tables: see tests/worker/games/test_tablebases.py"
)
NOT_CHANGED_BY_A_FORK = dict.fromkeys(("variant", "chess960"), "they go with the book")


def inner_model(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(inner_model, get_args(annotation))), None)


def fields_of(model, prefix=""):
    """Every field at any depth, by its dotted name."""
    for name, field in model.model_fields.items():
        yield prefix + name, field
        if (inner := inner_model(field.annotation)) and name not in LISTS:
            yield from fields_of(inner, f"{prefix}{name}.")


def settings_of(*models):
    found = {path: field for model in models for path, field in fields_of(model)}
    return {path: field for path, field in found.items() if not inner_model(field.annotation) or path in LISTS}


def features_of(field):
    return {mark.feature for mark in field.metadata if isinstance(mark, Requires)}


def top(path):
    return path.partition(".")[0]


def values_in(document, examples):
    return {path: reduce(lambda part, name: (part or {}).get(name), path.split("."), document) for path in examples}


def values_of(examples):
    return {path: example.value for path, example in examples.items()}


def flags_of(examples):
    return shlex.split(" ".join(dict.fromkeys(example.flags for example in examples.values())))


def as_key(flags):
    flag, _, text = flags.partition(" ")
    key = next((name for name, key in KEYS.items() if key.flag == flag and name != "engine-path"), flag[2:])
    if key.endswith("make"):
        return '{} = {{ {} = "{}" }}'.format(key, *text.split("="))
    return f"{key} = {text if re.fullmatch('[0-9.]+', text) else json.dumps(text or True)}"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with quick_server(sqlite_url(tmp_path_factory.mktemp("data"))) as api:
        yield api


@pytest.fixture(scope="module")
def admin(server):
    return Visitor(server.url).log_in()


@pytest.fixture(params=EXAMPLES)
def title(request):
    if "variant" in EXAMPLES[request.param] and not find_variant("xiangqi").is_installed():
        pytest.skip("needs the games extra")
    return request.param


@pytest.fixture
def examples(title):
    return EXAMPLES[title]


@pytest.fixture
def launch(title, server, tmp_path, monkeypatch):
    """Launches a run of the example's kind with these flags, in a folder that has the files."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    command = ["test"] if title.startswith("a test") else ["create", "--params", "params.txt"]
    command = ["screen", "--changes", "changes.txt"] if title == "a screen" else command
    return lambda flags: as_json("run", *command, *flags, "--server", server.url, "--token", server.token)


@pytest.fixture
def run(launch, examples):
    return launch(flags_of(examples))


def test_every_setting_has_an_example_that_is_not_its_default():
    settings = settings_of(Launch, TestLaunch, ScreenLaunch, RunSettings)
    assert {path for examples in EXAMPLES.values() for path in examples} == settings.keys() - NOT_SETTINGS.keys()
    for examples in EXAMPLES.values():
        assert [path for path, example in examples.items() if example.value == settings[path].default] == []


def test_every_setting_has_a_flag(run, examples):
    assert values_in(run["settings"], examples) == values_of(examples)


def test_every_setting_has_a_key(launch, examples):
    keys = {as_key(example.flags) for path, example in examples.items() if path not in NO_KEY}
    Path("thetatune.toml").write_text("\n".join(sorted(keys)))
    succeed("trust")
    run = launch(flags_of({path: example for path, example in examples.items() if path in NO_KEY}))
    assert values_in(run["settings"], examples) == values_of(examples)


def test_every_setting_has_a_field_in_the_form(run, examples, server, admin):
    """The form is filled in from the run, and only what its inputs hold is sent back. The seed is never filled in."""
    page = admin.open("/launch", again=run["id"])
    assert "seed" in page.form().values()
    again = admin.submit(page, {"seed": run["settings"]["seed"]})
    assert again.path != f"/runs/{run['id']}"
    assert values_in(server.ok("GET", again.path)["settings"], examples) == values_of(examples)


def test_every_setting_has_a_place_on_the_runs_page(run, examples, admin):
    page, missing = admin.open(f"/runs/{run['id']}"), []
    for path, example in examples.items():
        (card,) = page.all("section", id=top(path)) or page.all("section", id="settings")
        text = " ".join(node.text for node in card.all() if node.tag in ("dt", "dd"))
        if not re.search(rf"(?<![\w.]){re.escape(example.shown or str(example.value))}(?![\w.])", text):
            missing.append(path)
    assert set(missing) <= NOT_AMONG_THE_PAGES_SETTINGS.keys()


def test_every_setting_reaches_the_worker(run, examples, server):
    offer = {"name": "box", "engines": ["Mine"], "referees": ["Mine"], "features": offered_features()}
    offer |= {"repositories": [NEW_URL, OLD_URL], "downloads": True, "platform": "linux-arm"}
    offer |= {"cpu_flags": "avx2 sse4_1", "compilers": {"g++": "13.1"}, "tablebases": 5, "wdl_tablebases": 5}
    reply = server.post("/leases", json={"worker": offer, "run_id": run["id"]})
    played = {path: example for path, example in examples.items() if top(path) not in NOT_FOR_THE_WORKER}
    assert values_in(read_reply(Lease, reply.content).model_dump(), played) == values_of(played)


def test_a_fork_inherits_every_setting_but_the_name_and_the_seed(run, server):
    fork = server.act(run, "fork", {})["settings"]
    assert {name for name, value in run["settings"].items() if fork.get(name) != value} == {"name", "seed"}


GAME_EXAMPLES = {
    path: example
    for examples in EXAMPLES.values()
    for path, example in examples.items()
    if top(path) in GameSettings.model_fields
}


def test_every_game_setting_changes_what_the_worker_plays(tmp_path):
    engine, usual = fake(tmp_path), GameSettings(limit=Limit(tc="1"))
    config = setup_of(engine, **dict(usual)).game_config
    for path, example in GAME_EXAMPLES.items():
        name, _, inner = path.partition(".")
        changed = dict(usual) | {name: {inner: example.value} if inner else example.value}
        assert path in NOT_IN_THE_GAMES_CONFIG or setup_of(engine, **changed).game_config != config, path


@pytest.mark.parametrize("command", ["tune", "match", "screen", "run create", "run test", "run screen", "run fork"])
def test_every_command_that_plays_has_the_flag_of_every_game_setting(command):
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", succeed(*command.split(), "--help"), re.MULTILINE)
    missing = {path for path, example in GAME_EXAMPLES.items() if example.flags.split()[0] not in listed}
    assert missing == (NOT_CHANGED_BY_A_FORK.keys() if command == "run fork" else set())


def test_a_fork_changes_the_game_settings_that_it_is_given(server):
    parent = server.launch(margin_ms=7, adjudication={"draw_moves": 5, "resign_score": 900})
    flags = ["--margin", 100, "--resign", "off", "--server", server.url, "--token", server.token]
    fork = as_json("run", "fork", parent["id"], *flags)["settings"]
    assert fork["margin_ms"] == 100
    assert fork["adjudication"] == parent["settings"]["adjudication"] | {"resign_moves": 0, "resign_score": 0}


def test_every_new_setting_that_a_worker_acts_on_requires_a_feature_of_its_own():
    """Otherwise a released worker would be leased the run, and ignore the setting."""
    ignored = {path for path, field in fields_of(RunSettings) if features_of(field) == {Feature.NEW_FIELDS}}
    ignored -= {*NOT_SETTINGS, *NO_FEATURE_OF_ITS_OWN}
    assert {path for path in ignored if top(path) not in NOT_FOR_THE_WORKER} == set()


def test_every_feature_is_required_by_a_setting():
    required = {feature for _, field in fields_of(RunSettings) for feature in features_of(field)}
    assert required == set(Feature) - {Feature.PACE}  # which no run requires
