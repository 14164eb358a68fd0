"""Writes a game as PGN, with each move's score, depth and time in the form that cutechess and fastchess use."""

from datetime import date

import chess

from thetatune_worker.engine.search import SearchResult
from thetatune_worker.games.clock import SearchLimit
from thetatune_worker.games.game import Game, rules_for

_RESULTS = {1.0: "1-0", 0.5: "1/2-1/2", 0.0: "0-1"}
_WIDTH = 79
_NO_BRACES = str.maketrans("{}", "()")


def format_game(game: Game, opening: chess.Board, event: str, round_name: str) -> str:
    result = _RESULTS[game.ending.white_score]
    tags = {
        "Event": event,
        "Site": "?",
        "Date": f"{date.today():%Y.%m.%d}",
        "Round": round_name,
        "White": game.white.config.label,
        "Black": game.black.config.label,
        "Result": result,
        "SetUp": "1",
        "FEN": opening.fen(),
        "Variant": _variant(opening),
        "TimeControl": _time_control(game.white.config.limit),
        "PlyCount": str(len(game.moves)),
        "Termination": game.ending.termination,
    }
    header = "".join(f'[{name} "{_escaped(value)}"]\n' for name, value in tags.items() if value)
    reason = f"{game.ending.reason}: it {game.fault}" if game.fault else game.ending.reason
    reason = reason.translate(_NO_BRACES)
    rules = rules_for(opening)
    words = []
    for ply, (move, search) in enumerate(zip(game.moves, game.search_results, strict=True), start=1):
        if rules.white_to_move or ply == 1:
            words.append(f"{rules.move_number}{'.' if rules.white_to_move else '...'}")
        comment = f"{_comment(search)}, {reason}" if ply == len(game.moves) else _comment(search)
        words += [rules.play_for_pgn(move), f"{{{comment}}}"]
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


def _comment(search: SearchResult) -> str:
    time = f"{search.seconds:.3f}s"
    if (score := search.score) is None:
        return time
    # cutechess and fastchess count a mate in plies.
    mate = f"+M{2 * score.value - 1}" if score.value > 0 else f"-M{-2 * score.value}"
    return f"{mate if score.mate else f'{score.value / 100:+.2f}'}/{score.depth} {time}"


def _variant(board: chess.Board) -> str:
    if board.uci_variant == "chess":
        return "Chess960" if board.chess960 else ""
    return board.aliases[0]


def _time_control(limit: SearchLimit) -> str:
    if not limit.timed:
        return "-"
    if limit.move_seconds is not None:
        return f"{limit.move_seconds:g}/move"
    moves = f"{limit.moves}/" if limit.moves else ""
    return f"{moves}{limit.seconds:g}" + (f"+{limit.increment:g}" if limit.increment else "")


def _escaped(value: str) -> str:
    return " ".join(value.split()).replace("\\", "\\\\").replace('"', '\\"')
