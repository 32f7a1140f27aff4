"""A chain run backwards from its end.

If runs spend the time g(i) in each state, then seen backwards they are a chain too, which steps
from j to i at the rate g(i) Q(i, j)/g(j), and stops at the start. From the QSD, g is μ and it never
stops. Those rates are moderate however unlikely the end is.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from qsd.arrays import Floats, Ints
from qsd.engine.arithmetic import log
from qsd.engine.classes import Classes
from qsd.engine.leading import Leader
from qsd.engine.survival import Survival, SystemSurvival
from qsd.engine.system import Rates, System, row_sums, within

# States that a run visits so many nats less than once are left out.
_UNVISITED = 100.0
# Every state stops at this share of its rates, which keeps all times within the range of a float.
_LEAST_STOPPING = 1e-100


class Reversed:
    """Of `forward`, in which one run makes the `log_visits`.

    The run is from the state `start`, or else from the QSD. Then, in discrete time, Q is first
    divided by its `eigenvalue`. `stay` is None in continuous time, and else 0 where no step stays.
    """

    def __init__(
        self,
        forward: System,
        stay: Floats | None,
        log_visits: Floats,
        start: int | None,
        eigenvalue: float = 1.0,
    ) -> None:
        continuous = stay is None
        log_pace = forward.log_outflow if continuous else 0.0
        self._kept = kept = np.flatnonzero(log_visits + log_pace > -_UNVISITED)
        logs = log_visits[kept]
        rates = _turned(within(forward.rates, kept), forward.in_logs, logs, float(log(eigenvalue)))
        stopping = np.exp(np.where(kept == start, -logs, -np.inf))
        leaving = row_sums(rates) + stopping
        self._stay = None
        if stay is not None:  # rounding must not let a periodic chain lose its phase
            self._stay = np.maximum(1 - leaving, 0.0) * (stay[kept] > 0)
            scale = 1 / np.maximum(leaving + self._stay, _LEAST_STOPPING)
            rates = (
                rates * scale[:, None]
                if isinstance(rates, np.ndarray)
                else csr_array(diags_array(scale) @ rates)
            )
            stopping *= scale
        stopping += _LEAST_STOPPING * (leaving.max() or 1.0 if continuous else 1.0)
        self._system = replace(
            forward,
            rates=rates,
            absorption=stopping,
            in_logs=False,
            deep=False,
            last=int(np.argmax(logs)),
            positions=None if forward.positions is None else forward.positions[:, kept],
            groups=_among(forward.groups, kept, len(forward)),
        )

    def state(self, log_flows: Floats) -> Floats:
        """These flows out of each state of the forward chain, as a state of this one."""
        return np.exp(log_flows[self._kept])

    def step(self, state: Floats) -> Floats:
        assert self._stay is not None
        return np.asarray(self._system.flow(state) + self._stay * state)

    def course(
        self,
        state: Floats,
        counts: Floats | Ints,
        tolerance: float,
        inherited: Callable[[Floats, Floats], Floats],
    ) -> Survival:
        """The share of runs that go back so far, and their mean counts."""
        system, outputs = self._system, np.c_[np.ones(len(state)), counts.T[self._kept]]
        everywhere = np.ones(len(system), dtype=bool)
        leader = Leader(system, Classes(system.rates), everywhere, tolerance / 10, tolerance)
        state = state / state.sum()
        return SystemSurvival(system, leader, self._stay, state, outputs, tolerance, inherited)


def _turned(rates: Rates, in_logs: bool, log_visits: Floats, log_eigenvalue: float) -> Rates:
    if isinstance(rates, np.ndarray):
        logs = (rates if in_logs else log(rates)).T + log_visits
        return np.ascontiguousarray(np.exp(logs - log_visits[:, None] - log_eigenvalue))
    logs = (rates.data if in_logs else log(rates.data)) - log_eigenvalue
    logs += log_visits.repeat(np.diff(rates.indptr)) - log_visits[rates.indices]
    flows: Floats = np.exp(logs)
    turned = csr_array(csr_array((flows, rates.indices, rates.indptr), rates.shape).T)
    turned.eliminate_zeros()
    return turned


def _among(groups: list[Ints] | None, kept: Ints, size: int) -> list[Ints] | None:
    places = np.full(size, -1)
    places[kept] = np.arange(len(kept))
    return groups and [own[own >= 0] for group in groups if (own := places[group]).max() >= 0]
