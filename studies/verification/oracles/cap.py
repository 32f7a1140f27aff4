"""A generous cap, chosen from the formulas before anything is solved."""

import numpy as np
from scipy import special

from studies.verification.case import Case

MARGIN = 34  # passing the cap should be e⁻³⁴ times as likely as dying
DEEPEST = 570  # e⁵⁷⁰ is 1e247


def generous_cap(case: Case, limit: int) -> int | None:
    """A size beyond every bump and boom; None if that passes `limit`, or E[τ] may pass 1e250.

    Let m(N) be the mean next size at the best mix, and F = m/N. Then log E[τ] is at most about
    the lesser of max m and Σ 2(F − 1)₊. Climbing to y costs about the lesser of one Poisson jump
    from max m, and Σ −2 log F on the way. This is only a first guess: each answer measures what
    the cap cost it.
    """
    sizes = np.arange(1, limit + 1)
    if case.on_axis:
        shares = np.array([float(case.start[0] > 0)])
    else:
        shares = np.linspace(case.u / 2, 1 - case.u / 2, 9)
    means = sum(case.means(sizes[:, None], shares)).max(axis=1)
    growth = means / sizes
    features = max(case.extent, sizes[growth >= 1].max(initial=1), sum(case.start or ()))
    boom = means[sizes <= features].max()
    depth = min(boom, 2 * np.maximum(growth - 1, 0).sum())
    jump = np.where(sizes > boom, special.kl_div(sizes, boom), 0)
    climb = np.cumsum(np.where(sizes > features, -1.8 * np.log(np.maximum(growth, 1e-9)), 0))
    enough = (np.minimum(jump, climb) > depth + MARGIN) & (sizes > (case.target or 0))
    return int(sizes[enough][0]) if enough.any() and depth < DEEPEST else None
