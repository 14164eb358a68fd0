"""`ask` and `tell`, for losses that are measured elsewhere."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from thetatune.arrays import Matrix, Vector
from thetatune.library.options import Options, SearchSettings
from thetatune.library.outcome import OptionError, Result
from thetatune.library.perturbations import Distribution
from thetatune.library.search import Search

_FUNCTIONS = ("constraint", "perturbation")


class Minimizer:
    """The search of `minimize`, with the same options and the same result, one batch of points at a time.

        minimizer = Minimizer(x0, iterations=100)
        while not minimizer.done:
            minimizer.tell([measure(x) for x in minimizer.ask()])

    It can be pickled, or saved as JSON through `state`, at any time.
    """

    def __init__(self, x0: ArrayLike, method: str = "spsa", **options: Unpack[Options]) -> None:
        self._settings = SearchSettings.of(x0, method, options)
        self._replay([])

    @property
    def done(self) -> bool:
        return self._outcome is not None

    @property
    def result(self) -> Result:
        """The final result once it is done, and until then the state so far."""
        return self._search.result() if self._outcome is None else self._outcome

    @property
    def seeds(self) -> list[int]:
        """With common random numbers, the seed for each point of `ask`."""
        return list(self._seeds)

    def ask(self) -> Matrix:
        """The points to measure, one in each row. They stay the same until `tell`, and there are none when done."""
        return np.array(self._points, np.float64).reshape(-1, len(self._settings.start))

    def tell(self, losses: Iterable[float]) -> None:
        """Take the loss at each point of `ask`, in order. An error changes nothing, so `tell` can be called again."""
        values = list(losses) if np.iterable(losses) else [losses]
        if self.done:
            raise OptionError("tell: the search is done. Read its result.")
        if len(values) != len(self._points):
            raise OptionError(f"tell: give {len(self._points)} losses, one for each point of ask, not {len(values)}.")
        accepted = self._search.accept(values)
        try:
            self._advance(accepted)
        except BaseException:  # an exception, such as a constraint's, ends the generator, so rebuild it
            self._replay(self._told)
            raise

    def state(self) -> dict[str, Any]:
        """The options and the losses so far, as JSON-compatible data. `from_state` replays the search from them."""
        return {
            "x0": self._settings.start.tolist(),
            "method": self._settings.method.value,
            "options": self._settings.plain_options(),
            "functions": [name for name, given in zip(_FUNCTIONS, self._functions(), strict=True) if given],
            "losses": [list(batch) for batch in self._told],
            "x": self._search.x.tolist(),
        }

    @classmethod
    def from_state(
        cls,
        state: Mapping[str, Any],
        constraint: Callable[[Vector], ArrayLike] | None = None,
        perturbation: Distribution | None = None,
    ) -> "Minimizer":
        """Resume from a `state`. It can't hold functions, so pass the same `constraint` and `perturbation` again."""
        try:
            for name, given in zip(_FUNCTIONS, (constraint, perturbation), strict=True):
                if name in state["functions"] and given is None:
                    raise OptionError(f"from_state: this search had a {name}. Give it again.")
            options = {**state["options"], "constraint": constraint, "perturbation": perturbation}
            minimizer = cls(state["x0"], state["method"], **options)
            for batch in state["losses"]:
                minimizer.tell(batch)
            saved = np.array(state["x"], np.float64)
        except (KeyError, TypeError) as error:
            raise OptionError(f"from_state: this is not a Minimizer's state ({error!r}).") from None
        x = minimizer._search.x
        if saved.shape != x.shape or not np.allclose(x, saved, rtol=1e-6, atol=1e-9 * np.abs(saved).max()):
            raise OptionError(
                "from_state: its losses don't lead to its x. It was edited, or saved with other functions or by "
                "another version of thetatune. Start a new search from state['x']."
            )
        return minimizer

    def __reduce__(self) -> tuple[Callable[..., "Minimizer"], tuple[object, ...]]:
        return self.from_state, (self.state(), *self._functions())

    def _functions(self) -> tuple[object, object]:
        return self._settings.constraint, self._settings.distribution

    def _replay(self, told: list[list[float]]) -> None:
        self._search = Search(self._settings)
        self._running = self._search.run()
        self._outcome: Result | None = None
        self._told: list[list[float]] = []
        self._points, self._seeds = next(self._running)
        for batch in told:
            self._advance(self._search.accept(batch))

    def _advance(self, losses: list[float]) -> None:
        try:
            self._points, self._seeds = self._running.send(losses)
        except StopIteration as end:
            self._points, self._seeds, self._outcome = [], [], end.value
        self._told.append([-loss for loss in losses] if self._settings.maximize else losses)
