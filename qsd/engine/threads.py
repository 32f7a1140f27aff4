"""BLAS threads for large products only.

On small ones they cost more than they give, most of all on a busy machine, where waiting for a
thread that has no core can make a solve ten times slower. The count is a setting of the whole
process, so the caller's is put back as soon as no solve is running.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# Products with a vector are bound by memory, which this many threads keep busy.
_MOST_SHARES = 4

_lock = threading.Lock()
_holders: list[int] = []  # the Python threads inside `serial`, once for each level
_limits: list[Any] = []


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _hold(limited: bool) -> None:
    if limited and not _limits:
        _limits.append(_libraries().limit(limits=1))
    elif not limited and _limits:
        _limits.pop().restore_original_limits()


@contextmanager
def serial() -> Iterator[None]:
    """Run BLAS on one thread."""
    with _lock:
        _holders.append(threading.get_ident())
        _hold(True)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            _hold(bool(_holders))


@contextmanager
def parallel() -> Iterator[None]:
    """Within `serial`, go back to the caller's threads, unless other solves share the process."""
    with _lock:
        _hold(len(set(_holders)) > 1)
    try:
        yield
    finally:
        with _lock:
            _hold(bool(_holders))


def shared_out(work: Callable[[T], None], parts: Iterable[T]) -> None:
    """Work on many small products, in as many threads as a large one would have.

    These threads wait for each other only once, where those of BLAS would do so in every product.
    """
    with parallel():
        allowed = min((library.num_threads for library in _libraries().lib_controllers), default=1)
    waiting, warnings, helpers, failures = iter(parts), np.geterr(), [], []

    def take_turns() -> None:
        try:
            with np.errstate(**warnings):
                for part in waiting:
                    work(part)
        except BaseException as failure:
            failures.append(failure)

    with suppress(RuntimeError):  # no thread can start, as when Python is ending
        for _ in range(min(allowed, _MOST_SHARES) - 1):
            (helper := threading.Thread(target=take_turns)).start()
            helpers.append(helper)
    take_turns()
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[0]
