"""The oracle's answers in a file of JSON lines, which several processes may append to."""

import hashlib
import json
from pathlib import Path

import numpy as np

from studies.verification.case import Case
from studies.verification.oracles.answer import Answer, Value, answer

VERSION = 1  # raise this when a change to the oracles changes their answers


def fingerprint(case: Case) -> str:
    """A digest of the offspring means and the questions, so that a changed case is solved anew."""
    sizes = np.arange(1, int(2 * case.extent) + 50)[:, None]
    means = " ".join(f"{m:.11e}" for m in np.ravel(case.means(sizes, [0, 0.3, 1])))
    text = f"{VERSION} {case.w == 0} {case.start} {case.target} {means}"
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class Cache:
    """Answers by fingerprint. With no path, nothing is stored."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._answers: dict[str, Answer] = {}
        self._read_to = 0

    def answer(self, case: Case) -> Answer:
        """The stored answer, or else the oracle's, which is then stored."""
        if self._path is None:
            return answer(case)
        key = fingerprint(case)
        self._read_new_lines(self._path)
        if key not in self._answers:
            self._answers[key] = answer(case)
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab", buffering=0) as file:
                file.write(json.dumps([key, self._answers[key]]).encode() + b"\n")
        return self._answers[key]

    def _read_new_lines(self, path: Path) -> None:
        if not path.exists():
            return
        with path.open("rb") as file:
            file.seek(self._read_to)
            for line in file:
                if line.endswith(b"\n"):  # the last may still be being written
                    key, values = json.loads(line)
                    self._answers[key] = {name: Value(*pair) for name, pair in values.items()}
                    self._read_to += len(line)
