"""Solving users' processes, and simulating them beside GillesPy2 (extra `benchmark`).

    python studies/benchmarks/processes.py

Solves are whole processes at the default tolerance. U is one 4000×4000 matrix product.
"""

import json
import time

from measuring import best_time, head, python, row

UNIT = """
import time, numpy
a = numpy.ones((4000, 4000))
def once():
    began = time.perf_counter(); a @ a; return time.perf_counter() - began
print(min(once() for _ in range(3)))
"""
# With the number of runs, of which the quickest counts.
SOLVES = (
    ("sis", "N=100000", 3),
    ("measles", "N=100000", 3),
    ("measles", "N=300000", 1),
    ("groups", "n=60", 1),
    ("loners", "K=6", 1),
)
# Each is followed for this long, in which it does not end.
SIMULATIONS = (("sis", {"N": 1000}, 20_000), ("groups", {"n": 300}, 20_000))


def solving():
    unit = float(python("-c", UNIT).output)
    print(f"U = {unit:.2f} s")
    head("Process", "log₁₀ E[τ]", "States", "Time", "Memory")
    for name, setting, repeats in SOLVES:
        words = f"-m qsd solve --preset {name} --set {setting} --max-memory 8GB --json".split()
        run = python(*words, repeats=repeats)
        found = json.loads(run.output)
        cells = f"{found['log10_tau']:.6f}", f"{found['nodes']:,}", f"{run.seconds / unit:.1f} U"
        row(f"`{name}`, {setting}", *cells, f"{run.gigabytes:.2f} GB")


def in_gillespy2(process, horizon):
    import gillespy2

    parts, model = process.to_dict(), gillespy2.Model(name="benchmark")
    model.add_parameter([gillespy2.Parameter(n, str(v)) for n, v in process.parameters.items()])
    model.add_species([gillespy2.Species(n, v) for n, v in process.start.items()])
    for number, (arrow, rate) in enumerate(parts["events"].items()):
        for name, formula in parts.get("define", {}).items():
            rate = rate.replace(name, f"({formula})")
        left, right = (
            {words[-1]: int(words[0]) if len(words) > 1 else 1} if words else {}
            for words in map(str.split, arrow.split("->"))
        )
        model.add_reaction(
            gillespy2.Reaction(f"event{number}", left, right, propensity_function=rate)
        )
    model.timespan(gillespy2.TimeSpan.linspace(t=horizon, num_points=2))
    return model


def simulating():
    import gillespy2

    import qsd
    import simulate

    head("Process", "Simulator", "Seconds, on one core", "Against qsd")
    for name, values, horizon in SIMULATIONS:
        process = qsd.preset(name).replace(**values)
        options = {"runs": 1, "generations": horizon, "seed": 1, "workers": 1}
        assert simulate.extinction_times(process, **options).censored.all()
        ours = best_time(lambda p=process, o=options: simulate.extinction_times(p, **o))
        row(f"`{name}`, {values}", "qsd", f"{ours:.2f}", "1")
        for kind, share in ("SSACSolver", 1), ("TauLeapingCSolver", 1), ("NumPySSASolver", 1000):
            began = time.perf_counter()
            solver = getattr(gillespy2, kind)(model=in_gillespy2(process, horizon / share))
            built = time.perf_counter() - began
            theirs = share * best_time(lambda solver=solver: solver.run(seed=1))
            row(
                "", f"{kind}, after {built:.0f} s to build", f"{theirs:.2f}", f"{theirs / ours:.2f}"
            )


if __name__ == "__main__":
    solving()
    simulating()
