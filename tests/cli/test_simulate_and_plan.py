import json

import pytest

from tests.system import thetatune
from thetatune.formats.params import read_params_file

pytestmark = pytest.mark.slow

QUICK = ("simulate", "untuned", "--pairs", "200", "--replicas", "2", "--lease", "10", "--workers", "3")


@pytest.fixture
def params(tmp_path):
    path = tmp_path / "params.txt"
    path.write_text("".join(f"P{i}, int, 100, 0, 200, 2, 0.002\n" for i in range(20)))
    return path


def test_simulate_gives_the_same_curves_in_one_process_as_in_two():
    one, two = (json.loads(thetatune(*QUICK, "--against", "2", "--json", "--processes", n).stdout) for n in "12")
    assert one == two
    (family,) = one["families"]
    curves = {curve["label"]: curve for curve in family["curves"]}
    assert [curve["pairs"][-1] for curve in curves.values()] == [200, 200, 200, 400]
    assert curves["spsa"]["elo"] < curves["spsa, 2x pairs"]["elo"] < curves["adaptive"]["elo"] < family["elo_at_stake"]


def test_simulate_prints_a_table_and_draws_a_plot(tmp_path):
    done = thetatune(*QUICK, "--algorithm", "rspsa", "--processes", "1", "--plot", tmp_path / "elo.png")
    headings, row = done.stdout.splitlines()
    assert headings.split() == ["family", "parameters", "at", "stake", "rspsa"]
    assert row.split()[:2] == ["untuned", "6"]
    assert (tmp_path / "elo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["hilly"], "'hilly' is unknown. Choose from mature"),
        (["--plot", "elo.doc"], ".png"),
        (["--draw-rate", "nan"], "Invalid value for '--draw-rate'"),
    ],
)
def test_simulate_refuses_a_mistake_before_any_work(arguments, cause):
    done = thetatune("simulate", *arguments)
    assert done.returncode != 0
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_plan_writes_gains_that_a_second_plan_finds_suitable(params, tmp_path):
    suited = tmp_path / "suited.txt"
    first = json.loads(thetatune("plan", "--params", params, "--pairs", "30000", "--json", "-o", suited).stdout)
    assert read_params_file(suited).parameters[0].c_end == 2 * first["forecasts"][1]["c_end_factor"] > 2
    assert "No other multiple" in thetatune("plan", "--params", suited, "--pairs", "30000").stdout


def test_plan_names_a_bad_guess(params):
    done = thetatune("plan", "--params", params, "--pairs", "100", "--draw-rate", "72")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("draw_rate:")
