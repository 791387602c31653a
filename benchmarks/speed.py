"""Logistic regression and its features beside the fastest peers, and beside the limit that the hardware sets."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import logs
from jobs import FEATURES, ONLINE, fixed_l2, whole_job
from measure import FOLDER, THREADS, Run, ctrsql, median_of, peer, print_table, stages, text, timed
from peers import mean_log_loss

Contestant = Callable[[], Run]

FWUMIOUS_FLAGS = (
    "-b 20 --adaptive --sgd --link logistic --loss_function logistic --power_t 0.5 --l2 0.0 --hash all -l 0.05"
)
ONE_HOT = """CREATE TABLE e AS SELECT one_hot_fit(*) AS encoder FROM t;
             CREATE TABLE encoded AS SELECT one_hot(encoder, *) AS v FROM t, e"""


@dataclass(frozen=True)
class Contest:
    job: str
    ours: Contestant
    rival: str
    theirs: Contestant
    #: The files that the job reads.
    files: list[Path]
    #: A slow rival runs once. The others take turns with ctrsql.
    is_slow: bool = False


def fwumious_wabbit(train: Path, test: Path) -> Run:
    """From its caches of hashed rows, which it writes beside its input the first time."""
    import numpy

    keeps = [flag for letter in logs.NAMESPACES for flag in ["--keep", letter]]
    command = [os.environ["FWUMIOUS"], "-c", "--quiet", *FWUMIOUS_FLAGS.split(), *keeps]
    with tempfile.TemporaryDirectory() as folder:
        model, predictions = f"{folder}/model", f"{folder}/predictions"
        training = [*command, "-d", str(train), "-f", model, "--save_resume"]
        scoring = [*command, "-d", str(test), "-i", model, "-t", "-p", predictions]
        if not Path(f"{test}.fwcache").exists():
            for step in [training, scoring]:
                subprocess.run(step, check=True, capture_output=True)
        runs = [timed(training), timed(scoring)]
        probabilities = numpy.loadtxt(predictions)
    with test.open() as lines:
        loss = mean_log_loss([line[0] == "1" for line in lines], probabilities)
    return Run(sum(run.seconds for run in runs), max(run.peak_megabytes for run in runs), [{"log_loss": loss}])


def default_script(log: Path) -> Run:
    variables = ["--var", f"input={log}", "--var", f"model={FOLDER / 'default.parquet'}"]
    flags = ["--format", "ndjson", "--threads", str(THREADS), "-f", "sql/train.sql"]
    return timed([os.environ["CTRSQL"], *flags, *variables])


def contests(rows: int) -> list[Contest]:
    texts = [logs.criteo(rows, 1), logs.criteo(rows // 4, 2)]
    parquets = [logs.criteo_parquet(rows, 1), logs.criteo_parquet(rows // 4, 2)]
    avazu = logs.avazu(rows)
    online, batch = (partial(ctrsql, whole_job(rows, options)) for options in [ONLINE, fixed_l2(rows)])
    hand_set = partial(ctrsql, whole_job(rows, fixed_l2(rows), logs.criteo_parquet))
    from_parquet = partial(ctrsql, f"SELECT logreg_train({FEATURES}, label, {ONLINE}).rows FROM {text(parquets[0])}")
    vowpal_wabbit = partial(peer, "vowpal_wabbit", *map(logs.for_vowpal_wabbit, texts))

    def one_hot() -> Run:
        return stages(f"CREATE TABLE t AS SELECT * FROM read_parquet({text(avazu)});", [ONE_HOT], 1)[0]

    found = [
        Contest("online, from text", online, "Vowpal Wabbit, FTRL", vowpal_wabbit, texts),
        Contest("batch, from text", batch, "Spark, 20 iterations", partial(peer, "spark", *texts), texts, True),
        Contest(
            "online training from Parquet",
            from_parquet,
            "DuckDB, reading and hashing",
            partial(peer, "duckdb_hashing", parquets[0]),
            parquets[:1],
        ),
        Contest("train.sql on Parquet", partial(default_script, parquets[0]), "batch", hand_set, parquets[:1]),
        Contest("one-hot fit and transform", one_hot, "Spark", partial(peer, "spark_one_hot", avazu), [avazu], True),
    ]
    if os.environ.get("FWUMIOUS"):
        fwumious = partial(fwumious_wabbit, *map(logs.for_fwumious_wabbit, texts))
        found.insert(1, Contest("online, from text", online, "fwumious wabbit, cached", fwumious, texts))
    else:
        print("\nfwumious wabbit is not timed: set FWUMIOUS to its fw binary.")
    return found


def seconds_to_read(file: Path) -> float:
    buffer, start = bytearray(1 << 18), time.perf_counter()
    with file.open("rb", buffering=0) as source:
        while source.readinto(buffer):
            pass
    return time.perf_counter() - start


def seconds_per_weight(rows: int) -> float:
    """The time for one thread to load one weight of 4 bytes, at the indices of the hashed log."""
    import numpy
    from pyarrow import parquet

    query = f"SELECT vector_indices({FEATURES}) AS indices FROM {text(logs.criteo_parquet(rows // 4, 2))}"
    lists = parquet.read_table(logs.copied(f"indices-{rows}.parquet", query, "STORED AS PARQUET"))["indices"]
    indices = lists.combine_chunks().flatten().to_numpy()
    weights, parts = numpy.ones(indices.max() + 1, "float32"), numpy.array_split(indices, len(indices) >> 14)
    start = time.perf_counter()
    for part in parts:
        weights.take(part)
    return (time.perf_counter() - start) / len(indices)


def limit(files: list[Path], per_weight: float) -> float:
    """The time to read the files and to load a weight for each cell, shared evenly among the threads."""
    import duckdb

    duckdb.sql("SET enable_progress_bar = false")
    cells = sum(sum(duckdb.sql(f"SELECT count(COLUMNS(*)) FROM {text(file)}").fetchall()[0]) for file in files)
    return float(sum(map(seconds_to_read, files)) + cells * per_weight) / THREADS


def beside_peers(rows: int, repeats: int) -> None:
    def cells(run: Run) -> list[str]:
        loss = next((f"{row['log_loss']:.5f}" for row in run.rows if "log_loss" in row), "")
        return [f"{run.seconds:.2f}", f"{run.peak_megabytes:,.0f}", loss]

    results = []
    for contest in contests(rows):
        if contest.is_slow:
            results.append((contest, median_of(repeats, contest.ours)[0], contest.theirs()))
        else:
            ours, theirs = median_of(repeats, contest.ours, contest.theirs)
            results.append((contest, ours, theirs))
    # The limits come last, since a child's peak memory starts from this process's.
    table, per_weight = [], seconds_per_weight(rows)
    for contest, ours, theirs in results:
        least, ratio = f"{limit(contest.files, per_weight):.2f}", f"{theirs.seconds / ours.seconds:.2f}"
        table.append([contest.job, least, *cells(ours), contest.rival, *cells(theirs), ratio])
    figures = ["seconds", "peak MB", "test log loss"]
    header = ["job", "limit, seconds", *figures, "beside", *figures, "its time over ours"]
    print_table(f"{rows:,} training rows on {THREADS} threads", header, table)
