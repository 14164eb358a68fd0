"""Writes a game as PGN, with each move's score, depth and time in the form that cutechess and fastchess use."""

import re
from collections.abc import Sequence
from datetime import date

from thetatune.variants.base import BadGame, GameRecord, Score, whole_games

_RESULTS = {1.0: "1-0", 0.5: "1/2-1/2", 0.0: "0-1"}
_WIDTH = 79
_NO_BRACES = str.maketrans("{}", "()")
_SCORES = {result: score for score, result in _RESULTS.items()}
_TAG = re.compile(r'\[([A-Za-z]{1,20}) "((?:[^"\\\n]|\\["\\])*+)"\]\n')
_WORD = r"[0-9]{1,6}\.(?:\.\.)?|[A-Za-z+@][A-Za-z0-9@=+#/,*~\-]{0,20}|\{[^{}\n]*+\}"  # a number, a move or a comment
_GAME = re.compile(rf"(?P<tags>(?:{_TAG.pattern}){{1,20}})\n(?:(?:{_WORD})[ \n])*+(?P<result>1-0|0-1|1/2-1/2)\n\n")


def format_pgn(
    record: GameRecord, variant: str, fen: str, white_to_move: bool, move_number: int, moves: Sequence[str]
) -> str:
    """`moves` are the record's in PGN's notation. The three arguments before them describe the opening."""
    result = _RESULTS[record.ending.white_score]
    tags = {
        "Event": record.event,
        "Site": "?",
        "Date": f"{date.today():%Y.%m.%d}",
        "Round": record.round,
        "White": record.white,
        "Black": record.black,
        "Result": result,
        "SetUp": "1",
        "FEN": fen,
        "Variant": variant,
        **_time_controls(record),
        "PlyCount": str(len(moves)),
        "Termination": record.ending.termination,
    }
    header = "".join(f'[{name} "{_escaped(value)}"]\n' for name, value in tags.items() if value)
    reason = " ".join(record.ending.reason.translate(_NO_BRACES).split())
    words = []
    for ply, (move, score, seconds) in enumerate(zip(moves, record.scores, record.seconds, strict=True), start=1):
        if white_to_move or ply == 1:
            words.append(f"{move_number}{'.' if white_to_move else '...'}")
        comment = _comment(score, seconds)
        words += [move, f"{{{comment}, {reason}}}" if ply == len(moves) else f"{{{comment}}}"]
        white_to_move = not white_to_move
        move_number += white_to_move
    return f"{header}\n{_wrapped([*(words or [f'{{{reason}}}']), result])}\n\n"


def pgn_results(text: str, fen: str) -> list[float]:
    """See `Variant.saved_results`."""
    scores = []
    for game in whole_games(_GAME, text):
        tags = dict(listed := _TAG.findall(game["tags"]))
        if len(tags) < len(listed) or tags.get("Result") != game["result"]:
            raise BadGame("their tags contradict each other or the moves")
        if tags.get("FEN", "").split()[:2] != fen.split()[:2]:
            raise BadGame("they have another opening")
        scores.append(_SCORES[game["result"]])
    return scores


def _time_controls(record: GameRecord) -> dict[str, str]:
    if record.black_time_control in ("", record.time_control):
        return {"TimeControl": record.time_control}
    return {"WhiteTimeControl": record.time_control, "BlackTimeControl": record.black_time_control}


def _wrapped(words: list[str]) -> str:
    """Wrap the move text. A comment counts as one word and is never split, so that grep finds it whole."""
    lines = words[:1]
    for word in words[1:]:
        if len(lines[-1]) + len(word) < _WIDTH:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(lines)


def _comment(score: Score | None, seconds: float) -> str:
    time = f"{seconds:.3f}s"
    if score is None:
        return time
    # cutechess and fastchess count a mate in plies.
    mate = f"+M{2 * score.value - 1}" if score.value > 0 else f"-M{-2 * score.value}"
    return f"{mate if score.mate else f'{score.value / 100:+.2f}'}/{score.depth} {time}"


def _escaped(value: str) -> str:
    return " ".join(value.split()).replace("\\", "\\\\").replace('"', '\\"')
