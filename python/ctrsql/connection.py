"""A connection: an engine with its tables, variables and macros."""

from __future__ import annotations

import codecs
import operator
import os
import re
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from . import _native
from ._frames import Borrowed, borrow
from ._from_python import from_values
from ._native import Rows, Statement, Table
from ._session import Parameters, Session, caller, warn
from .errors import Error, InputError, QueryError
from .result import READ_ROWS, Result

#: Values for `$name`, or for `?` and `$1` in their order.
Params = Mapping[str, Any] | Sequence[Any] | None

MAX_THREADS = 1024
MAX_SCRIPT_BYTES = 256 << 20
_EXISTS = re.compile(r"""(?:the )?(?:table|view) ['"]?([^'" ]+)['"]? already exists""", re.IGNORECASE)


def connect(
    database: str = ":memory:",
    *,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    progress: bool | Callable[[str], object] | None = None,
) -> Connection:
    """Starts an engine in this process. Its tables last until it is closed.

    Args:
        database: Only `":memory:"`. Files are read and written by SQL.
        threads: How many cores to use; all by default.
        memory_limit: Bytes, or a size such as `"2G"`, past which work spills to disk; 60% of the machine's by default.
        progress: Whether long calls show their progress, or a function to give each line of it to. By default it is
            shown in notebooks.
    """
    if database != ":memory:":
        raise InputError(
            f"there are no database files such as {database!r}; connect(), and then SELECT * FROM 'a file'"
        )
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False or a function, not {progress!r:.40}")
    limit = None if memory_limit is None else str(memory_limit)
    return Connection(Session(checked_threads(threads), limit, progress))


def checked_threads(threads: int | None) -> int | None:
    if threads is None:
        return None
    if isinstance(threads, bool) or not hasattr(threads, "__index__") or not 1 <= threads <= MAX_THREADS:
        raise InputError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r:.40}")
    return operator.index(threads)


class Connection:
    """Made by `connect`. Threads may share one, and their calls then take turns."""

    def __init__(self, session: Session) -> None:
        self._session = session
        #: By lower-cased name, with each one's `Borrowed.guard`.
        self._registered: dict[str, object] = {}
        self._made_by_scripts: set[str] = set()

    # `Any` stands for None, which callers who know their statement need not check for.
    def sql(self, query: str, params: Params = None) -> Result | Any:
        """Runs one or more statements. Gives the rows of the last, or None if that has none, as `CREATE` has not.

        A last statement that is a query is only planned here, and runs when its rows are read. A frame in a variable
        of the caller's is a table by that name. `params` are values, and are never read as SQL.
        """
        return self._run(query, params, _callers_variables())

    query = sql

    def execute(self, query: str, params: Params = None) -> Result:
        """The same as `sql`, but the last statement runs at once too, and there is always a result."""
        result = self._run(query, params, _callers_variables())
        return Result(Table([], 0)) if result is None else _whole(result)

    def run(self, script: str | os.PathLike[str], params: Params = None) -> Result | Any:
        """Runs a file of statements. Gives the rows of the last that has any, or None.

        The tables and views that it creates replace those of the same names that earlier scripts made, and its
        macros replace any, so it can be run again.
        """
        text = _read_script(script)
        with self._session.call():
            others = self._tables().keys() - self._made_by_scripts
            try:
                return self._run(text, params, _callers_variables(), is_file=True)
            finally:
                if self._session.engine is not None:
                    self._made_by_scripts = self._tables().keys() - others

    def table(self, name: str) -> Result:
        """The rows of a table or view."""
        result: Result = self._run("SELECT * FROM IDENTIFIER($name)", {"name": name}, {})
        return result

    def register(self, name: str, frame: Any) -> Self:
        """Makes `frame` a table, in place of any of that name. Its memory is shared where the types allow.

        It may be a frame of pandas, Polars or Arrow, anything else with an Arrow stream, a dict of columns, a list of
        dicts, a SciPy sparse matrix, a `Result` or a `Model`.
        """
        _check_text("a table's name", name)
        if not name:
            raise InputError("a table's name cannot be empty")
        with self._session.call() as (engine, tick):
            table, guard = borrow(frame)
            engine.register(name, table, False, tick)
            self._registered[name.lower()] = guard
            self._made_by_scripts.discard(name.lower())
        return self

    def unregister(self, name: str) -> Self:
        """Drops a table that `register` made, if there is one."""
        _check_text("a table's name", name)
        with self._session.call():
            if name.lower() in self._registered:
                self._run("DROP TABLE IF EXISTS IDENTIFIER($name)", {"name": name}, {})
                del self._registered[name.lower()]
        return self

    def interrupt(self) -> None:
        """From another thread, makes the running call raise `CancelledError`."""
        self._session.open_engine().cancel()

    def close(self) -> None:
        """Cancels any running call, and frees the tables. Results that were read whole stay usable."""
        engine, self._session.engine = self._session.engine, None
        self._registered.clear()
        try:
            if engine is not None:
                engine.cancel()
        except Error:
            # A forked child has nothing of its own to stop.
            pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<ctrsql.Connection{', closed' if self._session.engine is None else ''}>"

    def __reduce__(self) -> Any:
        raise InputError("a connection cannot be pickled or copied; call ctrsql.connect() where it is needed")

    def _run(self, text: str, params: Params, variables: Mapping[str, Any], *, is_file: bool = False) -> Any:
        _check_text("a query", text)
        text, parameters = _parameters(text, params)
        unused, result = {name.lower() for name, _ in parameters}, None
        with self._session.call():
            for statement in Statement.split(text):
                if result is not None and not is_file:
                    # An earlier query runs for its errors and warnings.
                    for _ in result._parts(READ_ROWS):
                        pass
                try:
                    latest, not_used = self._start(statement, parameters, variables)
                except QueryError as error:
                    if not (is_file and self._drop_leftover(error)):
                        raise
                    latest, not_used = self._start(statement, parameters, variables)
                unused.intersection_update(not_used)
                result = (_whole(latest) if latest else result) if is_file else latest
        for name in sorted(unused):
            warn(f"the parameter {name} was given, but no statement uses ${name}")
        return result

    def _start(
        self, statement: Statement, parameters: Parameters, variables: Mapping[str, Any]
    ) -> tuple[Result | None, list[str]]:
        session, frames = self._session, dict[str, Borrowed]()
        rows, unused = session.prepare(statement, parameters, variables, frames)
        if rows is None:
            return None, unused
        if not rows.is_query:
            with session.call() as (engine, tick):
                return Result(rows.read(engine, None, tick)[0], is_plan=rows.is_plan), unused
        columns = _columns(rows)

        def plan_again() -> Rows:
            again = session.prepare(statement, parameters, {}, frames)[0]
            if again is None or _columns(again) != columns:
                raise QueryError("the tables that this result reads have changed their columns; run its query again")
            return again

        return Result._of_query(session, rows, plan_again), unused

    def _tables(self) -> dict[str, str]:
        """`TABLE` or `VIEW`, by lower-cased name."""
        listing = "SELECT lower(table_name), table_type FROM information_schema.tables WHERE table_schema = 'public'"
        return {name: kind.split()[-1] for name, kind in self._run(listing, None, {}).fetchall()}

    def _drop_leftover(self, error: QueryError) -> bool:
        """If `error` is about a macro, or a table that an earlier script made, drops that."""
        if macro := re.match(r"the macro (\w+) already exists", str(error)):
            self._run(f"DROP MACRO {macro[1]}", None, {})
            return True
        exists = _EXISTS.match(str(error))
        name = exists[1].lower() if exists else ""
        if name not in self._made_by_scripts:
            return False
        # A second table of this name in the same script is still an error.
        self._made_by_scripts.remove(name)
        self._run(f"DROP {self._tables()[name]} IDENTIFIER($name)", {"name": name}, {})
        return True


def _callers_variables() -> Mapping[str, Any]:
    frame = caller()[0]
    return ChainMap(frame.f_locals, frame.f_globals)


def _columns(rows: Rows) -> tuple[list[str], list[str]]:
    empty = Result(rows.empty())
    return empty.columns, empty.types


def _whole(result: Result) -> Result:
    result._as_table()
    return result


def _check_text(what: str, text: object) -> None:
    if not isinstance(text, str):
        raise InputError(f"{what} must be text, not a {type(text).__name__}")
    from_values(what, [text])


def _parameters(text: str, params: Params) -> tuple[str, Parameters]:
    """Gives positions names, in the query too."""
    if isinstance(params, list | tuple):
        text, count = _native.name_positions(text)
        if count != len(params):
            raise InputError(f"the query takes {count} parameters by position, and {len(params)} were given")
        params = {f"_{position}": value for position, value in enumerate(params, 1)}
    if not (params is None or isinstance(params, Mapping)):
        raise InputError(f"params must be a dict for $name, or a list for ? and $1, not a {type(params).__name__}")
    names = list(params or ())
    for name in names:
        _check_text("a parameter's name", name)
    if len({name.lower() for name in names}) < len(names):
        raise InputError(f"the parameters {names} have names that differ only in letter case; rename one")
    pairs = (params or {}).items()
    return text, [(name, from_values(f"the parameter {name}", [value], nan_is_null=False)) for name, value in pairs]


def _read_script(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a script's path must be text or a Path, not a {type(path).__name__}")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(MAX_SCRIPT_BYTES + 1)
        if len(content) > MAX_SCRIPT_BYTES:
            raise ValueError(f"it is over {MAX_SCRIPT_BYTES >> 20} MiB; give data files to read_csv")
        # Editors on Windows save UTF-16 with a byte-order mark.
        return content.decode(
            "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except FileNotFoundError:
        reason = "there is no such file; `ctrsql init .` writes the bundled scripts, and Connection.sql takes SQL text"
    except UnicodeDecodeError:
        reason = "it is not UTF-8 text; save it as UTF-8"
    except (OSError, ValueError) as error:
        reason = str(error)
    raise InputError(f"cannot read the script {os.fspath(path):.200}: {reason}")
