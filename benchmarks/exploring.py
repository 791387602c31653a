"""Times `profile` beside DuckDB's SUMMARIZE on one synthetic Parquet file. Run by itself, it is DuckDB's side."""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import logs
from measure import THREADS, Run, ctrsql, median_of, print_table, text, timed

MEMORY_LIMITS = ["256M", "64M"]


def summarize_here(file: Path) -> None:
    import duckdb

    connection = duckdb.connect(config={"threads": THREADS})
    connection.execute("SET enable_progress_bar = false")
    start = time.perf_counter()
    connection.execute(f"SUMMARIZE SELECT * FROM read_parquet({text(file)})").fetchall()
    print(json.dumps({"seconds": time.perf_counter() - start}))


def summarize(file: Path) -> Run:
    """DuckDB's time leaves out its start-up, while ctrsql's does not."""
    run = timed([sys.executable, __file__, file])
    return replace(run, seconds=run.value("seconds"))


def beside_duckdb(rows: int, repeats: int) -> None:
    """Takes as many rows as the training and test logs have together."""
    rows += rows // 4
    query = f"SELECT * FROM synthetic_clicks({rows}, {{shape: 'criteo'}})"
    file = logs.copied(f"criteo-{rows}.parquet", query, "STORED AS PARQUET")
    profile = partial(ctrsql, f"CREATE VIEW t AS SELECT * FROM read_parquet({text(file)}); SELECT * FROM profile(t)")
    contestants: dict[str, Callable[[], Run]] = {"DuckDB SUMMARIZE, approximate": partial(summarize, file)}
    contestants["profile, exact"] = profile
    for limit in MEMORY_LIMITS:
        contestants[f"profile, exact, --memory-limit {limit}"] = partial(profile, "--memory-limit", limit)
    runs = median_of(repeats, *contestants.values())
    duckdb, unlimited, *limited = runs
    if any(run.rows != unlimited.rows for run in limited):
        sys.exit("a memory limit changed the profile")
    table = [
        [name, f"{run.seconds:.2f}", f"{run.peak_megabytes:,.0f}", f"{duckdb.seconds / run.seconds:.2f}"]
        for name, run in zip(contestants, runs, strict=True)
    ]
    levels = sum(column["levels"] for column in unlimited.rows)
    title = f"Describing {rows:,} rows of {len(unlimited.rows)} columns with {levels:,} levels"
    print_table(title, ["who", "seconds", "peak MB", "DuckDB's time over this"], table)


if __name__ == "__main__":
    summarize_here(Path(sys.argv[1]))
