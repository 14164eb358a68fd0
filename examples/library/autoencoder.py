"""An autoencoder learns to send 16 messages over 7 uses of a noisy channel, with no backpropagation.

After Raj and Kalyani, "Backpropagating Through the Air" (2018). The same network is also trained with Adam.

python examples/library/autoencoder.py [--steps N] [--seeds N] [--plot FILE]
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from thetatune import minimize

MESSAGES, USES = 16, 7
EB_N0_DB = 7.0
NOISE = math.sqrt(USES / (2 * math.log2(MESSAGES) * 10 ** (EB_N0_DB / 10)))  # for each use, at an energy of 1
LAYERS = ((MESSAGES, MESSAGES), (MESSAGES, USES), (USES, USES), (USES, MESSAGES))  # two to encode and two to decode
BATCH = np.arange(MESSAGES)  # each message once
STEPS = 20_000

Watch: TypeAlias = Callable[[np.ndarray], None]  # is shown the weights after each step


def layers(weights: np.ndarray) -> list[np.ndarray]:
    """Views of the flat weights: a matrix for each layer, whose last row is the bias."""
    views, used = [], 0
    for inputs, outputs in LAYERS:
        views.append(weights[used : used + (inputs + 1) * outputs].reshape(inputs + 1, outputs))
        used += views[-1].size
    return views


def first_weights(seed: int) -> np.ndarray:
    """Random weights, and a positive bias before each ReLU so that no unit starts dead."""
    rng = np.random.default_rng(seed)
    weights = np.zeros(sum((inputs + 1) * outputs for inputs, outputs in LAYERS))
    for layer, bias in zip(layers(weights), (0.1, 0, 1, 0), strict=True):
        layer[:-1] = rng.normal(0, (len(layer) - 1) ** -0.5, layer[:-1].shape)
        layer[-1] = bias
    return weights


@dataclass(frozen=True)
class Transmission:
    """What each stage made of some messages, one in each row."""

    encoded: np.ndarray
    amplitude: np.ndarray
    sent: np.ndarray
    received: np.ndarray
    decoded: np.ndarray
    log_odds: np.ndarray


def transmit(weights: np.ndarray, messages: np.ndarray, rng: np.random.Generator) -> Transmission:
    first, second, third, fourth = layers(weights)
    encoded = np.maximum(first[messages] + first[-1], 0)  # a one-hot input picks a row
    signal = encoded @ second[:-1] + second[-1]
    amplitude = np.sqrt((signal * signal).sum(axis=1, keepdims=True) / USES + 1e-12)
    sent = signal / amplitude
    received = sent + NOISE * rng.standard_normal(sent.shape)
    decoded = np.maximum(received @ third[:-1] + third[-1], 0)
    scores = decoded @ fourth[:-1] + fourth[-1]
    scores -= scores.max(axis=1, keepdims=True)
    log_odds = scores - np.log(np.exp(scores).sum(axis=1, keepdims=True))
    return Transmission(encoded, amplitude, sent, received, decoded, log_odds)


def loss(weights: np.ndarray, seed: int) -> float:
    """The negative log-likelihood of one batch. The seed fixes the channel's noise."""
    return -float(transmit(weights, BATCH, np.random.default_rng(seed)).log_odds.trace()) / MESSAGES


def gradient(weights: np.ndarray, seed: int) -> np.ndarray:
    """Of `loss`, by backpropagation, which needs a model of the channel."""
    seen = transmit(weights, BATCH, np.random.default_rng(seed))
    _, second, third, fourth = layers(weights)
    at_scores = (np.exp(seen.log_odds) - np.eye(MESSAGES)) / MESSAGES
    at_decoded = at_scores @ fourth[:-1].T * (seen.decoded > 0)
    at_sent = at_decoded @ third[:-1].T
    at_signal = (at_sent - seen.sent * (at_sent * seen.sent).mean(axis=1, keepdims=True)) / seen.amplitude
    at_encoded = at_signal @ second[:-1].T * (seen.encoded > 0)
    inputs = np.eye(MESSAGES), seen.encoded, seen.received, seen.decoded
    slopes = at_encoded, at_signal, at_decoded, at_scores
    return np.concatenate([np.append(x.T @ slope, slope.sum(axis=0)) for x, slope in zip(inputs, slopes, strict=True)])


def accuracy_and_f1(weights: np.ndarray, each: int) -> tuple[float, float]:
    """Over `each` fresh transmissions of every message. F1 is the mean of the messages' own."""
    messages = np.tile(BATCH, each)
    guesses = transmit(weights, messages, np.random.default_rng([0, each])).log_odds.argmax(axis=1)
    right = np.bincount(messages[guesses == messages], minlength=MESSAGES)
    return float(right.sum() / len(messages)), float(np.mean(2 * right / (each + np.bincount(guesses, None, MESSAGES))))


@dataclass(frozen=True)
class Spsa:
    """Gains for SPSA; those left out are the library's choice."""

    a: float | None = None
    c: float | None = None
    stability: float | None = None
    alpha: float | None = None
    gamma: float | None = None

    def __call__(self, steps: int, seed: int, watch: Watch | None = None) -> np.ndarray:
        return minimize(
            loss,
            first_weights(seed),
            iterations=steps,
            a=self.a,
            c=self.c,
            A=self.stability,
            alpha=self.alpha,
            gamma=self.gamma,
            common_random_numbers=True,
            seed=seed,
            callback=watch,
        ).x


def adam(steps: int, seed: int, watch: Watch | None = None) -> np.ndarray:
    weights = first_weights(seed)
    mean, square = np.zeros((2, len(weights)))
    for step in range(1, steps + 1):
        slope = gradient(weights, seed * steps + step)
        mean += 0.1 * (slope - mean)
        square += 0.001 * (slope * slope - square)
        weights = weights - 0.001 * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
        if watch:
            watch(weights)
    return weights


TRAINERS: dict[str, Callable[[int, int, Watch | None], np.ndarray]] = {
    "SPSA, published gains": Spsa(a=0.05, c=0.1, stability=25, alpha=0.9, gamma=0.3),
    "SPSA, default gains": Spsa(),
    "SPSA, best gains found": Spsa(a=0.6, c=0.01, stability=2000, alpha=0.602, gamma=0.101),
    "backpropagation with Adam": adam,
}


class Curve:
    """Accuracy and F1 at a hundred points of one training."""

    def __init__(self, steps: int) -> None:
        self.points: list[tuple[int, float, float]] = []
        self._every, self._step = max(steps // 100, 1), 0

    def __call__(self, weights: np.ndarray) -> None:
        self._step += 1
        if self._step % self._every == 0:
            self.points.append((self._step, *accuracy_and_f1(weights, 250)))


def plot_curves(curves: dict[str, Curve], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for column, (axes, title) in enumerate(zip(figure.subplots(1, 2), ("accuracy", "F1"), strict=True), start=1):
        for (name, curve), colour in zip(curves.items(), ("#d55e00", "#56b4e9", "#0072b2", "black"), strict=True):
            points = np.array(curve.points)
            axes.plot(points[:, 0], points[:, column], color=colour, label=name)
        axes.set(xlabel="step", title=f"{title} at {EB_N0_DB:g} dB", ylim=(0, 1.02))
        axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="center right")
    figure.savefig(file, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seeds", type=int, default=3, help="trainings of each kind")
    parser.add_argument("--plot", type=Path, help="draw the first of each (needs matplotlib)")
    args = parser.parse_args()
    curves = {name: Curve(args.steps) for name in TRAINERS}
    print("| training | median accuracy | worst | median F1 |")
    print("| --- | --- | --- | --- |")
    for name, train in TRAINERS.items():
        trained = [train(args.steps, seed, None if seed else curves[name]) for seed in range(args.seeds)]
        accuracy, f1 = np.transpose([accuracy_and_f1(weights, 5000) for weights in trained])
        print(f"| {name} | {np.median(accuracy):.2%} | {accuracy.min():.2%} | {np.median(f1):.4f} |", flush=True)
    if args.plot:
        plot_curves(curves, args.plot)


if __name__ == "__main__":
    main()
