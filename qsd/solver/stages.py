"""How far along a solve is, in words."""

from enum import Enum

from qsd.progress import Progress, report

# Within a stage, only work on at least this many nodes is long enough to follow.
_WORTH_FOLLOWING = 40_000
_STEPS_IN_A_TASK = 20


class Stage(Enum):
    """The first two may be repeated, and so may the last."""

    PILOT = "pilot grid"
    WHOLE = "whole domain"
    FINE = "fine grid"
    FINER = "finer grid"


class Herald:
    """Tells `progress` of the work on one grid."""

    def __init__(self, progress: Progress, stage: Stage, nodes: int) -> None:
        self._progress, self._is_long = progress, nodes >= _WORTH_FOLLOWING
        place = list(Stage).index(stage) + 1
        self._head = f"Stage {place} of {len(Stage)}, {stage.value} of {nodes:,} nodes"
        self._task, self._done = "", 0

    def begin(self, task: str) -> None:
        self._task, self._done = task, 0
        report(self._progress, f"{self._head}: {task}")

    def advance(self, share: float) -> None:
        """This share of the task is done."""
        done = int(share * _STEPS_IN_A_TASK)
        if self._is_long and self._done < done < _STEPS_IN_A_TASK:
            self._done = done
            report(self._progress, f"{self._head}: {self._task}, {done / _STEPS_IN_A_TASK:.0%}")

    def count(self, task: str) -> None:
        """One more round of a task whose length is not known."""
        self._task, self._done = task, self._done + 1 if task == self._task else 1
        if self._is_long:
            report(self._progress, f"{self._head}: {task} {self._done}")
