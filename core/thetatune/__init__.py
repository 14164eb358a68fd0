"""SPSA for any noisy function, and the core of the thetatune tuner.

The names in `__all__` are the library. All else in this package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from thetatune.errors import ThetatuneError

__all__ = ["GainCheck", "LossError", "Minimizer", "OptionError", "Result", "ThetatuneError", "check_gains", "minimize"]

if TYPE_CHECKING:
    from thetatune.library import GainCheck, LossError, Minimizer, OptionError, Result, check_gains, minimize
else:

    def __getattr__(name: str) -> object:
        """Load the library on first use: each game process imports this package, and has no need of numpy."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("thetatune.library"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
