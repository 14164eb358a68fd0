import json

import pytest

from tests.playing import START
from tests.system import wait_until
from thetatune.games import FaultReason
from thetatune.protocol.leases import Report, Result
from thetatune_worker.games.messages import Forfeit
from thetatune_worker.games.pool import Pair, PlayedPair
from thetatune_worker.run_loop.fault_records import FaultRecorder


def lost_twice(reason=FaultReason.CRASH, values=(1.5,), go=b"go depth 1"):
    forfeit = Forfeit(reason, "It died.", "plus", [b"e2e4", b"P@e5"], go)
    return PlayedPair((0, 0), (forfeit, forfeit), 1.0, "", 4, "digest", 0, Pair(None, START, values, values))


def recorded(faults):
    return [fault.record is not None for fault in faults]


@pytest.mark.slow
def test_a_fault_is_reported_with_both_sides_values_the_moves_and_the_search(scripted_server, run_worker):
    server = scripted_server(pairs=1)
    server.values["opening"] = START
    script = {"fault": "crash", "fault_at": 2, "fault_if": ["Alpha", 40], "moves": ["e2e4", "e7e5", "g1f3"]}
    with run_worker(server, script):
        wait_until(lambda: server.results)
    shared = {"side": "minus", "plus": [60], "minus": [40], "go": "go depth 1"}
    records = [fault["record"] for fault in server.results[0]["faults"]]
    assert records == [shared | {"moves": ["e2e4", "e7e5", "g1f3"]}, shared | {"moves": ["e2e4", "e7e5"]}]


def test_only_the_first_three_faults_of_each_reason_in_each_run_have_a_record():
    recorder = FaultRecorder()
    assert [recorded(recorder.faults(1, lost_twice())) for _ in range(3)] == [[True, True], [True, False], [False] * 2]
    assert recorded(recorder.faults(1, lost_twice(FaultReason.TIME))) == [True, True]
    assert recorded(recorder.faults(2, lost_twice())) == [True, True]


def test_records_never_make_a_report_invalid_or_large():
    recorder = FaultRecorder()
    assert recorded(recorder.faults(1, lost_twice(go=b"go wtime 10000000000000000"))) == [False, False]
    many = [1 / 3] * 5000
    results = [Result(id=0, games=(0, 0), faults=recorder.faults(2, lost_twice(why, many))) for why in FaultReason]
    assert recorded(results[0].faults) == [True, True]
    assert len(Report(results=results).model_dump_json()) < 510_000


@pytest.mark.slow
def test_a_report_that_is_refused_is_sent_again_without_its_records(scripted_server, run_worker):
    server = scripted_server(pairs=1)
    server.answers["results"] = lambda request: '"go"' in json.dumps(request.body) and (413, b"<html>Too large</html>")
    with run_worker(server, {"fault": "0000"}):
        wait_until(lambda: server.results)
    assert len(server.seen("results")) == 2
    assert [fault["reason"] for fault in server.results[0]["faults"]] == ["illegal_move"] * 2
