"""`qsd fate`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.checks import number
from qsd.cli.options import Json, MaxMemory, Plot, Rtol, parse_start, takes_model
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.errors import InputError
from qsd.formatting import from_log10, power_of_ten, rounded

if TYPE_CHECKING:
    from qsd.model.model import Model
    from qsd.solver.fate import Course

Rows = list[tuple[str, str]]
_LOSSES = {"C": "Cooperators lost first", "D": "Defectors lost first", "both": "Both lost at once"}
_OPTIONAL_KEYS = ("p_alive", "p_alive_error", "mean_C", "mean_D", "p_reach", "log10_p_reach")


@takes_model
def command(
    model: "Model",
    start: Annotated[str, typer.Option("--start", metavar="C,D", help="Counts in generation 0.")],
    generations: Annotated[
        float | None,
        typer.Option("--generations", metavar="T", help="Give survival and mean counts at T."),
    ] = None,
    reach: Annotated[
        float | None,
        typer.Option("--reach", metavar="N", help="Give the chance of size N or more, ever."),
    ] = None,
    quantiles: Annotated[
        str, typer.Option("--quantiles", metavar="Q,Q", help="Quantiles of the extinction time.")
    ] = "0.05,0.5,0.95",
    rtol: Rtol = 1e-6,
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find what becomes of a population from a given start.

    \b
    Example:
      qsd fate --preset fig2 --start 5,5 --generations 1e9 --reach 500
    """
    from qsd.api.fate import fate
    from qsd.arrays import whole_numbers

    levels = _levels(quantiles)
    if generations is not None:
        whole_numbers("--generations", generations)
    values: dict[str, Any] = dict.fromkeys((*_OPTIONAL_KEYS, "first_lost"))
    rows: Rows = []
    with progress_line() as progress:
        course = fate(
            model, parse_start(start), rtol=rtol, max_memory=max_memory, progress=progress
        )
        if reach is not None:
            rows += _reach(course, reach, values)
        rows = _times(course, levels, values) + rows
        if generations is not None:
            rows += _at(course, generations, values)
        if model.u_CD == model.u_DC == 0 and all(course.start):
            values["first_lost"] = course.first_lost()
            rows += [(_LOSSES[k], from_log10(p, rtol)) for k, p in course._log10_first_lost.items()]
    if as_json:
        asked = {"start": course.start, "generations": generations, "reach": reach, "rtol": rtol}
        print_json(asked | values, model, course.warnings)
    else:
        print_summary([("Start", str(course.start)), *rows], model, course.warnings)
    if plot is not None:
        from qsd.plots.fate import plot_both
        from qsd.plots.style import save_picture

        save_picture(plot_both(course), plot)


def _levels(text: str) -> list[float]:
    try:
        levels = [float(word) for word in text.split(",") if word.strip()]
    except ValueError:
        raise InputError(f"Cannot read the quantiles {text!r}. Write them like 0.05,0.5.") from None
    return [number("A quantile", level, 0, 1) for level in levels]


def _times(course: "Course", levels: list[float], values: dict[str, Any]) -> Rows:
    rows = [("Mean time to extinction", from_log10(course.log10_mean_time, course.rtol))]
    values |= {"mean_time": course.mean_time, "log10_time_from_start": course.log10_mean_time}
    values |= {"quantiles": {}, "log10_quantiles": {}, "quantile_errors": {}}
    for level in levels:
        log10_time, error = course.log10_quantile(level), course.quantile_error(level)
        values["quantiles"][level] = time = course.quantile(level)
        values["log10_quantiles"][level], values["quantile_errors"][level] = log10_time, error
        text = (
            f"{time:.0f}" if power_of_ten(log10_time) * error < 1 else from_log10(log10_time, error)
        )
        caution = " (uncertain: the curve is level here)" * (error > 0.5)
        rows.append((f"{100 * level:.10g}% are extinct by", f"generation {text}{caution}"))
    return rows


def _at(course: "Course", generations: float, values: dict[str, Any]) -> Rows:
    alive, error = float(course.survival(generations)), float(course.error(generations))
    values |= {"p_alive": alive, "p_alive_error": error if alive else None}
    rows = [(f"Alive at generation {generations:.12g}", rounded(alive, error))]
    if not alive:
        return [(rows[0][0], "0 (below 1e-200)")]
    if error > 0.5:
        return [(rows[0][0], f"about {rows[0][1]}, which is too small to resolve at this --rtol")]
    curve = course._survival.curve
    if not curve.averaged or generations <= len(curve.steps):
        values["mean_C"], values["mean_D"] = means = course.mean_counts(generations).tolist()
        doubt = error * sum(means)
        texts = [rounded(mean, doubt / mean) if mean > doubt else "0" for mean in means]
        rows.append(("Mean counts if alive", "x_C = {}, x_D = {}".format(*texts)))
    return rows


def _reach(course: "Course", size: Any, values: dict[str, Any]) -> Rows:
    log10_chance = course.log10_reach(size)
    values |= {"p_reach": power_of_ten(log10_chance), "log10_p_reach": log10_chance}
    return [(f"Ever reaches N = {size:.12g}", from_log10(log10_chance, course.rtol))]
