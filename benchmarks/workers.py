"""Times the whole job on a scheduler and single-threaded workers, all on loopback."""

import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from measure import FOLDER, ctrsql, print_table

ROWS = 8_000_000
ROUNDS = re.compile(r"rounds (\d+), shards \d+, MB per round ([\d.]+), shards read again (\d+)")


@contextmanager
def listening(*arguments: str) -> Iterator[str]:
    """Runs a command of ctrsql, and gives the address that it says it listens on."""
    with subprocess.Popen([os.environ["CTRSQL"], *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            greeting = next(line for line in process.stderr or [] if line.startswith("listening on "))
            yield greeting.split()[2]
        finally:
            process.terminate()


def on_workers(job: Callable[[int], str], fewer_rows: int, _repeats: int) -> None:
    """The run on fewer rows shows whether the client's memory follows them."""
    table = []
    for workers, rows in [(0, ROWS), (1, ROWS), (2, ROWS), (2, fewer_rows)]:
        sql, flags = job(rows), []
        with ExitStack() as stack:
            if workers:
                url = stack.enter_context(listening("scheduler", "--listen", "127.0.0.1:0"))
                for _ in range(workers):
                    stack.enter_context(listening("worker", "--threads", "1", "--scheduler", url))
                flags = ["--cluster", url, "--stage", stack.enter_context(tempfile.TemporaryDirectory(dir=FOLDER))]
            run = ctrsql(sql + "SELECT model.loss AS objective FROM m", *flags)
        rounds = ROUNDS.search(run.errors)
        figures = [f"{run.seconds:.1f}", *(rounds.groups() if rounds else [""] * 3), f"{run.peak_megabytes:,.0f}"]
        losses = [f"{run.value(key):.7f}" for key in ["objective", "log_loss"]]
        table.append([str(workers or "none, 2 threads"), f"{rows:,}", *figures, *losses])
    header = ["workers", "rows", "seconds", "rounds", "MB per round", "shards read again", "client's peak MB"]
    print_table("The whole job on a cluster", [*header, "objective", "test log loss"], table)
