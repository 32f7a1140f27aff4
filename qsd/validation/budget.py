"""A limit on the processor time of work that a verdict can do without."""

import time

from qsd.progress import Progress, report


class OutOfTime(Exception):
    pass


class Budget:
    """Passed as `progress`, it leaves a solve that has used up the time."""

    def __init__(self, seconds: float, progress: Progress, task: str) -> None:
        self._deadline, self._progress, self._task = time.process_time() + seconds, progress, task

    def __call__(self, text: str) -> None:
        if time.process_time() > self._deadline:
            raise OutOfTime
        report(self._progress, f"{self._task}: {text}")
