import pytest

from tests.repositories import Repository
from tests.server.runs.test_library import BUILDER, FENS, URL, add, build, names
from tests.visiting import Visitor


def rows(page):
    return [row.one("th").text for row in page.all("tr") if row.all("td")]


def test_networks_and_books_are_added_chosen_and_deleted_on_the_library_s_page(site):
    admin = Visitor(site.url).log_in()
    page = admin.open("/library")
    for name, typed in (("old.nnue", {"default": "on"}), ("upload.bin", {"name": "new & better.nnue"})):
        page = admin.submit(page, {"engine": "<b>Mine", **typed}, "/library/networks", {"file": (name, name.encode())})
    page = admin.submit(page, {"book_name": "sharp"}, "/library/books", {"book": ("b.epd", FENS[0].encode())})
    assert rows(page) == ["old.nnue Default", "new & better.nnue", "sharp"]
    assert "Networks of <b>Mine" in page.text
    assert "choose a file" in admin.submit(page, {"engine": "Mine"}, "/library/networks", status=422).refusal
    assert "no network" in admin.submit(page, {"names": "typo"}, "/library/default", status=422).refusal
    page = admin.submit(page, {"names": "new & better.nnue"}, "/library/default")
    links = {link.text: link.attributes["href"] for link in page.one("tr", id="network-1").all("a")}
    assert admin.get(links["Download"]).text == "old.nnue"
    assert rows(admin.submit(admin.open(links["Delete…"]))) == ["new & better.nnue Default", "sharp"]
    assert Visitor(site.url).open("/library").all("form", method="post") == []


@pytest.mark.slow
def test_the_form_tests_a_network_against_the_default_and_a_maintainer_adopts_it(site):
    add(site, "old.nnue", default=True)
    site.account("tuner", "tuner")
    tuner, admin = Visitor(site.url).log_in("tuner"), Visitor(site.url).log_in()
    typed = {"engine.name": "Mine", "engine.git.url": URL, "engine.git.commit": "a" * 40, "base.git.commit": "a" * 40}
    files = {"upload:engine.git.networks": ("new.nnue", b"new")}
    page = tuner.submit(tuner.open("/launch", kind="test"), typed | {"sprt.elo1": 50}, files=files)
    assert page.one("h1").text == "new.nnue vs old.nnue"
    assert "with new.nnue against its base with old.nnue" in page.one("header", id="run-header").text
    assert "the default" in page.one("section", id="base").text
    site.play_out(lambda pair: (1, 0.5 if pair["k"] % 4 else 0), **BUILDER)
    assert "Nets | new.nnue vs old.nnue" in tuner.open(page.path).text
    assert tuner.open("/launch", again=1).form().values()["name"] == ""
    assert tuner.open(page.path).all("form", action="/library/default") == []
    assert rows(admin.submit(admin.open(page.path), action="/library/default"))[0] == "new.nnue Default"
    fork = tuner.submit(tuner.open(f"{page.path}/fork"))
    assert names(site.ok("GET", fork.path)) == {"engine": ["new.nnue"], "base": ["old.nnue"]}


def test_a_base_without_a_network_has_none_when_it_is_launched_again(site):
    add(site, "new.nnue")
    run = site.launch_test(engine=build(networks=["new.nnue"]), base=build(networks=[]))
    admin = Visitor(site.url).log_in()
    assert names(site.ok("GET", admin.submit(admin.open("/launch", again=run["id"])).path)) == names(run)


def test_the_server_finds_out_which_of_its_repositories_commits_ignore_evalfile(site, tmp_path):
    repository = Repository(tmp_path / "repository")
    by_name = repository.commit("Load the network by its name")
    (repository.folder / "build.rs").write_text('env::var("EVALFILE")')
    repository.commit("Take EVALFILE")
    add(site, "mine.nnue", default=True)
    run = site.launch_test(
        engine=build(url=repository.url, commit="main"), base=build(url=repository.url, commit=by_name)
    )
    assert [run[side]["git"].get("network_by_name") for side in ("engine", "base")] == [None, True]
