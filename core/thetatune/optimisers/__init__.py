"""The tuning algorithms. A new one is a new file and a line here."""

from thetatune.optimisers.base import Optimiser
from thetatune.optimisers.spsa import Spsa

OPTIMISERS: dict[str, type[Optimiser]] = {"spsa": Spsa}
