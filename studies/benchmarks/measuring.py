"""Timing that the benchmarks share. They need a Unix, and an otherwise idle machine."""

import os
import subprocess
import sys
import time
from typing import NamedTuple


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def best_time(work, repeats=3):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def python(*arguments, repeats=1):
    """Run Python afresh: the quickest run's wall time, peak memory and output.

    A child's peak starts at its parent's size, so callers keep their own process small.
    """
    runs = []
    for _ in range(repeats):
        began = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE
        ) as child:
            output = child.stdout.read().decode()
            _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"{arguments} failed")
        peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        runs.append(Process(time.perf_counter() - began, peak, output))
    return min(runs)


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def head(*cells):
    row(*cells)
    row(*["---"] * len(cells))
