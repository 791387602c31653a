"""The peers' jobs. Each prints one JSON object, whose time leaves out imports and metrics."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from logs import CRITEO_COLUMNS
from measure import THREADS

BUCKETS = 1 << 20
PRIOR_PRECISION = 20

Report = dict[str, float]


def mean_log_loss(labels: Any, probabilities: Any) -> float:
    from sklearn.metrics import log_loss

    return float(log_loss(labels, probabilities))


def vowpal_wabbit(train: str, test: str) -> Report:
    import numpy
    from vowpalwabbit import Workspace

    with tempfile.TemporaryDirectory() as folder:
        model, predictions = f"{folder}/model", f"{folder}/predictions"
        learning = ["--ftrl", "--ftrl_alpha", "0.05", "--ftrl_beta", "1", "-b", "20", "--loss_function", "logistic"]
        start = time.perf_counter()
        Workspace(arg_list=["--quiet", "-d", train, "-f", model, *learning]).finish()
        Workspace(arg_list=["--quiet", "-d", test, "-i", model, "-t", "-p", predictions]).finish()
        seconds = time.perf_counter() - start
        margins = numpy.loadtxt(predictions)
    with open(test) as lines:
        labels = [line[0] == "1" for line in lines]
    return {"seconds": seconds, "log_loss": mean_log_loss(labels, 1 / (1 + numpy.exp(-margins)))}


def start_spark() -> Any:
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master(f"local[{THREADS}]")
    settings = {
        "spark.driver.memory": "12g",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
    }
    for key, value in settings.items():
        builder = builder.config(key, value)
    return builder.getOrCreate()


def jvm_megabytes(session: Any) -> float:
    status = Path(f"/proc/{session.sparkContext._jvm.ProcessHandle.current().pid()}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def spark(train: str, test: str) -> Report:
    from pyspark.ml.classification import LogisticRegression
    from pyspark.ml.feature import FeatureHasher
    from pyspark.ml.functions import vector_to_array

    session = start_spark()
    schema = ", ".join(["label double", *(f"{name} string" for name in CRITEO_COLUMNS)])
    hasher = FeatureHasher(inputCols=CRITEO_COLUMNS, outputCol="features", numFeatures=BUCKETS)

    def load(path: str) -> Any:
        return hasher.transform(session.read.csv(path, sep="\t", schema=schema)).select("label", "features")

    start = time.perf_counter()
    rows = load(train).cache()
    learner = LogisticRegression(regParam=PRIOR_PRECISION / rows.count(), standardization=False, maxIter=20)
    predictions = learner.fit(rows).transform(load(test))
    scored = predictions.select("label", vector_to_array(predictions.probability)[1].alias("p")).cache()
    scored.count()
    seconds = time.perf_counter() - start
    loss = scored.selectExpr("-avg(ln(if(label = 1, p, 1 - p)))").first()[0]
    return {"seconds": seconds, "log_loss": loss, "jvm_megabytes": jvm_megabytes(session)}


def spark_one_hot(log: str) -> Report:
    from pyspark.ml import Pipeline
    from pyspark.ml.feature import OneHotEncoder, StringIndexer, VectorAssembler

    session = start_spark()
    rows = session.read.parquet(log).repartition(THREADS).cache()
    rows.count()
    ranks, parts = ([f"{name}_{suffix}" for name in rows.columns] for suffix in ["rank", "part"])
    steps: list[Any] = [
        StringIndexer(inputCols=rows.columns, outputCols=ranks, handleInvalid="keep"),
        OneHotEncoder(inputCols=ranks, outputCols=parts),
        VectorAssembler(inputCols=parts, outputCol="features"),
    ]
    start = time.perf_counter()
    Pipeline(stages=steps).fit(rows).transform(rows).select("features").write.format("noop").mode("overwrite").save()
    return {"seconds": time.perf_counter() - start, "jvm_megabytes": jvm_megabytes(session)}


def duckdb_hashing(log: str) -> Report:
    import duckdb

    connection = duckdb.connect(config={"threads": THREADS})
    connection.execute("SET enable_progress_bar = false")
    sums = ", ".join(f"sum(hash({name}) % {BUCKETS})" for name in CRITEO_COLUMNS)
    start = time.perf_counter()
    connection.execute(f"SELECT sum(label), {sums} FROM read_parquet(?)", [log]).fetchall()
    return {"seconds": time.perf_counter() - start}


def scikit_learn_auc(scores: str) -> Report:
    import polars
    from sklearn.metrics import roc_auc_score

    frame = polars.read_parquet(scores)
    labels, probabilities = frame["label"].to_numpy(), frame["p"].to_numpy()
    start = time.perf_counter()
    area = roc_auc_score(labels, probabilities)
    return {"seconds": time.perf_counter() - start, "auc": area}


if __name__ == "__main__":
    os.environ["POLARS_MAX_THREADS"] = str(THREADS)
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    # These pin NumPy to slow kernels where they are set.
    for variable in ["OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"]:
        os.environ.pop(variable, None)
    job: Callable[..., Report] = globals()[sys.argv[1]]
    print(json.dumps({"jvm_megabytes": 0.0} | job(*sys.argv[2:])))
