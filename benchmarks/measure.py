"""Runs one contestant in a process of its own, and records its time and peak memory."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FOLDER = Path(os.environ.get("CTRSQL_BENCH_DIR", "bench"))
THREADS = 2


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_megabytes: float
    rows: list[dict[str, Any]]
    errors: str = ""

    def value(self, key: str) -> Any:
        """The value under `key` in the last row of output that has it."""
        return next(row[key] for row in reversed(self.rows) if key in row)


def timed(command: Sequence[str | Path]) -> Run:
    """Runs a command that prints JSON objects, one to a line."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        said = errors.read().decode()
        if process.returncode != 0:
            sys.exit(f"{command[:3]} failed:\n{said[-3000:]}")
        rows = [json.loads(line) for line in output if line.startswith(b"{")]
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return Run(seconds, usage.ru_maxrss * bytes_per_unit / 1e6, rows, said)


def ctrsql(sql: str, *flags: str, threads: int = THREADS) -> Run:
    return timed([os.environ["CTRSQL"], "--format", "ndjson", "--threads", str(threads), *flags, "-c", sql])


def peer(name: str, *arguments: str | Path) -> Run:
    """Runs a function of peers.py. Its time is the one it reports, without start-up and metrics."""
    run = timed([sys.executable, Path(__file__).with_name("peers.py"), name, *arguments])
    return Run(run.value("seconds"), max(run.peak_megabytes, run.value("jvm_megabytes")), run.rows)


def median_of(repeats: int, *contestants: Callable[[], Run]) -> list[Run]:
    """Each contestant's median run. They take turns, so that a slow period of the machine affects all equally."""
    rounds = [[contestant() for contestant in contestants] for _ in range(repeats)]
    middles = []
    for runs in zip(*rounds, strict=True):
        middle = statistics.median_low(run.seconds for run in runs)
        middles.append(next(run for run in runs if run.seconds == middle))
    return middles


def stages(setup: str, statements: Sequence[str], repeats: int) -> list[Run]:
    """Times statements that run one after another in one process, by the clock of the engine."""
    clock = "SELECT arrow_cast(now(), 'Int64') AS nanoseconds;"
    script = setup + clock + "".join(f"{statement};{clock}" for statement in statements)
    runs = [ctrsql(script) for _ in range(repeats)]
    ticks = [[row["nanoseconds"] / 1e9 for row in run.rows if "nanoseconds" in row] for run in runs]
    spans = [statistics.median(tick[index + 1] - tick[index] for tick in ticks) for index in range(len(statements))]
    return [Run(span, runs[0].peak_megabytes, runs[0].rows) for span in spans]


def text(path: Path) -> str:
    """A path as an SQL literal."""
    return "'" + str(path).replace("'", "''") + "'"


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(cells)} |", flush=True)
