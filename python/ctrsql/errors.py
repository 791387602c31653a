"""The exceptions and the warning of ctrsql."""

import re


class Error(Exception):
    """The base of every exception that ctrsql raises."""


class QueryError(Error):
    """A statement was refused, or failed while it ran."""


class MemoryLimitError(QueryError):
    """A statement needs more than the connection's `memory_limit`."""


class CancelledError(QueryError):
    """A statement was stopped by `Connection.interrupt` or `Connection.close`."""


class InputError(Error, ValueError, TypeError):
    """A frame, a parameter, a setting or a model file cannot be used."""


class ClosedError(Error):
    """The connection has been closed."""


class ForkError(Error):
    """A forked process cannot use what belongs to its parent."""


class QueryWarning(UserWarning):
    """Something that a statement's answer may be the worse for, such as a column that leaks the label."""


def in_python_terms(message: str) -> str:
    """`message` with the command's flags replaced by the arguments that stand for them."""
    message = re.sub(r"--var (\w+)=VALUE", r"params={'\1': ...}", message)
    # Only the columns that a model reads are converted, so the engine's count is not the frame's.
    message = re.sub(r"among the \d+ columns? given", "among the columns given", message)
    return message.replace("--memory-limit", "memory_limit").replace("--threads", "threads")


def from_engine(name: str, message: str) -> Error:
    """The native module makes its exceptions with this."""
    error: Error = globals()[name](in_python_terms(message))
    return error
