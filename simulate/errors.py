"""The ways a simulation can end without its answer."""

from typing import Any


class SimulationError(Exception):
    """Base of every error that the simulator raises on purpose."""


class InputError(SimulationError, ValueError):
    """The model or an option is not valid."""


class LimitError(SimulationError, RuntimeError):
    """The request is valid, but goes past one of the simulator's limits."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, carrying what had been simulated.

    Attributes
    ----------
    partial
        The result for every run that had begun. Runs under way are kept as censored, since
        dropping them would favour the short ones.
    """

    def __init__(self, partial: Any = None) -> None:
        super().__init__("the runs so far are in this exception's `partial`")
        self.partial = partial
