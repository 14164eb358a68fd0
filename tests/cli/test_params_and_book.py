import json
import subprocess

import chess
import pytest

from tests.commands import invoke
from tests.fake_engine import fake_engine
from tests.system import CASES, require, thetatune
from thetatune.formats.books import read_book
from thetatune.formats.params import read_params

PARAMS = CASES / "params"
EXPECTED = json.loads((PARAMS / "expected.json").read_text())


def test_params_check_prints_the_parameters_as_json():
    done = thetatune("params", "check", PARAMS / "weather_factory.json", "--json")
    assert json.loads(done.stdout)["params"] == EXPECTED["weather_factory.json"]["params"]
    assert "step is taken as c_end" in done.stderr


@pytest.mark.slow
def test_params_check_reads_standard_input_and_prints_a_table():
    done = thetatune("params", "check", "-", input="[red]A, 5, 0, 10, 1, 2e-5")
    assert done.stdout.splitlines()[1].split() == ["[red]A", "int", "5", "0", "10", "1", "0.00002"]


@pytest.mark.slow
def test_a_bad_file_fails_with_its_line_even_with_json():
    done = thetatune("params", "check", "bad_start_outside.txt", "--json", cwd=PARAMS)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith('bad_start_outside.txt, line 2: "TooHigh"')
    assert done.stderr.count("\n") == 1


@pytest.mark.slow
def test_from_engine_lists_what_toga_can_tune():
    done = thetatune("params", "from-engine", require("toga2"))
    found = {p.name: (p.start, p.min, p.max, p.c_end) for p in read_params(done.stdout).parameters}
    assert found["King Safety"] == (100, 0, 400, 20)
    assert not found.keys() & {"Hash", "MultiPV", "Number of Threads", "Search Depth"}


@pytest.mark.slow
def test_from_engine_explains_what_it_leaves_out_and_overwrites_nothing(tmp_path):
    engine = fake_engine(tmp_path, options=["option name Odd type spin default 50 min 0 max 9"])
    path = tmp_path / "params.txt"
    assert thetatune("params", "from-engine", engine, "--output", path).returncode == 0
    text = path.read_text()
    assert [p.name for p in read_params(text).parameters] == ["Alpha", "Beta"]
    assert '# "Odd" has start 50, outside its bounds' in text
    assert '# "Rate" is left out' in text
    assert "already exists" in thetatune("params", "from-engine", engine, "--output", path).stderr


def test_from_engine_takes_the_lines_that_a_tuning_build_prints_and_scales_placeholders(tmp_path):
    options = ["option name Up type spin default 50 min 0 max 100", "option name N type spin default 4 min 0 max 99999"]
    engine = fake_engine(tmp_path, options=options, banner=["Up, int, 50, 0, 100, 12, 0.01"])
    done = invoke("params", "from-engine", engine)
    found = {p.name: (p.max, p.c_end, p.r_end) for p in read_params(done.out).parameters}
    assert (found["Up"], found["N"]) == ((100, 12, 0.01), (9, 0.5, 0.002))
    assert "placeholders" in done.err


@pytest.mark.slow
def test_book_check_counts_positions_or_names_the_bad_line(tmp_path):
    done = thetatune("book", "check", "/dev/stdin", "--json", input="1. e4 *\n1. d4 *\n")
    assert json.loads(done.stdout)["positions"] == 2
    (tmp_path / "bad.epd").write_text(f"{chess.STARTING_FEN}\n8/8/8/8/8/8/8/8 w - -\n")
    done = thetatune("book", "check", "bad.epd", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("bad.epd, line 2: ")


@pytest.mark.parametrize("package", ["stockfish", "ethereal-chess"])
def test_engines_take_both_castling_notations_as_the_book_gives_them(tmp_path, package):
    board = "rk4r1/pppppppp/8/8/8/8/PPPPPPPP/1R3KRR w {} - 0 1"
    (tmp_path / "book").write_text("\n".join(board.format(rights) for rights in ("KQkq", "HBga", "GQkq", "GBga")))
    book = read_book(tmp_path / "book")
    command = "go perft 3" if package == "stockfish" else "perft 3"
    commands = "".join(f"position fen {fen}\n{command}\n" for fen in book)
    commands = f"setoption name UCI_Chess960 value true\n{commands}quit\n"
    output = subprocess.run([require(package)], input=commands, capture_output=True, text=True, check=True).stdout
    counts = [line.split()[-1] for line in output.splitlines() if line.isdigit() or line.startswith("Nodes")]
    assert counts == [str(perft(chess.Board(fen, chess960=True), 3)) for fen in book]


def perft(board, depth):
    if depth == 1:
        return board.legal_moves.count()
    total = 0
    for move in board.legal_moves:
        board.push(move)
        total += perft(board, depth - 1)
        board.pop()
    return total
