"""Times `ctrsql serve` on loopback, with a 39-column row and 2^20 weights. It needs wrk and ps."""

import json
import os
import re
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import logs
from measure import FOLDER, THREADS, ctrsql, print_table, text

FEATURES = "hash_features(*, {include: ['I*', 'C*'], numbers: 'category', buckets: 1048576})"
DIFFERENT_ROWS = 5000
CONNECTIONS = 32
# wrk sends each line of a file in turn.
LOAD_SCRIPT = """
local requests, sent = {}, 0
function init(args)
  for body in io.lines(args[1]) do requests[#requests + 1] = wrk.format("POST", "/predict", nil, body) end
end
function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end
function done(summary, latency)
  local e = summary.errors
  io.write(string.format('{"requests": %d, "seconds": %f, "failed": %d, "p50": %f, "p99": %f}\\n',
    summary.requests, summary.duration / 1e6, e.connect + e.read + e.write + e.status + e.timeout,
    latency:percentile(50) / 1e3, latency:percentile(99) / 1e3))
end
"""


@dataclass(frozen=True)
class Server:
    process: subprocess.Popen[str]
    port: int

    def resident_megabytes(self) -> float:
        return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(self.process.pid)])) * 1024 / 1e6

    def metric(self, name: str) -> float:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.port}/metrics") as page:
            return next(float(line.split()[1]) for line in page if line.startswith(name.encode()))


@dataclass(frozen=True)
class Load:
    requests: int
    seconds: float
    failed: int
    p50: float
    p99: float

    def cells(self) -> list[str]:
        return [f"{self.requests / self.seconds:,.0f}", f"{self.p50:.2f}", f"{self.p99:.2f}", f"{self.failed}"]


def trained(rows: int) -> Path:
    query = f"""SELECT logreg_train({FEATURES}, label, {{solver: 'online'}}) AS model
                FROM synthetic_clicks({rows}, {{shape: 'criteo'}})"""
    return logs.copied(f"served-{rows}.parquet", query, "STORED AS PARQUET")


def served(model: Path) -> AbstractContextManager[Server]:
    columns = ", ".join(f"{name} {'BIGINT' if name[0] == 'I' else 'VARCHAR'}" for name in logs.CRITEO_COLUMNS)
    script = f"""CREATE TABLE m AS SELECT * FROM read_parquet({text(model)});
                 CREATE TABLE request ({columns});
                 SELECT logreg_predict(model, {FEATURES}) AS p FROM request, m"""
    return started(["-c", script])


@contextmanager
def started(arguments: list[str]) -> Iterator[Server]:
    command = [os.environ["CTRSQL"], "serve", "--threads", str(THREADS), "--listen", "127.0.0.1:0", *arguments]
    environment = {name: value for name, value in os.environ.items() if name != "CTRSQL_TOKEN"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            assert process.stderr
            greeting = process.stderr.readline()
            port = re.fullmatch(r"listening on .*:(\d+)\n", greeting)
            if not port:
                sys.exit(f"the server did not start: {greeting}")
            yield Server(process, int(port[1]))
        finally:
            process.terminate()
            process.communicate()


def requests() -> Path:
    query = f"SELECT * EXCLUDE (label) FROM synthetic_clicks({DIFFERENT_ROWS}, {{shape: 'criteo', seed: 2}})"
    return logs.copied("requests.jsonl", query, "STORED AS JSON")


def round_trips(server: Server, bodies: list[bytes], count: int) -> list[float]:
    """Milliseconds from sending each request to having its whole answer, one at a time on one connection."""
    head = b"POST /predict HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
    requests = [head % len(body) + body for body in bodies]
    times = []
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for number in range(count):
            start = time.perf_counter()
            connection.sendall(requests[number % len(requests)])
            answer = connection.recv(4096)
            while not answer.endswith(b"}") and (more := connection.recv(4096)):
                answer += more
            times.append((time.perf_counter() - start) * 1e3)
            if not answer.startswith(b"HTTP/1.1 200"):
                sys.exit(f"a request failed: {answer!r}")
    return times


def load(server: Server, bodies: Path, seconds: int, *, reloading: bool = False) -> Load:
    script = FOLDER / "load.lua"
    script.write_text(LOAD_SCRIPT)
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", str(script), f"http://127.0.0.1:{server.port}"]
    with subprocess.Popen([*command, "--", str(bodies)], stdout=subprocess.PIPE, text=True) as wrk:
        while reloading and wrk.poll() is None:
            server.process.send_signal(signal.SIGHUP)
            time.sleep(0.5)
        return Load(**json.loads(wrk.communicate()[0].splitlines()[-1]))


def serving(rows: int, repeats: int) -> None:
    """Trains on `rows` rows, and sends as many requests for the memory figures, up to a million."""
    if not shutil.which("wrk"):
        sys.exit("the serving benchmark needs wrk")
    model, total = trained(rows), min(rows, 1_000_000)
    bodies = requests()
    weights = ctrsql(f"SELECT model.nonzero_weights AS weights FROM read_parquet({text(model)})").value("weights")
    seconds = max(1, total // 100_000)

    with served(model) as server:
        lines = bodies.read_bytes().splitlines()
        round_trips(server, lines, 200)
        table = []
        for _ in range(repeats):
            times = round_trips(server, lines, max(1000, total // 50))
            cuts = statistics.quantiles(times, n=1000, method="inclusive")
            table.append([f"{len(times):,}", *(f"{cuts[index]:.3f}" for index in [499, 899, 989, 998])])
        title = f"One row at a time on one connection, in ms; {weights:,} of 2^20 weights are not zero"
        print_table(title, ["requests", "p50", "p90", "p99", "p99.9"], table)

        load(server, bodies, 1)
        sent, table = 0, [["0", f"{server.resident_megabytes():.1f}"]]
        while sent < total:
            sent += load(server, bodies, max(1, seconds // 2)).requests
            table.append([f"{sent:,}", f"{server.resident_megabytes():.1f}"])
        print_table("Memory, after a second of warming up", ["requests", "resident MB"], table)

        steady = sorted((load(server, bodies, seconds) for _ in range(repeats)), key=lambda run: run.requests)
        table = [["steady", *steady[(repeats - 1) // 2].cells(), f"{server.resident_megabytes():.1f}"]]
        reloading = load(server, bodies, seconds, reloading=True)
        reloads = server.metric('ctrsql_reloads_total{outcome="ok"}')
        table.append([f"with {reloads:.0f} reloads", *reloading.cells(), f"{server.resident_megabytes():.1f}"])
        header = ["load", "requests a second", "p50 ms", "p99 ms", "failed", "resident MB"]
        print_table(f"wrk with {CONNECTIONS} connections on the same cores, for {seconds} s", header, table)
