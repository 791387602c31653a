"""SQL as a tree of text, which can be written for either engine and made smaller."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

# The simplest expression of each type of value.
CONSTANTS = {
    "int": "1",
    "double": "0.5e0",
    "decimal": "CAST(1 AS DECIMAL(8, 2))",
    "text": "'a'",
    "bool": "true",
    "date": "DATE '2024-01-01'",
}


@dataclass(frozen=True)
class Sql:
    parts: tuple[Sql | str, ...]
    # A part may be replaced by one of its own parts of the same kind: a type of value, "table" or "query".
    kind: str = ""
    is_optional: bool = False
    # If set, it is written between the parts, and any of them but the last one left may be dropped.
    separator: str = ""
    is_fixed: bool = False
    # Only DuckDB is given this text.
    is_for_duckdb: bool = False

    def text(self, for_duckdb: bool = False) -> str:
        if self.is_for_duckdb and not for_duckdb:
            return ""
        return self.separator.join(part if isinstance(part, str) else part.text(for_duckdb) for part in self.parts)

    def within(self, kind: str) -> Iterator[Sql]:
        """The outermost parts of that kind."""
        for part in self.parts:
            if isinstance(part, Sql):
                yield from [part] if part.kind == kind else part.within(kind)

    def smaller(self) -> Iterator[Sql]:
        """The trees that are one step simpler. Some are not valid SQL."""
        if self.is_fixed:
            return
        if self.is_optional and self.text():
            yield Sql(())
        if self.kind in CONSTANTS and len(self.text()) > len(CONSTANTS[self.kind]) + 10:
            yield Sql((CONSTANTS[self.kind],), self.kind)
        if self.kind:
            yield from self.within(self.kind)
        for index, part in enumerate(self.parts):
            before, after = self.parts[:index], self.parts[index + 1 :]
            if self.separator and len(self.parts) > 1:
                yield replace(self, parts=before + after)
            if isinstance(part, Sql):
                yield from (replace(self, parts=(*before, new, *after)) for new in part.smaller())


def sql(template: str, *values: Sql | str, kind: str = "") -> Sql:
    """`template` with a value in place of each `{}`."""
    first, *rest = template.split("{}")
    return Sql((first, *(part for pair in zip(values, rest, strict=True) for part in pair)), kind)


def optional(template: str, *values: Sql | str) -> Sql:
    return replace(sql(template, *values), is_optional=True)


def listed(parts: Iterable[Sql | str]) -> Sql:
    return Sql(tuple(parts), separator=", ")


def fixed_list(parts: Iterable[Sql | str]) -> Sql:
    """A list that must stay whole, as the keys of an order must."""
    return Sql(tuple(piece for part in parts for piece in (", ", part))[1:])


def for_duckdb(text: str) -> Sql:
    return Sql((text,), is_for_duckdb=True)
