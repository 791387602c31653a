import datetime as dt
import pickle
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import DATA, ROOT

import ctrsql

ENDLESS = "SELECT value FROM range(1000000000000000)"


def test_a_script_gives_its_last_statement(db):
    assert db.sql("CREATE TABLE t AS VALUES (1), (2), (3)") is None
    result = db.sql("INSERT INTO t VALUES (4); SELECT 0; SELECT column1 AS n FROM t ORDER BY n")
    assert (result.columns, result.types) == (["n"], ["Int64"])
    assert [result.fetchone(), result.fetchmany(2), result.fetchall()] == [(1,), [(2,), (3,)], [(4,)]]
    assert result.fetchone() is None
    assert (result.shape, len(db.table("T"))) == ((4, 1), 4)
    assert db.execute("DROP TABLE t").fetchall() == []
    assert db.sql("-- nothing") is None


@pytest.mark.parametrize(
    "value",
    [
        None,
        True,
        -(2**63),
        2**64 - 1,
        10**30,
        -0.1,
        float("inf"),
        "'); DROP TABLE t; -- \\ $x ? \0 é",
        b"\0\xff",
        Decimal("-12.340"),
        dt.date(1969, 12, 31),
        dt.time(23, 59, 59, 999999),
        dt.datetime(1, 1, 1, 0, 0, 0, 1),
        dt.datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Paris")),
        dt.datetime(2024, 1, 1, tzinfo=dt.timezone(-dt.timedelta(hours=3, minutes=30))),
        dt.timedelta(days=-2, microseconds=5),
        [],
        [[1, None], [3]],
        {"a b": 1, 'q"': ["x"]},
    ],
)
def test_a_parameter_comes_back_as_it_went(db, value):
    [(found,)] = db.sql("SELECT $x AS x", params={"x": value}).fetchall()
    assert found == value
    if isinstance(value, dt.datetime):
        assert found.utcoffset() == value.utcoffset()


def test_parameters_by_position_and_from_numpy(db):
    assert db.execute("SELECT ?, '?', ?+1 -- ?", ["a", np.int32(2)]).fetchall() == [("a", "?", 3)]
    assert db.execute("SELECT $2 AS a, $1 AS b, $2 AS c", (1, 2)).fetchall() == [(2, 1, 2)]
    assert db.sql("SELECT isnan($x)", {"x": np.nan}).fetchone() == (True,)
    with pytest.warns(ctrsql.QueryWarning, match="the parameter y was given"):
        db.sql("SELECT $x; SELECT 1", {"x": 1, "y": 2})


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda db: db.sql("SELECT ?", [1, 2]), "takes 1 parameters by position, and 2"),
        (lambda db: db.sql("SELECT $x", {"x": object()}), "the parameter x has a value of type object"),
        (lambda db: db.sql("SELECT $x", {"x": [1, "a"]}), "mixes values"),
        (lambda db: db.sql("SELECT $x", {"x": 10**40}), "out of range"),
        (lambda db: db.sql("SELECT $x", {"x": 1, "X": 2}), "differ only in letter case"),
        (lambda db: db.sql("SELECT $x", {1: 1}), "name must be text"),
        (lambda db: db.sql("SELECT 1", "x"), "params must be a dict"),
        (lambda db: db.sql(b"SELECT 1"), "a query must be text"),
        (lambda db: db.sql("SELECT '\ud800'"), "not valid Unicode"),
        (lambda db: db.sql("SELECT DATE '9999-12-31' + INTERVAL '2 days'").fetchall(), "beyond Python's range"),
        (lambda db: db.run("no such.sql"), "no such file"),
        (lambda db: db.run(DATA / "avazu_sample_model.parquet"), "not UTF-8"),
        (pickle.dumps, "cannot be pickled"),
        (lambda _: ctrsql.connect("clicks.db"), "no database files"),
        (lambda _: ctrsql.connect(threads=0), "from 1 to 1024"),
        (lambda _: ctrsql.connect(threads=1.5), "from 1 to 1024"),
        (lambda _: ctrsql.connect(memory_limit="lots"), "such as 512M"),
    ],
)
def test_bad_input(db, call, message):
    with pytest.raises(ctrsql.InputError, match=message):
        call(db)


def test_errors_have_the_engines_messages(db):
    with pytest.raises(ctrsql.QueryError, match=r"(?s)no column named y.*\(line 2\)"):
        db.sql("SELECT 1;\nSELECT y FROM (SELECT 1 AS x)")
    with pytest.raises(ctrsql.QueryError, match=r"params={'day': ...}"):
        db.sql("SELECT $day")
    failing = db.sql("SELECT 1 % value FROM range(3)")
    with pytest.raises(ctrsql.QueryError, match="Divide by zero"):
        failing.fetchone()
    with pytest.raises(ctrsql.QueryError, match="failed"):
        failing.fetchone()
    with pytest.raises(pa.ArrowException, match="Divide by zero"):
        pa.table(failing)
    with pytest.raises(pa.ArrowException, match="a.*b"):
        pa.table(db.sql("SELECT ($x || value)::INT AS n FROM range(1)", {"x": "a\0b"}))
    with pytest.raises(ctrsql.MemoryLimitError, match="raise memory_limit"):
        ctrsql.connect(memory_limit="1M").sql("SELECT median(value) FROM range(1000000)").fetchall()


def test_a_warning_points_at_its_caller(db):
    with pytest.warns(ctrsql.QueryWarning, match="not enforced") as caught:
        db.sql("CREATE TABLE t (id INT PRIMARY KEY)")
    assert [warning.filename for warning in caught] == [__file__]


def test_a_closed_connection():
    with ctrsql.connect() as db:
        read, unread = db.execute("SELECT 1"), db.sql("SELECT 2")
    db.close()
    assert read.fetchall() == [(1,)]
    for call in [unread.fetchall, lambda: db.sql("SELECT 1"), lambda: db.register("t", {"x": [1]}), db.interrupt]:
        with pytest.raises(ctrsql.ClosedError):
            call()


def test_a_result_is_computed_only_as_far_as_it_is_read(db):
    result = db.sql(ENDLESS)
    assert result.fetchmany(2) == [(0,), (1,)]
    assert pa.RecordBatchReader.from_stream(result).read_next_batch()["value"][0].as_py() == 0
    assert "The first 20 of at least" in repr(result)


def test_a_result_that_was_read_in_part_or_outlived_a_failure_gives_all_its_rows(db):
    shown, waiting = db.sql("SELECT value FROM range(30000)"), db.sql("SELECT count(*) FROM range(5), range(6) AS b")
    repr(shown)
    with pytest.raises(ctrsql.QueryError):
        db.execute("SELECT 1 % value FROM range(3)")
    assert (len(shown.df()), len(pl.DataFrame(shown)), waiting.fetchall()) == (30000, 30000, [(30,)])


def test_a_whole_result_is_computed_once(db):
    result = db.sql("SELECT random() AS x")
    repr(result)
    assert result.df().x[0] == result.fetchall()[0][0] == result.pl()["x"][0]


FROM_GLOBALS = pl.DataFrame({"x": [10]})


def test_a_frame_is_found_by_its_variable(db, model):
    clicks, x = pd.DataFrame({"x": [1, 2]}), pd.DataFrame({"unusable": [1, "a"]})  # noqa: F841
    doubled = db.sql("SELECT 2 * x AS x FROM CLICKS")  # noqa: F841
    assert db.sql("SELECT sum(x) FROM (FROM doubled UNION ALL FROM from_globals)").fetchone() == (16,)
    assert len(db.sql("SELECT * FROM profile(clicks)")) == 1
    assert len(db.sql("SELECT * FROM column_roles(model)")) == 8
    db.sql("CREATE VIEW kept AS FROM clicks")
    clicks = pa.table({"x": [7]})  # noqa: F841
    assert db.sql("SELECT (SELECT sum(x) FROM clicks), (SELECT sum(x) FROM kept)").fetchone() == (7, 3)
    db.sql("CREATE TABLE clicks AS SELECT 9 AS x")
    assert db.sql("FROM clicks").fetchall() == [(9,)]
    assert ctrsql.sql("FROM clicks").fetchall() == [(7,)]
    with pytest.raises(ctrsql.QueryError, match="no table named db"):
        db.sql("FROM db")


def test_register_replaces_and_views_follow(db):
    db.register("My Log", {"x": [1]}).sql('CREATE VIEW v AS FROM "my log"')
    db.register("my LOG", [{"x": 2}, {}])
    assert db.sql("FROM v").fetchall() == [(2,), (None,)]
    db.unregister("My Log").unregister("v")
    with pytest.raises(ctrsql.QueryError, match="the view v no longer works"):
        db.sql("FROM v").fetchall()


def test_run_gives_the_last_result_and_can_be_repeated(db, tmp_path):
    bank = ROOT / "tests/twins/data/bank/bank-full.csv"
    measured = db.run(ROOT / "sql/train.sql", {"input": bank, "label": "y", "model": tmp_path / "m.parquet"}).df()
    assert measured.auc[0] > 0.7
    assert "duration" in ctrsql.Model.load(tmp_path / "m.parquet").columns

    script = tmp_path / "script.sql"
    script.write_text(
        "SET $n = 1; CREATE MACRO twice(x) AS 2 * x; CREATE TABLE t AS SELECT $n AS n; CREATE VIEW log AS FROM t;"
        "SELECT twice(n) FROM log; CREATE TABLE mine AS VALUES (1)",
        "utf-16",
    )
    assert [db.run(script).fetchall(), db.run(script, {"n": 5}).fetchall()] == [[(2,)], [(10,)]]
    with ctrsql.connect() as other, pytest.raises(ctrsql.QueryError, match="mine already exists"):
        other.sql("CREATE TABLE mine AS VALUES (2)")
        other.run(script)
