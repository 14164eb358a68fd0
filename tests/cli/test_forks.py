"""Launches from a clone of a fork, whose main branch is behind the team's."""

import json
from pathlib import Path

import pytest

from tests.commands import invoke, refusal, succeed
from tests.repositories import Repository
from thetatune_cli.project.clone import reached_like

TEST = ["run", "test", "--engine", "e", "--depth", 1, "--pairs", 5]


@pytest.fixture
def fork(project, tmp_path):
    """The present branch, `idea`, is one commit past the team's main branch, and four past the fork's."""
    project.team = Repository(tmp_path / "Team.git", "--bare").url
    project.git("remote", "add", "upstream", project.team)
    project.git("switch", "--create", "idea", "main")
    *_, project.before, project.newest = (project.commit(f"Another's patch {number}") for number in range(3))
    project.git("push", "upstream", "idea:main")
    project.idea = project.commit("My idea")
    project.git("push", "origin", "idea")
    Path(".git/info/exclude").write_text("thetatune.toml")
    return project


def launch(*flags):
    """Each side's repository and commit, and the warnings."""
    outcome = invoke(*TEST, *flags, "--json")
    assert outcome.code == 0, outcome.err
    sides = (json.loads(outcome.out)[side]["git"] for side in ("engine", "base"))
    warnings = [line for line in outcome.err.splitlines() if line.startswith("Warning")]
    return *((git["url"], git["commit"]) for git in sides), " ".join(warnings)


@pytest.mark.parametrize("base", ["upstream/main", "refs/remotes/upstream/main", "main@{upstream}", "upstream/main~0"])
def test_a_base_that_names_a_remote_is_that_remote_s_commit(api, fork, base):
    fork.git("branch", "--set-upstream-to", "upstream/main", "main")
    played = launch("--git", "origin", "--commit", "idea", "--base", base)
    assert played == ((fork.origin, fork.idea), (fork.team, fork.newest), "")


def test_a_remote_s_branch_need_not_have_been_fetched(api, fork):
    fork.git("update-ref", "-d", "refs/remotes/upstream/main")
    assert launch("--git", fork.origin, "--commit", "idea", "--base", "upstream/main")[1] == (fork.team, fork.newest)
    assert "Team.git has no branch or tag patch" in refusal(*TEST, "--git", "origin", "--commit", "upstream/patch")


@pytest.mark.slow
def test_a_base_that_lacks_commits_of_the_main_branch_is_warned_of(api, fork, monkeypatch, tmp_path):
    idea = ["--git", fork.origin, "--commit", "idea"]
    assert "the base lacks 3 commits of the main branch" in launch(*idea, "--base", "main")[2]
    assert launch("--git", "upstream", "--commit", "main", "--base", fork.before)[2] == ""
    monkeypatch.chdir(tmp_path)
    assert "lacks 1 commit of" in launch(*idea, "--base-git", fork.team, "--base", fork.before[:9])[2]
    assert launch(*idea, "--base-git", fork.team, "--base", "main")[2] == ""


@pytest.mark.slow
def test_with_the_team_s_file_the_branch_is_the_fork_s_and_the_base_the_team_s(api, fork):
    Path("thetatune.toml").write_text(f"git = {json.dumps(fork.team)}")
    right = ((fork.origin, fork.idea), (fork.team, fork.newest), "")
    assert launch() == launch("--commit", "idea") == right
    assert "Team.git has no branch or tag idea" in refusal(*TEST, "--git", fork.team)

    fork.git("push", "upstream", f"{fork.patch}:refs/heads/idea")  # a teammate's branch of the same name
    assert launch() == right
    fork.git("switch", "--detach")
    assert launch() == right
    fork.git("switch", "--create", "renamed")
    fork.git("branch", "--set-upstream-to", "origin/idea")
    assert launch() == right
    fork.git("switch", "--force-create", "main")
    fork.git("push", "origin", "main")
    assert launch() == right

    fork.git("remote", "remove", "upstream")
    succeed("trust")
    fork.commit("Only here")
    *played, warning = launch()
    assert (*played, warning.partition(".")[0]) == (*right[:2], "Warning: main has 1 commit that you have not pushed")


def test_a_branch_is_found_at_a_remote_s_push_address(api, fork):
    Path("thetatune.toml").write_text('git = "upstream"')
    fork.git("remote", "remove", "origin")
    fork.git("remote", "set-url", "--push", "upstream", fork.origin)
    fork.git("push", "upstream", "idea")
    assert launch() == ((fork.origin, fork.idea), (fork.team, fork.newest), "")


@pytest.mark.parametrize(
    ("remote", "given"),
    [
        ("git@example.org:fork/engine.git", "https://example.org/fork/engine.git"),
        ("ssh://git@example.org:22/fork/engine", "https://example.org/fork/engine"),
        ("git@example.org:team/engine.git", "https://example.org/team/engine"),
        ("git@example.net:fork/engine", "git@example.net:fork/engine"),
    ],
)
def test_workers_reach_a_fork_as_they_reach_the_team_s_repository(remote, given):
    assert reached_like(remote, "https://example.org/team/engine") == given
