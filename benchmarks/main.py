"""Times ctrsql on synthetic click logs, by itself and beside its peers, and prints Markdown tables."""

import argparse
import os
from collections.abc import Callable
from functools import partial

import buckets
import categories
import click_models
import exploring
import joins
import lake
import learners
import logs
import python_package
import serving
import softmax
import speed
import threads
import unsupervised
import workers
from jobs import FEATURES, ONLINE, cells, fixed_l2, read, whole_job, with_each_solver
from measure import FOLDER, ctrsql, median_of, peer, print_table, stages, text, timed


def each_stage(rows: int, repeats: int) -> None:
    steps = {
        "read and cache the text": f"CREATE TABLE clicks AS SELECT * FROM {read(logs.criteo(rows, 1))}",
        "hash and cache": f"CREATE TABLE encoded AS SELECT label, {FEATURES} AS v FROM clicks",
        "train, online": f"SELECT logreg_train(v, label, {ONLINE}) FROM encoded",
        "train, fixed l2": f"CREATE TABLE m AS SELECT logreg_train(v, label, {fixed_l2(rows)}) AS model FROM encoded",
        "train, l2 'auto'": "SELECT logreg_train(v, label) FROM encoded",
        "score, joined": "CREATE TABLE scored AS SELECT label, logreg_predict(model, v) AS p FROM encoded, m",
        "score, subquery": "SELECT sum(round(100 * logreg_predict((SELECT model FROM m), v))) FROM encoded",
        "auc and log loss": "SELECT auc(label, p), log_loss(label, p) FROM scored",
    }
    runs = stages("", list(steps.values()), repeats)
    table = [
        [name, f"{run.seconds:.2f}", f"{run.seconds / rows * 1e9:.0f}"] for name, run in zip(steps, runs, strict=True)
    ]
    print_table(f"Each stage on {rows:,} rows", ["stage", "seconds", "ns per row"], table)


def single_steps(_rows: int, repeats: int) -> None:
    scores = logs.scores(10_000_000)
    setup = f"CREATE TABLE t AS SELECT * FROM read_parquet({text(scores)});"
    [ours], theirs = stages(setup, ["SELECT auc(label, p) FROM t"], repeats), peer("scikit_learn_auc", scores)
    table = [[f"{ours.seconds:.3f}", f"{theirs.seconds:.2f}", f"{theirs.seconds / ours.seconds:.1f}"]]
    print_table("auc of 10,000,000 cached rows", ["ctrsql seconds", "scikit-learn seconds", "ratio"], table)


def past_memory(_rows: int, _repeats: int) -> None:
    table = []
    for rows in [4_000_000, 40_000_000]:
        for solver, job in with_each_solver(rows).items():
            table.append(cells(f"{solver}, {rows:,} rows", ctrsql(job, "--memory-limit", "2G")))
    print_table("The whole job under --memory-limit 2G", ["solver", "seconds", "peak MB", "test log loss"], table)


def small_work(_rows: int, repeats: int) -> None:
    groups = f"""SELECT count(model) FROM (
                   SELECT logreg_train({FEATURES}, label, {{l2: 0.1}}) AS model
                   FROM {read(logs.criteo(2_000_000, 1))} GROUP BY floor(10000 * stable_random(*)))"""
    script = partial(timed, [os.environ["CTRSQL"], "-f", "sql/train.sql", "--var", f"model={FOLDER / 'small.parquet'}"])
    names = ["sql/train.sql on its sample", "10,000 models of 200 rows and 2^20 buckets"]
    runs = zip(names, median_of(repeats, script, partial(ctrsql, groups)), strict=True)
    table = [[name, f"{run.seconds:.2f}", f"{run.peak_megabytes:,.0f}"] for name, run in runs]
    print_table("Small work", ["work", "seconds", "peak MB"], table)


BENCHMARKS: dict[str, Callable[[int, int], None]] = {
    "stages": each_stage,
    "peers": speed.beside_peers,
    "threads": partial(threads.second_thread, with_each_solver),
    "steps": single_steps,
    "small": small_work,
    "profile": exploring.beside_duckdb,
    "joins": joins.beside_duckdb,
    "spilling": joins.past_memory,
    "buckets": buckets.beside_duckdb,
    "lake": lake.beside_duckdb,
    "tune": learners.tune_beside_single_fits,
    "gbdt": learners.gbdt_beside_lightgbm,
    "catboost": categories.beside_catboost,
    "fm": learners.fm_beside_spark,
    "softmax": softmax.beside_peers,
    "ffm": click_models.beside_libffm,
    "deep": click_models.beside_pytorch,
    "kmeans": partial(unsupervised.beside_peers, ["kmeans"]),
    "lda": partial(unsupervised.beside_peers, ["lda"]),
    "als": partial(unsupervised.beside_peers, ["ratings", "events"]),
    "click_defaults": click_models.defaults_on_real_data,
    "click_serving": click_models.served,
    "defaults": learners.defaults_on_real_data,
    "serving": serving.serving,
    "python": python_package.python_package,
    "cluster": partial(workers.on_workers, lambda rows: whole_job(rows, fixed_l2(rows))),
    "large": past_memory,
    "click_large": click_models.past_memory,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="benchmarks/run", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; all but the large ones, which need 20 GB of disk"
    )
    parser.add_argument("--rows", type=int, default=3_200_000, help="training rows")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each quick contestant; the median counts")
    arguments = parser.parse_args()
    for name in arguments.names or [name for name in BENCHMARKS if not name.endswith("large")]:
        if name not in BENCHMARKS:
            parser.error(f"there is no benchmark {name}")
        BENCHMARKS[name](arguments.rows, arguments.repeats)
