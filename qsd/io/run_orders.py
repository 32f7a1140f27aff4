"""Which count is which, when an array does not name them."""

import itertools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qsd.errors import InputError
from qsd.io.paths import Paths
from qsd.population import Population
from qsd.process.process import Process
from qsd.tables.reading import Reading
from qsd.validation.records import Record
from qsd.validation.samples import Steps

T = TypeVar("T")
# Every order is tried for up to four counts.
_MOST_ORDERS = 24


def _at_start(paths: Paths, model: Population) -> tuple[str, ...] | None:
    """The order under which the earliest row is a process's start, if just one makes it so."""
    if not isinstance(model, Process) or len(set(model._start)) < len(model._start):
        return None
    names = dict(zip(model._start, model._counts, strict=True))
    first = [counts[np.argmin(np.asarray(paths.time))] for counts in paths.counts]
    return tuple(names[int(n)] for n in first) if set(first) == set(names) else None


def in_order_that_fits(
    paths: Paths,
    model: Population,
    reading: Reading,
    attempt: Callable[[Steps | Record], T],
    fits: Callable[[T], bool],
    is_estimate: bool = False,
) -> tuple[Steps | Record, T]:
    """The sample and the result of the first order that fits; if none does, of the likeliest.

    The likeliest matches the start. Next come the model's own, and the alphabet's, which GillesPy2
    uses. With free parameters a wrong order may fit too, so an estimate must tell those two apart.
    """
    names, at_start = model._columns, _at_start(paths, model)
    usual = {names: None, tuple(sorted(names)): None}
    rest = itertools.permutations(names) if math.factorial(len(names)) <= _MOST_ORDERS else ()
    needed = len(usual) if is_estimate and not at_start else 1
    tried, fitting, errors = [], [], []
    for order in dict.fromkeys(filter(None, [at_start, *usual, *rest])):
        counts = [paths.counts[order.index(name)] for name in names]
        try:
            sample = paths._replace(counts=counts).sample(model)
            tried.append((order, sample, attempt(sample)))
            fitting += tried[-1:] if fits(tried[-1][2]) else []
        except InputError as error:
            errors.append(error)
        if fitting and len(tried) + len(errors) >= needed:
            break
    if not tried:
        raise errors[0]
    if len(fitting) > 1:
        orders = " or ".join(",".join(order) for order, *_ in fitting)
        raise InputError(
            f"The counts have no names, and the model can be fitted whether they are {orders}. "
            "Name the columns, with any time, by --columns (columns in Python)."
        )
    order, sample, result = (fitting or tried)[0]
    reading.note(f"the unnamed counts as {', '.join(order)}")
    told = f"The counts have no names, and were taken in the order {', '.join(order)}"
    if not fitting:
        reading.warn(f"{told}. Of the {len(tried) + len(errors)} orders tried, none fits.")
    elif order != names:
        why = "matches the start" if order == at_start else "fits where the model's own does not"
        reading.warn(
            f"{told}, which {why}. If that is not their order, this result does not hold: name "
            "them with --columns."
        )
    elif is_estimate:
        reading.warn(f"{told}. If that is not their order, name them with --columns.")
    return sample, result
