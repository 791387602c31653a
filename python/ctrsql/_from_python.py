"""Python values as an Arrow array."""

from __future__ import annotations

import datetime as dt
import enum
import itertools
import math
import os
import sys
from collections.abc import Mapping
from typing import Any

from ._native import Array
from ._times import EPOCH, MICROSECOND, zone_name
from .errors import InputError
from .values import Vector

MAX_DEPTH = 32
#: Of a column of dicts. Each key becomes a field of every row.
MAX_KEYS = 1000
MAX_DIGITS = 38


def from_values(what: str, values: list[Any], *, nan_is_null: bool = True) -> Array:
    """`what` says in an error whose values they are, as in "the column price"."""
    array = Array.from_values(values, nan_is_null)
    return _Builder(what, nan_is_null).build(values, 0) if array is None else array


def _simple(values: list[Any]) -> Array:
    array = Array.from_values(values, False)
    if array is None:
        raise OverflowError
    return array


def _missing(values: list[Any]) -> bytes:
    return bytes(value is None for value in values)


def _is_from(module: str, name: str, value: object) -> bool:
    """`isinstance` for a class whose module may not have been imported."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


class _Builder:
    def __init__(self, what: str, nan_is_null: bool) -> None:
        self.what = what
        self.nan_is_null = nan_is_null

    def build(self, values: list[Any], depth: int) -> Array:
        if depth > MAX_DEPTH:
            raise InputError(f"{self.what} is nested over {MAX_DEPTH} levels deep; flatten it")
        pairs = [self.classified(value) for value in values]
        values = [value for _, value in pairs]
        examples = {kind: value for kind, value in reversed(pairs) if value is not None}
        if len(examples) == 2 and "int" in examples and {"float", "decimal"} & examples.keys():
            del examples["int"]
        if len(examples) > 1:
            (kind, value), (other_kind, other) = list(examples.items())[:2]
            raise InputError(
                f"{self.what} mixes values of different types, such as the {other_kind} {other!r:.40} and the "
                f"{kind} {value!r:.40}; convert them to one, as with .astype(str)"
            )
        try:
            return self.of_kind(next(iter(examples), "bool"), values, depth)
        except OverflowError:
            raise InputError(f"{self.what} has a value that is out of range; convert it to text") from None

    def classified(self, value: Any) -> tuple[str, Any]:
        """The kind of `value`, and the value as one of Python's own types. None stands for anything missing."""
        if _is_from("numpy", "generic", value):
            # Python's own times have no finer unit, and `item` would give an int.
            is_time = value.dtype.kind in "mM" and value.dtype.name.endswith("[ns]")
            value = (value.astype(f"{value.dtype.kind}8[us]") if is_time else value).item()
        if isinstance(value, enum.Enum):
            value = value.value
        if value is None or type(value).__name__ in ("NAType", "NaTType"):
            return "null", None
        if isinstance(value, float):
            return "float", None if self.nan_is_null and math.isnan(value) else float(value)
        if isinstance(value, dt.datetime):
            return "datetime" if value.utcoffset() is None else "datetime with a zone", value
        for own in (bool, int, str):
            if isinstance(value, own):
                return own.__name__, own(value)
        for known in (dt.date, dt.time, dt.timedelta, Vector):
            if isinstance(value, known):
                return known.__name__, value
        if isinstance(value, bytes | bytearray | memoryview):
            return "bytes", bytes(value)
        if isinstance(value, os.PathLike):
            return "str", os.fsdecode(value)
        if _is_from("uuid", "UUID", value):
            return "str", str(value)
        if _is_from("decimal", "Decimal", value):
            return "decimal", None if self.nan_is_null and value.is_nan() else value
        if _is_from("numpy", "ndarray", value):
            return self.classified(value[()]) if value.ndim == 0 else ("list", list(value))
        if isinstance(value, list | tuple | range) or type(value).__name__ in ("Series", "Index"):
            return "list", list(value)
        if isinstance(value, Mapping):
            return "dict", value
        if hasattr(value, "_as_array"):
            return "Model", value
        raise InputError(
            f"{self.what} has a value of type {type(value).__name__}, which SQL has no type for; "
            "convert it to text or a number"
        )

    def of_kind(self, kind: str, values: list[Any], depth: int) -> Array:
        def each(convert: Any) -> Array:
            return _simple([None if value is None else convert(value) for value in values])

        match kind:
            case "int" if Array.from_values(values, False) is None:
                fits = all(0 <= value < 2**64 for value in values if value is not None)
                return each(str).cast("UInt64") if fits else self.decimals(values)
            case "float":
                return each(self.exact_float)
            case "str":
                return each(self.valid_text)
            case "decimal":
                return self.decimals(values)
            case "date":
                return each(lambda value: (value - EPOCH.date()).days).cast("Int32").cast("Date32")
            case "time" if any(value.tzinfo for value in values if value is not None):
                raise InputError(f"{self.what} has a time of day with a zone; give it a date, or remove the zone")
            case "time":
                times = each(lambda value: (dt.datetime.combine(EPOCH, value) - EPOCH) // MICROSECOND)
                return times.cast("Time64(Microsecond)")
            case "timedelta":
                return each(lambda value: value // MICROSECOND).cast("Duration(Microsecond)")
            case "datetime" | "datetime with a zone":
                return self.timestamps(values, has_zone=kind != "datetime")
            case "list":
                offsets = _simple([0, *itertools.accumulate(len(value or ()) for value in values)])
                items = [item for value in values for item in value or ()]
                return Array.lists(offsets, self.nested(items, depth), _missing(values))
            case "dict":
                return self.structs(values, depth)
            case "Vector":
                return self.vectors(values)
            case "Model" if None not in values:
                return Array.concat([model._as_array() for model in values])
            case "Model":
                raise InputError(f"{self.what} has models and missing values; leave out the rows with no model")
            case _:
                return _simple(values)

    def nested(self, values: list[Any], depth: int) -> Array:
        array = Array.from_values(values, self.nan_is_null)
        return self.build(values, depth + 1) if array is None else array

    def exact_float(self, number: float) -> float:
        if isinstance(number, int) and float(number) != number:
            raise InputError(f"{self.what} mixes floats with {number}, which a float would round; convert them to text")
        return float(number)

    def valid_text(self, text: str) -> str:
        try:
            text.encode()
        except UnicodeEncodeError:
            raise InputError(f"{self.what} has text that is not valid Unicode: {text!r:.40}; decode it again") from None
        return text

    def decimals(self, values: list[Any]) -> Array:
        from decimal import Decimal

        numbers = [None if value is None else Decimal(value) for value in values]
        present = [number for number in numbers if number is not None]
        if not all(number.is_finite() for number in present):
            raise OverflowError
        scale = max(0, *(-int(number.as_tuple().exponent) for number in present))
        whole = max(1, *(number.adjusted() + 1 for number in present))
        if whole + scale > MAX_DIGITS:
            raise OverflowError
        texts = [None if number is None else f"{number:f}" for number in numbers]
        return _simple(texts).cast(f"Decimal128({whole + scale}, {scale})")

    def timestamps(self, values: list[Any], *, has_zone: bool) -> Array:
        # pandas' timestamps have nanoseconds.
        is_fine = any(getattr(value, "nanosecond", 0) for value in values)
        epoch = EPOCH.replace(tzinfo=dt.UTC) if has_zone else EPOCH

        def count(value: Any) -> int:
            microseconds: int = (value - epoch) // MICROSECOND
            return microseconds * 1000 + getattr(value, "nanosecond", 0) if is_fine else microseconds

        zone = "None"
        if has_zone:
            zones = {zone_name(value.tzinfo) for value in values if value is not None}
            zone = f'Some("{(zones.pop() if len(zones) == 1 else None) or "UTC"}")'
        counts = _simple([None if value is None else count(value) for value in values])
        return counts.cast(f"Timestamp({'Nanosecond' if is_fine else 'Microsecond'}, {zone})")

    def structs(self, values: list[Any], depth: int) -> Array:
        keys = list({key: None for value in values for key in value or ()})
        for key in keys:
            if not isinstance(key, str):
                raise InputError(f"{self.what} has a dict with the key {key!r:.40}; make its keys text")
        if len(keys) > MAX_KEYS:
            raise InputError(f"{self.what} has dicts with over {MAX_KEYS} different keys; make them lists or JSON text")
        members = [(key, self.nested([value.get(key) if value else None for value in values], depth)) for key in keys]
        return Array.structs(members, len(values), _missing(values))

    def vectors(self, values: list[Any]) -> Array:
        def member(name: str, data_type: str) -> tuple[str, Array]:
            # A NaN in a vector stays one.
            parts = from_values(self.what, [value and getattr(value, name) for value in values], nan_is_null=False)
            return name, parts.cast(data_type)

        layouts: dict[str, int] = {}
        keys = _simple([value and layouts.setdefault(value.layout, len(layouts)) for value in values])
        layout = "layout", Array.dictionary(keys, _simple(list(layouts)).cast("Utf8"))
        members = [member("size", "Int32"), member("indices", "List(Int32)"), member("values", "List(Float64)"), layout]
        return Array.structs(members, len(values), _missing(values))
