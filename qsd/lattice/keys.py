"""Finding states in a list."""

import numpy as np

from qsd.arrays import Floats, Ints

# Among ten million states of a lattice, two share a key with a chance of about 1e-11.
_MULTIPLIERS = np.random.default_rng(0).integers(0, 2**64, 32, dtype=np.uint64).view(np.int64) | 1


def keys_of(states: Ints | Floats) -> Ints:
    """A number for each state. That of a sum of states is the sum of theirs."""
    return np.asarray(_MULTIPLIERS[: len(states)] @ states.astype(np.int64, copy=False))


def distinct(states: Ints) -> Ints:
    """Each state once, in the order of the keys."""
    return states[:, np.unique(keys_of(states), return_index=True)[1]]


class Index:
    """The place of each of some distinct states."""

    def __init__(self, states: Ints) -> None:
        keys = keys_of(states)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def __call__(self, states: Ints | Floats) -> Ints:
        """The places of these states, with −1 for any that is not there."""
        keys = keys_of(states)
        if not len(self._keys):
            return np.full(len(keys), -1)
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._order[places], -1)
