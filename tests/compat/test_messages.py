"""Messages between versions: new fields, unknown fields and unknown values."""

import inspect
import json
from contextlib import closing
from enum import Enum
from typing import Annotated, Literal, get_args, get_origin

import pytest
from pydantic import BaseModel, ValidationError

from tests.serving import Api
from thetatune.errors import ThetatuneError
from thetatune.protocol import accounts, game_settings, launch, planning, views
from thetatune.protocol.compatibility import Open, new_field, read_reply
from thetatune.protocol.features import Feature, required_features
from thetatune.protocol.fields import LenientModel, StrictModel
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import Launch, RunSettings
from thetatune.protocol.views import RunView
from thetatune_cli.client.http import Client
from thetatune_cli.terminal.run_report import describe_run


class LaterEngine(EngineSpec):
    colour: str = new_field("plain")


class LaterLaunch(Launch):
    engine: LaterEngine


class LaterSettings(RunSettings):
    engine: LaterEngine


def later_settings(**engine):
    return LaterSettings.model_validate(later_launch(**engine).model_dump(exclude={"params"}))


def later_launch(**engine):
    return LaterLaunch.model_validate(Api.launch_body(engine={"name": "engine", **engine}))


def models_of(base, *modules):
    members = (member for module in modules for _, member in inspect.getmembers(module, inspect.isclass))
    return {member for member in members if issubclass(member, base)}


def with_unknown_fields(value):
    if isinstance(value, list):
        return list(map(with_unknown_fields, value))
    if not isinstance(value, dict):
        return value
    maps = ("options", "binaries", "variables", "faults_by_reason", "commits", "networks")  # their keys are data
    return {key: item if key in maps else with_unknown_fields(item) for key, item in value.items()} | {"later": [{}]}


@pytest.fixture
def shown(todays_server):
    """A run's view, as JSON, with every optional part filled in."""
    engine = {"name": "engine", "git": {"url": "https://example.invalid/engine", "commit": "a" * 40}}
    run = todays_server.launch(engine=engine, sprt={"elo0": 0, "elo1": 5})
    todays_server.act(run, "verifications", {"sprt": {"elo0": 0, "elo1": 5}})
    return todays_server.run(run)


def test_unknown_fields_in_a_reply_are_ignored_at_any_depth(shown):
    assert read_reply(RunView, json.dumps(with_unknown_fields(shown))) == read_reply(RunView, json.dumps(shown))


def test_unknown_values_in_a_reply_are_shown_as_they_are(shown):
    shown |= {"status": "queued", "limit": {"moons": 3}, "faults": 1}
    shown["params"][0]["verdict"] = "wobbling"
    shown["results"]["faults_by_reason"]["bad_answer"] = 1
    shown["verifications"][0]["status"] = "abandoned"
    shown["verifications"][0]["sprt"]["test"]["model"] = "bayesian"
    run = read_reply(RunView, json.dumps(shown))
    assert not (run.status.playing or run.status.ended or run.limit.is_known)
    text = describe_run(run)
    assert all(words in text for words in ("queued", "wobbling", "bad answer 1", "a limit of a newer kind"))
    assert json.loads(run.model_dump_json())["verifications"] == shown["verifications"]


@pytest.mark.parametrize(
    "mistake",
    [
        {"engine": {"name": "engine", "optoins": {}}},
        {"limit": {"depht": 3}},
        {"limit": {"tc": "soon"}},
        {"sprt": {"elo0": 0, "elo1": 5, "model": "bayesian"}},
    ],
)
def test_a_launch_refuses_what_a_reply_may_hold(mistake):
    with pytest.raises(ValidationError):
        Launch.model_validate(Api.launch_body(**mistake))


def closed_choices(annotation):
    """The enums and literals in a type that aren't wrapped in `Open`."""
    if get_origin(annotation) is Annotated and get_args(Open)[1] in annotation.__metadata__:
        return []
    if get_origin(annotation) is Literal or (inspect.isclass(annotation) and issubclass(annotation, Enum)):
        return [annotation]
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        parts = [field.rebuild_annotation() for field in annotation.model_fields.values()]
    else:
        parts = get_args(annotation)
    return [choice for part in parts for choice in closed_choices(part)]


def test_every_choice_in_a_reply_is_open():
    replies = models_of(LenientModel, accounts, planning, views)
    assert {model.__name__: closed for model in replies if (closed := closed_choices(model))} == {}


def test_every_field_that_the_release_would_refuse_is_declared_as_new(release):
    code = """
import importlib, json, pkgutil, thetatune.protocol as protocol
modules = [importlib.import_module(m.name) for m in pkgutil.iter_modules(protocol.__path__, "thetatune.protocol.")]
models = [m for module in modules for m in vars(module).values() if isinstance(m, type)]
print(json.dumps({m.__name__: list(m.model_fields) for m in models if hasattr(m, "model_fields")}))
"""
    released = json.loads(release.evaluate(code))
    for model in models_of(StrictModel, accounts, game_settings, launch, planning):
        known = released.get(model.__name__, model.model_fields)  # a new model is reached only through a new field
        assert [name for name, field in model.model_fields.items() if name not in known and not field.exclude_if] == []


def test_a_new_field_is_sent_and_required_of_workers_only_when_it_is_used():
    assert "colour" not in later_launch(colour="plain").model_dump_json()
    assert later_launch(colour="red").model_dump()["engine"]["colour"] == "red"
    assert required_features(later_settings()) == set()
    assert required_features(later_settings(colour="red")) == {Feature.NEW_FIELDS}


def test_the_released_server_is_called_too_old_only_when_a_new_field_is_used(released_server):
    with closing(Client(released_server.url, released_server.token)) as client:
        client.request("POST", f"runs/{client.post(RunView, 'runs', later_launch()).id}/stop")
        with pytest.raises(ThetatuneError, match=r"too old .* engine\.colour"):
            client.post(RunView, "runs", later_launch(colour="red"))
        with pytest.raises(ThetatuneError, match="too old"):
            client.request("POST", "later-route")
