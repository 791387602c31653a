"""The wheel: from its install to a test AUC, its import, one row, and CTRClassifier beside scikit-learn."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import logs
from measure import FOLDER, THREADS, Run, median_of, print_table, timed

JOBS = Path(__file__).with_name("python_jobs.py")
ROWS = 1_000_000


def wheel() -> Path:
    """The one that CTRSQL_WHEEL names, or a new one."""
    if "CTRSQL_WHEEL" in os.environ:
        return Path(os.environ["CTRSQL_WHEEL"]).resolve()
    folder = FOLDER / "wheel"
    subprocess.run([sys.executable, "-m", "maturin", "build", "--release", "--locked", "--out", folder], check=True)
    return max(folder.glob("*.whl"), key=lambda path: path.stat().st_mtime).resolve()


def install_and_train(package: Path) -> None:
    real = Path(os.environ.get("CTRSQL_DATA", "")) / "bank/bank-full.csv"
    bank = (real if real.exists() else Path("tests/twins/data/bank/bank-full.csv")).resolve()
    with tempfile.TemporaryDirectory() as name:
        folder, start = Path(name), time.perf_counter()
        python, ctrsql = folder / "bin/python", folder / "bin/ctrsql"
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "--no-cache-dir", package], check=True)
        timed([ctrsql, "init", folder])
        seconds, script, model = time.perf_counter() - start, folder / "train.sql", folder / "model.parquet"
        variables = ["--var", f"input={bank}", "--var", "label=y", "--var", f"model={model}"]
        runs = {
            "the command": timed([ctrsql, "--format", "ndjson", "-f", script, *variables]),
            "Python": timed([python, JOBS, "run_script", script, bank, model]),
        }
    table = [[way, f"{seconds:.1f}", f"{run.seconds:.1f}", f"{run.value('auc'):.4f}"] for way, run in runs.items()]
    title = f"From a new environment and a wheel of {package.stat().st_size / 1e6:.1f} MB to a test AUC on {bank}"
    print_table(title, ["from", "seconds to install", "seconds to train and test", "test AUC"], table)


def job(name: str, *arguments: str | Path) -> Run:
    """Runs a function of python_jobs.py. Its time is the one that it reports."""
    run = timed([sys.executable, JOBS, name, *arguments])
    return Run(run.value("seconds"), run.peak_megabytes, run.rows)


def python_package(_rows: int, repeats: int) -> None:
    package = wheel()
    install_and_train(package)
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--force-reinstall", "--no-deps", package], check=True
    )

    imports = statistics.median(job("import_package").seconds for _ in range(max(repeats, 9)))
    table = [["import ctrsql", f"{imports * 1e3:.1f}"]]
    table += [[f"Model.predict, {row['row']}", f"{row['seconds'] * 1e3:.3f}"] for row in job("predict_one_row").rows]
    print_table("Small work from Python", ["work", "milliseconds"], table)

    query = f"SELECT * EXCLUDE (id) FROM synthetic_clicks({ROWS + ROWS // 4})"
    log = logs.copied(f"raw-{ROWS}.parquet", query, "STORED AS PARQUET")
    contestants = {
        "CTRClassifier": partial(job, "ctr_classifier", log, str(ROWS), str(THREADS), "batch"),
        "CTRClassifier(solver='online')": partial(job, "ctr_classifier", log, str(ROWS), str(THREADS), "online"),
        "OneHotEncoder and LogisticRegression": partial(job, "scikit_learn", log, str(ROWS), str(THREADS)),
    }
    runs = median_of(repeats, *contestants.values())
    table = [
        [who, f"{run.seconds:.2f}", f"{run.value('log_loss'):.5f}", f"{runs[-1].seconds / run.seconds:.1f}"]
        for who, run in zip(contestants, runs, strict=True)
    ]
    header = ["who", "seconds", "test log loss", "scikit-learn's time over it"]
    print_table(f"Fitting {ROWS:,} raw rows of a pandas frame, and scoring a quarter as many", header, table)
