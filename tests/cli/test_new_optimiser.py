"""An optimiser that is added as docs/architecture.md says works everywhere, with no other change."""

import numpy as np
import pytest

from tests.commands import as_json, succeed
from tests.visiting import Visitor
from thetatune.optimisers import OPTIMISERS
from thetatune.optimisers.base import Optimiser


class FixedSteps(Optimiser):
    """It defines only what it must."""

    SUMMARY = "Takes steps of one size."
    STATE = ("theta", "squared_steps")

    def __init__(self, space, schedule, seed):
        super().__init__(space, schedule, seed)
        self.squared_steps = np.zeros(len(space))

    def ask(self, ks):
        return self._probes(ks, self.theta, self.probe_width(0) * self.delta(ks))

    def tell(self, ks, match, memo=b""):
        for step in match[:, None] * self.delta(ks) * self.step_ratio(0) * self.probe_width(0):
            self.theta, self.squared_steps = self.space.clip(self.theta + step), self.squared_steps + step**2

    def probe_width(self, k):
        return self.space.c_end

    def step_ratio(self, k):
        return self.space.r_end

    def chance(self):
        return np.sqrt(self.squared_steps)


@pytest.fixture(autouse=True)
def _listed(monkeypatch):
    monkeypatch.setitem(OPTIMISERS, "fixed", FixedSteps)


@pytest.mark.slow
def test_it_can_be_launched_played_shown_replayed_and_forked(api, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "params.txt").write_text("Margin, int, 100, 0, 400, 20, 0.002\n")
    (tmp_path / "thetatune.toml").write_text('algorithm = "fixed"')
    run = as_json("run", "create", "--engine", "engine", "--params", "params.txt", "--pairs", 600, "--depth", 1)
    api.play_out(lambda pair: (1, 0.5) if pair["plus"] > pair["minus"] else (0.5, 0), pairs=64)
    assert api.run(run)["status"] == "finished"
    assert api.theta(run) == [pytest.approx(100 + 600 * 0.002 * 20)]
    api.assert_replays(run)
    assert "fixed" in succeed("run", "show", run["id"])
    assert api.act(run, "fork", {})["algorithm"] == "fixed"
    admin = Visitor(api.url).log_in()
    assert "fixed" in admin.open(f"/runs/{run['id']}").one(id="settings").text
    assert FixedSteps.SUMMARY in admin.open("/launch").text


def test_it_can_be_simulated():
    assert "fixed" in succeed(
        "simulate", "few", "--algorithm", "fixed", "--pairs", 64, "--replicas", 2, "--processes", 1
    )
