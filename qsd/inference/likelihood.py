"""The likelihood of whole trajectories, given their first rows.

Each step depends only on the state before it, so steps from one state are pooled.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qsd.arrays import Floats, Ints
from qsd.errors import InputError
from qsd.lattice.keys import keys_of
from qsd.lattice.poisson import deviance
from qsd.model.model import Model
from qsd.process.events import Events
from qsd.process.process import Process
from qsd.validation.events import EventTests
from qsd.validation.order import GAP_ADVICE
from qsd.validation.ranks import log_chances
from qsd.validation.records import Record
from qsd.validation.samples import Steps, TimeSample

# A step that cannot happen gets this mean, or this log chance, so that a search can go on.
_LEAST, _LEAST_LOG = 1e-30, -1e6
# A count of 0 says little of the curvature, however small its mean is.
_SCARCE = 1e-2
_RENUMBER = "If the rows are in fact one generation apart, number them in a column generation."


class Likelihood(ABC):
    """It is a function of some `terms` that the model gives. `rows` has a step for each."""

    rows: Ints
    notes: tuple[str, ...] = ()

    @abstractmethod
    def terms(self, model: Any) -> Floats:
        """It raises `InputError` if the model is not valid in the states that were seen."""

    @abstractmethod
    def loss(self, terms: Floats) -> float:
        """Minus the log likelihood, but for a constant."""

    @abstractmethod
    def weights(self, terms: Floats) -> tuple[Floats, Floats]:
        """(s, w): if J is the Jacobian of the terms, the score is Jᵀs and the information JᵀwJ."""

    @abstractmethod
    def impossible(self, terms: Floats) -> Ints:
        """The rows that leave by a step that cannot happen."""


class _Counts(Likelihood):
    """Independent Poisson counts, of which the terms are the means."""

    _counts: Floats

    def _pool(self, states: Floats, rows: Ints, counts: Floats, exposures: Floats) -> None:
        _, first, which = np.unique(keys_of(states), return_index=True, return_inverse=True)
        self._states, self._exposures = states[:, first], np.bincount(which, exposures)
        self._counts = np.concatenate([np.bincount(which, own) for own in counts], dtype=float)
        examples = np.zeros((len(counts), len(first)), dtype=np.int64)
        for example, own in zip(examples, counts, strict=True):
            example[which[own > 0]] = rows[own > 0]
        self.rows = examples.ravel()

    def loss(self, terms: Floats) -> float:
        return float(deviance(self._counts, np.maximum(terms, _LEAST)).sum())

    def weights(self, terms: Floats) -> tuple[Floats, Floats]:
        means = np.maximum(terms, np.where(self._counts > 0, _LEAST, _SCARCE))
        return self._counts / means - 1, 1 / means

    def impossible(self, terms: Floats) -> Ints:
        return self.rows[(terms <= 0) & (self._counts > 0)]


class _Offspring(_Counts):
    """Of the paper's model."""

    def __init__(self, steps: Steps) -> None:
        rows = steps.before
        self._pool(steps.at(rows), rows, steps.at(rows + 1), np.ones(len(rows)))

    def terms(self, model: Model) -> Floats:
        return (np.array(model.means(*self._states)) * self._exposures).ravel()


class _Events(_Counts):
    """Each kind of change is counted against the time that was spent in its state."""

    def __init__(self, record: Record) -> None:
        tests, law = EventTests(record), record.process._law
        assert isinstance(law, Events)
        kinds, self._is_timed = tests.kinds(law), tests.is_timed
        if (odd := tests.rows[tests.moved & (kinds < 0)]).size:
            raise InputError(
                f"{record.describe(int(odd[0]))} is no event of this process. Mend the row, or add "
                "the event."
            )
        happened = 1.0 * (kinds == np.arange(law.changes.shape[1])[:, None])
        exposures = tests.waits if tests.is_timed else tests.moved.astype(float)
        self._pool(tests.states, tests.rows, happened, np.asarray(exposures))
        self.notes = tuple(note.replace("tested", "used") for note in tests.notes)

    def terms(self, model: Process) -> Floats:
        law = model._law
        assert isinstance(law, Events)
        law.check(self._states)
        rates = law.rates(self._states)
        if not self._is_timed:
            rates /= np.maximum(rates.sum(axis=0), 1e-300)
        return (rates * self._exposures).ravel()


class _Generations(Likelihood):
    """The terms are the log chances of the distinct steps. Their scores give the information."""

    def __init__(self, record: Record) -> None:
        rows = record.before
        pairs = np.vstack([record.states[:, rows], record.states[:, rows + 1]])
        _, first, self._uses = np.unique(pairs, axis=1, return_index=True, return_counts=True)
        self.rows, (self._before, self._after) = rows[first], np.split(pairs[:, first], 2)

    def terms(self, model: Process) -> Floats:
        model._law.check(self._before)
        return np.maximum(log_chances(model, self._before, self._after), _LEAST_LOG)

    def loss(self, terms: Floats) -> float:
        return -float(self._uses @ terms)

    def weights(self, terms: Floats) -> tuple[Floats, Floats]:
        return self._uses.astype(float), self._uses.astype(float)

    def impossible(self, terms: Floats) -> Ints:
        return self.rows[terms <= _LEAST_LOG]


def likelihood_of(sample: TimeSample | Steps | Record) -> Likelihood:
    """It raises `InputError` if the sample does not show every step."""
    gaps = ""
    if isinstance(sample, TimeSample):
        found = "extinction times, which tell little of the parameters"
    elif isinstance(sample, Steps):
        if sample.is_complete:
            return _Offspring(sample)
        found = "only N" if len(sample.counts) == 1 else f"one generation in {sample.every:,}"
        gaps = "" if len(sample.counts) == 1 else f" {sample.missing()} {_RENUMBER}"
    elif not sample.process._continuous:
        lengths = np.diff(sample.time)[sample.before]
        if (lengths == 1).all():
            return _Generations(sample)
        found = "only some of the generations"
        gaps = f" {sample.missing()} {GAP_ADVICE if lengths.min() == 1 else _RENUMBER}"
    elif sample.gaps is None:
        return _Events(sample)
    else:
        found = "the counts at fixed times, and not each event"
    raise InputError(
        f"A likelihood needs every count after every step. These data show {found}.{gaps}"
    )
