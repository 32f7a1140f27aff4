"""The picture of a sensitivity analysis."""

import numpy as np
from matplotlib.axes import Axes

from qsd.plots.style import BLACK, BLUE, VERMILION, axes_or_new


def plot_elasticities(
    labels: list[str], sizes: list[float], errors: list[float], title: str, ax: Axes | None
) -> Axes:
    """Draw a bar for each, from the top down."""
    ax, known = axes_or_new(ax, 6.4, 1.6 + 0.45 * len(labels)), np.isfinite(np.add(sizes, errors))
    widths, spreads = np.where(known, sizes, 0.0), np.where(known, errors, 0.0)
    colours = [BLUE if width >= 0 else VERMILION for width in widths]
    bars = ax.barh(range(len(labels)), widths, xerr=spreads, color=colours, tick_label=labels)
    texts = [
        "unknown" if not is_known else f"{width:+.3g}" if abs(width) > spread else "0"
        for is_known, width, spread in zip(known, widths, spreads, strict=True)
    ]
    ax.bar_label(bars, texts, padding=4)
    ax.axvline(0, color=BLACK, linewidth=0.8)
    low, high = min(widths.min(), 0.0), max(widths.max(), 0.0)
    room = 0.2 * (high - low) or 1.0
    ax.set(title=title, xlim=(low - room, high + room), ylim=(len(labels) - 0.4, -0.6))
    ax.set_xlabel("Elasticity: % change in E[τ] for a 1% change in the parameter")
    return ax
