"""Advice for a run whose engine workers build."""

import re
import shlex

from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import Advice, AdviceKind, RunSummary

COMMIT_IS_GONE = "that commit is on no branch or tag of the repository"  # released workers use these words too
_LOST_COMMIT = re.compile(rf" at ([0-9a-f]{{8}}) failed: {COMMIT_IS_GONE}")


def building_note(run: RunSummary) -> str | None:
    """What a run's workers are doing before its first result. They don't tell the server when a build ends."""
    is_built = any(engine and engine.git for engine in (run.engine, run.base))
    has_results = run.pairs_done or (run.verification and run.verification.pairs)
    if not is_built or has_results or not run.workers or run.status is not RunStatus.ACTIVE:
        return None
    return f"{run.workers:,} worker{'s' * (run.workers != 1)} building the engine or playing the first pairs"


def advise_on_builds(run: RunSummary) -> list[Advice]:
    note = building_note(run)
    return [Advice(kind=AdviceKind.BUILDING, text=f"No result yet, with {note}.")] if note else []


def ways_past_a_lost_commit(commit: str, run: int | str = "RUN", branch: str = "BRANCH", flag: str = "--commit") -> str:
    return (
        f"To go on, push it again with `git push REMOTE {commit[:12]}:refs/tags/run-{run}`, then pause and resume the "
        f"run. Or play the branch as it is now, with `run fork {run} {flag} {shlex.quote(branch)}`."
    )


def lost_commit(departure: str) -> str | None:
    """The start of the hash, if a worker left because the repository no longer has that commit."""
    return found[1] if (found := _LOST_COMMIT.search(departure)) else None


def explain_force_push(run_id: int, side: str, commit: str, branch: str | None) -> str:
    """For a commit that the launch, or another worker, did find in the repository."""
    branch = None if branch and commit.startswith(branch.lower()) else branch
    flag = "--base" if side == "base" else "--commit"
    return (
        f"The commit {commit[:8]} is gone from its repository: {branch or 'its branch'} was force-pushed or deleted "
        f"after the launch. {ways_past_a_lost_commit(commit, run_id, branch or 'BRANCH', flag)}"
    )
