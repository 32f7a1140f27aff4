"""The one door to the `simulate` package, which knows nothing of this one."""

from collections.abc import Iterator
from contextlib import contextmanager

import simulate
from qsd.errors import InputError, LimitError


@contextmanager
def simulator_errors() -> Iterator[None]:
    """Raise the simulator's errors as their namesakes here."""
    try:
        yield
    except simulate.InputError as error:
        raise InputError(str(error)) from error.__cause__
    except simulate.LimitError as error:
        raise LimitError(str(error)) from None
