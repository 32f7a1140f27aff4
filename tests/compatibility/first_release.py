"""A user's script, written against release 0.1.0. Do not adapt it to later releases.

Each part returns what it was told. With 0.1.0 (commit 1db1fea) on the path,
`python tests/compatibility/first_release.py` writes that release's files into `tests/stored`, and
what it said into `answers-0.1.0.json` there.
"""

import contextlib
import inspect
import io
import json
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qsd
import simulate
from qsd.cli.main import main  # what the installed `qsd` calls

STORED = Path(__file__).resolve().parents[1] / "stored"
ANSWERS = STORED / "answers-0.1.0.json"
MODEL = qsd.Model(qsd.Threshold(K=2, r=0.5), w=0.1, R=2, u=0.1)
FLAGS = "--baseline threshold --K 2 --r 0.5 --w 0.1 --R 2 --u 0.1"
NEUTRAL = "--baseline threshold --r 0.5 --w 0 --R 2 --u 0.1"
SOLUTION = (
    "tau log10_tau decay_rate eigenvalue rel_error mean mean_error covariance relaxation_time "
    "log10_time_from_start unique support method nodes cap rtol start"
)


def take(result, names):
    return {name: getattr(result, name) for name in names.split()}


def plain(value):
    """As JSON would give it back."""
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def printed(line, *paths):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            main([*line.split(), *map(str, paths)])
        except SystemExit as stop:
            return stop.code or 0, out.getvalue()


def command(line, *paths):
    status, text = printed(line, *paths, "--json")
    return {"status": status} | json.loads(text or "{}")


def draws(method, **options):
    axes = Figure().add_subplot()
    return method(ax=axes, **options) is axes and axes.has_data()


def raises(kind, call):
    try:
        call()
    except kind as error:
        return isinstance(error, qsd.QsdError | simulate.SimulationError)
    return False


def models():
    Path("table.toml").write_text(
        'baseline = "table"\nN = [0, 3, 9]\nf = [1.1, 1.2, 0]\nw = 0.2\n'
        "payoffs = [[1, -1], [2, 0]]\nu_CD = 0.02\nu_DC = 0.03\n"
    )
    kinds = {
        "file": qsd.load_model(path="table.toml"),
        "linear": qsd.Model(baseline=qsd.Linear(K=4, r=0.5, cK=0.9), w=0.1, R=2, u=0.1),
        "table": MODEL.replace(baseline=qsd.Tabulated(f=[1.2, 0.8, 0], N=[1, 2, 3], K=2)),
        "custom": MODEL.replace(baseline=qsd.Custom(function=lambda N, K: max(0, 2 - N / K), K=2)),
        "functions": qsd.Model(lambda N: 1.5 * (N < 5), w=0.1, R=lambda N: 2, u_CD=0.1, u_DC=0.2),
        "game": qsd.Model(qsd.Linear(3, 1), w=0.1, payoffs=lambda C, D: (C / (C + D), 1), u=0.1),
    }
    panels = ["2", "3a", "3b", "3c", "4", "5a", "5b", "5c", "6", "7"]
    return {
        "presets": {panel: qsd.preset(name=f"fig{panel}").to_dict() for panel in panels},
        "file": qsd.Model.from_dict(parameters=kinds["file"].to_dict()).to_dict(),
        "parts": take(MODEL, "w R u u_CD u_DC payoffs") | take(kinds["linear"].baseline, "K r cK"),
        "table": take(kinds["table"].baseline, "f N K"),
        "steps": [MODEL.means(x_C=1, x_D=2), MODEL.capacities(x_C=1, x_D=2)],
        "tau": {name: qsd.solve(model).tau for name, model in kinds.items()},
        "command": command("solve --model table.toml --w 0.1"),
        "refusals": [
            raises(qsd.InputError, lambda: MODEL.replace(w=2)),
            raises(ValueError, lambda: qsd.preset("fig9")),
            raises(qsd.LimitError, lambda: qsd.transition_matrix(MODEL, 900, max_memory="1MB")),
            raises(simulate.InputError, lambda: simulate.extinction_times(MODEL, (-1, 2))),
        ],
        "statuses": [
            command(f"solve {FLAGS} --rtol 5"),
            command(f"matrix {FLAGS} --n-max 900 --max-memory 1MB"),
        ],
    }


def extinction_times():
    options = {"rtol": 1e-8, "max_memory": "1GB", "progress": None}
    solution = qsd.solve(model=MODEL, start=(1, 2), method="lattice", tails=True, **options)
    solution.save(path="saved.npz")
    fate = qsd.fate(model=MODEL.replace(u=0), start=(1, 2), **options)
    matrix = qsd.transition_matrix(model=MODEL, n_max=2, cutoff=0.02, max_memory="1GB")
    return {
        "solution": take(qsd.load(path="saved.npz"), SOLUTION),
        "probability": [solution.probability(x_C=1, x_D=2), solution.probability([0, 1], 1)],
        "marginals": [solution.marginal(which=name)[:4] for name in "CDN"],
        "sample": solution.sample(size=3, seed=1).shape,
        "times": [solution.time_from(start=(2, 0)), solution.log10_time_from((2, 0))],
        "fate": take(fate, "start rtol mean_time log10_mean_time"),
        "survival": [fate.survival(generations=[1, 30]), fate.mean_counts(generations=5)],
        "quantiles": [fate.quantile(q=0.5), fate.log10_quantile(q=0.9)],
        "error": [fate.error(generations=5), fate.quantile_error(q=0.5)],
        "chances": [fate.reach(size=8), fate.log10_reach(size=8), fate.first_lost()],
        "matrix": take(matrix, "n_max states absorption overflow dropped"),
        "row": matrix.matrix[[matrix.index(x_C=1, x_D=1)]].toarray(),
        "pictures": [draws(solution.plot), draws(fate.plot), draws(fate.plot_counts)],
        "commands": [
            command(f"solve {FLAGS} --start 1,2 --rtol 1e-8 --method lattice --tails --out a.npz"),
            command("solve --baseline linear --K 3 --r 1 --cK 0.9 --w 0.1 --R 2 --u 0.1"),
            command(f"fate {FLAGS} --u 0 --start 1,2 --generations 9 --reach 8 --quantiles 0.5"),
            command(f"fate {FLAGS} --start 1,2"),
            command(f"matrix {FLAGS} --n-max 5 --cutoff 1e-9 --out a.mtx"),
        ],
    }


def equilibria():
    model, capped = qsd.preset("fig3c"), MODEL.replace(baseline=qsd.Linear(2, 0.5))
    (point,) = qsd.equilibria(model=model)
    return {
        "point": take(point, "x_C x_D N fraction stable stable_unless_invaded"),
        "multipliers": sorted(map(abs, point.multipliers)),
        "fraction": qsd.equilibrium_fraction(model=model),
        "critical": [qsd.critical_w(model=model), qsd.critical_R(model=model, N=5100)],
        "cost": qsd.cost_for_lifetime(model=capped, lifetime=qsd.solve(capped).tau, rtol=1e-6),
        "command": command("equilibrium --preset fig3c --size 5100"),
        "lifetime": command(f"equilibrium {FLAGS} --K 1 --lifetime 2"),
    }


def scaling():
    with ThreadPoolExecutor(1) as pool:
        sweep = qsd.sweep(model=MODEL, vary={"K": [1, 2, -1]}, out="sweep.csv", executor=pool)
    fit = qsd.fit(model=MODEL.replace(w=0), Ks=[1, 2, 3, 4], rtol=1e-6, workers=1)
    Ks, times = [50, 100, 150, 200, 250], [151, 1250, 8420, 54100, 362000]
    Path("means.csv").write_text("K,time\n" + "".join(map("{},{}\n".format, Ks, times)))
    measured = qsd.fit_times(Ks=Ks, times=times, errors=[time / 30 for time in times], model=None)
    law = "exponential reason c_fit c_fit_error alpha beta gamma Ks log10_tau rel_error warnings"
    return {
        "sweep": take(sweep, "solved reused failed vary"),
        "point": take(sweep.points[1], "parameters tau log10_tau rel_error mean_C mean_D failure"),
        "grid": sweep.grid(quantity="tau"),
        "fit": take(fit, f"{law} c_action c_action_error c_bound bound_holds"),
        "region": take(fit.region, "size fraction delta m c"),
        "path": fit.path[-1],
        "measured": take(measured, law),
        "pictures": [draws(sweep.plot, quantity="tau", kind="lines"), draws(fit.plot_slope)],
        "commands": [
            command(f"sweep {FLAGS} --vary K=1:2:2 --vary w=0.1,0.2 --out sweep.csv --workers 1"),
            command(f"fit {NEUTRAL} --Ks 1,2,3,4 --out fit.csv --workers 1"),
            command("fit --times means.csv"),
        ],
    }


def chains():
    steps = [[1, 0, 0, 0], [0.3, 0.2, 0.5, 0], [0, 0.4, 0.5, 0.1], [0, 0, 0, 1]]
    chain = qsd.Chain(matrix=steps, kind="stochastic", labels="abcd", ordering="scipy")
    solution = chain.solve(start="b")
    leaky = qsd.Chain([[0.5, 0.25], [0.5, 0.5]], "substochastic", absorption=[0.25, 0])
    np.save("rates.npy", np.array(steps) - np.eye(4))
    Path("steps.csv").write_text(",a,b,c\na,1,0,0\nb,0.25,0.25,0.5\nc,0,0.5,0.5\n")
    return {
        "chain": take(chain, "kind labels absorbing mean_times time_variances rel_error"),
        "logarithms": take(chain, "log10_mean_times log10_time_variances"),
        "ends": [chain.absorption_probabilities(), chain.log10_absorption_probabilities(start=1)],
        "solution": take(solution, "tau log10_tau decay_rate qsd log10_qsd qsd_error unique"),
        "modes": take(solution, "right_eigenvector log10_right_eigenvector relaxation_time"),
        "others": [leaky.mean_times, qsd.load_chain(path="rates.npy", kind="generator").mean_times],
        "commands": [
            command("chain rates.npy --kind generator --start 1 --ordering scipy"),
            command("chain steps.csv --start b"),
            command("chain steps.csv"),
        ],
    }


def verdict(result):
    return take(result, "consistent p_value alpha kind rows measure discrepancy detectable") | {
        "checks": [take(check, "name p_value detail") for check in result.checks[:1]],
        "suspects": [take(each, "mistake explanation p_value") for each in result.suspects[:1]],
    }


def validating():
    time, censored = np.loadtxt(STORED / "times-1.csv", delimiter=",", skiprows=1).T
    paths = np.loadtxt(STORED / "trajectories-1.csv", delimiter=",", skiprows=1)
    columns = dict(zip(["run", "generation", "x_C", "x_D"], paths.T, strict=True))
    np.save("bare.npy", paths)
    options = {"model": MODEL, "start": (1, 2), "alpha": 0.001, "diagnose": False}
    return {
        "times": verdict(qsd.validate_times(time=time, censored=censored, **options)),
        "trajectories": verdict(qsd.validate_trajectories(**columns, **options)),
        "bare": verdict(qsd.validate_file(path="bare.npy", columns=list(columns), **options)),
        "commands": [
            command(f"validate {FLAGS} --start 1,2 --alpha 0.001", STORED / "times-1.csv"),
            command(f"validate bare.npy {FLAGS} --r 3 --no-diagnose --columns {','.join(columns)}"),
        ],
    }


def simulating():
    options = {"seed": 1, "workers": 1, "progress": None}
    times = simulate.extinction_times(
        model=MODEL, start=[(1, 2), (2, 1)], weights=[1, 3], runs=4, generations=5, **options
    )
    paths = simulate.trajectories(
        MODEL.to_dict(), (1, 2), runs=2, generations=3, add={1: (0, 9)}, **options
    )
    fixed = simulate.occupation(MODEL, (1, 2), burn_in=10, stepper="fixed-size", **options)
    law = simulate.fleming_viot(MODEL, (1, 2), particles=50, generations=50, burn_in=9, **options)
    rate = simulate.splitting(MODEL, rtol=0.5, confidence=0.9, max_steps=10**6, **options)
    check = qsd.crosscheck(model=MODEL, method="direct", alpha=1e-6, max_steps=10**6, **options)
    return {
        "times": take(times, "runs seed"),
        "start": paths.path(run=1)[0],
        "size": [fixed.histogram(which="N").argmax(), fixed.bin_width],
        "check": take(check, "consistent alpha seed doubt"),
        "random": [
            take(times, "time censored final"),
            take(paths, "run generation x_C x_D time"),
            take(law, "settled confidence particles") | take(law.mean_C, "value low high"),
            [fixed.mean, law.marginal(which="C"), law.marginal_error(which="D")],
            take(rate, "rel_error settled replicas generations steps") | take(rate.tau, "value"),
            [rate.decay_rate.value, rate.p_value(decay_rate=0.1)],
            take(check.comparisons[0], "name solver simulator low high gap p_value"),
            command(f"simulate {FLAGS} --start qsd --stepper literal --add 1:0,2 --seed 1"),
            command(f"crosscheck {FLAGS} --method direct --alpha 1e-6 --max-steps 1e6 --seed 1"),
        ],
    }


def stored_files():
    """All that can be read from the files that `write_files` left."""
    answers = {}
    for name in "solution-1.npz", "solution-1-state.npz", "solution-1-function.npz":
        solution = qsd.load(STORED / name)
        answers[name] = take(solution, SOLUTION) | take(solution.model, "w u")
        answers[name]["qsd"] = solution.probability([[1], [2], [40]], [0, 1, 2])
    for name in "matrix-1.npz", "matrix-1.mtx":
        answers[name] = command("chain --kind substochastic --start 3", STORED / name)
        answers[name]["times"] = qsd.load_chain(STORED / name, "substochastic").mean_times
    for name in "times-1.csv", "times-1.npy", "trajectories-1.csv", "trajectories-1.npy":
        answers[name] = verdict(qsd.validate_file(MODEL, STORED / name, start=(1, 2)))
    return answers


PARTS = [models, extinction_times, equilibria, scaling, chains, validating, simulating]


def write_files():
    """`solution-1.npz` and `sweep-1.csv` hold cases for other tests too, and are left alone."""
    barren = qsd.Model(qsd.Threshold(2, -1), w=0.1, R=2, u=0.1)
    qsd.solve(barren, start=(40, 2)).save(STORED / "solution-1-state.npz")
    qsd.solve(MODEL.replace(R=lambda N: 2)).save(STORED / "solution-1-function.npz")
    for suffix in "npz", "mtx":
        printed(f"matrix {FLAGS} --n-max 3 --cutoff 0.01 --out", STORED / f"matrix-1.{suffix}")
    for suffix in "csv", "npy":
        runs = f"simulate {FLAGS} --start 1,2 --generations 12 --seed 1"
        printed(f"{runs} --runs 40 --out", STORED / f"times-1.{suffix}")
        printed(f"{runs} --runs 6 --trajectories", STORED / f"trajectories-1.{suffix}")


def arguments(function):
    """The names that may be given in order, and those that may only be given by name."""
    every = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return [[p.name for p in every if (p.kind is p.KEYWORD_ONLY) == only] for only in (False, True)]


def interface():
    """Every public name, argument and flag, with those that the parts above do not use."""
    names, calls = [], {}
    built_by_users = {"Model", "Threshold", "Linear", "Tabulated", "Custom", "Chain"}
    for package in qsd, simulate:
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            names.append(path)
            if inspect.isfunction(value) or name in built_by_users:
                calls[path] = arguments(value)
            if inspect.isclass(value):
                for member, method in inspect.getmembers(value, inspect.isfunction):
                    if not member.startswith("_"):
                        calls[f"{path}.{member}"] = arguments(method)
    commands = re.findall(r"(?m)^  (\w+)  ", printed("--help")[1])
    flags = {
        name: sorted({*re.findall(r"--[\w-]+", printed(f"{name} -h")[1])}) for name in commands
    }
    return {"names": names, "calls": calls, "flags": flags}


if __name__ == "__main__":
    if qsd.__version__ != "0.1.0":
        raise SystemExit(f"Only release 0.1.0 may write these files, not {qsd.__version__}.")
    write_files()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        said = {part.__name__: plain(part()) for part in [*PARTS, stored_files, interface]}
    parts = (
        f'"{part}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in told.items()) + "\n}"
        for part, told in said.items()
    )
    ANSWERS.write_text("{\n" + ",\n".join(parts) + "\n}\n")
