"""Checks the games in a report, once its results have been taken. They are a volunteer's input."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection

from thetatune.protocol.leases import Result
from thetatune.protocol.saved_games import decode_games
from thetatune.variants.base import BadGame, Variant
from thetatune_server.access import workers
from thetatune_server.access.callers import Caller
from thetatune_server.kinds import kind_of
from thetatune_server.runs import kept_games, open_pairs
from thetatune_server.runs.kept_games import PairKey
from thetatune_server.runs.open_pairs import Slot
from thetatune_server.runs.run import read_run


@dataclass
class CheckedGames:
    run_id: int
    games: dict[PairKey, bytes] = field(default_factory=dict)  # compressed
    refusal: str | None = None  # why some were left out


def check(db: Connection, caller: Caller, lease_id: int, results: Sequence[Result]) -> CheckedGames:
    """A repeated report is checked too, since the server may have been killed before it stored the games."""
    lease = open_pairs.own_lease(db, caller, lease_id)
    kind, checked = kind_of(db, read_run(db, lease.run_id)), CheckedGames(lease.run_id)
    if not kind.settings.keep_games:
        return checked
    lease_ks, stored = lease.ks, kept_games.stored_ks(db, lease.run_id, lease.id)
    new: dict[int, Result] = {}
    for result in results:
        slot = result.id - lease.first_pair_id
        if result.saved_games and lease.slots[slot] == Slot.REPORTED and lease_ks[slot] not in stored:
            new.setdefault(lease_ks[slot], result)
    openings = kind.playable(lease.verification_id).openings(np.array(list(new), dtype=np.int64)) if new else []
    game, problem = kind.settings.game, None
    for (k, result), opening in zip(new.items(), openings, strict=True):
        try:
            key = PairKey.of(lease.id, k, [2 * score for score in result.games])
            checked.games[key] = _packed(result, game, opening)
        except BadGame as error:
            problem = error
    if problem:
        checked.refusal = f"Some from {workers.full_name(db, lease.worker_id)} were refused, because {problem}."
    return checked


def note_lost(db: Connection, caller: Caller, lease_id: int) -> None:
    run_id = open_pairs.own_lease(db, caller, lease_id).run_id
    kept_games.note_missing(db, run_id, "The server couldn't store some of them. Its log says why.")


def _packed(result: Result, game: Variant, opening: str) -> bytes:
    packed, text = decode_games(result.saved_games or "")
    as_white, as_black = result.games
    if game.saved_results(text, opening) != [as_white, 1 - as_black]:
        raise BadGame("they don't have the reported results")
    return packed
