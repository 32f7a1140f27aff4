"""Recompute the tests' reference values without the solver, as far as the oracles reach.

python -m studies.verification.reference
"""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any

from studies.verification.case import Case, Linear, Threshold
from studies.verification.oracles.answer import (
    LARGEST_LATTICE_CAP,
    LARGEST_SIZE_CAP,
    Answer,
    answer,
)
from studies.verification.oracles.leading import OutOfReach

VALUES = Path(__file__).parents[2] / "tests" / "reference_values.json"


def case_of(entry: dict[str, Any]) -> Case:
    p = entry["model"]
    if p["baseline"] == "threshold":
        baseline = Threshold(p["K"], p["r"])
    else:
        baseline = Linear(p["K"], p["r"], p["cK"])
    start = tuple(entry["start"]) if "start" in entry else None
    return Case(baseline, p["K"], p["w"], p["u"], p["R"], start=start)


def comparisons(entry: dict[str, Any], found: Answer) -> dict[str, tuple[float, float]]:
    """For each stored value, its relative gap from the oracle's, and the gap that is allowed.

    That is the oracle's error plus 10^−digits, and, for a stored
    logarithm, its own rounding.
    """
    found = dict(found)
    C, D = found["mean_C"], found["mean_D"]
    found["mean_N"] = C._replace(value=C.value + D.value)
    found["log10_tau"], found["log10_time_from_start"] = found["tau"], found.get("time")
    result = {}
    for key in filter(found.get, entry):
        value, error = found[key]
        allowed = error + 10.0 ** -entry["digits"]
        if key.startswith("log10"):
            gap = abs(math.log10(value) - entry[key]) * math.log(10)
            allowed += math.ulp(entry[key]) * math.log(10)
        else:
            gap = abs(value / entry[key] - 1)
        result[key] = gap, allowed
    return result


def main() -> bool:
    """Print the agreement for each entry, and return whether all that are in reach agree."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="entries to recompute; all by default")
    parser.add_argument("--size-cap", type=int, default=LARGEST_SIZE_CAP, help="for chains of N")
    parser.add_argument("--lattice-cap", type=int, default=LARGEST_LATTICE_CAP, help="for lattices")
    options = parser.parse_args()
    entries = {entry["name"]: entry for entry in json.loads(VALUES.read_text(encoding="utf-8"))}
    if unknown := set(options.names) - set(entries):
        parser.error(f"no entry is named {', '.join(sorted(unknown))}")
    verdicts = []
    for entry in map(entries.get, options.names or entries):
        try:
            gaps = comparisons(entry, answer(case_of(entry), options.size_cap, options.lattice_cap))
        except OutOfReach as reason:
            print(f"{entry['name']:26} out of reach: {reason}", flush=True)
            continue
        verdicts.append(all(gap <= allowed for gap, allowed in gaps.values()))
        each = ", ".join(
            f"{key.removeprefix('log10_')} {gap:.0e}" for key, (gap, _) in gaps.items()
        )
        print(f"{entry['name']:26} {'agrees' if verdicts[-1] else 'DIFFERS'}: {each}", flush=True)
    print(f"{sum(verdicts)} of the {len(verdicts)} within reach agree.")
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
