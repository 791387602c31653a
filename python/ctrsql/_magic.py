"""The `%%ctrsql` cell of IPython and Jupyter."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from IPython.core.magic import no_var_expand

from .connection import Connection
from .errors import InputError
from .result import Result


def register(shell: Any, default_connection: Callable[[], Connection]) -> None:
    def ctrsql(line: str, cell: str | None = None) -> Result | None:
        """Runs SQL, in which the notebook's frames are tables by their variables' names.

        %%ctrsql [--db CONNECTION] [--params DICT] [--out VARIABLE]
        %ctrsql SELECT ...

        Each option names a variable: the connection to use in place of the default one, the values for `$name`, and
        where to keep the result.
        """
        options, variables = _options("" if cell is None else line), shell.user_ns
        for name in (options.db, options.params):
            if name is not None and name not in variables:
                raise InputError(f"%%ctrsql: there is no variable named {name}")
        db = variables[options.db] if options.db else default_connection()
        if not isinstance(db, Connection):
            raise InputError(f"%%ctrsql: {options.db} is a {type(db).__name__}, not a connection from ctrsql.connect()")
        result: Result | None = db._run(line if cell is None else cell, variables.get(options.params), variables)
        if options.out:
            variables[options.out] = result
        if result is not None:
            # So that an error is the cell's, and not its display's.
            result._start()
        return result

    # IPython would otherwise paste Python's values into the line, for $name and {name}.
    shell.register_magic_function(no_var_expand(ctrsql), "line_cell")


def _options(line: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser("%%ctrsql", add_help=False, exit_on_error=False)
    for name in ("db", "params", "out"):
        parser.add_argument(f"--{name}")
    try:
        options, others = parser.parse_known_args(line.split())
    except argparse.ArgumentError as error:
        raise InputError(f"%%ctrsql: {error}") from None
    if others:
        raise InputError(f"%%ctrsql takes --db, --params and --out, not {others[0]}; start the SQL on the next line")
    return options
