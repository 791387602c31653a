"""Softmax regression beside Spark and scikit-learn: one objective, on the same sparse rows held in memory."""

import json
import math
import os
import sys
import time
from pathlib import Path
from typing import Any

from logs import cached
from measure import THREADS, Run, print_table, stages, text, timed
from peers import jvm_megabytes, start_spark

ROWS = 1_000_000
CLASSES = 5
# The levels of each of 20 categorical columns.
LEVELS = [4, 7, 12, 24, 30, 50, 100, 200, 300, 500, 1000, 1000, 2000, 3000, 5000, 5000, 10_000, 20_000, 30_000, 50_000]
SIZE = sum(LEVELS)
L2 = 1e-5


def synthetic_rows() -> Path:
    """Each row's indices, drawn with a long tail, and a label drawn from the softmax of planted weights."""

    def write(path: Path) -> None:
        import numpy as np
        import pyarrow as pa
        import pyarrow.parquet as pq

        random = np.random.default_rng(0)
        starts = np.cumsum([0, *LEVELS[:-1]])
        indices = (starts + np.power(np.add(LEVELS, 1.0), random.random((ROWS, len(LEVELS))))).astype(np.int32) - 1
        weights = random.normal(0, 0.3, (SIZE, CLASSES))
        labels = (sum(weights[column] for column in indices.T) + random.gumbel(size=(ROWS, CLASSES))).argmax(axis=1)
        lists = pa.ListArray.from_arrays(np.arange(0, indices.size + 1, len(LEVELS), dtype=np.int32), indices.ravel())
        pq.write_table(pa.table({"label": labels, "indices": lists}), path, row_group_size=ROWS // 8)

    return cached(f"softmax-{ROWS}.parquet", write)


def load(path: str) -> tuple[Any, Any]:
    import numpy as np
    import pyarrow.parquet as pq
    from scipy.sparse import csr_matrix

    table = pq.read_table(path)
    lists = table["indices"].combine_chunks()
    features = csr_matrix((np.ones(len(lists.values)), lists.values, lists.offsets), shape=(len(table), SIZE))
    return features, table["label"].to_numpy()


def objective(path: str, weights: Any, intercepts: Any) -> float:
    from scipy.special import log_softmax

    features, labels = load(path)
    logs = log_softmax(features @ weights.T + intercepts, axis=1)
    return float(-logs[range(len(labels)), labels].mean() + L2 / 2 * (weights**2).sum())


def scikit_learn(path: str, max_iter: str) -> dict[str, float]:
    from sklearn.linear_model import LogisticRegression
    from threadpoolctl import threadpool_limits

    features, labels = load(path)
    with threadpool_limits(THREADS):
        start, cpu = time.perf_counter(), time.process_time()
        model = LogisticRegression(C=1 / (L2 * len(labels)), max_iter=int(max_iter)).fit(features, labels)
        spent = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu}
    return spent | {"objective": objective(path, model.coef_, model.intercept_), "iterations": int(model.n_iter_[0])}


def spark(path: str) -> dict[str, float]:
    from pyspark.ml.classification import LogisticRegression
    from pyspark.sql.functions import array_repeat, col, lit, struct

    session = start_spark()
    # A vector's stored form, which the JVM turns into a vector without a call to Python for each row.
    stored = struct(
        lit(0).cast("byte").alias("type"),
        lit(SIZE).alias("size"),
        col("indices"),
        array_repeat(lit(1.0), len(LEVELS)).alias("values"),
    )
    vectors = Path(path).with_suffix(".spark")
    session.read.parquet(path).select("label", stored.alias("features")).write.mode("overwrite").parquet(str(vectors))
    rows = session.read.schema(labelled_vectors()).parquet(str(vectors)).repartition(THREADS).cache()
    rows.count()
    process = session.sparkContext._jvm.ProcessHandle.current().pid()
    start, cpu = time.perf_counter(), cpu_seconds(process)
    model = LogisticRegression(regParam=L2, standardization=False, family="multinomial").fit(rows)
    seconds, cpu = time.perf_counter() - start, cpu_seconds(process) - cpu
    return {
        "seconds": seconds,
        "cpu_seconds": cpu,
        "objective": objective(path, model.coefficientMatrix.toArray(), model.interceptVector.toArray()),
        "iterations": model.summary.totalIterations,
        "jvm_megabytes": jvm_megabytes(session),
    }


def cpu_seconds(process: int) -> float:
    """The user and system time of another process, or NaN where there is no /proc."""
    stat = Path(f"/proc/{process}/stat")
    if not stat.exists():
        return math.nan
    return sum(map(int, stat.read_text().rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")


def labelled_vectors() -> Any:
    from pyspark.ml.linalg import VectorUDT
    from pyspark.sql.types import LongType, StructType

    return StructType().add("label", LongType()).add("features", VectorUDT())


def ours(path: Path, options: str, repeats: int) -> Run:
    setup = f"CREATE TABLE t AS SELECT label, sparse_vector({SIZE}, indices) AS features FROM {text(path)};"
    train = f"""SELECT m.loss AS objective, m.iterations AS iterations
                FROM (SELECT logreg_train(features, label, {{task: 'multiclass', {options}}}) AS m FROM t)"""
    return stages(setup, [train], repeats)[0]


def beside_peers(_rows: int, repeats: int) -> None:
    path = synthetic_rows()
    runs = {"ctrsql": ours(path, f"l2: {L2}", repeats)}
    jobs = {
        "scikit-learn, by default": ["scikit_learn", str(path), "100"],
        "scikit-learn, until it converges": ["scikit_learn", str(path), "1000"],
        "Spark, by default": ["spark", str(path)],
    }
    for name, job in jobs.items():
        run = timed([sys.executable, __file__, *job])
        runs[name] = Run(run.value("seconds"), run.peak_megabytes, run.rows)
    least = runs["ctrsql"].seconds
    table = [
        [
            name,
            f"{run.seconds:.2f}",
            f"{run.seconds / least:.1f}",
            str(run.value("iterations")),
            f"{run.value('objective'):.7f}",
        ]
        for name, run in runs.items()
    ]
    header = ["who", "seconds", "over ctrsql's", "iterations", "objective"]
    print_table(f"Softmax of {CLASSES} classes on {ROWS:,} rows of {len(LEVELS)} in {SIZE:,} features", header, table)


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
