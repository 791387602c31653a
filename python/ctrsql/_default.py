"""The connection of `ctrsql.sql`, the other functions of the package, and `%%ctrsql`."""

from __future__ import annotations

import os
from typing import Any

from .connection import Connection, Params, connect
from .result import Result

#: By process, so that a forked child gets its own.
_connections: dict[int, Connection] = {}


def default_connection() -> Connection:
    """The connection that the package's own functions use. It is opened when it is needed."""
    process = os.getpid()
    if process in _connections and _connections[process]._session.engine is None:
        _connections.pop(process, None)
    return _connections.get(process) or _connections.setdefault(process, connect())


def sql(query: str, params: Params = None) -> Result | Any:
    """`Connection.sql` on the default connection."""
    return default_connection().sql(query, params)


def execute(query: str, params: Params = None) -> Result:
    """`Connection.execute` on the default connection."""
    return default_connection().execute(query, params)


def run(script: str | os.PathLike[str], params: Params = None) -> Result | Any:
    """`Connection.run` on the default connection."""
    return default_connection().run(script, params)


def register(name: str, frame: Any) -> Connection:
    """`Connection.register` on the default connection."""
    return default_connection().register(name, frame)
