"""`qsd fate`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.cli.lifetimes import Rows, quantile_rows, survival_rows
from qsd.cli.options import (
    AnyStart,
    Json,
    MaxMemory,
    Plot,
    Quantiles,
    Rtol,
    assignments,
    parse_any_start,
    parse_numbers,
    parse_quantiles,
    takes_model,
)
from qsd.cli.output import means_as_json, print_json, print_summary, progress_line
from qsd.errors import InputError
from qsd.formatting import from_log10, power_of_ten, rounded

if TYPE_CHECKING:
    from qsd.population import Population
    from qsd.solver.course import Course

_LOSSES = {"C": "Cooperators lost first", "D": "Defectors lost first", "both": "Both lost at once"}
_OPTIONAL_KEYS = (
    *("generations", "p_alive", "p_alive_error", "p_reach", "log10_p_reach"),
    *("before", "last_counts", "last_counts_error"),
)


Horizons = Annotated[
    str | None,
    typer.Option(
        "--generations", "--time", metavar="T,T", help="Give the chance of survival to T."
    ),
]
Threshold = Annotated[
    str | None,
    typer.Option("--below", metavar="N", help="Count as extinct below this size; or like I=5."),
]
Before = Annotated[
    str | None,
    typer.Option("--before", metavar="T,T", help="Give the mean counts T before the end."),
]


@takes_model
def command(
    model: "Population",
    start: AnyStart = None,
    generations: Horizons = None,
    below: Threshold = None,
    before: Before = None,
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
      qsd fate --preset sis --set N=50 --start I=1 --time 1,20,1e4
      qsd fate --preset fig4 --K 200 --start qsd --below 10 \\
          --before 1,10,100 --plot end.png
    """
    from qsd.api.fate import fate
    from qsd.model.model import Model

    levels, state = parse_quantiles(quantiles or ""), parse_any_start(start)
    horizons = _times("--time" if model._continuous else "--generations", generations, model)
    values = dict.fromkeys((*_OPTIONAL_KEYS, "first_lost")) | means_as_json(None)
    with progress_line() as progress:
        options: Any = {"rtol": rtol, "max_memory": max_memory, "progress": progress}
        course = fate(model, state, below=_threshold(below), **options)
        earlier = course._times_before(_times("--before", before, model)).tolist()
        reached = [] if reach is None else _reach(course, reach, values)
        later = quantile_rows(course, levels, values)  # first, since the mean reuses its grid
        values |= {"mean_time": course.mean_time, "log10_time_from_start": course.log10_mean_time}
        rows = [("Mean time to extinction", from_log10(course.log10_mean_time, course.rtol))]
        rows += later + reached
        rows += _at_horizons(course, horizons, values) + _before(course, earlier, values)
        rows += _endings(course, values)
        is_mixed = not isinstance(course.start, str) and all(course.start) and below is None
        if isinstance(model, Model) and model.u_CD == model.u_DC == 0 and is_mixed:
            values["first_lost"] = course.first_lost()
            rows += [(_LOSSES[k], from_log10(p, rtol)) for k, p in course._log10_first_lost.items()]
    if as_json:
        asked = {"start": course.start, "below": course.below, "reach": reach, "rtol": rtol}
        print_json(asked | values, model, course.warnings)
    else:
        threshold = [("Counts as extinct if", course._threshold)] if course._threshold else []
        print_summary([("Start", course._origin), *threshold, *rows], model, course.warnings)
    if plot is not None:
        from qsd.plots.fate import plot_all
        from qsd.plots.style import save_picture

        save_picture(plot_all(course, course.plot_last if earlier else None), plot)


def _times(option: str, text: str | None, model: "Population") -> list[float]:
    from qsd.arrays import checked_times

    times = [] if text is None else parse_numbers(option, text, "10,100,1e6")
    checked_times(option, times, model._continuous)
    return times


def _threshold(text: str | None) -> Any:
    if text is None:
        return None
    if "=" in text:
        return assignments("--below", text.split(","))
    if len(sizes := parse_numbers("--below", text, "10")) != 1:
        raise InputError(f"Cannot read --below {text!r}. Write one size, like 10, or I=5.")
    return sizes[0]


def _counts_text(course: "Course", means: list[float], error: float) -> str:
    doubt = error * sum(means)
    texts = (rounded(mean, doubt / mean) if mean > doubt else "0" for mean in means)
    return ", ".join(map("{} = {}".format, course.model._columns, texts))


def _at_horizons(course: "Course", times: list[float], values: dict[str, Any]) -> Rows:
    """In JSON, one time gives numbers, and several give lists."""
    import numpy as np

    rows, each, names = [], list[dict[str, Any]](), course.model._counts
    for time in times:
        each.append(own := {"generations": time, **means_as_json(None)})
        rows += survival_rows(course, time, own)
        error = own["p_alive_error"]
        if error is not None and error <= 0.5 and course._phased(np.array(time)):
            means = course.mean_counts(time).tolist()
            own |= means_as_json(dict(zip(names, means, strict=True)))
            rows.append(("Mean counts if alive", _counts_text(course, means, error)))
    if len(each) > 1:
        values |= {key: [own[key] for own in each] for key in each[0]}
        values["means"] = {n: [(own["means"] or {}).get(n) for own in each] for n in names}
    else:
        values |= each[0] if each else {}
    return rows


def _before(course: "Course", times: list[float], values: dict[str, Any]) -> Rows:
    if not times:
        return []
    means, errors = course.last_counts(times), course.last_counts_error(times)
    values["last_counts"] = dict(zip(course.model._counts, means.T, strict=True))
    values |= {"before": times, "last_counts_error": errors}
    return [
        (
            f"{time:.12g} before the end",
            _counts_text(course, own, error) if error <= 0.5 else "too few runs last that long",
        )
        for time, own, error in zip(times, means.tolist(), errors.tolist(), strict=True)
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
