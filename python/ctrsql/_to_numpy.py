"""Arrow columns as NumPy arrays, pandas frames and SciPy matrices."""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._native import Array, Table
from ._times import unit_and_zone
from ._to_python import to_values
from .errors import InputError

if TYPE_CHECKING:
    import pandas
    import scipy.sparse

_NUMBERS = ("boolean", "integer", "float")
_TIMES = ("date", "timestamp", "duration")


class Stream:
    """Offers a table to any library that reads Arrow."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.to_stream()


class _Memory:
    """Shows NumPy an array's values, and keeps them alive for it."""

    def __init__(self, array: Array, dtype: np.dtype[Any]) -> None:
        self.array = array
        self.__array_interface__ = {
            "data": (array.address(), True),
            "shape": (len(array),),
            "typestr": dtype.str,
            "version": 3,
        }


def numbers(chunks: list[Array], dtype: str) -> NDArray[Any]:
    """A copy of the values, whose type `dtype` must be. Those of NULL rows are arbitrary."""
    return np.concatenate([np.asarray(_Memory(chunk, np.dtype(dtype))) for chunk in chunks])


def missing(chunks: list[Array]) -> NDArray[np.bool_] | None:
    gaps = [chunk.missing() for chunk in chunks]
    if not any(gaps):
        return None
    return np.concatenate(
        [np.frombuffer(gap or bytes(len(chunk)), bool) for gap, chunk in zip(gaps, chunks, strict=True)]
    )


def _values(chunks: list[Array]) -> NDArray[Any]:
    """A missing float is NaN, a time NaT and an object None. A missing integer or boolean is arbitrary."""
    kind, data_type = chunks[0].kind, chunks[0].data_type
    if kind == "boolean":
        return numbers([chunk.cast("UInt8") for chunk in chunks], "uint8").view(bool)
    if kind in _NUMBERS:
        values = numbers(chunks, data_type.lower())
    elif kind == "date":
        values = numbers([chunk.cast("Date64") for chunk in chunks], "datetime64[ms]")
    elif kind in _TIMES:
        values = numbers(
            chunks, f"{'datetime64' if kind == 'timestamp' else 'timedelta64'}[{unit_and_zone(data_type)[0]}]"
        )
    else:
        objects = to_values(chunks)
        return np.fromiter(objects, object, len(objects))
    if kind != "integer" and (gaps := missing(chunks)) is not None:
        values[gaps] = np.nan if kind == "float" else "NaT"
    return values


def to_numpy(chunks: list[Array]) -> NDArray[Any]:
    """A masked array if it has NULLs. Times with a zone are in UTC."""
    values, gaps = _values(chunks), missing(chunks)
    return values if gaps is None else np.ma.masked_array(values, gaps)


def scores(chunks: list[Array]) -> NDArray[np.float64]:
    return _values(chunks)


def to_pandas(table: Table, names: list[str]) -> pandas.DataFrame:
    import pandas

    def column(chunks: list[Array]) -> Any:
        kind = chunks[0].kind
        if kind == "text" and importlib.util.find_spec("pyarrow"):
            import pyarrow

            texts = Table([("text", [chunk.cast("LargeUtf8") for chunk in chunks])], len(table))
            return pyarrow.table(Stream(texts)).column(0).to_pandas()
        if kind == "text":
            return pandas.Series(to_values(chunks), dtype=None if len(table) else object)
        values = _values(chunks)
        if kind in ("boolean", "integer") and (gaps := missing(chunks)) is not None:
            masked = pandas.arrays.BooleanArray if kind == "boolean" else pandas.arrays.IntegerArray
            return masked(values, gaps)
        series = pandas.Series(values, dtype=values.dtype, copy=False)
        if kind == "timestamp" and (zone := unit_and_zone(chunks[0].data_type)[1]):
            return series.dt.tz_localize("UTC").dt.tz_convert(getattr(zone, "key", zone))
        return series.astype("category") if kind == "dictionary" else series

    return pandas.DataFrame(dict(zip(names, map(column, table.columns()), strict=True)), copy=False)


def to_csr(name: str, chunks: list[Array]) -> scipy.sparse.csr_matrix:
    import scipy.sparse

    if missing(chunks) is not None:
        raise InputError(f"the column {name} has NULL vectors, which a matrix cannot hold; filter them out")
    sizes = sorted({size for chunk in chunks for size in chunk.vector_sizes()})
    if len(sizes) > 1:
        raise InputError(f"the column {name} has vectors of sizes {sizes[0]} and {sizes[1]}; select those of one size")
    lengths, indices, values = [np.zeros(1, np.int64)], [], []
    for chunk in chunks:
        members = dict(chunk.members())
        offsets, items = members["indices"].items()
        counts = np.diff(numbers([offsets], "int64"))
        lengths.append(counts)
        indices.append(items.cast("Int32"))
        # A NULL list of values stands for ones.
        is_given = np.ones(len(chunk), bool) if (gaps := missing([members["values"]])) is None else ~gaps
        offsets, items = members["values"].cast("List(Float64)").items()
        stored = numbers([items], "float64")[np.repeat(is_given, np.diff(numbers([offsets], "int64")))]
        values.append(np.ones(counts.sum()))
        values[-1][np.repeat(is_given, counts)] = stored
    starts = np.cumsum(np.concatenate(lengths))
    shape = (len(starts) - 1, max(sizes, default=0))
    return scipy.sparse.csr_matrix((np.concatenate(values), numbers(indices, "int32"), starts), shape)
