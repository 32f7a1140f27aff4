"""`qsd simulate`."""

import math
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.checks import count
from qsd.cli.options import Json, Plot, checked_output, distinct_files, parse_start, takes_model
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.cli.simulating import Seed, Threads
from qsd.errors import InputError
from qsd.population import is_process

if TYPE_CHECKING:
    from qsd.population import Population
    from simulate import Times

_INTERRUPTED = 130  # the shell's status for Ctrl-C
# Defaults, as (runs, generations), that end within seconds and write a file of modest size.
_FOR_TIMES, _FOR_TRAJECTORIES = (1000, 100_000), (10, 10_000)
_MOST_RUNS = 10**8

Start = Annotated[
    str | None,
    typer.Option("--start", metavar="COUNTS|qsd", help="Like 5,5 or I=5, or draws from the QSD."),
]
Runs = Annotated[
    float | None,
    typer.Option("--runs", metavar="N", help="Default: 1000, or 10 with --trajectories."),
]
Generations = Annotated[
    float | None,
    typer.Option(
        "--generations",
        "--time",
        metavar="T",
        help="Stop runs alive here. Default: 1e5, or 1e4 with --trajectories; with events, the "
        "time that 1e5 or 1e3 take.",
    ),
]
Every = Annotated[
    float | None,
    typer.Option("--every", metavar="T", help="Write a process's state only this often."),
]
Stepper = Annotated[
    str, typer.Option("--stepper", metavar="NAME", help="fast, literal, or fixed-size (Eq. 1).")
]
Add = Annotated[
    list[str] | None,
    typer.Option("--add", metavar="T:C,D", help="Add individuals to generation T. Repeatable."),
]


def _file(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="FILE", callback=checked_output, help=text)


@takes_model
def command(
    model: "Population",
    start: Start = None,
    runs: Runs = None,
    generations: Generations = None,
    seed: Seed = None,
    workers: Threads = None,
    stepper: Stepper = "fast",
    add: Add = None,
    out: Annotated[Path | None, _file("--out", "Write the times, as CSV or .npy.")] = None,
    paths: Annotated[Path | None, _file("--trajectories", "Write every state likewise.")] = None,
    every: Every = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Simulate runs of a model.

    Ctrl-C keeps the runs so far.

    \b
    Example:
      qsd simulate --preset fig2 --start 5,5 --runs 10000 --generations 1000 \\
          --out times.csv
      qsd simulate --preset measles --time 2 --trajectories runs.csv --every 0.01
    """
    from qsd.validation.simulator import simulate, simulator_errors

    distinct_files(**{"--out": out, "--trajectories": paths, "--plot": plot})
    usual_runs, usual_generations = _FOR_TIMES if paths is None else _FOR_TRAJECTORIES
    options: dict[str, Any] = {
        "runs": count("--runs", usual_runs if runs is None else runs, 1, _MOST_RUNS),
        "generations": generations,
        "add": _additions(add or [], model),
        "stepper": stepper.strip().lower(),
        "workers": workers,
    }
    if not model._continuous:
        last = usual_generations if generations is None else generations
        options["generations"] = count("--generations", last)
    if every is not None:
        if paths is None:
            raise InputError("--every spaces the rows of --trajectories. Give that too.")
        options["every"] = every
    verb: Any = simulate.extinction_times if paths is None else simulate.trajectories
    interrupted, warnings = False, list[str]()
    with progress_line() as progress, simulator_errors():
        states: Any
        if start and start.strip().lower() == "qsd":
            from qsd.methods import solve

            seed = secrets.randbits(32) if seed is None else count("The seed", seed)
            solution = solve(model, progress=progress)
            states = solution.sample(options["runs"], seed=seed)
            warnings += solution.warnings
        else:
            states = parse_start(start, model)
        try:
            result = verb(model, states, seed=seed, progress=progress, **options)
        except simulate.Interrupted as stop:
            result, interrupted = stop.partial, True
    if interrupted:  # said at once, since a long file takes seconds to write
        print("Interrupted. Keeping the runs so far.", file=sys.stderr)
    if result.runs:
        _write(result, out, paths)
    facts = _facts(result) | {
        "generations": options["generations"] if result.horizon is None else result.horizon,
        "interrupted": interrupted,
    }
    if generations is None and model._continuous and facts["censored"]:
        warnings.append(f"Runs alive at time {result.horizon:g} were stopped. --time sets that.")
    if interrupted:
        warnings.append("The simulation was cut short, and runs under way count as censored.")
    if as_json:
        print_json(facts, model, warnings)
    else:
        print_summary(_summary(facts), model, warnings)
    if interrupted:
        raise typer.Exit(_INTERRUPTED)
    if plot is not None:
        from qsd.plots.runs import plot_runs
        from qsd.plots.style import save_picture

        save_picture(plot_runs(result), plot)


def _additions(texts: list[str], model: "Population") -> dict[int, tuple[int, int]]:
    added: dict[int, tuple[int, int]] = {}
    if texts and is_process(model.to_dict()):
        raise InputError("--add is only for the paper's model, not for a process.")
    for text in texts:
        try:
            when, counts = text.split(":")
            generation, (x_C, x_D) = count("T", float(when)), parse_start(counts, model)
        except ValueError:
            raise InputError(f"Cannot read --add {text!r}. Write it like 5000:0,10.") from None
        earlier = added.get(generation, (0, 0))
        added[generation] = earlier[0] + x_C, earlier[1] + x_D
    return added


def _write(result: "Times", out: Path | None, paths: Path | None) -> None:
    from qsd.io.counts_file import write_counts
    from qsd.validation.simulator import simulate

    if out is not None:
        write_counts(out, {"time": result.time, "censored": result.censored.astype(int)})
    if paths is not None and isinstance(result, simulate.Trajectories):
        names = "run", "generation", "x_C", "x_D"
        write_counts(paths, {name: getattr(result, name) for name in names})
    elif paths is not None and isinstance(result, simulate.Histories):
        clock = "time" if result.at.dtype.kind == "f" else "generation"
        counts = {"count_" * (n in ("run", clock)) + n: own for n, own in result.counts.items()}
        write_counts(paths, {"run": result.run, clock: result.at, **counts})


def _facts(result: "Times") -> dict[str, Any]:
    runs, censored = result.runs, int(result.censored.sum())
    # With any run censored, the mean of the times is not the mean time to extinction.
    whole = runs > 1 and not censored
    return {
        "runs": runs,
        "extinct": runs - censored,
        "censored": censored,
        "mean_time": result.time.mean() if whole else None,
        "mean_time_error": result.time.std(ddof=1) / runs**0.5 if whole else None,
        "seed": result.seed,
    }


def _with_error(value: float, error: float) -> str:
    places = max(0, 1 - math.floor(math.log10(error))) if error else 0
    return f"{value:.{places}f} ± {error:.{places}f} (standard error)"


def _summary(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    runs, alive = facts["runs"], facts["censored"]
    yield "Runs", f"{runs:,}: {facts['extinct']:,} extinct, {alive:,} censored"
    if not facts["interrupted"]:
        if 0 < alive < runs:
            share = alive / runs
            error = (share * (1 - share) / runs) ** 0.5
            yield f"Alive at {facts['generations']:,.15g}", _with_error(share, error)
        if facts["mean_time"] is not None:
            yield "Mean time", _with_error(facts["mean_time"], facts["mean_time_error"])
    yield "Seed", str(facts["seed"])
