"""The two ways a request can fail. Each message names the cause and what to do."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

LOOSEST_RTOL = 0.1
# The advice as the last of several, as the first of several, or as a sentence of its own.
_LOOSER = re.compile(
    r",? or (?:ask for )?a looser --rtol|Ask for a looser --rtol(?:, or|;) (\w)"
    r"| Ask for a looser --rtol\."
)


class QsdError(Exception):
    """Base of every error that qsd raises on purpose."""


class InputError(QsdError, ValueError):
    """The model, option or file is not valid (exit status 2)."""


class LimitError(QsdError, RuntimeError):
    """The request is valid, but its tolerance cannot be met within the limits (exit status 3)."""


@contextmanager
def advice_for(rtol: float) -> Iterator[None]:
    """Around a request at this tolerance: if there is no looser one, no refusal advises one.

    The code that refuses cannot tell, since it works to a share of the tolerance, or to none.
    """
    try:
        yield
    except LimitError as error:
        if rtol == LOOSEST_RTOL:
            error.args = (_LOOSER.sub(lambda found: (found[1] or "").upper(), str(error)),)
        raise
