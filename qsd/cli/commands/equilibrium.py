"""`qsd equilibrium`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qsd.checks import number
from qsd.cli.options import Json, MaxMemory, Plot, takes_model
from qsd.cli.output import print_json, print_summary, progress_line
from qsd.formatting import rounded

if TYPE_CHECKING:
    from qsd.model.model import Model

Size = Annotated[
    float, typer.Option("--size", metavar="N", help="The size that the critical R must support.")
]
Lifetime = Annotated[
    float | None,
    typer.Option(
        "--lifetime", metavar="T", help="Also find the least w with E[τ] ≥ T (10 to 20 solves)."
    ),
]
_COST_RTOL = 1e-4


@takes_model
def command(
    model: "Model",
    size: Size = 1,
    lifetime: Lifetime = None,
    max_memory: MaxMemory = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the equilibria, and the least w and R that give one.

    \b
    Example:
      qsd equilibrium --preset fig3c --size 5100
    """
    from qsd.model.critical import critical_R, critical_w
    from qsd.model.equilibria import equilibria, equilibrium_fraction

    number("--size", size, low=1)
    points = equilibria(model)
    names = "x_C", "x_D", "stable", "stable_unless_invaded"
    result: dict[str, Any] = {
        "equilibria": [{name: getattr(point, name) for name in names} for point in points],
        "fraction": equilibrium_fraction(model),
        "critical_w": critical_w(model),
        "critical_R": None if model.R is None else critical_R(model, size),
        "size": size,
        "lifetime": lifetime,
        "cost_for_lifetime": None,
    }
    if lifetime is not None:
        from qsd.api.find import cost_for_lifetime

        with progress_line() as progress:
            result["cost_for_lifetime"] = cost_for_lifetime(
                model, lifetime, rtol=_COST_RTOL, max_memory=max_memory, progress=progress
            )
    warnings = []
    if points and model.w == model.u_CD == model.u_DC == 0:
        warnings.append("With w = u = 0, every mix of an equilibrium's size is an equilibrium too.")
    if as_json:
        print_json(result, model, warnings)
    else:
        print_summary(_summary(result, model), model, warnings)
    if plot is not None:
        from qsd.plots.flow import plot_flow
        from qsd.plots.style import save_picture

        save_picture(plot_flow(model, points), plot)


def _summary(result: dict[str, Any], model: "Model") -> Iterator[tuple[str, str]]:
    for point in result["equilibria"]:
        state = "stable" if point["stable"] else "not stable"
        if point["stable_unless_invaded"] and not point["stable"]:
            state = f"stable only while {'defectors' if point['x_C'] else 'cooperators'} are absent"
        yield "Equilibrium", f"({point['x_C']:.6g}, {point['x_D']:.6g}), {state}"
    if not result["equilibria"]:
        yield "Equilibrium", "none but extinction"
    fraction, w, R = result["fraction"], result["critical_w"], result["critical_R"]
    yield "Fraction p", "no single stable one" if fraction is None else f"{fraction:.6g}"
    none = "none: no cost up to 1 gives"
    yield "Critical w", f"{none} an equilibrium" if w is None else f"{w:.6g}"
    if model.R is not None:
        aim = f"an equilibrium with N ≥ {result['size']:g}"
        yield "Critical R", f"none: no R gives {aim}" if R is None else f"{R:.6g} for {aim}"
    if result["lifetime"] is not None:
        cost, aim = result["cost_for_lifetime"], f"E[τ] ≥ {result['lifetime']:g}"
        yield (
            "Least w",
            f"{none} {aim}" if cost is None else f"{rounded(cost, _COST_RTOL)} for {aim}",
        )
