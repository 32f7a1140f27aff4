"""The explicit transitions of a model checker: PRISM's .tra and .pexp, and Storm's and MRMC's .tra.

PRISM's are defined in the appendix "Explicit Model Files" of its manual. After an optional header,
such as `# Transitions (CTMC)`, a line gives the numbers of states and transitions. Each later line
is `source target value`, or in the row form `source value:target value:target ...`; an action's
name may follow a transition. A .pexp has further sections, for states, labels and rewards.
"""

import io
import re
from array import array
from collections.abc import Iterator
from typing import Literal, NamedTuple, TextIO

import numpy as np
from scipy import sparse

from qsd.chain.given import Given, require_states
from qsd.errors import InputError
from qsd.io.entry_lists import PER_BYTE, declared_sizes, entry_table, numbered_lines, state_indices
from qsd.io.source import Source
from qsd.memory import require_memory
from qsd.tables.table import Table
from qsd.tables.text import uncommented

_KINDS: dict[str, Literal["stochastic", "generator"]] = {"DTMC": "stochastic", "CTMC": "generator"}
_HEADER = re.compile(
    r"#\s*Transitions\s*\(\s*(\w*(?:MC|MDP)|LTS|MA|\w*PTA|[A-Z]*[SP]G)\s*\)\W*", re.I
)
_STORM_HEADER = re.compile(r"dtmc|ctmc|mdp|ma", re.I)
# Another section begins with its header, or without headers with a list of variables or labels.
_SECTION = re.compile(
    r'^[ \t]*(#[ \t]*(States|Labels|Observations|Reward structure.*|\w+ rewards)[ \t]*$|\(|0=")',
    re.M,
)
_ACTION = re.compile(r"[ \t][A-Za-z_\[]")
_ROW = re.compile(r"^[ \t]*\d+[ \t]+[^\s:]+:\d", re.M)
_BLOCK = 1 << 20


class _Heading(NamedTuple):
    line: int  # its last
    model: str | None  # DTMC or CTMC, if it says
    first: int = 0  # the number of the first state
    states: int | None = None
    transitions: int | None = None


def is_prism(source: Source, head: list[str]) -> bool:
    """By its suffix or its header, or because its first lines are plainly no rows of a matrix."""
    if re.search(r"\.(tra|pexp)(\.\w+)?$", source.name.lower()) or any(
        map(_HEADER.fullmatch, head)
    ):
        return True
    first, *rest = [" ".join(x.split()) for x in head if uncommented(x) is None] or [""]
    if first.lower() in ("dtmc", "ctmc", "mdp") or re.fullmatch(r"STATES \d+", first):
        return True
    is_listed = len(rest) > 2 and all(re.match(r"\d+ \d+ \S", line) for line in rest[:3])
    return bool(re.fullmatch(r"\d+ \d+", first) and (is_listed or any(map(_ROW.match, rest[:3]))))


def _model(source: Source, name: str) -> str:
    if (name := name.upper()) in _KINDS:
        return name
    cause = "is no Markov chain"
    if name in ("IDTMC", "UDTMC"):
        cause = "has intervals in place of probabilities"
    elif name.endswith("MDP") or name == "MA":
        cause = "is a decision process, and no chain until its choices are made"
    raise InputError(f"{source.name} has the type {name}, which {cause}. Give a DTMC or a CTMC.")


def _heading(source: Source, stream: TextIO) -> _Heading:
    """Read up to the first transition."""
    lines, model, in_other_section = numbered_lines(stream), None, False
    for line, text in lines:  # noqa: B007
        if header := _HEADER.fullmatch(text):
            model, in_other_section = _model(source, header[1]), False
        elif _SECTION.match(text):
            in_other_section = True
        elif not in_other_section and uncommented(text) is None:
            break
    else:
        raise InputError(f"{source.name} holds no transitions. Export them as .tra or .pexp.")
    if _STORM_HEADER.fullmatch(text):
        return _Heading(line, _model(source, text))
    if text.startswith("STATES"):
        line, more = next((pair for pair in lines if uncommented(pair[1]) is None), (line, ""))
        text = re.sub("STATES|TRANSITIONS", " ", text + more)
        return _Heading(line, model, 1, *declared_sizes(source, line, text, 2))
    if not model and re.fullmatch(r"\d+(\s+\d+){2,3}", text):
        raise InputError(
            f"{source.name} begins as a decision process (MDP) does, which is no chain until its "
            "choices are made. A chain's first line gives its states and its transitions."
        )
    return _Heading(line, model, 0, *declared_sizes(source, line, text, 2))


def _section(stream: TextIO) -> Iterator[str]:
    """The text up to the next section, in blocks of whole lines."""
    while block := stream.read(_BLOCK) + stream.readline(_BLOCK):
        end = _SECTION.search(block) if any(mark in block for mark in "#(=") else None
        yield block[: end.start()] if end else block
        if end:
            return


def _row_form(source: Source, stream: TextIO, last: int) -> Iterator[tuple[int, str]]:
    """The line of each transition, and its three fields."""
    for line, text in numbered_lines(stream):
        state, *entries = text.split() if uncommented(text) is None else [""]
        for entry in entries:
            value, target, *_ = *entry.split(":"), ""
            if not (state.isdigit() and value and target):
                raise InputError(
                    f"{source.name}, line {last + line} should give a state and then pairs like "
                    f"0.5:3, not {state[:20]} {entry[:40]}."
                )
            yield last + line, f"{state} {target} {value}\n"


def _transitions(source: Source, stream: TextIO, heading: _Heading) -> Table:
    """A row for each transition: its source, its target and its value."""
    body, has_actions, is_rows = io.TextIOWrapper(io.BytesIO(), "utf-8"), False, False
    for block in _section(stream):
        has_actions = has_actions or bool(_ACTION.search(block))
        is_rows = is_rows or (":" in block and bool(_ROW.search(block)))
        body.write(block)
    body.seek(0)
    if not is_rows:
        return entry_table(source, body, heading.line, 3 + has_actions, heading.transitions)
    fields, lines = io.TextIOWrapper(io.BytesIO(), "utf-8"), array("q")
    for line, text in _row_form(source, body, heading.line):
        lines.append(line)
        fields.write(text)
    fields.seek(0)
    table = entry_table(source, fields, 0, 3, heading.transitions)
    table.lines = np.array(lines)
    return table


def read_prism(source: Source, limit: float) -> Given:
    require_memory(PER_BYTE * source.size, limit, f"Reading {source.name}", "use an .npz file")
    with source.text() as stream:
        heading = _heading(source, stream)
        table = _transitions(source, stream, heading)
    size = heading.states or int(max(table.numbers(0).max(), table.numbers(1).max(), 0)) + 1
    require_states(size, limit)
    rows, columns = (state_indices(table, column, heading.first, size) for column in (0, 1))
    source.reading.note(
        "a model checker's transitions" + f" of a {heading.model}" * bool(heading.model)
    )
    return Given(
        sparse.csr_array((table.numbers(2), (rows, columns)), (size, size)),
        source.reading,
        labels=[str(state + 1) for state in range(size)] if heading.first else None,
        no_row=np.bincount(rows, minlength=size) == 0,
        is_edges=True,
        is_oriented=True,
        kind=_KINDS.get(heading.model or ""),
        is_whole=True,
        underflow=table.underflow,
    )
