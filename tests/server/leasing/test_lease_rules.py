"""Random sequences of actions on a run, checked step by step against a model of which results count."""

import random

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

pytestmark = pytest.mark.slow

WORKERS = st.sampled_from(["a", "b", "c"])
MOST_OUT = 8


def test_each_pair_counts_exactly_once_whatever_happens(api, wait):
    class RunModel(RuleBasedStateMachine):
        leases, purges = Bundle("leases"), Bundle("purges")

        @initialize(pairs=st.integers(5, 30))
        def launch(self, pairs):
            self.run, self.pairs, self.paused = api.launch(pairs=pairs, max_pairs_out=MOST_OUT), pairs, False
            self.counted = {}  # k -> (worker, games)
            self.handed = {}  # worker -> ids of its pairs
            self.spent = set()  # ids of pairs that were reported or voided

        @rule(target=leases, worker=WORKERS, pairs=st.integers(1, 6))
        def lease(self, worker, pairs):
            if lease := api.lease(pairs, worker):
                ks = [pair["k"] for pair in lease["pairs"]]
                assert not self.paused
                assert len(set(ks)) == len(ks) <= pairs
                assert all(k < self.pairs and k not in self.counted for k in ks)
                self.handed.setdefault(worker, set()).update(pair["id"] for pair in lease["pairs"])
            return worker, lease

        @rule(held=leases, skip=st.integers(0, 2), games=st.tuples(*[st.sampled_from([0, 0.5, 1])] * 2))
        def report(self, held, skip, games):
            worker, lease = held
            if lease and len(self.counted) < self.pairs:
                pairs = lease["pairs"][skip:]
                counting = [p["k"] for p in pairs if p["id"] not in self.spent and p["k"] not in self.counted]
                assert api.report(lease, games, pairs)["counted"] == len(counting)
                self.counted |= dict.fromkeys(counting, (worker, games))
                self.spent.update(pair["id"] for pair in pairs)

        @rule(held=leases, action=st.sampled_from(["heartbeat", "release"]))
        def keep_or_release(self, held, action):
            if held[1]:
                api.ok("POST", f"/leases/{held[1]['id']}/{action}")

        @rule(seconds=st.sampled_from([15, 121]))
        def let_time_pass(self, seconds):
            wait(seconds)

        @rule()
        def pause_or_resume(self):
            if len(self.counted) < self.pairs:
                api.act(self.run, "resume" if self.paused else "pause")
                self.paused = not self.paused

        @rule(pairs=st.integers(1, 5))
        def extend(self, pairs):
            api.act(self.run, "extend", {"pairs": pairs})
            self.pairs += pairs

        @rule(target=purges, worker=WORKERS)
        def purge(self, worker):
            if worker not in self.handed:
                return {}
            aside = {k: self.counted.pop(k) for k in list(self.counted) if self.counted[k][0] == worker}
            self.spent |= self.handed[worker]
            purge = api.act(self.run, "purges", {"worker": worker})
            assert purge["results"] == len(aside)
            return {purge["id"]: aside}

        @rule(purge=purges)
        def undo(self, purge):
            while purge:
                purge_id, aside = purge.popitem()
                restored = api.act(self.run, f"purges/{purge_id}/undo")["restored"]
                assert restored == len(aside.keys() - self.counted.keys())
                self.counted = aside | self.counted

        @invariant()
        def the_run_agrees_with_the_model(self):
            shown, finished = api.run(self.run), len(self.counted) == self.pairs
            self.paused &= not finished
            assert shown["status"] == ("finished" if finished else "paused" if self.paused else "active")
            assert shown["pairs_done"] == len(self.counted)
            assert shown["results"]["wins"] == sum(games.count(1) for _, games in self.counted.values())
            assert shown["pairs_out"] <= MOST_OUT

        def teardown(self):
            if hasattr(self, "run"):
                if self.paused:
                    api.act(self.run, "resume")
                wait(121)
                api.play_out()
                assert api.run(self.run)["pairs_done"] == self.pairs
                api.assert_replays(self.run)

    run_state_machine_as_test(RunModel, settings=settings(max_examples=12, stateful_step_count=50))


def test_no_order_of_failures_purges_and_verifications_leaves_a_run_stuck(api, wait):
    draw, run = random.Random(1), api.launch(pairs=6, verify=3, max_pairs_out=4, algorithm="adaptive")
    path, leases = f"/runs/{run['id']}", [api.lease()]
    for _ in range(150):
        worker, lease, number = draw.choice("ab"), draw.choice(leases[-5:]), draw.randint(1, 3)
        leases += filter(None, [api.lease(number, worker)])
        api.report(draw.choice(leases[-3:]), (draw.randint(0, 2) / 2, 0.5))
        wait(draw.choice([0, 0, 15, 121]))
        latest = api.show(run, "summary")["verification"] or {"id": 0}
        method, target, body = draw.choice(
            [
                *[("POST", f"{path}/{action}", None) for action in ("pause", "resume", "resume?release=true") * 2],
                ("POST", f"{path}/extend", {"pairs": number}),
                ("POST", f"{path}/purges", {"worker": worker}),
                ("POST", f"{path}/purges/{len(api.show(run, 'purges'))}/undo", None),
                ("POST", f"{path}/verifications", {"pairs": number}),
                ("DELETE", f"{path}/verifications/{latest['id']}", None),
                ("POST", f"/leases/{lease['id']}/release", None),
                ("POST", f"/leases/{lease['id']}/problem", {"message": "No option."}),
            ]
        )
        assert api.request(method, target, json=body).status_code in (200, 201, 404, 409), target
    api.post(f"{path}/resume")
    wait(121)
    api.play_out(worker="last")
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"], shown["pairs_out"]) == ("finished", shown["pairs"], 0)
    assert all(v["pairs"] == v["pairs_planned"] for v in shown["verifications"] if v["status"] != "cancelled")
    api.assert_replays(run)
