import contextlib
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "data"
CTRSQL = [sys.executable, "-m", "ctrsql"]
#: In seconds. It only keeps a hang from stopping the tests.
PATIENCE = 300


def python(code, *arguments):
    """The output of a new interpreter."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def command(*arguments, **settings):
    return subprocess.run([*CTRSQL, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE, **settings)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def running(arguments, **settings):
    process = subprocess.Popen(arguments, **settings)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(PATIENCE)


def wait_until(is_ready, process):
    deadline = time.monotonic() + PATIENCE
    while not is_ready():
        assert process.poll() is None, "the process has ended"
        assert time.monotonic() < deadline
        time.sleep(0.1)
