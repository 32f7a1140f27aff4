"""`qsd chain`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.lifetimes import Horizon, quantile_rows, survival_rows
from qsd.cli.options import Json, MaxMemory, Plot, Quantiles, distinct_files, parse_quantiles
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.errors import InputError, LimitError
from qsd.formatting import power_of_ten, rounded_up, with_error
from qsd.progress import Progress, report

if TYPE_CHECKING:
    from qsd.chain.chain import Chain
    from qsd.chain.solution import ChainSolution

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A matrix or a list of edges: text, a spreadsheet, .npz, .mat, …"
    ),
]
Kind = Annotated[
    str | None,
    typer.Option(
        "--kind",
        metavar="NAME",
        help="stochastic, substochastic or generator. Default: as the file says, or stochastic.",
    ),
]
By = Annotated[
    str | None,
    typer.Option("--by", metavar="rows|columns", help="Which are the states left. Default: rows."),
]
Normalise = Annotated[
    bool,
    typer.Option("--normalise", help="Divide rows by their sums, or set a generator's diagonal."),
]
Start = Annotated[
    str | None,
    typer.Option(
        "--start", metavar="STATE", help="A number counts from 0. Text, or label:2, is a label."
    ),
]
Target = Annotated[
    list[str] | None,
    typer.Option("--target", metavar="STATE", help="Stop there, for first passage. Repeatable."),
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="Of text that is not Unicode, like cp1250."),
]
Ordering = Annotated[
    str, typer.Option("--ordering", metavar="NAME", help="auto, cholmod or scipy.")
]

_SHOWN_STATES, _SHOWN_TIMES = 5, 20
_OF_THE_QSD = ("log10_tau", "tau", "rel_error", "unique", "qsd", "qsd_error")
_FROM_EVERY_STATE = ("mean_times", "log10_mean_times", "mean_time_errors")
_OF_THE_CURVE = ("p_alive", "p_alive_error", "quantiles", "log10_quantiles", "quantile_errors")
_FROM_A_START = (
    *("log10_time_from_start", "log10_variance_from_start"),
    *("absorption", "log10_absorption"),
)


def command(
    file: File,
    kind: Kind = None,
    by: By = None,
    normalise: Normalise = False,
    start: Start = None,
    target: Target = None,
    generations: Horizon = None,
    quantiles: Quantiles = None,
    encoding: Encoding = None,
    ordering: Ordering = "auto",
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Solve any absorbing Markov chain from its matrix.

    \b
    Example:
      qsd chain matrix.csv --kind generator --start 1 --quantiles 0.5,0.95
    """
    from qsd.io.chain_file import load_chain

    distinct_files(**{"FILE": file, "--plot": plot})
    levels = parse_quantiles(quantiles or "")
    if (has_curve := bool(levels) or generations is not None) and start is None:
        raise InputError("Survival and quantiles depend on the start. Give --start.")
    options: Any = {"kind": kind, "by": by, "normalise": normalise, "ordering": ordering}
    options["target"] = [_number_or_label(state) for state in target or ()]
    with progress_line() as progress:
        report(progress, "Reading the file")
        chain = load_chain(file, encoding=encoding, max_memory=max_memory, **options)
        begin = None if start is None else _number_or_label(start)
        solution, warnings = _solved(chain, begin, progress)
        report(progress, "Finding the times, and the errors")
        values = _values(chain, solution, None if begin is None else chain._state(begin))
        values |= dict.fromkeys(_OF_THE_CURVE)
        curve = []
        if has_curve and begin is not None:
            report(progress, "Following the survival curve")
            fate = chain.fate(begin)
            curve = quantile_rows(fate, levels, values)
            curve += [] if generations is None else survival_rows(fate, generations, values)
    if as_json:
        print_json(values, None, warnings)
    else:
        print_summary([*_rows(chain, solution, values), *curve], None, warnings)
    if plot is not None and solution is not None:
        from qsd.plots.chain import plot_chain
        from qsd.plots.style import save_picture

        save_picture(plot_chain(solution), plot)


def _number_or_label(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text


def _solved(
    chain: "Chain", start: int | str | None, progress: Progress
) -> tuple["ChainSolution | None", tuple[str, ...]]:
    """The QSD and all warnings. A start that may never be absorbed has chances, but no QSD."""
    if start is None or not len(trapped := chain._traps(chain._state(start))):
        solution = chain.solve(start, progress=progress)
        return solution, solution.warnings
    return None, (
        *chain.warnings,
        *filter(None, [chain._names.rival(start, "start")]),
        f"From this start the chain can be caught for ever among {chain._names.several(trapped)}. "
        "So the mean time is infinite, and there is no QSD to give or to draw.",
    )


def _values(chain: "Chain", solution: "ChainSolution | None", state: int | None) -> dict[str, Any]:
    values: dict[str, Any] = {key: getattr(solution, key, None) for key in _OF_THE_QSD}
    values["decay_rate"] = (solution and solution.decay_rate) or None
    values["overflow"] = solution and solution._overflow
    values |= {"states": len(chain), "start": state, **dict.fromkeys(_FROM_A_START)}
    values |= {key: getattr(chain, key) for key in ("kind", "labels", "read_as")}
    try:
        values |= {key: getattr(chain, key) for key in _FROM_EVERY_STATE}
    except LimitError:  # the QSD may hold where the time from some other state does not
        values |= dict.fromkeys(_FROM_EVERY_STATE)
    if state is not None:
        logs = chain.log10_absorption_probabilities(state)
        ends = dict(zip(chain.absorbing.tolist(), logs, strict=True))
        chances = {end: power_of_ten(value) for end, value in ends.items()}
        found = chain.log10_mean_times[state], chain.log10_time_variances[state], chances, ends
        values |= dict(zip(_FROM_A_START, found, strict=True))
        values["rel_error"] = max(values["rel_error"] or 0.0, chain._worst_errors[state])
    return values


def _rows(
    chain: "Chain", solution: "ChainSolution | None", values: dict[str, Any]
) -> Iterator[tuple[str, str]]:
    yield "Chain", f"{chain.kind}, {len(chain):,} states, {len(chain.absorbing):,} absorbing"
    yield "Read as", chain.read_as
    if solution is not None:
        yield from solution._findings()
        qsd, error = values["qsd"], values["qsd_error"]
        for state in (-qsd).argsort(kind="stable")[:_SHOWN_STATES]:
            if qsd[state] and error < 1:
                yield (
                    f"QSD at state {chain._names(state)}",
                    with_error(math.log10(qsd[state]), error),
                )
        if error >= 1:
            yield "QSD", "too sensitive to rounding for any digit to hold"
        elif error > 100 * solution.rel_error:
            yield "QSD's relative error", f"below {rounded_up(error)}"
    if values["start"] is not None:
        yield from _from_start(chain, values)
    elif values["log10_mean_times"] is not None:
        yield from _from_every_state(chain)


def _from_start(chain: "Chain", values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    state = values["start"]
    time = with_error(values["log10_time_from_start"], chain.mean_time_errors[state])
    if math.isfinite(values["log10_time_from_start"]):
        spread = values["log10_variance_from_start"] / 2, chain._variance_errors[state]
        time = f"mean {time}, standard deviation {with_error(*spread)}"
    yield f"Time from state {chain._names(state)}", time
    ends = sorted(values["log10_absorption"].items(), key=lambda end: -end[1])
    for end, chance in ends[:_SHOWN_STATES]:
        error = chain._chance_errors(end)[state]
        yield f"Ends in state {chain._names(end)}", with_error(chance, error)


def _from_every_state(chain: "Chain") -> Iterator[tuple[str, str]]:
    times, errors = chain.log10_mean_times, chain.mean_time_errors
    living = (times > -math.inf).nonzero()[0]
    if len(living) > _SHOWN_TIMES:
        living = living[[times[living].argmin(), times[living].argmax()]]
        yield "Mean times", "the least and the greatest follow, and --json has them all"
    for state in living.tolist():
        yield f"Time from state {chain._names(state)}", with_error(times[state], errors[state])
