"""The picture of a chain's QSD."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qsd.chain.solution import ChainSolution
from qsd.plots.style import BLUE, axes_or_new

_MOST_BARS = 100


def plot_chain(solution: ChainSolution, ax: Axes | None = None) -> Axes:
    """Draw the QSD against the number of the state."""
    ax, qsd = axes_or_new(ax), solution.qsd
    if len(qsd) <= _MOST_BARS:
        ax.bar(np.arange(len(qsd)), qsd, color=BLUE)
    else:
        ax.plot(qsd, color=BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="State, from 0", ylabel="Quasi-stationary probability", ylim=(0, None))
    return ax
