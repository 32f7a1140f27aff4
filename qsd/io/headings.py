"""What the columns of a census or of a simulator's output mean, by their headings."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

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
RENAME = "--columns renames the columns in order, and passes over one that is called skip."
SKIP = "skip"
# The units in which a census may give its time, those to prefer first.
_CLOCKS = {
    "year": "years?|yrs?|yyyy",
    "date": "dates?|datetime|yearmonth",
    "month": "months?|mo|mon|mth",
    "week": "weeks?|wks?",
    "day": "days?|doy|yday|jday",
    "hour": "hours?|hrs?",
    "minute": "minutes?|mins",
    "quarter": "quarter|qtr",
    "season": "season|winter",
    "census": "census|survey|visit|occasion|session|round|transfer|passage",
    "period": "period|timepoint|tick|steps?|timestep|iter|iteration|gens?|generations?|time",
}
_LABELS = (
    "(sub|meta)?(site|plot|population|pop|colony|patch|area|region|unit|group)|replicate|rep|repl"
    "|run|location|loc|locality|place|station|transect|quadrat|block|island|lake|pond|pool|river"
    "|stream|reef|beach|forest|reserve|park|herd|flock|pack|stock|deme|route|grid|county|country"
    "|series|treatment|culture|flask|vial|tank|jar|cage|bottle|tube|well|chamber|microcosm|mesocosm"
    "|experiment"
)
# Words that may stand before or after those without changing the meaning, as in "survey year".
_BEFORE = (
    "(census|survey|sampl(e|ing)|count|obs|observation|monitoring|breeding|calendar|julian|field"
    "|study|sim|simulation|elapsed|start|event|iso|timein|time|nameof)*"
)
_AFTER = (
    "(id|no|nr|num|number|index|code|name|label|ad|ce|bp|ago|elapsed|(of|since|after|post)[a-z]+)?"
)
# What sets apart the rows of one population, and so names no runs.
_NO_LABEL = re.compile(
    r"(observer|counter|recorder|surveyor|method|note|comment|remark|source|weather|sex|age|stage"
    r"|class|status|state|fate|outcome|event|reaction)s?(id|name|class)?"
)
_RUN_WORD = re.compile(rf"{'|'.join(_SPELLINGS['run'])}|{_LABELS}|r|v|x|var|")
# As in I(t), [I], x_I and count_I.
_DRESSED = re.compile(r"\[?(?:(?:x|n|num|count)[_ .])?(\w+?)(?:\(t\))?]?")


def _means(heading: str, meaning: str, tiers: slice = slice(None)) -> bool:
    key = heading_key(heading)
    return bool(key) and any(re.fullmatch(form, key) for form in _SPELLINGS[meaning][tiers])


def meaning_of(heading: str) -> str | None:
    return next((meaning for meaning in _SPELLINGS if _means(heading, meaning)), None)


def unit_of(heading: str) -> str | None:
    """The unit of time that a heading names, as "Year (AD)", "census_year" and "time_days" do."""
    if (meaning := meaning_of(heading)) in ("time", "generation"):
        return meaning
    key = heading_key(heading)
    fits = (u for u, words in _CLOCKS.items() if re.fullmatch(f"{_BEFORE}({words}){_AFTER}", key))
    return next(fits, None)


def preference(unit: str, continuous: bool) -> int:
    """The rank of a column of times among several. Generations may only number a run's events."""
    units = ["time", *_CLOCKS, "generation"] if continuous else ["generation", "time", *_CLOCKS]
    return units.index(unit)


def is_label(heading: str) -> bool:
    """Whether a heading is one for the names of runs, as "replicate" and "Site ID" are."""
    is_place = re.fullmatch(f"{_BEFORE}({_LABELS}){_AFTER}", heading_key(heading))
    return bool(is_place) or meaning_of(heading) == "run"


def is_no_label(heading: str) -> bool:
    return bool(_NO_LABEL.fullmatch(heading_key(heading)))


def known_headings(cells: list[str], counts: Sequence[str]) -> int:
    """How many of a row's cells are known headings; 0 if it is no header of times or of counts."""
    found, own = set(map(meaning_of, cells)), count_columns(cells, counts, strict=False)
    if own or any(map(unit_of, cells)) or {"x_C", "x_D"} <= found or {"run", "N"} <= found:
        return len(own) + sum(bool(meaning_of(c) or unit_of(c) or is_label(c)) for c in cells)
    # The times may be across the top.
    years = [int(cell) for cell in cells if re.fullmatch(r"(19|20)\d\d", cell)]
    are_years = sum(abs(b - a) == 1 for a, b in pairwise(years)) > max(1, len(cells) / 3)
    has_corner = any(not cell or cell[0].isalpha() for cell in cells)
    return int(len(cells) > 2 and (is_label(cells[0]) or (are_years and has_corner)))


def count_columns(
    names: Sequence[str], counts: Sequence[str], strict: bool = True
) -> dict[str, int]:
    """The column of each count of a process that has one: by its own name, or by a near one."""
    bare = [found[1] if (found := _DRESSED.fullmatch(name)) else name for name in names]
    where: dict[str, int] = {}
    for count in counts:
        clear = [f"count_{count}"] if meaning_of(count) in ("time", "generation", "run") else []
        options = (
            [c for c, name in enumerate(names) if name in clear],
            [c for c, name in enumerate(names) if name == count],
            [c for c, name in enumerate(bare) if name == count],
            [
                c
                for c, n in enumerate(bare)
                if n.lower() == count.lower() and n not in counts and not clear
            ],
        )
        if len(columns := next(filter(None, options), [])) > 1 and strict:
            raise InputError(f"There are two columns for {count}. {RENAME}")
        if columns:
            where[count] = columns[0]
    return where


def meanings(source: str, names: Sequence[str]) -> dict[str, int]:
    """The column of each meaning that has just one."""
    where = {}
    for meaning in _SPELLINGS:
        sure, likely = (
            [c for c, name in enumerate(names) if _means(name, meaning, slice(tier, tier + 1))]
            for tier in range(2)
        )
        if len(sure) > 1 and meaning != "run":
            raise InputError(f"{source} has two columns for {meaning}. {RENAME}")
        if len(sure or likely) == 1:
            where[meaning] = (sure or likely)[0]
    if ("x_C" in where) != ("x_D" in where):  # c alone is more likely a cost
        where = {name: c for name, c in where.items() if name not in ("x_C", "x_D")}
    return where


def side_by_side(names: Sequence[str], counts: Sequence[str] | None) -> dict[str, dict[str, int]]:
    """Columns such as C_1, run2_D, N.3 or gen4: by meaning, and then by what follows.

    `counts` are those of a process. A number alone, or after V, X or Site, has the meaning "run".
    """

    def meaning(word: str) -> str | None:
        if counts is None or not (own := count_columns([word.strip(" _.-")], counts)):
            found = "generation" if unit_of(word) else meaning_of(word)
            return None if counts and found != "generation" else found
        return next(iter(own))

    found: dict[str, dict[str, int]] = defaultdict(dict)
    # pandas numbers repeated headings from the second on, and some programs not at all.
    uses = Counter(names)
    repeated = {name for name in uses if uses[name] > 1 or f"{name}.1" in uses}
    kinds = counts or ("x_C", "x_D", "N")
    for column, name in enumerate(names):
        parts = re.fullmatch(r"(\D*)(\d{1,9})?(\D*)", name)
        if not parts or INDEX.fullmatch(heading_key(name)) or (name in kinds and parts[2]):
            continue
        words = [w for w in (parts[1], parts[3]) if meaning(w) in kinds or not _is_run_word(w)]
        if len(words) == 1 and not meaning(words[0]):  # as in C_run1
            words = [re.sub(r"(?i)[\W_]*(run|rep|sim|site|plot)[\W_]*$", "", words[0])]
        kind = meaning(words[0]) if len(words) == 1 else None if words else "run"
        if kind and parts[2]:
            if found[kind].setdefault(str(int(parts[2])), column) != column:
                raise InputError(f"There are two columns like {name[:40]!r}. {RENAME}")
        elif kind in kinds and name in repeated:
            found[str(kind)][str(-1 - len(found[str(kind)]))] = column
        elif (named := re.fullmatch(r"(\w+?)[ _.-]*([A-Z])", name)) and is_label(named[1]):
            found["run"][named[2]] = column  # as in "Site A"
    return {kind: columns for kind, columns in found.items() if len(columns) > 1}


def _is_run_word(word: str) -> bool:
    return bool(_RUN_WORD.fullmatch(heading_key(word)))
