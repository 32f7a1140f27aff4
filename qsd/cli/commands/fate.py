"""`qsd fate`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.lifetimes import Horizon, Rows, quantile_rows, survival_rows
from qsd.cli.options import (
    Json,
    MaxMemory,
    Plot,
    Quantiles,
    Rtol,
    Start,
    parse_quantiles,
    parse_start,
    takes_model,
)
from qsd.cli.output import means_as_json, print_json, print_summary, progress_line
from qsd.formatting import from_log10, power_of_ten, rounded

if TYPE_CHECKING:
    from qsd.population import Population
    from qsd.solver.course import Course

_LOSSES = {"C": "Cooperators lost first", "D": "Defectors lost first", "both": "Both lost at once"}
_OPTIONAL_KEYS = ("p_alive", "p_alive_error", "p_reach", "log10_p_reach")


@takes_model
def command(
    model: "Population",
    start: Start = None,
    generations: Horizon = None,
    reach: Annotated[
        float | None,
        typer.Option("--reach", metavar="N", help="Give the chance of size N or more, ever."),
    ] = None,
    quantiles: Quantiles = "0.05,0.5,0.95",
    rtol: Rtol = 1e-6,
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find what becomes of a population from a given start.

    \b
    Example:
      qsd fate --preset fig2 --start 5,5 --generations 1e9 --reach 500
      qsd fate --preset sis --set N=50 --start I=1 --time 20
    """
    from qsd.api.fate import fate
    from qsd.arrays import checked_times
    from qsd.model.model import Model

    levels, state = parse_quantiles(quantiles or ""), parse_start(start, model)
    if generations is not None:
        checked_times(
            "--time" if model._continuous else "--generations", generations, model._continuous
        )
    values = dict.fromkeys((*_OPTIONAL_KEYS, "first_lost")) | means_as_json(None)
    with progress_line() as progress:
        course = fate(model, state, rtol=rtol, max_memory=max_memory, progress=progress)
        reached = [] if reach is None else _reach(course, reach, values)
        values |= {"mean_time": course.mean_time, "log10_time_from_start": course.log10_mean_time}
        rows = [("Mean time to extinction", from_log10(course.log10_mean_time, course.rtol))]
        rows += quantile_rows(course, levels, values) + reached
        if generations is not None:
            rows += survival_rows(course, generations, values) + _means(course, generations, values)
        rows += _endings(course, values)
        if isinstance(model, Model) and model.u_CD == model.u_DC == 0 and all(course.start):
            values["first_lost"] = course.first_lost()
            rows += [(_LOSSES[k], from_log10(p, rtol)) for k, p in course._log10_first_lost.items()]
    if as_json:
        asked = {"start": course.start, "generations": generations, "reach": reach, "rtol": rtol}
        print_json(asked | values, model, course.warnings)
    else:
        print_summary([("Start", model._place(state)), *rows], model, course.warnings)
    if plot is not None:
        from qsd.plots.fate import plot_both
        from qsd.plots.style import save_picture

        save_picture(plot_both(course), plot)


def _means(course: "Course", time: float, values: dict[str, Any]) -> Rows:
    curve, error = course._survival.curve, values["p_alive_error"]
    if error is None or error > 0.5 or (curve.averaged and time > len(curve.steps)):
        return []
    means = course.mean_counts(time).tolist()
    values |= means_as_json(dict(zip(course.model._counts, means, strict=True)))
    doubt = error * sum(means)
    texts = (rounded(mean, doubt / mean) if mean > doubt else "0" for mean in means)
    return [
        ("Mean counts if alive", ", ".join(map("{} = {}".format, course.model._columns, texts)))
    ]


def _endings(course: "Course", values: dict[str, Any]) -> Rows:
    values |= {"endings": course.endings(), "ending_errors": course.ending_errors()}
    values["log10_endings"] = {way: chance.log10 for way, chance in course._endings.items()}
    rows = []
    for way, chance in course._endings.items():
        text = from_log10(chance.log10, max(chance.error, course.rtol))
        if chance.error > 0.5:
            text = f"below {from_log10(chance.log10_most + 0.3, 0.1)}"
        rows.append((f"Ends with {way}", text))
    return rows if len(rows) > 1 else []


def _reach(course: "Course", size: Any, values: dict[str, Any]) -> Rows:
    total = " + ".join(course.model._counts)
    what = f"{'N' if total == 'C + D' else total} = {size:.12g}"
    log10_chance = course.log10_reach(size)
    values |= {"p_reach": power_of_ten(log10_chance), "log10_p_reach": log10_chance}
    return [(f"Ever reaches {what}", from_log10(log10_chance, course.rtol))]
