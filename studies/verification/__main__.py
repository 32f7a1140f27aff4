"""Check the solver against oracles that share no code with it.

python -m studies.verification search --seeds 0:200 --workers 2
python -m studies.verification search --proved --seeds 0:26
python -m studies.verification fill --seeds 0:200
python -m studies.verification show allee 17
"""

import argparse
import sys
from pathlib import Path

from studies.verification import report
from studies.verification.families import FAMILIES
from studies.verification.search import Options, run_case, search

DEFAULT_CACHE = Path(__file__).parents[1] / "output" / "oracle_answers.jsonl"


def seed_range(text: str) -> range:
    first, _, stop = text.rpartition(":")
    seeds = range(int(first or 0), int(stop))
    if not seeds or seeds.start < 0:
        raise argparse.ArgumentTypeError(f"{text} is not a range of seeds, such as 0:200")
    return seeds


def parser() -> argparse.ArgumentParser:
    one = argparse.ArgumentParser(add_help=False)
    one.add_argument("--small", action="store_true", help="draw small sizes, as the tests do")
    one.add_argument("--proved", action="store_true", help="w > 0, with `qsd.prove` as the oracle")
    one.add_argument("--cache", type=Path, default=DEFAULT_CACHE, help="file of oracle answers")
    one.add_argument("--time-limit", type=float, default=60, help="seconds a case; 0 for none")
    many = argparse.ArgumentParser(add_help=False, parents=[one])
    many.add_argument("--seeds", type=seed_range, default=range(200), help="FIRST:STOP (0:200)")
    many.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    many.add_argument("--workers", type=int, default=1, help="processes, of one thread each")

    top = argparse.ArgumentParser(
        "python -m studies.verification",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = top.add_subparsers(dest="command", required=True)
    commands.add_parser("search", parents=[many], help="compare every family at every seed")
    commands.add_parser("fill", parents=[many], help="only fill the cache")
    show = commands.add_parser("show", parents=[one], help="run one case, and print everything")
    show.add_argument("family", choices=FAMILIES)
    show.add_argument("seed", type=int)
    return top


def show_case(family: str, seed: int, options: Options) -> bool:
    print(FAMILIES[family].case(seed, options.small, options.proved), end="\n\n", flush=True)
    outcome = run_case(family, seed, options)
    for check in outcome.checks:
        print("BAD" if check.ratio > 1 else "ok ", check)
    print(f"{outcome.failure or 'Answered'} in {outcome.seconds:.2f} s. {outcome.message}")
    return report.passed([outcome])


def search_cases(arguments: argparse.Namespace, options: Options) -> bool:
    outcomes = []
    for outcome in search(arguments.families, arguments.seeds, options, arguments.workers):
        outcomes.append(outcome)
        if line := report.complaint(outcome):
            print(line, flush=True)
    mean = sum(outcome.oracle_seconds for outcome in outcomes) / len(outcomes)
    print(f"\n{len(outcomes)} cases; drawing and the oracle took {mean:.2f} s each.")
    if not options.oracle_only:
        print(report.summary(outcomes))
        small = " --small" * options.small + " --proved" * options.proved
        print(f"To see one case: python -m studies.verification show FAMILY SEED{small}")
    return report.passed(outcomes)


def main() -> bool:
    arguments = parser().parse_args()
    filling = arguments.command == "fill"
    options = Options(
        arguments.small, arguments.time_limit, arguments.cache, filling, arguments.proved
    )
    if arguments.command == "show":
        return show_case(arguments.family, arguments.seed, options)
    return search_cases(arguments, options)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
