"""How many pairs a run may have out, and that requests cost the same however many are."""

import random
from contextlib import contextmanager
from unittest.mock import ANY

import pytest
from sqlalchemy import text

from tests.serving import FEATURES
from thetatune.protocol.accounts import Role
from thetatune.protocol.leases import LeaseRequest, Problem, Report
from thetatune_server.access.callers import Caller
from thetatune_server.leasing import grants, lease_actions, results
from thetatune_server.leasing.pace import Pace
from thetatune_server.queries import run_views
from thetatune_server.runs import open_pairs
from thetatune_server.runs.free_pairs import FreePairs
from thetatune_server.runs.run import read_run
from thetatune_server.storage.connections import open_engine, writing
from thetatune_server.storage.unit_of_work import unit_of_work


@pytest.fixture
def transaction(database_url):
    engine = open_engine(database_url)
    yield lambda: writing(engine)
    engine.dispose()


def handed_out(api):
    leases = iter(lambda: api.lease(4000, f"box{random.random()}"), None)
    return sum(len(lease["pairs"]) for lease in leases)


def test_a_new_adaptive_run_gives_one_volunteers_new_workers_15000_pairs(api):
    run = api.launch(pairs=100_000, algorithm="adaptive")
    assert 15_000 <= handed_out(api.account("volunteer", scope="worker")) <= 30_000
    assert api.run(run)["settings"]["max_pairs_out"] is None


@pytest.mark.parametrize(
    ("launch", "fewest", "most"),
    [
        ({"pairs": 5000}, 5000, 5000),
        ({"pairs": 5000, "max_pairs_out": 9}, 9, 9),
        ({"pairs": None, "sprt": {"elo0": 0, "elo1": 5}}, 5000, 5500),
        ({"pairs": None, "sprt": {"elo0": 0, "elo1": 100}}, 64, 64),
    ],
)
def test_only_an_sprt_limits_a_match(api, launch, fewest, most):
    api.launch_test(**launch)
    assert fewest <= handed_out(api) <= most


def test_a_verification_is_not_held_to_its_tunes_limit(api):
    api.launch(pairs=1, verify=2000)
    api.report(api.lease())
    assert handed_out(api) == 2000


class Fleet:
    """One account's workers. They call the server's functions in one transaction, since there are many."""

    def __init__(self, db):
        self.db = db
        self.caller = Caller(db.scalar(text("SELECT max(id) FROM accounts")), "volunteer", Role.VOLUNTEER)

    def lease(self, name, pairs=1):
        request = LeaseRequest(worker={"name": name, "engines": ["engine"], "features": FEATURES}, pairs=pairs)
        lease = grants.lease(self.db, self.caller, request, Pace(120), {}, set())
        unit_of_work(self.db).end_job()
        return lease if isinstance(lease, dict) else None

    def report(self, lease, games=(1, 0.5), pairs=None):
        report = Report(results=[{"id": pair["id"], "games": games} for pair in lease["pairs"][:pairs]])
        receipt = results.report(self.db, self.caller, lease["id"], report, 120)
        unit_of_work(self.db).end_job()
        return receipt


@contextmanager
def work_done(db, into):
    """Counts SQLite's instructions, or the rows that PostgreSQL reads."""
    if db.dialect.name == "sqlite":
        steps = []
        db.connection.dbapi_connection.set_progress_handler(lambda: steps.append(1), 10)
        yield
        db.connection.dbapi_connection.set_progress_handler(None, 0)
        into.append(len(steps))
    else:
        rows = text("SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0)) FROM pg_stat_xact_user_tables")
        before = db.scalar(rows)
        yield
        into.append(int(db.scalar(rows) - before))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tune", "test"])
def test_no_request_does_more_work_with_more_pairs_out(api, transaction, wait, kind):
    api.account("volunteer")

    def costs(out):
        launch = {"pairs": 10_000, "max_pairs_out": out * 4 // 3}
        sprt = {"sprt": {"elo0": 0, "elo1": 100}}
        run, found = api.launch(**launch) if kind == "tune" else api.launch_test(**launch, **sprt), []
        with transaction() as db:
            fleet = Fleet(db)
            if db.dialect.name == "postgresql":  # statistics from before the fleet came mislead its planner most
                db.execute(text("ANALYZE"))
            leases = [fleet.lease(f"box{number}") for number in range(out)]
            with work_done(db, found):
                assert fleet.lease("beyond the account's quota") is None
            with work_done(db, found):
                assert fleet.report(leases.pop()).counted == 1
            with work_done(db, found):
                stored = read_run(db, run["id"])
                assert open_pairs.in_flight(db, stored, 0) == (out - 1, out - 1)
            with work_done(db, found):
                lease_actions.report_problem(db, fleet.caller, leases.pop()["id"], Problem(message="No."))
            proven = f"box{out - 1}"
            most = fleet.lease(proven, out)
            wait(20)
            with work_done(db, found):
                assert fleet.lease(proven)["pairs"][0]["k"] == 0  # overdue
            with work_done(db, found):
                assert fleet.report(leases[0]).counted == 1  # late, and taken from the new lease
            wait(121)
            with work_done(db, found):
                assert fleet.lease(proven)  # all have expired
            assert fleet.report(most, (1, 1), 5).counted == 5
        api.act(run, "stop")
        return found

    few, many = costs(240), costs(1200)
    assert all(second <= 1.2 * first + 10 for first, second in zip(few, many, strict=True)), f"{few} and {many}"


def test_a_match_that_ends_with_many_leases_out_tells_each_and_can_be_reopened(api, transaction):
    volunteer = api.account("volunteer")
    run = api.launch_test(pairs=None, sprt={"elo0": 0, "elo1": 100}, max_pairs_out=400)
    with transaction() as db:
        leases = [Fleet(db).lease(f"box{number}") for number in range(open_pairs.BATCH + 3)]
    api.report(api.lease(30, "liar"), (1, 1))
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"]) == ("finished", 30)
    assert volunteer.ok("POST", f"/leases/{leases[-1]['id']}/heartbeat")["held"] == 0
    assert volunteer.report(leases[-2]) == {"counted": 0, "held": 0, "expires_at": None, "pace_seconds": ANY}

    api.act(run, "purges", {"worker": "liar"})
    assert api.run(run)["pairs_out"] == 1
    assert [volunteer.report(lease)["counted"] for lease in (leases[-3], leases[0])] == [1, 1]
    api.play_out((0, 0))
    assert api.show(run, "replay")["agrees"]


@pytest.mark.slow
def test_the_counters_agree_with_the_leases_whatever_happens(api, transaction, wait):
    api.account("volunteer")
    run, draw = api.launch(pairs=400, max_pairs_out=40), random.Random(1)
    with transaction() as db:
        fleet = Fleet(db)
        leases = [fleet.lease("first")]
        for _ in range(400):
            leases += filter(None, [fleet.lease(f"box{draw.randrange(60)}", draw.randint(1, 5))])
            lease, action = draw.choice(leases[-20:]), draw.random()
            if action < 0.5:
                fleet.report(lease, pairs=draw.randint(1, 3))
            elif action < 0.6:
                lease_actions.release(db, fleet.caller, lease["id"])
            wait(draw.choice([0, 0, 0, 0, 1, 11, 60]))
            stored, live = read_run(db, run["id"]), open_pairs.live_leases(db, run["id"])
            assert stored.workers_out == len({lease.worker_id for lease in live})
            assert stored.pairs_out == sum(lease.held for lease in live)
            on_trial = open_pairs.held_on_trial(db, run["id"], fleet.caller.account_id, 1)[1]
            assert on_trial == sum(lease.held for lease in live if lease.on_trial)
        assert run_views.replay(db, run["id"]).agrees


def test_free_pairs_behave_as_a_set(api, transaction):
    draw, expected = random.Random(1), set()
    with transaction() as db:
        free = FreePairs(db, 1, 0)
        for _ in range(40):
            added, wanted = (draw.sample(range(50_000), draw.choice([0, 1, 60, 2000])) for _ in range(2))
            free.add(added)
            expected.update(added)
            assert sorted(free.take(wanted)) == sorted(expected.intersection(wanted))
            lowest = sorted(expected.difference(wanted))
            count = draw.choice([1, 50, 3000])
            assert free.take_lowest(count) == lowest[:count]
            expected = set(lowest[count:])
