"""Three functions of one variable, by SPSA and by gradient descent.

python examples/library/one_dimension.py
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thetatune import minimize

ITERATIONS = 2000


@dataclass(frozen=True)
class Problem:
    name: str
    loss: Callable[[float], float]
    derivative: Callable[[float], float]  # for |x|, a subgradient
    start: float
    best: float
    a: float
    c: float

    def by_spsa(self) -> float:
        result = minimize(self._of_array, self.start, iterations=ITERATIONS, a=self.a, c=self.c, A=0)
        return float(result.x[0])

    def by_default_spsa(self) -> float:
        return float(minimize(self._of_array, self.start, iterations=ITERATIONS, seed=1).x[0])

    def by_gradient_descent(self) -> float:
        """With the same steps a_k as SPSA."""
        x = self.start
        for k in range(ITERATIONS):
            x -= self.a / (k + 1) ** 0.602 * self.derivative(x)
        return x

    def _of_array(self, x: np.ndarray) -> float:
        return self.loss(x[0])


PROBLEMS = [
    Problem("x² + x + 2", lambda x: x * x + x + 2, lambda x: 2 * x + 1, 5, -0.5, 0.3, 0.1),
    Problem(
        "x·sin x", lambda x: x * math.sin(x), lambda x: math.sin(x) + x * math.cos(x), 4, 4.913180439434884, 0.1, 0.01
    ),
    # Within c_k of the kink the probes see a parabola, so SPSA settles where the subgradient keeps jumping across.
    Problem("abs(x)", abs, lambda x: math.copysign(1, x), 5, 0, 0.3, 0.1),
]


def main() -> None:
    print("| function | start | minimum | SPSA's error | with default gains | gradient descent's |")
    print("| --- | --- | --- | --- | --- | --- |")
    for problem in PROBLEMS:
        ends = problem.by_spsa(), problem.by_default_spsa(), problem.by_gradient_descent()
        errors = " | ".join(f"{abs(x - problem.best):.0e}" for x in ends)
        print(f"| {problem.name} | {problem.start} | {problem.best:.6g} | {errors} |")


if __name__ == "__main__":
    main()
