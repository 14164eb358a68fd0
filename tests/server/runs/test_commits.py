"""The server looks up a branch, a tag or a short hash, but only where its operator has allowed that."""

import pytest

from tests.repositories import Repository


@pytest.fixture
def repository(tmp_path):
    repository = Repository(tmp_path / "engine")
    repository.base = repository.commit("Start\n\nBench: 1000")
    repository.git("switch", "--create", "patch")
    repository.patch = repository.commit("Prune more\n\nBench: 4,123,356")
    return repository


def engine(repository, commit, **fields):
    return {"name": "engine", "git": {"url": repository.url, "commit": commit}, **fields}


def test_refs_are_resolved_once_with_their_subjects_and_benches(serve, repository):
    api = serve(allowed_repositories=[repository.url])
    run = api.launch_test(engine=engine(repository, "patch"), base=engine(repository, repository.base[:8]))
    repository.commit("Later")
    shown = api.run(run)
    assert (shown["engine"]["git"]["commit"], shown["engine"]["bench"]) == (repository.patch, 4_123_356)
    assert (shown["base"]["git"]["commit"], shown["base"]["bench"]) == (repository.base, 1000)
    assert shown["commits"]["engine"] == {"ref": "patch", "subject": "Prune more"}


def test_a_tune_of_a_branch_can_still_be_played_by_the_first_releases_workers(serve, repository):
    api = serve(allowed_repositories=[repository.url])
    run = api.launch(engine=engine(repository, "patch"))
    assert [listed["id"] for listed in api.ok("GET", "/runs")["runs"]] == [run["id"]]
    assert set(api.lease(repositories=[repository.url])["engine"]["git"]) == {"url", "commit", "folder", "variables"}


def test_a_given_bench_wins_and_a_full_hash_is_not_looked_up(serve, repository):
    api = serve(allowed_repositories=[repository.url])
    for commit, fields, bench in [
        ("patch", {"bench": None}, None),
        ("patch", {"bench": 7}, 7),
        (repository.patch, {}, None),
    ]:
        assert api.launch(engine=engine(repository, commit, **fields))["engine"]["bench"] == bench
    missing = api.post("/runs", json=api.launch_body(engine=engine(repository, "no-such-branch")))
    assert missing.status_code == 422 and "no-such-branch" in missing.json()["detail"]


def test_elsewhere_the_server_asks_for_the_full_hash(api, repository):
    refused = api.post("/runs", json=api.launch_body(engine=engine(repository, "patch")))
    assert refused.status_code == 422
    assert refused.json()["detail"].startswith("engine.git.commit: give the full hash")
