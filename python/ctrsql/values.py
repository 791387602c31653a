"""The Python values of SQL's vectors and charts."""

from __future__ import annotations


class Vector:
    """A sparse vector. `Result.to_csr` is the fast way to take many."""

    __slots__ = ("indices", "layout", "size", "values")

    def __init__(self, size: int, indices: list[int], values: list[float], layout: str) -> None:
        self.size = size
        self.indices = indices
        self.values = values
        #: JSON that says how the vector was made, which a model checks against its own.
        self.layout = layout

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vector) and all(getattr(self, name) == getattr(other, name) for name in self.__slots__)

    def __repr__(self) -> str:
        return f"Vector({self.size}, {self.indices}, {self.values})"


class Chart:
    """A chart from `plot`, which a notebook shows as a picture."""

    def __init__(self, svg: str) -> None:
        self.svg = svg

    def __repr__(self) -> str:
        return "<ctrsql.Chart>"

    def _repr_svg_(self) -> str:
        return self.svg
