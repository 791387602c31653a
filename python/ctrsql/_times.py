"""Arrow's units and time zones, and Python's."""

from __future__ import annotations

import datetime as dt
import re

EPOCH = dt.datetime(1970, 1, 1)
MICROSECOND = dt.timedelta(microseconds=1)
#: By NumPy's names.
UNITS = {"s": "Second", "ms": "Millisecond", "us": "Microsecond", "ns": "Nanosecond"}


def unit_and_zone(data_type: str) -> tuple[str, dt.tzinfo | None]:
    """Of a type such as `Timestamp(µs, "UTC")` or `Duration(ns)`. The unit has NumPy's name."""
    unit, _, zone = data_type.partition("(")[2].removesuffix(")").partition(", ")
    return unit.replace("µ", "u"), _zone_named(zone.strip('"')) if zone else None


def _zone_named(name: str) -> dt.tzinfo:
    if name == "UTC":
        return dt.UTC
    if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", name):
        length = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(-length if offset[1] == "-" else length)
    import zoneinfo

    return zoneinfo.ZoneInfo(name)


def zone_name(zone: dt.tzinfo) -> str | None:
    """Arrow's name for a zone of `datetime`, `zoneinfo`, `pytz` or `dateutil`, if it has one."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    if re.fullmatch(r"\w[\w/+-]*", name):
        return str(name)
    offset = zone.utcoffset(None)
    if offset is None or offset % dt.timedelta(minutes=1):
        return None
    hours, minutes = divmod(abs(offset) // dt.timedelta(minutes=1), 60)
    return f"{'-' if offset < dt.timedelta() else '+'}{hours:02}:{minutes:02}" if offset else "UTC"
