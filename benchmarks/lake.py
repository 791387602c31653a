"""Times queries that need a small part of a Parquet log, beside DuckDB."""

import sys
from functools import partial
from pathlib import Path

import logs
from joins import in_duckdb
from measure import Run, ctrsql, median_of, print_table, stages, text

DAYS = 100
TOTALS = "count(*) AS n, sum(click) AS clicks, count(DISTINCT site_id) AS sites"


def by_day(rows: int) -> Path:
    query = f"SELECT *, ts % {DAYS} AS day FROM {text(sorted_file(rows))}"
    return logs.copied(f"by-day-{rows}", query, "STORED AS PARQUET PARTITIONED BY (day)")


def sorted_file(rows: int) -> Path:
    query = f"SELECT row_number() OVER () AS ts, * FROM synthetic_clicks({rows}) ORDER BY ts"
    return logs.copied(f"sorted-{rows}.parquet", query, "STORED AS PARQUET OPTIONS (max_row_group_size 122880)")


def after_start_up(query: str) -> Run:
    [run] = stages("", [query], 1)
    return run


def beside_duckdb(rows: int, repeats: int) -> None:
    days, ordered = text(by_day(rows) / "*" / "*.parquet"), text(sorted_file(rows))
    queries = {
        f"one day of {DAYS}": f"SELECT {TOTALS} FROM read_parquet({days}) WHERE day = 57",
        "1% of a sorted file": f"""SELECT {TOTALS} FROM read_parquet({ordered})
            WHERE ts BETWEEN {rows // 2} AND {rows // 2 + rows // 100}""",
    }
    table = []
    for name, query in queries.items():
        contestants = [partial(ctrsql, query), partial(after_start_up, query), partial(in_duckdb, "", query)]
        whole, ours, theirs = median_of(repeats, *contestants)
        if list(whole.rows[-1].values()) != theirs.value("row"):
            sys.exit(f"{name}: ctrsql gives {whole.rows}, and DuckDB {theirs.value('row')}")
        milliseconds = [f"{1000 * run.seconds:.1f}" for run in (whole, ours, theirs)]
        table.append([name, *milliseconds, f"{ours.seconds / theirs.seconds:.2f}"])
    header = ["query", "ctrsql ms with start-up", "ctrsql ms", "DuckDB ms", "ratio"]
    print_table(f"Parts of a log of {rows:,} rows", header, table)
