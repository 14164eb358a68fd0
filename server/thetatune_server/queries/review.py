"""What a maintainer should read before approving a run: whose code it runs, how that is built, and any free text."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from thetatune.commit_message import diff_url
from thetatune.protocol.game_settings import EngineSpec, at_limit
from thetatune.protocol.library import network_names
from thetatune.protocol.views import ReviewItem, RunSummary
from thetatune.spellings import format_options
from thetatune_server.kinds.base import Kind
from thetatune_server.runs.descriptions import describe_fields
from thetatune_server.runs.pair_set import OWN_PAIRS


def review(kind: Kind[Any], summary: RunSummary) -> list[ReviewItem]:
    """Empty unless the run waits for approval."""
    if (unapproved := kind.run.unapproved) is None:
        return []
    items = [ReviewItem(label="Diff", text=url, is_link=True)] if (url := diff_url(summary)) else []
    facts = []
    if unapproved != OWN_PAIRS:
        match = kind.listed_match(unapproved)
        facts.append(("To play", f"a verification: {match.progress.length}{at_limit(match.limit)}"))
    for side, engine in kind.settings.engines.items():
        facts += _source(side.capitalize(), engine)
        if used := kind.config.networks.get(side):
            facts.append((f"{side.capitalize()} network", network_names(used)))
    texts = (text for settings in (kind.settings, *kind.config.stages) for text in _free_text(settings))
    facts.append(("Free text", ", ".join(dict.fromkeys(texts)) or "none"))
    facts += [("Then", str(stage)) for stage in kind.config.stages]
    return items + [ReviewItem(label=label, text=text) for label, text in facts]


def _source(side: str, engine: EngineSpec) -> Iterator[tuple[str, str]]:
    if git := engine.git:
        yield side, f"{git.url} at {git.commit}"
        if build := git.model_dump(
            mode="json", exclude_defaults=True, exclude={"url", "commit", "network", "networks"}
        ):
            yield f"{side} build", describe_fields(build)
    elif engine.binaries:
        yield side, f"uploaded, with no source to read: {describe_fields(engine.binaries)}"
    else:
        yield side, f"each worker's own {'referee' if engine.referee else 'engine'} named {engine.name}"


def _free_text(model: BaseModel) -> Iterator[str]:
    """A variant file, and every option that is text, at any depth. Only the engine knows which are its own choices."""
    for name, value in model:
        if name == "variant_file" and value:
            yield f"the variant file {'; '.join(value.splitlines())}"
        if isinstance(value, dict) and name not in ("variables", "binaries"):
            yield from format_options({option: text for option, text in value.items() if isinstance(text, str)})
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, BaseModel):
                yield from _free_text(inner)
