"""Starts a run that a user has asked for, after the one check that needs both the database and a repository."""

from dataclasses import replace

from sqlalchemy import Connection

from thetatune.protocol.game_settings import GitSource
from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.leases import repository_allowed
from thetatune_server.access.callers import Caller
from thetatune_server.git_refs.evalfile import fetch_and_check_evalfile
from thetatune_server.run_actions import launch
from thetatune_server.run_actions.commits import for_git
from thetatune_server.settings import Settings
from thetatune_server.storage.database import Database
from thetatune_server.uploads import networks


async def start_requested(server: Settings, database: Database, caller: Caller, valid: launch.ValidLaunch) -> int:
    """Note which builds ignore EVALFILE, in the repositories that the operator has named, and start the run."""
    settings, checked = valid.draft.settings, {}
    for side, git in (await database.read(_builds_to_check, settings)).items():
        if repository_allowed(git.url, [*server.allowed_repositories]):
            found = {"network_by_name": await for_git.run(fetch_and_check_evalfile, git, same_host_only=True)}
            checked[side] = settings.engines[side].model_copy(update={"git": git.model_copy(update=found)})
    draft = replace(valid.draft, settings=settings.model_copy(update=checked))
    return await database.write(launch.start, caller, replace(valid, draft=draft))


def _builds_to_check(db: Connection, settings: CommonSettings) -> dict[str, GitSource]:
    """Those that may get one network by its name, if the launch doesn't say how they take it."""
    builds = {side: engine.git for side, engine in settings.engines.items() if engine.git}
    names_any = any(git.networks for git in builds.values())
    return {
        side: git
        for side, git in builds.items()
        if git.network_by_name is None and git.network is None and (git.networks is None or len(git.networks) == 1)
        if names_any or networks.default(db, settings.engines[side].name)
    }
