"""Times joins and a window beside DuckDB, and past the memory limit. Run by itself, it is DuckDB's side."""

import json
import math
import sys
import time
from dataclasses import replace
from functools import partial

import logs
from measure import THREADS, Run, ctrsql, median_of, print_table, text, timed

IMPRESSIONS = 20_000_000
MEMORY_LIMIT = "1G"

# Each query sums what it computes, so that neither engine can leave a column out.
BESIDE_DUCKDB = {
    "left join to 2 million clicks": """
        SELECT count(*) AS n, count(delay) AS clicks, sum(delay + ad) AS total, max(site) AS site
        FROM impressions LEFT JOIN clicks USING (id)""",
    "ASOF JOIN to 2 million prices": """
        SELECT count(price) AS n, sum(price) AS total, max(site) AS site
        FROM impressions ASOF LEFT JOIN prices ON impressions.ad = prices.ad AND impressions.ts >= prices.ts""",
    "three windows for each of 1 million users": """
        SELECT sum(nth) AS n, sum(ts - previous) AS gaps, sum(recent) AS recent, max(site) AS site
        FROM (SELECT site, ts, row_number() OVER w AS nth, lag(ts) OVER w AS previous,
                     count(*) OVER (PARTITION BY visitor ORDER BY ts
                                    RANGE BETWEEN 86400 PRECEDING AND CURRENT ROW) AS recent
              FROM impressions WINDOW w AS (PARTITION BY visitor ORDER BY ts))""",
}
PAST_MEMORY = {
    "join": """
        SELECT count(*) AS n, sum(length(a.url) + length(b.url)) AS total
        FROM pages AS a LEFT JOIN referrers AS b USING (id)""",
    "window for each user": """
        SELECT sum(length(previous)) AS total
        FROM (SELECT lag(url) OVER (PARTITION BY visitor ORDER BY id) AS previous FROM pages)""",
    "window over all rows": """
        SELECT sum(length(url) * mean) AS total FROM (SELECT url, avg(visitor) OVER () AS mean FROM pages)""",
    "GROUP BY": "SELECT count(*) AS n, max(views) AS most FROM (SELECT count(*) AS views FROM pages GROUP BY url)",
}


def below(count: int, seed: int) -> str:
    return f"floor({count} * stable_random(value, {{seed: {seed}}}))::BIGINT"


def views(tables: dict[str, str]) -> str:
    files = {name: logs.copied(f"{name}.parquet", query, "STORED AS PARQUET") for name, query in tables.items()}
    return "".join(f"CREATE VIEW {name} AS SELECT * FROM read_parquet({text(file)});" for name, file in files.items())


def ad_log() -> str:
    """A month of impressions. Their ids are spread out, so that no engine can index an array by them."""
    month, sparse_id = 30 * 86400, "value * 1000003 % 9999999967"
    return views(
        {
            "impressions": f"""SELECT {sparse_id} AS id, {below(1_000_000, 1)} AS visitor, {below(20_000, 2)} AS ad,
                {below(month, 3)} AS ts, 'site-' || {below(5000, 4)} AS site FROM range({IMPRESSIONS})""",
            "clicks": f"SELECT {sparse_id} AS id, {below(600, 5)} AS delay FROM range(0, {IMPRESSIONS}, 10)",
            "prices": f"""SELECT value % 20000 AS ad, floor(value * 1.29)::BIGINT AS ts, {below(100, 6)} AS price
                FROM range(2000000)""",
        }
    )


def page_log() -> str:
    """Two tables of 3.4 GB each in memory."""
    query = f"""SELECT value * {{}} % 9999999967 AS id, {below(1_000_000, 1)} AS visitor,
        'https://shop.example/' || repeat('section/', 13) || value AS url FROM range({IMPRESSIONS})"""
    return views({"pages": query.replace("{}", "1000003"), "referrers": query.replace("{}", "2000006")})


def duckdb_here(setup: str, query: str) -> None:
    import duckdb

    connection = duckdb.connect(config={"threads": THREADS})
    connection.execute(f"SET enable_progress_bar = false; {setup}")
    start = time.perf_counter()
    [row] = connection.execute(query).fetchall()
    print(json.dumps({"seconds": time.perf_counter() - start, "row": row}))


def in_duckdb(setup: str, query: str) -> Run:
    """DuckDB's time leaves out its start-up, while ctrsql's does not."""
    run = timed([sys.executable, __file__, setup, query])
    return replace(run, seconds=run.value("seconds"))


def beside_duckdb(_rows: int, repeats: int) -> None:
    setup, table = ad_log(), []
    for name, query in BESIDE_DUCKDB.items():
        ours, theirs = median_of(repeats, partial(ctrsql, setup + query), partial(in_duckdb, setup, query))
        if list(ours.rows[-1].values()) != theirs.value("row"):
            sys.exit(f"{name}: ctrsql gives {ours.rows}, and DuckDB {theirs.value('row')}")
        table.append([name, f"{ours.seconds:.2f}", f"{theirs.seconds:.2f}", f"{ours.seconds / theirs.seconds:.2f}"])
    print_table(f"{IMPRESSIONS:,} impressions", ["query", "ctrsql seconds", "DuckDB seconds", "ratio"], table)


def past_memory(_rows: int, repeats: int) -> None:
    setup, table = page_log(), []
    for name, query in PAST_MEMORY.items():
        run = partial(ctrsql, setup + query, "--memory-limit")
        free, limited = median_of(repeats, partial(run, "32G"), partial(run, MEMORY_LIMIT))
        if not all(map(math.isclose, free.rows[-1].values(), limited.rows[-1].values())):
            sys.exit(f"{name}: the memory limit changed {free.rows} to {limited.rows}")
        figures = [[f"{run.seconds:.1f}", f"{run.peak_megabytes:,.0f}"] for run in (free, limited)]
        table.append([name, *figures[0], *figures[1], f"{limited.seconds / free.seconds:.2f}"])
    header = ["query", "seconds in memory", "peak MB", f"seconds under {MEMORY_LIMIT}", "peak MB", "ratio"]
    print_table(f"Tables of {IMPRESSIONS:,} wide rows", header, table)


if __name__ == "__main__":
    duckdb_here(*sys.argv[1:])
