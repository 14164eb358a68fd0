"""The server's own wheel, and the lines that install it."""

import io
import re
import shlex
import zipfile
from importlib.metadata import version

import httpx
import pytest

from tests.fake_engine import fake_engine
from tests.serving import FIRST_RELEASE, worker_offer
from tests.system import thetatune
from tests.visiting import Visitor
from thetatune.protocol.features import Feature
from thetatune_server.runs.config import RunConfig

WHEEL = f"thetatune-{version('thetatune')}-py3-none-any.whl"


def test_the_wheel_is_public_on_a_private_server_and_no_other_name_is_served(serve):
    api = serve(private=True)
    with Visitor(api.url) as stranger:
        assert stranger.open("/download/").one("a").attributes["href"] == WHEEL
        wheel = stranger.get(f"/download/{WHEEL}").content
        assert zipfile.ZipFile(io.BytesIO(wheel)).testzip() is None
        assert stranger.head(f"/download/{WHEEL}").headers["Content-Length"] == str(len(wheel))
        older = stranger.get("/download/thetatune-0.1.0-py3-none-any.whl")
    assert older.status_code == 404 and WHEEL in older.text


@pytest.mark.slow
def test_the_lines_install_the_extras_that_unfinished_runs_need(api):
    def installed():
        page = Visitor(api.url).open("/workers")
        assert "trust its operator with your machine" in page.text
        uv, pipx, plain = (shlex.split(page.one(id=f"join-{way}").text) for way in ("uv", "pipx", "line"))
        assert (uv, pipx) == (["uvx", "--from", uv[2], *plain], ["pipx", "run", "--spec", uv[2], *plain])
        name, address = uv[2].split(" @ ")
        assert httpx.head(address, trust_env=False).status_code == 200
        return name

    api.launch()
    assert installed() == "thetatune"
    shogi = api.launch(variant="shogi")
    assert installed() == "thetatune[games]"
    api.act(shogi, "stop")
    assert installed() == "thetatune"


def test_only_a_worker_that_is_too_old_is_told_the_lines(api):
    def told(**offer):
        reason = api.idle_reason(**offer)
        assert len(reason) <= 1000
        return re.findall(rf"'(\S+) @ {api.url}/download/{WHEEL}\S+' thetatune worker", reason)

    for _ in range(3):
        api.launch(engine={"name": "e" * 60}, limit={"movetime": 5})
    assert told() == []
    assert told(**FIRST_RELEASE) == ["thetatune"] * 2
    assert told(features=["game:shogi"]) == ["thetatune[games]"] * 2  # it keeps the extra that it has
    api.launch(variant="shogi")
    assert told(features=[*Feature, "protocol:usi"]) == ["thetatune[games]"] * 2
    refused = api.post("/leases", json={"worker": worker_offer(protocol=0)})
    assert refused.status_code == 426 and "uvx --from" in refused.json()["detail"]


@pytest.mark.slow
def test_a_worker_that_plays_one_run_says_once_that_it_is_too_old_for_another(api, tmp_path, monkeypatch):
    played = api.launch(params="Alpha, int, 50, 0, 100, 5, 0.002", pairs=4)
    newer = api.launch(limit={"movetime": 5})
    needed = frozenset({"a_later_feature"})
    monkeypatch.setattr(
        RunConfig, "features", property(lambda config: needed if config.settings.limit.movetime else frozenset())
    )
    (token := tmp_path / "token").write_text(f"{api.token}\r\n")
    flags = ["--token-file", token, "--engine", f"engine={fake_engine(tmp_path)}", "--cores", 1, "--exit-when-idle", 0]
    done = thetatune("worker", "--server", api.url, *flags)
    assert (api.run(played)["status"], api.run(newer)["pairs_done"]) == ("finished", 0), done.stderr
    assert len(re.findall(r"Another run needs a newer worker.*uvx --from", done.stderr)) == 1, done.stderr
