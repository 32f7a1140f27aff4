"""`qsd.validate_times`, `validate_trajectories` and `validate_file`: is a simulator right?"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from qsd.checks import number
from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.runs import read_runs
from qsd.memory import memory_limit
from qsd.model.model import Model, checked_model
from qsd.progress import report
from qsd.validation.samples import TimeSample, steps_of, time_sample
from qsd.validation.times import checked_start, judge_times
from qsd.validation.trajectories import judge_trajectories
from qsd.validation.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Validation(Verdict):
    __doc__ = Verdict.__doc__

    def plot(self) -> "Figure":
        """Draw the data beside what the model predicts."""
        from qsd.plots.validation import plot_verdict

        return plot_verdict(self)


def _checked_alpha(model: object, alpha: float) -> float:
    checked_model(model)
    return number("alpha", alpha, 1e-9, 0.5)


def validate_times(
    model: Model,
    time: ArrayLike,
    censored: ArrayLike | None = None,
    *,
    start: tuple[int, int] | Literal["qsd"],
    alpha: float = 0.01,
    diagnose: bool = True,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Validation:
    """Test simulated extinction times against the exact law of τ.

    Parameters
    ----------
    model
        What the simulator was meant to do.
    time
        For each run, the first generation with N = 0, the start being generation 0.
    censored
        True where a run was instead stopped alive in that generation. When runs are stopped must
        not depend on their states.
    start
        The state (x_C, x_D) of generation 0, or "qsd" if each run drew its own from the QSD.
    alpha
        The chance of rejecting a correct simulator.
    diagnose
        Whether to look, after a rejection, for a mistake that explains it. This stops after a
        minute of processor time.
    max_memory, progress
        As in `solve`.
    """
    verdict = judge_times(
        model,
        time_sample(time, censored),
        checked_start(start),
        alpha=_checked_alpha(model, alpha),
        diagnose=diagnose,
        max_memory=max_memory,
        progress=progress,
    )
    return Validation(**vars(verdict))


def validate_trajectories(
    model: Model,
    x_C: ArrayLike | None = None,
    x_D: ArrayLike | None = None,
    *,
    N: ArrayLike | None = None,
    generation: ArrayLike | None = None,
    run: ArrayLike | None = None,
    start: tuple[int, int] | Literal["qsd"] | None = None,
    alpha: float = 0.01,
    diagnose: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Validation:
    """Test each step of simulated trajectories against Eq. 3. Any K will do.

    Parameters
    ----------
    x_C, x_D
        The counts, one entry for each generation of each run.
    N
        In their place, the sizes alone. These need a `start`, unless w = 0.
    generation
        The generation of each entry, which may count in steps of k. By default each run's entries
        are in order from 0.
    run
        The run of each entry, as numbers or text. Without it, a run ends where `generation`
        falls back to its first value.
    start
        If given, generation 0 of every run must be this state; "qsd" is as in `validate_times`.
    model, alpha, diagnose, progress
        As in `validate_times`.
    """
    alpha = _checked_alpha(model, alpha)
    if (x_C is None, x_D is None) != (N is not None,) * 2:
        raise InputError("Give both x_C and x_D, or else N alone.")
    steps = steps_of(generation, [counts for counts in (x_C, x_D, N) if counts is not None], run)
    begin = None if start is None else checked_start(start)
    found = judge_trajectories(
        model, steps, begin, alpha=alpha, diagnose=diagnose, progress=progress
    )
    return Validation(**vars(found))


def validate_file(
    model: Model,
    path: FilePath,
    *,
    start: tuple[int, int] | Literal["qsd"] | None = None,
    columns: Sequence[str] | None = None,
    alpha: float = 0.01,
    diagnose: bool = True,
    max_memory: float | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Validation:
    """Test a file of extinction times or of trajectories, whichever its columns hold.

    Parameters
    ----------
    path
        Text, a spreadsheet, a NumPy or MATLAB file, or a DataFrame. It has the columns time and
        perhaps censored or extinct; or else generation, x_C and x_D or N, and perhaps run. Wide
        tables, and arrays by run, generation and type, are read too.
    columns
        The names of the file's columns in order, if it has no header or uses other names; or of an
        array's axes.
    model, start, alpha, diagnose, max_memory, progress
        As in `validate_times`. Trajectories of both counts need no `start`.
    """
    alpha = _checked_alpha(model, alpha)
    begin = None if start is None else checked_start(start)
    limit = memory_limit(max_memory)
    report(progress, "Reading the file")
    file = read_runs(path, limit, columns)
    if isinstance(file.sample, TimeSample):
        verdict = judge_times(
            model,
            file.sample,
            checked_start(begin),
            alpha=alpha,
            diagnose=diagnose,
            max_memory=max_memory,
            progress=progress,
        )
    else:
        verdict = judge_trajectories(
            model, file.sample, begin, alpha=alpha, diagnose=diagnose, progress=progress
        )
    notes = *file.reading.warnings, *verdict.notes
    return Validation(**vars(replace(verdict, notes=notes, read_as=str(file.reading))))
