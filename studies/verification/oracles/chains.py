"""The transition matrix of a case, on every state up to a cap."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from studies.verification.case import Case, Floats
from studies.verification.oracles import poisson


@dataclass(frozen=True)
class Steps:
    """Where some states go next: to each living state, to extinction, or past the cap."""

    Q: Floats
    death: Floats
    overflow: Floats


@dataclass(frozen=True)
class Chain(Steps):
    """The steps from every state, in order of size; and the first step from the start, if any."""

    sizes: Floats
    counts: Floats  # the mean of (x_C, x_D) in each state, under the QSD
    first: Steps | None

    @property
    def exits(self) -> Floats:
        """The row sums of I − Q. Overflow ends the chain, and is then counted as error."""
        return self.death + self.overflow


def build(case: Case, cap: int) -> Chain:
    """The smallest exact chain for this case."""
    return lattice_chain(case, cap) if case.two_dimensional else size_chain(case, cap)


def size_chain(case: Case, cap: int) -> Chain:
    """The chain of N, whose next value is Poisson with mean m_C + m_D.

    That mean depends on N alone if w = 0, and on an axis. If u = 1 then x_C given N is
    Binomial(N, ½) after the first step, so the next N is a mixture of Poissons.
    """

    def from_means(means: Floats) -> Steps:
        Q = np.ascontiguousarray(poisson.table(means, cap)[:, 1:])
        return Steps(Q, np.exp(-means), special.pdtrc(cap, means))

    sizes = np.arange(1, cap + 1)
    share = float(case.start[0] > 0) if case.on_axis else 0.5
    if case.w == 0 or case.on_axis:
        steps = from_means(sum(case.means(sizes, share)))
    else:
        steps = _mixed_steps(case, cap)
    first = from_means(sum(start_means(case))) if case.start else None
    counts = np.outer(sizes, [share, 1 - share])
    return Chain(steps.Q, steps.death, steps.overflow, sizes, counts, first)


def _mixed_steps(case: Case, cap: int) -> Steps:
    rows, overflow = np.empty((cap, cap + 1)), np.empty(cap)
    for N in range(1, cap + 1):
        x_C = np.arange(N + 1)
        weights = stats.binom.pmf(x_C, N, 0.5)
        means = sum(case.means(N, x_C / N))
        rows[N - 1] = poisson.mixture(weights, means, cap)
        overflow[N - 1] = weights @ special.pdtrc(cap, means)
    return Steps(rows[:, 1:].copy(), rows[:, 0].copy(), overflow)


def lattice_chain(case: Case, cap: int) -> Chain:
    """The chain of (x_C, x_D), with Q(x, y) = P(y_C; m_C(x)) P(y_D; m_D(x))."""
    sizes, x_C = (index[1:] for index in np.tril_indices(cap + 1))

    def from_means(m_C: Floats, m_D: Floats) -> Steps:
        Q = poisson.table(m_C, cap).take(x_C, axis=1)
        Q *= poisson.table(m_D, cap).take(sizes - x_C, axis=1)
        return Steps(Q, np.exp(-m_C - m_D), special.pdtrc(cap, m_C + m_D))

    steps = from_means(*case.means(sizes, x_C / sizes))
    first = from_means(*start_means(case)) if case.start else None
    counts = np.column_stack([x_C, sizes - x_C]).astype(float)
    return Chain(steps.Q, steps.death, steps.overflow, sizes, counts, first)


def start_means(case: Case) -> tuple[Floats, Floats]:
    """(m_C, m_D) at the start, each as an array of one."""
    size = sum(case.start)
    return case.means([size], case.start[0] / size)
