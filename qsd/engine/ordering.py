"""A fill-reducing order for a sparse chain that is known only as a graph."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spilu

from qsd.arrays import Ints
from qsd.errors import InputError
from qsd.version import with_extra

ORDERINGS = ("auto", "cholmod", "scipy")
# Fronts smaller than this cost less in arithmetic than in Python, so subtrees are merged up to it.
_GROUP = 128
# A twig this small joins the group of its parent, whatever that group's size.
_TWIG = 16


def checked_ordering(ordering: str) -> str:
    """The ordering that will be used: CHOLMOD's if it is installed and not declined."""
    if ordering not in ORDERINGS:
        raise InputError(f"The ordering must be one of {', '.join(ORDERINGS)}, not {ordering!r}.")
    if ordering == "scipy":
        return ordering
    try:
        from sksparse.cholmod import analyze  # noqa: F401
    except ImportError:
        if ordering == "auto":
            return "scipy"
        raise InputError(
            f"The cholmod ordering needs scikit-sparse 0.4. {with_extra('cholmod')}, or use the "
            "scipy ordering, which gives the same answers."
        ) from None
    return "cholmod"


def graph_groups(rates: "sparse.csr_array[np.float64]", ordering: str) -> list[Ints]:
    """Groups of states, in an order of elimination that makes little fill."""
    size = rates.shape[0]
    links = sparse.csr_array((np.ones(rates.nnz), rates.indices, rates.indptr), rates.shape)
    links = sparse.csr_array(links + links.T)
    # A state that very many touch, as after a catastrophe, slows any ordering. It goes last.
    crowded = np.diff(links.indptr) > max(10 * np.sqrt(size), 4 * links.nnz / size)
    others = np.flatnonzero(~crowded)
    links = links[others][:, others]
    order = (_nested_dissection if checked_ordering(ordering) == "cholmod" else _least_degree)(
        links
    )
    labels = _group_labels(_elimination_tree(links[order][:, order]))
    by_label = np.argsort(labels, kind="stable")
    groups = np.split(others[order[by_label]], np.flatnonzero(np.diff(labels[by_label])) + 1)
    return [*groups, np.flatnonzero(crowded)]


def packed(matrix: "sparse.csr_array[np.float64]") -> "sparse.csc_matrix[np.float64]":
    """A matrix in the form that C libraries take."""
    result = sparse.csc_matrix(matrix)
    result.indices, result.indptr = result.indices.astype(np.intc), result.indptr.astype(np.intc)
    return result


def _dominant(links: "sparse.csr_array[np.float64]") -> "sparse.csc_matrix[np.float64]":
    """A diagonally dominant matrix with this pattern."""
    return packed(sparse.csr_array(links + sparse.diags_array(links.sum(axis=1) + 1)))


def _nested_dissection(links: "sparse.csr_array[np.float64]") -> Ints:
    from sksparse.cholmod import analyze

    return np.asarray(analyze(_dominant(links), mode="simplicial", ordering_method="nesdis").P())


def _least_degree(links: "sparse.csr_array[np.float64]") -> Ints:
    """SuperLU's minimum degree order, which SciPy shows only through a factorisation.

    An incomplete one that drops everything costs little more than the order itself.
    """
    factors = spilu(
        _dominant(links),
        drop_tol=1e9,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factors.perm_c)


def _elimination_tree(links: "sparse.csr_array[np.float64]") -> list[int]:
    """Each state's parent, the first later state that it comes to touch; a root's is itself."""
    lower = sparse.tril(links, -1, format="coo")
    # The forest that joins states at the earliest moment has the same tree, with far fewer links.
    timed = sparse.csr_matrix((lower.row.astype(float), (lower.row, lower.col)), lower.shape)
    forest = minimum_spanning_tree(timed).tocoo()
    later, earlier = np.maximum(forest.row, forest.col), np.minimum(forest.row, forest.col)
    by_time = np.argsort(later, kind="stable")
    parent = list(range(links.shape[0]))
    ancestor = parent.copy()
    for state, node in zip(later[by_time].tolist(), earlier[by_time].tolist(), strict=True):
        while (above := ancestor[node]) != node:
            ancestor[node], node = state, above
        parent[node] = ancestor[node] = state
    return parent


def _group_labels(parent: list[int]) -> Ints:
    """Name each state's group by its last member: whole small subtrees, and runs of separator."""
    subtree, branches = [1] * len(parent), [0] * len(parent)
    for node, above in enumerate(parent):
        if above != node:
            subtree[above] += subtree[node]
            branches[above] += subtree[node] > _GROUP
    label, filled = list(range(len(parent))), [0] * len(parent)
    gathering: dict[int, int] = {}  # the open group of the small subtrees under each large node
    for node in reversed(range(len(parent))):
        above, size = parent[node], subtree[node]
        is_root = above == node
        if not is_root and (
            subtree[above] <= _GROUP or (size <= _TWIG and filled[label[above]] < 2 * _GROUP)
        ):
            label[node] = label[above]
        elif size > _GROUP:
            if not is_root and branches[above] == 1 and filled[label[above]] < _GROUP:
                label[node] = label[above]
        else:
            key = -1 if is_root else above
            sibling = gathering.get(key)
            if sibling is None or subtree[sibling] + size > _GROUP:
                gathering[key] = node
            else:
                label[node] = sibling
                subtree[sibling] += size
        filled[label[node]] += 1
    return np.array(label)
