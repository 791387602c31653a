"""A trained model, which scores frames with no SQL and no connection."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import _native
from ._frames import is_a, is_column, is_sparse, to_columns
from ._native import Array, Table
from ._to_python import to_values
from .connection import checked_threads, connect
from .errors import InputError, QueryError
from .result import Result

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Model:
    """A model from any of the `*_train` functions. It pickles, and threads and forked processes may share it.

    Get one from `Model.load`, `Result.model` or `CTRClassifier.model_`.
    """

    def __init__(self, native: _native.Model) -> None:
        if not isinstance(native, _native.Model):
            raise InputError("a Model comes from Model.load(path), or from a result's .model()")
        self._native = native

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Reads a Parquet file that holds one model, as `COPY` writes it. The path may be a URL."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a model's path must be text or a Path, not a {type(path).__name__}")
        try:
            with connect(threads=1, progress=False) as db:
                model: Model = db.sql("SELECT * FROM read_parquet($path) LIMIT 2", {"path": path}).model()
                return model
        except (QueryError, InputError) as error:
            # The engine's message hides the secrets of a URL.
            shown = "a URL" if "://" in os.fspath(path) else repr(os.fspath(path))
            raise InputError(f"cannot load a model from {shown}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a Parquet file for `Model.load`, `ctrsql serve` and SQL, whole or not at all."""
        with connect(threads=1, progress=False) as db:
            db.register("saved", self).sql("COPY saved TO $path STORED AS PARQUET", {"path": path})

    @classmethod
    def _in_row(cls, models: Array, row: int) -> Model:
        return cls(_native.Model(models, row))

    @classmethod
    def _from_bytes(cls, content: bytes) -> Model:
        return cls._in_row(Table.from_ipc(content).columns()[0][0], 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model._from_bytes, (self._as_table().to_ipc(),)

    def _as_array(self) -> Array:
        return self._native.value()

    def _as_table(self) -> Table:
        return Table([("model", [self._as_array()])], 1)

    def __repr__(self) -> str:
        return f"<ctrsql.Model {self.kind}: {self.info['rows']:,} rows, {self.info['features']:,} features>"

    @property
    def kind(self) -> str:
        """The learner: `logreg`, `gbdt` and so on."""
        return self._native.kind

    @property
    def predicts_probability(self) -> bool:
        """Whether its predictions are probabilities, and not a regression's values or an SVM's margins."""
        return self._native.predicts_probability

    @property
    def classes(self) -> list[str] | None:
        """For a model of many classes, their names in the order of `class_probabilities`."""
        return self._native.classes

    @property
    def columns(self) -> list[str]:
        """The raw columns that it reads. This fails for a model that can score only vectors."""
        return self._native.columns()

    @property
    def info(self) -> dict[str, Any]:
        """The fields that SQL can read: `rows`, `loss`, `options` and the others."""
        return {name: to_values([member])[0] for name, member in self._as_array().members() if name != "payload"}

    def column_roles(self) -> Result:
        """The rows of the SQL function of this name."""
        return Result(self._native.column_roles())

    def weights(self) -> Result:
        """The rows of the SQL function `model_weights`. This fails for trees and networks."""
        return Result(self._native.weights())

    def feature_importance(self) -> Result:
        """The rows of the SQL function of this name."""
        return Result(self._native.feature_importance())

    def predict(self, frame: Any, *, threads: int | None = None) -> NDArray[np.float64]:
        """The score of each row, in order, as SQL's `predict` gives it.

        `frame` is anything that `Connection.register` takes, or one row as a dict or a pandas Series. Columns are
        matched by name, and extra ones are ignored. It may also be a SciPy matrix, or a result of just vectors.
        """
        from ._to_numpy import scores

        threads = checked_threads(threads)
        if (vectors := self._vectors(frame)) is not None:
            return scores(self._native.predict_vectors(vectors, threads))
        return scores(self._native.predict(self._raw_columns(frame), threads))

    def predict_class(self, frame: Any, *, threads: int | None = None) -> list[str | None]:
        """For a model of many classes, each row's likeliest. It takes what `predict` takes."""
        return to_values(self._native.predict_class(self._features(frame), checked_threads(threads)))

    def class_probabilities(self, frame: Any, *, threads: int | None = None) -> NDArray[np.float64]:
        """For a model of many classes, an array with a row for each row and a column for each of `classes`."""
        from ._to_numpy import scores

        chunks = self._native.class_probabilities(self._features(frame), checked_threads(threads))
        return scores(chunks).reshape(-1, len(self.classes or ()))

    def contributions(self, frame: Any, top: int | None = None) -> list[dict[str, float]]:
        """For each row of raw columns, what each feature adds to its margin, largest first."""
        if top is not None and not (isinstance(top, int) and 0 < top < 2**31):
            raise InputError(f"top must be a whole number above 0, not {top!r:.40}")
        explained = []
        for parts in to_values(self._native.contributions(self._raw_columns(frame), top)):
            totals: dict[str, float] = {}
            for part in parts:
                totals[part["name"]] = totals.get(part["name"], 0.0) + part["contribution"]
            explained.append(totals)
        return explained

    @functools.cached_property
    def _wanted(self) -> frozenset[str] | None:
        try:
            return frozenset(name.lower() for name in self.columns)
        except InputError:
            return None

    def _vectors(self, frame: Any) -> Table | None:
        if is_sparse(frame) or self._wanted is None or (isinstance(frame, Result) and len(frame.columns) == 1):
            table = Table(*to_columns(frame))
            if [chunks[0].kind for chunks in table.columns()] == ["vector"]:
                return table
        return None

    def _features(self, frame: Any) -> Table:
        vectors = self._vectors(frame)
        return self._raw_columns(frame) if vectors is None else vectors

    def _raw_columns(self, frame: Any) -> Table:
        if is_a(frame, "pandas", "Series") and frame.index.dtype.kind not in "iu":
            frame = [frame.to_dict()]
        elif isinstance(frame, Mapping) and not (frame and all(map(is_column, frame.values()))):
            frame = [frame]
        elif isinstance(frame, list) and not frame:
            frame = {name: [] for name in self.columns}
        return Table(*to_columns(frame, self._wanted))
