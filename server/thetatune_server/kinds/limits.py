"""Whether a limit on pairs out is what holds a run back."""

from typing import Any

from thetatune_server.kinds.playable import Playable


def near_limit(playing: Playable[Any]) -> bool:
    """Half of the limit is enough, since unproven workers meet their quotas before it."""
    progress = playing.progress
    return bool(playing.most_out / 2 <= progress.pairs_out and playing.most_out < progress.pairs - progress.pairs_done)
