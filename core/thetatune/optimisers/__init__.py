"""The tuning algorithms. A new one is a new file and a line here."""

from thetatune.optimisers.adaptive import Adaptive
from thetatune.optimisers.base import Optimiser
from thetatune.optimisers.rspsa import Rspsa
from thetatune.optimisers.spsa import Spsa

OPTIMISERS: dict[str, type[Optimiser]] = {"spsa": Spsa, "rspsa": Rspsa, "adaptive": Adaptive}
