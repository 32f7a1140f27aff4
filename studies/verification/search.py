"""Run seeded cases through the oracle and the solver."""

import multiprocessing
import signal
import time
import traceback
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

import qsd
from studies.verification.cache import Cache
from studies.verification.comparing import RELAXATION, Check, checks, proved_answer
from studies.verification.families import FAMILIES
from studies.verification.oracles.leading import OutOfReach


@dataclass(frozen=True)
class Options:
    small: bool = False
    time_limit: float = 60  # seconds for the solver on one case; 0 for none
    cache: Path | None = None
    oracle_only: bool = False
    proved: bool = False  # the oracle is `qsd.prove`


@dataclass
class Outcome:
    """What became of one case. Checks made before a failure still count."""

    family: str
    seed: int
    checks: list[Check] = field(default_factory=list)
    failure: Literal["refused", "timed out", "crashed", "no oracle"] | None = None
    message: str = ""
    seconds: float = 0.0
    oracle_seconds: float = 0.0

    @property
    def promises(self) -> list[Check]:
        """The checks of numbers that come with an error."""
        return [check for check in self.checks if check.name != RELAXATION]

    @property
    def understated(self) -> list[Check]:
        return [check for check in self.promises if check.ratio > 1]

    @property
    def relaxation_off(self) -> list[Check]:
        return [check for check in self.checks if check.name == RELAXATION and check.ratio > 1]


class _TimeUp(BaseException):
    """Not an Exception, so that the solver cannot take it for a fault in a user's function."""


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _TimeUp

    before = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


_cache_at = cache(Cache)  # one for each process


def run_case(family: str, seed: int, options: Options) -> Outcome:
    """One case, on one BLAS thread."""
    outcome = Outcome(family, seed)
    with threadpool_limits(1):
        began = time.perf_counter()
        case = FAMILIES[family].case(seed, options.small, options.proved)
        try:
            truth = proved_answer(case) if options.proved else _cache_at(options.cache).answer(case)
        except OutOfReach as error:
            outcome.failure, outcome.message = "no oracle", str(error)
        outcome.oracle_seconds = time.perf_counter() - began
        if outcome.failure or options.oracle_only:
            return outcome
        began = time.perf_counter()
        try:
            with _time_limit(options.time_limit):
                for check in checks(case, truth):
                    outcome.checks.append(check)
        except qsd.LimitError as error:
            outcome.failure, outcome.message = "refused", str(error)
        except _TimeUp:
            outcome.failure, outcome.message = "timed out", f"after {options.time_limit:g} s"
        except Exception:
            outcome.failure, outcome.message = "crashed", traceback.format_exc().strip()
        outcome.seconds = time.perf_counter() - began
    return outcome


def search(
    families: Iterable[str], seeds: Iterable[int], options: Options, workers: int = 1
) -> Iterator[Outcome]:
    """Every family at every seed, a seed at a time. With proofs, only those that can have w > 0."""
    names = [n for n in families if not options.proved or "lattice" in FAMILIES[n].frequencies]
    jobs = zip(*((name, seed) for seed in seeds for name in names), strict=True)
    run = partial(run_case, options=options)
    if workers == 1:
        yield from map(run, *jobs)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(run, *jobs)
