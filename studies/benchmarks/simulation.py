"""How fast the simulator runs, and how validation scales with the size of a file.

    python studies/benchmarks/simulation.py [--rows 10000000]

Times are processor times on one core, and the figures that matter are ratios within one run.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qsd
import simulate

START = (2500, 2500)
# Each validation has a process of its own, whose peak memory is then that of the validation.
VALIDATE = """
import json, resource, sys, time
import qsd
validate, model = qsd.validate_file, qsd.preset("fig3c")
began = time.process_time()
result = validate(model, sys.argv[1], diagnose=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(json.dumps([time.process_time() - began, peak, result.p_value]))
"""


def literal_loop(generations):
    """Fig. 3C as one would first write it: Poisson births, then binomial mutation."""
    K, r, w, R, u = 5000, -0.001, 0.01, 2, 0.01
    rng = np.random.default_rng(0)
    x_C, x_D = START
    for _ in range(generations):
        N = x_C + x_D
        f = (1 + r) * min(1, K / N)
        born_C = rng.poisson(x_C * (1 - w + w * R * x_C / N) * f)
        born_D = rng.poisson(x_D * (1 + w * R * x_C / N) * f)
        defecting = rng.binomial(born_C, u / 2) - rng.binomial(born_D, u / 2)
        x_C, x_D = born_C - defecting, born_D + defecting


def compiled(stepper):
    def run(generations):
        options = {"generations": generations, "stepper": stepper, "seed": 0, "workers": 1}
        assert simulate.extinction_times(qsd.preset("fig3c"), START, runs=1, **options).censored

    return run


def nanoseconds_a_step(run, generations):
    run(10)  # compiles, or loads the compiled code
    seconds = []
    for _ in range(3):
        began = time.process_time()
        run(generations)
        seconds.append(time.process_time() - began)
    return 1e9 * min(seconds) / generations


def stepping():
    python = nanoseconds_a_step(literal_loop, 200_000)
    print(f"Fig. 3C, Python loop: {python:6.0f} ns a generation")
    for stepper in "literal", "fast":
        ours = nanoseconds_a_step(compiled(stepper), 10_000_000)
        print(f"{stepper + ' stepper:':>21} {ours:6.0f} ns, {python / ours:.0f} times as fast")


def validating(most_rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "paths.csv")
        for rows in most_rows // 10, 3 * most_rows // 10, most_rows:
            words = [
                "-m",
                "qsd",
                "simulate",
                "--preset",
                "fig3c",
                "--start",
                "2500,2500",
                "--runs",
                "10",
                "--seed",
                "0",
            ]
            words += ["--generations", str(rows // 10 - 1), "--trajectories", str(path)]
            subprocess.run([sys.executable, *words], check=True, capture_output=True)
            output = subprocess.check_output([sys.executable, "-c", VALIDATE, str(path)])
            seconds, peak, p_value = json.loads(output)
            print(
                f"{rows:>10,} rows: {seconds:5.1f} s, {1e6 * seconds / rows:.2f} µs a row, "
                f"peak {peak / 1e9:.2f} GB, p = {p_value:.2f}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    stepping()
    validating(rows)
