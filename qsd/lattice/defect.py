"""The error that a rule along N makes on the model's own baseline, against the true sum.

From a mean m, the next size N is Poisson, and the mean size after that is M(N). Where M is a
quadratic, as under the paper's baselines, a rule has only its aliasing error, which falls fast and
steadily with the spacing. So let η be what is left of M beside the best quadratic near m, in
standard deviations. The defect is the largest, over m, of

    |Δ η| + |Δ η²| / 2,  where  Δ g = Σ_rule weight · P(N; m) g(N) − Σ_N P(N; m) g(N).

It is the false drift that the rule gives the population, in standard deviations a generation.
"""

import numpy as np

from qsd.arrays import Floats
from qsd.engine.arithmetic import EPSILON
from qsd.lattice.poisson import log_pmf

# In standard deviations: between the means tried, how far they pass the ends, and the sums' reach.
_STEP, _OVERHANG, _REACH = 0.7, 2.0, 9.0
# M is known to a few ulp, and so many of them are no defect.
_ULPS = 32
_BLOCK = 1 << 18


def defect(
    sizes: Floats, images: Floats, nodes: Floats, weights: Floats, at_nodes: Floats
) -> float:
    """The defect of a rule for consecutive `sizes`; M has one column for each mix."""
    if _is_quadratic(np.r_[sizes, nodes], np.r_[images, at_nodes], len(sizes)):
        return 0.0
    first, last = 2 * np.sqrt(sizes[[0, -1]])
    means = (np.arange(max(first - _OVERHANG, _STEP), last + _OVERHANG, _STEP) / 2) ** 2
    width = min(len(sizes), int(_REACH * (last + _REACH)))
    blocks = np.array_split(means, min(len(means), 1 + len(means) * width // _BLOCK))
    worst = 0.0
    for block in blocks:
        centre = block.clip(sizes[0], sizes[-1])[:, None]
        window = (centre - sizes[0] - width / 2).clip(0, len(sizes) - width).astype(int)
        window = window + np.arange(width)
        scale = np.minimum(np.sqrt(centre), len(sizes))
        true = np.exp(log_pmf(sizes[window], block[:, None]))[..., None]
        ruled = (weights * np.exp(log_pmf(nodes, block[:, None])))[..., None]
        basis, basis_at_nodes = (_powers((x - centre) / scale) for x in (sizes[window], nodes))
        weighted = (true * basis).swapaxes(1, 2)
        fit = np.linalg.pinv(weighted @ basis) @ (weighted @ images[window])
        deviation = np.sqrt(1 + (true * images[window]).sum(axis=1) / true.sum(axis=1))[:, None]
        eta = (images[window] - basis @ fit) / deviation
        eta_at_nodes = (at_nodes - basis_at_nodes @ fit) / deviation
        error = sum(
            np.abs((ruled * eta_at_nodes**k).sum(axis=1) - (true * eta**k).sum(axis=1)) / k
            for k in (1, 2)
        )
        rounding = _ULPS * EPSILON * deviation[:, 0] * (1 + (true * eta**2).sum(axis=1))
        worst = max(worst, float((error - rounding).max()))
    return worst


def _powers(x: Floats) -> Floats:
    return np.stack([np.ones_like(x), x, x * x], axis=-1)


def _is_quadratic(sizes: Floats, images: Floats, whole: int) -> bool:
    """Whether the parabola through three of the first `whole` points passes through all."""
    x, (a, b, c) = sizes[:, None], (0, whole // 2, whole - 1)
    through = sum(
        images[i] * ((x - x[j]) / (x[i] - x[j])) * ((x - x[k]) / (x[i] - x[k]))
        for i, j, k in ((a, b, c), (b, c, a), (c, a, b))
    )
    return bool(np.abs(images - through).max() <= _ULPS * EPSILON * images.max())
