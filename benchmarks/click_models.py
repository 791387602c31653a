"""The models with embeddings: beside libffm and PyTorch, their defaults on real logs, served, and past memory."""

import os
import statistics
import subprocess
import sys
from pathlib import Path

import learners
import logs
import serving
from measure import FOLDER, THREADS, Run, ctrsql, print_table, stages, text, timed

KINDS = ["fm", "ffm", "deepfm", "dcn"]
MOST_ROWS = 1_000_000
LARGE_ROWS = 10_000_000
PASSES = 3
# The peers give every feature an embedding, and hold no rows out.
EQUAL_WORK = f"max_iter: {PASSES}, validation: 0, min_count: 1"
# Under CTRSQL_DATA, with the test AUC that each kind must reach.
REAL_LOGS = {
    "Frappe": ("frappe/frappe.parquet", [0.968, 0.978, 0.975, 0.975]),
    "MovieLens": ("movielens/clicks_1m.parquet", [0.88, 0.886, 0.894, 0.894]),
    "Amazon": ("amazon/employee_access.parquet", [0.855] * 4),
}
# Where pairs hardly matter, a log loss may be this far above that of logistic regression.
MOST_EXCESS_LOSS = 0.002


def log(rows: int, seed: int) -> str:
    return f"synthetic_clicks({rows}, {{shape: 'criteo', seed: {seed}}})"


def vectors(rows: int) -> tuple[Path, Path]:
    """Training and test vectors, with one level in each of 39 fields. Levels of a single row are pooled."""
    cells = ", ".join(f"coalesce({name}::VARCHAR, '') AS {name}" for name in logs.CRITEO_COLUMNS)

    def write(count: int, seed: int) -> Path:
        query = f"""WITH e AS (SELECT one_hot_fit(*, {{min_count: 2, unseen: 'keep'}}) AS encoder
                               FROM (SELECT {cells} FROM {log(rows, 1)}))
                    SELECT label, one_hot(encoder, t.*) AS v
                    FROM (SELECT label, {cells} FROM {log(count, seed)}) t, e"""
        return logs.copied(f"fields-{rows}-{seed}.parquet", query, "STORED AS PARQUET")

    return write(rows, 1), write(rows // 10, 2)


def for_pytorch(file: Path) -> Path:
    def convert(path: Path) -> None:
        import numpy
        from pyarrow import parquet

        table = parquet.read_table(file)
        indices = table["v"].combine_chunks().field("indices").flatten().to_numpy().reshape(len(table), -1)
        numpy.savez(path, indices=indices, labels=table["label"].to_numpy().astype("int8"))

    return logs.cached(f"{file.stem}.npz", convert)


def for_libffm(file: Path) -> Path:
    def convert(path: Path) -> None:
        import numpy

        arrays = numpy.load(for_pytorch(file))
        entries = " ".join(f"{field}:%d:1" for field in range(len(logs.CRITEO_COLUMNS)))
        numpy.savetxt(path, numpy.column_stack([arrays["labels"], arrays["indices"]]), fmt=f"%d {entries}")

    return logs.cached(f"{file.stem}.ffm", convert)


def libffm(binary: Path, train: Path, test: Path) -> Run:
    """Its time is its own count, which leaves out converting, the random start, the test rows and saving."""
    options = ["-k", "4", "-t", str(PASSES), "-s", str(THREADS), "-p", str(test.resolve())]
    command = [str(binary), *options, str(train.resolve()), os.devnull]
    # It writes its converted copies into the working directory.
    *_, loss, seconds = subprocess.check_output(command, text=True, cwd=FOLDER).split()
    return Run(float(seconds), 0, [{"log_loss": float(loss)}])


def beside_libffm(rows: int, _repeats: int) -> None:
    if not os.environ.get("LIBFFM"):
        print("\nffm is not timed: set LIBFFM to the ffm-train binary of libffm.")
        return
    rows = min(rows, MOST_ROWS)
    train, test = vectors(rows)
    us = learners.ours(f"ffm_train(v, label, {{factors: 4, {EQUAL_WORK}}})", train, test)
    them = libffm(Path(os.environ["LIBFFM"]).resolve(), for_libffm(train), for_libffm(test))
    title = f"{PASSES} passes of ffm with 4 factors over {rows:,} cached rows"
    print_table(title, learners.contest_header("libffm"), [learners.contest("39 fields", us, them)])


def beside_pytorch(rows: int, _repeats: int) -> None:
    if not os.environ.get("TORCH_PYTHON"):
        print("\ndeepfm and dcn are not timed: set TORCH_PYTHON to a Python that has PyTorch and NumPy.")
        return
    rows, table = min(rows, MOST_ROWS), []
    train, test = vectors(rows)
    peer = [os.environ["TORCH_PYTHON"], str(Path(__file__).with_name("torch_models.py"))]
    for kind in ["deepfm", "dcn"]:
        us = learners.ours(f"{kind}_train(v, label, {{batch_size: 1024, {EQUAL_WORK}}})", train, test)
        them = timed([*peer, kind, for_pytorch(train), for_pytorch(test), str(PASSES), str(THREADS)])
        table.append(learners.contest(f"39 fields, {kind}", us, Run(them.value("seconds"), 0, them.rows)))
    title = f"{PASSES} passes with the default sizes over {rows:,} cached rows"
    print_table(title, learners.contest_header("PyTorch"), table)


def real_logs(folder: Path) -> dict[str, str]:
    """For each public data set, a query of its columns, `click` and `split`."""

    def two_files(train: str, test: str, options: str = "") -> str:
        files = [(train, "train"), (test, "test")]
        return " UNION ALL ".join(
            f"SELECT *, '{split}' AS split FROM read_csv({text(folder / file)}{options})" for file, split in files
        )

    return {name: f"SELECT * FROM {text(folder / file)}" for name, (file, _) in REAL_LOGS.items()} | {
        "Criteo": two_files("criteo/train.txt", "criteo/test.txt", ", {names: ['click', 'I1..I13', 'C1..C26']}"),
        "Avazu": two_files("avazu/train", "avazu/test.gz"),
    }


def defaults_on_real_data(_rows: int, _repeats: int) -> None:
    """It fails if a goal is missed."""
    if not os.environ.get("CTRSQL_DATA"):
        print("\nThe click models' defaults are not checked: set CTRSQL_DATA.")
        return
    kinds, table, missed = ["logreg", *KINDS], [], []
    for name, query in real_logs(Path(os.environ["CTRSQL_DATA"])).items():
        setup = f"""CREATE TABLE log AS {query};
            CREATE TABLE e AS SELECT auto_features_fit(*, {{label: 'click', exclude: 'split'}}) AS encoder
                              FROM log WHERE split <> 'test';
            CREATE TABLE t AS SELECT click, auto_features(encoder, log.*) AS v FROM log, e WHERE split <> 'test';"""
        score = """SELECT auc(click, p) AS auc, log_loss(click, p) AS loss
                   FROM (SELECT click, predict(model, log.*) AS p FROM log, m WHERE split = 'test')"""
        fits = [f"CREATE OR REPLACE TABLE m AS SELECT {kind}_train(v, click) AS model FROM t" for kind in kinds]
        runs = stages(setup, [step for fit in fits for step in [fit, score]], 1)
        scores = [row for row in runs[0].rows if "auc" in row]
        if name in REAL_LOGS:
            are_met = [row["auc"] >= goal for row, goal in zip(scores[1:], REAL_LOGS[name][1], strict=True)]
        else:
            are_met = [row["loss"] <= scores[0]["loss"] + MOST_EXCESS_LOSS for row in scores[1:]]
        missed += [f"{kind} on {name}" for kind, is_met in zip(KINDS, are_met, strict=True) if not is_met]
        cells = zip(scores, runs[::2], strict=True)
        table.append([name, *(f"{row['auc']:.4f} / {row['loss']:.4f}, {run.seconds:.1f} s" for row, run in cells)])
    print_table("Test AUC / log loss and the time to train, with default options", ["log", *kinds], table)
    if missed:
        sys.exit(f"goals were missed: {', '.join(missed)}")


def training(kind: str, rows: int, options: str = "{seed: 0}") -> str:
    """A query that trains on raw columns."""
    return f"""WITH e AS (SELECT auto_features_fit(*, {{label: 'label'}}) AS encoder FROM {log(rows, 1)})
               SELECT {kind}_train(auto_features(encoder, t.*), label, {options}) AS model FROM {log(rows, 1)} t, e"""


def served(rows: int, _repeats: int) -> None:
    rows, table = min(rows, MOST_ROWS // 5), []
    bodies = serving.requests().read_bytes().splitlines()
    for kind in KINDS:
        # With no rows held out, the model keeps its embeddings whether or not they help.
        query = training(kind, rows, "{max_iter: 1, validation: 0}")
        model = logs.copied(f"served-{kind}-{rows}.parquet", query, "STORED AS PARQUET")
        with serving.started([str(model)]) as server:
            serving.round_trips(server, bodies, 200)
            cuts = statistics.quantiles(serving.round_trips(server, bodies, 10_000), n=100)
        table.append([kind, f"{model.stat().st_size / 1e6:.0f}", f"{cuts[49]:.3f}", f"{cuts[98]:.3f}"])
    print_table("One raw row of 39 columns at a time, in ms", ["model", "MB", "p50", "p99"], table)


def past_memory(_rows: int, _repeats: int) -> None:
    table = []
    for kind in KINDS:
        score = f"SELECT log_loss(label, predict(model, t.*)) AS log_loss FROM {log(MOST_ROWS // 5, 2)} t, m"
        run = ctrsql(f"CREATE TABLE m AS {training(kind, LARGE_ROWS)}; {score}", "--memory-limit", "2G")
        table.append([kind, f"{run.seconds:.0f}", f"{run.peak_megabytes:,.0f}", f"{run.value('log_loss'):.5f}"])
    title = f"Default options on {LARGE_ROWS:,} raw rows under --memory-limit 2G"
    print_table(title, ["model", "seconds", "peak MB", "test log loss"], table)
