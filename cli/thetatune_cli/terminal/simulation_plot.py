"""Draws simulated tunes. Needs the `plot` extra."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from thetatune.errors import ThetatuneError
from thetatune.optimisers import OPTIMISERS
from thetatune.simulation.comparison import Comparison

_COLUMNS = 4
_COLOURS = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9")  # safe for colour-blind readers


def save_plot(comparisons: Sequence[Comparison], path: Path) -> None:
    """Draw a panel for each family. A tune with more pairs than the first is drawn as a line at its final Elo."""
    columns = min(len(comparisons), _COLUMNS)
    rows = math.ceil(len(comparisons) / columns)
    figure = Figure(figsize=(max(3 * columns, 7), 2.3 * rows + 1.2), layout="constrained")
    for place, comparison in enumerate(comparisons, 1):
        axes = figure.add_subplot(rows, columns, place, title=comparison.family)
        axes.axhline(comparison.elo_at_stake, color="grey", linestyle=":", label="at stake")
        for curve in comparison.curves:
            colour = _COLOURS[list(OPTIMISERS).index(curve.algorithm) % len(_COLOURS)]
            if curve.pairs == comparison.curves[0].pairs:
                axes.plot(curve.pairs, curve.gains, color=colour, label=curve.label)
            else:
                axes.axhline(curve.elo, color=colour, linestyle="--", linewidth=1, label=curve.label)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.supxlabel("pairs")
    figure.supylabel("Elo gained")
    try:
        figure.savefig(path)
    except OSError as error:
        raise ThetatuneError(f"{path} can't be written: {error.strerror}.") from None
