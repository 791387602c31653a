"""The whole job, as SQL: read a log, hash it, train, and score another."""

from collections.abc import Callable
from pathlib import Path

import logs
from measure import Run, text
from peers import BUCKETS, PRIOR_PRECISION

FEATURES = f"hash_features(*, {{include: ['I*', 'C*'], numbers: 'category', buckets: {BUCKETS}}})"
ONLINE = "{solver: 'online'}"


def read(log: Path) -> str:
    if log.suffix == ".parquet":
        return text(log)
    return f"read_csv({text(log)}, {{names: ['label', 'I1..I13', 'C1..C26']}})"


def fixed_l2(rows: int) -> str:
    return f"{{l2: {PRIOR_PRECISION / rows:e}}}"


def whole_job(rows: int, options: str, log: Callable[[int, int], Path] = logs.criteo) -> str:
    """Read the log, hash it, train, and score a test file a quarter of the size."""
    return f"""
        CREATE TABLE m AS SELECT logreg_train({FEATURES}, label, {options}) AS model FROM {read(log(rows, 1))};
        SELECT log_loss(label, logreg_predict(model, {FEATURES})) AS log_loss FROM {read(log(rows // 4, 2))}, m;
    """


def with_each_solver(rows: int) -> dict[str, str]:
    return {"online": whole_job(rows, ONLINE), "batch": whole_job(rows, fixed_l2(rows))}


def cells(name: str, run: Run) -> list[str]:
    return [name, f"{run.seconds:.2f}", f"{run.peak_megabytes:,.0f}", f"{run.value('log_loss'):.5f}"]
