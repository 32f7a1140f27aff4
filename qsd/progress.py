"""How a long job says what it is doing: to the caller's function, and to the `qsd` logger."""

import logging
from collections.abc import Callable

Progress = Callable[[str], None] | None
Tell = Callable[[float], None]  # is told what share of a task is done

logger = logging.getLogger("qsd")
logger.addHandler(logging.NullHandler())


def report(progress: Progress, text: str) -> None:
    """Announce a step that is about to begin."""
    logger.info(text)
    if progress is not None:
        progress(text)


def ignore(share: float) -> None:
    """A `Tell` for a task that nobody follows."""
