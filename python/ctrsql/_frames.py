"""Frames of pandas, Polars, Arrow, NumPy, SciPy and plain Python as tables. It imports none of those libraries."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ._from_python import from_values
from ._native import Array, Table
from ._times import UNITS, zone_name
from .errors import InputError

#: A column's name, and its chunks.
Column = tuple[str, list[Array]]

#: Sizes and indices of vectors are 32-bit integers, as are the offsets in a chunk of lists.
MAX_VECTOR_SIZE = 2**31 - 1
VECTORS_PER_CHUNK = 8192
_NUMBER_TYPES = {"i": "Int", "u": "UInt", "f": "Float"}


def is_a(value: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ()))


def is_sparse(value: object) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def is_frame(value: object) -> bool:
    """Whether it is a table of some library, as opposed to a plain value."""
    kind = type(value)
    return (
        any(hasattr(kind, method) for method in ("__arrow_c_stream__", "_as_table"))
        or is_a(value, "pandas", "DataFrame")
        or is_a(value, "polars", "LazyFrame")
        or is_sparse(value)
    )


def is_column(value: object) -> bool:
    return (
        isinstance(value, list | tuple | range) or is_sparse(value) or getattr(value, "ndim", 0) > 0 or is_frame(value)
    )


class Borrowed(NamedTuple):
    table: Table
    #: A pandas frame's shallow copy. While it lives, pandas copies the data before it changes them.
    guard: object


def borrow(frame: Any) -> Borrowed:
    guard = frame.copy(deep=False) if is_a(frame, "pandas", "DataFrame") else None
    columns, rows = to_columns(frame)
    if not columns:
        raise InputError("a table needs at least one column, and the frame has none")
    return Borrowed(Table(columns, rows), guard)


def to_columns(frame: Any, wanted: Collection[str] | None = None, *, index: bool = True) -> tuple[list[Column], int]:
    """The columns, and the number of rows. `wanted` holds the lower-cased names of the only ones that are needed."""
    if isinstance(frame, list | tuple):
        return _of_rows(frame, wanted)
    if isinstance(frame, Mapping):
        return _of_mapping(frame, wanted)
    if is_a(frame, "pandas", "Series") or is_a(frame, "polars", "Series"):
        frame = frame.to_frame()
    if is_a(frame, "pandas", "DataFrame"):
        return _of_pandas(frame, wanted, index), len(frame)
    if is_a(frame, "polars", "DataFrame") or is_a(frame, "polars", "LazyFrame"):
        return _of_polars(frame, wanted)
    if is_sparse(frame):
        return _of_mapping({"features": frame}, None)
    if is_a(frame, "numpy", "ndarray") and frame.dtype.names:
        return _of_mapping({name: frame[name] for name in frame.dtype.names}, wanted)
    if hasattr(type(frame), "_as_table"):
        table = frame._as_table()
    elif hasattr(type(frame), "__arrow_c_stream__"):
        if is_a(frame, "pyarrow", "ChunkedArray"):
            raise InputError("a ChunkedArray is one column with no name; give it one, as in {'name': column}")
        table = Table.from_stream(frame.__arrow_c_stream__())
    else:
        raise InputError(
            f"a {type(frame).__name__} is not a table with named columns; give a frame of pandas, Polars or Arrow, "
            "a dict of columns, or a list of dicts"
        )
    columns = list(zip(table.names, table.columns(), strict=True))
    return list(itertools.compress(columns, _chosen(table.names, wanted))), len(table)


def _chosen(names: list[Any], wanted: Collection[str] | None) -> list[bool]:
    """Checks the names, and says which are wanted."""
    for name in names:
        if not isinstance(name, str):
            raise InputError(
                f"a column's name must be text, not the {type(name).__name__} {name!r:.40}; "
                "rename the columns, as with frame.rename(columns=str)"
            )
    if len(set(names)) < len(names):
        repeated = next(name for name, after in itertools.pairwise(sorted(names)) if name == after)
        raise InputError(f"the frame has duplicate columns named {repeated}; rename or drop one")
    return [wanted is None or name.lower() in wanted for name in names]


def _of_rows(rows: Sequence[Any], wanted: Collection[str] | None) -> tuple[list[Column], int]:
    for row in rows:
        if not isinstance(row, Mapping):
            raise InputError(f"each row of a list must be a dict of its columns, not a {type(row).__name__}")
    names = list(dict.fromkeys(itertools.chain.from_iterable(rows)))
    chosen = itertools.compress(names, _chosen(names, wanted))
    return [(name, [from_values(f"the column {name}", [row.get(name) for row in rows])]) for name in chosen], len(rows)


def _of_mapping(frame: Mapping[Any, Any], wanted: Collection[str] | None) -> tuple[list[Column], int]:
    names = list(frame)
    columns = [(name, to_chunks(name, frame[name])) for name in itertools.compress(names, _chosen(names, wanted))]
    return columns, sum(map(len, columns[0][1])) if columns else 0


def _of_pandas(frame: Any, wanted: Collection[str] | None, index: bool) -> list[Column]:
    names = frame.columns.tolist()
    chosen = _chosen(names, wanted)
    # The private method makes no Series, which would take most of the time for one row.
    arrays = frame._iter_column_arrays() if hasattr(frame, "_iter_column_arrays") else (s for _, s in frame.items())
    columns = [
        (name, to_chunks(name, array)) for name, array in itertools.compress(zip(names, arrays, strict=True), chosen)
    ]
    for level, name in enumerate(frame.index.names if index else ()):
        # An index of whole numbers with no name only numbers the rows.
        if name is None and (frame.index.dtype.kind in "iu" or len(frame) == 0):
            continue
        name = name if name is not None else "index" if frame.index.nlevels == 1 else f"level_{level}"
        if name not in names and _chosen([name], wanted)[0]:
            columns.append((name, to_chunks(name, frame.index.get_level_values(level))))
            names.append(name)
    return columns


def _of_polars(frame: Any, wanted: Collection[str] | None) -> tuple[list[Column], int]:
    frame = frame.collect() if is_a(frame, "polars", "LazyFrame") else frame
    names, dtypes, rows = frame.columns, frame.dtypes, len(frame)
    chosen = dict(itertools.compress(zip(names, dtypes, strict=True), _chosen(names, wanted)))
    if not chosen:
        return [], rows
    casts = {name: new for name, dtype in chosen.items() if (new := _exportable(name, dtype)) is not None}
    if casts or len(chosen) < len(names):
        frame = frame[list(chosen)]
        frame = frame.cast(casts) if casts else frame
    columns = Table.from_stream(frame.__arrow_c_stream__()).columns()
    # A column of nothing but NULL fits any type.
    is_untyped = [type(dtype).__name__ == "Null" for dtype in chosen.values()]
    columns = [
        [from_values("", [None] * rows)] if untyped else chunks
        for untyped, chunks in zip(is_untyped, columns, strict=True)
    ]
    return list(zip(chosen, columns, strict=True)), rows


def _exportable(name: str, dtype: Any) -> Any:
    """The type to cast to, if Polars exports `dtype` in a form that is not Arrow's. Its objects would be addresses."""
    polars = sys.modules["polars"]
    match type(dtype).__name__:
        case "Object":
            raise InputError(f"the column {name} holds Python objects; convert them to text or numbers")
        case "Null":
            return polars.String()
        case "Int128" | "UInt128":
            return polars.Decimal(38, 0)
        case "List" | "Array" if (item := _exportable(name, dtype.inner)) is not None:
            return polars.List(item)
        case "Struct" if any(casts := [_exportable(name, field.dtype) for field in dtype.fields]):
            return polars.Struct(
                {field.name: cast or field.dtype for field, cast in zip(dtype.fields, casts, strict=True)}
            )
    return None


def to_chunks(name: str, column: Any) -> list[Array]:
    """One column of any library."""
    what = f"the column {name}"
    if is_a(column, "numpy", "ndarray"):
        return [_of_numpy(what, column)]
    if isinstance(column, list | tuple | range):
        return [from_values(what, list(column))]
    if type(column).__module__.startswith("pandas") and hasattr(column, "dtype"):
        return _of_pandas_array(name, getattr(column, "array", column))
    if is_sparse(column):
        return _of_sparse(what, column)
    if is_a(column, "polars", "Series"):
        return to_columns(column.rename(name))[0][0][1]
    if is_a(column, "pyarrow", "ChunkedArray"):
        return [Array.from_capsules(*chunk.__arrow_c_array__()) for chunk in column.chunks or [column.combine_chunks()]]
    if hasattr(column, "__arrow_c_array__"):
        return [Array.from_capsules(*column.__arrow_c_array__())]
    raise InputError(f"{what} must be a list, an array or a series, not a {type(column).__name__}")


def _of_pandas_array(name: str, array: Any) -> list[Array]:
    pandas, what, dtype = sys.modules["pandas"], f"the column {name}", array.dtype
    if isinstance(array, pandas.arrays.ArrowExtensionArray):
        return to_chunks(name, array.__arrow_array__())
    if isinstance(dtype, pandas.CategoricalDtype):
        codes, levels = array.codes, dtype.categories
        if len(codes) == 1 and levels.inferred_type == "string":
            # One row is scored in less time than pandas would take to gather its levels.
            return [from_values(what, [None if codes[0] < 0 else levels.array[codes[0]]]).cast("Utf8View")]
        if len(codes) < len(levels):
            # A few rows of a large frame should not pay for all its levels.
            numpy = sys.modules["numpy"]
            codes, levels = numpy.where(codes < 0, -1, numpy.arange(len(codes))), levels.array.take(codes)
        # A copy, since a code that changed later could point beyond the levels.
        keys = Array.from_buffer(codes.astype("int32"), "Int32", codes < 0)
        return [Array.dictionary(keys, Array.concat(to_chunks(name, levels)))]
    if isinstance(array, pandas.arrays.IntegerArray | pandas.arrays.FloatingArray | pandas.arrays.BooleanArray):
        values = array._data if hasattr(array, "_data") else array.to_numpy(dtype.numpy_dtype, na_value=0)
        return [_of_numpy(what, values, array.isna())]
    if isinstance(dtype, pandas.DatetimeTZDtype):
        zone = zone_name(dtype.tz)
        if zone is None:
            raise InputError(f"{what} is in the zone {dtype.tz}, which has no name; choose one with .dt.tz_convert")
        return [_of_numpy(what, array.asi8.view(f"datetime64[{dtype.unit}]"), zone=f'Some("{zone}")')]
    if isinstance(dtype, pandas.PeriodDtype | pandas.IntervalDtype):
        return [from_values(what, [None if pandas.isna(value) else str(value) for value in array])]
    return [_of_numpy(what, sys.modules["numpy"].asarray(array))]


def _of_numpy(what: str, array: Any, missing: Any = None, zone: str = "None") -> Array:
    numpy, kind = sys.modules["numpy"], array.dtype.kind
    if hasattr(array, "mask") and array.ndim == 1:
        array, missing = array.data, numpy.ma.getmaskarray(array)
    if kind == "c" or array.ndim == 0:
        raise InputError(f"{what} must be a sequence of real numbers, text or times, not {array!r:.60}")
    if array.ndim > 1 or kind not in "biufmM":
        values = array.tolist()
        if missing is not None:
            values = [None if gap else value for value, gap in zip(values, missing, strict=True)]
        return from_values(what, values)
    dtype = array.dtype.newbyteorder("=")
    if kind in "mM":
        unit, step = numpy.datetime_data(dtype)
        is_date = kind == "M" and unit in ("Y", "M", "W", "D")
        if unit not in UNITS or step != 1:
            unit = unit if unit in UNITS else "ns" if unit in ("ps", "fs", "as") else "s"
            dtype = numpy.dtype(f"{kind}8[{unit}]")
        data_type = f"Timestamp({UNITS[unit]}, {zone})" if kind == "M" else f"Duration({UNITS[unit]})"
    elif kind == "b":
        data_type = "Boolean"
    else:
        dtype = dtype if dtype.itemsize <= 8 else numpy.dtype("float64")
        data_type = f"{_NUMBER_TYPES[kind]}{8 * dtype.itemsize}"
    array = numpy.ascontiguousarray(array, dtype)
    if kind in "fmM":
        # As in pandas, NaN and NaT are missing.
        missing = array != array if missing is None else missing | (array != array)
    if missing is not None:
        missing = numpy.ascontiguousarray(missing)
    if kind not in "mM":
        return Array.from_buffer(array, data_type, missing)
    times = Array.from_buffer(array.view("int64"), data_type, missing)
    return times.cast("Date32") if is_date else times


def _of_sparse(what: str, matrix: Any) -> list[Array]:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf" or not 0 < matrix.shape[1] <= MAX_VECTOR_SIZE:
        raise InputError(
            f"{what} must be a matrix of real numbers with 1 to {MAX_VECTOR_SIZE} columns, "
            f"not of {matrix.dtype} and the shape {matrix.shape}"
        )
    matrix = matrix.tocsr(copy=True)
    try:
        matrix.check_format()
    except ValueError as error:
        raise InputError(f"{what} is a damaged matrix: {error}") from None
    matrix.sum_duplicates()

    def chunk(first: int) -> Array:
        starts = matrix.indptr[first : first + VECTORS_PER_CHUNK + 1]
        offsets, span = _of_numpy(what, starts - starts[0]), slice(starts[0], starts[-1])
        indices = Array.from_buffer(matrix.indices[span].astype("int32", copy=False), "Int32", None)
        values = Array.from_buffer(matrix.data[span].astype("float64", copy=False), "Float64", None)
        return Array.vectors(matrix.shape[1], Array.lists(offsets, indices, None), Array.lists(offsets, values, None))

    return [chunk(first) for first in range(0, max(matrix.shape[0], 1), VECTORS_PER_CHUNK)]
