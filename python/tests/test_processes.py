"""Ctrl-C, threads, forks and the command. None of the queries here would end by itself."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import CTRSQL, PATIENCE, ROOT, command, python

import ctrsql

ENDLESS = "SELECT count(*) FROM range(1000000000000000) WHERE value % 7 = 8"
TRAINING = """SELECT logreg_train(vector(x), y, {solver: 'gd', max_iter: 1000000, tol: 0, learning_rate: 1e-9})
              FROM (SELECT value AS x, value % 2 AS y FROM range(50000))"""


@pytest.mark.parametrize(
    "call",
    [
        f"db.sql({TRAINING!r}).fetchall()",
        f"db.sql({'CREATE TABLE t AS ' + ENDLESS!r})",
        f"pyarrow.table(db.sql({ENDLESS!r}))",
    ],
    ids=["training", "table", "stream"],
)
def test_ctrl_c_stops_a_query_and_leaves_the_connection_usable(call):
    found = python(f"""
        import os, signal, threading, pyarrow, ctrsql
        signal.signal(signal.SIGINT, signal.default_int_handler)
        is_running = threading.Event()
        db = ctrsql.connect(threads=1, progress=lambda line: is_running.set())
        # This thread runs only if the query has released the GIL.
        threading.Thread(target=lambda: is_running.wait() and os.kill(os.getpid(), signal.SIGINT)).start()
        try:
            {call}
        except (KeyboardInterrupt, pyarrow.ArrowException) as error:
            assert "KeyboardInterrupt" in repr(error)
            print(db.sql("CREATE TABLE t AS SELECT 1; FROM t").fetchall())
    """)
    assert found == "[(1,)]\n"


@pytest.mark.parametrize("stop", [ctrsql.Connection.interrupt, ctrsql.Connection.close])
def test_another_thread_stops_training_which_reports_its_progress(stop):
    is_training = threading.Event()
    db = ctrsql.connect(progress=lambda line: "iteration" in line and is_training.set())
    with ThreadPoolExecutor() as pool:
        running = pool.submit(db.execute, TRAINING)
        was_training = is_training.wait(PATIENCE)
        stop(db)
        assert was_training and isinstance(running.exception(PATIENCE), ctrsql.CancelledError)


def test_threads_share_a_connection(db):
    def total(count):
        frame = ctrsql.sql("SELECT value FROM range($count)", {"count": count})  # noqa: F841
        return db.sql("SELECT sum(value) FROM frame").fetchone()[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(total, range(2, 20))) == [count * (count - 1) // 2 for count in range(2, 20)]


FORK = """
        import os, signal, sys, threading, ctrsql

        def in_child(*calls):
            sys.stdout.flush()
            if os.fork() == 0:
                signal.alarm(240)
                for call in calls:
                    try:
                        print(call())
                    except ctrsql.Error as error:
                        print(type(error).__name__)
                sys.exit()
            assert os.wait()[1] == 0
"""


def test_a_forked_child_uses_models_and_new_connections():
    found = python(f"""{FORK}
        TRAIN = '''SELECT logreg_train(hash_features(site_id), click, {{l2: 0.1}}), auc(click, C14) > 0
                   FROM synthetic_clicks(3000)'''
        db = ctrsql.connect(threads=2)
        model, unread, rows = db.sql(TRAIN).model(), db.sql("SELECT 1"), dict(site_id=["a"] * 5000)
        scores = model.predict(rows)
        ctrsql.sql("SELECT 1").fetchall()
        in_child(
            lambda: db.sql("SELECT 1"),
            unread.fetchall,
            lambda: (model.predict(rows) == scores).all(),
            lambda: ctrsql.connect().sql(TRAIN).fetchone()[1],
            lambda: ctrsql.sql("SELECT 2").fetchall(),
            db.close,
        )
        print(unread.fetchall())
    """)
    assert found.split() == ["ForkError", "ForkError", "True", "True", "[(2,)]", "None", "[(1,)]"]


def test_a_child_that_is_forked_during_a_query_gets_an_error():
    found = python(f"""{FORK}
        is_running = threading.Event()
        db = ctrsql.connect(progress=lambda line: is_running.set())
        threading.Thread(target=db.execute, args=[{ENDLESS!r}], daemon=True).start()
        is_running.wait()
        in_child(lambda: db.sql("SELECT 1"), ctrsql.connect)
    """)
    assert found.split() == ["ForkError", "ForkError"]


def test_the_command():
    ran = command("-c", "SELECT $x AS x", "--var", "x=é", "--format", "csv")
    assert (ran.returncode, ran.stdout) == (0, "x\né\n")
    assert command("--version").stdout == f"ctrsql {ctrsql.__version__}\n"
    assert [command("-c", "SELECT x").returncode, command("--nothing").returncode] == [1, 2]
    script = [*CTRSQL, "-c", f"SELECT 1; {ENDLESS}"]
    with subprocess.Popen(script, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=PATIENCE)[1], process.returncode) == ("cancelled\n", 130)


def test_the_stub_describes_the_native_module(tmp_path):
    # The stub alone, so that mypy need not read the libraries that the rest of the package names.
    stubs = tmp_path / "stubs/ctrsql"
    stubs.mkdir(parents=True)
    (stubs / "__init__.pyi").touch()
    shutil.copy(ROOT / "python/ctrsql/_native.pyi", stubs)
    check = [sys.executable, "-m", "mypy.stubtest", "ctrsql._native"]
    ran = subprocess.run(check, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"MYPYPATH": "stubs"})
    assert ran.returncode == 0, ran.stdout
