"""SPSA for any noisy function. `thetatune` exports these names."""

from thetatune.library.conditions import GainCheck, check_gains
from thetatune.library.function import minimize
from thetatune.library.minimizer import Minimizer
from thetatune.library.outcome import LossError, OptionError, Result

__all__ = ["GainCheck", "LossError", "Minimizer", "OptionError", "Result", "check_gains", "minimize"]
