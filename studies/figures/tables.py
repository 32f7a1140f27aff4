"""E[τ] for every panel, and the captions' numbers beside the computed ones."""

import math

from common import FIG4_SIZES

import qsd


def markdown(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def lifetimes(study):
    cases = [("2", study.model("fig2"), (5, 5))]
    cases += [(f"3{x}", study.model(f"fig3{x.lower()}"), study.start(2500, 2500)) for x in "ABC"]
    cases += [
        (f"4, K = {study.size(K)}", study.model("fig4", K), study.start(K // 2, K // 2))
        for K in FIG4_SIZES
    ]
    cases += [(f"5{x}", study.model(f"fig5{x.lower()}"), study.start(100, 100)) for x in "ABC"]
    cases += [("6A", study.model("fig6"), (0, 10)), ("6B", study.model("fig6"), (10, 0))]
    cases += [
        ("6C", study.model("fig6"), study.start(1995, 10)),
        ("7", study.model("fig7"), study.start(100, 0)),
    ]
    digits = round(-math.log10(study.rtol)) - 1

    def text(value):
        return f"{value:.{digits}g}".replace("e+0", "e").replace("e+", "e")

    rows = []
    for name, model, start in cases:
        solution = study.solve(model, start)
        mean = f"({text(solution.mean[0])}, {text(solution.mean[1])})"
        rows.append([name, text(solution.tau), mean, str(start), text(solution.time_from(start))])
    return markdown(["Panel", "E[τ] from the QSD", "QSD mean", "Start", "Mean time from it"], rows)


def captions(study):
    def pair(name, unit=1, digits=1):
        point = qsd.equilibria(qsd.preset(name))[-1]
        return f"({point.x_C / unit:.{digits}f}, {point.x_D / unit:.{digits}f})"

    fate = qsd.fate(study.model("fig2"), (5, 5), rtol=study.rtol)
    defectors, cooperators = qsd.equilibria(qsd.preset("fig6"))
    rows = [
        [
            "2",
            "Share of runs alive after 10⁹ generations",
            "about 15%",
            f"{fate.survival(1e9):.5f}",
        ],
        [
            "3",
            "Critical cost",
            "between 0.002 and 0.01",
            f"{qsd.critical_w(qsd.preset('fig3c')):.6f}",
        ],
        ["4", "Equilibrium, in units of K", "(0.2954, 0.7066)", pair("fig4", 1000, 5)],
        ["5A", "Equilibrium", "(2500, 2500)", pair("fig5a")],
        ["5B", "Equilibrium", "(4287, 5219)", pair("fig5b")],
        ["5C", "Equilibrium", "(5806, 13890)", pair("fig5c")],
        ["6A", "Capacity of defectors", "1000", f"{defectors.x_D:.1f}"],
        ["6B", "Capacity of cooperators", "about 2000", f"{cooperators.x_C:.1f}"],
    ]
    return markdown(["Figure", "Quantity", "Printed", "Computed"], rows)
