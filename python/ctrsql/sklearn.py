"""A scikit-learn classifier for raw frames."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence, Sized
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_array, column_or_1d
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted

from ._frames import Column, is_a, is_frame, is_sparse, to_chunks, to_columns
from ._native import Table
from .connection import connect
from .errors import InputError
from .model import Model
from .result import Result

__all__ = ["CTRClassifier"]

_LABEL, _WEIGHT = "ctrsql_label", "ctrsql_weight"
#: Past this many rows, logistic regression stops within LARGE_TOL of its optimum, and not within SQL's 1e-7. That takes
#: a half to a quarter of the passes, and moved the test log loss of logs of a million rows by under 0.00003.
LARGE_ROWS = 100_000
LARGE_TOL = 1e-4


def _gives_margins(estimator: CTRClassifier) -> bool:
    return bool((estimator.model_.kind if hasattr(estimator, "model_") else estimator.learner) == "svm")


class CTRClassifier(ClassifierMixin, BaseEstimator):
    """A classifier of two classes, which makes its own features with `auto_features`.

    `X` is a frame of pandas, Polars or Arrow with text, categories, times, lists and missing values as they are. It may
    also be an array, whose columns are named `x0`, `x1` and so on, or a sparse matrix, which is used as it is.

    Parameters
    ----------
    learner : str
        The name of a SQL function without its `_train`: `"logreg"`, `"gbdt"`, `"fm"` and so on.
    roles, cross, buckets
        The options of `auto_features_fit`, such as `roles={"zip": "category"}` and `cross=[["site", "app"]]`.
    threads, memory_limit
        As for `ctrsql.connect`.
    **options
        The learner's options, such as `l2=10`. A search sets them like any other parameter.

    Attributes
    ----------
    model_ : ctrsql.Model
        It scores the second of `classes_`. Save it for SQL or for `ctrsql serve`.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    def __init__(
        self,
        learner: str = "logreg",
        *,
        roles: Mapping[str, str] | None = None,
        cross: Sequence[Sequence[str]] | None = None,
        buckets: int | None = None,
        threads: int | None = None,
        memory_limit: int | str | None = None,
        **options: Any,
    ) -> None:
        self.learner = learner
        self.roles = roles
        self.cross = cross
        self.buckets = buckets
        self.threads = threads
        self.memory_limit = memory_limit
        self._options = options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {**super().get_params(deep), **self._options}

    def set_params(self, **params: Any) -> Self:
        """Any name that is not the estimator's own is the learner's option, and is checked at `fit`."""
        own = self._get_param_names()
        self._options = self._options | {name: value for name, value in params.items() if name not in own}
        super().set_params(**{name: value for name, value in params.items() if name in own})
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Chooses each column's features, and trains on them."""
        if not (isinstance(self.learner, str) and re.fullmatch(r"[a-z][a-z0-9_]*", self.learner)):
            raise InputError(f"learner must be a name such as 'logreg' or 'gbdt', not {self.learner!r:.40}")
        columns, rows, names, width = _columns(X)
        if rows == 0 or width == 0:
            raise InputError(f"X has {rows} rows and {width} columns, and needs at least one of each")
        if reserved := {_LABEL, _WEIGHT} & {name.lower() for name, _ in columns}:
            raise InputError(f"the column name {reserved.pop()} is reserved; rename it")
        classes, clicks = _labels(y, rows)
        columns.append((_LABEL, to_chunks(_LABEL, clicks)))
        if sample_weight is not None:
            columns.append((_WEIGHT, to_chunks(_WEIGHT, _weights(sample_weight, clicks))))

        self.model_ = self._train(Table(columns, rows), is_sparse(X), sample_weight is not None)
        self.classes_, self.n_features_in_, self._takes_vectors = classes, width, is_sparse(X)
        self.__dict__.pop("feature_names_in_", None)
        if names is not None:
            self.feature_names_in_ = np.array(names, object)
        return self

    def _train(self, log: Table, has_vectors: bool, has_weights: bool) -> Model:
        features = {name: getattr(self, name) for name in ("roles", "cross", "buckets")}
        features = {name: value for name, value in features.items() if value is not None and not _is_empty(value)}
        if has_vectors and features:
            raise InputError(f"{next(iter(features))} applies to raw columns, and X is a sparse matrix; leave it unset")
        options = {name: value for name, value in self._options.items() if value is not None}
        if self.learner == "logreg" and options.get("solver", "batch") == "batch" and len(log) > LARGE_ROWS:
            options.setdefault("tol", LARGE_TOL)
        arguments = ", ".join([_LABEL, *[_WEIGHT] * has_weights, *["$options"] * bool(options)])
        source = "features", "log"
        with connect(threads=self.threads, memory_limit=self.memory_limit) as db:
            db.register("log", Result(log))
            if not has_vectors:
                features |= {"label": _LABEL, "linear": self.learner == "logreg"}
                features |= {"exclude": _WEIGHT} if has_weights else {}
                db.sql(
                    "CREATE TABLE recipe AS SELECT auto_features_fit(*, $how) AS encoder FROM log", {"how": features}
                )
                source = "auto_features(recipe.encoder, log.*)", "log, recipe"
            query = f"SELECT {self.learner}_train({source[0]}, {arguments}) FROM {source[1]}"
            model: Model = db.sql(query, {"options": options} if options else None).model()
        if not model.predicts_probability and model.kind != "svm":
            raise InputError(f"{self.learner} with these options is no classifier; choose one such as 'logreg'")
        return model

    def _scores(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self, "model_")
        names = getattr(self, "feature_names_in_", None)
        if names is not None and _has_names(X):
            return self.model_.predict(X, threads=self.threads)
        if self._takes_vectors:
            import scipy.sparse

            X = scipy.sparse.csr_matrix(check_array(X, accept_sparse="csr", ensure_all_finite=False))
        elif is_sparse(X):
            X = X.toarray()
        columns, rows, _, width = _columns(X)
        if width != self.n_features_in_:
            raise InputError(
                f"X has {width} features, but CTRClassifier is expecting {self.n_features_in_} features as input"
            )
        if not self._takes_vectors:
            # With no names on one side, columns are matched by position.
            names = _positions(width) if names is None else names
            columns = [(name, chunks) for name, (_, chunks) in zip(names, columns, strict=True)]
        return self.model_.predict(Result(Table(columns, rows)), threads=self.threads)

    @available_if(lambda estimator: not _gives_margins(estimator))
    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """For each row, the probability of each of `classes_`. A frame's columns are matched by name."""
        scores = self._scores(X)
        return np.column_stack([1 - scores, scores])

    @available_if(_gives_margins)
    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """The margin of each row, for a learner that gives no probabilities."""
        return self._scores(X)

    def predict(self, X: Any) -> NDArray[Any]:
        """The likelier class of each row."""
        is_second = self._scores(X) > (0 if _gives_margins(self) else 0.5)
        classes: NDArray[Any] = self.classes_[is_second.astype(np.intp)]
        return classes


def _is_empty(value: object) -> bool:
    return isinstance(value, Sized) and len(value) == 0


def _positions(width: int) -> list[str]:
    return [f"x{position}" for position in range(width)]


def _has_names(X: Any) -> bool:
    """As in scikit-learn, a pandas frame has none if no name of its is text."""
    if is_a(X, "pandas", "DataFrame"):
        return any(isinstance(name, str) for name in X.columns)
    is_rows = isinstance(X, list) and bool(X) and isinstance(X[0], Mapping)
    return is_rows or isinstance(X, Mapping) or (is_frame(X) and not is_sparse(X) and getattr(X, "ndim", 2) == 2)


def _columns(X: Any) -> tuple[list[Column], int, list[str] | None, int]:
    """The columns, the number of rows, the names if `X` has any, and the number of features."""
    if is_sparse(X):
        matrix = check_array(X, accept_sparse="csr", ensure_all_finite=False)
        return *to_columns(matrix), None, matrix.shape[1]
    if _has_names(X):
        columns, rows = to_columns(X, index=False)
        return columns, rows, [name for name, _ in columns], len(columns)
    if is_a(X, "pandas", "DataFrame"):
        return *to_columns(X.set_axis(_positions(X.shape[1]), axis=1), index=False), None, X.shape[1]
    # As objects, so that the numbers beside text stay numbers.
    array = check_array(np.array(X, object) if isinstance(X, list) else X, dtype=None, ensure_all_finite=False)
    return *to_columns(dict(zip(_positions(array.shape[1]), array.T, strict=True))), None, array.shape[1]


def _labels(y: Any, rows: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The two classes, and whether each row has the second."""
    if y is None:
        raise InputError("CTRClassifier requires y to be passed, but the target y is None")
    labels = column_or_1d(np.asarray(y), warn=True)
    if len(labels) != rows:
        raise InputError(f"X has {rows} rows and y has {len(labels)} labels, which are inconsistent numbers of samples")
    if labels.dtype.kind in "Of" and to_chunks("y", labels)[0].missing():
        raise InputError("y contains NaN or missing labels; leave out the rows that have none")
    # Sorting a million labels, as NumPy would to find the classes, takes longer than comparing them.
    is_other = labels != labels[0]
    others = labels[is_other]
    if len(others) == 0:
        raise InputError(f"y has only one class, {labels[0]!r}, and needs two")
    if (others != others[0]).any():
        check_classification_targets(labels)
        kind = type_of_target(labels, input_name="y")
        raise InputError(f"Only binary classification is supported. The type of the target is {kind}.")
    classes = np.sort(labels[[0, is_other.argmax()]])
    check_classification_targets(classes.tolist())
    return classes, is_other if classes[0] == labels[0] else ~is_other


def _weights(sample_weight: Any, clicks: NDArray[np.bool_]) -> NDArray[np.float64]:
    weights = np.asarray(sample_weight, np.float64)
    if weights.shape != clicks.shape:
        raise InputError(
            f"sample_weight has the shape {weights.shape}, and needs one weight for each of {len(clicks)} rows"
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("sample_weight must be finite, and not negative")
    if not (weights[clicks].any() and weights[~clicks].any()):
        raise InputError("sample_weight leaves under two classes: every weight of a class is zero")
    return weights
