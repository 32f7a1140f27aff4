"""Any absorbing Markov chain: classes, ordering, elimination and ARPACK.

A chain is its off-diagonal rates Q_ij and each state's absorption a_i. They define the matrix
M = diag(Σ_j Q_ij + a_i) − Q, which is I − Q in discrete time and minus the generator in
continuous time. The diagonal of Q is never needed, so 1 − Q_ii is never formed.
"""
