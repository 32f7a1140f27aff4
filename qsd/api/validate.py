"""`qsd.validate_times`, `validate_trajectories` and `validate_file`: is a simulator right?"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from qsd.checks import living_state, number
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
    x_C: ArrayLike,
    x_D: ArrayLike,
    *,
    generation: ArrayLike | None = None,
    run: ArrayLike | None = None,
    start: tuple[int, int] | None = None,
    alpha: float = 0.01,
    diagnose: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Validation:
    """Test each step of simulated trajectories against Eq. 3. Nothing is solved, so any K will do.

    Parameters
    ----------
    x_C, x_D
        The counts, one entry for each generation of each run.
    generation
        The generation of each entry. By default each run's entries are in order from 0.
    run
        The run of each entry, as numbers or text. Without it, a run ends where `generation`
        falls back to its first value.
    start
        If given, generation 0 of every run must be this state.
    model, alpha, diagnose, progress
        As in `validate_times`.
    """
    alpha = _checked_alpha(model, alpha)
    start = None if start is None else living_state(start)
    steps = steps_of(generation, x_C, x_D, run)
    found = judge_trajectories(
        model, steps, start, alpha=alpha, diagnose=diagnose, progress=progress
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
        Delimited text or .npy, with the columns time and perhaps censored, or else generation,
        x_C, x_D and perhaps run.
    columns
        The names of the file's columns in order, if it has no header or uses other names.
    model, start, alpha, diagnose, max_memory, progress
        As in `validate_times`. Trajectories need no `start`.
    """
    alpha = _checked_alpha(model, alpha)
    begin = None if start is None else checked_start(start)
    memory_limit(max_memory)
    report(progress, "Reading the file")
    file = read_runs(path, columns)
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
        state = None if isinstance(begin, str) else begin
        verdict = judge_trajectories(
            model, file.sample, state, alpha=alpha, diagnose=diagnose, progress=progress
        )
    return Validation(**vars(replace(verdict, notes=(*file.notes, *verdict.notes))))
