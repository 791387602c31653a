import datetime as dt
import random
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from support import python

import ctrsql

TIMES = pd.to_datetime(["2024-03-31 01:30:00.000000001", None, "1969-12-31 23:59:59.500000000"])
PANDAS = pd.DataFrame(
    {
        "int": np.array([-1, 0, 2**62]),
        "small": np.array([1, 2, 255], "uint8"),
        "float": np.array([0.5, np.nan, np.inf], "float32"),
        "flag": [True, False, True],
        "nullable": pd.array([2**62 + 1, None, 3], "Int64"),
        "nullable_flag": pd.array([True, None, False], "boolean"),
        "text": ["a", None, "a text of over twelve bytes"],
        "naive": TIMES,
        "zoned": TIMES.tz_localize("UTC").tz_convert("Europe/Paris"),
        "duration": pd.to_timedelta([1, None, -3], "s"),
    }
)
ARROW = pa.table(
    {
        "int": pa.array([1, None, 3], pa.int16()),
        "text": ["a", None, ""],
        "bytes": [b"\0", None, b"b" * 300],
        "decimal": [Decimal("1.50"), None, Decimal("-3.25")],
        "date": [dt.date(2024, 2, 29), None, dt.date(1, 1, 1)],
        "time": [dt.time(1, 2, 3, 4), None, dt.time()],
        "zoned": pa.array([0, None, 10**9], pa.timestamp("ms", "Asia/Kolkata")),
        "list": [[1, None], None, []],
        "fixed": pa.array([[1.0, 2.0], [3.0, 4.0], [5.0, None]], pa.list_(pa.float64(), 2)),
        "struct": [{"a": 1, "b": ["x"]}, None, {"a": None, "b": None}],
        "null": [None] * 3,
    }
)


def through(db, frame):
    return db.register("t", frame).table("t")


def test_pandas_comes_back_as_it_went(db):
    pd.testing.assert_frame_equal(through(db, PANDAS).df(), PANDAS)
    pd.testing.assert_frame_equal(through(db, PANDAS[::-1]).df(), PANDAS[::-1].reset_index(drop=True))
    assert through(db, PANDAS[:0]).df().shape == (0, 10)
    assert db.register("t", PANDAS).sql("SELECT count(float), count(naive), max(hour(zoned)) FROM t").fetchone() == (
        2,
        2,
        3,
    )


@pytest.mark.parametrize("table", [ARROW, ARROW[1:], ARROW[:0], pa.concat_tables([ARROW[:1], ARROW[:0], ARROW[1:]])])
def test_arrow_and_polars_come_back_as_they_went(db, table):
    rows = [tuple(row.values()) for row in table.to_pylist()]
    assert through(db, table).arrow().equals(table)
    for frame in [table, table.to_reader(), pl.DataFrame(table), table.to_pandas(types_mapper=pd.ArrowDtype)]:
        assert through(db, frame).fetchall() == rows
    assert through(db, pl.DataFrame(table).lazy()).pl().equals(pl.DataFrame(table))
    assert pl.DataFrame(through(db, table)).equals(pl.DataFrame(table))


def test_polars_types_that_arrow_lacks(db):
    frame = pl.DataFrame({"tags": [[]], "row": [{"a": None, "b": 1}], "wide": pl.Series([2**100], dtype=pl.Int128)})
    assert through(db, frame).fetchall() == [([], {"a": None, "b": 1}, 2**100)]


def test_a_stored_table_shares_nothing_with_its_frame(db):
    numbers = np.arange(3)
    db.register("frame", {"x": numbers}).sql("CREATE TABLE t AS SELECT x, {y: x}, [x] FROM frame")
    numbers[0] = 9
    assert db.table("t").fetchone() == (0, {"y": 0}, [0])


def test_objects_are_read_as_pyarrow_reads_them(db):
    rows = ARROW.to_pylist()
    assert through(db, rows).fetchall() == [tuple(row.values()) for row in rows]
    assert through(db, pd.DataFrame(rows, dtype=object)).arrow().to_pylist() == rows
    odd = {
        "gaps": np.array(["a", np.nan, pd.NA, pd.NaT, None], object),
        "numbers": [1, 2.5, np.float32(3), np.int8(4), None],
        "masked": np.ma.masked_array([1, 2, 3, 4, 5], [0, 1, 0, 0, 0]),
        "swapped": np.arange(5).astype(">i4"),
        "days": np.arange(5).astype("datetime64[D]"),
        "months": pd.period_range("2024-01", periods=5, freq="M"),
        "id": pa.array([uuid.UUID(int=1).bytes] * 5, pa.uuid()),
    }
    found = through(db, odd).fetchall()
    assert found[1] == (None, 2.5, None, 1, dt.date(1970, 1, 2), "2024-02", str(uuid.UUID(int=1)))
    assert [row[0] for row in found] == ["a", None, None, None, None]


def test_categoricals_are_read_as_their_values(db):
    levels = [f"level {number}" for number in range(200)]
    values = [levels[199], None, levels[0], levels[199]]
    for frame in [
        pd.DataFrame({"c": pd.Categorical(values, levels)}),
        pd.DataFrame({"c": pd.Categorical(values)}),
        pl.DataFrame({"c": values}, {"c": pl.Categorical}),
        pl.DataFrame({"c": values}, {"c": pl.Enum(levels)}),
        pa.table({"c": pa.array(values).dictionary_encode()}),
    ]:
        assert through(db, frame).fetchall() == [(value,) for value in values]
        assert db.sql("SELECT count(c), count(DISTINCT c) FROM t").fetchone() == (3, 2)
    assert through(db, pd.DataFrame({"c": pd.Categorical([7, None], [5, 6, 7])})).fetchall() == [(7,), (None,)]
    assert through(db, pd.DataFrame({"c": pd.Categorical([None, None])})).fetchall() == [(None,), (None,)]


def test_an_index_becomes_columns_unless_it_only_numbers_the_rows(db):
    frame = pd.DataFrame({"a": [1, 2], "b": ["x", "y"], "c": [0.5, 1.5]})
    assert through(db, frame.set_index(["a", "b"])).fetchall() == [(0.5, 1, "x"), (1.5, 2, "y")]
    assert through(db, frame.set_index("a", drop=False)).columns == ["a", "b", "c"]
    assert through(db, frame.iloc[[1, 0, 0]]).columns == ["a", "b", "c"]
    assert through(db, frame.set_axis(["p", "q"])).columns == ["a", "b", "c", "index"]
    assert through(db, frame.groupby("b").c.sum()).fetchall() == [(0.5, "x"), (1.5, "y")]


def test_numbers_and_text_are_not_copied(db):
    numbers, texts = np.arange(1000.0), pa.array(["a text of over twelve bytes"] * 1000)
    for frame in [pd.DataFrame({"x": numbers}, copy=False), pa.table({"x": numbers}), pl.DataFrame({"x": numbers})]:
        assert through(db, frame).arrow()["x"].chunks[0].buffers()[1].address == numbers.ctypes.data
    assert pa.table(through(db, {"x": texts}))["x"].chunks[0].buffers()[2].address == texts.buffers()[2].address


def test_a_registered_frame_keeps_its_values_when_pandas_changes_it(db):
    frame = pd.DataFrame({"x": [1.0, 2.0]})
    db.register("t", frame)
    waiting = db.sql("FROM frame")
    frame.loc[0, "x"] = np.nan
    assert db.table("t").fetchall() == waiting.fetchall() == [(1.0,), (2.0,)]


@pytest.mark.parametrize("threads", [1, 3])
def test_a_frames_rows_keep_their_order(threads):
    frame, ids = pd.DataFrame({"id": np.arange(400_000)}), np.arange(400_000)  # noqa: F841
    with ctrsql.connect(threads=threads) as db:
        db.sql("CREATE TABLE one AS SELECT 0 AS zero")
        for query, expected in [
            ("SELECT id + zero AS id FROM frame, one", ids),
            ("SELECT id + (SELECT zero FROM one) AS id FROM frame WHERE id % 3 = 0", ids[::3]),
        ]:
            np.testing.assert_array_equal(db.sql(query).df().id, expected)
            np.testing.assert_array_equal(pa.table(db.sql(query))["id"], expected)


def test_columns_that_are_chunked_differently_stay_aligned(db):
    chance = random.Random(1)

    def chunked(values):
        cuts = [0, *sorted(chance.choices(range(len(values) + 1), k=5)), len(values)]
        return pa.chunked_array([values[start:end] for start, end in zip(cuts, cuts[1:], strict=False)])

    for rows in [0, 1, 7, 20_000]:
        values = pa.array(range(rows), pa.int64())
        found = through(db, {"a": chunked(values), "b": chunked(values), "c": np.arange(rows)}).fetchall()
        assert found == [(row, row, row) for row in range(rows)]


def test_results_as_numpy_and_with_repeated_names(db):
    arrays = db.sql("SELECT x, x::VARCHAR AS text FROM (VALUES (1), (NULL)) AS t(x)").fetchnumpy()
    assert (arrays["x"].dtype, arrays["x"].tolist(), arrays["text"].tolist()) == ("int64", [1, None], ["1", None])
    twice = db.sql("SELECT a.x, b.x FROM (SELECT 1 AS x) AS a, (SELECT 2 AS x) AS b")
    assert twice.df().to_dict("records") == twice.pl().to_dicts() == [{"x": 1, "x_1": 2}]
    others = db.sql("SELECT INTERVAL '1 day 2 hours', INTERVAL '1 month', map {'a': 1}").fetchone()
    assert others == (dt.timedelta(hours=26), "1 mons", {"a": 1})


LOOP = []
LOOP.append(LOOP)


@pytest.mark.parametrize(
    "frame, message",
    [
        (pd.DataFrame({"x": [1, "a"]}), "the column x mixes values of different types, such as the .*'a'"),
        (pd.DataFrame({"x": [True, 2]}), "mixes values"),
        (pd.DataFrame({"x": [[1], ["a"]]}), "mixes values"),
        (pd.DataFrame({"x": pd.Categorical([1, "a"])}), "mixes values"),
        ({"x": [0.5, 2**53 + 1]}, "a float would round"),
        ({"x": [dt.datetime.now(), dt.datetime.now(dt.UTC)]}, "mixes values"),
        (pd.DataFrame({"x": [object()]}), "a value of type object"),
        (pl.DataFrame({"x": [object()]}), "holds Python objects"),
        (pd.DataFrame({"x": [1j]}), "real numbers"),
        ({"x": ["\ud800"]}, "not valid Unicode"),
        ({"x": LOOP}, "nested over 32 levels"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "duplicate columns named x"),
        (pa.table([[1], [2]], names=["x", "x"]), "duplicate columns named x"),
        (pd.DataFrame([[1, 2]]), "must be text, not the int 0"),
        (pd.DataFrame([[1]], columns=pd.MultiIndex.from_tuples([("a", "b")])), "must be text, not the tuple"),
        ({"a": [1], "b": [1, 2]}, "the column b has 2 rows, and the frame has 1"),
        ({"a": 1}, "must be a list"),
        (pd.DataFrame(), "at least one column"),
        (np.zeros((2, 2)), "not a table with named columns"),
        (pa.chunked_array([[1]]), "one column"),
        ([(1, 2)], "must be a dict"),
    ],
)
def test_bad_frames(db, frame, message):
    with pytest.raises(ctrsql.InputError, match=message):
        db.register("t", frame)


@pytest.mark.parametrize("rows", [0, 3, 9000])
def test_sparse_matrices_come_back_as_they_went(db, rows):
    matrix = scipy.sparse.random(rows, 50, 0.05, "csc", rng=1)
    back = through(db, {"x": matrix}).to_csr()
    assert back.shape[0] == rows
    assert rows == 0 or (back != matrix).nnz == 0


def test_vectors_and_matrices(db):
    repeated = scipy.sparse.csr_array(([1, 2, 3], [2, 0, 2], [0, 3]), (1, 4))
    [(vector,)] = through(db, repeated).fetchall()
    assert (vector.size, vector.indices, vector.values) == (4, [0, 2], [2, 4])
    assert repeated.indices.tolist() == [2, 0, 2]

    hashed = db.sql(
        "SELECT hash_features(s, {buckets: 8}) AS v, hash_index('s=' || s, 8) AS i FROM (VALUES ('a'), ('b')) AS t(s)"
    )
    np.testing.assert_array_equal(hashed.to_csr().toarray(), np.eye(8)[hashed.df().i])
    assert through(db, hashed.df()).fetchall() == hashed.fetchall()
    with pytest.raises(ctrsql.InputError, match="NULL vectors"):
        db.sql("SELECT CASE WHEN value = 0 THEN vector(value) END AS v FROM range(2)").to_csr()
    with pytest.raises(ctrsql.InputError, match="one column of vectors, and found 0"):
        db.sql("SELECT 1").to_csr()


def test_no_library_is_imported_or_needed():
    found = python("""
        import sys
        import ctrsql
        print(ctrsql.connect().register("t", {"x": [1]}).sql("FROM t").fetchall())
        print({"numpy", "pandas", "polars", "pyarrow", "scipy", "sklearn", "IPython"} & sys.modules.keys())
        sys.modules["pyarrow"] = None
        import pandas
        frame = pandas.DataFrame({"text": ["a", None], "level": pandas.Categorical(["b", "c"])})
        print(ctrsql.sql("SELECT text || level AS x FROM frame").df().x.tolist())
    """)
    assert found.splitlines() == ["[(1,)]", "set()", "['ab', nan]"]
