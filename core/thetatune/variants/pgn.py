"""Writes a game as PGN, with each move's score, depth and time in the form that cutechess and fastchess use."""

from collections.abc import Sequence
from datetime import date

from thetatune.variants.base import GameRecord, Score

_RESULTS = {1.0: "1-0", 0.5: "1/2-1/2", 0.0: "0-1"}
_WIDTH = 79
_NO_BRACES = str.maketrans("{}", "()")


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
        "TimeControl": record.time_control,
        "PlyCount": str(len(moves)),
        "Termination": record.ending.termination,
    }
    header = "".join(f'[{name} "{_escaped(value)}"]\n' for name, value in tags.items() if value)
    reason = record.ending.reason.translate(_NO_BRACES)
    words = []
    for ply, (move, score, seconds) in enumerate(zip(moves, record.scores, record.seconds, strict=True), start=1):
        if white_to_move or ply == 1:
            words.append(f"{move_number}{'.' if white_to_move else '...'}")
        comment = _comment(score, seconds)
        words += [move, f"{{{comment}, {reason}}}" if ply == len(moves) else f"{{{comment}}}"]
        white_to_move = not white_to_move
        move_number += white_to_move
    return f"{header}\n{_wrapped([*(words or [f'{{{reason}}}']), result])}\n\n"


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
