"""A launch's commits. A branch, a tag or a short hash is looked up once, and the run keeps the full hash."""

from typing import TypeVar, cast

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import EngineSpec, GitSource
from thetatune.protocol.launch import CommonSettings, Fork
from thetatune.protocol.leases import repository_allowed
from thetatune_server.errors import Invalid
from thetatune_server.executors import BoundedExecutor
from thetatune_server.git_refs import resolve_ref
from thetatune_server.settings import Settings

Request = TypeVar("Request", bound=CommonSettings | Fork)

for_git = BoundedExecutor("git", 2, 16)  # of its own, so that a slow host holds up no other launch


async def resolve_commits(settings: Settings, request: Request) -> Request:
    """The request with a full hash for each ref in a repository that the operator has named."""
    resolved = {}
    for side in ("engine", "base"):
        engine: EngineSpec | None = getattr(request, side, None)
        git = engine.git if engine else None
        if engine and git and not git.has_full_hash and repository_allowed(git.url, [*settings.allowed_repositories]):
            resolved[side] = await for_git.run(_resolve, side, engine, git)
    return cast(Request, request.model_copy(update=resolved))


def _resolve(side: str, engine: EngineSpec, git: GitSource) -> EngineSpec:
    try:
        commit = resolve_ref(git.url, git.commit, same_host_only=True)
    except ThetatuneError as error:
        raise Invalid(str(error), field=f"{side}.git.commit") from None
    found = {"commit": commit.hash, "ref": git.commit, "subject": commit.subject or None}
    bench = engine.bench if "bench" in engine.model_fields_set else commit.bench  # a null that is given means none
    return engine.model_copy(update={"git": git.model_copy(update=found), "bench": bench})


def require_full_hashes(settings: CommonSettings) -> None:
    for side, engine in settings.engines.items():
        if engine.git and not engine.git.has_full_hash:
            raise Invalid(
                "give the full hash, as `git rev-parse HEAD` prints it. This server looks up a branch, a tag or a "
                "short hash only in repositories that its operator has named with --allow-repository.",
                field=f"{side}.git.commit",
            )
