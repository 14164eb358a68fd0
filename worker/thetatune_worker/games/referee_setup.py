"""The settings for the pairs of a referee's run. The pool takes one wherever it takes a `MatchSetup`."""

from collections.abc import Sequence

from thetatune.protocol.game_settings import EngineSpec
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.games.messages import RefereeConfig


class RefereeSetup:
    limit = None

    def __init__(self, referee: EngineInfo, spec: EngineSpec, names: Sequence[str], hang_seconds: float) -> None:
        self.referee, self.names = referee, tuple(names)
        self.threads, self.hash_mb = spec.threads, spec.hash_mb
        self.game_config = RefereeConfig(referee.command, referee.sha256, spec.options, self.names, hang_seconds)
