"""`qsd.validate_times`, `validate_trajectories` and `validate_file`: is a simulator right?"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from qsd.checks import checked_alpha
from qsd.errors import InputError
from qsd.io.files import FilePath
from qsd.io.headings import is_label, meaning_of, unit_of
from qsd.io.paths import Paths
from qsd.io.run_orders import in_order_that_fits
from qsd.io.runs import Runs, read_runs
from qsd.memory import memory_limit
from qsd.methods import methods_of
from qsd.model.model import checked_model
from qsd.population import Population, Start
from qsd.process.process import Process
from qsd.progress import Progress, report
from qsd.solver.settings import Settings
from qsd.tables.frames import named_columns
from qsd.validation.histories import judge_record
from qsd.validation.records import Record, record_of
from qsd.validation.samples import Steps, TimeSample, as_column, steps_of, time_sample
from qsd.validation.times import checked_start, judge_times
from qsd.validation.trajectories import judge_trajectories
from qsd.validation.verdict import Lifetimes, Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Validation(Verdict):
    __doc__ = Verdict.__doc__

    def plot(self) -> "Figure":
        """Draw the data beside what the model predicts."""
        from qsd.plots.validation import plot_verdict

        return plot_verdict(self)


def _validation(
    verdict: Verdict,
    sample: TimeSample | Steps | Record | None,
    max_memory: float | str | None,
    progress: Progress,
) -> Validation:
    allowed = partial(_allowed, verdict, sample, max_memory, progress)
    runs, steps = verdict.rows, None
    if isinstance(sample, Steps | Record):
        runs, steps = int(sample.first.sum()), len(sample.before)
    return Validation(**vars(replace(verdict, runs=runs, steps=steps, _allowed=allowed)))


def _allowed(
    verdict: Verdict,
    sample: TimeSample | Steps | Record | None,
    max_memory: float | str | None,
    progress: Progress,
) -> Lifetimes:
    from qsd.inference.allowed import from_steps, from_times

    settings = Settings.checked(max_memory=max_memory, progress=progress)
    if verdict._times is not None:
        return from_times(verdict, *verdict._times, settings)
    assert isinstance(sample, Steps | Record)

    def fits(model: Population) -> bool:
        return judge_paths(model, sample, None, verdict.alpha, False, progress).consistent

    return from_steps(verdict, sample, fits, settings)


def validate_times(
    model: Population,
    time: ArrayLike,
    censored: ArrayLike | None = None,
    *,
    start: Start | Literal["qsd"] | None = None,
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
        For each run, the first generation with N = 0, the start being generation 0. For a process,
        the time at which it ends.
    censored
        True where a run was instead stopped alive in that generation. When runs are stopped must
        not depend on their states.
    start
        The state (x_C, x_D) of generation 0, or "qsd" if each run drew its own from the QSD. A
        process has a start of its own.
    alpha
        The chance of rejecting a correct simulator.
    diagnose
        Whether to look, after a rejection, for a mistake that explains it. This stops after a
        minute of processor time.
    max_memory, progress
        As in `solve`.
    """
    methods_of(model)
    alpha = checked_alpha(alpha)
    verdict = judge_times(
        model,
        time_sample(time, censored, continuous=model._continuous),
        checked_start(model, start),
        alpha=alpha,
        diagnose=diagnose,
        max_memory=max_memory,
        progress=progress,
    )
    return _validation(verdict, None, max_memory, progress)


def validate_trajectories(
    model: Population,
    x_C: ArrayLike | None = None,
    x_D: ArrayLike | None = None,
    *,
    N: ArrayLike | None = None,
    counts: Any = None,
    generation: ArrayLike | None = None,
    time: ArrayLike | None = None,
    run: ArrayLike | None = None,
    start: Start | Literal["qsd"] | None = None,
    alpha: float = 0.01,
    diagnose: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Validation:
    """Test each step of simulated trajectories against the model. Any size will do.

    Parameters
    ----------
    x_C, x_D
        The counts, one entry for each generation of each run.
    N
        In their place, the sizes alone. These need a `start`, unless w = 0.
    counts
        For a process: a column for each count by name, as in a dict or a DataFrame, which may
        hold the time and the runs too, under any heading that `validate_file` knows.
    generation, time
        Either gives the time of each entry, which may count in steps of k. By default each run's
        entries are in order from 0. Events need an entry for each, or entries at fixed times.
    run
        The run of each entry, as numbers or text. Without it, a run ends where `generation`
        turns back.
    start
        If given, generation 0 of every run must be this state; "qsd" is as in `validate_times`.
    model, alpha, diagnose, progress
        As in `validate_times`.
    """
    methods_of(model)
    alpha = checked_alpha(alpha)
    if generation is not None and time is not None:
        raise InputError("Give either generation or time, which mean the same.")
    clock = time if generation is None else generation
    given = [column for column in (x_C, x_D, N) if column is not None]
    if counts is not None and given:
        raise InputError("Give the columns either as counts, or as x_C and x_D or N.")
    if counts is not None or isinstance(model, Process):
        given = _count_columns(model, counts)
        if table := _with_other_columns(model, counts, given, clock, run):
            file = read_runs(table, math.inf, None, model, trajectories=True)
            return _judged(model, file, start, alpha, diagnose, None, progress)
    elif len(given) != (2 if N is None else 1):
        raise InputError("Give both x_C and x_D, or else N alone.")
    sample = (
        record_of(model, clock, given, run)
        if isinstance(model, Process)
        else steps_of(clock, given, run)
    )
    verdict = judge_paths(model, sample, start, alpha, diagnose, progress)
    return _validation(verdict, sample, None, progress)


def _with_other_columns(
    model: Population, table: Any, counts: list[ArrayLike], clock: Any, run: Any
) -> dict[str, Any] | None:
    """The whole table, if it has more than the counts. A given time or run replaces its own."""
    rows = len(as_column(model._counts[0], counts[0], None))
    others = {}
    for name, values in named_columns(table):
        is_wanted = run is None if is_label(name) else clock is None
        is_column = hasattr(values, "__len__") and not isinstance(values, str)
        if name not in model._counts and is_wanted and is_column:
            try:
                others[name] = as_column(name, values, rows)
            except InputError:
                if is_label(name) or unit_of(name):  # anything else may be a parameter
                    raise
    if not others:
        return None
    given = {"time" if model._continuous else "generation": clock, "run": run}
    given = {name: values for name, values in given.items() if values is not None}
    # As in the files of `simulate`, which keep a count called time apart from the time.
    names = ("count_" * (meaning_of(n) in ("time", "generation", "run")) + n for n in model._counts)
    own = dict(zip(names, counts, strict=True)) | given
    return others | {name: as_column(name, values, rows) for name, values in own.items()}


def _count_columns(model: Population, table: Any) -> list[ArrayLike]:
    with suppress(KeyError, TypeError, IndexError, ValueError):
        columns = [table[name] for name in model._counts]
        if all(column is not None for column in columns):
            return columns
    wanted = ", ".join(f"{name!r}: …" for name in model._counts)
    raise InputError(f"Give a column for each count, as counts={{{wanted}}}.")


def judge_paths(
    model: Population,
    sample: Steps | Record,
    start: object,
    alpha: float,
    diagnose: bool,
    progress: Progress,
) -> Verdict:
    begin: Any = None if start is None else checked_start(model, start)
    options: dict[str, Any] = {"alpha": alpha, "diagnose": diagnose, "progress": progress}
    if isinstance(sample, Record):
        assert isinstance(model, Process)
        return judge_record(replace(sample, process=model), begin, **options)
    return judge_trajectories(checked_model(model), sample, begin, **options)


def validate_file(
    model: Population,
    path: FilePath,
    *,
    start: Start | Literal["qsd"] | None = None,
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
        Text, a spreadsheet, a NumPy or MATLAB file, a folder with a file for each run, a DataFrame,
        a dict or an array. It has the columns time and perhaps censored or extinct; or else
        generation (or year, date, …), x_C and x_D or N, and perhaps run (or site, plot, …). Wide
        tables, and arrays by run, generation and type, are read too. A process needs a column or
        a row for each of its counts, or such an array.
    columns
        The names of the file's columns in order, if it has no header or uses other names; or of an
        array's axes. A column called "skip" is passed over.
    model, start, alpha, diagnose, max_memory, progress
        As in `validate_times`. Trajectories of both counts need no `start`.
    """
    methods_of(model)
    alpha = checked_alpha(alpha)
    begin = None if start is None else checked_start(model, start)
    limit = memory_limit(max_memory)
    report(progress, "Reading the file")
    file = read_runs(path, limit, columns, model)
    return _judged(model, file, begin, alpha, diagnose, max_memory, progress)


def _judged(
    model: Population,
    file: Runs,
    start: Any,
    alpha: float,
    diagnose: bool,
    max_memory: float | str | None,
    progress: Progress,
) -> Validation:
    sample, reading = file
    if isinstance(sample, TimeSample):
        verdict = judge_times(
            model,
            sample,
            checked_start(model, start),
            alpha=alpha,
            diagnose=diagnose,
            max_memory=max_memory,
            progress=progress,
        )
    elif isinstance(sample, Paths):
        sample, verdict = in_order_that_fits(
            sample,
            model,
            reading,
            lambda own: judge_paths(model, own, start, alpha, False, progress),
            lambda own: own.consistent,
        )
        if diagnose and not verdict.consistent:
            verdict = judge_paths(model, sample, start, alpha, diagnose, progress)
    else:
        verdict = judge_paths(model, sample, start, alpha, diagnose, progress)
    verdict = replace(verdict, notes=(*reading.warnings, *verdict.notes), read_as=str(reading))
    return _validation(verdict, sample, max_memory, progress)
