"""Times scans of many small objects on a slow server, beside DuckDB. Run by itself, it is DuckDB's side."""

import json
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from measure import FOLDER, THREADS, Run, ctrsql, median_of, print_table, text, timed

FILES = 1000
DELAY_SECONDS = 0.030
PAGE = 1000
# The newest DuckDB whose httpfs extension is on PyPI.
DUCKDB = "1.5.5"
QUERY = "SELECT count(*) AS n, sum(click) AS clicks, count(DISTINCT site_id) AS sites FROM 's3://logs/{0}/*/*.{0}'"


class Bucket(ThreadingHTTPServer):
    """As much of S3 as a scan needs, from memory. moto's own time would outweigh the delay."""

    request_queue_size = 256

    def __init__(self, folder: Path) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        files = sorted(file for file in folder.rglob("*") if file.is_file())
        self.objects = {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
        self.requests: list[str] = []

    def listing(self, query: dict[str, str]) -> str:
        prefix, delimiter = query.get("prefix", ""), query.get("delimiter")
        found = [key for key in self.objects if key.startswith(prefix)]
        if delimiter:
            found = list(dict.fromkeys(prefix + "".join(key[len(prefix) :].partition("/")[:2]) for key in found))
        start = int(query.get("continuation-token", 0))
        entries = [
            f"<CommonPrefixes><Prefix>{key}</Prefix></CommonPrefixes>"
            if key.endswith("/")
            else f"<Contents><Key>{key}</Key><LastModified>2024-01-01T00:00:00.000Z</LastModified>"
            f"<ETag>&quot;1&quot;</ETag><Size>{len(self.objects[key])}</Size></Contents>"
            for key in found[start : start + PAGE]
        ]
        if start + PAGE < len(found):
            entries.append(f"<NextContinuationToken>{start + PAGE}</NextContinuationToken>")
        return f"<ListBucketResult>{''.join(entries)}</ListBucketResult>"


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Bucket

    def do_GET(self) -> None:
        time.sleep(DELAY_SECONDS)
        self.server.requests.append(self.path)
        url = urlsplit(self.path)
        key = unquote(url.path).removeprefix("/logs").lstrip("/")
        body = self.server.objects.get(key) if key else self.server.listing(dict(parse_qsl(url.query))).encode()
        self.send_response(404 if body is None else 206 if "Range" in self.headers else 200)
        if body and "Range" in self.headers:
            first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            self.send_header("Content-Range", f"bytes {first}-{min(last, len(body) - 1)}/{len(body)}")
            body = body[first : last + 1]
        self.send_header("Content-Length", str(len(body or b"")))
        self.send_header("ETag", '"1"')
        self.send_header("Last-Modified", "Mon, 01 Jan 2024 00:00:00 GMT")
        self.end_headers()
        if body and self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *arguments: object) -> None:
        pass


def small_files(rows: int, formats: list[str]) -> Path:
    """A synthetic log in ten days, as FILES files of each format."""
    folder = FOLDER / f"bucket_{rows}"
    for kind in formats:
        if not (folder / kind).exists():
            numbered = f"SELECT *, row_number() OVER () % {FILES} AS part FROM synthetic_clicks({rows})"
            parts = folder / f"{kind}_parts"
            ctrsql(
                f"COPY ({numbered}) TO {text(parts)} STORED AS {kind} PARTITIONED BY (part) OPTIONS (mode 'overwrite')"
            )
            for number, file in enumerate(sorted(parts.glob("*/*"))):
                os.renames(file, folder / kind / f"day={number % 10}" / f"{number}.{kind}")
    return folder


def python_with_httpfs() -> Path:
    environment = FOLDER / f"duckdb_{DUCKDB}"
    if not environment.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    packages = [f"duckdb=={DUCKDB}", f"duckdb-extension-httpfs=={DUCKDB}"]
    subprocess.run([environment / "bin" / "pip", "install", "--quiet", *packages], check=True)
    return environment / "bin" / "python"


def duckdb_here(address: str, threads: str, query: str) -> None:
    import duckdb

    connection = duckdb.connect(config={"threads": threads, "autoinstall_known_extensions": False})
    [extension] = Path(sys.prefix).glob("lib/*/site-packages/duckdb_extension_httpfs/**/httpfs.duckdb_extension")
    connection.execute(f"""
        LOAD {text(extension)}; SET enable_progress_bar = false;
        CREATE SECRET (TYPE s3, KEY_ID 'made-up', SECRET 'made-up',
                       ENDPOINT '{address}', URL_STYLE 'path', USE_SSL false)
    """)
    start = time.perf_counter()
    [row] = connection.execute(query).fetchall()
    print(json.dumps({"seconds": time.perf_counter() - start, "row": row}))


def beside_duckdb(rows: int, repeats: int) -> None:
    """DuckDB makes one request at a time on each thread, so it also runs with many more threads than cores."""
    formats, python, table = ["parquet", "csv"], python_with_httpfs(), []
    bucket = Bucket(small_files(rows, formats))
    threading.Thread(target=bucket.serve_forever, daemon=True).start()
    address = f"127.0.0.1:{bucket.server_port}"
    variables = [f"AWS_ENDPOINT_URL=http://{address}", "AWS_ACCESS_KEY_ID=made-up", "AWS_SECRET_ACCESS_KEY=made-up"]
    command = ["env", "-i", *variables, os.environ["CTRSQL"], "--format", "ndjson", "--threads", str(THREADS), "-c"]

    def counted(*arguments: str | Path) -> Run:
        bucket.requests.clear()
        run = timed(arguments)
        return replace(run, rows=[*run.rows, {"requests": len(bucket.requests)}])

    def in_duckdb(threads: int, query: str) -> Run:
        run = counted("env", "-i", python, __file__, address, str(threads), query)
        return replace(run, seconds=run.value("seconds"))

    for kind in formats:
        query = QUERY.format(kind)
        rivals = {f"DuckDB, {threads} threads": partial(in_duckdb, threads, query) for threads in (THREADS, 64)}
        ours, *theirs = median_of(repeats, partial(counted, *command, query), *rivals.values())
        if any(list(ours.rows[0].values()) != run.value("row") for run in theirs):
            sys.exit(f"{kind}: ctrsql gives {ours.rows}, and DuckDB {[run.value('row') for run in theirs]}")
        for who, run in zip(["ctrsql", *rivals], [ours, *theirs], strict=True):
            figures = [f"{run.seconds:.2f}", f"{run.value('requests'):,}", f"{ours.seconds / run.seconds:.2f}"]
            table.append([kind, who, *figures])
    bucket.shutdown()
    title = f"{rows:,} rows in {FILES:,} objects, with {DELAY_SECONDS * 1000:.0f} ms added to each request"
    print_table(title, ["format", "who", "seconds", "requests", "ctrsql's time over it"], table)


if __name__ == "__main__":
    duckdb_here(*sys.argv[1:])
