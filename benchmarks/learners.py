"""tune beside single fits, gbdt beside LightGBM and fm beside Spark. Run as a script, it does one peer's job."""

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import logs
from measure import THREADS, Run, ctrsql, print_table, stages, text, timed
from peers import Report, mean_log_loss, start_spark

MOST_ROWS = 1_000_000
TUNED_ROWS = 400_000
PRECISIONS = [2, 5, 10, 20, 50, 100, 200, 500, 1000]
TREES, LEAVES = 100, 31
# Spark's default is 100, which takes five times as long.
SPARK_ITERATIONS = 20

LEVELS = ", ".join(f"C{number}: hash_index(C{number}, 1000)" for number in range(1, 27))
COUNTS = ", ".join(logs.CRITEO_COLUMNS[:13])
AVAZU_CATEGORIES = f"exclude: {logs.AVAZU_LEFT_OUT}, numbers: 'category'"
# For each encoding: the log's shape, its label and its features.
ENCODINGS = {
    "numbers": ("criteo", "label", f"vector({COUNTS}, {{{LEVELS}}}, {{nulls: 'missing'}})"),
    "sparse": ("avazu", "click", f"hash_features(*, {{{AVAZU_CATEGORIES}, buckets: 4096}})"),
    "hashed": ("avazu", "click", f"hash_features(*, {{{AVAZU_CATEGORIES}, buckets: 65536}})"),
    "wide": ("criteo", "label", "hash_features(*, {exclude: ['label'], numbers: 'category', buckets: 1048576})"),
}


def encoded(encoding: str, rows: int, seed: int) -> Path:
    """Vectors in Parquet, so that every contestant gets the same ones."""
    shape, label, features = ENCODINGS[encoding]
    log = f"synthetic_clicks({rows}, {{shape: '{shape}', seed: {seed}}})"
    query = f"SELECT {label} AS label, {features} AS v FROM {log}"
    return logs.copied(f"{encoding}-{rows}-{seed}.parquet", query, "STORED AS PARQUET")


def cache(train: Path) -> str:
    return f"CREATE TABLE t AS SELECT * FROM read_parquet({text(train)});"


def ours(call: str, train: Path, test: Path) -> Run:
    """The time is that of training on cached rows."""
    score = f"SELECT log_loss(label, predict(model, v)) AS log_loss FROM read_parquet({text(test)}), m"
    return stages(cache(train), [f"CREATE TABLE m AS SELECT {call} AS model FROM t", score], 1)[0]


def theirs(job: str, train: Path, test: Path) -> Run:
    run = timed([sys.executable, __file__, job, train, test])
    return Run(run.value("seconds"), run.peak_megabytes, run.rows)


def contest(name: str, us: Run, them: Run) -> list[str]:
    figures = [f"{run.seconds:.2f}" for run in [us, them]] + [f"{them.seconds / us.seconds:.2f}"]
    return [name, *figures, *(f"{run.value('log_loss'):.5f}" for run in [us, them])]


def contest_header(peer: str) -> list[str]:
    return ["features", "ctrsql seconds", f"{peer} seconds", "ratio", "ctrsql log loss", f"{peer} log loss"]


def tune_beside_single_fits(rows: int, _repeats: int) -> None:
    rows = min(rows, TUNED_ROWS)
    setup = f"""CREATE TABLE t AS SELECT *, (row_number() OVER () % 3)::BIGINT AS fold
                FROM read_parquet({text(encoded("wide", rows, 1))});"""
    penalties = [f"{precision / rows:e}" for precision in PRECISIONS]
    grid = f"{{grid: {{l2: [{', '.join(penalties)}]}}, fold: 'fold'}}"
    fits = [
        step
        for l2 in penalties
        for fold in range(3)
        for step in [
            f"CREATE OR REPLACE TABLE m AS SELECT logreg_train(v, label, {{l2: {l2}}}) AS model "
            f"FROM t WHERE fold <> {fold}",
            f"SELECT log_loss(label, predict(model, v)) AS alone FROM t, m WHERE fold = {fold}",
        ]
    ]
    tuned, *steps = stages(setup, [f"SELECT l2, mean FROM tune(t, v, label, {grid}) ORDER BY l2", *fits], 1)
    means = [row["mean"] for row in tuned.rows if "mean" in row]
    losses = [row["alone"] for row in tuned.rows if "alone" in row]
    furthest = max(abs(mean - sum(losses[3 * index : 3 * index + 3]) / 3) for index, mean in enumerate(means))
    alone = sum(step.seconds for step in steps[::2])
    print_table(
        f"9 penalties and 3 folds of logreg on {rows:,} cached rows",
        ["tune seconds", "seconds of 27 fits, unscored", "share", "largest difference in log loss"],
        [[f"{tuned.seconds:.2f}", f"{alone:.2f}", f"{tuned.seconds / alone:.2f}", f"{furthest:.1e}"]],
    )


def gbdt_beside_lightgbm(rows: int, _repeats: int) -> None:
    rows, table = min(rows, MOST_ROWS), []
    call = f"gbdt_train(v, label, {{trees: {TREES}, leaves: {LEAVES}, validation: 0}})"
    # LightGBM takes minutes on a million rows of many sparse features.
    for encoding, count in [("numbers", rows), ("sparse", rows // 4)]:
        files = encoded(encoding, count, 1), encoded(encoding, count // 10, 2)
        table.append(contest(f"{encoding}, {count:,} rows", ours(call, *files), theirs("lightgbm", *files)))
    print_table(f"{TREES} trees of {LEAVES} leaves, with binning", contest_header("LightGBM"), table)


def fm_beside_spark(rows: int, _repeats: int) -> None:
    rows = min(rows, MOST_ROWS)
    files = encoded("hashed", rows, 1), encoded("hashed", rows // 10, 2)
    table = [contest("hashed", ours("fm_train(v, label, {factors: 8})", *files), theirs("spark", *files))]
    title = f"8 factors on {rows:,} cached rows; Spark stops after {SPARK_ITERATIONS} of its default 100 iterations"
    print_table(title, contest_header("Spark"), table)


def real_logs(folder: Path) -> dict[str, str]:
    """For each public data set, the statements that make a table `log` of `v`, `y` and `is_test`."""

    def two_files(columns: str, train: str, test: str, options: str = "") -> str:
        files = [(train, "false"), (test, "true")]
        parts = [f"SELECT {columns}, {side} AS is_test FROM read_csv({text(folder / f)}{options})" for f, side in files]
        return f"CREATE TABLE log AS {' UNION ALL '.join(parts)};"

    avazu = f"hash_features(*, {{{AVAZU_CATEGORIES}}}) AS v, click AS y"
    criteo = "hash_features(*, {exclude: ['label'], numbers: 'log_bin'}) AS v, label AS y"
    names = ", {names: ['label', 'I1..I13', 'C1..C26']}"
    return {
        "bank": f"""
            CREATE TABLE b AS SELECT * FROM read_csv({text(folder / "bank/bank-full.csv")});
            CREATE TABLE e AS SELECT one_hot_fit(*, {{exclude: ['y'], numbers: 'value'}}) AS encoder FROM b;
            CREATE TABLE log AS
            SELECT one_hot(encoder, b.*) AS v, y = 'yes' AS y, (age + day + duration) % 4 = 0 AS is_test FROM b, e;""",
        "Avazu": two_files(avazu, "avazu/train", "avazu/test.gz"),
        "Criteo": two_files(criteo, "criteo/train.txt", "criteo/test.txt", names),
    }


def defaults_on_real_data(_rows: int, _repeats: int) -> None:
    """The goals that take the tests too long. It fails if one is missed."""
    if not os.environ.get("CTRSQL_DATA"):
        print("\nThe learners' defaults are not checked: set CTRSQL_DATA.")
        return
    setups = real_logs(Path(os.environ["CTRSQL_DATA"]))

    def measure(data: str, kind: str, metric: str) -> float:
        sql = f"""CREATE TABLE m AS SELECT {kind}_train(v, y) AS model FROM log WHERE NOT is_test;
                  SELECT {metric}(y, predict(model, v)) AS figure FROM log, m WHERE is_test"""
        return float(ctrsql(setups[data] + sql).value("figure"))

    goals = [("bank", "forest", "auc", 0.925), ("bank", "mlp", "auc", 0.915)]
    goals += [(data, "fm", "log_loss", measure(data, "logreg", "log_loss") + 0.002) for data in ["Avazu", "Criteo"]]
    table = []
    for data, kind, metric, goal in goals:
        figure = measure(data, kind, metric)
        is_met = figure >= goal if metric == "auc" else figure <= goal
        table.append([data, kind, metric, f"{figure:.4f}", f"{goal:.4f}", "yes" if is_met else "no"])
    header = ["data", "learner", "metric", "test figure", "goal", "met"]
    print_table("Default options on real data; fm's goal is logreg's loss plus 0.002", header, table)
    if any(row[-1] == "no" for row in table):
        sys.exit("a learner missed its goal")


def lightgbm(train: str, test: str) -> Report:
    import numpy
    from lightgbm import Dataset
    from lightgbm import train as boost
    from pyarrow import parquet
    from scipy.sparse import csr_matrix

    def load(path: str) -> tuple[Any, Any]:
        table = parquet.read_table(path)
        size, indices, values, _ = table["v"].combine_chunks().flatten()
        lengths = indices.value_lengths().to_numpy()
        entries = numpy.ones(lengths.sum())
        # A vector of ones stores no values.
        entries[numpy.repeat(values.is_valid().to_numpy(zero_copy_only=False), lengths)] = values.flatten().to_numpy()
        parts = entries, indices.flatten().to_numpy(), numpy.concatenate([[0], lengths.cumsum()])
        features = csr_matrix(parts, shape=(len(table), size[0].as_py()))
        return features.toarray() if features.shape[1] < 100 else features, table["label"].to_numpy()

    options = {"objective": "binary", "num_leaves": LEAVES, "lambda_l2": 1, "num_threads": THREADS, "verbose": -1}
    features, labels = load(train)
    start = time.perf_counter()
    model = boost(options, Dataset(features, labels), TREES)
    seconds = time.perf_counter() - start
    features, labels = load(test)
    return {"seconds": seconds, "log_loss": mean_log_loss(labels, model.predict(features))}


def spark(train: str, test: str) -> Report:
    from pyspark.ml.classification import FMClassifier
    from pyspark.ml.functions import vector_to_array
    from pyspark.ml.linalg import VectorUDT

    session = start_spark()

    def load(path: str) -> Any:
        ones = "transform(v.indices, index -> 1D)"
        vector = f"struct(0Y AS type, v.size AS size, v.indices AS indices, coalesce(v.values, {ones}) AS values)"
        plain = f"{path}.spark"
        session.read.parquet(path).selectExpr("label", f"{vector} AS features").write.mode("overwrite").parquet(plain)
        schema = session.read.parquet(plain).select("label").schema.add("features", VectorUDT())
        return session.read.schema(schema).parquet(plain).repartition(THREADS).cache()

    rows = load(train)
    rows.count()
    start = time.perf_counter()
    model = FMClassifier(factorSize=8, stepSize=0.03, maxIter=SPARK_ITERATIONS, seed=0).fit(rows)
    seconds = time.perf_counter() - start
    predictions = model.transform(load(test))
    scored = predictions.select("label", vector_to_array(predictions.probability)[1].alias("p"))
    return {"seconds": seconds, "log_loss": scored.selectExpr("-avg(ln(if(label = 1, p, 1 - p)))").first()[0]}


if __name__ == "__main__":
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    jobs: dict[str, Callable[[str, str], Report]] = {"lightgbm": lightgbm, "spark": spark}
    print(json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
