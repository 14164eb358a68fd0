"""Digests and fault records, when only one end knows them."""

from tests.fake_engine import fake_engine
from tests.serving import PARAMS

ALPHA = PARAMS[0] | {"name": "Alpha", "start": 50, "max": 100}


def test_a_pair_with_faults_counts(pairing, tmp_path):
    run = pairing.api.launch(params=[ALPHA], pairs=1, verify=0)
    engine = f"engine={fake_engine(tmp_path, fault='0000')}"
    pairing.client.succeed(pairing.api, "worker", "--engine", engine, "--exit-when-idle", 0, "--no-save")
    shown = pairing.api.run(run)
    assert (shown["status"], shown["pairs_done"], shown["faults"]) == ("finished", 1, 2)
