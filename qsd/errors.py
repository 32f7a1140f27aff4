"""The two ways a request can fail. Each message names the cause and what to do."""


class QsdError(Exception):
    """Base of every error that qsd raises on purpose."""


class InputError(QsdError, ValueError):
    """The model, option or file is not valid (exit status 2)."""


class LimitError(QsdError, RuntimeError):
    """The request is valid, but its tolerance cannot be met within the limits (exit status 3)."""
