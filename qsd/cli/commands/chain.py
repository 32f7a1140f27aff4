"""`qsd chain`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.options import Json, MaxMemory, Plot
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.formatting import from_log10, power_of_ten, rounded, rounded_up
from qsd.progress import report

if TYPE_CHECKING:
    from qsd.chain.chain import Chain
    from qsd.chain.solution import ChainSolution

_SHOWN_STATES = 5


def command(
    file: Annotated[Path, typer.Argument(help="A matrix: .npy, .npz, Matrix Market or CSV.")],
    kind: Annotated[
        str, typer.Option("--kind", metavar="NAME", help="stochastic, substochastic or generator.")
    ] = "stochastic",
    start: Annotated[
        str | None,
        typer.Option(
            "--start", metavar="I", help="A number counts states from 0; text is a label."
        ),
    ] = None,
    ordering: Annotated[
        str, typer.Option("--ordering", metavar="NAME", help="auto, cholmod or scipy.")
    ] = "auto",
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Solve any absorbing Markov chain from its matrix.

    \b
    Example:
      qsd chain matrix.csv --kind generator --start 1
    """
    from qsd.io.chain_file import load_chain

    options: Any = {"kind": kind, "ordering": ordering, "max_memory": max_memory}
    with progress_line() as progress:
        chain = load_chain(file, **options)
        report(progress, f"Solving {len(chain):,} states")
        state = None if start is None else chain._state(_number_or_label(start))
        solution = chain.solve(state)
        values = _values(chain, solution, state)
    warnings = []
    if values["overflow"]:
        warnings.append(
            f"The matrix is truncated: {values['overflow']:.2g} of the QSD's steps were cut and "
            "stay put. `qsd solve` has the untruncated answer."
        )
    if as_json:
        print_json(values, None, warnings)
    else:
        print_summary(_rows(chain, solution, values), None, warnings)
    if plot is not None:
        from qsd.plots.chain import plot_chain
        from qsd.plots.style import save_picture

        save_picture(plot_chain(solution), plot)


def _number_or_label(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text


def _values(chain: "Chain", solution: "ChainSolution", state: int | None) -> dict[str, Any]:
    values = {key: getattr(solution, key) for key in ("log10_tau", "tau", "rel_error", "unique")}
    values |= {"decay_rate": solution.decay_rate or None, "kind": chain.kind, "states": len(chain)}
    values |= {"qsd": solution.qsd, "qsd_error": solution.qsd_error, "labels": chain.labels}
    values["overflow"] = solution._overflow
    keys = "log10_time_from_start", "log10_variance_from_start", "absorption", "log10_absorption"
    values |= dict.fromkeys(keys) | {"start": state}
    if state is not None:
        ends = dict(
            zip(chain.absorbing.tolist(), chain.log10_absorption_probabilities(state), strict=True)
        )
        chances = {end: power_of_ten(value) for end, value in ends.items()}
        found = chain.log10_mean_times[state], chain.log10_time_variances[state], chances, ends
        values |= dict(zip(keys, found, strict=True))
        values["rel_error"] = max(solution.rel_error, chain.rel_error)
    return values


def _rows(
    chain: "Chain", solution: "ChainSolution", values: dict[str, Any]
) -> list[tuple[str, str]]:
    def name(state: int) -> str:
        label = chain.labels[state] if chain.labels else str(state)
        return f"state {state}" + (f" ({label!r})" if label != str(state) else "")

    error, qsd = values["rel_error"], values["qsd"]
    kinds = f"{chain.kind}, {len(chain):,} states, {len(chain.absorbing):,} absorbing"
    # Truncation is among the warnings.
    rows = [("Chain", kinds), *(row for row in solution._rows() if row[0] != "Truncated")]
    likeliest = [state for state in (-qsd).argsort(kind="stable")[:_SHOWN_STATES] if qsd[state]]
    rows += [(f"QSD at {name(i)}", rounded(qsd[i], values["qsd_error"])) for i in likeliest]
    if values["qsd_error"] > 100 * error:
        rows.append(("QSD's relative error", f"below {rounded_up(values['qsd_error'])}"))
    if values["start"] is not None:
        mean = from_log10(values["log10_time_from_start"], error)
        spread = from_log10(values["log10_variance_from_start"] / 2, 100 * error)
        rows.append(
            (f"Time from {name(values['start'])}", f"mean {mean}, standard deviation {spread}")
        )
        ends = sorted(values["log10_absorption"].items(), key=lambda end: -end[1])
        rows += [(f"Ends in {name(i)}", from_log10(p, error)) for i, p in ends[:_SHOWN_STATES]]
    return rows
