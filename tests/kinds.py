"""One small model of every kind that users can define."""

import qsd

_TABLE = {3: 1.5, 4: 1.4}


def _whole_only(N):
    assert type(N) is int
    return _TABLE.get(N, 1.3 if N < 7 else 6 / N)


def _quorum(x_C, x_D):
    assert type(x_C) is type(x_D) is int
    return (0.5, 1.0) if x_C >= 3 else (-0.5, 0.0)


_BASE = qsd.Threshold(K=5, r=0.3)
KINDS = {
    "threshold": qsd.Model(_BASE, w=0.3, R=2, u=0.2),
    "overshoot": qsd.Model(qsd.Linear(K=8, r=1.2, cK=0.9), w=1, R=2.5, u=0.3),
    "matrix": qsd.Model(_BASE, w=0.3, payoffs=[[2, -1], [1, 0.5]], u=0.1),
    "unequal rates": qsd.Model(_BASE, w=0.3, R=2, u_CD=0.02, u_DC=0.7),
    "R(N)": qsd.Model(_BASE, w=0.3, R=lambda N: 1 + 4 / len(range(N)), u=0.2),
    "table": qsd.Model(qsd.Tabulated([1.6, 1, 0.2], N=[1, 3, 9], K=2), w=0.1, R=2, u=0.2),
    "function": qsd.Model(_whole_only, w=0.1, R=2, u=0.2),
    "scaled function": qsd.Model(qsd.Custom(lambda N, K: 2 / (1 + N / K), K=6), w=0.1, R=2, u=0.2),
    "payoff function": qsd.Model(_BASE, w=0.4, payoffs=_quorum, u=0.2),
}
