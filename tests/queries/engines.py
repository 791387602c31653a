"""What answers a query: DuckDB, ctrsql's shell on one machine or on a cluster, and ctrsql's server."""

import contextlib
import http.client
import json
import os
import pty
import select
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from statements import REQUEST
from tables import TABLES, Database
from tree import Sql

# Only so that a process that hangs is reported.
PATIENCE_SECONDS = 120
PROMPT = b"ctrsql> "
Rows = list[list[Any]]


@dataclass(frozen=True)
class Failure:
    message: str


def read_until(output: IO[bytes] | None, *marks: bytes) -> str:
    """The output up to one of `marks` and what came with it, or all of it if the process ends or hangs."""
    assert output
    said = b""
    while not any(mark in said for mark in marks):
        if not select.select([output], [], [], PATIENCE_SECONDS)[0]:
            return said.decode() + "\nerror: crashed: no answer"
        more = os.read(output.fileno(), 1 << 16)
        if not more:
            return said.decode() + "\nerror: crashed: the process ended"
        said += more
    return said.decode()


def failure_in(said: str) -> Failure | None:
    if "panicked at" in said:
        return Failure("panicked at" + " ".join(said.split("panicked at")[1].splitlines()[:2]))
    errors = [line.removeprefix("error: ") for line in said.splitlines() if line.startswith("error: ")]
    return Failure(errors[0]) if errors else None


@contextlib.contextmanager
def running(command: list[str], stdin: int = subprocess.DEVNULL) -> Iterator["subprocess.Popen[bytes]"]:
    environment = {"TERM": "dumb", "CTRSQL_HISTORY": "", "TMPDIR": tempfile.gettempdir()}
    pipes: dict[str, Any] = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def address_of(process: "subprocess.Popen[bytes]") -> str | Failure:
    said = read_until(process.stdout, b"listening on ", b"error: ")
    return failure_in(said) or said.split("listening on ")[1].split()[0]


@contextlib.contextmanager
def cluster(binary: str) -> Iterator[list[str]]:
    """Starts a scheduler and two workers on loopback, and gives a client's flags."""
    with contextlib.ExitStack() as stack:
        stage = stack.enter_context(tempfile.TemporaryDirectory())
        url = address_of(stack.enter_context(running([binary, "scheduler", "--listen", "127.0.0.1:0"])))
        assert isinstance(url, str), url
        for _ in range(2):
            command = [binary, "worker", "--threads", "1", "--scheduler", url, "--listen", "127.0.0.1:0"]
            address = address_of(stack.enter_context(running(command)))
            assert isinstance(address, str), address
        yield ["--cluster", url, "--stage", stage]


class Shell(contextlib.ExitStack):
    """ctrsql's shell on a terminal. Unlike a script, it goes on after an error."""

    def __init__(self, command: list[str], database: Database) -> None:
        super().__init__()
        self.command, self.database = command, database
        self.start()

    def start(self) -> None:
        self.folder = self.enter_context(tempfile.TemporaryDirectory())
        self.keyboard, terminal = pty.openpty()
        self.callback(os.close, self.keyboard)
        self.callback(os.close, terminal)
        self.process = self.enter_context(running([*self.command, "--format", "ndjson"], terminal))
        read_until(self.process.stdout, PROMPT)
        failure = failure_in(self.run(";\n".join(self.database.statements(self.folder))))
        assert not failure, failure

    def run(self, script: str) -> str:
        path = Path(self.folder, "script.sql")
        path.write_text(script)
        os.write(self.keyboard, f".read {path}\n".encode())
        # The terminal echoes each line, and would block once its buffer was full.
        os.read(self.keyboard, 1 << 16)
        return read_until(self.process.stdout, PROMPT)

    def answer(self, statement: Sql) -> Rows | Failure:
        said = self.run(statement.text())
        if "error: crashed" in said:
            self.close()
            self.start()
        rows = (line for line in said.splitlines() if line.startswith("{"))
        return failure_in(said) or [list(json.loads(row).values()) for row in rows]


class Server(Shell):
    """Serves each query, and sends it the rows of REQUEST. The shell only makes the requests and the files."""

    def start(self) -> None:
        super().start()
        said = self.run(f"SELECT * FROM {REQUEST}")
        self.body = "[" + ",".join(line for line in said.splitlines() if line.startswith("{")) + "]"

    def answer(self, statement: Sql) -> Rows | Failure:
        columns = ", ".join(f"{name} {declaration}" for name, declaration in TABLES[REQUEST].items())
        script = [*self.database.statements(self.folder), f"CREATE TABLE request ({columns})", statement.text()]
        binary, *flags = self.command
        with running([binary, "serve", *flags, "--listen", "127.0.0.1:0", "-c", ";\n".join(script)]) as server:
            url = address_of(server)
            if isinstance(url, Failure):
                return url
            connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=PATIENCE_SECONDS)
            try:
                connection.request("POST", "/predict", self.body)
                response = connection.getresponse()
                answer = json.load(response)
            except (OSError, http.client.HTTPException) as error:
                return Failure(f"crashed: {error}")
            finally:
                connection.close()
        if response.status != 200:
            return Failure(answer["error"])
        # A row that the query drops is answered with NULL in every column.
        return [row for row in (list(row.values()) for row in answer) if row[0] is not None]


class DuckDb:
    def __init__(self, database: Database) -> None:
        import duckdb

        self.error, self.connection = duckdb.Error, duckdb.connect(config={"threads": 1})
        settings = ["SET integer_division = true", "SET default_null_order = 'nulls_last_on_asc_first_on_desc'"]
        request = [f"CREATE VIEW request AS FROM {REQUEST}"] * (REQUEST in database.rows)
        self.connection.execute(";".join(settings + database.statements(None) + request))

    def answer(self, statement: Sql) -> Rows | Failure:
        try:
            rows = self.connection.execute(statement.text(for_duckdb=True)).fetchall()
        except self.error as error:
            return Failure(str(error).splitlines()[0])
        return [[as_json(cell) for cell in row] for row in rows]

    def unoptimized_answer(self, statement: Sql) -> Rows | Failure:
        self.connection.execute("PRAGMA disable_optimizer")
        answer = self.answer(statement)
        self.connection.execute("PRAGMA enable_optimizer")
        return answer


def as_json(cell: Any) -> Any:
    if cell is None or isinstance(cell, int | float | str):
        return cell
    return cell.isoformat() if hasattr(cell, "isoformat") else float(cell)
