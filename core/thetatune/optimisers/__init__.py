"""The tuning algorithms. To add one, write a subclass of `Optimiser` in a new file and list it here."""

from thetatune.optimisers.adaptive import Adaptive
from thetatune.optimisers.base import Optimiser
from thetatune.optimisers.rspsa import Rspsa
from thetatune.optimisers.spsa import Spsa

OPTIMISERS: dict[str, type[Optimiser]] = {"spsa": Spsa, "rspsa": Rspsa, "adaptive": Adaptive}
