"""The classes of living states, and those of one class up to a cap."""

from collections.abc import Iterator
from enum import Enum

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.model.model import Model

# Sums of this many terms keep the limits of `rounding`.
_LARGEST_CAP = 10**8


class Region(Enum):
    """A set of living states, to which a population that has left it never returns."""

    ALL = "all states"
    SIZES = "sizes"  # all states, if w = 0
    COOPERATORS = "cooperators only"
    DEFECTORS = "defectors only"
    MIXED = "mixed"  # all but the axes that no mutation leads off

    @property
    def is_line(self) -> bool:
        return self not in (Region.ALL, Region.MIXED)


def regions(model: Model) -> list[Region]:
    """Regions in which Q is block triangular, so that λ is the largest of theirs.

    With w = 0 the next size is Poisson with mean N f_N, whatever the mix. So the chance of staying
    alive and below a cap, and with it λ, is that of the chain of sizes.
    """
    if model.w == 0:
        return [Region.SIZES]
    axes = (Region.COOPERATORS, model.u_CD), (Region.DEFECTORS, model.u_DC)
    closed = [axis for axis, mutation in axes if mutation == 0]
    return [*closed, Region.MIXED] if closed else [Region.ALL]


class States:
    """The states of a region up to size `cap`, in the order of their first count, then the second.

    They are the true entries of `inside`, an array by the two counts whose last row and column
    stand for all larger counts. A line has N as its first count, and 0 as its second.
    """

    def __init__(self, model: Model, region: Region, cap: int) -> None:
        if region not in regions(model) or not 2 <= cap <= _LARGEST_CAP:
            raise ValueError(f"This model has no {region} with a cap of {cap}")
        self.model, self.region, self.cap = model, region, cap
        counts = np.arange(cap + 2)
        self.inside = counts[: 1 if region.is_line else None] <= cap - counts[:, None]
        self.inside[0, 0] = False
        if region is Region.MIXED:
            self.inside[:, 0] &= model.u_CD > 0
            self.inside[0, :] &= model.u_DC > 0
        self.sizes = np.concatenate([(x_C + x_D).astype(np.int32) for x_C, x_D in self.blocks()])

    def __len__(self) -> int:
        return len(self.sizes)

    def blocks(self) -> Iterator[tuple[Ints, Ints]]:
        """The counts (x_C, x_D) of all the states, a few rows at a time."""
        rows = max(1, 2**16 // self.inside.shape[1])
        for top in range(0, len(self.inside), rows):
            first, second = np.nonzero(self.inside[top : top + rows])
            yield (
                (second, first + top) if self.region is Region.DEFECTORS else (first + top, second)
            )

    def spread(self, values: Floats, outside: float) -> Floats:
        """The function with these values on the states, as an array like `inside`."""
        array = np.full(self.inside.shape, outside)
        array[self.inside] = values
        return array
