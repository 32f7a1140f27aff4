"""What the columns of a simulator's output mean, by their headings."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from qsd.errors import InputError
from qsd.tables.cells import heading_key

# For each meaning: the headings that always have it, and those that do if none of those is there.
_SPELLINGS = {
    "time": ("(extinction)?times?|tau|τ", "t|timestamp|text|timetoextinction|lifetime"),
    "generation": ("generation|gen", "generations|gens|g|(time)?step|iteration"),
    "run": (
        "run|runid|replicate|rep",
        "(sim|simulation|trial|trajectory|path|realisation|realization|rep|replicate|run)"
        "(id|no|num|number|index)?|id",
    ),
    "x_C": ("xc|cooperators", "(n|num)?(c|coops?|cooperators?)"),
    "x_D": ("xd|defectors", "(n|num)?(d|defs?|defectors?)"),
    "N": ("", "n|(pop|population|total)?size|pop|population|total|ntot|ntotal|abundance"),
    "censored": ("(is)?censored", "cens"),
    "extinct": ("", "(is|went|has)?(extinct|dead|died)"),
    "survived": ("", "(is|has)?(survived|alive|surviving|stopped)"),
    "status": ("", "status|event|outcome|fate"),
    "type": ("", "type|strategy|species|variable|kind|name"),
    "count": ("", "count|value|number"),
}
# Beside these, a column that is not understood might say which runs died.
FATE = re.compile(r"(is)?(status|event|extinct|dead|died|alive|surviv|cens|stopped|observed)")
INDEX = re.compile(r"|unnamed\d+|index|row")
EXPECTED = (
    "Extinction times need a column time, and may have censored or extinct; trajectories need "
    "generation with x_C and x_D, or with N, and may have run."
)
_RUN_WORD = re.compile(rf"{'|'.join(_SPELLINGS['run'])}|r|v|x|var|")


def _means(heading: str, meaning: str, tiers: slice = slice(None)) -> bool:
    key = heading_key(heading)
    return bool(key) and any(re.fullmatch(form, key) for form in _SPELLINGS[meaning][tiers])


def meaning_of(heading: str) -> str | None:
    return next((meaning for meaning in _SPELLINGS if _means(heading, meaning)), None)


def is_header(cells: list[str]) -> bool:
    found = set(map(meaning_of, cells))
    return bool(found & {"time", "generation"}) or {"x_C", "x_D"} <= found or {"run", "N"} <= found


def meanings(source: str, names: Sequence[str]) -> dict[str, int]:
    """The column of each meaning that has just one."""
    where = {}
    for meaning in _SPELLINGS:
        sure, likely = (
            [c for c, name in enumerate(names) if _means(name, meaning, slice(tier, tier + 1))]
            for tier in range(2)
        )
        if len(sure) > 1:
            raise InputError(f"{source} has two columns for {meaning}. Keep one.")
        if len(sure or likely) == 1:
            where[meaning] = (sure or likely)[0]
    if ("x_C" in where) != ("x_D" in where):  # c alone is more likely a cost
        where = {name: c for name, c in where.items() if name not in ("x_C", "x_D")}
    return where


def numbered(names: Sequence[str]) -> dict[str, dict[int, int]]:
    """Columns such as C_1, run2_D, N.3 or gen4: by meaning, and then by number.

    A number alone, or after V or X, has the meaning "run".
    """
    found: dict[str, dict[int, int]] = defaultdict(dict)
    # pandas numbers repeated headings from the second on, and some programs not at all.
    uses = Counter(names)
    repeated = {name for name in uses if uses[name] > 1 or f"{name}.1" in uses}
    for column, name in enumerate(names):
        parts = re.fullmatch(r"(\D*)(\d{1,9})?(\D*)", name)
        if not parts or INDEX.fullmatch(heading_key(name)):
            continue
        words = [
            word for word in (parts[1], parts[3]) if not _RUN_WORD.fullmatch(heading_key(word))
        ]
        if len(words) == 1 and not meaning_of(words[0]):  # as in C_run1
            words = [re.sub(r"(?i)[\W_]*(run|rep|sim)[\W_]*$", "", words[0])]
        meaning = meaning_of(words[0]) if len(words) == 1 else None if words else "run"
        if meaning and (parts[2] or (name in repeated and meaning in ("x_C", "x_D", "N"))):
            number = int(parts[2]) if parts[2] else -1 - len(found[meaning])
            found["generation" if meaning == "time" else meaning][number] = column
    return {meaning: columns for meaning, columns in found.items() if len(columns) > 1}
