"""Redraw the paper's figures with exact answers, and add those that it could not compute.

    python studies/figures [--quick] [--out FOLDER] [NAME ...]

The paper is McAvoy, Fraiman, Hauert, Wakeley and Nowak, "Public goods games in populations with
fluctuating size". --quick shrinks the populations, to try the code in seconds.
"""

import argparse
from pathlib import Path

import beyond
import matplotlib
import paper
import tables
from common import Study

PICTURES = {name: getattr(paper, name) for name in (f"fig{number}" for number in range(1, 8))}
PICTURES |= {name: getattr(beyond, name) for name in ("phase_diagram", "scaling", "abundance")}
TABLES = {"lifetimes": tables.lifetimes, "captions": tables.captions}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join([*PICTURES, *TABLES])}")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "output")
    options = parser.parse_args()
    if unknown := set(options.names) - {*PICTURES, *TABLES}:
        parser.error(f"unknown name {unknown.pop()}")
    options.out.mkdir(parents=True, exist_ok=True)
    matplotlib.use("agg")
    study = Study(options.quick)
    for name in options.names or [*PICTURES, *TABLES]:
        path = options.out / f"{name}.{'png' if name in PICTURES else 'md'}"
        if name in PICTURES:
            PICTURES[name](study).savefig(path, dpi=60 if options.quick else 110)
        else:
            path.write_text(TABLES[name](study), encoding="utf-8")
        print(path, flush=True)


if __name__ == "__main__":
    main()
