"""Do the statistical checks keep their promises?

    python studies/calibration.py [alarms] [glimpses] [power] [splitting] [crosscheck] [--seeds N]

alarms      how often `validate` rejects a correct simulator
glimpses    the same, from every k-th generation or from N alone
power       how often it rejects, and names, each usual mistake
splitting   how often the interval of `simulate.splitting` holds the exact E[τ]
crosscheck  the solver against the simulator, from E[τ] = 1e4 to 1e35
"""

import argparse
import time

import numpy as np

import qsd
import simulate

FIG2, FIG3C = qsd.preset("fig2"), qsd.preset("fig3c")
SMALL = qsd.Model(qsd.Threshold(K=7.5, r=0.3), w=0.5, R=3, u=0.2)  # E[τ] = 919
BRIEF = qsd.Model(qsd.Threshold(K=10, r=-0.1), w=0.3, R=2, u=0.2)  # lives of some ten generations
MODERATE = qsd.Model(qsd.Threshold(K=800, r=0.02), w=0.1, R=3, u=0.05)
INVADED = qsd.Model(qsd.Threshold(K=100, r=0.1), w=0.3, R=3, u=5e-5)  # by a rare mutant
NAMED_IN = 5  # a diagnosis costs many solves, so it is tried on this many seeds only


def times(model, start, runs, generations, *, actual=None, spoil=None):
    """A trial: simulate `actual` (by default the model itself), spoil the output, validate it."""
    solution = qsd.solve(model) if start == "qsd" else None

    def trial(seed, diagnose=False):
        begin = solution.sample(runs, seed=seed) if solution else start
        options = {"runs": runs, "generations": generations, "seed": seed, "workers": 1}
        found = simulate.extinction_times(*(actual or (model, begin)), stepper="literal", **options)
        data = (spoil or (lambda *data: data))(found.time, found.censored)
        return qsd.validate_times(model, *data, start=start, diagnose=diagnose)

    return trial


def paths(model, start, runs, generations, *, actual=None, swap=False, every=1, sizes=False):
    """The same for trajectories, perhaps with only `every` few generations or only the `sizes`."""

    def trial(seed, diagnose=False):
        options = {"runs": runs, "generations": generations, "seed": seed, "stepper": "literal"}
        found = simulate.trajectories(actual or model, start, **options)
        kept = (found.generation % every == 0) | np.append(np.diff(found.run) != 0, True)
        x_C, x_D = (x[kept] for x in (found.x_C, found.x_D)[:: -1 if swap else 1])
        data = {"N": x_C + x_D, "start": start} if sizes else {"x_C": x_C, "x_D": x_D}
        rows = {"run": found.run[kept], "generation": found.generation[kept]}
        return qsd.validate_trajectories(model, **data, **rows, diagnose=diagnose)

    return trial


def _rejections(seeds, trials):
    print(f"| Correct simulator, {seeds} seeds | Rejected at 0.01 | at 0.05 |\n|---|---|---|")
    for name, trial in trials.items():
        p_values = np.array([trial(seed).p_value for seed in range(seeds)])
        rates = f"{np.mean(p_values < 0.01):.1%} | {np.mean(p_values < 0.05):.1%}"
        print(f"| {name} | {rates} |", flush=True)


def glimpses(seeds):
    well = 1400, 3400
    trials = {
        "Every 10th: Fig. 3C, 500 generations": paths(FIG3C, well, 1, 500, every=10),
        "Every 10th: Fig. 2, 50 runs stopped at 53": paths(FIG2, (5, 5), 50, 53, every=10),
        "Every 7th: `SMALL`, 30 runs stopped at 60": paths(SMALL, (2, 3), 30, 60, every=7),
        "N alone: Fig. 3C, 300 generations": paths(FIG3C, well, 1, 300, sizes=True),
        "N alone: Fig. 2, 30 runs stopped at 40": paths(FIG2, (5, 5), 30, 40, sizes=True),
        "N alone, every 5th: `SMALL`, 20 runs stopped at 42": paths(
            SMALL, (2, 3), 20, 42, every=5, sizes=True
        ),
        "N alone: `INVADED`, 3 runs stopped at 500": paths(INVADED, (170, 0), 3, 500, sizes=True),
    }
    _rejections(seeds, trials)


def alarms(seeds):
    trials = {
        "Times: Fig. 2 from (5, 5), 1000 runs stopped at 200": times(FIG2, (5, 5), 1000, 200),
        "Times: `SMALL` from the QSD, 100 runs": times(SMALL, "qsd", 100, 10**6),
        "Times: `SMALL` from (2, 3), 2000 runs stopped at 20": times(SMALL, (2, 3), 2000, 20),
        "Times: `BRIEF` from (8, 2), 10 runs": times(BRIEF, (8, 2), 10, 10**6),
        "Trajectories: Fig. 3C, 1000 steps": paths(FIG3C, (2500, 2500), 1, 1000),
        "Trajectories: Fig. 3C, 10 steps": paths(FIG3C, (2500, 2500), 1, 10),
        "Trajectories: Fig. 2, 50 runs stopped at 200": paths(FIG2, (5, 5), 50, 200),
        "Trajectories: Fig. 2, one run stopped at 200": paths(FIG2, (5, 5), 1, 200),
        "Trajectories: Fig. 7, 5000 steps": paths(qsd.preset("fig7"), (100, 0), 1, 5000),
        "Trajectories: Fig. 3C at K = 1e12, 1000 steps": paths(
            FIG3C.replace(K=1e12), (3 * 10**11, 7 * 10**11), 1, 1000
        ),
    }
    _rejections(seeds, trials)


def power(seeds):
    def brief(runs, generations=10**6, **mistake):
        return times(BRIEF, (8, 2), runs, generations, **mistake)

    def fig3c(steps, **mistake):
        return paths(FIG3C, (1400, 3400), 1, steps, **mistake)

    wrong = "wrong parameter"
    print(f"| Mistake | Sample | Rejected, of {seeds} | Named, of {NAMED_IN} |\n|---|---|---|---|")
    for mistake, label, sample, trial in [
        ("u for u/2", "", "10,000 times", brief(10_000, actual=(BRIEF.replace(u=0.4), (8, 2)))),
        ("time off by one", "", "3000 times", brief(3000, spoil=lambda t, c: (t + 1, c))),
        (
            "censored runs dropped",
            ", at 30",
            "300 times",
            brief(300, 30, spoil=lambda t, c: (t[~c],)),
        ),
        (
            "censored runs counted as deaths",
            ", at 30",
            "300 times",
            brief(300, 30, spoil=lambda t, c: (t,)),
        ),
        ("C and D swapped", "", "300 times", brief(300, actual=(BRIEF, (2, 8)))),
        (wrong, ": r = −0.15", "500 times", brief(500, actual=(BRIEF.replace(r=-0.15), (8, 2)))),
        ("u for u/2", "", "1000 steps", fig3c(1000, actual=FIG3C.replace(u=0.02))),
        ("C and D swapped", "", "300 steps", fig3c(300, swap=True)),
        (wrong, ": w = 0.02", "500 steps", fig3c(500, actual=FIG3C.replace(w=0.02))),
        (wrong, ": R = 2.5", "5000 steps", fig3c(5000, actual=FIG3C.replace(R=2.5))),
        (wrong, ": K = 4950", "5000 steps", fig3c(5000, actual=FIG3C.replace(K=4950))),
    ]:
        rejected = np.mean([not trial(seed).consistent for seed in range(seeds)])
        verdicts = [trial(seed, diagnose=True) for seed in range(NAMED_IN)]
        changed = label[2] if mistake == wrong else None
        named = sum(
            any((s.mistake, s.parameter) == (mistake, changed) for s in verdict.suspects)
            for verdict in verdicts
        )
        print(f"| {mistake}{label} | {sample} | {rejected:.0%} | {named} |")


def splitting(seeds):
    seeds //= 25
    print(f"| Model, {seeds} seeds | E[τ] | Settled | 95% interval holds | Mean estimate / exact |")
    print("|---|---|---|---|---|")
    for name, model in {
        "`SMALL`": SMALL,
        "`SMALL` at K = 30": SMALL.replace(K=30),
    }.items():
        tau = qsd.solve(model).tau
        found = [simulate.splitting(model, seed=seed) for seed in range(seeds)]
        settled = [estimate.tau for estimate in found if estimate.settled]
        held = sum(estimate.low <= tau <= estimate.high for estimate in settled)
        ratio = np.mean([estimate.value / tau for estimate in settled])
        print(f"| {name} | {tau:.2g} | {len(settled)} | {held} | {ratio:.3f} |")


def crosscheck(_):
    for model in qsd.preset("fig4"), FIG3C, MODERATE:
        began = time.process_time()
        print(qsd.crosscheck(model, seed=1))
        print(f"{time.process_time() - began:.0f} s of processor time\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (alarms, glimpses, power, splitting, crosscheck)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, help="default: 1000, or 100 for power")
    arguments = parser.parse_args()
    for name in arguments.parts:
        if name not in parts:
            parser.error(f"choose from {', '.join(parts)}")
        parts[name](arguments.seeds or (100 if name == "power" else 1000))
        print()
