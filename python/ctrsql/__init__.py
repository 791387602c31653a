"""Click-through-rate modelling in plain SQL.

>>> import ctrsql
>>> db = ctrsql.connect()
>>> db.sql("SELECT count(*) FROM synthetic_clicks($rows)", params={"rows": 500}).fetchall()
[(500,)]
"""

import sys
from typing import Any

from ._default import default_connection, execute, register, run, sql
from ._native import VERSION
from .connection import Connection, connect
from .errors import (
    CancelledError,
    ClosedError,
    Error,
    ForkError,
    InputError,
    MemoryLimitError,
    QueryError,
    QueryWarning,
)
from .model import Model
from .result import Result
from .values import Chart, Vector

__version__: str = VERSION
__all__ = [
    "CancelledError",
    "Chart",
    "ClosedError",
    "Connection",
    "Error",
    "ForkError",
    "InputError",
    "MemoryLimitError",
    "Model",
    "QueryError",
    "QueryWarning",
    "Result",
    "Vector",
    "connect",
    "default_connection",
    "execute",
    "register",
    "run",
    "sql",
]


def load_ipython_extension(shell: Any) -> None:
    """Adds `%%ctrsql`. Importing the package in IPython does so too."""
    from . import _magic

    _magic.register(shell, default_connection)


if "IPython" in sys.modules and (_shell := sys.modules["IPython"].get_ipython()) is not None:
    load_ipython_extension(_shell)
