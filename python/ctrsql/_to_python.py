"""An Arrow array as Python values."""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Callable
from typing import Any

from ._native import Array, Table
from ._times import EPOCH, MICROSECOND, unit_and_zone
from .errors import InputError
from .values import Chart, Vector

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def to_rows(table: Table) -> list[tuple[Any, ...]]:
    return list(zip(*map(to_values, table.columns()), strict=True))


def to_values(chunks: list[Array]) -> list[Any]:
    try:
        return list(itertools.chain.from_iterable(map(_values, chunks)))
    except OverflowError:
        raise InputError("a date or a time is beyond Python's range; cast it to text, or use .arrow()") from None


def _each(array: Array, convert: Callable[[Any], Any]) -> list[Any]:
    return [None if value is None else convert(value) for value in array.to_list()]


def _present(array: Array, values: list[Any]) -> list[Any]:
    missing = array.missing()
    return values if missing is None else [None if gap else value for value, gap in zip(values, missing, strict=True)]


def _values(array: Array) -> list[Any]:
    match array.kind:
        case "decimal":
            from decimal import Decimal

            return _each(array.cast("Utf8"), Decimal)
        case "date":
            return _each(array.cast("Date32").cast("Int32"), lambda days: EPOCH.date() + dt.timedelta(days))
        case "time":
            counts = array.cast("Time64(Microsecond)").cast("Int64")
            return _each(counts, lambda count: (EPOCH + count * MICROSECOND).time())
        case "timestamp" | "duration":
            return _times(array)
        case "interval":
            return _intervals(array)
        case "list" | "map":
            return _lists(array)
        case "struct":
            names, members = [name for name, _ in array.members()], [_values(part) for _, part in array.members()]
            rows = zip(*members, strict=True) if members else [()] * len(array)
            return _present(array, [dict(zip(names, row, strict=True)) for row in rows])
        case "dictionary":
            keys, levels = array.levels()
            return _values(levels) if keys is None else _each(keys, _values(levels).__getitem__)
        case "vector":
            return _vectors(array)
        case "model":
            return _models(array)
        case "chart":
            return [svg and Chart(svg) for _, svg in Table([("chart", [array])], len(array)).pictures()]
        case _:
            return array.to_list()


def _times(array: Array) -> list[Any]:
    unit, zone = unit_and_zone(array.data_type)
    lengths = _each(array.cast("Int64"), lambda count: count * _NANOSECONDS[unit] // 1000 * MICROSECOND)
    if array.kind == "duration":
        return lengths
    epoch = EPOCH.replace(tzinfo=zone and dt.UTC)
    times = [None if length is None else epoch + length for length in lengths]
    return times if zone is None else [time and time.astimezone(zone) for time in times]


def _intervals(array: Array) -> list[Any]:
    """A `timedelta` cannot hold months, so an interval with any is given as text."""
    import ctypes
    import struct

    array, layout = array.cast("Interval(MonthDayNano)"), struct.Struct("=iiq")
    parts = _present(array, list(layout.iter_unpack(ctypes.string_at(array.address(), layout.size * len(array)))))
    texts = array.cast("Utf8").to_list()
    return [
        text if part is None or part[0] else dt.timedelta(days=part[1], microseconds=part[2] // 1000)
        for part, text in zip(parts, texts, strict=True)
    ]


def _lists(array: Array) -> list[Any]:
    offsets, items = array.items()
    spans = itertools.pairwise(offsets.to_list())
    if array.kind == "list":
        values = _values(items)
        return _present(array, [values[start:end] for start, end in spans])
    (_, keys), (_, mapped) = items.members()
    pairs = list(zip(_values(keys), _values(mapped), strict=True))
    # Lists and dicts cannot be a dict's keys.
    collect = list if keys.kind in ("list", "map", "struct", "vector") else dict
    return _present(array, [collect(pairs[start:end]) for start, end in spans])


def _vectors(array: Array) -> list[Any]:
    rows = zip(*(_values(member) for _, member in array.members()), strict=True)
    vectors = [
        Vector(size, indices, [1.0] * len(indices or ()) if values is None else values, layout)
        for size, indices, values, layout in rows
    ]
    return _present(array, vectors)


def _models(array: Array) -> list[Any]:
    from .model import Model

    # The rows of a join share one model, which is decoded once.
    payloads = _present(array, dict(array.members())["payload"].to_list())
    first_rows = {payload: row for row, payload in enumerate(payloads) if payload is not None}
    models = {payload: Model._in_row(array, row) for payload, row in first_rows.items()}
    return [models.get(payload) for payload in payloads]
