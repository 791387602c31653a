"""Times the whole job on one thread and on two, beside the most that the machine's second core can give."""

import statistics
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from measure import ctrsql, print_table


def two_copies(sql: str) -> float:
    """The mean time of two single-threaded processes that run at once, and so share caches and memory."""
    with ThreadPoolExecutor(2) as pool:
        return statistics.mean(pool.map(lambda _: ctrsql(sql, threads=1).seconds, range(2)))


def spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def second_thread(jobs: Callable[[int], Mapping[str, str]], rows: int, repeats: int) -> None:
    """Each ratio is of neighbouring runs, since the speed of a shared machine drifts."""
    table = []
    for name, sql in jobs(rows).items():
        ctrsql(sql)
        runs = [(ctrsql(sql).seconds, ctrsql(sql, threads=1).seconds, two_copies(sql)) for _ in range(repeats)]
        two, one, _ = (f"{statistics.median(seconds):.2f}" for seconds in zip(*runs, strict=True))
        gains = [alone / threaded for threaded, alone, _ in runs]
        ceilings = [2 * alone / together for _, alone, together in runs]
        table.append([name, one, two, spread(gains), spread(ceilings)])
    header = ["solver", "1 thread, seconds", "2 threads, seconds", "gain", "gain of two separate processes"]
    print_table(f"A second thread on {rows:,} training rows: median and range", header, table)
