"""The outcomes of a search as text, and the verdict on them."""

from collections import Counter
from collections.abc import Sequence

from studies.verification.search import Outcome

MOST_UNANSWERED = 0.01
FAILURES = ("refused", "timed out", "crashed", "no oracle")
COLUMNS = ("cases", "understated", "relaxation", *FAILURES, "worst ratio", "mean s", "slowest s")


def passed(outcomes: Sequence[Outcome]) -> bool:
    """No understated error, no crash, and under 1% of cases left without a comparison."""
    if any(outcome.understated or outcome.failure == "crashed" for outcome in outcomes):
        return False
    unanswered = sum(outcome.failure is not None for outcome in outcomes)
    return unanswered < MOST_UNANSWERED * len(outcomes)


def complaint(outcome: Outcome) -> str:
    """One line on what went wrong with a case, or nothing."""
    parts = []
    if outcome.understated:
        worst = max(outcome.understated, key=lambda check: check.ratio)
        parts.append(f"UNDERSTATED ({len(outcome.understated)}) {worst}")
    parts += map(str, outcome.relaxation_off)
    if outcome.failure:
        parts.append(f"{outcome.failure}: {outcome.message.splitlines()[-1]}")
    return f"{outcome.family} {outcome.seed}: {'; '.join(parts)}" if parts else ""


def summary(outcomes: Sequence[Outcome]) -> str:
    """A row for each family, and the slowest cases."""
    names = dict.fromkeys(outcome.family for outcome in outcomes)
    groups = {name: [each for each in outcomes if each.family == name] for name in names}
    rows = [("family", *COLUMNS)]
    rows += [(name, *_cells(group)) for name, group in (groups | {"all": outcomes}).items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    ]
    slowest = sorted(outcomes, key=lambda outcome: -outcome.seconds)[:5]
    times = ", ".join(f"{each.family} {each.seed} ({each.seconds:.1f} s)" for each in slowest)
    return "\n".join([*lines, f"Slowest: {times}"])


def _cells(group: Sequence[Outcome]) -> list[str]:
    failures = Counter(outcome.failure for outcome in group)
    ratios = [check.ratio for outcome in group for check in outcome.promises]
    seconds = [outcome.seconds for outcome in group]
    return [
        str(len(group)),
        str(sum(bool(outcome.understated) for outcome in group)),
        str(sum(bool(outcome.relaxation_off) for outcome in group)),
        *(str(failures[kind]) for kind in FAILURES),
        f"{max(ratios, default=0):.2g}",
        f"{sum(seconds) / len(group):.2f}",
        f"{max(seconds):.1f}",
    ]
