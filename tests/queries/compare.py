"""Compares ctrsql with DuckDB on generated queries: on one machine, on a cluster and in the server.

    python3 tests/queries/compare.py target/release/ctrsql --local 100000 --cluster 5000 --server 5000 -- --threads 2

It prints each difference with a script that shows it, and counts refusals by their message. It exits with 1 if an
answer is wrong or ctrsql breaks. It needs the package duckdb, except with --stored.
"""

import argparse
import contextlib
import hashlib
import itertools
import json
import re
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from engines import DuckDb, Failure, Rows, Server, Shell, cluster
from statements import Statements, is_ordered
from tables import SEEDS_PER_DATABASE, Database, database
from tree import Sql

STORED_ANSWERS = Path(__file__).with_name("answers.txt")
# The refusals that docs/differences.md lists. Any other error is a fault.
MEANT_REFUSALS = re.compile("|".join(["cannot run on a cluster", "the served query does not read the table request"]))
WRONG = "wrong answer"


def statement_of(target: str, seed: int) -> Sql:
    return Statements(seed).served() if target == "server" else Statements(seed).statement()


def digest(statement: Sql, answer: Rows | Failure) -> str:
    """Equal for equal answers to one statement, whatever the types of their numbers."""
    if isinstance(answer, Failure):
        return "refused"

    def cell(value: Any) -> Any:
        # Adding 0.0 makes -0.0 print as 0.0.
        return f"{value + 0.0:.12g}" if type(value) in (int, float) else [value]

    rows = [json.dumps([cell(value) for value in row]) for row in answer]
    text = "\n".join([statement.text(), *(rows if is_ordered(statement) else sorted(rows))])
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def outcome(statement: Sql, expected: str, found: Rows | Failure) -> str:
    """Empty if the answer is right. Otherwise WRONG, or the error without the parts that vary."""
    if isinstance(found, Failure):
        return re.sub(r"""\d+|"[^"]*"|'[^']*'|\S+\.\S+""", "_", found.message)[:80]
    return "" if digest(statement, found) == expected else WRONG


def shrunk(statement: Sql, still_differs: Callable[[Sql], bool]) -> Sql:
    """Takes each step to a simpler statement that keeps the difference."""
    tried = {statement.text()}
    while True:
        position, before = 0, statement
        while simpler := next(itertools.islice(statement.smaller(), position, None), None):
            is_new = simpler.text() not in tried
            tried.add(simpler.text())
            if is_new and still_differs(simpler):
                statement = simpler
            else:
                position += 1
        if statement is before:
            return statement


def reproduction(statement: Sql, kind: str, ours: Shell, peer: DuckDb) -> str:
    def still_differs(simpler: Sql) -> bool:
        expected = peer.answer(simpler)
        if isinstance(expected, Failure):
            return False
        return outcome(simpler, digest(simpler, expected), ours.answer(simpler)) == kind

    statement = shrunk(statement, still_differs)
    answers = f"-- ctrsql: {ours.answer(statement)}\n-- DuckDB: {peer.answer(statement)}"
    return f"{script(statement, ours.database)}\n{answers}"


def script(statement: Sql, tables: Database) -> str:
    words = set(re.findall(r"\w+", statement.text().lower().replace("request", "imp")))
    words |= {"clk"} if words & {"slower", "clicks_of"} else set()
    read = replace(tables, rows={name: rows for name, rows in tables.rows.items() if name.lower() in words})
    setup = [line for line in read.statements(".") if "MACRO" not in line or re.split(r"\W", line)[2].lower() in words]
    return ";\n".join([*setup, statement.text()]) + ";"


def compare(target: str, seeds: range, command: list[str], arguments: argparse.Namespace) -> bool:
    """Whether every answer is right, or is refused as the documentation says."""
    stored = dict(line.rsplit(" ", 1) for line in STORED_ANSWERS.read_text().splitlines()) if arguments.stored else {}
    counts: Counter[str] = Counter()
    differences: Counter[str] = Counter()
    for _, group in itertools.groupby(seeds, lambda seed: seed // SEEDS_PER_DATABASE):
        some = list(group)
        tables = database(some[0])
        peer = None if arguments.stored else DuckDb(tables)
        with (Server if target == "server" else Shell)(command, tables) as ours:
            for seed in some:
                statement = statement_of(target, seed)
                expected = digest(statement, peer.answer(statement)) if peer else stored[stored_name(target, seed)]
                if expected == "refused":
                    counts["refused by DuckDB"] += 1
                    continue
                found = ours.answer(statement)
                kind = outcome(statement, expected, found)
                if not kind:
                    counts["the same"] += 1
                elif isinstance(found, Failure) and MEANT_REFUSALS.search(found.message):
                    counts[f"refused, as documented: {kind}"] += 1
                elif kind == WRONG and peer and digest(statement, peer.unoptimized_answer(statement)) != expected:
                    counts["answered in two ways by DuckDB, with and without its optimizer"] += 1
                else:
                    differences[kind] += 1
                    print(f"-- {target}, seed {seed}: {kind}", flush=True)
                    if differences[kind] <= (arguments.show if kind == WRONG else min(arguments.show, 1)):
                        print(reproduction(statement, kind, ours, peer) if peer else script(statement, tables), "\n")
    print(f"{target}: {len(seeds)} queries, {differences.total()} differences")
    for kind, count in counts.most_common() + differences.most_common():
        print(f"{count:8}  {kind}", flush=True)
    return not differences


def stored_name(target: str, seed: int) -> str:
    return f"{'served' if target == 'server' else 'query'} {seed}"


def store(seeds: dict[str, range]) -> None:
    lines = {}
    for target, some in seeds.items():
        for seed in some:
            statement = statement_of(target, seed)
            lines[stored_name(target, seed)] = digest(statement, DuckDb(database(seed)).answer(statement))
    STORED_ANSWERS.write_text("".join(f"{name} {answer}\n" for name, answer in lines.items()))


def seed_range(text: str) -> range:
    first, _, end = text.rpartition(":")
    return range(int(first or 0), int(end))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    for target in ("local", "cluster", "server"):
        parser.add_argument(f"--{target}", type=seed_range, default=range(0), metavar="[FIRST:]END", help="seeds")
    parser.add_argument("--show", type=int, default=10, metavar="N", help="how many wrong answers to shrink and print")
    parser.add_argument("--stored", action="store_true", help=f"take DuckDB's answers from {STORED_ANSWERS.name}")
    parser.add_argument("--store", action="store_true", help=f"only write DuckDB's answers to {STORED_ANSWERS.name}")
    words = [*sys.argv[1:], "--"]
    arguments = parser.parse_args(words[: words.index("--")])
    command = [arguments.binary, *words[words.index("--") + 1 : -1]]
    seeds = {target: getattr(arguments, target) for target in ("local", "cluster", "server")}
    if not any(seeds.values()):
        parser.error("give seeds with --local, --cluster or --server")
    if arguments.store:
        store(seeds)
        return 0
    holds = True
    for target, some in seeds.items():
        if some:
            with contextlib.ExitStack() as stack:
                flags = stack.enter_context(cluster(arguments.binary)) if target == "cluster" else []
                holds &= compare(target, some, command + flags, arguments)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
