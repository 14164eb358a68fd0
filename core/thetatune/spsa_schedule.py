"""Spall's gain sequences: the step size a_k and the probe's half-width c_k at pair k.

Engine authors state them by their last values: c_end is the last c_k, and r_end is the last a_k / c_k².
"""

from dataclasses import dataclass

from thetatune.arrays import Matrix, Vector

ALPHA = 0.602
GAMMA = 0.101


@dataclass(frozen=True)
class Gains:
    """Spall's two gain sequences, with one entry for each parameter. Pass a column of k's to get a row for each k."""

    a: Vector
    c: Vector
    stability: float  # Spall's A: damps the first steps
    alpha: float = ALPHA
    gamma: float = GAMMA

    def step(self, k: float | Matrix) -> Vector:
        return self.a / (k + 1 + self.stability) ** self.alpha

    def probe(self, k: float | Matrix) -> Vector:
        return self.c / (k + 1) ** self.gamma


@dataclass(frozen=True)
class Schedule:
    """How gains decay over a run. An extended run keeps its schedule, so they go on decaying without a jump."""

    pairs: int  # N at launch
    stability: float
    alpha: float = ALPHA
    gamma: float = GAMMA

    @classmethod
    def over(cls, pairs: int, stability: float | None = None, alpha: float = ALPHA, gamma: float = GAMMA) -> "Schedule":
        return cls(pairs, pairs // 10 if stability is None else stability, alpha, gamma)

    @property
    def probe_decay(self) -> float:
        """c over c_end."""
        return float(self.pairs**self.gamma)

    @property
    def step_decay(self) -> float:
        """a over the last a_k."""
        return float((self.stability + self.pairs) ** self.alpha)

    def gains(self, c_end: Vector, r_end: Vector) -> Gains:
        a, c = r_end * c_end**2 * self.step_decay, c_end * self.probe_decay
        return Gains(a, c, self.stability, self.alpha, self.gamma)
