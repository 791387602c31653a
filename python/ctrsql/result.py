"""The rows of a query."""

from __future__ import annotations

import html
import importlib
import itertools
import shutil
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ._native import Array, Rows, Table
from ._session import Session
from ._to_python import to_rows, to_values
from .errors import InputError, QueryError

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow
    import scipy.sparse
    from numpy.typing import NDArray

    from .model import Model

SHOWN_ROWS = 20
#: Rows that are computed at a time for a reader that may not want them all.
READ_ROWS = 10_000
_NO_CHART = "No chart: there were no rows to plot."


class Result:
    """The rows of a query, which runs when they are first asked for.

    Rows that have been read whole are kept. A result that was read only in part runs its query again.
    """

    def __init__(self, table: Table, *, is_plan: bool = False) -> None:
        self._first = table
        self._is_whole = True
        self._is_plan = is_plan
        self._read: Callable[[int | None], Iterator[tuple[Table, bool]]] = lambda _: iter(())
        self._cursor: Iterator[tuple[Any, ...]] | None = None

    @classmethod
    def _of_query(cls, session: Session, planned: Rows, plan_again: Callable[[], Rows]) -> Result:
        unstarted = [planned]

        def read(least: int | None) -> Iterator[tuple[Table, bool]]:
            with session.call() as (engine, tick):
                rows = unstarted.pop() if unstarted else None
                rows = plan_again() if rows is None or rows.was_cancelled(engine) else rows
                table, has_ended = rows.read(engine, least, tick)
            yield table, has_ended
            while not has_ended:
                with session.call() as (engine, tick):
                    table, has_ended = rows.read(engine, least, tick)
                yield table, has_ended

        result = cls(planned.empty())
        result._is_whole, result._read = False, read
        return result

    def _parts(self, least: int | None = READ_ROWS) -> Iterator[Table]:
        if self._is_whole:
            yield self._first
            return
        parts = self._read(least)
        table, has_ended = next(parts)
        self._first, self._is_whole = table, has_ended
        yield table
        yield from (part for part, _ in parts)

    def _as_table(self) -> Table:
        return next(self._parts(None))

    def _start(self) -> Table:
        """All the rows, or at least `READ_ROWS` of them."""
        return self._first if len(self._first) else next(self._parts())

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return self._first.names

    @property
    def types(self) -> list[str]:
        """The Arrow type of each column."""
        return [chunks[0].data_type for chunks in self._first.columns()]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns. The rows are computed for it."""
        return len(self._as_table()), len(self.columns)

    def __len__(self) -> int:
        return len(self._as_table())

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for table in self._parts():
            for start in range(0, len(table), READ_ROWS):
                yield from to_rows(table.slice(start, start + READ_ROWS))

    def fetchone(self) -> Any:
        """The next row as a tuple, or None after the last."""
        return next(iter(self.fetchmany()), None)

    def fetchmany(self, size: int = 1) -> list[tuple[Any, ...]]:
        """The next rows, as tuples."""
        if self._cursor is None:
            self._cursor = _Cursor(iter(self))
        return list(itertools.islice(self._cursor, size))

    def fetchall(self) -> list[tuple[Any, ...]]:
        """The rows as tuples, less those that `fetchone` and `fetchmany` have given."""
        return to_rows(self._as_table()) if self._cursor is None else list(self._cursor)

    def fetchnumpy(self) -> dict[str, NDArray[Any]]:
        """Each column as a NumPy array, which is a masked one if it has NULLs."""
        from ._to_numpy import to_numpy

        return dict(zip(self._distinct_names(), map(to_numpy, self._as_table().columns()), strict=True))

    def df(self) -> pandas.DataFrame:
        """A pandas frame. Integers and booleans with NULLs get its nullable types."""
        from ._to_numpy import to_pandas

        _require("pandas", "df")
        return to_pandas(self._as_table(), self._distinct_names())

    def pl(self) -> polars.DataFrame:
        """A Polars frame. Polars has no intervals, so they become text."""
        from ._to_numpy import Stream

        library, table = _require("polars", "pl"), self._as_table()
        columns = list(zip(self._distinct_names(), _as_text(table, "interval"), strict=True))
        frame: polars.DataFrame = library.DataFrame(Stream(Table(columns, len(table))))
        return frame

    def arrow(self) -> pyarrow.Table:
        """A PyArrow table. Its text is of the type `string`, which more of PyArrow supports than `string_view`."""
        from ._to_numpy import Stream

        library, table = _require("pyarrow", "arrow"), self._as_table()
        columns = list(zip(table.names, _as_text(table, "text"), strict=True))
        return library.table(Stream(Table(columns, len(table))))

    to_df = fetchdf = df
    to_arrow_table = fetch_arrow_table = arrow

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The rows as an Arrow stream, computed as they are read."""
        return self._first.slice(0, 0).to_stream(self._parts())

    def to_csr(self, column: str | None = None) -> scipy.sparse.csr_matrix:
        """A column of vectors as a SciPy matrix. The name is needed only if there are several."""
        from ._to_numpy import to_csr

        _require("scipy", "to_csr")
        position = self._column_of("vector", column)
        return to_csr(self.columns[position], self._as_table().columns()[position])

    def model(self, column: str | None = None) -> Model:
        """The model in the only row. The column's name is needed only if there are several of models."""
        position, table = self._column_of("model", column), self._start()
        if len(table) != 1:
            raise InputError(f"expected one row with a model, and found {'several' if len(table) else 'none'}")
        model: Model | None = to_values(table.columns()[position])[0]
        if model is None:
            raise InputError("the model is NULL, as it is when there were no rows to train on")
        return model

    def _column_of(self, kind: str, name: str | None) -> int:
        found = [
            position
            for position, chunks in enumerate(self._first.columns())
            if chunks[0].kind == kind and (name is None or self.columns[position].lower() == name.lower())
        ]
        if len(found) != 1:
            named = "" if name is None else f" named {name}"
            raise InputError(f"expected one column of {kind}s{named}, and found {len(found)} among {self.columns}")
        return found[0]

    def _distinct_names(self) -> list[str]:
        """A name that is repeated gets `_1`, `_2` and so on."""
        names: dict[str, None] = {}
        given = set(self.columns)
        for name in self.columns:
            numbered = (f"{name}_{number}" for number in itertools.count(1))
            names[next(new for new in numbered if new not in names and new not in given) if name in names else name] = (
                None
            )
        return list(names)

    def show(self, max_rows: int = SHOWN_ROWS) -> None:
        """Prints the first rows."""
        print(self._text(max_rows))

    def __repr__(self) -> str:
        return self._text(SHOWN_ROWS)

    def _shown(self, max_rows: int) -> tuple[Table, str]:
        """The rows to show, and a note if there are more."""
        table = self._start() if max_rows <= READ_ROWS else self._as_table()
        count = f"{len(table):,}" if self._is_whole else f"at least {len(table):,}"
        is_all = self._is_whole and len(table) <= max_rows
        return table.slice(0, max_rows), "" if is_all else f"The first {max_rows:,} of {count} rows are shown."

    def _text(self, max_rows: int) -> str:
        if not self.columns:
            return "<ctrsql.Result with no columns>"
        table, note = self._shown(max_rows)
        return (table.text(self._is_plan, shutil.get_terminal_size((120, 24)).columns) + note).rstrip()

    def _repr_html_(self) -> str | None:
        if self._is_plan or not self.columns:
            return None
        table, note = self._shown(SHOWN_ROWS)
        figures = (
            f"<figure><figcaption>{html.escape(caption)}</figcaption>{svg or _NO_CHART}</figure>"
            for caption, svg in self._pictures()
        )
        body = "".join(figures) or table.html()
        # These classes keep MathJax from reading text between dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}{note and f"<p>{note}</p>"}</div>'

    def _repr_svg_(self) -> str | None:
        pictures = self._pictures()
        return pictures[0][1] if len(pictures) == 1 else None

    def _pictures(self) -> list[tuple[str, str | None]]:
        has_charts = any(chunks[0].kind == "chart" for chunks in self._first.columns())
        return self._shown(SHOWN_ROWS)[0].pictures() if has_charts else []


class _Cursor(Iterator[tuple[Any, ...]]):
    """Rows whose error is raised at each later read too, so that it is never taken for their end."""

    def __init__(self, rows: Iterator[tuple[Any, ...]]) -> None:
        self.rows = rows
        self.has_failed = False

    def __next__(self) -> tuple[Any, ...]:
        if self.has_failed:
            raise QueryError("this result failed or was cancelled before its end; run its query again")
        try:
            return next(self.rows)
        except BaseException as error:
            self.has_failed = not isinstance(error, StopIteration)
            raise


def _as_text(table: Table, kind: str) -> list[list[Array]]:
    """The columns, with those of `kind` cast to Arrow's plain text."""
    return [[chunk.cast("Utf8") if chunk.kind == kind else chunk for chunk in chunks] for chunks in table.columns()]


def _require(module: str, method: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"Result.{method} needs {module}; install it with: pip install {module}") from error
