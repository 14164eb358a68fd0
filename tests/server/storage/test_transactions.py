import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from sqlalchemy import bindparam, select

from tests.serving import quick_server
from thetatune_server.errors import Invalid, Unavailable
from thetatune_server.runs import ledger
from thetatune_server.runs.run import read_run
from thetatune_server.storage import job_queue, schema
from thetatune_server.storage.connections import open_engine, writing
from thetatune_server.storage.database import Database
from thetatune_server.storage.prepared import Prepared
from thetatune_server.storage.unit_of_work import after_commit

ATTEMPT = Prepared(schema.attempts.insert().values(address="", subject="", at=bindparam("at")).inline())


@pytest.fixture
def store(database_url):
    database = Database(database_url)
    yield database
    database.close()


def batch(store, work, values):
    async def together():
        outcomes = await asyncio.gather(*(store.write_batched(work, value) for value in values), return_exceptions=True)
        return outcomes, await store.read(lambda db: sorted(db.scalars(select(schema.attempts.c.at))))

    return asyncio.run(together())


def test_a_job_that_fails_leaves_the_rest_of_its_batch(store):
    def attempt(db, number):
        ATTEMPT.run(db, {"at": number})
        db.execute(schema.attempts.insert().values(address="", subject="", at=10 + number))
        if number == 1:
            raise Invalid("no")

    outcomes, kept = batch(store, attempt, range(3))
    assert [type(outcome) for outcome in outcomes] == [type(None), Invalid, type(None)]
    assert kept == [0, 2, 10, 12]


@pytest.mark.parametrize("values", [[None, 1, 2], [1, None, 2], [1, 2, None]])
def test_a_statement_that_the_database_refuses_fails_its_own_job_only(store, values):
    outcomes, kept = batch(store, lambda db, number: ATTEMPT.run(db, {"at": number}), values)
    assert [outcome is not None for outcome in outcomes] == [value is None for value in values]
    assert kept == [1, 2]


def test_an_overloaded_server_refuses_rather_than_queues(store):
    stuck = threading.Event()

    async def flood():
        writes = [asyncio.ensure_future(store.write(lambda db: stuck.wait())) for _ in range(job_queue.MAX_WAITING + 9)]
        await asyncio.wait(writes, return_when=asyncio.FIRST_EXCEPTION)
        stuck.set()
        return await asyncio.gather(*writes, return_exceptions=True)

    outcomes = asyncio.run(flood())
    assert outcomes.count(True) == job_queue.MAX_WAITING
    assert all(isinstance(outcome, Unavailable) and outcome.retry_after for outcome in outcomes[-9:])


def test_a_slow_read_does_not_hold_up_the_next(store):
    answered = threading.Event()

    async def both():
        return await asyncio.gather(store.read(lambda db: answered.wait(30)), store.read(lambda db: answered.set()))

    assert asyncio.run(both())[0]


def count_in_run(db, number):
    run = read_run(db, number)
    run.players += 1
    return run.players - 1


@pytest.mark.parametrize("with_sql", [False, True])
def test_jobs_that_share_a_run_see_each_others_changes_but_not_those_of_one_that_failed(api, store, with_sql):
    api.launch()
    committed = []

    def stored_players(db):
        return db.scalar(select(schema.runs.c.players))

    def count(db, fails=False):
        counted = count_in_run(db, 1)
        if with_sql:
            ATTEMPT.run(db, {"at": counted})
            after_commit(db, lambda: committed.append(counted))
        if fails:
            assert stored_players(db) == counted + 1  # so it has been saved, and must be taken back
            raise Invalid("no")
        return counted

    async def together():
        shared = partial(store.write_batched, count)
        outcomes = await asyncio.gather(shared(), shared(), shared(fails=True), shared(), return_exceptions=True)
        return outcomes, await store.read(stored_players)

    (first, second, failed, third), total = asyncio.run(together())
    assert (first, second, type(failed), third, total) == (0, 1, Invalid, 2, 3)
    assert committed == ([0, 1, 2] if with_sql else [])


def test_neither_plain_sql_nor_a_loaded_run_is_ever_stale(api, store):
    api.launch()
    runs = schema.runs
    with writing(store.engine) as db:
        run = read_run(db, 1)
        run.players = 5
        assert db.scalar(select(runs.c.players)) == 5
        run.players = 6
        assert Prepared(select(runs.c.id).where(runs.c.players == 6)).all(db) == [(1,)]
        run.priority = 3
        db.execute(runs.update().values(players=runs.c.players + 1))
        assert (run.players, run.priority) == (7, 3)
        assert read_run(db, 1) is run


def test_every_field_of_a_run_is_saved_without_being_listed(api, store):
    api.launch()
    with writing(store.engine) as db:
        run = read_run(db, 1)
        fixed = ("id", "owner_id", "archived")
        numbers = {name: v + 1 for name, v in vars(run).items() if type(v) in (int, float) and name not in fixed}
        vars(run).update(numbers)
    with writing(store.engine) as db:
        assert len(numbers) > 15 and vars(read_run(db, 1)).items() >= numbers.items()


def append_report(db, results):
    ledger.append(db, read_run(db, 1), ledger.Entry(1, 0, 1, 1, 0, 0.0, None, results))


@pytest.mark.parametrize("sizes", [[8], [8] * 40, [8, 700_000, 700_000, 8]], ids=["one", "many", "long"])
def test_sql_never_misses_an_appended_row(api, store, sizes):
    api.launch()
    stored = select(schema.ledger.c.results).order_by(schema.ledger.c.report)
    reports = [bytes([number]) * size for number, size in enumerate(sizes)]
    with writing(store.engine) as db:
        for results in reports:
            append_report(db, results)
        assert db.scalars(stored).all() == reports
        append_report(db, b"last")
    with writing(store.engine) as db:
        assert db.scalars(stored).all() == [*reports, b"last"]


def test_a_job_that_fails_appends_nothing(api, store):
    api.launch()

    def append(db, results):
        append_report(db, results)
        if results == b"bad":
            raise Invalid("no")

    outcomes, _ = batch(store, append, [b"first", b"bad", b"second"])
    assert [type(outcome) for outcome in outcomes] == [type(None), Invalid, type(None)]
    with writing(store.engine) as db:
        stored = select(schema.ledger.c.report, schema.ledger.c.results).order_by(schema.ledger.c.report)
        assert db.execute(stored).all() == [(1, b"first"), (2, b"second")]


def test_rows_that_are_saved_together_each_keep_their_own_changes(api, store):
    changes = {1: {"players": 4}, 2: {"error": "it's; --", "pair_seconds": 0.25}, 3: {}, 4: {"reports": 2**40}}
    for _ in changes:
        api.launch()
    with writing(store.engine) as db:
        expected = {number: vars(read_run(db, number)) | changed for number, changed in changes.items()}
        for number, changed in changes.items():
            vars(read_run(db, number)).update(changed)
    with writing(store.engine) as db:
        assert {number: vars(read_run(db, number)) for number in changes} == expected


def count_in_worker(db, number):
    worker = schema.workers.c
    update = schema.workers.update().where(worker.id == number).values(cores=worker.cores + 1)
    return db.scalar(update.returning(worker.cores)) - 1


@pytest.mark.parametrize("count", [count_in_run, count_in_worker])
def test_batches_that_lock_rows_in_opposite_orders_do_not_deadlock(postgresql, count):
    url, both_hold_one, started = postgresql.new_database(), threading.Barrier(2), set()
    logged = len(postgresql.log())
    with quick_server(url) as api:
        for name in ("one", "two"):
            api.lease(worker=name, cores=1, engines=[api.launch(engine={"name": name})["engine"]["name"]])

    def work(db, job):
        place, number = job
        counted = count(db, number)
        if place == 0 and number not in started:
            started.add(number)
            both_hold_one.wait(10)
        return counted

    def play(order):
        store = Database(url)
        try:
            return batch(store, work, enumerate(order))[0]
        finally:
            store.close()

    with ThreadPoolExecutor(2) as threads:
        (one, two), (two_again, one_again) = threads.map(play, [(1, 2), (2, 1)])
    assert {one, one_again} == {two, two_again} == {1, 2}
    assert "deadlock detected" not in postgresql.log()[logged:]


def test_a_run_that_stays_locked_does_not_hold_up_the_reports_of_another(postgresql):
    url = postgresql.new_database()
    with quick_server(url) as api, ThreadPoolExecutor(1) as threads:
        api.launch(), api.launch()
        held, other, engine = api.lease(), api.lease(), open_engine(url)
        assert held["run_id"] != other["run_id"]
        with writing(engine) as db:
            read_run(db, held["run_id"])
            waiting = threads.submit(api.report, held)
            while not db.exec_driver_sql("SELECT count(*) FROM pg_locks WHERE NOT granted").scalar():
                assert not waiting.done()
            assert api.report(other)["counted"] and not waiting.done()
        assert waiting.result()["counted"]
        engine.dispose()


def test_values_come_back_as_they_were_sent_however_long(store):
    sent = {"run_id": 2**62, "address": "θ'\\ $1 ?" * 300_000, "occasion": "", "due_at": 0.1 + 0.2, "attempts": -1}
    with writing(store.engine) as db:
        Prepared(schema.notices.insert().values({name: bindparam(name) for name in sent})).run(
            db, sent | {"address": "", "occasion": sent["address"]}
        )
        assert Prepared(schema.notices.select()).all(db) == [(2**62, "", sent["address"], 0.1 + 0.2, -1)]


def test_a_server_that_falls_behind_refuses_leases_before_reports(database_url, api, monkeypatch):
    api.launch()
    leases, engine = [api.lease() for _ in range(4)], open_engine(database_url)
    monkeypatch.setattr(job_queue, "MAX_WAITING", 4)
    monkeypatch.setattr(job_queue, "STALL_SECONDS", 60)
    submitted, submit = threading.Semaphore(0), job_queue.JobQueue.submit

    def counting(queue, work, **how):
        future = submit(queue, work, **how)
        asyncio.get_running_loop().call_soon(submitted.release)
        return future

    monkeypatch.setattr(job_queue.JobQueue, "submit", counting)
    with ThreadPoolExecutor(4) as threads:
        with writing(engine) as db:
            read_run(db, leases[0]["run_id"])
            reports = []
            for lease in leases:  # one is at work, and three wait
                reports.append(threads.submit(api.report, lease))
                assert submitted.acquire(timeout=30)
            refused = api.post("/leases", json={"worker": {"name": "box", "engines": ["engine"]}})
            assert (refused.status_code, "retry-after" in refused.headers) == (503, True)
        assert [report.result()["counted"] for report in reports] == [1] * 4
    engine.dispose()
