"""The verdict on trajectories of a process."""

from dataclasses import replace

import numpy as np

from qsd.population import State
from qsd.process.process import Process
from qsd.progress import Progress
from qsd.validation.events import EventTests
from qsd.validation.ranks import RankTests
from qsd.validation.records import Record
from qsd.validation.statistics import Check, combined
from qsd.validation.suspects import Hypothesis, Search
from qsd.validation.verdict import Verdict

_REVIVES = "Some runs live on after the process is over. Those rows were not tested."


def judge_record(
    record: Record, start: State | str | None, *, alpha: float, diagnose: bool, progress: Progress
) -> Verdict:
    """Test each step, and the first rows against `start` if there is one."""
    process = record.process
    tests = EventTests(record) if record.gaps is None else RankTests(record, progress)
    checks, picture = tests.checks(process, alpha)
    verdict = Verdict(
        model=process,
        alpha=alpha,
        kind="trajectories",
        rows=record.rows,
        checks=(*checks, *(_start_check(record, start) if isinstance(start, tuple) else ())),
        notes=(*tests.notes, *[_REVIVES] * record.revives),
        _picture=picture,
    )
    if combined(checks) >= alpha or not diagnose:
        return verdict
    if isinstance(tests, RankTests) and not tests.has_likelihood:
        note = "To look for a wrong parameter, give a row for every step."
        return replace(verdict, notes=(*verdict.notes, note))

    def hypothesis(other: Process) -> Hypothesis:
        return Hypothesis(
            tests.log_likelihood(other), lambda: combined(tests.checks(other, alpha)[0])
        )

    search, stated = Search(process, alpha, progress), tests.log_likelihood(process)
    search.consider_models(hypothesis, stated)
    suspects, notes = search.conclude(stated)
    notes += ["No one wrong parameter explains the data."] * (not suspects)
    return replace(verdict, suspects=tuple(suspects), notes=(*verdict.notes, *notes))


def _start_check(record: Record, start: State) -> list[Check]:
    wrong = record.first & (record.time == 0) & np.not_equal(start, record.states.T).any(axis=1)
    if not wrong.any():
        return []
    row, place = int(np.argmax(wrong)), record.process._law.scope.place
    seen = f"{record.place(row)}: time 0 has {place(record.states[:, row])}, not {place(start)}"
    return [Check("start", 0.0, seen)]
