"""Checks the game that a launch or an upload names."""

import subprocess
import sys
from collections.abc import Mapping
from functools import lru_cache

from thetatune.errors import ThetatuneError
from thetatune.variants import playable_variant
from thetatune.variants.base import Variant
from thetatune_server.errors import Invalid

_TRIAL_SECONDS = 60
_TRIAL = """
import sys
from thetatune.variants import find_variant
game = find_variant(sys.argv[1], sys.stdin.read())
game.book_positions = 10
game.validate()
game.generate_openings()
"""


def checked_variant(
    name: str, engine_options: Mapping[str, object] | None = None, variant_file: str | None = None
) -> Variant:
    """With a `variant_file`, this can take a second."""
    try:
        game = playable_variant(name, engine_options, variant_file)
        if game.definition:
            _try_in_another_process(game)
            game.validate()
    except ThetatuneError as error:
        raise Invalid(str(error), field="variant" if variant_file is None else "variant_file") from None
    return game


@lru_cache(256)
def _try_in_another_process(game: Variant) -> None:
    """pyffish trusts a definition, and one that crashes it must not take the server down."""
    command = [sys.executable, "-P", "-c", _TRIAL, game.name]
    try:
        trial = subprocess.run(
            command, input=game.definition, text=True, capture_output=True, timeout=_TRIAL_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        raise ThetatuneError(f"pyffish hangs on the rules of {game.name}.") from None
    if trial.returncode not in (0, 1):  # 1 is an exception, which the server can meet safely
        raise ThetatuneError(f"pyffish crashes on the rules of {game.name}. Try `fairy-stockfish check FILE`.")
