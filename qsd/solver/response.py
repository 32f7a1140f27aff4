"""ln E[τ] to first order in a change of the model, from one solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from qsd.arrays import Floats

# Larger doubts are as useless as this one, and would overflow.
LOG_USELESS = 500.0


class Jumps(Exception):
    """However small the change of a parameter, that of the model is not."""


class Terms(NamedTuple):
    """ln E[τ] changes as the sum of the `values` does, but for the changes of all the `doubts`."""

    values: Floats
    doubts: Floats
    noise: float  # in that sum


class Response(ABC):
    """The eigenvectors of one chain, set against the law of a step."""

    @abstractmethod
    def terms(self, model: Any) -> Terms:
        """For a model near the one that was solved. It raises `InputError` if that is not valid."""


Judge = Callable[[Response], Floats]


class Linearised(NamedTuple):
    """A solve, with the responses of its last chain and of any before it.

    There are none if the slowest modes tie. `sum_error` is relative to the sum of the terms' sizes.
    `corners` has terms at true states that the nodes may lack, and shows kinks there.
    """

    log_tau: float
    rel_error: float
    warnings: Sequence[str]
    size: int  # the nodes or states
    responses: Sequence[Response] = ()
    sum_error: float = 0.0
    corners: Response | None = None
