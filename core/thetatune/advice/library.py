"""Advice on what a run takes from the library: its book and its networks."""

import math
import shlex
from collections.abc import Iterator, Sequence

from thetatune.protocol.library import Network, network_names, sides_differ
from thetatune.protocol.run_state import Outcome
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunSummary
from thetatune.stats.match import Tally

MANY_DRAWS = 0.8  # of the games
_ENOUGH_GAMES = 100  # with fewer, the share must be two standard errors above MANY_DRAWS


def advise_on_draws(run: RunSummary, played: Tally) -> Iterator[Advice]:
    games = 2 * played.pairs
    margin = 0 if games >= _ENOUGH_GAMES else 2 * math.sqrt(games * MANY_DRAWS * (1 - MANY_DRAWS))
    if run.engine.referee or played.draws <= MANY_DRAWS * games + margin:
        return
    text = f"{played.draws:,} of {games:,} games were drawn, and a draw says little. Use an unbalanced book"
    if run.variant == "chess":
        text += ", such as UHO_Lichess_4852_v1.epd. With one, Stockfish's tests needed about 2.4 times fewer games"
    yield Advice(kind=AdviceKind.MANY_DRAWS, text=f"{text}.")


def has_winning_network(run: RunSummary) -> bool:
    """Whether this is the last stage of a test of networks, and has passed."""
    passed = run.outcome is Outcome.PASSED and run.base is not None and run.next_run is None
    return passed and "engine" in run.networks and sides_differ(run.networks)


def advise_on_winning_network(run: RunSummary, default: Sequence[Network]) -> Iterator[Advice]:
    winners = run.networks["engine"]
    if (names := [network.name for network in winners]) != [network.name for network in default]:
        command = shlex.join(["thetatune", "network", "default", *names, "--engine", run.engine.name])
        text = (
            f"A maintainer can make {network_names(winners)} the default of {run.engine.name}, with `{command}`. "
            "From then on, a commit that states a bench must state the one with that network."
        )
        yield Advice(kind=AdviceKind.NETWORK_PASSED, text=text, action=AdviceAction.MAKE_DEFAULT)
